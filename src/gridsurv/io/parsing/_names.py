"""Comparing the names of columns, whatever their case, spacing and unit."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from gridsurv._messages import spell
from gridsurv.exceptions import InputError, InputTypeError

_UNIT_SPELLINGS = {
    "year": "years year yrs yr y",
    "month": "months month mos mo mths",
    "week": "weeks week wks wk",
    "day": "days day d",
    "hour": "hours hour hrs hr h",
    "minute": "minutes minute mins",
    "second": "seconds second",
}
_UNITS = {word: unit for unit, text in _UNIT_SPELLINGS.items() for word in text.split()}


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of a name in lower case, without accents: ``InstallDate`` has two."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold()))


def key(name: str) -> str:
    """A name reduced to its letters and digits, by which different spellings are compared."""
    return "".join(words(name))


def unit_in(name: str) -> str | None:
    """The unit of time that a name ends with, as in ``Age (days)``."""
    return _UNITS.get(words(name)[-1]) if words(name) else None


def is_usual(name: str, pattern: str) -> bool:
    """Whether a name's `key` matches the pattern, with or without its unit or bracketed remark."""
    if len(name) > 100:
        return False
    spellings = {key(name), key(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", name))}
    if unit_in(name):
        spellings.add("".join(words(name)[:-1]).removesuffix("in"))
    return any(re.fullmatch(pattern, spelling) for spelling in spellings)


def find_column(name: str, columns: Iterable[str], option: str) -> str:
    """The column that `name` refers to, in any case or spacing. `option` is the argument's name."""
    if not isinstance(name, str):
        raise InputTypeError(f"{option} must be the name of a column; got {name!r}.")
    columns = list(columns)
    found = [c for c in columns if c == name] or [c for c in columns if key(c) == key(name)]
    if len(found) != 1:
        problem = f"names {'several columns' if found else 'no column'} of the file"
        message = f"{spell(option, name)} {problem}. It has {show_columns(found or columns)}."
        code = "ambiguous_column" if found else "missing_column"
        raise InputError(message, code=code, role=option, columns=found or columns)
    return found[0]


def show_columns(columns: Iterable[str]) -> str:
    """List the first columns of a file, for a message."""
    names = [repr(name[:60]) for name in columns]
    return ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")


def distinct_names(names: list[str]) -> list[str]:
    """Give every column a name of its own, using its position if it has none or shares one."""
    found: dict[str, None] = {}
    for position, written in enumerate(names, 1):
        name = " ".join(written.split()) or f"unnamed {position}"
        while name in found:
            name = f"{name} ({position})"
        found[name] = None
    return list(found)
