"""`read_ledger`: from a table of yearly totals to a `FleetLedger`."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import counted, spell
from gridsurv.cohort import FleetLedger
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import (
    NOTHING,
    ColumnName,
    FilePath,
    Options,
    Roles,
    Table,
    is_number,
    is_usual,
    key,
    mostly,
    no_number,
    quoted,
    read_numbers,
    read_table,
    words,
)

_AMOUNT = "(km|m|miles|units|amount|length|count|n|numberof|total)?"
_KIND = "((cable|line|circuit|main|pipe|asset|transformer)s?|(no|nr)(of)?)"
_TOTALS = {
    "installed": "install(ed|s|ations?)|laid|added|additions|commissioned",
    "removed": "remov(ed|als?)|retire(d|ments?)|decommissioned",
    "failures": "fail(ed|ures?)|faults?|breaks?",
}
_USUAL_NAMES = {
    "year": ("(calendar|fiscal|financial|reporting)?year|yr|fy|jahr",),
    **{role: (f"{_AMOUNT}({stems}){_AMOUNT}",) for role, stems in _TOTALS.items()},
}
_FISCAL = re.compile(r"(?:fy ?)?(\d{4})(?:[-/](\d{4}|\d\d))?")
_LENGTHS = {
    "kilometres": "kms?|kilomet(re|er)s?",
    "metres": "m|met(re|er)s?",
    "miles": "mi|miles?",
    "feet": "ft|feet",
}
_NOT_YEARLY = re.compile(r"%|\b(cum|cumul\w*|running|to date|rate|percent|per (?!year|annum|yr))")


def read_ledger(
    path: FilePath,
    *,
    year: str | None = None,
    installed: str | None = None,
    removed: ColumnName = None,
    failures: ColumnName = None,
    known_removals: Any = None,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    missing: str | Sequence[str] | None = None,
    skip_bad_rows: bool = False,
    return_account: bool = False,
) -> Any:
    """Read how much was installed and removed each year, and how many failures there were.

    The options from `sheet` to `skip_bad_rows` are those of :func:`read_assets`.

    Parameters
    ----------
    path : path
        A table with one row per year.
    year, installed, removed, failures : str, optional
        The columns, where their names are not usual ones. False says that the file has no
        `removed` or no `failures`. An empty amount is zero, with a warning, and an empty count
        is unknown.
    known_removals : DataFrame, optional
        As for `FleetLedger`.
    return_account : bool, default=False
        Also return what was read and decided.

    Returns
    -------
    ledger : FleetLedger
    account : Account
        If `return_account` is true.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cable.csv")
    ...     _ = path.write_text("Year;Installed (km);Removed (km)\\n2020;10,5;0\\n2021;4;2,5\\n")
    ...     read_ledger(path).to_frame()["in_service"].tolist()
    [10.5, 12.0]
    """
    given = {"year": year, "installed": installed, "removed": removed, "failures": failures}
    roles = Roles(_USUAL_NAMES, given)
    options = Options(sheet, header, encoding, delimiter, decimal, missing, skip_bad_rows)
    table = read_table(path, options, lambda name: roles.knows(name) or _role_by_kind(name) != "")
    found = table.account.columns = roles.find(table.columns, *given)
    _find_by_kind(table, found, [role for role in _TOTALS if given[role] is None])
    for role, what in (("year", "years"), ("installed", "amounts installed")):
        if role not in found:
            raise table.lacks(what, f"Name it with {spell(role)}.")
    totals = {role: _read_totals(table, role, name) for role, name in found.items()}
    spare = [
        name
        for name, cells in table.columns.items()
        if name not in found.values() and mostly(cells, is_number(cells), no_number(table, name))
    ]
    for role in ("removed", "failures"):
        if spare and role not in found and given[role] is None:
            table.account.warnings.append(
                f"No column was taken as {role!r}. If it is one of "
                f"{', '.join(map(quoted, spare))}, name it with {spell(role)}; if not, pass "
                f"{spell(role, False)}."
            )
    _check_units(table, found, totals)
    good = table.settle()
    if (lost := ~good & (totals["installed"] > 0)).any():
        table.account.warnings.append(
            f"The skipped rows installed {totals['installed'][lost].sum():g} in all, which is now "
            "missing from the fleet. Correct them; a count that is unknown may be left empty."
        )
    frame = pd.DataFrame(totals)[good]
    ledger = FleetLedger(frame, known_removals=known_removals)
    account = table.close("has no role in a ledger")
    return (ledger, account) if return_account else ledger


def _role_by_kind(name: str) -> str:
    """The role of a name such as ``Cable laid (km)`` or ``No. of faults``, or "" if it has none."""
    patterns = {r: f"{_AMOUNT}(of)?{_KIND}+({stems}){_AMOUNT}" for r, stems in _TOTALS.items()}
    return next((role for role, pattern in patterns.items() if is_usual(name, pattern)), "")


def _find_by_kind(table: Table, found: dict[str, str], roles: list[str]) -> None:
    """Fill vacant `roles` with such names, where there is no doubt."""
    for role in (role for role in roles if role not in found):
        spare = (name for name in table.columns if name not in found.values())
        names = [name for name in spare if _role_by_kind(name) == role]
        if role == "removed":
            # A number of transformers must not be taken from kilometres of cable.
            laid = re.sub(_TOTALS["installed"], "", key(found.get("installed", "")))
            names = [name for name in names if re.sub(_TOTALS[role], "", key(name)) == laid]
        if len(names) == 1:
            found[role] = names[0]


def _check_units(table: Table, found: dict[str, str], totals: dict[str, np.ndarray]) -> None:
    """Each column must be a year's own amount or count, and the amounts must share a unit."""
    labels = {role: f"{name} {table.units.get(name, '')}"[:200] for role, name in found.items()}
    lengths = {
        role: unit
        for role in ("installed", "removed")
        for unit, pattern in _LENGTHS.items()
        if any(re.fullmatch(pattern, word) for word in words(labels.get(role, "")))
    }
    if len(set(lengths.values())) > 1:
        raise InputError(
            f"In {table.name}, column {quoted(found['installed'])} is in {lengths['installed']} "
            f"but {quoted(found['removed'])} is in {lengths['removed']}. Write both in one unit."
        )
    for role, name in found.items():
        fractions = role == "failures" and (totals[role] % 1 > 0).any()
        if fractions or _NOT_YEARLY.search(labels[role].casefold().replace("_", " ")):
            table.account.warnings.append(
                f"Column {quoted(name)} may hold rates or running totals, but was read as each "
                f"year's own {'number of failures' if role == 'failures' else 'amount'}. If it is "
                "not that, the forecast and its bounds will be wrong."
            )


def _read_totals(table: Table, role: str, name: str) -> np.ndarray:
    cells = table.columns[name]
    if role == "year":
        # A year is whole, so no mark in it is in doubt: 1,990 is a spreadsheet's formatting.
        years = np.fmax(*(np.where(v % 1 == 0, v, np.nan) for v in map(cells.numbers, ".,")))
        # Among calendar years, it is not clear where a financial one belongs.
        years = (_fiscal_years(table, name) if np.isnan(years).all() else years)[cells.codes]
        table.flag(~(years >= 0), name, "is not a year")
        table.flag(pd.Index(years).duplicated(), name, "repeats a year (sum each into one row)")
        return years
    values = read_numbers(table, name)
    table.flag(values < 0, name, "is negative")
    if role != "failures":
        blank = table.absent(name, tuple(word for word in NOTHING if not word.strip("-.")))
        blank = blank[cells.codes]
        table.flag(np.isnan(values) & ~blank, name, "is not an amount (write 0 for none)")
        if blank.any():
            table.account.warnings.append(
                f"Column {quoted(name)} is empty in {counted(blank.sum(), 'row')}, from line "
                f"{table.lines[blank][0]}, and was taken as zero there."
            )
        values[blank] = 0
    return values


def _fiscal_years(table: Table, name: str) -> np.ndarray:
    """For each text such as 1965/66 or FY1965, the year that it starts with; otherwise NaN."""
    cells = table.columns[name]
    years = np.full(len(cells.text), np.nan)
    for position in np.flatnonzero(cells.match(_FISCAL.pattern)):
        first, last = _FISCAL.findall(cells.plain[position].as_py())[0]
        if str(int(first) + 1).endswith(last):
            years[position] = int(first)
    if (fiscal := ~np.isnan(years)).any():
        table.note(
            f"Financial years such as {table.example(name, fiscal)} go by their first number."
        )
    return years
