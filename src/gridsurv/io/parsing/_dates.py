"""Parsing dates as people write them, and keeping the precision of each: day, month or year."""

import zoneinfo
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._dates import DAY
from gridsurv._messages import spell
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.io.parsing._account import Account
from gridsurv.io.parsing._date_fields import epoch_seconds, fiscal_starts
from gridsurv.io.parsing._date_forms import FORMS, WORD_VALUES
from gridsurv.io.parsing._table import FileTable
from gridsurv.io.parsing._text_column import TextColumn, as_bools

PRECISIONS = ("exact", "day", "month", "year")
EXACT, BY_DAY, BY_MONTH, BY_YEAR = range(4)
_SERIALS = (10_000, 73_051)  # The serial dates of spreadsheets from 1927 to 2099.


@dataclass(frozen=True)
class ParsedDates:
    """A column of dates. Each array has one value per row.

    Attributes
    ----------
    wall : ndarray
        The wall-clock time as written, in seconds since 1970, or NaN where it is missing. A date
        that is known only to the day, month or year is the start of that period.
    offset : ndarray
        The seconds by which that clock is ahead of UTC, or NaN where no time zone is written.
    precision : ndarray of int
        A position in `PRECISIONS`.
    """

    wall: Floats
    offset: Floats
    precision: Ints

    def __getitem__(self, rows: Ints | Bools) -> "ParsedDates":
        return ParsedDates(self.wall[rows], self.offset[rows], self.precision[rows])

    def length(self) -> Floats:
        """The length in seconds of the period that each date stands for: zero if it is exact."""
        length = np.where(self.precision == BY_DAY, DAY, 0.0)
        for precision, months in ((BY_MONTH, 1), (BY_YEAR, 12)):
            rows = (self.precision == precision) & ~np.isnan(self.wall)
            period = self.wall[rows].astype("M8[s]").astype("M8[M]")
            length[rows] = (period + months).astype("M8[s]").astype(float) - self.wall[rows]
        return length


def as_datetimes(seconds: Floats) -> np.ndarray:
    """Seconds since 1970 as naive datetimes."""
    return np.round(seconds * 1e6).astype("M8[us]")


def parse_dates(table: FileTable, names: Iterable[str]) -> dict[str, ParsedDates]:
    """Parse columns of dates, which share one order of day and month.

    Each distinct text is split into fields by the first of `FORMS` that it matches. Two-digit
    years then get their century, the order of day and month is decided from all columns together,
    and the fields are combined into seconds. Text that is no valid date makes its rows bad.
    """
    absent = {name: table.missing_date(name) for name in names}
    epochs = {name: epoch_seconds(table, name, skip) for name, skip in absent.items()}
    fiscal = fiscal_starts(table, absent)
    parts = {
        name: _split_fields(
            table.columns[name], skip | np.isfinite(np.fmax(epochs[name], fiscal[name]))
        )
        for name, skip in absent.items()
    }
    _complete_years(table, parts)
    order = _find_order(table, parts)
    parsed = {}
    for name, part in parts.items():
        cells = table.columns[name]
        distinct = _combine_fields(part, order, table.day_zero)
        at, seconds = np.isfinite(epochs[name]), epochs[name]
        distinct.wall[at], distinct.offset[at] = seconds[at], 0
        distinct.precision[at] = np.where(seconds[at] % DAY, EXACT, BY_DAY)
        at = np.isfinite(fiscal[name])
        distinct.wall[at] = fiscal[name][at].astype("M8[M]").astype("M8[s]").astype(float)
        distinct.precision[at] = BY_YEAR
        if (listed := _listed_as_missing(table, distinct)).any():
            distinct.wall[listed], absent[name] = np.nan, absent[name] | listed
            table.missing_dates.update(cells.normalised.filter(pa.array(listed)).to_pylist())
        if (serial := ~np.isnan(part["serial"] + distinct.wall)).any():
            day = as_datetimes(distinct.wall[cells.codes[serial[cells.codes]][:1]])[0]
            table.note(f"{table.example(name, serial)} is a spreadsheet's {str(day)[:10]}.")
        table.note_placeholders(name, absent[name] & ~table.missing(name), "date")
        unread = np.isnan(distinct.wall) & ~absent[name]
        reordered = (unread & ~np.isnan(part["first"]))[cells.codes]
        table.flag(reordered, name, f"is not a date with {spell('date_order', order)}")
        problem = f"is not a date (list it in {spell('missing')} if it is none)"
        table.flag(unread[cells.codes], name, problem)
        parsed[name] = distinct[cells.codes]
    return parsed


def survey_dates(table: FileTable, names: Iterable[str]) -> None:
    """Look over columns of dates before they are read, without recording anything about them.

    The table learns which texts are dates that the user lists as missing, and the order of day and
    month, which one of the columns alone may not show.
    """
    scratch = FileTable(Account(table.account.path), table.options, table.columns, table.lines)
    scratch.missing_dates, scratch.parts = table.missing_dates, table.parts
    scratch.day_zero = table.day_zero
    parse_dates(scratch, names)
    table.options = replace(table.options, date_order=scratch.account.dialect.get("date_order"))


def _listed_as_missing(table: FileTable, dates: ParsedDates) -> Bools:
    """Which dates fall on a day that the user lists as missing, however the file writes it."""
    if not (words := table.options.missing_words):
        return np.zeros(len(dates.wall), bool)
    fields = _split_fields(TextColumn.of(pa.array(words)), np.zeros(len(set(words)), bool))
    # A day and a month that could be swapped are matched only as they are written.
    fields["year"][fields["first"] > 0] = np.where(
        fields["first"] == fields["next"], fields["year"], np.nan
    )[fields["first"] > 0]
    listed = _combine_fields(fields, "dmy", table.day_zero)
    days = listed.wall[listed.precision == BY_DAY] // DAY
    return np.isin(dates.wall // DAY, days) & (dates.precision <= BY_DAY)


def _split_fields(cells: TextColumn, absent: Bools) -> dict[str, Floats]:
    """Map each field, such as ``year``, to its value in each text, or NaN where a text has none."""
    parts: dict[str, Floats] = defaultdict(lambda: np.full(len(absent), np.nan))
    text, left = cells.normalised, np.flatnonzero(~absent)
    if (long := cells.match(r"\d(\.\d+)?e\+?\d\d?")).any():
        # A timestamp such as 2022081414 may be stored as a float. If it is only text in scientific
        # notation, a spreadsheet has rounded it, and it is not restored.
        long &= cells.typed
        whole = [f"{float(x):.0f}" for x in text.filter(pa.array(long)).to_pylist()]
        text = pc.replace_with_mask(text, pa.array(long), pa.array(whole, text.type))
    for form in FORMS:
        if not len(left):
            break
        found = pc.extract_regex(text.take(left), f"^{form}$")
        matched = as_bools(found.is_valid())
        rows, left, found = left[matched], left[~matched], found.filter(found.is_valid())
        for field in found.type if len(rows) else ():
            parts[field.name][rows] = _field_values(field.name, found.field(field.name))
        if len(rows) and "year" in found.type.names:
            digits = pc.binary_length(found.field("year")).to_numpy()
            parts["short_year"][rows] = digits == 2
    return parts


def _field_values(field: str, text: pa.Array) -> Floats:
    encoded = text.dictionary_encode()
    written = encoded.dictionary.to_pylist()
    if field == "region":
        values = [_regions().get(x, (-1, ""))[0] if x else np.nan for x in written]
    elif field in WORD_VALUES:
        values = [WORD_VALUES[field].get(x, -1) if x else np.nan for x in written]
    else:
        values = [float(x.replace(",", ".") or "nan") for x in written]
    return np.array(values, float)[encoded.indices.to_numpy()]


@cache
def _regions() -> dict[str, tuple[int, str]]:
    """A number and the proper name for each time zone, such as Europe/Berlin, in lower case."""
    names = sorted(zoneinfo.available_timezones())
    return {name.lower(): (number, name) for number, name in enumerate(names)}


def _regional_offsets(wall: Floats, regions: Floats) -> Floats:
    """The offset from UTC of each time in its region, or NaN if the clocks changed around it."""
    offsets = np.full(len(wall), np.nan)
    for number in np.unique(regions[regions >= 0]):
        at, zone = regions == number, dict(_regions().values())[int(number)]
        local = pd.DatetimeIndex(as_datetimes(wall[at]))
        utc = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None)
        offsets[at] = (local - utc).total_seconds()
    return offsets


def _evident_latest_year(parts: dict[str, dict[str, Floats]]) -> int | None:
    """The present year, if the two-digit years can only be those of the last seventy.

    With no date from 70 to 99 years ago, none is likely to be older still, or planned for the years
    ahead. The months must be named, and a year above 31 must show which field is the year.
    """
    present, years = pd.Timestamp.now().year, [np.empty(0)]
    for part in parts.values():
        short = part["short_year"] == 1
        if not np.isnan(part["first"][short]).all():
            return None
        years.append(part["year"][short])
    found = np.concatenate(years)
    return present if (found > 31).any() and ((present - found) % 100 < 70).all() else None


def _complete_years(table: FileTable, parts: dict[str, dict[str, Floats]]) -> None:
    """Give two-digit years their century, from ``latest_year`` or else from the dates."""
    latest, order = table.options.latest_year, table.options.date_order
    if latest is None and order != "ymd":
        latest = _evident_latest_year(parts)
    for name, part in parts.items():
        if not (short := part["short_year"] == 1).any():
            continue
        numeric = short & ~np.isnan(part["first"])
        if latest is None or (order is None and numeric.any()):
            message = (
                f"In {table.name}, {table.example(name, short)} has a two-digit year. Give the "
                f"last year that it can stand for, as in {spell('latest_year', 2025)}"
                + (f", and {spell('date_order', 'dmy')}, 'mdy' or 'ymd'." if numeric.any() else ".")
            )
            year = {"latest_year": latest or pd.Timestamp.now().year}
            orders = [
                {"date_order": o} for o in ("dmy", "mdy", "ymd") if numeric.any() and not order
            ]
            choices = [year | choice for choice in orders or [{}]]
            raise table.error(message, "two_digit_years", column=name, choices=choices)
        if order == "ymd":
            for field, first in (("first", numeric), ("day", short & (part["day"] >= 0))):
                part["year"][first], part["day"][first] = part[field][first], part["year"][first]
            part["month"][numeric], part["first"][numeric] = part["next"][numeric], np.nan
        part["year"][short] = latest - (latest - part["year"][short]) % 100
        table.note(f"Two-digit years stand for {latest - 99} to {latest}.")


def _find_order(table: FileTable, parts: dict[str, dict[str, Floats]]) -> str:
    """Decide whether the day or the month comes first, from dates with a day above 12."""
    examples: dict[str, str] = {}
    for name, part in parts.items():
        first, second = part["first"], part["next"]
        for kind, texts in {
            "dmy": (first > 12) & (first <= 31) & (second <= 12),
            "mdy": (second > 12) & (second <= 31) & (first <= 12),
            "either": (first <= 12) & (second <= 12) & (first != second),
        }.items():
            if texts.any() and kind not in examples:
                examples[kind] = table.example(name, texts)
    order = table.options.date_order
    remedy = f"Pass {spell('date_order', 'dmy')} or {spell('date_order', 'mdy')}."
    if order is None and examples:
        shown = [kind for kind in examples if kind != "either"]
        if len(shown) == 2:
            message = (
                f"In {table.name}, {examples['dmy']} has the day first but {examples['mdy']} has "
                f"the month first. Write them alike. To list the others as bad rows: {remedy}"
            )
            raise table.error(
                message,
                "mixed_date_orders",
                choices=[{"date_order": order} for order in ("dmy", "mdy")],
            )
        if not shown:
            message = (
                f"In {table.name}, {examples['either']} may have the day or the month first, and "
                f"no other date shows which. {remedy}"
            )
            raise table.error(
                message,
                "ambiguous_date_order",
                choices=[{"date_order": order} for order in ("dmy", "mdy")],
            )
        order = shown[0]
        table.note(f"Dates have {spell('date_order', order)}, as {examples[order]} shows.")
    if order is not None:
        table.account.dialect["date_order"] = order
    return order or "dmy"


def _combine_fields(part: dict[str, Floats], order: str, day_zero: str) -> ParsedDates:
    """Combine the fields of each text into seconds, with NaN for an impossible date."""
    first, second = (part["first"], part["next"])[:: -1 if order == "mdy" else 1]
    day = np.fmax(part["day"], first)
    second = np.where(np.isnan(part["first"]), np.nan, second)
    month = np.fmax(np.fmax(part["month"], part["name"]), second)
    precision = np.select([np.isnan(month), np.isnan(day)], [BY_YEAR, BY_MONTH], BY_DAY)
    day, month = np.nan_to_num(day, nan=1), np.nan_to_num(month, nan=1)
    hour, minute, seconds = (np.nan_to_num(part[field]) for field in ("hour", "minute", "second"))
    twelve_hour = ~np.isnan(part["am_pm"])
    valid = (part["year"] >= 1800) & (part["year"] < 2200) & (month >= 1) & (month <= 12)
    valid &= (minute < 60) & (seconds < 61) & ~(twelve_hour & (hour > 12))
    valid &= np.isnan(part["first"]) | (order != "ymd")
    # No time zone is more than 14 hours from UTC.
    valid &= ~(part["east"] > 14) & ~(part["east_minute"] > 59)
    clock = 3600 * np.where(twelve_hour, hour % 12 + part["am_pm"], hour) + 60 * minute + seconds
    months = np.where(valid, 12 * (part["year"] - 1970) + month - 1, 0).astype("M8[M]")
    start, stop = ((months + n).astype("M8[D]").astype(float) for n in (0, 1))
    valid &= (day >= 1) & (start + day <= stop) & (clock <= DAY)
    wall = np.where(valid, (start + day - 1) * DAY + clock, np.nan)
    serial = part["serial"]
    typical = (serial >= _SERIALS[0]) & (serial < _SERIALS[1])
    # A smaller number is probably a mistyped year, unless the column has other serial dates.
    is_serial = typical | ((serial > 2200) & (serial < _SERIALS[0]) & typical.any())
    zero = pd.Timestamp(day_zero).timestamp()
    wall[is_serial], precision[is_serial] = zero + np.round(serial[is_serial] * DAY), BY_DAY
    # Exports write midnight for a date that has no time of day.
    precision[(wall % DAY > 0) | (clock == DAY)] = EXACT
    precision[np.isnan(wall)] = EXACT
    east = part["sign"] * (3600 * part["east"] + 60 * np.nan_to_num(part["east_minute"]))
    offset = np.where(np.isnan(east), part["zone"], east)
    if (regional := np.isnan(offset) & ~np.isnan(part["region"])).any():
        offset[regional] = _regional_offsets(wall[regional], part["region"][regional])
        wall[regional & np.isnan(offset)] = np.nan
    return ParsedDates(wall, offset, precision)
