"""`read_conditions`: from exports of sensors and weather stations to a `ConditionLog`."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._messages import listing, spell, warn
from gridsurv._validation import check_choice
from gridsurv.conditions import ConditionLog
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.io import parsing
from gridsurv.io.formats import read_table
from gridsurv.io.parsing import (
    TEXT,
    Account,
    FilePath,
    FileTable,
    TextColumn,
    is_usual,
    key,
    quoted,
)
from gridsurv.io.readers import _tags as tags
from gridsurv.io.readers._tags import SERIES_COLUMN, TIME_COLUMN
from gridsurv.io.roles import IDENTIFIER, SERIES, ColumnRoles, only, states_measure

_DATES = "(date|datetime|timestamp|datum|messdatum|zeitstempel|measuredat)(utc|local|gmt)?"
_USUAL_NAMES = {
    "series": (*SERIES, *IDENTIFIER, "tagname|pointname"),
    "time": (f"{_DATES}|time(utc|local|gmt)?|zeit|uhrzeit", "age|hours?|days?"),
}


def read_conditions(
    path: FilePath | Sequence[FilePath],
    *,
    series: parsing.ColumnName = None,
    time: str | None = None,
    columns: Sequence[str] | None = None,
    wide: bool | str | None = None,
    clock: str = "auto",
    max_gap: Any = "auto",
    cache_dir: FilePath | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    latest_year: int | None = None,
    missing: str | Sequence[str] | None = None,
    skip_bad_rows: bool = False,
    return_account: bool = False,
) -> Any:
    """Read a log of conditions, with one row per series and time, from one file or many.

    The options from `sheet` to `skip_bad_rows` work as in :func:`read_assets`.

    Parameters
    ----------
    path : path, pattern such as ``"weather/*.csv"``, or list of these
        The files. Each may have its own dialect.
    series : str or False, optional
        The column that names the station or sensor, read as text. A file with none is one series,
        named as the file is without its suffix. False makes all files one series, ``"all"``.
    time : str, optional
        The column of times. A column of dates and one of times of day are joined.
    columns : list of str, optional
        The columns of readings. By default, all others that hold numbers.
    wide : bool or str, optional
        True says that each column of readings is a tag, and so a series of its own. Tags such as
        ``TX1.Oil`` name the series and the reading. Otherwise the reading is called ``"value"``, or
        the text that is given here. Pairs of time and value columns are always read in this way.
    clock : {"auto", "dates", "numbers"}, default="auto"
        What a time such as 44927 or 2019 is: a date, or a number in the unit of the ages.
    max_gap, cache_dir : optional
        As for `ConditionLog`.
    sheet : str or int, optional
        The sheet of a workbook or the member of a zip file, by name or by position from 0.
    header : int, optional
        The line that holds the column names, counted from 1.
    encoding : str, optional
        The encoding of a text file. By default it is detected.
    delimiter : str, optional
        The delimiter of a text file. By default it is detected.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 03/04/2020.
    latest_year : int, optional
        The last year that a two-digit year can stand for.
    missing : str or list of str, optional
        Further spellings of a missing value.
    skip_bad_rows : bool, default=False
        Leave out bad rows with a warning, and list them in ``account.skipped``.
    return_account : bool, default=False
        Also return what was read and decided.

    Returns
    -------
    log : ConditionLog
        The readings of all files.
    accounts : list of Account
        One for each file, if `return_account` is true.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "weather.txt")
    ...     _ = path.write_text("Station;Date;Temp\\n44;2022081414;30,7\\n44;2022081415;-999\\n")
    ...     read_conditions(path)
    <ConditionLog: 2 rows of 'Temp' in 1 series>
    """
    check_choice(clock, "clock", ("auto", "dates", "numbers"))
    dialect = (sheet, header, encoding, delimiter, decimal, missing, skip_bad_rows)
    options = parsing.ReadOptions(*dialect, date_order, latest_year)
    roles = ColumnRoles(_USUAL_NAMES, {"series": series, "time": time})
    frames, accounts = [], []
    for file in _expand_paths(path):
        table = read_table(file, options, lambda name: roles.knows(name) or key(name) == "year")
        frames.append(_read_readings(table, roles, columns, clock, wide))
        why_unused = "holds no numbers" if columns is None else "was not asked for"
        accounts.append(table.finish(why_unused))
    frame = _concatenate(frames, accounts)
    try:
        log = ConditionLog(
            frame,
            series=SERIES_COLUMN,
            time=TIME_COLUMN,
            max_gap=max_gap,
            cache_dir=cache_dir,
            copy=False,
        )
    except InputError as error:
        named = all("series" in account.columns for account in accounts)
        if error.code == "conflicting_readings" and not named:
            error.args = (f"{error} If a column tells series apart, name it in {spell('series')}.",)
        raise
    _warn_of_similar_series(log.series, accounts[0])
    return (log, accounts) if return_account else log


def _warn_of_similar_series(series: pd.Index, account: Account) -> None:
    """Warn of names such as "044" and "44". They are not merged, but may be one series."""
    names = TextColumn.of(pa.array(series.str.normalize("NFKC").to_numpy(object), TEXT))
    plain = pc.replace_substring_regex(names.normalised, r"^0+|\.0*$|\s", "")
    keys = pd.Index(plain.to_pandas())[names.codes]
    if (similar := keys.duplicated(keep=False)).any():
        alike = listing(series[similar][keys[similar].argsort()])
        text = f"The series {alike} are spelt nearly alike, and were kept apart."
        account.warnings.append(text)
        warn(text, DataQualityWarning, "similar_series", series=list(series[similar]))


def _expand_paths(path: FilePath | Sequence[FilePath]) -> list[FilePath]:
    files: list[FilePath] = []
    for item in [path] if isinstance(path, str | os.PathLike) else path:
        name = os.path.expanduser(item)
        # With no match, reading the name itself raises the usual error.
        files += [name] if os.path.exists(name) else sorted(glob.glob(name)) or [name]
    if not files:
        raise InputError("path is an empty list. Give at least one file.")
    return files


def _read_readings(
    table: FileTable, roles: ColumnRoles, columns: Sequence[str] | None, clock: str, wide: Any
) -> pd.DataFrame:
    """One file's series, times and readings, in that order."""
    asked = [columns] if isinstance(columns, str) else [] if columns is None else columns
    names = [parsing.find_column(name, table.columns, "columns") for name in asked]
    found, reading = table.account.columns, wide if isinstance(wide, str) else None
    if pairs := tags.find_pairs(table):
        for name in names:
            parsing.find_column(name, pairs, "columns")
        pairs = {name: pairs[name] for name in _choose_readings(table, names, list(pairs))}
        found["time"] = next(iter(pairs.values()))
        table.explain(found["time"], "holds the dates before a column of values")
        return tags.read_tags(table, pairs, reading, partial(_read_times, clock=clock))
    if not wide:
        # A name such as "Sensor (V)" is that of a reading.
        found |= replace(roles, agrees=lambda _, name: not states_measure(name)).find(
            table.columns, "series"
        )
    elif isinstance(roles.given["series"], str):
        raise InputError(f"{spell('wide', wide)} contradicts {spell('series')}. Leave one out.")
    found["time"] = time = _time_column(table, roles, names)
    for role, name in found.items():
        usual = roles.knows(name)
        table.explain(name, roles.reason(role, name) if usual else "holds dates")
    table.refuse_formulas([*found.values(), *names])
    spare = [name for name in table.columns_without_role() if name not in table.account.unused]
    names = _choose_readings(table, names, [n for n in spare if not n.startswith("unnamed ")])
    if wide:
        return tags.read_tags(
            table, dict.fromkeys(names, time), reading, partial(_read_times, clock=clock)
        )
    if "series" in found:
        series = parsing.read_identifiers(table, found["series"])
    else:
        stem = Path(re.sub(r"\.(gz|bz2|xz|zst)$", "", table.name)).stem
        label = "all" if roles.given["series"] is False else stem
        series = pd.Categorical.from_codes(np.zeros(len(table), int), [label])
        table.note(f"There is no series column, so all readings are of {quoted(series[0])}.")
    times = _read_times(table, time, clock)
    table.account.variables = names
    values = {name: tags.read_values(table, name) for name in names}
    for name in names:
        tags.record_scale(table, name, name, values[name])
    frame = pd.DataFrame({SERIES_COLUMN: series, TIME_COLUMN: times} | values)
    return frame[table.resolve_bad_rows()]


def _choose_readings(table: FileTable, asked: list[str], spare: list[str]) -> list[str]:
    """The columns that were `asked` for, or else the `spare` ones that hold numbers."""
    if asked:
        return asked
    readable = [name for name in spare if not table.has_formulas(name)]
    names = [name for name in readable if tags.holds_readings(table, name)]
    if not names:
        table.refuse_formulas(spare)
        raise table.missing_column("columns", "readings", f"Name them with {spell('columns')}.")
    for name in (name for name in readable if name not in names):
        tags.warn_of_lost_readings(table, name)
    return names


def _time_column(table: FileTable, roles: ColumnRoles, readings: Sequence[str]) -> str:
    """Find the column of times. A separate column with the time of day is joined to it."""

    def is_time_of_day(name: str) -> bool:
        return table.mostly(name, parsing.TIME_OF_DAY, table.missing(name))

    groups = parsing.find_date_parts(table)
    parts = {name for own in groups.values() for name in own.values()}
    candidates = roles.candidates("time", table.columns)
    dates = [name for name in candidates if not is_time_of_day(name)]
    if roles.given["time"] is None and set(dates) <= parts:
        dated = [n for n in table.columns if table.mostly(n, parsing.DATE, table.missing(n))]
        dates = list(groups) or dated[: len(dated) == 1]
    if (name := only(dates, "time")) is None:
        raise table.missing_column("time", "dates or times")
    if name in groups:
        parsing.join_date_parts(table, name, groups[name])
    cells = table.columns[name]
    if is_usual(name, _DATES) and not cells.match(r".*\d:\d.*|\d{10,}").any():
        _hours_to_times_of_day(table, name, readings)
    clocks = [other for other in table.columns if is_time_of_day(other)]
    if clocks and not cells.match(r".*\d:\d.*").any():
        if len(clocks) > 1:
            both = f"{quoted(clocks[0])} and {quoted(clocks[1])}"
            message = f"{table.name} has times of day in both {both}. Keep one of them."
            raise table.error(message, "ambiguous_column", role="time", columns=clocks)
        hours = table.columns[clocks[0]]
        texts = cells.text.take(cells.codes), hours.text.take(hours.codes)
        joined = pc.binary_join_element_wise(*texts, pa.scalar(" ", TEXT))
        table.columns[name] = TextColumn.of(joined)
        table.account.unused[clocks[0]] = f"was joined to {quoted(name)} as its time of day"
    return name


def _hours_to_times_of_day(table: FileTable, dates: str, readings: Sequence[str]) -> None:
    """Turn a column such as Hour, with whole numbers up to 24, into times of day.

    A column that has only one value per day and series is left as a reading, since it may hold
    something like the hours of sunshine.
    """
    if any(cells.match(parsing.TIME_OF_DAY).any() for cells in table.columns.values()):
        return
    keys = [dates, *filter(None, [table.account.columns.get("series")])]
    for name, cells in table.columns.items():
        if is_usual(name, "hour|hr|stunde") and cells.match(r"[01]?\d|2[0-4]").all():
            days = [table.columns[column].codes for column in keys]
            if name not in readings and pd.Series(cells.codes).groupby(days).nunique().max() > 1:
                hours = pc.utf8_lpad(cells.normalised, 2, "0").take(cells.codes)
                minutes = pa.scalar("00", TEXT), pa.scalar(":", TEXT)
                table.columns[name] = TextColumn.of(pc.binary_join_element_wise(hours, *minutes))


def _read_times(table: FileTable, name: str, clock: str) -> Any:
    """Read times as ages, as naive datetimes, or as UTC datetimes if they have time zones."""
    cells, absent = table.columns[name], table.missing_number(name)
    if clock == "auto":
        numbers = cells.numbers(".")[~absent]
        may_be_ages = table.holds_numbers(name) and not is_usual(name, _DATES)
        if not may_be_ages or table.mostly(name, parsing.COMPACT_DATE, absent):
            clock = "dates"
        elif np.nanmin(numbers, initial=np.inf) >= 1800 and np.isfinite(numbers).any():
            choices = [{"clock": "dates"}, {"clock": "numbers"}]
            problem = f"In {table.name}, {table.example(name, ~absent)} may be a date or an age."
            remedy = f"Pass {spell('clock', 'dates')} or {spell('clock', 'numbers')}."
            raise table.error(
                f"{problem} {remedy}", "ambiguous_clock", column=name, choices=choices
            )
    if clock != "dates":
        ages = parsing.read_numbers(table, name)
        table.flag(np.isnan(ages), name, "is missing")
        table.note(f"Column {quoted(name)} holds numbers, in the unit of the assets' ages.")
        return ages
    parsed = parsing.parse_dates(table, [name])[name]
    table.flag(np.isnan(parsed.wall), name, "is missing")
    zoned = ~np.isnan(parsed.offset)
    if not zoned.any():
        return parsing.as_datetimes(parsed.wall)
    table.flag(~zoned, name, "has no time zone, unlike others")
    return pd.DatetimeIndex(parsing.as_datetimes(parsed.wall - parsed.offset), tz="UTC")


def _concatenate(frames: list[pd.DataFrame], accounts: list[Account]) -> pd.DataFrame:
    """Stack the files' frames. Each column is spelt as in the first file that has it."""
    if len(frames) == 1:
        return frames[0]
    kinds = {
        {"f": "numbers", "M": "dates"}[times.dtype.kind]
        + (" with a time zone" if getattr(times.dtype, "tz", None) else ""): account.path
        for times, account in zip((f[TIME_COLUMN] for f in frames), accounts, strict=True)
    }
    if len(kinds) > 1:
        found = ", and ".join(f"{path} has {kind}" for kind, path in kinds.items())
        message = f"The files' times are not alike: {found}. Write them in one way."
        raise InputError(message, code="mixed_times", paths=list(kinds.values()))
    spellings: dict[str, str] = {}
    scales: dict[str, dict[str, str]] = {}
    for account in accounts:
        for name, scale in (account.units or {}).items():
            if len(found_in := scales.setdefault(key(name), {})) and scale not in found_in:
                other, path = next(iter(found_in.items()))
                message = (
                    f"The readings of {quoted(name)} are in {other} in {path}, but in {scale} in "
                    f"{account.path}. Export them in one unit."
                )
                raise InputError(message, code="mixed_units", units=[other, scale])
            found_in[scale] = account.path
    for frame in frames:
        own = {parsing.key(name): name for name in frame.columns[2:]}
        renamed = {name: spellings.setdefault(k, name) for k, name in own.items()}
        frame.columns = [renamed.get(name, name) for name in frame.columns]
    joined = pd.concat(
        [frame.astype({SERIES_COLUMN: object}) for frame in frames], ignore_index=True
    )
    for frame, account in zip(frames, accounts, strict=True):
        if lacking := [name for name in joined.columns if name not in frame.columns]:
            text = f"Unlike other files, it has no readings of {', '.join(map(quoted, lacking))}."
            account.warnings.append(text)
            text = f"{Path(account.path).name}: {text}"
            warn(text, DataQualityWarning, "missing_readings", path=account.path, columns=lacking)
    return joined
