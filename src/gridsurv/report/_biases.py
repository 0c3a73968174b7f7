"""Two gaps in a register that no fit can see, and that bias its answer badly."""

import warnings

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR, seconds_per
from gridsurv.estimators._weibull import WeibullAFT
from gridsurv.io import Assets
from gridsurv.target import make_target

_MOSTLY_FAILED = 0.95
# Complete records begin with a gap worth this many failures about once in e ** 6 times.
_MOST_MISSED = 6.0
_LONGEST_GAP = 2 / 3


def failures_only(assets: Assets) -> str | None:
    """A warning if the survivors seem to have been left out."""
    share = np.average(assets.y["event"], weights=assets.sample_weight)
    if share < _MOSTLY_FAILED:
        return None
    which = "Every asset" if share == 1 else "Nearly every asset"
    return (
        f"{which} in the register has failed, so it seems to hold failures only. If there are "
        "assets that still work, add them: without them lives seem far too short."
    )


def late_records(assets: Assets, unit: str) -> str | None:
    """A warning if early failures seem to be missing, and the user has not said since when.

    Wear-out also leaves the first years without a failure. So the years since the first recorded
    one are fitted alone, and say how many failures the years before it should have had.
    """
    y, weights, dates = assets.y, assets.sample_weight, assets.dates
    fields = y.dtype.names or ()
    if "installed" not in dates or "observed_from" in dates or "entry" in fields:
        return None
    tick, failed = seconds_per(unit), y["event"] & (weights > 0)
    installed = (dates["installed"] - pd.Timestamp(0)).dt.total_seconds().to_numpy()
    if not (failed & (known := np.isfinite(installed))).any():
        return None
    y, weights, installed, failed = y[known], weights[known], installed[known], failed[known]
    earliest = np.fmin(y["lower"], y["time"]) if "lower" in fields else y["time"]
    first, start = (installed + earliest * tick)[failed].min(), installed.min()
    gap, span = first - start, (installed + y["time"] * tick).max() - start
    if gap < YEAR:
        return None
    unseen = np.clip((first - installed) / tick, 0, earliest * (1 - 1e-6))
    lower = np.where(y["event"], earliest, np.nan) if "lower" in fields else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they would concern a fit that nobody asked for
        try:
            since = make_target(y["time"], y["event"], entry=unseen, lower=lower)
            life = WeibullAFT().fit(None, since, weights).predict_lifetimes()
            missed = weights @ life.cdf(unseen)[0]
        except ValueError:
            missed = 0.0
    if missed < _MOST_MISSED and gap < _LONGEST_GAP * span:
        return None
    years = np.array([start, first]).astype("M8[s]").astype("M8[Y]")
    remedy = "that date with observed_from=" if "as_of" in dates else "the ages then with entry="
    return (
        f"Installations go back to {years[0]}, but the first failure on record is in {years[1]}. "
        f"If failures were recorded only from some date on, give {remedy}. Otherwise the years "
        "before count as free of failures, so lives seem too long and ageing too steep."
    )
