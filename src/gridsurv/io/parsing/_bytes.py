"""From a path to bytes, and from bytes to a known encoding. Content decides, not the suffix."""

import bz2
import codecs
import fnmatch
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from gridsurv._messages import listing, spell
from gridsurv.exceptions import InputError
from gridsurv.io.parsing._account import Account, quoted
from gridsurv.io.parsing._limits import LIMITS, check_size, refuse_size

_PACKERS: dict[bytes, Callable[[str], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.input_stream, compression="zstd"),
    b"\x50\x2a\x4d\x18": partial(pa.input_stream, compression="zstd"),  # as pzstd begins
}
# UTF-32 comes first, since its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ALPHABETS = [f"cp{n}" for n in (1251, 1250, 1252, 1253, 1254, 1255, 1256, 1257, 874)]
_EAST_ASIAN = ["gbk", "cp932", "cp949", "cp950"]
_SAMPLE = 2**16
SAVE_AGAIN = "Save it as CSV, xlsx or Parquet."


@contextmanager
def undamaged(name: str, *more: type[Exception]) -> Iterator[None]:
    """Turn the errors of a library that unpacks a file into one that names the file."""
    try:
        yield
    except (
        *(OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
        *(pa.ArrowException, *more),
    ) as error:
        raise InputError(f"{name} is damaged or cut off ({error}). {SAVE_AGAIN}") from error


def find_format(path: Path) -> str:
    """``"parquet"``, ``"xlsx"``, ``"zip"`` or ``"text"``."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path.name} is an old .xls workbook, or has a password. {SAVE_AGAIN}")
    if start != b"PK\x03\x04":
        return "parquet" if start == b"PAR1" else "text"
    with undamaged(path.name), zipfile.ZipFile(path) as archive:
        # zipfile never yields more than the size that a member declares.
        check_size(sum(m.file_size for m in archive.infolist()), "bytes when unpacked", path.name)
        return "xlsx" if "[Content_Types].xml" in archive.namelist() else "zip"


def unpack(path: Path) -> bytes:
    """The content of a plain or compressed text file."""
    check_size(path.stat().st_size, "bytes when unpacked", path.name)
    with path.open("rb") as file:
        start = file.read(8)
    opener = next((f for magic, f in _PACKERS.items() if start.startswith(magic)), None)
    with undamaged(path.name), opener(str(path)) if opener else path.open("rb") as stream:
        return _drain(stream, path.name)


def unzip(path: Path, sheet: str | int | None, account: Account) -> bytes:
    """The content of a zip file's only member, or of the one that `sheet` matches."""
    with undamaged(path.name), zipfile.ZipFile(path) as archive:
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX|\.DS_Store$", n)]
        if isinstance(sheet, str) and len(matches := fnmatch.filter(names, sheet)) == 1:
            sheet = matches[0]
        if sheet is None and len(names) != 1:
            raise InputError(
                f"{path.name} holds {listing(names)}. Choose one with {spell('sheet')}."
            )
        account.dialect["sheet"] = name = choose_sheet(names, sheet or 0, path.name)
        with archive.open(name) as stream:
            return _drain(stream, path.name)


def choose_sheet(names: list[str], sheet: str | int, where: str) -> str:
    """The name that `sheet` stands for: itself in any case, or a position from 0."""
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in sorted(names, key=lambda name: name != sheet):
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise InputError(f"{where} has no {spell('sheet', sheet)}; it has {listing(names)}.")


def _drain(stream: IO[bytes], name: str) -> bytes:
    content, size = io.BytesIO(), LIMITS["bytes in a line"]
    while block := stream.read(size):
        if len(block) == size and b"\n" not in block and b"\r" not in block:
            refuse_size("bytes in a line", name, "It does not seem to be a table.")
        content.write(block)
        check_size(content.tell(), "bytes when unpacked", name)
    return content.getvalue()


def find_encoding(data: bytes, given: str | None, name: str, account: Account) -> str:
    """An encoding in which all of `data` can be read."""
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    known = marked or given or _unmarked_utf16(data[:_SAMPLE])
    if not known and _is_binary(data[:_SAMPLE]):
        raise InputError(f"{name} is not a table in a format that can be read. {SAVE_AGAIN}")
    try:
        data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        at, codec = error.start, known or "utf-8"
        line = len(re.findall(r"\r\n?|\n", data[:at].decode(codec, "replace"))) + 1
        guess = None if known else _code_page(data, at)
        if guess is None:
            raise InputError(
                f"Line {line} of {name} is not valid {codec} (byte 0x{data[at]:02x}). Save the "
                f"file as UTF-8, or name its code page, as in {spell('encoding', 'cp1252')}."
            ) from None
        around = data[max(at - 200, 0) : at].decode("utf-8", "ignore")
        word = re.split(r"[,;\t\r\n]", around)[-1]
        word += re.split(r"[,;\t\r\n]", data[at : at + 40].decode(guess, "ignore"))[0]
        account.warnings.append(
            f"The file does not state its encoding and was read as {guess}, which gives "
            f"{quoted(word)} in line {line}. If that is misspelt, pass {spell('encoding')}."
        )
        return guess
    return known or "utf-8"


def _is_binary(sample: bytes) -> bool:
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", sample))
    return controls > len(sample) / 100 or bool(re.match(rb"\x80[\x02-\x05]|%PDF|PK\x03", sample))


def _unmarked_utf16(sample: bytes) -> str | None:
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes, first: int) -> str | None:
    """The likeliest Windows code page, or None for damaged UTF-8."""
    from charset_normalizer import from_bytes

    lines = data[max(first - _SAMPLE, 0) : first + _SAMPLE].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    foreign = re.sub(r"[\x00-\x7f]", "", sample.decode("utf-8", "replace"))
    if foreign.count("\ufffd") <= len(foreign) / 2:
        return None
    # Accents among plain letters say too little to tell the Latin pages apart, and by far the
    # commonest of those is the Western one.
    pages = [] if re.search(rb"[\x80-\xff]{3}", sample) else ["cp1252", "cp1250"]
    cells = b" ".join(c for c in re.split(rb"[,;\t\n]", sample) if not c.isascii())
    # Alphabets keep their lower case in the top 32 bytes, and East Asian pages use all.
    high = re.sub(rb"[\x00-\x7f]", b"", sample)
    alphabetic = len(re.findall(rb"[\xe0-\xff]", high)) > 0.6 * len(high)
    for group in (_ALPHABETS, _EAST_ASIAN)[:: 1 if alphabetic else -1]:
        found = list(from_bytes(cells, cp_isolation=group))
        if group is _ALPHABETS:
            found.sort(key=lambda match: (-match.coherence, match.encoding != "cp1251"))
        pages += [match.encoding for match in found]
    for page in pages:
        try:
            data.decode(page)
        except UnicodeDecodeError:
            continue
        return page
    return None
