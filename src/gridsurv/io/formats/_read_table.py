"""Reading any supported file into named columns of text, with their line numbers."""

import os
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from gridsurv._messages import counted, listing, spell
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.io.formats._bytes import choose_sheet, find_format, unpack, unzip
from gridsurv.io.formats._layout import fill_table
from gridsurv.io.formats._parquet import read_parquet
from gridsurv.io.formats._raw_rows import read_text
from gridsurv.io.formats._workbooks import open_workbook
from gridsurv.io.parsing import Account, FilePath, FileTable, ReadOptions, key, quoted


def read_table(
    path: FilePath,
    options: ReadOptions,
    known: Callable[[str], bool],
    elsewhere: Collection[str] = (),
    option: str = "sheet",
) -> FileTable:
    """Read a file that has one table. `option` is the argument that chooses its sheet."""
    if isinstance(options.sheet, list | tuple):
        raise InputError(f"{spell(option)} must be one sheet; got {listing(options.sheet)}.")
    tables = read_tables(path, options, known, elsewhere)
    if len(tables) > 1:
        raise several_sheets(tables, option=option)
    return tables[0]


def several_sheets(tables: list[FileTable], remedy: str = "", option: str = "sheet") -> InputError:
    """The error for a workbook in which several sheets could be the table."""
    names = [table.account.dialect["sheet"] for table in tables]
    message = (
        f"{tables[0].name} holds {listing(names)}. Choose one, as in {spell(option, names[0])}."
    )
    choices = [{option: name} for name in names]
    return tables[0].error(message + remedy, "ambiguous_sheet", sheets=names, choices=choices)


def read_tables(
    path: FilePath,
    options: ReadOptions,
    known: Callable[[str], bool],
    elsewhere: Collection[str] = (),
) -> list[FileTable]:
    """Read a file's table, or those of its sheets that were chosen or have the wanted columns.

    `known` says whether a text is the name of a wanted column. The sheets named in `elsewhere` are
    read for another purpose.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be the path of a file; got {type(path).__name__}.")
    file, known = Path(path).expanduser(), cache(known)
    table = FileTable(Account(str(path)), options)
    kind = find_format(file, table)
    table.account.format = "text" if kind == "zip" else kind
    if options.sheet is not None and kind in ("text", "parquet"):
        raise InputError(f"{file.name} has no sheets. Leave out {spell('sheet')}.")
    chosen: Any = options.sheet if isinstance(options.sheet, list | tuple) else [options.sheet]
    tables = [table]
    if kind == "parquet":
        read_parquet(file, table)
    elif kind == "text":
        fill_table(read_text(unpack(file, table), table, known), table, known)
    elif kind == "zip":
        tables = [_part(table, sheet) for sheet in chosen]
        for member in tables:
            fill_table(read_text(unzip(file, member), member, known), member, known)
    else:
        tables = _read_sheets(file, table, chosen, known, elsewhere)
    for table in tables:
        _check_content(table)
    return tables


def _part(whole: FileTable, sheet: str | int | None) -> FileTable:
    account = Account(whole.account.path, whole.account.format)
    return FileTable(account, replace(whole.options, sheet=sheet), day_zero=whole.day_zero)


def _check_content(table: FileTable) -> None:
    if not len(table):
        table.resolve_bad_rows()
        message = f"{table.name} has a header but no rows. Export it again, without filters."
        raise table.error(message, "empty_file")
    for name, cells in table.columns.items():
        longest = max(pc.max(pc.utf8_length(cells.text)).as_py(), len(name))
        where = f"Column {quoted(name)}"
        table.check_size(longest, "characters in a cell", "Export the table without it.", where)


def _read_sheets(
    path: Path,
    book: FileTable,
    chosen: Collection[str | int | None],
    known: Callable[[str], bool],
    elsewhere: Collection[str],
) -> list[FileTable]:
    with open_workbook(path, book) as sheets:
        names, tables = list(sheets), []
        taken = {str(name).strip().casefold() for name in elsewhere}
        free = [name for name in names if name.strip().casefold() not in taken] or names
        searching = None in chosen and len(free) > 1
        for sheet in free if None in chosen else chosen:
            table = _part(book, sheet)
            raw = sheets[choose_sheet(names, sheet, table)]()
            try:
                fill_table(raw, table, known)
                tables.append(table)
            except InputError:  # The sheet is empty, or has nothing in the header's line.
                if not searching:
                    raise
    if not tables:
        raise book.error(f"{book.name} is empty. Export the table again.", "empty_file")
    wanted = _sheets_with_the_table(tables, known) if searching else tables
    used = [table.account.dialect["sheet"] for table in wanted]
    if others := [name for name in free if name not in used]:
        wanted[0].note(f"Of the sheets {listing(names)}, {listing(others)} went unread.")
    for table in tables:
        name = table.account.dialect["sheet"]
        if name not in used and len(table) and len(table.columns) > 1 and _has_data(table):
            message = (
                f"The sheet {name!r} has {counted(len(table), 'row')} of data, and was not read. "
                f"To confirm that, pass {spell('sheet', used)}."
            )
            wanted[0].decide(f"The sheet {name!r} was not read.")
            wanted[0].warn(message, "unread_sheet", sheet=name, choices=[{"sheet": used}])
    return wanted


def _has_data(table: FileTable) -> bool:
    return any(table.mostly(name, r".*\d.*", table.missing(name)) for name in table.columns)


def _sheets_with_the_table(
    tables: list[FileTable], known: Callable[[str], bool]
) -> list[FileTable]:
    """The sheets that have wanted columns, or share several columns with one that has."""
    tables = [table for table in tables if len(table)] or tables
    scores = [sum(map(known, table.columns)) for table in tables]
    # One known name may be a word in a note, so two are required if any sheet has two.
    enough = min(max(scores), 2)
    best = {key(name) for name in tables[scores.index(max(scores))].columns}
    return [
        table
        for table, score in zip(tables, scores, strict=True)
        if score >= enough or (score and len(best & set(map(key, table.columns))) > 1)
    ]
