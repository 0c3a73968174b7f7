"""Cutting rows into columns, without the rows that are layout: rules, page heads and totals."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._messages import counted, listing, spell
from gridsurv._typing import Bools, Ints
from gridsurv.io.formats._header import NUMERIC, read_header
from gridsurv.io.formats._raw_rows import RawRows
from gridsurv.io.parsing import (
    DATE,
    NUMBER,
    TEXT,
    UNCALCULATED,
    FileTable,
    TextColumn,
    as_bools,
    distinct_names,
    quoted,
)

_RULE = r"[-=_+|: ]*[-=_]{4}[-=_+|: ]*"
_TOTAL = r"(?:totals?|sum|summe|gesamt|totale|totaal|ergebnis|result)"
_SUBTOTAL = r"(?:(?:sub|grand|overall|sous)[- ]?totals?|(?:zwischen|gesamt|end)(?:summe|ergebnis))"
# SAP marks its totals with one star for each level.
_TOTAL_LABEL = rf"(?:.*[ :-])?(?:{_TOTAL}|{_SUBTOTAL})(?:[ :].*)?|\*+(?: .*)?"


def fill_table(raw: RawRows, table: FileTable, known: Callable[[str], bool]) -> None:
    """Find the header and the rows of data, and cut them into columns."""
    # filled[k] is the number of cells before cell k that are not empty.
    filled = np.append(0, np.cumsum(pc.binary_length(raw.cells).to_numpy() > 0, dtype=np.int32))
    widths = np.diff(filled[raw.offsets])
    if not len(rows := np.flatnonzero(widths)):
        raise table.error(f"{table.name} is empty. Export the table again.", "empty_file")
    header, units, rows = read_header(raw, rows, widths[rows], table, known)
    names = distinct_names(header)
    table.units = {name: unit for name, unit in zip(names, units, strict=False) if unit}
    lone = rows[widths[rows] == 1]
    frames = lone[_are_frames(raw, lone, filled, header, table)]
    rows = rows[~np.isin(rows, frames)]
    if raw.typed is None:
        rows = _complete_rows(raw, rows, filled, len(names), table)
    if len(rows) > 1 and _ends_in_totals(raw, rows):
        totals, rows = raw.lines[rows[-1:]], rows[:-1]
    else:
        totals = raw.lines[:0]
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
        if len(copies := np.intersect1d(raw.copies.get(j, []), table.lines)):
            table.merged[name] = copies
            table.note(f"A merged cell in column {quoted(name)} counts for each of its rows.")
    repeats = _repeats_header(table, dict(zip(names, header, strict=True)))
    if len(layout := np.union1d(raw.lines[frames], table.lines[repeats])):
        table.note(f"{counted(len(layout), 'line')} held rules or headings: {listing(layout)}.")
    table.keep(~repeats)
    subtotals = _find_subtotals(table)
    if len(table):
        subtotals[~subtotals] = _find_unlabelled_totals(
            table.take(~subtotals) if subtotals.any() else table
        )
    if len(totals := np.union1d(totals, table.lines[subtotals])):
        message = f"Line {totals[0]} holds totals and was left out."
        if len(totals) > 1:
            message = f"{len(totals):,} lines hold totals and were left out: {listing(totals)}."
        table.decide(message)
        table.warn(message, "totals_row", line=int(totals[0]), lines=totals)
    table.keep(~subtotals)


def _are_frames(
    raw: RawRows, rows: Ints, filled: Ints, header: list[str], table: FileTable
) -> Bools:
    """Which `rows`, each with one filled cell, are rules, page titles or merged headings."""
    at = np.searchsorted(filled, filled[raw.offsets[rows]], "right") - 1
    frames = as_bools(pc.match_substring_regex(raw.cells.take(at), f"^{_RULE}$"))
    if table.account.dialect.get("delimiter") == "|" and not header[0]:
        # Every row of a framed list begins with a bar.
        frames |= np.diff(raw.offsets)[rows] == 1
    if raw.spans:
        places = zip(raw.lines[rows].tolist(), (at - raw.offsets[rows]).tolist(), strict=True)
        spans = np.array([raw.spans.get(place, 1) for place in places], int)
        frames |= spans >= max(sum(map(bool, header)), 2)
    return frames


def _repeats_header(table: FileTable, header: dict[str, str]) -> Bools:
    """The rows that repeat the header on a new page, or are a rule in every column."""
    repeats, rules = np.ones((2, len(table)), bool)
    for name, cells in table.columns.items():
        if not (repeats.any() or rules.any()):
            break
        repeats &= as_bools(pc.equal(cells.text, header[name]))[cells.codes]
        rules &= as_bools(pc.match_substring_regex(cells.text, "^([-=_:]{3,})?$"))[cells.codes]
    return repeats | rules


def _ends_in_totals(raw: RawRows, rows: Ints) -> bool:
    """Whether the last row is one label such as "Total" among numbers."""
    last = raw.row(rows[-1])
    labels = [x for x in last if x and x != UNCALCULATED and not NUMERIC.fullmatch(x)]
    if len(labels) != 1 or not re.fullmatch(f"(grand )?{_TOTAL}:?", labels[0], re.IGNORECASE):
        return False
    # Total is also the name of a company, which would be in other rows too.
    return pc.equal(raw.cells[raw.offsets[rows[0]] :], labels[0]).true_count == 1


def _find_subtotals(table: FileTable) -> Bools:
    """The rows that sum up others.

    A label such as "Subtotal", or "Oil Total" in a table with "Oil", is enough. One that could be
    data, such as "Total" or "Total loss", needs the row's numbers to sum up its neighbours too.
    """
    labelled, certain = np.zeros((2, len(table)), bool)
    labels = {}
    for name, cells in table.columns.items():
        # A plain search rules most columns out far more quickly than the full pattern.
        has_word = pc.match_substring_regex(cells.normalised, rf"{_TOTAL}|\*").true_count
        if has_word and (found := cells.match(_TOTAL_LABEL)).any():
            labels[name] = found[cells.codes]
            labelled |= labels[name]
            certain |= _names_a_group(table, cells, found)[cells.codes]
    if not labelled.any() or labelled.all():
        return np.zeros(len(table), bool)
    at = np.flatnonzero(labelled)
    # The rows that each might sum up: back to the last such row, on to the next, or all above.
    starts = np.array([np.append(0, at[:-1] + 1), at + 1, 0 * at])
    stops = np.array([at, np.append(at[1:], len(table)), at])
    sizes = np.append(0, np.cumsum(~labelled))
    sizes = sizes[stops] - sizes[starts]
    agrees, bare = sizes > 0, np.ones(len(at), bool)
    for name, cells in table.columns.items():
        blank = (table.missing(name) | cells.among([UNCALCULATED]))[cells.codes[at]]
        blank |= labels[name][at] if name in labels else False
        if blank.all():
            continue
        # A subtotal may repeat the name of an outer group, but it has no date or text of its own.
        is_text = ~(cells.match(NUMBER) | cells.match(DATE))[cells.codes[at]]
        fits = np.tile(blank | (is_text & (cells.codes[at] == cells.codes[at - 1])), (3, 1))
        for mark in ".,":
            values = cells.numbers(mark)[cells.codes]
            sums = np.append(0, np.cumsum(np.where(labelled, 0, np.nan_to_num(values))))
            sums = sums[stops] - sums[starts]
            fits |= np.isclose(values[at], sums, rtol=1e-3) | (values[at] == sizes)
        agrees &= fits
        bare &= blank | is_text
        certain[at] &= ~cells.match(DATE)[cells.codes[at]]
    # Without a number to confirm it, only a row that has nothing else is a total.
    n_filled = sum(~table.missing(name)[cells.codes[at]] for name, cells in table.columns.items())
    has_formula = np.any([c.among([UNCALCULATED])[c.codes[at]] for c in table.columns.values()], 0)
    certain[at] |= agrees.any(axis=0) & (~bare | has_formula | (n_filled == 1))
    return certain


def _find_unlabelled_totals(table: FileTable) -> Bools:
    """The rows with no text at all, if nearly all of them are sums of the rows above them."""
    unlabelled, numeric = np.ones(len(table), bool), []
    if not any(pc.equal(cells.text, "").true_count for cells in table.columns.values()):
        return ~unlabelled
    for name, cells in table.columns.items():
        if not unlabelled.any():
            return unlabelled
        empty = cells.among([""])
        if table.holds_numbers(name):
            numeric.append(cells)
        elif not empty.all():
            unlabelled &= empty[cells.codes]
    if not 0 < unlabelled.sum() < len(table) / 2:
        return np.zeros(len(table), bool)
    at = np.flatnonzero(unlabelled)
    starts = np.array([np.append(0, at[:-1] + 1), 0 * at])  # since the last of them, or the top
    agrees, has_sum = at - starts > 1, np.zeros(len(at), bool)
    for cells in numeric:
        fits = np.tile(cells.among([""])[cells.codes[at]], (2, 1))
        for mark in ".,":
            values = cells.numbers(mark)[cells.codes]
            sums = np.append(0, np.cumsum(np.where(unlabelled, 0, np.nan_to_num(values))))
            fits |= np.isclose(values[at], sums[at] - sums[starts], rtol=1e-6)
            has_sum |= values[at] > 1
        agrees &= fits
    unlabelled[at] = totals = agrees.any(axis=0) & has_sum
    # One row with a missing label may be a sum by chance, but not most of them.
    return unlabelled & (totals.mean() >= 0.6)


def _names_a_group(table: FileTable, cells: TextColumn, labels: Bools) -> Bools:
    """Which `labels` say subtotal, or join a word for total to a value that the table holds."""
    pattern = rf"^{_TOTAL}[ :-]+(?:(?:for|of|für) )?|[ :-]+{_TOTAL}:?$"
    groups = pc.replace_substring_regex(cells.normalised, pattern, "")
    named = np.zeros(len(labels), bool)
    for other in table.columns.values():
        named |= as_bools(pc.is_in(groups, other.normalised))
    named &= as_bools(pc.not_equal(groups, cells.normalised)) & cells.match(".*[^ :].*")
    return labels & (named | cells.match(f".*{_SUBTOTAL}.*"))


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
