"""Parsing columns of numbers, identifiers and categories as people write them."""

import numpy as np
import pandas as pd

from gridsurv._messages import listing, spell
from gridsurv._typing import Bools, Floats
from gridsurv.io.parsing._account import quoted
from gridsurv.io.parsing._table import SENTINEL, FileTable
from gridsurv.io.parsing._text_column import NUMBER, NUMBERS, TextColumn

# In a number such as 1,234 or 12.500, the mark may be decimal or may separate thousands.
_AMBIGUOUS = r"[-+]?[1-9]\d?\d?[.,]\d\d\d"


def read_numbers(table: FileTable, name: str) -> Floats:
    """A column as numbers, with NaN where one is missing. Anything else is a bad row."""
    cells, absent = table.columns[name], table.missing_number(name)
    table.note_placeholders(name, cells.match(SENTINEL) & ~absent, "value")
    absent |= cells.match(SENTINEL)
    point = _decimal_mark(table, name, ~absent & ~cells.typed)
    values = cells.numbers(point)
    for marker in table.options.missing_words:
        if marker.lstrip("-").replace(".", "", 1).isdecimal():
            absent |= values == float(marker)
    unread = ~absent & ~np.isfinite(values)
    if unread.any():
        other = (unread & np.isnan(values) & cells.match(NUMBER))[cells.codes]
        table.flag(other, name, f"is not a number with {spell('decimal', point)}")
        problem = f"is not a number (list it in {spell('missing')} if it is none)"
        table.flag(unread[cells.codes], name, problem)
    values[absent | unread] = np.nan
    return values[cells.codes]


def _decimal_mark_counts(cells: TextColumn, written: Bools) -> dict[str, int]:
    """For each decimal mark, the number of cells that can be read with it alone."""
    point, comma = (cells.match(pattern) & written for pattern in NUMBERS.values())
    return {".": cells.counts[point & ~comma].sum(), ",": cells.counts[comma & ~point].sum()}


def _decimal_mark(table: FileTable, name: str, written: Bools) -> str:
    """The decimal mark that most of the `written` texts show, unless the user gave one."""
    cells, point = table.columns[name], table.options.decimal
    if point is None:
        counts, ambiguous = _decimal_mark_counts(cells, written), cells.match(_AMBIGUOUS) & written
        if any(counts.values()):
            point = max(counts, key=counts.__getitem__)
        elif ambiguous.any():
            point = _decimal_mark_elsewhere(table, name, ambiguous)
        else:
            return "."
    if table.account.dialect.setdefault("decimal", point) != point:
        table.note(f"Unlike others, column {quoted(name)} has the decimal mark {point!r}.")
    return point


def _decimal_mark_elsewhere(table: FileTable, name: str, ambiguous: Bools) -> str:
    """Infer the decimal mark of an ambiguous column from the file's other columns of numbers."""
    marks: set[str] = set()
    for other, cells in table.columns.items():
        written = ~table.missing_number(other) & ~cells.typed
        if cells.match(NUMBER)[written].all():
            marks |= {mark for mark, n in _decimal_mark_counts(cells, written).items() if n}
    commas = (table.columns[name].match(".*,.*") & ambiguous).any()
    if not marks and not commas and table.account.dialect.get("delimiter") == ",":
        marks = {"."}  # Locales with a decimal comma do not use it as the delimiter.
    example = table.example(name, ambiguous)
    if len(marks) != 1:
        message = (
            f"In {table.name}, {example} may have a decimal mark or a thousands separator. Say "
            f"which mark is decimal, with {spell('decimal', '.')} or {spell('decimal', ',')}."
        )
        raise table.error(
            message,
            "ambiguous_decimal_mark",
            column=name,
            choices=[{"decimal": mark} for mark in ".,"],
        )
    point = marks.pop()
    table.note(f"{example} was read with {spell('decimal', point)}, to suit the rest of the file.")
    return point


def read_identifiers(table: FileTable, name: str, remedy: str = "") -> pd.Categorical:
    """Read identifiers exactly as they are written. A row without one is bad."""
    names = table.columns[name].labels(table.missing(name, ("",)))
    table.flag(names.isna(), name, f"is missing{remedy}")
    return names


def read_categories(table: FileTable, name: str, option: str) -> pd.Categorical:
    """Read labels, merging those that differ only in case, spacing or a final full stop.

    The most frequent spelling is kept. `option` is the argument that selected the column.
    """
    cells, absent = table.columns[name], table.missing_label(name)
    remedy = f"Group them, or see {spell(option)}."
    table.check_size((~absent).sum(), "categories", remedy, f"Column {quoted(name)}")
    spellings = pd.DataFrame({"text": cells.text.to_pylist(), "n": cells.counts})[~absent]
    plain = pd.Series(cells.normalised.to_pylist(), dtype=object)[~absent]
    keys = plain.map(lambda text: " ".join(text.split()).removesuffix("."))
    ranked = spellings.sort_values("n", ascending=False, kind="stable")
    usual = ranked["text"].groupby(keys).transform("first").sort_index()
    if len(changed := spellings["text"][spellings["text"] != usual]):
        kept = usual[changed.index]
        message = f"In column {quoted(name)}, {listing(changed)} counted as {listing(kept)}."
        table.warn(message, "merged_spellings", column=name, spellings=list(changed))
    return pd.Categorical(usual.reindex(range(len(absent)))).take(cells.codes)
