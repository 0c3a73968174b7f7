"""Figures for repeated failures: the mean cumulative function, and what a ranking catches."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gridsurv._numerics import slices
from gridsurv._typing import Floats
from gridsurv._validation import check_weights, read_sizes
from gridsurv.base import as_repaired, lifetimes_of
from gridsurv.evaluation import capture_curve
from gridsurv.exceptions import IdentifiabilityWarning, InputError
from gridsurv.models.recurrent import mean_cumulative_function
from gridsurv.planning.forecast import read_column
from gridsurv.plotting._arguments import name_of
from gridsurv.plotting._axes import BLACK, COLOURS, GREY, axes, plain, plural
from gridsurv.target import Records

_N_STEPS = 100


def plot_mean_cumulative(
    model: Any,
    X: Any,
    y: Any,
    *,
    exposure: Any = None,
    sample_weight: Any = None,
    level: float = 0.95,
    unit: str = "years",
    ax: Axes | None = None,
) -> Axes:
    """Fitted models of repeated failures, over the mean cumulative function and its robust band.

    A model's curve adds up, age by age, its mean failure rate of the assets that were then under
    observation. So it should follow the data also where older assets are of other kinds.

    Parameters
    ----------
    model : fitted estimator, Lifetimes, dict of these, or None
        None draws the data alone.
    X : DataFrame, array-like of shape (n_assets, n_features) or None
        The assets, as given to ``fit``.
    y : target of shape (n_assets,)
        From :func:`~gridsurv.target_from_events`.
    exposure : str or array-like of shape (n_assets,), optional
        Each asset's size, or the column of `X` that holds it, for failures per unit of size.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    level : float, default=0.95
        The confidence level of the band.
    unit : str, default="years"
        The unit of the ages, for the label.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> rng = np.random.default_rng(0)
    >>> events = pd.Series(20 * rng.random(150) ** 0.5, rng.integers(100, size=150))
    >>> y = gs.target_from_events(pd.Series(np.zeros(100)), events, as_of=20)
    >>> ax = plot_mean_cumulative(gs.RecurrentWeibull().fit(None, y), None, y)
    """
    records, sizes = Records.read(y, repeated=True), read_column(exposure, X, "exposure")
    # Ages with nothing at risk do no harm here, since the models' curves leave them out too.
    with warnings.catch_warnings(action="ignore", category=IdentifiabilityWarning):
        table = mean_cumulative_function(
            y, exposure=sizes, sample_weight=sample_weight, level=level
        )
    weights, sizes = check_weights(sample_weight, len(records)), read_sizes(sizes, "exposure", y)
    ax, ages = axes(ax), np.append(0.0, table.index)
    estimate, lower, upper = (
        np.append(0.0, table[name]) for name in ("estimate", "lower", "upper")
    )
    ax.fill_between(ages, lower, upper, step="post", color=GREY, alpha=0.25, linewidth=0)
    ax.step(
        ages, estimate, where="post", color=BLACK, linewidth=1, label="Mean cumulative function"
    )
    models = (
        {} if model is None else model if isinstance(model, Mapping) else {name_of(model): model}
    )
    edges = np.linspace(0, ages[-1], _N_STEPS + 1)
    for (name, one), colour in zip(models.items(), COLOURS, strict=False):
        curve = _fitted_curve(lifetimes_of(one, X), records, weights, sizes, edges)
        ax.plot(edges, curve, color=colour, label=plain(name))
    each = "asset" if exposure is None else f"unit of {plain(exposure)}"
    each = "unit of size" if np.ndim(exposure) else each
    ax.set(xlabel=f"Age ({plural(unit)})", ylabel=f"Failures per {each}", ylim=(0, None))
    ax.legend(title=f"With a {100 * level:g}% band")
    return ax


def _fitted_curve(
    lifetimes: Any, records: Records, weights: Floats, sizes: Floats, edges: Floats
) -> Floats:
    """The running sum of the failures that are expected per unit of exposure, at `edges`."""
    if (repaired := as_repaired(lifetimes.broadcast(len(records), "y"))) is None:
        message = "model must be one of repeated failures, such as RecurrentWeibull."
        raise InputError(message, code="single_failures")
    expected, exposure = np.zeros((2, len(edges) - 1))
    for rows in slices(len(records), 4096):
        cuts = np.clip(edges, records.entry[rows, None], records.time[rows, None])
        counts = repaired.intensity[rows].compute_hazard_between(cuts[:, :-1], cuts[:, 1:])
        expected += weights[rows] @ counts
        exposure += (weights * sizes)[rows] @ np.diff(cuts)
    rates = np.divide(expected, exposure, out=np.zeros(len(exposure)), where=exposure > 0)
    return np.append(0.0, np.cumsum(rates * np.diff(edges)))


def plot_capture(
    risk: Any,
    failures: Any,
    *,
    length: Any = None,
    sample_weight: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The share of the failures that rankings catch, against the share of the network.

    Parameters
    ----------
    risk : array-like of shape (n_assets,), or a dict of these
        Each ranking, made before the failures. See :func:`~gridsurv.evaluation.capture_curve`.
    failures : array-like of shape (n_assets,)
        The number of failures that each asset then had.
    length : array-like of shape (n_assets,), optional
        Each asset's length. With it, the shares of the network are shares of its total length.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plot_capture({"Model": [0.9, 0.2, 0.1], "Age": [30, 50, 40]}, [3, 0, 1])
    """
    ax, rankings = axes(ax), risk if isinstance(risk, Mapping) else {"Ranking": risk}
    for (name, scores), colour in zip(rankings.items(), COLOURS, strict=False):
        curve = capture_curve(scores, failures, length=length, sample_weight=sample_weight)
        ax.plot(curve.index, curve, color=colour, label=plain(name))
    ax.plot([0, 1], [0, 1], ":", color=GREY, label="At random")
    whole = "assets" if length is None else "length"
    ax.set(xlabel=f"Share of the {whole}, riskiest first", ylabel="Share of the failures caught")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    ax.legend()
    return ax
