"""`target_from_dates`: the target from a register's dates."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import DAY, Dates, check_same_zones, read_dates, seconds_per, to_seconds
from gridsurv._messages import spell, warn
from gridsurv._typing import Bools, Floats, Target
from gridsurv._validation import as_series, check_choice, check_same_rows, labels_of, refuse_rows
from gridsurv.exceptions import DataQualityWarning
from gridsurv.target._ages import make_target

_PERIODS = {"day": "D", "month": "M", "year": "Y"}


def target_from_dates(
    installed: Any,
    failed_on: Any,
    *,
    as_of: Any,
    removed_on: Any = None,
    observed_from: Any = None,
    mode: Any = None,
    unit: str = "year",
    resolution: str = "auto",
) -> Target:
    """Build the target ``y`` from a register's dates.

    Dates are datetimes or ISO 8601 text, and either all have a time zone or none has.

    Parameters
    ----------
    installed : array-like of shape (n_assets,)
        When each asset went into service.
    failed_on : array-like of shape (n_assets,)
        When it failed; missing if it has not.
    as_of : date or array-like of shape (n_assets,)
        The end of observation. A date with no time of day is the start of that day.
    removed_on : array-like of shape (n_assets,), optional
        When it left service without failing; missing if it has not.
    observed_from : date or array-like of shape (n_assets,), optional
        When failures began to be recorded. Assets installed earlier are left-truncated: they
        enter observation at their age on that date.
    mode : array-like of shape (n_assets,), optional
        The failure mode, for competing risks.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the ages. The plural, such as ``"years"``, means the same.
        A year is 365.25 days, and a month a twelfth of that.
    resolution : {"auto", "exact", "day", "month", "year"}, default="auto"
        How precisely `failed_on` is known. A failure is interval-censored to its calendar day,
        month or year, cut at `as_of`. ``"auto"`` takes a date with no time of day as that day,
        and any other as exact.

    Returns
    -------
    structured ndarray of shape (n_assets,)
        As from :func:`make_target`. It has ``entry`` if `observed_from` is given, and ``lower``
        if any failure is an interval.

    Examples
    --------
    >>> y = target_from_dates(
    ...     ["2020-01-01", "2020-01-01"], ["2020-01-11", None], as_of="2020-02-01", unit="day"
    ... )
    >>> y["lower"], y["time"]
    (array([10., nan]), array([11., 31.]))
    """
    unit_length = seconds_per(unit)
    given = {
        "installed": installed,
        "failed_on": failed_on,
        "as_of": as_of,
        "removed_on": removed_on,
        "observed_from": observed_from,
    }
    check_same_rows(**{n: v for n, v in given.items() if pd.api.types.is_list_like(v)})
    labels = labels_of(*given.values())
    dates = {name: read_dates(values, name) for name, values in given.items()}
    check_same_zones(**{name: column.aware for name, column in dates.items()})
    if resolution == "auto":
        remedy = f"Pass {spell('resolution', 'year')} or 'month'."
        refuse_bare_years(failed_on, "failed_on", remedy)
    refuse_bare_years(installed, "installed", "Put it at its middle, as in 2007-07-01.")
    start, end, removed, observed, earliest, latest = np.broadcast_arrays(
        *(dates[name].seconds for name in ("installed", "as_of", "removed_on", "observed_from")),
        *_failure_interval(dates["failed_on"], resolution),
    )
    failed, interval = ~np.isnan(earliest), latest > earliest

    def refuse(bad: Bools, problem: str, remedy: str = "Correct the dates.") -> None:
        refuse_rows(bad, problem, remedy, labels)

    def failed_before(moment: Floats) -> Bools:
        return np.where(interval, latest <= moment, latest < moment)

    refuse(np.isnan(start), "installed is missing", "Fill it in, or leave those assets out.")
    refuse(np.isnan(end), "as_of is missing", "Give the date on which observation ended.")
    refuse(start > end, "installed is after as_of", "Leave out assets not yet in service.")
    refuse(failed_before(start), "failed_on is before installed")
    refuse(removed < start, "removed_on is before installed")
    # Removal on the day of the failure is ordinary, whatever the hour.
    days = [dates[n].wall_clock().dt.normalize().to_numpy() for n in ("removed_on", "failed_on")]
    refuse(days[0] < days[1], "failed_on is after removed_on")
    remedy = "Move as_of to the end of the records, or blank those dates to rewind the register."
    refuse(earliest > end, "failed_on is after as_of", remedy)
    # A failure dated on the day that as_of begins keeps that day, and is not pinned to 00:00.
    cut = np.where(earliest == end, end + DAY, end)
    exit_ = np.where(failed, np.minimum(latest, cut), np.fmin(removed, end))
    entry = None
    if observed_from is not None:
        refuse(np.isnan(observed), "observed_from is missing", "Use the installation date there.")
        refuse(observed > end, "observed_from is after as_of")
        remedy = "Leave those assets out, or move observed_from to when the records really begin."
        refuse(failed_before(observed), "failed_on is before observed_from", remedy)
        entry = (np.clip(observed, start, exit_) - start) / unit_length
    interval &= earliest < exit_
    last_working = np.maximum(earliest - start, 0) / unit_length
    lower = np.where(interval, last_working, np.nan) if interval.any() else None
    time = pd.Series((exit_ - start) / unit_length, index=labels)
    return make_target(time, failed, entry=entry, lower=lower, mode=mode)


def refuse_bare_years(raw: Any, name: str, remedy: str) -> None:
    """Raise for text such as "2007" or "2007-03", which would be read as the first of the month."""
    if np.ndim(raw) and getattr(getattr(raw, "dtype", None), "kind", "O") != "M":
        text = as_series(raw, name).astype(str)
        bare = text.str.fullmatch(r"\s*\d{4}(-\d\d?)?\s*", na=False).to_numpy(bool)
        refuse_rows(bare, f"{name} is a bare year or month", remedy, text.index, "incomplete_date")


def _failure_interval(failed_on: Dates, resolution: str) -> tuple[Floats, Floats]:
    """The earliest and latest possible time of each failure, in seconds since 1970."""
    check_choice(resolution, "resolution", ("auto", "exact", *_PERIODS))
    seconds = failed_on.seconds
    if resolution == "exact":
        return seconds, seconds
    wall = failed_on.wall_clock()
    days = pd.DatetimeIndex(wall.dropna().unique())
    if resolution == "auto" and len(days) >= 5 and days.is_normalized and (days.day == 1).all():
        coarser = "year" if (days.month == 1).all() else "month"
        message = (
            f"Every failure is on the first day of a {coarser}. If only the {coarser} is known, "
            f"pass {spell('resolution', coarser)}; if the days are right, "
            f"{spell('resolution', 'day')}."
        )
        warn(message, DataQualityWarning, "coarse_failure_dates", resolution=coarser)
    period = wall.dt.to_period(_PERIODS.get(resolution, "D"))
    zone = getattr(failed_on.stamps.dtype, "tz", None)

    def absolute(local: pd.Series) -> Floats:
        """Local times as seconds since 1970, allowing for daylight saving time."""
        if zone is None:
            return seconds + (to_seconds(local) - to_seconds(wall))
        first = np.ones(len(local), bool)
        zoned = local.dt.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
        return to_seconds(zoned.dt.tz_convert(None))

    earliest, latest = absolute(period.dt.start_time), absolute((period + 1).dt.start_time)
    exact = (resolution == "auto") & (seconds != earliest)
    return np.where(exact, seconds, earliest), np.where(exact, seconds, latest)
