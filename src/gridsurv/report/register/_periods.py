"""The periods of a register's forecast, named by calendar years and dates where those are known."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR, seconds_per
from gridsurv._messages import counted
from gridsurv.report.register._analysis import RegisterAnalysis


def _present(study: RegisterAnalysis) -> pd.Timestamp | None:
    """The date from which the forecast starts, if all the assets in service have the same."""
    ends = study.assets.dates.get("as_of")
    if ends is None or (ends := ends[study.assets.in_service]).nunique() != 1:
        return None
    return ends.iloc[0]


def calendar_columns(study: RegisterAnalysis) -> dict[str, Any]:
    """The ``year`` in which most of each period lies, and the ``end_date`` of the period."""
    if (present := _present(study)) is None:
        return {}
    seconds = study.forecast["end"].to_numpy() * seconds_per(study.unit)
    start = present.to_datetime64().astype("M8[s]")
    middles = start + (seconds - np.diff(seconds, prepend=0) / 2).astype("m8[s]")
    ends = [start + np.timedelta64(int(length), "s") for length in seconds]
    if np.allclose(years := seconds / YEAR, years.round()):  # whole years end on the same day
        ends = [
            (present.as_unit("s") + pd.DateOffset(years=round(n))).to_datetime64() for n in years
        ]
    days = np.array(ends).astype("M8[D]").astype(str)
    return {"year": middles.astype("M8[Y]").astype(int) + 1970, "end_date": days}


def with_years(study: RegisterAnalysis, schedule: pd.DataFrame) -> pd.DataFrame:
    """A plan's schedule with the calendar ``year`` of each period, where that is known."""
    if "year" not in study.forecast:
        return schedule
    return schedule.assign(year=schedule["period"].map(study.forecast["year"]))


def period_column(study: RegisterAnalysis) -> dict[str, Any]:
    """The periods as calendar years if they are such, or else by their ends."""
    forecast, present = study.forecast, _present(study)
    if present is None:
        return {f"{study.unit.title()}s ahead": [f"{end:,.6g}" for end in forecast["end"]]}
    yearly = np.allclose(np.diff(forecast["end"], prepend=0) * seconds_per(study.unit), YEAR)
    if yearly and (present.is_year_start or present.is_year_end):
        return {"Year": forecast["year"].astype(str)}
    return {"Period ending": forecast["end_date"]}


def span(study: RegisterAnalysis, length: float) -> str:
    """Name a span of time, such as ``the next 5 years`` or ``the year after 31 December 2024``."""
    time = study.unit if length == 1 else counted(length, study.unit)
    if (present := _present(study)) is None:
        return f"the next {time}"
    return f"the {time} after {present.day} {present:%B %Y}"
