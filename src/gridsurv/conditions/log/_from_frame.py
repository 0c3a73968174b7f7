"""From a user's frame to `Readings`: sorted, without duplicates, and refused if contradictory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import DAY
from gridsurv._typing import Bools, Floats, Ints
from gridsurv._validation import as_frame, as_numbers, refuse_rows, require_columns
from gridsurv.conditions.log._clock import read_clock, read_length
from gridsurv.conditions.log._duplicates import merge_repeats
from gridsurv.conditions.log._ragged import bounds, ranges
from gridsurv.conditions.log._readings import Catalogue, Readings
from gridsurv.exceptions import InputError, InputTypeError

_SPACINGS_SEEN = 1000


def tidy(
    table: Any,
    series: str,
    times: Sequence[str],
    columns: Sequence[str] | None,
    max_gap: Any,
    copy: bool = True,
) -> Readings:
    """Read a long frame. `times` is the time column, or the start and stop of episodes."""
    frame = as_frame(table)
    if frame is None:
        raise InputTypeError(
            f"frame must be a pandas, polars or Dask frame; got {type(table).__name__}."
        )
    require_columns(frame, [series, *times], "The log")
    if frame.empty:
        raise InputError("The log has no rows.")
    values = _read_values(frame, choose_columns(frame, [series, *times], columns), copy)
    codes, labels = read_series(frame[series])
    clocks, dated, aware = read_clock(frame, times)
    catalogue = Catalogue(labels, tuple(values), dated, aware)
    time, stop = clocks[0], clocks[1] if len(clocks) > 1 else None

    def keep(rows: Ints | Bools) -> None:
        nonlocal codes, time, stop
        codes, time, stop = codes[rows], time[rows], None if stop is None else stop[rows]
        values.update({name: column[rows] for name, column in values.items()})

    if stop is not None:
        catalogue.refuse(stop < time, codes, time, "An episode stops before it starts", "")
        keep(stop > time)
    if (order := _sorting(codes, time)) is not None:
        keep(order)
    for name, column in values.items():
        problem = f"Column {name!r} is infinite"
        catalogue.refuse(np.isinf(column), codes, time, problem, "Use NaN for a missing reading.")
    repeats = time[1:] == time[:-1]
    repeats &= codes[1:] == codes[:-1]
    if stop is not None:
        repeats &= stop[1:] == stop[:-1]
    if repeats.any():
        if not copy:  # merging writes to them
            values.update({name: column.copy() for name, column in values.items()})
        keep(merge_repeats(catalogue, codes, time, values, repeats, stop is None))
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
    catalogue.refuse(excess > slack, codes[1:], time[1:], "Episodes overlap", remedy)
    stop[:-1] = np.where(np.abs(excess) <= slack, time[1:], stop[:-1])
    return Readings(catalogue, offsets, time, values, stop[offsets[1:] - 1], {}, stop)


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
    rank = np.zeros(len(names), np.int16 if len(names) < 2**15 - 1 else np.int32)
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
        raise InputError("The log has no numeric column of readings. Use pd.to_numeric on them.")
    return list(columns)


def _read_values(frame: pd.DataFrame, columns: list[str], copy: bool) -> dict[str, np.ndarray]:
    return {
        name: np.array(
            frame[name] if frame[name].dtype == np.float32 else as_numbers(frame[name], repr(name)),
            copy=copy or None,
            order="C",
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
