"""The posterior predictive distribution of the inverse power law Weibull model.

It is a mixture of Weibull distributions, one for each node of the posterior's cubature rule. With
the weights ``w_j`` and the nodes' cumulative hazards ``H_j``::

    S(t) = sum_j w_j * exp(-H_j(t))
    h(t) = sum_j w_j(t) * h_j(t),  where  w_j(t) = w_j * exp(-H_j(t)) / S(t)

The ``w_j(t)`` are the weights given survival to the age ``t``. All sums are taken in logs, and the
nodes are always the last axis of an array.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
from scipy.special import gammaincc, gammaln

from gridsurv._messages import warn
from gridsurv._numerics import find_mode, in_blocks, interpolate, invert_cumulative_hazard, slices
from gridsurv._typing import Band, Bools, Floats, Ints
from gridsurv.base import Lifetimes
from gridsurv.exceptions import IdentifiabilityWarning
from gridsurv.models.bayes._posterior import Posterior
from gridsurv.models.bayes._stress import MAX_LOG, SHORT_SPAN, LogStress, PairFunction
from gridsurv.target import Records

# Maps points of shape (n_points, n_dims) to values of shape (n_points, n_outputs).
_PointFunction: TypeAlias = Callable[[Floats], Floats]

_MODE_GRID_HAZARDS = -np.log1p(-np.linspace(0.01, 0.99, 25))
_SPANS_PER_BLOCK = 256


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorPredictive(Lifetimes):
    """What the predictive distributions under constant and under time-varying stress share.

    `_stress` is centred on the posterior's `centre`.
    """

    _posterior: Posterior
    _stress: LogStress

    has_parameter_uncertainty = True
    is_posterior_predictive = True

    def __len__(self) -> int:
        return len(self._stress)

    def take(self, rows: Ints) -> Self:
        return replace(self, _stress=self._stress[rows])

    def compute_draws(self, n: int, rng: np.random.Generator) -> Iterator[Lifetimes]:
        draws = zip(*self._posterior.sample(n, rng), strict=True)
        return (self._stress.weibull(k, a, c, self._posterior.log_unit) for k, a, c in draws)

    def compute_mode(self, start: Floats) -> Floats:
        # Any probability of a shape below 1 makes the density infinite at age zero. That spike has
        # almost no mass, so the search starts at the 1% quantile.
        grid = self.compute_age_at(start, np.tile(_MODE_GRID_HAZARDS, (len(self), 1)))
        grid = np.minimum(grid, np.exp(MAX_LOG))
        peak = find_mode(lambda ages: self._log_density(ages, start[:, None]), grid)
        return np.where(peak > grid[:, 0], peak, start)

    def _with_limit_at_zero(self, log_hazard: Floats, ages: Floats) -> Floats:
        """Set the log hazard at age zero to its limit, which the smallest possible shape gives."""
        prior = self._posterior.priors.shape
        if prior.low != 1 or not prior.fixed:
            log_hazard[ages == 0] = np.inf if prior.low < 1 else -np.inf
        return log_hazard

    def _credible_interval(self, node_values: Floats, level: float) -> Floats:
        """The equal-tailed interval (n, 2) of each row of `node_values` (n, n_nodes)."""
        return self._posterior.nodes.quantiles(node_values, [(1 - level) / 2, (1 + level) / 2])

    def _log_weights_given_survival(self, log_hazards: Floats) -> Floats:
        """The log of ``w_j(t)``, from the log of ``H_j(t)``. Both have the shape (n, n_nodes)."""
        hazards, log_weights = _exp(log_hazards), np.log(self._posterior.nodes.weights)
        log_weights = log_weights - (hazards - hazards.min(axis=1, keepdims=True))
        return log_weights - _logsumexp(log_weights)


class ConstantStressPredictive(PosteriorPredictive):
    """The posterior predictive under constant stress.

    Every result is a smooth function of a *point* (log age, log stress), and costs a sum over
    thousands of nodes. For a large batch it is therefore computed at a few points, and interpolated
    to the others. An array `points` has the shape (n_points, 2).
    """

    def given(self, age: Any) -> Lifetimes:
        survivors = super().given(age)
        if self._depends_on_outermost_nodes(self._log_survivor_weights, survivors.survived_age):
            message = (
                "Under the posterior it is all but impossible that some of these assets have "
                "survived to their ages, so their remaining lives are unreliable. Check the ages "
                "and stresses, or add the assets with partial_fit."
            )
            warn(message, IdentifiabilityWarning, "improbable_survival")
        return survivors

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        inside = (ages > 0) & np.isfinite(ages)
        hazard = np.where(ages > 0, np.inf, 0.0)
        hazard[inside] = np.exp(self._evaluate(self._log_cumulative, np.log(ages[inside]), inside))
        return hazard

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        hazard = super().compute_hazard_between(start, stop)
        # Over a short span, the midpoint rule is more accurate than a difference of interpolants.
        if (short := (stop > start) & (stop < start * (1 + SHORT_SPAN))).any():
            log_rate = self._evaluate(self._log_rate, np.log((start + stop)[short] / 2), short)
            hazard[short] = np.exp(log_rate) * (stop - start)[short]
        return hazard

    def compute_log_hazard(self, ages: Floats) -> Floats:
        log_age = np.log(np.clip(ages, 1e-300, 1e300))
        result = self._evaluate(self._log_rate, log_age.ravel(), np.ones(ages.shape, bool))
        return self._with_limit_at_zero(result.reshape(ages.shape), ages)

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        total = self.compute_cumulative_hazard(start[:, None]) + levels
        inside = (levels > 0) & np.isfinite(total)
        ages = np.where(levels > 0, np.inf, 0.0)
        with np.errstate(over="ignore"):
            ages[inside] = np.exp(self._evaluate(self._log_age_at, np.log(total[inside]), inside))
        return np.maximum(ages, start[:, None])

    def compute_remaining_life(self, age: Floats) -> Floats:
        if not self._posterior.has_mean_life:
            return np.full(len(self), np.inf)
        means, log_age = np.empty(len(self)), np.log(np.maximum(age, 1e-300))
        # New assets are far from the others in log age, so they are interpolated separately.
        for group in (age > 0, age == 0):
            means[group] = _exp(self._evaluate(self._log_mean, log_age[group], group, 3e-4))
        truncated = self._posterior.mean_is_truncated
        if truncated or self._depends_on_outermost_nodes(self._log_mean_terms, age):
            _warn_of_truncated_mean()
        return means

    def compute_mode(self, start: Floats) -> Floats:
        def log_mode(stress: Floats) -> Floats:
            batch = replace(self, _stress=LogStress(stress[:, 0]))
            modes = PosteriorPredictive.compute_mode(batch, np.zeros(len(stress)))
            return np.log(modes + 1e-300)[:, None]

        distinct, inverse = np.unique(self._stress.offset, return_inverse=True)
        peaks = np.exp(interpolate(log_mode, distinct[:, None], 1e-3, order=6)[inverse, 0])
        return np.maximum(np.where(peaks > 1e-299, peaks, 0.0), start)

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        """The credible band of the cumulative hazard over ``(start, age]``.

        At a node that hazard is ``H(age) * (1 - (start / age) ** shape)``. So where `start` is
        positive, a point has the third coordinate ``log(log(age / start))``.
        """
        shape = self._posterior.nodes.parameters.shape

        def log_bounds(points: Floats) -> Floats:
            log_hazards = self._node_log_hazards(points)
            if points.shape[1] == 3:
                log_hazards += np.log(-np.expm1(-shape * np.exp(points[:, 2:])))
            return self._credible_interval(log_hazards, level)

        start, stress = np.broadcast_arrays(start, self._stress.offset[:, None], ages)[:2]
        band = np.repeat(np.where(ages > start, np.inf, 0.0)[..., None], 2, axis=-1)
        inside = (ages > start) & np.isfinite(ages)
        for group, conditional in ((inside & (start == 0), False), (inside & (start > 0), True)):
            columns = [np.log(ages[group]), stress[group]]
            if conditional:
                columns.append(np.log(np.log1p((ages - start)[group] / start[group])))
            # Quantiles over a finite set of nodes are too rough for a tighter tolerance.
            points = np.column_stack(columns)
            band[group] = _exp(interpolate(self._in_blocks(log_bounds), points, 3e-3, order=7))
        return band[..., 0], band[..., 1]

    def _depends_on_outermost_nodes(self, log_terms: _PointFunction, age: Floats) -> bool:
        """Whether the outermost nodes contribute over 2% of a sum, which is then unreliable.

        `log_terms` gives the log of each node's term. Only four assets are checked: those with the
        lowest and the highest stress, and those with the lowest and the highest cumulative hazard.
        """
        if not len(age):
            return False
        nodes, log_age = self._posterior.nodes, np.log(np.maximum(age, 1e-300))
        points = np.column_stack(np.broadcast_arrays(log_age, self._stress.offset))
        shape, alpha, _ = (values @ nodes.weights for values in nodes.parameters)
        keys = points @ [[0, shape], [1, alpha]]
        terms = log_terms(points[np.r_[keys.argmin(axis=0), keys.argmax(axis=0)]])
        return bool(np.exp(terms - _logsumexp(terms))[:, nodes.outermost].sum(axis=1).max() > 0.02)

    def _evaluate(
        self, function: _PointFunction, x: Floats, selected: Bools, tolerance: float = 1e-5
    ) -> Floats:
        """Interpolate `function` to the points (x, log stress).

        `selected` is a mask whose first axis is the assets. `x` and the result have one value for
        each of its true elements.
        """
        if not len(x):
            return x
        points = np.column_stack([x, self._stress.offset[np.nonzero(selected)[0]]])
        return interpolate(self._in_blocks(function), points, tolerance)[:, 0]

    def _in_blocks(self, function: _PointFunction) -> _PointFunction:
        return lambda points: in_blocks(function, points, 4 * len(self._posterior.nodes.weights))

    def _node_log_hazards(self, points: Floats) -> Floats:
        """The log of ``H_j``, of shape (n_points, n_nodes)."""
        shape, alpha, intercept = self._posterior.nodes.parameters
        return points[:, :2] @ [shape, alpha] + (intercept - shape * self._posterior.log_unit)

    def _log_survivor_weights(self, points: Floats) -> Floats:
        """The log of ``w_j(t)``, of shape (n_points, n_nodes)."""
        return self._log_weights_given_survival(self._node_log_hazards(points))

    def _log_cumulative(self, points: Floats) -> Floats:
        """The log of the predictive cumulative hazard, as a column."""
        log_weights = np.log(self._posterior.nodes.weights)
        return _log_mixture_hazard(log_weights, self._node_log_hazards(points))

    def _log_rate(self, points: Floats) -> Floats:
        """The log of the predictive hazard, as a column. At a node it is ``shape * H_j / age``."""
        shape, log_hazards = self._posterior.nodes.parameters.shape, self._node_log_hazards(points)
        terms = self._log_weights_given_survival(log_hazards) + log_hazards + np.log(shape)
        return _logsumexp(terms) - points[:, :1]

    def _log_age_at(self, points: Floats) -> Floats:
        """Invert `_log_cumulative`. Here a point is (log cumulative hazard, log stress).

        Each node reaches that cumulative hazard at an age that has a closed form, and the mixture
        reaches it between the first and the last of them. Newton's method starts from the mean of
        those log ages, and falls back on bisection if a step leaves the bracket.
        """
        nodes, target = self._posterior.nodes, points[:, 0]
        node_roots = target[:, None] - self._node_log_hazards(points * [0, 1])
        node_roots = np.clip(node_roots / nodes.parameters.shape, -2 * MAX_LOG, 2 * MAX_LOG)
        low, high = node_roots.min(axis=1), node_roots.max(axis=1)
        root, rows = node_roots @ nodes.weights, np.arange(len(points))
        for _ in range(80):
            current = np.column_stack([root[rows], points[rows, 1]])
            value = self._log_cumulative(current)[:, 0]
            excess = value - target[rows]
            low[rows] = np.where(excess > 0, low[rows], root[rows])
            high[rows] = np.where(excess > 0, root[rows], high[rows])
            # The derivative of log(H) in log(age) is age * h / H.
            trial = root[rows] - excess * _exp(value - self._log_rate(current)[:, 0] - root[rows])
            inside = (trial >= low[rows]) & (trial <= high[rows])
            root[rows] = np.where(inside, trial, (low[rows] + high[rows]) / 2)
            converged = inside & (np.abs(excess) < 1e-6)
            if not len(rows := rows[~converged & (high[rows] - low[rows] > 1e-12)]):
                break
        return root[:, None]

    def _log_mean(self, points: Floats) -> Floats:
        """The log of the predictive mean residual life, as a column."""
        return _logsumexp(self._log_mean_terms(points))

    def _log_mean_terms(self, points: Floats) -> Floats:
        """The log of ``w_j(t)`` times the node's mean residual life, of shape (n_points, n_nodes).

        With ``a = 1 / shape`` and ``Q`` the regularised upper incomplete gamma function, a Weibull
        has the mean residual life ``t * gamma(1 + a) * H**-a * exp(H) * Q(a, H)``. Where ``Q`` is
        close to underflow, its asymptotic expansion gives ``t * a / H * (1 + (a - 1) / H)``.
        """
        log_hazards = self._node_log_hazards(points)
        a, hazard = 1 / self._posterior.nodes.parameters.shape, _exp(log_hazards)
        small, large = np.minimum(hazard, 500.0), np.maximum(hazard, 500.0)
        exact = gammaln(1 + a) - log_hazards * a + small + np.log(gammaincc(a, small))
        asymptotic = np.log(a) - log_hazards + np.log1p((a - 1) / large)
        log_means = points[:, :1] + np.where(hazard < 500, exact, asymptotic)
        return self._log_weights_given_survival(log_hazards) + log_means


class TimeVaryingStressPredictive(PosteriorPredictive):
    """The posterior predictive under a stress that changes with age.

    The results are not smooth in age, so every span of ages is computed separately. But the
    integral of the stress over a span is smooth in the shape and alpha. It is computed for a few
    pairs of these, and interpolated to the thousands of nodes.
    """

    def compute_renewed(self, age: Floats) -> Self:
        assert self._stress.history is not None
        history = self._stress.history.renewed(age)
        return replace(self, _stress=LogStress(self._stress.offset, history))

    def compute_typical_life(self) -> Floats:
        return np.full(len(self), 4 * np.exp(self._posterior.log_unit))

    def compute_log_likelihood(self, records: Records) -> Floats:
        own = replace(self, _stress=self._stress.for_likelihood())
        return Lifetimes.compute_log_likelihood(own, records)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self.compute_hazard_between(np.zeros((len(self), 1)), ages)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        def log_hazard(stress: LogStress, start: Floats, stop: Floats) -> Floats:
            log_weights = np.log(self._posterior.nodes.weights)
            if start.any():
                before = self._node_log_hazards(stress, 0 * start, start)
                log_weights = self._log_weights_given_survival(before)
            return _log_mixture_hazard(log_weights, self._node_log_hazards(stress, start, stop))

        return self._over_spans(log_hazard, start, stop, 1)[..., 0]

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        def log_bounds(stress: LogStress, start: Floats, stop: Floats) -> Floats:
            return self._credible_interval(self._node_log_hazards(stress, start, stop), level)

        band = self._over_spans(log_bounds, start, ages, 2)
        return band[..., 0], band[..., 1]

    def compute_log_hazard(self, ages: Floats) -> Floats:
        shape, _, intercept = self._posterior.nodes.parameters

        def log_rate(stress: LogStress, start: Floats, stop: Floats) -> Floats:
            log_age, log_unit = np.log(stop)[:, None], self._posterior.log_unit
            log_rates = intercept + np.log(shape) + shape * (log_age - log_unit) - log_age
            log_rates += self._at_nodes(stress.log_acceleration(stop))
            log_hazards = self._node_log_hazards(stress, start, stop)
            return _logsumexp(self._log_weights_given_survival(log_hazards) + log_rates)

        rates = self._over_spans(log_rate, np.zeros(1), np.clip(ages, 1e-300, 1e300), 1)
        with np.errstate(divide="ignore"):
            return self._with_limit_at_zero(np.log(rates[..., 0]), ages)

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        # The search may step beyond the recorded history on its way to an answer within it.
        unchecked = _UncheckedPredictive(self._posterior, self._stress)

        def between(rows: Ints, start: Floats, stop: Floats) -> Floats:
            return unchecked.take(rows).compute_hazard_between(start, stop)

        guess = self.compute_typical_life() / 8
        ages = start[:, None] + invert_cumulative_hazard(between, start, levels, guess, 1e-6)
        self._require_history(np.column_stack([start, ages]))
        return ages

    def compute_remaining_life(self, age: Floats) -> Floats:
        if not self._posterior.has_mean_life:
            return np.full(len(self), np.inf)
        if self._posterior.mean_is_truncated:
            _warn_of_truncated_mean()
        return super().compute_remaining_life(age)

    def _require_history(self, ages: Floats) -> None:
        """Raise unless the history covers the finite `ages` (n_assets, k), or may be extended."""
        assert self._stress.history is not None
        # The weight of a node depends on the asset's whole past, so the span begins at age zero.
        stop = np.where(np.isfinite(ages), ages, 0).max(axis=1, initial=0)
        self._stress.history.require(np.zeros(len(self)), stop)

    def _over_spans(
        self, function: Callable[..., Floats], start: Floats, stop: Floats, n_outputs: int
    ) -> Floats:
        """Evaluate ``exp(function(stress, start, stop))`` for every span, a block at a time.

        `stop` has the shape (n_assets, k), and `start` broadcasts against it. `function` takes one
        row per span, and returns (n_spans, n_outputs). The result has the shape
        (n_assets, k, n_outputs). It is zero for an empty span, and infinite for an endless one.
        """
        start = np.broadcast_to(start, stop.shape)
        self._require_history(np.where(stop > start, stop, 0))
        result = np.repeat(np.where(stop > start, np.inf, 0.0)[..., None], n_outputs, axis=-1)
        rows, columns = np.nonzero((stop > start) & np.isfinite(stop))
        for block in slices(len(rows), _SPANS_PER_BLOCK):
            spans = rows[block], columns[block]
            result[spans] = _exp(function(self._stress[rows[block]], start[spans], stop[spans]))
        return result

    def _node_log_hazards(self, stress: LogStress, start: Floats, stop: Floats) -> Floats:
        """The log cumulative hazard over each span at each node, of shape (n_spans, n_nodes)."""
        nodes, rows = self._posterior.nodes, np.flatnonzero(stop > start)
        result = np.full((len(start), len(nodes.weights)), -np.inf)
        log_exposure = stress[rows].log_exposure(start[rows], stop[rows], self._posterior.log_unit)
        result[rows] = nodes.parameters.intercept + self._at_nodes(log_exposure)
        return result

    def _at_nodes(self, function: PairFunction) -> Floats:
        """Interpolate a function of the shape and alpha to the nodes, giving (n_spans, n_nodes)."""
        shape, alpha, _ = self._posterior.nodes.parameters
        points = np.column_stack([np.log(shape), alpha])
        return interpolate(lambda p: function(np.exp(p[:, 0]), p[:, 1]), points, 1e-3).T


class _UncheckedPredictive(TimeVaryingStressPredictive):
    """The same distribution for use inside a root search."""

    def _require_history(self, ages: Floats) -> None:
        """Allow any age, since only the root has to lie within the recorded history."""


def _warn_of_truncated_mean() -> None:
    message = (
        "The mean life depends heavily on the far tail of the posterior, so it is larger than the "
        "number given, or infinite. Use the median, or narrow the priors."
    )
    warn(message, IdentifiabilityWarning, "truncated_mean")


def _exp(log_values: Floats) -> Floats:
    """The exponential, capped below overflow."""
    return np.exp(np.minimum(log_values, MAX_LOG))


def _logsumexp(log_values: Floats) -> Floats:
    """The log of each row's sum, as a column. SciPy's general version is several times slower."""
    top = log_values.max(axis=1, keepdims=True)
    return top + np.log(np.exp(log_values - top).sum(axis=1, keepdims=True))


def _log_mixture_hazard(log_weights: Floats, log_hazards: Floats) -> Floats:
    """The log cumulative hazard of a mixture, ``log(-log(sum_j w_j * exp(-H_j)))``, as a column.

    `log_hazards` has the shape (n, n_nodes), and `log_weights` broadcasts against it. Where
    survival is close to 1, the probabilities of failure are summed instead, to avoid cancellation.
    Where even those underflow, the result is the log of ``sum_j w_j * H_j``.
    """
    hazards, log_weights = _exp(log_hazards), np.broadcast_to(log_weights, log_hazards.shape)
    total = -_logsumexp(log_weights - hazards)[:, 0]
    if (small := total < 1e-4).any():
        failed = -(np.exp(log_weights[small]) * np.expm1(-hazards[small])).sum(axis=1)
        total[small] = -np.log1p(-failed)
    result = np.log(np.maximum(total, 1e-300))[:, None]
    if (tiny := total < 1e-280).any():
        result[tiny] = _logsumexp(log_weights[tiny] + log_hazards[tiny])
    return result
