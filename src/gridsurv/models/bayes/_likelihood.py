"""The likelihood of the inverse power law Weibull model, at many parameters at once.

Given shape and alpha, exact failures and survivors leave ``base + r * level - exp(level) * P``.
So the assets are summed once per pair, whatever the number of levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from gridsurv._numerics import in_blocks
from gridsurv._typing import Floats, Ints
from gridsurv.models.bayes._stress import PerPair, Stress
from gridsurv.target import Records

# An interval this short against its age has a probability of x * exp(-x / 2), given its hazard x.
_SHORT = 2e-3
# With more long intervals than this, the likelihood in the level follows from three derivatives.
_MANY = 64


@dataclass(frozen=True)
class Assets:
    """Training assets. All have a weight and some time under observation."""

    records: Records
    weights: Floats
    stress: Stress

    def __getitem__(self, rows: Ints) -> "Assets":
        return Assets(self.records[rows], self.weights[rows], self.stress[rows])


def merge(batches: Sequence[Assets]) -> list[Assets]:
    """Assets under constant stress as one sorted batch without repeats, then the others."""
    changing = [batch for batch in batches if batch.stress.history is not None]
    columns = [
        [b.stress.offset, b.records.entry, b.records.lower, b.records.time, b.records.event]
        for b in batches
        if b.stress.history is None
    ]
    if not columns:
        return changing
    table = np.hstack(columns)
    weights = np.concatenate([b.weights for b in batches if b.stress.history is None])
    order = np.lexsort(table)
    table = table[:, order]
    first = np.flatnonzero(np.diff(table, prepend=np.inf).any(axis=0))
    offset, entry, lower, time, event = table[:, first]
    records = Records(event > 0, time, entry, lower)
    return [Assets(records, np.add.reduceat(weights[order], first), Stress(offset)), *changing]


class _Terms:
    """Weighted terms from several batches, side by side."""

    def __init__(self) -> None:
        self.weights = np.empty(0)
        self._parts: list[PerPair] = []

    def add(self, weights: Floats, part: PerPair) -> None:
        if len(weights):
            self.weights = np.append(self.weights, weights)
            self._parts.append(part)

    def __call__(self, shape: Floats, alpha: Floats) -> Floats:
        parts = [part(shape, alpha) for part in self._parts]
        return parts[0] if len(parts) == 1 else np.hstack([np.empty((len(shape), 0)), *parts])


class PowerLawLikelihood:
    """The log-likelihood up to a constant, with the level at `centre` and ``exp(log_unit)``."""

    def __init__(self, batches: Sequence[Assets], centre: float, log_unit: float) -> None:
        self._survived, self._exact, self._short, self._long = (_Terms() for _ in range(4))
        self._log_ages = 0.0
        for batch in batches:
            records, weights, stress = batch.records, batch.weights, batch.stress.about(centre)
            short = records.interval & (records.time < records.lower * (1 + _SHORT))
            for terms, chosen, start, stop in (
                (self._survived, records.lower > records.entry, records.entry, records.lower),
                (self._short, short, records.lower, records.time),
                (self._long, records.interval & ~short, records.lower, records.time),
            ):
                rows = np.flatnonzero(chosen)
                terms.add(weights[rows], stress[rows].log_growth(start[rows], stop[rows], log_unit))
            rows = np.flatnonzero(records.exact)
            self._exact.add(weights[rows], stress[rows].log_acceleration(records.time[rows]))
            self._log_ages += float(weights[rows] @ (np.log(records.time[rows]) - log_unit))
        self._sharp = self._exact.weights.sum() + self._short.weights.sum()
        self.n_failures = float(self._sharp + self._long.weights.sum())
        self.seen_working = bool(len(self._survived.weights) or len(self._short.weights))
        self.is_gamma = not len(self._long.weights)
        self._expanded = len(self._long.weights) > _MANY and self.seen_working
        self.n_terms = sum(len(batch.weights) for batch in batches)

    def statistics(self, shape: Floats, alpha: Floats) -> Floats:
        """All that the likelihood needs of the assets: one row per pair, smooth in both."""
        return in_blocks(lambda p: self._statistics(*p.T), np.c_[shape, alpha], 4 * self.n_terms)

    def __call__(self, statistics: Floats, level: Floats) -> Floats:
        """The log-likelihood of each pair at its own row of levels."""
        if self._expanded:
            top, peak, log_curvature, skew = statistics.T[:, :, None]
            skew = np.where(np.abs(skew) < 1e-4, 1e-4, skew)
            rise = skew * (level - peak)
            return top - np.exp(log_curvature) * (_steep(rise) - 1 - rise) / skew**2
        value = statistics[:, :1] + self._sharp * level
        if self.seen_working:
            value -= _steep(level + statistics[:, 1:2])
        for weight, growth in zip(self._long.weights, statistics.T[2:], strict=True):
            value += weight * _log_failing(level + growth[:, None])
        return value

    def log_integral(self, statistics: Floats) -> Floats:
        """The integral over the level up to a constant, if `is_gamma`."""
        return statistics[:, 0] - self._sharp * statistics[:, 1]

    def reach(self, statistics: Floats) -> tuple[Floats, Floats]:
        """Levels below and above which the likelihood is negligible, or else flat."""
        count = np.full(len(statistics), self.n_failures or 1.0)
        if self._expanded:
            count = np.exp(np.minimum(statistics[:, 2], np.log(count)))
        margin = 30 / count + 8 / np.sqrt(count)
        if self._expanded:
            return statistics[:, 1] - margin, statistics[:, 1] + margin
        low, high = self._peak_bracket(statistics[:, 1], statistics[:, 2:])
        return low - margin, high + np.log1p(margin)

    def _statistics(self, shape: Floats, alpha: Floats) -> Floats:
        exact, short = self._exact, self._short(shape, alpha)
        base = exact.weights.sum() * np.log(shape) + self._log_ages * shape
        base += exact(shape, alpha) @ exact.weights + short @ self._short.weights
        exposure = np.zeros(len(shape))
        if self.seen_working:
            survived = self._survived(shape, alpha)
            top = np.maximum(*(part.max(axis=1, initial=-np.inf) for part in (survived, short)))
            total = np.exp(survived - top[:, None]) @ self._survived.weights
            exposure = top + np.log(total + np.exp(short - top[:, None]) @ self._short.weights / 2)
        if self._expanded:
            return self._expansion(base, exposure, self._long(shape, alpha))
        return np.column_stack([base, exposure, self._long(shape, alpha)])

    def _peak_bracket(self, exposure: Floats, growth: Floats) -> tuple[Floats, Floats]:
        log_count = np.log(self.n_failures or 1.0)
        if self.is_gamma:
            return log_count - exposure, log_count - exposure
        intervals = logsumexp(growth + np.log(self._long.weights / 2), axis=1)
        if not self.seen_working:
            return log_count - intervals, log_count - intervals
        return log_count - np.logaddexp(exposure, intervals), log_count - exposure

    def _expansion(self, base: Floats, exposure: Floats, growth: Floats) -> Floats:
        """The peak's height and level, its log curvature, and the third derivative over that."""
        (low, high), weights = self._peak_bracket(exposure, growth), self._long.weights
        peak, rows = low.copy(), np.arange(len(base))
        curvature, third = np.empty((2, len(base)))
        for _ in range(60):
            hazard = np.exp(np.clip(peak[rows, None] + growth[rows], -40, 6))
            slope, loss = hazard / np.expm1(hazard), np.exp(peak[rows] + exposure[rows])
            bend = slope * (1 - slope - hazard)
            gradient = self._sharp + slope @ weights - loss
            curvature[rows] = np.maximum(loss - bend @ weights, 1e-9)
            third[rows] = loss - (bend * (1 - 2 * slope - hazard) - slope * hazard) @ weights
            low[rows], high[rows] = np.where(
                gradient > 0, [peak[rows], high[rows]], [low[rows], peak[rows]]
            )
            step = peak[rows] + gradient / curvature[rows]
            safe = (step >= low[rows]) & (step <= high[rows])
            peak[rows] = np.where(safe, step, (low[rows] + high[rows]) / 2)
            if not len(rows := rows[np.abs(gradient) > 1e-7 * curvature[rows]]):
                break
        top = base + self._sharp * peak - np.exp(peak + exposure)
        top += _log_failing(peak[:, None] + growth) @ weights
        return np.column_stack([top, peak, np.log(curvature), third / curvature])


def _steep(x: Floats) -> Floats:
    """``exp(x)``, but straight where it would overflow, so that a search still sees a slope."""
    return np.exp(np.minimum(x, 300)) * np.maximum(x - 299, 1)


def _log_failing(log_hazard: Floats) -> Floats:
    bounded = np.clip(log_hazard, -40, 4)
    return np.log(-np.expm1(-np.exp(bounded))) + np.minimum(log_hazard - bounded, 0)
