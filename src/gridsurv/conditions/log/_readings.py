"""A log's readings as plain arrays, and the rule for how long each one holds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from gridsurv._dates import format_seconds
from gridsurv._messages import listing
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.conditions.log._ragged import batches, search
from gridsurv.exceptions import InputError

T = TypeVar("T")

_BATCH = 2**18


@dataclass(frozen=True)
class Catalogue:
    """What a log holds, which outlives its readings."""

    labels: pd.Index
    columns: tuple[str, ...]
    dated: bool  # times are seconds since 1970, not the user's own numbers
    aware: bool

    def describe(self, series: Ints, times: Floats) -> str:
        """For example ``2 readings (series 'A' at 2020-01-01 00:00:00, ...)``."""
        places = [
            f"series {listing([self.labels[code]])} at {self.format_time(time)}"
            for code, time in zip(series[:4], times[:4], strict=True)
        ]
        more = ", ..." if len(times) > 4 else ""
        return f"{len(times)} reading{'s' if len(times) != 1 else ''} ({', '.join(places)}{more})"

    def refuse(self, bad: Bools, series: Ints, times: Floats, problem: str, remedy: str) -> None:
        """Raise a ValueError if any reading is `bad`."""
        if bad.any():
            raise InputError(f"{problem} in {self.describe(series[bad], times[bad])}. {remedy}")

    def format_time(self, time: float) -> str:
        """A time on the log's clock, for a message."""
        return format_seconds(time, self.aware) if self.dated else f"{time:g}"


@dataclass(frozen=True)
class Steps:
    """Spans ``(start, stop]`` over which every chosen column has one value, in order of time."""

    series: Ints
    start: Floats
    stop: Floats
    values: list[Floats]


class Store(Protocol):
    """Readings in memory or on a cluster, as parts that each hold some whole series."""

    @property
    def catalogue(self) -> Catalogue:
        """What all the parts hold."""

    def map(self, function: Callable[["Readings"], T]) -> list[T]:
        """`function` of each part, in the order of the series."""

    def by_series(self, function: Callable[..., Floats], series: Ints, *arrays: Floats) -> Floats:
        """``function(part, series, *arrays)``, which gives a row for each query about a series."""

    def changed(self, function: Callable[["Readings"], "Readings"]) -> "Store":
        """The store with `function` applied to each part. It may leave series out."""

    def at(self, columns: Sequence[str], series: Ints, times: Floats, hold: bool = False) -> Floats:
        """The values (n, columns) in force at `times`; a row is NaN unless all columns have one."""


@dataclass(frozen=True)
class Readings:
    """Rows sorted by series and time. Series ``s`` owns rows ``offsets[s]:offsets[s + 1]``.

    A reading holds until its column's next, but for no longer than `max_gap`, and the record ends
    at `end`. An episode holds until its `stop`.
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
        """The series that own some rows."""
        return np.searchsorted(self.offsets, rows, "right") - 1

    def batches(self) -> Iterator[slice]:
        """Whole series, a few at a time."""
        return batches(self.offsets, _BATCH)

    def steps(self, columns: Sequence[str], chosen: slice, hold: bool = False) -> Steps:
        """The steps of some consecutive series. With `hold`, values last across any gap."""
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
        if (kept := stop > start).all():
            return Steps(series, start, stop, values)
        return Steps(series[kept], start[kept], stop[kept], [value[kept] for value in values])

    def map(self, function: Callable[["Readings"], T]) -> list[T]:
        return [function(self)]

    def by_series(self, function: Callable[..., Floats], series: Ints, *arrays: Floats) -> Floats:
        return function(self, series, *arrays)

    def changed(self, function: Callable[["Readings"], "Readings"]) -> "Readings":
        return function(self)

    def at(self, columns: Sequence[str], series: Ints, times: Floats, hold: bool = False) -> Floats:
        first = self.offsets[series]
        rows = search(self.time, first, self.offsets[series + 1], times, "right") - 1
        known, values = (rows >= first) & (times < self.end[series]), []
        for column in columns:
            value, expiry = self._in_force(column, np.maximum(rows, first), series, hold)
            known &= times < expiry
            values.append(value)
        return np.where(known, values, np.nan).T

    def until(self, moment: float | Floats) -> "Readings":
        """What had been read by `moment`, or by one per series. Those that begin later go."""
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

    def scaled(self, changes: Mapping[str, tuple[float, float, float, float]]) -> "Readings":
        """With some columns times a factor, plus a shift, and then kept within two limits."""
        values = {
            name: np.clip(self.values[name] * factor + shift, low, high)
            for name, (factor, shift, low, high) in changes.items()
        }
        return replace(self, values=self.values | values)

    def _in_force(
        self, column: str, rows: Ints | slice, series: Ints, hold: bool
    ) -> tuple[Floats, Floats]:
        """The column's latest value at each row, and when it expires."""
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
        if column not in self._holes:
            missing = np.isnan(self.values[column])
            missing[1:] &= ~missing[:-1]
            self._holes[column] = np.flatnonzero(missing)
        return self._holes[column]
