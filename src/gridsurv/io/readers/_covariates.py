"""Which of a register's other columns are covariates. One that leaks the outcome must not be."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import bdtr

from gridsurv._messages import counted, spell
from gridsurv._typing import Bools, Floats
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import (
    MISSING,
    NO,
    SENTINEL,
    YES,
    Table,
    as_datetimes,
    find_column,
    is_date,
    is_number,
    is_usual,
    key,
    mostly,
    no_date,
    no_number,
    quoted,
    read_categories,
    read_moments,
    read_numbers,
    words,
)
from gridsurv.io.readers._build_target import Lives
from gridsurv.io.readers._outcomes import USUAL_NAMES, may_be_status

_MOST_CATEGORIES = 50
_FEWEST_ROWS = 10  # in each group, for a pattern among rows to be more than chance
_OUTCOME_ROLES = ("age", "failed", "entry", "lower", "count", "mode", "removed", "status", "as_of")
_OUTCOME_WORDS = re.compile(
    r"fail.*|faults?|faulted|breaks?|broken|remov.*|retire.*|decommission.*|replace.*|scrap.*|"
    r"repair.*|outages?|downtime|status|state|active|alive|dead|event|censor.*|surviv.*|cause|"
    r"age|life|lifetime|duration|remaining|rul|end|exit|upper|condition|health|risk|service|"
    r"cum|cumulative|accumulated|total|odometer|cycles|operations|last|latest"
)
_NAME_WORDS = re.compile(
    r"id|no|nr|number|serial|[gu]uid|fid|ref|tag|label|index|unnamed|notes?|comments?|remarks?|"
    r"description|address"
)
# Had one of these been the entry age or the count, the fit would be wrong without it.
_NEAR_MISSES = {
    "entry": r".*(entry|entered|truncat).*|start|left",
    "count": r"weights?|number|units|amount|num|.*(count|qty|quantity)(of.*)?|numberof.*",
}


def read_covariates(
    table: Table, choice: str | Sequence[str] | None, found: dict[str, str], lives: Lives
) -> dict[str, np.ndarray | pd.Categorical]:
    """The covariates of every row: those named, or for ``"auto"`` all that seem safe."""
    if isinstance(choice, str) and choice == "auto":
        names = []
        for name in (name for name in table.columns if name not in found.values()):
            if reason := _unfit(table, name) or _leak(table, name, lives):
                table.account.unused.setdefault(name, reason)
            else:
                names.append(name)
        if names:
            table.note(
                "The covariates were chosen by the reader. Each must have been known before its "
                f"asset failed; if one was not, name the right ones in {spell('covariates')}."
            )
    else:
        asked = [choice] if isinstance(choice, str) else [] if choice is None else choice
        names = list(dict.fromkeys(find_column(n, table.columns, "covariates") for n in asked))
        outcomes = {c for role, c in found.items() if role not in ("installed", "series", "id")}
        for name in names:
            if name in outcomes or _has_outcome_name(name, ("failed", "removed", "status", "mode")):
                raise InputError(
                    f"Column {quoted(name)} is part of the outcome, and a model that saw it would "
                    f"seem to predict well and be useless. Leave it out of {spell('covariates')}."
                )
            if reason := _leak(table, name, lives):
                table.account.warnings.append(
                    f"Covariate {quoted(name)} {reason}. Use it only if it was known beforehand."
                )
    columns = {name: _read(table, name) for name in names}
    for name, values in columns.items():
        if (gaps := pd.isna(values)).any():
            table.note(f"Covariate {quoted(name)} is missing in {counted(gaps.sum(), 'row')}.")
            _warn_of_telling_gaps(table, name, gaps, lives.failed)
    table.account.variables = names
    return columns


def _warn_of_telling_gaps(table: Table, name: str, gaps: Bools, failed: Bools) -> None:
    """Records are often lost, or completed, when an asset fails."""
    if failed.all() or not failed.any():
        return
    shares = gaps[failed].mean(), gaps[~failed].mean()
    rarer = failed if shares[0] < shares[1] else ~failed
    chance = bdtr(gaps[rarer].sum(), gaps.sum(), rarer.mean())
    if max(shares) > 2 * min(shares) and chance < 1e-3:
        table.account.warnings.append(
            f"Covariate {quoted(name)} is missing for {shares[0]:.0%} of the failed assets and "
            f"{shares[1]:.0%} of the others, so its gaps tell of the outcome. As a category of "
            "their own, filled in or left out, they bias the fit. Complete the column, or leave it "
            f"out of {spell('covariates')}."
        )


def warn_of_near_misses(table: Table, found: dict[str, str], named: set[str]) -> None:
    """Warn of unused columns that may play a role which the user has said nothing about."""
    taken = {*found.values(), *table.account.variables}
    vacant = [role for role in (*_NEAR_MISSES, "removed", "status") if role not in {*found, *named}]
    for name in (name for name in table.columns if name not in taken):
        for role in vacant:
            if role == "removed":
                near = "age" not in found and _may_be_exit(table, name)
            elif role == "status":
                near = "removed" not in found and may_be_status(table, name)
            else:
                near = _is_near(name, role) and (role == "count" or "age" in found)
            if near:
                table.account.warnings.append(
                    f"Column {quoted(name)} was not used. If it is {role!r}, pass "
                    f"{spell(role, name)}; if not, {spell(role, False)}."
                )


def _is_near(name: str, role: str) -> bool:
    return bool(re.fullmatch(_NEAR_MISSES[role], key(name[:100])))


def _may_be_exit(table: Table, name: str) -> bool:
    """Dates that only some assets have, or that are named as an end."""
    ending = {"end", "exit", "out", "until", "stop", "seen"} & set(words(name[:100]))
    partial = bool(ending or no_date(table, name).any())
    return partial and (_holds_dates(table, name) or _holds_years(table, name))


def _holds_dates(table: Table, name: str) -> bool:
    return mostly(table.columns[name], is_date(table.columns[name]), no_date(table, name))


def _holds_years(table: Table, name: str) -> bool:
    cells, absent = table.columns[name], no_date(table, name)
    return bool(not absent.all() and cells.match(r"(19|20)\d\d(\.0)?")[~absent].all())


def _holds_numbers(table: Table, name: str) -> bool:
    cells = table.columns[name]
    codes = cells.match(r"0\d+").any()
    return not codes and mostly(cells, is_number(cells), no_number(table, name))


def _has_outcome_name(name: str, roles: Sequence[str]) -> bool:
    return is_usual(name, "|".join(p for role in roles for p in USUAL_NAMES[role]))


def _unfit(table: Table, name: str) -> str | None:
    """Why a column is no covariate, judging by its name and its kind."""
    cells, parts = table.columns[name], words(name[:100])
    absent = table.absent(name, MISSING) | cells.match(SENTINEL)
    kinds = int((~absent).sum())
    if not kinds:
        return "is empty"
    if _has_outcome_name(name, _OUTCOME_ROLES) or any(map(_OUTCOME_WORDS.fullmatch, parts)):
        return "may record the outcome, by its name"
    if may_be_status(table, name):
        return "holds words for the outcome"
    if near := [role for role in _NEAR_MISSES if _is_near(name, role)]:
        return f"may be {near[0]!r}, by its name"
    if (
        _holds_dates(table, name)
        or {"date", "datum", "timestamp"} & set(parts)
        or _has_outcome_name(name, ("installed", "observed_from"))
        or _may_be_exit(table, name)
    ):
        return "holds dates"
    # GIS exports run words together, as in OBJECTID.
    joined = re.fullmatch(r".*(?<!gr|lu|qu|br|ac)(?<!hum|sol|rig)id", key(name[:100]))
    if not parts or joined or any(map(_NAME_WORDS.fullmatch, parts)):
        return "is an identifier or a remark, by its name"
    if _has_outcome_name(name, ("id", "series")):
        return "names an asset or a site"
    if kinds == 1:
        return "has only one value"
    filled = cells.counts[~absent].sum()
    if 2 * filled < len(table):
        return "is mostly empty"
    if not _holds_numbers(table, name):
        many = kinds > _MOST_CATEGORIES or (filled >= _FEWEST_ROWS and kinds > filled / 2)
        return f"has {kinds:,} different texts" if many else None
    if kinds == len(table) >= _FEWEST_ROWS and (np.diff(_rough(table, name)) == 1).all():
        return "numbers the rows"
    return None


def _rough(table: Table, name: str) -> Floats:
    """A column as numbers, well enough to compare rows, and without settling its dialect."""
    cells = table.columns[name]
    point = table.options.decimal or ("," if cells.match(r".*,(\d\d?|\d{4,})").any() else ".")
    return cells.numbers(point)[cells.codes]


def _leak(table: Table, name: str, lives: Lives) -> str | None:
    """How a column's values give the outcome away, if they do."""
    cells = table.columns[name]
    numbers = _rough(table, name) if _holds_numbers(table, name) else None
    filled = ~table.absent(name)[cells.codes]
    for ended in (lives.failed, ~lives.in_service):
        fewest = min(ended.sum(), (~ended).sum())
        if fewest >= 3 and ((filled == ended).all() or (filled != ended).all()):
            return "is filled in according to the outcome"
        if (
            fewest >= 3
            and len(table) >= 2 * _FEWEST_ROWS
            and _separates(cells.codes, numbers, ended)
        ):
            return "tells which assets are gone"
    if numbers is not None and (rows := lives.failed & np.isfinite(numbers + lives.age)).any():
        x, age = numbers[rows], lives.age[rows]
        varied = rows.sum() >= _FEWEST_ROWS and np.ptp(x) > 0 and np.ptp(age) > 0
        # What builds up with age rises with it. A strong stress may well fall with it.
        if varied and not -0.995 < np.corrcoef(x / np.abs(x).max(), age)[0, 1] < 0.9:
            return "follows the age at failure"
    return None


def _separates(codes: np.ndarray, numbers: Floats | None, ended: Bools) -> bool:
    gone, left = (np.bincount(codes[rows], minlength=codes.max() + 1) for rows in (ended, ~ended))
    # All survivors share one value that few others have, like a cost of repair of zero.
    if np.count_nonzero(left) == 1 and gone[left.argmax()] < gone.sum() / 2:
        return True
    if numbers is None:
        return not (gone * left).any() and len(gone) <= len(codes) / 4
    a, b = (numbers[rows & np.isfinite(numbers)] for rows in (ended, ~ended))
    return bool(len(a) and len(b) and (a.min() > b.max() or b.min() > a.max()))


def _read(table: Table, name: str) -> np.ndarray | pd.Categorical:
    cells, absent = table.columns[name], no_number(table, name)
    if _holds_dates(table, name):
        return as_datetimes(read_moments(table, [name])[name].wall)
    yes, no = cells.among(YES), cells.among(NO + ("f",) * int(cells.among(["t"]).any()))
    if (yes | no | absent).all() and yes.any() and no.any():
        return np.where(absent, np.nan, yes)[cells.codes]
    if _holds_numbers(table, name):
        return read_numbers(table, name)
    return read_categories(table, name, "covariates")
