"""The "joint" summary: a bin's readings as a few cells, each with a weight, mean and covariance.

The cells come from divisive clustering along principal axes. A bin starts as one cell. The cell
with the largest estimated error, ``weight * variance ** 1.5``, is split at its mean across its
first principal axis, until there are enough cells. Outliers, such as hours with no load, thus get
cells of their own.
"""

from itertools import combinations_with_replacement

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv.conditions.binning._stress_laws import StressScales

# Cells per bin, by the number of stresses. With two stresses, ten cells take 60 numbers.
CELLS = {1: 8, 2: 10, 3: 24, 4: 40}
_READINGS_AT_ONCE = 2**17


def split_into_cells(
    bins: Ints, n_bins: int, weights: Floats, stress: Floats, scales: StressScales
) -> Floats:
    """Cluster the readings of each bin into cells.

    Returns an array of shape (n_moments, n_cells, n_bins). The moments of a cell are its share of
    the bin's time, the mean of each stress, and the upper triangle of their covariance.
    """
    d, offsets = len(stress), np.searchsorted(bins, np.arange(n_bins + 1))
    metric = _CellMetric(scales.importance)
    cells, counts = np.zeros(((d + 1) * (d + 2) // 2, CELLS[d], n_bins)), np.diff(offsets)
    # Bins of similar size are padded to equal length, so that sums become matrix products.
    left = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    while len(left):
        size = counts[left[0]]
        chosen, left = np.split(left, [max(_READINGS_AT_ONCE // size, 1)])
        rows = offsets[chosen, None] + np.arange(size)
        padded = weights.take(rows, mode="clip") * (np.arange(size) < counts[chosen, None])
        cells[..., chosen] = _split(padded, stress.take(rows, axis=1, mode="clip"), metric)
    return cells


def _split(weights: Floats, stress: Floats, metric: "_CellMetric") -> Floats:
    """The cells of bins that are padded to m readings each, with zero weight on the padding.

    `weights` has shape (n_bins, m) and `stress` (n_stresses, n_bins, m). Each pass splits one cell
    in every bin. `label` holds each reading's cell and `sums` each cell's raw moments, so only the
    readings that move are summed, and their sums are subtracted from the parent's.
    """
    d, n, n_cells = len(stress), len(weights), CELLS[len(stress)]
    pairs, every = list(combinations_with_replacement(range(d), 2)), np.arange(n)
    j, k = np.array(pairs).T
    products = np.empty((1 + d + len(pairs), *weights.shape))
    np.divide(weights, weights.sum(axis=1, keepdims=True) + 1e-300, out=products[0])
    middle = np.einsum("dbm,bm->db", stress, products[0])
    stress -= middle[:, :, None]
    np.multiply(products[0], stress, out=products[1 : 1 + d])
    for row, (first, second) in zip(products[1 + d :], pairs, strict=True):
        np.multiply(products[1 + first], stress[second], out=row)

    def moments(sums: Floats) -> Floats:
        """From raw sums to a cell's share of its bin, its mean and its covariance."""
        present = sums[0] > 1e-12
        cells = sums * (present / np.where(present, sums[0], 1.0))
        cells[1 + d :] -= cells[1 + j] * cells[1 + k]
        cells[0] = sums[0] * present
        return cells

    sums, error = np.zeros((len(products), n_cells, n)), np.zeros((n_cells, n))
    sums[:, 0] = products.sum(axis=2)
    cells, label, worst = moments(sums), np.zeros(weights.shape, np.int8), np.zeros(n, np.intp)
    by_bin, side = stress.swapaxes(0, 1), np.empty((n, 1, weights.shape[1]))
    for new in range(1, min(n_cells, weights.shape[1])):
        cell, parent = cells[:, worst, every], worst.astype(np.int8)[:, None]
        normal = metric.longest_axis(cell[1 + d :])
        np.matmul(np.ascontiguousarray(normal.T)[:, None], by_bin, out=side)
        moved = side[:, 0] > (normal * cell[1 : 1 + d]).sum(axis=0)[:, None] + 1e-9
        moved &= label == parent
        label += moved.view(np.int8) * (new - parent)
        side[:, 0] = moved
        sums[:, new] = (products.swapaxes(0, 1) @ side.swapaxes(1, 2))[:, :, 0].T
        sums[:, worst, every] -= sums[:, new]
        changed = np.append(worst, np.full(n, new)), np.append(every, every)
        cells[:, *changed] = cell = moments(sums[:, *changed])
        error[changed] = cell[0] * metric.variance(cell[1 + d :]) ** 1.5
        worst = error.argmax(axis=0)
    cells[1 : 1 + d] += middle[:, None]
    return cells


class _CellMetric:
    """Measures a cell's spread by the expected variance of the log acceleration within it.

    The coefficients are not known yet, so they are treated as random with the second moments
    ``(I + 2) * outer(importance, importance)``.
    """

    def __init__(self, importance: Floats) -> None:
        # Coefficients mostly have the same sign, so the sum of the stresses gets more weight.
        d = len(importance)
        self._root = np.linalg.cholesky((np.eye(d) + 2) * np.outer(importance, importance))
        j, k = np.triu_indices(d)
        basis = np.zeros((len(j), d, d))
        basis[range(len(j)), j, k] = basis[range(len(j)), k, j] = 1.0
        self._basis = self._root.T @ basis @ self._root
        self._trace = np.trace(self._basis, axis1=1, axis2=2)

    def variance(self, upper: Floats) -> Floats:
        """The total variance of cells, from the upper triangles of their covariances."""
        return np.abs(self._trace @ upper)

    def longest_axis(self, upper: Floats) -> Floats:
        """The normal (n_stresses, n_bins) of the plane across each cell's first principal axis."""
        d = len(self._root)
        covariance = (upper.T @ self._basis.reshape(len(upper), -1)).reshape(-1, d, d)
        if d != 2:
            return self._root @ np.linalg.eigh(covariance)[1][:, :, -1].T
        angle = np.arctan2(2 * covariance[:, 0, 1], covariance[:, 0, 0] - covariance[:, 1, 1]) / 2
        return self._root @ np.array([np.cos(angle), np.sin(angle)])


def evaluate_cells(cells: Floats, coef: Floats, derivatives: bool, _: StressScales) -> Floats:
    """The mean acceleration of each bin, and its derivatives as further rows.

    Within a cell, ``coef . z`` has mean ``m = coef . mean`` and variance ``v = coef' C coef``.
    Three-point Gauss-Hermite quadrature gives ``E[exp(coef . z)] = exp(m) (2 + cosh(r)) / 3``, with
    the radius ``r = sqrt(3 v)``. That matches a normal distribution up to its fifth moment, but it
    has bounded support as the readings do, so it grows like ``exp(r)`` and not ``exp(v / 2)`` for
    large coefficients. The derivatives are those of this formula.
    """
    d = len(coef)
    pairs = list(combinations_with_replacement(range(d), 2))
    mean, covariance = cells[1 : 1 + d], cells[1 + d :]
    cov_coef = np.zeros(mean.shape)  # C @ coef
    for entry, (j, k) in zip(covariance, pairs, strict=True):
        cov_coef[j] += entry * coef[k]
        if j != k:
            cov_coef[k] += entry * coef[j]
    squared = np.maximum(3 * sum(c * row for c, row in zip(coef, cov_coef, strict=True)), 1e-30)
    radius = np.sqrt(squared)
    base = cells[0] * np.exp(sum(c * row for c, row in zip(coef, mean, strict=True)))
    cosh = np.cosh(radius)
    value = base * (2 + cosh) / 3
    if not derivatives:
        return value.sum(axis=0)[None]
    sinhc = np.sinh(radius) / radius
    slope = base * sinhc
    curvature = 3 * base * np.where(squared > 1e-4, (cosh - sinhc) / squared, 1 / 3 + squared / 30)
    first = value * mean + slope * cov_coef
    other = slope * mean + curvature * cov_coef
    second = [
        first[j] * mean[k] + other[j] * cov_coef[k] + slope * entry
        for entry, (j, k) in zip(covariance, pairs, strict=True)
    ]
    return np.array([row.sum(axis=0) for row in (value, *first, *second)])
