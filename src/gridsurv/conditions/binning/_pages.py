"""Evaluating a very large timeline a *page* of series at a time, in little memory.

A page is a small `Timeline` of its own, with only the series that are asked for. Its rates are
computed for each use and dropped, so every step of a fit reads the bins again.
"""

import mmap
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from gridsurv._typing import Floats, Ints
from gridsurv.conditions.binning._spans import TimelineSpans
from gridsurv.conditions.binning._timeline import Timeline
from gridsurv.conditions.log import ragged

_NUMBERS_PER_PAGE = 2**22


def pages(timeline: Timeline, series: Ints) -> Iterator[tuple[Ints, Timeline, Ints]]:
    """Yield some positions in `series`, the page that holds theirs, and their numbers on it."""
    used, inverse = np.unique(series, return_inverse=True)
    order, ends = np.argsort(inverse, kind="stable"), ragged.to_offsets(np.bincount(inverse))
    sizes = ragged.to_offsets(np.diff(timeline.offsets)[used] * timeline.summary[..., 0].size)
    for chosen in ragged.batches(sizes, _NUMBERS_PER_PAGE):
        rows = order[ends[chosen.start] : ends[chosen.stop]]
        yield rows, _page(timeline, used[chosen]), inverse[rows] - chosen.start


def _page(timeline: Timeline, series: Ints) -> Timeline:
    first, n_fills = timeline.offsets[series], timeline.n_fills
    counts, sizes = timeline.offsets[series + 1] - first, np.full(len(series), n_fills)
    segments, fills = ragged.ranges(first, counts), ragged.ranges(series * n_fills, sizes)
    gaps = timeline.gap_weights
    page = replace(
        timeline,
        offsets=ragged.to_offsets(counts),
        edges=timeline.edges[segments],
        summary=np.ascontiguousarray(timeline.summary.T[segments].T),
        missing=timeline.missing[segments],
        fill_weights=_block(timeline.fill_weights, fills, segments),
        gap_weights=None if gaps is None else _block(gaps, segments, fills),
        short_record=timeline.short_record[series],
    )
    _release(timeline.summary)
    return page


def _block(matrix: sparse.csr_array, rows: Ints, columns: Ints) -> sparse.csr_array:
    """Some `rows` of a matrix, whose entries all lie in the sorted `columns`."""
    part = matrix[rows]
    _release(matrix.data, matrix.indices)
    entries = part.data, np.searchsorted(columns, part.indices), part.indptr
    return sparse.csr_array(entries, (len(rows), len(columns)))


def _release(*arrays: Any) -> None:
    """Unmap what was read of arrays in files, which would count as the process's memory."""
    for owner in arrays:
        while isinstance(owner, np.ndarray):
            # A memory map that is open for writing may hold changes.
            owner = None if getattr(owner, "mode", "r") != "r" else owner.base
        if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            owner.madvise(mmap.MADV_DONTNEED)


def values_at(
    timeline: Timeline, series: Ints, rows: Ints, coef: Floats, derivatives: bool
) -> Floats:
    """The `rows` of the timeline's `Rates.values`, which belong to `series`. There are some."""
    if not timeline.is_large:
        return timeline.rates(coef, derivatives).values[rows]
    places, parts = [], []
    for own, page, local in pages(timeline, series):
        segment = rows[own] - timeline.offsets[series[own]] + page.offsets[local]
        fill = rows[own] - len(timeline.edges)
        places.append(own)
        chosen = np.where(fill < 0, segment, page.fill_row(local, fill))
        parts.append(page.rates(coef, derivatives).values[chosen])
    return np.concatenate(parts)[np.argsort(np.concatenate(places))]


class PagedSpans(TimelineSpans):
    """`TimelineSpans` on a timeline that is large, with at least one span."""

    def map(self, function: Callable[[TimelineSpans, Ints], Floats]) -> Floats:
        places, parts = [], []
        for rows, page, series in pages(self.timeline, self.series):
            own = page, series, self.origin[rows], self.age_unit, self.start[rows], self.stop[rows]
            places.append(rows)
            parts.append(function(TimelineSpans(*own), rows))
        return np.concatenate(parts)[np.argsort(np.concatenate(places))]

    def exposure(self, coef: Floats, derivatives: bool = False) -> Floats:
        return self.map(lambda page, _: page.exposure(coef, derivatives))

    def filled(self) -> Floats:
        return self.map(lambda page, _: page.filled())

    def weighted(self, coef: Floats, shape: float, derivatives: bool = False) -> list[Floats]:
        sums = self.map(lambda page, _: np.hstack(page.weighted(coef, shape, derivatives)))
        return np.hsplit(sums, [-2 - len(coef), -1]) if derivatives else [sums]

    def weighted_each(self, coefs: Floats, shape: float) -> Floats:
        return self.map(lambda page, _: page.weighted_each(coefs, shape))
