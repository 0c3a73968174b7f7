"""Adaptive Gauss-Legendre quadrature for a batch of unimodal, unnormalised densities.

A posterior density may fill a millionth of its prior's range, where a fixed rule would miss it. So
`locate_densities` first narrows each range to the part that holds the mass, and only then places
the nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.interpolate import make_interp_spline

from gridsurv._typing import Floats, Ints

# Maps (rows, x) to the log of the densities numbered `rows` at x, which has shape (len(rows), k).
LogDensity: TypeAlias = Callable[[Ints, Floats], Floats]

# A density is negligible this far below its maximum in the log: seven normal standard deviations.
_NEGLIGIBLE_DROP = 25.0
# The probes stay just inside the range, since a density may be singular at its ends.
_PROBES = np.linspace(1e-9, 1 - 1e-9, 15)
# Replaces NaN and minus infinity, so that differences of log densities are defined.
_LOG_ZERO = -1e300


@dataclass(frozen=True)
class Densities:
    """A batch of unnormalised densities, each tabulated at Gauss-Legendre nodes on its own range.

    Attributes
    ----------
    low, high : ndarray of shape (n_densities,)
        The range outside which each density is negligible.
    log_values : ndarray of shape (n_densities, n_nodes)
        The log density at the nodes.
    """

    low: Floats
    high: Floats
    log_values: Floats

    def log_integral(self) -> Floats:
        """The log of each density's integral, of shape (n_densities,)."""
        peak, weights = self.log_values.max(axis=1), _gauss_legendre(self.log_values.shape[1])[1]
        width = np.maximum(self.high - self.low, 1e-300)
        return peak + np.log(np.exp(self.log_values - peak[:, None]) @ weights * width)

    def quantiles(self, probabilities: Floats, n_cells: int) -> Floats:
        """The quantiles of each density, of shape (n_densities, len(probabilities)).

        A cubic spline carries the log density from the nodes to `n_cells` finer cells, and
        Simpson's rule gives the mass of each cell. Within the cell that holds a quantile, the log
        density is taken to be linear, with a total change ``rise``. The fraction ``p`` of that
        cell's mass then lies below the fraction ``log(1 + p * (exp(rise) - 1)) / rise`` of its
        width.
        """
        edges, refine = _spline_to_cells(self.log_values.shape[1], n_cells)
        # A survival factor exp(-exp(x)) makes even the log density fall exponentially, and a spline
        # through it would oscillate. So the spline goes through the log of the drop from the peak.
        drop = np.minimum(self.log_values.max(axis=1, keepdims=True) - self.log_values, 1e6)
        log_density = np.maximum(20 - np.exp(np.log(20 + drop) @ refine), -200)
        density = np.exp(log_density)
        mass = (density[:, :-1:2] + 4 * density[:, 1::2] + density[:, 2::2]) * np.diff(edges)
        mass /= mass.sum(axis=1, keepdims=True)
        cdf, rows = np.cumsum(mass, axis=1), np.arange(len(mass))[:, None]
        cell = (cdf[:, None, :-1] < probabilities[:, None]).sum(axis=2)
        fraction = np.clip(1 - (cdf[rows, cell] - probabilities) / mass[rows, cell], 0, 1)
        rise = np.clip(log_density[rows, 2 * cell + 2] - log_density[rows, 2 * cell], -30, 30)
        rise[np.abs(rise) < 1e-12] = 1e-12
        position = edges[cell] + np.diff(edges)[cell] * np.log1p(fraction * np.expm1(rise)) / rise
        return self.low[:, None] + (self.high - self.low)[:, None] * position


def locate_densities(log_density: LogDensity, low: Floats, high: Floats, size: int) -> Densities:
    """Locate the mass of each density, and tabulate the density there.

    Each round evaluates 15 evenly spaced probes and finds those at which the density is not
    negligible against the best one. The range shrinks to the nearest negligible probe on either
    side of these. A unimodal density cannot lose its mode in this way, even if the mode lies
    between two probes. A range is final once a round keeps at least half of it.

    Parameters
    ----------
    log_density : callable
        ``log_density(rows, x)`` gives the log of the densities numbered `rows` at `x`, of shape
        (len(rows), k), up to a constant per density. NaN counts as a density of zero.
    low, high : ndarray of shape (n_densities,)
        Finite limits of integration.
    size : int
        The number of Gauss-Legendre nodes on the final range.

    Returns
    -------
    Densities
    """
    low, high, last = low.copy(), high.copy(), len(_PROBES) - 1
    all_rows = rows = np.arange(len(low))
    for _ in range(24):
        x = low[rows, None] + (high - low)[rows, None] * _PROBES
        log_values = np.fmax(log_density(rows, x), _LOG_ZERO)
        inside = log_values >= log_values.max(axis=1, keepdims=True) - _NEGLIGIBLE_DROP
        before, after = inside.argmax(axis=1) - 1, last + 1 - inside[:, ::-1].argmax(axis=1)
        cut = np.flatnonzero(before >= 0)
        low[rows[cut]] = x[cut, before[cut]]
        cut = np.flatnonzero(after <= last)
        high[rows[cut]] = x[cut, after[cut]]
        if not len(rows := rows[after - before < last / 2]):
            break
    nodes = low[:, None] + (high - low)[:, None] * _gauss_legendre(size)[0]
    return Densities(low, high, np.fmax(log_density(all_rows, nodes), _LOG_ZERO))


@cache
def _gauss_legendre(n_nodes: int) -> tuple[Floats, Floats]:
    """The nodes and weights of the Gauss-Legendre rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2


@cache
def _spline_to_cells(n_nodes: int, n_cells: int) -> tuple[Floats, Floats]:
    """The edges of cells on [0, 1], and the matrix that interpolates from the nodes to them.

    The cells are narrowest at the ends, where the extreme quantiles lie. The matrix has the shape
    (n_nodes, 2 * n_cells + 1), and its columns alternate between edges and midpoints.
    """
    edges = (1 - np.cos(np.linspace(0, np.pi, n_cells + 1))) / 2
    points = np.interp(np.arange(2 * n_cells + 1) / 2, np.arange(n_cells + 1), edges)
    return edges, make_interp_spline(_gauss_legendre(n_nodes)[0], np.eye(n_nodes))(points).T
