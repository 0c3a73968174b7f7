"""What the words of a status or a flag mean."""

import re
from collections.abc import Mapping

import numpy as np

from gridsurv._typing import Ints
from gridsurv._validation import check_choice
from gridsurv.io.parsing import YES, FileTable, is_usual, words

UNKNOWN, IN_SERVICE, FAILED, REMOVED, PLANNED, UNSTATED = range(-1, 5)
STATES = ("in_service", "failed", "removed", "planned")
SURVIVED = "(is|right)?censored|suspended|survived"
OPERATING = (
    "in.?service|active|operating|operational|in.?operation|in.?use|running|working|live|"
    "energi[sz]ed|in.?betrieb|aktiv"
)
STATE_WORDS = {
    IN_SERVICE: f"{OPERATING}|alive|ok|(right.?)?censored|suspended|suspension|survived|survivor|"
    "not.?failed",
    FAILED: "fail(ed|ure)?|broken|dead|fault(ed|y)?|defekt|ausgefallen",
    REMOVED: "removed|retired|decommissioned|replaced|scrapped|abandoned|withdrawn|disposed|"
    "dismantled|verschrottet|stillgelegt|ausgebaut|demontiert",
    PLANNED: "planned|proposed|announced|ordered|on.?order|not.?ready|geplant|im.?bau|"
    "(under|in|cancell?ed|suspended).?construction|cancell?ed|(never|not).?(commissioned|installed)",
}


def meanings(table: FileTable, name: str, role: str, states: Mapping[str, str]) -> Ints:
    """The state that each distinct text of a column stands for, if the column has this `role`.

    `states` gives the meaning of the file's own words.
    """
    cells, yes, no = table.columns[name], FAILED, IN_SERVICE
    if role == "removed_flag":
        yes = REMOVED
    elif is_usual(name, SURVIVED):
        yes, no = no, yes
    state = np.where(table.missing(name), UNSTATED, UNKNOWN)
    for meaning, pattern in STATE_WORDS.items():
        # As a reason for removal, "planned" means that the removal was.
        if meaning != PLANNED or role == "status" or is_usual(name, ".*status"):
            state[cells.match(rf"({pattern})\.?")] = meaning
    if role != "status":
        # F means false in a column with T, but failed in a column with S for suspended.
        suspended = cells.among(["s"])
        state[cells.among(YES) | cells.match(r"1([.,]0*)?(e\+?0+)?")] = yes
        state[cells.is_no() | cells.match(r"0([.,]0*)?(e\+?0+)?")] = no
        if suspended.any() and not cells.among(["t"]).any():
            state[suspended], state[cells.among(["f"])] = IN_SERVICE, FAILED
    for word, given in states.items():
        choice = check_choice(given, f"states[{word!r}]", STATES)
        state[cells.among([str(word).strip().lower()])] = STATES.index(choice)
    return state


def status_in_label(label: str, states: Mapping[str, str]) -> str:
    """The status that the name of a sheet or file gives its assets, or "" if it gives none."""
    if label.lower() in (str(word).strip().lower() for word in states):
        return label
    text = " ".join(words(label))
    named = [s for s, pattern in STATE_WORDS.items() if re.search(rf"\b({pattern})s?\b", text)]
    negated = re.search(r"\b(not|non|no|without|excl\w*|incl\w*|with|and|all)\b", text)
    return STATES[named[0]].replace("_", " ") if len(named) == 1 and not negated else ""
