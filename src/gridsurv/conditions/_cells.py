"""The "joint" summary: a bin's readings as a few cells, each with a weight, mean and covariance.

A bin starts as one cell. The cell that would cause the largest error is cut across its longest
axis, again and again. That gives outliers, such as hours with no load, cells of their own.
"""

import numpy as np

from gridsurv._typing import Floats, Ints

# By number of stresses. With two, ten cells are 60 numbers.
CELLS = {1: 8, 2: 10, 3: 24, 4: 40}
_BINS_AT_ONCE = 1024


def split_into_cells(
    bins: Ints, n_bins: int, weights: Floats, stress: Floats, importance: Floats
) -> Floats:
    """Rows (weight, means, upper covariances), of shape (rows, cells, bins)."""
    d, n_cells = len(stress), CELLS[len(stress)]
    counts, every_bin = np.bincount(bins, minlength=n_bins), np.arange(n_bins)
    totals = _sums(counts, [weights, *(weights * stress)])
    total = np.where(totals[0] > 0, totals[0], 1.0)
    middle = totals[1:] / total
    stress = stress - np.repeat(middle, counts, axis=1)
    # Stresses mostly push the same way, so their sum is resolved more finely than their difference.
    metric = (np.eye(d) + 2) * np.outer(importance, importance)
    j, k = np.triu_indices(d)
    trace = metric[j, k] * np.where(j == k, 1, 2)

    sums = np.zeros((1 + d + len(j), n_cells, n_bins))
    sums[:, 0] = _sums(counts, _products(weights, stress))
    error, label = np.zeros((n_cells, n_bins)), np.zeros(len(bins), np.int8)
    worst = np.zeros(n_bins, np.intp)
    for new in range(1, n_cells):
        cell = _moments(sums[:, worst, every_bin], d, total)
        normal = _longest_axis(cell[1 + d :], metric)
        rows = np.flatnonzero(label == np.repeat(worst.astype(np.int8), counts))
        sizes = np.diff(np.searchsorted(rows, np.append(0, np.cumsum(counts))))
        side = np.repeat(-(normal * cell[1 : 1 + d]).sum(axis=0), sizes)
        for axis in range(d):
            side += stress[axis].take(rows) * np.repeat(normal[axis], sizes)
        rows = rows[side > 1e-9]
        label[rows] = new
        sizes = np.diff(np.searchsorted(rows, np.append(0, np.cumsum(counts))))
        sums[:, new] = _sums(sizes, _products(weights.take(rows), stress.take(rows, axis=1)))
        sums[:, worst, every_bin] -= sums[:, new]
        for changed in (worst, new):
            cell = _moments(sums[:, changed, every_bin], d, total)
            error[changed, every_bin] = cell[0] * np.abs(trace @ cell[1 + d :]) ** 1.5
        worst = error.argmax(axis=0)
    cells = _moments(sums, d, total)
    cells[1 : 1 + d] += middle[:, None]
    return cells


def _products(weights: Floats, stress: Floats) -> list[Floats]:
    first = weights * stress
    pairs = zip(*np.triu_indices(len(stress)), strict=True)
    return [weights, *first, *(first[j] * stress[k] for j, k in pairs)]


def _sums(counts: Ints, rows: list[Floats]) -> Floats:
    """Sums over consecutive stretches, some of which may be empty."""
    filled = np.flatnonzero(counts)
    starts, sums = (np.cumsum(counts) - counts)[filled], np.zeros((len(rows), len(counts)))
    if len(filled):
        sums[:, filled] = [np.add.reduceat(row, starts) for row in rows]
    return sums


def _moments(sums: Floats, d: int, total: Floats) -> Floats:
    """From raw sums to each cell's share of its bin, its mean and its covariance."""
    present = sums[0] > 1e-12 * total
    cells = sums * present / np.where(present, sums[0], 1.0)
    j, k = np.triu_indices(d)
    cells[1 + d :] -= cells[1 + j] * cells[1 + k]
    cells[0] = sums[0] * present / total
    return cells


def _longest_axis(upper: Floats, metric: Floats) -> Floats:
    """The normal (d, bins) of the cut across each cell's longest axis, as `metric` measures it."""
    d, root = len(metric), np.linalg.cholesky(metric)
    covariance = np.empty((upper.shape[1], d, d))
    j, k = np.triu_indices(d)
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
    blocks = range(0, cells.shape[2], _BINS_AT_ONCE)
    return np.hstack(
        [_evaluate(cells[..., i : i + _BINS_AT_ONCE], coef, derivatives) for i in blocks]
    )


def _evaluate(cells: Floats, coef: Floats, derivatives: bool) -> Floats:
    d = len(coef)
    pairs = list(zip(*np.triu_indices(d), strict=True))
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
