"""Stored states for skops, which holds no pandas objects and only text as the keys of dicts.

Each such value becomes a dict of arrays, lists and text, whose `_KIND` says how to rebuild it.
"""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metadata_routing import MetadataRequest

_KIND = "_gridsurv_kind"


def to_portable(value: Any, done: dict[int, Any]) -> Any:
    """Replace what skops cannot hold, at any depth. `done` keeps shared objects shared."""
    if type(value) in (list, tuple):
        return type(value)(to_portable(item, done) for item in value)
    if id(value) not in done:
        if type(value) is dict and all(type(key) is str for key in value):
            result = {key: to_portable(item, done) for key, item in value.items()}
        elif (parts := _take_apart(value)) is not None:
            result = {_KIND: parts[0], "parts": to_portable(parts[1:], done)}
        else:
            return value
        done[id(value)] = value, result
    return done[id(value)][1]


def from_portable(value: Any, done: dict[int, Any]) -> Any:
    """The reverse of `to_portable`."""
    if type(value) in (list, tuple):
        return type(value)(from_portable(item, done) for item in value)
    if type(value) is not dict:
        return value
    if id(value) not in done:
        fields = {key: from_portable(item, done) for key, item in value.items()}
        done[id(value)] = _BUILDERS[fields[_KIND]](*fields["parts"]) if _KIND in fields else fields
    return done[id(value)]


def _take_apart(value: Any) -> tuple[Any, ...] | None:
    """The name of the builder of `value` and its arguments, or None if skops can hold it."""
    if type(value) is dict:
        return "dict", list(value.items())
    if isinstance(value, pd.DataFrame):
        columns = [_values(column) for _, column in value.items()]
        return "frame", columns, value.index, value.columns, value.attrs
    if isinstance(value, pd.Series):
        return "series", _values(value), value.index, value.name
    if isinstance(value, pd.RangeIndex):
        return "range", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.MultiIndex):
        codes = [np.array(level) for level in value.codes]
        return "multi_index", list(value.levels), codes, list(value.names)
    if isinstance(value, pd.Index):
        return "index", _values(value), value.name
    if isinstance(value, pd.Categorical):
        return "categorical", np.array(value.codes), value.categories, value.ordered
    if isinstance(value, pd.arrays.DatetimeArray) and value.tz is not None:
        return "zoned", value.tz_convert(None).to_numpy(), _zone(value.tz)
    # An array with a state of its own, such as a history column, stores itself.
    if isinstance(value, pd.api.extensions.ExtensionArray) and _is_from_pandas(value):
        return "extension", list(value), str(value.dtype)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return "objects", value.ravel().tolist(), value.shape
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        return "records", {name: value[name] for name in value.dtype.names or ()}
    if isinstance(value, pd.Timestamp):
        return "first", pd.DatetimeIndex([value])
    if isinstance(value, pd.Timedelta) or value is pd.NaT:
        return "first", pd.TimedeltaIndex([value])
    if isinstance(value, pd.Interval):
        return "interval", value.left, value.right, value.closed
    if isinstance(value, pd.Period):
        return "period", str(value), value.freqstr
    if isinstance(value, MetadataRequest):  # It refers back to its estimator, and skops would loop.
        methods = {n: m.requests for n, m in vars(value).items() if hasattr(m, "requests")}
        return "request", type(value.owner).__name__, methods
    return None


def _is_from_pandas(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "pandas"


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _zone(zone: Any) -> str:
    """The name of a time zone, in the form that pandas reads."""
    name = str(zone)
    if name.startswith("tzfile("):
        return "dateutil/" + name.split("'")[1].rpartition("zoneinfo/")[2]
    if (offset := zone.utcoffset(None)) is not None and "/" not in name:
        return str(datetime.timezone(offset))
    return name


def _frame(values: list[Any], index: pd.Index, columns: pd.Index, attrs: Any) -> pd.DataFrame:
    by_position = {j: pd.Series(column, dtype=column.dtype) for j, column in enumerate(values)}
    frame = pd.DataFrame(by_position, pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, columns, attrs
    return frame


def _records(fields: dict[str, np.ndarray]) -> np.ndarray:
    dtype = [(name, field.dtype) for name, field in fields.items()]
    return np.asarray(np.rec.fromarrays(list(fields.values()), dtype=dtype)).view(dtype)


def _request(owner: str, methods: dict[str, dict[str, Any]]) -> MetadataRequest:
    request = MetadataRequest(owner=owner)
    for method, aliases in methods.items():
        for name, alias in aliases.items():
            getattr(request, method).add_request(param=name, alias=alias)
    return request


_BUILDERS: dict[str, Callable[..., Any]] = {
    "dict": dict,
    "frame": _frame,
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi_index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": lambda values, name: pd.Index(values, values.dtype, name=name, tupleize_cols=False),
    "categorical": pd.Categorical.from_codes,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).array,
    "extension": pd.array,
    "objects": lambda items, shape: np.fromiter(items, object, len(items)).reshape(shape),
    "records": _records,
    "first": lambda index: index[0],
    "interval": pd.Interval,
    "period": pd.Period,
    "request": _request,
}
