"""A file while it is being read: its columns, the user's options, and the problems found."""

import codecs
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gridsurv._messages import counted, spell, warn
from gridsurv._typing import Bools, Ints
from gridsurv._validation import check_choice, check_count
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError
from gridsurv.io.parsing._account import Account, BadRowsError, list_problems, quoted
from gridsurv.io.parsing._names import show_columns
from gridsurv.io.parsing._text_column import NUMBER, TextColumn

FilePath: TypeAlias = str | os.PathLike[str]
# A column's name, None to look for a usual name, or False to say that the file has none.
ColumnName: TypeAlias = str | bool | None

# Limits on the size of a file. Each is far above real use, and bounds the memory needed.
LIMITS = {
    "columns": 2_000,
    "characters in a cell": 100_000,
    "bytes in a line": 2**22,
    "bytes when unpacked": 2**30,
    "cells": 200_000_000,
    "rows in a sheet": 2**20,
    "categories": 1_000,
}
# The text that stands in a cell whose formula has no saved value.
UNCALCULATED = "=(uncalculated formula)"
# Spellings of a missing value in a column of any type.
MISSING = ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "<null>", "(null)", "\\n")
# The further spellings could be real labels, so they apply only to numbers, dates and flags.
MISSING_VALUE = (*MISSING, "none", "nil", "-", "--", "---", ".")
# These apply only to numbers, because a failure on an unknown date is still a failure.
MISSING_NUMBER = (*MISSING_VALUE, "?", "unknown", "missing", "no data", "nd", "n.d.", "k.a.")
SENTINEL = r"-999+([.,](0*|9+))?"
# The placeholders that databases write for a missing date.
MISSING_DATE = (
    rf"{SENTINEL}|0|9999|99991231|"
    r"(0000.00.00|00.00.0000|0001.01.01|1899.12.30|9999.12.31|31.12.9999|12.31.9999)([t ].*)?"
)


@dataclass(frozen=True)
class ReadOptions:
    """How the user says that the file is written. An option that is None is detected."""

    sheet: str | int | Sequence[str | int] | None
    header: int | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    missing: Any
    skip_bad_rows: bool
    date_order: str | None = None
    latest_year: int | None = None
    fiscal_start: int | None = None

    def __post_init__(self) -> None:
        if self.fiscal_start not in (None, *range(1, 13)):
            raise InputError(f"{spell('fiscal_start')} must be a month from 1 to 12.")
        if isinstance(self.sheet, list | tuple) and not self.sheet:
            raise InputError(f"{spell('sheet')} is an empty list. Name a sheet, or leave it out.")
        if self.header is not None:
            check_count(self.header, "header")
        if self.latest_year is not None:
            check_count(self.latest_year, "latest_year", at_least=1900)
        if self.decimal is not None:
            check_choice(self.decimal, "decimal", (".", ","))
        if self.date_order is not None:
            check_choice(self.date_order, "date_order", ("dmy", "mdy", "ymd"))
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"delimiter must be one character, like ';'; got {self.delimiter!r}.")
        if not isinstance(skip := self.skip_bad_rows, bool):
            raise InputTypeError(f"skip_bad_rows must be True or False; got {skip!r}.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                expected = "a name such as 'utf-8' or 'cp1252'"
                raise InputError(f"encoding must be {expected}; got {self.encoding!r}.") from None

    @property
    def missing_words(self) -> list[str]:
        """The user's own spellings of a missing value, in lower case."""
        if self.missing is None:
            return []
        many = isinstance(self.missing, Iterable) and not isinstance(self.missing, str)
        return [str(word).strip().lower() for word in (self.missing if many else [self.missing])]


@dataclass
class FileTable:
    """A file's columns as text, with the problems and warnings found so far.

    A reader flags bad rows as it parses each column, so that `resolve_bad_rows` can report them
    together. Warnings wait for `finish`, so that a file which is refused raises none.

    Attributes
    ----------
    account : Account
        The record for the user, which is filled in along the way.
    options : ReadOptions
        What the user said about the file.
    columns : dict of TextColumn
        The columns by name.
    lines : ndarray of shape (n_rows,)
        The line of the file on which each row begins, counted from 1.
    units : dict of str
        The cells of a row of units below the header, by column.
    day_zero : str
        The date from which a spreadsheet counts its serial dates.
    merged : dict of ndarray
        For each column, the lines whose value comes from a merged cell above them.
    missing_dates : set of str
        The texts that were found to be a date which the user lists as missing.
    parts : dict of int
        For sheets or files that were stacked, the number that was added to the lines of each.
    advice : dict
        Options that would mend some of the bad rows.
    """

    account: Account
    options: ReadOptions
    columns: dict[str, TextColumn] = field(default_factory=dict)
    lines: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    units: dict[str, str] = field(default_factory=dict)
    day_zero: str = "1899-12-30"
    merged: dict[str, Ints] = field(default_factory=dict)
    missing_dates: set[str] = field(default_factory=set)
    parts: dict[str, int] = field(default_factory=dict)
    advice: dict[str, Any] = field(default_factory=dict)
    _problems: list[pd.DataFrame] = field(default_factory=list)
    _warnings: list[tuple[str, str, dict[str, Any]]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def name(self) -> str:
        """The file's name."""
        return Path(self.account.path).name

    def missing(self, name: str, words: tuple[str, ...] = MISSING_VALUE) -> Bools:
        """Which texts of a column are one of `words`, or of the user's own missing values."""
        return self.columns[name].among([*words, *self.options.missing_words])

    def missing_number(self, name: str) -> Bools:
        """Which texts of a column stand for a missing number, apart from sentinels like -999."""
        return self.missing(name, MISSING_NUMBER)

    def missing_date(self, name: str) -> Bools:
        """Which texts of a column stand for a missing date."""
        words = (*MISSING_VALUE, *self.missing_dates)
        return self.missing(name, words) | self.columns[name].match(MISSING_DATE)

    def missing_label(self, name: str) -> Bools:
        """Which texts of a column stand for a missing category."""
        return self.missing(name, MISSING) | self.columns[name].match(SENTINEL)

    def take(self, rows: Bools) -> "FileTable":
        """Some of the rows, as a table that shares this one's account, problems and warnings."""
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def keep(self, rows: Bools) -> None:
        """Drop all but some of the rows."""
        if not rows.all():
            kept = self.take(rows)
            self.columns, self.lines = kept.columns, kept.lines

    @classmethod
    def stacked(cls, tables: dict[str, "FileTable"]) -> "FileTable":
        """The rows of several named tables. A column that one of them lacks is empty there."""
        first = next(iter(tables.values()))
        account = Account(first.account.path, first.account.format, dict(first.account.dialect))
        whole, offset = cls(account, first.options, day_zero=first.day_zero), 0
        for label, table in tables.items():
            whole.parts[label] = offset
            whole.lines = np.append(whole.lines, table.lines + offset)
            whole.units |= table.units
            for name, lines in table.merged.items():
                whole.merged[name] = np.append(whole.merged.get(name, lines[:0]), lines + offset)
            whole._problems += [p.assign(line=p["line"] + offset) for p in table._problems]
            account.notes += [f"In {label!r}: {text}" for text in table.account.notes]
            account.decisions += tuple(f"In {label!r}: {text}" for text in table.account.decisions)
            for message, code, facts in table._warnings:
                whole.warn(f"In {label!r}: {message}", code, **facts)
            offset += int(max([table.lines.max(), *(p["line"].max() for p in table._problems)]))
        names = dict.fromkeys(name for table in tables.values() for name in table.columns)
        whole.check_size(len(whole) * len(names), "cells")
        for name in names:
            pieces = [t.columns.get(name, TextColumn.blank(len(t))) for t in tables.values()]
            whole.columns[name] = TextColumn.stacked(pieces)
        return whole

    def places(self, lines: Any) -> tuple[np.ndarray, Ints]:
        """The part that each of `lines` is in, or "" unless stacked, and its line in that part."""
        labels, offsets = zip(*(self.parts or {"": 0}).items(), strict=True)
        part = np.searchsorted(offsets, lines) - 1
        return np.array(labels, object)[part], lines - np.array(offsets)[part]

    def place(self, rows: Bools) -> str:
        """Where the first of some rows is: ``line 7``, or ``line 7 of 'Retired'``."""
        part, line = self.places(self.lines[np.argmax(rows)])
        return f"line {line}{f' of {part!r}' if part else ''}"

    def lines_of(self, rows: Bools) -> Ints:
        """The lines of some rows, each in its own sheet or file."""
        return self.places(self.lines[rows])[1]

    def has_formulas(self, name: str) -> bool:
        """Whether a column has formulas that were never calculated."""
        in_workbook = self.account.format == "xlsx" or self.parts
        return bool(in_workbook and self.columns[name].among([UNCALCULATED]).any())

    def refuse_formulas(self, names: Iterable[str]) -> None:
        """Raise if a column that is to be used has formulas that were never calculated."""
        for name in filter(self.has_formulas, (n for n in names if n in self.columns)):
            rows = self.columns[name].among([UNCALCULATED])[self.columns[name].codes]
            message = (
                f"Column {quoted(name)} of {self.name} has formulas that were never calculated, in "
                f"{self.describe(rows)}. Open the workbook in a spreadsheet, recalculate it and "
                "save it."
            )
            raise self.error(message, "uncalculated_formulas", column=name)

    def flag_merged(self, name: str) -> None:
        """Mark the rows that share an amount, which may be each one's own or their total."""
        problem = "is merged over several rows (unmerge it, and give each row its own amount)"
        self.flag(np.isin(self.lines, self.merged.get(name, [])), name, problem)

    def columns_without_role(self) -> list[str]:
        """The columns that the account does not yet list under any role."""
        return [name for name in self.columns if name not in self.account.columns.values()]

    def mostly(self, name: str, pattern: str, absent: Bools) -> bool:
        """Whether at least half of a column's cells match a pattern, not counting the `absent`."""
        return self.columns[name].mostly(self.columns[name].match(pattern), absent)

    def holds_numbers(self, name: str) -> bool:
        """Whether at least half of a column's values are numbers."""
        return self.mostly(name, NUMBER, self.missing_number(name))

    def example(self, name: str, texts: Bools) -> str:
        """The first cell of a column that holds one of `texts`, for a message."""
        cells = self.columns[name]
        row = np.argmax(texts[cells.codes])
        value = quoted(cells.text[cells.codes[row]].as_py())
        return f"{value} ({self.place(texts[cells.codes])}, column {quoted(name)})"

    def describe(self, rows: Bools) -> str:
        """For example ``3 rows, from line 7``."""
        return f"{counted(rows.sum(), 'row')}, from {self.place(rows)}"

    def note(self, text: str) -> None:
        """Record an assumption in the account."""
        if text not in self.account.notes:
            self.account.notes.append(text)

    def decide(self, text: str) -> None:
        """Record a decision that changes the number of assets, failures or survivors."""
        if text not in self.account.decisions:
            self.account.decisions += (text,)

    def explain(self, name: str, reason: str) -> None:
        """Record why a column has its role."""
        self.account.reasons = (self.account.reasons or {}) | {name: reason}

    def note_placeholders(self, name: str, texts: Bools, what: str) -> None:
        """Record that some `texts` of a column, such as -999, were read as a missing `what`."""
        if texts.any():
            rows = counted(self.columns[name].counts[texts].sum(), "row")
            self.note(f"{self.example(name, texts)} marks a missing {what}, in {rows}.")

    def warn(self, message: str, code: str, **facts: Any) -> None:
        """Record a warning in the account. `finish` raises it with its code and facts."""
        if message not in self.account.warnings:
            self.account.warnings.append(message)
            self._warnings.append((message, code, facts))

    def error(self, message: str, code: str, **facts: Any) -> InputError:
        """An error about this file, for the caller to raise."""
        return InputError(message, code=code, path=self.account.path, **facts)

    def too_large(self, what: str, remedy: str, at: str = "") -> InputError:
        """The error for one of the `LIMITS`. `at` names a part of the file, such as a line."""
        place, limit = f"{at} of {self.name}" if at else self.name, LIMITS[what]
        message = f"{place} is over the limit of {limit:,} {what}. {remedy}"
        return self.error(message, "file_too_large", quantity=what, limit=limit)

    def check_size(self, size: int, what: str, remedy: str = "Split it up.", at: str = "") -> None:
        """Raise if `size` is past one of the `LIMITS`."""
        if size > LIMITS[what]:
            raise self.too_large(what, remedy, at)

    def missing_column(self, role: str, what: str, remedy: str = "") -> InputError:
        """The error for a required column that was not found. `what` describes its content."""
        remedy, columns = remedy or f"Name it with {spell(role)}.", show_columns(self.columns)
        message = f"{self.name} has no column of {what} by a usual name; it has {columns}. {remedy}"
        return self.error(message, "missing_column", role=role, columns=list(self.columns))

    def flag(self, rows: Bools, name: str, problem: str) -> None:
        """Mark some rows as bad because of their value in one column."""
        if rows.any():
            cells = self.columns[name]
            values = cells.text.take(cells.codes[rows]).to_numpy(zero_copy_only=False)
            self.flag_lines(self.lines[rows], name, values, problem)

    def flag_lines(self, lines: Ints, name: str, values: np.ndarray, problem: str) -> None:
        """Mark some lines of the file as bad, whether or not they became rows."""
        found = {"line": lines, "column": name, "value": values, "problem": problem}
        self._problems.append(pd.DataFrame(found))

    def usable(self) -> Bools:
        """The rows that have not been flagged so far."""
        flagged = [problem["line"].to_numpy() for problem in self._problems]
        return ~np.isin(self.lines, np.concatenate([self.lines[:0], *flagged]))

    def resolve_bad_rows(self) -> Bools:
        """Raise one error for all bad rows, or skip them on request. Returns the good rows."""
        self.refuse_formulas([*self.account.columns.values(), *self.account.variables])
        good = self.usable()
        if self._problems:
            # A cell's first problem is the cause of any others.
            rows = pd.concat(self._problems).drop_duplicates(["line", "column"])
            rows = rows.sort_values("line", kind="stable", ignore_index=True)
            n_bad = counted(rows["line"].nunique(), "bad row")
            if self.parts:
                parts, rows["line"] = self.places(rows["line"].to_numpy())
                rows["problem"] += [f", in {part!r}" for part in parts]
            found = f"{n_bad}:\n{list_problems(rows)}"
            if not (self.options.skip_bad_rows and good.any()):
                few = 2 * good.sum() >= len(good) > 0  # Skipping most of a file is no remedy.
                remedy = f", or leave them out with {spell('skip_bad_rows', True)}" if few else ""
                remedy = ", or pass the option that is named" * bool(self.advice) + remedy
                message = f"{self.name} has {found}\nCorrect them{remedy}."
                choices = [self.advice] if self.advice else [{"skip_bad_rows": True}] * int(few)
                raise BadRowsError(message, path=self.account.path, rows=rows, choices=choices)
            self.decide(f"Left out {n_bad}.")
            self.account.skipped = rows
            self.warn(f"Skipped {found}", "skipped_rows", rows=rows)
        self.account.n_rows = int(good.sum())
        return good

    def finish(self, why_unused: str) -> Account:
        """Raise the warnings and return the account. `why_unused` is the default reason."""
        account = self.account
        unused = (name for name in self.columns_without_role() if name not in account.variables)
        account.unused = {name: account.unused.get(name, why_unused) for name in unused}
        if formulas := list(filter(self.has_formulas, account.unused)):
            account.unused |= dict.fromkeys(formulas, "has formulas that were never calculated")
            message = (
                f"The columns {show_columns(formulas)} have formulas that were never calculated, "
                "and were not used. To use them, open the workbook in a spreadsheet and save it."
            )
            self.warn(message, "uncalculated_formulas", columns=formulas)
        for message, code, facts in self._warnings:
            warn(f"{self.name}: {message}", DataQualityWarning, code, path=account.path, **facts)
        return account
