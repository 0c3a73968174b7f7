"""A report's answer and tables as one formatted workbook.

Each cell is written as the type that it has. So text is never taken for a formula, a number, a date
or a link, and needs no escaping.
"""

import io
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridsurv.exceptions import InputError
from gridsurv.report.page._formatting import printable
from gridsurv.report.page._page import Report

_MOST_ROWS, _MOST_CHARACTERS = 2**20 - 1, 32_767  # Excel's limits
_PROBABILITIES = ("probability", "share_paying")
_HEADER = {"bold": True, "bg_color": "#DDEBF7", "bottom": 1, "text_wrap": True, "valign": "top"}


def as_workbook(report: Report) -> bytes:
    """The content of an xlsx file, with a summary and then a sheet for each table."""
    from xlsxwriter import Workbook

    facts = {name: t for name, t in report.facts.items() if name not in ("most_at_risk", "plan")}
    is_summary = report.facts.get("plan") is not report.tables.get("plan")
    tables = report.tables | ({"plan summary": report.facts["plan"]} if is_summary else {})
    tables |= {n: t for n, t in facts.items() if not any(t is own for own in tables.values())}
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        _write_summary(book, report)
        for name, table in tables.items():
            if isinstance(table, pd.DataFrame):
                title = name.replace("_", " ").replace("-", " ").capitalize()
                _write_table(book, title, table.reset_index(allow_duplicates=True))
    return content.getvalue()


def _write_summary(book: Any, report: Report) -> None:
    sheet, job = book.add_worksheet("Summary"), report.job
    sheet.set_column(0, 0, 120)
    sheet.fit_to_pages(1, 0)
    heading, prose = book.add_format(_HEADER), book.add_format({"text_wrap": True, "valign": "top"})
    sections = {
        f"Failure outlook for {report.subject}": report.answer,
        "Cautions": job.alerts,
        "How the files were read": report.decisions,
        "What was assumed": job.assumptions,
        "Warnings": [text for text in job.warnings if text not in job.alerts],
    }
    row = 0
    for title, texts in filter(lambda section: section[1], sections.items()):
        for offset, text in enumerate([title, *texts]):
            _write_cell(sheet, row + offset, 0, text, prose if offset else heading)
        row += len(texts) + 2


def _write_table(book: Any, title: str, table: pd.DataFrame) -> None:
    if len(table) > _MOST_ROWS:
        raise InputError(
            f"The table {title!r} has {len(table):,} rows, more than a sheet can hold. Leave out "
            "--workbook, and use the CSV files."
        )
    sheet, heading = book.add_worksheet(title), book.add_format(_HEADER)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)
    is_risk = "probability" in table.columns
    for position, (name, column) in enumerate(table.items()):
        is_share = name in _PROBABILITIES or (is_risk and name in ("lower", "upper"))
        style = book.add_format({"num_format": _number_format(str(name), column, is_share)})
        longest = 0 if column.dtype.kind in "fiub" else max(map(len, map(str, column)), default=0)
        sheet.set_column(position, position, np.clip(max(len(str(name)), longest) + 4, 14, 60))
        _write_cell(sheet, 0, position, str(name), heading)
        for row, value in enumerate(column.tolist(), 1):
            _write_cell(sheet, row, position, value, style)


def _number_format(name: str, column: pd.Series, is_share: bool) -> str:
    if column.dtype.kind == "M":
        return "yyyy-mm-dd"
    if column.dtype.kind not in "fiu":
        return "General" if column.dtype.kind == "b" else "@"
    if name in ("year", "line", "period", "cutoff"):
        return "General"
    sizes = column[np.isfinite(column)].abs()
    if is_share:
        return "0.0%"
    if (sizes % 1 == 0).all() or sizes.median() >= 1000:
        return "#,##0"
    return "#,##0.00" if sizes.median() >= 0.1 else "0.0000" if sizes.max() >= 1e-3 else "0.00E+00"


def _write_cell(sheet: Any, row: int, column: int, value: Any, style: Any) -> None:
    """Write one value. What is unknown is left empty."""
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value, style)
    elif pd.isna(value):
        return
    elif isinstance(value, pd.Timestamp) and value.year >= 1900:
        sheet.write_datetime(row, column, value.tz_localize(None), style)
    elif isinstance(value, Real) and np.isfinite(float(value)):
        sheet.write_number(row, column, value, style)
    else:
        text = "unbounded" if isinstance(value, Real) else printable(value)
        # The writer takes text of this one form for the markup of rich text.
        text += " " * (text.startswith("<r>") and text.endswith("</r>"))
        sheet.write_string(row, column, text[:_MOST_CHARACTERS], style)
