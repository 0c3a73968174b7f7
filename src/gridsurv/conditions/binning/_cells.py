"""The "joint" summary: a bin's readings as a few cells, each with a weight, mean and covariance.

A bin starts as one cell. The cell that would cause the largest error is cut across its longest
axis, again and again. That gives outliers, such as hours with no load, cells of their own.
"""

from itertools import combinations_with_replacement

import numpy as np

from gridsurv._typing import Floats, Ints

# By number of stresses. With two, ten cells are 60 numbers.
CELLS = {1: 8, 2: 10, 3: 24, 4: 40}
_READINGS_AT_ONCE = 2**17


def split_into_cells(
    bins: Ints, n_bins: int, weights: Floats, stress: Floats, importance: Floats
) -> Floats:
    """Rows (weight, means, upper covariances), of shape (rows, cells, bins)."""
    d, offsets = len(stress), np.searchsorted(bins, np.arange(n_bins + 1))
    metric = _Metric(importance)
    cells, counts = np.zeros(((d + 1) * (d + 2) // 2, CELLS[d], n_bins)), np.diff(offsets)
    # Bins of like size are padded into one rectangle, where sums are matrix products.
    left = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    while len(left):
        size = counts[left[0]]
        chosen, left = np.split(left, [max(_READINGS_AT_ONCE // size, 1)])
        rows = offsets[chosen, None] + np.arange(size)
        padded = weights.take(rows, mode="clip") * (np.arange(size) < counts[chosen, None])
        cells[..., chosen] = _split(padded, stress.take(rows, axis=1, mode="clip"), metric)
    return cells


def _split(weights: Floats, stress: Floats, metric: "_Metric") -> Floats:
    """The cells of bins whose weights (bins, m) and stresses (d, bins, m) fill a rectangle."""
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


class _Metric:
    """Measures a cell's spread by how much the log acceleration may vary in it."""

    def __init__(self, importance: Floats) -> None:
        # Stresses mostly push the same way, so their sum counts for more than their difference.
        d = len(importance)
        self._root = np.linalg.cholesky((np.eye(d) + 2) * np.outer(importance, importance))
        j, k = np.triu_indices(d)
        basis = np.zeros((len(j), d, d))
        basis[range(len(j)), j, k] = basis[range(len(j)), k, j] = 1.0
        self._basis = self._root.T @ basis @ self._root
        self._trace = np.trace(self._basis, axis1=1, axis2=2)

    def variance(self, upper: Floats) -> Floats:
        """The total variance of cells, from their upper covariances."""
        return np.abs(self._trace @ upper)

    def longest_axis(self, upper: Floats) -> Floats:
        """The normal (d, bins) of the cut across each cell's longest axis."""
        d = len(self._root)
        covariance = (upper.T @ self._basis.reshape(len(upper), -1)).reshape(-1, d, d)
        if d != 2:
            return self._root @ np.linalg.eigh(covariance)[1][:, :, -1].T
        angle = np.arctan2(2 * covariance[:, 0, 1], covariance[:, 0, 0] - covariance[:, 1, 1]) / 2
        return self._root @ np.array([np.cos(angle), np.sin(angle)])


def evaluate_cells(cells: Floats, coef: Floats, derivatives: bool) -> Floats:
    """The mean acceleration of each bin, and its derivatives as further rows.

    Along `coef`, a cell counts as three points with its mean and variance: a sixth of the weight
    at each of +-sqrt(3) standard deviations. That matches a normal to fifth order, but like the
    readings it is bounded, so a steep `coef` does not blow it up.
    """
    d = len(coef)
    pairs = list(combinations_with_replacement(range(d), 2))
    mean, covariance = cells[1 : 1 + d], cells[1 + d :]
    pull = np.zeros(mean.shape)  # covariance @ coef
    for entry, (j, k) in zip(covariance, pairs, strict=True):
        pull[j] += entry * coef[k]
        if j != k:
            pull[k] += entry * coef[j]
    squared = np.maximum(3 * sum(c * row for c, row in zip(coef, pull, strict=True)), 1e-30)
    reach = np.sqrt(squared)
    base = cells[0] * np.exp(sum(c * row for c, row in zip(coef, mean, strict=True)))
    cosh = np.cosh(reach)
    value = base * (2 + cosh) / 3
    if not derivatives:
        return value.sum(axis=0)[None]
    sinhc = np.sinh(reach) / reach
    slope = base * sinhc
    bend = 3 * base * np.where(squared > 1e-4, (cosh - sinhc) / squared, 1 / 3 + squared / 30)
    first = value * mean + slope * pull
    other = slope * mean + bend * pull
    second = [
        first[j] * mean[k] + other[j] * pull[k] + slope * entry
        for entry, (j, k) in zip(covariance, pairs, strict=True)
    ]
    return np.array([row.sum(axis=0) for row in (value, *first, *second)])
