"""Historians' exports: a column for each tag, pairs of times and values, and texts for errors."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import counted, listing, spell
from gridsurv._typing import Floats
from gridsurv.io import parsing
from gridsurv.io.parsing import DATE, NUMBER, FileTable, quoted, words
from gridsurv.io.roles import remark_in

# Names in a file are stripped, so the leading space keeps these two apart from any reading.
SERIES_COLUMN, TIME_COLUMN = " series", " time"
# What historians and spreadsheets write in place of a reading.
_ERROR_TEXT = (
    r"bad( ?(input|data|total|quality|value|output))?|pt created|i/o timeout|comm ?(fail|error)\w*|"
    r"shutdown|intf shut|configure|scan (off|timeout)|calc (failed|off)|arc off-?line|no result|"
    r"(over|under|out of) ?range|not ?connect\w*|no sample|unit down|out of serv\w*|error|failed|"
    r"invalid( data)?|offline|timeout|no data|\[-\d+\].*|no good data.*|#(value|div/0|num|ref)!"
)
_TIME_WORDS = {"time", "timestamp", "date", "datetime", "datum", "zeit", "zeitstempel", "stamp"}
_SCALES = {"c": "C", "celsius": "C", "f": "F", "fahrenheit": "F", "k": "K", "kelvin": "K"}
_TEMPERATURE = re.compile(r"temp(eratur\w*)?\b|\btt (tu|10)\b")
_UNIT_COLUMN = "units?|uom|eng(ineering)?units?|unitofmeasure|einheit"


def holds_readings(table: FileTable, name: str) -> bool:
    """Whether a column holds numbers, apart from the texts that stand for a failed reading."""
    absent = table.missing_number(name) | table.columns[name].match(_ERROR_TEXT)
    return table.mostly(name, NUMBER, absent)


def warn_of_lost_readings(table: FileTable, name: str) -> None:
    """Warn of an unused column that has some readings, or only a historian's errors."""
    cells = table.columns[name]
    n_numbers, errors = cells.counts[cells.match(NUMBER)].sum(), cells.match(_ERROR_TEXT)
    if n_numbers or (errors.any() and (errors | table.missing_number(name)).all()):
        texts = cells.text.filter(~cells.match(NUMBER) & ~table.missing(name)).to_pylist()
        message = (
            f"Column {quoted(name)} was not used, as it has {counted(n_numbers, 'number')} among "
            f"texts such as {listing(texts)}. If those are missing readings, list them in "
            f"{spell('missing')}."
        )
        table.warn(message, "failed_readings", column=name, n_readings=len(table) - int(n_numbers))


def read_values(table: FileTable, name: str) -> Floats:
    """A column of readings. A text such as "Bad Input" is a missing one, and is counted."""
    cells = table.columns[name]
    if (errors := cells.match(_ERROR_TEXT) & ~table.missing(name)).any():
        n_errors, texts = int(cells.counts[errors].sum()), cells.text.filter(errors).to_pylist()
        message = (
            f"In column {quoted(name)}, {n_errors:,} of {counted(len(table), 'reading')} are texts "
            f"such as {listing(texts)}, and count as missing."
        )
        table.warn(message, "failed_readings", column=name, n_readings=n_errors)
        table.columns[name] = cells.blanked(errors[cells.codes])
    return parsing.read_numbers(table, name)


def temperature_scale(name: str, unit: str = "") -> str | None:
    """The scale, "C", "F" or "K", that a column's `unit` or else its name states."""
    for text, is_unit in ((unit, True), (name, False)):
        parts = words(re.sub("[°º˚]", " deg ", text.replace("℃", "°C").replace("℉", "°F"))[:200])
        if match := re.search(
            r"(?:^| )(deg(?:rees?)? ?)?([cfk]|celsius|fahrenheit|kelvin)$", " ".join(parts)
        ):
            # A bare letter may be a phase, as in "Current (C)".
            named = _TEMPERATURE.search(" ".join(parts)) and "phase" not in parts
            if is_unit or match[1] or len(match[2]) > 1 or named:
                return _SCALES[match[2]]
    return None


def is_temperature(name: str) -> bool:
    """Whether a reading is named as a temperature."""
    return bool(re.search(rf"\b({_TEMPERATURE.pattern})", " ".join(words(name))))


def scale_conflict(scale: str, values: Floats) -> str | None:
    """The scale that temperatures seem to be in, if they are not plausible in the one stated."""
    if not (values := values[np.isfinite(values)]).size:
        return None
    if scale == "K":
        return "C" if np.median(values) < 150 else None
    low, high = np.quantile(values, [0.01, 0.99])
    return "K" if low > (200 if scale == "C" else 230) and high < 450 else None


def record_scale(table: FileTable, column: str, reading: str, values: Floats) -> None:
    """Record the scale that a `column` states for a `reading`, and check it against the values."""
    stated = {temperature_scale(column, table.units.get(column, ""))}
    beside = [name for name in table.columns if parsing.is_usual(name, _UNIT_COLUMN)]
    if stated == {None} and len(beside) == len(table.account.variables) == 1:
        units = table.columns[beside[0]].text.filter(~table.missing(beside[0])).to_pylist()
        stated = {temperature_scale("", unit) for unit in units[:100]} or {None}
    if stated == {None} or (None in stated and len(stated) == 2):
        return  # The column holds no temperatures, or other quantities too.
    known = table.account.units or {}
    if len(stated := stated | ({known[reading]} if reading in known else set())) > 1:
        found = sorted(filter(None, stated))
        message = f"The readings of {quoted(reading)} in {table.name} are in {listing(found)}."
        raise table.error(f"{message} Export them in one unit.", "mixed_units", units=found)
    scale = str(stated.pop())
    table.account.units = known | {reading: scale}
    if other := scale_conflict(scale, values):
        message = (
            f"Column {quoted(column)} states the unit {scale}, but its values look like "
            f"{'kelvin' if other == 'K' else 'degrees Celsius'}. They were not converted."
        )
        table.warn(message, "unit_conflict", column=column, unit=scale)


def find_pairs(table: FileTable) -> dict[str, str]:
    """For a file of several pairs of columns, the column of times before each column of values."""
    names = list(table.columns)

    def is_time(name: str) -> bool:
        named = _TIME_WORDS & set(words(name)) or name.startswith("unnamed ")
        cells = table.columns[name]
        return bool(named or not cells.match(NUMBER).any()) and table.mostly(
            name, DATE, table.missing(name)
        )

    if len(names) < 4 or len(times := [j for j, name in enumerate(names) if is_time(name)]) < 2:
        return {}
    gaps = np.diff([*times, len(names)])
    if times[0] or gaps.min() < 2 or np.ptp(gaps):
        return {}
    pairs = {names[j + 1]: names[j] for j in times}
    # "Date, mean, Time of maximum, maximum" is one series, so the times must be named alike.
    stems = {frozenset(_TIME_WORDS & set(words(time))) for time in pairs.values()}
    extras = [set(words(t)) - set(words(v)) - _TIME_WORDS for v, t in pairs.items()]
    alike = len({frozenset(w for w in own if not w.isdecimal()) for own in extras}) == 1
    unnamed = all(value.startswith("unnamed ") for value in pairs)
    if len(stems) > 1 or not (alike or unnamed):
        return {}
    return {names[j + k]: names[j] for j in times for k in range(1, gaps[0])}


def split_tags(tags: Sequence[str], reading: str | None) -> dict[str, tuple[str, str]]:
    """The series and the reading of each tag. `reading` is the user's name for them all.

    Tags such as ``TX1.Oil`` and ``TX2.Oil`` have both. Others are the series alone, without a unit.
    """
    bare = {
        tag: tag.removesuffix(f"({remark_in(tag)})").removesuffix(f"[{remark_in(tag)}]").strip()
        if temperature_scale(tag)
        else tag
        for tag in tags
    }
    for pattern in (
        (r"(.+)[.:|/\\](.+)", r"(.+?)[_ ](.+)", r"(.+)[_ ](.+)") if reading is None else ()
    ):
        matches = {tag: re.fullmatch(pattern, name) for tag, name in bare.items()}
        parts = {tag: (m[1].strip(), m[2].strip()) for tag, m in matches.items() if m}
        readings = [name for _, name in parts.values()]
        worded = all(re.search(r"[^\W\d]{2}", name) for name in readings)
        if len(set(parts.values())) == len(tags) and worded and len(set(readings)) < len(tags):
            return parts
    return {tag: (name, reading or "value") for tag, name in bare.items()}


def read_tags(
    table: FileTable,
    times_of: dict[str, str],
    reading: str | None,
    read_times: Callable[[FileTable, str], Any],
) -> pd.DataFrame:
    """Read a file with a column for each tag. `times_of` gives each tag's column of times."""
    # Some exports put the tag's name over its times, and none over its values.
    tags = {c: t if c.startswith("unnamed ") else c for c, t in times_of.items()}
    parts = split_tags(list(tags.values()), reading)
    table.account.variables = list(times_of)
    parsing.survey_dates(
        table,
        [n for n in dict.fromkeys(times_of.values()) if table.mostly(n, DATE, table.missing(n))],
    )
    shared = len(set(times_of.values())) == 1
    columns, clocks = {}, {}
    for column, time in times_of.items():
        values = read_values(table, column)
        # A tag with fewer readings than the others ends in empty cells.
        rows = shared | ~table.missing(time)[table.columns[time].codes] | ~np.isnan(values)
        if time not in clocks:
            part = replace(table, columns={time: table.columns[time]}).take(rows)
            clocks[time] = read_times(part, time)
            table.account.unused[time] = f"holds the times of {quoted(column)}"
        series, name = parts[tags[column]]
        record_scale(table, column, name, values)
        columns[series, name] = pd.Series(values[rows], clocks[time]), rows
    if len({str(times.dtype) for times in clocks.values()}) > 1:
        message = f"The columns {listing(clocks)} of {table.name} do not write times in one way."
        raise table.error(f"{message} Write them alike.", "mixed_times", paths=[table.account.path])
    good = table.resolve_bad_rows()
    by_series: dict[str, dict[str, pd.Series]] = {}
    for (series, name), (values, rows) in columns.items():
        by_series.setdefault(series, {})[name] = values[good[rows]]
    table.note(f"Each tag is a series: {listing(by_series)}.")
    frames = {series: _align(own) for series, own in by_series.items()}
    return pd.concat(frames, names=[SERIES_COLUMN, TIME_COLUMN]).reset_index()


def _align(readings: dict[str, pd.Series]) -> pd.DataFrame:
    """One series' readings on common times. Each holds until its tag's next, up to the last."""
    first, *others = readings.values()
    if all(first.index.equals(other.index) for other in others):
        return pd.DataFrame({name: own.to_numpy() for name, own in readings.items()}, first.index)
    times = first.index.append([other.index for other in others]).unique().sort_values()
    held = {}
    for name, own in readings.items():
        own = own.groupby(level=0).last()
        held[name] = own.reindex(times, method="ffill").where(times <= own.index.max())
    return pd.DataFrame(held)
