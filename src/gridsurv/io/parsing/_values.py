"""Numbers, yes and no, and labels, as people write them."""

import numpy as np
import pandas as pd

from gridsurv._messages import counted, listing, spell
from gridsurv._typing import Bools, Floats
from gridsurv.exceptions import InputError
from gridsurv.io.parsing._account import quoted
from gridsurv.io.parsing._limits import check_size
from gridsurv.io.parsing._read_table import Table
from gridsurv.io.parsing._text_column import MISSING, NOTHING, NUMBERS, SENTINEL, UNKNOWN, Cells

YES = ("1", "1.0", "1,0", "y", "yes", "t", "true", "ja", "j", "wahr", "oui", "vrai", "si", "sí")
NO = ("0", "0.0", "0,0", "n", "no", "false", "nein", "nee", "falsch", "non", "faux")


_EITHER = r"[-+]?[1-9]\d?\d?[.,]\d\d\d"


def is_number(cells: Cells) -> Bools:
    """Which texts are numbers with either decimal mark."""
    return cells.match("|".join(NUMBERS.values()))


def no_number(table: Table, name: str) -> Bools:
    """Which texts stand for a missing number."""
    return table.absent(name, (*NOTHING, *UNKNOWN))


def mostly(cells: Cells, chosen: Bools, absent: Bools) -> bool:
    """Whether `chosen` texts fill at least half of the cells that hold a value."""
    return bool(0 < cells.counts[~absent].sum() <= 2 * cells.counts[chosen & ~absent].sum())


def read_numbers(table: Table, name: str) -> Floats:
    """A column as numbers, with NaN where one is missing. Anything else is a bad row."""
    cells, absent = table.columns[name], no_number(table, name)
    sentinel = cells.match(SENTINEL) & ~absent
    if sentinel.any():
        table.note(
            f"{table.example(name, sentinel)} marks a missing value, in "
            f"{counted(cells.counts[sentinel].sum(), 'row')}."
        )
    absent |= sentinel
    point = _decimal_mark(table, name, ~absent & ~cells.typed)
    values = cells.numbers(point)
    for marker in table.options.missing_words:
        if marker.lstrip("-").replace(".", "", 1).isdecimal():
            absent |= values == float(marker)
    unread = ~absent & ~np.isfinite(values)
    if unread.any():
        other = (unread & np.isnan(values) & is_number(cells))[cells.codes]
        table.flag(other, name, f"is not a number with {spell('decimal', point)}")
        table.flag(
            unread[cells.codes],
            name,
            f"is not a number (list it in {spell('missing')} if it is none)",
        )
    values[absent | unread] = np.nan
    return values[cells.codes]


def _votes(cells: Cells, written: Bools) -> dict[str, int]:
    """For each decimal mark, the number of cells that can be read with it alone."""
    point, comma = (cells.match(pattern) & written for pattern in NUMBERS.values())
    return {".": cells.counts[point & ~comma].sum(), ",": cells.counts[comma & ~point].sum()}


def _decimal_mark(table: Table, name: str, written: Bools) -> str:
    cells, point = table.columns[name], table.options.decimal
    if point is None:
        votes, doubtful = _votes(cells, written), cells.match(_EITHER) & written
        if any(votes.values()):
            point = max(votes, key=votes.__getitem__)
        elif doubtful.any():
            point = _decimal_mark_elsewhere(table, name, doubtful)
        else:
            return "."
    if table.account.dialect.setdefault("decimal", point) != point:
        table.note(f"Unlike others, column {quoted(name)} has the decimal mark {point!r}.")
    return point


def _decimal_mark_elsewhere(table: Table, name: str, doubtful: Bools) -> str:
    """Settle a column such as 1,234 and 12,500 by the file's other columns of numbers."""
    marks: set[str] = set()
    for other, cells in table.columns.items():
        written = ~no_number(table, other) & ~cells.typed
        if is_number(cells)[written].all():
            marks |= {mark for mark, n in _votes(cells, written).items() if n}
    commas = (table.columns[name].match(".*,.*") & doubtful).any()
    if not marks and not commas and table.account.dialect.get("delimiter") == ",":
        marks = {"."}  # where the comma is decimal, it is not used to part cells
    example = table.example(name, doubtful)
    if len(marks) != 1:
        raise InputError(
            f"In {table.name}, {example} may have a decimal mark or a thousands separator. Say "
            f"which mark is decimal, with {spell('decimal', '.')} or {spell('decimal', ',')}."
        )
    point = marks.pop()
    table.note(f"{example} was read with {spell('decimal', point)}, to suit the rest of the file.")
    return point


def read_names(table: Table, name: str, remedy: str = "") -> pd.Categorical:
    """Identifiers, exactly as written. A row without one is bad."""
    names = table.columns[name].labels(table.absent(name, ("",)))
    table.flag(names.isna(), name, f"is missing{remedy}")
    return names


def read_categories(table: Table, name: str, option: str) -> pd.Categorical:
    """Labels, with spellings that differ only in case, spacing or a full stop made one."""
    cells = table.columns[name]
    absent = table.absent(name, MISSING) | cells.match(SENTINEL)
    where = f"Column {quoted(name)} of {table.name}"
    check_size((~absent).sum(), "categories", where, f"Group them, or see {spell(option)}.")
    spellings = pd.DataFrame({"text": cells.text.to_pylist(), "n": cells.counts})[~absent]
    plain = pd.Series(cells.plain.to_pylist(), dtype=object)[~absent]
    keys = plain.map(lambda text: " ".join(text.split()).removesuffix("."))
    ranked = spellings.sort_values("n", ascending=False, kind="stable")
    usual = ranked["text"].groupby(keys).transform("first").sort_index()
    if len(changed := spellings["text"][spellings["text"] != usual]):
        table.account.warnings.append(
            f"In column {quoted(name)}, {listing(changed)} counted as "
            f"{listing(usual[changed.index])}."
        )
    labels = pd.Categorical(usual.reindex(range(len(absent))))
    return labels.take(cells.codes)
