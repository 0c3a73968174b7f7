"""Figures of forecasts and replacement plans."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridsurv._typing import RandomState
from gridsurv._validation import check_choice
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.planning import replacement
from gridsurv.plotting._arguments import failure_quantile, require_table
from gridsurv.plotting._axes import BLACK, BLUE, COLOURS, GREY, ORANGE, axes, per, plain, plural

_POLICIES: dict[str, dict[str, Any]] = {
    "plan": {"label": "Plan", "color": BLUE, "marker": "o"},
    "oldest_first": {"label": "Oldest first", "color": ORANGE, "marker": "s", "linestyle": "--"},
    "run_to_failure": {"label": "Run to failure", "color": GREY, "linestyle": ":"},
}
_IN_FULL = "{x:,.12g}"  # a factor of 1e6 in a corner is easy to miss
_LABELS = {
    "spending": "Planned spending",
    "replacements": "Planned replacements",
    "expected_failures": "Expected failures",
    "backlog": "Assets due and waiting",
    "risk": "Expected cost of failures",
    "cost": "Expected cost",
}


class _Default(str):
    """A default value, which can be told from the same word when the user passes it."""


_SPENDING, _RISK = _Default("spending"), _Default("risk")


def plot_forecast(
    forecast: pd.DataFrame,
    *,
    cumulative: bool = False,
    unit: str = "years",
    ax: Axes | None = None,
) -> Axes:
    """Expected failures, with their prediction intervals as a band.

    Parameters
    ----------
    forecast : DataFrame
        From ``forecast_failures``, with a band for each group or mode, or from
        ``backtest_failures``, which adds what happened.
    cumulative : bool, default=False
        Whether to show running totals.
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
    >>> import gridsurv as gs
    >>> lifetimes = gs.make_lifetimes("weibull", shape=3, scale=50)
    >>> forecast = gs.forecast_failures(lifetimes, age=30, sample_weight=[500], horizon=10)
    >>> ax = plot_forecast(forecast, cumulative=True)
    """
    prefix = "cumulative_" if cumulative else ""
    expected, lower, upper = names = [prefix + name for name in ("expected", "lower", "upper")]
    require_table(forecast, "forecast", ["end", *names], "forecast_failures")
    ax, keys = axes(ax), forecast.index.droplevel(-1) if forecast.index.nlevels > 1 else None
    parts = (
        [(None, forecast)] if keys is None else forecast.groupby(keys.to_flat_index(), sort=False)
    )
    bounds = "Prediction interval"
    if "level" in forecast.attrs:
        bounds = f"{100 * forecast.attrs['level']:g}% prediction interval"
    for number, (key, part) in enumerate(parts):
        colour, marker = COLOURS[number % len(COLOURS)], "osD^v"[number % 5]
        name = ", ".join(map(str, key)) if isinstance(key, tuple) else key
        label = "Expected" if keys is None else plain(name)
        marker = marker if len(part) <= 40 else ""
        ax.plot(part["end"], part[expected], color=colour, marker=marker, ms=4, label=label)
        band: dict[str, Any] = {"color": colour, "alpha": 0.2}
        band["label"] = bounds if keys is None else None
        if len(part) == 1:
            ax.vlines(part["end"], part[lower], part[upper], linewidth=12, **band)
        else:
            ax.fill_between(part["end"], part[lower], part[upper], linewidth=0, **band)
    if f"{prefix}observed" in forecast:
        observed, averted = forecast[f"{prefix}observed"], forecast[f"{prefix}averted"]
        ax.plot(forecast["end"], observed, "x", color=BLACK, label="Observed")
        if averted.any():
            label = "Observed and averted"
            ax.plot(forecast["end"], observed + averted, "+", color=ORANGE, label=label)
    if not (forecast["end"] % 1).any():
        ax.locator_params(axis="x", integer=True)
    since = "the cutoff" if "observed" in forecast else "now"
    ylabel = "Failures so far" if cumulative else "Failures in the period"
    return _label_axes(ax, f"Time from {since} ({plural(unit)})", ylabel)


def plot_replacement_cost(
    model: Any,
    X: Any = None,
    *,
    planned_cost: Any,
    failure_cost: Any,
    discount_rate: float = 0.0,
    random_state: RandomState = 0,
    unit: str = "years",
    ax: Axes | None = None,
) -> Axes:
    """The long-run cost of replacing at each age, with the best age marked.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, any pipeline or search that ends in one, or its prediction.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
        Up to seven assets, as given to ``fit``. Each is replaced by one of its own kind and
        vintage.
    planned_cost : float, str or array-like of shape (n_assets,)
        The cost of a planned replacement, or the column of `X` that holds it. See
        ``best_replacement_age``.
    failure_cost : float, str or array-like of shape (n_assets,)
        The whole cost of a failure, with its consequences, or the column of `X` that holds it. See
        ``best_replacement_age``.
    discount_rate : float, default=0.0
        A continuous rate per unit of age. See ``best_replacement_age``.
    random_state : int, Generator or None, default=0
        For the posterior draws of a Bayesian model.
    unit : str, default="years"
        The unit of the ages, for the labels.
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
    >>> ax = plot_replacement_cost(lifetimes, planned_cost=1, failure_cost=5)
    """
    fleet, costs = replacement.read_costs(model, X, planned_cost, failure_cost, discount_rate)
    if len(fleet) > len(COLOURS):
        raise InputError(f"There are {len(fleet)} assets. Choose up to {len(COLOURS)} to plot.")
    ages, at_age, to_failure = replacement.fleet_cost_curves(fleet, costs, random_state)
    best, least = replacement.optimal_age(ages, at_age, to_failure)
    ax = axes(ax)
    for row, colour in enumerate(COLOURS[: len(fleet)]):
        verdict = f"best at {best[row]:.3g}" if np.isfinite(best[row]) else "never replace"
        label = f"{plain(fleet.labels[row])}: {verdict}" if len(fleet) > 1 else verdict.capitalize()
        ax.plot(ages[row], at_age[row], color=colour, label=label)
        ax.plot(best[row], least[row], "o", color=colour)
        if np.isfinite(to_failure[row]):
            ax.axhline(to_failure[row], color=colour, linestyle=":")
    ax.plot([], [], **_POLICIES["run_to_failure"])
    reach = 2.5 if fleet.lifetimes.has_repeated_failures else 1.2
    oldest = np.fmin(failure_quantile(fleet.lifetimes, 0.95), 4 * fleet.lifetimes.median())
    ax.set_xlim(0, np.fmin(np.append(oldest, reach * best[np.isfinite(best)]).max(), ages.max()))
    # Repairing an ageing asset for ever has no finite cost to scale the axis by.
    ax.set_ylim(0, 1.6 * np.where(np.isfinite(to_failure), to_failure, 2 * least).max() or None)
    return _label_axes(ax, f"Replacement age ({plural(unit)})", f"Long-run cost {per(unit)}")


def plot_plan(
    plan: replacement.ReplacementPlan,
    *,
    show: str = _SPENDING,
    ax: Axes | None = None,
    kind: str | None = None,
) -> Axes:
    """A plan period by period, compared with the baseline policies.

    Parameters
    ----------
    plan : ReplacementPlan
        From ``plan_replacements``.
    show : str, default="spending"
        Another name for `kind`. If both are given, they must agree.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.
    kind : {"spending", "replacements", "expected_failures", "backlog", "risk"}, optional
        The column of ``plan.periods`` to draw. By default, the spending.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gridsurv as gs
    >>> lifetimes = gs.make_lifetimes("weibull", shape=3, scale=50)
    >>> plan = gs.plan_replacements(
    ...     lifetimes, age=[20, 40, 60], horizon=5, planned_cost=1, failure_cost=5, budget=1
    ... )
    >>> ax = plot_plan(plan, kind="expected_failures")
    """
    if not isinstance(plan, replacement.ReplacementPlan):
        raise InputTypeError(
            f"plan must be the result of plan_replacements; got {type(plan).__name__}."
        )
    kind = _read_kind(kind, show, tuple(name for name in _LABELS if name in plan.periods))
    ax, own = axes(ax), plan.periods.loc["plan"]
    if kind in ("spending", "replacements"):
        for policy, shift in (("plan", -0.2), ("oldest_first", 0.2)):
            style = {key: _POLICIES[policy][key] for key in ("label", "color")}
            ax.bar(own.index + shift, plan.periods.loc[policy][kind], 0.4, **style)
        if kind == "spending" and np.isfinite(own["budget"]).any():
            budget = own["budget"].replace(np.inf, np.nan)
            ax.hlines(budget, own.index - 0.5, own.index + 0.5, color=BLACK, label="Budget")
        ax.margins(y=0.4)  # room for the legend
    else:
        for policy, style in _POLICIES.items():
            ax.plot(own.index, plan.periods.loc[policy][kind], markersize=4, **style)
    ax.set_xlim(0.4, len(own) + 0.6)
    ax.locator_params(axis="x", integer=True)
    return _label_axes(ax, "Period of the plan", _LABELS[kind])


def plot_budget_curve(
    curve: pd.DataFrame, *, show: str = _RISK, ax: Axes | None = None, kind: str | None = None
) -> Axes:
    """Risk against budget, for the plan and for replacing the oldest first.

    Parameters
    ----------
    curve : DataFrame
        From ``budget_curve``.
    show : str, default="risk"
        Another name for `kind`. If both are given, they must agree.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.
    kind : {"risk", "expected_failures", "cost"}, optional
        The cost of failures (the default), their number, or all costs. The plan minimises the
        last, so oldest first can do better on the others.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gridsurv as gs
    >>> lifetimes = gs.make_lifetimes("weibull", shape=3, scale=50)
    >>> curve = gs.budget_curve(
    ...     lifetimes, age=[20, 40, 60], horizon=5, planned_cost=1, failure_cost=5
    ... )
    >>> ax = plot_budget_curve(curve, kind="cost")
    """
    kind = _read_kind(kind, show, ("risk", "expected_failures", "cost"))
    baseline = "oldest_first_" + kind.removeprefix("expected_")
    require_table(curve, "curve", [kind, baseline], "budget_curve")
    ax, curve = axes(ax), curve.sort_index()
    for policy, column in (("plan", kind), ("oldest_first", baseline)):
        ax.plot(curve.index, curve[column], markersize=4, **_POLICIES[policy])
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(_IN_FULL)
    return _label_axes(ax, "Budget per period", f"{_LABELS[kind]} in all", from_zero=kind != "cost")


def _read_kind(kind: str | None, show: str, choices: tuple[str, ...]) -> str:
    """What to draw, from either of the two names of that argument."""
    if kind is None:
        return check_choice(show, "show", choices)
    if not isinstance(show, _Default) and show != kind:
        raise InputError(f"kind={kind!r} contradicts show={show!r}. Give only kind.")
    return check_choice(kind, "kind", choices)


def _label_axes(ax: Axes, xlabel: str, ylabel: str, from_zero: bool = True) -> Axes:
    """Add the labels and the legend, and write the numbers of the vertical axis in full."""
    if from_zero:
        ax.set_ylim(bottom=0)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.yaxis.set_major_formatter(_IN_FULL)
    ax.legend()
    return ax
