"""Failure records that began after the installations. No fit can see that, and it biases all."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import pdtr

from gridsurv._dates import YEAR, seconds_per
from gridsurv._messages import spell
from gridsurv._typing import Floats, Target
from gridsurv.models.parametric import WeibullAFT
from gridsurv.target import Records

_RARE = np.exp(-6.0)  # the chance of so few early failures in complete records
_LONGEST_GAP = 2 / 3
_STRAY_SHARE, _FEWEST_FOR_STRAYS = 0.01, 100


def late_records(y: Target, weights: Floats, dates: pd.DataFrame, unit: str) -> str | None:
    """A warning if early failures seem to be missing, and the user has not said since when.

    Wear-out also leaves the first years without a failure. So the years since the first recorded
    one are fitted alone, and say how many failures the years before it should have had. A stray
    early entry would hide the gap, so the same is asked of the time before the first 1%.
    """
    if "installed" not in dates or "observed_from" in dates or "entry" in (y.dtype.names or ()):
        return None
    installed = (dates["installed"] - pd.Timestamp(0)).dt.total_seconds().to_numpy()
    known, tick = np.isfinite(installed) & (weights > 0), seconds_per(unit)
    records, weights, installed = Records.read(y)[known], weights[known], installed[known]
    moments = (installed + records.lower * tick)[records.event]
    if not len(moments):
        return None
    counts, start = weights[records.event], installed.min()
    span = (installed + records.time * tick).max() - start
    for share in (0.0, _STRAY_SHARE)[: 1 + (counts.sum() >= _FEWEST_FOR_STRAYS)]:
        first = np.quantile(moments, share, weights=counts, method="inverted_cdf")
        if first - start < YEAR:
            continue
        strays = counts[moments < first].sum()
        missed = _expected_before(records, weights, (first - installed) / tick)
        # A factor of four is more than a law other than Weibull's would explain.
        too_few = pdtr(strays, missed) < _RARE and strays < missed / 4
        if too_few or (not strays and first - start >= _LONGEST_GAP * span):
            return _message(start, first, strays, dated="as_of" in dates)
    return None


def _expected_before(records: Records, weights: Floats, age: Floats) -> float:
    """The failures expected before each asset's `age`, from a fit to the time since."""
    since = ~records.event | (records.lower >= age * (1 - 1e-9))
    unseen = np.clip(age, 0, records.lower * (1 - 1e-6))
    later = Records(records.event, records.time, unseen, records.lower)[since]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they would concern a fit that nobody asked for
        try:
            life = WeibullAFT().fit(None, later, weights[since]).predict_lifetimes()
        except ValueError:
            return 0.0
    return float(weights @ life.cdf(unseen)[0])


def _message(start: float, first: float, strays: float, dated: bool) -> str:
    years = np.array([start, first]).astype("M8[s]").astype("M8[Y]")
    found = f"the first failure on record is in {years[1]}"
    if strays:
        found = f"all but {strays:g} of the failures on record are from {years[1]} on"
    remedy = (
        f"that date with {spell('observed_from')}"
        if dated
        else f"the ages then with {spell('entry')}"
    )
    return (
        f"Installations go back to {years[0]}, but {found}. If failures were recorded only from "
        f"some date on, give {remedy}. Otherwise the years before count as free of failures, so "
        "lives seem too long and ageing too steep."
    )
