"""What the fit of a family must tell its user: before it starts, and about where it stopped."""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gridsurv._messages import listing
from gridsurv._typing import Bools
from gridsurv.base import TrainingData
from gridsurv.exceptions import DataQualityWarning, IdentifiabilityWarning, InputError
from gridsurv.models.parametric._family_fit import FamilyFit
from gridsurv.models.parametric._family_lifetimes import Family, mass_below_zero
from gridsurv.target import rounding_step

# Rounding to a step moves the mean age by up to half of it: 2.5% at twenty steps.
_COARSE_STEPS = 20


class Finding(NamedTuple):
    """A warning that is yet to be raised."""

    message: str
    category: type[Warning] = IdentifiabilityWarning
    disqualifies: bool = False  # the family, from being chosen automatically
    unsound: bool = False  # bands and draws


def count_failures(data: TrainingData) -> float:
    """The failures, with a row of fractional weight still counting as one."""
    return float(np.maximum(data.weights[data.records.event], 1.0).sum())


def check_enough(family: Family, data: TrainingData) -> None:
    """Refuse records that cannot fix the family's parameters."""
    records, needed = data.records, len(family.parameters)
    ages, remedy = records.time[records.event], "Use family='exponential', which has one."
    if count_failures(data) < needed:
        raise InputError(
            f"y has too few failures, {count_failures(data):g} (n_samples={len(records)}), for the "
            f"{needed} parameters of {family.name!r}. {remedy}"
        )
    if needed > 1 and records.lower.max() <= ages.min():
        raise InputError(
            f"All failures may be at one age, {records.lower.max():g}, the greatest reached, so "
            f"the {needed} parameters of {family.name!r} have no finite estimate. {remedy}"
        )
    if needed > 2 and len(np.unique(ages)) < needed:
        raise InputError(
            f"{family.name!r} needs failures at {needed} different ages, and y has them at "
            f"{len(np.unique(ages))}. Use family='weibull'."
        )


def check_rounding(data: TrainingData) -> list[Finding]:
    """Find ages rounded so coarsely that reading them as exact biases a fit."""
    exact = data.records.exact
    ages, counts = data.records.time[exact], data.weights[exact]
    distinct = np.unique(ages)
    if counts.sum() < max(2 * len(distinct), 1):
        return []
    step = rounding_step(distinct)
    if np.average(ages, weights=counts) >= _COARSE_STEPS * step:
        return []
    message = (
        f"The failure ages are heavily tied multiples of {step:g}, and reading rounded ages as "
        f"exact biases the fit. If they were rounded up, give make_target lower=time - {step:g}."
    )
    return [Finding(message, DataQualityWarning)]


def diagnose(fit: FamilyFit, data: TrainingData, names: list[str]) -> tuple[list[Finding], Bools]:
    """The findings, and which of (mu, sigma, covariates, location) are not determined."""
    labels, findings = np.array(names, dtype=object), _bounds_reached(fit)
    left_out, runaway = ~fit.estimated[2:-1], fit.loose[2:-1]
    if left_out.any():
        message = (
            f"Covariate {listing(labels[left_out])} is constant or duplicates earlier columns, so "
            "its effect cannot be estimated and its coefficient is set to 0. Drop it."
        )
        findings.append(Finding(message))
    if runaway.any():
        message = (
            f"The coefficient of {listing(labels[runaway])} runs away: no finite value fits best. "
            "Usually a category has no failures. Merge it with another."
        )
        findings.append(Finding(message, unsound=True))
    elif fit.loose.any() and not fit.at_bound[0]:
        message = "The data do not determine all the parameters. Use a family with fewer."
        findings.append(Finding(message, disqualifies=True, unsound=True))
    if count_failures(data) < fit.estimated.sum():
        message = (
            f"y has too few failures, {count_failures(data):g}, for {fit.estimated.sum()} "
            "parameters. Use fewer covariates."
        )
        findings.append(Finding(message, unsound=True))
    if not fit.converged:
        message = "The fit did not converge, so it is not reliable. Try another family."
        findings.append(Finding(message, ConvergenceWarning, disqualifies=True, unsound=True))
    if not fit.coordinates.family.logged:
        static = data.static if names else data.static[:1]
        if negative := mass_below_zero(fit.lifetimes(static)):
            findings.append(Finding(negative, DataQualityWarning, disqualifies=True))
    unknown_sigma = fit.at_bound[0] or fit.loose[0]
    # Mu belongs to covariates of zero, which is unknown if it moves with a runaway coefficient.
    values, factor = fit.natural
    drifts = fit.loose.any() and np.linalg.norm(factor[0]) > 100 * np.exp(values[1])
    unknown_mu = (unknown_sigma and fit.parameters[0] < 1) or drifts
    unknown_location = fit.at_bound[-1] or fit.loose[-1]
    return findings, np.r_[unknown_mu, unknown_sigma, left_out | runaway, unknown_location]


def _bounds_reached(fit: FamilyFit) -> list[Finding]:
    findings, family = [], fit.coordinates.family
    values = fit.natural[0]
    if fit.at_bound[0]:
        cause = "the covariates fit the failures almost exactly, or all are at nearly one age"
        if fit.parameters[0] < 1:
            cause = "the hazard falls faster, or rises more slowly, than this family's can"
        limit = np.exp(-values[1] if family.is_weibull else values[1])
        message = (
            f"The {family.parameters[1]} stopped at its limit of {limit:g}: {cause}. Try another "
            "family, use fewer covariates, or add failures."
        )
        findings.append(Finding(message, disqualifies=True, unsound=True))
    if fit.at_bound[-1] and values[-1] == 0:
        message = (
            "The location stopped at its bound of 0: the data show no failure-free period. "
            "family='weibull' gives the same fit."
        )
        findings.append(Finding(message, disqualifies=True))
    elif fit.at_bound[-1]:
        message = (
            "The fit improves without a maximum as the location nears the first failure, as it "
            f"does for a shape of 1 or less. The location is held at {values[-1]:g}, just before "
            "that bound. Prefer family='weibull'."
        )
        findings.append(Finding(message, disqualifies=True, unsound=True))
    return findings
