"""Checking any accepted form of the target, and the form that the package works on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import listing, warn
from gridsurv._typing import Bools, Floats, Target
from gridsurv._validation import (
    as_frame,
    as_numbers,
    as_series,
    check_same_rows,
    labels_of,
    refuse_rows,
)
from gridsurv.exceptions import InputError, InputTypeError

_FIELDS = ("event", "time", "entry", "lower", "mode")


@dataclass(frozen=True)
class Records:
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
    def read(cls, y: Any) -> "Records":
        """Check any of the accepted forms of `y`."""
        if isinstance(y, cls):
            return y
        fields = checked_fields(_split_fields(y), labels_of(y))
        event, time = fields["event"], fields["time"]
        entry = fields["entry"] if "entry" in fields else np.zeros(len(time))
        lower = time
        if "lower" in fields:
            known = event & ~np.isnan(fields["lower"])
            lower = np.where(known, np.maximum(fields["lower"], entry), time)
        return cls(event, time, entry, lower, fields.get("mode"))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> "Records":
        mode = None if self.mode is None else self.mode[rows]
        return Records(self.event[rows], self.time[rows], self.entry[rows], self.lower[rows], mode)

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

    def to_target(self) -> Target:
        """The target, with only the fields that say something."""
        fields: dict[str, np.ndarray] = {"event": self.event, "time": self.time}
        if self.entry.any():
            fields["entry"] = self.entry
        if self.interval.any():
            fields["lower"] = np.where(self.interval, self.lower, np.nan)
        return as_target(fields if self.mode is None else fields | {"mode": self.mode})


def as_target(fields: dict[str, np.ndarray]) -> Target:
    """Checked fields as one structured array."""
    y = np.empty(len(fields["time"]), dtype=[(name, f.dtype) for name, f in fields.items()])
    for name, values in fields.items():
        y[name] = values
    return y


def _split_fields(y: Any) -> dict[str, Any]:
    if y is None:
        raise InputError(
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
        raise InputError(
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
        raise InputError(f"y has shape {values.shape}. Build it with make_target(time, event).")
    return values


def checked_fields(given: dict[str, Any], labels: pd.Index | None) -> dict[str, np.ndarray]:
    """The given fields as arrays, in the target's order."""
    if getattr(given["time"], "dtype", None) == np.dtype(bool):
        raise InputTypeError("time holds true and false, not ages. The order is (time, event).")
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
