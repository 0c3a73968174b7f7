"""Which assets each row of a register stands for: their identifier, and their number."""

import numpy as np
import pandas as pd

from gridsurv._messages import spell
from gridsurv._typing import Floats, Ints
from gridsurv.io import parsing
from gridsurv.io.parsing import FileTable, quoted

_MAX_REPEATED_ROWS = 20_000_000
_MANY_REPEATS = 0.2  # of the identifiers, beyond which they are not mistakes


def read_index(table: FileTable, name: str | None) -> pd.Index:
    """The identifiers, which must be present and distinct, or else the line numbers."""
    if name is None:
        parts, lines = table.places(table.lines)
        return pd.Index(
            lines.astype(str).astype(object) + " of " + parts if table.parts else lines, name="line"
        )
    remedy = f" (to do without identifiers, pass {spell('id', False)})"
    names = parsing.read_identifiers(table, name, remedy)
    problem = (
        f"repeats an identifier (if each row is another failure of a repaired asset, pass "
        f"{spell('events', True)}; if it is another asset, {spell('id', False)})"
    )
    repeats = pd.Index(names.codes).duplicated()
    if repeats.mean() > _MANY_REPEATS and (other := _second_identifier(table, name)):
        table.advice["id"] = [other, name]
        problem += f" (with {spell('id', [other, name])}, all are distinct)"
    table.flag(repeats, name, problem)
    cells = table.columns[name]
    table.flag(cells.match("(sub|grand )?totals?:?")[cells.codes], name, "is a row of totals")
    return pd.Index(np.asarray(names), name=name)


def _second_identifier(table: FileTable, name: str) -> str | None:
    """The column with fewest values, such as a substation, with which `name` is distinct."""
    own, spare = table.columns[name].codes.astype(np.int64), table.columns_without_role()
    spare += filter(None, [table.account.columns.get("series")])
    for other in sorted(spare, key=lambda other: len(table.columns[other].text)):
        cells = table.columns[other]
        if len(cells.text) < len(table) and pd.Index(own * len(cells.text) + cells.codes).is_unique:
            return other
    return None


def read_counts(table: FileTable, name: str | None, weighted: bool) -> Floats:
    """The number of assets that each row stands for."""
    if name is None:
        return np.ones(len(table))
    counts = parsing.read_numbers(table, name)
    if not counts.any():
        message = (
            f"Column {quoted(name)} of {table.name} counts no assets. If each row is one asset, "
            f"pass {spell('count', False)}."
        )
        raise table.error(message, "no_assets", column=name)
    table.flag_merged(name)
    table.decide(f"Each row stands for {quoted(name)} assets, {np.nansum(counts):,.10g} in all.")
    table.flag(~(counts >= 0), name, "is not a count of assets")
    if not weighted:
        table.flag(counts % 1 > 0, name, f"is not a whole number (pass {spell('weighted', True)})")
    return counts


def row_repeats(table: FileTable, name: str, counts: Floats) -> Ints:
    """The number of times to repeat each row, provided that the result fits in memory."""
    if counts.sum() > _MAX_REPEATED_ROWS:
        message = (
            f"Column {quoted(name)} counts {counts.sum():,.0f} assets, too many for a row each. "
            f"Pass {spell('weighted', True)}, and give the result's sample_weight to fit."
        )
        raise table.error(
            message,
            "too_many_assets",
            column=name,
            n_assets=counts.sum(),
            choices=[{"weighted": True}],
        )
    return counts.astype(np.intp)
