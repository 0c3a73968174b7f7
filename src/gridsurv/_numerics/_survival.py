"""Quantiles, means and modes of any lifetime distribution, from its cumulative hazard alone."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize.elementwise import find_root

from gridsurv._typing import Floats, Ints

# (rows, start, stop) -> the hazard that those assets accumulate; ages have shape (len(rows), k).
Between: TypeAlias = Callable[[Ints, Floats, Floats], Floats]

_LOG_LARGEST = 690.0
# Panels of the mean's quadrature end where the cumulative hazard reaches these values.
_PANEL_LEVELS = np.array(
    [1e-10, 1e-6, 1e-4, 3e-3, 0.02, 0.07, 0.17, 0.35, 0.6, 1, 1.6, 2.5, 4, 7, 12, 22, 45, 120, 600]
)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def log1mexp(x: Floats) -> Floats:
    """``log(1 - exp(-x))``: the log probability of failing, given the hazard `x`."""
    with np.errstate(divide="ignore"):
        return np.where(x > 0.7, np.log1p(-np.exp(-x)), np.log(-np.expm1(-x)))


def wait_for_hazard(
    between: Between, start: Floats, levels: Floats, guess: Floats, tolerance: float = 1e-13
) -> Floats:
    """How long after `start` (n,) the accumulated hazard reaches `levels` (n, k).

    The search is in the log of the wait, where Weibull-like hazards are straight lines. It is
    infinite where the level is never reached, and NaN where the hazard is unknown.
    """
    waits = np.where(levels > 0, np.inf, 0.0)
    low, high, reached = _bracket(between, start, levels, guess)
    waits[np.isnan(reached)] = np.nan
    rows, columns = np.nonzero(np.isfinite(high))
    if not len(rows):
        return waits
    low, high, reached, levels = (a[rows, columns] for a in (low, high, reached, levels))
    origin = start[rows]
    # Each trial integrates from the near end of its bracket only, not from the start again.
    anchor = origin + np.exp(low)
    low = np.maximum(low, np.log(np.maximum(origin * 1e-17, 1e-300)))

    def excess(log_wait: Floats, index: Ints) -> Floats:
        stop = np.maximum(origin[index] + np.exp(log_wait), anchor[index])
        total = reached[index] + between(rows[index], anchor[index, None], stop[:, None])[:, 0]
        return np.log(np.clip(total / levels[index], 1e-300, 1e300))

    with np.errstate(over="ignore"):
        root = find_root(
            excess,
            (low, high),
            args=(np.arange(len(rows)),),
            tolerances={"xatol": 1e-13, "fatol": tolerance},
        )
    # Rounding can leave a root that lies on an end of its bracket just outside.
    nearer_end = np.where(root.f_bracket[0] >= 0, low, high)
    waits[rows, columns] = np.exp(np.where(root.status == -1, nearer_end, root.x))
    return waits


def _bracket(
    between: Between, start: Floats, levels: Floats, guess: Floats
) -> tuple[Floats, Floats, Floats]:
    """March outwards; give the log waits around each level, and the hazard up to the first."""
    low, high = np.full(levels.shape, -np.inf), np.full(levels.shape, np.inf)
    reached = np.zeros(levels.shape)
    pending = (levels > 0) & np.isfinite(levels)
    previous, total = np.full(len(start), -np.inf), np.zeros(len(start))
    current, stride = np.log(np.clip(guess, 1e-290, 1e290)), 0.25
    while len(rows := np.flatnonzero(pending.any(axis=1) & (previous < _LOG_LARGEST))):
        ends = start[rows, None] + np.exp(np.column_stack([previous[rows], current[rows]]))
        after = total[rows] + between(rows, ends[:, :1], ends[:, 1:])[:, 0]
        hit, column = np.nonzero(pending[rows] & ~(after[:, None] < levels[rows]))
        row, unknown = rows[hit], np.isnan(after[hit])
        low[row, column] = previous[row]
        high[row, column] = np.where(unknown, np.nan, current[row])
        reached[row, column] = np.where(unknown, np.nan, total[row])
        pending[row, column] = False
        total[rows] = after
        previous, current = current, np.minimum(current + stride, _LOG_LARGEST)
        stride *= 1.2
    return low, high, reached


def mean_wait(between: Between, start: Floats, guess: Floats) -> Floats:
    """The integral of survival beyond `start`, given survival to it."""
    n = len(start)
    levels = np.broadcast_to(_PANEL_LEVELS, (n, len(_PANEL_LEVELS)))
    waits = np.maximum.accumulate(wait_for_hazard(between, start, levels, guess, 0.05), axis=1)
    edges = np.log(np.clip(np.nan_to_num(waits, nan=1.0), 1e-300, 1e300))
    half = np.diff(edges)[:, :, None] / 2
    log_wait = edges[:, :-1, None] + half * (1 + _NODES)
    ages = start[:, None] + np.exp(log_wait).reshape(n, -1)
    hazard = between(np.arange(n), start[:, None], ages).reshape(log_wait.shape)
    panels = (np.exp(log_wait - hazard) * half * _WEIGHTS).sum(axis=2)
    mean = waits[:, 0] + panels.sum(axis=1)
    # A tail that still counts at a survival of exp(-120) has no finite mean.
    mean[panels[:, -1] > 1e-6 * mean] = np.inf
    return np.where(np.isnan(waits).any(axis=1), np.nan, mean)


def densest_age(log_density: Callable[[Floats], Floats], grid: Floats) -> Floats:
    """Zoom in on the highest density among the sorted ages `grid` (n, k)."""
    rows, steps = np.arange(len(grid)), np.linspace(0, 1, 9)
    for _ in range(14):
        best = np.argmax(np.nan_to_num(log_density(grid), nan=-np.inf, neginf=-np.inf), axis=1)
        peak = grid[rows, best]
        low = grid[rows, np.maximum(best - 1, 0)]
        high = grid[rows, np.minimum(best + 1, grid.shape[1] - 1)]
        # The peak stays on the grid, so a jagged density can only improve.
        left, right = low[:, None], peak[:, None]
        grid = np.hstack(
            [left + (right - left) * steps[:-1:2], right + (high - peak)[:, None] * steps[::2]]
        )
    return peak


def log_power_difference(start: Floats, stop: Floats, shape: float) -> Floats:
    """``log(stop**shape - start**shape)``, accurate for short spans and at any age."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        result = shape * np.log(stop)
        if start.any():
            result = result + log1mexp(shape * np.log1p((stop - start) / start))
    return np.where(stop > start, result, -np.inf)
