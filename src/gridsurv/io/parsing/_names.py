"""The usual names of columns, whatever their case, spacing and unit."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from gridsurv._messages import listing, spell
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.io.parsing._options import ColumnName

_UNITS = {
    spelling: unit
    for unit, spellings in {
        "year": "years year yrs yr y",
        "month": "months month mos mo mths",
        "week": "weeks week wks wk",
        "day": "days day d",
        "hour": "hours hour hrs hr h",
        "minute": "minutes minute mins",
        "second": "seconds second",
    }.items()
    for spelling in spellings.split()
}
_WHEN = "(date|datetime|time|dt|on|at|year|yr)"


def dated(stems: str) -> str:
    """A pattern for names such as ``installed on``, ``install_date`` and ``year of install``."""
    return f"({stems}){_WHEN}|(date|year|yr)(of)?({stems})"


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


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of a name in lower case, without accents: ``InstallDate`` has two."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold()))


def key(name: str) -> str:
    """What two spellings of one name have in common."""
    return "".join(words(name))


def unit_in(name: str) -> str | None:
    """The unit of time that a name ends with, as in ``Age (days)``."""
    return _UNITS.get(words(name)[-1]) if words(name) else None


def in_thousands(name: str) -> bool:
    """Whether the unit that a name ends with is counted in thousands, as in ``Age (1000 h)``."""
    before = " ".join(words(name)[-3:-1])
    return bool(unit_in(name) and re.search(r"\b(x?1?000s?|k|thousands?)( of)?$", before))


def remark_in(name: str) -> str:
    """What a name ends with in brackets, in lower case."""
    found = re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$", name[-100:])
    return found[1].strip().casefold() if found else ""


def is_usual(name: str, pattern: str) -> bool:
    """Whether a name matches, as it is or without a unit or a remark in brackets."""
    if len(name) > 100:
        return False
    spellings = {key(name), key(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", name))}
    if unit_in(name):
        spellings.add("".join(words(name)[:-1]).removesuffix("in"))
    return any(re.fullmatch(pattern, spelling) for spelling in spellings)


def find_column(name: str, columns: Iterable[str], option: str) -> str:
    """The column that the user means by `name`."""
    if not isinstance(name, str):
        raise InputTypeError(f"{option} must be the name of a column; got {name!r}.")
    columns = list(columns)
    found = [c for c in columns if c == name] or [c for c in columns if key(c) == key(name)]
    if len(found) != 1:
        raise InputError(
            f"{spell(option, name)} names {'several columns' if found else 'no column'} of the "
            f"file. It has {show_columns(found or columns)}."
        )
    return found[0]


def show_columns(columns: Iterable[str]) -> str:
    """Enough of a file's columns for the user to choose from."""
    names = [repr(name[:60]) for name in columns]
    return ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")


@dataclass(frozen=True)
class Roles:
    """What a reader looks for: each role's usual names, best first, and what the user named."""

    usual: Mapping[str, tuple[str, ...]]
    given: Mapping[str, ColumnName]

    def knows(self, name: str) -> bool:
        """Whether a text could head a wanted column."""
        if not any(map(str.isalpha, name[:100])):
            return False
        named = (key(given) for given in self.given.values() if isinstance(given, str))
        return key(name[:200]) in named or is_usual(
            name, "|".join(p for patterns in self.usual.values() for p in patterns)
        )

    def candidates(self, role: str, columns: Iterable[str]) -> list[str]:
        """The column named for a role, or else those with the best of its usual names."""
        given, columns = self.given.get(role), list(columns)
        if isinstance(given, bool):
            return []
        if given is not None:
            return [find_column(given, columns, role)]
        taken = {key(name) for name in self.given.values() if isinstance(name, str)}
        for pattern in self.usual[role]:
            if found := [c for c in columns if key(c) not in taken and is_usual(c, pattern)]:
                return found
        return []

    def find(self, columns: Iterable[str], *roles: str) -> dict[str, str]:
        """The column of each role that the file has."""
        columns = list(columns)
        found = {role: only(self.candidates(role, columns), role) for role in roles}
        return {role: name for role, name in found.items() if name is not None}


def only(candidates: list[str], role: str) -> str | None:
    """The one candidate for a role, if there is any."""
    if len(candidates) > 1:
        raise InputError(
            f"The columns {listing(candidates)} could each be {role!r}. Name one, as in "
            f"{spell(role, candidates[0])}."
        )
    return candidates[0] if candidates else None
