"""Input checks whose messages name the argument, the offending rows and the remedy."""

import numbers
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, listing
from gridsurv._typing import Floats, RandomState
from gridsurv.exceptions import InputError, InputTypeError


def labels_of(*columns: Any) -> pd.Index | None:
    """The row labels of the first pandas object among `columns`."""
    return next((c.index for c in columns if isinstance(c, pd.Series | pd.DataFrame)), None)


def refuse_rows(
    bad: Any, problem: str, remedy: str, labels: pd.Index | None = None, code: str = "invalid_rows"
) -> None:
    """Raise if any row is `bad`. The error's ``rows`` holds their labels, or their positions."""
    if bad.any():
        rows = np.flatnonzero(bad) if labels is None else labels[np.flatnonzero(bad)]
        message = f"{problem} in {describe_rows(bad, labels)}. {remedy}"
        raise InputError(message, code=code, rows=rows)


def as_series(values: Any, name: str) -> pd.Series:
    """One column, from pandas, polars, NumPy or a list."""
    if isinstance(values, pd.Series):
        return values
    if _is_polars(values) and hasattr(values, "dtype"):
        return _from_polars(values)
    if not isinstance(values, list | tuple | pd.Index | pd.api.extensions.ExtensionArray):
        values = np.asarray(values)
    if np.ndim(values) != 1:
        raise InputError(f"{name} must hold one value per asset; got shape {np.shape(values)}.")
    return pd.Series(values, copy=False)


def as_frame(table: Any) -> pd.DataFrame | None:
    """A pandas frame for a pandas or polars one, and None for anything else."""
    if isinstance(table, pd.DataFrame):
        return table
    if _is_polars(table) and hasattr(table, "get_columns"):
        columns = {column.name: _from_polars(column) for column in table.get_columns()}
        return pd.DataFrame(columns, index=pd.RangeIndex(table.height))
    return None


def take_rows(X: Any, rows: Any) -> Any:
    """Some rows of a frame or an array, by position. None stays None."""
    if (frame := as_frame(X)) is not None:
        return frame.iloc[rows]
    return None if X is None else np.asarray(X)[rows]


def _is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def _from_polars(column: Any) -> pd.Series:
    # Through NumPy, since polars' own conversion needs pyarrow.
    series = pd.Series(column.to_numpy(), name=column.name)
    zone = getattr(column.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def require_columns(frame: pd.DataFrame, names: Iterable[Any], where: str) -> None:
    """Raise unless each name is exactly one column of the frame."""
    for name in names:
        count = list(frame.columns).count(name)
        if count == 0:
            raise InputError(f"{where} has no column {name!r}; it has {listing(frame.columns)}.")
        if count > 1:
            raise InputError(f"{where} has {count} columns named {name!r}. Keep one.")


def as_numbers(values: Any, name: str) -> Floats:
    """One column as floats, with NaN for what is missing."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiub":
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        return np.ascontiguousarray(values, dtype=float)
    series = as_series(values, name)
    if series.dtype.kind in "mM":
        raise InputTypeError(
            f"{name} holds dates or durations, but must hold numbers. Divide durations by a unit, "
            "such as pd.Timedelta(days=365.25); for a target, use target_from_dates."
        )
    if series.dtype.kind == "c":
        raise InputError(f"Complex data not supported in {name}.")
    if series.dtype.kind not in "fiub":
        series = series.astype(object)
        text = series.notna() & ~series.map(lambda x: isinstance(x, numbers.Number | np.bool_))
        if text.any():
            raise InputError(
                f"{name} must hold numbers, but holds {listing(series[text].astype(str).unique())} "
                f"in {describe_rows(text.to_numpy(bool), series.index)}. Convert it with "
                "pd.to_numeric, or encode categories with OneHotEncoder(drop='first')."
            )
    return series.to_numpy(dtype=float, na_value=np.nan)


def check_same_rows(**columns: Any) -> None:
    """Raise if the columns differ in length, or are pandas objects with rows in another order."""
    given = {name: column for name, column in columns.items() if column is not None}
    if len({len(column) for column in given.values()}) > 1:
        sizes = ", ".join(f"{name} has {len(column)}" for name, column in given.items())
        raise InputError(f"Inconsistent numbers of rows: {sizes}. Give one row per asset in each.")
    indexed = [(n, c.index) for n, c in given.items() if isinstance(c, pd.Series | pd.DataFrame)]
    for name, index in indexed[1:]:
        first_name, first = indexed[0]
        if not index.equals(first) and index.isin(first).all():
            raise InputError(
                f"{name} and {first_name} have the same row labels in a different order, and rows "
                "are matched by position. Reindex one like the other, or pass plain arrays."
            )


def check_weights(sample_weight: Any, n_assets: int) -> Floats:
    """Counts of identical assets: finite, not negative, and not all zero."""
    if sample_weight is None:
        return np.ones(n_assets)
    if isinstance(sample_weight, numbers.Real):
        sample_weight = np.full(n_assets, float(sample_weight))
    weights = as_numbers(sample_weight, "sample_weight")
    if len(weights) != n_assets:
        raise InputError(f"sample_weight has {len(weights)} values for {n_assets} assets.")
    refuse_rows(
        ~(np.isfinite(weights) & (weights >= 0)),
        "sample_weight is missing, infinite or negative",
        "Weights are counts of identical assets.",
        labels_of(sample_weight),
    )
    if not weights.any():
        raise InputError("Every sample_weight is zero. At least one weight must be positive.")
    return weights


def check_number(
    value: Any, name: str, *, above: float | None = None, at_least: float | None = None
) -> float:
    """One finite number, within its limit."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"{name} must be a number; got {value!r}.")
    number = float(value)
    if not np.isfinite(number):
        raise InputError(f"{name} must be finite; got {number}.")
    if above is not None and number <= above:
        raise InputError(f"{name} must be greater than {above:g}; got {number:g}.")
    if at_least is not None and number < at_least:
        raise InputError(f"{name} must be at least {at_least:g}; got {number:g}.")
    return number


def check_count(value: Any, name: str, *, at_least: int = 1) -> int:
    """One whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputTypeError(f"{name} must be a whole number; got {value!r}.")
    return int(check_number(value, name, at_least=at_least))


def check_level(level: Any, name: str = "level") -> float:
    """A probability strictly between 0 and 1."""
    number = check_number(level, name)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95; got {number:g}.")
    return number


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def as_generator(random_state: RandomState) -> np.random.Generator:
    """A generator that never touches NumPy's global state, even for None."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    return np.random.default_rng(random_state)


def read_ages(values: Any, name: str, max_ndim: int) -> Floats:
    """A scalar or an array of ages, none of them missing or negative."""
    raw = np.atleast_1d(np.asarray(values))
    if raw.dtype.kind not in "fiuO":
        raise InputTypeError(f"{name} must hold numbers; got dtype {raw.dtype}.")
    if raw.ndim > max_ndim:
        allowed = "one value per asset" if max_ndim == 1 else "of shape (k,) or (n_assets, k)"
        raise InputError(f"{name} must be a scalar or {allowed}; got shape {raw.shape}.")
    ages = raw.astype(float)
    bad = ~(ages >= 0)
    refuse_rows(
        bad if bad.ndim == 1 else bad.any(axis=1),
        f"{name} is NaN or negative",
        "Give values of zero or more.",
        labels_of(values),
    )
    return ages
