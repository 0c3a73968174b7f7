"""Reading any supported file into named columns of text, with their line numbers."""

import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._messages import counted, spell
from gridsurv._typing import Ints
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.io.parsing._account import Account, quoted
from gridsurv.io.parsing._bytes import find_format, reporting_damage, unpack, unzip
from gridsurv.io.parsing._names import show_columns, unit_in
from gridsurv.io.parsing._raw_rows import HEAD, RawRows, read_text, read_workbook
from gridsurv.io.parsing._table import FilePath, FileTable, ReadOptions
from gridsurv.io.parsing._text_column import PADDING, TEXT, TextColumn

_NUMERIC = re.compile(r"[-+]?\d[\d\s.,:/+eTZ'-]*")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|totaal):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%]|°.|deg ?[cf]|[kmMG]?(m|V|W|A|VA|Wh|g|Pa)|hPa|mm|[CFK]|W/m.|m/s|[ymd/.-]{6,}"
    r"|(?i:units?|text|date|count|number|pcs|utc|yes/no)"
)


def read_table(path: FilePath, options: ReadOptions, known: Callable[[str], bool]) -> FileTable:
    """Read a file. `known` says whether a text is the name of a wanted column."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be the path of a file; got {type(path).__name__}.")
    file, known = Path(path).expanduser(), cache(known)
    table = FileTable(Account(str(path)), options)
    kind = find_format(file, table)
    table.account.format = "text" if kind == "zip" else kind
    if options.sheet is not None and kind in ("text", "parquet"):
        raise InputError(f"{file.name} has no sheets. Leave out {spell('sheet')}.")
    if kind == "parquet":
        _read_parquet(file, table)
    elif kind == "xlsx":
        _fill_table(read_workbook(file, table, known), table, known)
    else:
        data = unzip(file, table) if kind == "zip" else unpack(file, table)
        _fill_table(read_text(data, table, known), table, known)
    if not len(table):
        table.resolve_bad_rows()
        raise table.error(f"{file.name} has a header but no rows.", "empty_file")
    for name, cells in table.columns.items():
        longest = max(pc.max(pc.utf8_length(cells.text)).as_py(), len(name))
        where = f"Column {quoted(name)}"
        table.check_size(longest, "characters in a cell", "Export the table without it.", where)
    return table


def _read_parquet(path: Path, table: FileTable) -> None:
    import pyarrow.parquet as pq

    with reporting_damage(table, UnicodeError), path.open("rb") as file:
        meta = pq.read_metadata(file)
        table.check_size(meta.num_columns, "columns", "Export fewer columns.")
        table.check_size(meta.num_rows * meta.num_columns, "cells")
        size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        table.check_size(size, "bytes when unpacked")
        # Without dictionary encoding, one long text repeated in every row would fill the memory.
        fields = meta.schema.to_arrow_schema()
        flat = [f.name for f in fields if not pa.types.is_nested(f.type)]
        content = pq.ParquetFile(file, read_dictionary=flat).read(flat, use_threads=False)
    table.lines = np.arange(1, content.num_rows + 1)
    unread = [name for name in fields.names if name not in flat]
    for name, column in zip(_distinct_names(content.column_names), content.columns, strict=True):
        try:
            table.columns[name] = _parquet_column(column)
        except pa.ArrowException:
            unread.append(name)
    if unread:
        table.note(f"The columns {show_columns(unread)} hold no text, numbers or dates.")


def _parquet_column(column: pa.ChunkedArray) -> TextColumn:
    """Convert a typed column to text, one distinct value at a time."""
    if pa.types.is_duration(column.type):
        raise pa.ArrowInvalid("As text, a duration would be a bare count of ticks.")
    encoded = column.dictionary_encode().unify_dictionaries().combine_chunks()
    kind = encoded.type.value_type
    codes = encoded.indices.cast(pa.int32()).fill_null(len(encoded.dictionary)).to_numpy()
    codes, used = pd.factorize(codes)
    text = pa.concat_arrays([encoded.dictionary.cast(TEXT), pa.array([""], TEXT)]).take(used)
    typed = pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_integer(kind)
    cells = TextColumn.of(pc.utf8_trim(text, PADDING), typed)
    return TextColumn(cells.codes[codes], cells.text, cells.typed)


def _distinct_names(names: list[str]) -> list[str]:
    """Give every column a name of its own, using its position if it has none or shares one."""
    found: dict[str, None] = {}
    for position, written in enumerate(names, 1):
        name = " ".join(written.split()) or f"unnamed {position}"
        while name in found:
            name = f"{name} ({position})"
        found[name] = None
    return list(found)


def _fill_table(raw: RawRows, table: FileTable, known: Callable[[str], bool]) -> None:
    """Find the header and the rows of data, and cut them into columns."""
    # filled[k] is the number of cells before cell k that are not empty.
    filled = np.append(0, np.cumsum(pc.binary_length(raw.cells).to_numpy() > 0, dtype=np.int32))
    rows = np.flatnonzero(np.diff(filled[raw.offsets]))
    if not len(rows):
        raise table.error(f"{table.name} is empty.", "empty_file")
    at = _find_header(raw, rows, table, known)
    header, rows = raw.row(rows[at]), rows[at + 1 :]
    while not header[-1]:
        header.pop()
    names = _distinct_names(header)
    if len(rows) and _holds_units(units := raw.row(rows[0])):
        table.units = dict(zip(names, units, strict=False))
        table.note(f"Line {raw.lines[rows[0]]} holds units, not data.")
        rows = rows[1:]
    if raw.typed is None:
        rows = _complete_rows(raw, rows, filled, len(names), table)
    if len(rows) > 1 and _holds_totals(raw, rows):
        message = f"Line {raw.lines[rows[-1]]} holds totals and was left out."
        table.warn(message, "totals_row", line=int(raw.lines[rows[-1]]))
        rows = rows[:-1]
    table.lines = raw.lines[rows]
    table.check_size(len(rows) * len(names), "cells")
    starts, stops = raw.offsets[rows], raw.offsets[rows + 1]
    for j, name in enumerate(names):
        present = starts + j < stops
        where = np.where(present, starts + j, 0)
        typed = False if raw.typed is None else raw.typed[where] & present
        cells = TextColumn.of(raw.cells.take(pa.array(where, mask=~present)), typed)
        if header[j] or not cells.among([""]).all():
            table.columns[name] = cells


def _find_header(raw: RawRows, rows: Ints, table: FileTable, known: Callable[[str], bool]) -> int:
    """Find the position in `rows` of the header.

    It is the row above the data with most known column names, and among those the widest. The
    search ends at the first row with numbers that follows a convincing header.
    """
    if (given := table.options.header) is not None:
        at = int(np.searchsorted(raw.lines[rows], given))
        if at == len(rows) or raw.lines[rows[at]] != given:
            raise InputError(f"{spell('header', given)} is an empty line of {table.name}.")
    else:
        head = [[cell for cell in raw.row(i) if cell] for i in rows[:HEAD]]
        usual = np.median([len(row) for row in head[len(head) // 2 :]])
        at, best = 0, (-1, 0)
        for i, row in enumerate(head):
            numeric = sum(bool(_NUMERIC.fullmatch(cell[:50])) for cell in row)
            if numeric and best[0] > 1 and best[1] >= usual:
                break
            score = len(set(filter(known, row))), len(row)
            # A row of data may hold words such as "failed", but it has numbers too.
            if score > best and (not numeric or score[0] > max(best[0], 0) + 1 or i == 0):
                at, best = i, score
    table.account.dialect["header"] = line = int(raw.lines[rows[at]])
    if at:
        text = f"The header is line {line}, and {counted(at, 'line')} above it went unread."
        width = len(list(filter(None, raw.row(rows[at]))))
        above = (list(filter(None, raw.row(i))) for i in rows[:at])
        like_data = sum(len(r) >= width and any(map(_NUMERIC.fullmatch, r)) for r in above)
        if like_data and given is None:
            message = f"{text} If that is wrong, give its line as {spell('header')}."
            table.warn(message, "uncertain_header", line=line)
        else:
            table.note(text)
    return at


def _holds_units(row: list[str]) -> bool:
    """Whether a row has only units, such as "[days]" or "kV"."""
    cells = [cell for cell in row if cell]
    units = (_UNIT.fullmatch(cell) or (cell.isalpha() and unit_in(cell)) for cell in cells)
    return not any(map(_NUMERIC.fullmatch, cells)) and all(units)


def _holds_totals(raw: RawRows, rows: Ints) -> bool:
    """Whether the last row is one label such as "Total" among numbers."""
    last = raw.row(rows[-1])
    labels = [j for j, cell in enumerate(last) if cell and not _NUMERIC.fullmatch(cell)]
    if len(labels) != 1 or not _TOTAL.fullmatch(label := last[labels[0]]):
        return False
    # Total is also the name of a company, which would be in other rows too.
    return pc.equal(raw.cells[raw.offsets[rows[0]] :], label).true_count == 1


def _complete_rows(raw: RawRows, rows: Ints, filled: Ints, width: int, table: FileTable) -> Ints:
    """Keep the rows with one cell per column. The others are bad, as values may have shifted."""
    starts, stops = raw.offsets[rows], raw.offsets[rows + 1]
    short = stops - starts < width
    long = filled[stops] > filled[np.minimum(starts + width, stops)]
    # An unquoted delimiter pushes a row's cells along, even if the last of them is empty.
    sizes = np.bincount(np.maximum(stops - starts, width), minlength=1)
    long |= stops - starts > max(int(sizes.argmax()), width)
    whole, delimiter = ~(short | long), table.account.dialect["delimiter"]
    if len(rows) > 1 and short[-1] and raw.ends_abruptly and not short[:-1].any():
        short[-1] = False
        line, text = int(raw.lines[rows[-1]]), quoted(delimiter.join(raw.row(rows[-1])))
        message = f"The last line ({line}) is cut off and was left out: {text}."
        table.warn(message, "truncated_line", line=line)
    option = spell("delimiter", delimiter)
    for bad, amount in ((short, "fewer"), (long, "more")):
        if bad.any():
            cells = pa.LargeListArray.from_arrays(raw.offsets, raw.cells).take(rows[bad])
            text = pc.binary_join(cells, pa.scalar(delimiter, TEXT)).to_numpy(zero_copy_only=False)
            problem = f"has {amount} cells than the header's {width} ({option})"
            table.flag_lines(raw.lines[rows[bad]], "", text, problem)
    return rows[whole]
