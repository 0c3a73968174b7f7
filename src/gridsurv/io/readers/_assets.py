"""`read_assets`: from a register to ``(X, y)``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import check_unit
from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Bools, Floats, Ints, Target
from gridsurv._validation import check_choice
from gridsurv.base import Stored
from gridsurv.conditions import ConditionLog
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError
from gridsurv.io import parsing
from gridsurv.io.parsing import Account, ColumnName, FilePath, FileTable, quoted
from gridsurv.io.readers import _outcomes as outcomes
from gridsurv.io.readers._build_target import AssetLives, lives_from_ages, lives_from_dates
from gridsurv.io.readers._covariates import read_covariates, warn_of_possible_roles
from gridsurv.io.readers._late_records import late_records
from gridsurv.io.readers._roles import ColumnRoles
from gridsurv.target import make_target

_MAX_REPEATED_ROWS = 20_000_000
_MIN_FAILURES_FOR_WARNING = 10


class Assets(Stored, tuple[pd.DataFrame, Target]):
    """The pair ``(X, y)`` that `read_assets` returns, with the rest of what the register says.

    Attributes
    ----------
    X : DataFrame
        The covariates, as floats or categories. Its index holds the identifiers, as text, or else
        the file's line numbers.
    y : structured ndarray
        The target.
    sample_weight : ndarray
        The number of assets that each row stands for: all ones unless ``weighted=True``.
    in_service : ndarray of bool
        The assets that have neither failed nor been removed. Their age is ``y["time"]``.
    dates : DataFrame
        The columns ``installed``, ``failed``, ``removed``, ``as_of`` and ``observed_from``, where
        known, without time zone. ``failed`` is the start of the failure's interval. A register of
        ages has at most ``installed``.
    series : Series or None
        Each asset's series in a log of conditions.
    unit : str or None
        The unit of the ages, such as ``"year"``, or None where the file does not state it.
    account : Account
        What was read and decided.
    """

    sample_weight: Floats
    in_service: Bools
    dates: pd.DataFrame
    series: pd.Series | None
    unit: str | None
    account: Account
    _offset: Floats
    _late_records: str | None

    @property
    def X(self) -> pd.DataFrame:
        """The covariates."""
        return self[0]

    @property
    def y(self) -> Target:
        """The target."""
        return self[1]

    def located(self, log: ConditionLog) -> pd.DataFrame:
        """Add to ``X`` the columns that link each asset to a log of conditions.

        A `ConditionBinner` on `log` consumes them. A register with no series column uses the log's
        only series, or else the assets' identifiers. If only one of the two files has a time zone,
        both are taken to use the same clock. A name that differs from one of the log's only in case
        or spacing is matched to it, with a warning.

        Parameters
        ----------
        log : ConditionLog
            The readings of the time-varying covariates.

        Returns
        -------
        DataFrame of shape (n_assets, n_columns)
            The column ``series``, then ``installed`` if the log's times are dates, then ``X``.
        """
        if self.series is not None:
            series = _match_series(log.series, self.series)
        elif len(log.series) == 1:
            series = np.repeat(log.series.to_numpy(object), len(self.X))
        elif "id" in self.account.columns and self.X.index.isin(log.series).any():
            series = self.X.index.to_numpy(object)
        else:
            likely = [name for name in self.X if self.X[name].isin(log.series).mean() > 0.5]
            message = (
                f"The register does not say which of the log's series ({listing(log.series)}) each "
                f"asset has. Name that column with {spell('series', likely[0] if likely else ...)}."
            )
            raise InputError(message, code="missing_column", role="series")
        added: dict[str, Any] = {"series": series}
        if log.is_dated:
            if "installed" not in self.dates:
                problem = "The log's times are dates, so the register needs installation dates."
                remedy = f"Name their column in {spell('installed')}."
                raise InputError(f"{problem} {remedy}", code="missing_column", role="installed")
            installed = pd.DatetimeIndex(self.dates["installed"])
            if log.is_timezone_aware:
                installed = (installed - self._offset.astype("m8[s]")).tz_localize("UTC")
            added["installed"] = installed.array
        others = list(self.X.columns)
        if "installed" in added and self.X.dtypes.get("installed", np.dtype(float)).kind == "M":
            others = [name for name in others if name != self.account.columns["installed"]]
        if taken := [name for name in added if name in others]:
            raise InputError(f"A covariate is named {taken[0]!r}. Leave it out, or rename it.")
        return self.X.assign(**added)[[*added, *others]]

    def __repr__(self) -> str:
        weights = self.sample_weight
        return (
            f"<Assets: {weights.sum():,.0f} assets, {weights[self.y['event']].sum():,.0f} failed, "
            f"{weights[self.in_service].sum():,.0f} in service; covariates {list(self.X.columns)}>"
        )


def _match_series(known: pd.Index, series: pd.Series) -> np.ndarray:
    """Replace each name by the `known` one that differs from it only in case or spacing."""

    def normalised(name: Any) -> str:
        return "".join(str(name).casefold().split())

    spellings = pd.Series(known.astype(object), known.map(normalised).astype(object))
    spellings = spellings[~spellings.index.duplicated(keep=False)]
    keys = {name: normalised(name) for name in series.dropna().unique() if name not in known}
    respelt = {name: spellings[key] for name, key in keys.items() if key in spellings}
    if respelt:
        column, kept = str(series.name), listing(respelt.values())
        message = f"In column {quoted(column)}, {listing(respelt)} counted as the log's {kept}."
        warn(message, DataQualityWarning, "merged_spellings", column=column, spellings=[*respelt])
    return np.array([respelt.get(name, name) for name in series], object)


def read_assets(
    path: FilePath,
    *,
    id: ColumnName = None,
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
    as_of: Any = None,
    observed_from: Any = None,
    covariates: str | Sequence[str] | None = "auto",
    states: Mapping[str, str] | None = None,
    weighted: bool = False,
    unit: str | None = None,
    resolution: str = "auto",
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    latest_year: int | None = None,
    missing: str | Sequence[str] | None = None,
    skip_bad_rows: bool = False,
) -> Assets:
    """Read a register of assets, with either their ages or their dates, as ``(X, y)``.

    Each option from `id` to `series` is the name of a column. By default a usual name is looked
    for, whatever its case and spacing; False says that the file has no such column.

    Parameters
    ----------
    path : path
        CSV or TSV (also gzip, bzip2, xz, zstd or zip), xlsx or Parquet.
    id : str, optional
        The identifiers, which must be distinct.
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
    as_of, observed_from : date or str, optional
        When the records of failures end and begin: a date such as ``"2024-12-31"``, or a column.
        A register of dates needs `as_of`. Assets installed before `observed_from` are
        left-truncated at that date.
    covariates : "auto", list of str or None, default="auto"
        The columns of ``X``. ``"auto"`` takes the columns with no other role, apart from dates,
        identifiers, free text and any that seem to leak the outcome.
    states : dict, optional
        The meaning of the file's own words in `failed` and `status`: each is ``"failed"``,
        ``"removed"`` or ``"in_service"``.
    weighted : bool, default=False
        By default a row is repeated `count` times, so that ``(X, y)`` is complete. True keeps it
        once, and ``sample_weight`` must then be passed on.
    unit : str, optional
        The unit of the ages in ``y``, such as ``"year"`` or ``"years"``. By default it is years for
        a register of dates, and the file's own unit for a register of ages.
    resolution : {"auto", "exact", "day", "month", "year"}, default="auto"
        How well failure dates are known. By default, as well as each is written.
    sheet : str or int, optional
        The sheet of a workbook or the member of a zip file, by name or by position from 0.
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
    missing : str or list of str, optional
        Further spellings of a missing value.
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
    given = {"id": id, "age": age, "failed": failed, "entry": entry, "lower": lower}
    given |= {"count": count, "mode": mode, "installed": installed, "removed": removed}
    given |= {"status": status, "series": series, "as_of": as_of, "observed_from": observed_from}
    if wrong := [role for role in given if given[role] is True and role != "failed"]:
        raise InputTypeError(f"{wrong[0]} must be the name of a column, or False; got True.")
    dialect = (sheet, header, encoding, delimiter, decimal, missing, skip_bad_rows)
    options = parsing.ReadOptions(*dialect, date_order, latest_year)
    fixed = {r: given[r] for r in ("as_of", "observed_from") if _is_one_date(given[r])}
    roles = ColumnRoles(outcomes.USUAL_NAMES, given | dict.fromkeys(fixed, True))
    table = parsing.read_table(path, options, roles.knows)
    found = table.account.columns = outcomes.find_roles(table, roles)
    state = outcomes.read_states(table, found, states or {})
    lives = _read_lives(table, given, fixed, state, unit, resolution)
    outcomes.warn_of_removed_in_service(table, found, ~lives.in_service & ~lives.failed)
    assets = _build_assets(table, found, lives, covariates, weighted)
    warn_of_possible_roles(table, found, {role for role in given if given[role] is not None})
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
    return assets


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
                table.flag(state != outcomes.FAILED, found["status"], problem)
            state = np.full(len(table), outcomes.FAILED)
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
        raise table.error(f"{table.name} {problem} {remedy}", "missing_as_of")
    lives = lives_from_dates(table, found, state, fixed, unit or "year", resolution)
    if "failed" not in found and not lives.failed.any() and given["failed"] is not False:
        outcomes.warn_of_no_failures(table)
    outcomes.warn_of_exits_as_failures(table, found, state)
    return lives


def _build_assets(
    table: FileTable, found: dict[str, str], lives: AssetLives, covariates: Any, weighted: bool
) -> Assets:
    """Read the remaining columns, resolve the bad rows, and collect the good ones."""
    index = _read_index(table, found.get("id"))
    counts = _read_counts(table, found.get("count"), weighted)
    mode = parsing.read_categories(table, found["mode"], "mode") if "mode" in found else None
    # If every survivor has a mode, it is a placeholder such as "none" and needs no warning.
    undated = lives.in_service & (mode is not None and "failed" in found and ~mode.isna())
    if 0 < undated.sum() < lives.in_service.sum():
        message = (
            "Some assets have a failure mode but no failure date, first in line "
            f"{table.lines[undated][0]}. They count as in service."
        )
        table.warn(message, "mode_without_failure", lines=table.lines[undated])
    columns = read_covariates(table, covariates, found, lives)
    good = table.resolve_bad_rows()
    modes = None if mode is None else np.where(lives.failed, mode, np.array(None))[good]
    y, rows = make_target(**lives.fields(good), mode=modes), np.flatnonzero(good)
    if "count" in found and not weighted:
        repeats = _repeats(table, found["count"], counts[good])
        y, rows, counts = np.repeat(y, repeats), np.repeat(rows, repeats), np.ones(len(table))
    index = index[rows]
    kept = {name: values[rows] for name, values in columns.items()}
    assets = Assets((pd.DataFrame(kept, index=index, columns=list(kept)), y))
    assets.sample_weight, assets.in_service = counts[rows], lives.in_service[rows]
    assets._offset = lives.offset[rows]
    dates = {role: parsing.as_datetimes(seconds[rows]) for role, seconds in lives.dates.items()}
    assets.dates, assets.unit, assets.series = pd.DataFrame(dates, index=index), lives.unit, None
    if name := found.get("series"):
        labels = table.columns[name].labels(table.missing(name, ("",)))
        assets.series = pd.Series(labels[rows], index, name=name)
    return assets


def _read_index(table: FileTable, name: str | None) -> pd.Index:
    """The identifiers, which must be present and distinct, or else the line numbers."""
    if name is None:
        return pd.Index(table.lines, name="line")
    remedy = f" (to do without identifiers, pass {spell('id', False)})"
    names = parsing.read_identifiers(table, name, remedy)
    problem = f"repeats an identifier (if each row is another asset, pass {spell('id', False)})"
    table.flag(pd.Index(names.codes).duplicated(), name, problem)
    cells = table.columns[name]
    table.flag(cells.match("(sub|grand )?totals?:?")[cells.codes], name, "is a row of totals")
    return pd.Index(np.asarray(names), name=name)


def _read_counts(table: FileTable, name: str | None, weighted: bool) -> Floats:
    if name is None:
        return np.ones(len(table))
    counts = parsing.read_numbers(table, name)
    if not counts.any():
        message = f"Column {quoted(name)} of {table.name} counts no assets. See {spell('count')}."
        raise table.error(message, "no_assets", column=name)
    table.flag(~(counts >= 0), name, "is not a count of assets")
    if not weighted:
        table.flag(counts % 1 > 0, name, f"is not a whole number (pass {spell('weighted', True)})")
    return counts


def _repeats(table: FileTable, name: str, counts: Floats) -> Ints:
    """The number of times to repeat each row, provided that the result fits in memory."""
    if counts.sum() > _MAX_REPEATED_ROWS:
        message = (
            f"Column {quoted(name)} counts {counts.sum():,.0f} assets, too many for a row each. "
            f"Pass {spell('weighted', True)}, and give the result's sample_weight to fit."
        )
        raise table.error(message, "too_many_assets", column=name, n_assets=counts.sum())
    table.note(f"Each row stands for {quoted(name)} assets, {counts.sum():,.0f} in all.")
    return counts.astype(np.intp)


def late_records_warning(assets: Assets) -> str | None:
    """The warning that failure records seem to begin after the installations, if there is one."""
    return assets._late_records
