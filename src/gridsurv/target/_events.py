"""`target_from_events`: the target of repaired assets, from a register and a failure log."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import DAY, check_same_zones, read_dates, seconds_per
from gridsurv._messages import listing, warn
from gridsurv._typing import Bools, Floats, Target
from gridsurv._validation import as_numbers, as_series, check_same_rows, holds_numbers, refuse_rows
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError
from gridsurv.target._dates import refuse_bare_years
from gridsurv.target._failure_log import FailureLog
from gridsurv.target._records import Records

_SET_ASIDE = "Correct the dates, or leave those failures out, as gridsurv.io.read_assets does."


def target_from_events(
    installed: pd.Series,
    events: pd.Series,
    *,
    as_of: Any,
    observed_from: Any = None,
    removed_on: Any = None,
    unit: str = "year",
) -> Target:
    """Build the target ``y`` of assets that are repaired, and can fail again (recurrent events).

    All the times are dates, as in :func:`target_from_dates`, or all are numbers in the unit of the
    ages. A failure that is dated without a time of day is put at noon.

    Parameters
    ----------
    installed : Series
        When each asset went into service, indexed by asset.
    events : Series
        When each failure happened, indexed by its asset. An asset can appear any number of times,
        and failures at the same time all count.
    as_of : date, number or array-like of shape (n_assets,)
        The end of observation. Here and below, a Series is matched to the assets by its index.
    observed_from : date, number or array-like of shape (n_assets,), optional
        When failures began to be recorded. Assets installed earlier are left-truncated.
    removed_on : date, number or array-like of shape (n_assets,), optional
        When each asset left service; missing if it has not.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the ages, if the times are dates.

    Returns
    -------
    structured ndarray of shape (n_assets,)
        In the order of `installed`. ``time`` is the age at the end of observation, ``event`` says
        whether the asset ever failed, and ``ages`` holds an array of its ages at failure. There is
        an ``entry`` under left truncation.

    See Also
    --------
    RecurrentWeibull : The model for this target.
    gridsurv.io.read_assets : Joins the two files, and sets aside the failures that do not fit.

    Examples
    --------
    >>> import pandas as pd
    >>> installed = pd.Series({"A": 1990, "B": 2000})
    >>> events = pd.Series([2010.5, 2004.0], index=["A", "A"])
    >>> y = target_from_events(installed, events, as_of=2020)
    >>> y["time"], y["event"], y["ages"][0]
    (array([30., 20.]), array([ True, False]), array([14. , 20.5]))
    """
    rows = _asset_of_each(installed, events)
    assets, length = installed.index, seconds_per(unit)
    given = {"as_of": as_of, "observed_from": observed_from, "removed_on": removed_on}
    given = {name: _per_asset(values, name, assets) for name, values in given.items()}
    given |= {"installed": installed, "events": events}
    if holds_numbers(installed):
        times = {n: as_numbers(v if np.ndim(v) else [v], n) for n, v in given.items()}
        whole_day, rest_of_day, length = np.zeros(len(events)), 0.0, 1.0
    else:
        (times, whole_day), rest_of_day = _read_dates(given), DAY - 1
    names = "installed", "as_of", "observed_from", "removed_on"
    start, end, observed, removed = np.broadcast_arrays(*(times[name] for name in names))

    def refuse(bad: Bools, problem: str, remedy: str = "Correct the dates.") -> None:
        refuse_rows(bad, problem, remedy, assets)

    refuse(~np.isfinite(start), "installed is missing", "Fill it in, or leave those assets out.")
    refuse(~np.isfinite(end), "as_of is missing", "Give the date on which observation ended.")
    refuse(start > end, "installed is after as_of", "Leave out assets not yet in service.")
    refuse(removed < start, "removed_on is before installed")
    if observed_from is not None:
        refuse(np.isnan(observed), "observed_from is missing", "Use the installation date there.")
        refuse(observed > end, "observed_from is after as_of")
    earliest, latest = times["events"], times["events"] + whole_day
    for bad, problem, remedy in (
        (np.isnan(earliest), "has no date", "If a row stands for no failure, use events.dropna()."),
        (_before(earliest, latest, start[rows]), "is before installed", _SET_ASIDE),
        (_before(earliest, latest, observed[rows]), "is before observed_from", _SET_ASIDE),
        (earliest > end[rows], "is after as_of", "Move as_of, or leave those failures out."),
        # A failure on the day of the removal is ordinary, whatever the hour.
        (earliest > removed[rows] + rest_of_day, "is after removed_on", _SET_ASIDE),
    ):
        refuse_rows(bad, f"A failure in events {problem}", remedy, events.index)
    exit_ = np.fmin(removed, end)
    entry = np.minimum(np.fmax(observed, start), exit_)
    # A failure on an asset's first or last day lies in the part of that day that was observed.
    moment = np.clip([earliest, latest], entry[rows], exit_[rows]).mean(axis=0)
    problem = "A failure in events is at age zero, or its asset has no time under observation,"
    remedy = "Put it a little later, or leave it out."
    refuse_rows((moment <= start[rows]) | (exit_ <= entry)[rows], problem, remedy, events.index)
    time, entry = (exit_ - start) / length, (entry - start) / length
    ages = np.maximum((moment - start[rows]) / length, np.nextafter(entry[rows], np.inf))
    log = FailureLog(np.bincount(rows, minlength=len(assets)), ages[np.lexsort((ages, rows))])
    return Records.repeated(entry, time, log).to_target()


def _before(earliest: Floats, latest: Floats, moment: Floats) -> Bools:
    """Which failures certainly came before `moment`."""
    return (earliest < moment) & (latest <= moment)


def _asset_of_each(installed: Any, events: Any) -> np.ndarray:
    """The position in `installed` of each failure's asset."""
    for name, values in (("installed", installed), ("events", events)):
        if not isinstance(values, pd.Series):
            message = f"{name} must be a pandas Series that is indexed by asset."
            raise InputTypeError(f"{message} Use frame.set_index(asset)[column].", argument=name)
    assets = installed.index
    remedy = "The register needs one row for each asset. Drop or rename the duplicates."
    refuse_rows(assets.duplicated(), "The index of installed repeats an asset", remedy, assets)
    rows = assets.get_indexer(events.index)
    problem = f"The index of events names no asset of installed, such as {listing(assets[:1])},"
    remedy = "Index both by identifiers of one type, or leave those failures out."
    refuse_rows(rows < 0, problem, remedy, events.index, "unknown_asset")
    if len(events) > 10 and isinstance(events.index, pd.RangeIndex) and events.index.name is None:
        message = (
            "events has the default index 0, 1, 2..., which gives each of the first assets one "
            "failure. Index it by asset, as in log.set_index('asset')['date']."
        )
        raise InputError(message, argument="events")
    return rows


def _per_asset(values: Any, name: str, assets: pd.Index) -> Any:
    """One value, or one for each of the `assets`."""
    if isinstance(values, pd.Series) and not values.index.equals(assets):
        problem = f"The index of {name} repeats an asset, or names none of installed,"
        bad = values.index.duplicated() | ~values.index.isin(assets)
        refuse_rows(bad, problem, "Index it by asset.", values.index)
        return values.reindex(assets)
    if pd.api.types.is_list_like(values):
        check_same_rows(installed=assets, **{name: values})
        return as_series(values, name)
    return values


def _read_dates(given: dict[str, Any]) -> tuple[dict[str, Floats], Floats]:
    """The times in seconds since 1970, and how long each failure's date lasts."""
    for name in ("installed", "events"):
        refuse_bare_years(given[name], name, "Put it at its middle, as in 2007-07-01.")
    dates = {name: read_dates(values, name) for name, values in given.items()}
    check_same_zones(**{name: column.aware for name, column in dates.items()})
    wall = dates["events"].wall_clock()
    days = pd.DatetimeIndex(wall.dropna().unique())
    if len(days) >= 5 and days.is_normalized and days.is_year_start.all():
        message = (
            "Every failure is on 1 January. If only the year is known, date them on 1 July, or "
            "they all look half a year too early."
        )
        warn(message, DataQualityWarning, "coarse_failure_dates", resolution="year")
    whole_day = DAY * (wall == wall.dt.normalize()).to_numpy()
    return {name: column.seconds for name, column in dates.items()}, whole_day
