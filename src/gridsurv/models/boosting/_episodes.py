"""Records split by age into episodes, on which a hazard model is a Poisson regression.

If an asset's hazard is its baseline times a factor f within each interval of age, an episode with
d failures and a cumulative baseline hazard E adds ``d log(f) - f E`` to the log-likelihood, apart
from a constant. That is the Poisson log-likelihood of the ratio ``d / E`` with the weight E. Left
truncation only shortens the episodes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv.base import Lifetimes, TrainingData

_FAILURES_PER_INTERVAL = 10
_LARGEST_HAZARD = 1e6


@dataclass(frozen=True)
class Bins:
    """The intervals of age, and the bins of the numeric columns.

    The trees could bin the numbers themselves, but over weighted episodes that takes several
    times as long as growing them.
    """

    starts: Floats  # of the intervals of age, beginning with zero
    edges: dict[int, Floats]  # by the position of the column

    @classmethod
    def of(cls, data: TrainingData, numeric: list[int], n_intervals: int, n_bins: int) -> Self:
        """Intervals with equal numbers of failures, and bins with equal time at risk."""
        records, failed = data.records, data.records.event
        ages, counts = records.midpoint[failed], data.weights[failed]
        n = int(np.clip(counts.sum() // _FAILURES_PER_INTERVAL, 1, n_intervals))
        # The margin keeps a failure at the end of its interval, whatever the rounding of its age.
        starts = np.append(0.0, _upper_ends(ages, counts, n) * (1 + 1e-9))
        at_risk, edges = data.weights * (records.time - records.entry), {}
        for j in numeric:
            values = data.static[known := ~np.isnan(data.static[:, j]), j]
            if len(distinct := np.unique(values)) > n_bins:
                ends = _upper_ends(values, at_risk[known], n_bins)
            else:
                ends = distinct[:-1]
            edges[j] = (ends + distinct[np.searchsorted(distinct, ends, side="right")]) / 2
        return cls(starts, edges)

    def features(self, static: Floats, assets: Ints, intervals: Ints) -> Floats:
        """What the trees see of each episode: its asset's bins and levels, and its interval."""
        binned = np.pad(static, ((0, 0), (0, 1)))
        for j, edges in self.edges.items():
            known = ~np.isnan(static[:, j])
            binned[known, j] = np.searchsorted(edges, static[known, j])
        features = binned[assets]
        features[:, -1] = intervals
        return features


def _upper_ends(values: Floats, weights: Floats, n: int) -> Floats:
    """The greatest value in each of up to `n` groups of equal weight, but for the last group."""
    ends = np.quantile(values, np.arange(1, n) / n + 1e-9, weights=weights, method="inverted_cdf")
    return np.unique(ends[ends < values.max()])


@dataclass(frozen=True)
class Episodes:
    """One row for each asset and each interval in which it was at risk."""

    assets: Ints
    features: Floats
    failures: Floats
    exposure: Floats  # the cumulative baseline hazard

    @classmethod
    def split(cls, data: TrainingData, bins: Bins, baseline: Lifetimes, current: Lifetimes) -> Self:
        """Split the records at the starts of the intervals.

        An interval-censored failure, and the exposure before it, are shared among the intervals as
        the `current` model expects. That is the E step of an EM algorithm.
        """
        records, edges = data.records, np.append(bins.starts, np.inf)
        exposure = _hazards(baseline, edges, records.entry, records.lower)
        failures = np.zeros(exposure.shape)
        rows = np.flatnonzero(records.event)
        failures[rows, np.searchsorted(bins.starts[1:], records.time[rows])] = 1.0
        if len(rows := np.flatnonzero(records.interval)):
            span = edges, records.lower[rows], records.time[rows]
            plain, gains = (_hazards(one.take(rows), *span) for one in (baseline, current))
            seen = gains.any(axis=1)
            rows, plain, gains = rows[seen], plain[seen], gains[seen]
            total, before = gains.sum(axis=1, keepdims=True), gains.cumsum(axis=1) - gains
            # The share of each interval that is survived on average, if the asset must fail.
            fails = -np.expm1(-total)
            failures[rows] = np.exp(-before) * -np.expm1(-gains) / fails
            lived = failures[rows] / np.where(gains > 0, gains, np.inf) - np.exp(-total) / fails
            # That difference cancels over a short span, in which a failure is uniform.
            lived = np.where(total > 1e-6, lived, 1 - (before + gains / 2) / total)
            exposure[rows] += plain * np.clip(lived, 0, 1)
        at = np.nonzero(exposure > 0)
        return cls(at[0], bins.features(data.static, *at), failures[at], exposure[at])

    def weighted(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The regression's X, y and sample weights, for these `weights` of the assets."""
        rows = np.flatnonzero(weights[self.assets] > 0)
        exposure = self.exposure[rows]
        counts = weights[self.assets[rows]]
        return self.features[rows], self.failures[rows] / exposure, counts * exposure


def _hazards(lifetimes: Lifetimes, edges: Floats, start: Floats, stop: Floats) -> Floats:
    """The hazard (n_assets, n_intervals) that each interval has of the spans (start, stop]."""
    ages = np.clip(edges, start[:, None], stop[:, None])
    gains = lifetimes.compute_hazard_between(ages[:, :-1], ages[:, 1:])
    return np.where(np.diff(ages) > 0, np.minimum(gains, _LARGEST_HAZARD), 0.0)
