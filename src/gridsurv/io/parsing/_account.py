"""What a reader found and decided, and the rows that it could not use."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gridsurv._messages import counted
from gridsurv.base import Stored
from gridsurv.exceptions import InputError

_ROWS_SHOWN = 20
PROBLEM_COLUMNS = ["line", "column", "value", "problem"]


def quoted(text: str) -> str:
    """Quote text from a file for a message, shortened and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def list_problems(rows: pd.DataFrame) -> str:
    """List bad rows for a message: the first problems, and one example of each further kind.

    Rows with the same value and the same problem in one column share a line of the list.
    """
    alike = rows.groupby(["column", "value", "problem"], sort=False)["line"]
    rows = alike.agg(["first", "size"]).reset_index()
    first = rows.index < _ROWS_SHOWN
    shown = rows[first | ~rows.duplicated(["column", "problem"])].head(2 * _ROWS_SHOWN)
    lines = [
        f"  line {line}{f' and {size - 1:,} more' * (size > 1)}"
        f"{f', column {quoted(column)}' if column else ''}: {quoted(value)} {problem}"
        for column, value, problem, line, size in shown.itertuples(index=False)
    ]
    if len(shown) < len(rows):
        lines.append(f"  and {rows['size'].sum() - shown['size'].sum():,} more")
    return "\n".join(lines)


class BadRowsError(InputError):
    """Some rows of a file cannot be used.

    Attributes
    ----------
    code : str
        Always ``"bad_rows"``.
    path : str
        The file.
    rows : DataFrame
        Every problem, with its ``line``, ``column``, ``value`` and ``problem``.

    See Also
    --------
    read_assets : With ``skip_bad_rows=True`` it leaves such rows out and warns.
    gridsurv.InputError : The base class.
    """

    code = "bad_rows"
    rows: pd.DataFrame


@dataclass(eq=False, repr=False)
class Account(Stored):
    """What was read from one file, and what was decided on the way. Print it to see it all.

    Attributes
    ----------
    path : str
        The file.
    format : {"text", "xlsx", "xls", "parquet"}
        The format, as detected from the content.
    dialect : dict
        The values of ``sheet``, ``header``, ``encoding``, ``delimiter``, ``decimal`` and
        ``date_order`` that the file was read with, where they apply.
    columns : dict
        The file's column for each role. The keys are the reader's options.
    variables : list of str
        The columns that became covariates, or readings.
    unused : dict
        Every other column, with the reason.
    n_rows : int
        The number of rows that were used.
    skipped : DataFrame
        The ``line``, ``column``, ``value`` and ``problem`` of what ``skip_bad_rows`` left out.
    notes : list of str
        The assumptions that the reader made.
    warnings : list of str
        The text of each `DataQualityWarning` that the reader raised.
    decisions : tuple of str
        What the reader decided that changes the number of assets, failures or survivors.
    reasons : dict or None
        Why each column in `columns` has its role, by the column's name.
    units : dict or None
        For a log, the unit of each temperature that states one: ``"C"``, ``"F"`` or ``"K"``.

    See Also
    --------
    read_assets, read_conditions, read_ledger : The readers that give an account.
    """

    path: str
    format: str = "text"
    dialect: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    variables: list[str] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)
    n_rows: int = 0
    skipped: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=PROBLEM_COLUMNS))
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    decisions: tuple[str, ...] = ()
    reasons: dict[str, str] | None = None
    units: dict[str, str] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Convert the account to types that JSON can hold.

        Returns
        -------
        dict
            One key for each attribute. ``skipped`` is a list with one dict per problem.
        """
        return vars(self) | {
            "skipped": self.skipped.to_dict("records"),
            "decisions": list(self.decisions),
        }

    def __repr__(self) -> str:
        def pairs(mapping: dict[str, Any]) -> str:
            return ", ".join(f"{key}={value!r}" for key, value in mapping.items())

        lines = [f"{self.path}: {counted(self.n_rows, 'row')} ({self.format})"]
        if self.dialect:
            lines.append(f"Dialect: {pairs(self.dialect)}")
        lines.append(f"Columns: {pairs(self.columns)}")
        lines.append(f"Variables: {', '.join(map(quoted, self.variables)) or 'none'}")
        lines += [f"Not used: {quoted(name)} {why}" for name, why in self.unused.items()]
        lines += [f"Decided: {decision}" for decision in self.decisions]
        lines += [f"Note: {note}" for note in self.notes]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)
