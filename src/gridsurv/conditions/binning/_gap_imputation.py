"""Gap imputation: average the bins into a typical year, and map it onto the gaps.

Both steps are linear in the acceleration, so they are stored as sparse matrices of weights that
hold for any coefficients. `Timeline` defines segments and fills.
"""

from typing import Any

import numpy as np
from scipy import sparse

from gridsurv._dates import DAY
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.conditions.binning._timeline import WEEK, WEEKS
from gridsurv.conditions.log import Steps, ragged


def by_fill(periods: Steps, seasonal: bool) -> tuple[Steps, Ints]:
    """Cut periods so that one fill applies to each piece. Returns the pieces and their fills."""
    if not seasonal:
        return periods, periods.series
    owner, week, start, stop = ragged.cut(periods.start, periods.stop, WEEK)
    series = periods.series[owner]
    return Steps(series, start, stop), WEEKS * series + (week % WEEKS).astype(np.intp)


def imputation_fields(
    runs: Steps, gaps: Steps, offsets: Ints, edges: Floats, seasonal: bool, hold: bool
) -> dict[str, Any]:
    """The fields ``missing``, ``fill_weights``, ``gap_weights`` and ``short_record``.

    A fill is the mean of the segments, weighted by how long each has readings (`runs`) in that
    week of the year. With `hold`, the two fills of a series are its first and last readings.
    """
    n, lengths = len(offsets) - 1, np.diff(edges, append=np.inf)
    absent = sparse.csr_array(_overlaps(gaps, offsets, edges, seasonal).T)
    absent.data /= np.repeat(lengths, np.diff(absent.indptr))
    fields = {"missing": absent.sum(axis=1), "short_record": np.zeros(n, bool)}
    if hold:
        ends, shape = np.column_stack([offsets[:-1], offsets[1:] - 1]).ravel(), (2 * n, len(edges))
        weights = sparse.csr_array((np.ones(2 * n), ends, np.arange(2 * n + 1)), shape)
        return fields | {"fill_weights": weights}
    weights = _overlaps(runs, offsets, edges, seasonal)
    recorded = weights.sum(axis=1).reshape(n, -1)
    # A week needs a day of readings, since a few hours may all fall at night.
    known = recorded >= np.minimum(DAY, recorded.max(axis=1, keepdims=True))
    weights.data /= np.repeat(np.where(known, recorded, np.inf), np.diff(weights.indptr))
    if not known.all():
        weights = _interpolation(known) @ weights
    fields["short_record"] = known.mean(axis=1) < 0.75
    return fields | {"fill_weights": weights, "gap_weights": absent}


def _overlaps(periods: Steps, offsets: Ints, edges: Floats, seasonal: bool) -> sparse.csr_array:
    """How long the periods last in each fill and segment, of shape (n_fills, n_segments)."""
    periods, fill = by_fill(periods, seasonal)
    low, high = offsets[periods.series], offsets[periods.series + 1] - 1
    first = ragged.search(edges, low, high, periods.start, "right") - 1
    counts = np.maximum(ragged.search(edges, low, high, periods.stop, "left") - first, 0)
    segment = ragged.ranges(first, counts)
    start, stop = np.repeat(periods.start, counts), np.repeat(periods.stop, counts)
    length = np.minimum(stop, edges[segment + 1]) - np.maximum(start, edges[segment])
    shape = ((len(offsets) - 1) * (WEEKS if seasonal else 1), len(edges))
    matrix = sparse.csr_array((length, (np.repeat(fill, counts), segment)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _interpolation(known: Bools) -> sparse.csr_array:
    """The matrix that interpolates each series' fills linearly between its `known` ones.

    `known` has shape (n_series, fills per series). The year is treated as periodic.
    """
    n, size = known.shape
    position, thrice = np.arange(-size, 2 * size), np.tile(known, 3)
    own = np.s_[:, size : 2 * size]
    before = np.maximum.accumulate(np.where(thrice, position, -size), axis=1)[own]
    backwards = np.where(thrice, position, 2 * size)[:, ::-1]
    after = np.minimum.accumulate(backwards, axis=1)[:, ::-1][own]
    share = (np.arange(size) - before) / np.maximum(after - before, 1)
    base, rows = size * np.arange(n)[:, None], np.tile(np.arange(n * size), 2)
    columns = np.append(base + before % size, base + after % size)
    matrix = sparse.csr_array((np.append(1 - share, share), (rows, columns)), (n * size,) * 2)
    matrix.eliminate_zeros()
    return matrix
