"""The internals of a `ConditionLog`, for other packages of gridsurv.

These are functions so that they do not become public methods of the log.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from gridsurv._messages import listing
from gridsurv.conditions.log._distributed import Store
from gridsurv.conditions.log._log import ConditionLog, content_key
from gridsurv.conditions.log._readings import Catalogue, Derivation, Readings
from gridsurv.exceptions import InputError, InputTypeError

_MAKE_LOG = "Make one with ConditionLog(frame, series=..., time=...)."


def check_log(log: Any, name: str = "log", remedy: str = _MAKE_LOG) -> None:
    """Raise unless `log` is a `ConditionLog`."""
    if not isinstance(log, ConditionLog):
        raise InputTypeError(f"{name} must be a ConditionLog; got {type(log).__name__}. {remedy}")


def catalogue(log: ConditionLog) -> Catalogue:
    """The log's series, columns and kind of clock."""
    return log._catalogue


def store(log: ConditionLog, purpose: str) -> Store:
    """The log's readings. Raises, naming the `purpose`, if it holds only bins."""
    return log._require_store(purpose)


def optional_store(log: ConditionLog) -> Store | None:
    """The log's readings, or None if it holds only bins."""
    return log._readings


def in_memory(log: ConditionLog, purpose: str) -> Readings:
    """The log's readings. Raises, naming the `purpose`, unless they are in memory."""
    if not isinstance(readings := store(log, purpose), Readings):
        problem = f"This log is on Dask, and {purpose} needs one in memory."
        remedy = "Make it from frame.compute(), for some of the series if need be."
        raise InputError(f"{problem} {remedy}", code="log_not_in_memory")
    return readings


def require_columns(log: ConditionLog, names: Iterable[str]) -> None:
    """Raise unless the log has all these columns of readings."""
    if absent := [name for name in names if name not in log.columns]:
        raise InputError(
            f"The log has no numeric column {listing(absent)}; it has {listing(log.columns)}. "
            "If that column holds text, convert it with pd.to_numeric."
        )


@contextmanager
def cache(log: ConditionLog) -> Iterator[dict[str, Any]]:
    """Lock the log against other threads, and yield its cache of results that derive from it.

    The cache is pickled with the log and survives `bins_only`. The lock is reentrant.
    """
    with log._lock:
        yield log._cache


def shared_folder(log: ConditionLog) -> tuple[Path, str] | None:
    """The folder that the log shares with other processes, if any, and a digest of its readings."""
    if log._folder is None or log._readings is None:
        return None
    log._content = log._content or content_key(log._readings)
    return log._folder, log._content


def until_ages(log: ConditionLog, ages: pd.Series) -> ConditionLog:
    """Cut each series of a log whose clock is age at its entry in `ages`, or else at zero."""
    cutoffs = ages.reindex(log.series.astype(object), fill_value=0.0).to_numpy()
    return log._of(in_memory(log, "a backtest").until(cutoffs), derivation=log._derivation)


def derived(readings: Store, model: Derivation) -> ConditionLog:
    """A log of `readings` that `model` has computed, and can compute again."""
    return ConditionLog._of(readings, derivation=model)


def derivation(log: ConditionLog) -> Derivation | None:
    """The model that computed some of the log's columns, or None."""
    return log._derivation


def variant(
    log: ConditionLog, key: str, make: Callable[[], Store], model: Derivation | None = None
) -> ConditionLog:
    """A log made from this one. The last few are kept by their `key`, with their bins."""
    with log._lock:
        if key not in log._variants:
            log._variants = dict([*log._variants.items()][-3:]) | {
                key: log._of(make(), derivation=model)
            }
        return log._variants[key]


def for_binning(log: ConditionLog) -> ConditionLog:
    """The log, with any computed columns in the form that may be held over their steps."""
    if log._derivation is None or (model := log._derivation.for_binning()) is log._derivation:
        return log
    return variant(log, "for binning", lambda: store(log, "binning").changed(model), model)


def scaled(
    log: ConditionLog, changes: Mapping[str, tuple[float, ...]], keep: bool = True
) -> ConditionLog:
    """The log after `Readings.scaled`, with any columns that follow from those computed again."""
    if not changes:
        return log

    def make() -> Store:
        readings = store(log, "a scenario that changes them")
        readings = readings.changed(partial(Readings.scaled, changes=changes))
        return readings if log._derivation is None else readings.changed(log._derivation)

    return variant(log, repr(sorted(changes.items())), make) if keep else log._of(make())
