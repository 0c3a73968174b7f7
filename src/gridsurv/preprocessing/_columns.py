"""Deciding what kind of values a register's column holds, and reading them."""

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR, read_dates
from gridsurv._messages import listing
from gridsurv._typing import Floats
from gridsurv._validation import as_numbers, refuse_rows
from gridsurv.base import as_histories
from gridsurv.exceptions import InputError, InputTypeError

_FEWEST_IDENTIFIERS = 10  # fewer distinct values than this may well be levels
# What text may really be: a pattern that its values match, and the function that converts it.
_MISREAD = {
    "dates": (r"\d{1,4}([-/.])\d\d?\1\d{1,4}([T ].*)?", "pd.to_datetime"),
    "numbers": (r"[-+]?[.,]?\d[\d., ]*([eE][-+]?\d+)?", "pd.to_numeric"),
}


def column_kind(name: str, column: pd.Series, weights: Floats) -> str:
    """Classify a column as ``"history"``, ``"category"``, ``"date"`` or ``"number"``."""
    if as_histories(column) is not None:
        return "history"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "category"
    if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime"):
        return "date"
    if column.dtype.kind in "OU":
        if not all(map(pd.api.types.is_scalar, column)):
            raise InputTypeError(
                f"Column {name!r} holds lists, dicts or other objects. Each value in the X "
                "argument must be a string, a number or a date."
            )
        if any(isinstance(value, str) for value in column):
            _check_text(name, column.dropna(), weights[column.notna()])
            return "category"
    return "number"


def _check_text(name: str, text: pd.Series, weights: Floats) -> None:
    """Refuse text whose values are not levels. A categorical dtype says that they are."""
    levels = pd.Series(text.unique()).astype(str).str.strip()
    for kind, (pattern, converter) in _MISREAD.items():
        if (matches := levels.str.fullmatch(pattern)).mean() > 0.5:
            raise InputError(
                f"Column {name!r} holds {kind} as text, such as {listing(levels[matches])}. "
                f"Convert it with {converter}, or with astype('category') if these are codes.",
                code=f"{kind}_as_text",
                column=name,
            )
    if len(levels) >= max(_FEWEST_IDENTIFIERS, 0.9 * np.maximum(weights, 1).sum()):
        raise InputError(
            f"Column {name!r} seems to be an identifier, since nearly every asset has its own "
            f"value ({listing(levels)}). Drop it, or make it the index with set_index({name!r}).",
            code="identifier_column",
            column=name,
        )


def read_quantity(name: str, column: pd.Series, kind: str) -> Floats:
    """Read numbers, or dates as decimal calendar years, with NaN for what is missing."""
    if kind == "date":
        return 1970 + read_dates(column, f"Column {name!r}").seconds / YEAR
    values = as_numbers(column, f"Column {name!r}")
    remedy = "Correct the values, or set them to NaN if they are unknown."
    refuse_rows(np.isinf(values), f"Column {name!r} is infinite", remedy, column.index)
    return values


def is_skewed_size(values: Floats, weights: Floats) -> bool:
    """Whether positive values span a factor of ten, with a long right tail that logs shorten.

    The skewness must exceed 1, and exceed the absolute skewness of the logarithms by a tenth. The
    margin leaves out a column of two values, whose logarithms have the very same skewness.
    """
    if not 0 < values.min() <= values.max() / 10:
        return False
    skewness_of_logs = abs(_skewness(np.log(values), weights))
    return _skewness(values / values.max(), weights) > max(1.0, 1.1 * skewness_of_logs)


def _skewness(values: Floats, weights: Floats) -> float:
    deviations = values - np.average(values, weights=weights)
    second, third = (np.average(deviations**power, weights=weights) for power in (2, 3))
    return float(third / second**1.5)
