"""Finding the column of each role in a register, by its name and by its values.

A column that the user names, or that has one of a role's usual names, takes the role. A name that
only resembles one, such as ``Frequency (Hz)`` or ``Anwenderstatus``, also needs values that suit.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gridsurv._messages import spell
from gridsurv.io.parsing import DATE, EPOCH, FileTable, is_usual, key, quoted, unit_in, words
from gridsurv.io.roles._roles import (
    IDENTIFIER,
    SERIES,
    SYSTEM_IDENTIFIER,
    ColumnRoles,
    dated_names,
    holds_dates,
    only,
    remark_in,
    states_measure,
)
from gridsurv.io.roles._states import FAILED, REMOVED, SURVIVED, UNKNOWN, UNSTATED, meanings

_INSTALL = "install(ed|ation)?|commission(ed|ing)?|energi[sz](ed|ation)|laid"
_FAIL = "fail(ed|ure)?|fault|break(down)?"
_REMOVE = "remov(ed|al)|retire(d|ment)|decommission(ed|ing)|replace(d|ment)|scrapped|abandoned"
_AGE = "age|time|duration|life(time)?|ageat(failure|exit|end)|timetofailure|ttf"
USUAL_NAMES = {
    "id": IDENTIFIER,
    "age": (f"{_AGE}|years|months|weeks|days|hours|minutes|seconds|(kilo)?cycles",),
    "failed": (f"(is|has)?({_FAIL}|event)(flag|indicator)?|{SURVIVED}|{dated_names(_FAIL)}",),
    "entry": ("entry(age|time)?|ageatentry|(left)?truncation(age|time)?|startage",),
    "lower": ("lower(age)?",),
    "count": ("counts?|qty|quantity|n|sampleweight|(number|no|n)(of)?(assets|units)",),
    "mode": ("(failure|fault)(mode|cause|type)|(mode|cause)(offailure)?",),
    "installed": (f"{_INSTALL}|inservicesince|{dated_names(_INSTALL + '|inservice')}", "vintage"),
    "removed": (f"(is)?({_REMOVE})|{dated_names(_REMOVE + '|outofservice')}",),
    "status": ("(asset|current|lifecycle|service)?status|outcome",),
    "as_of": ("asof(date)?|lastseen(on|date)?|observeduntil",),
    "observed_from": ("observedfrom|observedsince|entrydate",),
    "series": SERIES,
}
_IN_USE = "(operational|operating|operation|inservice|service)"
# Names that take a role only if the values agree, and no column has a usual name.
SIMILAR_NAMES = {
    "id": SYSTEM_IDENTIFIER,
    "count": "freq(uency)?",
    "installed": f"{_IN_USE}(from|since|start(date)?)|startupdate|inbetriebnahme(datum|jahr)?",
    "failed": "ausfall(datum|jahr)|ausgefallenam",
    "removed": f"{_IN_USE}(to|until|end(date)?)|{dated_names('dispos(al|ed)|scrap(ping)?')}"
    "|(ausserbetriebnahme|stilllegungs?)(datum|jahr)?",
    "status": ".*status|(asset|lifecycle|service)state|lifecycle",
}
STATUS_DATE = "status(change[d]?)?(date|dt|on|since|datum)|dateofstatus(change)?"
_OWN_STATUS = r"(?!.*(test|inspect|check|audit|repair|order|alarm|comm|pruf|oil|paint)).*"
_ENDS = ("failed", "removed")
_NOT_YET = {"planned", "plan", "scheduled", "expected", "estimated", "forecast", "target", "due"}
_COUNTING = re.compile(r"n|no|nr|ea|each|pcs?|pieces|stk|units?|assets?|items?|count|number|total")
_MAINS_FREQUENCIES = (0, 16, 16.67, 16.7, 25, 50, 60, 400)


@dataclass
class _Evidence:
    """Judges the columns whose names resemble a role's, and remembers those that it turned down."""

    table: FileTable
    states: Mapping[str, str]
    has_identifiers: bool = False
    age_units: tuple[str, ...] = ()
    refused: dict[str, tuple[str, str]] = field(default_factory=dict)

    def agrees(self, role: str, name: str) -> bool:
        if objection := self._objection(role, name):
            self.refused.setdefault(name, (role, objection))
        return not objection

    def _objection(self, role: str, name: str) -> str | None:
        table, cells = self.table, self.table.columns[name]
        if role == "id":
            distinct = len(cells.text) > len(table) / 2 or not is_usual(name, SYSTEM_IDENTIFIER)
            return None if distinct else "its values repeat"
        if role in ("mode", "series") or table.missing(name).all() or table.has_formulas(name):
            return None
        if (
            role in ("entry", "lower")
            and states_measure(name)
            and remark_in(name) not in self.age_units
        ):
            return "it states another unit than the ages"
        if role in ("age", "entry", "lower"):
            return None if table.holds_numbers(name) else "it holds no numbers"
        if states_measure(name) or (role == "count" and unit_in(name)):
            return "it states a unit of measure"
        if _NOT_YET & set(words(remark_in(name))):
            return "its name says that it is a plan"
        if role == "count":
            return self._objection_to_count(name)
        state = meanings(table, name, "status" if role == "status" else "failed_flag", self.states)
        has_outcomes = cells.mostly(state != UNKNOWN, state == UNSTATED)
        if role == "status":
            if not re.fullmatch(_OWN_STATUS, key(name)):
                return "it is the status of something else"
            return None if has_outcomes else "its words are not known"
        # "Retirement Month" holds no flags, even if all its months are 1.
        is_timed = unit_in(name) and not remark_in(name)
        if holds_dates(table, name) or (role in _ENDS and has_outcomes and not is_timed):
            return None
        return "it holds neither dates nor yes and no" if role in _ENDS else "it holds no dates"

    def _objection_to_count(self, name: str) -> str | None:
        values = self.table.columns[name].numbers(self.table.options.decimal or ".")
        values, remark = values[~np.isnan(values)], words(remark_in(name))
        if not self.table.holds_numbers(name):
            return "it holds no numbers"
        if any(map(_COUNTING.fullmatch, remark)):
            return None
        if not remark:
            mains = np.isin(values, _MAINS_FREQUENCIES).all() and len(values) <= 3
            return "it holds a mains frequency" if mains else None
        if self.has_identifiers:
            return "each row has an identifier"
        varied = len(values) > 3 or len(values) == len(self.table)
        return None if varied and not (values % 1).any() else "its values do not look like counts"


def find_roles(
    table: FileTable, roles: ColumnRoles, columns: list[str], states: Mapping[str, str]
) -> dict[str, str]:
    """Find the column of each role among `columns`, and record why in the account.

    Failure and removal can each have a column of dates and one of flags, which are told apart by
    their content. The keys ``failed`` and ``removed`` are for dates, and ``failed_flag`` and
    ``removed_flag`` for flags. The key ``age`` is present only if the ages are to be used in place
    of the dates.
    """
    evidence = _Evidence(table, states)
    roles = replace(roles, agrees=evidence.agrees)
    ages = roles.candidates("age", columns)
    evidence.age_units = tuple(map(remark_in, ages))
    if ages and not _has_end_of_records(roles):
        # A register with ages is not turned into one of dates by names that are only similar.
        kept = {r: p for r, p in roles.similar.items() if r not in ("installed", *_ENDS)}
        roles = replace(roles, similar=kept)
    found = roles.find(columns, "id")
    evidence.has_identifiers = "id" in found
    others = (role for role in USUAL_NAMES if role not in (*_ENDS, "id", "age", "status"))
    found |= roles.find(columns, *others) | _find_ends(table, roles, columns)
    found |= _find_status(table, roles, columns, found, states)
    has_flag = "failed_flag" in found or "status" in found or roles.given["failed"] is True
    dates_suffice = "installed" in found and (
        any(role in found for role in _ENDS) or not has_flag or _has_end_of_records(roles)
    )
    if ages and (isinstance(roles.given["age"], str) or not dates_suffice):
        found["age"] = str(only(ages, "age"))
    if "age" not in found and "installed" not in found:
        remedy = f"Name it with {spell('age')} or {spell('installed')}."
        error = table.missing_column("age", "ages or of installation dates", remedy)
        spare = (name for name in columns if name not in found.values())
        dated = [name for name in spare if holds_dates(table, name, serials=False)]
        dated.sort(key=lambda name: table.columns[name].counts[table.missing_date(name)].sum())
        vars(error)["choices"] = [{"installed": name} for name in dated]
        raise error
    for slot, name in found.items():
        table.explain(name, roles.reason(slot.removesuffix("_flag"), name))
    _account_for_refusals(table, evidence.refused, found)
    return found


def _has_end_of_records(roles: ColumnRoles) -> bool:
    return any(roles.given[role] not in (None, False) for role in ("as_of", "observed_from"))


def _find_ends(table: FileTable, roles: ColumnRoles, columns: list[str]) -> dict[str, str]:
    found = {}
    for role in _ENDS:
        # A flag and a date check each other, so naming one does not hide the other.
        named = roles.candidates(role, columns)
        others = replace(roles, given={**roles.given, role: None}).candidates(role, columns)
        table.refuse_formulas(named)
        for slot, flags in ((role, False), (f"{role}_flag", True)):
            fitting = [name for name in named if holds_flags(table, name) == flags]
            spare = [name for name in others if holds_flags(table, name) == flags]
            if named and not fitting and len(spare) == 1:
                fitting = spare
            if name := only(fitting, role):
                found[slot] = name
    return found


def _find_status(
    table: FileTable,
    roles: ColumnRoles,
    columns: list[str],
    found: dict[str, str],
    states: Mapping[str, str],
) -> dict[str, str]:
    """The status. One with a similar name is taken only if it shows exits that others do not."""
    if usual := replace(roles, similar={}).find(columns, "status"):
        return usual
    ended = np.zeros(len(table), bool)
    for role, name in found.items():
        codes = table.columns[name].codes
        if role in _ENDS:
            ended |= ~table.missing_date(name)[codes]
        elif role.removesuffix("_flag") in _ENDS:
            ended |= np.isin(meanings(table, name, role, states), (FAILED, REMOVED))[codes]
    telling = []
    for name in replace(roles, agrees=None).candidates("status", columns):
        state = meanings(table, name, "status", states)
        gone = np.isin(state, (FAILED, REMOVED))[table.columns[name].codes]
        # A test that was "failed" is no exit, so most of the known exits must be marked too.
        consistent = not ended.any() or gone[ended].mean() > 0.5
        of_the_asset = re.fullmatch(_OWN_STATUS, key(name))
        if of_the_asset and consistent and (gone & ~ended).any() and (state != UNKNOWN).all():
            telling.append(name)
    return {"status": telling[0]} if len(telling) == 1 else {}


def holds_flags(table: FileTable, name: str) -> bool:
    """Whether a column holds yes and no or similar words, as opposed to dates or nothing."""
    cells, absent = table.columns[name], table.missing_date(name)
    dates = cells.match(DATE) | cells.match(rf"\d{{4}}.*|\d\.\d+e\+0?[3-9]|{EPOCH}")
    return not (dates & ~absent).any() and bool((~absent | cells.among(["0"])).any())


def _account_for_refusals(
    table: FileTable, refused: dict[str, tuple[str, str]], found: dict[str, str]
) -> None:
    """Say which columns were not taken for a role, with a warning if the role is left vacant."""
    for name, (role, objection) in refused.items():
        if name in found.values() or role == "id" or (role == "age" and "age" not in found):
            continue
        table.account.unused[name] = f"is named like {role!r}, but {objection}"
        if role in found or f"{role}_flag" in found:
            continue
        text = f"Column {quoted(name)} was not taken as {role!r}, because {objection}."
        table.decide(text)
        if not (states_measure(name) or "mains" in objection):
            remedy = f"If it is that, pass {spell(role, name)}; if not, {spell(role, False)}."
            choices = [{role: False}, {role: name}]
            table.warn(
                f"{text} {remedy}", "possible_role", role=role, columns=[name], choices=choices
            )
