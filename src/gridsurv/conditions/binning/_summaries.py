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
from gridsurv.conditions.binning._cells import evaluate_cells, split_into_cells
from gridsurv.conditions.binning._stress_laws import StressScales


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
    terms = np.array([gammaln(b) - gammaln(a) - x * np.log(a), digamma(b) - np.log(a), b])
    terms[2] = polygamma(1, b)
    # Those differences lose every digit when a is large, where Stirling's series is exact.
    large = np.minimum(a, b) > 1e3
    a, b = a[large], b[large]
    growth = np.log1p(x / a)
    terms[0, large] = (b - 0.5) * growth - x + (1 / b - 1 / a) / 12
    terms[1, large] = growth - (0.5 + 1 / (12 * b)) / b
    terms[0, np.isnan(terms[0])] = np.inf
    return terms


METHODS = {
    "joint": SummaryMethod(split_into_cells, evaluate_cells),
    "gamma_beta": SummaryMethod(_summarise_gamma_beta, _evaluate_gamma_beta),
    "mean": SummaryMethod(
        lambda bins, n, weights, z, _: _means(bins, n, weights, z),
        lambda summary, coef, derivatives, _: point_columns(summary, coef, derivatives),
    ),
}
