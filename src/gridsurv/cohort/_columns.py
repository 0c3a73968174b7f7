"""Reading the years and amounts of a ledger or a register, with errors that name the years."""

import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from gridsurv import _validation as validation
from gridsurv._dates import read_dates
from gridsurv._messages import counted, listing, spell, warn
from gridsurv._typing import Bools, Floats, Ints
from gridsurv._validation import labels_of, refuse_rows
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError

_MAX_SPAN = 500
_REMOVALS = re.compile(r"remov|retire|replaced|decommission|abandon|scrapped", re.IGNORECASE)


def read_table(
    frame: Any, name: str, columns: list[Any], may_be_empty: bool = False
) -> pd.DataFrame:
    """`frame` in pandas, checked to have those of `columns` that are not None."""
    if (table := validation.as_frame(frame)) is None:
        raise InputTypeError(f"{name} must be a DataFrame; got {type(frame).__name__}.")
    validation.require_columns(table, [column for column in columns if column is not None], name)
    if not len(table) and not may_be_empty:
        raise InputError(
            f"{name} has no rows. Check the table, and any filter that was applied to it."
        )
    return table


def removals_column(table: pd.DataFrame, named: str | None, taken: list[Any]) -> str | None:
    """The column of removals, if any. Warn if one with a similar name would be ignored."""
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
    """Raise if any row is `bad`. The error's ``years`` holds the years of those rows."""
    if len(named := np.unique(years[bad])):
        message = f"{problem} in {counted(len(named), 'year')} ({listing(named)}). {remedy}"
        raise InputError(message, code="invalid_years", years=named)


def read_amounts(
    values: Any, name: str, years: Ints | None = None, may_be_missing: bool = False
) -> Floats:
    """Amounts or counts. Bad ones are named by their year, or else by their row."""
    amounts = validation.as_numbers(values, name)
    for bad, problem, remedy in (
        ((amounts < 0) | np.isinf(amounts), "negative or infinite", "Correct the values."),
        (np.isnan(amounts) & (not may_be_missing), "missing", "Write 0 where there was none."),
    ):
        if years is None:
            refuse_rows(bad, f"{name} is {problem}", remedy, labels_of(values))
        else:
            refuse_years(bad, years, f"{name} is {problem}", remedy)
    return amounts


def _optional_years(values: Any, name: str) -> Floats:
    """The calendar years of dates or of bare years, with NaN for what is missing."""
    series = validation.as_series(values, name)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype.kind not in "fiub":
        is_bare = series.isna().all() or validation.holds_numbers(series.astype(object))
        if series.dtype.kind == "M" or not is_bare:
            return read_dates(series, name).wall_clock().dt.year.to_numpy(float, na_value=np.nan)
    years = validation.as_numbers(series, name)
    bad = ~np.isnan(years) & ((years != np.round(years)) | (np.abs(years) > 9999))
    remedy = "Give years such as 1998, or dates."
    refuse_rows(bad, f"{name} is not a whole year", remedy, series.index)
    return years


def read_years(values: Any, name: str) -> Ints:
    """The calendar years of dates or of bare years, none of which may be missing."""
    years = _optional_years(values, name)
    refuse_rows(np.isnan(years), f"{name} is missing", "Give a year or a date.", labels_of(values))
    return years.astype(np.intp)


def span_of(years: Ints) -> Ints:
    """Every year from the first of `years` to the last."""
    if np.ptp(years) >= _MAX_SPAN:
        raise InputError(
            f"The years run from {years.min()} to {years.max()}, but a ledger may span "
            f"{_MAX_SPAN} at most. Look for a mistyped year, or a code for an unknown one.",
            code="span_too_long",
        )
    return np.arange(years.min(), years.max() + 1)


def event_years(table: pd.DataFrame, name: str | None, vintage: Ints, last: int) -> Floats:
    """The year in which something happened to each asset of a register, or NaN."""
    if name is None:
        return np.full(len(table), np.nan)
    years = _optional_years(table[name], name)
    problem = f"{name} is before the installation or after as_of"
    refuse_rows((years < vintage) | (years > last), problem, "Correct the dates.", table.index)
    return years


def _whole_year(moment: Any, name: str, step: int) -> int:
    """The first (`step` 1) or last (-1) year that a record starting or ending then covers fully."""
    year = int(read_years(pd.Series([moment]), name)[0])
    year_as_text = isinstance(moment, str) and moment.strip() == str(year)
    if isinstance(moment, numbers.Real) or year_as_text:
        return year
    day = read_dates(moment, name).wall_clock().iloc[0]
    return year if (day.is_year_start if step > 0 else day.is_year_end) else year + step


def yearly_counts(log: Ints, years: Ints, observed_from: Any, as_of: Any) -> Floats:
    """The failures of `log` in each of `years`, with NaN where a year is not fully covered."""
    if observed_from is None:
        raise InputError(
            "failures needs observed_from, the start of the failure records: without it, the years "
            "before they began would look like years in which nothing failed."
        )
    problem = "failures lie before anything was installed, or after as_of,"
    refuse_years((log < years[0]) | (log > years[-1]), log, problem, "Correct the dates.")
    first, last = _whole_year(observed_from, "observed_from", 1), _whole_year(as_of, "as_of", -1)
    if len(outside := log[(log < first) | (log > last)]):
        warn(
            f"The failure records cover the whole years {first} to {last}. The counts of "
            f"{listing(np.unique(outside))} ({len(outside)} in all) are incomplete, so they are "
            "taken as unknown.",
            DataQualityWarning,
            "incomplete_year",
            years=np.unique(outside),
        )
    counts = np.bincount(log - years[0], minlength=len(years))
    return np.where((years >= first) & (years <= last), counts, np.nan)
