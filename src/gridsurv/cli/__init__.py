"""The ``gridsurv`` command. Each subcommand imports the library late, so ``--help`` is quick."""

import math
from pathlib import Path
from typing import Any

import click

from gridsurv import __version__
from gridsurv.cli import _flags
from gridsurv.cli._flags import columns, flag, keywords, options, pairs, repeatable, speller
from gridsurv.cli._settings import settings_option
from gridsurv.cli._types import Cost, Number, PerPeriod

__all__ = ["main"]


def _page_name(ctx: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".html", ".htm"):
        raise click.BadParameter("it must end in .html, since the report is a web page.")
    return path


def _require(given: dict[str, Any], needs: dict[str, tuple[str, ...]]) -> None:
    """Refuse a flag that would do nothing without others."""
    for name, others in needs.items():
        lacking = [flag(other) for other in others if given[other] in (None, {})]
        if given[name] not in (None, {}) and lacking:
            raise click.UsageError(f"{flag(name)} needs {' and '.join(lacking)}.")


_POSITIVE, _NOT_NEGATIVE = Number(0, min_open=True), Number(0)
_SHARE = Number(0, 1, min_open=True, max_open=True)
_FILE = click.Path(exists=True, dir_okay=False)
_SEED = {"default": 0, "type": click.IntRange(0), "help": "Random seed."}
_COMMON: dict[str, dict[str, Any]] = {
    "level": {"default": 0.95, "type": _SHARE, "help": "Of the intervals."},
    "seed": _SEED,
    "json": {"is_flag": True, "help": "Print the results as JSON."},
    "workbook": {"is_flag": True, "help": "Also write all the tables as one Excel workbook."},
}
_output = click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_page_name,
    help="The page; the CSV files go beside it.  [default: NAME-report.html]",
)
_FORECAST: dict[str, dict[str, Any]] = {
    "horizon": {
        "type": _POSITIVE,
        "help": "How far to look ahead, in the unit of the ages.  [default: 5 years]",
    },
    "period": {"type": _POSITIVE, "help": "The step of forecast and plan.  [default: 1 year]"},
    "unit": {
        "type": click.Choice([*_flags.UNITS, *(f"{unit}s" for unit in _flags.UNITS)]),
        "callback": lambda ctx, option, unit: unit and unit.removesuffix("s"),
        "metavar": "UNIT",
        "help": f"Of the ages: {', '.join(_flags.UNITS)}.",
    },
    "model": {"metavar": "NAME", "help": "Use this model, such as weibull, and not the best."},
    "by": {"metavar": "COLUMN", "help": "Also split the forecast by this column."},
    "no_calendar": {
        "is_flag": True,
        "help": "Take all years to be alike. On real fleets the ranges are then too narrow.",
    },
}
_PLAN: dict[str, dict[str, Any]] = {
    "planned_cost": {"type": Cost(), "help": "Of replacing one asset before it fails."},
    "failure_cost": {"type": Cost(), "help": "Of one failure, with its replacement or repair."},
    "per_length": {"is_flag": True, "default": None, "help": "The planned cost is per --length."},
    "budget": {
        "type": PerPeriod(_NOT_NEGATIVE),
        "help": "For planned replacements in each period.",
    },
    "max_replacements": {
        "type": PerPeriod(click.IntRange(0)),
        "help": "The most planned in each period.",
    },
    "yearly_discount": {"type": Number(0, 1, max_open=True), "help": "Such as 0.05, for 5%."},
    "successor": _flags.values("What new assets have, where they differ from the old", single=True),
    "force": _flags.values("Replace the assets with this value, even at a loss"),
    "deadline": {"type": click.IntRange(1), "metavar": "PERIOD", "help": "The last for those."},
    "exclude": _flags.values("Keep the assets with this value out of the plan"),
}
_REGISTER: dict[str, dict[str, Any]] = {
    "as_of": {"metavar": "DATE", "help": "When the records end: 2024-12-31, or a column."},
    "observed_from": {"metavar": "DATE", "help": "When records of failures begin, or a column."},
    "covariates": repeatable("COLUMN", "One that may explain failures; by default, all that suit"),
    "no_covariates": {"is_flag": True, "help": "Use none."},
    "all_failed": {"is_flag": True, "help": "Every age in the register is that of a failure."},
    "states": pairs("WORD=STATE", _flags.STATES, "What one of the file's words means"),
    "status_overrules": {"is_flag": True, "help": "An asset in service by its status stays so."},
    "dates_overrule": {"is_flag": True, "help": "A date of exit counts, whatever the status."},
    "fiscal_start": {
        "type": click.IntRange(1, 12),
        "metavar": "MONTH",
        "help": "In which a fiscal year such as 2011/12 begins.",
    },
    "resolution": {
        "type": click.Choice(["exact", "day", "month", "year"]),
        "help": "How well failure dates are known.",
    },
}
_REPAIRS: dict[str, dict[str, Any]] = {
    "length": {
        "metavar": "COLUMN",
        "help": "Lengths, to which the failure rates are proportional.",
    },
    "events": {"type": _FILE, "help": "A log with a row for each failure of a repaired asset."},
    "repeated": {"is_flag": True, "help": "The register itself has a row for each failure."},
    "event_id": repeatable("COLUMN", "The log's identifiers of the assets, or a part of them"),
    "event_date": {"metavar": "COLUMN", "help": "The log's dates of failure."},
    "event_filter": _flags.values("Use only the log's rows with this value"),
    "event_exclude": _flags.values("Leave out the log's rows with this value"),
    "event_sheet": {"metavar": "NAME", "help": "The log's sheet of a workbook."},
}
_CONDITIONS: dict[str, dict[str, Any]] = {
    "conditions": repeatable("FILE", "A log of weather or load, or a quoted pattern of several"),
    "stresses": pairs(
        "COLUMN=LAW", _flags.LAWS, "A reading or a column of the register, and its law"
    ),
    "bin_width": {
        "metavar": "TIME",
        "help": "Of the bins of readings, such as 1D, or none. By default, as narrow as needed.",
    },
}
_THERMAL: dict[str, dict[str, Any]] = {
    "load": {"metavar": "COLUMN", "help": "Compute hot spots from this reading of the conditions."},
    "rating": {"metavar": "NUMBER|COLUMN", "help": "The rated load, unless the load is per unit."},
    "cooling": {
        "metavar": "TYPE",
        "help": "ONAN (the default), ONAF, OF, OD, 'distribution ONAN'.",
    },
    "ambient": {"metavar": "NUMBER|COLUMN", "help": "The ambient temperature, in Celsius."},
    "weather": {"type": _FILE, "help": "Another log, which holds the ambient temperature."},
    "station": {"metavar": "COLUMN", "help": "The register's column of weather stations."},
}
_INSPECTIONS: dict[str, dict[str, Any]] = {
    "inspections": repeatable("FILE", "Results by asset and date, read as conditions are"),
    "before": repeatable("COLUMN=NUMBER", "A result to use, and its value before any inspection"),
    "delay": {"metavar": "TIME", "help": "Results count only after this long, such as 30D."},
}
_ASSET_COLUMNS = columns(_flags.ASSET_COLUMNS, *_flags.ASSET_COLUMNS, "as_of", "observed_from")
_ASSET_COLUMNS["id"] = repeatable("COLUMN", "Identifiers, or a part of them")
_FORMAT = _flags.DIALECT | _flags.DATES
_REGISTER_FORMAT = _FORMAT | {
    "sheet": repeatable("NAME", "A sheet or a zip file's member, to stack")
}
_LOG = _flags.LOG | {"no_column": _flags.no_column("series")} | _FORMAT
# The arguments that flags set in each stage. The same name can mean something else in another
# stage: --lower names a column of the register, and is not the lower= of make_target.
_REPORT_SPELLERS = {
    "assets": speller({*_ASSET_COLUMNS, *_REGISTER, *_REPAIRS, *_FORMAT, "unit"}),
    "conditions": speller(_LOG, "conditions_"),
    "analysis": speller(
        {*_FORECAST, *_PLAN, "stresses", "bin_width", "covariates", "series", "installed"}
        | {"as_of", "observed_from", "length", "discount_rate", *_THERMAL, *_INSPECTIONS}
    ),
}


_HELP = {"help_option_names": ["-h", "--help"], "max_content_width": 100, "show_default": True}


@click.group(context_settings=_HELP)
@click.version_option(__version__, prog_name="gridsurv")
def main() -> None:
    """How long grid assets last, what ages them, and which will fail next."""


@main.command(cls=_flags.SectionCommand)
@click.argument("register", type=_FILE, nargs=-1, required=True)
@_output
@settings_option()
@options("Options", _FORECAST | _COMMON)
@options("A replacement plan", _PLAN)
@options("The register", _REGISTER)
@options("Lengths, and assets that are repaired", _REPAIRS)
@options("Conditions", _CONDITIONS)
@options("Transformers' hot spots, by IEC 60076-7", _THERMAL)
@options("Inspections", _INSPECTIONS)
@options("The register's columns, where their names are not usual ones", _ASSET_COLUMNS)
@options("How the register is written, where that is ambiguous", _REGISTER_FORMAT)
@options("How the conditions are written", _LOG, "conditions_")
def report(register: tuple[str, ...], output: Path | None, json: bool, **given: Any) -> None:
    """Forecast failures from a register of assets.

    REGISTER is a CSV, Excel or Parquet file with a row for each asset, failed or not, and either
    ages or dates. Several files are stacked. Models are compared, and the best gives a page to send
    on, with the forecast and each asset's risk as CSV. With dates, the forecast is also tested on
    the fleet's own past. To check how a file is read, run gridsurv inspect; for sample files, run
    gridsurv demo.

    \b
      gridsurv report assets.csv --as-of 2024-12-31 --observed-from 2005-01-01
      gridsurv report assets.csv --conditions weather.csv
      gridsurv report assets.csv --planned-cost 10 --failure-cost 50 --budget 200
      gridsurv report cables.csv --events faults.csv --length length_m --as-of 2024-12-31
    """
    _require(given, dict.fromkeys(_PLAN, ("planned_cost", "failure_cost")))
    _require(given, {"per_length": ("length",), "deadline": ("force",)})
    workbook = given.pop("workbook")
    log = keywords({name: given.pop(f"conditions_{name}") for name in _LOG})
    asked = {name: given.pop(name) for name in ("horizon", "period", "model", "by", *_CONDITIONS)}
    _require(given, dict.fromkeys(_THERMAL, ("load",)) | {"station": ("load", "weather")})
    thermal = keywords({name: given.pop(name) for name in _THERMAL})
    if thermal and not asked["conditions"]:
        raise click.UsageError("--load needs --conditions.")
    asked |= _read_inspections(asked, *(given.pop(name) for name in _INSPECTIONS))
    if log and not asked["conditions"]:
        raise click.UsageError("The --conditions-... flags need --conditions.")
    if asked["bin_width"] is not None and not asked["conditions"]:
        raise click.UsageError("--bin-width needs --conditions.")
    asked["calendar"] = not given.pop("no_calendar")
    plan = keywords({name: given.pop(name) for name in _PLAN})
    level, seed, reading = given.pop("level"), given.pop("seed"), keywords(given)

    from gridsurv.cli._running import publish, show
    from gridsurv.report import Job, PlanRequest, RegisterRequest, ThermalRequest, register_report

    asked |= {"stacked": register[1:], "thermal": ThermalRequest(**thermal) if thermal else None}
    asked["plan"] = PlanRequest(**plan) if plan else None
    request = RegisterRequest(register[0], reading, conditions_reading=log, **asked)
    job = Job(_REPORT_SPELLERS, level, seed)
    show(*publish(register_report, job, request, output, workbook), json)


def _read_inspections(
    asked: dict[str, Any], files: Any, before: Any, delay: str | None
) -> dict[str, Any]:
    """The part of the request that the flags for inspections make."""
    if not (files or before or delay):
        return {}
    if not (files and before):
        raise click.UsageError("Inspections need --inspections FILE and --before COLUMN=NUMBER.")
    if asked["conditions"]:
        raise click.UsageError(
            "A report takes either --inspections or --conditions. Leave one of them out."
        )
    try:
        defaults = {name: float(value) for name, value in (item.rsplit("=", 1) for item in before)}
    except ValueError:
        raise click.UsageError("--before takes a column and a number, as in score=1.") from None
    return {"conditions": files, "before": defaults, "delay": delay}


_COHORT_FORECAST: dict[str, dict[str, Any]] = {
    "horizon": {"default": 5, "type": click.IntRange(1, 100), "help": "Years."},
    "unit": {"default": "units", "help": "What the amounts are in, such as km."},
    "future_installed": {"default": 0.0, "type": _NOT_NEGATIVE, "help": "Added each year ahead."},
    "exponent": {
        "type": Number(-1, min_open=True),
        "help": "Fix the power of age in the failure rate: a Weibull shape less 1.",
    },
    "quiet_period": {"type": _NOT_NEGATIVE, "help": "Fix the years in which nothing new fails."},
}
_COHORT_PLAN: dict[str, dict[str, Any]] = {
    "target": {"type": _NOT_NEGATIVE, "help": "The most failures to allow in a year."},
    "confidence": {"type": _SHARE, "help": "Meet it with this probability, not just on average."},
    "planned_cost": {"type": _POSITIVE, "help": "Of replacing one unit of amount."},
    "budget": {"type": _NOT_NEGATIVE, "help": "In place of a target: what to spend each year."},
}
_LEDGER_COLUMNS = columns(_flags.LEDGER_COLUMNS, "removed", "failures")
_COHORT_SPELLERS = {
    "ledger": speller({*_LEDGER_COLUMNS, *_flags.DIALECT}),
    "analysis": speller({"horizon", "exponent", "quiet_period", "target", "confidence"}),
}


@main.command(cls=_flags.SectionCommand)
@click.argument("ledger", type=_FILE)
@_output
@settings_option()
@options("Options", _COHORT_FORECAST | _COMMON)
@options("A replacement plan", _COHORT_PLAN)
@options("The ledger's columns, where their names are not usual ones", _LEDGER_COLUMNS)
@options("How the ledger is written, where that is ambiguous", _flags.DIALECT)
def cohort(ledger: str, output: Path | None, json: bool, **given: Any) -> None:
    """Forecast failures from yearly totals.

    LEDGER is a CSV, Excel or Parquet file with a row for each year: the amounts installed and
    removed, and the number of failures. Use it when the ages at failure are not known.

    \b
      gridsurv cohort ledger.csv --unit km
      gridsurv cohort ledger.csv --unit km --target 200 --confidence 0.9
    """
    _require(given, {"confidence": ("target",), "budget": ("planned_cost",)})
    goals = sum(given[name] is not None for name in ("target", "budget"))
    if goals > 1 or (not goals and given["planned_cost"] is not None):
        raise click.UsageError("A plan needs either --target or --budget.")
    asked = {name: given.pop(name) for name in (*_COHORT_FORECAST, *_COHORT_PLAN)}
    workbook = given.pop("workbook")
    level, seed, reading = given.pop("level"), given.pop("seed"), keywords(given)

    from gridsurv.cli._running import publish, show
    from gridsurv.report import CohortRequest, Job, cohort_report

    request = CohortRequest(ledger, reading, **asked)
    job = Job(_COHORT_SPELLERS, level, seed)
    show(*publish(cohort_report, job, request, output, workbook), json)


_INSPECT: dict[str, dict[str, Any]] = {
    "kind": {
        "type": click.Choice(["register", "log", "ledger"]),
        "help": "What FILE is. By default, whichever it can be read as.",
    },
    "write_settings": {
        "type": click.Path(dir_okay=False, path_type=Path),
        "help": "Write the flags to a new TOML file, for --settings.",
    },
    "json": _COMMON["json"],
    "unit": {"metavar": "UNIT", "help": "Of the ages."},
    "conditions": _CONDITIONS["conditions"],
}
_LEDGER_ONLY = {role: _LEDGER_COLUMNS[role] for role in ("year", "failures")}
_ANY_COLUMN = _flags.no_column(*_flags.ASSET_COLUMNS, "as_of", "observed_from", "failures")


@main.command(cls=_flags.SectionCommand)
@click.argument("file", type=_FILE, nargs=-1, required=True)
@settings_option(lambda: (report, cohort))
@options("Options", _INSPECT)
@options("The register", _REGISTER)
@options("Lengths, and assets that are repaired", _REPAIRS)
@options("The columns", _ASSET_COLUMNS | _LEDGER_ONLY | {"no_column": _ANY_COLUMN})
@options("How the register or ledger is written, where that is ambiguous", _REGISTER_FORMAT)
@options("How the conditions are written", _LOG, "conditions_")
def inspect(
    file: tuple[str, ...], kind: str | None, write_settings: Path | None, json: bool, **given: Any
) -> None:
    """Show how a file is understood, without fitting.

    FILE is a register, a log of conditions or a ledger. It shows each column's role and why, the
    counts of assets and failures, the range of dates, the doubts, and the flags that settle them.

    \b
      gridsurv inspect assets.xlsx --write-settings utility.toml
      gridsurv report assets.xlsx --settings utility.toml
    """
    log = keywords({name: given.pop(f"conditions_{name}") for name in _LOG})
    conditions, reading = given.pop("conditions"), keywords(given)
    # A kind is possible only if its reader takes every flag. A ledger's unit is only a label.
    ledger = {name: value for name, value in reading.items() if name != "unit"}
    possible = {
        "ledger": (ledger, {*_LEDGER_COLUMNS, *_flags.DIALECT}),
        "register": (reading, set(reading) - set(_LEDGER_ONLY)),
        "log": (log if conditions else log | reading, set(_LOG)),
    }
    arguments = {name: own for name, (own, known) in possible.items() if set(own) <= known}
    if conditions or log:
        arguments.pop("ledger", None)
    if not (kind in arguments if kind else arguments):
        raise click.UsageError(
            f"These flags do not all apply to {f'a {kind}' if kind else 'one file'}. Inspect one "
            "file at a time, with the flags for its kind."
        )
    spellers = {"register": _REPORT_SPELLERS["assets"], "log": _REPORT_SPELLERS["conditions"]}
    spellers["ledger"] = _COHORT_SPELLERS["ledger"]

    from gridsurv.cli import _inspect
    from gridsurv.cli._running import plain_errors, say
    from gridsurv.report import inspect_files

    with plain_errors():
        found = inspect_files(
            file, "register" if conditions else kind, arguments, spellers, conditions
        )
        say(_inspect.as_json(found) if json else _inspect.as_text(found))
        if write_settings is not None:
            _inspect.write_settings(found, write_settings)
            say(f"Wrote {write_settings}", err=True)
    if any(own.result is None for own in found):
        raise SystemExit(1)


_DEMO: dict[str, dict[str, Any]] = {
    "assets": {"default": 3000, "type": click.IntRange(200), "help": "Fleet size."},
    "truth": {"default": "aft", "type": click.Choice(["aft", "ph"]), "help": "The true model."},
}


@main.command()
@options("Options", _DEMO | {"seed": _SEED})
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="A new or empty folder for the files.  [default: gridsurv-demo, numbered if taken]",
)
def demo(assets: int, truth: str, seed: int, output: Path | None) -> None:
    """Fit a simulated fleet on real weather, and compare with the truth.

    It also writes sample files to use as templates, and a report on them. It never replaces a file.
    """
    from gridsurv.cli._demo import run_demo
    from gridsurv.cli._running import plain_errors, say
    from gridsurv.report import Job

    with plain_errors():
        for paragraph in run_demo(assets, truth, seed, output, Job(_REPORT_SPELLERS, seed=seed)):
            say(paragraph + "\n")
