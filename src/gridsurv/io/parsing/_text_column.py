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
YES = ("1", "1.0", "1,0", "y", "yes", "t", "true", "ja", "j", "wahr", "oui", "vrai", "si", "sí")
NO = ("0", "0.0", "0,0", "n", "no", "false", "nein", "nee", "falsch", "non", "faux")

# Maps full-width characters, dashes and spaces to ASCII. NFKC would also turn 10² into 102.
_TO_ASCII = (
    {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
    | dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), ord("-"))
    | dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), ord(" "))
    | {0x2019: ord("'")}
)


def _number_pattern(point: str, group: str) -> str:
    whole = "|".join([r"\d+", *(rf"[1-9]\d?\d?([{mark}]\d\d\d)+" for mark in (group, " ", "'"))])
    return rf"[-+]?(({whole})([{point}]\d*)?|[{point}]\d+)(e[-+]?\d\d?\d?)?"


NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
NUMBER = "|".join(NUMBERS.values())  # With either decimal mark.


def as_bools(flags: pa.Array) -> Bools:
    """An Arrow mask as a NumPy one, false where it is null."""
    return np.array(flags.fill_null(False).to_numpy(zero_copy_only=False))


def _map_non_ascii(text: pa.Array, change: Callable[[str], str]) -> pa.Array:
    """Apply a Python function to the few texts that are not ASCII, and leave the others."""
    non_ascii = pc.invert(pc.string_is_ascii(text))
    if not non_ascii.true_count:
        return text
    changed = pa.array([change(x) for x in text.filter(non_ascii).to_pylist()], TEXT)
    return pc.replace_with_mask(text, non_ascii, changed)


@dataclass(frozen=True)
class TextColumn:
    """A dictionary-encoded column: row ``i`` holds the text ``text[codes[i]]``.

    Unless they say otherwise, the methods return one value per distinct text. Index the result
    with `codes` to get one value per row.

    Attributes
    ----------
    codes : ndarray of shape (n_rows,)
        The position in `text` of each row's text.
    text : Arrow array of length n_texts
        The distinct texts.
    typed : ndarray of bool, shape (n_texts,)
        Whether the file stored the value as a number, so that its point is a decimal point.
    """

    codes: Ints
    text: pa.Array
    typed: Bools
    _matches: dict[str, Bools] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, text: pa.Array, typed: Bools | bool = False) -> "TextColumn":
        """Encode an array with one text per row."""
        encoded = text.fill_null("").dictionary_encode()
        codes = encoded.indices.to_numpy()
        stored = np.zeros(len(encoded.dictionary), bool)
        stored[codes[np.broadcast_to(typed, len(codes))]] = True
        distinct = _map_non_ascii(encoded.dictionary, lambda x: unicodedata.normalize("NFC", x))
        if pc.starts_with(distinct, '="').true_count:
            # Exports write ="007" to stop a spreadsheet from dropping the leading zeros.
            distinct = pc.replace_substring_regex(distinct, '^="([^"]*)"$', r"\1")
        return cls(codes, distinct, stored)

    @classmethod
    def blank(cls, n_rows: int) -> "TextColumn":
        """A column of empty cells."""
        return cls(np.zeros(n_rows, np.intp), pa.array([""], TEXT), np.zeros(1, bool))

    @classmethod
    def stacked(cls, pieces: Iterable["TextColumn"]) -> "TextColumn":
        """The rows of several columns, one after another."""
        texts, typed = zip(*((c.text.take(c.codes), c.typed[c.codes]) for c in pieces), strict=True)
        return cls.of(pa.concat_arrays(texts), np.concatenate(typed))

    def blanked(self, rows: Bools) -> "TextColumn":
        """This column with some rows emptied."""
        text = pc.if_else(pa.array(rows), None, self.text.take(self.codes))
        return TextColumn.of(text, self.typed[self.codes] & ~rows)

    def take(self, rows: Bools) -> "TextColumn":
        """Some of the rows, without the texts that only the others have."""
        kept, codes = np.unique(self.codes[rows], return_inverse=True)
        return TextColumn(codes, self.text.take(kept), self.typed[kept])

    @cached_property
    def normalised(self) -> pa.Array:
        """The texts in lower case, with ordinary digits, signs and spaces."""
        return pc.utf8_lower(_map_non_ascii(self.text, lambda x: x.translate(_TO_ASCII)))

    @cached_property
    def counts(self) -> Ints:
        """The number of rows that hold each text."""
        return np.bincount(self.codes, minlength=len(self.text))

    def match(self, pattern: str) -> Bools:
        """Which normalised texts match the whole pattern. Arrow's matching takes linear time."""
        if pattern not in self._matches:
            found = pc.match_substring_regex(self.normalised, f"^(?:{pattern})$")
            self._matches[pattern] = as_bools(found)
        return self._matches[pattern].copy()

    def among(self, words: Iterable[str]) -> Bools:
        """Which normalised texts are one of the words."""
        return as_bools(pc.is_in(self.normalised, pa.array(list(words), TEXT)))

    def is_no(self) -> Bools:
        """Which texts mean no. "F" does so only beside "T", as it may also mean failed."""
        return self.among((*NO, "f") if self.among(["t"]).any() else NO)

    def mostly(self, chosen: Bools, absent: Bools) -> bool:
        """Whether the `chosen` texts fill at least half of the cells that are not `absent`."""
        return bool(0 < self.counts[~absent].sum() <= 2 * self.counts[chosen & ~absent].sum())

    def numbers(self, point: str) -> Floats:
        """The texts as numbers with this decimal mark, and NaN for those that are not."""
        readable = np.where(self.typed, self.match(NUMBERS["."]), self.match(NUMBERS[point]))
        text = self.normalised.filter(pa.array(readable))
        bare = pc.replace_substring_regex(text, "[ ',]" if point == "." else "[ '.]", "")
        bare = pc.replace_substring(bare, ",", ".")
        text = pc.if_else(pa.array(self.typed[readable]), text, bare)
        values = np.full(len(readable), np.nan)
        values[readable] = text.cast(pa.float64()).to_numpy()
        return values

    def labels(self, missing: Bools) -> pd.Categorical:
        """The text of each row as it is written, with NaN for the `missing` texts."""
        encoded = pc.if_else(pa.array(missing), None, self.text).dictionary_encode()
        codes = encoded.indices.fill_null(-1).to_numpy()
        names = pd.Index(encoded.dictionary.to_numpy(zero_copy_only=False))
        return pd.Categorical.from_codes(codes[self.codes], names)
