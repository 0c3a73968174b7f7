"""Choosing and reading a register's covariates, with a screen for leakage of the outcome."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from gridsurv._messages import counted, spell
from gridsurv._typing import Bools, Floats
from gridsurv.exceptions import InputError
from gridsurv.io import parsing
from gridsurv.io.parsing import DATE, NUMBER, FileTable, find_column, is_usual, key, quoted, words
from gridsurv.io.readers._build_target import AssetLives
from gridsurv.io.readers._failure_rows import VARIES_WITHIN_ASSET
from gridsurv.io.readers._leakage import MIN_ROWS, find_leakage
from gridsurv.io.roles import (
    POSSIBLE_NAMES,
    USUAL_NAMES,
    may_be_exit,
    may_be_status,
    may_have_role,
    states_measure,
)

_MAX_CATEGORIES = 50
_MAX_MERGED = 1000  # Texts with more levels are names, whose spellings are not merged.
_OUTCOME_ROLES = ("age", "failed", "entry", "lower", "count", "mode", "removed", "status", "as_of")
_STARTS = ("installed", "observed_from")
_OUTCOME_WORDS = re.compile(
    r"fail.*|faults?|faulted|breaks?|broken|remov.*|retire.*|decommission.*|replace.*|scrap.*|"
    r"leaks?|bursts?|incidents?|repair.*|outages?|downtime|status|state|active|alive|dead|event|censor.*|surviv.*|cause|"
    r"age|life|lifetime|duration|remaining|rul|end|exit|upper|condition|health|risk|service|"
    r"cum|cumulative|accumulated|total|odometer|cycles|operations|last|latest"
)
_IDENTIFIER_WORDS = re.compile(
    r"id|no|nr|number|serial|[gu]uid|fid|ref|tag|label|index|unnamed|notes?|comments?|remarks?|"
    r"description|address"
)


def read_covariates(
    table: FileTable, choice: str | Sequence[str] | None, found: dict[str, str], lives: AssetLives
) -> dict[str, np.ndarray | pd.Categorical]:
    """Read the covariates of every row: those named, or for ``"auto"`` all that seem safe.

    The automatic choice leaves out any column that seems to leak the outcome, and records why. A
    column that the user names is refused if it is part of the outcome, and otherwise kept with a
    warning.
    """
    if isinstance(choice, str) and choice == "auto":
        names = []
        for name in table.columns_without_role():
            reason = table.account.unused.get(name) or _why_unreadable(table, name)
            if (
                reason := reason
                or _why_unsuitable(table, name)
                or _find_leakage(table, name, lives)
            ):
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
        names = [name for name in names if name != found.get("length")]
        outcomes = {c for role, c in found.items() if role not in ("installed", "series", "id")}
        for name in names:
            reason = table.account.unused.get(name)
            named = _has_usual_name(name, ("failed", "removed", "status", "mode"))
            if name in outcomes or (named and not states_measure(name)):
                message = (
                    f"Column {quoted(name)} is part of the outcome, and a model that saw it would "
                    f"seem to predict well and be useless. Leave it out of {spell('covariates')}."
                )
                raise table.error(message, "outcome_as_covariate", column=name)
            if reason == VARIES_WITHIN_ASSET:
                message = (
                    f"Column {quoted(name)} {reason}, so it cannot be a covariate. Leave it out of "
                    f"{spell('covariates')}."
                )
                raise table.error(message, "outcome_as_covariate", column=name)
            if name != found.get("installed") and (reason := _find_leakage(table, name, lives)):
                remedy = "Use it only if it was known beforehand."
                table.warn(f"Covariate {quoted(name)} {reason}. {remedy}", "leakage", column=name)
    table.refuse_formulas(names)
    columns = {name: _read_covariate(table, name) for name in names}
    good = table.usable()
    for name, values in columns.items():
        if (gaps := pd.isna(values)[good]).any():
            table.note(f"Covariate {quoted(name)} is missing in {counted(gaps.sum(), 'row')}.")
            _check_missingness(table, name, gaps, lives.failed[good])
    table.account.variables = list(dict.fromkeys([*names, *table.account.variables]))
    return columns


def read_extra(table: FileTable, types: Mapping[str, type]) -> dict[str, Any]:
    """The columns that were asked for beside the covariates, under the names that were given."""
    if not isinstance(types, Mapping) or not all(kind in (float, str) for kind in types.values()):
        raise InputError(f"extra must be a dict from a column to float or str; got {types!r}.")
    columns: dict[str, Any] = {}
    for asked, kind in types.items():
        name = find_column(asked, table.columns, "extra")
        table.refuse_formulas([name])
        if name not in (*table.account.variables, *table.account.columns.values()):
            table.account.variables.append(name)
        if kind is float:
            table.account.unused[name] = (
                "holds amounts"  # which keeps it out of the automatic choice
            )
            columns[asked] = parsing.read_numbers(table, name)
        elif len(table.columns[name].text) > _MAX_MERGED or name == table.account.columns.get("id"):
            columns[asked] = table.columns[name].labels(table.missing(name, ("",)))
        else:
            columns[asked] = parsing.read_categories(table, name, "extra")
    return columns


def _check_missingness(table: FileTable, name: str, gaps: Bools, failed: Bools) -> None:
    """Warn if a covariate is missing far more often for failed assets, or far less often.

    Records are often lost or completed when an asset fails. If missingness were independent of the
    outcome, the number of missing values in either group would be about binomial, with that
    group's share of the rows as its probability. The warning needs a one-sided p-value below
    0.001, and one group's rate of missing values to be over twice the other's.
    """
    if failed.all() or not failed.any():
        return
    shares = gaps[failed].mean(), gaps[~failed].mean()
    rarer = failed if shares[0] < shares[1] else ~failed
    p_value = bdtr(gaps[rarer].sum(), gaps.sum(), rarer.mean())
    if max(shares) > 2 * min(shares) and p_value < 1e-3:
        message = (
            f"Covariate {quoted(name)} is missing for {shares[0]:.0%} of the failed assets and "
            f"{shares[1]:.0%} of the others, so its missing values reveal the outcome. Imputing "
            "them, dropping them or making them a category biases the fit. Complete the column, or "
            f"leave it out of {spell('covariates')}."
        )
        table.warn(message, "informative_missingness", column=name, shares=shares)


def _holds_dates(table: FileTable, name: str) -> bool:
    return table.mostly(name, DATE, table.missing_date(name))


def _holds_numbers(table: FileTable, name: str) -> bool:
    """Whether a column holds quantities, and not codes such as 007, or 6 beside 6A and 6B."""
    cells = table.columns[name]
    lettered = cells.match(r"\d+a").any() and cells.match(r"\d+b").any()
    return not (lettered or cells.match(r"0\d+").any()) and table.holds_numbers(name)


def _stray_texts(table: FileTable, name: str) -> Bools:
    """Which texts have a letter in a column that otherwise holds numbers, as 6A has beside 6."""
    cells = table.columns[name]
    lettered = cells.match(r".*\pL.*") & ~cells.match(NUMBER) & ~table.missing_number(name)
    return lettered & _holds_numbers(table, name)


def _has_few_levels(table: FileTable, name: str) -> bool:
    absent = table.missing_label(name)
    n_levels, filled = (~absent).sum(), table.columns[name].counts[~absent].sum()
    return not (n_levels > _MAX_CATEGORIES or (filled >= MIN_ROWS and n_levels > filled / 2))


def _why_unreadable(table: FileTable, name: str) -> str | None:
    """The reason why a column can be read neither as numbers nor as categories, or None."""
    if table.has_formulas(name):
        return "has formulas that were never calculated"
    stray = _stray_texts(table, name)
    if stray.any() and not _has_few_levels(table, name) and not _why_unsuitable(table, name):
        _warn_of_stray_text(table, name, stray, "was not used")
        return "has text among its numbers"
    return None


def _warn_of_stray_text(table: FileTable, name: str, stray: Bools, fate: str) -> None:
    texts = table.columns[name].text.filter(stray).to_pylist()
    message = (
        f"Because of {table.example(name, stray)}, that column {fate}. If it holds quantities, "
        f"correct the text, or list it as in {spell('missing', texts[:5])}."
    )
    table.warn(message, "stray_text", column=name, texts=texts)


def _has_usual_name(name: str, roles: Sequence[str]) -> bool:
    return is_usual(name, "|".join(p for role in roles for p in USUAL_NAMES[role]))


def _why_unsuitable(table: FileTable, name: str) -> str | None:
    """The reason why a column's name or type rules it out as a covariate, or None."""
    cells, parts = table.columns[name], words(name[:100])
    absent = table.missing_label(name)
    n_levels = int((~absent).sum())
    if not n_levels:
        return "is empty"
    if _has_usual_name(name, _OUTCOME_ROLES) or any(map(_OUTCOME_WORDS.fullmatch, parts)):
        return "may record the outcome, by its name"
    if may_be_status(table, name):
        return "holds words for the outcome"
    if possible := [role for role in POSSIBLE_NAMES if may_have_role(name, role)]:
        return f"may be {possible[0]!r}, by its name"
    named_as_date = {"date", "datum", "timestamp"} & set(parts) or _has_usual_name(name, _STARTS)
    if named_as_date or _holds_dates(table, name) or may_be_exit(table, name):
        return "holds dates"
    # GIS exports run words together, as in OBJECTID.
    joined = re.fullmatch(r".*(?<!gr|lu|qu|br|ac)(?<!hum|sol|rig)id", key(name[:100]))
    if not parts or joined or any(map(_IDENTIFIER_WORDS.fullmatch, parts)):
        return "is an identifier or a remark, by its name"
    if _has_usual_name(name, ("id", "series")):
        return "names an asset or a site"
    if n_levels == 1:
        return "has only one value"
    filled = cells.counts[~absent].sum()
    if 2 * filled < len(table):
        return "is mostly empty"
    if not _holds_numbers(table, name):
        return None if _has_few_levels(table, name) else f"has {n_levels:,} different texts"
    if n_levels == len(table) >= MIN_ROWS and (np.diff(_rough_numbers(table, name)) == 1).all():
        return "numbers the rows"
    return None


def _rough_numbers(table: FileTable, name: str) -> Floats:
    """A column as numbers for the screen, without flagging rows or recording a decimal mark."""
    cells = table.columns[name]
    point = table.options.decimal or ("," if cells.match(r".*,(\d\d?|\d{4,})").any() else ".")
    return cells.numbers(point)[cells.codes]


def _find_leakage(table: FileTable, name: str, lives: AssetLives) -> str | None:
    """Say how a column's values leak the outcome, or return None if they do not seem to."""
    codes = table.columns[name].codes
    numbers = _rough_numbers(table, name) if _holds_numbers(table, name) else None
    return find_leakage(codes, numbers, ~table.missing(name)[codes], lives)


def _read_covariate(table: FileTable, name: str) -> np.ndarray | pd.Categorical:
    cells, absent = table.columns[name], table.missing_number(name)
    if _holds_dates(table, name):
        return parsing.as_datetimes(parsing.parse_dates(table, [name])[name].wall)
    yes, no = cells.among(parsing.YES), cells.is_no()
    if (yes | no | absent).all() and yes.any() and no.any():
        return np.where(absent, np.nan, yes)[cells.codes]
    if (stray := _stray_texts(table, name)).any() and _has_few_levels(table, name):
        _warn_of_stray_text(table, name, stray, "was read as categories")
    elif _holds_numbers(table, name):
        return parsing.read_numbers(table, name)
    return parsing.read_categories(table, name, "covariates")
