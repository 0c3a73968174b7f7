"""The mean cumulative function of recurrent events, with its robust confidence band."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridsurv._messages import warn
from gridsurv._typing import Floats
from gridsurv._validation import check_level, check_weights, read_ages, read_sizes
from gridsurv.base import check_rows
from gridsurv.exceptions import IdentifiabilityWarning
from gridsurv.target import Records, RiskSet

_MOST_AGES = 200


def mean_cumulative_function(
    y: Any,
    ages: Any = None,
    *,
    exposure: Any = None,
    sample_weight: Any = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate the mean number of failures per asset by each age, with no model.

    This is the Nelson-Aalen estimate for recurrent events: each failure adds one over the number of
    assets then at risk. The standard error is Lawless and Nadeau's robust one, which holds also
    where some assets fail more often than others.

    Parameters
    ----------
    y : target of shape (n_assets,)
        From :func:`target_from_events`.
    ages : array-like of shape (n_ages,), optional
        By default the ages at failure, or 200 of them if there are more.
    exposure : array-like of shape (n_assets,), optional
        Each asset's size, such as its length. The result is then per unit of size.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    level : float, default=0.95
        The level of the pointwise confidence band, which is symmetric on the log scale.

    Returns
    -------
    DataFrame
        One row per ``age``, with the ``estimate``, its ``std_error``, ``lower`` and ``upper``
        bounds, and the assets or the exposure ``at_risk``. It is NaN beyond the oldest age.

    Warns
    -----
    IdentifiabilityWarning
        If left truncation leaves a tenth or more of the ages with no asset at risk.

    See Also
    --------
    gridsurv.plotting.plot_mean_cumulative : Draws it beside a fitted model.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> events = pd.Series([2.0, 5.0, 7.0], index=["A", "B", "A"])
    >>> y = gs.target_from_events(pd.Series({"A": 0, "B": 0}), events, as_of=[10, 6])
    >>> gs.mean_cumulative_function(y)["estimate"].tolist()
    [0.5, 1.0, 2.0]
    """
    records, z = Records.read(y, repeated=True), ndtri((1 + check_level(level)) / 2)
    check_rows(None, None, y, records, sample_weight)
    weights = check_weights(sample_weight, len(records))
    sizes = read_sizes(exposure, "exposure", y)
    records, sizes, weights = records[weights > 0], sizes[weights > 0], weights[weights > 0]
    _warn_of_gaps(risk := RiskSet.of(records.entry, records.time, weights * sizes))
    rows, failed_at = records.each_failure()
    steps, index = np.unique(failed_at, return_inverse=True)
    if ages is None:
        ages = steps[
            np.linspace(0, len(steps) - 1, min(len(steps), _MOST_AGES)).round().astype(int)
        ]
    ages, at_risk = read_ages(ages, "ages", max_ndim=1), risk.at(steps)
    rises = np.bincount(index, weights[rows], len(steps)) / at_risk

    def summed(values: Floats, up_to: Floats) -> Floats:
        return np.append(0.0, np.cumsum(values))[np.searchsorted(steps, up_to, side="right")]

    # An asset's influence is its failures less those expected of it, each over the risk set.
    at_entry, at_exit = (summed(rises / at_risk, a) for a in (records.entry, records.time))
    errors = np.empty(len(ages))
    for j, (age, total) in enumerate(zip(ages, summed(rises / at_risk, ages), strict=True)):
        own = np.bincount(rows, (failed_at <= age) / at_risk[index], len(records))
        influence = own - sizes * (np.clip(total, at_entry, at_exit) - at_entry)
        errors[j] = np.sqrt(weights @ influence**2)
    estimate = summed(rises, ages)
    ratio = np.exp(z * errors / np.where(estimate > 0, estimate, 1.0))
    columns = {"estimate": estimate, "std_error": errors, "lower": estimate / ratio}
    table = pd.DataFrame(columns | {"upper": estimate * ratio}, pd.Index(ages, name="age"))
    table[ages > records.time.max()] = np.nan
    return table.assign(at_risk=risk.at(ages))


def _warn_of_gaps(risk: RiskSet) -> None:
    edges = np.append(0.0, risk.knots)
    if (missing := np.diff(edges)[risk.counts[:-1] == 0].sum()) > 0.1 * edges[-1]:
        message = (
            f"No asset was at risk over {missing:.3g} of the ages up to {edges[-1]:.3g}. The mean "
            "cumulative function leaves out the failures at those ages, so use its differences "
            "between ages that were observed."
        )
        warn(message, IdentifiabilityWarning, "small_risk_set")
