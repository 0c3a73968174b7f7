"""Dates and durations as seconds since 1970, the only time scale used inside the package."""

import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, listing
from gridsurv._typing import Floats
from gridsurv._validation import as_series, check_choice
from gridsurv.exceptions import InputError, InputTypeError

DAY = 86_400.0
YEAR = 365.25 * DAY
_SECONDS = {
    "year": YEAR,
    "month": YEAR / 12,
    "week": 7 * DAY,
    "day": DAY,
    "hour": 3600.0,
    "minute": 60.0,
    "second": 1.0,
}
UNITS = tuple(_SECONDS)
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# Durations as text, such as "1.5h", "2 days 12 hours" or ISO 8601's "P1DT12H". pandas misreads
# much else: "1MS" (month start) as a millisecond, "P1M2D" as a minute and two days, "PT1.5H" as
# five hours and a second, "1,5D" as 15 days, and a bare number as nanoseconds.
_DURATION = re.compile(
    r"\+?(\d+(\.\d+)? *(?!(M|M[Ss]|mS)(?![^\W\d]))[^\W\d]+,? *)+"
    r"|P(\d+W)?(\d+D)?T?(\d+H)?((?<=[TH])\d+M)?(\d+(\.\d+)?S)?"
)
_OFFSET = r"\d[T ]\d.*(?:Z|[+-]\d\d(?::?\d\d)?)$"


def check_unit(unit: Any) -> str:
    """The singular name of one of `UNITS`, which may be given in the plural, as in "years"."""
    plural = isinstance(unit, str) and unit.removesuffix("s") in UNITS
    return check_choice(unit.removesuffix("s") if plural else unit, "unit", UNITS)


def seconds_per(unit: str) -> float:
    """The length of a unit of age, in seconds."""
    return _SECONDS[check_unit(unit)]


def duration_seconds(duration: Any, name: str) -> float:
    """The length in seconds of a positive duration such as ``"7D"``."""
    advice = f"{name} must be a positive duration such as '7D' or '12h'; got {duration!r}."
    is_delta = isinstance(duration, np.timedelta64) and duration.dtype != np.dtype("m8")
    if isinstance(duration, numbers.Real) and not is_delta:
        raise InputTypeError(advice, argument=name)
    if isinstance(duration, str):
        if re.search(r"\d *([MQY]S?|[MQY]E|mo|months?|y|years?)(?![a-zA-Z])", duration):
            advice += " Months and years vary in length, so give them in days, such as '30D'."
        if not _DURATION.fullmatch(duration := duration.strip()):
            raise InputError(advice, argument=name)
    try:
        seconds = float(pd.Timedelta(duration) / pd.Timedelta(seconds=1))
    except (ValueError, TypeError) as error:
        raise InputError(advice, argument=name) from error
    if not seconds > 0:
        raise InputError(advice, argument=name)
    return seconds


@dataclass(frozen=True)
class Dates:
    """A column of dates. Naive ones are read as if they were UTC; missing ones are NaN."""

    seconds: Floats
    aware: bool | None  # None when every date is missing
    stamps: pd.Series

    def wall_clock(self) -> pd.Series:
        """The dates in local time, without their time zones."""
        if self.stamps.dtype == object:
            return pd.to_datetime(self.stamps.map(lambda stamp: stamp.tz_localize(None)))
        return self.stamps.dt.tz_localize(None)


def read_dates(values: Any, name: str) -> Dates:
    """Read datetimes or ISO 8601 text. One date gives a column of length one."""
    stamps = as_series(values if pd.api.types.is_list_like(values) else [values], name)
    if isinstance(stamps.dtype, pd.ArrowDtype) and stamps.dtype.kind == "M":
        zone = getattr(stamps.dtype.pyarrow_dtype, "tz", None)
        stamps = stamps.astype("datetime64[us]" if zone is None else pd.DatetimeTZDtype("us", zone))
    if stamps.dtype.kind != "M":
        stamps = _parse(stamps, name)
    utc = pd.to_datetime(stamps, utc=True) if stamps.dtype == object else stamps
    aware = utc.dt.tz is not None
    seconds = to_seconds(utc.dt.tz_convert(None) if aware else utc)
    return Dates(seconds, None if np.isnan(seconds).all() else aware, stamps)


def to_seconds(naive: pd.Series) -> Floats:
    """Naive datetimes of any resolution as seconds since 1970."""
    stamps = naive.to_numpy()
    seconds = stamps.view(np.int64) / _TICKS[np.datetime_data(stamps.dtype)[0]]
    seconds[np.isnat(stamps)] = np.nan
    return seconds


def format_seconds(seconds: float, aware: bool) -> str:
    """A date and time as text, for a message."""
    return str(np.datetime64(round(seconds), "s")).replace("T", " ") + (" UTC" if aware else "")


def check_same_zones(**aware: bool | None) -> None:
    """Raise if some of the named dates have a time zone and others have none."""
    zoned = [name for name, flag in aware.items() if flag]
    naive = [name for name, flag in aware.items() if flag is False]
    if zoned and naive:
        message = (
            f"Naive and zone-aware times are mixed: {zoned[0]} has a time zone and {naive[0]} has "
            "none. Give both a zone with tz_localize, or neither."
        )
        raise InputError(message, code="mixed_time_zones", argument=naive[0])


def _parse(values: pd.Series, name: str) -> pd.Series:
    """Timestamps from a column of date objects or ISO 8601 text. Blank text is missing."""
    values = values.astype(object)
    text = values.map(lambda x: str(x).strip()).astype(object).where(values.notna(), "")
    given = text != ""
    is_date = values.map(lambda x: isinstance(x, str | datetime.date | np.datetime64))
    if (other := given & ~is_date.astype(bool)).any():
        message = (
            f"{name} must hold dates, but holds {listing(values[other].unique())} in "
            f"{describe_rows(other.to_numpy(), values.index)}. Convert it with pd.to_datetime. "
            "Put a bare year at its middle, 1 July; for failures, also pass resolution='year'."
        )
        raise InputTypeError(message, code="not_a_date", argument=name)
    zoned = text.str.contains(_OFFSET).astype(bool)
    if zoned.any() and (naive := given & ~zoned).any():
        message = (
            f"Naive and zone-aware times are mixed in {name}: {text[zoned].iloc[0]!r} has a time "
            f"zone, and there is none in {describe_rows(naive.to_numpy(), values.index)}, such as "
            f"{text[naive].iloc[0]!r}. Give all of them a zone, or none."
        )
        raise InputError(message, code="mixed_time_zones", argument=name)
    stamps = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=bool(zoned.any()))
    if (unread := given & stamps.isna()).any():
        message = (
            f"{name} is not a date such as 2020-03-04 in "
            f"{describe_rows(unread.to_numpy(), values.index)}: {listing(text[unread].unique())}. "
            "Convert it with pd.to_datetime and an explicit format."
        )
        raise InputError(message, code="not_a_date", argument=name)
    if zoned.any() and not text[given].str.endswith(("Z", "+00:00")).all():
        # A datetime column holds one UTC offset, but each date's local midnight is needed.
        return pd.Series([pd.Timestamp(x or None) for x in text], values.index, dtype=object)
    return stamps
