"""Whether the assets' histories can be trusted to say what aged them."""

import numpy as np
from scipy.special import bdtr

from gridsurv._dates import YEAR
from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Floats
from gridsurv.base import History
from gridsurv.conditions.history._histories import Bins
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.target import Records

_MUCH_FILLED = 0.2
_OLDEST_YEARS = 500
_FAILURES_SEEN = 500


def check_exposure(
    bins: Bins,
    origin: Floats,
    records: Records,
    weights: Floats,
    history: History,
    from_entry: bool,
) -> float:
    """Warn of what would bias the fit, and give the share of the exposure that was filled in."""
    _check_unit(bins, records.time.max() * bins.tick, float(np.ptp(origin)))
    start = records.entry if from_entry else np.zeros(len(records))
    history.require(start, records.time)
    filled = weights @ history.filled(start, records.time)
    share = min(float(filled / (weights @ (records.time - start))), 1.0)
    if share > _MUCH_FILLED:
        warn(
            f"{share:.0%} of the assets' exposure lies outside the record or in its gaps, and was "
            "filled in. Check the installation dates and the binner's unit, or add readings.",
            DataQualityWarning,
        )
    # A failure can change the readings only of a sensor that serves few assets.
    if len(origin) < 3 * len(bins.catalogue.labels):
        _check_aftermath(bins, records, history)
    return share


def _check_unit(bins: Bins, longest_life: float, installations: float) -> None:
    remedy = f"Give ConditionBinner the unit of the target's ages, as in {spell('unit', 'day')}."
    if bins.catalogue.dated and longest_life > _OLDEST_YEARS * YEAR:
        raise InputError(f"The oldest asset would be {longest_life / YEAR:.0f} years old. {remedy}")
    if longest_life < installations / 100:
        warn(
            "The longest life is under a hundredth of the time over which the assets were "
            "installed, which suggests a wrong unit. "
            + (remedy if bins.catalogue.dated else "Ages must be in the unit of the log's clock."),
            DataQualityWarning,
        )


def _check_aftermath(bins: Bins, records: Records, history: History) -> None:
    """Warn if readings jump at failures: a failure's interval and bin reach past the failure."""
    width = (bins.binning.width or 0.0) / bins.tick
    rows = np.flatnonzero(records.event if width else records.interval)
    rows = rows[records.lower[rows] > 2 * width]
    rows = rows[:: len(rows) // _FAILURES_SEEN + 1]
    history, last_clean, first_after = (
        history.take(rows),
        records.lower[rows] - width,
        records.time[rows] + width,
    )
    length = np.minimum(np.maximum(first_after - last_clean, last_clean / 20), last_clean / 2)

    def mean_stress(start: Floats) -> Floats:
        columns = history.spans(start, start + length).exposure(np.zeros(len(history.centre)), True)
        return columns[:, 1 : 1 + len(history.centre)] / columns[:, :1]

    recorded = history.filled(first_after, first_after + length) < length / 2
    if not recorded.any():
        return
    starts = (last_clean - 2 * length, last_clean - length, first_after)
    earlier, before, after = (mean_stress(start)[recorded] for start in starts)
    usual = 3 * np.abs(before - earlier) + before.std(axis=0) / 2 + 1e-9 * np.abs(before)
    up, down = (after - before > usual).sum(axis=0), (before - after > usual).sum(axis=0)
    if (jumps := bdtr(np.minimum(up, down), up + down, 0.5) < 0.001).any():
        warn(
            f"The readings of {listing(np.array(list(bins.binning.laws))[jumps])} jump when an "
            "asset fails, as a dead asset's meter does. They leak into the bin or interval of the "
            "failure, and can even reverse the fitted effect. Drop each asset's readings from the "
            f"start of its failure interval on, and use {spell('outside', 'last')}.",
            DataQualityWarning,
        )
