"""The options that every reader shares."""

import codecs
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

from gridsurv._validation import check_choice, check_count
from gridsurv.exceptions import InputError, InputTypeError

FilePath: TypeAlias = str | os.PathLike[str]
# A column's name, None to look for a usual name, or False to say that the file has none.
ColumnName: TypeAlias = str | bool | None


@dataclass(frozen=True)
class ReadOptions:
    """How the user says that the file is written. An option that is None is detected."""

    sheet: str | int | None
    header: int | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    missing: Any
    skip_bad_rows: bool
    date_order: str | None = None
    latest_year: int | None = None

    def __post_init__(self) -> None:
        if self.header is not None:
            check_count(self.header, "header")
        if self.latest_year is not None:
            check_count(self.latest_year, "latest_year", at_least=1900)
        if self.decimal is not None:
            check_choice(self.decimal, "decimal", (".", ","))
        if self.date_order is not None:
            check_choice(self.date_order, "date_order", ("dmy", "mdy", "ymd"))
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"delimiter must be one character, like ';'; got {self.delimiter!r}.")
        if not isinstance(skip := self.skip_bad_rows, bool):
            raise InputTypeError(f"skip_bad_rows must be True or False; got {skip!r}.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                expected = "a name such as 'utf-8' or 'cp1252'"
                raise InputError(f"encoding must be {expected}; got {self.encoding!r}.") from None

    @property
    def missing_words(self) -> list[str]:
        """The user's own spellings of a missing value, in lower case."""
        if self.missing is None:
            return []
        many = isinstance(self.missing, Iterable) and not isinstance(self.missing, str)
        return [str(word).strip().lower() for word in (self.missing if many else [self.missing])]
