"""What a bathtub fit must tell its user: before it starts, and about where it stopped."""

from typing import Any

import numpy as np

from gridsurv._messages import warn
from gridsurv._validation import check_choice
from gridsurv.base import TrainingData, require_failures
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.models.bathtub._least_squares import KernelDensity
from gridsurv.models.bathtub._lifetimes import CONSTANT, PARTS, WEAR_IN, WEAR_OUT, BathtubLifetimes
from gridsurv.models.bathtub._search import (
    LEAST_SHAPES,
    MOST_SHAPES,
    BathtubFit,
    Parts,
    count_parameters,
    parts_of,
)
from gridsurv.target import tie_spacing

_WORDS = ("wear-in", "constant", "wear-out")
_HALF_CHI_SQUARED = 1.92


def read_parts(parts: Any) -> Parts:
    """The positions of the parts that may be used."""
    if isinstance(parts, str):
        if check_choice(parts, "parts", ("auto", "all", *PARTS)) not in PARTS:
            return WEAR_IN, CONSTANT, WEAR_OUT
        parts = [parts]
    if not isinstance(parts, list | tuple | set) or not parts:
        raise InputError(
            f"parts must be 'auto', 'all' or a list of some of {PARTS}; got {parts!r}."
        )
    return tuple(sorted({PARTS.index(check_choice(p, "Each of parts", PARTS)) for p in parts}))


def check_records(data: TrainingData, allowed: Parts) -> None:
    """Refuse records that cannot show the shape of a hazard, and warn of rounded ages."""
    records, needed = data.records, count_parameters(allowed)
    require_failures(records)
    if (records.lower == records.entry).all():
        raise InputError(
            "No asset was ever seen working, so no estimate exists. Add the survivors."
        )
    if (count := data.weights @ records.event) <= needed:
        raise InputError(
            f"y has {count:g} failures (n_samples={len(records)}), too few for {needed} "
            "parameters. Name fewer parts, or use WeibullAFT with a fixed shape. Weights are "
            "counts of assets."
        )
    failures = records[records.event]
    if needed > 1 and np.ptp(failures.time) == 0 and np.ptp(failures.lower) == 0:
        raise InputError(
            f"All {count:g} failures are at one age, {failures.time[0]:g}, which cannot show the "
            "shape of a hazard. Check the ages, or use WeibullAFT with a fixed shape."
        )
    if step := tie_spacing(records, data.weights):
        warn(
            f"The failure ages seem rounded to steps of {step:g}. The likelihood takes them as "
            "exact, which hides or invents wear-in. Give them as intervals: for ages rounded up, "
            f"make_target(time, event, lower=time - {step:g}).",
            DataQualityWarning,
        )


def limit_problems(lifetimes: BathtubLifetimes) -> list[str]:
    """The shapes that stopped at a limit."""
    causes = {
        (WEAR_IN, 0.01): "the early failures are nearer to a jump at age zero than to a curve",
        (WEAR_OUT, 100): "the last failures are nearer to a wall at one age than to a curve",
    }
    problems = []
    for part in (WEAR_IN, WEAR_OUT):
        for limit in (LEAST_SHAPES[part], MOST_SHAPES[part]):
            if lifetimes._present[part] and np.isclose(lifetimes._parameters[3 + part], limit):
                cause = causes.get((part, limit), "that part is all but constant")
                problems.append(
                    f"The {_WORDS[part]} shape stopped at its limit of {limit:g}: {cause}. Check "
                    "those records, or leave the part out of parts."
                )
    return problems


def evidence_problems(fit: BathtubFit, lifetimes: BathtubLifetimes, youngest: float) -> list[str]:
    """Where the records are too few, or too old, to support the fitted parts."""
    chosen, problems = parts_of(fit.optimum), []
    if doubtful := [_WORDS[p] for p in chosen if p not in fit.established and p != CONSTANT]:
        simpler = [PARTS[part] for part in fit.established]
        problems.append(
            f"The {fit.condensed.n_failures:g} failures do not establish {' or '.join(doubtful)}: "
            f"parts={simpler} fits nearly as well. Read the intervals in summary(), or add data."
        )
    elif fit.optimum.covariance_factor()[1].any() or _too_coarse(fit):
        problems.append(
            "The records do not determine all the parameters: other bathtubs fit as well. Name "
            "fewer parts, or add failures at other ages."
        )
    elif WEAR_OUT in chosen and (WEAR_IN, WEAR_OUT) in fit.peaks and WEAR_IN in chosen:
        best = fit.peaks.get(chosen, fit.optimum).value
        if best - fit.peaks[WEAR_IN, WEAR_OUT].value < _HALF_CHI_SQUARED:
            problems.append(
                "The records cannot tell the constant hazard from the tail of wear-in, so the "
                "useful life has no lower bound, and is NaN if the constant is absent. The sum of "
                "the parts, and so every prediction, is not affected."
            )
    if (unseen := lifetimes._part(WEAR_IN).cdf(youngest).item() if WEAR_IN in chosen else 0) > 0.1:
        problems.append(
            f"The fitted wear-in takes {unseen:.0%} of new assets before age {youngest:.3g}, and "
            "no asset was watched so young. Use the lifetimes only given that age."
        )
    return problems


def disagreement(own: float, likeliest: float, log_error: float) -> list[str]:
    """Whether the useful life by least squares is far from the likelihood's."""
    if not np.isfinite(likeliest) or abs(np.log(own / likeliest)) < max(0.1, 2 * log_error):
        return []
    return [
        f"Least squares puts the useful life at {own:.3g}, and the likelihood at {likeliest:.3g}. "
        "A shared scale or the kernel's blur can misplace or lose the constant hazard. Prefer "
        "method='mle'."
    ]


def _too_coarse(fit: BathtubFit) -> bool:
    """Whether failures were found at fewer inspections than there are parameters."""
    likelihood = fit.condensed
    ends = np.unique(np.r_[likelihood.lower[likelihood.lower > -1e3], likelihood.upper])
    return not len(likelihood.exact) and len(ends) < count_parameters(parts_of(fit.optimum))


def unusable(
    lifetimes: BathtubLifetimes, density: KernelDensity | None = None, n_failures: float = 1.0
) -> list[str]:
    """Why a curve that follows a hazard is no lifetime distribution, if it is not."""
    log_scales = lifetimes._log_landmarks()[[0, 2, 3]]
    typical = np.exp(log_scales[1:].min() if lifetimes._present[1:].any() else log_scales[0])
    reason = None
    if (at_once := lifetimes.cdf(1e-6 * typical).item()) > 0.1:
        reason = f"{at_once:.0%} of new assets fail at once, before age {1e-6 * typical:.2g}"
    elif density is not None:
        ages = np.linspace(density.start, density.end, 100)[1:]
        own = lifetimes.given(density.start).survival(ages)[0]
        seen = 1 - np.r_[0, density.masses.cumsum()][density.ages.searchsorted(ages, "right")]
        smooth = density.curves(ages)[1]
        # Steps exaggerate the gap where ages are tied, and kernels where the hazard is steep.
        gaps = np.minimum(np.abs(own - seen), np.abs(own - smooth))
        failed = 1 - density.outliving
        if gaps.max() > failed * (0.05 + n_failures**-0.5):
            worst = gaps.argmax()
            reason = (
                f"survival at age {ages[worst]:.3g} is {own[worst]:.1%}, where the records show "
                f"{seen[worst]:.1%}"
            )
    remedy = "It only traces a hazard. For predictions, fit with method='mle'."
    return [f"This bathtub is no usable lifetime distribution: {reason}. {remedy}"] * bool(reason)
