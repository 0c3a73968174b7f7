"""From a register's ages or dates to the target, with every contradiction as a bad row."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gridsurv._dates import DAY, YEAR, seconds_per
from gridsurv._messages import counted, spell
from gridsurv._typing import Bools, Floats, Ints, Target
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import (
    BY_DAY,
    PRECISIONS,
    TEXT,
    Account,
    Cells,
    Moments,
    Table,
    as_datetimes,
    in_thousands,
    no_date,
    quoted,
    read_moments,
    read_numbers,
    remark_in,
    unit_in,
)
from gridsurv.io.readers._outcomes import FAILED, REMOVED
from gridsurv.target import make_target, target_from_dates

DATE_ROLES = ("installed", "failed", "removed", "as_of", "observed_from")
_FILLER = pd.Timestamp("1900-01-01").timestamp()


@dataclass(frozen=True)
class Lives:
    """Per row of the file, bad ones included."""

    failed: Bools
    in_service: Bools
    age: Floats
    dates: dict[str, Floats]
    unit: str | None
    fields: Callable[[Bools], dict[str, Any]]  # make_target's arguments for the good rows
    offset: Floats  # the seconds by which `dates` are ahead of UTC; zero where that is not known


def lives_from_ages(table: Table, found: dict[str, str], state: Ints, unit: str | None) -> Lives:
    """Read a register of ages. They stay in the file's unit unless another is asked for."""
    names: dict[str, str] = {r: found[r] for r in ("age", "entry", "lower") if r in found}
    ages, unit = _read_ages(table, names, unit)
    age, failed = ages["age"], state == FAILED
    table.flag(np.isnan(age), names["age"], "is missing")
    if "entry" in ages:
        table.flag(np.isnan(ages["entry"]), names["entry"], "is missing (0 means watched from new)")
    for role in ("entry", "lower"):
        if role in ages:
            table.flag(ages[role] > age, names[role], f"is above {quoted(names['age'])}")
    problem = "leaves no time to fail in after entry (give the end of that period as the age)"
    table.flag(failed & (age == ages.get("entry", 0)), names["age"], problem)
    dates, offset, in_service = {}, np.zeros(len(table)), ~failed & (state != REMOVED)
    if "removed" in found:
        in_service &= no_date(table, found["removed"])[table.columns[found["removed"]].codes]
    if "installed" in found:
        installed = read_moments(table, [found["installed"]])[found["installed"]]
        dates["installed"] = installed.wall + _vagueness(table, found["installed"], installed) / 2
        offset = np.nan_to_num(installed.offset)
        if "entry" not in ages:
            years = age[failed] * seconds_per(unit or "year") / YEAR
            _warn_of_present_ages(table, names["age"], dates["installed"][failed] / YEAR, years)

    def fields(good: Bools) -> dict[str, Any]:
        given = {"time" if role == "age" else role: values[good] for role, values in ages.items()}
        return given | {"event": failed[good]}

    return Lives(failed, in_service, age, dates, unit, fields, offset)


def _read_ages(
    table: Table, names: dict[str, str], unit: str | None
) -> tuple[dict[str, Floats], str | None]:
    """The columns of ages in one unit, and that unit. One that states none has that of the age."""
    labels = {r: table.units[n] if unit_in(table.units.get(n, "")) else n for r, n in names.items()}
    stated = [label for label in labels.values() if unit_in(label)]
    # `unit` may say what a bare "Age" is in, but it cannot convert from what is no unit of time.
    doubtful = not unit or remark_in(names["age"]) or "cycles" in names["age"].casefold()
    unit = unit or (unit_in(stated[0]) if stated else None)
    if unit and doubtful and not unit_in(labels["age"]):
        table.account.warnings.append(
            f"Column {quoted(names['age'])} states no known unit of time, and its numbers were "
            f"taken as {unit}s. If they are not, put the unit in its name, as in 'Age (days)'."
        )
    ages = {role: read_numbers(table, name) for role, name in names.items()}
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


def _warn_of_present_ages(table: Table, name: str, installed: Floats, age: Floats) -> None:
    """A spreadsheet's age is often today's date less that of installation, failed or not."""
    known = np.isfinite(installed + age)
    if known.sum() >= 3 and np.ptp(age[known]) > 5 and np.ptp((installed + age)[known]) < 2:
        table.account.warnings.append(
            f"By column {quoted(name)}, all failures fall at nearly the same date. It must hold "
            f"the age at failure, not the age today; and if records began late, {spell('entry')} "
            "is needed."
        )


def lives_from_dates(
    table: Table,
    found: dict[str, str],
    state: Ints,
    fixed: dict[str, Any],
    unit: str,
    resolution: str,
) -> Lives:
    """Read a register of dates. `fixed` has the ``as_of`` and ``observed_from`` that all share."""
    names = {role: found[role] for role in DATE_ROLES if role in found}
    read = read_moments(table, names.values())
    moments = {role: read[name] for role, name in names.items()}
    every = np.zeros(len(table), np.intp)
    moments |= {role: _fixed_date(table, role, value)[every] for role, value in fixed.items()}
    blank = Moments(np.full(len(table), np.nan), np.full(len(table), np.nan), every)
    failure, removal = moments.get("failed", blank), moments.get("removed", blank)
    undated = (state == FAILED) & np.isnan(failure.wall)
    if "removed" in names and "failed" not in names and undated.any():
        table.note(f"Assets marked as failed did so on the date in {quoted(names['removed'])}.")
        failure = Moments(
            np.where(undated, removal.wall, np.nan), removal.offset, removal.precision
        )
        names["failed"] = names["removed"]
    if "failed" in names:
        failure = _at_resolution(table, names["failed"], failure, resolution)
    moments |= {"failed": failure, "removed": removal}
    _check_states(table, found, state, failure, removal)
    if (filler := moments["installed"].wall == _FILLER).any():
        table.account.warnings.append(
            f"Column {quoted(names['installed'])} is the start of 1900 in "
            f"{counted(filler.sum(), 'row')}, from line {table.lines[filler][0]}. If that stands "
            f"for an unknown date, list it in {spell('missing')}."
        )
    clock, offset = _on_one_clock(table, moments)
    dates = _checked_dates(table, names, moments, clock, fixed)
    failed = ~np.isnan(failure.wall)
    in_service = ~failed & ~(clock["removed"] <= clock["as_of"])
    exit_ = np.where(failed, dates["failed"], np.fmin(dates["removed"], dates["as_of"]))

    def fields(good: Bools) -> dict[str, Any]:
        # Each failure has its own precision, and target_from_dates takes one at a time.
        precision = np.where(failed, failure.precision, BY_DAY)[good]
        chosen = {role: seconds[good] for role, seconds in dates.items()}
        merged: dict[str, Any] = {}
        for level in np.unique(precision):
            rows = precision == level
            y = _target({r: s[rows] for r, s in chosen.items()}, unit, PRECISIONS[level])
            for field in y.dtype.names or ():
                merged.setdefault(field, np.full(len(rows), np.nan))[rows] = y[field]
        return merged

    return Lives(failed, in_service, exit_ - dates["installed"], dates, unit, fields, offset)


def build_target(lives: Lives, good: Bools, mode: pd.Categorical | None) -> Target:
    """The target of the good rows."""
    modes = None
    if mode is not None:
        modes = np.array(mode, object)[good]
        modes[~lives.failed[good]] = None
    return make_target(**lives.fields(good), mode=modes)


def _target(dates: dict[str, Floats], unit: str, resolution: str) -> Target:
    stamps = {role: as_datetimes(seconds) for role, seconds in dates.items()}
    return target_from_dates(
        stamps["installed"],
        stamps["failed"],
        as_of=stamps["as_of"],
        removed_on=as_datetimes(np.where(np.isnan(dates["failed"]), dates["removed"], np.nan)),
        observed_from=stamps.get("observed_from"),
        unit=unit,
        resolution=resolution,
    )


def _fixed_date(table: Table, role: str, value: Any) -> Moments:
    """An option's date. It is the caller's, so the file's order of day and month does not apply."""
    text = str(value).strip()
    advice = (
        f"{spell(role)} must be a date such as '2024-12-31', or the name of a column; got "
        f"{value!r}."
    )
    options = replace(table.options, date_order=None, latest_year=None)
    scratch = Table(Account(role), options, lines=np.ones(1, np.intp))
    scratch.columns[role] = Cells.of(pa.array([text], TEXT))
    try:
        moment = read_moments(scratch, [role])[role]
    except ValueError:  # the day or the century is in doubt
        raise InputError(advice) from None
    # Records from 1997 begin on 1 January, but those as of 2024 could end on any day.
    if np.isnan(moment.wall[0]) or (role == "as_of" and moment.precision[0] > BY_DAY):
        raise InputError(advice)
    return moment


def _at_resolution(table: Table, name: str, failure: Moments, resolution: str) -> Moments:
    known = ~np.isnan(failure.wall)
    if resolution == "auto":
        days = failure.wall[known & (failure.precision == BY_DAY)].astype("M8[s]")
        many = len(days) >= 10 or len(np.unique(days)) >= 5
        for unit, period in (("Y", "year"), ("M", "month")):
            if many and (days == days.astype(f"M8[{unit}]")).all():
                table.account.warnings.append(
                    f"Every date in column {quoted(name)} is the first of a {period}. If only the "
                    f"{period} is known, pass {spell('resolution', period)}; if not, "
                    f"{spell('resolution', 'day')}."
                )
                break
        return failure
    level = PRECISIONS.index(resolution)
    # No option makes a bare year more precise than it is.
    precision = np.where(failure.precision > max(level, BY_DAY), failure.precision, level)
    wall = failure.wall
    if level:
        wall = wall.copy()
        periods = wall[known].astype("M8[s]").astype(f"M8[{'DMY'[level - 1]}]")
        wall[known] = periods.astype("M8[s]").astype(float)
    return Moments(wall, failure.offset, precision)


def _check_states(
    table: Table, found: dict[str, str], state: Ints, failure: Moments, removal: Moments
) -> None:
    """An asset that is gone but has no date would otherwise count as a survivor."""
    undated = np.isnan(failure.wall)
    for role, bad in (
        ("failed", undated & (state == FAILED)),
        ("removed", undated & np.isnan(removal.wall) & (state == REMOVED)),
    ):
        marks = [found[r] for r in (f"{role}_flag", "status", "failed_flag") if r in found]
        if marks:
            problem = (
                f"marks the asset as {role}, but it has no date (name that column in {spell(role)})"
            )
            table.flag(bad & table.usable(), marks[0], problem)


def _on_one_clock(table: Table, moments: dict[str, Moments]) -> tuple[dict[str, Floats], Floats]:
    """Each row's dates on the clock of its failure, whose midnight bounds the failure's day.

    A survivor has the clock of its installation. The clocks' offsets are returned too.
    """
    offsets = np.concatenate([m.offset[~np.isnan(m.offset)] for m in moments.values()])
    if not len(offsets):
        return {role: m.wall for role, m in moments.items()}, np.zeros(len(table))
    usual = pd.Series(offsets).mode()[0]
    table.note(f"Dates with no offset were taken to be UTC{usual / 3600:+g}, like most with one.")
    offset = {role: np.nan_to_num(m.offset, nan=usual) for role, m in moments.items()}
    own = np.where(np.isnan(moments["failed"].wall), offset["installed"], offset["failed"])
    return {role: m.wall - offset[role] + own for role, m in moments.items()}, own


def _vagueness(table: Table, name: str | None, moments: Moments) -> Floats:
    """The length of the month or year that a date stands for, and zero for any other."""
    vague = (moments.precision > BY_DAY) & ~np.isnan(moments.wall)
    if name is not None and vague.any():
        table.note(
            f"Column {quoted(name)} has only a year or month in {counted(vague.sum(), 'row')}, "
            "and the middle of that time was taken."
        )
    return np.where(vague, moments.length(), 0.0)


def _checked_dates(
    table: Table,
    names: dict[str, str],
    moments: dict[str, Moments],
    clock: dict[str, Floats],
    fixed: dict[str, Any],
) -> dict[str, Floats]:
    """Flag dates that are out of order, and place vague installations and removals."""

    def flag(bad: Bools, role: str, problem: str, other: str = "") -> None:
        if role in names:
            what = quoted(names[other]) if other in names else spell(other, fixed.get(other))
            table.flag(bad, names[role], f"{problem} {what}" if other else problem)

    start, first, removed, end = (clock[role] for role in DATE_ROLES[:4])
    last = first + moments["failed"].length()
    failed, window = ~np.isnan(first), last > first
    removed_by = removed + moments["removed"].length()
    # An asset that is gone needs no date of last sight.
    end = clock["as_of"] = np.where(np.isnan(end), np.fmax(last, removed_by), end)
    for role in ("installed", "as_of", "observed_from"):
        if role in clock:
            flag(np.isnan(clock[role]), role, "is missing")
    flag(moments["as_of"].precision > BY_DAY, "as_of", "is not a full date")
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
        watched = clock["observed_from"]
        if "observed_from" in fixed and "as_of" in fixed and (watched > end).any():
            raise InputError("observed_from is after as_of.")
        flag(watched > end, "observed_from", "is after", "as_of")
        flag(watched > end, "as_of", "is before", "observed_from")
        flag(latest <= watched, "failed", "is not after", "observed_from")
    spread = _vagueness(table, names["installed"], moments["installed"])
    exit_ = np.where(failed, latest, np.fmin(removed_by, end))
    start = (start + np.clip(exit_, start, start + spread)) / 2
    survivors = Moments(np.where(failed, np.nan, removed), removed, moments["removed"].precision)
    spread = _vagueness(table, names.get("removed"), survivors)
    earliest = np.maximum(removed, start)
    middle = (earliest + np.maximum(np.minimum(removed + spread, end), earliest)) / 2
    return clock | {"installed": start, "removed": middle}
