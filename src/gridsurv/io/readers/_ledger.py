"""`read_ledger`: from a table of yearly totals to a `FleetLedger`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import spell
from gridsurv.cohort import FleetLedger
from gridsurv.io import parsing
from gridsurv.io.formats import read_table
from gridsurv.io.parsing import ColumnName, FilePath, FileTable, is_usual, key, quoted, words
from gridsurv.io.roles import ColumnRoles

_AMOUNT = "(km|m|miles|units|amount|length|count|n|numberof|total)?"
_QUALIFIER = "((cable|line|circuit|main|pipe|asset|transformer)s?|(no|nr)(of)?)"
_TOTALS = {
    "installed": "install(ed|s|ations?)|laid|added|additions|commissioned",
    "removed": "remov(ed|als?)|retire(d|ments?)|decommissioned",
    "failures": "fail(ed|ures?)|faults?|breaks?",
}
_USUAL_NAMES = {
    "year": ("(calendar|fiscal|financial|reporting)?year|yr|fy|jahr",),
    **{role: (f"{_AMOUNT}({stems}){_AMOUNT}",) for role, stems in _TOTALS.items()},
}
# Names that also say what is counted, such as "Cable laid (km)" or "No. of faults".
_QUALIFIED = {r: f"{_AMOUNT}(of)?{_QUALIFIER}+({stems}){_AMOUNT}" for r, stems in _TOTALS.items()}
_FISCAL = re.compile(r"(?:fy ?)?(\d{4})(?:[-/](\d{4}|\d\d))?")
_LENGTHS = {
    "kilometres": "kms?|kilomet(re|er)s?",
    "metres": "m|met(re|er)s?",
    "miles": "mi|miles?",
    "feet": "ft|feet",
}
_FARTHEST = 400  # years from the middle of a ledger
_BLANK = ("", "-", "--", "---", ".")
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

    The options from `sheet` to `skip_bad_rows` work as in :func:`read_assets`.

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
    missing : str or list of str, optional
        Further spellings of a missing value.
    skip_bad_rows : bool, default=False
        Leave out bad rows with a warning, and list them in ``account.skipped``.
    return_account : bool, default=False
        Also return what was read and decided.

    Returns
    -------
    ledger : FleetLedger
        The yearly totals.
    account : Account
        What was read and decided, if `return_account` is true.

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
    roles = ColumnRoles(_USUAL_NAMES, given)
    dialect = (sheet, header, encoding, delimiter, decimal, missing, skip_bad_rows)
    options = parsing.ReadOptions(*dialect)
    table = read_table(path, options, lambda name: roles.knows(name) or _is_qualified(name))
    # A loose match, such as "Failures (cause)", needs numbers too.
    roles = replace(roles, agrees=lambda role, name: role == "year" or _may_be_totals(table, name))
    found = table.account.columns = roles.find(table.columns, *given)
    _find_qualified_names(table, found, [role for role in _TOTALS if given[role] is None])
    for role, what in (("year", "years"), ("installed", "amounts installed")):
        if role not in found:
            raise table.missing_column(role, what)
    table.refuse_formulas(found.values())
    for role, name in found.items():
        table.explain(name, roles.reason(role, name))
    totals = {role: _read_totals(table, role, name) for role, name in found.items()}
    spare = [name for name in table.columns_without_role() if table.holds_numbers(name)]
    for role in ("removed", "failures"):
        if spare and role not in found and given[role] is None:
            message = (
                f"No column was taken as {role!r}. If it is one of "
                f"{', '.join(map(quoted, spare))}, name it with {spell(role)}; if not, pass "
                f"{spell(role, False)}."
            )
            table.warn(
                message,
                "possible_role",
                role=role,
                columns=spare,
                choices=[*({role: name} for name in spare), {role: False}],
            )
    _check_units(table, found, totals)
    good = table.resolve_bad_rows()
    if lost := totals["installed"][~good & (totals["installed"] > 0)].sum():
        message = (
            f"The skipped rows installed {lost:g} in all, which is now "
            "missing from the fleet. Correct them; a count that is unknown may be left empty."
        )
        table.warn(message, "skipped_installations", amount=lost)
    ledger = FleetLedger(pd.DataFrame(totals)[good], known_removals=known_removals)
    account = table.finish("has no role in a ledger")
    return (ledger, account) if return_account else ledger


def _may_be_totals(table: FileTable, name: str) -> bool:
    empty = table.missing_number(name).all()
    return bool(empty or table.holds_numbers(name) or table.has_formulas(name))


def _is_qualified(name: str) -> bool:
    return is_usual(name, "|".join(_QUALIFIED.values()))


def _find_qualified_names(table: FileTable, found: dict[str, str], roles: list[str]) -> None:
    """Give each of `roles` that has no column yet to the only column with a qualified name."""
    for role in (role for role in roles if role not in found):
        names = [name for name in table.columns_without_role() if is_usual(name, _QUALIFIED[role])]
        if role == "removed":
            # The qualifiers must agree, or transformers could be subtracted from km of cable.
            laid = re.sub(_TOTALS["installed"], "", key(found.get("installed", "")))
            names = [name for name in names if re.sub(_TOTALS[role], "", key(name)) == laid]
        if len(names) == 1:
            found[role] = names[0]


def _check_units(table: FileTable, found: dict[str, str], totals: dict[str, np.ndarray]) -> None:
    """Refuse amounts in different units, and warn of what seem to be rates or running totals."""
    labels = {role: f"{name} {table.units.get(name, '')}"[:200] for role, name in found.items()}
    lengths = {
        role: unit
        for role in ("installed", "removed")
        for unit, pattern in _LENGTHS.items()
        if any(re.fullmatch(pattern, word) for word in words(labels.get(role, "")))
    }
    if len(set(lengths.values())) > 1:
        message = (
            f"In {table.name}, column {quoted(found['installed'])} is in {lengths['installed']} "
            f"but {quoted(found['removed'])} is in {lengths['removed']}. Write both in one unit."
        )
        raise table.error(message, "mixed_units", units=lengths)
    for role, name in found.items():
        fractions = role == "failures" and (totals[role] % 1 > 0).any()
        if fractions or _NOT_YEARLY.search(labels[role].casefold().replace("_", " ")):
            message = (
                f"Column {quoted(name)} may hold rates or running totals, but was read as each "
                f"year's own {'number of failures' if role == 'failures' else 'amount'}. If it is "
                "not that, the forecast and its bounds will be wrong."
            )
            table.warn(message, "not_yearly_totals", column=name)


def _read_totals(table: FileTable, role: str, name: str) -> np.ndarray:
    """Read one column of a ledger. An empty amount is zero, and an empty count is unknown."""
    cells = table.columns[name]
    if role == "year":
        # Years are whole numbers, so the mark in 1,990 can only be a thousands separator.
        years = np.fmax(*(np.where(v % 1 == 0, v, np.nan) for v in map(cells.numbers, ".,")))
        # Financial years are accepted only if no row has a calendar year, as the two would overlap.
        years = (_fiscal_years(table, name) if np.isnan(years).all() else years)[cells.codes]
        table.flag(~((years >= 0) & (years <= 9999)), name, "is not a year")
        if (known := years[years <= 9999]).size:
            table.flag(
                np.abs(years - np.median(known)) > _FARTHEST, name, "is far from the other years"
            )
        table.flag(pd.Index(years).duplicated(), name, "repeats a year (sum each into one row)")
        return years
    values = parsing.read_numbers(table, name)
    table.flag_merged(name)
    table.flag(values < 0, name, "is negative")
    if role != "failures":
        blank = table.missing(name, _BLANK)[cells.codes]
        table.flag(np.isnan(values) & ~blank, name, "is not an amount (write 0 for none)")
        if blank.any():
            rows = table.describe(blank)
            message = f"Column {quoted(name)} is empty in {rows}, and was taken as zero there."
            table.warn(message, "empty_amounts", column=name, lines=table.lines[blank])
        values[blank] = 0
    return values


def _fiscal_years(table: FileTable, name: str) -> np.ndarray:
    """For each text such as 1965/66 or FY1965, the year that it starts with; otherwise NaN."""
    cells = table.columns[name]
    years = np.full(len(cells.text), np.nan)
    for position in np.flatnonzero(cells.match(_FISCAL.pattern)):
        first, last = _FISCAL.findall(cells.normalised[position].as_py())[0]
        if str(int(first) + 1).endswith(last):
            years[position] = int(first)
    if (fiscal := ~np.isnan(years)).any():
        example = table.example(name, fiscal)
        table.note(f"Financial years such as {example} go by their first number.")
    return years
