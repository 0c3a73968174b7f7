"""The marginal likelihood of the power-law Poisson process with a gamma frailty per asset.

An asset with ``n`` failures, at which an average asset has the rates ``lambda_j``, and with the
expected count ``Lambda`` over its time under observation, contributes ::

    sum_j log(lambda_j) + sum_{k < n} log(1 + k theta) - (n + 1 / theta) log(1 + theta Lambda)

At ``theta = 0`` the last term is ``Lambda``, and all derivatives are continuous there. Left
truncation only shortens the span of ``Lambda``, since a repaired asset stays in the register.

The solver's parameters are those of a proportional-hazards Weibull model, and then ``theta``.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from gridsurv._numerics import blocks, log_power_difference
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import (
    Covariates,
    Finding,
    Lifetimes,
    NormalUncertainty,
    RepairedLifetimes,
    TrainingData,
)
from gridsurv.base.likelihood import BLOCK, Likelihood, Parameterisation, standardise
from gridsurv.models.parametric import (
    SHAPE_LIMITS,
    WeibullParameterisation,
    shape_limit_finding,
    stratified_sample,
)

_LARGEST_VARIANCE = 1e4
_SERIES = 1 / np.arange(1, 9) * (-1) ** np.arange(8)  # of log(1 + x) / x
_CHECK_SIZE = 400  # Bins are checked on this many assets with failures, and as many without.


@dataclass(frozen=True)
class RecurrentParameterisation(Parameterisation):
    """The parameters of `weibull`, and then the frailty variance."""

    weibull: WeibullParameterisation

    names = ("scale", "shape", "frailty_variance")
    positive = ("scale", "shape")

    def positions(self, n_parameters: int) -> Ints:
        return np.insert(self.weibull.positions(n_parameters - 1), 2, n_parameters - 1)

    def effect(self, kind: str) -> str:
        return "log rate ratio" if kind == "coef" else kind

    def stress_coef(self, parameters: Floats) -> Floats:
        """The coefficients of the stresses in their own units."""
        return self.weibull.stress_coef(parameters)

    def estimates(self, parameters: Floats, kind: str) -> tuple[Floats, Floats]:
        values, jacobian = self.weibull.estimates(parameters[:-1], kind)
        jacobian = np.insert(np.pad(jacobian, ((0, 0), (0, 1))), 2, 0.0, axis=0)
        jacobian[2, -1] = 1.0
        return np.insert(values, 2, parameters[-1]), jacobian

    def lifetimes(
        self, parameters: Floats, assets: Covariates, uncertainty: NormalUncertainty | None = None
    ) -> Lifetimes:
        error = 0.0
        if uncertainty is not None:
            error = float(np.linalg.norm(uncertainty.factor[-1]))
            uncertainty = replace(uncertainty, factor=uncertainty.factor[:-1])
        intensity = self.weibull.lifetimes(parameters[:-1], assets, uncertainty)
        return RepairedLifetimes(intensity, max(float(parameters[-1]), 0.0), error)


class RecurrentLikelihood(Likelihood):
    """One data set's log-likelihood, less a ridge penalty of strength `alpha`."""

    parameterisation: RecurrentParameterisation
    _user_defined = False

    def __init__(
        self, data: TrainingData, *, frailty: bool, alpha: float, shape: float | None
    ) -> None:
        records, weights = data.records, data.weights
        self._design = standardise(
            data.static, weights, data.history, (records.entry, records.time)
        )
        self._ridge, design = alpha * weights.sum(), self._design
        rows, ages = records.each_failure()
        unit = float(np.exp(np.average(np.log(ages), weights=weights[rows])))
        d = len(design.centre) - data.static.shape[1]
        weibull = WeibullParameterisation(True, d, unit, design.centre, design.spread)
        # The starting intercept makes the expected number of failures equal the observed one.
        start = np.zeros(3 + len(design.centre))
        start[0], start[-1] = shape or 1.0, 0.5 * frailty
        growth = log_power_difference(records.entry / unit, records.time / unit, start[0])
        growth += data.log_exposure
        expected = growth.max() + np.log(weights @ np.exp(growth - growth.max()))
        start[1 + d] = np.log(weights @ records.counts) - expected
        super().__init__(RecurrentParameterisation(weibull), data, start)
        self.lower[0], self.upper[0] = SHAPE_LIMITS if shape is None else (shape, shape)
        self.lower[-1], self.upper[-1] = 0.0, _LARGEST_VARIANCE * frailty
        self._terms = _Terms.of(weibull, data, design.matrix)

    def reweighted(self, weights: Floats) -> Self:
        other = super().reweighted(weights)
        other._terms = self._terms.reweighted(other.data)
        return other

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, hessian = self._terms.derivatives(parameters)
        if (penalty := self._penalty(parameters)) is None:
            return value, gradient, hessian
        return value - penalty[0], gradient - penalty[1], hessian - penalty[2]

    def value(self, parameters: Floats) -> float:
        return self._terms.derivatives(parameters)[0]

    @property
    def _excluded(self) -> Bools:
        return self._design.constant if self._ridge else self._design.redundant

    def _penalty(self, parameters: Floats) -> tuple[float, Floats, Floats] | None:
        if not self._ridge:
            return None
        strength = np.zeros(len(parameters))
        strength[self.parameterisation.weibull.covariates] = self._ridge
        return float(strength @ parameters**2 / 2), strength * parameters, np.diag(strength)

    def _bound_finding(self, name: str, value: float, optimum: object) -> Finding | None:
        if name == "shape":
            return shape_limit_finding(self.parameterisation.names, value, value)
        message = "Nearly all the failures are on a few assets. Check the log for repeated rows."
        return Finding("parameter_at_bound", message, {"parameters": [name]}) if value else None

    def error_at_zero_variance(self, parameters: Floats) -> float:
        """The standard error of a frailty variance of zero, from the expected information."""
        own, records = self.parameterisation, self.data.records
        intensity = own.weibull.lifetimes(parameters[:-1], self.data.covariates)
        expected = intensity.compute_hazard_between(records.entry[:, None], records.time[:, None])
        return float(np.sqrt(2 / (self.data.weights @ expected[:, 0] ** 2)))

    def binning_shift(self, parameters: Floats, factor: Floats) -> float:
        """Estimate how far binning moved the optimum, in standard errors, as the Weibull does."""
        data = self.data
        if data.history is None or (corrected := data.history.corrected()) is None:
            return 0.0
        rows, weights = stratified_sample(data.records.event, data.weights, _CHECK_SIZE)
        weibull, matrix = self.parameterisation.weibull, self._design.matrix[:, rows]
        with np.errstate(all="ignore"):
            binned, exact = (
                _Terms.of(weibull, version.take(rows, weights), matrix).derivatives(parameters)[1]
                for version in (data, replace(data, history=corrected))
            )
            shift = float(np.linalg.norm((exact - binned) @ factor))
        return shift if np.isfinite(shift) else np.inf


@dataclass(frozen=True)
class _Terms:
    """The log-likelihood's terms, prepared once for many parameter values.

    Attributes
    ----------
    design : ndarray of shape (n_slopes, n_assets)
    spans, failures : list of (rows, function)
        Blocks of assets with the baseline's log cumulative intensity over their observation, and
        blocks of failures, by asset, with its log intensity at each.
    beyond : ndarray
        ``beyond[k]`` is the weight of the assets with more than ``k`` failures.
    """

    data: TrainingData
    design: Floats
    spans: list
    failures: list
    beyond: Floats

    @classmethod
    def of(cls, weibull: WeibullParameterisation, data: TrainingData, design: Floats) -> Self:
        baseline, records = weibull.baseline(data.history), data.records
        spans = [
            (rows, baseline.log_cumulative_hazard(rows, records.entry[rows], records.time[rows]))
            for rows in blocks(np.arange(len(records)), BLOCK)
        ]
        owners, ages = records.each_failure()
        failures = [
            (owners[part], baseline.log_hazard(owners[part], ages[part]))
            for part in blocks(np.arange(len(ages)), BLOCK)
        ]
        return cls(data, design, spans, failures, np.empty(0)).reweighted(data)

    def reweighted(self, data: TrainingData) -> Self:
        at_least = np.cumsum(np.bincount(data.records.counts, data.weights)[::-1])[::-1]
        return replace(self, data=data, beyond=at_least[1:].astype(float))

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        weights, counts = self.data.weights, self.data.records.counts
        k, theta = len(parameters) - len(self.design) - 1, parameters[-1]
        gradient, hessian = np.zeros(len(parameters)), np.zeros((len(parameters),) * 2)
        linear = parameters[k:-1] @ self.design + self.data.log_exposure
        earlier = np.arange(len(self.beyond))
        value = (weights * counts) @ linear + self.beyond @ np.log1p(theta * earlier)
        gradient[k:-1] = self.design @ (weights * counts)
        gradient[-1] = self.beyond @ (earlier / (1 + theta * earlier))
        hessian[-1, -1] = -self.beyond @ (earlier / (1 + theta * earlier)) ** 2
        for rows, log_intensity in self.failures:
            jet, w = log_intensity(parameters[:k]), weights[rows]
            value += jet.value @ w
            gradient[:k] += jet.gradient @ w
            hessian[:k, :k] += jet.hessian @ w
        for rows, log_cumulative in self.spans:
            jet, own = log_cumulative(parameters[:k]), slice(rows[0], rows[-1] + 1)
            expected = np.exp(jet.value + linear[own])
            total, slope, curvature, by_theta, mixed, by_theta_2 = weights[own] * _frailty_term(
                expected, counts[own], theta
            )
            # The chain rule, from each asset's log expected count to the parameters.
            chain = np.vstack([jet.gradient, self.design[:, own]])
            value += total.sum()
            gradient += np.append(chain @ slope, by_theta.sum())
            hessian[:k, :k] += jet.hessian @ slope
            hessian[:-1, :-1] += (chain * curvature) @ chain.T
            hessian[-1] += np.append(chain @ mixed, by_theta_2.sum())
        hessian[:-1, -1] = hessian[-1, :-1]
        return float(value), gradient, hessian


def _frailty_term(expected: Floats, counts: Ints, theta: float) -> Floats:
    """``f = -(n + 1 / theta) log(1 + theta Lambda)`` and its derivatives, of shape (6, n_assets).

    With ``eta = log(Lambda)``, the rows are ``f``, ``f_eta``, ``f_eta_eta``, ``f_theta``,
    ``f_eta_theta`` and ``f_theta_theta``. They are written with ``L(x) = log(1 + x) / x``, whose
    power series takes over where its derivatives would lose their digits.
    """
    x = theta * expected
    share, ratio = expected / (1 + x), np.empty((3, len(x)))
    small = x < 0.01
    ratio[:, small] = [polyval(x[small], polyder(_SERIES, order)) for order in range(3)]
    large = x[~small]
    first = (1 / (1 + large) - (value := np.log1p(large) / large)) / large
    ratio[:, ~small] = value, first, -((1 + large) ** -2 + 2 * first) / large
    slope = -(1 + counts * theta) * share
    return np.array(
        [
            -(1 + counts * theta) * expected * ratio[0],
            slope,
            slope / (1 + x),
            -counts * share - expected**2 * ratio[1],
            share * (expected - counts) / (1 + x),
            counts * share**2 - expected**2 * expected * ratio[2],
        ]
    )
