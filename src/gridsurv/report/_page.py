"""A report's content, and its forms: a page, a summary for the terminal, and JSON."""

import base64
import io
import json
import textwrap
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import jinja2
import numpy as np
import pandas as pd

from gridsurv import __version__
from gridsurv._messages import counted
from gridsurv.io.parsing import Account
from gridsurv.report._formatting import between, label, number, printable
from gridsurv.report._job import Job

_SKIPPED_SHOWN = 50
_STYLE = {
    "svg.fonttype": "none",  # the browser has fonts for scripts that matplotlib's lacks
    "svg.hashsalt": "gridsurv",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 10.5,
    "legend.fontsize": 9.5,
}


@dataclass(frozen=True)
class Table:
    """Columns of text. In a table of `prose` they are set left, and otherwise as numbers."""

    kind: ClassVar[str] = "table"
    columns: dict[str, list[str]]
    prose: bool = False

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


@dataclass(frozen=True)
class Picture:
    """A figure as an image's address, which is empty if it could not be drawn."""

    kind: ClassVar[str] = "picture"
    address: str
    caption: str


Block = str | list[str] | Table | Picture


@dataclass
class Report:
    """Everything that a command has to say."""

    title: str
    job: Job
    answer: list[str]  # the first is the headline
    sections: dict[str, list[Block]]
    accounts: list[Account]
    tables: dict[str, pd.DataFrame]  # saved as CSV
    facts: dict[str, Any] = field(default_factory=dict)  # for JSON

    def html(self, files: dict[str, Path]) -> str:
        """One page that needs nothing else. `files` are the CSV files beside it."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("gridsurv.report", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        read = [block for account in self.accounts for block in self._read(account)]
        page = environment.get_template("page.html.jinja").render(
            report=self,
            warnings=[text for text in self.job.warnings if text not in self.job.alerts],
            sections=self.sections | {"What was read": read},
            files=[path.name for path in files.values()],
            version=__version__,
        )
        return printable(page)

    def summary(self) -> str:
        """The answer, for a terminal."""
        return "\n".join(textwrap.fill(printable(text), 100) for text in self.answer)

    def json(self, files: dict[str, Path]) -> str:
        """The results for another program. What is unknown or unbounded is null."""
        content = {"version": __version__, "summary": self.answer, "level": self.job.level}
        content |= self.facts | {
            "warnings": self.job.warnings,
            "assumptions": self.job.assumptions,
            "read": [account.to_dict() for account in self.accounts],
            "files": {name: str(path) for name, path in files.items()},
            "python": str(self.job.script),
        }
        return json.dumps(_plain_data(content), indent=2, allow_nan=False)

    def _read(self, account: Account) -> list[Block]:
        uses = {name: role.replace("_", " ") for role, name in account.columns.items()}
        uses |= dict.fromkeys(account.variables, "read as data")
        uses |= {name: f"not used: it {why}" for name, why in account.unused.items()}
        dialect = "".join(f", {k.replace('_', ' ')} {v!r}" for k, v in account.dialect.items())
        rows = counted(account.n_rows, "row")
        blocks: list[Block] = [
            f"{Path(account.path).name}: {rows} ({account.format}{dialect}).",
            Table({"Column": list(map(label, uses)), "Use": list(uses.values())}, prose=True),
        ]
        if account.notes:
            blocks.append([self.job.reword(note, "analysis") for note in account.notes])
        if len(skipped := account.skipped):
            shown = skipped.head(_SKIPPED_SHOWN)
            blocks += [
                f"Skipped: {counted(skipped['line'].nunique(), 'row')}. These are {len(shown)} of "
                f"their {len(skipped):,} problems.",
                Table({n.title(): [label(v, 120) for v in shown[n]] for n in shown}, prose=True),
            ]
        return blocks


def _plain_data(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.reset_index(allow_duplicates=True).to_dict("records")
    if isinstance(value, dict):
        return {key: _plain_data(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain_data(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def parameter_table(summary: pd.DataFrame, level: float) -> Table:
    """An estimator's ``summary``."""
    columns = {
        "Parameter": [name.replace("_", " ") for name in summary.index],
        "Estimate": list(map(number, summary["estimate"])),
        f"{100 * level:g}% range": list(map(between, summary["lower"], summary["upper"])),
    }
    return Table(columns)


def picture(caption: str, plot: Callable[..., Any], *args: Any, **options: Any) -> Picture:
    """Draw with one of the library's plot functions, whatever the user's matplotlib settings."""
    from matplotlib import style
    from matplotlib.figure import Figure

    drawing = io.BytesIO()
    with style.context(["default", _STYLE]):
        # Small, so that its text can still be read at the width of a phone.
        figure = Figure(figsize=(4.8, 3.4), layout="constrained")
        try:
            plot(*args, **options, ax=figure.subplots())
        except ValueError as error:
            return Picture("", f"{caption} This figure could not be drawn: {error}")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure.savefig(drawing, format="svg", metadata={"Date": None})
    encoded = base64.b64encode(drawing.getvalue()).decode()
    return Picture(f"data:image/svg+xml;base64,{encoded}", caption)
