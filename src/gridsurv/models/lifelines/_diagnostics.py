"""Checks of a lifelines fit. lifelines reports success for several kinds of unusable result."""

from itertools import compress

import numpy as np

from gridsurv._messages import listing
from gridsurv._typing import Floats
from gridsurv.base import Finding, Lifetimes, TrainingData
from gridsurv.base.likelihood import standardise
from gridsurv.exceptions import InputError
from gridsurv.target import RiskSet

_PENALTY = "give the fitter a penalizer"
_SIMPLIFY = "Centre and scale the covariates, or use a simpler model."
_TOLERATED_DISTANCE = 0.5  # from the maximum, in standard errors
_N_PROBED = 64  # assets whose curves are checked


def require_full_rank(data: TrainingData, names: list[str]) -> None:
    """Refuse constant and collinear covariates, for which lifelines gives no usable covariance."""
    design = standardise(data.static, data.weights)
    for code, chosen, fault in (
        ("constant_covariate", design.constant, "is constant"),
        ("collinear_covariate", design.redundant, "is a combination of earlier columns"),
    ):
        if columns := list(compress(names, chosen)):
            message = f"Covariate {listing(columns)} {fault}, so its effect cannot be estimated."
            raise InputError(f"{message} Drop it, or {_PENALTY}.", code=code, columns=columns)


def check_separation(data: TrainingData, names: list[str]) -> list[Finding]:
    """Find indicators whose coefficients have no finite estimate."""
    records, static = data.records, data.static
    never_working = records.event & (records.lower == records.entry)

    families: dict[str, list[int]] = {}
    for j in np.flatnonzero(((static == 0) | (static == 1)).all(axis=0)):
        families.setdefault(names[j].partition("[")[0], []).append(int(j))
    findings = []
    for cause, fault, evidence in (
        ("no_failures", "has no failures", records.event),
        ("no_survivors", "was never seen working", ~never_working),
    ):
        columns = []
        for family in families.values():
            levels = np.equal(static[evidence][:, family], 1)
            lacking = ~levels.any(axis=0) | np.all(levels.any(axis=1))  # or the reference lacks it
            columns += [names[j] for j in np.array(family)[lacking]]
        if columns:
            message = (
                f"The coefficient of {listing(columns)} has no finite estimate, because a "
                f"category {fault} (separation). Merge that category with another, or {_PENALTY}."
            )
            findings.append(Finding("separation", message, {"columns": columns, "cause": cause}))
    return findings


def covariance_factor(covariance: Floats) -> tuple[Floats, list[Finding]]:
    """A matrix that times its transpose is `covariance`, and a finding if there is none."""
    if np.isfinite(covariance).all():
        try:
            return np.linalg.cholesky((covariance + covariance.T) / 2).astype(float), []
        except np.linalg.LinAlgError:
            pass
    message = (
        "lifelines' covariance matrix is not positive definite, so its fit is not at a maximum, or "
        f"the data do not determine all its parameters. {_SIMPLIFY}"
    )
    errors = np.sqrt(np.abs(np.nan_to_num(covariance.diagonal(), posinf=0.0)))
    return np.diag(errors), [Finding("unidentified_parameters", message)]


def check_maximum(lifetimes: Lifetimes, data: TrainingData) -> list[Finding]:
    """Find estimates at which the log-likelihood still rises, or a covariance that does not fit.

    Along each column of the covariance factor, the curvature of the log-likelihood should be 1. Its
    gradient is then the distance to the maximum in standard errors.
    """
    assert lifetimes.uncertainty is not None
    best, step = lifetimes.uncertainty.mean, 0.01

    def value(parameters: Floats) -> float:
        values = lifetimes.with_parameters(parameters).compute_log_likelihood(data.records)
        return float(data.weights @ values)

    moves = step * lifetimes.uncertainty.factor.T
    above, below = (np.array([value(best + sign * move) for move in moves]) for sign in (1, -1))
    if not np.allclose((2 * value(best) - above - below) / step**2, 1.0, rtol=0.5):
        message = (
            "lifelines' covariance matrix does not describe the likelihood, so confidence and "
            f"prediction intervals are not reliable. {_SIMPLIFY}"
        )
        return [Finding("unidentified_parameters", message)]
    if (distance := float(np.linalg.norm(above - below) / step / 2)) > _TOLERATED_DISTANCE:
        message = (
            f"lifelines stopped {distance:.2g} standard errors short of the maximum, so its "
            "estimates are not reliable."
        )
        return [Finding("not_converged", f"{message} {_SIMPLIFY}", {"distance": distance})]
    return []


def check_rising(lifetimes: Lifetimes, data: TrainingData, last_age: float) -> list[Finding]:
    """Find a cumulative hazard that falls before `last_age`, as that of a spline can."""
    rows = np.unique(np.linspace(0, len(lifetimes) - 1, _N_PROBED).astype(np.intp))
    ages = np.linspace(data.records.entry.min(), last_age, 201)[1:]
    hazard = lifetimes.take(rows).cumulative_hazard(ages)
    if not (falling := (hazard[:, 1:] < (1 - 1e-9) * hazard[:, :-1]).any(axis=0)).any():
        return []
    low, high = ages[:-1][falling][0], ages[1:][falling][-1]
    message = (
        f"The fitted hazard is negative at some ages between {low:.4g} and {high:.4g}, where "
        "forecasts then count too few failures. Use fewer knots, or a simpler model."
    )
    return [Finding("negative_hazard", message, {"ages": (float(low), float(high))})]


def check_early_ages(data: TrainingData) -> list[Finding]:
    """Find left truncation that leaves a step curve without data on young assets."""
    records = data.records
    risk = RiskSet.of(records.entry, records.time, data.weights)
    enough = risk.counts >= min(10.0, risk.counts.max() / 3)
    age = float(risk.knots[np.argmax(enough) - 1])
    if age <= 0.1 * np.median(records.time[records.event]):
        return []
    message = (
        f"Few or no assets were at risk before age {age:.4g}, so the curve there, and with it the "
        "median life of a new asset, cannot be trusted. Forecasts for older assets are not "
        "affected. For the whole life, use a parametric fitter."
    )
    return [Finding("small_risk_set", message, {"start": age})]
