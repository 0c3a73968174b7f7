"""Warnings of unused columns that may change the number of assets, failures or survivors."""

import re

import numpy as np

from gridsurv._messages import spell
from gridsurv._typing import Bools
from gridsurv.io.parsing import DATE, NO, YES, FileTable, is_usual, key, quoted, words
from gridsurv.io.roles._states import FAILED, OPERATING, REMOVED, STATE_WORDS

# Names that may be the entry age or the count. To overlook either would bias the fit.
POSSIBLE_NAMES = {
    "entry": r".*(entry|entered|truncat).*|start|left",
    "count": r"weights?|number|units|amount|num|anzahl|.*(count|qty|quantity)(of.*)?|numberof.*",
}
_PRESENT = f"(is)?({OPERATING}|alive|exists?|enabled)(flag)?"
_GONE = ".*(delet|dispos|scrap|retire|remov|decommission|abandon|inactive|obsolete|losch).*"
_GONE_WORDS = f"{STATE_WORDS[REMOVED]}|failed|defekt|inactive|out.?of.?service|shut.?down"
_MOST_STATUSES, _FEWEST_GONE = 20, 10


def warn_of_possible_roles(table: FileTable, in_service: Bools, named: set[str]) -> None:
    """Warn of columns that may play a role which the user has said nothing about."""
    found = table.account.columns
    in_service = in_service & table.usable()
    for name in table.columns_without_role():
        if table.account.unused.get(name, "").startswith(("was joined", "is named like")):
            continue
        roles = [r for r in POSSIBLE_NAMES if may_have_role(name, r) and r not in found]
        roles = [r for r in roles if r == "count" or "age" in found]
        if name in table.account.variables:
            roles = []
        elif "age" not in found and "removed" not in found and may_be_exit(table, name):
            roles.append("removed")
        if (role := _shows_exits(table, name, in_service)) and role not in named:
            roles.append(role)
            table.decide(f"Column {quoted(name)} was not used to tell which assets are gone.")
        for role in (role for role in dict.fromkeys(roles) if role not in named):
            doubt = "was not used."
            if role in ("removed", "status"):
                doubt = "may tell which assets are gone, but was not used for that."
            remedy = f"If it is {role!r}, pass {spell(role, name)}; if not, "
            other = found.get(role, found.get(f"{role}_flag", False))
            message = f"Column {quoted(name)} {doubt} {remedy}{spell(role, other)}."
            choices = [{role: name}, {role: other}]
            table.warn(message, "possible_role", role=role, columns=[name], choices=choices)


def _shows_exits(table: FileTable, name: str, in_service: Bools) -> str | None:
    """The role in which a column would say that some assets which count as in service are gone."""
    cells = table.columns[name]
    counts = np.bincount(cells.codes[in_service], minlength=len(cells.text))
    counts[table.missing_date(name) & ~cells.among(["0"])] = 0
    if counts[cells.match(_GONE_WORDS)].any():
        return "status"
    if is_usual(name, _PRESENT) and counts[cells.among(NO)].any():
        return "status"
    marks = cells.among([*YES, "x"]) | cells.match(DATE)
    # A date that most assets in service have is one that is planned.
    if is_usual(name, _GONE) and 0 < counts[marks].sum() < in_service.sum() / 2:
        return "removed"
    gone = cells.codes[~in_service & table.usable()]
    if not (len(gone) and np.count_nonzero(counts) > 1 and len(counts) <= _MOST_STATUSES):
        return None
    # The words are not known, and the assets in service have several. Those that are gone lack the
    # commonest of them, or under any name have words of their own.
    if is_usual(name, ".*(status|zustand)(code)?") and np.mean(gone == counts.argmax()) < 0.05:
        return "status"
    own_words = np.mean((counts == 0)[gone] & ~table.missing(name)[gone]) > 0.95
    is_worded = len(gone) >= _FEWEST_GONE and not table.holds_numbers(name)
    return "status" if own_words and is_worded and len(np.unique(gone)) <= 3 else None


def may_have_role(name: str, role: str) -> bool:
    """Whether a name could be that of the entry age or the count."""
    return bool(re.fullmatch(POSSIBLE_NAMES[role], key(name[:100])))


def may_be_status(table: FileTable, name: str) -> bool:
    """Whether a column seems to say that some assets have failed or been removed."""
    cells = table.columns[name]
    if is_usual(name, _PRESENT):
        return bool(cells.among(NO).any())
    return bool(cells.match(f"{STATE_WORDS[REMOVED]}|failed").any())


def may_be_exit(table: FileTable, name: str) -> bool:
    """Whether a column may date exits: only some assets have a date, or it is named as an end."""
    ending = {"end", "exit", "out", "until", "stop", "seen"} & set(words(name[:100]))
    absent = table.missing_date(name)
    if absent.all() or not (ending or absent.any()):
        return False
    years = table.columns[name].match(r"(19|20)\d\d(\.0)?")
    return table.mostly(name, DATE, absent) or bool(years[~absent].all())


def find_reason_column(table: FileTable) -> str | None:
    """Find a column without a role that may hold the reason for removal: it mentions failure."""
    spare = table.columns_without_role()
    return next((n for n in spare if table.columns[n].match(STATE_WORDS[FAILED]).any()), None)


def find_kinds_of_exit(table: FileTable, gone: Bools) -> str | None:
    """An unused column with one word for the assets in service, and a few others for the `gone`."""
    for name in table.columns_without_role() if gone.sum() >= _FEWEST_GONE else ():
        codes, absent = table.columns[name].codes, table.missing_number(name)
        staying, leaving = (np.flatnonzero(np.bincount(codes[rows])) for rows in (~gone, gone))
        is_status = len(staying) == 1 and not absent[staying[0]] and staying[0] not in leaving
        if is_status and 1 < len(leaving) <= _MOST_STATUSES and not table.holds_numbers(name):
            return name
    return None
