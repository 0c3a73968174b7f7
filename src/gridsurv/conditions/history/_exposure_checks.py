"""Diagnostics for time-varying covariates that would bias a fit."""

import numpy as np
from scipy.special import bdtr

from gridsurv._dates import YEAR
from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Floats
from gridsurv.base import History
from gridsurv.conditions.history._histories import BinnedLog
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.target import Records

_MOST_IMPUTED = 0.2
_OLDEST_YEARS = 500
_FAILURES_SAMPLED = 500


def imputed_share(records: Records, weights: Floats, history: History, from_entry: bool) -> float:
    """The share of the exposure whose conditions are imputed, with a warning if it is large."""
    start = records.entry if from_entry else np.zeros(len(records))
    history.require(start, records.time)
    filled = weights @ history.filled(start, records.time)
    share = min(float(filled / (weights @ (records.time - start))), 1.0)
    if share > _MOST_IMPUTED:
        message = (
            f"{share:.0%} of the assets' exposure lies outside the record or in its gaps, and was "
            "imputed. Check the installation dates and the binner's unit, or add readings."
        )
        warn(message, DataQualityWarning, "imputed_exposure", share=share)
    return share


def check_age_unit(bins: BinnedLog, ages: Floats, origin: Floats) -> None:
    """Raise or warn if the `ages` are implausible for assets that were installed at `origin`."""
    longest_life, code = ages.max() * bins.age_unit, "implausible_age_unit"
    remedy = f"Give ConditionBinner the unit of the target's ages, as in {spell('unit', 'day')}."
    if not bins.catalogue.dated:
        remedy = "Ages must be in the unit of the log's clock."
    elif (years := longest_life / YEAR) > _OLDEST_YEARS:
        raise InputError(f"The oldest asset would be {years:.0f} years old. {remedy}", code=code)
    if longest_life < np.ptp(origin) / 100:
        message = (
            "The longest life is under a hundredth of the time over which the assets were "
            f"installed, which suggests a wrong unit. {remedy}"
        )
        warn(message, DataQualityWarning, code)


def check_jumps_at_failure(bins: BinnedLog, records: Records, history: History) -> None:
    """Warn if the readings jump when assets fail, which reverses cause and effect.

    The bin or censoring interval of a failure extends past the failure, so later readings enter
    the likelihood. For a sample of failures, the mean stress is taken over two windows before and
    one after. A jump is a change that is large against the change between the first two windows
    and the spread between assets. A sign test then asks whether the jumps share a direction.
    """
    width = (bins.binning.width or 0.0) / bins.age_unit
    # The record of a repaired asset does not end at a failure, and its meter goes on.
    rows = np.flatnonzero((records.event if width else records.interval) & (records.log is None))
    rows = rows[records.lower[rows] > 2 * width]
    rows = rows[:: len(rows) // _FAILURES_SAMPLED + 1]
    history = history.take(rows)
    last_clean, first_after = records.lower[rows] - width, records.time[rows] + width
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
        columns = np.array(list(bins.binning.laws))[jumps].tolist()
        message = (
            f"The readings of {listing(columns)} jump when an asset fails, as those of a failed "
            "asset's meter do. They leak into the bin or interval of the failure, and can even "
            "reverse the fitted effect. Drop each asset's readings from the start of its failure "
            f"interval on, and use {spell('outside', 'last')}."
        )
        warn(message, DataQualityWarning, "outcome_leakage", columns=columns)
