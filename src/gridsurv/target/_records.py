"""`Records`: any accepted form of the target, read into the one that the package works on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import listing, warn
from gridsurv._typing import Bools, Floats, Target
from gridsurv._validation import as_frame
from gridsurv.exceptions import InputError
from gridsurv.target._ages import FIELDS, as_target, checked_fields


@dataclass(frozen=True)
class Records:
    """A checked target with every field filled in.

    Attributes
    ----------
    event : ndarray of bool, shape (n_assets,)
        Whether the asset failed. If not, it is right-censored at `time`.
    time : ndarray of shape (n_assets,)
        The age at failure or censoring, or the upper end of a failure's interval.
    entry : ndarray of shape (n_assets,)
        The age of left truncation, which is zero for an asset observed from new.
    lower : ndarray of shape (n_assets,)
        The last age at which the asset was known to work. A failure lies in ``(lower, time]``.
        For an exact failure and for a survivor, ``lower == time``.
    mode : ndarray of object, shape (n_assets,), or None
        The failure modes.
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
        fields = checked_fields(_split_fields(y))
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

    def given(self, age: Floats | float) -> "Records":
        """The records of assets that all outlived `age`, with nothing observed before it."""
        entry, lower = np.maximum(self.entry, age), np.maximum(self.lower, age)
        return replace(self, entry=entry, lower=lower)

    @property
    def interval(self) -> Bools:
        """Which failures are interval-censored or left-censored."""
        return self.lower < self.time

    @property
    def exact(self) -> Bools:
        """Which assets failed at an exactly known age."""
        return self.event & (self.lower == self.time)

    @property
    def midpoint(self) -> Floats:
        """`time`, with each interval replaced by its midpoint."""
        return (self.lower + self.time) / 2

    def to_target(self) -> Target:
        """The target, without ``entry`` and ``lower`` if no asset needs them."""
        fields: dict[str, np.ndarray] = {"event": self.event, "time": self.time}
        if self.entry.any():
            fields["entry"] = self.entry
        if self.interval.any():
            fields["lower"] = np.where(self.interval, self.lower, np.nan)
        return as_target(fields if self.mode is None else fields | {"mode": self.mode})


def _split_fields(y: Any) -> dict[str, Any]:
    """The unchecked fields of a frame, a structured array or a plain array of ages."""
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
        if len(names) == 2 and y.dtype[0].kind == "b" and names[1] not in FIELDS[2:]:
            return {"event": y[names[0]], "time": y[names[1]]}
    if names is None:
        return {"time": _plain_ages(y)}
    if "time" not in names or not set(names) <= set(FIELDS) or len(set(names)) < len(names):
        raise InputError(
            f"y has the columns {listing(names)}, but needs 'time' and may only add 'event', "
            "'entry', 'lower' and 'mode'. Build it with make_target."
        )
    return {name: (y if frame is None else frame)[name] for name in names}


def _plain_ages(y: Any) -> Any:
    values = y if isinstance(y, pd.Series) else np.asarray(y)
    if values.ndim == 2 and values.shape[1] == 1:
        from sklearn.exceptions import DataConversionWarning

        message = "A column-vector y was passed when a 1d array was expected; it is read as ages."
        warn(message, DataConversionWarning, "column_vector")
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(f"y has shape {values.shape}. Build it with make_target(time, event).")
    return values
