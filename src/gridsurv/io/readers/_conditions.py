"""`read_conditions`: from exports of sensors and weather stations to a `ConditionLog`."""

import glob
import os
import re
from collections.abc import Sequence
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
from gridsurv.io.parsing import (
    IDENTIFIER,
    SERIES,
    TEXT,
    Account,
    Cells,
    ColumnName,
    FilePath,
    Options,
    Roles,
    Table,
    as_datetimes,
    find_column,
    is_clock,
    is_number,
    is_usual,
    key,
    mostly,
    no_number,
    only,
    quoted,
    read_moments,
    read_names,
    read_numbers,
    read_table,
)

_DATES = "(date|datetime|timestamp|datum|messdatum|zeitstempel|measuredat)(utc|local|gmt)?"
_USUAL_NAMES = {
    "series": SERIES + IDENTIFIER,
    "time": (f"{_DATES}|time(utc|local|gmt)?|zeit|uhrzeit", "age|hours?|days?"),
}
_COMPACT = r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}"


def read_conditions(
    path: FilePath | Sequence[FilePath],
    *,
    series: ColumnName = None,
    time: str | None = None,
    columns: Sequence[str] | None = None,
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

    The options from `sheet` to `skip_bad_rows` are those of :func:`read_assets`.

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
    clock : {"auto", "dates", "numbers"}, default="auto"
        What a time such as 44927 or 2019 is: a date, or a number in the unit of the ages.
    max_gap, cache_dir : optional
        As for `ConditionLog`.
    return_account : bool, default=False
        Also return what was read and decided.

    Returns
    -------
    log : ConditionLog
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
    options = Options(*dialect, date_order, latest_year)
    roles = Roles(_USUAL_NAMES, {"series": series, "time": time})
    frames, accounts = [], []
    for file in _files(path):
        table = read_table(file, options, roles.knows)
        frames.append(_readings(table, roles, columns, clock))
        accounts.append(table.close("holds no numbers" if columns is None else "was not asked for"))
    frame = _joined(frames, accounts)
    series_name, time_name = frame.columns[:2]
    try:
        log = ConditionLog(
            frame,
            series=series_name,
            time=time_name,
            max_gap=max_gap,
            cache_dir=cache_dir,
            copy=False,
        )
    except ValueError as error:
        if all("series" in account.columns for account in accounts):
            raise
        raise InputError(
            f"{error} If a column tells series apart, name it in {spell('series')}."
        ) from None
    _warn_of_twins(log.series, accounts[0])
    return (log, accounts) if return_account else log


def _warn_of_twins(series: pd.Index, account: Account) -> None:
    """Identifiers are never merged, but a stray spelling would take readings from its series."""
    plain = Cells.of(pa.array(series.to_numpy(object), TEXT)).plain
    keys = pd.Index(pc.replace_substring_regex(plain, r"^0+|\.0*$|\s", "").to_pandas())
    if len(keys) == len(series) and (twins := keys.duplicated(keep=False)).any():
        names = listing(series[twins][keys[twins].argsort()])
        text = f"The series {names} are spelt nearly alike, and were kept apart."
        account.warnings.append(text)
        warn(text, DataQualityWarning)


def _files(path: FilePath | Sequence[FilePath]) -> list[FilePath]:
    files: list[FilePath] = []
    for item in [path] if isinstance(path, str | os.PathLike) else path:
        name = os.path.expanduser(item)
        # With no match, reading the name itself raises the usual error.
        files += [name] if os.path.exists(name) else sorted(glob.glob(name)) or [name]
    if not files:
        raise InputError("path is an empty list. Give at least one file.")
    return files


def _readings(
    table: Table, roles: Roles, columns: Sequence[str] | None, clock: str
) -> pd.DataFrame:
    """One file's series, times and readings, in that order."""
    found = table.account.columns = roles.find(table.columns, "series")
    if "series" in found:
        series = read_names(table, found["series"])
    else:
        stem = Path(re.sub(r"\.(gz|bz2|xz|zst)$", "", table.name)).stem
        label = "all" if roles.given["series"] is False else stem
        series = pd.Categorical.from_codes(np.zeros(len(table), int), [label])
        table.note(f"There is no series column, so all readings are of {quoted(series[0])}.")
    asked = [columns] if isinstance(columns, str) else [] if columns is None else columns
    names = [find_column(name, table.columns, "columns") for name in asked]
    found["time"] = _time_column(table, roles, names)
    times = _read_times(table, found["time"], clock)
    if columns is None:
        names = [
            name
            for name, cells in table.columns.items()
            if name not in found.values()
            and not name.startswith("unnamed ")
            and mostly(cells, is_number(cells), no_number(table, name))
        ]
    if not names:
        raise table.lacks("readings", f"Name them with {spell('columns')}.")
    table.account.variables = names
    values = {name: read_numbers(table, name) for name in names}
    # Files join by the position of these two, so any name that no reading has will do.
    frame = pd.DataFrame({" series": series, " time": times} | values)
    return frame[table.settle()]


def _time_column(table: Table, roles: Roles, readings: Sequence[str]) -> str:
    """The column of times. If the time of day has a column of its own, it is joined on."""

    def is_time_of_day(name: str) -> bool:
        return mostly(table.columns[name], is_clock(table.columns[name]), table.absent(name))

    dates = [name for name in roles.candidates("time", table.columns) if not is_time_of_day(name)]
    if (name := only(dates, "time")) is None:
        raise table.lacks("dates or times", f"Name it with {spell('time')}.")
    cells = table.columns[name]
    if is_usual(name, _DATES) and not cells.match(r".*\d:\d.*|\d{10,}").any():
        _write_out_hours(table, name, readings)
    clocks = [other for other in table.columns if is_time_of_day(other)]
    if clocks and not cells.match(r".*\d:\d.*").any():
        if len(clocks) > 1:
            raise InputError(
                f"{table.name} has times of day in both {quoted(clocks[0])} and "
                f"{quoted(clocks[1])}. Keep one of them."
            )
        hours = table.columns[clocks[0]]
        texts = cells.text.take(cells.codes), hours.text.take(hours.codes)
        table.columns[name] = Cells.of(pc.binary_join_element_wise(*texts, pa.scalar(" ", TEXT)))
        table.account.unused[clocks[0]] = f"was joined to {quoted(name)} as its time of day"
    return name


def _write_out_hours(table: Table, dates: str, readings: Sequence[str]) -> None:
    """Turn a column such as Hour, with whole numbers up to 24, into times of day.

    Where it has one value a day, it is a reading, such as the hours of sunshine.
    """
    if any(is_clock(cells).any() for cells in table.columns.values()):
        return
    keys = [dates, *filter(None, [table.account.columns.get("series")])]
    for name, cells in table.columns.items():
        if is_usual(name, "hour|hr|stunde") and cells.match(r"[01]?\d|2[0-4]").all():
            days = [table.columns[column].codes for column in keys]
            if name not in readings and pd.Series(cells.codes).groupby(days).nunique().max() > 1:
                hours = pc.utf8_lpad(cells.plain, 2, "0").take(cells.codes)
                minutes = pa.scalar("00", TEXT), pa.scalar(":", TEXT)
                table.columns[name] = Cells.of(pc.binary_join_element_wise(hours, *minutes))


def _read_times(table: Table, name: str, clock: str) -> Any:
    cells, absent = table.columns[name], no_number(table, name)
    if clock == "auto":
        numbers = cells.numbers(".")[~absent]
        numeric = mostly(cells, is_number(cells), absent)
        if not numeric or is_usual(name, _DATES) or mostly(cells, cells.match(_COMPACT), absent):
            clock = "dates"
        elif np.nanmin(numbers, initial=np.inf) >= 1800 and np.isfinite(numbers).any():
            raise InputError(
                f"In {table.name}, {table.example(name, ~absent)} may be a date or an age. Pass "
                f"{spell('clock', 'dates')} or {spell('clock', 'numbers')}."
            )
    if clock != "dates":
        ages = read_numbers(table, name)
        table.flag(np.isnan(ages), name, "is missing")
        table.note(f"Column {quoted(name)} holds numbers, in the unit of the assets' ages.")
        return ages
    moments = read_moments(table, [name])[name]
    table.flag(np.isnan(moments.wall), name, "is missing")
    zoned = ~np.isnan(moments.offset)
    if not zoned.any():
        return as_datetimes(moments.wall)
    table.flag(~zoned, name, "has no time zone, unlike others")
    return pd.DatetimeIndex(as_datetimes(moments.wall - moments.offset), tz="UTC")


def _joined(frames: list[pd.DataFrame], accounts: list[Account]) -> pd.DataFrame:
    """All files as one frame. A column is spelt as in the first file that has it."""
    if len(frames) == 1:
        return frames[0]
    kinds = {
        {"f": "numbers", "M": "dates"}[times.dtype.kind]
        + (" with a time zone" if getattr(times.dtype, "tz", None) else ""): account.path
        for times, account in zip((f[" time"] for f in frames), accounts, strict=True)
    }
    if len(kinds) > 1:
        found = ", and ".join(f"{path} has {kind}" for kind, path in kinds.items())
        raise InputError(f"The files' times are not alike: {found}. Write them in one way.")
    spellings: dict[str, str] = {}
    for frame in frames:
        own = {key(name): name for name in frame.columns[2:]}
        renamed = {name: spellings.setdefault(k, name) for k, name in own.items()}
        frame.columns = [renamed.get(name, name) for name in frame.columns]
    joined = pd.concat([frame.astype({" series": object}) for frame in frames], ignore_index=True)
    for frame, account in zip(frames, accounts, strict=True):
        if lacking := [name for name in joined.columns if name not in frame.columns]:
            text = f"Unlike other files, it has no readings of {', '.join(map(quoted, lacking))}."
            account.warnings.append(text)
            warn(f"{Path(account.path).name}: {text}", DataQualityWarning)
    return joined
