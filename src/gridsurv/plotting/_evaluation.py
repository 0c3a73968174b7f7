"""Estimates with their intervals: coefficients, calibration and a comparison of models."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridsurv._validation import check_level, require_columns
from gridsurv.base import lifetime_path
from gridsurv.exceptions import InputError
from gridsurv.models.parametric import PARAMETERS
from gridsurv.plotting._axes import BLUE, GREY, axes, per, plain, require_table
from gridsurv.plotting._models import stress_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_coefficients(model: Any, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """The effect of each covariate, with its interval.

    Parameters
    ----------
    model : fitted estimator, or the frame of its ``summary``
        Pass the frame for other bounds or another scale.
    level : float, default=0.95
        Not used with a frame.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import gridsurv as gs
    >>> from matplotlib.figure import Figure
    >>> model = gs.WeibullPH().fit(*gs.datasets.load_insulators())
    >>> ax = plot_coefficients(model, ax=Figure().subplots())
    """
    if isinstance(model, pd.DataFrame):
        # A row of a failure mode is named as in "pump: shape".
        own = ("scale", "shape") if "scale" in model.index else PARAMETERS
        table = model.loc[[str(name).rpartition(": ")[2] not in own for name in model.index]]
        label = "Estimate, with its interval"
    else:
        path = lifetime_path(model)
        final, steps = path.estimator, path.transformers
        table = final.summary(level=level)
        names = list(getattr(final, "coef_names_", []))
        for mode, part in getattr(final, "estimators_", {}).items():
            names += [f"{mode}: {name}" for name in part.coef_names_]
        table = table[table.index.get_level_values(-1).isin(names)]
        table = table.rename(stress_labels(final) | _encoded_names(final, steps))
        label = f"Acceleration per unit, with {100 * level:g}% interval\n(positive ages faster)"
    require_columns(table, ["estimate", "lower", "upper"], "The summary")
    if table.empty:
        raise InputError("The model has no covariates to show. Use its summary for the rest.")
    ax = _draw_intervals(axes(ax), table.index, table["estimate"], table["lower"], table["upper"])
    ax.set_xlabel(label)
    return ax


def _encoded_names(final: Any, steps: list[Any]) -> dict[str, str]:
    """What x0, x1, ... stand for, where the step before gave an array and knows its columns."""
    if not steps or hasattr(final, "feature_names_in_"):
        return {}
    names: Any = getattr(steps[-1], "get_feature_names_out", list)()
    return {f"x{j}": name for j, name in enumerate(names)}


def _draw_intervals(ax: "Axes", names: Any, *columns: Any) -> "Axes":
    """One row per name, from the top. An unbounded interval runs off the side."""
    estimate, lower, upper = values = np.array(columns, dtype=float)
    rows = np.arange(len(names))
    shown = np.append(values[np.isfinite(values)], 0.0)
    margin = 0.08 * (np.ptp(shown) or 1.0)
    limits = shown.min() - margin, shown.max() + margin
    ax.axvline(0, color=GREY, linewidth=1, linestyle="--")
    ax.hlines(rows, np.clip(lower, *limits), np.clip(upper, *limits), color=BLUE)
    ax.plot(estimate, rows, "o", color=BLUE)
    ax.set_yticks(rows, [plain(name) for name in names])
    ax.set(xlim=limits, ylim=(len(rows) - 0.5, -0.5))
    return ax


def plot_calibration(
    table: pd.DataFrame, *, unit: str = "years", ax: "Axes | None" = None
) -> "Axes":
    """The observed against the predicted failure rate of each risk group, with its interval.

    Parameters
    ----------
    table : DataFrame
        From :func:`gridsurv.evaluation.calibration_table`.
    unit : str, default="years"
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import gridsurv as gs
    >>> from matplotlib.figure import Figure
    >>> X, y = gs.datasets.load_transformers()
    >>> table = gs.evaluation.calibration_table(y, gs.WeibullAFT().fit(X, y).predict_lifetimes())
    >>> ax = plot_calibration(table, ax=Figure().subplots())
    """
    require_table(table, "table", ["hazard", "ratio", "lower", "upper"], "calibration_table")
    ax, hazard = axes(ax), table["hazard"]
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1, linestyle="--", label="As predicted")
    ax.vlines(hazard, hazard * table["lower"], hazard * table["upper"], color=BLUE)
    ax.plot(hazard, hazard * table["ratio"], "o", color=BLUE, label="Risk group, with its interval")
    ax.set(xlabel=f"Predicted failure rate ({per(unit)})", xlim=(0, None))
    ax.set(ylabel=f"Observed failure rate ({per(unit)})", ylim=(0, None))
    ax.legend(loc="upper left")
    return ax


def plot_comparison(
    table: pd.DataFrame, *, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """How far each model is behind the best. An interval that covers zero is no clear loss.

    Parameters
    ----------
    table : DataFrame
        From :func:`gridsurv.compare_models`.
    level : float, default=0.95
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import gridsurv as gs
    >>> from matplotlib.figure import Figure
    >>> table = gs.compare_models({"AFT": gs.WeibullAFT()}, *gs.datasets.load_breakers(), cv=2)
    >>> ax = plot_comparison(table, ax=Figure().subplots())
    """
    require_table(table, "table", ["difference", "std_error"], "compare_models")
    gap, margin = table["difference"], ndtri((1 + check_level(level)) / 2) * table["std_error"]
    ax = _draw_intervals(axes(ax), table.index, gap, gap - margin, gap + margin)
    for row in np.flatnonzero(~np.isfinite(gap)):
        text = "no score" if np.isnan(gap.iloc[row]) else "infinitely worse"
        ax.annotate(text, (0, row), (6, 0), textcoords="offset points", va="center", color=GREY)
    score = plain(table.attrs.get("ranked_by", "score")).replace("_", " ").replace("brier", "Brier")
    ax.set_xlabel(f"Behind the best in {score}\n(with {100 * level:g}% interval)")
    ax.locator_params(axis="x", nbins=5)
    return ax
