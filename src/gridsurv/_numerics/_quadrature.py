"""Integrals and quantiles of many one-dimensional densities at once, each found by zooming in."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.interpolate import make_interp_spline

from gridsurv._typing import Floats, Ints

# (rows, x) -> the log density of those rows at x, which has shape (len(rows), k).
LogDensity: TypeAlias = Callable[[Ints, Floats], Floats]

# A density is followed until its log has fallen this far: seven standard deviations.
_DROP = 25.0
_PROBES = np.linspace(1e-9, 1 - 1e-9, 15)
_NOTHING = -1e300


@dataclass(frozen=True)
class Densities:
    """Each row's `logs` at Gauss-Legendre nodes between its `low` and `high`."""

    low: Floats
    high: Floats
    logs: Floats

    def log_integral(self) -> Floats:
        """The log of each row's integral."""
        top, weights = self.logs.max(axis=1), _rule(self.logs.shape[1])[1]
        width = np.maximum(self.high - self.low, 1e-300)
        return top + np.log(np.exp(self.logs - top[:, None]) @ weights * width)

    def quantiles(self, shares: Floats, cells: int) -> Floats:
        """Each row's quantiles, by Simpson's rule on a spline through its log density."""
        edges, refine = _refinement(self.logs.shape[1], cells)
        # Survival cuts a density off doubly exponentially. A second log stops the spline ringing.
        depth = np.minimum(self.logs.max(axis=1, keepdims=True) - self.logs, 1e6)
        logs = np.maximum(20 - np.exp(np.log(20 + depth) @ refine), -200)
        density = np.exp(logs)
        mass = (density[:, :-1:2] + 4 * density[:, 1::2] + density[:, 2::2]) * np.diff(edges)
        mass /= mass.sum(axis=1, keepdims=True)
        below, rows = np.cumsum(mass, axis=1), np.arange(len(mass))[:, None]
        cell = (below[:, None, :-1] < shares[:, None]).sum(axis=2)
        part = np.clip(1 - (below[rows, cell] - shares) / mass[rows, cell], 0, 1)
        rise = np.clip(logs[rows, 2 * cell + 2] - logs[rows, 2 * cell], -30, 30)
        rise[np.abs(rise) < 1e-12] = 1e-12
        position = edges[cell] + np.diff(edges)[cell] * np.log1p(part * np.expm1(rise)) / rise
        return self.low[:, None] + (self.high - self.low)[:, None] * position


def resolve(log_density: LogDensity, low: Floats, high: Floats, size: int) -> Densities:
    """Find where each density with one peak lies between `low` and `high`, and evaluate it."""

    def evaluate(rows: Ints, x: Floats) -> Floats:
        return np.fmax(log_density(rows, x), _NOTHING)

    low, high, last = low.copy(), high.copy(), len(_PROBES) - 1
    every = rows = np.arange(len(low))
    for _ in range(24):
        x = low[rows, None] + (high - low)[rows, None] * _PROBES
        logs = evaluate(rows, x)
        inside = logs >= logs.max(axis=1, keepdims=True) - _DROP
        before, after = inside.argmax(axis=1) - 1, last + 1 - inside[:, ::-1].argmax(axis=1)
        cut = np.flatnonzero(before >= 0)
        low[rows[cut]] = x[cut, before[cut]]
        cut = np.flatnonzero(after <= last)
        high[rows[cut]] = x[cut, after[cut]]
        if not len(rows := rows[after - before < last / 2]):
            break
    nodes = low[:, None] + (high - low)[:, None] * _rule(size)[0]
    return Densities(low, high, evaluate(every, nodes))


@cache
def _rule(size: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


@cache
def _refinement(size: int, cells: int) -> tuple[Floats, Floats]:
    """The edges of fine cells, and the spline from the nodes to their edges and middles."""
    edges = (1 - np.cos(np.linspace(0, np.pi, cells + 1))) / 2
    points = np.interp(np.arange(2 * cells + 1) / 2, np.arange(cells + 1), edges)
    return edges, make_interp_spline(_rule(size)[0], np.eye(size))(points).T
