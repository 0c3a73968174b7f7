"""Vectorised operations on ragged arrays.

Many series of different lengths are concatenated in one array. As in a CSR matrix, series ``s``
occupies ``offsets[s]:offsets[s + 1]``.
"""

from collections.abc import Iterator

import numpy as np

from gridsurv._typing import Floats, Ints


def search(times: Floats, low: Ints, high: Ints, at: Floats, side: str) -> Ints:
    """`np.searchsorted` of each `at` within its own sorted slice ``times[low:high]``.

    All queries are bisected together, one bit of the answer per pass. The results are positions
    in `times` as a whole.
    """
    position, last = low - 1, high - 1
    before = np.less if side == "left" else np.less_equal
    for bit in reversed(range(int((high - low).max(initial=0)).bit_length())):
        trial = np.minimum(position + (1 << bit), last)
        position = np.where(before(times[trial], at), trial, position)
    return position + 1


def to_offsets(counts: Ints) -> Ints:
    """The offsets, of shape (n + 1,), of n consecutive slices with the lengths `counts`."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)


def ranges(first: Ints, counts: Ints) -> Ints:
    """``arange(first, first + count)`` for each pair, concatenated."""
    offsets = to_offsets(counts)
    return np.arange(offsets[-1]) + np.repeat(first - offsets[:-1], counts)


def batches(offsets: Ints, size: int) -> Iterator[slice]:
    """Group consecutive series into batches of about `size` elements, never splitting one."""
    first, n = 0, len(offsets) - 1
    while first < n:
        last = max(int(np.searchsorted(offsets, offsets[first] + size, "right")) - 1, first + 1)
        yield slice(first, last)
        first = last


def cut(start: Floats, stop: Floats, width: float) -> tuple[Ints | slice, Floats, Floats, Floats]:
    """Cut spans of time at the multiples of `width`.

    Returns, for each piece, the index of its span, the number ``floor(start / width)`` of its grid
    cell, its start and its stop. If no span is cut, the index is ``slice(None)``, to avoid a copy.
    """
    cell = np.floor(start / width)
    crossing = np.flatnonzero(stop > (cell + 1) * width)
    if not len(crossing):
        return slice(None), cell, start, stop
    counts = np.ones(len(start), np.intp)
    counts[crossing] = np.maximum(np.ceil(stop[crossing] / width) - cell[crossing], 1)
    owner = np.repeat(np.arange(len(start)), counts)
    cell = cell[owner] + ranges(np.zeros(len(counts), np.intp), counts)
    start = np.maximum(start[owner], cell * width)
    return owner, cell, start, np.maximum(np.minimum(stop[owner], (cell + 1) * width), start)
