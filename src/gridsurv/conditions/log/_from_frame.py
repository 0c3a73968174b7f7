"""Converting a user's frame to `Readings`, and a user's times and durations to the log's clock.

The rows are sorted and checked, and duplicates are merged. The clock holds dates or numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import DAY, check_same_zones, duration_seconds, read_dates
from gridsurv._messages import spell
from gridsurv._typing import Bools, Floats, Ints
from gridsurv._validation import (
    as_frame,
    as_numbers,
    check_number,
    holds_numbers,
    refuse_rows,
    require_columns,
)
from gridsurv.conditions.log._ragged import ranges, to_offsets
from gridsurv.conditions.log._readings import Catalogue, Readings
from gridsurv.exceptions import InputError, InputTypeError

_SPACINGS_USED = 1000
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


@dataclass
class _RawReadings:
    """The rows of a frame while they are being sorted and checked. `stop` is for episodes."""

    catalogue: Catalogue
    values: dict[str, np.ndarray]
    series: np.ndarray
    time: Floats
    stop: Floats | None = None

    def keep(self, rows: Ints | Bools) -> None:
        """Select or reorder the rows in place."""
        self.series, self.time = self.series[rows], self.time[rows]
        self.stop = None if self.stop is None else self.stop[rows]
        self.values.update({name: column[rows] for name, column in self.values.items()})

    def refuse(self, rows: Ints | Bools, problem: str, remedy: str, code: str) -> None:
        """Raise if `rows` selects any. The error's ``series`` holds the labels of their series."""
        if len(series := self.series[rows]):
            message = f"{problem} in {self.catalogue.describe(series, self.time[rows])}. {remedy}"
            raise InputError(message, code=code, series=self.catalogue.labels[np.unique(series)])


def read_frame(
    table: Any,
    series: str,
    times: Sequence[str],
    columns: Sequence[str] | None,
    max_gap: Any,
    copy: bool = True,
) -> Readings:
    """Read a long frame. `times` names the time column, or the start and stop of episodes."""
    if (frame := as_frame(table)) is None:
        kinds = "a pandas, polars, Arrow or Dask frame"
        raise InputTypeError(f"frame must be {kinds}; got {type(table).__name__}.")
    require_columns(frame, [series, *times], "The log")
    if frame.empty:
        raise InputError("The log has no rows. Check any filter that made it.", code="no_readings")
    columns = choose_columns(frame, [series, *times], columns)
    values = {name: _read_values(frame[name], copy) for name in columns}
    codes, labels = read_series(frame[series])
    clocks, dated, aware = read_clock(frame, times)
    raw = _RawReadings(Catalogue(labels, tuple(values), dated, aware), values, codes, *clocks)
    _sort_and_merge(raw, copy)
    offsets = np.searchsorted(raw.series, np.arange(len(labels) + 1, dtype=codes.dtype))
    if raw.stop is None:
        end, limits = _holding_times(raw, offsets, max_gap)
        return Readings(raw.catalogue, offsets, raw.time, values, end, limits)
    time, stop, empty = raw.time, raw.stop, np.diff(offsets) == 0
    refuse_rows(empty, "No episode has any length", "Leave those series out.", labels)
    # Stops and starts that were computed separately may differ in the last digit.
    slack = 1e-12 * np.maximum(np.abs(stop[:-1]), np.abs(time[1:]))
    excess = np.where(raw.series[1:] == raw.series[:-1], stop[:-1] - time[1:], -np.inf)
    remedy = "Each must start at or after the stop of the one before."
    raw.refuse(np.append(False, excess > slack), "Episodes overlap", remedy, "invalid_episodes")
    stop[:-1] = np.where(np.abs(excess) <= slack, time[1:], stop[:-1])
    return Readings(raw.catalogue, offsets, time, values, stop[offsets[1:] - 1], {}, stop)


def _sort_and_merge(raw: _RawReadings, is_copy: bool) -> None:
    """Sort the rows in place, drop episodes of zero length, and merge duplicates."""
    if raw.stop is not None:
        problem = "An episode stops before it starts"
        remedy = "Check that start and stop are not swapped, or correct those times."
        raw.refuse(raw.stop < raw.time, problem, remedy, "invalid_episodes")
        raw.keep(raw.stop > raw.time)
    if (order := _sorting_order(raw.series, raw.time)) is not None:
        raw.keep(order)
    remedy = "Use NaN for a missing reading."
    for name, column in raw.values.items():
        raw.refuse(np.isinf(column), f"Column {name!r} is infinite", remedy, "impossible_readings")
    repeats = raw.time[1:] == raw.time[:-1]
    repeats &= raw.series[1:] == raw.series[:-1]
    if raw.stop is not None:
        repeats &= raw.stop[1:] == raw.stop[:-1]
    if repeats.any():
        if not is_copy:  # Merging writes to the columns, which belong to the user's frame.
            raw.values.update({name: column.copy() for name, column in raw.values.items()})
        _merge_duplicates(raw, repeats)


def _merge_duplicates(raw: _RawReadings, repeats: Bools) -> None:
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


def _share_hour(raw: _RawReadings, rows: Ints, group: Ints, two_values: Bools) -> Ints:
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


def read_series(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return each row's position among the sorted names of the series, and those names."""
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    keys = (column.cat.codes if is_category else column).to_numpy()
    # A log is usually sorted by series, and then only the first row of each run needs a lookup.
    if keys.dtype.kind in "iu" and len(keys) > 1:
        changes = keys[1:] != keys[:-1]
        if 8 * np.count_nonzero(changes) < len(keys) and not (is_category and column.hasnans):
            starts = np.append(0, np.flatnonzero(changes) + 1)
            codes, labels = read_series(column.iloc[starts])
            return np.repeat(codes, np.diff(starts, append=len(keys))), labels
    if is_category:
        codes, names = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, names = pd.factorize(column)
    problem = f"Column {column.name!r} is missing"
    refuse_rows(codes < 0, problem, "Every reading must name its series.", column.index)
    used = np.zeros(len(names), bool)
    used[codes] = True
    rank = np.zeros(len(names), np.int16 if len(names) < 2**15 - 1 else np.int32)
    rank[used], labels = pd.factorize(names[used], sort=True)
    return rank[codes], pd.Index(labels)


def read_clock(frame: pd.DataFrame, names: Sequence[str]) -> tuple[list[Floats], bool, bool]:
    """Return the time columns as numbers, whether they were dates, and whether they had a zone."""
    clocks, zones = [], {}
    for name in names:
        column = frame[name].infer_objects() if frame[name].dtype == object else frame[name]
        if column.dtype.kind == "m" or holds_numbers(column):
            clocks.append(np.array(as_numbers(column, f"Column {name!r}")))
        else:
            dates = read_dates(column, f"Column {name!r}")
            clocks.append(dates.seconds)
            zones[f"column {name!r}"] = dates.aware
        missing, problem = ~np.isfinite(clocks[-1]), f"Column {name!r} is missing or infinite"
        refuse_rows(missing, problem, "Fill it in or drop those rows.", frame.index)
    if zones and len(zones) < len(names):
        raise InputTypeError(
            f"Columns {list(names)} must be all dates or all numbers. Convert one."
        )
    check_same_zones(**zones)
    return clocks, bool(zones), any(zones.values())


def read_length(length: Any, name: str, dated: bool) -> float:
    """Read a duration, in the units of a log's clock."""
    if dated:
        return duration_seconds(length, name)
    if isinstance(length, str):
        message = f"The log's clock is numeric, so {name} must be a number or None; got {length!r}."
        raise InputTypeError(message)
    return check_number(length, name, above=0)


def read_times(catalogue: Catalogue, frame: pd.DataFrame, name: str) -> Floats:
    """Read a column of times, which must be of the same kind as the log's clock."""
    (times,), dated, aware = read_clock(frame, [name])
    if dated != catalogue.dated:
        kinds = ("dates", "numbers") if dated else ("numbers", "dates")
        message = f"{name!r} holds {kinds[0]}, but the log's times are {kinds[1]}. Make them alike."
        raise InputTypeError(message)
    if dated:
        check_same_zones(**{"the log": catalogue.aware, repr(name): aware})
    return times


def read_moment(catalogue: Catalogue, moment: Any, name: str) -> float:
    """Read a single time on the log's clock."""
    return float(read_times(catalogue, pd.DataFrame({name: [moment]}), name)[0])


def choose_columns(
    frame: pd.DataFrame, keys: list[str], columns: Sequence[str] | None
) -> list[str]:
    """The columns of readings: `columns` if given, and otherwise the numeric ones but `keys`."""
    if columns is None:
        others = [name for name in frame.columns if name not in keys]
        require_columns(frame, others, "The log")
        columns = [name for name in others if is_numeric(frame[name])]
    columns = [columns] if isinstance(columns, str) else columns
    require_columns(frame, columns, "The log")
    if not len(columns):
        raise InputError("The log has no numeric column of readings. Use pd.to_numeric on them.")
    return list(columns)


def _read_values(column: pd.Series, copy: bool) -> np.ndarray:
    """A column as contiguous floats. Single precision is kept, to save memory."""
    values = column if column.dtype == np.float32 else as_numbers(column, repr(column.name))
    return np.array(values, copy=copy or None, order="C")


def is_numeric(column: pd.Series) -> bool:
    """Whether a column can be one of readings: numbers or Booleans."""
    return holds_numbers(column) or pd.api.types.infer_dtype(column) == "boolean"


def _sorting_order(codes: np.ndarray, time: Floats) -> Ints | None:
    """The order that sorts the rows by series and time, or None if they are sorted already."""

    def in_order(codes: np.ndarray, time: Floats) -> bool:
        return not ((time[1:] < time[:-1]) & (codes[1:] == codes[:-1])).any()

    if (codes[1:] >= codes[:-1]).all():
        return None if in_order(codes, time) else np.lexsort((time, codes))
    # Logs are mostly in order of time already, and a stable sort of small integers is linear.
    order = np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")
    return order if in_order(codes[order], time[order]) else np.lexsort((time, codes))


def _holding_times(raw: _RawReadings, offsets: Ints, max_gap: Any) -> tuple[Floats, dict]:
    """The fields ``end`` and ``max_gap`` of `Readings`; `ConditionLog` states the rules."""
    catalogue, time, values = raw.catalogue, raw.time, raw.values
    usual, long = _spacings(offsets, time)
    fallback = DAY if catalogue.dated else 1.0  # for a series of one reading
    end = time[offsets[1:] - 1] + np.where(np.isnan(usual), fallback, usual)
    if not (isinstance(max_gap, str) and max_gap == "auto"):
        limit = np.inf if max_gap is None else read_length(max_gap, "max_gap", catalogue.dated)
        return end, dict.fromkeys(values, np.full(len(end), limit))
    limits = {}
    for name, column in values.items():
        own, missing = long, np.isnan(column)
        if missing.any():
            own_offsets = offsets - np.searchsorted(np.flatnonzero(missing), offsets)
            own = _spacings(own_offsets, time[~missing])[1]
        own = np.where(np.isnan(own), np.where(np.isnan(long), np.inf, long), own)
        limits[name] = np.maximum(10 * own, DAY if catalogue.dated else 0.0)
    return end, limits


def _spacings(offsets: Ints, time: Floats) -> tuple[Floats, Floats]:
    """The median and 90th percentile of each series' first spacings.

    Later spacings are ignored, so that appending readings does not change how the past is read.
    """
    counts = np.clip(np.diff(offsets) - 1, 0, _SPACINGS_USED)
    rows = ranges(offsets[:-1], counts)
    spacing = time[rows + 1] - time[rows]
    spacing = spacing[np.lexsort((spacing, np.repeat(np.arange(len(counts)), counts)))]
    first = np.where(counts > 0, to_offsets(counts)[:-1], len(spacing))
    spacing, last = np.append(spacing, np.nan), np.maximum(counts - 1, 0)
    return spacing[first + last // 2], spacing[first + (0.9 * last).astype(int)]
