"""A log's readings as plain arrays, and the rule for how long each one holds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from gridsurv._dates import format_seconds
from gridsurv._messages import counted, listing
from gridsurv._typing import Floats, Ints
from gridsurv.conditions.log._ragged import batches, ranges, search
from gridsurv.exceptions import InputError

T = TypeVar("T")

_ROWS_PER_BATCH = 2**18


@dataclass(frozen=True)
class Catalogue:
    """A log's series, columns and kind of clock. It is kept when the readings are dropped."""

    labels: pd.Index
    columns: tuple[str, ...]
    dated: bool  # times are seconds since 1970, not the user's own numbers
    aware: bool  # the dates had a time zone

    def describe(self, series: Ints, times: Floats) -> str:
        """For example ``2 readings (series 'A' at 2020-01-01 00:00:00, ...)``."""
        places = [
            f"series {listing([self.labels[code]])} at {self.format_time(time)}"
            for code, time in zip(series[:4], times[:4], strict=True)
        ]
        more = ", ..." if len(times) > 4 else ""
        return f"{counted(len(times), 'reading')} ({', '.join(places)}{more})"

    def format_time(self, time: float) -> str:
        """A time on the log's clock, for a message."""
        return format_seconds(time, self.aware) if self.dated else f"{time:g}"


class Derivation(Protocol):
    """A model that computes some of a log's columns from its `inputs`."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that it reads."""

    def for_binning(self) -> "Derivation":
        """The same model, giving values that may be held over their steps."""

    def __call__(self, readings: "Readings") -> "Readings":
        """The readings with the other columns computed again."""


@dataclass(frozen=True)
class Steps:
    """Spans of time ``(start, stop]``, sorted by series and time, with constant `values` in each.

    `series` counts from the first series of the batch. `values` has one array per column.
    """

    series: Ints
    start: Floats
    stop: Floats
    values: list[Floats] = field(default_factory=list)


@dataclass(frozen=True)
class Readings:
    """Readings in memory, sorted by series and time.

    Each column is a step function of time (last observation carried forward). A reading holds
    until the next one in its column, but for no longer than `max_gap`. An episode holds until its
    `stop`.

    Attributes
    ----------
    catalogue : Catalogue
    offsets : ndarray of shape (n_series + 1,)
        Series ``s`` has the rows ``offsets[s]:offsets[s + 1]``.
    time : ndarray of shape (n_rows,)
    values : dict of ndarray of shape (n_rows,)
        The readings of each column, with NaN where one is missing.
    end : ndarray of shape (n_series,)
        When each series' record ends.
    max_gap : dict of ndarray of shape (n_series,)
        The longest that a reading of each column holds. It is empty for episodes.
    stop : ndarray of shape (n_rows,) or None
        When each episode ends.
    """

    catalogue: Catalogue
    offsets: Ints
    time: Floats
    values: dict[str, np.ndarray]
    end: Floats
    max_gap: dict[str, Floats]
    stop: Floats | None = None
    _holes: dict[str, Ints] = field(default_factory=dict, init=False, repr=False)

    def series_of(self, rows: Ints) -> Ints:
        """The series to which each of `rows` belongs."""
        return np.searchsorted(self.offsets, rows, "right") - 1

    def batches(self) -> Iterator[slice]:
        """Slices of consecutive series, each with few enough rows to be processed at once."""
        return batches(self.offsets, _ROWS_PER_BATCH)

    def steps(self, columns: Sequence[str], chosen: slice, hold: bool = False) -> Steps:
        """The spans of the series `chosen` in which all `columns` have a constant value.

        With `hold`, readings are carried forward across gaps of any length.
        """
        offsets = self.offsets[chosen.start : chosen.stop + 1]
        rows = slice(offsets[0], offsets[-1])
        series = np.repeat(np.arange(chosen.start, chosen.stop), np.diff(offsets))
        start = self.time[rows]
        stop = np.append(start[1:], 0.0)
        stop[offsets[1:] - offsets[0] - 1] = self.end[chosen]
        values = []
        for column in columns:
            value, expiry = self._in_force(column, rows, series, hold)
            values.append(value)
            np.minimum(stop, expiry, out=stop)
        series -= chosen.start
        if (kept := stop > start).all():
            return Steps(series, start, stop, values)
        return Steps(series[kept], start[kept], stop[kept], [value[kept] for value in values])

    def usable_steps(self, columns: Sequence[str], chosen: slice, hold: bool = False) -> Steps:
        """The same as `steps`, but raise if a series has none."""
        steps, labels = self.steps(columns, chosen, hold), self.catalogue.labels[chosen]
        if (empty := np.diff(np.searchsorted(steps.series, np.arange(len(labels) + 1))) == 0).any():
            message = (
                f"Series {listing(labels[empty])} has no usable reading: at no time does it have a "
                f"value for each of {listing(columns)}. Leave it out of the log, or give its "
                "assets another series."
            )
            raise InputError(message, code="no_readings", series=labels[empty])
        return steps

    def map(self, function: Callable[["Readings"], T]) -> list[T]:
        """Apply `function` to each part of the store. Readings in memory are a single part."""
        return [function(self)]

    def stream(self, function: Callable[["Readings"], T]) -> Iterator[T]:
        """As `map`, for results that may not all fit in memory."""
        yield function(self)

    def by_series(self, function: Callable[..., Floats], series: Ints, *arrays: Floats) -> Floats:
        """Answer queries with ``function(part, series, *arrays)``, which gives one row for each."""
        return function(self, series, *arrays)

    def changed(self, function: Callable[["Readings"], "Readings"]) -> "Readings":
        """The store with `function` applied to each part. The function may drop series."""
        return function(self)

    def at(self, columns: Sequence[str], series: Ints, times: Floats, hold: bool = False) -> Floats:
        """The values in force at `times`, of shape (n, n_columns). Incomplete rows are all NaN."""
        first = self.offsets[series]
        rows = search(self.time, first, self.offsets[series + 1], times, "right") - 1
        known, values = (rows >= first) & (times < self.end[series]), []
        for column in columns:
            value, expiry = self._in_force(column, np.maximum(rows, first), series, hold)
            known &= times < expiry
            values.append(value)
        return np.where(known, values, np.nan).T

    def rows_within(self, series: Ints, start: Floats, stop: Floats) -> tuple[Ints, Ints]:
        """The first row that can be in force in each span ``(start, stop]``, and how many can."""
        low, high = self.offsets[series], self.offsets[series + 1]
        first = np.maximum(search(self.time, low, high, start, "right") - 1, low)
        return first, np.maximum(search(self.time, low, high, stop, "left") - first, 0)

    def steps_at(self, columns: Sequence[str], rows: Ints, series: Ints, hold: bool) -> Steps:
        """The step that begins at each of `rows`. One that lacks a value stops before it starts."""
        last = rows + 1 == self.offsets[series + 1]
        stop, values = np.where(last, self.end[series], self.time.take(rows + 1, mode="clip")), []
        for column in columns:
            value, expiry = self._in_force(column, rows, series, hold)
            values.append(value)
            np.minimum(stop, expiry, out=stop)
        return Steps(series, self.time[rows], stop, values)

    def until(self, moment: float | Floats) -> "Readings":
        """The readings before `moment`, which may differ by series. Empty series are dropped."""
        each = np.repeat(moment, np.diff(self.offsets)) if np.ndim(moment) else moment
        rows = np.flatnonzero(self.time < each)
        offsets = np.searchsorted(rows, self.offsets)
        kept = np.diff(offsets) > 0
        return Readings(
            replace(self.catalogue, labels=self.catalogue.labels[kept]),
            offsets[np.append(True, kept)],
            self.time[rows],
            {name: column[rows] for name, column in self.values.items()},
            np.minimum(self.end, moment)[kept],
            {name: limits[kept] for name, limits in self.max_gap.items()},
            None if self.stop is None else np.minimum(self.stop, each)[rows],
        )

    def to_frame(self, label: Any = None) -> pd.DataFrame:
        """The rows of every series, or of the one with this `label` if it is here."""
        catalogue, counts = self.catalogue, np.diff(self.offsets)
        if label is not None:
            counts = counts * (catalogue.labels == label)
        rows, columns = (
            ranges(self.offsets[:-1], counts),
            {"series": catalogue.labels.repeat(counts)},
        )
        for name, times in (("time", self.time), ("stop", self.stop)):
            if times is not None and catalogue.dated:
                microseconds = np.round(times[rows] * 1e6).astype(np.int64)
                columns[name] = pd.to_datetime(microseconds, unit="us", utc=catalogue.aware)
            elif times is not None:
                columns[name] = times[rows]
        return pd.DataFrame(columns | {name: values[rows] for name, values in self.values.items()})

    def scaled(self, changes: Mapping[str, tuple[float, ...]]) -> "Readings":
        """Apply ``clip(reading * factor + shift, low, high)`` to the columns in `changes`."""
        values = {
            name: np.clip(self.values[name] * factor + shift, low, high)
            for name, (factor, shift, low, high) in changes.items()
        }
        return replace(self, values=self.values | values)

    def _in_force(
        self, column: str, rows: Ints | slice, series: Ints, hold: bool
    ) -> tuple[Floats, Floats]:
        """The column's latest value that is not NaN at each row, and the time when it expires."""
        value = np.asarray(self.values[column][rows], dtype=float)
        absent: Ints | slice = slice(0)
        if len(missing := np.flatnonzero(np.isnan(value))):
            rows = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows.copy()
            holes = self._hole_starts(column)
            rows[missing] = holes[np.searchsorted(holes, rows[missing], "right") - 1] - 1
            absent = missing[rows[missing] < self.offsets[series[missing]]]
            value = np.asarray(self.values[column][rows], dtype=float)
        if hold:
            expiry = np.full(len(value), np.inf)
        elif self.stop is not None:
            expiry = self.stop[rows].copy()
        else:
            expiry = self.time[rows] + self.max_gap[column][series]
        expiry[absent] = -np.inf
        return value, expiry

    def _hole_starts(self, column: str) -> Ints:
        """The first row of each run of missing values in the column."""
        if column not in self._holes:
            missing = np.isnan(self.values[column])
            missing[1:] &= ~missing[:-1]
            self._holes[column] = np.flatnonzero(missing)
        return self._holes[column]
