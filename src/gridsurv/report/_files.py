"""Saving a report: whole or not at all, and never over an input."""

import csv
import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from gridsurv.exceptions import InputError
from gridsurv.report._formatting import printable
from gridsurv.report._page import Report

TABLES = ("risk", "forecast", "plan")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\n]")


def table_path(page: Path, name: str) -> Path:
    """Where a table goes: ``a-report.html`` has ``a-report-risk.csv``."""
    return page.with_name(f"{page.stem}-{name}.csv")


def check_outputs(page: Path, inputs: Iterable[str | Path]) -> None:
    """Raise if the page or a table would replace an input, under any of its names."""
    for parent in filter(Path.is_file, page.parents):
        raise InputError(f"{parent} is a file, not a folder. Choose another --output.")
    outputs = [path for path in (page, *(table_path(page, n) for n in TABLES)) if path.exists()]
    sources = [source for source in inputs if os.path.exists(source)]
    for path in outputs:
        if path.is_dir() or any(path.samefile(source) for source in sources):
            what = "a folder" if path.is_dir() else "an input"
            raise InputError(f"{path} is {what}, and is not replaced. Choose another --output.")


def as_csv(table: pd.DataFrame) -> bytes:
    """A table in which a spreadsheet finds no formula. The mark tells it that this is UTF-8."""
    table = table.reset_index(allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(position, table.iloc[:, position].astype(object).map(_as_text))
    table.columns = table.columns.map(_as_text)
    text = table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    return text.encode("utf-8-sig")


def _as_text(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if _FORMULA.match(text) else text


def save(report: Report, page: Path) -> dict[str, Path]:
    """Write the page and its tables, and return their paths."""
    check_outputs(page, [account.path for account in report.accounts])
    files = {name: table_path(page, name) for name in report.tables}
    for name in TABLES:
        if name not in files and (stale := table_path(page, name)).exists():
            report.job.warn(f"{stale.name} is from an earlier run, and is no part of this report.")
    contents = {path: as_csv(report.tables[name]) for name, path in files.items()}
    write_all(contents | {page: report.html(files).encode()})
    return {"report": page} | files


def write_all(contents: dict[Path, bytes]) -> None:
    """Write drafts of all the files, and only then give them their names."""
    drafts = {path: path.with_name(f".gridsurv-{secrets.token_hex(8)}.tmp") for path in contents}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("xb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        for draft in filter(os.path.exists, drafts.values()):
            draft.unlink()
