"""Estimates with their intervals: coefficients, calibration and a comparison of models."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from gridsurv._validation import check_count, check_level, require_columns
from gridsurv.base import lifetime_path
from gridsurv.exceptions import InputError
from gridsurv.models.parametric import PARAMETERS
from gridsurv.plotting._arguments import require_table, stress_labels
from gridsurv.plotting._axes import BLUE, GREY, axes, per, plain

_SIGNS = dict.fromkeys(["acceleration", "log hazard ratio"], "\n(positive ages faster)")
_SIGNS |= dict.fromkeys(["log lifetime ratio", "change in mean life"], "\n(positive lives longer)")


def plot_coefficients(model: Any, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw the effect of each covariate, with its confidence interval.

    The summary's ``attrs["covariates"]`` lists the rows to draw, and ``attrs["effect"]`` names the
    axis. Without them, the rows are those named in the estimator's ``coef_names_`` or
    ``feature_names_in_``.

    Parameters
    ----------
    model : fitted estimator, or the frame of its ``summary``
        Pass the frame for other bounds or another scale.
    level : float, default=0.95
        The confidence level. It is not used with a frame.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gridsurv as gs
    >>> from matplotlib.figure import Figure
    >>> model = gs.WeibullPH().fit(*gs.datasets.load_insulators())
    >>> ax = plot_coefficients(model, ax=Figure().subplots())
    """
    if isinstance(model, pd.DataFrame):
        table, interval = model.loc[_is_covariate(model)], "its"
        effect = model.attrs.get("effect")
    else:
        path, interval = lifetime_path(model), f"{100 * level:g}%"
        final = path.estimator
        table = final.summary(level=level)
        names = list(getattr(final, "coef_names_", []))
        for mode, part in getattr(final, "estimators_", {}).items():
            names += [f"{mode}: {name}" for name in getattr(part, "coef_names_", [])]
        effect = table.attrs.get("effect", "acceleration" if names else None)
        names = table.attrs.get("covariates", names or getattr(final, "feature_names_in_", []))
        table = table[table.index.get_level_values(-1).isin(names)]
        table = table.rename(stress_labels(final) | _encoded_names(final, path.transformers))
    require_columns(table, ["estimate", "lower", "upper"], "The summary")
    if table.empty:
        raise InputError("The model has no covariates to show. Use its summary for the rest.")
    ax = _draw_intervals(axes(ax), table.index, table["estimate"], table["lower"], table["upper"])
    quantity = f"{effect.capitalize()} per unit" if effect else "Estimate"
    ax.set_xlabel(f"{quantity}, with {interval} interval{_SIGNS.get(effect, '')}")
    return ax


def _is_covariate(summary: pd.DataFrame) -> np.ndarray | list[bool]:
    """Which rows of a summary are covariates, as opposed to the model's own parameters."""
    # The list is out of date if the user has renamed or selected rows.
    if "covariates" in summary.attrs and set(summary.attrs["covariates"]) <= set(summary.index):
        return summary.index.isin(summary.attrs["covariates"])
    # A failure mode's row is named as in "pump: shape".
    own = ("scale", "shape") if "scale" in summary.index else PARAMETERS
    return [str(name).rpartition(": ")[2] not in own for name in summary.index]


def _encoded_names(final: Any, steps: list[Any]) -> dict[str, str]:
    """The names behind x0, x1, ..., if the previous step returned an array and can name them."""
    if not steps or hasattr(final, "feature_names_in_"):
        return {}
    names: Any = getattr(steps[-1], "get_feature_names_out", list)()
    return {f"x{j}": name for j, name in enumerate(names)}


def plot_group_effects(model: Any, *, max_groups: int = 30, ax: Axes | None = None) -> Axes:
    """Each group's hazard ratio to an average group, with its 95% interval, worst first.

    Parameters
    ----------
    model : fitted estimator
        A :class:`~gridsurv.WeibullFrailty` with groups, or a pipeline or search that ends in one.
    max_groups : int, default=30
        The most to show. Those are chosen whose intervals lie highest.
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
    >>> X = pd.DataFrame({"batch": rng.integers(12, size=600)})
    >>> life = 40 * rng.weibull(3, 600) * rng.lognormal(0, 0.3, 12)[X["batch"]]
    >>> ax = plot_group_effects(gs.WeibullFrailty("batch").fit(X, life))
    """
    if (effects := getattr(lifetime_path(model).estimator, "group_effects_", None)) is None:
        raise InputError("model has no groups. Give a fitted WeibullFrailty that has some.")
    shown = effects.nlargest(check_count(max_groups, "max_groups"), "lower")
    shown, ax = shown.sort_values("estimate", ascending=False), axes(ax)
    rows, counts = np.arange(len(shown)), zip(shown.index, shown["failures"], strict=True)
    ax.axvline(1, color=GREY, linewidth=1, linestyle="--")
    ax.hlines(rows, shown["lower"], shown["upper"], color=BLUE)
    ax.plot(shown["estimate"], rows, "o", color=BLUE, markersize=4)
    ax.set_yticks(rows, [f"{plain(name)} ({n:,.0f})" for name, n in counts], fontsize="small")
    # A group with no failures can have a lower bound of next to nothing.
    left = max(shown["lower"].min(), shown["estimate"].min() / 30)
    ax.set(xscale="log", xlim=(0.8 * left, None), ylim=(len(rows) - 0.5, -0.5))
    ax.set(xlabel="Hazard ratio, with its 95% interval", ylabel="Group (failures)")
    return ax


def _draw_intervals(ax: Axes, names: Any, *columns: Any) -> Axes:
    """Draw one interval per name, from the top. An unbounded one runs off the side."""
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


def plot_calibration(table: pd.DataFrame, *, unit: str = "years", ax: Axes | None = None) -> Axes:
    """Draw each risk group's observed failure rate, with its interval, against the prediction.

    Parameters
    ----------
    table : DataFrame
        From :func:`gridsurv.evaluation.calibration_table`.
    unit : str, default="years"
        The unit of the ages, for the labels.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.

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


def plot_comparison(table: pd.DataFrame, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw how far each model's score is behind the best, with a confidence interval.

    A model whose interval covers zero is not significantly worse.

    Parameters
    ----------
    table : DataFrame
        From :func:`gridsurv.compare_models`.
    level : float, default=0.95
        The confidence level.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.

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
