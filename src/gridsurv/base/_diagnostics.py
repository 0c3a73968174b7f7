"""Checks of the records that hold for any model, and the form in which a fit reports problems."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gridsurv._messages import warn
from gridsurv._typing import Floats
from gridsurv.exceptions import DataQualityWarning, IdentifiabilityWarning, InputError
from gridsurv.target import Records, rounding_step, tie_spacing

# Rounding moves the mean age by up to half a step, which is 2.5% at this many steps.
_COARSE_STEPS = 20
_SAMPLE_SIZE = 2000
_FEWEST_FOR_SHAPE = 5  # failures
_CATEGORIES = {
    "rounded_ages": DataQualityWarning,
    "negative_lives": DataQualityWarning,
    "not_converged": ConvergenceWarning,
}


@dataclass(frozen=True)
class Finding:
    """A warning that has not been raised yet, so that a fit can keep it or pass over it."""

    code: str
    message: str
    facts: dict[str, Any] = field(default_factory=dict)

    def warn(self) -> None:
        """Raise the warning."""
        category = _CATEGORIES.get(self.code, IdentifiabilityWarning)
        warn(self.message, category, self.code, **self.facts)


def count_failures(records: Records, weights: Floats) -> float:
    """The number of failures, with a row of fractional weight still counting as one."""
    failed = records.event
    return float(np.maximum(weights.compress(failed), 1.0) @ records.counts.compress(failed))


def check_few_failures(n_failures: float, remedy: str) -> list[Finding]:
    """Find failures that are too few to say how the hazard changes with age."""
    if n_failures >= _FEWEST_FOR_SHAPE:
        return []
    message = (
        f"y has too few failures, {n_failures:g}, to estimate how the hazard changes with age. A "
        f"forecast can be many times too high or too low, and its interval too narrow. {remedy}"
    )
    return [Finding("few_failures", message, {"n_failures": n_failures})]


def warn_of_fractional_weights(weights: Floats) -> None:
    """Warn of weights that are not counts, since their total sets the width of every interval."""
    if (np.abs(weights - np.rint(weights)) > 1e-9 * weights).any():
        message = (
            "sample_weight has values that are not whole numbers. Weights are counts of identical "
            f"assets, so standard errors and intervals are those of {weights.sum():,.6g} assets. "
            "That is right for an exposure such as kilometres of cable. For sampling or importance "
            "weights, use only the point estimates."
        )
        warn(message, DataQualityWarning, "fractional_weights", total=float(weights.sum()))


def warn_of_ignored_truncation(model: str) -> None:
    """Warn that another library's model was fitted without the ages at entry."""
    message = (
        f"{model} cannot take delayed entry (left truncation) and was fitted without it, which "
        "makes lives look too long. Its scores do allow for it. To avoid the bias, use a model "
        "that takes left truncation, such as WeibullAFT."
    )
    warn(message, DataQualityWarning, "truncation_ignored")


def require_failures(records: Records) -> None:
    """Raise if nothing failed."""
    if not records.event.any():
        raise InputError(
            "y has no failures, so the data only say that life is long and no finite estimate "
            "exists. Check the event column. If this is one fold of a search, use "
            "cv=EventStratifiedKFold(); if nothing has failed yet, use IPLWeibullBayes with "
            "priors.",
            code="no_failures",
        )


def require_survival(records: Records) -> None:
    """Raise if every asset is left-censored at its entry, so that none was ever seen working."""
    if (records.lower == records.entry).all():
        raise InputError(
            "Every asset failed before it was first seen working, so the data only say that life "
            "is short and no finite estimate exists. Add the assets that were still working when "
            "they were inspected.",
            code="no_survivors",
        )


def require_spread(records: Records) -> None:
    """Raise if one age explains all the records, where a model can shrink onto that age."""
    failed_by = records.time.compress(records.event) if records.log is None else records.log.ages
    if (age := records.lower.max()) <= failed_by.min():
        count = len(failed_by)
        who = "The only failure is" if count == 1 else f"All {count} failures may be"
        raise InputError(
            f"{who} at the greatest age reached, {age:g} (n_samples={len(records)}), so the shape "
            "has no finite estimate. Set it to a known value, for example WeibullAFT(shape=3).",
            code="single_failure_age",
            age=float(age),
        )


def check_rounding(records: Records, weights: Floats, *, strict: bool = False) -> list[Finding]:
    """Find failure ages that were rounded so coarsely that reading them as exact biases a fit.

    A smooth hazard is biased only if the mean age at failure is under twenty steps. With `strict`,
    any heavily tied grid of ages counts, since even a fine one can hide or invent wear-in.
    """
    rows = np.flatnonzero(records.exact)
    # A sample is enough to clear ages without ties, which spares a large register a sort.
    sample = records.time[rows[:: len(rows) // _SAMPLE_SIZE + 1]]
    if len(np.unique(sample)) > _SAMPLE_SIZE / 2.5:
        return []
    ages, counts = records.time[rows], weights[rows]
    distinct, step = np.unique(ages), tie_spacing(records, weights) if strict else 0.0
    if not step and counts.sum() >= max(2 * len(distinct), 1):
        step = rounding_step(distinct)
        step *= np.average(ages, weights=counts) < _COARSE_STEPS * step
    if not step:
        return []
    message = (
        f"The failure ages seem rounded to steps of {step:g}, and reading them as exact biases the "
        "fit. Give them as intervals: for ages that were rounded up, use "
        f"make_target(time, event, lower=np.where(event, time - {step:g}, np.nan))."
    )
    return [Finding("rounded_ages", message, {"step": float(step)})]
