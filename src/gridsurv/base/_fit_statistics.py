"""Goodness-of-fit statistics: chi-squared, Kolmogorov-Smirnov and Anderson-Darling.

They are computed on Cox-Snell residuals: each age is replaced by the asset's own cumulative hazard,
which has a unit exponential distribution if the model is right. So one statistic serves any model,
with or without covariates.
"""

from dataclasses import dataclass

import numpy as np

from gridsurv._typing import Bools, Floats
from gridsurv.base._lifetimes import Lifetimes
from gridsurv.target import Records, RiskSet

_NARROW = 1e-9
_EDGE = 1e-12


def default_bins(n_failures: float) -> int:
    """The number of bins for the chi-squared statistic: 3 to 20, of about five failures."""
    return int(np.clip(min(n_failures / 5, 2 * n_failures**0.4), 3, 20))


@dataclass(frozen=True)
class Residuals:
    """Records with each age replaced by the asset's cumulative hazard at that age."""

    event: Bools
    entry: Floats
    lower: Floats
    time: Floats
    weights: Floats

    @classmethod
    def of(cls, lifetimes: Lifetimes, records: Records, weights: Floats) -> "Residuals":
        """The residuals of `records`, which has one row for each of `lifetimes`."""
        ages = np.column_stack([records.entry, records.lower, records.time])
        hazard = np.where(
            ages > 0, np.minimum(lifetimes.compute_cumulative_hazard(ages), 1e100), 0.0
        )
        entry, lower, time = np.maximum.accumulate(hazard, axis=1).T.copy()
        return cls(records.event, entry, lower, time, weights)

    def chi_squared(self, n_bins: int) -> float:
        """The sum of ``(O - E)**2 / E`` over bins with about equal expected failures."""
        observed, expected = self.counts(n_bins)
        return float(((observed - expected) ** 2 / np.maximum(expected, 1e-100)).sum())

    def counts(self, n_bins: int) -> tuple[Floats, Floats]:
        """The observed failures in each bin, and those expected from the exposure in it."""
        lower, counts = self.lower[self.event], self.weights[self.event]
        width = np.clip(self.time[self.event] - lower, 1e-100, 700)
        # Within an interval, failure and exposure are shared out as the model expects.
        ends = self.lower.copy()
        ends[self.event] += np.minimum(width / 2, 1.0)
        edges = RiskSet.of(self.entry, ends, self.weights).quantile(np.arange(1, n_bins) / n_bins)
        observed, expected = np.zeros(n_bins + 1), np.zeros(n_bins + 1)
        probability, odds = np.expm1(-width), np.expm1(width)
        for k, edge in enumerate([*edges, np.inf], start=1):
            # An edge on a tied age must not let rounding decide its side.
            inside = np.clip(edge * (1 + _NARROW) - lower, 0, width)
            failed = np.expm1(-inside) / probability
            observed[k] = counts @ failed
            expected[k] = counts @ (failed - inside / odds)
            expected[k] += self.weights @ (np.clip(edge, self.entry, self.lower) - self.entry)
        return np.diff(observed), np.diff(expected)

    def distances(self) -> tuple[float, float]:
        """The Kolmogorov-Smirnov and Anderson-Darling statistics.

        Both measure the observed less the expected share of assets failed, against the model's
        probability of failure. The censored and truncated parts of a life are imputed from the
        model.
        """
        entry, lower, time = (-np.expm1(-h) for h in (self.entry, self.lower, self.time))
        total = self.weights.sum()
        knots, before, after = _accumulate_uniform(
            np.r_[lower, entry],
            np.r_[np.where(self.event, time, 1.0), np.ones(len(entry))],
            np.r_[self.weights, -self.weights] / total,
        )
        largest = max(np.abs(before).max(), np.abs(after).max())
        # The difference is linear between knots, so each piece has a closed form.
        left, right = np.clip([knots[:-1], knots[1:]], _EDGE, 1 - _EDGE)
        width = right - left
        slope = np.where(width > _EDGE, (before[1:] - after[:-1]) / np.maximum(width, _EDGE), 0.0)
        at_zero = after[:-1] - slope * left
        pieces = at_zero**2 * np.log1p(width / left) - slope**2 * width
        pieces += (at_zero + slope) ** 2 * np.log1p(width / (1 - right))
        return float(largest), float(total * np.maximum(pieces, 0).sum())


def _accumulate_uniform(start: Floats, stop: Floats, mass: Floats) -> tuple[Floats, Floats, Floats]:
    """The sum of masses that are uniform over their spans: its knots, left limits and values."""
    narrow = stop - start < _NARROW
    rate = np.where(narrow, 0.0, mass / np.maximum(stop - start, _NARROW))
    knots, index = np.unique(np.r_[start, stop], return_inverse=True)
    jumps = np.bincount(index, np.r_[mass * narrow, 0 * mass])
    slopes = np.cumsum(np.bincount(index, np.r_[rate, -rate]))
    after = np.cumsum(jumps + np.r_[0, slopes[:-1] * np.diff(knots)])
    return knots, after - jumps, after
