"""The target: what is known of each asset's life."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._checks import (
    as_frame,
    as_numbers,
    as_series,
    check_choice,
    check_same_rows,
    labels_of,
    listing,
    refuse_rows,
    warn,
)
from gridsurv._dates import DAY, Dates, check_same_zones, read_dates, seconds_per, to_seconds
from gridsurv._typing import Bools, Floats, Target
from gridsurv.exceptions import DataQualityWarning

__all__ = ["make_target", "target_from_dates"]

_FIELDS = ("event", "time", "entry", "lower", "mode")
_PERIODS = {"day": "D", "month": "M", "year": "Y"}


def make_target(
    time: Any, event: Any = None, *, entry: Any = None, lower: Any = None, mode: Any = None
) -> Target:
    """Build the target ``y`` from ages.

    Parameters
    ----------
    time : array-like of shape (n_assets,)
        Age at failure, or at last sight where `event` is false. Any unit will do.
    event : array-like of shape (n_assets,), optional
        True or 1 for a failure, false or 0 for a survivor. By default all failed.
    entry : float or array-like of shape (n_assets,), optional
        Age when observation began. An asset that failed earlier would not be in the data.
    lower : array-like of shape (n_assets,), optional
        For a failure, the last age at which it was known to work: it failed in
        ``(max(lower, entry), time]``. Zero means left-censored, and NaN an exact time.
    mode : array-like of shape (n_assets,), optional
        The failure mode. It is read for failures only, and a missing one is stored as None.

    Returns
    -------
    structured ndarray of shape (n_assets,)
        Fields ``event`` and ``time``, then those given. With two fields it is
        scikit-survival's format.

    Examples
    --------
    >>> y = make_target([31.0, 40.5], [True, False], entry=[12.0, 20.0])
    >>> y.dtype.names
    ('event', 'time', 'entry')
    """
    given = {"time": time, "event": event, "entry": entry, "lower": lower, "mode": mode}
    fields = _checked_fields(given, labels_of(*given.values()))
    y = np.empty(len(fields["time"]), dtype=[(name, f.dtype) for name, f in fields.items()])
    for name, values in fields.items():
        y[name] = values
    return y


def target_from_dates(
    installed: Any,
    failed_on: Any,
    *,
    as_of: Any,
    removed_on: Any = None,
    observed_from: Any = None,
    mode: Any = None,
    unit: str = "year",
    resolution: str = "auto",
) -> Target:
    """Build the target ``y`` from a register's dates.

    Dates are datetimes or ISO 8601 text, and either all have a time zone or none has.

    Parameters
    ----------
    installed : array-like of shape (n_assets,)
        When each asset went into service.
    failed_on : array-like of shape (n_assets,)
        When it failed; missing if it has not.
    as_of : date or array-like of shape (n_assets,)
        The end of observation. A date with no time of day is the start of that day.
    removed_on : array-like of shape (n_assets,), optional
        When it left service without failing; missing if it has not.
    observed_from : date or array-like of shape (n_assets,), optional
        When failures began to be recorded. Assets installed earlier get delayed entry.
    mode : array-like of shape (n_assets,), optional
        The failure mode.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the ages. A year is 365.25 days, and a month a twelfth of that.
    resolution : {"auto", "exact", "day", "month", "year"}, default="auto"
        How well `failed_on` is known. A failure becomes the interval of its calendar day, month
        or year, cut at `as_of`. ``"auto"`` takes a date with no time of day as that day, and any
        other as exact.

    Returns
    -------
    structured ndarray of shape (n_assets,)
        As from :func:`make_target`. It has ``entry`` if `observed_from` is given, and ``lower``
        if any failure is an interval.

    Examples
    --------
    >>> y = target_from_dates(
    ...     ["2020-01-01", "2020-01-01"], ["2020-01-11", None], as_of="2020-02-01", unit="day"
    ... )
    >>> y["lower"], y["time"]
    (array([10., nan]), array([11., 31.]))
    """
    tick = seconds_per(unit)
    given = {
        "installed": installed,
        "failed_on": failed_on,
        "as_of": as_of,
        "removed_on": removed_on,
        "observed_from": observed_from,
    }
    check_same_rows(**{n: v for n, v in given.items() if pd.api.types.is_list_like(v)})
    labels = labels_of(*given.values())
    dates = {name: read_dates(values, name) for name, values in given.items()}
    check_same_zones(**{name: column.aware for name, column in dates.items()})
    if resolution == "auto":
        _refuse_bare_years(failed_on, "failed_on", "Pass resolution='year' or 'month'.")
    _refuse_bare_years(installed, "installed", "Put it at its middle, as in 2007-07-01.")
    start, end, removed, watched, earliest, latest = np.broadcast_arrays(
        *(dates[name].seconds for name in ("installed", "as_of", "removed_on", "observed_from")),
        *_failure_window(dates["failed_on"], resolution),
    )
    failed, window = ~np.isnan(earliest), latest > earliest

    def refuse(bad: Bools, problem: str, remedy: str = "Correct the dates.") -> None:
        refuse_rows(bad, problem, remedy, labels)

    def failed_before(moment: Floats) -> Bools:
        return np.where(window, latest <= moment, latest < moment)

    refuse(np.isnan(start), "installed is missing", "Fill it in, or leave those assets out.")
    refuse(np.isnan(end), "as_of is missing", "Give the date on which observation ended.")
    refuse(start > end, "installed is after as_of", "Leave out assets not yet in service.")
    refuse(failed_before(start), "failed_on is before installed")
    refuse(removed < start, "removed_on is before installed")
    # Removal on the day of the failure is ordinary, whatever the hour.
    days = [dates[n].wall_clock().dt.normalize().to_numpy() for n in ("removed_on", "failed_on")]
    refuse(days[0] < days[1], "failed_on is after removed_on")
    refuse(
        earliest > end,
        "failed_on is after as_of",
        "Move as_of to the end of the records, or blank those dates to rewind the register.",
    )
    # A failure dated on the day that as_of begins keeps that day, and is not pinned to 00:00.
    cut = np.where(earliest == end, end + DAY, end)
    exit_ = np.where(failed, np.minimum(latest, cut), np.fmin(removed, end))
    entry = None
    if observed_from is not None:
        refuse(np.isnan(watched), "observed_from is missing", "Use the installation date there.")
        refuse(watched > end, "observed_from is after as_of")
        refuse(
            failed_before(watched),
            "failed_on is before observed_from",
            "Leave those assets out, or move observed_from to when the records really begin.",
        )
        entry = (np.clip(watched, start, exit_) - start) / tick
    window &= earliest < exit_
    lower = np.where(window, np.maximum(earliest - start, 0) / tick, np.nan)
    time = pd.Series((exit_ - start) / tick, index=labels)
    return make_target(time, failed, entry=entry, lower=lower if window.any() else None, mode=mode)


def _refuse_bare_years(raw: Any, name: str, remedy: str) -> None:
    if np.ndim(raw) and getattr(getattr(raw, "dtype", None), "kind", "O") != "M":
        text = as_series(raw, name).astype(str)
        bare = text.str.fullmatch(r"\s*\d{4}(-\d\d?)?\s*", na=False).to_numpy(bool)
        refuse_rows(bare, f"{name} is a bare year or month", remedy, text.index)


def _failure_window(failed_on: Dates, resolution: str) -> tuple[Floats, Floats]:
    """The earliest and latest moment of each failure."""
    check_choice(resolution, "resolution", ("auto", "exact", *_PERIODS))
    seconds = failed_on.seconds
    if resolution == "exact":
        return seconds, seconds
    wall = failed_on.wall_clock()
    days = pd.DatetimeIndex(wall.dropna().unique())
    if resolution == "auto" and len(days) >= 5 and days.is_normalized and (days.day == 1).all():
        coarser = "year" if (days.month == 1).all() else "month"
        warn(
            f"Every failure is on the first day of a {coarser}. If only the {coarser} is known, "
            f"pass resolution={coarser!r}; if the days are right, resolution='day'.",
            DataQualityWarning,
        )
    period = wall.dt.to_period(_PERIODS.get(resolution, "D"))
    zone = getattr(failed_on.stamps.dtype, "tz", None)

    def moment(local: pd.Series) -> Floats:
        if zone is None:
            return seconds + (to_seconds(local) - to_seconds(wall))
        first = np.ones(len(local), bool)
        zoned = local.dt.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
        return to_seconds(zoned.dt.tz_convert(None))

    earliest, latest = moment(period.dt.start_time), moment((period + 1).dt.start_time)
    exact = (resolution == "auto") & (seconds != earliest)
    return np.where(exact, seconds, earliest), np.where(exact, seconds, latest)


@dataclass(frozen=True)
class _Records:
    """A checked target with every field filled in: the form that the package works on.

    An asset worked from `entry` to `lower`. If `event`, it then failed in ``(lower, time]``, or
    exactly at `time` where the two are equal. A survivor has ``lower == time``.
    """

    event: Bools
    time: Floats
    entry: Floats
    lower: Floats
    mode: np.ndarray | None = None

    @classmethod
    def read(cls, y: Any) -> "_Records":
        """Check any of the accepted forms of `y`."""
        if isinstance(y, cls):
            return y
        fields = _checked_fields(_split_fields(y), labels_of(y))
        event, time = fields["event"], fields["time"]
        entry = fields["entry"] if "entry" in fields else np.zeros(len(time))
        lower = time
        if "lower" in fields:
            known = event & ~np.isnan(fields["lower"])
            lower = np.where(known, np.maximum(fields["lower"], entry), time)
        return cls(event, time, entry, lower, fields.get("mode"))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> "_Records":
        mode = None if self.mode is None else self.mode[rows]
        return _Records(self.event[rows], self.time[rows], self.entry[rows], self.lower[rows], mode)

    @property
    def interval(self) -> Bools:
        """Failures known only to lie in an interval."""
        return self.lower < self.time

    @property
    def exact(self) -> Bools:
        """Failures at a known age."""
        return self.event & (self.lower == self.time)

    @property
    def midpoint(self) -> Floats:
        """`time`, with each interval read at its middle."""
        return (self.lower + self.time) / 2


def _split_fields(y: Any) -> dict[str, Any]:
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. "
            "Build it with make_target or target_from_dates."
        )
    frame = as_frame(y)
    names = list(frame.columns) if frame is not None else None
    if isinstance(y, np.ndarray) and y.dtype.names:
        names = list(y.dtype.names)
        # scikit-survival lets users name its two fields freely.
        if len(names) == 2 and y.dtype[0].kind == "b" and names[1] not in _FIELDS[2:]:
            return {"event": y[names[0]], "time": y[names[1]]}
    if names is None:
        return {"time": _plain_ages(y)}
    if "time" not in names or not set(names) <= set(_FIELDS) or len(set(names)) < len(names):
        raise ValueError(
            f"y has the columns {listing(names)}, but needs 'time' and may only add 'event', "
            "'entry', 'lower' and 'mode'. Build it with make_target."
        )
    return {name: (y if frame is None else frame)[name] for name in names}


def _plain_ages(y: Any) -> Any:
    values = y if isinstance(y, pd.Series) else np.asarray(y)
    if values.ndim == 2 and values.shape[1] == 1:
        from sklearn.exceptions import DataConversionWarning

        warn(
            "A column-vector y was passed when a 1d array was expected; it is read as ages.",
            DataConversionWarning,
        )
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"y has shape {values.shape}. Build it with make_target(time, event).")
    return values


def _checked_fields(given: dict[str, Any], labels: pd.Index | None) -> dict[str, np.ndarray]:
    if getattr(given["time"], "dtype", None) == np.dtype(bool):
        raise TypeError("time holds true and false, not ages. The order is (time, event).")
    time = as_numbers(given["time"], "time")
    columns = {name: given[name] for name in _FIELDS if given.get(name) is not None}
    if np.isscalar(columns.get("entry")):
        columns["entry"] = np.full(len(time), columns["entry"])
    check_same_rows(
        **{n: c if hasattr(c, "__len__") else as_series(c, n) for n, c in columns.items()}
    )
    event = (
        _read_events(columns["event"], labels) if "event" in columns else np.ones(len(time), bool)
    )
    fields: dict[str, np.ndarray] = {"event": event, "time": time}
    fields |= {name: as_numbers(columns[name], name) for name in _FIELDS[2:4] if name in columns}
    _check_ages(fields, labels)
    if "mode" in columns:
        mode = as_series(columns["mode"], "mode").to_numpy(dtype=object, copy=True)
        mode[pd.isna(mode)] = None
        mode[mode == ""] = None
        fields["mode"] = mode
    return fields


def _read_events(values: Any, labels: pd.Index | None) -> Bools:
    if isinstance(values, np.ndarray) and values.dtype == bool and values.ndim == 1:
        return np.ascontiguousarray(values)
    series = as_series(values, "event")
    if series.dtype.kind not in "fiub":
        series = series.astype(object)
    flags = series.to_numpy(dtype=float if series.dtype.kind in "fiub" else object, na_value=np.nan)
    event = flags == 1
    bad = ~event & (flags != 0)
    refuse_rows(
        bad,
        f"event holds {listing(series[bad].unique())}" if bad.any() else "",
        "It must be true or 1 for a failure, and false or 0 for a survivor.",
        labels,
    )
    return event


def _check_ages(fields: dict[str, np.ndarray], labels: pd.Index | None) -> None:
    def refuse(bad: Bools, problem: str, remedy: str) -> None:
        refuse_rows(bad, problem, remedy, labels)

    event, time = fields["event"], fields["time"]
    for name in ("time", "entry"):
        if name in fields:
            hint = (
                "Use 0 for an asset watched from new." if name == "entry" else "Give each an age."
            )
            refuse(~np.isfinite(fields[name]), f"{name} is NaN or infinite", hint)
            refuse(fields[name] < 0, f"{name} is negative", "Ages count from installation.")
    entry = fields.get("entry", 0.0)
    refuse(entry > time, "entry is after time", "Both are ages: observation must begin first.")
    if "lower" in fields:
        refuse(fields["lower"] < 0, "lower is negative", "Use 0 for a left-censored failure.")
        refuse(fields["lower"] > time, "lower is after time", "A failure lies in (lower, time].")
    refuse(
        event & (time == entry),
        "A failure is at age zero or at its entry age",
        "It had no time in which to fail. Give it as an interval that ends a little later: "
        "make_target(time=entry + step, event=..., entry=entry, lower=entry), where step is the "
        "records' resolution and entry is 0 for a new asset.",
    )
