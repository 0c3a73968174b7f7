"""Working through many rows a block at a time, to bound memory or to stay in the cache."""

from collections.abc import Callable

import numpy as np

from gridsurv._typing import Floats

_NUMBERS_AT_ONCE = 2**18


def slices(n_rows: int, size: int) -> list[slice]:
    """Consecutive slices of up to `size` rows."""
    return [slice(first, first + size) for first in range(0, n_rows, size)]


def blocks(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """`rows` in consecutive pieces of up to `size`."""
    return [rows[chosen] for chosen in slices(len(rows), size)]


def in_blocks(function: Callable[[np.ndarray], Floats], rows: np.ndarray, width: int) -> Floats:
    """`function(rows)`, a few rows at a time, where each row takes `width` numbers of memory."""
    parts = blocks(rows, max(_NUMBERS_AT_ONCE // max(width, 1), 1)) or [rows]
    return np.concatenate([function(part) for part in parts])
