"""A column of a file, held as its distinct texts so that each is parsed once."""

import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridsurv._typing import Bools, Floats, Ints

TEXT = pa.large_string()
PADDING = " \t\r\n\x00\x1a\xa0\u2009\u200b\u202f\u3000\ufeff"
MISSING = ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "<null>", "(null)", "\\n")
# These can be real labels, and so mean nothing only among numbers and dates.
NOTHING = (*MISSING, "none", "nil", "-", "--", "---", ".")
# A failure on an unknown date is still a failure, so among dates these are not missing.
UNKNOWN = ("?", "unknown", "missing", "no data", "nd", "n.d.", "k.a.")
SENTINEL = r"-999+([.,](0*|9+))?"

# Not NFKC, which would turn 10² into 102.
_PLAIN = (
    {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
    | dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), ord("-"))
    | dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), ord(" "))
    | {0x2019: ord("'")}
)


def _number(point: str, group: str) -> str:
    whole = "|".join([r"\d+", *(rf"[1-9]\d?\d?([{mark}]\d\d\d)+" for mark in (group, " ", "'"))])
    return rf"[-+]?(({whole})([{point}]\d*)?|[{point}]\d+)(e[-+]?\d\d?\d?)?"


NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}


def as_bools(flags: pa.Array) -> Bools:
    """An Arrow mask as a NumPy one, false where it is null."""
    return np.array(flags.fill_null(False).to_numpy(zero_copy_only=False))


def _respell(text: pa.Array, change: Callable[[str], str]) -> pa.Array:
    foreign = pc.invert(pc.string_is_ascii(text))
    if not foreign.true_count:
        return text
    changed = pa.array([change(x) for x in text.filter(foreign).to_pylist()], TEXT)
    return pc.replace_with_mask(text, foreign, changed)


@dataclass(frozen=True)
class Cells:
    """Row ``i`` holds ``text[codes[i]]``. Masks and values are per text unless they say not."""

    codes: Ints
    text: pa.Array
    typed: Bools  # stored as a number, so that its point is a decimal point
    _matches: dict[str, Bools] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, text: pa.Array, typed: Bools | bool = False) -> "Cells":
        """From one text per row."""
        encoded = text.fill_null("").dictionary_encode()
        codes = encoded.indices.to_numpy()
        stored = np.zeros(len(encoded.dictionary), bool)
        stored[codes[np.broadcast_to(typed, len(codes))]] = True
        distinct = _respell(encoded.dictionary, lambda x: unicodedata.normalize("NFC", x))
        if pc.starts_with(distinct, '="').true_count:
            # How exports stop a spreadsheet from dropping leading zeros.
            distinct = pc.replace_substring_regex(distinct, '^="([^"]*)"$', r"\1")
        return cls(codes, distinct, stored)

    @cached_property
    def plain(self) -> pa.Array:
        """The texts in lower case, with ordinary digits, signs and spaces."""
        return pc.utf8_lower(_respell(self.text, lambda x: x.translate(_PLAIN)))

    @cached_property
    def counts(self) -> Ints:
        """The number of rows that hold each text."""
        return np.bincount(self.codes, minlength=len(self.text))

    def match(self, pattern: str) -> Bools:
        """Which plain texts match the whole pattern. Arrow takes linear time on any input."""
        if pattern not in self._matches:
            found = pc.match_substring_regex(self.plain, f"^(?:{pattern})$")
            self._matches[pattern] = as_bools(found)
        return self._matches[pattern].copy()

    def among(self, words: Iterable[str]) -> Bools:
        """Which plain texts are one of the words."""
        return as_bools(pc.is_in(self.plain, pa.array(list(words), TEXT)))

    def numbers(self, point: str) -> Floats:
        """The texts as numbers with this decimal mark, and NaN for those that are not."""
        readable = np.where(self.typed, self.match(NUMBERS["."]), self.match(NUMBERS[point]))
        text = self.plain.filter(pa.array(readable))
        bare = pc.replace_substring_regex(text, "[ ',]" if point == "." else "[ '.]", "")
        text = pc.if_else(
            pa.array(self.typed[readable]), text, pc.replace_substring(bare, ",", ".")
        )
        values = np.full(len(readable), np.nan)
        values[readable] = text.cast(pa.float64()).to_numpy()
        return values

    def labels(self, missing: Bools) -> pd.Categorical:
        """Each row's text as it is written."""
        encoded = pc.if_else(pa.array(missing), None, self.text).dictionary_encode()
        codes = encoded.indices.fill_null(-1).to_numpy()
        names = pd.Index(encoded.dictionary.to_numpy(zero_copy_only=False))
        return pd.Categorical.from_codes(codes[self.codes], names)
