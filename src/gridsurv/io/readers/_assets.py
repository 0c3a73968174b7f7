"""`read_assets`: from a register to ``(X, y)``."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from gridsurv._dates import DAY, check_unit
from gridsurv._messages import spell
from gridsurv._typing import Ints
from gridsurv._validation import check_choice
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.io import parsing
from gridsurv.io.parsing import ColumnName, FilePath, FileTable, quoted
from gridsurv.io.readers._build_target import AssetLives, lives_from_ages, lives_from_dates
from gridsurv.io.readers._covariates import read_covariates, read_extra
from gridsurv.io.readers._failure_rows import (
    FailureRows,
    has_repeated_failures,
    read_log,
    same_file,
    split_register,
)
from gridsurv.io.readers._identifiers import read_counts, read_index, row_repeats
from gridsurv.io.readers._join import JoinedFailures
from gridsurv.io.readers._late_records import late_records
from gridsurv.io.readers._register import Assets
from gridsurv.io.roles import (
    FAILED,
    SIMILAR_NAMES,
    USUAL_NAMES,
    ColumnRoles,
    overrule_dates,
    read_register,
    read_states,
    set_planned_aside,
    warn_of_exits_as_failures,
    warn_of_no_failures,
    warn_of_possible_roles,
    warn_of_removed_in_service,
)
from gridsurv.target import make_target

_MIN_FAILURES_FOR_WARNING = 10


def read_assets(
    path: FilePath | Sequence[FilePath],
    *,
    id: ColumnName | Sequence[str] = None,
    age: ColumnName = None,
    failed: ColumnName = None,
    entry: ColumnName = None,
    lower: ColumnName = None,
    count: ColumnName = None,
    mode: ColumnName = None,
    installed: ColumnName = None,
    removed: ColumnName = None,
    status: ColumnName = None,
    series: ColumnName = None,
    length: str | None = None,
    events: FilePath | bool | None = None,
    event_id: str | Sequence[str] | None = None,
    event_date: str | None = None,
    event_filter: Mapping[str, Any] | None = None,
    event_exclude: Mapping[str, Any] | None = None,
    event_sheet: str | int | None = None,
    as_of: Any = None,
    observed_from: Any = None,
    covariates: str | Sequence[str] | None = "auto",
    extra: Mapping[str, type] | None = None,
    states: Mapping[str, str] | None = None,
    status_overrules: bool | None = None,
    weighted: bool = False,
    unit: str | None = None,
    resolution: str = "auto",
    sheet: str | int | Sequence[str | int] | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    latest_year: int | None = None,
    fiscal_start: int | None = None,
    missing: str | Sequence[str] | None = None,
    skip_bad_rows: bool = False,
) -> Assets:
    """Read a register of assets, with either their ages or their dates, as ``(X, y)``.

    Each option from `id` to `series` is the name of a column. By default a usual name is looked
    for, whatever its case and spacing; False says that the file has no such column.

    Parameters
    ----------
    path : path or list of paths
        CSV or TSV (also gzip, bzip2, xz, zstd or zip), xlsx, xls or Parquet. Several files, such
        as those of the assets in service and the retired ones, are stacked.
    id : str or list of str, optional
        The identifiers, which must be distinct. Several columns are joined with slashes.
    age, entry, lower : str, optional
        The age at failure or right censoring, the age at entry (left truncation), and the lower
        bound of an interval-censored failure. See :func:`~gridsurv.make_target`.
    failed : str or True, optional
        Whether each asset failed, or when. True says that all in a register of ages did.
    count : str, optional
        The number of identical assets that a row stands for.
    mode : str, optional
        The failure mode, for competing risks.
    installed : str, optional
        The date of installation.
    removed : str, optional
        Whether or when each asset left service.
    status : str, optional
        Words such as "in service", "failed" and "retired". They are checked against the dates.
    series : str, optional
        Each asset's weather station or sensor; see `Assets.located`.
    length : str, optional
        Each asset's length or other size, which must be above zero. It is put in ``X``.
    events : path or bool, optional
        For assets that are repaired, a log with one row per failure. ``y`` is then that of
        :func:`~gridsurv.target_from_events`. True says that the register itself has a row for each
        failure, and False that it does not; by default that is detected, with a warning. Failures
        that do not fit the register are set aside, with a warning.
    event_id, event_date : str, optional
        The log's columns of the asset's identifier and of the failure's date.
    event_filter, event_exclude : dict, optional
        From a column of the log to one or more values. Only the rows that have one of them are
        kept, or those rows are left out.
    event_sheet : str or int, optional
        The log's sheet. Its header, encoding and delimiter are detected.
    as_of, observed_from : date or str, optional
        When the records of failures end and begin: a date such as ``"2024-12-31"``, or a column.
        A register of dates needs `as_of`. Assets installed before `observed_from` are
        left-truncated at that date.
    covariates : "auto", list of str or None, default="auto"
        The columns of ``X``. ``"auto"`` takes the columns with no other role, apart from dates,
        identifiers, free text and any that seem to leak the outcome.
    extra : dict, optional
        Further columns for ``Assets.extra``, each with the type ``float`` or ``str``, as in
        ``{"Failure cost": float, "Region": str}``. Those that are read as numbers, such
        as costs, are covariates only if `covariates` names them.
    states : dict, optional
        The meaning of the file's own words in `failed` and `status`: each is ``"failed"``,
        ``"removed"``, ``"in_service"`` or ``"planned"``. Planned assets are set aside.
    status_overrules : bool, optional
        Whether an asset whose status is in service stays so despite a date of failure or removal.
        By default it does if the column dates every status, and not only the exits.
    weighted : bool, default=False
        By default a row is repeated `count` times, so that ``(X, y)`` is complete. True keeps it
        once, and ``sample_weight`` must then be passed on.
    unit : str, optional
        The unit of the ages in ``y``, such as ``"year"`` or ``"years"``. By default it is years for
        a register of dates, and the file's own unit for a register of ages.
    resolution : {"auto", "exact", "day", "month", "year"}, default="auto"
        How well failure dates are known. By default, as well as each is written.
    sheet : str, int or list of these, optional
        The sheet of a workbook or the member of a zip file, by name or by position from 0. Several
        are stacked, as by default are all sheets that are clearly parts of one register.
    header : int, optional
        The line that holds the column names, counted from 1.
    encoding, delimiter : str, optional
        The encoding and the delimiter of a text file. By default they are detected.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 03/04/2020.
    latest_year : int, optional
        The last year that a two-digit year can stand for.
    fiscal_start : int, optional
        The month, from 1 to 12, in which a fiscal year such as 2011/12 begins. By default April is
        taken, with a warning.
    missing : str or list of str, optional
        Further spellings of a missing value. A date such as ``"1970-01-01"`` matches that day
        however the file writes it.
    skip_bad_rows : bool, default=False
        Leave out bad rows with a warning, and list them in ``account.skipped``.

    Returns
    -------
    Assets
        The pair ``(X, y)``, with further attributes such as ``in_service`` and ``account``.

    Raises
    ------
    BadRowsError
        If rows cannot be used. It lists them with line, column and value.
    InputError
        If the file is ambiguous. The message names the option that resolves it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "assets.csv")
    ...     _ = path.write_text("Asset ID;Age;Failed;Load\\n007;31,5;yes;0,8\\n008;40;no;0,6\\n")
    ...     X, y = read_assets(path)
    >>> X.index.tolist(), X["Load"].tolist(), y["time"]
    (['007', '008'], [0.8, 0.6], array([31.5, 40. ]))
    """
    unit = None if unit is None else check_unit(unit)
    check_choice(resolution, "resolution", ("auto", *parsing.PRECISIONS))
    given: dict[str, Any] = {"id": id, "age": age, "failed": failed, "entry": entry, "lower": lower}
    given |= {"count": count, "mode": mode, "installed": installed, "removed": removed}
    given |= {"status": status, "series": series, "as_of": as_of, "observed_from": observed_from}
    if wrong := [role for role in given if given[role] is True and role != "failed"]:
        raise InputTypeError(f"{wrong[0]} must be the name of a column, or False; got True.")
    dialect = (sheet, header, encoding, delimiter, decimal, missing, skip_bad_rows)
    options = parsing.ReadOptions(*dialect, date_order, latest_year, fiscal_start)
    fixed = {r: given[r] for r in ("as_of", "observed_from") if _is_one_date(given[r])}
    roles = ColumnRoles(USUAL_NAMES, given | dict.fromkeys(fixed, True), SIMILAR_NAMES)
    states = states or {}
    log_sheets = [event_sheet] if same_file(path, events) and isinstance(event_sheet, str) else []
    table = read_register(path, options, roles, states, log_sheets)
    found = table.account.columns
    overrule_dates(table, states, status_overrules, may_add=removed is None)
    set_planned_aside(table, states)
    if length is not None:
        found["length"] = parsing.find_column(length, table.columns, "length")
        table.explain(found["length"], "was named")
    of_log: dict[str, Any] = {
        "event_id": event_id,
        "event_date": event_date,
        "event_sheet": event_sheet,
    }
    of_log |= {"event_filter": event_filter, "event_exclude": event_exclude}
    table, log = _find_failure_rows(table, events, of_log, id)
    state = read_states(table, found, states)
    given |= {} if log is None else {"failed": False}
    lives = _read_lives(table, given, fixed, state, unit, resolution)
    warn_of_removed_in_service(table, found, ~lives.in_service & ~lives.failed)
    joined = None if log is None else JoinedFailures.of(log, table, lives, resolution)
    assets = _build_assets(table, found, lives, joined, covariates, extra or {}, weighted)
    named = {role for role in given if given[role] is not None}
    warn_of_possible_roles(table, lives.in_service, named)
    _record_sources(table)
    weights = assets.sample_weight
    assets._late_records = late_records(assets.y, weights, assets.dates, assets.unit or "year")
    # With a handful of failures, the first is often late by chance.
    if assets._late_records and weights @ assets.y["event"] >= _MIN_FAILURES_FOR_WARNING:
        table.warn(assets._late_records, "late_records")
    # A flag is listed under its option's name, unless a column of dates already is.
    table.account.columns = {
        role if role.removesuffix("_flag") in found else role.removesuffix("_flag"): name
        for role, name in found.items()
    }
    assets.account = table.finish("was not asked for")
    if log is not None and log.table.account is not table.account:
        assets.events_account = log.table.finish("was not asked for")
    return assets


def _find_failure_rows(
    table: FileTable, events: Any, given: dict[str, Any], identifier: Any
) -> tuple[FileTable, FailureRows | None]:
    """The register with one row per asset, and its failures if the assets are repaired."""
    found, has_log = table.account.columns, not isinstance(events, bool | None)
    if not has_log and (unused := [name for name, value in given.items() if value is not None]):
        raise InputError(f"{spell(unused[0])} needs a log of failures, in {spell('events')}.")
    if not (events or (events is None and has_repeated_failures(table))):
        return table, None
    for role in ("age", "count"):
        if role in found:
            raise InputError(
                f"Repeated failures need a register of dates with a row for each asset, but "
                f"{table.name} has the {role} {quoted(found[role])}. Pass {spell(role, False)}."
            )
    if not has_log:
        return split_register(table, asked=events is True)
    detected: dict[str, Any] = dict.fromkeys(("header", "encoding", "delimiter", "decimal"))
    options = replace(table.options, sheet=given["event_sheet"], **detected)
    return table, read_log(cast(FilePath, events), table, options, given | {"id": identifier})


def _record_sources(table: FileTable) -> None:
    """Record which columns decided whether each asset has failed or been removed."""
    found = table.account.columns
    sources = {"failures": ("failed", "failed_flag"), "removals": ("removed", "removed_flag")}
    phrases = [
        f"{what} from {' and '.join(map(quoted, names))}"
        for what, roles in (sources | {"the status": ("status",)}).items()
        if (names := [found[role] for role in roles if role in found])
    ]
    start = quoted(found.get("age") or found["installed"])
    text = f"Ages come from {', '.join([start, *phrases])}."
    table.account.decisions = (text, *table.account.decisions)


def _is_one_date(value: Any) -> bool:
    """Whether an argument is a date, as opposed to the name of a column."""
    if isinstance(value, str):
        return value.strip()[:1].isdecimal()
    return not (value is None or isinstance(value, bool))


def _read_lives(
    table: FileTable, given: dict, fixed: dict, state: Ints, unit: str | None, resolution: str
) -> AssetLives:
    """Read the register by its ages or by its dates, and refuse options that would be ignored.

    `given` holds the user's argument for each role, and `fixed` those of ``as_of`` and
    ``observed_from`` that are one date for all assets. `state` comes from `read_states`.
    """
    found = table.account.columns
    if "age" in found:
        if "observed_from" in {*found, *fixed} or "as_of" in fixed:
            raise InputError(
                f"{table.name} was read by the ages in {quoted(found['age'])}, to which as_of and "
                "observed_from do not apply. Give the ages at which records began in "
                f"{spell('entry')}, or read it by its dates with {spell('age', False)}. To ignore "
                f"a column, pass {spell('observed_from', False)}."
            )
        if given["failed"] is True:
            problem = f"disagrees with {spell('failed', True)}"
            if "status" in found:
                table.flag(state != FAILED, found["status"], problem)
            state = np.full(len(table), FAILED)
        elif "failed_flag" not in found and "status" not in found:
            remedy = f"Name it with {spell('failed')}, or pass {spell('failed', True)} if all did."
            raise table.missing_column("failed", "yes or no for whether each asset failed", remedy)
        return lives_from_ages(table, found, state, unit)
    if given["failed"] is True:
        remedy = f"Name the failure dates in {spell('failed')}."
        raise InputError(f"{table.name} was read by its dates. {remedy}")
    for role in ("entry", "lower"):
        if role in found:
            raise InputError(
                f"{table.name} was read by its dates, to which column {quoted(found[role])} does "
                f"not apply. Pass {spell(role, False)} and use {spell('observed_from')}, or name "
                f"its ages in {spell('age')}."
            )
    if "as_of" not in {*found, *fixed}:
        problem = "holds dates, so the ages of the survivors depend on when its records end."
        remedy = f"Give that date, as in {spell('as_of', '2024-12-31')}."
        choices = [{"as_of": day} for day in _latest_day(table)]
        raise table.error(f"{table.name} {problem} {remedy}", "missing_as_of", choices=choices)
    lives = lives_from_dates(table, found, state, fixed, unit or "year", resolution)
    if "failed" not in found and not lives.failed.any() and given["failed"] is not False:
        warn_of_no_failures(table, state)
    warn_of_exits_as_failures(table, found, state)
    return lives


def _latest_day(table: FileTable) -> list[str]:
    """The end of the latest installation or exit that is not in the future, if any can be read."""
    found = table.account.columns
    names = {found[role] for role in ("installed", "failed", "removed") if role in found}
    now, options = pd.Timestamp.now().timestamp(), table.options
    parsed: list[parsing.ParsedDates] = []
    latest_year = options.latest_year or pd.Timestamp.now().year
    # While the order of day and month is open, the day must suit both.
    for orders in ([options.date_order], ["dmy", "mdy"]):
        with suppress(InputError):
            for order in orders:
                own = replace(
                    table, options=replace(options, date_order=order, latest_year=latest_year)
                )
                parsed += parsing.parse_dates(own, sorted(names)).values()
            break
    ends = [(d.wall + np.where(d.length(), d.length() - 1, DAY))[d.wall < now] for d in parsed]
    days = parsing.as_datetimes(np.minimum(np.concatenate([[], *ends]), now))
    return [str(days.max())[:10]] if len(days) else []


def _build_assets(
    table: FileTable,
    found: dict[str, str],
    lives: AssetLives,
    failures: JoinedFailures | None,
    covariates: Any,
    extra: Mapping[str, type],
    weighted: bool,
) -> Assets:
    """Read the remaining columns, resolve the bad rows, and collect the good ones."""
    index = read_index(table, found.get("id"))
    counts = read_counts(table, found.get("count"), weighted)
    mode = parsing.read_categories(table, found["mode"], "mode") if "mode" in found else None
    # If every survivor has a mode, it is a placeholder such as "none" and needs no warning.
    undated = lives.in_service & (mode is not None and "failed" in found and ~mode.isna())
    if 0 < undated.sum() < lives.in_service.sum():
        message = (
            "Some assets have a failure mode but no failure date, first in "
            f"{table.place(undated)}. They count as in service."
        )
        table.warn(message, "mode_without_failure", lines=table.lines_of(undated))
    if failures is not None and lives.failed.any():
        problem = f"marks a repaired asset as failed (give its meaning in {spell('states')})"
        table.flag(lives.failed, found.get("status", found["id"]), problem)
    screened = lives if failures is None else failures.with_counts(lives)
    further = read_extra(table, extra)
    columns = read_covariates(table, covariates, found, screened)
    if name := found.get("length"):
        columns[name] = lengths = parsing.read_numbers(table, name)
        table.flag_merged(name)
        table.flag(~(lengths > 0), name, "is not a length above zero")
    good = table.resolve_bad_rows()
    rows, set_aside = np.flatnonzero(good), None
    if failures is None:
        modes = None if mode is None else np.where(lives.failed, mode, np.array(None))[good]
        y = make_target(**lives.fields(good), mode=modes)
    else:
        if failures.log.table.account is not table.account:
            failures.log.table.resolve_bad_rows()
        failures = failures.among(good)
        y, set_aside = failures.target(lives, good), failures.report()
    if "count" in found and not weighted:
        repeats = row_repeats(table, found["count"], counts[good])
        y, rows, counts = np.repeat(y, repeats), np.repeat(rows, repeats), np.ones(len(table))
    index = index[rows]
    kept = {name: values[rows] for name, values in columns.items()}
    assets = Assets((pd.DataFrame(kept, index=index, columns=list(kept)), y))
    assets.sample_weight, assets.in_service = counts[rows], lives.in_service[rows]
    assets._offset, assets.length = lives.offset[rows], found.get("length")
    assets.events_set_aside = set_aside
    if further:
        assets.extra = pd.DataFrame({name: own[rows] for name, own in further.items()}, index)
    dates = {role: parsing.as_datetimes(seconds[rows]) for role, seconds in lives.dates.items()}
    assets.dates, assets.unit, assets.series = pd.DataFrame(dates, index=index), lives.unit, None
    if name := found.get("series"):
        labels = table.columns[name].labels(table.missing(name, ("",)))
        assets.series = pd.Series(labels[rows], index, name=name)
    return assets
