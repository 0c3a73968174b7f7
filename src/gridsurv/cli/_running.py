"""What the subcommands share: printing, saving a report, and reporting errors."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from gridsurv.report import Job, Report, check_outputs, printable, save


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
    inputs: Sequence[str],
) -> tuple[Report, dict[str, Path]]:
    """Make a report and save it. Its warnings go to stderr even if that fails."""
    stem = Path(inputs[0]).name
    for _ in range(1 + stem.endswith((".gz", ".bz2", ".xz", ".zst"))):
        stem = Path(stem).stem
    page = page or Path(f"{stem}-report.html")
    job.verbose = sys.stderr.isatty()
    try:
        with plain_errors():
            check_outputs(page, inputs)
            report = make(job, request)
            return report, save(report, page)
    finally:
        for text in job.warnings:
            say(f"Warning: {text}", err=True)


def show(report: Report, files: dict[str, Path], as_json: bool) -> None:
    """Print the results."""
    if as_json:
        say(report.json(files))
    else:
        say(f"{report.summary()}\n\nWrote:" + "".join(f"\n  {path}" for path in files.values()))
