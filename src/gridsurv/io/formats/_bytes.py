"""Detecting a file's format, compression and encoding from its content, not its suffix."""

import bz2
import codecs
import fnmatch
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from gridsurv._messages import listing, spell
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import LIMITS, FileTable, quoted

_DECOMPRESSORS: dict[bytes, Callable[[str], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.input_stream, compression="zstd"),
    b"\x50\x2a\x4d\x18": partial(pa.input_stream, compression="zstd"),  # written by pzstd
}
# UTF-32 comes first, since its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_ALPHABETS = [f"cp{n}" for n in (1251, 1250, 1252, 1253, 1254, 1255, 1256, 1257, 874)]
_EAST_ASIAN = ["gbk", "cp932", "cp949", "cp950"]
_DAMAGE_ERRORS = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_SAMPLE = 2**16
_SAVE_AGAIN = "Save it as CSV, xlsx or Parquet."
_HELD_BYTES = 2**26  # A longer file is checked against the limits before it is held in memory.
# Formats that are refused, by how a file begins or by a member of its zip archive.
_OTHER_FORMATS = {
    rb"%PDF": "a PDF document",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"SQLite format 3": "an SQLite database or GeoPackage",
    rb"....Standard (Jet|ACE) DB": "an Access database",
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f]...\x00": "a dBASE table",
    rb"\x00\x00\x27\x0a": "a shapefile",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or NetCDF file",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive",
    rb"\x89PNG|\xff\xd8\xff": "an image",
    rb"\{\\rtf": "an RTF document",
}
_OTHER_ARCHIVES = {
    "xl/workbook.bin": "a binary workbook (xlsb)",
    "META-INF/manifest.xml": "an OpenDocument file (ods)",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers document",
}


def refuse_format(table: FileTable, what: str) -> InputError:
    """The error for a file that is `what`, such as "a PDF document"."""
    message = f"{table.name} is {what}, which cannot be read as a table. {_SAVE_AGAIN}"
    return table.error(message, "unsupported_format", format=what)


@contextmanager
def reporting_damage(table: FileTable, *more: type[Exception]) -> Iterator[None]:
    """Turn the errors of a library that unpacks a file into one that names the file."""
    try:
        yield
    except (*_DAMAGE_ERRORS, pa.ArrowException, *more) as error:
        message = f"{table.name} is damaged or cut off ({error}). {_SAVE_AGAIN}"
        raise table.error(message, "damaged_file") from error


def find_format(path: Path, table: FileTable) -> str:
    """Detect the format: ``"parquet"``, ``"xlsx"``, ``"xls"``, ``"zip"`` or ``"text"``."""
    with path.open("rb") as file:
        start = file.read(32)
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, start, re.DOTALL):
            raise refuse_format(table, what)
    if start[:4] != b"PK\x03\x04":
        return {b"PAR1": "parquet", b"\xd0\xcf\x11\xe0": "xls"}.get(start[:4], "text")
    with reporting_damage(table), zipfile.ZipFile(path) as archive:
        # zipfile never yields more than the size that a member declares.
        table.check_size(sum(m.file_size for m in archive.infolist()), "bytes when unpacked")
        for member in _OTHER_ARCHIVES.keys() & archive.namelist():
            raise refuse_format(table, _OTHER_ARCHIVES[member])
        return "xlsx" if "[Content_Types].xml" in archive.namelist() else "zip"


def unpack(path: Path, table: FileTable) -> bytes:
    """The content of a plain or compressed text file."""
    table.check_size(path.stat().st_size, "bytes when unpacked")
    with path.open("rb") as file:
        start = file.read(8)
    opener = next((f for magic, f in _DECOMPRESSORS.items() if start.startswith(magic)), None)
    with reporting_damage(table):
        return _read_within_limits(lambda: opener(str(path)) if opener else path.open("rb"), table)


def unzip(path: Path, table: FileTable) -> bytes:
    """The content of a zip file's only member, or of the one that ``sheet`` matches."""
    sheet = table.options.sheet
    with reporting_damage(table), zipfile.ZipFile(path) as archive:
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_Store$", n)]
        if isinstance(sheet, str) and len(matches := fnmatch.filter(names, sheet)) == 1:
            sheet = matches[0]
        return _read_within_limits(partial(archive.open, choose_sheet(names, sheet, table)), table)


def choose_sheet(names: list[str], sheet: Any, table: FileTable) -> str:
    """Find the sheet or member that the user means, and record it in the account.

    `sheet` is a name in any case, a position from 0, or None for the only one in `names`.
    """
    if sheet is None and len(names) != 1:
        example = spell("sheet", names[0] if names else ...)
        message = f"{table.name} holds {listing(names)}. Choose one, as in {example}."
        raise table.error(
            message, "ambiguous_sheet", sheets=names, choices=[{"sheet": name} for name in names]
        )
    sheet = sheet or 0
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    for name in sorted(names, key=lambda name: name != sheet):
        if name.strip().casefold() == str(sheet).strip().casefold():
            table.account.dialect["sheet"] = name
            return name
    message = f"{table.name} has no {spell('sheet', sheet)}; it has {listing(names)}."
    raise table.error(message, "missing_sheet", sheets=names)


def _read_within_limits(open_stream: Callable[[], IO[bytes]], table: FileTable) -> bytes:
    """The whole stream. Its cells are counted by its delimiters, before any is parsed."""
    blocks, size, n_bytes, n_lines = [], LIMITS["bytes in a line"], 0, 0
    marks = dict.fromkeys((table.options.delimiter or ",;\t|").encode(), 0)
    with open_stream() as stream:
        while block := stream.read(size):
            counts = np.bincount(np.frombuffer(block, np.uint8), minlength=256)
            breaks = max(counts[ord("\n")], counts[ord("\r")])
            if len(block) == size and not breaks:
                raise table.too_large("bytes in a line", "Export it as a table of rows.")
            n_bytes, n_lines = n_bytes + len(block), n_lines + breaks
            marks = {mark: n + counts[mark] for mark, n in marks.items()}
            table.check_size(n_bytes, "bytes when unpacked")
            table.check_size(n_lines + max(marks.values()), "cells")
            if n_bytes <= _HELD_BYTES:
                blocks.append(block)
    if n_bytes <= _HELD_BYTES:
        return b"".join(blocks)
    with open_stream() as stream:
        return stream.read(n_bytes)


def find_encoding(data: bytes, table: FileTable) -> str:
    """Find an encoding in which all of `data` can be decoded.

    A byte-order mark takes precedence, then the user's option, then the pattern of zero bytes in
    UTF-16. Other data is UTF-8 if it is valid as such. Failing that, a Windows code page is
    guessed, with a warning that shows a decoded word for the user to check.
    """
    marked = (codec for codec, marks in _BYTE_ORDER_MARKS.items() if data.startswith(marks))
    known = next(marked, None) or table.options.encoding or _unmarked_utf16(data[:_SAMPLE])
    if not known and _is_binary(data[:_SAMPLE]):
        message = f"{table.name} is not a table in a format that can be read. {_SAVE_AGAIN}"
        raise table.error(message, "unsupported_format")
    try:
        data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        at, codec = error.start, known or "utf-8"
        line = len(re.findall(r"\r\n?|\n", data[:at].decode(codec, "replace"))) + 1
        guess = None if known else _code_page(data, at)
        if guess is None:
            message = (
                f"Line {line} of {table.name} is not valid {codec} (byte 0x{data[at]:02x}). Save "
                f"the file as UTF-8, or name its code page, as in {spell('encoding', 'cp1252')}."
            )
            raise table.error(message, "invalid_encoding", encoding=codec, line=line) from None
        around = data[max(at - 200, 0) : at].decode("utf-8", "ignore")
        word = re.split(r"[,;\t\r\n]", around)[-1]
        word += re.split(r"[,;\t\r\n]", data[at : at + 40].decode(guess, "ignore"))[0]
        message = (
            f"The file does not state its encoding and was read as {guess}, which gives "
            f"{quoted(word)} in line {line}. If that is misspelt, pass {spell('encoding')}."
        )
        table.warn(message, "guessed_encoding", encoding=guess, line=line)
        return guess
    return known or "utf-8"


def _is_binary(sample: bytes) -> bool:
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", sample))
    return controls > len(sample) / 100 or bool(re.match(rb"\x80[\x02-\x05]|%PDF|PK\x03", sample))


def _unmarked_utf16(sample: bytes) -> str | None:
    """Recognise UTF-16 with no byte-order mark, in which ASCII leaves every other byte zero."""
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes, first: int) -> str | None:
    """The most likely Windows code page, or None if the data seems to be damaged UTF-8.

    `first` is the position of the first byte that is not valid UTF-8.
    """
    from charset_normalizer import from_bytes

    lines = data[max(first - _SAMPLE, 0) : first + _SAMPLE].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    non_ascii = re.sub(r"[\x00-\x7f]", "", sample.decode("utf-8", "replace"))
    if non_ascii.count("\ufffd") <= len(non_ascii) / 2:
        return None
    # Isolated accented letters cannot tell the Latin code pages apart, so the Western one, which
    # is by far the most common, is tried first.
    pages = [] if re.search(rb"[\x80-\xff]{3}", sample) else ["cp1252", "cp1250"]
    cells = b" ".join(c for c in re.split(rb"[,;\t\n]", sample) if not c.isascii())
    # Alphabetic code pages put lower case in the top 32 bytes. East Asian ones use all high bytes.
    high = re.sub(rb"[\x00-\x7f]", b"", sample)
    alphabetic = len(re.findall(rb"[\xe0-\xff]", high)) > 0.6 * len(high)
    for group in (_ALPHABETS, _EAST_ASIAN)[:: 1 if alphabetic else -1]:
        found = list(from_bytes(cells, cp_isolation=group))
        if group is _ALPHABETS:
            found.sort(key=lambda match: (-match.coherence, match.encoding != "cp1251"))
        pages += [match.encoding for match in found]
    for page in pages:
        with suppress(UnicodeDecodeError):
            data.decode(page)
            return page
    return None
