"""Checks of a bathtub's data, and diagnostics of its fit.

The diagnostics yield their findings, of which the estimator warns once the fit is complete.
"""

from collections.abc import Iterator

import numpy as np

from gridsurv.base import Finding, TrainingData
from gridsurv.exceptions import InputError
from gridsurv.models.bathtub._least_squares import KernelDensity
from gridsurv.models.bathtub._lifetimes import CONSTANT, PARTS, WEAR_IN, WEAR_OUT, BathtubLifetimes
from gridsurv.models.bathtub._search import SHAPE_LIMITS, BathtubFit, Parts, count_parameters

_LABELS = ("wear-in", "constant", "wear-out")
# Half the 95% quantile of the chi-squared distribution with one degree of freedom.
_HALF_CHI_SQUARED = 1.92


def check_records(data: TrainingData, allowed: Parts) -> None:
    """Refuse records that cannot show the shape of a hazard."""
    records, needed = data.records, count_parameters(allowed)
    if (count := data.weights @ records.event) <= needed:
        message = (
            f"y has {count:g} failures (n_samples={len(records)}), too few for {needed} "
            "parameters. Name fewer parts, or use WeibullAFT with a fixed shape. Failures are "
            "counted by sample_weight, so check that it holds counts of assets."
        )
        raise InputError(message, code="too_few_failures", n_failures=count, n_parameters=needed)
    failures = records[records.event]
    if needed > 1 and np.ptp(failures.time) == 0 and np.ptp(failures.lower) == 0:
        message = (
            f"All {count:g} failures are at one age, {failures.time[0]:g}, which cannot show the "
            "shape of a hazard. Check the ages, or use WeibullAFT with a fixed shape."
        )
        raise InputError(message, code="single_failure_age", age=failures.time[0])


def shapes_at_limits(lifetimes: BathtubLifetimes) -> Iterator[Finding]:
    """A warning for each shape that stopped at one of its limits."""
    causes = {
        (WEAR_IN, 0.01): "the early failures are concentrated at age zero",
        (WEAR_OUT, 100): "the last failures are concentrated at one age",
    }
    for part in (WEAR_IN, WEAR_OUT):
        for limit in SHAPE_LIMITS[part]:
            if lifetimes._present[part] and np.isclose(lifetimes._parameters[3 + part], limit):
                cause = causes.get((part, limit), "the hazard of that part is almost constant")
                message = (
                    f"The {_LABELS[part]} shape stopped at its limit of {limit:g}: {cause}. Check "
                    "those records, or leave the part out of parts."
                )
                facts = {"parameters": [f"{PARTS[part]}_shape"], "limit": limit}
                yield Finding("parameter_at_bound", message, facts)


def weak_evidence(fit: BathtubFit, youngest: float) -> Iterator[Finding]:
    """Warnings that the records are too few, or start too late, to support the fitted parts."""
    parts, no_constant = fit.parts, fit.maxima.get((WEAR_IN, WEAR_OUT))
    gain = fit.maxima.get(parts, fit.optimum).value - no_constant.value if no_constant else np.inf
    if doubtful := [_LABELS[p] for p in parts if p not in (*fit.significant_parts, CONSTANT)]:
        simpler = [PARTS[part] for part in fit.significant_parts]
        message = (
            f"The {fit.condensed.n_failures:g} failures do not establish {' or '.join(doubtful)}: "
            f"parts={simpler} fits nearly as well. Read the intervals in summary(), or add data."
        )
        yield Finding("insignificant_parts", message, {"significant_parts": simpler})
    elif fit.optimum.covariance_factor()[1].any() or _too_few_inspections(fit):
        message = (
            "The records do not determine all the parameters: other bathtubs fit as well. Name "
            "fewer parts, or add failures at other ages."
        )
        yield Finding("unidentified_parameters", message)
    elif WEAR_IN in parts and WEAR_OUT in parts and gain < _HALF_CHI_SQUARED:
        message = (
            "The records cannot tell the constant hazard from the tail of wear-in, so the useful "
            "life has no lower bound, and is NaN if the constant is absent. The sum of the parts, "
            "and so every prediction, is not affected."
        )
        yield Finding("unidentified_useful_life", message)
    wear_in = BathtubLifetimes(fit.natural)._part(WEAR_IN)
    if WEAR_IN in parts and (share := wear_in.cdf(youngest).item()) > 0.1:
        message = (
            f"Under the fitted wear-in, {share:.0%} of new assets fail before age {youngest:.3g}, "
            "but no asset was observed that young. That share is an extrapolation. Condition the "
            "lifetimes on survival to that age, with given()."
        )
        yield Finding("unobserved_wear_in", message, {"share": share, "age": youngest})


def disagreement(least_squares: float, mle: float, log_error: float) -> Iterator[Finding]:
    """A warning if the two methods' useful lives differ by 10% and by two standard errors."""
    if np.isfinite(mle) and not abs(np.log(least_squares / mle)) < max(0.1, 2 * log_error):
        message = (
            f"Least squares puts the useful life at {least_squares:.3g}, and maximum likelihood at "
            f"{mle:.3g}. A shared scale or the kernel's smoothing bias can distort or remove the "
            "constant hazard. Prefer method='mle'."
        )
        facts = {"least_squares": least_squares, "mle": mle}
        yield Finding("methods_disagree", message, facts)


def _too_few_inspections(fit: BathtubFit) -> bool:
    """Whether all failures were found at fewer inspection ages than there are parameters."""
    likelihood = fit.condensed
    ends = np.unique(np.r_[likelihood.lower[likelihood.lower > -1e3], likelihood.upper])
    return not len(likelihood.exact) and len(ends) < count_parameters(fit.parts)


def unusable(
    lifetimes: BathtubLifetimes, density: KernelDensity | None = None, n_failures: float = 1.0
) -> Iterator[Finding]:
    """A warning if a curve that was fitted to a hazard is implausible as a lifetime distribution.

    That is so if over a tenth of new assets fail at once, or if its survival function is far from
    the nonparametric one of `density`.
    """
    log_scales = lifetimes._log_quantities()[[0, 2, 3]]
    typical = np.exp(log_scales[1:].min() if lifetimes._present[1:].any() else log_scales[0])
    reason = None
    if (at_once := lifetimes.cdf(1e-6 * typical).item()) > 0.1:
        reason = f"{at_once:.0%} of new assets fail at once, before age {1e-6 * typical:.2g}"
    elif density is not None:
        ages = np.linspace(density.start, density.end, 100)[1:]
        fitted = lifetimes.given(density.start).survival(ages)[0]
        observed = 1 - np.r_[0, density.masses.cumsum()][density.ages.searchsorted(ages, "right")]
        # Steps exaggerate the gap where ages are tied, and kernels where the hazard is steep.
        gaps = np.minimum(np.abs(fitted - observed), np.abs(fitted - density.curves(ages)[1]))
        if gaps.max() > (1 - density.tail_mass) * (0.05 + n_failures**-0.5):
            worst = gaps.argmax()
            reason = (
                f"survival at age {ages[worst]:.3g} is {fitted[worst]:.1%}, where the records "
                f"show {observed[worst]:.1%}"
            )
    if reason:
        remedy = "It describes the hazard only. For predictions, fit with method='mle'."
        message = f"This bathtub is no usable lifetime distribution: {reason}. {remedy}"
        yield Finding("unusable_distribution", message)
