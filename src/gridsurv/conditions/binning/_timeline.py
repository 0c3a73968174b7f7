"""A binned log: each series as a run of segments, and what fills its gaps and surroundings."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridsurv._dates import YEAR
from gridsurv._numerics import slices
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.conditions.binning._summaries import METHODS, StressScales

WEEKS = 52  # parts of the typical year
WEEK = YEAR / WEEKS
_NUMBERS_AT_ONCE = 2**15  # of the summaries, so that temporaries stay in the cache


@dataclass(frozen=True, eq=False)
class Timeline:
    """Segment ``k`` covers ``(edges[k], edges[k + 1]]``; series ``s`` owns those from `offsets`.

    A series' first and last segments have no length. They hold its first and last readings.

    After the segments come the fills: per series the `WEEKS` of its typical year, or its mean, or
    two constants, for before and after the record.
    A fill is a mixture of segments, and a segment with a gap is a mixture of its own readings
    and fills. So nothing but the bins is summarised.
    """

    method: str
    seasonal: bool
    scales: StressScales
    offsets: Ints
    edges: Floats
    summary: Floats
    missing: Floats  # the share of each segment that has no readings
    typical: sparse.csr_array  # fills from segments
    gaps: sparse.csr_array | None  # segments from fills, or None if readings were held instead
    thin: Bools  # series whose typical year rests on under three quarters of its weeks
    _latest: list[tuple[Any, "Rates"]] = field(default_factory=list, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__} | {"_latest": []}

    @property
    def n_fills(self) -> int:
        """Fills per series."""
        return self.typical.shape[0] // (len(self.offsets) - 1)

    def fill_row(self, series: Ints, position: Any) -> Ints:
        """The row in `Rates.values` of each series' fill at `position`."""
        return len(self.edges) + series * self.n_fills + position % self.n_fills

    def record(self, series: Ints) -> tuple[Floats, Floats]:
        """When the records of some series begin and end."""
        return self.edges[self.offsets[series]], self.edges[self.offsets[series + 1] - 1]

    @cached_property
    def lengths(self) -> Floats:
        """The length of each segment."""
        lengths = np.diff(self.edges, append=0.0)
        lengths[self.offsets[1:] - 1] = 0.0
        return lengths

    @cached_property
    def filled(self) -> "Rates":
        """The share of each segment and fill that has no readings behind it."""
        return Rates(self, np.append(self.missing, np.ones(self.typical.shape[0]))[:, None])

    def rates(self, coef: Floats, derivatives: bool) -> "Rates":
        """The mean acceleration of each segment and fill. The latest result is kept."""
        key = (coef.tobytes(), derivatives)
        for known, rates in self._latest[:]:
            if known == key:
                return rates
        self._latest.clear()
        n, d = len(self.edges), len(coef)
        width = (d + 1) * (d + 2) // 2 if derivatives else 1
        values = np.empty((n + self.typical.shape[0], width), order="F")
        own, fills = values[:n], values[n:]
        evaluate, block = METHODS[self.method].evaluate, _NUMBERS_AT_ONCE * n // self.summary.size
        with np.errstate(over="ignore", invalid="ignore"):
            for chosen in slices(n, block):
                own[chosen] = evaluate(self.summary[..., chosen], coef, derivatives, self.scales).T
            fills[:] = times(self.typical, own)
            if self.gaps is not None and self.gaps.nnz:
                own *= 1 - self.missing[:, None]
                own += times(self.gaps, fills)
        rates = Rates(self, values)
        self._latest.append((key, rates))
        return rates


def times(matrix: sparse.csr_array, table: Floats) -> Floats:
    """``matrix @ table``. SciPy would first copy a table that is stored by column."""
    if table.flags.c_contiguous:
        return matrix @ table
    return np.array([matrix @ column for column in table.T]).T


class Rates:
    """`values`, with a row per segment and fill but stored by column, and their integrals."""

    def __init__(self, timeline: Timeline, values: Floats) -> None:
        # No reference back to the timeline: a cycle would keep these large arrays alive.
        self._offsets, self._lengths = timeline.offsets, timeline.lengths
        self._n_fills = timeline.n_fills
        self.values = values

    @cached_property
    def running(self) -> Floats:
        """Row by row: a segment's integral from its record's start; a fill's sum up to itself.

        The first excludes the segment itself, and the second includes the fill.
        """
        n, offsets = len(self._lengths), self._offsets
        running = np.empty_like(self.values)
        width = self.values.shape[-1]
        fills = self.values[n:].reshape(len(offsets) - 1, self._n_fills, width)
        with np.errstate(invalid="ignore", over="ignore"):
            running[n:] = np.cumsum(fills, axis=1).reshape(-1, width)
            parts = self.values[:n] * self._lengths[:, None]
            # One cumulative sum serves all series. Each is scaled to one and cancelled at its
            # end, or a harsh site would wipe out the digits of a mild one after it.
            totals = np.add.reduceat(parts, offsets[:-1], axis=0)
            scale = np.where(totals[:, :1] > 0, totals[:, :1], 1.0)
            # A series that overflows is left out of the sum, and gets NaN throughout.
            scale[~np.isfinite(totals).all(axis=1)] = np.nan
            parts[offsets[1:] - 1] = -totals
            scale = np.repeat(scale, np.diff(offsets), axis=0)
            parts /= scale
            parts[~np.isfinite(parts)] = 0.0
            running[0] = 0.0
            np.cumsum(parts[:-1], axis=0, out=running[1:n])
            running[:n] -= np.repeat(running[offsets[:-1]], np.diff(offsets), axis=0)
            running[:n] *= scale
        return running
