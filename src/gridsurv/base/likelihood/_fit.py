"""One maximum-likelihood fit, with the diagnostics that every model gets."""

from collections import Counter
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from gridsurv import base
from gridsurv._messages import listing
from gridsurv._numerics import Optimum
from gridsurv._typing import Bools, Floats
from gridsurv.base import Covariates, Finding, Lifetimes, NormalUncertainty
from gridsurv.base.likelihood._likelihood import Likelihood, Parameterisation
from gridsurv.exceptions import InputError

# After these findings, the likelihood has no peak for a normal approximation to describe.
NO_INTERIOR_MAXIMUM = ("parameter_at_bound", "separation", "unidentified_parameters")
# This finding spoils only draws and bands, so it is raised when they are made and not by the fit.
SKEWED = "skewed_likelihood"
_UNRELIABLE = (*NO_INTERIOR_MAXIMUM, "too_few_failures", "not_converged", SKEWED)
_RIDGE = "a ridge penalty, as in WeibullAFT(alpha=0.01)"
_SEPARATION = {
    "no_failures": "A category has no failures",
    "no_survivors": "In one category, every asset had failed by its first inspection",
    "both": "A category has no failures, and in another all had failed by their first inspection",
    "unknown": "Usually a category has no failures, or none that was ever seen working",
}
_LARGEST_LOG = np.log(np.finfo(float).max)


@dataclass(frozen=True)
class Fit:
    """The estimates and what is known about them. It holds no data about single assets."""

    parameterisation: Parameterisation
    names: list[str]  # of the summary's rows
    parameters: Floats  # the solver's
    factor: Floats  # times its transpose, the covariance of `parameters`
    fixed: dict[str, float]  # the distribution's parameters that were not estimated
    findings: list[Finding]
    log_likelihood: float  # without any penalty
    n_parameters: float  # under a penalty, the effective number
    penalised: bool
    n_iter: int
    n_clusters: int | None = None  # if `factor` is cluster-robust

    @property
    def degrees_of_freedom(self) -> float:
        """Of the t distribution that intervals use, which is normal without clusters."""
        return np.inf if self.n_clusters is None else self.n_clusters - 1

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def logged(self) -> Bools:
        """The rows that `estimates` gives as logs."""
        return np.array([name in self.parameterisation.positive for name in self.names])

    def estimates(self, kind: str) -> tuple[Floats, Floats]:
        """The summary's rows, and their covariance by the delta method.

        A row that a finding names is not determined by the data, and has an infinite variance.
        """
        values, jacobian = self.parameterisation.estimates(self.parameters, kind)
        factor = jacobian @ self.factor
        covariance = factor @ factor.T
        named = [f.facts.get(key, ()) for f in self.findings for key in ("parameters", "columns")]
        if rows := [self.names.index(name) for names in named for name in names]:
            covariance[rows, :] = covariance[:, rows] = np.nan
            covariance[rows, rows] = np.inf
        return values, covariance

    def lifetimes(self, assets: Covariates) -> Lifetimes:
        """The lifetimes of assets with these covariates, with their parameter uncertainty."""
        # Draws from a t distribution would overflow, so a normal one has its 95% interval.
        factor = self.factor
        if self.n_clusters is not None:
            factor = factor * stdtrit(self.degrees_of_freedom, 0.975) / ndtri(0.975)
        uncertainty = NormalUncertainty(self.parameters, factor, caveat_of(self.findings))
        return self.parameterisation.lifetimes(self.parameters, assets, uncertainty)


def caveat_of(findings: list[Finding]) -> str | None:
    """The warning that bands and draws must give after these findings, if any."""
    doubt = next((finding.message for finding in findings if finding.code in _UNRELIABLE), None)
    return doubt and f"Confidence bands and draws from this fit are unsound. {doubt}"


def fit_likelihood(likelihood: Likelihood, covariates: list[str]) -> Fit:
    """Maximise the likelihood, and diagnose the result. `covariates` holds their names."""
    parameterisation, data = likelihood.parameterisation, likelihood.data
    own, estimated = parameterisation.names, likelihood.lower < likelihood.upper
    if taken := [name for name, count in Counter([*own, *covariates]).items() if count > 1]:
        raise InputError(
            f"The covariate name {listing(taken)} is taken, by a parameter or another covariate, "
            "and the summary needs each name once. Rename that column.",
            code="name_taken",
        )
    positions = parameterisation.positions(len(estimated))[: len(own)]
    if estimated[positions[: 2 if data.records.log is not None else None]].sum() > 1:
        base.require_spread(data.records)
    optimum = likelihood.solve()
    factor, flat = optimum.covariance_factor()
    log_likelihood, n_parameters = float(optimum.value), float(estimated.sum())
    if (penalty := likelihood._penalty(optimum.parameters)) is not None:
        log_likelihood += float(penalty[0])
        # The effective number of parameters is the trace of the hat matrix.
        n_parameters -= float((penalty[2] @ factor * factor).sum())
    findings = _check_covariates(likelihood, covariates)
    findings += _check_optimum(likelihood, optimum, factor, flat, covariates)
    findings += check_failure_count(base.count_failures(data.records, data.weights), n_parameters)
    findings += check_convergence(optimum.converged)
    named = dict(zip(own, positions, strict=True))
    if likelihood._user_defined and not any(f.code in _UNRELIABLE for f in findings):
        findings += _check_normality(likelihood, optimum, factor, named)
    held = {name: p for name, p in named.items() if not estimated[p]}
    return Fit(
        parameterisation,
        [*own, *covariates],
        optimum.parameters,
        factor,
        {name: float(optimum.parameters[position]) for name, position in held.items()},
        findings,
        log_likelihood,
        n_parameters,
        penalty is not None,
        optimum.n_iter + optimum.converged,
    )


def check_failure_count(n_failures: float, n_parameters: float) -> list[Finding]:
    """Find a fit with fewer failures than parameters."""
    if n_failures >= n_parameters:
        return []
    message = (
        f"y has too few failures, {n_failures:g}, for {n_parameters:.3g} parameters. The "
        "estimates and their confidence intervals are not reliable. Use fewer covariates, or set "
        "the shape to a known value, for example WeibullAFT(shape=3)."
    )
    facts = {"n_failures": n_failures, "n_parameters": n_parameters}
    return [Finding("too_few_failures", message, facts)]


def check_convergence(converged: bool) -> list[Finding]:
    """Find a search that stopped before it reached a maximum."""
    message = (
        "The fit stopped without converging, so its estimates are not reliable. Use a simpler "
        "model, or raise max_iter where the estimator has it."
    )
    return [] if converged else [Finding("not_converged", message)]


def _check_covariates(likelihood: Likelihood, covariates: list[str]) -> list[Finding]:
    """Report the covariates that were left out, because they are constant or collinear."""
    constant, findings = likelihood._design.constant, []
    for code, chosen, fault, remedy in (
        ("constant_covariate", constant, "is constant", "Drop it."),
        (
            "collinear_covariate",
            likelihood._excluded & ~constant,
            "duplicates earlier columns, or a combination of them",
            f"Drop it, or use {_RIDGE}.",
        ),
    ):
        if columns := list(compress(covariates, chosen)):
            message = (
                f"Covariate {listing(columns)} {fault}, so its effect cannot be estimated and its "
                f"coefficient is set to 0. {remedy}"
            )
            findings.append(Finding(code, message, {"columns": columns}))
    return findings


def _check_optimum(
    likelihood: Likelihood, optimum: Optimum, factor: Floats, flat: Bools, covariates: list[str]
) -> list[Finding]:
    """Report parameters that stopped at a bound, diverge, or lie along a flat direction."""
    at_bound = (likelihood.lower < likelihood.upper) & ~optimum.free
    loose = optimum.diverging | (flat & optimum.converged)
    if not (at_bound | loose).any():
        return []
    parameterisation = likelihood.parameterisation
    findings: list[Finding] = []
    values, jacobian = parameterisation.estimates(optimum.parameters, "coef")
    own, positions = parameterisation.names, parameterisation.positions(len(loose))
    for name, value, position in zip(own, values, positions, strict=False):
        if at_bound[position]:
            shown = np.exp(value) if name in parameterisation.positive else value
            findings += filter(None, [likelihood._bound_finding(name, float(shown), optimum)])
    # A diverging coefficient takes the baseline along only if the reference level is the one
    # without failures. That shows as a vast standard error, on the solver's unit scale.
    errors = np.linalg.norm(jacobian @ factor, axis=1)
    vast = errors > 100 * np.abs(jacobian[np.arange(len(positions)), positions])
    facts: dict[str, Any] = {"parameters": list(compress(own, vast & loose.any()))}
    if columns := list(compress(covariates, runaway := loose[positions[len(own) :]])):
        cause = _cause_of_separation(likelihood.data, runaway)
        message = (
            f"The coefficient of {listing(columns)} runs away: no finite value fits best, so its "
            f"estimate and confidence interval are not usable. {_SEPARATION[cause]} (separation). "
            f"Merge that category with another, or use {_RIDGE}."
        )
        facts |= {"columns": columns, "cause": cause}
        findings.append(Finding("separation", message, facts))
    elif loose.any() and not any(f.code == "parameter_at_bound" for f in findings):
        message = (
            f"The data do not determine {listing(facts['parameters'] or own)}. Other values fit "
            "as well, so do not rely on these estimates. Use a model with fewer parameters, or "
            "set one to a known value, for example WeibullAFT(shape=3)."
        )
        findings.append(Finding("unidentified_parameters", message, facts))
    return findings


def _cause_of_separation(data: base.TrainingData, runaway: Bools) -> str:
    """Look at the assets at each end of the diverging static covariates, and at their reference."""
    columns, records = data.static[:, runaway[len(runaway) - data.static.shape[1] :]], data.records
    ends = [column == end for column in columns.T for end in (column.min(), column.max())]
    groups = [group for group in (*ends, ~columns.any(axis=1)) if group.any()]
    never_working = records.event & (records.lower == records.entry)
    spared = any(not records.event[group].any() for group in groups)
    if any(never_working[group].all() for group in groups):
        return "both" if spared else "no_survivors"
    return "no_failures" if spared else "unknown"


def check_overflow(fit: Fit) -> list[Finding]:
    """Find a positive parameter that a float cannot hold, because covariates lie far from zero."""
    logs = fit.parameterisation.estimates(fit.parameters, "coef")[0]
    has_covariates = len(fit.names) > len(fit.parameterisation.names)
    findings = []
    for row in np.flatnonzero(fit.logged & (np.abs(logs) > _LARGEST_LOG) & has_covariates):
        name, log = fit.names[row], float(logs[row])
        message = (
            f"The {name} at covariates of zero is exp({log:.0f}), which is beyond the range of "
            f"floating-point numbers, so it is shown as {'inf' if log > 0 else 0}. Predictions "
            "and coefficients are not affected. Centre the covariates, by subtracting a typical "
            "value from each."
        )
        findings.append(Finding("parameter_overflow", message, {"parameter": name, "log": log}))
    return findings


def _check_normality(
    likelihood: Likelihood, optimum: Optimum, factor: Floats, positions: dict[str, int]
) -> list[Finding]:
    """Find a parameter whose normal draws would land where the likelihood rules them out.

    Two standard errors from the estimate, with the other parameters following, a quadratic
    log-likelihood has fallen by 2. A fall of over 8 is what four standard errors should give.
    """
    for name, position in positions.items():
        if error := np.linalg.norm(factor[position]):
            step = 2 * factor @ factor[position] / error
            with np.errstate(all="ignore"):
                values = [likelihood.derivatives(optimum.parameters + s)[0] for s in (step, -step)]
            if not optimum.value - np.min(values) < 8:
                message = (
                    f"The likelihood is far from normal in {name!r}, so results that rely on the "
                    "normal approximation may be wrong. If that parameter may be near zero, do "
                    "not declare it positive; otherwise use a simpler model, or add data."
                )
                return [Finding(SKEWED, message)]
    return []
