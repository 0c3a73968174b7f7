"""Failures and time at risk in narrow bins of age: all that a smoothed hazard needs."""

from dataclasses import dataclass

import numpy as np

from gridsurv._typing import Bools, Floats
from gridsurv.base import Lifetimes
from gridsurv.exceptions import InputError
from gridsurv.target import Records, tie_spacing, wide_intervals

_ENOUGH_AT_RISK = 50


def age_bins(records: Records, bandwidth: float | None) -> Floats:
    """Edges that are closest among the young, where a hazard can change fastest."""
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
    """`failures` and `exposure` between `edges`. Ages are known to about `resolution`."""

    edges: Floats
    failures: Floats
    exposure: Floats
    resolution: float

    @classmethod
    def of(cls, records: Records, weights: Floats, edges: Floats, guide: Lifetimes) -> "AgeTable":
        """Spread each failure over its interval: evenly, or if that is wide as `guide` would."""
        step, wide = tie_spacing(records, weights), wide_intervals(records)
        time, entry = records.time, records.entry
        lower = np.where(records.exact, np.maximum(time - step, entry), records.lower)
        width, event = time - lower, records.event
        spread = (width > 1e-4 * (edges[-1] - edges[0])) & ~wide
        point, age = ~spread & ~wide, (lower + time) / 2
        guided = np.zeros(len(edges) - 1)
        if wide.any():
            start, stop, cdf = (guide.cdf(a)[0] for a in (lower[wide], time[wide], edges))
            # Where the guide gives an interval no probability, its failure is spread evenly.
            likely = stop - start > 1e-9
            rate = weights[wide][likely] / (stop - start)[likely]
            guided = _growth(np.r_[start[likely], stop[likely]], np.r_[rate, -rate], cdf, 1)
            spread[np.flatnonzero(wide)[~likely]] = True
        rate, by_bin = weights[spread] / width[spread], guided / np.diff(edges)
        knots = np.r_[lower[spread], time[spread], edges[:-1], edges[1:]]
        slopes = np.r_[rate, -rate, by_bin, -by_bin]
        failures = _growth(knots, slopes, edges, 1)
        failures += _growth(age[point & event], weights[point & event], edges, 0)
        exposure = _growth(np.r_[entry, age[point]], np.r_[weights, -weights[point]], edges, 1)
        exposure -= _growth(knots, slopes, edges, 2) / 2
        # What is left of differences of large sums is rounding.
        exposure[exposure < 1e-8 * (exposure / np.diff(edges)).max() * np.diff(edges)] = 0
        failures[failures < 1e-9 * failures.sum()] = 0
        typical = 0.0
        if (counts := weights[event]).any():
            # Only an even spread leaves steps that a kernel must be wide enough to hide.
            even = np.where(spread, width, 0.0)[event]
            typical = np.quantile(even, 0.5, weights=counts, method="inverted_cdf")
        return cls(edges, failures, exposure, float(typical))

    @property
    def centres(self) -> Floats:
        """The middle of each bin."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def well_watched(self) -> Bools:
        """Bins with 50 at risk, or in a small fleet a fifth of the most that ever are."""
        at_risk = self.exposure / np.diff(self.edges)
        most = at_risk.max()
        # A large fleet has a long, noisy tail, whose high hazards would rule a least-squares fit.
        in_tail = (
            np.maximum.accumulate(at_risk[::-1])[::-1] < min(5 * np.sqrt(most), most / 5) - 1e-6
        )
        return (at_risk >= min(_ENOUGH_AT_RISK, most / 5) - 1e-6 * min(most, 1)) & ~in_tail

    def watched(self, ages: Floats) -> Bools:
        """Whether anything was at risk in the bin of each age."""
        bins = self.edges[1:-1].searchsorted(ages)
        inside = (ages >= self.edges[0]) & (ages <= self.edges[-1] * (1 + 1e-12))
        return inside & (self.exposure[bins] > 0)


def _growth(knots: Floats, weights: Floats, edges: Floats, power: int) -> Floats:
    """What ``sum(weights * max(x - knots, 0) ** power)`` gains between neighbouring `edges`."""
    # A knot on an edge belongs to the bin before it, whatever the unit's rounding.
    bins = (edges + 1e-12 * edges[-1] * (power == 0)).searchsorted(knots)
    total, first, second = (
        np.bincount(bins, weights * knots**p, len(edges) + 1)[:-1].cumsum() for p in range(3)
    )
    sums = (total, total * edges - first, (total * edges - 2 * first) * edges + second)
    return np.diff(sums[power]).astype(float)
