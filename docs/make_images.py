"""Redraw the pictures in docs/images from their examples: ``python docs/make_images.py``."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent

if __name__ == "__main__":
    plt.show = lambda: None
    for name in ("censoring", "weather_and_lifetimes"):
        runpy.run_path(str(DOCS.parent / "examples" / f"plot_{name}.py"))
        plt.savefig(DOCS / "images" / f"{name}.png", dpi=90)
        plt.close("all")
