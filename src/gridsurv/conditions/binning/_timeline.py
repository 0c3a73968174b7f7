"""A binned log: each series as a sequence of segments, with imputed values for unrecorded time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridsurv._dates import YEAR
from gridsurv._numerics import slices
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.conditions.binning._stress_laws import StressScales
from gridsurv.conditions.binning._summaries import METHODS
from gridsurv.conditions.log import ragged

WEEKS = 52  # parts of the typical year
WEEK = YEAR / WEEKS
MOST_IN_MEMORY = 2**26  # numbers in the summaries; more are kept on disk, and used a page at a time
_RATES_KEPT = 2**20
_NUMBERS_AT_ONCE = 2**15  # of the summaries, so that temporaries stay in the CPU cache


@dataclass(frozen=True, eq=False)
class Timeline:
    """The acceleration of every series as a step function of time, for any coefficients.

    A *segment* is a bin, or a single reading if there is no binning. Segment ``k`` covers
    ``(edges[k], edges[k + 1]]``. The first and last segments of a series have zero length, and
    hold its first and last readings.

    A *fill* is an imputed value, for gaps and for the time before and after the record. Each
    series has 52 (the weeks of its typical year), one (its mean, on a numeric clock) or two (its
    first and last readings, when readings are carried forward). A fill is a weighted mean of
    segments, and a segment with a gap is a weighted mean of its own readings and of fills, so only
    the segments need summaries.

    Attributes
    ----------
    method : str
        The key in `METHODS` that made `summary`.
    seasonal : bool
        Whether the fills are the weeks of a typical year.
    scales : StressScales
    offsets : ndarray of shape (n_series + 1,)
        Series ``s`` has the segments ``offsets[s]:offsets[s + 1]``.
    edges : ndarray of shape (n_segments,)
        The start of each segment, on the log's clock.
    summary : ndarray of shape (..., n_segments)
    missing : ndarray of shape (n_segments,)
        The share of each segment that has no readings.
    fill_weights : sparse array of shape (n_series * n_fills, n_segments)
        The weight of each segment in each fill.
    gap_weights : sparse array of shape (n_segments, n_series * n_fills) or None
        The share of each segment that each fill covers. None if readings were carried forward.
    short_record : ndarray of shape (n_series,)
        Whether fewer than three quarters of the weeks of the typical year have readings.
    """

    method: str
    seasonal: bool
    scales: StressScales
    offsets: Ints
    edges: Floats
    summary: Floats
    missing: Floats
    fill_weights: sparse.csr_array
    gap_weights: sparse.csr_array | None
    short_record: Bools

    @cached_property
    def _latest(self) -> dict[tuple[bytes, bool], "Rates"]:
        """The last results of `rates`, under their arguments."""
        return {}

    @property
    def is_large(self) -> bool:
        """Whether the rates of all series are too many to be held at once. See `_pages`."""
        return self.summary.size > MOST_IN_MEMORY

    @property
    def n_fills(self) -> int:
        """The number of fills per series."""
        return self.fill_weights.shape[0] // (len(self.offsets) - 1)

    def fill_row(self, series: Ints, position: Any) -> Ints:
        """The row in `Rates.values` of each series' fill at `position`, which wraps around."""
        return len(self.edges) + series * self.n_fills + position % self.n_fills

    def record(self, series: Ints) -> tuple[Floats, Floats]:
        """When the records of some series begin and end."""
        return self.edges[self.offsets[series]], self.edges[self.offsets[series + 1] - 1]

    def segment_at(self, series: Ints, time: Floats, side: str) -> Ints:
        """The segment that holds each `time`. On an edge it is the one on the `side` given."""
        edges, low, high = self.edges, self.offsets[series] + 1, self.offsets[series + 1] - 2
        # Most bins lie on an even grid, where a division saves the binary search.
        second = edges[low + 1]
        with np.errstate(all="ignore"):
            steps = np.floor((time - second) * ((high - low - 1) / (edges[high] - second)))
        guess = np.fmin(np.fmax(low + 1 + steps, low), high).astype(np.intp)
        if len(rows := np.flatnonzero((time <= edges[guess]) | (time >= edges[guess + 1]))):
            guess[rows] = ragged.search(edges, low[rows] + 1, high[rows] + 1, time[rows], side) - 1
        return guess

    @cached_property
    def lengths(self) -> Floats:
        """The length of each segment."""
        lengths = np.diff(self.edges, append=0.0)
        lengths[self.offsets[1:] - 1] = 0.0
        return lengths

    @cached_property
    def filled(self) -> "Rates":
        """The share of each segment and fill that is imputed."""
        return Rates(self, np.append(self.missing, np.ones(self.fill_weights.shape[0]))[:, None])

    def rates(self, coef: Floats, derivatives: bool) -> "Rates":
        """The mean acceleration of each segment and fill. The latest results are cached."""
        key = (coef.tobytes(), derivatives)
        if (rates := self._latest.get(key)) is not None:
            return rates
        n, d = len(self.edges), len(coef)
        # A posterior asks for the same few dozen coefficients again and again.
        if derivatives or (len(self._latest) + 1) * max(n, 2**11) > _RATES_KEPT:
            self._latest.clear()
        width = (d + 1) * (d + 2) // 2 if derivatives else 1
        values = np.empty((n + self.fill_weights.shape[0], width), order="F")
        own, fills = values[:n], values[n:]
        evaluate, block = METHODS[self.method].evaluate, _NUMBERS_AT_ONCE * n // self.summary.size
        with np.errstate(over="ignore", invalid="ignore"):
            for chosen in slices(n, block):
                own[chosen] = evaluate(self.summary[..., chosen], coef, derivatives, self.scales).T
            fills[:] = sparse_product(self.fill_weights, own)
            if self.gap_weights is not None and self.gap_weights.nnz:
                own *= 1 - self.missing[:, None]
                own += sparse_product(self.gap_weights, fills)
        rates = self._latest[key] = Rates(self, values)
        return rates


def sparse_product(matrix: sparse.csr_array, table: Floats) -> Floats:
    """``matrix @ table``, without the copy that SciPy makes of a table in column-major order."""
    if table.flags.c_contiguous:
        return matrix @ table
    return np.array([matrix @ column for column in table.T]).T


class Rates:
    """Piecewise constant rates on a timeline, and their cumulative integrals.

    `values` has a row for each segment and then for each fill, and the columns that
    `gridsurv.base.History` describes. It is stored in column-major order.
    """

    def __init__(self, timeline: Timeline, values: Floats) -> None:
        # No reference back to the timeline: a cycle would keep these large arrays alive.
        self._offsets, self._lengths = timeline.offsets, timeline.lengths
        self._n_fills = timeline.n_fills
        self.values = values

    @cached_property
    def running(self) -> Floats:
        """Cumulative sums with the shape of `values`, from which any integral is a difference.

        A segment's row is the integral from the start of its record to the start of the segment.
        A fill's row is the sum of its series' fills up to and including that fill.
        """
        n, offsets = len(self._lengths), self._offsets
        running = np.empty_like(self.values)
        width = self.values.shape[-1]
        fills = self.values[n:].reshape(len(offsets) - 1, self._n_fills, width)
        with np.errstate(invalid="ignore", over="ignore"):
            running[n:] = np.cumsum(fills, axis=1).reshape(-1, width)
            parts = self.values[:n] * self._lengths[:, None]
            # One cumulative sum serves all series. Each is scaled to sum to one and cancelled at
            # its end, so that a series with large rates does not cost the next its precision.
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
