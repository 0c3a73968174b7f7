"""Which columns of a register say what happened to each asset, and what their words mean."""

from collections.abc import Mapping

import numpy as np

from gridsurv._messages import counted, spell
from gridsurv._typing import Bools, Ints
from gridsurv._validation import check_choice
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import (
    IDENTIFIER,
    NO,
    SERIES,
    YES,
    Roles,
    Table,
    dated,
    is_date,
    is_usual,
    mostly,
    no_date,
    only,
    quoted,
)

_INSTALL = "install(ed|ation)?|commission(ed|ing)?|energi[sz](ed|ation)|laid"
_FAIL = "fail(ed|ure)?|fault|break(down)?"
_REMOVE = "remov(ed|al)|retire(d|ment)|decommission(ed|ing)|replace(d|ment)|scrapped|abandoned"
_SURVIVED = "(is|right)?censored|suspended|survived"
_CLOCKS = "years|months|weeks|days|hours|minutes|seconds|(kilo)?cycles"
USUAL_NAMES = {
    "id": IDENTIFIER,
    "age": (f"age|time|duration|life(time)?|ageat(failure|exit|end)|timetofailure|ttf|{_CLOCKS}",),
    "failed": (f"(is|has)?({_FAIL}|event)(flag|indicator)?|{_SURVIVED}|{dated(_FAIL)}",),
    "entry": ("entry(age|time)?|ageatentry|(left)?truncation(age|time)?|startage",),
    "lower": ("lower(age)?",),
    "count": ("counts?|qty|quantity|freq(uency)?|n|sampleweight|(number|no|n)(of)?(assets|units)",),
    "mode": ("(failure|fault)(mode|cause|type)|(mode|cause)(offailure)?",),
    "installed": (f"{_INSTALL}|inservicesince|{dated(_INSTALL + '|inservice')}", "vintage"),
    "removed": (f"(is)?({_REMOVE})|{dated(_REMOVE + '|outofservice')}",),
    "status": ("(asset|current|lifecycle|service)?status|outcome",),
    "as_of": ("asof(date)?|lastseen(on|date)?|observeduntil",),
    "observed_from": ("observedfrom|observedsince|entrydate",),
    "series": SERIES,
}

IN_SERVICE, FAILED, REMOVED, UNSTATED = range(4)
_STATES = ("in_service", "failed", "removed")
_AT_WORK = (
    "in.?service|active|operating|operational|in.?operation|in.?use|running|working|live|"
    "energi[sz]ed"
)
_WORDS = {
    IN_SERVICE: f"{_AT_WORK}|alive|ok|(right.?)?censored|suspended|suspension|survived|survivor|"
    "not.?failed",
    FAILED: "fail(ed|ure)?|broken|dead|fault(ed|y)?",
    REMOVED: "removed|retired|decommissioned|replaced|scrapped|abandoned|withdrawn",
}


def find_roles(table: Table, roles: Roles) -> dict[str, str]:
    """The column of each role. Flags and dates of failure and removal are told apart by content.

    ``failed`` and ``removed`` are dates, and ``failed_flag`` and ``removed_flag`` are not.
    """
    ends = ("failed", "removed")
    found = roles.find(table.columns, *(role for role in USUAL_NAMES if role not in (*ends, "age")))
    for role in ends:
        # A flag and a date check each other, so naming one does not hide the other.
        named = roles.candidates(role, table.columns)
        others = Roles(roles.usual, {**roles.given, role: None}).candidates(role, table.columns)
        for slot, flags in ((role, False), (f"{role}_flag", True)):
            fitting = [name for name in named if _holds_flags(table, name) == flags]
            spare = [name for name in others if _holds_flags(table, name) == flags]
            if named and not fitting and len(spare) == 1:
                fitting = spare
            if name := only(fitting, role):
                found[slot] = name
    ages = roles.candidates("age", table.columns)
    has_flag = "failed_flag" in found or "status" in found or roles.given["failed"] is True
    dates_suffice = "installed" in found and (
        any(role in found for role in ends)
        or not has_flag
        or any(roles.given[role] not in (None, False) for role in ("as_of", "observed_from"))
    )
    if ages and (isinstance(roles.given["age"], str) or not dates_suffice):
        found["age"] = str(only(ages, "age"))
    if "age" not in found and "installed" not in found:
        raise table.lacks(
            "ages or of installation dates", f"Name it with {spell('age')} or {spell('installed')}."
        )
    return found


def _holds_flags(table: Table, name: str) -> bool:
    cells = table.columns[name]
    absent, dates = no_date(table, name), is_date(cells) | cells.match(r"\d{4}.*|\d\.\d+e\+0?[3-9]")
    if (dates & ~absent).any():
        return False
    return bool((~absent | cells.among(["0"])).any())


def may_be_status(table: Table, name: str) -> bool:
    """Whether a column seems to say that some assets are gone."""
    cells = table.columns[name]
    if is_usual(name, "(is)?(inservice|active|alive|operational)"):
        return bool(cells.among(NO).any())
    return bool(cells.match(f"{_WORDS[REMOVED]}|failed").any())


def read_states(table: Table, found: dict[str, str], states: Mapping[str, str]) -> Ints:
    """What the flags and the status say of each asset. Where they disagree, the row is bad."""
    if "status" in found:
        _drop_bare_status(table, found, states)
    # The meaning given to a status of 0 or 1 must not change that of the flags beside it.
    worded = {
        word: meaning for word, meaning in states.items() if str(word).lower() not in YES + NO
    }
    own = {"failed_flag": worded if "status" in found else states, "removed_flag": {}}
    said = {
        role: _states_in(table, found[role], role, own.get(role, states))
        for role in ("failed_flag", "removed_flag", "status")
        if role in found
    }
    nothing = np.full(len(table), UNSTATED)
    flag, status = said.get("failed_flag", nothing), said.get("status", nothing)
    if "failed_flag" in found and "status" in said:
        problem = f"disagrees with column {quoted(found['failed_flag'])}"
        table.flag(
            (status == FAILED) & np.isin(flag, (IN_SERVICE, REMOVED)), found["status"], problem
        )
    answers = np.array([flag, status, said.get("removed_flag", nothing)])
    order = (FAILED, REMOVED, IN_SERVICE)
    state = np.select([(answers == s).any(axis=0) for s in order], order, UNSTATED)
    if "failed" in found and "age" not in found:
        dated_rows = ~no_date(table, found["failed"])[table.columns[found["failed"]].codes]
        if "failed_flag" in found:
            problem = f"disagrees with the date in column {quoted(found['failed'])}"
            denied = dated_rows & np.isin(flag, (IN_SERVICE, REMOVED))
            table.flag(denied, found["failed_flag"], problem)
        # Being retired after a failure is ordinary, unless the file has its own word for that.
        doubtful = (IN_SERVICE, REMOVED) if (status == FAILED).any() else (IN_SERVICE,)
        if (odd := dated_rows & np.isin(status, doubtful) & (flag != FAILED)).any():
            table.account.warnings.append(
                f"In {counted(odd.sum(), 'row')}, from line {table.lines[odd][0]}, there is a date "
                f"in {quoted(found['failed'])} but {quoted(found['status'])} does not say failed. "
                "They count as failed. If that column dates every exit, pass it as "
                f"{spell('removed')} with {spell('failed', False)}."
            )
    elif main := found.get("failed_flag", found.get("status")):
        problem = (
            "does not say whether the asset failed (if it did not, pass "
            f"{spell('states', {'': 'in_service'})})"
        )
        table.flag((flag == UNSTATED) & (state != FAILED) & (status == UNSTATED), main, problem)
    return state


def warn_of_removed_at_work(table: Table, found: dict[str, str], removed: Bools) -> None:
    """Warn of assets that count as `removed` although their status says that they are at work."""
    if "status" not in found or "removed" not in found:
        return
    cells = table.columns[found["status"]]
    if (odd := removed & cells.match(rf"({_AT_WORK})\.?")[cells.codes]).any():
        table.account.warnings.append(
            f"In {counted(odd.sum(), 'row')}, from line {table.lines[odd][0]}, there is a date in "
            f"{quoted(found['removed'])} but {quoted(found['status'])} says in service. They count "
            f"as removed. If those dates were only planned, pass {spell('removed', False)}."
        )


def find_reasons(table: Table, found: dict[str, str]) -> str | None:
    """A column with no role that has a word for failure in some rows."""
    spare = (name for name in table.columns if name not in found.values())
    return next((name for name in spare if table.columns[name].match(_WORDS[FAILED]).any()), None)


def warn_of_exits_as_failures(table: Table, found: dict[str, str], state: Ints) -> None:
    """Warn if dates that are named as removals count as failures, with nothing to confirm it."""
    name = found.get("failed")
    if name and is_usual(name, USUAL_NAMES["removed"][0]) and not (state == FAILED).any():
        why = find_reasons(table, found)
        table.account.warnings.append(
            f"Every date in {quoted(name)} counts as a failure. If some assets were taken out "
            "while working, lives will seem too short: name the column that tells them apart with "
            f"{spell('failed', why or ...)}."
        )


def _drop_bare_status(table: Table, found: dict[str, str], states: Mapping[str, str]) -> None:
    """A status of 1 or 0 may mean failed or in service, so it is not used unless explained."""
    name = found["status"]
    cells = table.columns[name]
    own = cells.among(str(word).strip().lower() for word in states)
    if not mostly(cells, cells.among(YES + NO) & ~own, table.absent(name)):
        return
    if "failed" in found or "failed_flag" in found:
        table.account.unused[found.pop("status")] = "is a code of the outcome"
        table.account.warnings.append(
            f"Column {quoted(name)} was not used, as its codes could mean anything. Give their "
            f"meaning, as in {spell('states', {'1': 'in_service', '0': 'removed'})}, or pass "
            f"{spell('status', False)}."
        )
        return
    raise InputError(
        f"In {table.name}, column {quoted(name)} does not show whether 1 or yes means failed or in "
        f"service. If it means failed, pass {spell('failed', name)}; if not, pass "
        f"{spell('states', {'1': 'in_service', '0': 'failed'})}."
    )


def _states_in(table: Table, name: str, role: str, states: Mapping[str, str]) -> Ints:
    cells, yes, no = table.columns[name], FAILED, IN_SERVICE
    if role == "removed_flag":
        yes = REMOVED
    elif is_usual(name, _SURVIVED):
        yes, no = no, yes
        table.note(f"In column {quoted(name)}, 1 or yes marks an asset that has not failed.")
    state = np.where(table.absent(name), UNSTATED, -1)
    for meaning, pattern in _WORDS.items():
        state[cells.match(rf"({pattern})\.?")] = meaning
    if role != "status":
        # F is false beside T, but failed beside S for suspended.
        true, suspended = cells.among(["t"]).any(), cells.among(["s"])
        state[cells.among(YES) | cells.match(r"1([.,]0*)?(e\+?0+)?")] = yes
        state[cells.among(NO + ("f",) * int(true)) | cells.match(r"0([.,]0*)?(e\+?0+)?")] = no
        if suspended.any() and not true:
            state[suspended], state[cells.among(["f"])] = IN_SERVICE, FAILED
    for word, meaning_given in states.items():
        choice = check_choice(meaning_given, f"states[{word!r}]", _STATES)
        state[cells.among([str(word).strip().lower()])] = _STATES.index(choice)
    if len(unknown := np.flatnonzero(state < 0)):
        word = cells.text[unknown[cells.counts[unknown].argmax()]].as_py()[:60]
        problem = (
            "is not a known outcome (give it as 'failed', 'removed' or 'in_service', as in "
            f"{spell('states', {word: '...'})})"
        )
        table.flag((state < 0)[cells.codes], name, problem)
    return np.where(state < 0, UNSTATED, state)[cells.codes]
