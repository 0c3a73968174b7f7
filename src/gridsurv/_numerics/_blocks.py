"""Processing many rows a block at a time, to bound memory and to stay in the processor's cache."""

from collections.abc import Callable

import numpy as np

from gridsurv._typing import Floats

_NUMBERS_PER_BLOCK = 2**18


def slices(n_rows: int, size: int) -> list[slice]:
    """Split the positions ``0, ..., n_rows - 1`` into consecutive slices of at most `size`."""
    return [slice(first, first + size) for first in range(0, n_rows, size)]


def blocks(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """Split an array along its first axis into consecutive views of at most `size` rows."""
    return [rows[block] for block in slices(len(rows), size)]


def in_blocks(function: Callable[[np.ndarray], Floats], rows: np.ndarray, width: int) -> Floats:
    """Compute ``function(rows)`` block by block, and concatenate the results.

    `function` must treat each row independently. `width` is the number of intermediate values that
    it holds per row, and determines the size of a block. With no rows it is still called once, so
    that the empty result has the right shape.
    """
    parts = blocks(rows, max(_NUMBERS_PER_BLOCK // max(width, 1), 1)) or [rows]
    return np.concatenate([function(part) for part in parts])
