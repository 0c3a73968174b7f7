"""A report's content, and its forms: a page, a summary for the terminal, and JSON."""

import base64
import io
import json
import textwrap
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from gridsurv import __version__
from gridsurv._messages import counted
from gridsurv.io.parsing import Account
from gridsurv.report.page._formatting import intervals, label, number, printable
from gridsurv.report.page._job import Job

_SKIPPED_SHOWN = 50
_STYLE = {
    "svg.fonttype": "none",  # the browser has fonts for scripts that matplotlib's lacks
    "svg.hashsalt": "gridsurv",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 10.5,
    "legend.fontsize": 9.5,
}


class PageTable:
    """A table made from columns of text. They are aligned as numbers unless they are `prose`."""

    def __init__(self, columns: Mapping[str, Any], prose: bool = False) -> None:
        self.titles, self.prose = list(columns), prose
        self.rows = list(zip(*columns.values(), strict=True))


@dataclass(frozen=True)
class Picture:
    """A figure as the data URL of an image, which is empty if it could not be drawn."""

    address: str
    caption: str


Block = str | list[str] | PageTable | Picture


@dataclass
class Report:
    """The content of a report, from which the page, the summary and the JSON are made."""

    subject: str  # of the title: "Failure outlook for ..."
    job: Job
    answer: list[str]  # the first is the headline
    sections: dict[str, list[Block]]
    accounts: list[Account]
    tables: dict[str, Any]  # saved as CSV, unless None
    facts: dict[str, Any]  # the further keys of the JSON

    @property
    def decisions(self) -> list[str]:
        """What the readers decided that changes the number of assets, failures or survivors."""
        deciding = [account for account in self.accounts if account.decisions]
        return [
            f"{Path(account.path).name}: " * (len(deciding) > 1) + text
            for account in deciding
            for text in account.decisions
        ]

    def html(self, files: dict[str, Path]) -> str:
        """A self-contained page. `files` are the CSV files beside it."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("gridsurv.report.page", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        read = [block for account in self.accounts for block in _account_blocks(account)]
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
        decided = [f"How the files were read: {' '.join(self.decisions)}"] * bool(self.decisions)
        return "\n".join(textwrap.fill(printable(text), 100) for text in [*self.answer, *decided])

    def json(self, files: dict[str, Path]) -> str:
        """The results for another program. What is unknown or unbounded is null."""
        content = {"version": __version__, "summary": self.answer, "level": self.job.level}
        content |= self.facts | {
            "warnings": self.job.warnings,
            "decisions": self.decisions,
            "assumptions": self.job.assumptions,
            "read": [account.to_dict() for account in self.accounts],
            "files": {name: str(path) for name, path in files.items()},
            "python": str(self.job.script),
        }
        return json.dumps(plain_data(content), indent=2, allow_nan=False)


def column_uses(account: Account) -> dict[str, str]:
    """What each column of a file was used for, and why."""
    reasons = account.reasons or {}
    uses = {name: f"not used: it {why}" for name, why in account.unused.items()}
    uses = dict.fromkeys(account.variables, "read as data") | uses
    roles = {
        name: role.replace("_", " ") + (f": it {reasons[name]}" if name in reasons else "")
        for role, name in account.columns.items()
    }
    return roles | {name: use for name, use in uses.items() if name not in roles}


def _account_blocks(account: Account) -> list[Block]:
    """What was read from one file: its dialect, the use of each column, and any skipped rows."""
    uses = column_uses(account)
    dialect = "".join(f", {k.replace('_', ' ')} {v!r}" for k, v in account.dialect.items())
    blocks: list[Block] = [
        f"{Path(account.path).name}: {counted(account.n_rows, 'row')} ({account.format}{dialect}).",
        PageTable({"Column": map(label, uses), "Use": uses.values()}, prose=True),
    ]
    if account.notes:
        blocks.append(account.notes)
    if len(skipped := account.skipped):
        shown = skipped.head(_SKIPPED_SHOWN)
        blocks += [
            f"Skipped: {counted(skipped['line'].nunique(), 'row')}. These are {len(shown)} of "
            f"their {len(skipped):,} problems.",
            PageTable({n.title(): [label(v, 120) for v in shown[n]] for n in shown}, prose=True),
        ]
    return blocks


def plain_data(value: Any) -> Any:
    """Convert to the types of JSON: a table to a list of rows, and NaN or infinity to None."""
    if isinstance(value, pd.DataFrame):
        value = value.reset_index(allow_duplicates=True).to_dict("records")
    if isinstance(value, dict):
        return {key: plain_data(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain_data(item) for item in value]
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat()
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def number_columns(table: pd.DataFrame, **titles: str) -> dict[str, Any]:
    """Format those of the named columns that the table has, and give them their titles."""
    return {title: map(number, table[name]) for name, title in titles.items() if name in table}


def parameter_table(job: Job, summary: pd.DataFrame) -> PageTable:
    """An estimator's ``summary`` as a table."""
    columns = {"Parameter": summary.index.str.replace("_", " ")}
    columns |= {"Estimate": map(number, summary["estimate"]), job.range_title: intervals(summary)}
    return PageTable(columns)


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
