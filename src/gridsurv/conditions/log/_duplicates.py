"""Rows of a log that share a time: duplicates, and the repeated hour of a clock change."""

import numpy as np
import pandas as pd

from gridsurv._messages import spell
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.conditions.log._readings import RawReadings

# Naive times name no zone, so an hour counts as repeated if it was repeated in any of these zones.
# Together they cover the rules of Europe, North America, Australia and New Zealand.
_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def merge_duplicates(raw: RawReadings, repeats: Bools) -> None:
    """Merge the rows that share a series and a time, in place, and raise if they disagree.

    `raw` is sorted, and ``repeats[i]`` says that row ``i + 1`` repeats row ``i``. A group of such
    rows may hold two different values only in the repeated hour of a clock change.
    """
    kept = np.append(True, ~repeats)
    first = np.flatnonzero(kept[:-1] & repeats)
    rows = np.flatnonzero(~kept | np.append(repeats, False))
    starts = np.searchsorted(rows, first)
    group = np.searchsorted(first, rows, "right") - 1
    clock_change, two_values = np.zeros((2, len(first)), bool)
    if raw.catalogue.dated and not raw.catalogue.aware and raw.stop is None:
        clock_change = _in_repeated_hour(raw.time[first])
    for name, column in raw.values.items():
        shared = column[rows]
        low, high = np.fmin.reduceat(shared, starts), np.fmax.reduceat(shared, starts)
        third = np.logical_or.reduceat((shared > low[group]) & (shared < high[group]), starts)
        raw.refuse(
            first[(low < high) & (third | ~clock_change)],
            f"Column {name!r} has two different values at one time",
            "Keep one of each. If a clock change is the cause, give the times their zone with "
            f"tz_localize; if the column is not needed, leave it out with {spell('columns')}.",
            "conflicting_readings",
        )
        two_values |= low < high
        column[first[~clock_change]] = low[~clock_change]
    if (chosen := clock_change[group]).any():
        kept[_share_hour(raw, rows[chosen], group[chosen], two_values[clock_change])] = True
    raw.keep(kept)


def _share_hour(raw: RawReadings, rows: Ints, group: Ints, two_values: Bools) -> Ints:
    """Let each of the two readings of a repeated hour hold for half of their time step.

    `group` numbers the `rows` that share a time. Where a group has `two_values`, its last row is
    moved to the middle of the step. Returns the rows that were moved.
    """
    # Sorting each group by value makes the result independent of the order of the rows.
    order = rows[np.lexsort((*(column[rows] for column in raw.values.values()), group))]
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    first, last = rows[starts], rows[np.diff(group, append=-1) != 0][two_values]
    for column in raw.values.values():
        column[rows] = column[order]
        known = np.fmin.reduceat(column[rows], starts)
        column[first] = np.where(np.isnan(column[first]), known, column[first])
    following = np.minimum(last + 1, len(raw.time) - 1)
    step = (raw.time[following] - raw.time[last]) * (raw.series[following] == raw.series[last])
    raw.time[last] += np.where(step > 0, np.minimum(step, 3600.0), 3600.0) / 2
    return last


def _in_repeated_hour(seconds: Floats) -> Bools:
    # Loggers stamp a step with its start or its end, so the end of the hour counts too.
    repeated = np.zeros(len(seconds), bool)
    for moment in (seconds, seconds - 1):
        stamps = pd.DatetimeIndex(moment.astype("datetime64[s]"))
        for zone in _ZONES:
            local = stamps.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")
            repeated |= local.isna()
    return repeated
