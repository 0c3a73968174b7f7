"""What all figures share: their axes and their colours."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#E69F00",
    "#000000",
)
BLUE, ORANGE, GREEN, *_, BLACK = COLOURS
GREY = "#767676"


def axes(ax: "Axes | None") -> "Axes":
    """The user's axes, or new ones."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    return ax


def plain(text: Any) -> str:
    """A user's text as a label, in which matplotlib finds no formula and hides no legend entry."""
    label = str(text).replace("$", r"\$")
    return "\u200b" + label if label.startswith("_") else label
