"""Which columns of a register say what happened to each asset, and what their words mean."""

from collections.abc import Iterable, Mapping

import numpy as np

from gridsurv._messages import spell
from gridsurv._typing import Bools, Ints
from gridsurv._validation import check_choice
from gridsurv.io.parsing import DATE, NO, YES, FileTable, is_usual, quoted
from gridsurv.io.readers._roles import IDENTIFIER, SERIES, ColumnRoles, only


def dated_names(stems: str) -> str:
    """A pattern for names such as ``installed on``, ``install_date`` and ``year of install``."""
    return f"({stems})(date|datetime|time|dt|on|at|year|yr)|(date|year|yr)(of)?({stems})"


_INSTALL = "install(ed|ation)?|commission(ed|ing)?|energi[sz](ed|ation)|laid"
_FAIL = "fail(ed|ure)?|fault|break(down)?"
_REMOVE = "remov(ed|al)|retire(d|ment)|decommission(ed|ing)|replace(d|ment)|scrapped|abandoned"
_SURVIVED = "(is|right)?censored|suspended|survived"
_AGE = "age|time|duration|life(time)?|ageat(failure|exit|end)|timetofailure|ttf"
USUAL_NAMES = {
    "id": IDENTIFIER,
    "age": (f"{_AGE}|years|months|weeks|days|hours|minutes|seconds|(kilo)?cycles",),
    "failed": (f"(is|has)?({_FAIL}|event)(flag|indicator)?|{_SURVIVED}|{dated_names(_FAIL)}",),
    "entry": ("entry(age|time)?|ageatentry|(left)?truncation(age|time)?|startage",),
    "lower": ("lower(age)?",),
    "count": ("counts?|qty|quantity|freq(uency)?|n|sampleweight|(number|no|n)(of)?(assets|units)",),
    "mode": ("(failure|fault)(mode|cause|type)|(mode|cause)(offailure)?",),
    "installed": (f"{_INSTALL}|inservicesince|{dated_names(_INSTALL + '|inservice')}", "vintage"),
    "removed": (f"(is)?({_REMOVE})|{dated_names(_REMOVE + '|outofservice')}",),
    "status": ("(asset|current|lifecycle|service)?status|outcome",),
    "as_of": ("asof(date)?|lastseen(on|date)?|observeduntil",),
    "observed_from": ("observedfrom|observedsince|entrydate",),
    "series": SERIES,
}

IN_SERVICE, FAILED, REMOVED, UNSTATED = range(4)
_STATES = ("in_service", "failed", "removed")
_OPERATING = (
    "in.?service|active|operating|operational|in.?operation|in.?use|running|working|live|"
    "energi[sz]ed"
)
_STATE_WORDS = {
    IN_SERVICE: f"{_OPERATING}|alive|ok|(right.?)?censored|suspended|suspension|survived|survivor|"
    "not.?failed",
    FAILED: "fail(ed|ure)?|broken|dead|fault(ed|y)?",
    REMOVED: "removed|retired|decommissioned|replaced|scrapped|abandoned|withdrawn",
}


def find_roles(table: FileTable, roles: ColumnRoles) -> dict[str, str]:
    """Find the column of each role in a register.

    Failure and removal can each have a column of dates and one of flags, which are told apart by
    their content. The keys ``failed`` and ``removed`` are for dates, and ``failed_flag`` and
    ``removed_flag`` for flags. The key ``age`` is present only if the ages are to be used in place
    of the dates.
    """
    ends = ("failed", "removed")
    found = roles.find(table.columns, *(role for role in USUAL_NAMES if role not in (*ends, "age")))
    for role in ends:
        # A flag and a date check each other, so naming one does not hide the other.
        named = roles.candidates(role, table.columns)
        unnamed = ColumnRoles(roles.usual, {**roles.given, role: None})
        others = unnamed.candidates(role, table.columns)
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
        remedy = f"Name it with {spell('age')} or {spell('installed')}."
        raise table.missing_column("age", "ages or of installation dates", remedy)
    return found


def _holds_flags(table: FileTable, name: str) -> bool:
    """Whether a column holds yes and no or similar words, as opposed to dates or nothing."""
    cells, absent = table.columns[name], table.missing_date(name)
    dates = cells.match(DATE) | cells.match(r"\d{4}.*|\d\.\d+e\+0?[3-9]")
    return not (dates & ~absent).any() and bool((~absent | cells.among(["0"])).any())


def may_be_status(table: FileTable, name: str) -> bool:
    """Whether a column seems to say that some assets have failed or been removed."""
    cells = table.columns[name]
    if is_usual(name, "(is)?(inservice|active|alive|operational)"):
        return bool(cells.among(NO).any())
    return bool(cells.match(f"{_STATE_WORDS[REMOVED]}|failed").any())


def read_states(table: FileTable, found: dict[str, str], states: Mapping[str, str]) -> Ints:
    """Combine the flags and the status into one state per row.

    The state is `FAILED` if any column says so, or else `REMOVED`, `IN_SERVICE` or `UNSTATED`, in
    that order. A row whose columns contradict each other is bad. `states` gives the meaning of
    the file's own words.
    """
    if "status" in found:
        _drop_ambiguous_status(table, found, states)
    # The meaning given to a status of 0 or 1 must not change that of the flags beside it.
    worded = {word: state for word, state in states.items() if str(word).lower() not in YES + NO}
    own = {"failed_flag": worded if "status" in found else states, "removed_flag": {}}
    stated = {
        role: _states_in(table, found[role], role, own.get(role, states))
        for role in ("failed_flag", "removed_flag", "status")
        if role in found
    }
    unstated = np.full(len(table), UNSTATED)
    flag, status = stated.get("failed_flag", unstated), stated.get("status", unstated)
    not_failed = np.isin(flag, (IN_SERVICE, REMOVED))
    if "failed_flag" in found and "status" in found:
        problem = f"disagrees with column {quoted(found['failed_flag'])}"
        table.flag((status == FAILED) & not_failed, found["status"], problem)
    answers = np.array([flag, status, stated.get("removed_flag", unstated)])
    order = (FAILED, REMOVED, IN_SERVICE)
    state = np.select([(answers == s).any(axis=0) for s in order], order, UNSTATED)
    if "failed" in found and "age" not in found:
        dated_rows = ~table.missing_date(found["failed"])[table.columns[found["failed"]].codes]
        if "failed_flag" in found:
            problem = f"disagrees with the date in column {quoted(found['failed'])}"
            table.flag(dated_rows & not_failed, found["failed_flag"], problem)
        # A failed asset may well have the status "retired", unless others have the status "failed".
        unexpected = (IN_SERVICE, REMOVED) if (status == FAILED).any() else (IN_SERVICE,)
        if (conflict := dated_rows & np.isin(status, unexpected) & (flag != FAILED)).any():
            message = (
                f"In {table.describe(conflict)}, there is a date in {quoted(found['failed'])} but "
                f"{quoted(found['status'])} does not say failed. They count as failed. If that "
                f"column dates every exit, pass it as {spell('removed')} with "
                f"{spell('failed', False)}."
            )
            table.warn(message, "status_conflict", role="failed", lines=table.lines[conflict])
    elif main := found.get("failed_flag", found.get("status")):
        remedy = f"if it did not, pass {spell('states', {'': 'in_service'})}"
        problem = f"does not say whether the asset failed ({remedy})"
        table.flag((flag == UNSTATED) & (state != FAILED) & (status == UNSTATED), main, problem)
    return state


def warn_of_removed_in_service(table: FileTable, found: dict[str, str], removed: Bools) -> None:
    """Warn of assets that count as `removed` although their status is in service."""
    if "status" not in found or "removed" not in found:
        return
    cells = table.columns[found["status"]]
    if (conflict := removed & cells.match(rf"({_OPERATING})\.?")[cells.codes]).any():
        message = (
            f"In {table.describe(conflict)}, there is a date in {quoted(found['removed'])} but "
            f"{quoted(found['status'])} says in service. They count as removed. If those dates "
            f"were only planned, pass {spell('removed', False)}."
        )
        table.warn(message, "status_conflict", role="removed", lines=table.lines[conflict])


def _find_reason_column(table: FileTable) -> str | None:
    """Find a column without a role that may hold the reason for removal: it mentions failure."""
    spare = table.columns_without_role()
    return next((n for n in spare if table.columns[n].match(_STATE_WORDS[FAILED]).any()), None)


def warn_of_no_failures(table: FileTable) -> None:
    """Warn that a register of dates has no column of failures, and suggest one if possible."""
    remedy = f"Name it with {spell('failed')}, or pass {spell('failed', False)}."
    if why := _find_reason_column(table):
        remedy = f"If {quoted(why)} says why each left service, pass {spell('failed', why)}."
    message = f"No column of failure dates was found, so no asset counts as failed. {remedy}"
    table.warn(message, "no_failures")


def warn_of_exits_as_failures(table: FileTable, found: dict[str, str], state: Ints) -> None:
    """Warn if dates that are named as removals count as failures, with nothing to confirm it."""
    name = found.get("failed")
    if name and is_usual(name, USUAL_NAMES["removed"][0]) and not (state == FAILED).any():
        message = (
            f"Every date in {quoted(name)} counts as a failure. If some assets were taken out "
            "while working, lives will seem too short: name the column that tells them apart with "
            f"{spell('failed', _find_reason_column(table) or ...)}."
        )
        table.warn(message, "removals_as_failures", column=name)


def _drop_ambiguous_status(table: FileTable, found: dict[str, str], words: Iterable[str]) -> None:
    """Drop a status of 1 and 0, which is ambiguous, or raise if no other column has the outcome.

    `words` are those that the user has explained.
    """
    name = found["status"]
    cells = table.columns[name]
    own = cells.among(str(word).strip().lower() for word in words)
    if not cells.mostly(cells.among(YES + NO) & ~own, table.missing(name)):
        return
    if "failed" not in found and "failed_flag" not in found:
        message = (
            f"In {table.name}, column {quoted(name)} does not show whether 1 or yes means failed "
            f"or in service. If it means failed, pass {spell('failed', name)}; if not, pass "
            f"{spell('states', {'1': 'in_service', '0': 'failed'})}."
        )
        raise table.error(message, "ambiguous_status", column=name)
    table.account.unused[found.pop("status")] = "is a code of the outcome"
    message = (
        f"Column {quoted(name)} was not used, as its codes could mean anything. Give their "
        f"meaning, as in {spell('states', {'1': 'in_service', '0': 'removed'})}, or pass "
        f"{spell('status', False)}."
    )
    table.warn(message, "ambiguous_status", column=name)


def _states_in(table: FileTable, name: str, role: str, states: Mapping[str, str]) -> Ints:
    """The state that one column gives to each row. An unknown word makes its rows bad."""
    cells, yes, no = table.columns[name], FAILED, IN_SERVICE
    if role == "removed_flag":
        yes = REMOVED
    elif is_usual(name, _SURVIVED):
        yes, no = no, yes
        table.note(f"In column {quoted(name)}, 1 or yes marks an asset that has not failed.")
    state = np.where(table.missing(name), UNSTATED, -1)
    for meaning, pattern in _STATE_WORDS.items():
        state[cells.match(rf"({pattern})\.?")] = meaning
    if role != "status":
        # F means false in a column with T, but failed in a column with S for suspended.
        suspended = cells.among(["s"])
        state[cells.among(YES) | cells.match(r"1([.,]0*)?(e\+?0+)?")] = yes
        state[cells.is_no() | cells.match(r"0([.,]0*)?(e\+?0+)?")] = no
        if suspended.any() and not cells.among(["t"]).any():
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
