"""Summaries of the readings in each bin that give the mean of ``exp(coef . z)`` for any `coef`.

That mean is the moment generating function of the stresses ``z`` within the bin. Each method has
two functions:

- ``summarise(bins, n_bins, weights, stress, scales)`` takes each reading's bin (sorted), its
  duration, and the centred stresses of shape (n_stresses, n_readings). It returns an array with
  the bins on the last axis.
- ``evaluate(summary, coef, derivatives, scales)`` returns an array of shape (n_terms, n_bins). The
  terms are the mean acceleration and, with `derivatives`, its gradient and the upper triangle of
  its Hessian with respect to `coef`.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from gridsurv._typing import Floats, Ints
from gridsurv.conditions.binning._stress_laws import StressScales

# Cells per bin of the method "joint", by the number of stresses. With two, they take 60 numbers.
CELLS = {1: 8, 2: 10, 3: 24, 4: 40}
_READINGS_AT_ONCE = 2**17


class SummaryMethod(NamedTuple):
    """One way to summarise bins."""

    summarise: Callable[[Ints, int, Floats, Floats, StressScales], Floats]
    evaluate: Callable[[Floats, Floats, bool, StressScales], Floats]


def point_columns(stress: Floats, coef: Floats, derivatives: bool) -> Floats:
    """The terms (n_terms, n) of the acceleration at stresses of shape (n_stresses, n)."""
    return _terms(coef @ stress, stress if derivatives else None)


def _terms(log_mean: Floats, gradient: Floats | None, curvature: Floats | None = None) -> Floats:
    """The terms of the mean acceleration, from its log and that log's derivatives.

    `curvature` is the diagonal of the log's Hessian, whose other entries are zero.
    """
    mean = np.exp(log_mean)
    if gradient is None:
        return mean[None]
    d = len(gradient)
    terms = np.empty(((d + 1) * (d + 2) // 2, len(mean)))
    terms[0] = mean
    np.multiply(gradient, mean, out=terms[1 : 1 + d])
    for row, (j, k) in zip(terms[1 + d :], combinations_with_replacement(range(d), 2), strict=True):
        np.multiply(terms[1 + j], gradient[k], out=row)
        if curvature is not None and j == k:
            row += mean * curvature[j]
    return terms


def _means(bins: Ints, n_bins: int, weights: Floats, values: Floats) -> Floats:
    total = np.bincount(bins, weights, n_bins)
    total[total == 0] = 1.0
    return np.array([np.bincount(bins, weights * row, n_bins) for row in values]) / total


def _summarise_gamma_beta(
    bins: Ints, n_bins: int, weights: Floats, stress: Floats, scales: StressScales
) -> Floats:
    """The mean and variance in each bin, of shape (2, n_stresses, n_bins).

    They are those of the Box-Cox variable ``(exp(power * z) - 1) / power``, which is ``z`` itself
    where `power` is zero.
    """
    pairs = zip(stress, scales.power, strict=True)
    values = np.array([np.expm1(power * z) / power if power else z for z, power in pairs])
    mean = _means(bins, n_bins, weights, values)
    return np.array([mean, _means(bins, n_bins, weights, (values - mean[:, bins]) ** 2)])


def _evaluate_gamma_beta(
    summary: Floats, coef: Floats, derivatives: bool, scales: StressScales
) -> Floats:
    """Equations 7 and 8 of Mukin et al., with the stresses taken as independent.

    The variable ``e = exp(power * z)`` is matched by its moments to a Gamma distribution with
    shape ``a`` and rate ``b``, or, divided by its upper bound, to a Beta distribution. With
    ``x = coef / power``, the mean acceleration ``E[e ** x]`` is then
    ``Gamma(a + x) / (Gamma(a) b ** x)`` or ``B(a + x, b) / B(a, b)``. `parts` holds its log and
    two derivatives, with shape (3, n_stresses, n_bins).
    """
    parts = np.empty((3, *summary.shape[1:]))
    for j, (mean, variance) in enumerate(zip(*summary, strict=True)):
        power, theta = scales.power[j], coef[j]
        if not power:
            # The normal limit of a Gamma distribution with a small coefficient of variation.
            parts[:, j] = theta * (mean + theta * variance / 2), mean + theta * variance, variance
            continue
        log_mean = np.log1p(power * mean)
        relative = np.maximum(variance * (power / np.exp(log_mean)) ** 2, 1e-200)
        if np.isinf(scales.maximum[j]):
            terms = _log_gamma_ratio(1 / relative, theta / power)
        else:
            log_bound = power * (scales.maximum[j] - scales.centre[j])
            share = np.minimum(np.exp(log_mean - log_bound), 1)
            size = np.maximum((1 - share) / share / relative - 1, 1e-9)
            terms = _log_gamma_ratio(share * size, theta / power)
            terms -= _log_gamma_ratio(size, theta / power)
            terms[:, (relative < 1e-20) | (share > 1 - 1e-12)] = 0.0
        terms[0] += theta / power * log_mean
        terms[1] += log_mean
        parts[:, j] = terms / power ** np.arange(3)[:, None]
    return _terms(parts[0].sum(axis=0), parts[1] if derivatives else None, parts[2])


def _log_gamma_ratio(a: Floats, x: float) -> Floats:
    """``log(Gamma(a + x) / Gamma(a) / a**x)`` and two derivatives in x; infinite if a + x <= 0."""
    b = np.where(a + x > 0, a + x, np.nan)
    log_a = np.log(a)
    terms = np.array([gammaln(b) - gammaln(a) - x * log_a, digamma(b) - log_a, polygamma(1, b)])
    # Those differences lose every digit when a is large, where Stirling's series is exact.
    large = np.minimum(a, b) > 1e3
    a, b = a[large], b[large]
    growth = np.log1p(x / a)
    terms[0, large] = (b - 0.5) * growth - x + (1 / b - 1 / a) / 12
    terms[1, large] = growth - (0.5 + 1 / (12 * b)) / b
    terms[0, np.isnan(terms[0])] = np.inf
    return terms


def _summarise_joint(
    bins: Ints, n_bins: int, weights: Floats, stress: Floats, scales: StressScales
) -> Floats:
    """Cluster the readings of each bin into a few cells, each with a weight, mean and covariance.

    The cells come from divisive clustering along principal axes. A bin starts as one cell. The cell
    with the largest estimated error, ``weight * variance ** 1.5``, is split at its mean across its
    first principal axis, until there are enough cells. Outliers, such as hours with no load, thus
    get cells of their own.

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


def _evaluate_joint(cells: Floats, coef: Floats, derivatives: bool, _: StressScales) -> Floats:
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


METHODS = {
    "joint": SummaryMethod(_summarise_joint, _evaluate_joint),
    "gamma_beta": SummaryMethod(_summarise_gamma_beta, _evaluate_gamma_beta),
    "mean": SummaryMethod(
        lambda bins, n, weights, z, _: _means(bins, n, weights, z),
        lambda summary, coef, derivatives, _: point_columns(summary, coef, derivatives),
    ),
}
