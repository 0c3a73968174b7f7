"""Summaries of the readings in each bin that give the mean of ``exp(coef . z)`` for any `coef`.

`summarise` takes each reading's bin (sorted), its weight, and its centred stresses (d, n). It
returns an array with the bins on the last axis. `evaluate` turns that into the columns described
in `distributions._history`, here as rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from gridsurv._typing import Floats, Ints
from gridsurv.conditions.binning._cells import evaluate_cells, split_into_cells


@dataclass(frozen=True)
class StressScales:
    """What the summaries need to know of each stress."""

    centre: Floats
    importance: Floats  # a typical acceleration per unit of z
    power: Floats  # z is the log of the paper's variable divided by this; 0 where there is none
    top: Floats  # the greatest possible z, or infinity


@dataclass(frozen=True)
class Method:
    """One way to summarise bins."""

    summarise: Callable[[Ints, int, Floats, Floats, StressScales], Floats]
    evaluate: Callable[[Floats, Floats, bool, StressScales], Floats]


def point_columns(stress: Floats, coef: Floats, derivatives: bool) -> Floats:
    """The acceleration of single values of the stresses (d, n)."""
    return _columns(coef @ stress, stress if derivatives else None)


def _columns(log_mean: Floats, slope: Floats | None, curvature: Floats | None = None) -> Floats:
    """From the log of the mean acceleration, its gradient, and its diagonal Hessian."""
    mean = np.exp(log_mean)
    if slope is None:
        return mean[None]
    d = len(slope)
    columns = np.empty(((d + 1) * (d + 2) // 2, len(mean)))
    columns[0] = mean
    np.multiply(slope, mean, out=columns[1 : 1 + d])
    for row, (j, k) in zip(
        columns[1 + d :], combinations_with_replacement(range(d), 2), strict=True
    ):
        np.multiply(columns[1 + j], slope[k], out=row)
        if curvature is not None and j == k:
            row += mean * curvature[j]
    return columns


def _means(bins: Ints, n_bins: int, weights: Floats, values: Floats) -> Floats:
    total = np.bincount(bins, weights, n_bins)
    total[total == 0] = 1.0
    return np.array([np.bincount(bins, weights * row, n_bins) for row in values]) / total


def _summarise_gamma_beta(
    bins: Ints, n_bins: int, weights: Floats, stress: Floats, scales: StressScales
) -> Floats:
    """Per stress, the mean and variance of ``(exp(power * z) - 1) / power``, which is z at 0."""
    pairs = zip(stress, scales.power, strict=True)
    values = np.array([np.expm1(power * z) / power if power else z for z, power in pairs])
    mean = _means(bins, n_bins, weights, values)
    return np.array([mean, _means(bins, n_bins, weights, (values - mean[:, bins]) ** 2)])


def _evaluate_gamma_beta(
    summary: Floats, coef: Floats, derivatives: bool, scales: StressScales
) -> Floats:
    """Mukin's eq. 7 and 8, with the stresses taken as independent."""
    parts = np.empty((3, *summary.shape[1:]))
    for j, (mean, variance) in enumerate(zip(*summary, strict=True)):
        power, theta = scales.power[j], coef[j]
        if not power:
            # The limit of a Gamma whose spread is small against its mean.
            parts[:, j] = theta * (mean + theta * variance / 2), mean + theta * variance, variance
            continue
        log_mean = np.log1p(power * mean)
        relative = np.maximum(variance * (power / np.exp(log_mean)) ** 2, 1e-200)
        if np.isinf(scales.top[j]):
            terms = _log_gamma_ratio(1 / relative, theta / power)
        else:
            share = np.minimum(np.exp(log_mean - power * (scales.top[j] - scales.centre[j])), 1)
            size = np.maximum((1 - share) / share / relative - 1, 1e-9)
            terms = _log_gamma_ratio(share * size, theta / power)
            terms -= _log_gamma_ratio(size, theta / power)
            terms[:, (relative < 1e-20) | (share > 1 - 1e-12)] = 0.0
        terms[0] += theta / power * log_mean
        terms[1] += log_mean
        parts[:, j] = terms / power ** np.arange(3)[:, None]
    return _columns(parts[0].sum(axis=0), parts[1] if derivatives else None, parts[2])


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
    "joint": Method(
        lambda bins, n, weights, z, scales: split_into_cells(
            bins, n, weights, z, scales.importance
        ),
        lambda summary, coef, derivatives, _: evaluate_cells(summary, coef, derivatives),
    ),
    "gamma_beta": Method(_summarise_gamma_beta, _evaluate_gamma_beta),
    "mean": Method(
        lambda bins, n, weights, z, _: _means(bins, n, weights, z),
        lambda summary, coef, derivatives, _: point_columns(summary, coef, derivatives),
    ),
}
