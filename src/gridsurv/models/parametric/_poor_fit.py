"""Whether the best of several families still fits clearly badly."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from gridsurv.base import Finding, Lifetimes, Residuals, TrainingData, default_bins
from gridsurv.target import tie_spacing

_MOST_BINS = 10
_SIGNIFICANCE = 1e-3
# A large register rejects every family, so the misfit must also be large enough to matter.
_SMALLEST_ERROR = 0.2


def check_fit(family: str, lifetimes: Lifetimes, data: TrainingData) -> list[Finding]:
    """Compare the observed and the expected failures in bins of the cumulative hazard.

    The chi-squared statistic less its mean, per failure, estimates the mean squared relative error
    of the hazard. No degrees of freedom are taken off for the parameters, which is conservative.
    """
    records, n_failures = data.records, float(data.weights @ data.records.event)
    if step := tie_spacing(records, data.weights):
        # Rounded ages would otherwise fall in some bins and miss others.
        half = records.exact * step / 2
        lower = np.maximum(records.lower - half, records.entry)
        records = replace(records, lower=lower, time=records.time + half)
    n_bins = min(default_bins(n_failures), _MOST_BINS)
    statistic = Residuals.of(lifetimes, records, data.weights).chi_squared(n_bins)
    p_value = float(chdtrc(n_bins - 1, statistic))
    error = float(np.sqrt(max(statistic - (n_bins - 1), 0.0) / n_failures))
    if p_value > _SIGNIFICANCE or error < _SMALLEST_ERROR:
        return []
    message = (
        f"Even the best family, {family!r}, fits badly: across ages its hazard is off by about "
        f"{error:.0%} (p = {p_value:.1g}), so do not forecast with it. Try WeibullCure if only "
        "some assets can fail, or BathtubKernel for early failures beside wear-out."
    )
    return [Finding("poor_fit", message, {"family": family, "error": error, "p_value": p_value})]
