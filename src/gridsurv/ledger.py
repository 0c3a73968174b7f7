"""`FleetLedger`: a fleet known only by its yearly totals."""

import numbers
import re
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv._checks import (
    as_frame,
    as_numbers,
    as_series,
    labels_of,
    listing,
    refuse_rows,
    require_columns,
    warn,
)
from gridsurv._dates import read_dates
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.exceptions import DataQualityWarning

__all__ = ["FleetLedger"]

_N_PARAMETERS = 3
_WIDTH = 150
_LONGEST = 500
_ROUNDING = 1e-12  # of the total amount
_REMOVALS = re.compile(r"remov|retire|replaced|decommission|abandon|scrapped", re.IGNORECASE)


class FleetLedger:
    """How much was installed and removed each year, and how many failures there were.

    A year's installations and removals take effect at its start, and the year of installation
    is age 1. What fails is repaired and stays in service until it is removed.

    Parameters
    ----------
    frame : DataFrame
        One row per year, in any order. In an absent year nothing was installed or removed, and
        the failure count is unknown.
    year : str, default="year"
    installed : str, default="installed"
        The amount installed, *including* replacements. It may be fractional, such as kilometres.
    removed : str, optional
        The amount removed, oldest first. By default the column ``removed``, if there is one.
    failures : str, optional
        The number of failures, missing where unknown. By default the column ``failures``, if
        there is one. A ledger without it can be forecast but not fitted.
    known_removals : DataFrame, optional
        Removals whose year of installation is known, in columns ``year``, ``vintage`` and
        ``removed``. They are part of the year's total, or all of it if `frame` gives no totals.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> totals = {"year": [2020, 2021, 2022], "installed": [10, 5, 4], "removed": [0, 0, 2.5]}
    >>> gs.FleetLedger(pd.DataFrame(totals)).stock()
    vintage  2020  2021  2022
    year
    2020     10.0   0.0   0.0
    2021     10.0   5.0   0.0
    2022      7.5   5.0   4.0
    """

    def __init__(
        self,
        frame: Any,
        *,
        year: str = "year",
        installed: str = "installed",
        removed: str | None = None,
        failures: str | None = None,
        known_removals: Any = None,
    ) -> None:
        table = _table(frame, "frame", [year, installed, removed, failures])
        removed = _removals_column(table, removed, [year, installed, failures])
        failures = "failures" if failures is None and "failures" in table else failures
        require_columns(table, [name for name in (removed, failures) if name is not None], "frame")
        years = _years(table[year], year)
        if len(repeated := np.unique(years[pd.Index(years).duplicated()])):
            raise ValueError(f"{year} repeats {listing(repeated)}. Sum each year into one row.")
        self._years = _span(years)

        def column(name: str, blank: float) -> Floats:
            values = np.full(len(self._years), blank)
            values[years - self._years[0]] = _amounts(table[name], name, years, np.isnan(blank))
            return values

        self._installed = column(installed, 0.0)
        if not self._installed.any():
            raise ValueError(f"{installed} is zero in every year, so there is no fleet.")
        self._known = self._read_known(known_removals)
        self._removed = self._known.sum(axis=1) if removed is None else column(removed, 0.0)
        self._stock = self._checked_stock()
        self._closing = self._stock[-1]  # what the year after the ledger starts with
        self._failures = np.full(len(self._years), np.nan)
        if failures is not None:
            self._failures = column(failures, np.nan)
            self._check_failures(failures)
            _warn_of_broken_records(self.to_frame(), failures)

    @classmethod
    def from_register(
        cls,
        assets: Any,
        *,
        as_of: Any,
        installed: str = "installed",
        removed: str | None = None,
        amount: str | None = None,
        failures: Any = None,
        observed_from: Any = None,
    ) -> Self:
        """Sum an asset register into yearly totals, keeping the vintage of each removal.

        Parameters
        ----------
        assets : DataFrame
            One row per asset or section of cable.
        as_of : date or int
            The last day, or the last whole year, that the register covers.
        installed : str, default="installed"
            The column of installation dates or years.
        removed : str, optional
            The column of removal dates or years, missing for assets in service. By default the
            column ``removed``, if there is one.
        amount : str, optional
            A column of lengths or counts. By default each row is one unit.
        failures : str or array-like, optional
            A column of failure dates or years, or a fault log with one date or year per failure.
            An asset whose column shows it failing in its year of removal serves that year out.
        observed_from : date or int, optional
            The first day, or the first whole year, of the failure records; required with
            `failures`. A year that is only partly covered gets an unknown count.

        Examples
        --------
        >>> import pandas as pd
        >>> import gridsurv as gs
        >>> cables = pd.DataFrame({"installed": [2018, 2018, 2020], "km": [1.5, 2.0, 0.5]})
        >>> gs.FleetLedger.from_register(
        ...     cables, as_of=2021, amount="km", failures=[2019, 2021, 2021], observed_from=2019
        ... ).to_frame()
           year  installed  removed  failures  in_service
        0  2018        3.5      0.0       NaN         3.5
        1  2019        0.0      0.0       1.0         3.5
        2  2020        0.5      0.0       0.0         4.0
        3  2021        0.0      0.0       2.0         4.0
        """
        failed = failures if isinstance(failures, str) else None
        table = _table(assets, "assets", [installed, removed, amount, failed])
        removed = _removals_column(table, removed, [installed, amount, failed])
        last = int(_years(pd.Series([as_of]), "as_of")[0])
        laid = _years(table[installed], installed)
        refuse_rows(laid > last, f"{installed} is after as_of", "Correct either.", table.index)
        size = np.ones(len(table)) if amount is None else _amounts(table[amount], amount)
        years = _span(np.append(laid, last))
        totals: dict[str, Any] = {
            "year": years,
            "installed": np.bincount(laid - years[0], size, len(years)),
        }

        gone = _later_years(table, removed, laid, last)
        if failures is not None:
            when = _later_years(table, failed, laid, last)
            refuse_rows(when > gone, f"{failed} is after {removed}", "Correct either.", table.index)
            gone = gone + (when == gone)  # or its failure would count without its exposure
            log = when[~np.isnan(when)] if failed else _years(failures, "failures")
            totals["failures"] = _yearly_counts(log.astype(np.intp), years, observed_from, as_of)
        known = pd.DataFrame({"year": gone, "vintage": laid, "removed": size})[gone <= last]
        ledger = cls(pd.DataFrame(totals), known_removals=known)
        ledger._closing = np.bincount(laid - years[0], size * np.isnan(gone), len(years))
        return ledger

    def __repr__(self) -> str:
        return (
            f"<FleetLedger {self._years[0]} to {self._years[-1]}: {self._closing.sum():,.6g} in "
            f"service, failure counts for {np.isfinite(self._failures).sum()} years>"
        )

    def to_frame(self) -> pd.DataFrame:
        """Every year's ``year``, ``installed``, ``removed``, ``failures`` and ``in_service``."""
        return pd.DataFrame(
            {
                "year": self._years,
                "installed": self._installed,
                "removed": self._removed,
                "failures": self._failures,
                "in_service": self._stock.sum(axis=1),
            }
        )

    def stock(self) -> pd.DataFrame:
        """The amount in service in each year (rows) from each year of installation (columns)."""
        years = pd.Index(self._years, name="year")
        return pd.DataFrame(self._stock, years, years.rename("vintage"), copy=True)

    def training_data(self) -> tuple[pd.DataFrame, pd.Series]:
        """``(X, y)`` for `CohortFailureRegressor`: one row per year with a known count, in order.

        ``X`` holds the amount in service at each age, in columns ``age_1`` to ``age_150``, so that
        one model can predict for another ledger. Only a longer ledger has more columns.
        """
        known = np.isfinite(self._failures)
        if not known.any():
            raise ValueError("The ledger has no failure counts. Name their column with failures=.")
        width = max(_WIDTH, len(self._years))
        years = pd.Index(self._years[known], name="year")
        columns = [f"age_{age}" for age in range(1, width + 1)]
        X = pd.DataFrame(_by_age(self._stock, width)[known], years, columns)
        return X, pd.Series(self._failures[known], years, name="failures")

    def _stock_without_replacements(self) -> Floats:
        """The stock had nothing been exchanged: the same amounts in service, but older."""
        replaced = np.minimum(self._installed, self._removed)
        installed, retired = self._installed - replaced, self._removed - replaced
        share = np.divide(retired, self._removed, out=np.zeros(len(retired)), where=retired > 0)
        return _carry(installed, retired, self._known * share[:, None])[0]

    def _read_known(self, known_removals: Any) -> Floats:
        """The known removals by year and vintage."""
        known = np.zeros((len(self._years),) * 2)
        if known_removals is None:
            return known
        columns = ["year", "vintage", "removed"]
        table = _table(known_removals, "known_removals", columns, may_be_empty=True)
        year, vintage = (_years(table[c], f"known_removals[{c!r}]") for c in columns[:2])
        first, last = self._years[[0, -1]]
        _refuse_years(
            (vintage < first) | (vintage > year) | (year > last),
            year,
            "known_removals lies outside the ledger, or comes before its vintage,",
            f"Each row needs {first} <= vintage <= year <= {last}.",
        )
        amounts = _amounts(table["removed"], "known_removals['removed']", year)
        np.add.at(known, (year - first, vintage - first), amounts)
        return known

    def _checked_stock(self) -> Floats:
        slack = 1e3 * _ROUNDING * self._installed.sum()
        _refuse_years(
            self._known.sum(axis=1) > self._removed + slack,
            self._years,
            "known_removals exceeds the year's total removed",
            "The total must include the removals of known vintage.",
        )
        _refuse_years(
            (np.cumsum(self._removed - self._installed) > slack) & (self._removed > 0),
            self._years,
            "More is removed than is in service",
            "Check the units, and that the ledger goes back to the first installation.",
        )
        stock, lacking = _carry(self._installed, self._removed, self._known)
        _refuse_years(
            lacking > slack,
            self._years,
            "known_removals takes more of a vintage than is in service",
            "Check the vintages and the amounts.",
        )
        return stock

    def _check_failures(self, name: str) -> None:
        in_service = self._stock.any(axis=1)
        _refuse_years(
            (self._failures > 0) & ~in_service,
            self._years,
            f"{name} counts failures before anything was installed, or with nothing in service,",
            "Add the earlier installations, or leave those counts missing.",
        )
        counted = self._years[np.isfinite(self._failures) & in_service]
        if not (self._failures > 0).any():
            raise ValueError(
                f"{name} holds no failures at all from {self._years[0]} to {self._years[-1]}, so "
                "no rate can be estimated. Check the column, or add years."
            )
        if len(counted) < _N_PARAMETERS:
            raise ValueError(
                f"{name} is known only for {listing(counted)}: fewer years than the model's "
                f"{_N_PARAMETERS} parameters. Add years, with 0 where nothing failed."
            )


def _oldest_first(stock: Floats, amount: Any) -> Floats:
    """What is left of each vintage after `amount` is taken. Amounts broadcast as a column."""
    return np.clip(np.cumsum(stock) - amount, 0, stock)


def _carry(installed: Floats, removed: Floats, known: Floats) -> tuple[Floats, Floats]:
    """The stock by year and vintage, and how much of each year's known removals was not there."""
    stock, lacking = np.zeros(known.shape), np.zeros(len(known))
    now = np.zeros(len(known))
    for year in range(len(known)):
        now[year] = installed[year]
        taken = np.minimum(known[year], now)
        lacking[year] = (known[year] - taken).sum()
        now = now - taken
        if (rest := removed[year] - taken.sum()) > 0:
            # What is known to be removed later was still there, so it is the last to be taken.
            spoken_for = np.minimum(now, known[year + 1 :].sum(axis=0))
            queue = np.concatenate([now - spoken_for, spoken_for])
            now = _oldest_first(queue, rest).reshape(2, -1).sum(axis=0)
        # A crumb left by rounding would pass for very old stock.
        now[now < _ROUNDING * installed.sum()] = 0
        stock[year] = now
    return stock, lacking


def _by_age(stock: Floats, width: int) -> Floats:
    """Turn a square table by year and vintage into one by year and age."""
    year, vintage = np.tril_indices(len(stock))
    aged = np.zeros((len(stock), width))
    aged[year, year - vintage] = stock[year, vintage]
    return aged


def _table(frame: Any, name: str, columns: list[Any], may_be_empty: bool = False) -> pd.DataFrame:
    table = as_frame(frame)
    if table is None:
        raise TypeError(f"{name} must be a pandas or polars DataFrame; got {type(frame).__name__}.")
    require_columns(table, [column for column in columns if column is not None], name)
    if not len(table) and not may_be_empty:
        raise ValueError(f"{name} has no rows.")
    return table


def _removals_column(table: pd.DataFrame, named: str | None, taken: list[Any]) -> str | None:
    """The column of removals, if any. One under another name would be passed over in silence."""
    if named is not None:
        return named
    if "removed" in table:
        return "removed"
    if near := [name for name in table if name not in taken and _REMOVALS.search(str(name))]:
        warn(
            f"Column {near[0]!r} was not used. If it holds the removals, pass "
            f"removed={near[0]!r}; if not, leave it out of the frame.",
            DataQualityWarning,
        )
    return None


def _warn_of_broken_records(totals: pd.DataFrame, name: str) -> None:
    """Warn of counts that start with a leap or end with a drop, as no ageing fleet's do."""
    known = totals[totals["failures"].notna() & (totals["in_service"] > 0)]
    years, counts = known["year"].to_numpy(), known["failures"].to_numpy()
    first = int(np.argmax(counts > 0))
    if first >= 5 and counts[first] >= max(10, 0.7 * counts[first : first + 3].mean()):
        warn(
            f"{name} is 0 until {years[first - 1]}, and then {counts[first]:g} at once. If the "
            "records begin there, leave the earlier counts missing: 0 says that nothing failed.",
            DataQualityWarning,
        )
    # The drop must be to under half, beyond chance, and not the work of replacements.
    least, recent = counts[-4:-1].min(), totals[totals["year"] > years[-2]]
    steady = recent["removed"].sum() < 0.05 * known["in_service"].iloc[-1]
    if len(counts) > 3 and steady and counts[-1] < min(least / 2, least - 3 * np.sqrt(least)):
        warn(
            f"{name} drops to {counts[-1]:g} in {years[-1]}, from {least:g} or more in the three "
            "counts before. If that year is incomplete, leave its count missing, or the forecast "
            "will be too low.",
            DataQualityWarning,
        )


def _refuse_years(bad: Bools, years: Ints, problem: str, remedy: str) -> None:
    if len(named := np.unique(years[bad])):
        count = f"{len(named)} year{'s' if len(named) > 1 else ''}"
        raise ValueError(f"{problem} in {count} ({listing(named)}). {remedy}")


def _amounts(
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
            _refuse_years(bad, years, f"{name} is {problem}", remedy)
    return amounts


def _optional_years(values: Any, name: str) -> Floats:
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


def _years(values: Any, name: str) -> Ints:
    years = _optional_years(values, name)
    refuse_rows(np.isnan(years), f"{name} is missing", "Give a year or a date.", labels_of(values))
    return years.astype(np.intp)


def _span(years: Ints) -> Ints:
    if np.ptp(years) >= _LONGEST:
        raise ValueError(
            f"The years run from {years.min()} to {years.max()}, but a ledger may span "
            f"{_LONGEST} at most. Look for a mistyped year, or a code for an unknown one."
        )
    return np.arange(years.min(), years.max() + 1)


def _later_years(table: pd.DataFrame, name: str | None, laid: Ints, last: int) -> Floats:
    """The year in which something happened to each asset of a register, or NaN."""
    if name is None:
        return np.full(len(table), np.nan)
    years = _optional_years(table[name], name)
    refuse_rows(
        (years < laid) | (years > last),
        f"{name} is before the installation or after as_of",
        "Correct the dates.",
        table.index,
    )
    return years


def _whole_year(moment: Any, name: str, step: int) -> int:
    """The first (`step` 1) or last (-1) year that a record starting or ending then covers fully."""
    year = int(_years(pd.Series([moment]), name)[0])
    if isinstance(moment, numbers.Real) or (
        isinstance(moment, str) and moment.strip() == str(year)
    ):
        return year
    day = read_dates(moment, name).wall_clock().iloc[0]
    return year if (day.is_year_start if step > 0 else day.is_year_end) else year + step


def _yearly_counts(log: Ints, years: Ints, observed_from: Any, as_of: Any) -> Floats:
    if observed_from is None:
        raise ValueError(
            "failures needs observed_from, the start of the failure records: without it, the years "
            "before they began would pass for years in which nothing failed."
        )
    _refuse_years(
        (log < years[0]) | (log > years[-1]),
        log,
        "failures lie before anything was installed, or after as_of,",
        "Correct the dates.",
    )
    first, last = _whole_year(observed_from, "observed_from", 1), _whole_year(as_of, "as_of", -1)
    if len(outside := log[(log < first) | (log > last)]):
        warn(
            f"The failure records cover the whole years {first} to {last}. The counts of "
            f"{listing(np.unique(outside))} ({len(outside)} in all) are incomplete, so they are "
            "taken as unknown.",
            DataQualityWarning,
        )
    counts = np.bincount(log - years[0], minlength=len(years))
    return np.where((years >= first) & (years <= last), counts, np.nan)
