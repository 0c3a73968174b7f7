"""Dates as people write them, each with the precision that it was written to."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._dates import DAY
from gridsurv._messages import counted, spell
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.exceptions import InputError
from gridsurv.io.parsing._read_table import Table
from gridsurv.io.parsing._text_column import SENTINEL, Cells, as_bools

PRECISIONS = ("exact", "day", "month", "year")
EXACT, BY_DAY, BY_MONTH, BY_YEAR = range(4)

# English, German, French, Spanish, Italian and Dutch.
_MONTH_NAMES = (
    "jan january januar jän janv janvier ene enero gen gennaio januari",
    "feb february februar fév févr février febrero febbraio februari",
    "mar march mär mrz märz mars marzo mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august août ago agosto augustus",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre dicembre",
)
_MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt)?(?:(?P<sign>[-+])(?P<east>\d\d):?(?P<east_minute>\d\d)?)?"
)
_TIME = rf"(?:(?:t|,? +){_CLOCK})?"
_DAY, _NAME, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<name>[a-zäéû]{3,})\.?", r"\d{4}|\d\d"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
# `first` and `next` are the day and the month, in an order still to be found.
_FORMS = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
    rf"(?P<first>\d\d?)[-/.] ?(?P<next>\d\d?)[-/.] ?(?P<year>{_YEAR}){_TIME}",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
    r"(?:[t _]?(?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d))?)?(?P<zone>z)?)?",
    rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME}[-/, ]*(?P<year>{_YEAR}){_TIME}",
    rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}[-/, ]+(?P<year>{_YEAR}){_TIME}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_TIME}",
    r"(?P<year>\d{4})[-/](?P<month>\d\d?)",
    r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
    rf"{_NAME}[-/, ]+(?P<year>\d{{4}})",
    r"(?P<year>(?:1[89]|2[01])\d\d)(?:[.,]0+)?",
    r"(?P<serial>\d{4,5}(?:[.,]\d+)?)",
)
# What databases write where there is no date.
_NO_DATE = (
    rf"{SENTINEL}|0|9999|99991231|"
    r"(0000.00.00|00.00.0000|0001.01.01|1899.12.30|9999.12.31|31.12.9999|12.31.9999)([t ].*)?"
)
_SHAPES = {"half": {"am": 0, "pm": 12}, "sign": {"+": 1, "-": -1}, "name": _MONTHS}
_SERIALS = (10_000, 73_051)  # from 1927 to 2099


@dataclass(frozen=True)
class Moments:
    """Per row: seconds since 1970 on the writer's clock, that clock's offset, and the precision."""

    wall: Floats
    offset: Floats  # NaN where none is written
    precision: Ints

    def __getitem__(self, rows: Ints | Bools) -> "Moments":
        return Moments(self.wall[rows], self.offset[rows], self.precision[rows])

    def length(self) -> Floats:
        """The seconds in the day, month or year that each date stands for."""
        length = np.where(self.precision == BY_DAY, DAY, 0.0)
        for precision, unit in ((BY_MONTH, "M"), (BY_YEAR, "Y")):
            rows = (self.precision == precision) & ~np.isnan(self.wall)
            period = self.wall[rows].astype("M8[s]").astype(f"M8[{unit}]")
            length[rows] = (period + 1).astype("M8[s]").astype(float) - self.wall[rows]
        return length


def as_datetimes(seconds: Floats) -> np.ndarray:
    """Seconds since 1970 as naive datetimes."""
    return np.round(seconds * 1e6).astype("M8[us]")


def no_date(table: Table, name: str) -> Bools:
    """Which texts stand for no date."""
    return table.absent(name) | table.columns[name].match(_NO_DATE)


def is_date(cells: Cells) -> Bools:
    """Which texts are written like dates and could not be numbers."""
    return cells.match("|".join(_FORMS[:2] + _FORMS[3:7] + _FORMS[8:9]))


def is_clock(cells: Cells) -> Bools:
    """Which texts are a time of day alone."""
    return cells.match(_CLOCK)


def read_moments(table: Table, names: Iterable[str]) -> dict[str, Moments]:
    """Columns of dates, which share one order of day and month. Other text is a bad row."""
    absent = {name: no_date(table, name) for name in names}
    parts = {name: _split(table.columns[name], skip) for name, skip in absent.items()}
    _complete_years(table, parts)
    order = _find_order(table, parts)
    moments = {}
    for name, part in parts.items():
        cells = table.columns[name]
        distinct = _assemble(part, order, table.day_zero)
        if (serial := ~np.isnan(part["serial"] + distinct.wall)).any():
            day = as_datetimes(distinct.wall[cells.codes[serial[cells.codes]][:1]])[0]
            table.note(f"{table.example(name, serial)} is a spreadsheet's {str(day)[:10]}.")
        if (filler := absent[name] & ~table.absent(name)).any():
            rows = counted(cells.counts[filler].sum(), "row")
            table.note(f"{table.example(name, filler)} marks a missing date, in {rows}.")
        unread = np.isnan(distinct.wall) & ~absent[name]
        reordered = (unread & ~np.isnan(part["first"]))[cells.codes]
        table.flag(reordered, name, f"is not a date with {spell('date_order', order)}")
        table.flag(
            unread[cells.codes],
            name,
            f"is not a date (list it in {spell('missing')} if it is none)",
        )
        moments[name] = distinct[cells.codes]
    return moments


class _Parts(dict[str, Floats]):
    """The fields of each text of a column, with NaN for those that it does not have."""

    size: int

    def __missing__(self, field: str) -> Floats:
        return self.setdefault(field, np.full(self.size, np.nan))


def _split(cells: Cells, absent: Bools) -> _Parts:
    parts, left = _Parts(), np.flatnonzero(~absent)
    parts.size = len(absent)
    text = cells.plain
    if (long := cells.match(r"\d(\.\d+)?e\+?\d\d?")).any():
        # Compact timestamps that were stored as floats. A spreadsheet's own would be rounded.
        long &= cells.typed
        whole = [f"{float(x):.0f}" for x in text.filter(pa.array(long)).to_pylist()]
        text = pc.replace_with_mask(text, pa.array(long), pa.array(whole, text.type))
    for form in _FORMS:
        if not len(left):
            break
        found = pc.extract_regex(text.take(left), f"^{form}$")
        matched = as_bools(found.is_valid())
        rows, left, found = left[matched], left[~matched], found.filter(found.is_valid())
        for field in found.type if len(rows) else ():
            parts[field.name][rows] = _field_values(field.name, found.field(field.name))
        if len(rows) and "year" in found.type.names:
            parts["short"][rows] = np.where(
                pc.binary_length(found.field("year")).to_numpy() == 2, 1, np.nan
            )
    return parts


def _field_values(field: str, text: pa.Array) -> Floats:
    encoded = text.dictionary_encode()
    written = encoded.dictionary.to_pylist()
    if field in _SHAPES:
        values = [_SHAPES[field].get(x, -1) if x else np.nan for x in written]
    elif field == "zone":
        values = [0.0 if x else np.nan for x in written]
    else:
        values = [float(x.replace(",", ".") or "nan") for x in written]
    return np.array(values, float)[encoded.indices.to_numpy()]


def _complete_years(table: Table, parts: dict[str, _Parts]) -> None:
    """Give two-digit years their century, which assets are too long-lived to let us guess."""
    latest, order = table.options.latest_year, table.options.date_order
    for name, part in parts.items():
        if not (short := part["short"] == 1).any():
            continue
        numeric = short & ~np.isnan(part["first"])
        if latest is None or (order is None and numeric.any()):
            raise InputError(
                f"In {table.name}, {table.example(name, short)} has a two-digit year. Give the "
                f"last year that it can stand for, as in {spell('latest_year', 2025)}"
                + (f", and {spell('date_order', 'dmy')}, 'mdy' or 'ymd'." if numeric.any() else ".")
            )
        if order == "ymd":
            for field, first in (("first", numeric), ("day", short & ~numeric)):
                part["year"][first], part["day"][first] = part[field][first], part["year"][first]
            part["month"][numeric], part["first"][numeric] = part["next"][numeric], np.nan
        part["year"][short] = latest - (latest - part["year"][short]) % 100
        table.note(f"Two-digit years stand for {latest - 99} to {latest}.")


def _find_order(table: Table, parts: dict[str, _Parts]) -> str:
    signs: dict[str, str] = {}
    for name, part in parts.items():
        first, second = part["first"], part["next"]
        for sign, texts in {
            "dmy": (first > 12) & (first <= 31) & (second <= 12),
            "mdy": (second > 12) & (second <= 31) & (first <= 12),
            "either": (first <= 12) & (second <= 12) & (first != second),
        }.items():
            if texts.any() and sign not in signs:
                signs[sign] = table.example(name, texts)
    order, remedy = (
        table.options.date_order,
        f"Pass {spell('date_order', 'dmy')} or {spell('date_order', 'mdy')}.",
    )
    if order is None and signs:
        shown = [sign for sign in signs if sign != "either"]
        if len(shown) == 2:
            raise InputError(
                f"In {table.name}, {signs['dmy']} has the day first but {signs['mdy']} has the "
                f"month first. Write them alike. To list the others as bad rows: {remedy}"
            )
        if not shown:
            raise InputError(
                f"In {table.name}, {signs['either']} may have the day or the month first, and no "
                f"other date shows which. {remedy}"
            )
        order = shown[0]
        table.note(f"Dates have {spell('date_order', order)}, as {signs[order]} shows.")
    if order is not None:
        table.account.dialect["date_order"] = order
    return order or "dmy"


def _assemble(part: _Parts, order: str, day_zero: str) -> Moments:
    first, second = (part["first"], part["next"])[:: -1 if order == "mdy" else 1]
    day = np.fmax(part["day"], first)
    month = np.fmax(
        np.fmax(part["month"], part["name"]), np.where(np.isnan(part["first"]), np.nan, second)
    )
    precision = np.select([np.isnan(month), np.isnan(day)], [BY_YEAR, BY_MONTH], BY_DAY)
    day, month = np.nan_to_num(day, nan=1), np.nan_to_num(month, nan=1)
    hour, minute, seconds = (np.nan_to_num(part[field]) for field in ("hour", "minute", "second"))
    twelve = ~np.isnan(part["half"])
    valid = (part["year"] >= 1800) & (part["year"] < 2200) & (month >= 1) & (month <= 12)
    valid &= (minute < 60) & (seconds < 61) & ~(twelve & (hour > 12))
    valid &= np.isnan(part["first"]) | (order != "ymd")
    clock = 3600 * np.where(twelve, hour % 12 + part["half"], hour) + 60 * minute + seconds
    months = np.where(valid, 12 * (part["year"] - 1970) + month - 1, 0).astype("M8[M]")
    start, stop = ((months + n).astype("M8[D]").astype(float) for n in (0, 1))
    valid &= (day >= 1) & (start + day <= stop) & (clock <= DAY)
    wall = np.where(valid, (start + day - 1) * DAY + clock, np.nan)
    serial = part["serial"]
    typical = (serial >= _SERIALS[0]) & (serial < _SERIALS[1])
    # A smaller number is likelier to be a mistyped year, unless it is among serials.
    counts = typical | ((serial > 2200) & (serial < _SERIALS[0]) & typical.any())
    zero = pd.Timestamp(day_zero).timestamp()
    wall[counts], precision[counts] = zero + np.round(serial[counts] * DAY), BY_DAY
    # Exports write midnight for a date that has no time of day.
    precision[(wall % DAY > 0) | (clock == DAY)] = EXACT
    precision[np.isnan(wall)] = EXACT
    east = part["sign"] * (3600 * part["east"] + 60 * np.nan_to_num(part["east_minute"]))
    return Moments(wall, np.where(np.isnan(east), part["zone"], east), precision)
