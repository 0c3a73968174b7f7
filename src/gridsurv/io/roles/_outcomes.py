"""Combining a register's flags and status into what happened to each asset."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gridsurv._messages import spell
from gridsurv._typing import Bools, Ints
from gridsurv.io.parsing import NO, YES, FileTable, is_usual, quoted
from gridsurv.io.roles._overlooked import find_kinds_of_exit, find_reason_column
from gridsurv.io.roles._register_roles import USUAL_NAMES
from gridsurv.io.roles._states import (
    FAILED,
    IN_SERVICE,
    OPERATING,
    REMOVED,
    SURVIVED,
    UNKNOWN,
    UNSTATED,
    meanings,
)
from gridsurv.io.roles._status import dated

_MOST_WORDS = 20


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
        dated_rows = dated(table, "failed")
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
                f"{spell('failed', False)}. If the status is right, pass "
                f"{spell('status_overrules', True)}."
            )
            table.warn(message, "status_conflict", role="failed", lines=table.lines_of(conflict))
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
    if (conflict := removed & cells.match(rf"({OPERATING})\.?")[cells.codes]).any():
        message = (
            f"In {table.describe(conflict)}, there is a date in {quoted(found['removed'])} but "
            f"{quoted(found['status'])} says in service. They count as removed. If those dates "
            f"were only planned, pass {spell('removed', False)}. If the status is right, pass "
            f"{spell('status_overrules', True)}."
        )
        table.warn(message, "status_conflict", role="removed", lines=table.lines_of(conflict))


def warn_of_no_failures(table: FileTable, state: Ints) -> None:
    """Warn that a register of dates has no column of failures, and suggest one if possible."""
    found = table.account.columns
    choices: list[dict[str, Any]] = []
    remedy = f"Name it with {spell('failed')}, or pass {spell('failed', False)}."
    if why := find_reason_column(table):
        remedy = f"If {quoted(why)} says why each left service, pass {spell('failed', why)}."
        choices = [{"failed": why}]
    elif "removed" in found:
        option = "failed"
        value: str | dict[str, str] = found["removed"]
        if "status" in found and (state == REMOVED).any():
            cells = table.columns[found["status"]]
            words = cells.text.take(np.unique(cells.codes[state == REMOVED])).to_pylist()
            option, value = "states", dict.fromkeys(words, "failed")
        remedy += f" To count every exit as a failure, pass {spell(option, value)}."
        if option == "states" and len(value) > 1:
            remedy += " Leave out any word that means a removal while working."
        choices = [{option: value}]
    message = f"No column of failure dates was found, so no asset counts as failed. {remedy}"
    table.warn(message, "no_failures", choices=choices)


def warn_of_exits_as_failures(table: FileTable, found: dict[str, str], state: Ints) -> None:
    """Warn if dates that are named as removals count as failures, with nothing to confirm it."""
    if not (name := found.get("failed")) or (state == FAILED).any():
        return
    if not {"removed", "status"} & set(found) and (
        why := find_kinds_of_exit(table, dated(table, "failed"))
    ):
        message = (
            f"Every date in {quoted(name)} counts as a failure, but {quoted(why)} has several "
            "words for those assets. If one means that an asset was taken out while working, "
            f"lives will seem too short: pass {spell('removed', name)} and {spell('status', why)} "
            f"in place of {spell('failed')}, and give the words' meanings in {spell('states')}."
        )
        table.warn(message, "removals_as_failures", column=name)
    elif is_usual(name, USUAL_NAMES["removed"][0]):
        message = (
            f"Every date in {quoted(name)} counts as a failure. If some assets were taken out "
            "while working, lives will seem too short: name the column that tells them apart with "
            f"{spell('failed', find_reason_column(table) or ...)}."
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
        choices = [{"failed": name}, {"states": {"1": "in_service", "0": "failed"}}]
        raise table.error(message, "ambiguous_status", column=name, choices=choices)
    table.account.unused[found.pop("status")] = "is a code of the outcome"
    message = (
        f"Column {quoted(name)} was not used, as its codes could mean anything. Give their "
        f"meaning, as in {spell('states', {'1': 'in_service', '0': 'removed'})}, or pass "
        f"{spell('status', False)}."
    )
    table.warn(message, "ambiguous_status", column=name)


def _states_in(table: FileTable, name: str, role: str, states: Mapping[str, str]) -> Ints:
    """The state that one column gives to each row. An unknown word makes its rows bad."""
    cells, state = table.columns[name], meanings(table, name, role, states)
    if role != "removed_flag" and is_usual(name, SURVIVED):
        table.note(f"In column {quoted(name)}, 1 or yes marks an asset that has not failed.")
    if len(unknown := np.flatnonzero(state == UNKNOWN)):
        word = cells.text[unknown[cells.counts[unknown].argmax()]].as_py()[:60]
        problem = (
            "is not a known outcome (give it as 'failed', 'removed', 'in_service' or 'planned', as "
            f"in {spell('states', {word: '...'})})"
        )
        table.flag((state == UNKNOWN)[cells.codes], name, problem)
        if role != "removed_flag":
            _advise_states(table, name, unknown)
    return np.where(state == UNKNOWN, UNSTATED, state)[cells.codes]


def _advise_states(table: FileTable, name: str, unknown: Ints) -> None:
    """Propose a meaning for each `unknown` word, from the dates that its rows have."""
    found, cells = table.account.columns, table.columns[name]
    if "age" in found or not {"failed", "removed"} & set(found) or len(unknown) > _MOST_WORDS:
        return
    failed, removed, installed = (
        np.bincount(cells.codes, dated(table, role))[unknown] / cells.counts[unknown]
        for role in ("failed", "removed", "installed")
    )
    tests = {"failed": failed > 0.5, "removed": removed > 0.5, "planned": installed == 0}
    guesses = np.select(list(tests.values()), list(tests), "in_service").tolist()
    words = cells.text.take(unknown).to_pylist()
    table.advice.setdefault("states", {}).update(zip(words, guesses, strict=True))
