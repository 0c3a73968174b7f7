"""The figure of a risk matrix."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridsurv.exceptions import InputTypeError
from gridsurv.plotting._axes import axes


def plot_risk_matrix(matrix: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The number in each cell of a risk matrix, on a colour that deepens with both bands.

    Parameters
    ----------
    matrix : DataFrame
        From ``risk_matrix``.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gridsurv as gs
    >>> lifetimes = gs.make_lifetimes("weibull", shape=3, scale=50)
    >>> matrix = gs.risk_matrix(lifetimes, age=[10, 50, 55], horizon=5, failure_cost=[1, 1, 20])
    >>> ax = plot_risk_matrix(matrix)
    """
    if not all(isinstance(axis, pd.IntervalIndex) for axis in getattr(matrix, "axes", [None])):
        raise InputTypeError("matrix must be the result of risk_matrix.", argument="matrix")
    ax, (n_rows, n_columns) = axes(ax), matrix.shape
    severity = np.add.outer(np.linspace(0, 1, n_rows), np.linspace(0, 1, n_columns))
    ax.pcolormesh(severity, cmap="YlOrRd", vmin=0, vmax=3.3, edgecolors="white", linewidth=1.5)
    for (row, column), value in np.ndenumerate(matrix.to_numpy()):
        text = _short(value) if value else ""
        ax.text(column + 0.5, row + 0.5, text, ha="center", va="center")
    starts = [f"{100 * start:g}%" for start in (*matrix.columns.left, 1)]
    ax.set_xticks(range(n_columns + 1), starts)
    ax.set_yticks(range(n_rows), [_short(start) for start in matrix.index.left])
    ax.set(xlabel="Probability of failure", ylabel="Cost of a failure")
    ax.set_title(matrix.attrs.get("kind", "").replace("_", " ").capitalize(), fontsize="medium")
    ax.spines[:].set_visible(False)
    return ax


def _short(value: float) -> str:
    """A number that fits in a cell, such as 0.25, 12,345 or 1.2M."""
    if value >= 1e6:
        return f"{value / 1e6:.3g}M" if value < 1e9 else f"{value / 1e9:.3g}bn"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
