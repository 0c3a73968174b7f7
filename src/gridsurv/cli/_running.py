"""The command's output: printing results and errors, and saving a report.

No file is left half written, no input is replaced, and no page is left beside newer tables.
"""

import csv
import glob
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click
import pandas as pd

from gridsurv.exceptions import InputError
from gridsurv.report import Job, Report, as_workbook, printable

_TABLES = (
    *("risk", "forecast", "forecast-by", "modes", "forecast-by-mode"),
    *("plan", "plan-periods", "plan-assets", "risk-matrix"),
)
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
    make: Callable[[Job, Any], Report],
    job: Job,
    request: Any,
    page: Path | None,
    workbook: bool = False,
) -> tuple[Report, dict[str, Path]]:
    """Make a report and save it. Its warnings go to stderr even if that fails."""
    stem = Path(request.path).name
    for _ in range(1 + stem.endswith((".gz", ".bz2", ".xz", ".zst"))):
        stem = Path(stem).stem
    page = page or Path(f"{stem}-report.html")
    job.verbose = sys.stderr.isatty()
    try:
        with plain_errors():
            _check_outputs(page, getattr(request, "inputs", [request.path]), workbook)
            report = make(job, request)
            return report, _save(report, page, workbook)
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


def destination(path: Path) -> Path:
    """Where `path` will lead once its folders are made, with all links followed.

    Until ``new`` exists, the system finds nothing at ``new/../a.csv``, even if ``a.csv`` is there.
    """
    return Path(os.path.realpath(path))


def _input_files(inputs: Iterable[str | Path]) -> Iterator[str]:
    """The files that the readers would open, which expand ``~`` and patterns."""
    for name in map(os.path.expanduser, inputs):
        yield from [name] if os.path.exists(name) else filter(os.path.exists, glob.glob(name))


def _check_outputs(page: Path, inputs: Iterable[str | Path], workbook: bool) -> None:
    """Raise if the page or a table would replace an input, under any of its names."""
    for parent in page.parents:
        if destination(parent).is_file():
            raise InputError(f"{parent} is a file, not a folder. Choose another --output.")
    sources = list(_input_files(inputs))
    tables = [_table_path(page, name) for name in _TABLES]
    for path in (page, *tables, *[page.with_suffix(".xlsx")] * workbook):
        found = destination(path)
        if found.is_dir() or (found.exists() and any(map(found.samefile, sources))):
            what = "a folder" if found.is_dir() else "an input"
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


def _save(report: Report, page: Path, workbook: bool) -> dict[str, Path]:
    """Write the page and its tables, and return their paths."""
    _check_outputs(page, [account.path for account in report.accounts], workbook)
    files, contents = {}, {}
    for name in _TABLES:
        path = _table_path(page, name)
        if (table := report.tables.get(name)) is not None:
            files[name], contents[path] = path, _as_csv(table)
        elif destination(path).exists():
            report.job.warn(
                f"{path.name} is from an earlier run, and is no part of this report. Delete or "
                "move it, so that it is not mistaken for a current result."
            )
    if workbook:
        files["workbook"] = page.with_suffix(".xlsx")
        contents[files["workbook"]] = as_workbook(report)
    write_all(contents | {page: report.html(files).encode()})
    return {"report": page} | files


def write_all(contents: dict[Path, bytes]) -> None:
    """Write all the files, or after an error or an interrupt leave the earlier ones as they were.

    The files are written under temporary names. Then the earlier ones are set aside, last first,
    and the new ones take their names, first to last. So even if the process is killed, old and new
    files never stand together, and the last file is there only if all the others are.
    """
    drafts = {path: _temporary_name(path, "tmp") for path in contents}
    backups = {path: _temporary_name(path, "old") for path in contents}
    placed = []
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("xb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path in reversed(contents):
            if os.path.lexists(path) and not path.is_dir():
                path.replace(backups[path])
        for path, draft in drafts.items():
            placed.append(path)  # beforehand, since an interrupt can come just after the rename
            draft.replace(path)
    except BaseException as error:
        _restore(placed, backups)
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        _discard(drafts.values())
    _discard(backups.values())


def _temporary_name(path: Path, suffix: str) -> Path:
    return path.with_name(f".gridsurv-{secrets.token_hex(8)}.{suffix}")


def _restore(placed: list[Path], backups: dict[Path, Path]) -> None:
    """Undo the renames. It stops at the first failure, so that old and new files do not mix."""
    with suppress(OSError):
        for path in filter(Path.is_file, reversed(placed)):
            path.unlink()
        for path, backup in backups.items():
            if os.path.lexists(backup):
                backup.replace(path)


def _discard(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
