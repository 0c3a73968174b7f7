"""Finding the column that plays each role, such as the identifier or the date of failure."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._messages import listing, spell
from gridsurv.exceptions import InputError
from gridsurv.io import parsing
from gridsurv.io.parsing import TEXT, FileTable, find_column, is_usual, key, unit_in, words

# Patterns for the usual names of two roles that registers and logs share, best first.
SERIES = (
    "series(id)?",
    "weatherstation(id)?",
    "stations?(id|name|code|no)?",
    "sensor(id)?",
    "site(id|name|code)?",
)
IDENTIFIER = (
    "(asset|equipment|unit|device|component)(id|no|nr|number|tag|code)|asset|equipment",
    "id|identifier",
    "serial(no|nr|number)?|tag",
)
# What asset management systems and GIS call the identifier.
SYSTEM_IDENTIFIER = "(asset|equipment|eq)num|facilityid|equnr|gsrn|anlagen(nr|nummer)"
_MEASURE = re.compile(
    r"[kmg]?(hz|v|va|var|w|wh|a|g|m|l|pa|ohms?)|cm|[mc]m2|m[23]|ft|feet|in|miles?|t|tonnes?|lbs?|bar|"
    r"litres?|liters?|gal|rpm|amps?|volts?|per|percent|pct|eur|usd|gbp|cost|price|[cf]"
)


def dated_names(stems: str) -> str:
    """A pattern for names such as ``installed on``, ``install_date`` and ``year of install``."""
    return f"({stems})(date|datetime|time|dt|on|at|year|yr)|(date|year|yr)(of)?({stems})"


def remark_in(name: str) -> str:
    """The text in brackets that a name ends with, or ""."""
    return match[1] if (match := re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$", name[-100:])) else ""


def states_measure(name: str) -> bool:
    """Whether a name ends with a unit that is not one of time, as ``Frequency (Hz)`` does."""
    remark = remark_in(name)
    units = [
        bool(_MEASURE.fullmatch(word)) for word in words(remark.lower()) if not word.isdecimal()
    ]
    return bool(re.search("[%$€£°]", remark) or (units and all(units)))


def in_thousands(name: str) -> bool:
    """Whether the unit that a name ends with is counted in thousands, as in ``Age (1000 h)``."""
    before = " ".join(words(name)[-3:-1])
    return bool(unit_in(name) and re.search(r"\b(x?1?000s?|k|thousands?)( of)?$", before))


def holds_dates(table: FileTable, name: str, serials: bool = True) -> bool:
    """Whether most values are dates or years, or with `serials` numbers that could be dates."""
    pattern = rf"{parsing.DATE}|{parsing.COMPACT_DATE}|(1[89]|2[01])\d\d([.,]0+)?|\d\d?[-/.]\d{{4}}"
    pattern += rf"|\d{{5}}([.,]\d+)?|{parsing.EPOCH}" * serials
    return table.mostly(name, pattern, table.missing_date(name))


def join_identifiers(table: FileTable, names: Sequence[str], option: str) -> str:
    """Add a column that joins the parts of an identifier with slashes, and return its name."""
    if not names:
        raise InputError(f"{spell(option)} is an empty list. Name a column, or leave it out.")
    names = [find_column(name, table.columns, option) for name in names]
    if len(names) > 1:
        table.refuse_formulas(names)
        texts = [table.columns[name].text.take(table.columns[name].codes) for name in names]
        joined = pc.binary_join_element_wise(*texts, pa.scalar("/", TEXT))
        joined = pc.replace_substring_regex(joined, "^/+$", "")
        table.columns[" + ".join(names)] = parsing.TextColumn.of(joined)
    return " + ".join(names)


@dataclass(frozen=True)
class ColumnRoles:
    """The roles that a reader looks for.

    Attributes
    ----------
    usual : dict
        For each role, patterns for its usual names, best first.
    given : dict
        For each role, the user's option: a column's name, None to look for a usual name, or a
        Boolean to look for no column.
    similar : dict
        For some roles, a pattern for further names, which are tried last.
    agrees : callable, optional
        Takes a role and a column, and says whether the values suit the role. It is asked about
        every loose match: a similar name, or a usual one with a unit or a remark after it.
    """

    usual: Mapping[str, tuple[str, ...]]
    given: Mapping[str, Any]
    similar: Mapping[str, str] = field(default_factory=dict)
    agrees: Callable[[str, str], bool] | None = None

    def knows(self, name: str) -> bool:
        """Whether a text could be the name of a wanted column, which helps to find the header."""
        if not any(map(str.isalpha, name[:100])):
            return False
        lists = (
            given if isinstance(given, list | tuple) else [given] for given in self.given.values()
        )
        named = (key(given) for own in lists for given in own if isinstance(given, str))
        usual = "|".join(pattern for patterns in self.usual.values() for pattern in patterns)
        return key(name[:200]) in named or is_usual(name, "|".join([usual, *self.similar.values()]))

    def is_exact(self, role: str, name: str) -> bool:
        """Whether a name is a usual one for a role as it stands."""
        return bool(re.fullmatch("|".join(self.usual[role]), key(name)))

    def is_similar(self, role: str, name: str) -> bool:
        """Whether a name is one of a role's further names."""
        return role in self.similar and is_usual(name, self.similar[role])

    def reason(self, role: str, name: str) -> str:
        """Why a column was taken for a role."""
        if isinstance(given := self.given.get(role), str) and key(given) == key(name):
            return "was named"
        if self.is_exact(role, name) or self.agrees is None:
            return "has a usual name"
        return "has a similar name, and its values agree"

    def candidates(self, role: str, columns: Collection[str]) -> list[str]:
        """The column named for a role, or else those with the best of its usual names."""
        given = self.given.get(role)
        if isinstance(given, bool):
            return []
        if given is not None:
            return [find_column(given, columns, role)]
        taken = {key(name) for name in self.given.values() if isinstance(name, str)}
        for pattern in filter(None, [*self.usual[role], self.similar.get(role)]):
            found = [c for c in columns if key(c) not in taken and is_usual(c, pattern)]
            if self.agrees is not None:
                found = [c for c in found if self.is_exact(role, c) or self.agrees(role, c)]
            if found:
                return found
        return []

    def find(self, columns: Collection[str], *roles: str) -> dict[str, str]:
        """The column of each role that the file has."""
        found = {role: only(self.candidates(role, columns), role) for role in roles}
        return {role: name for role, name in found.items() if name is not None}


def only(candidates: list[str], role: str) -> str | None:
    """The only candidate for a role, or None if there is none. Several are an error."""
    if len(candidates) > 1:
        remedy = f"Name one, as in {spell(role, candidates[0])}."
        message = f"The columns {listing(candidates)} could each be {role!r}. {remedy}"
        raise InputError(
            message,
            code="ambiguous_column",
            role=role,
            columns=candidates,
            choices=[{role: name} for name in candidates],
        )
    return candidates[0] if candidates else None
