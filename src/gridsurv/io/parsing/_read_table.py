"""The one table reader: any supported file as named columns of text, with their line numbers."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._messages import counted, spell, warn
from gridsurv._typing import Bools, Ints
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError
from gridsurv.io.parsing._account import Account, BadRowsError, list_problems, quoted
from gridsurv.io.parsing._bytes import find_format, undamaged, unpack, unzip
from gridsurv.io.parsing._limits import check_size
from gridsurv.io.parsing._names import show_columns, unit_in
from gridsurv.io.parsing._options import FilePath, Options
from gridsurv.io.parsing._raw_rows import HEAD, Grid, read_text, read_workbook
from gridsurv.io.parsing._text_column import NOTHING, PADDING, TEXT, Cells

_NUMERIC = re.compile(r"[-+]?\d[\d\s.,:/+eTZ'-]*")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|totaal):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%]|°.|deg ?[cf]|[kmMG]?(m|V|W|A|VA|Wh|g|Pa)|hPa|mm|[CFK]|W/m.|m/s|[ymd/.-]{6,}"
    r"|(?i:units?|text|date|count|number|pcs|utc|yes/no)"
)


@dataclass
class Table:
    """A file's columns, and the problems found in its rows so far."""

    account: Account
    options: Options
    columns: dict[str, Cells] = field(default_factory=dict)
    lines: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    units: dict[str, str] = field(default_factory=dict)
    day_zero: str = "1899-12-30"
    _problems: list[pd.DataFrame] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def name(self) -> str:
        """The file's name."""
        return Path(self.account.path).name

    def note(self, text: str) -> None:
        """Record an assumption."""
        if text not in self.account.notes:
            self.account.notes.append(text)

    def absent(self, name: str, words: tuple[str, ...] = NOTHING) -> Bools:
        """Which texts of a column stand for no value."""
        own = [] if self.options.missing is None else self.options.missing_words
        return self.columns[name].among([*words, *own])

    def example(self, name: str, texts: Bools) -> str:
        """The first cell of a column that holds one of `texts`, for a message."""
        cells = self.columns[name]
        row = np.argmax(texts[cells.codes])
        value = quoted(cells.text[cells.codes[row]].as_py())
        return f"{value} (line {self.lines[row]}, column {quoted(name)})"

    def lacks(self, what: str, remedy: str) -> ValueError:
        """The error for a column that is needed and was not found."""
        return ValueError(
            f"{self.name} has no column of {what} by a usual name; it has "
            f"{show_columns(self.columns)}. {remedy}"
        )

    def flag(self, rows: Bools, name: str, problem: str) -> None:
        """Record a problem with a column in some rows."""
        if rows.any():
            cells = self.columns[name]
            values = cells.text.take(cells.codes[rows]).to_numpy(zero_copy_only=False)
            self.flag_lines(self.lines[rows], name, values, problem)

    def flag_lines(self, lines: Ints, name: str, values: np.ndarray, problem: str) -> None:
        """Record a problem with some lines of the file."""
        found = {"line": lines, "column": name, "value": values, "problem": problem}
        self._problems.append(pd.DataFrame(found))

    def usable(self) -> Bools:
        """The rows with no problem so far."""
        flagged = [problem["line"].to_numpy() for problem in self._problems]
        return ~np.isin(self.lines, np.concatenate([self.lines[:0], *flagged]))

    def settle(self) -> Bools:
        """Raise for all bad rows together, or skip them on request. Returns the good rows."""
        good = self.usable()
        if self._problems:
            # A cell's first problem is the cause of any others.
            rows = pd.concat(self._problems).drop_duplicates(["line", "column"])
            rows = rows.sort_values("line", kind="stable", ignore_index=True)
            found = f"{counted(rows['line'].nunique(), 'bad row')}:\n{list_problems(rows)}"
            if not (self.options.skip_bad_rows and good.any()):
                few = 2 * good.sum() >= len(good) > 0  # to skip most of a file is no remedy
                remedy = f", or leave them out with {spell('skip_bad_rows', True)}" if few else ""
                error = BadRowsError(f"{self.name} has {found}\nCorrect them{remedy}.")
                error.rows = rows
                raise error
            self.account.skipped = rows
            self.account.warnings.append(f"Skipped {found}")
        self.account.n_rows = int(good.sum())
        return good

    def close(self, why_unused: str) -> Account:
        """Complete the account, and raise its warnings."""
        account = self.account
        used = {*account.columns.values(), *account.variables}
        account.unused = {
            name: account.unused.get(name, why_unused) for name in self.columns if name not in used
        }
        for warning in account.warnings:
            warn(f"{self.name}: {warning}", DataQualityWarning)
        return account


def read_table(path: FilePath, options: Options, known: Callable[[str], bool]) -> Table:
    """Read a file. `known` says whether a text is the name of a wanted column."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be the path of a file; got {type(path).__name__}.")
    file, known = Path(path).expanduser(), cache(known)
    account = Account(str(path))
    table, kind = Table(account, options), find_format(file)
    account.format = "text" if kind == "zip" else kind
    if options.sheet is not None and kind in ("text", "parquet"):
        raise InputError(f"{file.name} has no sheets. Leave out {spell('sheet')}.")
    if kind == "parquet":
        _read_parquet(file, table)
    elif kind == "xlsx":
        _lay_out(read_workbook(file, options.sheet, known, account), table, known)
    else:
        data = unzip(file, options.sheet, account) if kind == "zip" else unpack(file)
        _lay_out(read_text(data, file.name, options, known, account), table, known)
    if not len(table):
        table.settle()
        raise InputError(f"{file.name} has a header but no rows.")
    for name, cells in table.columns.items():
        longest = max(pc.max(pc.utf8_length(cells.text)).as_py(), len(name))
        where = f"Column {quoted(name)} of {file.name}"
        check_size(longest, "characters in a cell", where, "Export the table without it.")
    return table


def _read_parquet(path: Path, table: Table) -> None:
    import pyarrow.parquet as pq

    with undamaged(path.name, UnicodeError), path.open("rb") as file:
        meta = pq.read_metadata(file)
        check_size(meta.num_columns, "columns", path.name, "Export fewer columns.")
        check_size(meta.num_rows * meta.num_columns, "cells", path.name)
        size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        check_size(size, "bytes when unpacked", path.name)
        # As dictionaries, or one long text repeated in every row would fill the memory.
        fields = meta.schema.to_arrow_schema()
        flat = [f.name for f in fields if not pa.types.is_nested(f.type)]
        content = pq.ParquetFile(file, read_dictionary=flat).read(flat, use_threads=False)
    table.lines = np.arange(1, content.num_rows + 1)
    unread = [name for name in fields.names if name not in flat]
    for name, column in zip(_distinct(content.column_names), content.columns, strict=True):
        try:
            table.columns[name] = _stored_cells(column)
        except pa.ArrowException:
            unread.append(name)
    if unread:
        table.note(f"The columns {show_columns(unread)} hold no text, numbers or dates.")


def _stored_cells(column: pa.ChunkedArray) -> Cells:
    if pa.types.is_duration(column.type):
        raise pa.ArrowInvalid("As text, a duration would be a bare count of ticks.")
    encoded = column.dictionary_encode().unify_dictionaries().combine_chunks()
    kind = encoded.type.value_type
    codes = encoded.indices.cast(pa.int32()).fill_null(len(encoded.dictionary)).to_numpy()
    codes, used = pd.factorize(codes)
    text = pa.concat_arrays([encoded.dictionary.cast(TEXT), pa.array([""], TEXT)]).take(used)
    typed = pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_integer(kind)
    cells = Cells.of(pc.utf8_trim(text, PADDING), typed)
    return Cells(cells.codes[codes], cells.text, cells.typed)


def _distinct(names: list[str]) -> list[str]:
    """Names for all columns, where some have none or share one."""
    found: dict[str, None] = {}
    for position, written in enumerate(names, 1):
        name = " ".join(written.split()) or f"unnamed {position}"
        while name in found:
            name = f"{name} ({position})"
        found[name] = None
    return list(found)


def _lay_out(grid: Grid, table: Table, known: Callable[[str], bool]) -> None:
    """Find the header and the rows of data, and cut them into columns."""
    filled = np.append(0, np.cumsum(pc.binary_length(grid.cells).to_numpy() > 0, dtype=np.int32))
    rows = np.flatnonzero(np.diff(filled[grid.offsets]))
    if not len(rows):
        raise InputError(f"{table.name} is empty.")
    at = _find_header(grid, rows, table, known)
    header, rows = grid.row(rows[at]), rows[at + 1 :]
    while not header[-1]:
        header.pop()
    names = _distinct(header)
    if len(rows) and _holds_units(units := grid.row(rows[0])):
        table.units = dict(zip(names, units, strict=False))
        table.note(f"Line {grid.lines[rows[0]]} holds units, not data.")
        rows = rows[1:]
    if grid.typed is None:
        rows = _whole_rows(grid, rows, filled, len(names), table)
    if len(rows) > 1 and _holds_totals(grid, rows):
        table.account.warnings.append(f"Line {grid.lines[rows[-1]]} holds totals and was left out.")
        rows = rows[:-1]
    table.lines, table.day_zero = grid.lines[rows], grid.day_zero
    check_size(len(rows) * len(names), "cells", table.name)
    starts, stops = grid.offsets[rows], grid.offsets[rows + 1]
    for j, name in enumerate(names):
        present = starts + j < stops
        where = np.where(present, starts + j, 0)
        typed = False if grid.typed is None else grid.typed[where] & present
        cells = Cells.of(grid.cells.take(pa.array(where, mask=~present)), typed)
        if header[j] or not cells.among([""]).all():
            table.columns[name] = cells


def _find_header(grid: Grid, rows: Ints, table: Table, known: Callable[[str], bool]) -> int:
    """The header's position in `rows`: of those above the data, the one with most known names."""
    if table.options.header is not None:
        at = int(np.searchsorted(grid.lines[rows], table.options.header))
        if at == len(rows) or grid.lines[rows[at]] != table.options.header:
            raise InputError(
                f"{spell('header', table.options.header)} is an empty line of {table.name}."
            )
    else:
        head = [[cell for cell in grid.row(i) if cell] for i in rows[:HEAD]]
        usual = np.median([len(row) for row in head[len(head) // 2 :]])
        at, best = 0, (-1, 0)
        for i, row in enumerate(head):
            numeric = sum(bool(_NUMERIC.fullmatch(cell[:50])) for cell in row)
            if numeric and best[0] > 1 and best[1] >= usual:
                break
            merit = len(set(filter(known, row))), len(row)
            # A row of data may hold words such as "failed", but it has numbers too.
            if merit > best and (not numeric or merit[0] > max(best[0], 0) + 1 or i == 0):
                at, best = i, merit
    table.account.dialect["header"] = line = int(grid.lines[rows[at]])
    if at:
        text = f"The header is line {line}, and {counted(at, 'line')} above it went unread."
        width = len(list(filter(None, grid.row(rows[at]))))
        above = (list(filter(None, grid.row(i))) for i in rows[:at])
        like_data = sum(len(r) >= width and any(map(_NUMERIC.fullmatch, r)) for r in above)
        doubtful = like_data and table.options.header is None
        (table.account.warnings if doubtful else table.account.notes).append(
            f"{text} If that is wrong, give its line as {spell('header')}." if doubtful else text
        )
    return at


def _holds_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return not any(_NUMERIC.fullmatch(cell) for cell in cells) and all(
        _UNIT.fullmatch(cell) or (cell.isalpha() and unit_in(cell)) for cell in cells
    )


def _holds_totals(grid: Grid, rows: Ints) -> bool:
    """Whether the last row is one label such as "Total" among numbers."""
    last = grid.row(rows[-1])
    labels = [j for j, cell in enumerate(last) if cell and not _NUMERIC.fullmatch(cell)]
    if len(labels) != 1 or not _TOTAL.fullmatch(label := last[labels[0]]):
        return False
    # Total is also the name of a company, which would be in other rows too.
    return pc.equal(grid.cells[grid.offsets[rows[0]] :], label).true_count == 1


def _whole_rows(grid: Grid, rows: Ints, filled: Ints, width: int, table: Table) -> Ints:
    """The rows of text with a cell for each column. In others, values may have shifted."""
    starts, stops = grid.offsets[rows], grid.offsets[rows + 1]
    short = stops - starts < width
    long = filled[stops] > filled[np.minimum(starts + width, stops)]
    # An unquoted delimiter pushes a row's cells along, even if the last of them is empty.
    sizes = np.bincount(np.maximum(stops - starts, width), minlength=1)
    long |= stops - starts > max(int(sizes.argmax()), width)
    whole, delimiter = ~(short | long), table.account.dialect["delimiter"]
    if len(rows) > 1 and short[-1] and grid.ends_abruptly and not short[:-1].any():
        short[-1] = False
        table.account.warnings.append(
            f"The last line ({grid.lines[rows[-1]]}) is cut off and was left out: "
            f"{quoted(delimiter.join(grid.row(rows[-1])))}."
        )
    for bad, amount in ((short, "fewer"), (long, "more")):
        if bad.any():
            cells = pa.LargeListArray.from_arrays(grid.offsets, grid.cells).take(rows[bad])
            text = pc.binary_join(cells, pa.scalar(delimiter, TEXT)).to_numpy(zero_copy_only=False)
            problem = (
                f"has {amount} cells than the header's {width} ({spell('delimiter', delimiter)})"
            )
            table.flag_lines(grid.lines[rows[bad]], "", text, problem)
    return rows[whole]
