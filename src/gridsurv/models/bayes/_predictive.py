"""The posterior predictive of the inverse power law Weibull model: a mixture of Weibulls.

Under constant stress every answer is a smooth function of age and stress. It is summed over the
posterior's nodes at a few points, and interpolated to the rest of a large batch.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import gammaincc, gammaln

from gridsurv._messages import warn
from gridsurv._numerics import densest_age, in_blocks, interpolate, slices, wait_for_hazard
from gridsurv._typing import Floats, Ints
from gridsurv.base import Lifetimes
from gridsurv.exceptions import IdentifiabilityWarning
from gridsurv.models.bayes._posterior import Posterior
from gridsurv.models.bayes._stress import PerPair, Stress

_TOLERANCE = 1e-5
# Over a span this short against the age, the hazard at its middle beats a difference.
_SHORT = 2e-3
_LOG_LARGEST = 700.0
_MODE_LEVELS = -np.log1p(-np.linspace(0.01, 0.99, 25))
_SPANS_AT_ONCE = 256
_EXTREMES = (np.argmin, np.argmax)
_HEAVY_TAIL = (
    "The mean life owes much to parameters far out in the posterior's tail, so it is larger than "
    "the number given, or infinite. Use the median, or narrow the priors."
)


@dataclass(frozen=True, eq=False, repr=False)
class Predictive(Lifetimes):
    """`_stress` is counted from the posterior's centre."""

    _posterior: Posterior
    _stress: Stress

    def __len__(self) -> int:
        return len(self._stress)

    has_parameter_uncertainty = True
    is_posterior_predictive = True

    def take(self, rows: Ints) -> Self:
        return replace(self, _stress=self._stress[rows])

    def compute_draws(self, n: int, rng: np.random.Generator) -> Iterator[Lifetimes]:
        draws = zip(*self._posterior.sample(n, rng), strict=True)
        return (self._stress.weibull(k, a, c, self._posterior.log_unit) for k, a, c in draws)

    def compute_mode(self, start: Floats) -> Floats:
        # Any chance of a shape below 1 puts a spike of no weight at age zero, which is left out.
        grid = self.compute_age_at(start, np.tile(_MODE_LEVELS, (len(self), 1)))
        grid = np.minimum(grid, np.exp(_LOG_LARGEST))
        peak = densest_age(lambda ages: self._log_density(ages, start[:, None]), grid)
        return np.where(peak > grid[:, 0], peak, start)

    def _with_newborn(self, log_hazard: Floats, ages: Floats) -> Floats:
        """At age zero the smallest possible shape decides."""
        prior = self._posterior.priors.shape
        if prior.low != 1 or not prior.known:
            log_hazard[ages == 0] = np.inf if prior.low < 1 else -np.inf
        return log_hazard

    def _band(self, logs: Floats, level: float) -> Floats:
        return self._posterior.nodes.quantiles(logs, [(1 - level) / 2, (1 + level) / 2])


class PredictiveLifetimes(Predictive):
    """Under constant stress. The functions of points take (log age, log stress) as rows."""

    def given(self, age: Any) -> Lifetimes:
        batch, ages = self._per_asset(age, "age")
        assert isinstance(batch, PredictiveLifetimes)
        log_weights = np.log(self._posterior.nodes.weights)
        if batch._rests_on_edge(
            lambda points: _survivors(log_weights, self._node_logs(points)),
            np.log(np.maximum(ages, 1e-300)),
        ):
            warn(
                "The model finds it all but impossible that some of these assets still work, so "
                "their further lives are unreliable. Check the ages and stresses, or add the "
                "assets with partial_fit.",
                IdentifiabilityWarning,
            )
        return super().given(age)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        inside = (ages > 0) & np.isfinite(ages)
        hazard = np.where(ages > 0, np.inf, 0.0)
        hazard[inside] = np.exp(self._smooth(self._log_total, np.log(ages[inside]), inside))
        return hazard

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        hazard = super().compute_hazard_between(start, stop)
        if (short := (stop > start) & (stop < start * (1 + _SHORT))).any():
            log_rate = self._smooth(self._log_rate, np.log((start + stop)[short] / 2), short)
            hazard[short] = np.exp(log_rate) * (stop - start)[short]
        return hazard

    def compute_log_hazard(self, ages: Floats) -> Floats:
        log_age = np.log(np.clip(ages, 1e-300, 1e300))
        result = self._smooth(self._log_rate, log_age.ravel(), np.ones(ages.shape, bool))
        return self._with_newborn(result.reshape(ages.shape), ages)

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        total = self.compute_cumulative_hazard(start[:, None]) + levels
        inside = (levels > 0) & np.isfinite(total)
        ages = np.where(levels > 0, np.inf, 0.0)
        with np.errstate(over="ignore"):
            ages[inside] = np.exp(self._smooth(self._log_age, np.log(total[inside]), inside))
        return np.maximum(ages, start[:, None])

    def compute_remaining_life(self, age: Floats) -> Floats:
        if not self._posterior.has_mean_life:
            return np.full(len(self), np.inf)
        means, log_age = np.empty(len(self)), np.log(np.maximum(age, 1e-300))
        for chosen in (age > 0, age == 0):
            logs = self._smooth(self._log_wait, log_age[chosen], chosen[:, None], 3e-4)
            means[chosen] = _exp(logs)
        if self._posterior.hidden_tail or self._rests_on_edge(self._log_waits, log_age):
            warn(_HEAVY_TAIL, IdentifiabilityWarning)
        return means

    def _rests_on_edge(self, log_parts: Callable[[Floats], Floats], log_age: Floats) -> bool:
        """Whether the outermost nodes carry a sum, for the assets most likely to have it so."""
        if not len(self):
            return False
        nodes, stress = self._posterior.nodes, self._stress.offset
        shape, alpha, _ = (values @ nodes.weights for values in nodes.parameters)
        rows = [pick(x) for x in (stress, shape * log_age + alpha * stress) for pick in _EXTREMES]
        logs = log_parts(np.column_stack([log_age, stress])[rows])
        return bool(np.exp(logs - _log_sum(logs))[:, nodes.outer].sum(axis=1).max() > 0.02)

    def compute_mode(self, start: Floats) -> Floats:
        def log_mode(points: Floats) -> Floats:
            batch = replace(self, _stress=Stress(points[:, 0]))
            return np.log(Predictive.compute_mode(batch, np.zeros(len(points))) + 1e-300)[:, None]

        levels, which = np.unique(self._stress.offset, return_inverse=True)
        peaks = np.exp(interpolate(log_mode, levels[:, None], 1e-3, order=6)[which, 0])
        return np.maximum(np.where(peaks > 1e-299, peaks, 0.0), start)

    def compute_hazard_band(
        self, start: Floats, ages: Floats, level: float
    ) -> tuple[Floats, Floats]:
        shape = self._posterior.nodes.parameters.shape

        def bounds(points: Floats) -> Floats:
            logs = self._node_logs(points)
            if points.shape[1] == 3:
                logs += np.log(-np.expm1(-shape * np.exp(points[:, 2:])))
            return self._band(logs, level)

        start, stress = np.broadcast_arrays(start, self._stress.offset[:, None], ages)[:2]
        band = np.repeat(np.where(ages > start, np.inf, 0.0)[..., None], 2, axis=-1)
        inside = (ages > start) & np.isfinite(ages)
        for chosen, used in ((inside & (start == 0), False), (inside & (start > 0), True)):
            columns = [np.log(ages[chosen]), stress[chosen]]
            if used:
                columns.append(np.log(np.log1p((ages - start)[chosen] / start[chosen])))
            # Quantiles of the nodes are themselves only this smooth.
            logs = interpolate(self._blocked(bounds), np.column_stack(columns), 3e-3, order=7)
            band[chosen] = _exp(logs)
        return band[..., 0], band[..., 1]

    def _smooth(
        self,
        function: Callable[[Floats], Floats],
        first: Floats,
        chosen: np.ndarray,
        tolerance: float = _TOLERANCE,
    ) -> Floats:
        """`function` of `first` and the stress, for the elements `chosen` of an (n, k) array."""
        if not len(first):
            return first
        points = np.column_stack([first, self._stress.offset[np.nonzero(chosen)[0]]])
        return interpolate(self._blocked(function), points, tolerance)[:, 0]

    def _blocked(self, function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        return lambda points: in_blocks(function, points, 4 * len(self._posterior.nodes.weights))

    def _node_logs(self, points: Floats) -> Floats:
        """The log cumulative hazard at each point and node."""
        shape, alpha, level = self._posterior.nodes.parameters
        return points[:, :2] @ np.array([shape, alpha]) + (level - shape * self._posterior.log_unit)

    def _log_total(self, points: Floats) -> Floats:
        weights = self._posterior.nodes.weights
        return _log_mixed_hazard(np.log(weights), self._node_logs(points))

    def _log_rate(self, points: Floats) -> Floats:
        nodes, logs = self._posterior.nodes, self._node_logs(points)
        rates = _survivors(np.log(nodes.weights), logs) + logs + np.log(nodes.parameters.shape)
        return _log_sum(rates) - points[:, :1]

    def _log_age(self, points: Floats) -> Floats:
        """Invert `_log_total` by Newton's method, within a bracket."""
        nodes, target = self._posterior.nodes, points[:, 0]
        own = target[:, None] - self._node_logs(points * [0, 1])
        own = np.clip(own / nodes.parameters.shape, -2 * _LOG_LARGEST, 2 * _LOG_LARGEST)
        low, high, guess = own.min(axis=1), own.max(axis=1), own @ nodes.weights
        rows = np.arange(len(points))
        for _ in range(80):
            trial = np.column_stack([guess[rows], points[rows, 1]])
            total = self._log_total(trial)[:, 0]
            excess = total - target[rows]
            low[rows], high[rows] = np.where(
                excess > 0, [low[rows], guess[rows]], [guess[rows], high[rows]]
            )
            step = guess[rows] - excess * _exp(total - self._log_rate(trial)[:, 0] - guess[rows])
            safe = (step >= low[rows]) & (step <= high[rows])
            guess[rows] = np.where(safe, step, (low[rows] + high[rows]) / 2)
            rows = rows[~(safe & (np.abs(excess) < 1e-6)) & (high[rows] - low[rows] > 1e-12)]
            if not len(rows):
                break
        return guess[:, None]

    def _log_wait(self, points: Floats) -> Floats:
        return _log_sum(self._log_waits(points))

    def _log_waits(self, points: Floats) -> Floats:
        """Each node's part of the mean remaining life."""
        nodes, logs = self._posterior.nodes, self._node_logs(points)
        inverse, hazard = 1 / nodes.parameters.shape, _exp(logs)
        young, old = np.minimum(hazard, 500.0), np.maximum(hazard, 500.0)
        exact = gammaln(1 + inverse) - logs * inverse + young + np.log(gammaincc(inverse, young))
        limit = np.log(inverse) - logs + np.log1p((inverse - 1) / old)
        waits = points[:, :1] + np.where(hazard < 500, exact, limit)
        return _survivors(np.log(nodes.weights), logs) + waits


class ChangingPredictiveLifetimes(Predictive):
    """Under a stress that changes with age. Its integrals are interpolated across the nodes."""

    def compute_renewed(self, age: Floats) -> Self:
        assert self._stress.history is not None
        return replace(self, _stress=Stress(self._stress.offset, self._stress.history.renewed(age)))

    def compute_typical_life(self) -> Floats:
        return np.full(len(self), 4 * np.exp(self._posterior.log_unit))

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self.compute_hazard_between(np.zeros((len(self), 1)), ages)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        def log_hazard(stress: Stress, start: Floats, stop: Floats) -> Floats:
            alive = np.log(self._posterior.nodes.weights)
            if start.any():
                alive = _survivors(alive, self._node_logs(stress, 0 * start, start))
            return _log_mixed_hazard(alive, self._node_logs(stress, start, stop))

        return self._over_spans(log_hazard, start, stop, 1)[..., 0]

    def compute_hazard_band(
        self, start: Floats, ages: Floats, level: float
    ) -> tuple[Floats, Floats]:
        band = self._over_spans(lambda *s: self._band(self._node_logs(*s), level), start, ages, 2)
        return band[..., 0], band[..., 1]

    def compute_log_hazard(self, ages: Floats) -> Floats:
        nodes, log_unit = self._posterior.nodes, self._posterior.log_unit
        shape, _, level = nodes.parameters

        def log_rate(stress: Stress, start: Floats, stop: Floats) -> Floats:
            log_age = np.log(stop)[:, None]
            rates = level + np.log(shape) + shape * (log_age - log_unit) - log_age
            rates += self._at_nodes(stress.log_acceleration(stop))
            alive = _survivors(np.log(nodes.weights), self._node_logs(stress, start, stop))
            return _log_sum(alive + rates)

        rates = self._over_spans(
            log_rate, np.zeros((len(self), 1)), np.clip(ages, 1e-300, 1e300), 1
        )
        with np.errstate(divide="ignore"):
            return self._with_newborn(np.log(rates[..., 0]), ages)

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        # A search may step past the record on its way to an answer inside it.
        between = _Searching(self._posterior, self._stress)._between_rows
        ages = start[:, None] + wait_for_hazard(
            between, start, levels, self.compute_typical_life() / 8, 1e-6
        )
        self._require(start, np.where(np.isfinite(ages), ages, 0).max(axis=1, initial=0))
        return ages

    def compute_remaining_life(self, age: Floats) -> Floats:
        if not self._posterior.has_mean_life:
            return np.full(len(self), np.inf)
        if self._posterior.hidden_tail:
            warn(_HEAVY_TAIL, IdentifiabilityWarning)
        return super().compute_remaining_life(age)

    def _require(self, start: Floats, stop: Floats) -> None:
        # The weight of a node depends on the whole past, so the span begins at zero.
        assert self._stress.history is not None
        self._stress.history.require(0 * start, np.maximum(start, stop))

    def _over_spans(
        self,
        function: Callable[[Stress, Floats, Floats], Floats],
        start: Floats,
        stop: Floats,
        width: int,
    ) -> Floats:
        """The exponential of `function` (spans, width); zero for empty spans."""
        start = np.broadcast_to(start, stop.shape)
        inside = (stop > start) & np.isfinite(stop)
        self._require(np.zeros(len(self)), np.where(inside, stop, 0).max(axis=1, initial=0))
        result = np.repeat(np.where(stop > start, np.inf, 0.0)[..., None], width, axis=-1)
        rows, columns = np.nonzero(inside)
        for block in slices(len(rows), _SPANS_AT_ONCE):
            chosen = rows[block], columns[block]
            result[chosen] = _exp(function(self._stress[chosen[0]], start[chosen], stop[chosen]))
        return result

    def _node_logs(self, stress: Stress, start: Floats, stop: Floats) -> Floats:
        """The log hazard accumulated over each span, at each node."""
        nodes, some = self._posterior.nodes, np.flatnonzero(stop > start)
        logs = np.full((len(start), len(nodes.weights)), -np.inf)
        growth = stress[some].log_growth(start[some], stop[some], self._posterior.log_unit)
        logs[some] = nodes.parameters.level + self._at_nodes(growth)
        return logs

    def _at_nodes(self, function: PerPair) -> Floats:
        shape, alpha, _ = self._posterior.nodes.parameters
        points = np.column_stack([np.log(shape), alpha])
        return interpolate(lambda p: function(np.exp(p[:, 0]), p[:, 1]), points, 1e-3).T


class _Searching(ChangingPredictiveLifetimes):
    def _require(self, start: Floats, stop: Floats) -> None:
        pass


def _exp(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, _LOG_LARGEST))


def _log_sum(logs: Floats) -> Floats:
    """Along rows, as a column. It is several times as fast as SciPy's, which is more general."""
    top = logs.max(axis=1, keepdims=True)
    return top + np.log(np.exp(logs - top).sum(axis=1, keepdims=True))


def _survivors(log_weights: Floats, log_hazards: Floats) -> Floats:
    """The nodes' log weights among assets that have survived these hazards."""
    hazards = _exp(log_hazards)
    logs = log_weights - (hazards - hazards.min(axis=1, keepdims=True))
    return logs - _log_sum(logs)


def _log_mixed_hazard(log_weights: Floats, log_hazards: Floats) -> Floats:
    """The log of minus the log of the mean survival, accurate at both ends."""
    hazards, log_weights = _exp(log_hazards), np.broadcast_to(log_weights, log_hazards.shape)
    total = -_log_sum(log_weights - hazards)[:, 0]
    if (early := total < 1e-4).any():
        failed = -(np.exp(log_weights[early]) * np.expm1(-hazards[early])).sum(axis=1)
        total[early] = -np.log1p(-failed)
    result = np.log(np.maximum(total, 1e-300))[:, None]
    if (tiny := total < 1e-280).any():
        result[tiny] = _log_sum(log_weights[tiny] + log_hazards[tiny])
    return result
