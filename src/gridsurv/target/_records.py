"""`Records`: any accepted form of the target, read into the one that the package works on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import listing, warn
from gridsurv._typing import Bools, Floats, Ints, Target
from gridsurv._validation import as_frame, labels_of, refuse_rows
from gridsurv.exceptions import InputError
from gridsurv.target._ages import FIELDS, as_target, checked_fields
from gridsurv.target._failure_log import FailureLog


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
    log : FailureLog or None
        For assets that are repaired, all their failures. `time` and `lower` are then the age at the
        end of observation, and `event` says whether there was any failure.
    """

    event: Bools
    time: Floats
    entry: Floats
    lower: Floats
    mode: np.ndarray | None = None
    log: FailureLog | None = None

    @classmethod
    def read(cls, y: Any, *, repeated: bool | None = False) -> "Records":
        """Check any of the accepted forms of `y`.

        It must have repeated failures if `repeated` is true, and must not if that is false.
        """
        records = y if isinstance(y, cls) else cls._from_fields(_split_fields(y))
        if repeated is False and records.log is not None:
            raise InputError(
                "y has repeated failures, from target_from_events, but this takes one failure per "
                "asset. Use RecurrentWeibull, mean_cumulative_function and the log-likelihood, or "
                "build a target of first failures with target_from_dates.",
                code="repeated_failures",
            )
        if repeated and records.log is None:
            raise InputError(
                "y has one failure per asset, but this is for assets that are repaired and fail "
                "again. Build y with target_from_events, or use a model such as WeibullPH.",
                code="single_failures",
            )
        return records

    @classmethod
    def repeated(cls, entry: Floats, time: Floats, log: FailureLog) -> "Records":
        """The records of repaired assets that were observed over ``(entry, time]``."""
        return cls(log.counts > 0, time, entry, time, None, log)

    @classmethod
    def _from_fields(cls, given: dict[str, Any]) -> "Records":
        if "ages" in given:
            return cls._from_repeated_fields(given)
        fields = checked_fields(given)
        event, time = fields["event"], fields["time"]
        entry = fields["entry"] if "entry" in fields else np.zeros(len(time))
        lower = time
        if "lower" in fields:
            known = event & ~np.isnan(fields["lower"])
            lower = np.where(known, np.maximum(fields["lower"], entry), time)
        return cls(event, time, entry, lower, fields.get("mode"))

    @classmethod
    def _from_repeated_fields(cls, given: dict[str, Any]) -> "Records":
        if others := [name for name in ("lower", "mode") if name in given]:
            raise InputError(f"y has repeated failures, which cannot have a {listing(others)}.")
        log = FailureLog.read(given["ages"])
        fields = checked_fields(given | {"event": log.counts > 0})
        time, entry = fields["time"], fields.get("entry", np.zeros(len(log.counts)))
        within = (log.ages > entry[log.rows]) & (log.ages <= time[log.rows])
        bad = log.where(~within).counts > 0
        if "event" in given:
            bad |= np.asarray(given["event"]) != fields["event"]
        problem = "The ages at failure in y do not agree with its entry, time and event"
        refuse_rows(bad, problem, "Build y with target_from_events.", labels_of(given["time"]))
        return cls.repeated(entry, time, log)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> "Records":
        mode = None if self.mode is None else self.mode[rows]
        fields = self.event[rows], self.time[rows], self.entry[rows], self.lower[rows]
        return Records(*fields, mode, None if self.log is None else self.log[rows])

    @property
    def counts(self) -> Ints:
        """The number of failures of each asset."""
        return self.event.astype(np.intp) if self.log is None else self.log.counts

    def each_failure(self) -> tuple[Ints, Floats]:
        """The asset and the age of every failure, in the order of the assets.

        An interval-censored failure is at its midpoint.
        """
        if self.log is None:
            return np.flatnonzero(self.event), self.midpoint[self.event]
        return self.log.rows, self.log.ages

    def censored(self, age: Floats, failed: Bools) -> "Records":
        """The records as they stood at `age`, which is no earlier than the entry.

        Of single failures only those `failed` are kept, since the caller knows how to judge an
        interval that spans `age`. Of repeated ones, all are kept that came by then.
        """
        if self.log is not None:
            log = self.log.where(self.log.ages <= age[self.log.rows])
            return Records.repeated(self.entry, np.minimum(self.time, age), log)
        mode = None if self.mode is None else np.where(failed, self.mode, np.array(None))
        time = np.where(failed, self.time, np.minimum(self.time, age))
        return Records(failed, time, self.entry, np.where(failed, self.lower, time), mode)

    def given(self, age: Floats | float) -> "Records":
        """The records of assets that all outlived `age`, with nothing observed before it."""
        entry, lower = np.maximum(self.entry, age), np.maximum(self.lower, age)
        if self.log is None:
            return replace(self, entry=entry, lower=lower)
        later = self.log.where(self.log.ages > entry[self.log.rows])
        return Records.repeated(entry, self.time, later)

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
        if self.log is not None:
            fields["ages"] = self.log.to_column()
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
        if len(names) == 2 and y.dtype[0].kind == "b" and names[1] not in (*FIELDS[2:], "ages"):
            return {"event": y[names[0]], "time": y[names[1]]}
    if names is None:
        return {"time": _plain_ages(y)}
    if "time" not in names or not set(names) <= {*FIELDS, "ages"} or len(set(names)) < len(names):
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
