"""Aggregating a register of assets and a log of faults into yearly totals."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import read_dates
from gridsurv._messages import listing, warn
from gridsurv._typing import Floats, Ints
from gridsurv._validation import refuse_rows
from gridsurv.cohort import _columns
from gridsurv.cohort._columns import read_amounts, read_years, refuse_years
from gridsurv.exceptions import DataQualityWarning, InputError


def sum_register(
    assets: Any,
    as_of: Any,
    installed: str,
    removed: str | None,
    amount: str | None,
    failures: Any,
    observed_from: Any,
) -> tuple[pd.DataFrame, pd.DataFrame, Floats]:
    """The yearly totals, the removals by vintage, and what is left of each vintage at the end."""
    failed = failures if isinstance(failures, str) else None
    table = _columns.read_table(assets, "assets", [installed, removed, amount, failed])
    removed = _columns.removals_column(table, removed, [installed, amount, failed])
    last = int(read_years(pd.Series([as_of]), "as_of")[0])
    vintage = read_years(table[installed], installed)
    refuse_rows(vintage > last, f"{installed} is after as_of", "Correct either.", table.index)
    size = np.ones(len(table)) if amount is None else read_amounts(table[amount], amount)
    years = _columns.span_of(np.append(vintage, last))
    totals = pd.DataFrame({"year": years})
    totals["installed"] = np.bincount(vintage - years[0], size, len(years))
    gone = _event_years(table, removed, vintage, last)
    if failures is not None:
        when = _event_years(table, failed, vintage, last)
        refuse_rows(when > gone, f"{failed} is after {removed}", "Correct either.", table.index)
        gone = gone + (when == gone)  # or its last failure would count without any exposure
        log = when[~np.isnan(when)] if failed else read_years(failures, "failures")
        totals["failures"] = _yearly_counts(log.astype(np.intp), years, observed_from, as_of)
    known = pd.DataFrame({"year": gone, "vintage": vintage, "removed": size})[gone <= last]
    closing = np.bincount(vintage - years[0], size * np.isnan(gone), len(years)).astype(float)
    return totals, known, closing


def _event_years(table: pd.DataFrame, name: str | None, vintage: Ints, last: int) -> Floats:
    """The year in which something happened to each asset of a register, or NaN."""
    if name is None:
        return np.full(len(table), np.nan)
    years = _columns.optional_years(table[name], name)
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


def _yearly_counts(log: Ints, years: Ints, observed_from: Any, as_of: Any) -> Floats:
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
