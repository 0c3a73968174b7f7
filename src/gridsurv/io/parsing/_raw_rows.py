"""The cells of delimited text or of a worksheet, before anything is known of their meaning."""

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

from gridsurv._messages import counted, listing, spell
from gridsurv._typing import Bools, Ints
from gridsurv.exceptions import InputError
from gridsurv.io.parsing._account import Account
from gridsurv.io.parsing._bytes import choose_sheet, find_encoding, undamaged
from gridsurv.io.parsing._limits import LIMITS, check_size, refuse_size
from gridsurv.io.parsing._options import Options
from gridsurv.io.parsing._text_column import PADDING, TEXT

HEAD = 200  # the rows in which the header and the delimiter are looked for
_BATCH = 500
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>')


@dataclass
class Grid:
    """Rows of any length: row ``i`` is ``cells[offsets[i]:offsets[i + 1]]``, without padding."""

    cells: pa.Array
    offsets: Ints
    lines: Ints
    typed: Bools | None = None  # per cell, in a worksheet
    ends_abruptly: bool = False
    day_zero: str = "1899-12-30"

    @classmethod
    def of(cls, batches: list[pa.Array], lines: Any) -> "Grid":
        """From batches of rows."""
        rows = pa.concat_arrays(batches)
        cells = pc.utf8_trim(rows.flatten(), PADDING)
        return cls(cells, rows.offsets.to_numpy(), np.asarray(lines, np.intp))

    def row(self, i: int) -> list[str]:
        """One row's cells."""
        return self.cells[self.offsets[i] : self.offsets[i + 1]].to_pylist()


def _batch(rows: list[list[str]]) -> pa.Array:
    return pa.array(rows, pa.large_list(TEXT))


def read_text(
    data: bytes, name: str, options: Options, known: Callable[[str], bool], account: Account
) -> Grid:
    """Split delimited text. `known` says whether a text is the name of a wanted column."""
    encoding = find_encoding(data, options.encoding, name, account)

    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(data), "utf-8-sig" if encoding == "utf-8" else encoding)

    head = lines().read(2**18).split("\n")[:HEAD]
    if re.match(r"\s*(<[!?a-z]|\{\s*\"|\[\s*\{)", "\n".join(head[:3]), re.IGNORECASE):
        raise InputError(f"{name} holds HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    delimiter = options.delimiter or _find_delimiter(head, known)
    account.dialect.update(encoding=encoding, delimiter=delimiter)
    try:
        grid = _split(lines(), delimiter, name, account, strict=True)
    except csv.Error:
        grid = _split(lines(), delimiter, name, account, strict=False)
    grid.ends_abruptly = not data[-4:].rstrip(b"\x00").endswith((b"\n", b"\r"))
    return grid


def _find_delimiter(head: list[str], known: Callable[[str], bool]) -> str:
    if declared := re.fullmatch(r'"?sep=([^"])"?', head[0], re.IGNORECASE):
        return declared[1]

    def merit(delimiter: str) -> tuple[int, int]:
        short = (line[: LIMITS["characters in a cell"]] for line in head)
        rows = [next(csv.reader([x], delimiter=delimiter, skipinitialspace=True)) for x in short]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        names = max(len(set(filter(known, row[: LIMITS["columns"]]))) for row in rows)
        return names, max(widths.values(), default=0)

    # The comma loses a tie, since it may be a decimal comma.
    merits = {delimiter: merit(delimiter) for delimiter in "\t;|,"}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][1] else ";"


def _split(stream: Any, delimiter: str, name: str, account: Account, strict: bool) -> Grid:
    """Without `strict`, text may follow a closing quote, but no cell may span lines."""
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=strict)
    batches, rows, lines, spanning = [], [], [], []
    widest, done, n_cells = LIMITS["columns"], 0, 0
    try:
        for row in reader:
            start, done = done + 1, reader.line_num
            if done > start:
                if not strict:
                    raise InputError(f"A quote in line {start} of {name} is never closed. Fix it.")
                spanning.append(start)
            if len(row) > widest:
                refuse_size("columns", f"Line {start} of {name}", "Export fewer columns.")
            if row:
                rows.append(row)
                lines.append(start)
            if len(rows) == _BATCH:
                batches.append(_batch(rows))
                rows, n_cells = [], n_cells + len(batches[-1].values)
                check_size(n_cells, "cells", name)
    except csv.Error as error:
        if "limit" not in str(error):
            raise
        where = f"Line {done + 1} of {name}"
        refuse_size("characters in a cell", where, "Look there for a quote that is never closed.")
    if spanning:
        account.notes.append(
            f"Quoted text runs over several lines in {counted(len(spanning), 'row')}, from line "
            f"{listing(spanning)}."
        )
    return Grid.of([*batches, _batch(rows)], lines)


def read_workbook(
    path: Path, sheet: str | int | None, known: Callable[[str], bool], account: Account
) -> Grid:
    """The cells of the chosen sheet, or of the only one that has the wanted columns."""
    with _workbook(path) as book:
        names = [page.title for page in book.worksheets]
        if sheet is None and len(names) > 1:
            scores = {name: _names_found(book[name], path.name, known) for name in names}
            # A single familiar word may be a note's, unless no sheet has more.
            enough = min(max(scores.values()), 2)
            if len(fitting := [name for name in names if scores[name] >= enough]) > 1:
                raise InputError(
                    f"{path.name} has the sheets {listing(fitting)}. Choose one with "
                    f"{spell('sheet')}."
                )
            sheet = fitting[0]
            account.notes.append(f"Of the sheets {listing(names)}, {sheet!r} has the table.")
        account.dialect["sheet"] = name = choose_sheet(names, sheet or 0, path.name)
        rows, lines, typed = [], [], []
        for line, cells in _sheet_rows(book[name], path.name):
            rows.append([_cell_text(cell) for cell in cells])
            typed += [type(cell.value) in (int, float) for cell in cells]
            lines.append(line)
        grid = Grid.of([_batch(rows)], lines)
        grid.typed, grid.day_zero = np.array(typed, bool), book.epoch.date().isoformat()
    with undamaged(path.name), zipfile.ZipFile(path) as archive:
        parts = (part for part in archive.namelist() if "worksheets/" in part)
        if any(_UNCALCULATED.search(archive.read(part)) for part in parts):
            account.warnings.append(
                "The workbook has formulas that were never calculated, and they read as empty "
                "cells. Open it in a spreadsheet and save it."
            )
    return grid


# openpyxl lets the errors of its parsers through as they are.
_XML_ERRORS = (SyntaxError, LookupError, TypeError, ValueError, AttributeError, OverflowError)


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    from openpyxl import load_workbook

    with path.open("rb") as file, warnings.catch_warnings():
        # Its warnings are about styles and extensions that it would not save again.
        warnings.filterwarnings("ignore", module="openpyxl")
        with undamaged(path.name, *_XML_ERRORS):
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def _sheet_rows(page: Any, name: str) -> Iterator[tuple[int, list[Any]]]:
    # The size that a sheet declares is often wrong, and openpyxl would stop at it.
    page.reset_dimensions()
    n_cells = 0
    for line, row in enumerate(_parsed_rows(page, name), 1):
        cells, n_cells = list(row), n_cells + len(row)
        while cells and cells[-1].value is None:
            cells.pop()
        check_size(line, "rows in a sheet", name)
        check_size(n_cells, "cells", name)
        check_size(len(cells), "columns", name, "Export fewer columns.")
        if cells:
            yield line, cells


def _parsed_rows(page: Any, name: str) -> Iterator[Any]:
    with undamaged(name, *_XML_ERRORS):
        yield from page.iter_rows()


def _names_found(page: Any, name: str, known: Callable[[str], bool]) -> int:
    rows = ({str(cell.value) for cell in row} for _, row in islice(_sheet_rows(page, name), HEAD))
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
