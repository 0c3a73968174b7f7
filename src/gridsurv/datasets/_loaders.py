"""The bundled data. ``data/README.md`` gives their sources and licences."""

from importlib.resources import files

import numpy as np
import pandas as pd

from gridsurv._typing import Target
from gridsurv._validation import check_count
from gridsurv.target import make_target

_HOURS = 8760


def _read(name: str) -> pd.DataFrame:
    with (files(__package__) / "data" / f"{name}.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip")


def load_weather(*, years: int = 1, first_year: int = 2000) -> pd.DataFrame:
    """Real hourly weather at Greensboro, Miami and Sand Point.

    These are NREL's typical meteorological years: twelve measured months per station, each taken
    from a different year. That year is repeated on the calendar, and 29 February repeats the 28th.

    Parameters
    ----------
    years : int, default=1
        How many calendar years to fill.
    first_year : int, default=2000
        The first of them.

    Returns
    -------
    DataFrame
        ``station``, ``time`` (local standard time, at the start of the hour), ``temp_c``,
        ``rh_pct`` and ``irradiance_w_m2`` (global horizontal).

    Examples
    --------
    >>> load_weather(years=2).shape
    (52632, 5)
    """
    last_year = check_count(first_year, "first_year") + check_count(years, "years") - 1
    time = pd.date_range(f"{first_year}-01-01", f"{last_year}-12-31 23:00", freq="h")
    day = time.day_of_year - 1 - (time.is_leap_year & (time.day_of_year > 59))
    typical = _read("weather").astype({"station": "category"})
    starts = np.arange(0, len(typical), _HOURS)[:, None]
    rows = starts + np.asarray(24 * day + time.hour)
    weather = typical.take(rows.ravel()).reset_index(drop=True)
    weather.insert(1, "time", np.tile(time, len(starts)))
    return weather.astype({"rh_pct": float, "irradiance_w_m2": float})


def _register(name: str) -> tuple[pd.DataFrame, Target]:
    frame = _read(name)
    y = make_target(frame.pop("time"), frame.pop("event"), entry=frame.pop("entry"))
    return frame, y


def load_transformers() -> tuple[pd.DataFrame, Target]:
    """RTE's 1,650 power transformers, with left truncation (delayed entry).

    Ages are in years. RTE simulated these records from estimates on its real fleet. The failures
    come first, so cross-validate with ``EventStratifiedKFold``.

    Returns
    -------
    X : DataFrame of shape (1650, 0)
        One row per asset, and no columns.
    y : structured ndarray of shape (1650,)
        The target, with the fields ``event``, ``time`` and ``entry``.
    """
    return _register("transformers")


def load_breakers() -> tuple[pd.DataFrame, Target]:
    """RTE's 4,204 circuit breakers, with left truncation (delayed entry).

    Ages are in years. RTE simulated these records from estimates on its real fleet.

    Returns
    -------
    X : DataFrame of shape (4204, 0)
        One row per asset, and no columns.
    y : structured ndarray of shape (4204,)
        The target, with the fields ``event``, ``time`` and ``entry``.
    """
    return _register("breakers")


def load_insulators() -> tuple[pd.DataFrame, Target]:
    """RTE's 12,000 insulator strings, with left truncation (delayed entry).

    Ages are in years. RTE simulated these records from estimates on its real fleet.

    Returns
    -------
    X : DataFrame of shape (12000, 3)
        The levels of three acids at each site: ``pHCl``, ``pH2SO4`` and ``HNO3``.
    y : structured ndarray of shape (12000,)
        The target, with the fields ``event``, ``time`` and ``entry``.
    """
    return _register("insulators")
