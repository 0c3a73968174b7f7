"""Figures for fleets known by their yearly totals."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gridsurv._validation import check_choice
from gridsurv.cohort import FleetLedger, check_ledger
from gridsurv.exceptions import InputError
from gridsurv.plotting._arguments import require_table
from gridsurv.plotting._axes import BLACK, BLUE, COLOURS, GREY, ORANGE, axes, plain

_FORECAST_GID = "gridsurv-cohort-forecast"
_MAX_LAYERS = 8


def plot_ledger(
    ledger: FleetLedger, *, kind: str = "changes", unit: str = "units", ax: Axes | None = None
) -> Axes:
    """Draw a ledger's installations and removals, or its stock in service, by year.

    Parameters
    ----------
    ledger : FleetLedger
        The fleet's yearly totals.
    kind : {"changes", "stock"}, default="changes"
        Bars of each year's installations and removals, or the stock in layers by vintage.
    unit : str, default="units"
        What the amounts are in, such as ``"km"``.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> from matplotlib.figure import Figure
    >>> import gridsurv as gs
    >>> ledger = gs.FleetLedger(pd.DataFrame({"year": [2020, 2021], "installed": [10, 5]}))
    >>> gs.plotting.plot_ledger(ledger, unit="km", ax=Figure().subplots()).get_ylabel()
    'Amount per year (km)'
    """
    totals = check_ledger(ledger).to_frame()
    check_choice(kind, "kind", ("changes", "stock"))
    ax = axes(ax)
    if kind == "changes":
        ax.bar(totals["year"], totals["installed"], color=BLUE, label="Installed")
        if totals["removed"].any():
            ax.bar(totals["year"], -totals["removed"], color=ORANGE, label="Removed")
        ax.axhline(0, color=BLACK, linewidth=0.8)
        ax.margins(y=0.2)
        return _label_years(ax, f"Amount per year ({plain(unit)})")
    stock = ledger.stock()
    groups = np.array_split(stock.columns.to_numpy(), min(_MAX_LAYERS, len(stock)))
    ax.stackplot(
        stock.index,
        [stock[group].sum(axis=1) for group in groups],
        labels=[f"{g[0]} to {g[-1]}" if len(g) > 1 else str(g[0]) for g in groups],
        colors=colormaps["viridis"](np.linspace(0, 1, len(groups))),
        step="mid",
    )
    _label_years(ax, f"In service ({plain(unit)})").legend(title="Installed", loc="upper left")
    return ax


def plot_cohort_forecast(
    forecast: pd.DataFrame,
    ledger: FleetLedger | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the expected failures per year, with the forecast's interval.

    Draw several forecasts on one Axes to compare them.

    Parameters
    ----------
    forecast : DataFrame
        From :func:`forecast_cohort` or :func:`plan_cohort_replacements`.
    ledger : FleetLedger, optional
        Adds its observed failure counts as crosses.
    label : str, optional
        The name of the line.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> from matplotlib.figure import Figure
    >>> import gridsurv as gs
    >>> forecast = pd.DataFrame({"expected": 9, "lower": 4, "upper": 15}, index=[2030, 2031])
    >>> gs.plotting.plot_cohort_forecast(forecast, ax=Figure().subplots()).get_ylabel()
    'Failures per year'
    """
    _require_rows(forecast, "forecast", ["expected", "lower", "upper"], "forecast_cohort")
    counts = None if ledger is None else check_ledger(ledger).to_frame().dropna()
    ax, attrs = axes(ax), forecast.attrs
    points = np.column_stack([forecast.index, forecast["expected"]])
    earlier = [line for line in ax.lines if line.get_gid() == _FORECAST_GID]
    # The same forecast at another level adds only its band.
    same = [np.array_equal(line.get_xydata(), points) for line in earlier]
    colour = COLOURS[[*same, True].index(True) % len(COLOURS)]
    unreplaced = attrs.get("past") == "no_replacements"
    if label is None:
        label = "Expected with no replacements" if unreplaced else "Expected"
    band = "Interval"
    if "level" in attrs:
        band = f"{100 * attrs['level']:g}% interval of the {attrs['interval']}"
    years, lower, upper = forecast.index, forecast["lower"], forecast["upper"]
    style = "o" if len(years) == 1 else "--" if unreplaced else "-"
    if not any(same):
        ax.plot(*points.T, style, color=colour, label=plain(label), gid=_FORECAST_GID)
    alpha = 0.4 if any(same) else 0.2
    if len(years) == 1:
        ax.vlines(years, lower, upper, color=colour, alpha=alpha, linewidth=8, label=band)
    else:
        ax.fill_between(years, lower, upper, color=colour, alpha=alpha, linewidth=0, label=band)
    if counts is not None:
        ax.plot(counts["year"], counts["failures"], "+", color=BLACK, label="Observed")
    ax.update_datalim([(years[0], 0)])
    ax.autoscale_view()
    return _label_years(ax, "Failures per year")


def plot_cohort_plan(plan: pd.DataFrame, *, unit: str = "units", ax: Axes | None = None) -> Axes:
    """Draw the amount to replace each year, with a cross where the target is missed.

    Parameters
    ----------
    plan : DataFrame
        From :func:`plan_cohort_replacements`.
    unit : str, default="units"
        What the amounts are in, such as ``"km"``.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> from matplotlib.figure import Figure
    >>> import gridsurv as gs
    >>> plan = pd.DataFrame({"replaced": [8, 5], "target_met": True}, index=[2030, 2031])
    >>> gs.plotting.plot_cohort_plan(plan, unit="km", ax=Figure().subplots()).get_ylabel()
    'Amount to replace (km)'
    """
    _require_rows(plan, "plan", ["replaced", "target_met"], "plan_cohort_replacements")
    ax = axes(ax)
    ax.bar(plan.index, plan["replaced"], color=BLUE)
    _mark_missed(ax, plan.index[~plan["target_met"]])
    ax.set_ylim(bottom=0)
    return _label_years(ax, f"Amount to replace ({plain(unit)})")


def plot_cohort_replacement_curve(
    curve: pd.DataFrame, *, unit: str = "units", ax: Axes | None = None
) -> Axes:
    """Draw next year's replacement against the confidence of meeting the target.

    Parameters
    ----------
    curve : DataFrame
        From :func:`cohort_replacement_curve`.
    unit : str, default="units"
        What the amounts are in, such as ``"km"``.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> from matplotlib.figure import Figure
    >>> import gridsurv as gs
    >>> curve = pd.DataFrame({"replaced": [8, 20], "target_met": True}, index=[0.5, 0.9])
    >>> gs.plotting.plot_cohort_replacement_curve(curve, ax=Figure().subplots()).get_xlabel()
    'Confidence of meeting the target (%)'
    """
    _require_rows(curve, "curve", ["replaced", "target_met"], "cohort_replacement_curve")
    ax, curve = axes(ax), curve.sort_index()
    ax.plot(100 * curve.index, curve["replaced"], "o-", color=BLUE)
    _mark_missed(ax, 100 * curve.index[~curve["target_met"]])
    ax.set(xlabel="Confidence of meeting the target (%)", ylim=(0, None))
    ax.set_ylabel(f"Amount to replace next year ({plain(unit)})")
    ax.grid(color=GREY, alpha=0.2)
    return ax


def _mark_missed(ax: Axes, where: pd.Index) -> None:
    if len(where):
        zeros = np.zeros(len(where))
        ax.plot(where, zeros, "X", color=ORANGE, clip_on=False, label="Target missed", zorder=3)
        ax.legend()


def _label_years(ax: Axes, ylabel: str) -> Axes:
    ax.set(xlabel="Year", ylabel=ylabel)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    ax.xaxis.set_major_formatter("{x:.0f}")
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def _require_rows(table: pd.DataFrame, name: str, columns: list[str], source: str) -> None:
    require_table(table, name, columns, source)
    if not len(table):
        raise InputError(f"{name} has no rows, so there is nothing to draw.")
