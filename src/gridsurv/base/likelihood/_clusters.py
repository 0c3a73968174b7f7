"""Dependence within clusters of assets, such as those of one weather station."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from gridsurv._messages import counted, spell
from gridsurv._typing import Floats
from gridsurv.base import Finding
from gridsurv.base.likelihood._fit import Fit
from gridsurv.base.likelihood._proportional_hazards import HazardLikelihood
from gridsurv.exceptions import InputError

_MOST_CLUSTERS = 500  # More are merged, since unions of independent clusters are independent too.
_MOST_TESTED, _FEWEST_EXPECTED = 50, 5.0  # series, and failures in each
_SIGNIFICANCE = 0.02


def _whitened(fit: Fit, likelihood: HazardLikelihood, codes: np.ndarray) -> tuple[Floats, Floats]:
    """Each cluster's score and information, on axes along which the covariance is the identity."""
    gradients, hessians = likelihood.by_cluster(fit.parameters, codes)
    return gradients @ fit.factor, -fit.factor.T @ hessians @ fit.factor


def cluster_robust(fit: Fit, likelihood: HazardLikelihood, labels: np.ndarray) -> Fit:
    """The fit with a covariance from the cluster jackknife.

    Leaving out a cluster with the score ``U_g`` and the information ``I_g`` moves the estimates by
    about ``(I - I_g)^-1 U_g``. The sum of the squares of these moves is the covariance known as
    CR3. The usual sandwich, which leaves out ``I_g``, is far too small with few clusters. A few
    moves cannot span all directions, so the variance is nowhere taken below that of the model.
    """
    codes = pd.factorize(labels)[0] % _MOST_CLUSTERS
    if (n := codes.max() + 1) < 2:
        message = (
            "All assets are in one cluster, so the variation between clusters cannot be "
            "estimated. Name a column with several clusters, or leave out the cluster argument."
        )
        raise InputError(message, argument="cluster")
    scores, information = _whitened(fit, likelihood, codes)
    scores -= scores.mean(axis=0)  # which a penalty keeps from being zero
    left = np.eye(fit.factor.shape[1]) - information
    moves = (np.linalg.pinv(left, rtol=1e-8, hermitian=True) @ scores[..., None])[..., 0]
    variances, axes = np.linalg.eigh(moves.T @ moves * (n - 1) / n)
    findings = list(fit.findings)
    if (np.abs(np.linalg.eigvalsh(left)) < 1e-6).any():
        message = (
            "One cluster alone determines an effect, so that effect is confounded with whatever "
            "else sets the cluster apart. Its confidence interval does not allow for that, and is "
            "too narrow. Drop the covariate, or use smaller clusters."
        )
        findings.append(Finding("confounded_with_cluster", message))
    factor = fit.factor @ axes * np.sqrt(np.maximum(variances, 1.0))
    return replace(fit, factor=factor, findings=findings, n_clusters=int(n))


def check_heterogeneity(
    fit: Fit, likelihood: HazardLikelihood, labels: np.ndarray, intercept: int
) -> list[Finding]:
    """Find series whose failures differ more than chance allows.

    This is the score test for a factor on the hazard of each series. It takes the series that have
    most failures expected of them, so that the chi-squared distribution holds.
    """
    codes = pd.factorize(labels)[0]
    sizes = np.bincount(codes, likelihood.data.weights)
    largest = np.argsort(-sizes, kind="stable")[:_MOST_TESTED]
    if len(largest := largest[sizes[largest] >= _FEWEST_EXPECTED]) < 2:
        return []
    place = np.full(len(sizes), len(largest))
    place[largest] = np.arange(len(largest))
    gradients, hessians = likelihood.by_cluster(fit.parameters, place[codes])
    expected = -hessians[: len(largest), intercept, intercept]
    tested = np.flatnonzero(expected >= _FEWEST_EXPECTED)
    roots = np.sqrt(expected[tested])
    residuals = gradients[tested, intercept] / roots
    # The fit has already taken up part of each series' residual.
    absorbed = hessians[tested, intercept] @ fit.factor / roots[:, None]
    variances, axes = np.linalg.eigh(np.eye(len(tested)) - absorbed @ absorbed.T)
    free = variances > 0.01
    statistic = float(((residuals @ axes)[free] ** 2 / variances[free]).sum())
    if not free.any() or (p_value := chdtrc(free.sum(), statistic)) > _SIGNIFICANCE:
        return []
    message = (
        f"The failures of {counted(len(tested), 'site')} differ more than their conditions and "
        f"chance explain (p = {p_value:.1g}). The intervals of the stresses' effects are then too "
        f"narrow, and an effect may be that of the sites. Pass {spell('cluster', 'series')}, "
        "or check whether another model or stress law fits better."
    )
    return [Finding("series_differ", message, {"p_value": float(p_value)})]
