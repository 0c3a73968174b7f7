"""Finding a table's header, which may lie far down, take two rows, and have a row of units."""

import re
from collections.abc import Callable

import numpy as np

from gridsurv._messages import counted, spell
from gridsurv._typing import Ints
from gridsurv.exceptions import InputError
from gridsurv.io.formats._raw_rows import FAR_HEAD, HEAD, RawRows
from gridsurv.io.parsing import FileTable, unit_in

NUMERIC = re.compile(r"[-+]?\d[\d\s.,:/+eTZ'-]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%℃℉]|[°º] ?.|[kmMG]?(m|V|W|A|VA|Wh|g|Pa)|hPa|mm|[CFK]|W/m.|m/s|[ymd/.-]{6,}"
    r"|(?i:units?|text|date|count|number|pcs|utc|yes/no|hz|% ?rh|p\.?u\.?|amps?|[km]var"
    r"|deg(rees?)?[ ._]*[cfk]|(degrees? )?(celsius|fahrenheit|kelvin))"
)


def read_header(
    raw: RawRows, rows: Ints, widths: Ints, table: FileTable, known: Callable[[str], bool]
) -> tuple[list[str], list[str], Ints]:
    """The names of the columns, their units if a row gives them, and the rows below.

    `rows` are those that are not empty, and `widths` the numbers of their filled cells.
    """
    given = table.options.header
    if given is None:
        first = last = _find_header(raw, rows, widths, known)
    else:
        first = last = int(np.searchsorted(raw.lines[rows], given))
        if first == len(rows) or raw.lines[rows[first]] != given:
            raise InputError(
                f"{spell('header', given)} is an empty line of {table.name}. Give the line that "
                "holds the names of the columns, counting from 1."
            )
    header = raw.row(rows[first])
    table.account.dialect["header"] = int(raw.lines[rows[first]])
    for top in (first - 1, first) if given is None else (first,):
        if 0 <= top < len(rows) - 2 and (both := _join(raw, rows[top : top + 2], header, known)):
            header, first, last = both, top, top + 1
            table.account.dialect["header"] = line = int(raw.lines[rows[top]])
            table.note(f"Lines {line} and {line + 1} were joined as the header.")
            break
    _account_for_lines_above(raw, rows[: first + 1], table)
    while not header[-1]:
        header.pop()
    rows = rows[last + 1 :]
    if len(rows):
        # A name that is merged down over the row of units is no unit.
        units = [
            "" if cell in header[j : j + 1] else cell for j, cell in enumerate(raw.row(rows[0]))
        ]
        is_rule = not "".join(units).strip("-") and max(map(len, units)) > 2
        if any(units) and not is_rule and _holds_units(units):
            table.note(f"Line {raw.lines[rows[0]]} holds units, not data.")
            return header, units, rows[1:]
    return header, [], rows


def _find_header(raw: RawRows, rows: Ints, widths: Ints, known: Callable[[str], bool]) -> int:
    """Find the position in `rows` of the header.

    It is the row above the data with most known column names, and among those the widest. The
    search ends at the first row with numbers that follows a convincing header.
    """
    usual = np.median(widths[:FAR_HEAD][min(len(widths), FAR_HEAD) // 2 :])
    at, best = 0, (-1, 0)
    for i, position in enumerate(rows[:FAR_HEAD]):
        row = [cell for cell in raw.row(position) if cell]
        numeric = sum(bool(NUMERIC.fullmatch(cell[:50])) for cell in row)
        if numeric and best[0] > (1 if i < HEAD else 0) and best[1] >= usual:
            break
        score = len(set(filter(known, row))), len(row)
        # A row of data may hold words such as "failed", but it has numbers too.
        if score > best and (not numeric or score[0] > max(best[0], 0) + 1 or i == 0):
            at, best = i, score
    return at


def _join(raw: RawRows, pair: Ints, single: list[str], known: Callable[[str], bool]) -> list[str]:
    """The names that two rows give together, or none unless they improve on the `single` row.

    A name in the upper row also stands over the empty cells to its right, as a merged cell does.
    The lower name is kept alone if it is distinct, unless only the two together are a known name.
    """
    upper, lower = raw.row(pair[0]), raw.row(pair[1])
    line, width = int(raw.lines[pair[0]]), max(len(upper), len(lower))
    upper, lower, single = (row + [""] * (width - len(row)) for row in (upper, lower, single))
    n_upper = sum(map(bool, upper))
    is_title = n_upper == 1 and bool(upper[0] or not lower[0])
    is_data = any(re.match(r"[-+]?\d", cell) for cell in upper + lower)
    own = [below for above, below in zip(upper, lower, strict=True) if below != above]
    if raw.lines[pair[1]] != line + 1 or is_title or is_data or not any(own):
        return []
    if _holds_units(own) and not any(
        _known_together(a, b, known)
        for a, b in zip(upper, lower, strict=True)
        if b.casefold() == "date" and not known(a)
    ):
        return []
    names, group, reach = [], "", 0
    for j, (above, below) in enumerate(zip(upper, lower, strict=True)):
        if above:
            group, reach = above, j + raw.spans.get((line, j), width)
        if not below or below == above or j >= reach:
            names.append(below or above)
        elif together := _known_together(group, below, known):
            names.append(together)
        else:
            stands_alone = lower.count(below) == 1 and (known(below) or single == lower)
            names.append(below if stands_alone else f"{group} {below}")
    n_known, n_before = (len(set(filter(known, row))) for row in (names, single))
    more_names = len(set(names) - {""}) > len(set(single) - {""})
    # Groups that each have the same columns, such as a time and a value for each tag.
    repeats = all(lower.count(below) == n_upper > 1 for below in filter(None, lower))
    improves = n_known > n_before or (more_names and (n_known == n_before or repeats))
    return names if improves else []


def _known_together(above: str, below: str, known: Callable[[str], bool]) -> str:
    return next(filter(known, (f"{above} {below}", f"{below} {above}")), "") if above else ""


def _account_for_lines_above(raw: RawRows, rows: Ints, table: FileTable) -> None:
    """Say that the lines above the header, which is the last of `rows`, were not read."""
    if len(rows) == 1:
        return
    line = int(raw.lines[rows[-1]])
    text = f"The header is line {line}, and {counted(len(rows) - 1, 'line')} above it went unread."
    *above, header = (list(filter(None, raw.row(i))) for i in rows)
    like_data = any(len(row) >= len(header) and any(map(NUMERIC.fullmatch, row)) for row in above)
    if like_data and table.options.header is None:
        message = f"{text} If that is wrong, give its line as {spell('header')}."
        table.warn(message, "uncertain_header", line=line)
    else:
        table.note(text)


def _holds_units(row: list[str]) -> bool:
    """Whether a row has only units, such as "[days]" or "kV"."""
    cells = [cell for cell in row if cell]
    units = (_UNIT.fullmatch(cell) or (cell.isalpha() and unit_in(cell)) for cell in cells)
    return not any(map(NUMERIC.fullmatch, cells)) and all(units)
