"""Dates that one text does not explain: epoch times, fiscal years, and dates in several columns."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._messages import listing, spell
from gridsurv._typing import Bools, Floats
from gridsurv.io.parsing._account import quoted
from gridsurv.io.parsing._date_forms import COMPACT_DATE, MONTHS
from gridsurv.io.parsing._names import key
from gridsurv.io.parsing._table import FileTable
from gridsurv.io.parsing._text_column import TEXT, TextColumn

EPOCH = r"-?\d{9,19}(?:\.\d+)?|-?\d(?:\.\d+)?e\+?(?:0?9|1\d)|/date\(-?\d+\)/"
_TICKS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_LARGEST_SECONDS = 5.4e9  # from 1970 back to 1800, or on to 2141
_FISCAL = r"(?:fy ?)?(\d{4}) ?[-/] ?(\d{4}|\d\d)"
_USUAL_FISCAL_START = 4
_PARTS = {
    "year": "year|yr|yyyy|jahr",
    "month": "month|monat|mon|mth|mm|mo",
    "day": "day|dd|dy|tag|da",
    "hour": "hour|stunde|hr|hh",
    "minute": "minute|min|mi|mn",
    "second": "second|sec|ss",
}
_LARGEST = {"month": 12, "day": 31, "hour": 24, "minute": 59, "second": 60}


def epoch_seconds(table: FileTable, name: str, absent: Bools) -> Floats:
    """For a column of times since 1970, each text in seconds; for any other column, NaN."""
    cells = table.columns[name]
    seconds = np.full(len(absent), np.nan)
    # Scientific notation in text has been rounded by a spreadsheet, and is not restored.
    long = cells.match(EPOCH) & (cells.typed | ~cells.match(".*e[^(].*")) & ~absent
    if not long.any():
        return seconds
    bare = pc.replace_substring_regex(cells.normalised, r"^/date\(|\)/$", "")
    values = TextColumn(cells.codes, bare, cells.typed).numbers(".")
    digits = pa.array(np.where(long, np.abs(values), 0).clip(max=1e18).astype(np.int64))
    whole = TextColumn(cells.codes, digits.cast(TEXT), cells.typed)
    if cells.mostly(whole.match(COMPACT_DATE), ~long) or not cells.mostly(long, absent):
        return seconds
    typical = np.median(np.abs(values[long]))
    unit = next((u for u, ticks in _TICKS.items() if typical < _LARGEST_SECONDS * ticks), "seconds")
    # A short number among them is more likely a year than a moment on 1 January 1970.
    valid = ~absent & (np.abs(values) < _LARGEST_SECONDS * _TICKS[unit])
    valid &= (np.abs(values) > 1e5) & (long | ~cells.match(".*e.*"))
    seconds[valid] = values[valid] / _TICKS[unit]
    table.note(f"Column {quoted(name)} counts {unit} since 1970, in UTC.")
    return seconds


def fiscal_starts(table: FileTable, names: Iterable[str]) -> dict[str, Floats]:
    """For each column, the month since 1970 in which each fiscal year such as 2011/12 begins.

    That text could also be December 2011. It is a fiscal year if every text of its form in the
    column names two years in a row, and the name, a number above 12 or their count confirms it.
    """
    years, confirmed = {}, False
    for name in names:
        cells = table.columns[name]
        years[name] = first = np.full(len(cells.text), np.nan)
        positions = np.flatnonzero(cells.match(_FISCAL))
        texts = cells.normalised.take(positions).to_pylist()
        pairs = [re.findall(_FISCAL, text)[0] for text in texts]
        in_a_row = np.array([str(int(a) + 1).endswith(b) for a, b in pairs], bool)
        no_month = np.array([not 1 <= int(b) <= 12 for _, b in pairs], bool)
        if len(pairs) and (in_a_row | no_month).all():
            first[positions[in_a_row]] = [int(a) for a, _ in np.array(pairs)[in_a_row]]
            named = re.search("year|yr|fy|fiscal|jahr", key(name)) and "month" not in key(name)
            confirmed |= bool(named or no_month.any() or len(pairs) > 2 or "fy" in texts[0])
    month = table.options.fiscal_start
    found = [name for name in years if np.isfinite(years[name]).any()]
    if not (found and (confirmed or month)):
        return {name: first * np.nan for name, first in years.items()}
    if month is None:
        message = (
            f"Fiscal years such as {table.example(found[0], np.isfinite(years[found[0]]))} were "
            f"taken to begin in April. Give their first month, as in {spell('fiscal_start', 4)}."
        )
        table.warn(message, "fiscal_years", column=found[0], choices=[{"fiscal_start": 4}])
    return {n: 12 * (y - 1970) + (month or _USUAL_FISCAL_START) - 1 for n, y in years.items()}


def find_date_parts(table: FileTable) -> dict[str, dict[str, str]]:
    """For each column of years, the columns of its month, day and time, as far as there are any.

    They have the same name apart from that word, and values that such a part can have.
    """
    keys, found = {key(name[:100]): name for name in table.columns}, {}
    for own, year in keys.items():
        if not (match := re.fullmatch(f"(.*?)(?:{_PARTS['year']})(.*)", own)):
            continue
        parts: dict[str, str] = {}
        for part in _LARGEST:
            names = (keys.get(match[1] + word + match[2]) for word in _PARTS[part].split("|"))
            name = next(filter(None, names), None)
            if name is None or not _holds_part(table, name, part):
                break
            parts[part] = name
        years = table.missing_date(year)
        if parts and (years.all() or table.mostly(year, r"\d{4}(\.0)?", years)):
            found[year] = parts
    return found


def _part_values(cells: TextColumn) -> Floats:
    values = cells.numbers(".")
    for at in np.flatnonzero(cells.among(MONTHS)):
        values[at] = MONTHS[cells.normalised[at].as_py()]
    return values


def _holds_part(table: FileTable, name: str, part: str) -> bool:
    cells, absent = table.columns[name], table.missing_number(name)
    fits = np.isin(_part_values(cells), np.arange(_LARGEST[part] + 1))
    return bool(absent.all()) or cells.mostly(fits, absent)


def join_date_parts(table: FileTable, year: str, parts: Mapping[str, str]) -> None:
    """Put whole dates in the column `year`, each as precise as its row's parts make it."""
    cells = table.columns[year]
    text = pc.replace_substring_regex(cells.normalised, r"\.0$", "").take(cells.codes)
    going = ~table.missing_date(year)[cells.codes]
    for part, name in parts.items():
        own = table.columns[name]
        values = _part_values(own)
        absent = table.missing_number(name) | ((values == 0) & (part in ("month", "day")))
        if part == "month":
            table.flag(~going & ~absent[own.codes], name, f"has no year in {quoted(year)}")
        going &= ~absent[own.codes]
        whole = np.isin(values, np.arange(100))
        digits = pa.array([f"{value:02.0f}" for value in values], TEXT)
        digits = pc.if_else(pa.array(whole), digits, own.normalised)
        if part == "month":
            # With the month first, November 2010 cannot be taken for the fiscal year 2010-11.
            backwards = _glued(digits.take(own.codes), text, "/")
        longer = _glued(
            text, digits.take(own.codes), {"month": "-", "day": "-", "hour": " "}.get(part, ":")
        )
        text = pc.if_else(pa.array(going), longer, text)
        table.account.unused[name] = f"was joined to {quoted(year)} as its {part}"
    text = pc.replace_substring_regex(text, r"( \d\d)$", r"\1:00")
    text = pc.if_else(pc.match_substring_regex(text, r"^\d{4}-\d\d$"), backwards, text)
    table.columns[year] = TextColumn.of(text)
    table.note(f"The columns {listing([year, *parts.values()])} were joined as one date.")


def _glued(first: pa.Array, second: pa.Array, mark: str) -> pa.Array:
    return pc.binary_join_element_wise(first, second, pa.scalar(mark, TEXT))
