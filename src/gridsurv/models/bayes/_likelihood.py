"""The likelihood of the inverse power law Weibull model, for many parameter values at once.

Write an asset's cumulative hazard over a span of ages as ``exp(c) * E``, where ``c`` is the
intercept and the exposure ``E`` depends only on the shape and alpha (`LogStress.log_exposure`).
For one pair of shape and alpha, the log-likelihood is then, up to a constant::

    constant + r * c - exp(c) * total_exposure + sum_i w_i * log(1 - exp(-exp(c) * E_i))

- ``total_exposure`` sums the spans that assets are known to have survived. Each begins at the
  asset's entry age, which accounts for left truncation.
- ``r`` counts the exact failures, and ``constant`` sums their log hazards at ``c = 0``.
- The last sum runs over the interval-censored failures, with the weights ``w_i``.

A short censoring interval with the cumulative hazard ``x`` has a probability of nearly
``x * exp(-x / 2)``. It therefore counts as an exact failure with half of its exposure survived, and
only the long intervals remain in the last sum.

So the assets are summed once per pair, into a few *statistics*, and the likelihood at any number of
intercepts follows from these.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from gridsurv._numerics import in_blocks
from gridsurv._typing import Floats, Ints
from gridsurv.models.bayes._stress import SHORT_SPAN, LogStress, PairFunction
from gridsurv.target import Records

# With more long intervals than this, the likelihood of the intercept is approximated.
_MAX_EXACT_INTERVALS = 64


@dataclass(frozen=True)
class AssetBatch:
    """A batch of training assets, each with a positive weight and some time under observation."""

    records: Records
    weights: Floats
    stress: LogStress

    def __getitem__(self, rows: Ints) -> "AssetBatch":
        return AssetBatch(self.records[rows], self.weights[rows], self.stress[rows])


def merge_batches(batches: Sequence[AssetBatch]) -> list[AssetBatch]:
    """Join all assets under constant stress into the first batch, and keep the other batches.

    The joined assets are sorted, and identical ones become one row with the sum of their weights.
    Their order and their division into batches then have no effect on the fit.
    """
    constant = [batch for batch in batches if batch.stress.history is None]
    varying = [batch for batch in batches if batch.stress.history is not None]
    if not constant:
        return varying
    parts = [(batch.stress.offset, batch.records) for batch in constant]
    table = np.hstack([[offset, r.entry, r.lower, r.time, r.event] for offset, r in parts])
    order = np.lexsort(table)
    table = table[:, order]
    first = np.flatnonzero(np.diff(table, prepend=np.inf).any(axis=0))
    weights = np.add.reduceat(np.concatenate([batch.weights for batch in constant])[order], first)
    offset, entry, lower, time, event = table[:, first]
    joined = AssetBatch(Records(event > 0, time, entry, lower), weights, LogStress(offset))
    return [joined, *varying]


class _WeightedTerms:
    """One kind of likelihood term, collected from several batches.

    A call gives an array of shape (n_pairs, n_terms), whose columns match `weights`.
    """

    def __init__(self) -> None:
        self.weights = np.empty(0)
        self._functions: list[PairFunction] = []

    def add(self, weights: Floats, function: PairFunction) -> None:
        if len(weights):
            self.weights = np.append(self.weights, weights)
            self._functions.append(function)

    def __call__(self, shape: Floats, alpha: Floats) -> Floats:
        parts = [function(shape, alpha) for function in self._functions]
        return parts[0] if len(parts) == 1 else np.hstack([np.empty((len(shape), 0)), *parts])


class PowerLawLikelihood:
    """The log-likelihood, up to a constant.

    Parameters
    ----------
    batches : sequence of AssetBatch
    centre, log_unit : float
        The log stress and the log age at which the intercept is the log cumulative hazard.

    Attributes
    ----------
    n_failures : float
        The weighted number of failures.
    n_records : int
        The number of rows, which determines the cost of `statistics`.
    has_survival : bool
        Whether any asset is known to have survived for some time.
    is_gamma : bool
        Whether there are no long intervals, so that ``exp(intercept)`` has a gamma likelihood.
    """

    def __init__(self, batches: Sequence[AssetBatch], centre: float, log_unit: float) -> None:
        self._survived, self._exact, self._short, self._long = (_WeightedTerms() for _ in range(4))
        self._sum_log_ages = 0.0
        for batch in batches:
            records, weights = batch.records, batch.weights
            stress = batch.stress.centred(centre).for_likelihood()
            short = records.interval & (records.time < records.lower * (1 + SHORT_SPAN))
            for terms, selected, start, stop in (
                (self._survived, records.lower > records.entry, records.entry, records.lower),
                (self._short, short, records.lower, records.time),
                (self._long, records.interval & ~short, records.lower, records.time),
            ):
                rows = np.flatnonzero(selected)
                log_exposure = stress[rows].log_exposure(start[rows], stop[rows], log_unit)
                terms.add(weights[rows], log_exposure)
            rows = np.flatnonzero(records.exact)
            self._exact.add(weights[rows], stress[rows].log_acceleration(records.time[rows]))
            self._sum_log_ages += float(weights[rows] @ (np.log(records.time[rows]) - log_unit))
        self._n_exact = self._exact.weights.sum() + self._short.weights.sum()
        self.n_failures = float(self._n_exact + self._long.weights.sum())
        self.n_records = sum(len(batch.weights) for batch in batches)
        self.has_survival = bool(len(self._survived.weights) or len(self._short.weights))
        self.is_gamma = not len(self._long.weights)
        self._approximate = len(self._long.weights) > _MAX_EXACT_INTERVALS and self.has_survival

    def statistics(self, shape: Floats, alpha: Floats) -> Floats:
        """Sum the assets for each pair of shape and alpha.

        Returns
        -------
        ndarray of shape (n_pairs, n_statistics)
            The constant, the log of the total exposure, and the log exposure of each long interval.
            With many long intervals, the four columns of `_fit_log_gamma` replace these. Every
            column is smooth in the shape and alpha, so it can be interpolated between pairs.
        """
        return in_blocks(self._block_statistics, np.c_[shape, alpha], 4 * self.n_records)

    def __call__(self, statistics: Floats, intercept: Floats) -> Floats:
        """The log-likelihood of each pair at its own row of `intercept`, of shape (n_pairs, k)."""
        if self._approximate:
            maximum, mode, log_curvature, skew = statistics.T[:, :, None]
            skew = np.where(np.abs(skew) < 1e-4, 1e-4, skew)
            u = skew * (intercept - mode)
            return maximum - np.exp(log_curvature) * (_exp_then_linear(u) - 1 - u) / skew**2
        value = statistics[:, :1] + self._n_exact * intercept
        if self.has_survival:
            value -= _exp_then_linear(intercept + statistics[:, 1:2])
        for weight, log_exposure in zip(self._long.weights, statistics.T[2:], strict=True):
            value += weight * _log_failure_probability(intercept + log_exposure[:, None])
        return value

    def log_integral(self, statistics: Floats) -> Floats:
        """The log of the integral over the intercept, up to a constant. It requires `is_gamma`.

        The integral of ``exp(r * c - exp(c) * E)`` over ``c`` is ``gamma(r) / E**r``.
        """
        return statistics[:, 0] - self._n_exact * statistics[:, 1]

    def intercept_limits(self, statistics: Floats) -> tuple[Floats, Floats]:
        """For each pair, the intercepts beyond which the likelihood is negligible or constant.

        With ``r`` failures the log-likelihood has a curvature of about ``r`` at its mode. Below the
        mode it falls with a slope that tends to ``r``, and above the mode it falls exponentially.
        The margin allows for eight standard deviations, and for a further drop of 30 in the tail.
        """
        count = np.full(len(statistics), self.n_failures or 1.0)
        if self._approximate:
            count = np.exp(np.minimum(statistics[:, 2], np.log(count)))
        margin = 30 / count + 8 / np.sqrt(count)
        if self._approximate:
            return statistics[:, 1] - margin, statistics[:, 1] + margin
        low, high = self._bracket_mode(statistics[:, 1], statistics[:, 2:])
        return low - margin, high + np.log1p(margin)

    def _block_statistics(self, pairs: Floats) -> Floats:
        shape, alpha = pairs.T
        exact, short = self._exact, self._short(shape, alpha)
        constant = exact.weights.sum() * np.log(shape) + self._sum_log_ages * shape
        constant += exact(shape, alpha) @ exact.weights + short @ self._short.weights
        log_total = np.zeros(len(shape))
        if self.has_survival:
            survived = self._survived(shape, alpha)
            top = np.maximum(*(part.max(axis=1, initial=-np.inf) for part in (survived, short)))
            total = np.exp(survived - top[:, None]) @ self._survived.weights
            log_total = top + np.log(total + np.exp(short - top[:, None]) @ self._short.weights / 2)
        if self._approximate:
            return self._fit_log_gamma(constant, log_total, self._long(shape, alpha))
        return np.column_stack([constant, log_total, self._long(shape, alpha)])

    def _bracket_mode(self, log_total: Floats, log_intervals: Floats) -> tuple[Floats, Floats]:
        """Bounds on the intercept that maximises the likelihood of each pair.

        An interval with the cumulative hazard ``x`` adds ``x / (exp(x) - 1)`` to the gradient,
        which lies between ``1 - x / 2`` and 1. Either bound gives the mode in closed form. If no
        asset survived there is no mode, and the first bound marks where the likelihood levels off.
        """
        log_count = np.log(self.n_failures or 1.0)
        if self.is_gamma:
            return log_count - log_total, log_count - log_total
        log_halves = logsumexp(log_intervals + np.log(self._long.weights / 2), axis=1)
        if not self.has_survival:
            return log_count - log_halves, log_count - log_halves
        return log_count - np.logaddexp(log_total, log_halves), log_count - log_total

    def _fit_log_gamma(self, constant: Floats, log_total: Floats, log_intervals: Floats) -> Floats:
        """Approximate each pair's log-likelihood of the intercept ``c`` by a log-gamma curve.

        With ``u = skew * (c - mode)``, the curve is::

            maximum - curvature * (exp(u) - 1 - u) / skew**2

        It matches the value and the first three derivatives at the mode. It is exact without
        interval censoring, where the skew is 1, and tends to Laplace's approximation as the skew
        goes to 0. The mode comes from Newton's method, with bisection if a step leaves the bracket.

        `log_intervals` has the shape (n_pairs, n_long_intervals). The columns of the result are the
        maximum, the mode, the log of the curvature and the skew.
        """
        (low, high), weights = self._bracket_mode(log_total, log_intervals), self._long.weights
        mode, rows = low.copy(), np.arange(len(low))
        curvature, third = np.empty((2, len(low)))  # minus the second and third derivatives
        for _ in range(60):
            hazard = np.exp(np.clip(mode[rows, None] + log_intervals[rows], -40, 6))
            survived = np.exp(mode[rows] + log_total[rows])
            # The first two derivatives of each interval's log probability.
            first = hazard / np.expm1(hazard)
            second = first * (1 - first - hazard)
            gradient = self._n_exact + first @ weights - survived
            curvature[rows] = np.maximum(survived - second @ weights, 1e-9)
            third[rows] = survived - (second * (1 - 2 * first - hazard) - first * hazard) @ weights
            low[rows] = np.where(gradient > 0, mode[rows], low[rows])
            high[rows] = np.where(gradient > 0, high[rows], mode[rows])
            trial = mode[rows] + gradient / curvature[rows]
            inside = (trial >= low[rows]) & (trial <= high[rows])
            mode[rows] = np.where(inside, trial, (low[rows] + high[rows]) / 2)
            if not len(rows := rows[np.abs(gradient) > 1e-7 * curvature[rows]]):
                break
        maximum = constant + self._n_exact * mode - np.exp(mode + log_total)
        maximum += _log_failure_probability(mode[:, None] + log_intervals) @ weights
        return np.column_stack([maximum, mode, np.log(curvature), third / curvature])


def _exp_then_linear(x: Floats) -> Floats:
    """``exp(x)``, continued along its tangent beyond 300, so that a search still sees a slope."""
    return np.exp(np.minimum(x, 300)) * np.maximum(x - 299, 1)


def _log_failure_probability(log_hazard: Floats) -> Floats:
    """``log(1 - exp(-H))`` from ``log(H)``. It equals ``log(H)`` where ``H`` would underflow."""
    bounded = np.clip(log_hazard, -40, 4)
    return np.log(-np.expm1(-np.exp(bounded))) + np.minimum(log_hazard - bounded, 0)
