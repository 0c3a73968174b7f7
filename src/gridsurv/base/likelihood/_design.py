"""The standardised design matrix, with its constant and collinear columns."""

from dataclasses import dataclass

import numpy as np

from gridsurv._numerics import slices
from gridsurv._typing import Bools, Floats
from gridsurv.base import History

_BLOCK = 4096  # assets at a time, so that temporaries stay in the cache


@dataclass(frozen=True)
class Design:
    """Standardised covariates. Time-varying ones come first in every field but `matrix`."""

    centre: Floats
    spread: Floats
    constant: Bools
    redundant: Bools  # constant, or a linear combination of earlier columns
    matrix: Floats  # ones, then the static columns, each as a row


def standardise(
    static: Floats,
    weights: Floats,
    history: History | None = None,
    span: tuple[Floats, Floats] | None = None,
) -> Design:
    """Centre and scale the covariates by their weighted mean and standard deviation.

    The variance of a time-varying covariate is that between the assets' means, plus the mean
    variance within each asset's `span` of ages.
    """
    share = weights / weights.sum()
    d = 0 if history is None else len(history.centre)
    rows = np.empty((1 + d + static.shape[1], len(static)))
    within, offset = np.zeros((d, d)), np.zeros(len(rows) - 1)
    if history is not None and span is not None:
        rows[1 : 1 + d], within = _stress_moments(history, span, share)
        offset[:d] = history.centre
    columns = rows[1:]
    centre = np.append(columns[:d] @ share, share @ static)
    covariance = np.zeros((len(centre), len(centre)))
    for chosen in slices(len(static) if len(centre) else 0, _BLOCK):
        block = columns[:, chosen]
        block[d:] = static[chosen].T
        block -= centre[:, None]
        covariance += (block * share[chosen]) @ block.T
    covariance[:d, :d] += within
    spread = np.sqrt(np.maximum(covariance.diagonal(), 0))
    # A stress's variance is a difference of moments, so it keeps half as many digits.
    noise = 1e-13 * np.abs(centre + offset)
    noise[:d] += 1e-6 * np.abs(centre[:d])
    constant = spread <= noise
    spread[constant] = 1.0
    columns[constant] = 0.0
    columns /= spread[:, None]
    rows[d] = 1.0
    correlation = covariance / spread / spread[:, None]
    return Design(centre + offset, spread, constant, _redundant(correlation, constant), rows[d:])


def _stress_moments(
    history: History, span: tuple[Floats, Floats], share: Floats
) -> tuple[Floats, Floats]:
    """Each asset's mean stresses (d, n), and the mean covariance within an asset."""
    d = len(history.centre)
    columns = history.spans(*span).exposure(np.zeros(d), True)
    columns = columns[:, 1:] / columns[:, :1]
    means, products = columns[:, :d].T, np.zeros((d, d))
    upper = np.triu_indices(d)
    products[upper] = products.T[upper] = share @ columns[:, d:]
    return means, products - (means * share) @ means.T


def _redundant(correlation: Floats, constant: Bools) -> Bools:
    """Find collinear columns by sweeping the correlation matrix in column order.

    A column is redundant if the earlier ones leave it no variance, so of two copies the later goes.
    """
    residual, redundant = correlation.copy(), constant.copy()
    for j in range(len(constant)):
        redundant[j] |= residual[j, j] < 1e-11
        if not redundant[j]:
            residual -= np.outer(residual[j], residual[j] / residual[j, j])
    return redundant
