"""The command's output: printing results and errors, and saving a report.

No file is left half written, and no input is replaced.
"""

import csv
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import pandas as pd

from gridsurv.exceptions import InputError
from gridsurv.report import Job, Report, printable

_TABLES = ("risk", "forecast", "plan")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\n]")


def say(text: str, *, err: bool = False) -> None:
    """Print, even where the stream's code page lacks one of the user's letters."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    click.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding), err=err)


@contextmanager
def plain_errors() -> Iterator[None]:
    """End with a message and status 1, in place of a traceback."""
    try:
        yield
    except (click.ClickException, BrokenPipeError):
        raise
    except Exception as error:
        if os.environ.get("GRIDSURV_TRACEBACK"):
            raise
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}."
        elif isinstance(error, ValueError | OSError):
            message = str(error)
        else:
            message = f"{error!r}. This is unexpected; set GRIDSURV_TRACEBACK=1 to see where."
        raise click.ClickException(printable(message)) from error


def publish(
    make: Callable[[Job, Any], Report], job: Job, request: Any, page: Path | None
) -> tuple[Report, dict[str, Path]]:
    """Make a report and save it. Its warnings go to stderr even if that fails."""
    stem = Path(request.path).name
    for _ in range(1 + stem.endswith((".gz", ".bz2", ".xz", ".zst"))):
        stem = Path(stem).stem
    page = page or Path(f"{stem}-report.html")
    job.verbose = sys.stderr.isatty()
    try:
        with plain_errors():
            _check_outputs(page, [request.path, *getattr(request, "conditions", ())])
            report = make(job, request)
            return report, _save(report, page)
    finally:
        for text in job.warnings:
            say(f"Warning: {text}", err=True)


def show(report: Report, files: dict[str, Path], as_json: bool) -> None:
    """Print the results."""
    if as_json:
        say(report.json(files))
    else:
        say(f"{report.summary()}\n\nWrote:" + "".join(f"\n  {path}" for path in files.values()))


def _table_path(page: Path, name: str) -> Path:
    """Where a table goes: ``a-report.html`` has ``a-report-risk.csv``."""
    return page.with_name(f"{page.stem}-{name}.csv")


def _check_outputs(page: Path, inputs: Iterable[str | Path]) -> None:
    """Raise if the page or a table would replace an input, under any of its names."""
    for parent in filter(Path.is_file, page.parents):
        raise InputError(f"{parent} is a file, not a folder. Choose another --output.")
    outputs = [path for path in (page, *(_table_path(page, n) for n in _TABLES)) if path.exists()]
    sources = [source for source in inputs if os.path.exists(source)]
    for path in outputs:
        if path.is_dir() or any(path.samefile(source) for source in sources):
            what = "a folder" if path.is_dir() else "an input"
            raise InputError(f"{path} is {what}, and is not replaced. Choose another --output.")


def _as_csv(table: pd.DataFrame) -> bytes:
    """CSV with formulas escaped, and the byte order mark by which spreadsheets know UTF-8."""
    table = table.reset_index(allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(position, table.iloc[:, position].astype(object).map(_escaped))
    table.columns = table.columns.map(_escaped)
    text = table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    return text.encode("utf-8-sig")


def _escaped(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if _FORMULA.match(text) else text


def _save(report: Report, page: Path) -> dict[str, Path]:
    """Write the page and its tables, and return their paths."""
    _check_outputs(page, [account.path for account in report.accounts])
    files, contents = {}, {}
    for name in _TABLES:
        path = _table_path(page, name)
        if (table := report.tables.get(name)) is not None:
            files[name], contents[path] = path, _as_csv(table)
        elif path.exists():
            report.job.warn(f"{path.name} is from an earlier run, and is no part of this report.")
    write_all(contents | {page: report.html(files).encode()})
    return {"report": page} | files


def write_all(contents: dict[Path, bytes]) -> None:
    """Write all the files under temporary names, and only then rename them."""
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
