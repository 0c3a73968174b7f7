"""Input checks whose messages name the argument, the offending rows and the remedy.

An error about one argument has the attribute ``argument``: the name that its message uses.
"""

import numbers
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._frames import collected, to_pandas
from gridsurv._messages import describe_rows, listing
from gridsurv._typing import Floats, RandomState
from gridsurv.exceptions import InputError, InputTypeError

# What text may really be: a pattern that its values match, and the function that converts it.
_MISREAD = {
    "dates": (r"\d{1,4}([-/.])\d\d?\1\d{1,4}([T ].*)?", "pd.to_datetime"),
    "numbers": (r"[-+]?[.,]?\d[\d., ]*([eE][-+]?\d+)?", "pd.to_numeric"),
}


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


def _must(name: str, requirement: str, kind: type[Any] = InputError) -> Exception:
    """The error that says what the argument `name` must be or do."""
    return kind(f"{name} must {requirement}.", argument=name)


def as_series(values: Any, name: str) -> pd.Series:
    """One column, from pandas, polars, Arrow, Dask, NumPy or a list."""
    if isinstance(values := to_pandas(values), pd.Series):
        return values
    if not isinstance(values, list | tuple | pd.Index | pd.api.extensions.ExtensionArray):
        values = np.asarray(values)
    if np.ndim(values) != 1:
        raise _must(name, f"hold one value per asset; got shape {np.shape(values)}")
    return pd.Series(values, copy=False)


def as_frame(table: Any) -> pd.DataFrame | None:
    """A pandas frame for a frame of any library, lazy or not, and None for anything else."""
    return frame if isinstance(frame := to_pandas(table), pd.DataFrame) else None


def take_rows(X: Any, rows: Any) -> Any:
    """Some rows of a frame or an array, by position. None stays None."""
    if (frame := as_frame(X)) is not None:
        return frame.iloc[rows]
    return None if X is None else np.asarray(X)[rows]


def require_columns(frame: pd.DataFrame, names: Iterable[Any], where: str) -> None:
    """Raise unless each name is exactly one column of the frame."""
    for name in names:
        if (count := list(frame.columns).count(name)) == 0:
            message = (
                f"{where} has no column {name!r}; it has {listing(frame.columns)}. Check the "
                "spelling."
            )
            raise InputError(message, code="missing_column", column=name)
        if count > 1:
            message = (
                f"{where} has {count} columns named {name!r}, so the name is ambiguous. Rename or "
                "drop all but one."
            )
            raise InputError(message, code="duplicate_column", column=name)


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column holds numbers, as opposed to dates or text. Decimals are numbers."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.kind in "fiu"
    if pd.api.types.infer_dtype(column) in ("decimal", "floating", "integer"):
        return True  # much quicker than a test of each value
    present = column.dropna()
    return len(present) > 0 and all(
        isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool | np.timedelta64)
        for value in present
    )


@contextmanager
def explaining_text(X: Any, remedy: str) -> Iterator[None]:
    """Where reading `X` as numbers fails inside because it holds text, say where the text is."""
    try:
        yield
    except ValueError as error:
        if (cells := np.asarray(X, object)).ndim != 2:
            raise
        for name, column in (X if isinstance(X, pd.DataFrame) else pd.DataFrame(cells)).items():
            words = column[[isinstance(value, str) for value in column]]
            if len(words := words[pd.to_numeric(words.astype(object), errors="coerce").isna()]):
                raise InputError(
                    f"Column {name!r} of X holds the text {listing(words.unique())} in "
                    f"{describe_rows(column.index.isin(words.index), column.index)}. {remedy}",
                    code="not_numeric",
                    argument="X",
                    rows=words.index,
                ) from error
        raise


def as_numbers(values: Any, name: str) -> Floats:
    """One column as floats, with NaN for what is missing."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiub":
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        return np.ascontiguousarray(values, dtype=float)
    series = as_series(values, name)
    if series.dtype.kind in "mM":
        message = (
            f"{name} holds dates or durations, but must hold numbers. Divide durations by a unit, "
            "such as pd.Timedelta(days=365.25); for a target, use target_from_dates."
        )
        raise InputTypeError(message, code="not_numeric", argument=name)
    if series.dtype.kind == "c":
        raise InputError(f"Complex data not supported in {name}. Give real numbers.", argument=name)
    if series.dtype.kind not in "fiub" and not holds_numbers(series := series.astype(object)):
        text = series.notna() & ~series.map(lambda x: isinstance(x, numbers.Number | np.bool_))
        if text.any():
            words = listing(series[text].astype(str).unique())
            found = f"{words} in {describe_rows(text.to_numpy(bool), series.index)}"
            message = f"{name} must hold numbers, but holds {found}. Convert it with pd.to_numeric."
            raise InputError(message, code="not_numeric", argument=name, rows=series.index[text])
    return series.to_numpy(dtype=float, na_value=np.nan)


def check_same_index(indexes: dict[str, Any]) -> None:
    """Raise an error unless every pandas index among `indexes` equals the first one."""
    (first, labels), *others = ((n, i) for n, i in indexes.items() if isinstance(i, pd.Index))
    for name, index in others:
        if not index.equals(labels):
            problem = f"The index of {name} does not match that of {first}"
            remedy = "Rows are matched by position: give both one index, or pass plain arrays."
            differs = index.to_numpy(object) != labels.to_numpy(object)
            refuse_rows(differs, problem, remedy, index)


def check_same_rows(**columns: Any) -> None:
    """Raise if the columns differ in length, or are pandas objects with rows in another order."""
    given = {name: collected(column) for name, column in columns.items() if column is not None}
    lengths = {name: len(column) for name, column in given.items()}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        message = f"Inconsistent numbers of rows: {sizes}. Give one row per asset in each."
        raise InputError(message, code="row_mismatch", lengths=lengths)
    indexed = [(n, c.index) for n, c in given.items() if isinstance(c, pd.Series | pd.DataFrame)]
    for name, index in indexed[1:]:
        first_name, first = indexed[0]
        if not index.equals(first) and index.isin(first).all():
            message = (
                f"{name} and {first_name} have the same row labels in a different order, and rows "
                "are matched by position. Reindex one like the other, or pass plain arrays."
            )
            raise InputError(message, code="row_order", argument=name)


def check_weights(sample_weight: Any, n_assets: int) -> Floats:
    """Counts of identical assets: finite, not negative, and not all zero."""
    if sample_weight is None:
        return np.ones(n_assets)
    if isinstance(sample_weight, numbers.Real):
        sample_weight = np.full(n_assets, float(sample_weight))
    weights = as_numbers(sample_weight, "sample_weight")
    if len(weights) != n_assets:
        message = (
            f"sample_weight has {len(weights)} values for {n_assets} assets. Give one weight for "
            "each asset."
        )
        raise InputError(message, code="row_mismatch", argument="sample_weight")
    bad, labels = ~(np.isfinite(weights) & (weights >= 0)), labels_of(sample_weight)
    problem = "sample_weight is missing, infinite or negative"
    refuse_rows(
        bad,
        problem,
        "Weights are counts of identical assets. Give each row a finite count of zero or more.",
        labels,
        "invalid_weights",
    )
    if not weights.any():
        message = "Every sample_weight is zero. At least one weight must be positive."
        raise InputError(message, code="invalid_weights")
    return weights


def check_number(
    value: Any, name: str, *, above: float | None = None, at_least: float | None = None
) -> float:
    """One finite number, greater than `above` and no smaller than `at_least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _must(name, f"be a number; got {value!r}", InputTypeError)
    if not np.isfinite(number := float(value)):
        raise _must(name, f"be finite; got {number}")
    if above is not None and number <= above:
        raise _must(name, f"be greater than {above:g}; got {number:g}")
    if at_least is not None and number < at_least:
        raise _must(name, f"be at least {at_least:g}; got {number:g}")
    return number


def check_count(value: Any, name: str, *, at_least: int = 1) -> int:
    """One integer, no smaller than `at_least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise _must(name, f"be a whole number; got {value!r}", InputTypeError)
    return int(check_number(value, name, at_least=at_least))


def check_level(level: Any, name: str = "level") -> float:
    """A probability strictly between 0 and 1."""
    if not 0 < (number := check_number(level, name)) < 1:
        raise _must(name, f"lie between 0 and 1, such as 0.95; got {number:g}")
    return number


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """One of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise _must(name, f"be one of {', '.join(map(repr, choices))}; got {value!r}")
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
        raise _must(name, f"hold numbers; got dtype {raw.dtype}", InputTypeError)
    if raw.ndim > max_ndim:
        allowed = "one value per asset" if max_ndim == 1 else "of shape (k,) or (n_assets, k)"
        raise _must(name, f"be a scalar or {allowed}; got shape {raw.shape}")
    ages = raw.astype(float)
    bad = ~(ages >= 0) if ages.ndim == 1 else ~(ages >= 0).all(axis=1)
    problem = f"{name} is NaN or negative"
    refuse_rows(bad, problem, "Give values of zero or more.", labels_of(values))
    return ages


def check_labels(levels: Any, name: str) -> None:
    """Refuse the distinct values of a text column if most of them are numbers or dates."""
    text = pd.Series(levels).astype(str).str.strip()
    for kind, (pattern, converter) in _MISREAD.items():
        if (matches := text.str.fullmatch(pattern)).mean() > 0.5:
            raise InputError(
                f"Column {name!r} holds {kind} as text, such as {listing(text[matches])}. "
                f"Convert it with {converter}, or with astype('category') if these are codes.",
                code=f"{kind}_as_text",
                column=name,
            )


def read_sizes(values: Any, name: str, rows: Any) -> Floats:
    """One positive size, such as a length, for each of `rows`. None gives ones."""
    if values is None:
        return np.ones(len(rows))
    sizes = as_numbers(values, name)
    check_same_rows(**{name: values, "the assets": rows})
    remedy = "Give each asset a size above zero, unscaled, or leave those assets out."
    bad = ~(np.isfinite(sizes) & (sizes > 0))
    labels = labels_of(values, rows)
    refuse_rows(bad, f"{name} is missing, zero or negative", remedy, labels, "invalid_exposure")
    return sizes
