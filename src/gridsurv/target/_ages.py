"""`make_target`, and the checks that every form of the target goes through."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, listing, warn
from gridsurv._typing import Bools, Floats, Target
from gridsurv._validation import as_numbers, as_series, check_same_rows, labels_of, refuse_rows
from gridsurv.exceptions import DataQualityWarning, InputTypeError

FIELDS = ("event", "time", "entry", "lower", "mode")


def make_target(
    time: Any, event: Any = None, *, entry: Any = None, lower: Any = None, mode: Any = None
) -> Target:
    """Build the target ``y`` from ages.

    Parameters
    ----------
    time : array-like of shape (n_assets,)
        The age at failure, or the age at right censoring where `event` is false, in any unit.
    event : array-like of shape (n_assets,), optional
        True or 1 for a failure, false or 0 for a survivor. By default all failed.
    entry : float or array-like of shape (n_assets,), optional
        The age when observation began (left truncation, or delayed entry). An asset that had
        failed earlier would not be in the data.
    lower : array-like of shape (n_assets,), optional
        For an interval-censored failure, the last age at which the asset was known to work: it
        failed in ``(max(lower, entry), time]``. Zero means left-censored, and NaN an exact age.
        A survivor needs none, but may be written as the interval from `lower` to an infinite or
        missing `time`, which is right censoring at `lower`.
    mode : array-like of shape (n_assets,), optional
        The failure mode, for competing risks. It is read for failures only, and a missing one is
        stored as None.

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
    return as_target(checked_fields(given))


def as_target(fields: dict[str, np.ndarray]) -> Target:
    """Checked fields as one structured array."""
    y = np.empty(len(fields["time"]), dtype=[(name, f.dtype) for name, f in fields.items()])
    for name, values in fields.items():
        y[name] = values
    return y


def checked_fields(given: dict[str, Any]) -> dict[str, np.ndarray]:
    """The fields that are not None as checked arrays, in the order of `FIELDS`."""
    if getattr(given["time"], "dtype", None) == np.dtype(bool):
        raise InputTypeError(
            "time holds true and false, not ages. The order is (time, event), so swap the two "
            "arguments."
        )
    time, labels = as_numbers(given["time"], "time"), labels_of(*given.values())
    columns = {name: given[name] for name in FIELDS if given.get(name) is not None}
    if np.isscalar(columns.get("entry")):
        columns["entry"] = np.full(len(time), columns["entry"])
    sized = {n: c if hasattr(c, "__len__") else as_series(c, n) for n, c in columns.items()}
    check_same_rows(**sized)
    event = _read_events(columns.get("event", np.ones(len(time), bool)), labels)
    fields: dict[str, np.ndarray] = {"event": event, "time": time}
    fields |= {n: as_numbers(columns[n], n) for n in ("entry", "lower") if n in columns}
    if "lower" in fields:
        fields["time"] = _close_open_intervals(fields, labels)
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
    flags = series.to_numpy(dtype=float if series.dtype.kind in "fiub" else object, na_value=np.nan)
    if (bad := (flags != 1) & (flags != 0)).any():
        remedy = "It must be true or 1 for a failure, and false or 0 for a survivor."
        refuse_rows(bad, f"event holds {listing(series[bad].unique())}", remedy, labels)
    return flags == 1


def _close_open_intervals(fields: dict[str, np.ndarray], labels: pd.Index | None) -> Floats:
    """The times, with a survivor's interval ``(lower, inf)`` read as censoring at ``lower``."""
    time, lower = fields["time"], fields["lower"]
    is_open = (np.isnan(time) | np.isposinf(time)) & np.isfinite(lower) & (lower > 0)
    refuse_rows(
        is_open & fields["event"],
        "A failure has a lower bound but no finite time",
        "If the asset was still working at lower, give it event=False. If it has failed since, "
        "time is the age by which it had certainly failed.",
        labels,
    )
    return np.where(is_open, lower, time)


def _check_ages(fields: dict[str, np.ndarray], labels: pd.Index | None) -> None:
    def refuse(bad: Bools, problem: str, remedy: str) -> None:
        refuse_rows(bad, problem, remedy, labels)

    event, time, entry = fields["event"], fields["time"], fields.get("entry", 0.0)
    remedies = {"time": "Give each an age.", "entry": "Use 0 for an asset observed from new."}
    for name in (name for name in remedies if name in fields):
        refuse(~np.isfinite(fields[name]), f"{name} is NaN or infinite", remedies[name])
        refuse(
            fields[name] < 0,
            f"{name} is negative",
            "Ages count from installation. Correct those ages, or leave those assets out.",
        )
    refuse(
        entry > time,
        "entry is after time",
        "Both are ages: observation must begin first. Check that they are not swapped.",
    )
    if "lower" in fields:
        refuse(fields["lower"] < 0, "lower is negative", "Use 0 for a left-censored failure.")
        refuse(
            fields["lower"] > time,
            "lower is after time",
            "A failure lies in (lower, time]. Check that the two are not swapped.",
        )
    refuse(
        event & (time == entry),
        "A failure is at age zero or at its entry age",
        "It had no time in which to fail. Give it as an interval that ends a little later: "
        "make_target(time=entry + step, event=..., entry=entry, lower=entry), where step is the "
        "records' resolution and entry is 0 for a new asset.",
    )
    if "lower" in fields:
        _warn_of_unused_lower(fields, labels)


def _warn_of_unused_lower(fields: dict[str, np.ndarray], labels: pd.Index | None) -> None:
    """Warn of survivors with an interval, which is how lifelines writes a censored failure."""
    event, lower = fields["event"], fields["lower"]
    unused = ~event & (lower < fields["time"])
    # A survey gives every asset its entry age as lower, which is true of the survivors too.
    if (event & (at_entry := lower <= fields.get("entry", 0.0))).any():
        unused &= ~at_entry
    if unused.any():
        message = (
            f"A survivor has lower below time in {describe_rows(unused, labels)}. It was taken as "
            "working at time, and lower was not used. If it failed between the two ages, give it "
            "event=True. If it was last seen working at lower, that age is its time. Otherwise, "
            "leave lower empty (NaN) for survivors."
        )
        rows = np.flatnonzero(unused) if labels is None else labels[unused]
        warn(message, DataQualityWarning, "survivor_interval", rows=rows)
