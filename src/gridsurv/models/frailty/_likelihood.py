"""The parameters and the likelihood that all models with a gamma frailty share."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv._numerics import log_power_difference
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import (
    Finding,
    TrainingData,
)
from gridsurv.base.likelihood import Likelihood, Parameterisation, standardise
from gridsurv.exceptions import InputError
from gridsurv.models.frailty._terms import FrailtyTerms
from gridsurv.models.parametric import (
    SHAPE_LIMITS,
    Known,
    WeibullParameterisation,
    excusing_known,
    hold_known,
    shape_limit_finding,
    stratified_sample,
)

_LARGEST_VARIANCE = 1e4
_CHECK_SIZE = 400  # Bins are checked on this many assets with failures, and as many without.


@dataclass(frozen=True)
class FrailtyParameterisation(Parameterisation):
    """The parameters of `weibull`, and then the frailty variance. A subclass gives lifetimes."""

    weibull: WeibullParameterisation

    names = ("scale", "shape", "frailty_variance")
    positive = ("scale", "shape")

    def positions(self, n_parameters: int) -> Ints:
        return np.insert(self.weibull.positions(n_parameters - 1), 2, n_parameters - 1)

    def effect(self, kind: str) -> str:
        return "log hazard ratio" if kind == "coef" else kind

    def stress_coef(self, parameters: Floats) -> Floats:
        """The coefficients of the stresses in their own units."""
        return self.weibull.stress_coef(parameters)

    def estimates(self, parameters: Floats, kind: str) -> tuple[Floats, Floats]:
        values, jacobian = self.weibull.estimates(parameters[:-1], kind)
        jacobian = np.insert(np.pad(jacobian, ((0, 0), (0, 1))), 2, 0.0, axis=0)
        jacobian[2, -1] = 1.0
        return np.insert(values, 2, parameters[-1]), jacobian


class FrailtyLikelihood(Likelihood):
    """One data set's log-likelihood, less a ridge penalty of strength `alpha`.

    `kind` is the class of the parameterisation. The frailty is shared within ``data.groups``.
    """

    parameterisation: FrailtyParameterisation
    _user_defined = False

    def __init__(
        self,
        kind: type[FrailtyParameterisation],
        data: TrainingData,
        *,
        frailty: bool,
        alpha: float,
        shape: float | None,
        known: Known,
    ) -> None:
        records, weights = data.records, data.weights
        self._design = standardise(
            data.static, weights, data.history, (records.entry, records.time)
        )
        self._design = excusing_known(self._design, known)
        self._ridge, design = alpha * weights.sum(), self._design
        rows, ages = records.each_failure()
        unit = float(np.exp(np.average(np.log(ages), weights=weights[rows])))
        d = len(design.centre) - data.static.shape[1]
        weibull = WeibullParameterisation(True, d, unit, design.centre, design.spread).knowing(
            known
        )
        # The starting intercept makes the expected number of failures equal the observed one.
        start = np.zeros(3 + len(design.centre))
        start[0], start[-1] = shape or 1.0, 0.5 * frailty
        growth = log_power_difference(records.entry / unit, records.time / unit, start[0])
        growth += data.log_exposure
        expected = growth.max() + np.log(weights @ np.exp(growth - growth.max()))
        start[1 + d] = np.log(weights @ records.counts) - expected
        super().__init__(kind(weibull), data, start)
        self.lower[0], self.upper[0] = SHAPE_LIMITS if shape is None else (shape, shape)
        self.lower[-1], self.upper[-1] = 0.0, _LARGEST_VARIANCE * frailty
        hold_known(self, known)
        self.group_labels: Any
        codes, self.group_labels = (
            (None, None) if data.groups is None else pd.factorize(data.groups)
        )
        self.terms = FrailtyTerms.of(weibull, data, design.matrix, codes)

    def reweighted(self, weights: Floats) -> Self:
        if self.data.groups is not None:
            message = (
                "The bootstrap takes assets to be independent. Use method='profile' or 'wald'."
            )
            raise InputError(message, argument="method")
        other = super().reweighted(weights)
        other.terms = self.terms.reweighted(other.data)
        return other

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, hessian = self.terms.derivatives(parameters)
        if (penalty := self._penalty(parameters)) is None:
            return value, gradient, hessian
        return value - penalty[0], gradient - penalty[1], hessian - penalty[2]

    def value(self, parameters: Floats) -> float:
        return self.terms.derivatives(parameters)[0]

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
        message = (
            "The frailty variance has no finite estimate. Check for repeated rows of failures."
        )
        return Finding("parameter_at_bound", message, {"parameters": [name]}) if value else None

    def error_at_zero_variance(self, parameters: Floats) -> float:
        """The standard error of a frailty variance of zero, from the expected information."""
        own, records = self.parameterisation, self.data.records
        if self.data.groups is not None:
            return float(np.sqrt(2) / np.linalg.norm(self.terms.group_totals(parameters)[1]))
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
        groups = None if self.terms.groups is None else self.terms.groups[rows]
        versions = (one.take(rows, weights) for one in (data, replace(data, history=corrected)))
        with np.errstate(all="ignore"):
            binned, exact = (
                FrailtyTerms.of(weibull, version, matrix, groups).derivatives(parameters)[1]
                for version in versions
            )
            shift = float(np.linalg.norm((exact - binned) @ factor))
        return shift if np.isfinite(shift) else np.inf
