"""Lifetimes from lifelines' models whose cumulative hazard rises in steps."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from gridsurv._numerics import blocks
from gridsurv._typing import Band, Floats, Ints
from gridsurv.base import Lifetimes, NormalUncertainty, TrainingData
from gridsurv.exceptions import InputError
from gridsurv.target import RiskSet

# Survival underflows beyond this, and differences of hazard must stay finite.
_LARGEST_HAZARD = 700.0


@dataclass(frozen=True)
class Baseline:
    """The baseline cumulative hazard of one stratum.

    Attributes
    ----------
    ages, steps, failures : ndarray of shape (n_steps,)
        The failure ages, the step of the cumulative hazard at each, and the number of failures.
    means : ndarray of shape (n_steps, n_coefs)
        The mean covariates of each risk set, weighted by relative risk. Raising the coefficients
        by ``delta`` multiplies a step by about ``exp(-means @ delta)``.
    end : float
        The greatest age under observation.
    """

    ages: Floats
    steps: Floats
    failures: Floats
    means: Floats
    end: float

    @classmethod
    def breslow(cls, data: TrainingData, coefficients: Floats) -> Self:
        """Breslow's estimate: at each age, the failures over the risk set's total relative risk.

        lifelines' own baseline hazard counts assets as at risk before their entry.
        """
        records, risk = data.records, data.weights * np.exp(data.static @ coefficients)
        ages, index = np.unique(records.time[records.event], return_inverse=True)
        failures = np.bincount(index, data.weights[records.event], len(ages)).astype(float)

        def at_risk(values: Floats) -> Floats:
            return RiskSet.of(records.entry, records.time, risk * values).at(ages)

        total, least = at_risk(np.ones(len(risk))), data.static.min(axis=0)
        sums = [at_risk(column) for column in (data.static - least).T]
        means = least + np.reshape(sums, (len(least), len(ages))).T / total[:, None]
        return cls(ages, failures / total, failures, means, float(records.time.max()))

    def with_steps_of(self, fitter: Any) -> Self:
        """This baseline with a nonparametric fitter's own steps at the failure ages.

        Its other steps are left out: ``NelsonAalenFitter`` invents one where nothing is at risk.
        """
        survival = getattr(fitter, "survival_function_", None)
        with np.errstate(divide="ignore", invalid="ignore"):
            curve = fitter.cumulative_hazard_ if survival is None else -np.log(survival)
            steps = curve.iloc[:, 0].diff().fillna(0.0).loc[self.ages].to_numpy()
        return replace(self, steps=np.minimum(steps, _LARGEST_HAZARD))

    def summed(self, values: Floats, start: Floats, stop: Floats) -> Floats:
        """The sum of `values`, which has a row for each step, over the steps in (start, stop]."""
        total = np.cumsum(np.concatenate([np.zeros((1, *values.shape[1:])), values]), axis=0)
        first, last = (np.searchsorted(self.ages, ages, side="right") for ages in (start, stop))
        return total[np.maximum(first, last)] - total[first]

    def draw(self, delta: Floats, rng: np.random.Generator) -> Self:
        """A draw with gamma-distributed failures, under coefficients that are moved by `delta`."""
        noise = rng.gamma(self.failures) / self.failures
        return replace(self, steps=self.steps * noise * np.exp(-self.means @ delta))


@dataclass(frozen=True, eq=False, repr=False)
class _SteppedLifetimes(Lifetimes):
    """Curves that are unknown (NaN) beyond `last_known_age`, or level there if `_extended`."""

    _extended: bool = field(default=False, kw_only=True)
    is_step_function = True
    has_density = False

    @abstractmethod
    def _between(self, start: Floats, stop: Floats) -> Floats:
        """The cumulative hazard over ``(start, stop]``, for arrays of one shape."""

    @abstractmethod
    def _ends(self) -> Floats:
        """The greatest age under observation, for each asset's curve."""

    @property
    def last_known_age(self) -> Floats:
        return np.full(len(self), np.inf) if self._extended else self._ends()

    def extended(self) -> Self:
        return replace(self, _extended=True)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        hazard = self._between(*np.broadcast_arrays(start, stop))
        unknown = (stop > np.maximum(start, self.last_known_age[:, None])) & (hazard < 40)
        return np.where(unknown, np.nan, hazard)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self.compute_hazard_between(np.zeros((len(self), 1)), ages)

    def compute_log_hazard(self, ages: Floats) -> Floats:
        raise InputError(
            "This model has no density, so no hazard rate and no log-likelihood. Use the Brier "
            "score, as in scoring=gridsurv.evaluation.scorer('integrated_brier_score'), or a "
            "smooth baseline, as in CoxPHFitter(baseline_estimation_method='spline').",
            code="no_density",
        )

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        """Bisection, which ends on the age of a step to within rounding."""
        start, end = start[:, None], self._ends()[:, None]
        low, high, _ = np.broadcast_arrays(start, np.maximum(start, end), levels)
        first, levels = low, levels * (1 - 1e-10)
        reached = self._between(first, high) >= levels
        for _ in range(60):
            above = self._between(first, middle := (low + high) / 2) >= levels
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.where(levels > 0, np.where(reached, high, np.nan), start)

    def compute_remaining_life(self, age: Floats) -> Floats:
        """The mean is known only if next to nothing survives to the last age observed."""
        left = np.exp(-self._between(age[:, None], self._ends()[:, None]))[:, 0]
        means = np.full(len(self), np.nan)
        for rows in blocks(np.flatnonzero(left < 1e-3), 256):
            part, start = self.take(rows), age[rows, None]
            assert isinstance(part, _SteppedLifetimes)
            edges = np.clip(self._step_ages(), start, part._ends()[:, None])
            edges = np.hstack([start, edges, part._ends()[:, None]])
            survival = np.exp(-part._between(*np.broadcast_arrays(start, edges[:, :-1])))
            means[rows] = (survival * np.diff(edges)).sum(axis=1)
        return means

    @abstractmethod
    def _step_ages(self) -> Floats:
        """All the ages at which some curve has a step, in increasing order."""


@dataclass(frozen=True, eq=False, repr=False)
class CoxLifetimes(_SteppedLifetimes):
    """The baselines of the assets' `_strata`, times ``exp(_design @ _coefficients)``.

    The uncertainty has two independent parts (Tsiatis, 1981): the Poisson noise of the failures at
    each step, and the coefficients' covariance, which also moves the baseline. A nonparametric
    curve is the case with no coefficients.
    """

    _baselines: tuple[Baseline, ...]
    _coefficients: Floats
    _design: Floats
    _strata: Ints
    uncertainty: NormalUncertainty | None = None

    def __len__(self) -> int:
        return len(self._strata)

    def take(self, rows: Ints) -> Self:
        return replace(self, _design=self._design[rows], _strata=self._strata[rows])

    def _ends(self) -> Floats:
        return np.array([baseline.end for baseline in self._baselines])[self._strata]

    def _step_ages(self) -> Floats:
        return np.unique(np.concatenate([baseline.ages for baseline in self._baselines]))

    def _by_stratum(self) -> Iterator[tuple[Baseline, Ints]]:
        for stratum in np.unique(self._strata):
            yield self._baselines[stratum], np.flatnonzero(self._strata == stratum)

    def _between(self, start: Floats, stop: Floats) -> Floats:
        hazard = np.empty(stop.shape)
        for baseline, rows in self._by_stratum():
            hazard[rows] = baseline.summed(baseline.steps, start[rows], stop[rows])
        return hazard * np.exp(self._design @ self._coefficients)[:, None]

    def compute_draws(self, n: int, rng: np.random.Generator) -> Iterator[Lifetimes]:
        if self.uncertainty is None:
            yield from super().compute_draws(n, rng)
            return
        for drawn in self.uncertainty.sample(n, rng):
            baselines = tuple(b.draw(drawn - self._coefficients, rng) for b in self._baselines)
            yield replace(self, _baselines=baselines, _coefficients=drawn, uncertainty=None)

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        """Bounds on the log scale. Over a span with no failure, both are zero."""
        if self.uncertainty is None:
            return super().compute_hazard_band(start, ages, level)
        (start, ages), variance = np.broadcast_arrays(start, ages), np.empty(ages.shape)
        for baseline, rows in self._by_stratum():
            steps, span = baseline.steps, (start[rows], ages[rows])
            total = np.maximum(baseline.summed(steps, *span), 1e-150)
            means = baseline.summed(steps[:, None] * baseline.means, *span) / total[..., None]
            gradient = (self._design[rows, None] - means) @ self.uncertainty.factor
            noise = baseline.summed(steps**2 / baseline.failures, *span) / total**2
            variance[rows] = noise + (gradient**2).sum(axis=-1)
        ratio = np.exp(np.minimum(ndtri((1 + level) / 2) * np.sqrt(variance), _LARGEST_HAZARD))
        hazard = self.compute_hazard_between(start, ages)
        return hazard / ratio, hazard * ratio


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveLifetimes(_SteppedLifetimes):
    """Aalen's model, whose cumulative hazard at `_ages` is ``_design @ _cumulative.T``.

    Nothing keeps that from falling, so it is replaced by its running maximum.
    """

    _ages: Floats
    _cumulative: Floats
    _design: Floats
    _end: float

    def __len__(self) -> int:
        return len(self._design)

    def take(self, rows: Ints) -> Self:
        return replace(self, _design=self._design[rows])

    def _ends(self) -> Floats:
        return np.full(len(self), self._end)

    def _step_ages(self) -> Floats:
        return self._ages

    def _between(self, start: Floats, stop: Floats) -> Floats:
        hazard = np.empty(stop.shape)
        for rows in blocks(np.arange(len(self)), 1024):
            curves = np.pad(self._design[rows] @ self._cumulative.T, ((0, 0), (1, 0)))
            curves = np.maximum.accumulate(curves, axis=1)
            steps = (np.searchsorted(self._ages, a[rows], side="right") for a in (start, stop))
            before, after = (np.take_along_axis(curves, index, axis=1) for index in steps)
            hazard[rows] = np.maximum(after - before, 0.0)
        return hazard
