"""A fleet's yearly totals of installations, removals and failures."""

from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Floats
from gridsurv._validation import refuse_rows, require_columns
from gridsurv.base import Stored
from gridsurv.cohort import _columns
from gridsurv.cohort._columns import read_amounts, read_table, read_years, refuse_years
from gridsurv.cohort._quality_checks import check_totals
from gridsurv.cohort._stock import ROUNDING, by_age, roll_forward
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError

_N_PARAMETERS = 3
_N_AGE_COLUMNS = 150


class FleetLedger(Stored):
    """How much was installed and removed each year, and how many failures there were.

    A year's installations and removals take effect at its start, and the year of installation
    is age 1. What fails is repaired and stays in service until it is removed.

    Parameters
    ----------
    frame : DataFrame
        One row per year, in any order. In an absent year nothing was installed or removed, and
        the failure count is unknown. It must go back to the first installation that is still in
        service, with estimates if need be, even where the counts begin later.
    year : str, default="year"
        The column of years.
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

    See Also
    --------
    CohortFailureRegressor : Fits a failure rate by age to a ledger's totals.
    gridsurv.io.read_ledger : Reads a ledger from a file.

    References
    ----------
    - Begovic, M., Perkel, J. and Hartlein, R., "Equipment Failure Forecasting Based on Past Failure
      Performance and Development of Replacement Strategies".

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
        table = read_table(frame, "frame", [year, installed, removed, failures])
        removed = _columns.removals_column(table, removed, [year, installed, failures])
        failures = "failures" if failures is None and "failures" in table else failures
        require_columns(table, [name for name in (removed, failures) if name is not None], "frame")
        years = read_years(table[year], year)
        if len(repeated := np.unique(years[pd.Index(years).duplicated()])):
            message = f"{year} repeats {listing(repeated)}. Sum each year into one row."
            raise InputError(message, code="invalid_years", years=repeated)
        self._years = _columns.span_of(years)

        def column(name: str, blank: float) -> Floats:
            values = np.full(len(self._years), blank)
            values[years - self._years[0]] = read_amounts(table[name], name, years, np.isnan(blank))
            return values

        self._installed = column(installed, 0.0)
        if not self._installed.any():
            message = (
                f"{installed} is zero in every year, so there is no fleet. Check that it is the "
                "column of the amounts installed."
            )
            raise InputError(message, code="no_stock")
        self._known = self._read_known(known_removals)
        self._removed = self._known.sum(axis=1) if removed is None else column(removed, 0.0)
        self._stock = self._checked_stock()
        self._closing = self._stock[-1]  # what the year after the ledger starts with
        self._failures = np.full(len(self._years), np.nan)
        found = {}
        if failures is not None:
            self._failures = column(failures, np.nan)
            self._check_failures(failures)
            found = check_totals(self.to_frame(), installed, failures)
        self._warnings = list(found.values())
        for code, message in found.items():
            warn(message, DataQualityWarning, code)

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
        failures : str or array-like of shape (n_failures,), optional
            A column of failure dates or years, or a fault log with one date or year per failure.
            An asset whose column shows it failing in its year of removal serves that year out.
        observed_from : date or int, optional
            The first day, or the first whole year, of the failure records; required with
            `failures`. A year that is only partly covered gets an unknown count.

        Returns
        -------
        FleetLedger
            The register's yearly installations, removals and failure counts.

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
        table = read_table(assets, "assets", [installed, removed, amount, failed])
        removed = _columns.removals_column(table, removed, [installed, amount, failed])
        last = int(read_years(pd.Series([as_of]), "as_of")[0])
        vintage = read_years(table[installed], installed)
        refuse_rows(
            vintage > last,
            f"{installed} is after as_of",
            "Correct whichever date is wrong.",
            table.index,
        )
        size = np.ones(len(table)) if amount is None else read_amounts(table[amount], amount)
        years = _columns.span_of(np.append(vintage, last))
        totals = pd.DataFrame({"year": years})
        totals["installed"] = np.bincount(vintage - years[0], size, len(years))
        gone = _columns.event_years(table, removed, vintage, last)
        if failures is not None:
            when = _columns.event_years(table, failed, vintage, last)
            refuse_rows(
                when > gone,
                f"{failed} is after {removed}",
                "Correct whichever date is wrong.",
                table.index,
            )
            gone = gone + (when == gone)  # or its last failure would count without any exposure
            log = when[~np.isnan(when)].astype(int) if failed else read_years(failures, "failures")
            totals["failures"] = _columns.yearly_counts(log, years, observed_from, as_of)
        known = pd.DataFrame({"year": gone, "vintage": vintage, "removed": size})[gone <= last]
        ledger = cls(totals, known_removals=known)
        # An asset that serves out the last year is in that year's stock, but not in the next.
        remaining = size * np.isnan(gone)
        ledger._closing = np.bincount(vintage - years[0], remaining, len(years)).astype(float)
        return ledger

    def __repr__(self) -> str:
        return (
            f"<FleetLedger {self._years[0]} to {self._years[-1]}: {self._closing.sum():,.6g} in "
            f"service, failure counts for {np.isfinite(self._failures).sum()} years>"
        )

    def to_frame(self) -> pd.DataFrame:
        """The yearly totals.

        Returns
        -------
        DataFrame
            One row for every year, with ``year``, ``installed``, ``removed``, ``failures`` (NaN
            where unknown) and ``in_service``.
        """
        given = {"year": self._years, "installed": self._installed, "removed": self._removed}
        return pd.DataFrame(given).assign(failures=self._failures, in_service=self._stock.sum(1))

    def stock(self) -> pd.DataFrame:
        """The amount in service by year and by vintage, which is the year of installation.

        Returns
        -------
        DataFrame of shape (n_years, n_years)
            The rows are years, and the columns are vintages.
        """
        years = pd.Index(self._years, name="year")
        return pd.DataFrame(self._stock, years, years.rename("vintage"), copy=True)

    def training_data(self) -> tuple[pd.DataFrame, pd.Series]:
        """``(X, y)`` for `CohortFailureRegressor`: one row per year with a known count, in order.

        ``X`` holds the amount in service at each age, in columns ``age_1`` to ``age_150``, so that
        one model can predict for another ledger. Only a longer ledger has more columns.

        Returns
        -------
        X : DataFrame of shape (n_years, n_ages)
            The amount in service in each year at each age.
        y : Series of shape (n_years,)
            The failure counts. Both are indexed by year.
        """
        known = np.isfinite(self._failures)
        if not known.any():
            raise InputError(
                f"The ledger has no failure counts. Name their column with {spell('failures')}.",
                code="no_failure_counts",
            )
        width = max(_N_AGE_COLUMNS, len(self._years))
        years = pd.Index(self._years[known], name="year")
        columns = [f"age_{age}" for age in range(1, width + 1)]
        X = pd.DataFrame(by_age(self._stock, width)[known], years, columns)
        return X, pd.Series(self._failures[known], years, name="failures")

    def _stock_without_replacements(self) -> Floats:
        """The stock had nothing been exchanged: the same amounts in service, but older."""
        replaced = np.minimum(self._installed, self._removed)
        installed, retired = self._installed - replaced, self._removed - replaced
        share = np.divide(retired, self._removed, out=np.zeros(len(retired)), where=retired > 0)
        return roll_forward(installed, retired, self._known * share[:, None])[0]

    def _read_known(self, known_removals: Any) -> Floats:
        """The known removals by year and vintage."""
        known = np.zeros((len(self._years),) * 2)
        if known_removals is None:
            return known
        columns = ["year", "vintage", "removed"]
        table = read_table(known_removals, "known_removals", columns, may_be_empty=True)
        year, vintage = (read_years(table[c], f"known_removals[{c!r}]") for c in columns[:2])
        first, last = self._years[[0, -1]]
        outside = (vintage < first) | (vintage > year) | (year > last)
        problem = "known_removals lies outside the ledger, or comes before its vintage,"
        remedy = f"Each row needs {first} <= vintage <= year <= {last}."
        refuse_years(outside, year, problem, remedy)
        amounts = read_amounts(table["removed"], "known_removals['removed']", year)
        np.add.at(known, (year - first, vintage - first), amounts)
        return known

    def _checked_stock(self) -> Floats:
        """The stock by year and vintage. Raise if the removals are impossible."""
        tolerance = 1e3 * ROUNDING * self._installed.sum()
        years, installed, removed = self._years, self._installed, self._removed
        problem = "known_removals exceeds the year's total removed"
        remedy = "The total must include the removals of known vintage."
        refuse_years(self._known.sum(axis=1) > removed + tolerance, years, problem, remedy)
        overdrawn = (np.cumsum(removed - installed) > tolerance) & (removed > 0)
        remedy = "Check the units, and that the ledger goes back to the first installation."
        refuse_years(overdrawn, years, "More is removed than is in service", remedy)
        stock, shortfall = roll_forward(installed, removed, self._known)
        problem = "known_removals takes more of a vintage than is in service"
        refuse_years(shortfall > tolerance, years, problem, "Check the vintages and the amounts.")
        return stock

    def _check_failures(self, name: str) -> None:
        """Raise if the counts are impossible, or too few to fit a curve to."""
        in_service = self._stock.any(axis=1)
        refuse_years(
            (self._failures > 0) & ~in_service,
            self._years,
            f"{name} counts failures before anything was installed, or with nothing in service,",
            "Add the earlier installations, or leave those counts missing.",
        )
        counted = self._years[np.isfinite(self._failures) & in_service]
        if not (self._failures > 0).any():
            raise InputError(
                f"{name} holds no failures at all from {self._years[0]} to {self._years[-1]}, so "
                "no rate can be estimated. Check the column, or add years.",
                code="no_failures",
            )
        if len(counted) < _N_PARAMETERS:
            raise InputError(
                f"{name} is known only for {listing(counted)}: fewer years than the model's "
                f"{_N_PARAMETERS} parameters. Add years, with 0 where nothing failed.",
                code="too_few_years",
            )


def check_ledger(ledger: Any) -> FleetLedger:
    """Return `ledger`, or raise if it is not a `FleetLedger`."""
    if not isinstance(ledger, FleetLedger):
        raise InputTypeError(
            f"ledger must be a FleetLedger; got {type(ledger).__name__}. Wrap a frame of yearly "
            "totals in FleetLedger(frame)."
        )
    return ledger


def ledger_warnings(ledger: FleetLedger) -> list[str]:
    """The warnings about the totals that were raised when `ledger` was made."""
    return list(ledger._warnings)
