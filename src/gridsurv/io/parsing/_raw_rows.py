"""Splitting delimited text or a worksheet into rows of cells, before the header is known."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._messages import counted, listing
from gridsurv._typing import Bools, Ints
from gridsurv.io.parsing._bytes import choose_sheet, find_encoding, reporting_damage
from gridsurv.io.parsing._table import LIMITS, FileTable
from gridsurv.io.parsing._text_column import PADDING, TEXT

HEAD = 200  # The header and the delimiter are searched for in this many rows.
_BATCH = 500
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>')


@dataclass
class RawRows:
    """Rows of unequal length: row ``i`` is ``cells[offsets[i]:offsets[i + 1]]``.

    Attributes
    ----------
    cells : Arrow array of length n_cells
        The text of all cells, row by row, without padding.
    offsets : ndarray of shape (n_rows + 1,)
        Where each row begins in `cells`.
    lines : ndarray of shape (n_rows,)
        The line of the file on which each row begins.
    typed : ndarray of bool of shape (n_cells,), or None
        Whether a worksheet stored the cell as a number. None for delimited text.
    ends_abruptly : bool
        Whether the last line has no line break, as in a file that was cut off.
    """

    cells: pa.Array
    offsets: Ints
    lines: Ints
    typed: Bools | None = None
    ends_abruptly: bool = False

    @classmethod
    def of(cls, batches: list[pa.Array], lines: Any) -> "RawRows":
        """Join batches of rows, each an Arrow array of lists of text."""
        rows = pa.concat_arrays(batches)
        cells = pc.utf8_trim(rows.flatten(), PADDING)
        return cls(cells, rows.offsets.to_numpy(), np.asarray(lines, np.intp))

    def row(self, i: int) -> list[str]:
        """One row's cells."""
        return self.cells[self.offsets[i] : self.offsets[i + 1]].to_pylist()


def _batch(rows: list[list[str]]) -> pa.Array:
    return pa.array(rows, pa.large_list(TEXT))


def read_text(data: bytes, table: FileTable, known: Callable[[str], bool]) -> RawRows:
    """Split delimited text. `known` says whether a text is the name of a wanted column."""
    encoding = find_encoding(data, table)

    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(data), "utf-8-sig" if encoding == "utf-8" else encoding)

    head = lines().read(2**18).split("\n")[:HEAD]
    if re.match(r"\s*(<[!?a-z]|\{\s*\"|\[\s*\{)", "\n".join(head[:3]), re.IGNORECASE):
        message = f"{table.name} holds HTML, XML or JSON, not a table. Save it as CSV or xlsx."
        raise table.error(message, "unsupported_format")
    delimiter = table.options.delimiter or _find_delimiter(head, known)
    table.account.dialect.update(encoding=encoding, delimiter=delimiter)
    try:
        raw = _split(lines(), delimiter, table, strict=True)
    except csv.Error:
        raw = _split(lines(), delimiter, table, strict=False)
    raw.ends_abruptly = not data[-4:].rstrip(b"\x00").endswith((b"\n", b"\r"))
    return raw


def _find_delimiter(head: list[str], known: Callable[[str], bool]) -> str:
    """Choose the delimiter that reveals most known column names, then most rows of equal width."""
    if declared := re.fullmatch(r'"?sep=([^"])"?', head[0], re.IGNORECASE):
        return declared[1]

    def score(delimiter: str) -> tuple[int, int]:
        short = (line[: LIMITS["characters in a cell"]] for line in head)
        rows = [next(csv.reader([x], delimiter=delimiter, skipinitialspace=True)) for x in short]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        names = max(len(set(filter(known, row[: LIMITS["columns"]]))) for row in rows)
        return names, max(widths.values(), default=0)

    # The comma loses a tie, since it may be a decimal comma.
    scores = {delimiter: score(delimiter) for delimiter in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best][1] else ";"


def _split(stream: Any, delimiter: str, table: FileTable, strict: bool) -> RawRows:
    """Parse the lines. Unless `strict`, text may follow a quote, but no cell may span lines."""
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=strict)
    batches, rows, lines, spanning = [], [], [], []
    widest, done, n_cells = LIMITS["columns"], 0, 0
    try:
        for row in reader:
            start, done = done + 1, reader.line_num
            if done > start:
                if not strict:
                    message = f"A quote in line {start} of {table.name} is never closed. Fix it."
                    raise table.error(message, "unclosed_quote", line=start)
                spanning.append(start)
            if len(row) > widest:
                raise table.too_large("columns", "Export fewer columns.", f"Line {start}")
            if row:
                rows.append(row)
                lines.append(start)
            if len(rows) == _BATCH:
                batches.append(_batch(rows))
                rows, n_cells = [], n_cells + len(batches[-1].values)
                table.check_size(n_cells, "cells")
    except csv.Error as error:
        if "limit" not in str(error):
            raise
        remedy = "Look there for a quote that is never closed."
        raise table.too_large("characters in a cell", remedy, f"Line {done + 1}") from None
    if spanning:
        where = f"{counted(len(spanning), 'row')}, from line {listing(spanning)}"
        table.note(f"Quoted text runs over several lines in {where}.")
    return RawRows.of([*batches, _batch(rows)], lines)


def read_workbook(path: Path, table: FileTable, known: Callable[[str], bool]) -> RawRows:
    """The cells of the chosen sheet, or of the only one that has the wanted columns."""
    sheet = table.options.sheet
    with _workbook(path, table) as book:
        names = [page.title for page in book.worksheets]
        if sheet is None and len(names) > 1:
            scores = {name: _names_found(book[name], table, known) for name in names}
            # One known name may be a word in a note, so two are required if any sheet has two.
            enough = min(max(scores.values()), 2)
            sheet = choose_sheet([name for name in names if scores[name] >= enough], None, table)
            table.note(f"Of the sheets {listing(names)}, {sheet!r} has the table.")
        rows, lines, typed = [], [], []
        for line, cells in _sheet_rows(book[choose_sheet(names, sheet, table)], table):
            rows.append([_cell_text(cell) for cell in cells])
            typed += [type(cell.value) in (int, float) for cell in cells]
            lines.append(line)
        raw = RawRows.of([_batch(rows)], lines)
        raw.typed, table.day_zero = np.array(typed, bool), book.epoch.date().isoformat()
    with reporting_damage(table), zipfile.ZipFile(path) as archive:
        parts = (part for part in archive.namelist() if "worksheets/" in part)
        if any(_UNCALCULATED.search(archive.read(part)) for part in parts):
            message = (
                "The workbook has formulas that were never calculated, and they read as empty "
                "cells. Open it in a spreadsheet and save it."
            )
            table.warn(message, "uncalculated_formulas")
    return raw


# openpyxl does not wrap the errors of its XML parsers in a class of its own.
_XML_ERRORS = (SyntaxError, LookupError, TypeError, ValueError, AttributeError, OverflowError)


@contextmanager
def _workbook(path: Path, table: FileTable) -> Iterator[Any]:
    from openpyxl import load_workbook

    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it could not save, but nothing is saved.
        warnings.filterwarnings("ignore", module="openpyxl")
        with reporting_damage(table, *_XML_ERRORS):
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def _sheet_rows(page: Any, table: FileTable) -> Iterator[tuple[int, list[Any]]]:
    """Yield the line number and the cells of each row that is not empty."""
    # The size that a sheet declares is often wrong, and openpyxl would stop at it.
    page.reset_dimensions()
    n_cells = 0
    for line, row in enumerate(_parsed_rows(page, table), 1):
        cells, n_cells = list(row), n_cells + len(row)
        while cells and cells[-1].value is None:
            cells.pop()
        table.check_size(line, "rows in a sheet")
        table.check_size(n_cells, "cells")
        table.check_size(len(cells), "columns", "Export fewer columns.")
        if cells:
            yield line, cells


def _parsed_rows(page: Any, table: FileTable) -> Iterator[Any]:
    """Yield the rows, so that only errors of parsing are reported as damage to the file."""
    with reporting_damage(table, *_XML_ERRORS):
        yield from page.iter_rows()


def _names_found(page: Any, table: FileTable, known: Callable[[str], bool]) -> int:
    """The largest number of known column names in one row, or -1 for an empty sheet."""
    rows = ({str(cell.value) for cell in row} for _, row in islice(_sheet_rows(page, table), HEAD))
    return max((sum(map(known, row)) for row in rows), default=-1)


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if type(value) in (int, float) and value % 1 == 0 and abs(value) < 1e15:
        # A format such as 00000 is how a spreadsheet keeps an identifier's leading zeros.
        zeros = cell.number_format or ""
        return str(int(value)).zfill(0 if zeros.strip("0") else len(zeros))
    return str(value)
