"""Reading the years and amounts of a ledger or a register, with errors that name the years."""

import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import read_dates
from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Bools, Floats, Ints
from gridsurv._validation import (
    as_frame,
    as_numbers,
    as_series,
    labels_of,
    refuse_rows,
    require_columns,
)
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError

_LONGEST = 500
_REMOVALS = re.compile(r"remov|retire|replaced|decommission|abandon|scrapped", re.IGNORECASE)


def read_table(
    frame: Any, name: str, columns: list[Any], may_be_empty: bool = False
) -> pd.DataFrame:
    table = as_frame(frame)
    if table is None:
        raise InputTypeError(
            f"{name} must be a pandas or polars DataFrame; got {type(frame).__name__}."
        )
    require_columns(table, [column for column in columns if column is not None], name)
    if not len(table) and not may_be_empty:
        raise InputError(f"{name} has no rows.")
    return table


def removals_column(table: pd.DataFrame, named: str | None, taken: list[Any]) -> str | None:
    """The column of removals, if any. One under another name would be passed over in silence."""
    if named is not None:
        return named
    if "removed" in table:
        return "removed"
    if near := [name for name in table if name not in taken and _REMOVALS.search(str(name))]:
        warn(
            f"Column {near[0]!r} was not used. If it holds the removals, pass "
            f"{spell('removed', near[0])}; if not, leave it out of the frame.",
            DataQualityWarning,
            "unused_column",
            column=near[0],
        )
    return None


def refuse_years(bad: Bools, years: Ints, problem: str, remedy: str) -> None:
    if len(named := np.unique(years[bad])):
        count = f"{len(named)} year{'s' if len(named) > 1 else ''}"
        raise InputError(f"{problem} in {count} ({listing(named)}). {remedy}")


def read_amounts(
    values: Any, name: str, years: Ints | None = None, may_be_missing: bool = False
) -> Floats:
    """Amounts or counts. Bad ones are named by their year, or else by their row."""
    amounts = as_numbers(values, name)
    for bad, problem, remedy in (
        ((amounts < 0) | np.isinf(amounts), "negative or infinite", "Correct the values."),
        (np.isnan(amounts) & (not may_be_missing), "missing", "Write 0 where there was none."),
    ):
        if years is None:
            refuse_rows(bad, f"{name} is {problem}", remedy, labels_of(values))
        else:
            refuse_years(bad, years, f"{name} is {problem}", remedy)
    return amounts


def optional_years(values: Any, name: str) -> Floats:
    """The calendar years of dates or of bare years, with NaN for what is missing."""
    series = as_series(values, name)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype.kind not in "fiub":
        given = series.dropna()
        if series.dtype.kind == "M" or not all(isinstance(x, numbers.Real) for x in given):
            return read_dates(series, name).wall_clock().dt.year.to_numpy(float, na_value=np.nan)
    years = as_numbers(series, name)
    refuse_rows(
        ~np.isnan(years) & ((years != np.round(years)) | (np.abs(years) > 9999)),
        f"{name} is not a whole year",
        "Give years such as 1998, or dates.",
        series.index,
    )
    return years


def read_years(values: Any, name: str) -> Ints:
    years = optional_years(values, name)
    refuse_rows(np.isnan(years), f"{name} is missing", "Give a year or a date.", labels_of(values))
    return years.astype(np.intp)


def span_of(years: Ints) -> Ints:
    if np.ptp(years) >= _LONGEST:
        raise InputError(
            f"The years run from {years.min()} to {years.max()}, but a ledger may span "
            f"{_LONGEST} at most. Look for a mistyped year, or a code for an unknown one."
        )
    return np.arange(years.min(), years.max() + 1)
