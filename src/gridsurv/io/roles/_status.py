"""Where the status comes before the dates: it can overrule them, and sets planned assets aside."""

from collections.abc import Mapping

import numpy as np

from gridsurv._messages import counted, listing, spell
from gridsurv._typing import Bools
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import FileTable, is_usual, quoted
from gridsurv.io.roles._register_roles import STATUS_DATE
from gridsurv.io.roles._roles import holds_dates
from gridsurv.io.roles._states import FAILED, IN_SERVICE, PLANNED, REMOVED, meanings

# A date that this share of the assets in service have too is not that of an exit.
_NEARLY_ALL = 0.9


def dated(table: FileTable, role: str) -> Bools:
    """The rows that have a date for a role."""
    if (name := table.account.columns.get(role)) is None:
        return np.zeros(len(table), bool)
    return ~table.missing_date(name)[table.columns[name].codes]


def overrule_dates(
    table: FileTable, states: Mapping[str, str], overrules: bool | None, may_add: bool
) -> None:
    """Empty the dates of exit of the assets whose status says that they have not left.

    Systems such as Maximo date every change of status, so only the status says which dates are
    exits. If `may_add`, such a column is taken as the date of removal where there is no other.
    """
    found = table.account.columns
    if "status" not in found:
        if overrules:
            problem = f"{spell('status_overrules', True)} needs a column of statuses."
            raise InputError(f"{problem} Name it with {spell('status')}, or leave it out.")
        return
    status = found["status"]
    state = meanings(table, status, "status", states)[table.columns[status].codes]
    present, gone = np.isin(state, (IN_SERVICE, PLANNED)), np.isin(state, (FAILED, REMOVED))
    if overrules is False:
        return
    spare = [n for n in table.columns_without_role() if is_usual(n, STATUS_DATE)]
    undated = gone & ~dated(table, "failed")
    vacant = may_add and not {"removed", "age"} & set(found)
    if vacant and undated.any() and len(spare) == 1 and holds_dates(table, name := spare[0]):
        found["removed"] = name
        table.columns[name] = table.columns[name].blanked(dated(table, "failed"))
        table.explain(name, f"dates the status in {quoted(status)}")
    for role in (role for role in ("failed", "removed") if role in found):
        name, rows = found[role], dated(table, role) & present
        if not rows.any():
            continue
        is_general = gone.any() and rows.sum() >= max(_NEARLY_ALL * present.sum(), 3)
        if overrules or is_general or is_usual(name, STATUS_DATE):
            table.columns[name] = table.columns[name].blanked(rows)
            table.decide(
                f"In {counted(rows.sum(), 'row')}, {quoted(status)} says that the asset has not "
                f"left service, and overrules the date in {quoted(name)}."
            )


def set_planned_aside(table: FileTable, states: Mapping[str, str]) -> None:
    """Drop the assets that have not entered service, and count them."""
    found = table.account.columns
    role = "status" if "status" in found else "failed_flag"
    if (name := found.get(role)) is None:
        return
    cells = table.columns[name]
    words = meanings(table, name, role, states) == PLANNED
    planned, ended = words[cells.codes], dated(table, "failed") | dated(table, "removed")
    remedy = f"give its meaning in {spell('states')}"
    table.flag(planned & ended, name, f"marks a planned asset, but it has left service ({remedy})")
    if not (planned := planned & ~ended).any():
        return
    shown = listing(cells.text.filter(words).to_pylist())
    if planned.all():
        message = f"Every asset of {table.name} is planned, by {shown} in {quoted(name)}."
        raise table.error(f"{message} If not, {remedy}.", "no_assets", column=name)
    text = f"Set aside {counted(planned.sum(), 'row')} of planned assets: {quoted(name)} is {shown}"
    text = text.removesuffix(", ...") + " and the like" * text.endswith("...") + "."
    table.decide(text)
    facts = {"lines": table.lines_of(planned), "n_rows": int(planned.sum())}
    table.warn(
        f"{text} If they are in service, say so in {spell('states')}.", "planned_assets", **facts
    )
    table.keep(~planned)
