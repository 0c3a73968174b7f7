"""Building the target from a register's ages or dates. A contradiction makes its row bad."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gridsurv._dates import DAY, YEAR, seconds_per
from gridsurv._messages import counted, spell
from gridsurv._typing import Bools, Floats, Ints, Target
from gridsurv.exceptions import InputError
from gridsurv.io import parsing
from gridsurv.io.parsing import BY_DAY, FileTable, ParsedDates, as_datetimes, quoted, unit_in
from gridsurv.io.roles import FAILED, REMOVED, in_thousands
from gridsurv.target import target_from_dates

DATE_ROLES = ("installed", "failed", "removed", "as_of", "observed_from")
_REMARK = re.compile(r"[(\[]\s*[^()\[\]\s][^()\[\]]*[)\]]\s*$")  # Such as "(kh)" after a name.
_PLACEHOLDER_DATE = pd.Timestamp("1900-01-01").timestamp()
# A date is heaped if it has this share of the rows, and this many times the rows of the fifth
# commonest date. That allows for several placeholders, and for registers that give only the year.
_HEAP_SHARE, _HEAP_RATIO, _FEWEST_IN_HEAP, _FEWEST_DATES = 0.02, 5, 20, 10
_OLDEST_YEARS = 300


@dataclass(frozen=True)
class AssetLives:
    """What a register says about each asset. Every array has one value per row, bad or not.

    Attributes
    ----------
    failed, in_service : ndarray of bool
        Whether the asset has failed, and whether it has neither failed nor been removed.
    age : ndarray
        The age at failure or censoring in any unit. It serves only the screen for leakage.
    dates : dict of ndarray
        The dates by role, in seconds since 1970.
    unit : str or None
        The unit of the ages in the target.
    fields : callable
        Takes the mask of good rows and returns their arguments for `make_target`. This has to wait
        until the bad rows are known, because building a target from them would raise.
    offset : ndarray
        The seconds by which `dates` are ahead of UTC, or zero where that is not known.
    counts : ndarray of int or None
        For assets that are repaired, the number of failures. `failed` then says if there was any.
    """

    failed: Bools
    in_service: Bools
    age: Floats
    dates: dict[str, Floats]
    unit: str | None
    fields: Callable[[Bools], dict[str, Any]]
    offset: Floats
    counts: Ints | None = None


def lives_from_ages(
    table: FileTable, found: dict[str, str], state: Ints, unit: str | None
) -> AssetLives:
    """Read a register of ages. They stay in the file's unit unless another is asked for."""
    names: dict[str, str] = {r: found[r] for r in ("age", "entry", "lower") if r in found}
    ages, unit = _read_ages(table, names, unit)
    age, failed = ages["age"], state == FAILED
    table.flag(np.isnan(age), names["age"], "is missing")
    if "entry" in ages:
        problem = "is missing (0 means observed from new)"
        table.flag(np.isnan(ages["entry"]), names["entry"], problem)
    for role in ("entry", "lower"):
        if role in ages:
            table.flag(ages[role] > age, names[role], f"is above {quoted(names['age'])}")
    problem = "leaves no time to fail in after entry (give the end of that period as the age)"
    table.flag(failed & (age == ages.get("entry", 0)), names["age"], problem)
    dates, offset, in_service = {}, np.zeros(len(table)), ~failed & (state != REMOVED)
    if name := found.get("removed"):
        in_service &= table.missing_date(name)[table.columns[name].codes]
    if name := found.get("installed"):
        installed = parsing.parse_dates(table, [name])[name]
        dates["installed"] = installed.wall + _coarse_period(table, name, installed) / 2
        offset = np.nan_to_num(installed.offset)
        _warn_of_placeholders(table, name, installed, True)
        if "entry" not in ages:
            years = age[failed] * seconds_per(unit or "year") / YEAR
            _warn_of_present_ages(table, names["age"], dates["installed"][failed] / YEAR, years)

    def fields(good: Bools) -> dict[str, Any]:
        given = {"time" if role == "age" else role: values[good] for role, values in ages.items()}
        return given | {"event": failed[good]}

    return AssetLives(failed, in_service, age, dates, unit, fields, offset)


def _read_ages(
    table: FileTable, names: dict[str, str], unit: str | None
) -> tuple[dict[str, Floats], str | None]:
    """Read the columns of ages in one unit, and return them with that unit.

    A column that states no unit has that of the ``age`` column.
    """
    labels = {r: table.units[n] if unit_in(table.units.get(n, "")) else n for r, n in names.items()}
    stated = [label for label in labels.values() if unit_in(label)]
    # `unit` may say what a bare "Age" is in, but it cannot convert one in cycles or "(kh)".
    assumed = not unit or _REMARK.search(names["age"][-100:]) or "cycles" in names["age"].casefold()
    unit = unit or (unit_in(stated[0]) if stated else None)
    if unit and assumed and not unit_in(labels["age"]):
        message = (
            f"Column {quoted(names['age'])} states no known unit of time, and its numbers were "
            f"taken as {unit}s. If they are not, put the unit in its name, as in 'Age (days)'."
        )
        table.warn(message, "assumed_unit", column=names["age"], unit=unit)
    ages = {role: parsing.read_numbers(table, name) for role, name in names.items()}
    _check_ages(
        table, names["age"], ages["age"], unit_in(labels["age"]) or (None if assumed else unit)
    )
    for role, name in names.items():
        label = labels[role] if unit_in(labels[role]) else labels["age"]
        if in_thousands(label):
            ages[role] *= 1000
            table.note(f"Column {quoted(name)} is in thousands, and was multiplied by 1,000.")
        if unit and (own := unit_in(label)) and own != unit:
            ages[role] *= seconds_per(own) / seconds_per(unit)
            table.note(f"Column {quoted(name)} was converted from {own}s to {unit}s.")
        table.flag(ages[role] < 0, name, "is negative")
    return ages, unit


def _check_ages(table: FileTable, name: str, ages: Floats, unit: str | None) -> None:
    """Name ages that no asset reaches, and runs of nines that stand apart from all other ages."""
    nines = np.isin(ages, [10**n - 1 for n in range(3, 10)])
    impossible = ages * (seconds_per(unit) / YEAR if unit else 0.0) > _OLDEST_YEARS
    apart = nines & (ages > 3 * np.nanmax(ages[~nines], initial=0.0)) & (~nines).any()
    table.flag(nines & impossible, name, "is not a possible age, but a placeholder")
    if (rows := (impossible != apart) & ~(nines & impossible)).any():
        age, cells = float(ages[rows].max()), table.columns[name]
        text = cells.text[cells.codes[np.argmax(ages == age)]].as_py()
        message = (
            f"Column {quoted(name)} has ages up to {text} in {table.describe(rows)}, which look "
            "like placeholders or a wrong unit, and make lives seem longer. Correct them, or leave "
            f"them out with {spell('missing', text)} and {spell('skip_bad_rows', True)}."
        )
        table.warn(message, "impossible_ages", column=name, lines=table.lines_of(rows), age=age)


def _warn_of_present_ages(table: FileTable, name: str, installed: Floats, age: Floats) -> None:
    """Warn if the ages of failed assets seem to be their ages today, not at failure.

    Spreadsheets often compute the age as today's date minus the date of installation for every
    row. All failures then fall on nearly the same date. Both arrays are in years.
    """
    known = np.isfinite(installed + age)
    if known.sum() >= 3 and np.ptp(age[known]) > 5 and np.ptp((installed + age)[known]) < 2:
        message = (
            f"By column {quoted(name)}, all failures fall at nearly the same date. It must hold "
            f"the age at failure, not the age today. If records began late, pass {spell('entry')}."
        )
        table.warn(message, "present_ages", column=name)


def lives_from_dates(
    table: FileTable, found: dict[str, str], state: Ints, fixed: dict, unit: str, resolution: str
) -> AssetLives:
    """Read a register of dates. `fixed` maps a role to one date that applies to every row."""
    names = {role: found[role] for role in DATE_ROLES if role in found}
    read = parsing.parse_dates(table, names.values())
    parsed = {role: read[name] for role, name in names.items()}
    every = np.zeros(len(table), np.intp)
    parsed |= {role: _fixed_date(table, role, value)[every] for role, value in fixed.items()}
    blank = ParsedDates(np.full(len(table), np.nan), np.full(len(table), np.nan), every)
    failure, removal = parsed.get("failed", blank), parsed.get("removed", blank)
    undated = (state == FAILED) & np.isnan(failure.wall)
    if "removed" in names and "failed" not in names and undated.any():
        table.note(f"Assets marked as failed did so on the date in {quoted(names['removed'])}.")
        failure = replace(removal, wall=np.where(undated, removal.wall, np.nan))
        names["failed"] = names["removed"]
    if "failed" in names:
        failure = at_resolution(table, names["failed"], failure, resolution)
    parsed |= {"failed": failure, "removed": removal}
    _check_states(table, found, state, failure, removal)
    for role in (role for role in ("installed", "failed", "removed") if role in found):
        _warn_of_placeholders(table, names[role], read[names[role]], role == "installed")
    clock, offset = _on_one_clock(table, parsed)
    dates = _checked_dates(table, names, parsed, clock, fixed)
    failed = ~np.isnan(failure.wall)
    in_service = ~failed & ~(clock["removed"] <= dates["as_of"])
    end = np.where(failed, dates["failed"], np.fmin(dates["removed"], dates["as_of"]))

    def fields(good: Bools) -> dict[str, Any]:
        # Each failure has its own precision, and target_from_dates takes one at a time.
        precision = np.where(failed, failure.precision, BY_DAY)[good]
        merged: dict[str, Any] = {}
        for level in np.unique(precision):
            rows = precision == level
            chosen = {role: seconds[good][rows] for role, seconds in dates.items()}
            y = _target_at_resolution(chosen, unit, parsing.PRECISIONS[level])
            for field in y.dtype.names or ():
                merged.setdefault(field, np.full(len(rows), np.nan))[rows] = y[field]
        return merged

    return AssetLives(failed, in_service, end - dates["installed"], dates, unit, fields, offset)


def _warn_of_placeholders(table: FileTable, name: str, parsed: ParsedDates, starts: bool) -> None:
    """Name each date that seems to stand for an unknown one.

    `starts` says whether they are installations. A storm heaps failures on one day too, so an exit
    is suspect only at the turn of a year.
    """
    days = np.where(starts | (parsed.precision <= BY_DAY), parsed.wall // DAY * DAY, np.nan)
    dates, counts = np.unique(days[~np.isnan(days)], return_counts=True)
    suspect = (dates == _PLACEHOLDER_DATE) & starts
    if len(dates) >= _FEWEST_DATES:
        heap = _HEAP_RATIO * np.sort(counts)[-5]
        suspect |= counts >= max(_FEWEST_IN_HEAP, _HEAP_SHARE * counts.sum(), heap)
        suspect |= (dates == 0) & (counts >= heap)  # A database's zero is 1 January 1970.
    for date in dates[suspect]:
        rows, day = days == date, str(np.datetime64(int(date), "s").astype("M8[D]"))
        if not (starts or day.endswith(("01-01", "12-31"))):
            continue
        cells, first = table.columns[name], np.argmax(rows)
        text = day if parsed.precision[first] <= BY_DAY else cells.text[cells.codes[first]].as_py()
        remedy = (
            f"correct those rows, or leave them out with {spell('missing', text)} and "
            f"{spell('skip_bad_rows', True)}"
            if starts
            else f"correct those rows, or if it means no date pass {spell('missing', text)}"
        )
        message = (
            f"Column {quoted(name)} has the date {day} in {table.describe(rows)}, which looks like "
            "a placeholder for an unknown date. Wrong ages bias the lives and the forecast. If it "
            f"is one, {remedy}."
        )
        facts = {"lines": table.lines_of(rows), "date": day, "share": float(rows.mean())}
        choices = [{"missing": [text]} | ({"skip_bad_rows": True} if starts else {})]
        table.warn(message, "placeholder_dates", **facts, choices=choices)


def _target_at_resolution(dates: dict[str, Floats], unit: str, resolution: str) -> Target:
    """Build the target of rows whose failure dates share one resolution."""
    if resolution == "year":
        # A fiscal year is moved onto the calendar year, with the asset's other dates.
        failed = as_datetimes(dates["failed"])
        shift = (failed - failed.astype("M8[Y]")) / np.timedelta64(1, "s")
        dates = {role: seconds - shift for role, seconds in dates.items()}
    stamps = {role: as_datetimes(seconds) for role, seconds in dates.items()}
    installed, failed, removed = (stamps.pop(role) for role in ("installed", "failed", "removed"))
    stamps["removed_on"] = np.where(np.isnat(failed), removed, np.datetime64("NaT"))
    return target_from_dates(installed, failed, **stamps, unit=unit, resolution=resolution)


def _fixed_date(table: FileTable, role: str, value: Any) -> ParsedDates:
    """Parse a date that was given as an argument. The file's date order does not apply to it."""
    options = replace(table.options, date_order=None, latest_year=None, missing=None)
    scratch = FileTable(parsing.Account(role), options, lines=np.ones(1, np.intp))
    scratch.columns[role] = parsing.TextColumn.of(pa.array([str(value).strip()], parsing.TEXT))
    with suppress(ValueError):  # The order of day and month, or the century, is ambiguous.
        date = parsing.parse_dates(scratch, [role])[role]
        # Records from 1997 begin on 1 January, but those as of 2024 could end on any day.
        if not np.isnan(date.wall[0]) and (role != "as_of" or date.precision[0] <= BY_DAY):
            return date
    expected = "a date such as '2024-12-31', or the name of a column"
    raise InputError(f"{spell(role)} must be {expected}; got {value!r}.")


def at_resolution(
    table: FileTable, name: str, failure: ParsedDates, resolution: str
) -> ParsedDates:
    """Round failure dates down to the start of their period, at the user's `resolution`.

    With ``"auto"`` they keep the precision that they were written to, and a warning says if they
    all fall on the first of a month or year, which suggests that the day is not really known.
    """
    known = ~np.isnan(failure.wall)
    if resolution == "auto":
        days = failure.wall[known & (failure.precision == BY_DAY)].astype("M8[s]")
        many = len(days) >= 10 or len(np.unique(days)) >= 5
        for unit, period in (("Y", "year"), ("M", "month")):
            if many and (days == days.astype(f"M8[{unit}]")).all():
                message = (
                    f"Every date in column {quoted(name)} is the first of a {period}. If only the "
                    f"{period} is known, pass {spell('resolution', period)}; if not, "
                    f"{spell('resolution', 'day')}."
                )
                table.warn(
                    message,
                    "rounded_dates",
                    column=name,
                    resolution=period,
                    choices=[{"resolution": period}, {"resolution": "day"}],
                )
                break
        return failure
    level = parsing.PRECISIONS.index(resolution)
    # No option makes a bare year more precise than it is.
    precision = np.where(failure.precision > max(level, BY_DAY), failure.precision, level)
    wall = failure.wall.copy()
    known &= failure.precision < max(level, BY_DAY + 1)  # A fiscal year keeps its own start.
    if level:
        periods = wall[known].astype("M8[s]").astype(f"M8[{'DMY'[level - 1]}]")
        wall[known] = periods.astype("M8[s]").astype(float)
    return ParsedDates(wall, failure.offset, precision)


def _check_states(
    table: FileTable, found: dict[str, str], state: Ints, failure: ParsedDates, removal: ParsedDates
) -> None:
    """Flag assets that are marked failed or removed with no date, or they would seem in service."""
    no_removal = (state == REMOVED) & np.isnan(removal.wall)
    for role, marked in (("failed", state == FAILED), ("removed", no_removal)):
        if marks := [found[r] for r in (f"{role}_flag", "status", "failed_flag") if r in found]:
            remedy = f"name that column in {spell(role)}"
            problem = f"marks the asset as {role}, but it has no date ({remedy})"
            table.flag(marked & np.isnan(failure.wall) & table.usable(), marks[0], problem)


def _on_one_clock(
    table: FileTable, parsed: dict[str, ParsedDates]
) -> tuple[dict[str, Floats], Floats]:
    """Express all dates of a row in one time zone. Returns the dates and that zone's offset.

    The zone is that of the failure, since its midnight bounds the day of the failure. An asset that
    has not failed uses the zone of its installation.
    """
    offsets = np.concatenate([m.offset[~np.isnan(m.offset)] for m in parsed.values()])
    if not len(offsets):
        return {role: m.wall for role, m in parsed.items()}, np.zeros(len(table))
    usual = pd.Series(offsets).mode()[0]
    table.note(f"Dates with no offset were taken to be UTC{usual / 3600:+g}, like most with one.")
    offset = {role: np.nan_to_num(m.offset, nan=usual) for role, m in parsed.items()}
    own = np.where(np.isnan(parsed["failed"].wall), offset["installed"], offset["failed"])
    return {role: m.wall - offset[role] + own for role, m in parsed.items()}, own


def _coarse_period(table: FileTable, name: str | None, parsed: ParsedDates) -> Floats:
    """The seconds in the month or year that a date stands for, or zero if its day is known."""
    coarse = (parsed.precision > BY_DAY) & ~np.isnan(parsed.wall)
    if name is not None and coarse.any():
        table.note(
            f"Column {quoted(name)} has only a year or month in {counted(coarse.sum(), 'row')}, "
            "and the middle of that time was taken."
        )
    return np.where(coarse, parsed.length(), 0.0)


def _checked_dates(
    table: FileTable,
    names: dict[str, str],
    parsed: dict[str, ParsedDates],
    clock: dict[str, Floats],
    fixed: dict[str, Any],
) -> dict[str, Floats]:
    """Flag rows whose dates are out of order, and impute coarse installations and removals.

    A failure is interval-censored between ``first`` and ``last``, the two ends of the day, month or
    year that was written. An installation or removal that is known only to the month or year is
    put at the midpoint of the part of that period which the asset's other dates allow.

    `names` maps each role to its column, and `fixed` to the date that was given in its place.
    `clock` holds the dates from `_on_one_clock`. They are returned with the imputed values.
    """

    def flag(bad: Bools, role: str, problem: str, other: str = "") -> None:
        if other in names or other in fixed:
            problem += f" {quoted(names[other]) if other in names else spell(other, fixed[other])}"
        if role in names:
            table.flag(bad, names[role], problem)

    start, first, removed, end = (clock[role] for role in DATE_ROLES[:4])
    last = first + parsed["failed"].length()
    failed, window = ~np.isnan(first), last > first
    removed_by = removed + parsed["removed"].length()
    # An asset that has failed or been removed needs no date of last observation.
    end = clock["as_of"] = np.where(np.isnan(end), np.fmax(last, removed_by), end)
    for role in ("installed", "as_of", "observed_from"):
        if role in clock:
            flag(np.isnan(clock[role]), role, "is missing")
    flag(parsed["as_of"].precision > BY_DAY, "as_of", "is not a full date")
    flag(start > end, "installed", "is after", "as_of")
    flag(first > end, "failed", "is after", "as_of")
    flag(np.where(window, last <= start, last < start), "failed", "is before", "installed")
    # As in target_from_dates, a failure dated on the day that as_of begins keeps that day.
    latest = np.minimum(last, np.where(first == end, end + DAY, end))
    flag(failed & (latest == start), "failed", "leaves no time in service")
    timed = removed_by == removed
    flag(np.where(timed, removed < start, removed_by <= start), "removed", "is before", "installed")
    # Removal on the day of the failure is ordinary, whatever the hour.
    day_end = np.where(timed, (removed // DAY + 1) * DAY, removed_by)
    flag(day_end <= first, "failed", "is after", "removed")
    if "observed_from" in clock:
        observed = clock["observed_from"]
        if "observed_from" in fixed and "as_of" in fixed and (observed > end).any():
            raise InputError(
                f"{spell('observed_from')} is after {spell('as_of')}, so the records would end "
                "before they begin. Correct one of the two dates."
            )
        flag(observed > end, "observed_from", "is after", "as_of")
        flag(observed > end, "as_of", "is before", "observed_from")
        flag(latest <= observed, "failed", "is not after", "observed_from")
    period = _coarse_period(table, names["installed"], parsed["installed"])
    exit_time = np.where(failed, latest, np.fmin(removed_by, end))
    start = (start + np.clip(exit_time, start, start + period)) / 2
    survivors = replace(parsed["removed"], wall=np.where(failed, np.nan, removed))
    period = _coarse_period(table, names.get("removed"), survivors)
    earliest = np.maximum(removed, start)
    middle = (earliest + np.maximum(np.minimum(removed + period, end), earliest)) / 2
    return clock | {"installed": start, "removed": middle}
