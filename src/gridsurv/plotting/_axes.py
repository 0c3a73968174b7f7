"""What all figures share: their axes, colours and labels.

The report imports this module at start-up, so it loads matplotlib only when it draws.
"""

from typing import TYPE_CHECKING, Any

import pandas as pd

from gridsurv._dates import UNITS
from gridsurv._validation import require_columns
from gridsurv.exceptions import InputTypeError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#000000")
BLUE, ORANGE, GREEN, *_, BLACK = COLOURS
GREY = "#767676"


def axes(ax: "Axes | None") -> "Axes":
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


def require_table(table: Any, name: str, columns: list[str], source: str) -> None:
    """Raise unless `table` is a frame with `columns`, as the function `source` returns."""
    if not isinstance(table, pd.DataFrame):
        raise InputTypeError(
            f"{name} must be a DataFrame, the result of {source}; got {type(table).__name__}."
        )
    require_columns(table, columns, name)
