"""The Weibull baseline hazard, under static covariates and in the two time-varying models.

Each class is a `Baseline`: it turns fixed spans or ages into a function of the parameters
``(shape, *stress coefficients)``, with its gradient and Hessian. The asset's static factor is left
out, and ages are measured in `unit`. Below, ``A(t)`` is the acceleration at age ``t``.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridsurv._numerics import Jet
from gridsurv._typing import Floats, Ints
from gridsurv.base import History
from gridsurv.base.likelihood import JetFunction


@dataclass(frozen=True)
class StaticBaseline:
    """The cumulative hazard is ``age ** shape``."""

    unit: float

    def log_cumulative_hazard(self, rows: Ints, start: Floats, stop: Floats) -> JetFunction:
        log_stop = np.log(stop / self.unit)
        late = np.flatnonzero(start)
        log_ratio = np.log1p((stop[late] - start[late]) / start[late])
        no_curvature = np.zeros((1, 1, len(stop)))

        def evaluate(parameters: Floats) -> Jet:
            shape = parameters[0]
            if not len(late):
                return Jet(shape * log_stop, log_stop[None], no_curvature)
            jet = Jet(shape * log_stop, log_stop[None].copy(), no_curvature.copy())
            # Left truncation multiplies by 1 - (start / stop) ** shape.
            remaining = -np.expm1(-shape * log_ratio)
            slope = log_ratio / remaining - log_ratio
            jet.value[late] += np.log(remaining)
            jet.gradient[0, late] += slope
            jet.hessian[0, 0, late] = -slope * (log_ratio + slope)
            return jet

        return evaluate

    def log_hazard(self, rows: Ints, age: Floats) -> JetFunction:
        log_age = np.log(age / self.unit)
        return lambda parameters: _weibull_log_hazard(log_age, parameters[0], 1, self.unit)


@dataclass(frozen=True)
class _TimeVaryingBaseline:
    """The stress coefficients apply to stresses less `centre`, in units of `spread`."""

    unit: float
    history: History
    centre: Floats
    spread: Floats

    def _coef(self, parameters: Floats) -> Floats:
        return parameters[1:] / self.spread

    def _log(self, parameters: Floats, columns: Floats, *by_shape: Floats) -> Jet:
        """The log of an integral over a history, as a jet in the parameters.

        `columns` holds the integral and its derivatives in the stress coefficients, laid out as
        `History` describes. `by_shape` adds its derivatives in the shape, if it has any.
        """
        d, n = len(self.spread), len(columns)
        columns = columns.T
        gradient, hessian = np.zeros((1 + d, n)), np.zeros((1 + d, 1 + d, n))
        gradient[1:] = columns[1 : 1 + d] / self.spread[:, None]
        for column, j, k in zip(columns[1 + d :], *np.triu_indices(d), strict=True):
            hessian[1 + j, 1 + k] = hessian[1 + k, 1 + j] = column / self.spread[j] / self.spread[k]
        if by_shape:
            first, second = by_shape[0].T, by_shape[1].T
            gradient[0], hessian[0, 0] = first[0], second[0]
            hessian[0, 1:] = hessian[1:, 0] = first[1:] / self.spread[:, None]
        jet = Jet(columns[0], gradient, hessian).log()
        shift = (self.history.centre - self.centre) / self.spread
        jet.value[:] += parameters[1:] @ shift
        jet.gradient[1:] += shift[:, None]
        return jet

    def _log_acceleration(self, rows: Ints, age: Floats) -> JetFunction:
        moments = self.history.take(rows).moments(age)
        return lambda p: self._log(p, moments.acceleration(self._coef(p), True))


class PHBaseline(_TimeVaryingBaseline):
    """Proportional hazards: the cumulative hazard is the integral of ``A(t) d(t ** shape)``."""

    def log_cumulative_hazard(self, rows: Ints, start: Floats, stop: Floats) -> JetFunction:
        spans, log_stop = self.history.take(rows).spans(start, stop), np.log(stop / self.unit)

        @lru_cache(1)  # The checks after a fit ask again for the sums at its optimum.
        def sums(*parameters: float) -> list[Floats]:
            return spans.weighted(self._coef(np.array(parameters)), parameters[0], True)

        def evaluate(parameters: Floats) -> Jet:
            shape = parameters[0]
            jet = self._log(parameters, *sums(*parameters))
            jet.value[:] += shape * log_stop
            jet.gradient[0] += log_stop
            return jet

        return evaluate

    def log_hazard(self, rows: Ints, age: Floats) -> JetFunction:
        acceleration, log_age = self._log_acceleration(rows, age), np.log(age / self.unit)
        return lambda p: _weibull_log_hazard(log_age, p[0], len(p), self.unit) + acceleration(p)


class AFTBaseline(_TimeVaryingBaseline):
    """Accelerated failure time: the cumulative hazard is ``(integral of A(t) dt) ** shape``."""

    def _log_exposure(self, rows: Ints, start: Floats, stop: Floats) -> JetFunction:
        spans = self.history.take(rows).spans(start, stop)
        return lambda p: self._log(p, spans.exposure(self._coef(p), True) / self.unit)

    def log_cumulative_hazard(self, rows: Ints, start: Floats, stop: Floats) -> JetFunction:
        late = np.flatnonzero(start)
        added = self._log_exposure(rows, start, stop)
        before = self._log_exposure(rows[late], np.zeros(len(late)), start[late])

        def evaluate(parameters: Floats) -> Jet:
            log_age = added(parameters)
            if not len(late):
                return log_age.times_first(parameters[0])
            # The ratio of effective ages comes from the added part, so short spans stay accurate.
            gap = log_age[late] - before(parameters)
            log_ratio = gap.softplus()
            log_age.add_at(late, log_ratio - gap)
            jet = log_age.times_first(parameters[0])
            jet.add_at(late, log_ratio.times_first(parameters[0]).log1mexp())
            return jet

        return evaluate

    def log_hazard(self, rows: Ints, age: Floats) -> JetFunction:
        acceleration = self._log_acceleration(rows, age)
        log_age, zeros = self._log_exposure(rows, np.zeros(len(age)), age), np.zeros(len(age))
        return lambda p: (
            _weibull_log_hazard(zeros, p[0], len(p), self.unit)
            + log_age(p).times_first(p[0] - 1)
            + acceleration(p)
        )


def _weibull_log_hazard(log_age: Floats, shape: float, size: int, unit: float) -> Jet:
    n = len(log_age)
    gradient, hessian = np.zeros((size, n)), np.zeros((size, size, n))
    gradient[0], hessian[0, 0] = 1 / shape + log_age, -1 / shape**2
    return Jet(np.log(shape / unit) + (shape - 1) * log_age, gradient, hessian)
