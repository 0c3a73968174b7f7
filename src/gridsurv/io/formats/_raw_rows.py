"""Splitting delimited text or a worksheet into rows of cells, before the header is known."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._messages import counted, listing
from gridsurv._typing import Bools, Ints
from gridsurv.io.formats._bytes import find_encoding, refuse_format
from gridsurv.io.parsing import LIMITS, PADDING, TEXT, FileTable

# The header and the delimiter are searched for in this many rows, and failing that in more.
HEAD, FAR_HEAD = 200, 5_000
_BATCH = 500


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
    copies : dict
        For each position of a column, the lines that got their value from a merged cell above.
    spans : dict
        The number of columns of each merged cell, by its line and the position of its column.
    """

    cells: pa.Array
    offsets: Ints
    lines: Ints
    typed: Bools | None = None
    ends_abruptly: bool = False
    copies: dict[int, list[int]] = field(default_factory=dict)
    spans: dict[tuple[int, int], int] = field(default_factory=dict)

    @classmethod
    def of(cls, batches: list[pa.Array], lines: Any) -> "RawRows":
        """Join batches of rows, each an Arrow array of lists of text."""
        rows = pa.concat_arrays(batches)
        cells = pc.utf8_trim(rows.flatten(), PADDING)
        return cls(cells, rows.offsets.to_numpy(), np.asarray(lines, np.intp))

    def row(self, i: int) -> list[str]:
        """One row's cells."""
        return self.cells[self.offsets[i] : self.offsets[i + 1]].to_pylist()


def as_batch(rows: list[list[str]]) -> pa.Array:
    """Rows of text as an Arrow array of lists."""
    return pa.array(rows, pa.large_list(TEXT))


def read_text(data: bytes, table: FileTable, known: Callable[[str], bool]) -> RawRows:
    """Split delimited text. `known` says whether a text is the name of a wanted column."""
    encoding = find_encoding(data, table)

    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(data), "utf-8-sig" if encoding == "utf-8" else encoding)

    head = lines().read(2**20).split("\n")[:FAR_HEAD]
    if re.match(r"\s*(<[!?a-z]|\{\s*\"|\[\s*\{)", "\n".join(head[:3]), re.IGNORECASE):
        raise refuse_format(table, "HTML, XML or JSON")
    if head[0].lower().startswith("mime-version:"):
        raise refuse_format(table, "a web archive (MHTML)")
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

    def score(delimiter: str, n_lines: int) -> tuple[int, int]:
        short = (line[: LIMITS["characters in a cell"]] for line in head[:n_lines])
        rows = [next(csv.reader([x], delimiter=delimiter, skipinitialspace=True)) for x in short]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        names = max(len(set(filter(known, row[: LIMITS["columns"]]))) for row in rows)
        return names, max(widths.values(), default=0)

    # The comma loses a tie, since it may be a decimal comma.
    for n_lines in (HEAD, FAR_HEAD):
        scores = {delimiter: score(delimiter, n_lines) for delimiter in "\t;|,"}
        best = max(scores, key=scores.__getitem__)
        if len(head) <= HEAD or scores[best] > (1, HEAD // 2):
            break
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
                batches.append(as_batch(rows))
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
    return RawRows.of([*batches, as_batch(rows)], lines)
