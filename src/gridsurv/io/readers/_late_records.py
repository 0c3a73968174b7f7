"""Detecting left truncation that the user has not declared.

If failures were recorded only from some date on, older assets are left-truncated. A fit that
ignores this counts the years before that date as free of failures, and overestimates lifetimes.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import pdtr

from gridsurv._dates import YEAR, seconds_per
from gridsurv._messages import spell
from gridsurv._typing import Floats, Target
from gridsurv.models.parametric import ParametricLifetime
from gridsurv.models.recurrent import RecurrentWeibull
from gridsurv.target import Records

_SIGNIFICANCE = np.exp(-6.0)  # The Poisson probability of no failure where six are expected.
_LONGEST_GAP = 2 / 3  # The share of the register's span that may pass before the first failure.
_OUTLIER_SHARE, _MIN_FAILURES_FOR_OUTLIERS = 0.01, 100


def late_records(y: Target, weights: Floats, dates: pd.DataFrame, unit: str) -> str | None:
    """Return the text of a warning if early failures seem to be missing, and otherwise None.

    Wear-out also leaves the first years without a failure, so a gap alone proves little. A Weibull
    distribution is therefore fitted to the time since the first recorded failure, with left
    truncation at that date. It gives the number of failures expected before the date, and the
    observed number is tested against a Poisson distribution with that mean. The Weibull expects
    too many young failures if lives have a failure-free period, so a family that fits the later
    records better must reject too. A few early outliers would hide the gap, so with enough
    failures the test is repeated at their 1% quantile.

    Parameters
    ----------
    y : structured ndarray of shape (n_assets,)
        The target, in `unit`.
    weights : ndarray of shape (n_assets,)
        The number of assets that each row stands for.
    dates : DataFrame
        As in `Assets.dates`.
    unit : str
        The unit of the ages.
    """
    if "installed" not in dates or "observed_from" in dates or "entry" in (y.dtype.names or ()):
        return None
    installed = (dates["installed"] - pd.Timestamp(0)).dt.total_seconds().to_numpy()
    known, seconds = np.isfinite(installed) & (weights > 0), seconds_per(unit)
    records = Records.read(y, repeated=None)[known]
    weights, installed, (rows, ages) = weights[known], installed[known], records.each_failure()
    failed_at = installed[rows] + (records.lower[rows] if records.log is None else ages) * seconds
    if not len(failed_at):
        return None
    counts, start = weights[rows], installed.min()
    span = (installed + records.time * seconds).max() - start
    for share in (0.0, _OUTLIER_SHARE)[: 1 + (counts.sum() >= _MIN_FAILURES_FOR_OUTLIERS)]:
        first = np.quantile(failed_at, share, weights=counts, method="inverted_cdf")
        if first - start < YEAR:
            continue
        n_early = counts[failed_at < first].sum()
        expected = _expected_before(records, weights, (first - installed) / seconds)
        # A slightly wrong family would not explain a factor of four.
        too_few = all(pdtr(n_early, n) < _SIGNIFICANCE and n_early < n / 4 for n in expected)
        if too_few or (not n_early and first - start >= _LONGEST_GAP * span):
            return _message(start, first, n_early, dated="as_of" in dates)
    return None


def _expected_before(records: Records, weights: Floats, age: Floats) -> Iterator[float]:
    """The number of failures expected before each asset's `age`, by fits left-truncated there.

    The Weibull's comes first, and then that of each family with a lower AIC. They are fitted only
    when asked for, since the first usually settles the question.
    """
    if records.log is not None:
        yield _repairs_expected_before(records, weights, np.clip(age, 0, records.time))
        return
    since = ~records.event | (records.lower >= age * (1 - 1e-9))
    entry = np.clip(age, 0, records.lower * (1 - 1e-6))
    later = Records(records.event, records.time, entry, records.lower)[since]

    def fit(family: str) -> tuple[float, float]:
        with warnings.catch_warnings(action="ignore"):  # The user did not ask for this fit.
            try:
                model = ParametricLifetime(family).fit(None, later, weights[since])
            except ValueError:
                return np.inf, 0.0
        return model.aic_, float(weights @ model.predict_lifetimes().cdf(entry)[0])

    weibull_aic, expected = fit("weibull")
    yield expected
    yield from (n for aic, n in map(fit, ("lognormal", "weibull3")) if aic < weibull_aic)


def _repairs_expected_before(records: Records, weights: Floats, age: Floats) -> float:
    """The same for repeated failures, by the power-law process."""
    with warnings.catch_warnings(action="ignore"):  # The user did not ask for this fit.
        try:
            model = RecurrentWeibull(frailty=False).fit(None, records.given(age), weights)
        except ValueError:
            return 0.0
    return float(weights @ model.predict_lifetimes().cumulative_hazard(age)[0])


def _message(start: float, first: float, n_early: float, dated: bool) -> str:
    years = np.array([start, first]).astype("M8[s]").astype("M8[Y]")
    found = f"the first failure on record is in {years[1]}"
    if n_early:
        found = f"all but {n_early:g} of the failures on record are from {years[1]} on"
    what, option = ("that date", "observed_from") if dated else ("the ages then", "entry")
    return (
        f"Installations go back to {years[0]}, but {found}. If failures were recorded only from "
        f"some date on, give {what} with {spell(option)}. Otherwise the years before count as free "
        "of failures, so lives seem too long and ageing too steep."
    )
