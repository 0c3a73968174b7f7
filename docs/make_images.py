"""Redraw the pictures in docs/images: ``python docs/make_images.py``.

The tutorial's pictures come from running its own code, and the others from the examples.
"""

import contextlib
import doctest
import re
import runpy
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
EXAMPLES = ("censoring", "weather_and_lifetimes")
# A block of code, or a picture, which shows the figure that the code before it drew.
TUTORIAL_PART = re.compile(
    r"^```(?P<kind>python|pycon)\n(?P<code>.*?)^```|\(images/(?P<image>\w+)\.png\)",
    re.MULTILINE | re.DOTALL,
)


def save(name):
    plt.savefig(DOCS / "images" / f"{name}.png", dpi=90, bbox_inches="tight")
    plt.close("all")


def draw_records(assets, labels):
    """Draw the lives of a few assets against the calendar, to show censoring and truncation."""
    _, ax = plt.subplots(figsize=(8, 2.8))
    ax.axvspan(2005, 2025, color="C0", alpha=0.1, linewidth=0)
    for row, position in enumerate(assets.X.index.get_indexer(labels)):
        installed, record = assets.dates["installed"].iloc[position], assets.y[position]
        start = installed.year + installed.dayofyear / 365.25
        entry, end = start + record["entry"], start + record["time"]
        ax.plot([start, entry], [row, row], ":", color="grey")
        ax.plot([entry, end], [row, row], color="C0", linewidth=2.5)
        if record["event"]:
            marker, colour, text = "X", "C3", "failed"
        else:
            state = "in service" if assets.in_service[position] else "retired"
            marker, colour, text = "o", "C0", f"{state}: censored"
        ax.plot(end, row, marker, color=colour, markersize=9)
        ax.text(2027, row, text, va="center")
    ax.text(1977, -0.7, "not observed: left truncation", ha="center", color="dimgrey")
    ax.text(2015, -0.7, "observed", ha="center", color="C0")
    ax.set(xlim=(1948, 2047), ylim=(len(labels) - 0.5, -1.2), xlabel="Year")
    ax.set_xticks([1950, 1965, 1985, 2005, 2025])
    ax.set_yticks(range(len(labels)), labels)
    ax.spines[["top", "right"]].set_visible(False)


def draw_tutorial():
    names = {}
    for part in TUTORIAL_PART.finditer((DOCS / "getting_started.md").read_text("utf-8")):
        if part["image"] == "tutorial_records":
            draw_records(names["assets"], names["examples"])
        if part["image"]:
            save(part["image"])
        elif part["kind"] == "pycon":
            exec(doctest.script_from_examples(part["code"]), names)
        else:
            exec(part["code"], names)


if __name__ == "__main__":
    plt.show = lambda: None
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with plt.rc_context({"figure.figsize": (7, 3.6)}):
            draw_tutorial()
        for example in EXAMPLES:
            runpy.run_path(str(DOCS.parent / "examples" / f"plot_{example}.py"))
            save(example)
