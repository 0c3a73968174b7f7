"""`Calendar`: the link between the ages in a target and calendar time."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv import _validation
from gridsurv._dates import YEAR, check_same_zones, read_dates, seconds_per
from gridsurv._typing import Floats
from gridsurv.exceptions import InputError

# Times this close, as a share of a period, count as equal. Calendar years are not exactly 365.25
# days long, and a failure that is dated on the last day of the records ends a day after them.
PERIOD_SLACK = 0.02
_MAX_PERIODS = 2000


@dataclass(frozen=True)
class Calendar:
    """When assets were installed, on a time axis in the unit of the ages.

    An asset reaches the age ``a`` at the time ``installed + a``. Dates count from 1970, and numbers
    are taken as they are.

    Attributes
    ----------
    installed : ndarray of shape (n_assets,)
    unit_seconds : float
        The length of a unit of age.
    dated : bool
        Whether the user gave dates, and not numbers.
    aware : bool or None
        Whether those dates had a time zone.
    """

    installed: Floats
    unit_seconds: float
    dated: bool
    aware: bool | None = None

    @classmethod
    def read(cls, installed: Any, unit: str, labels: pd.Index | None = None) -> Self:
        """Check a column of dates of installation, or of numbers in the unit of the ages."""
        length, column = seconds_per(unit), _validation.as_series(installed, "installed")
        if _validation.holds_numbers(column):
            calendar = cls(_validation.as_numbers(column, "installed"), length, dated=False)
        else:
            dates = read_dates(column, "installed")
            calendar = cls(dates.seconds / length, length, dated=True, aware=dates.aware)
        missing = ~np.isfinite(calendar.installed)
        _validation.refuse_rows(missing, "installed is missing", "Fill it in.", labels)
        return calendar

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, installed=self.installed[rows])

    def time_of(self, moment: Any, name: str) -> float:
        """A user's date or number, as a time on this axis."""
        if not self.dated:
            return _validation.check_number(moment, f"{name}, like installed,")
        dates = read_dates(moment, name)
        if len(dates.seconds) != 1 or np.isnan(dates.seconds[0]):
            raise InputError(f"{name} must be one date; got {moment!r}.", argument=name)
        check_same_zones(**{"installed": self.aware, name: dates.aware})
        return float(dates.seconds[0] / self.unit_seconds)

    def moments(self, times: Floats) -> pd.Index:
        """Times on this axis as the user would give them: dates, or else numbers."""
        if not self.dated:
            return pd.Index(times)
        seconds = np.round(np.asarray(times) * self.unit_seconds).astype("datetime64[s]")
        return pd.DatetimeIndex(seconds, tz="UTC" if self.aware else None)

    def newest_vintage(self, age: Floats, weights: Floats) -> Any:
        """The date to give new assets: the present, unless that is far beyond the installations.

        The limit is a tenth of their span beyond their 99th percentile, so that a lone new asset
        does not let a trend run on for decades. `age` is each asset's age when it was last seen.
        """
        first, last = np.quantile(
            self.installed, [0.01, 0.99], weights=weights, method="inverted_cdf"
        )
        present = (self.installed + age)[weights > 0].max()
        return self.moments(np.array([min(present, last + (last - first) / 10)]))[0]

    def in_years(self, length: float) -> float:
        """A length of time in years."""
        return length * self.unit_seconds / YEAR

    def boundaries(self, start: float, stop: float, period: float) -> Floats:
        """The starts of the periods that lie between `start` and `stop`, and not close to either.

        With dates, a period of whole months follows the calendar, so that a year begins on 1
        January. Other periods begin at the multiples of their length.
        """
        if (n_periods := (stop - start) / period) > _MAX_PERIODS:
            raise InputError(
                f"The records span {n_periods:,.0f} periods of {period:g}, and the limit is "
                f"{_MAX_PERIODS:,}. A period is in the unit of the ages: give the length of a "
                "year, such as period=365.25 for days.",
                code="too_many_periods",
            )
        steps = np.arange(np.floor(start / period) - 1, np.ceil(stop / period) + 2)
        times, months = steps * period, 12 * self.in_years(period)
        if self.dated and round(months) and np.isclose(months, round(months), rtol=1e-3):
            firsts = (steps * round(months)).astype(np.int64).astype("datetime64[M]")
            times = firsts.astype("datetime64[s]").astype(float) / self.unit_seconds
        slack = PERIOD_SLACK * period
        return times[(times > start + slack) & (times < stop - slack)]


def installed_column(X: Any, installed: Any) -> pd.Series:
    """The column of a frame that `installed` names, or that of an array at this position."""
    if (frame := _validation.as_frame(X)) is None:
        if np.ndim(X) != 2 or isinstance(installed, str):
            raise InputError(
                f"installed={installed!r} names a column, but X is not a DataFrame. Give X as a "
                "DataFrame with that column."
            )
        frame = pd.DataFrame(X)
    if not pd.api.types.is_hashable(installed):
        raise InputError("installed must be the name of a column of X, and not the column itself.")
    _validation.require_columns(frame, [installed], "X")
    return frame[installed]


def without_column(X: Any, installed: Any) -> Any:
    """`X` without the column that `installed_column` finds."""
    if (frame := _validation.as_frame(X)) is None:
        rest = np.delete(np.asarray(X), installed, axis=1)
        return rest if rest.shape[1] else pd.DataFrame(rest)
    return frame.drop(columns=[installed])
