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
    # Stresses mostly push the same way, so their sum is resolved more finely than their difference.
    metric = (np.eye(d) + 2) * np.outer(importance, importance)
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


def _split(weights: Floats, stress: Floats, metric: Floats) -> Floats:
    """The cells of bins whose weights (bins, m) and stresses (d, bins, m) fill a rectangle."""
    d, n, n_cells = len(stress), len(weights), CELLS[len(stress)]
    pairs, every = list(combinations_with_replacement(range(d), 2)), np.arange(n)
    j, k = np.array(pairs).T
    trace = metric[j, k] * np.where(j == k, 1, 2)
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
    label, worst, side = (
        np.zeros(weights.shape, np.int8),
        np.zeros(n, np.int8),
        np.empty((n, 1, weights.shape[1])),
    )
    for new in range(1, min(n_cells, weights.shape[1])):
        cell = moments(sums[:, worst, every])
        normal = _longest_axis(cell[1 + d :], metric)
        np.matmul(np.ascontiguousarray(normal.T)[:, None], stress.swapaxes(0, 1), out=side)
        moved = side[:, 0] > (normal * cell[1 : 1 + d]).sum(axis=0)[:, None] + 1e-9
        moved &= label == worst[:, None]
        label += moved.view(np.int8) * (new - worst)[:, None]
        side[:, 0] = moved
        sums[:, new] = (products.swapaxes(0, 1) @ side.swapaxes(1, 2))[:, :, 0].T
        sums[:, worst, every] -= sums[:, new]
        for changed in (worst, new):
            cell = moments(sums[:, changed, every])
            error[changed, every] = cell[0] * np.abs(trace @ cell[1 + d :]) ** 1.5
        worst = error.argmax(axis=0).astype(np.int8)
    cells = moments(sums)
    cells[1 : 1 + d] += middle[:, None]
    return cells


def _longest_axis(upper: Floats, metric: Floats) -> Floats:
    """The normal (d, bins) of the cut across each cell's longest axis, as `metric` measures it."""
    d, root = len(metric), np.linalg.cholesky(metric)
    covariance = np.empty((upper.shape[1], d, d))
    j, k = np.array(list(combinations_with_replacement(range(d), 2))).T
    covariance[:, j, k] = covariance[:, k, j] = upper.T
    covariance = root.T @ covariance @ root
    if d == 2:
        angle = np.arctan2(2 * covariance[:, 0, 1], covariance[:, 0, 0] - covariance[:, 1, 1]) / 2
        return root @ np.array([np.cos(angle), np.sin(angle)])
    return root @ np.linalg.eigh(covariance)[1][:, :, -1].T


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
