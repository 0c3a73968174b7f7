"""Finding the failures of repaired assets: in a log of their own, or in a register's repeats."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import counted, listing, spell
from gridsurv._typing import Bools
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.io import parsing
from gridsurv.io.formats import read_table
from gridsurv.io.parsing import (
    DATE,
    FilePath,
    FileTable,
    ParsedDates,
    find_column,
    is_usual,
    key,
    quoted,
)
from gridsurv.io.roles import (
    IDENTIFIER,
    SYSTEM_IDENTIFIER,
    ColumnRoles,
    dated_names,
    holds_dates,
    join_identifiers,
    only,
)

_USUAL_NAMES = {
    "event_id": (IDENTIFIER[0], "(pipe|main|cable|line|section|segment)(id|no|nr|number)"),
    "event_date": (
        dated_names("fail(ed|ure)?|fault|break(down)?|burst|leak|incident|event|outage|occurred"),
        "date|datetime|timestamp|failed|" + dated_names("report(ed)?"),
        dated_names("repair(ed)?"),
    ),
}
_BY_CONTENT = {"event_id": "names the register's assets", "event_date": "is the only date"}
# Without being asked, a register is read as one of repaired assets if this share of its failed
# assets has several dates. Fewer are more likely to be mistakes.
_SMALLEST_SHARE_REPEATED = 0.05
_FEWEST_ROW_NUMBERS = 20
VARIES_WITHIN_ASSET = "differs between the rows of one asset"


@dataclass(frozen=True)
class FailureRows:
    """The rows of `table` that are failures, with the identifier and the date of each."""

    table: FileTable
    assets: np.ndarray
    dates: ParsedDates


def read_log(
    path: FilePath, register: FileTable, options: parsing.ReadOptions, given: dict[str, Any]
) -> FailureRows:
    """Read a failure log, and give the `register` a column of identifiers if it lacks one.

    `given` holds the user's ``id``, and the options of `read_assets` that begin with ``event_``.
    """
    found = register.account.columns
    if name := found.get("failed", found.get("failed_flag")):
        raise InputError(
            f"{register.name} records failures itself, in {quoted(name)}, and there is a log of "
            f"them too. To use the log alone, pass {spell('failed', False)}. If that column says "
            f"when assets left service, pass {spell('removed', name)}.",
            code="ambiguous_column",
            choices=[{"failed": False}, {"removed": name}],
        )
    roles = ColumnRoles(_USUAL_NAMES, {role: given[role] for role in _USUAL_NAMES})
    # A register in the same workbook is no candidate for the log.
    sheets = np.atleast_1d(register.account.dialect.get("sheet", [])).tolist()
    elsewhere = sheets if same_file(path, register.account.path) else []
    log = read_table(
        path, options, lambda n: roles.knows(n) or n == found.get("id"), elsewhere, "event_sheet"
    )
    log = _filtered(log, given)
    parts = found.get("id", "").split(" + ")
    has_parts = len(parts) > 1 and set(map(key, parts)) <= set(map(key, log.columns))
    if isinstance(names := given["event_id"] or (parts if has_parts else None), list | tuple):
        joined = join_identifiers(log, names, "event_id")
        roles = replace(roles, given={**roles.given, "event_id": joined})
    guessed = given["id"] is None and is_usual(found.get("id", ""), SYSTEM_IDENTIFIER)
    if guessed and key(found["id"]) not in map(key, log.columns):
        del found["id"]  # The log's values are better evidence than a similar name.
    date_parts = parsing.find_date_parts(log)
    roles = replace(roles, agrees=lambda role, name: role == "event_id" or holds_dates(log, name))
    columns = log.account.columns
    columns["event_id"] = _identifier_column(log, roles, found.get("id"))
    columns["event_date"] = date = _date_column(log, roles, list(date_parts))
    log.refuse_formulas(columns.values())
    for role, name in columns.items():
        log.explain(
            name,
            roles.reason(role, name)
            if roles.candidates(role, log.columns) == [name]
            else _BY_CONTENT[role],
        )
    if date in date_parts:
        parsing.join_date_parts(log, date, date_parts[date])
    assets = _labels(log, columns["event_id"])
    if "id" not in found:
        found["id"] = _matching_column(register, log, assets)
    return FailureRows(log, assets, parsing.parse_dates(log, [date])[date])


def same_file(first: Any, second: Any) -> bool:
    """Whether both are paths, and lead to one file."""
    if not all(isinstance(path, str | os.PathLike) for path in (first, second)):
        return False
    return len({os.path.realpath(os.path.expanduser(path)) for path in (first, second)}) == 1


def _labels(table: FileTable, name: str) -> np.ndarray:
    return np.asarray(table.columns[name].labels(table.missing(name, ("",))), object)


def _filtered(log: FileTable, given: dict[str, Any]) -> FileTable:
    """The rows that have one of the values of ``event_filter``, and none of ``event_exclude``."""
    kept = np.ones(len(log), bool)
    for option, wanted in (("event_filter", True), ("event_exclude", False)):
        if not isinstance(rules := given[option] or {}, Mapping):
            message = (
                f"{option} must be a dict from a column to its value or values; got {rules!r}."
            )
            raise InputTypeError(message, argument=option)
        for column, values in rules.items():
            name = find_column(column, log.columns, option)
            log.refuse_formulas([name])
            cells, values = log.columns[name], np.atleast_1d(values).tolist()
            for value in (v for v in values if not cells.among([str(v).strip().lower()]).any()):
                known = listing(cells.text.to_pylist())
                message = f"Column {quoted(name)} has no value {value!r}. It has {known}."
                if wanted:
                    raise log.error(f"{log.name}: {message}", "invalid_argument", argument=option)
                log.warn(message, "unused_filter", column=name)
            passes = cells.among(str(v).strip().lower() for v in values)[cells.codes] == wanted
            rows, verb = counted((kept & ~passes).sum(), "row"), "is not" if wanted else "is"
            log.decide(f"Left out {rows} in which {quoted(name)} {verb} {listing(values)}.")
            kept &= passes
            log.account.unused[name] = "selects the rows"
    if not kept.any():
        remedy = f"Change {spell('event_filter')} or {spell('event_exclude')}."
        raise log.error(f"The filters leave no row of {log.name}. {remedy}", "no_failures")
    return log.take(kept)


def _identifier_column(log: FileTable, roles: ColumnRoles, in_register: str | None) -> str:
    """The column that names each failure's asset, as opposed to the failure itself."""
    alike = [name for name in log.columns if in_register and key(name) == key(in_register)]
    usual = roles.candidates("event_id", log.columns)
    # A name such as "ID" may well be the failure's own number, so a more specific one comes first.
    is_vague = bool(alike) and bool(re.fullmatch("(object|f|row)?id|no|nr|number", key(alike[0])))
    named = roles.given["event_id"] is not None
    candidates = usual if named or (usual and is_vague) else alike or usual
    candidates = candidates or [name for name in log.columns if key(name) == "id"]
    if (name := only(candidates, "event_id")) is None:
        raise log.missing_column("event_id", "the assets' identifiers")
    numbers = np.sort(log.columns[name].numbers(".")[log.columns[name].codes])
    if not named and len(log) >= _FEWEST_ROW_NUMBERS and (np.diff(numbers) == 1).all():
        message = (
            f"Column {quoted(name)} of {log.name} numbers its rows, so it does not seem to name "
            f"assets. Name the column that does with {spell('event_id')}."
        )
        raise log.error(message, "ambiguous_column", role="event_id", columns=[name])
    return name


def _date_column(log: FileTable, roles: ColumnRoles, years: list[str]) -> str:
    candidates = roles.candidates("event_date", log.columns)
    dated = [name for name in log.columns if log.mostly(name, DATE, log.missing_date(name))]
    if (name := only(candidates or dated or years, "event_date")) is None:
        raise log.missing_column("event_date", "failure dates")
    return name


def _matching_column(register: FileTable, log: FileTable, assets: np.ndarray) -> str:
    """The one column of distinct values in which most of the log's identifiers are found."""
    wanted = comparable(pd.Series(assets).dropna().unique())
    matching = [
        name
        for name in register.columns_without_role()
        if len(register.columns[name].text) >= 0.99 * len(register)
        and wanted.isin(comparable(register.columns[name].text.to_pylist())).mean() > 0.5
    ]
    if (name := only(matching, "id")) is None:
        column = quoted(log.account.columns["event_id"])
        raise register.missing_column("id", f"the identifiers in {column} of {log.name}")
    register.explain(name, f"holds the identifiers that {log.name} refers to")
    register.note(f"Column {quoted(name)} holds the identifiers that {log.name} refers to.")
    return name


def comparable(identifiers: Any) -> pd.Index:
    """Identifiers without what exports change: case, leading zeros, and a decimal point."""
    text = pd.Index(identifiers, dtype=object).str.casefold()
    return text.str.replace(r"^0*(\d+)([.,]0*)?$", r"\1", regex=True)


def has_repeated_failures(table: FileTable) -> bool:
    """Whether a register has a row for each failure, with several for many of its assets."""
    found = table.account.columns
    if not {"id", "installed", "failed"} <= set(found) or "age" in found:
        return False
    codes = {role: table.columns[found[role]].codes for role in ("id", "installed", "failed")}
    rows = pd.DataFrame(codes)[~table.missing_date(found["failed"])[codes["failed"]]]
    rows = rows[~table.missing(found["id"], ("",))[rows["id"]]]
    distinct = rows.groupby("id").nunique()
    repeated = distinct[distinct["failed"] > 1]
    enough = len(repeated) >= max(_SMALLEST_SHARE_REPEATED * len(distinct), 1)
    return bool(enough and (repeated["installed"] == 1).mean() > 0.5)


def split_register(table: FileTable, asked: bool) -> tuple[FileTable, FailureRows]:
    """A file with a row for each failure, as a register with one row per asset and its log."""
    found = table.account.columns
    for role, what in (("id", "identifiers"), ("failed", "failure dates")):
        if role not in found:
            raise table.missing_column(role, what)
    names = [found[role] for role in ("installed", "failed")]
    dates = parsing.parse_dates(table, names)
    # The columns are parsed apart from here on, and one of them alone may not show the order.
    table.options = replace(table.options, date_order=table.account.dialect.get("date_order"))
    assets = _labels(table, found["id"])
    first = _first_rows(assets)
    found["event_date"] = found.pop("failed")
    for role in ("failed_flag", "mode"):
        if role in found:
            found[f"event_{role}"] = found.pop(role)
    for name, cells in table.columns.items():
        values = np.nan_to_num(dates[name].wall, nan=np.inf) if name == names[0] else cells.codes
        if not (differs := values != values[first]).any():
            continue
        if name in (found[role] for role in found if not role.startswith("event_")):
            problem = "differs from another row of the same asset"
            table.flag(np.isin(first, first[differs]), name, problem)
        else:
            table.account.unused[name] = VARIES_WITHIN_ASSET
    if not asked:
        message = (
            f"Identifiers in {quoted(found['id'])} repeat with different failure dates, so the "
            "assets were taken to be repaired, and to stay in service after a failure. Pass "
            f"{spell('events', True)} to confirm that."
        )
        table.warn(message, "repeated_identifiers", column=found["id"], choices=[{"events": True}])
    table.decide(f"Rows with the same {quoted(found['id'])} are failures of one repaired asset.")
    failed = ~np.isnan(dates[names[1]].wall)
    log = FailureRows(table.take(failed), assets[failed], dates[names[1]][failed])
    return table.take(first == np.arange(len(table))), log


def _first_rows(assets: np.ndarray) -> np.ndarray:
    """For each row, the first with the same identifier. A row that has none stands alone."""
    codes, rows = pd.factorize(assets)[0], np.arange(len(assets))
    named: Bools = codes >= 0
    firsts = rows[named][np.unique(codes[named], return_index=True)[1]]
    return np.where(named, firsts[codes], rows)
