"""Finding the column that plays each role, such as the identifier or the date of failure."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from gridsurv._messages import listing, spell
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import ColumnName, find_column, is_usual, key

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
    """

    usual: Mapping[str, tuple[str, ...]]
    given: Mapping[str, ColumnName]

    def knows(self, name: str) -> bool:
        """Whether a text could be the name of a wanted column, which helps to find the header."""
        if not any(map(str.isalpha, name[:100])):
            return False
        named = (key(given) for given in self.given.values() if isinstance(given, str))
        usual = "|".join(pattern for patterns in self.usual.values() for pattern in patterns)
        return key(name[:200]) in named or is_usual(name, usual)

    def candidates(self, role: str, columns: Collection[str]) -> list[str]:
        """The column named for a role, or else those with the best of its usual names."""
        given = self.given.get(role)
        if isinstance(given, bool):
            return []
        if given is not None:
            return [find_column(given, columns, role)]
        taken = {key(name) for name in self.given.values() if isinstance(name, str)}
        for pattern in self.usual[role]:
            if found := [c for c in columns if key(c) not in taken and is_usual(c, pattern)]:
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
        raise InputError(message, code="ambiguous_column", role=role, columns=candidates)
    return candidates[0] if candidates else None
