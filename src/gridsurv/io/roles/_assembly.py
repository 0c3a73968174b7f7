"""Assembling one register from several sheets or files, and its roles from several columns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._messages import counted, listing, spell
from gridsurv.exceptions import InputError
from gridsurv.io import parsing
from gridsurv.io.formats import read_tables, several_sheets
from gridsurv.io.parsing import TEXT, FileTable, TextColumn, key, quoted, unit_in
from gridsurv.io.roles._register_roles import USUAL_NAMES, find_roles, holds_flags
from gridsurv.io.roles._roles import (
    ColumnRoles,
    holds_dates,
    in_thousands,
    join_identifiers,
    remark_in,
)
from gridsurv.io.roles._states import status_in_label

_DATE_ROLES = ("installed", "failed", "removed", "as_of", "observed_from")
_OUTCOME_ROLES = ("failed", "removed", "status")


def read_register(
    path: Any,
    options: parsing.ReadOptions,
    roles: ColumnRoles,
    states: Mapping[str, str],
    log_sheets: Sequence[str],
) -> FileTable:
    """Read and stack the parts of a register, and put the column of each role in its account."""
    paths = path if isinstance(path, list | tuple) else [path]
    if not paths:
        raise InputError("path is an empty list. Give at least one file.")
    tables = []
    for file in paths:
        sheets = read_tables(file, options, roles.knows, log_sheets)
        if len(sheets) > 1 and options.sheet is None:
            _require_one_register(sheets, roles, states)
        tables += sheets
    written = [{key(name) for name in table.columns} for table in tables]
    table = tables[0] if len(tables) == 1 else _stack(tables, roles, states)
    if isinstance(names := roles.given["id"], list | tuple):
        roles = replace(roles, given={**roles.given, "id": join_identifiers(table, names, "id")})
    parts = parsing.find_date_parts(table)
    named = {key(name) for name in roles.given.values() if isinstance(name, str)}
    joinable = {name for own in parts.values() for name in own.values() if key(name) not in named}
    columns = [name for name in table.columns if name not in joinable]
    found = table.account.columns = find_roles(table, roles, columns, states)
    table.refuse_formulas(found.values())
    if "status" in found and all(key(found["status"]) not in own for own in written):
        table.explain(found["status"], "was made from the names of the sheets or files")
    dates = list(dict.fromkeys(found[role] for role in _DATE_ROLES if role in found))
    for name in (name for name in dates if name in parts):
        parsing.join_date_parts(table, name, parts[name])
    if options.missing_words and "age" not in found:
        # Which cells hold a date that is listed as missing must be known before states are read.
        parsing.survey_dates(table, dates)
    return table


def _slots(table: FileTable, roles: ColumnRoles) -> dict[tuple[str, bool], str]:
    """The column that each role has in one part by its name, with flags apart from dates."""
    slots: dict[tuple[str, bool], str] = {}
    for role in USUAL_NAMES:
        given = roles.given[role]
        names = [n for n in table.columns if isinstance(given, str) and key(n) == key(given)]
        if not names and given is not False:
            unnamed = replace(roles, given={**roles.given, role: None}, similar={})
            names = unnamed.candidates(role, table.columns)
        names = names or [n for n in table.columns if given is None and roles.is_similar(role, n)]
        kinds = [role in ("failed", "removed") and holds_flags(table, name) for name in names]
        slots |= {(role, k): n for k, n in zip(kinds, names, strict=True) if kinds.count(k) == 1}
    return slots


def _labels(tables: list[FileTable]) -> list[str]:
    """The shortest names that tell the parts apart: sheets, files, or both."""
    sheets = [table.account.dialect.get("sheet", "") for table in tables]
    names = [table.name for table in tables]
    paths = [os.path.abspath(table.account.path) for table in tables]
    namings = [names, [sheet or name for sheet, name in zip(sheets, names, strict=True)]]
    for files in (names, paths):
        namings.append([" ".join(pair).strip() for pair in zip(files, sheets, strict=True)])
    for labels in namings:
        if len(set(labels)) == len(tables):
            return labels
    raise InputError(f"The same file or sheet is given twice: {listing(labels)}. Give it once.")


def _shared_assets(tables: list[FileTable]) -> str | None:
    """A column of distinct values by which most rows of one part are in another part too."""
    seen: dict[str, set[str]] = {}
    for table in tables:
        for name, cells in table.columns.items():
            is_label = not (
                holds_dates(table, name, serials=False) or cells.match(r"\d*[.,]\d+").any()
            )
            if len(cells.text) == len(table) > 1 and is_label:
                own, before = set(cells.text.to_pylist()), seen.setdefault(key(name), set())
                if len(own & before) > min(len(own), len(before)) / 2:
                    return name
                before |= own
    return None


def _require_one_register(
    sheets: list[FileTable], roles: ColumnRoles, states: Mapping[str, str]
) -> None:
    """Raise unless the sheets are clearly parts of one register, and not copies or other tables."""
    slots = [{role for role, _ in _slots(table, roles)} for table in sheets]
    names = _labels(sheets)
    if not any(all(role in own for own in slots) for role in ("installed", "age")):
        sheets = [
            t
            for _, t in sorted(
                zip(slots, sheets, strict=True), key=lambda p: not p[0] & {"installed", "age"}
            )
        ]
        options = f"{spell('events')} and {spell('event_sheet')}"
        remedy = f" If another logs the failures, give it in {options}."
        raise several_sheets(sheets, remedy)
    outcomes = {
        (frozenset(own.intersection(_OUTCOME_ROLES)), status_in_label(name, states))
        for own, name in zip(slots, names, strict=True)
    }
    if _shared_assets(sheets) or not (len(outcomes) > 1 or all("id" in own for own in slots)):
        remedy = f" If they hold different assets, stack them with {spell('sheet', names)}."
        raise several_sheets(sheets, remedy)


def _stack(tables: list[FileTable], roles: ColumnRoles, states: Mapping[str, str]) -> FileTable:
    """Stack the parts. A column is named as in the first part that has its name or its role."""
    parts = dict(zip(_labels(tables), tables, strict=True))
    spellings: dict[Any, str] = {key(n): n for n in roles.given.values() if isinstance(n, str)}
    spellings = {key(n): n for t in reversed(tables) for n in t.columns if key(n) in spellings}
    for table in tables:
        for slot, name in _slots(table, roles).items():
            if key(name) in spellings:
                spellings.setdefault(slot, spellings[key(name)])
    units: dict[str, str] = {}
    for label, table in parts.items():
        slots = {name: slot for slot, name in _slots(table, roles).items()}
        renamed: dict[str, str] = {}
        for name in table.columns:
            usual = spellings.setdefault(key(name), name)
            usual = spellings.setdefault(slots[name], usual) if name in slots else usual
            taken = usual in renamed.values() or (usual != name and usual in table.columns)
            renamed[name] = usual = name if taken else usual
            if key(usual) != key(name):
                table.note(f"Column {quoted(name)} was stacked under {quoted(usual)}.")
            unit = table.units.get(name, "")
            if slots.get(name, ("",))[0] in ("age", "entry", "lower"):
                unit = (
                    unit_in(unit) or unit_in(name) or remark_in(name)
                ) + " (1000)" * in_thousands(name)
            if unit and units.setdefault(usual, unit) != unit:
                message = (
                    f"Column {quoted(name)} of {label!r} is in {unit!r}, but {quoted(usual)} is in "
                    f"{units[usual]!r} elsewhere. Write both in one unit."
                )
                raise table.error(message, "mixed_units", units={usual: units[usual], name: unit})
        table.columns = {renamed[name]: cells for name, cells in table.columns.items()}
        table.units = {renamed.get(name, name): unit for name, unit in table.units.items()}
        table.merged = {renamed.get(name, name): rows for name, rows in table.merged.items()}
    shared = _shared_assets(tables)
    stated = _add_statuses(parts, spellings.get(("status", False)), roles, states)
    whole = FileTable.stacked(parts)
    if len({table.account.path for table in tables}) == 1:
        whole.account.dialect["sheet"] = list(parts)
    sizes = ", ".join(f"{label!r} ({counted(len(t), 'row')})" for label, t in parts.items())
    whole.decide(f"Stacked {sizes} as one register.")
    for label, status in stated.items():
        whole.decide(f"By its name, the assets in {label!r} have the status {status!r}.")
    if shared and ("id", False) not in spellings:
        message = (
            f"By column {quoted(shared)}, the parts hold the same assets, which then count twice. "
            f"If it identifies them, pass {spell('id', shared)} to list the repeats."
        )
        whole.warn(message, "possible_role", role="id", columns=[shared])
    return whole


def _add_statuses(
    parts: dict[str, FileTable], column: str | None, roles: ColumnRoles, states: Mapping[str, str]
) -> dict[str, str]:
    """Give a part with a name such as "Retired" that status, wherever its rows state none."""
    stated = {
        label: status_in_label(Path(label).stem if label == t.name else label, states)
        for label, t in parts.items()
    }
    if roles.given["status"] is False or (column is None and not any(stated.values())):
        return {}
    used = {}
    for label, table in parts.items():
        slots = _slots(table, roles)
        # A part with flags of its own needs no status, and its name could only contradict them.
        if stated[label] and ("failed", True) not in slots:
            cells = table.columns.get(column or "Status", TextColumn.blank(len(table)))
            if cells.among([""]).any():
                text = pc.if_else(
                    pc.equal(cells.text, ""), pa.scalar(stated[label], TEXT), cells.text
                )
                table.columns[column or "Status"] = TextColumn.of(text.take(cells.codes))
                used[label] = stated[label]
    return used
