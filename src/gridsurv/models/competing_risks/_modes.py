"""The records of each failure mode, and the statistics that describe its fit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from gridsurv._messages import recorded_warnings, warn
from gridsurv._typing import Floats
from gridsurv._validation import check_weights, take_rows
from gridsurv.base import Residuals, count_failures, default_bins
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.models.parametric import ParametricLifetime
from gridsurv.target import Records, wide_intervals

FEWEST_FAILURES = 3
_UNKNOWN = "unknown"


def observed_rows(X: Any, y: Any, sample_weight: Any = None) -> tuple[Any, Records, Floats]:
    """The arguments of ``fit``, without the rows that have no weight or no time at risk."""
    weights = check_weights(sample_weight, len(records := Records.read(y)))
    rows = np.flatnonzero((weights > 0) & (records.time > records.entry))
    return take_rows(X, rows), records[rows], weights[rows]


def split_by_mode(records: Records, weights: Floats) -> dict[Any, Records]:
    """The records as each mode sees them, with the commonest mode first.

    A failure from another mode is a survivor, censored at the middle of its interval.
    """
    if records.mode is None:
        raise InputError(
            "y has no 'mode' field. Build it with make_target(..., mode=...), or use "
            "ParametricLifetime for failures of any cause."
        )
    failed = records.event
    missing = failed & pd.isna(records.mode)
    labels = np.where(missing, _UNKNOWN, records.mode)
    labels[~failed] = None
    codes, modes = pd.factorize(labels)
    if n_missing := weights @ missing:
        message = (
            f"{n_missing:g} of {weights @ failed:g} failures have no mode. They form the mode "
            f"{_UNKNOWN!r}, so the whole asset's risk is complete, but the other modes may be "
            f"understated. Label them {_UNKNOWN!r} to accept this."
        )
        warn(message, DataQualityWarning, "missing_mode", n_failures=n_missing)
    if len(modes) > 1 and (n_wide := weights @ wide_intervals(records, weights)):
        message = (
            f"{n_wide:g} failures lie in wide intervals. The other modes are censored at the "
            "midpoint of each, which biases the fit if many assets fail between inspections. Give "
            "narrower intervals if you have them, or use ParametricLifetime for failures of any "
            "cause."
        )
        warn(message, DataQualityWarning, "wide_intervals", n_failures=n_wide)
    counts, by_mode = np.bincount(codes[failed], weights[failed]), {}
    for k in sorted(range(len(modes)), key=lambda k: (-counts[k], str(modes[k]))):
        time, lower = np.where(codes == k, [records.time, records.lower], records.midpoint)
        by_mode[modes[k]] = Records(codes == k, time, records.entry, lower)
    return by_mode


def chi_squared(estimator: Any, X: Any, records: Records, weights: Floats) -> float:
    """The chi-squared statistic of Zhang et al. per degree of freedom, or NaN with few failures."""
    n_bins = default_bins(float(weights @ records.event))
    freedom = n_bins - len(estimator.parameters_)
    if freedom < 1 or count_failures(records, weights) < 2 * n_bins:
        return np.nan
    lifetimes = estimator.predict_lifetimes(X).broadcast(len(records), "y")
    return Residuals.of(lifetimes, records, weights).chi_squared(n_bins) / freedom


def hazard_trend(estimator: Any, X: Any, records: Records, weights: Floats) -> tuple[float, float]:
    """The Weibull shape, and the p-value of a likelihood-ratio test of a constant hazard."""

    def fitted(family: str) -> Any:
        if getattr(estimator, "family_", None) == family and estimator.method == "mle":
            return estimator
        with recorded_warnings():  # The mode's own fit has reported on these records.
            return ParametricLifetime(family).fit(X, records, weights)

    if count_failures(records, weights) < FEWEST_FAILURES:
        return np.nan, np.nan
    try:
        weibull, constant = fitted("weibull"), fitted("exponential")
    except InputError:
        return np.nan, np.nan
    statistic = 2 * max(weibull.log_likelihood_ - constant.log_likelihood_, 0.0)
    return weibull.shape_, float(chdtrc(1, statistic))
