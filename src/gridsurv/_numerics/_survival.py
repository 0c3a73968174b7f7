"""Quantiles, means and modes of lifetime distributions that have no closed forms for them."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize.elementwise import find_root

from gridsurv._typing import Floats, Ints

# Maps (rows, start, stop) to the cumulative hazard of those assets over the ages (start, stop].
# `stop` and the result have the shape (len(rows), k), and `start` broadcasts against them.
HazardBetween: TypeAlias = Callable[[Ints, Floats, Floats], Floats]

_MAX_LOG_WAIT = 690.0
# The panels of the quadrature for the mean end where the cumulative hazard reaches these values.
_PANEL_HAZARDS = np.array(
    [1e-10, 1e-6, 1e-4, 3e-3, 0.02, 0.07, 0.17, 0.35, 0.6, 1, 1.6, 2.5, 4, 7, 12, 22, 45, 120, 600]
)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def log1mexp(x: Floats) -> Floats:
    """``log(1 - exp(-x))``: the log probability of failure under the cumulative hazard `x`.

    Each of the two expressions is free of cancellation on its own side of ``log(2)``.
    """
    with np.errstate(divide="ignore"):
        return np.where(x > 0.7, np.log1p(-np.exp(-x)), np.log(-np.expm1(-x)))


def invert_cumulative_hazard(
    between: HazardBetween, start: Floats, levels: Floats, guess: Floats, tolerance: float = 1e-13
) -> Floats:
    """Invert the cumulative hazard ``H``: solve ``H(start + wait) - H(start) = level``.

    With ``level = -log(1 - q)`` the wait is the `q` quantile of the residual life. Each root is
    bracketed, and then refined by Chandrupatla's method. The search compares the log of the
    cumulative hazard with the log of the wait, since a Weibull is a straight line on those axes.

    Parameters
    ----------
    between : callable
        ``between(rows, start, stop)`` gives ``H(stop) - H(start)`` for the assets `rows`.
    start : ndarray of shape (n_assets,)
        The age from which the hazard accumulates.
    levels : ndarray of shape (n_assets, k)
        The cumulative hazards to reach.
    guess : ndarray of shape (n_assets,)
        The first wait to try. It is best somewhat shorter than the answer.
    tolerance : float, default=1e-13
        The relative error allowed in the cumulative hazard.

    Returns
    -------
    ndarray of shape (n_assets, k)
        The waits. They are infinite where the level is never reached, and NaN where the hazard
        becomes unknown before it is.
    """
    waits = np.where(levels > 0, np.inf, 0.0)
    low, high, reached = _bracket(between, start, levels, guess)
    waits[np.isnan(reached)] = np.nan
    rows, columns = np.nonzero(np.isfinite(high))
    if not len(rows):
        return waits
    low, high, reached, levels = (a[rows, columns] for a in (low, high, reached, levels))
    origin = start[rows]
    # A trial integrates from the lower end of its bracket, which is cheaper than from the start.
    anchor = origin + np.exp(low)
    # The root finder needs a finite bracket, and a shorter wait than this is lost in rounding.
    low = np.maximum(low, np.log(np.maximum(origin * 1e-17, 1e-300)))

    def log_ratio(log_wait: Floats, index: Ints) -> Floats:
        stop = np.maximum(origin[index] + np.exp(log_wait), anchor[index])
        total = reached[index] + between(rows[index], anchor[index, None], stop[:, None])[:, 0]
        return np.log(np.clip(total / levels[index], 1e-300, 1e300))

    tolerances = {"xatol": 1e-13, "fatol": tolerance}
    with np.errstate(over="ignore"):
        root = find_root(log_ratio, (low, high), args=(np.arange(len(low)),), tolerances=tolerances)
    # Rounding can move a root at an end of its bracket just outside it, which gives status -1.
    nearer_end = np.where(root.f_bracket[0] >= 0, low, high)
    waits[rows, columns] = np.exp(np.where(root.status == -1, nearer_end, root.x))
    return waits


def _bracket(
    between: HazardBetween, start: Floats, levels: Floats, guess: Floats
) -> tuple[Floats, Floats, Floats]:
    """Bracket each root of `invert_cumulative_hazard`, by ever longer strides in the log wait.

    All the levels of an asset share one pass, which integrates each span of ages once.

    Returns
    -------
    low, high : ndarray of shape (n_assets, k)
        The log waits on either side of each root. `high` is infinite if there is no root to
        refine, and NaN if the hazard is unknown.
    reached : ndarray of shape (n_assets, k)
        The cumulative hazard at `low`, or NaN if the hazard is unknown.
    """
    low, high = np.full(levels.shape, -np.inf), np.full(levels.shape, np.inf)
    reached = np.zeros(levels.shape)
    pending = (levels > 0) & np.isfinite(levels)
    previous, total = np.full(len(start), -np.inf), np.zeros(len(start))
    current, stride = np.log(np.clip(guess, 1e-290, 1e290)), 0.25
    while len(rows := np.flatnonzero(pending.any(axis=1) & (previous < _MAX_LOG_WAIT))):
        ends = start[rows, None] + np.exp(np.column_stack([previous[rows], current[rows]]))
        after = total[rows] + between(rows, ends[:, :1], ends[:, 1:])[:, 0]
        # The negated comparison also ends the search where the hazard is NaN.
        hit, column = np.nonzero(pending[rows] & ~(after[:, None] < levels[rows]))
        row, unknown = rows[hit], np.isnan(after[hit])
        low[row, column] = previous[row]
        high[row, column] = np.where(unknown, np.nan, current[row])
        reached[row, column] = np.where(unknown, np.nan, total[row])
        pending[row, column] = False
        total[rows] = after
        previous, current = current, np.minimum(current + stride, _MAX_LOG_WAIT)
        stride *= 1.2
    return low, high, reached


def mean_residual_life(between: HazardBetween, start: Floats, guess: Floats) -> Floats:
    """The mean residual life: the integral of ``exp(H(start) - H(start + wait))`` over the wait.

    The rule is composite Gauss-Legendre in the log of the wait, with 16 nodes per panel. The panels
    end near fixed values of the cumulative hazard, so they adapt to the scale and shape of each
    distribution. Before the first panel, survival is taken to be 1.

    The arguments are those of `invert_cumulative_hazard`. The result has the shape (n_assets,). It
    is infinite where the tail is too heavy for a mean, and NaN where the hazard is unknown.
    """
    n = len(start)
    levels = np.broadcast_to(_PANEL_HAZARDS, (n, len(_PANEL_HAZARDS)))
    waits = np.maximum.accumulate(
        invert_cumulative_hazard(between, start, levels, guess, 0.05), axis=1
    )
    edges = np.log(np.clip(np.nan_to_num(waits, nan=1.0), 1e-300, 1e300))
    half_width = np.diff(edges)[:, :, None] / 2
    log_wait = edges[:, :-1, None] + half_width * (1 + _NODES)  # (assets, panels, nodes)
    ages = start[:, None] + np.exp(log_wait).reshape(n, -1)
    hazard = between(np.arange(n), start[:, None], ages).reshape(log_wait.shape)
    panels = (np.exp(log_wait - hazard) * half_width * _WEIGHTS).sum(axis=2)
    mean = waits[:, 0] + panels.sum(axis=1)
    # The integral is taken to diverge if it still grows where survival is below exp(-120).
    mean[panels[:, -1] > 1e-6 * mean] = np.inf
    return np.where(np.isnan(waits).any(axis=1), np.nan, mean)


def find_mode(log_density: Callable[[Floats], Floats], grid: Floats) -> Floats:
    """Find the mode of each asset's density by repeated grid refinement.

    Each round replaces the grid by nine ages between the two neighbours of the best age. The best
    age stays on the grid, so the result never gets worse, even if the density has many peaks.

    `grid` holds the sorted ages to start from, of shape (n_assets, k), and `log_density` maps such
    an array to the log density at each age. The result has the shape (n_assets,).
    """
    rows, steps = np.arange(len(grid))[:, None], np.linspace(0, 1, 5)
    for _ in range(14):
        best = np.argmax(np.nan_to_num(log_density(grid), nan=-np.inf, neginf=-np.inf), axis=1)
        neighbours = np.clip(best[:, None] + [-1, 0, 1], 0, grid.shape[1] - 1)
        low, peak, high = grid[rows, neighbours].T[:, :, None]
        grid = np.hstack([low + (peak - low) * steps[:-1], peak + (high - peak) * steps])
    return peak[:, 0]


def log_power_difference(start: Floats, stop: Floats, shape: float) -> Floats:
    """``log(stop**shape - start**shape)``, without overflow, and without cancellation.

    It is computed as ``shape * log(stop) + log(1 - (start / stop)**shape)``, and is minus infinity
    for an empty span.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        result = shape * np.log(stop)
        if start.any():
            result = result + log1mexp(shape * np.log1p((stop - start) / start))
    return np.where(stop > start, result, -np.inf)
