"""Failures and exposure (time at risk) in narrow age bins, from which hazards are smoothed."""

from dataclasses import dataclass

import numpy as np

from gridsurv._typing import Bools, Floats
from gridsurv.base import Lifetimes
from gridsurv.exceptions import InputError
from gridsurv.target import Records, tie_spacing, wide_intervals

_MIN_AT_RISK = 50


def age_bins(records: Records, bandwidth: float | None) -> Floats:
    """Bin edges that are closest together at young ages, where a hazard can change fastest.

    They run from the youngest entry age to the oldest age, but cover at most twice the range in
    which failures occur.
    """
    first = records.entry.min()
    span = min(records.time.max() - first, 2 * (records.time[records.event].max() - first))
    if bandwidth is not None and bandwidth < span / 200:
        raise InputError(
            f"bandwidth={bandwidth:g} is too narrow for ages that span {span:.3g}. It is in the "
            f"unit of the ages: give more than {span / 200:.3g}, or 'auto'."
        )
    n_bins = 100 if bandwidth is None else max(100, int(np.ceil(4 * span / bandwidth)))
    return first + span * np.linspace(0, 1, n_bins + 1) ** 2


@dataclass(frozen=True)
class AgeTable:
    """A life table: the sufficient statistics of a piecewise-constant hazard.

    Attributes
    ----------
    edges : ndarray of shape (n_bins + 1,)
    failures, exposure : ndarray of shape (n_bins,)
        The weighted number of failures, and the total time at risk, in each bin.
    resolution : float
        The median width over which a failure was spread uniformly. It is zero for exact ages.
    """

    edges: Floats
    failures: Floats
    exposure: Floats
    resolution: float

    @classmethod
    def of(cls, records: Records, weights: Floats, edges: Floats, model: Lifetimes) -> "AgeTable":
        """Tabulate records with any censoring and left truncation.

        A failure with a rounded age or a short censoring interval is spread uniformly over its
        interval. One in a wide interval is imputed from the distribution `model`, conditional on
        that interval. The failure density is then piecewise constant, so the cumulative failures
        are piecewise linear in age and the exposure that they remove is piecewise quadratic. Both
        are summed exactly by `_increments`, without an array of assets by bins.
        """
        step, wide = tie_spacing(records, weights), wide_intervals(records)
        time, entry = records.time, records.entry
        lower = np.where(records.exact, np.maximum(time - step, entry), records.lower)
        width, event = time - lower, records.event
        spread = (width > 1e-4 * (edges[-1] - edges[0])) & ~wide
        point, age = ~spread & ~wide, (lower + time) / 2
        imputed = np.zeros(len(edges) - 1)
        if wide.any():
            start, stop, cdf = (model.cdf(a)[0] for a in (lower[wide], time[wide], edges))
            # Where the model gives an interval no probability, its failure is spread uniformly.
            kept = stop - start > 1e-9
            rate = weights[wide][kept] / (stop - start)[kept]
            imputed = _increments(np.r_[start[kept], stop[kept]], np.r_[rate, -rate], cdf, 1)
            spread[np.flatnonzero(wide)[~kept]] = True
        rate, by_bin = weights[spread] / width[spread], imputed / np.diff(edges)
        knots = np.r_[lower[spread], time[spread], edges[:-1], edges[1:]]
        slopes = np.r_[rate, -rate, by_bin, -by_bin]
        failures = _increments(knots, slopes, edges, 1)
        failures += _increments(age[point & event], weights[point & event], edges, 0)
        exposure = _increments(np.r_[entry, age[point]], np.r_[weights, -weights[point]], edges, 1)
        exposure -= _increments(knots, slopes, edges, 2) / 2
        # Differences of large sums leave rounding errors in bins that should be empty.
        exposure[exposure < 1e-8 * (exposure / np.diff(edges)).max() * np.diff(edges)] = 0
        failures[failures < 1e-9 * failures.sum()] = 0
        resolution = 0.0
        if (counts := weights[event]).any():
            # Only uniform spreading leaves steps, which a kernel must be wide enough to smooth.
            widths = np.where(spread, width, 0.0)[event]
            resolution = np.quantile(widths, 0.5, weights=counts, method="inverted_cdf")
        return cls(edges, failures, exposure, float(resolution))

    @property
    def centres(self) -> Floats:
        """The middle of each bin."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def enough_at_risk(self) -> Bools:
        """Whether each bin has a risk set that is large enough for a stable hazard estimate.

        With at most ``n`` assets at risk in any bin, that takes 50 assets, and ``5 * sqrt(n)`` in
        the right tail, but never more than ``n / 5``.
        """
        at_risk = self.exposure / np.diff(self.edges)
        most = at_risk.max()
        most_later = np.maximum.accumulate(at_risk[::-1])[::-1]
        # The high, noisy hazards in a large fleet's tail would dominate a least-squares fit.
        in_tail = most_later < min(5 * np.sqrt(most), most / 5) - 1e-6
        return (at_risk >= min(_MIN_AT_RISK, most / 5) - 1e-6 * min(most, 1)) & ~in_tail

    def observed(self, ages: Floats) -> Bools:
        """Whether anything was at risk in the bin of each age."""
        bins = self.edges[1:-1].searchsorted(ages)
        inside = (ages >= self.edges[0]) & (ages <= self.edges[-1] * (1 + 1e-12))
        return inside & (self.exposure[bins] > 0)


def _increments(knots: Floats, weights: Floats, edges: Floats, power: int) -> Floats:
    """The increase of ``sum(weights * max(x - knots, 0) ** power)`` over each bin of `edges`.

    `power` is 0, 1 or 2. Expanding the power turns the sum at every edge into cumulative moments of
    the knots, so the cost is linear in their number.
    """
    # A knot on an edge belongs to the bin before it, whatever the unit's rounding.
    bins = (edges + 1e-12 * edges[-1] * (power == 0)).searchsorted(knots)
    total, first, second = (
        np.bincount(bins, weights * knots**p, len(edges) + 1)[:-1].cumsum() for p in range(3)
    )
    sums = (total, total * edges - first, (total * edges - 2 * first) * edges + second)
    return np.diff(sums[power]).astype(float)
