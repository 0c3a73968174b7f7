"""The sheets of xlsx and xls workbooks as rows of text, with their merged cells and formulas."""

import datetime
import io
import re
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from gridsurv.io.formats._bytes import refuse_format, reporting_damage
from gridsurv.io.formats._raw_rows import RawRows, as_batch
from gridsurv.io.parsing import UNCALCULATED, FileTable

# For each line that is not empty, the text of its cells and whether each is stored as a number.
Cells: TypeAlias = dict[int, list[tuple[str, bool]]]
# The first column, first line, last column and last line of a range, all counted from 1.
Range: TypeAlias = tuple[int, int, int, int]

# Neither library wraps the errors of its parsers in a class of its own.
_PARSER_ERRORS = (SyntaxError, LookupError, TypeError, ValueError, AttributeError, OverflowError)
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)"')
_FORMULA = re.compile(
    rb"<(?:\w+:)?c ([^<>]*)>\s*<(?:\w+:)?f\b[^<>]*?(?:/>|>[^<]*</(?:\w+:)?f>)"
    rb"\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"[^<>/]*>')
_EMPTY = "", False


@contextmanager
def open_workbook(path: Path, table: FileTable) -> Iterator[dict[str, Callable[[], RawRows]]]:
    """For each worksheet's name, a function that reads it."""
    with (_open_xls if table.account.format == "xls" else _open_xlsx)(path, table) as sheets:
        yield sheets


@contextmanager
def _open_xlsx(path: Path, table: FileTable) -> Iterator[dict[str, Callable[[], RawRows]]]:
    from openpyxl.reader.excel import ExcelReader

    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it could not save, but nothing is saved.
        warnings.filterwarnings("ignore", module="openpyxl")
        with reporting_damage(table, *_PARSER_ERRORS):
            reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
            reader.read()
            parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            settings = reader.archive.read(reader.parser.workbook_part_name)
        stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
        table.day_zero = reader.wb.epoch.date().isoformat()

        def read(page: Any) -> RawRows:
            with reporting_damage(table), reader.archive.open(parts[page.title]) as xml:
                merged, uncalculated = _scan_xml(xml, stale, table)
            cells = _xlsx_cells(page, table)
            for line, column in uncalculated:
                _put(cells, line, column, (UNCALCULATED, False))
            return _as_rows(cells, merged, table)

        with closing(reader.wb):
            yield {page.title: partial(read, page) for page in reader.wb.worksheets}


def _scan_xml(
    xml: IO[bytes], stale: bool, table: FileTable
) -> tuple[list[Range], list[tuple[int, int]]]:
    """Find the merged ranges, and the line and column of each formula that has no saved value.

    openpyxl gives neither when it streams values. A workbook is `stale` if it asks to be calculated
    on opening. XlsxWriter does so, and saves 0 for every formula.
    """
    from openpyxl.utils import column_index_from_string, coordinate_to_tuple, range_boundaries

    merged, unsaved, zeros, calculated = [], [], [], set()
    n_rows, widest, rest = 0, 1, b""
    while text := rest + (block := xml.read(2**22)):
        cut = max(text.rfind(b"row>"), text.rfind(b"<mergeCell "), 0) if block else 0
        text, rest = (text[:cut], text[cut:]) if cut else (text, b"")
        n_rows += text.count(b"<row ")
        far = (column_index_from_string(name.decode()) for name in set(_FAR_COLUMN.findall(text)))
        widest = max([widest, *far])
        table.check_size(widest, "columns", "Export fewer columns.")
        table.check_size(n_rows * widest, "cells")
        merged += [range_boundaries(found.decode()) for found in _MERGED.findall(text)]
        for attributes, value in _FORMULA.findall(text):
            if not (place := re.search(rb'\br="([A-Z]{1,3}\d+)"', attributes)):
                continue
            cell = coordinate_to_tuple(place[1].decode())
            if not value and (stale or b't="str"' not in attributes):
                unsaved.append(cell)
            elif stale and value == b"0":
                zeros.append(cell)
            else:
                calculated.add(cell[1])
    return merged, [cell for cell in unsaved + zeros if not (stale and cell[1] in calculated)]


def _xlsx_cells(page: Any, table: FileTable) -> Cells:
    def rows() -> Iterator[Any]:
        # Only errors of parsing are reported as damage to the file.
        with reporting_damage(table, *_PARSER_ERRORS):
            yield from page.iter_rows()

    # The size that a sheet declares is often wrong, and openpyxl would stop at it.
    page.reset_dimensions()
    found, n_cells = {}, 0
    for line, row in enumerate(rows(), 1):
        cells, n_cells = list(row), n_cells + len(row)
        while cells and cells[-1].value is None:
            cells.pop()
        table.check_size(line, "rows in a sheet")
        table.check_size(n_cells, "cells")
        table.check_size(len(cells), "columns", "Export fewer columns.")
        if cells:
            found[line] = [
                _EMPTY if cell.value is None else _cell(cell.value, cell.number_format)
                for cell in cells
            ]
    return found


@contextmanager
def _open_xls(path: Path, table: FileTable) -> Iterator[dict[str, Callable[[], RawRows]]]:
    import xlrd
    from xlrd.compdoc import CompDocError

    table.check_size(path.stat().st_size, "bytes when unpacked")
    content = path.read_bytes()
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise refuse_format(table, "a workbook with a password")
    errors = (xlrd.XLRDError, CompDocError, struct.error, AssertionError, *_PARSER_ERRORS)
    with reporting_damage(table, *errors):
        options = {"formatting_info": True, "ragged_rows": True, "logfile": io.StringIO()}
        book = xlrd.open_workbook(file_contents=content, **options)
    table.day_zero = "1904-01-01" if book.datemode else "1899-12-30"

    def convert(cell: Any) -> tuple[str, bool]:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_958_466:  # the year 10000
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return _cell(moment if cell.value >= 1 else moment.time(), "")
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR"), False
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return _cell(value, style and style.format_str)

    def read(page: Any) -> RawRows:
        table.check_size(page.ncols, "columns", "Export fewer columns.")
        table.check_size(page.nrows * page.ncols, "cells")
        cells = {line: list(map(convert, row)) for line, row in enumerate(page.get_rows(), 1)}
        merged = [(left + 1, top + 1, right, end) for top, end, left, right in page.merged_cells]
        return _as_rows(cells, merged, table)

    yield {page.name: partial(read, page) for page in book.sheets()}


def _cell(value: Any, number_format: str | None) -> tuple[str, bool]:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00"), False
    is_number = type(value) in (int, float)
    if is_number and value % 1 == 0 and abs(value) < 1e15:
        # A format such as 00000 is how a spreadsheet keeps an identifier's leading zeros.
        zeros = number_format or ""
        return str(int(value)).zfill(0 if zeros.strip("0") else len(zeros)), True
    return str(value), is_number


def _put(cells: Cells, line: int, column: int, cell: tuple[str, bool]) -> None:
    row = cells.setdefault(line, [])
    row += [_EMPTY] * (column - len(row))
    row[column - 1] = cell


def _as_rows(cells: Cells, merged: list[Range], table: FileTable) -> RawRows:
    """Collect the rows. A value that is merged over several rows is given to each of them."""
    copies: dict[int, list[int]] = {}
    spans, n_copies = {}, 0
    occupied = np.array(sorted(line for line, row in cells.items() if any(t for t, _ in row)))
    for left, top, right, bottom in merged:
        if left > len(row := cells.get(top, [])) or not row[left - 1][0]:
            continue
        spans[top, left - 1] = right - left + 1
        # Lines that are empty otherwise only make the row taller.
        below = occupied[slice(*np.searchsorted(occupied, [top, bottom], "right"))].tolist()
        table.check_size(n_copies := n_copies + len(below) * left, "cells")
        for line in below:
            _put(cells, line, left, row[left - 1])
            copies.setdefault(left - 1, []).append(line)
    lines = sorted(cells)
    raw = RawRows.of([as_batch([[text for text, _ in cells[line]] for line in lines])], lines)
    raw.typed = np.array([typed for line in lines for _, typed in cells[line]], bool)
    raw.copies, raw.spans = copies, spans
    return raw
