"""The likelihood of the mixture cure model, with analytic derivatives."""

from dataclasses import replace
from typing import Self

import numpy as np

from gridsurv._numerics import Optimum, log1mexp, maximise
from gridsurv._typing import Floats
from gridsurv.base import Finding, Likelihood, TrainingData
from gridsurv.base.likelihood import HazardLikelihood, standardise
from gridsurv.models.cure._lifetimes import CureParameterisation
from gridsurv.models.parametric import SHAPE_LIMITS, WeibullParameterisation, shape_limit_finding

# At a share of 1 the slope in the share grows as exp(H), and would overflow for a far survivor.
_LARGEST_LOG_SLOPE = 30.0


class CureLikelihood(Likelihood):
    """One data set's log-likelihood, for the parameters of `CureParameterisation`.

    An asset that failed was susceptible, so it contributes the log share and its Weibull
    log-likelihood from age zero. A survivor contributes the log of the mixture's survival. Left
    truncation subtracts that at entry, so it is a survivor with a negative weight.
    """

    parameterisation: CureParameterisation
    _user_defined = False

    def __init__(self, data: TrainingData, shape: float | None) -> None:
        self._design = design = standardise(data.static, data.weights)
        records, self._failed = data.records, np.flatnonzero(data.records.event)
        failures = data.take(self._failed)
        log_ages = np.log(failures.records.midpoint)
        log_unit = np.average(log_ages, weights=failures.weights)
        weibull = WeibullParameterisation(False, 0, np.exp(log_unit), design.centre, design.spread)
        super().__init__(CureParameterisation(weibull), data, np.zeros(3 + len(design.centre)))
        self.lower[0], self.upper[0] = np.log(SHAPE_LIMITS if shape is None else (shape, shape))
        self.upper[-1] = 0.0

        from_new = replace(failures.records, entry=np.zeros(len(log_ages)))
        self._failures = HazardLikelihood(
            weibull,
            replace(failures, records=from_new),
            self.start[:-1],
            design.matrix[:, self._failed],
            weibull.baseline(None),
        )
        alive, late = np.flatnonzero(~records.event), np.flatnonzero(records.entry > 0)
        self._rows, self._signs = np.r_[alive, late], np.repeat([1, -1], [len(alive), len(late)])
        ages = np.r_[records.time[alive], records.entry[late]]
        # The Weibull's parameters times this matrix are the log cumulative hazards of those rows.
        self._matrix = np.vstack([np.log(ages) - log_unit, design.matrix[:, self._rows]])

        deviation = np.sqrt(np.average((log_ages - log_unit) ** 2, weights=failures.weights))
        self.start[0] = np.log(shape or np.clip(1.1 / max(deviation, 1e-3), 0.1, 3.0))

    def reweighted(self, weights: Floats) -> Self:
        other = super().reweighted(weights)
        other._failures = self._failures.reweighted(weights[self._failed])
        return other

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        own, log_share = self.parameterisation.of_weibull(parameters), min(parameters[-1], 0.0)
        value, gradient, hessian = self._survival_terms(own, log_share)
        failures, n_failures = self._failures.derivatives(own), self._failures.n_failures
        value += failures[0] + n_failures * log_share
        gradient += np.append(failures[1], n_failures)
        hessian[:-1, :-1] += failures[2]
        # The chain rule, from the shape to its log.
        gradient[0] *= own[0]
        hessian[0] *= own[0]
        hessian[:, 0] *= own[0]
        hessian[0, 0] += gradient[0]
        return value, gradient, hessian

    def _survival_terms(self, own: Floats, log_share: float) -> tuple[float, Floats, Floats]:
        """The weighted sum of ``log(1 - share + share * exp(-H))``, with its derivatives."""
        matrix, weights = self._matrix, self._signs * self.data.weights[self._rows]
        hazard = np.exp(np.minimum(own @ matrix, 300))
        log_survival = np.logaddexp(log1mexp(np.array(-log_share)), log_share - hazard)
        susceptible = np.exp(log_share - hazard - log_survival)  # the share among such survivors
        # The slopes in the log cumulative hazard and in the log share.
        in_hazard = -weights * susceptible * hazard
        in_share = -np.expm1(np.minimum(-log_survival, _LARGEST_LOG_SLOPE))
        hessian = np.empty((len(own) + 1,) * 2)
        hessian[:-1, :-1] = (matrix * (in_hazard * (1 - (1 - susceptible) * hazard))) @ matrix.T
        hessian[-1, :-1] = hessian[:-1, -1] = matrix @ (in_hazard * (1 - in_share))
        hessian[-1, -1] = weights @ (in_share * (1 - in_share))
        gradient = np.append(matrix @ in_hazard, weights @ in_share)
        return float(weights @ log_survival), gradient, hessian

    def solve(self, start: Floats | None = None, tol: float = 1e-10) -> Optimum:
        if start is not None:
            return super().solve(start, tol)
        # There can be one maximum near the plain Weibull, and another with an early plateau.
        records, weights = self.data.records, self.data.weights
        plain, early = self.start.copy(), self.start.copy()
        ages = np.array([records.entry, records.midpoint]) / self.parameterisation.weibull.unit
        exposure = weights @ np.diff(ages ** np.exp(plain[0]), axis=0)[0]
        plain[1] = np.log(self.n_failures / exposure)
        early[1], early[-1] = -0.5, np.log(min(self.n_failures / weights.sum(), 0.9))
        weibull = self.at_share(plain, 0.0, tol)
        first, second = self.solve(weibull.parameters, tol), self.solve(early, tol)
        best = second if second.value > first.value + 1e3 * tol else first
        return replace(best, n_iter=weibull.n_iter + first.n_iter + second.n_iter)

    def at_share(self, start: Floats, log_share: float, tol: float = 1e-8) -> Optimum:
        """The maximum with the share held at one value."""
        lower, upper = np.append(self.lower[:-1], log_share), np.append(self.upper[:-1], log_share)
        tol *= min(1.0, self.n_failures)
        return maximise(self.derivatives, start, lower=lower, upper=upper, tol=tol)

    def _bound_finding(self, name: str, value: float, optimum: Optimum) -> Finding | None:
        if name == "susceptible_share":
            return None
        return shape_limit_finding(self.parameterisation.names, value, value)
