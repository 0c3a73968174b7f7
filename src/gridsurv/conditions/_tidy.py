"""From a user's frame to `Readings`: sorted, without duplicates, and refused if contradictory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._checks import (
    as_frame,
    as_numbers,
    check_number,
    refuse_rows,
    require_columns,
)
from gridsurv._dates import DAY, check_same_zones, duration_seconds, read_dates
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.conditions._ragged import bounds, ranges
from gridsurv.conditions._readings import Catalogue, Readings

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
_SPACINGS_SEEN = 1000


def tidy(
    table: Any, series: str, times: Sequence[str], columns: Sequence[str] | None, max_gap: Any
) -> Readings:
    """Read a long frame. `times` is the time column, or the start and stop of episodes."""
    frame = as_frame(table)
    if frame is None:
        raise TypeError(
            f"frame must be a pandas, polars or Dask frame; got {type(table).__name__}."
        )
    require_columns(frame, [series, *times], "The log")
    if frame.empty:
        raise ValueError("The log has no rows.")
    values = _read_values(frame, choose_columns(frame, [series, *times], columns))
    codes, labels = read_series(frame[series])
    clocks, dated, aware = read_clock(frame, times)
    catalogue = Catalogue(labels, tuple(values), dated, aware)
    time, stop = clocks[0], clocks[1] if len(clocks) > 1 else None

    def keep(rows: Ints | Bools) -> None:
        nonlocal codes, time, stop
        codes, time, stop = codes[rows], time[rows], None if stop is None else stop[rows]
        values.update({name: column[rows] for name, column in values.items()})

    if stop is not None:
        _refuse(catalogue, stop < time, codes, time, "An episode stops before it starts", "")
        keep(stop > time)
    if (order := _sorting(codes, time)) is not None:
        keep(order)
    for name, column in values.items():
        problem = f"Column {name!r} is infinite"
        _refuse(catalogue, np.isinf(column), codes, time, problem, "Use NaN for a missing reading.")
    repeats = (time[1:] == time[:-1]) & (codes[1:] == codes[:-1])
    if stop is not None:
        repeats &= stop[1:] == stop[:-1]
    if repeats.any():
        keep(_merge_repeats(catalogue, codes, time, values, repeats, stop is None))
    offsets = np.searchsorted(codes, np.arange(len(labels) + 1, dtype=codes.dtype))
    if stop is None:
        return Readings(
            catalogue, offsets, time, values, *_holding(catalogue, offsets, time, values, max_gap)
        )
    empty = np.diff(offsets) == 0
    refuse_rows(empty, "No episode has any length", "Leave those series out.", labels)
    # Stops and starts that were worked out separately may differ in the last digit.
    slack = 1e-12 * np.maximum(np.abs(stop[:-1]), np.abs(time[1:]))
    excess = np.where(codes[1:] == codes[:-1], stop[:-1] - time[1:], -np.inf)
    remedy = "Each must start at or after the stop of the one before."
    _refuse(catalogue, excess > slack, codes[1:], time[1:], "Episodes overlap", remedy)
    stop[:-1] = np.where(np.abs(excess) <= slack, time[1:], stop[:-1])
    return Readings(catalogue, offsets, time, values, stop[offsets[1:] - 1], {}, stop)


def read_clock(frame: pd.DataFrame, names: Sequence[str]) -> tuple[list[Floats], bool, bool]:
    """Time columns as numbers; whether they were dates; and whether those had a zone."""
    clocks, zones = [], {}
    for name in names:
        column = frame[name].infer_objects()
        if column.dtype.kind in "fium":
            clocks.append(np.array(as_numbers(column, f"Column {name!r}")))
        else:
            dates = read_dates(column, f"Column {name!r}")
            clocks.append(dates.seconds)
            zones[f"column {name!r}"] = dates.aware
        problem = f"Column {name!r} is missing or infinite"
        refuse_rows(
            ~np.isfinite(clocks[-1]), problem, "Fill it in or drop those rows.", frame.index
        )
    if zones and len(zones) < len(names):
        raise TypeError(f"Columns {list(names)} must be all dates or all numbers.")
    check_same_zones(**zones)
    return clocks, bool(zones), any(zones.values())


def read_series(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the sorted names, and those names."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, names = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, names = pd.factorize(column)
    problem = f"Column {column.name!r} is missing"
    refuse_rows(codes < 0, problem, "Every reading must name its series.", column.index)
    used = np.zeros(len(names), bool)
    used[codes] = True
    rank = np.zeros(len(names), np.int32)
    rank[used], labels = pd.factorize(names[used], sort=True)
    return rank[codes], pd.Index(labels)


def choose_columns(
    frame: pd.DataFrame, keys: list[str], columns: Sequence[str] | None
) -> list[str]:
    """The columns of readings: those named, or else the numeric ones."""
    if columns is None:
        others = [name for name in frame.columns if name not in keys]
        require_columns(frame, others, "The log")
        columns = [name for name in others if _is_numeric(frame[name])]
    columns = [columns] if isinstance(columns, str) else columns
    require_columns(frame, columns, "The log")
    if not len(columns):
        raise ValueError("The log has no numeric column of readings. Use pd.to_numeric on them.")
    return list(columns)


def _read_values(frame: pd.DataFrame, columns: list[str]) -> dict[str, np.ndarray]:
    return {
        name: np.array(
            frame[name] if frame[name].dtype == np.float32 else as_numbers(frame[name], repr(name))
        )
        for name in columns
    }


def _is_numeric(column: pd.Series) -> bool:
    if column.dtype != object:
        return column.dtype.kind in "fiub"
    kind = pd.api.types.infer_dtype(column.dropna())
    return kind in ("floating", "integer", "mixed-integer-float", "decimal", "boolean")


def _sorting(codes: np.ndarray, time: Floats) -> Ints | None:
    """The order that sorts the rows, or None where they are sorted already."""

    def in_order(codes: np.ndarray, time: Floats) -> bool:
        return not ((time[1:] < time[:-1]) & (codes[1:] == codes[:-1])).any()

    if (codes[1:] >= codes[:-1]).all():
        return None if in_order(codes, time) else np.lexsort((time, codes))
    # Logs are mostly in order of time already, and a stable sort of small integers is linear.
    order = np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")
    return order if in_order(codes[order], time[order]) else np.lexsort((time, codes))


def _refuse(
    catalogue: Catalogue, bad: Bools, codes: np.ndarray, time: Floats, problem: str, remedy: str
) -> None:
    if bad.any():
        raise ValueError(f"{problem} in {catalogue.describe(codes[bad], time[bad])}. {remedy}")


def _merge_repeats(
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
        _refuse(
            catalogue,
            (low < high) & (third | ~changeover),
            codes[first],
            time[first],
            f"Column {name!r} has two different values at one time",
            "Keep one of each. If a clock change is the cause, give the times their zone with "
            "tz_localize; if the column is not needed, leave it out with columns=.",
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


def _holding(
    catalogue: Catalogue, offsets: Ints, time: Floats, values: dict[str, np.ndarray], max_gap: Any
) -> tuple[Floats, dict[str, Floats]]:
    """When each record ends, and for how long each column's readings hold."""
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
            present = np.diff(offsets) - np.diff(np.searchsorted(np.flatnonzero(missing), offsets))
            own = _spacings(bounds(present), time[~missing])[1]
        own = np.where(np.isnan(own), np.where(np.isnan(long), np.inf, long), own)
        limits[name] = np.maximum(10 * own, DAY if catalogue.dated else 0.0)
    return end, limits


def _spacings(offsets: Ints, time: Floats) -> tuple[Floats, Floats]:
    """The median and 90th percentile of each series' first spacings.

    Only the first count, so that new readings leave the past as it was.
    """
    counts = np.clip(np.diff(offsets) - 1, 0, _SPACINGS_SEEN)
    rows = ranges(offsets[:-1], counts)
    spacing = time[rows + 1] - time[rows]
    spacing = spacing[np.lexsort((spacing, np.repeat(np.arange(len(counts)), counts)))]
    spacing, first = np.append(spacing, np.nan), bounds(counts)[:-1]
    median, long = (
        np.where(
            counts > 0, spacing[first + (share * np.maximum(counts - 1, 0)).astype(int)], np.nan
        )
        for share in (0.5, 0.9)
    )
    return median, long


def read_length(length: Any, name: str, dated: bool) -> float:
    """A length of time on a log's clock."""
    if dated:
        return duration_seconds(length, name)
    if isinstance(length, str):
        raise TypeError(
            f"The log's clock is numeric, so {name} must be a number or None; got {length!r}."
        )
    return check_number(length, name, above=0)


def read_times(catalogue: Catalogue, frame: pd.DataFrame, name: str) -> Floats:
    """A column of times on the log's clock."""
    (times,), dated, aware = read_clock(frame, [name])
    if dated != catalogue.dated:
        kinds = ("dates", "numbers") if dated else ("numbers", "dates")
        raise TypeError(
            f"{name!r} holds {kinds[0]}, but the log's times are {kinds[1]}. Make them alike."
        )
    if dated:
        check_same_zones(**{"the log": catalogue.aware, repr(name): aware})
    return times


def read_moment(catalogue: Catalogue, moment: Any, name: str) -> float:
    """One time on the log's clock."""
    return float(read_times(catalogue, pd.DataFrame({name: [moment]}), name)[0])
