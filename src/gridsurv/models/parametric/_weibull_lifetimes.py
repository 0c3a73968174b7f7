"""Weibull lifetimes, with static and with time-varying covariates."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import gammaincc, gammaln, xlogy

from gridsurv._numerics import blocks, log1mexp, log_power_difference
from gridsurv._typing import Band, Floats, Ints
from gridsurv.base import History, Lifetimes, NormalUncertainty
from gridsurv.target import Records

_LAGUERRE_NODES, _LAGUERRE_WEIGHTS = np.polynomial.laguerre.laggauss(24)
_SPANS_AT_ONCE = 2**18
_MOST_STEPS = 8  # towards a proportional hazards quantile, before a root search takes over
# Maps lifetimes with any parameters to the log of the hazard that they accumulate over fixed spans.
_Growth = Callable[["_TimeVaryingWeibull"], Floats]


@dataclass(frozen=True, eq=False, repr=False)
class WeibullLifetimes(Lifetimes):
    """Cumulative hazard ``exp(intercept + features @ slopes) * (age / unit) ** shape``.

    `_parameters` is (intercept, log shape, stress coefficients, slopes). With `_unit` near the
    failure ages and centred features, the likelihood is nearly normal in these even when the
    scale lies far beyond the data, so parameter draws are made here.
    """

    _parameters: Floats
    _features: Floats
    _unit: float = 1.0
    uncertainty: NormalUncertainty | None = None
    _log_exposure: Floats | None = None

    @property
    def _shape(self) -> float:
        return float(np.exp(np.clip(self._parameters[1], -300, 300)))

    @cached_property
    def _level(self) -> Floats:
        """The log cumulative hazard at age one, as a column."""
        slopes = self._parameters[len(self._parameters) - self._features.shape[1] :]
        intercept = self._parameters[0] - self._shape * np.log(self._unit)
        offset = 0.0 if self._log_exposure is None else self._log_exposure
        return (intercept + offset + self._features @ slopes)[:, None]

    def __len__(self) -> int:
        return len(self._features)

    def take(self, rows: Ints) -> Self:
        return replace(self, **self._fields_of(rows))

    def _fields_of(self, rows: Ints) -> dict[str, Any]:
        offset = None if self._log_exposure is None else self._log_exposure[rows]
        return {"_features": self._features[rows], "_log_exposure": offset}

    def with_parameters(self, parameters: Floats) -> Self:
        return replace(self, _parameters=parameters, uncertainty=None)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(self._level + self._shape * np.log(np.fmax(ages, 0.0)))

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self._level + log_power_difference(start, stop, self._shape))

    def compute_log_hazard(self, ages: Floats) -> Floats:
        return self._level + np.log(self._shape) + xlogy(self._shape - 1, ages)

    def compute_typical_life(self) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(-self._level[:, 0] / self._shape)

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            power = np.logaddexp(self._shape * np.log(start[:, None]), np.log(levels) - self._level)
            return np.maximum(np.exp(power / self._shape), start[:, None])

    def compute_remaining_life(self, age: Floats) -> Floats:
        inverse, so_far = 1 / self._shape, self.compute_cumulative_hazard(age[:, None])[:, 0]
        old = so_far > 30 + 2 * inverse
        young = np.where(old, 0.0, so_far)
        log_mean = gammaln(1 + inverse) - self._level[:, 0] * inverse
        with np.errstate(over="ignore"):
            result = np.exp(log_mean + young + np.log(gammaincc(inverse, young)))
        # Where survival underflows, average the wait over the further hazard, which is Exp(1).
        growth = np.expm1(inverse * np.log1p(_LAGUERRE_NODES / so_far[old, None]))
        result[old] = age[old] * (growth @ _LAGUERRE_WEIGHTS)
        return result

    def compute_mode(self, start: Floats) -> Floats:
        level = np.full((len(self), 1), max(1 - 1 / self._shape, 0.0))
        return np.maximum(self.compute_age_at(np.zeros(len(self)), level)[:, 0], start)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _TimeVaryingWeibull(WeibullLifetimes):
    """What the two models with time-varying covariates share.

    The stress coefficients apply to stresses less `_centre`, the centre used in the fit.
    """

    _history: History
    _centre: Floats
    # A root search may step beyond the readings on its way to an answer within them.
    _searching: bool = False

    @abstractmethod
    def _log_growth(self, start: Floats, stop: Floats) -> _Growth:
        """Locate the spans in the histories. The result leaves out each asset's `_level`."""

    @abstractmethod
    def _direct_ages(self, start: Floats, levels: Floats) -> Floats:
        """`compute_age_at` for one level per asset without a search, or NaN where that fails."""

    @property
    def _coef(self) -> Floats:
        return self._parameters[2 : 2 + len(self._centre)]

    @property
    def _recentring(self) -> float:
        """The log acceleration at the history's centre."""
        return float(self._coef @ (self._history.centre - self._centre))

    def take(self, rows: Ints) -> Self:
        return replace(self, **self._fields_of(rows), _history=self._history.take(rows))

    def compute_renewed(self, age: Floats) -> Self:
        return replace(self, _history=self._history.renewed(age))

    def compute_log_likelihood(self, records: Records) -> Floats:
        own = replace(self, _history=self._history.for_likelihood())
        return Lifetimes.compute_log_likelihood(own, records)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self.compute_hazard_between(np.zeros((len(self), 1)), ages)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        block = max(_SPANS_AT_ONCE // max(stop.shape[1], 1), 1)
        if len(self) > block:
            parts = blocks(np.arange(len(self)), block)
            return np.vstack([self._between_rows(r, start[r], stop[r]) for r in parts])
        return self._hazard_function(start, stop)(self)

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        if self.uncertainty is None or ages.size > _SPANS_AT_ONCE:
            return super().compute_hazard_band(start, ages, level)
        hazard = self._hazard_function(start, ages)
        return self.uncertainty.interval(lambda p: hazard(self.with_parameters(p)), level)

    def _hazard_function(self, start: Floats, stop: Floats) -> _Growth:
        """The hazard over fixed spans, for these assets under any parameters."""
        endless = np.isinf(stop)
        stop = np.where(endless, start, stop)
        log_growth = self._log_growth(start, stop)

        def evaluate(own: _TimeVaryingWeibull) -> Floats:
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                hazard = np.exp(own._level + log_growth(own))
            return np.where(endless, np.inf, np.where(stop > start, hazard, 0.0))

        return evaluate

    def _histories(self, start: Floats, stop: Floats) -> tuple[History, Floats, Floats]:
        """One history and one span per element of `stop`."""
        history = self._history.take(np.repeat(np.arange(len(self)), stop.shape[1]))
        flat = np.broadcast_to(start, stop.shape).ravel(), stop.ravel()
        if not self._searching:
            history.require(*flat)
        return history, *flat

    def _log_acceleration(self, ages: Floats) -> Floats:
        ages = np.where(np.isinf(ages), 0.0, ages)
        history, _, flat = self._histories(ages * (1 - 1e-9), ages)
        with np.errstate(divide="ignore"):
            log = np.log(history.moments(flat).acceleration(self._coef))
        return log.reshape(ages.shape) + self._recentring

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        own, ages = replace(self, _searching=True), np.empty(levels.shape)
        for rows in blocks(np.arange(len(self)), max(_SPANS_AT_ONCE // max(levels.shape[1], 1), 1)):
            each = np.repeat(rows, levels.shape[1])
            with np.errstate(all="ignore"):
                found = own.take(each)._direct_ages(start[each], levels[rows].ravel())
            ages[rows] = found.reshape(len(rows), -1)
        ages = np.where(levels == 0, start[:, None], np.where(np.isinf(levels), np.inf, ages))
        if len(rows := np.flatnonzero(~(ages >= start[:, None]).all(axis=1))):
            ages[rows] = Lifetimes.compute_age_at(own.take(rows), start[rows], levels[rows])
        self._histories(start[:, None], np.where(np.isfinite(ages), ages, start[:, None]))
        return ages

    def compute_remaining_life(self, age: Floats) -> Floats:
        return Lifetimes.compute_remaining_life(self, age)

    def compute_mode(self, start: Floats) -> Floats:
        return Lifetimes.compute_mode(self, start)


class ProportionalHazardLifetimes(_TimeVaryingWeibull):
    """The current covariates multiply the hazard (Mukin et al., eq. 4)."""

    def _log_growth(self, start: Floats, stop: Floats) -> _Growth:
        if start.shape[1] == 1 < stop.shape[1]:
            # Integrate each history once, from one age to the next, and accumulate.
            order = np.argsort(stop, axis=1)
            ends, back = np.take_along_axis(stop, order, axis=1), np.argsort(order, axis=1)
            steps = self._log_growth(np.hstack([start, ends[:, :-1]]), ends)
            return lambda own: np.take_along_axis(np.logaddexp.accumulate(steps(own), 1), back, 1)
        history, *span = self._histories(start, stop)
        spans = history.spans(*span)

        def evaluate(own: _TimeVaryingWeibull) -> Floats:
            share = spans.weighted(own._coef, own._shape)[0].reshape(stop.shape)
            log_growth = np.log(share) + own._shape * np.log(stop) + own._recentring
            return np.where(stop > start, log_growth, -np.inf)

        return evaluate

    def _direct_ages(self, start: Floats, levels: Floats) -> Floats:
        """Step from an estimate under the mean acceleration, as in Newton's method.

        Over a short step the baseline hazard is nearly constant, so the history's effective age
        gives the next age. Only the span of each step is integrated, forwards or backwards.
        """
        shape, coef, history = self._shape, self._coef, self._history
        log_factor, age, mean = self._level[:, 0] + self._recentring, start, np.ones(1)
        for last in (False, False, True):
            power = np.logaddexp(shape * np.log(start), np.log(levels / mean) - log_factor)
            age = np.fmin(np.exp(power / shape), 1e100)
            if not last:
                mean = history.spans(start, age).exposure(coef)[:, 0] / (age - start)
        rest = levels - self.compute_hazard_between(start[:, None], age[:, None])[:, 0]
        result, rows = np.full(len(age), np.nan), np.flatnonzero(np.abs(rest) < 100 * levels)
        for _ in range(_MOST_STEPS):
            own, now, step = self.take(rows), age[rows], rest[rows]
            rate = shape * np.exp(log_factor[rows] + (shape - 1) * np.log(now))
            new = own._history.age_after(coef, now, step / rate)
            # A step that is too small for the history's cumulative sums lies within one piece.
            if len(small := np.flatnonzero(np.isnan(new) & (np.abs(step) < 1e-2 * levels[rows]))):
                hazard = np.exp(own.take(small).compute_log_hazard(now[small, None])[:, 0])
                new[small] = now[small] + step[small] / hazard
            new = np.where(new > start[rows], np.minimum(new, 1e100), now)
            ends = np.sort([now, new], axis=0)[..., None]
            rest[rows] -= np.sign(new - now) * own.compute_hazard_between(*ends)[:, 0]
            done, age[rows] = np.abs(rest[rows]) < 1e-11 * levels[rows], new
            result[rows[done]] = new[done]
            if not len(
                rows := rows[~done & (new != now) & (np.abs(rest[rows]) < 100 * levels[rows])]
            ):
                break
        return result

    def compute_log_hazard(self, ages: Floats) -> Floats:
        return super().compute_log_hazard(ages) + self._log_acceleration(ages)


class EffectiveAgeLifetimes(_TimeVaryingWeibull):
    """The covariates set how fast the effective age grows (Mukin et al., eq. 3)."""

    def _effective_age(self, start: Floats, stop: Floats) -> _Growth:
        history, *span = self._histories(start, stop)
        spans = history.spans(*span)
        return lambda own: spans.exposure(own._coef).reshape(stop.shape) * np.exp(own._recentring)

    def _log_growth(self, start: Floats, stop: Floats) -> _Growth:
        # Where each span begins as the last one ends, the effective ages simply add up.
        chained = start.shape[1] > 1 and np.array_equal(start[:, 1:], stop[:, :-1])
        chained = chained and bool((stop >= start).all())
        first = start[:, :1] if chained else start
        ages = self._effective_age(first * 0, first), self._effective_age(start, stop)

        def evaluate(own: _TimeVaryingWeibull) -> Floats:
            before, added = (age(own) for age in ages)
            if chained:
                before = np.hstack([before, added[:, :-1]]).cumsum(axis=1)
            share = log1mexp(own._shape * np.log1p(added / before))
            return own._shape * np.log(before + added) + share

        return evaluate

    def _direct_ages(self, start: Floats, levels: Floats) -> Floats:
        before = np.zeros(len(start))
        if start.any():
            before = self._effective_age(before[:, None], start[:, None])(self)[:, 0]
        added = WeibullLifetimes.compute_age_at(self, before, levels[:, None])[:, 0] - before
        return self._history.age_after(self._coef, start, added * np.exp(-self._recentring))

    def compute_log_hazard(self, ages: Floats) -> Floats:
        endless = np.isinf(ages)
        effective = self._effective_age(np.zeros((len(self), 1)), np.where(endless, 0.0, ages))
        baseline = super().compute_log_hazard(np.where(endless, ages, effective(self)))
        return baseline + self._log_acceleration(ages)


# By whether the model is proportional hazards.
TIME_VARYING = {True: ProportionalHazardLifetimes, False: EffectiveAgeLifetimes}
