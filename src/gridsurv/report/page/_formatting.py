"""Formatting numbers and users' text for a reader."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

# Control characters, which a terminal obeys and XML forbids, and marks that reverse later text.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: Any) -> str:
    """Text with its control characters written out, apart from line ends and tabs."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def label(text: Any, width: int = 60) -> str:
    """A user's name for something, on one short line."""
    line = " ".join(printable(text).split())
    return line if len(line) <= width else line[: width - 3] + "..."


def number(value: float) -> str:
    """A number to three significant figures, or from 100 up to the nearest whole number."""
    if np.isnan(value):
        return "unknown"
    if np.isinf(value):
        return "unbounded"
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e13 else f"{value + 0.0:.3g}"


def amount(value: float) -> str:
    """A sum of money. From a million up it has three significant figures, as in ``12.4M``."""
    for size, suffix in ((1e9, "bn"), (1e6, "M")):
        if 0.9995 * size <= abs(value) < 1000 * size:
            return f"{value / size:#.3g}".removesuffix(".") + suffix
    return number(value)


def round_number(size: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    steps = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10(size))
    return float(f"{steps[np.abs(np.log(steps / size)).argmin()]:.1g}")


def percent(share: float) -> str:
    """A probability, which rounding never makes certain or impossible."""
    if np.isnan(share):
        return "unknown"
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else f"{share:.1%}"


def between(lower: float, upper: float) -> str:
    """An interval, such as ``3 to 12``."""
    return "unknown" if np.isnan([lower, upper]).any() else f"{number(lower)} to {number(upper)}"


def intervals(table: Any, prefix: str = "") -> list[str]:
    """The columns ``lower`` and ``upper`` of a table, as one column of intervals."""
    return list(map(between, table[f"{prefix}lower"], table[f"{prefix}upper"]))


def joined(items: Iterable[str], most: int = 8) -> str:
    """For example ``a, b and c``."""
    names = list(items)
    if len(names) > most:
        names[most:] = [f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
