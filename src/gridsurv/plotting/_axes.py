"""What all figures share: their axes, colours and labels."""

from typing import Any

from matplotlib.axes import Axes

from gridsurv._dates import UNITS

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#000000")
BLUE, ORANGE, GREEN, *_, BLACK = COLOURS
GREY = "#767676"


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or new ones."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    return ax


def plain(text: Any) -> str:
    """Escape a user's text, so that matplotlib neither parses it nor hides it from the legend."""
    label = str(text).replace("$", r"\$")
    return "\u200b" + label if label.startswith("_") else label


def plural(unit: str) -> str:
    """A unit for a label, in the plural if it is one of the library's, such as ``"year"``."""
    return plain(unit) + "s" * (unit in UNITS)


def per(unit: str) -> str:
    """For example ``per year``."""
    return f"per {plain(unit).removesuffix('s')}"
