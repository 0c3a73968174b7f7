"""Rows of a log that share a time: duplicates, and the repeated hour of a clock change."""

import numpy as np
import pandas as pd

from gridsurv._messages import spell
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.conditions.log._readings import Catalogue

# A naive clock names no zone. An hour counts as repeated if it was in one of these, which between
# them cover the rules of Europe, North America, Australia and New Zealand.
_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def merge_repeats(
    catalogue: Catalogue,
    codes: np.ndarray,
    time: Floats,
    values: dict[str, np.ndarray],
    repeats: Bools,
    are_readings: bool,
) -> Bools:
    """Merge rows that share a time, in place, and say which rows remain.

    The two readings of a repeated hour both remain, and share the step that they begin.
    """
    kept = np.append(True, ~repeats)
    first = np.flatnonzero(kept[:-1] & repeats)
    rows = np.flatnonzero(~kept | np.append(repeats, False))
    starts = np.searchsorted(rows, first)
    group = np.searchsorted(first, rows, "right") - 1
    changeover = np.zeros(len(first), bool)
    if catalogue.dated and not catalogue.aware and are_readings:
        changeover = _in_repeated_hour(time[first])
    two = np.zeros(len(first), bool)
    for name, column in values.items():
        shared = column[rows]
        low, high = np.fmin.reduceat(shared, starts), np.fmax.reduceat(shared, starts)
        third = np.logical_or.reduceat((shared > low[group]) & (shared < high[group]), starts)
        catalogue.refuse(
            (low < high) & (third | ~changeover),
            codes[first],
            time[first],
            f"Column {name!r} has two different values at one time",
            "Keep one of each. If a clock change is the cause, give the times their zone with "
            f"tz_localize; if the column is not needed, leave it out with {spell('columns')}.",
        )
        two |= low < high
        other = ~changeover
        column[first[other]] = low[other]
    _share_repeated_hour(first, rows, group, changeover, two, codes, time, values, kept)
    return kept


def _share_repeated_hour(
    first: Ints,
    rows: Ints,
    group: Ints,
    changeover: Bools,
    two: Bools,
    codes: np.ndarray,
    time: Floats,
    values: dict[str, np.ndarray],
    kept: Bools,
) -> None:
    # Sorting each pair by value makes the result independent of the order of the rows.
    rows, group = rows[changeover[group]], group[changeover[group]]
    order = rows[np.lexsort((*(column[rows] for column in values.values()), group))]
    last = rows[np.diff(group, append=-1) != 0]
    starts, first, two = (
        np.searchsorted(rows, first[changeover]),
        first[changeover],
        two[changeover],
    )
    for column in values.values() if len(rows) else ():
        column[rows] = column[order]
        known = np.fmin.reduceat(column[rows], starts)
        column[first] = np.where(np.isnan(column[first]), known, column[first])
    first, last = first[two], last[two]
    following = np.minimum(last + 1, len(time) - 1)
    step = np.where(codes[following] == codes[last], time[following] - time[last], 0.0)
    time[last] += np.where(step > 0, np.minimum(step, 3600.0), 3600.0) / 2
    kept[last] = True


def _in_repeated_hour(seconds: Floats) -> Bools:
    # Loggers stamp a step with its start or its end, so the end of the hour counts too.
    repeated = np.zeros(len(seconds), bool)
    for moment in (seconds, seconds - 1):
        stamps = pd.DatetimeIndex(moment.astype("datetime64[s]"))
        for zone in _ZONES:
            repeated |= stamps.tz_localize(
                zone, ambiguous="NaT", nonexistent="shift_forward"
            ).isna()
    return repeated
