"""What stands in for missing readings: the weights that make fills of bins, and gaps of fills."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridsurv._dates import DAY
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.conditions.binning._timeline import WEEK, WEEKS
from gridsurv.conditions.log._ragged import bounds, cut, ranges, search


@dataclass(frozen=True)
class Periods:
    """Spans of time in order, each in a series counted from the first of its batch."""

    series: Ints
    start: Floats
    stop: Floats


def by_fill(periods: Periods, seasonal: bool) -> tuple[Periods, Ints]:
    """Periods cut so that each lies in one week of the year, and the row of that fill."""
    if not seasonal:
        return periods, periods.series
    owner, week, start, stop = cut(periods.start, periods.stop, WEEK)
    series = periods.series[owner]
    return Periods(series, start, stop), WEEKS * series + (week % WEEKS).astype(np.intp)


def fill_weights(
    runs: Periods, gaps: Periods, offsets: Ints, edges: Floats, seasonal: bool, hold: bool
) -> dict[str, Any]:
    """The fields ``missing``, ``typical``, ``gaps`` and ``thin`` of a `Timeline`."""
    n, lengths = len(offsets) - 1, np.diff(edges, append=np.inf)
    absent = sparse.csr_array(_overlaps(gaps, offsets, edges, seasonal).T)
    absent.data /= np.repeat(lengths, np.diff(absent.indptr))
    thin = np.zeros(n, bool)
    if hold:
        ends = np.column_stack([offsets[:-1], offsets[1:] - 1]).ravel()
        typical = sparse.csr_array(
            (np.ones(2 * n), ends, np.arange(2 * n + 1)), (2 * n, len(edges))
        )
    else:
        typical = _overlaps(runs, offsets, edges, seasonal)
        seen = typical.sum(axis=1).reshape(n, -1)
        # A few hours, all at night perhaps, do not stand for a week.
        known = seen >= np.minimum(DAY, seen.max(axis=1, keepdims=True))
        typical.data /= np.repeat(np.where(known, seen, np.inf), np.diff(typical.indptr))
        if not known.all():
            typical = _interpolation(known) @ typical
        thin = known.mean(axis=1) < 0.75
    return {"missing": absent.sum(axis=1), "typical": typical, "gaps": absent, "thin": thin}


def block_diagonal(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    """As SciPy's ``block_diag``, without its detour through coordinates."""
    columns = bounds(np.array([block.shape[1] for block in blocks]))
    data = np.concatenate([block.data for block in blocks])
    indices = np.concatenate([b.indices + first for b, first in zip(blocks, columns, strict=False)])
    rows = bounds(np.concatenate([np.diff(block.indptr) for block in blocks]))
    return sparse.csr_array((data, indices, rows), (len(rows) - 1, columns[-1]))


def _overlaps(periods: Periods, offsets: Ints, edges: Floats, seasonal: bool) -> sparse.csr_array:
    """How long the periods last in each pair of fill and segment."""
    periods, fill = by_fill(periods, seasonal)
    low, high = offsets[periods.series], offsets[periods.series + 1] - 1
    first = search(edges, low, high, periods.start, "right") - 1
    counts = np.maximum(search(edges, low, high, periods.stop, "left") - first, 0)
    segment = ranges(first, counts)
    start, stop = np.repeat(periods.start, counts), np.repeat(periods.stop, counts)
    length = np.minimum(stop, edges[segment + 1]) - np.maximum(start, edges[segment])
    shape = ((len(offsets) - 1) * (WEEKS if seasonal else 1), len(edges))
    matrix = sparse.csr_array((length, (np.repeat(fill, counts), segment)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _interpolation(known: Bools) -> sparse.csr_array:
    """Each series' fills from its nearest `known` ones, going round the year."""
    n, size = known.shape
    position, thrice = np.arange(-size, 2 * size), np.tile(known, 3)
    own = np.s_[:, size : 2 * size]
    before = np.maximum.accumulate(np.where(thrice, position, -size), axis=1)[own]
    after = np.minimum.accumulate(np.where(thrice, position, 2 * size)[:, ::-1], axis=1)[:, ::-1][
        own
    ]
    share = (np.arange(size) - before) / np.maximum(after - before, 1)
    base, rows = size * np.arange(n)[:, None], np.tile(np.arange(n * size), 2)
    columns = np.append(base + before % size, base + after % size)
    matrix = sparse.csr_array((np.append(1 - share, share), (rows, columns)), (n * size,) * 2)
    matrix.eliminate_zeros()
    return matrix
