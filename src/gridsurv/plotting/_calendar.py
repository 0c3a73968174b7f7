"""Figures in calendar time: the failures of each period, and forecasts from past cutoffs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import poisson

from gridsurv._messages import listing
from gridsurv._validation import check_level
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.plotting._arguments import final_step
from gridsurv.plotting._axes import BLACK, BLUE, COLOURS, GREY, ORANGE, axes, plain
from gridsurv.selection.backtests import NAIVE, forecast_rows

_MOST_TICKS = 8


def plot_calendar_effects(model: Any, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The observed failures of each calendar period, against those expected from age alone.

    The band is where a count would lie if the periods did not differ. Counts that scatter outside
    it show shocks, and a run on one side of it shows drift.

    Parameters
    ----------
    model : fitted estimator
        A :class:`~gridsurv.CalendarEffects`, or an ``AutoLifetime`` or a search that holds one.
    level : float, default=0.95
        The probability that a count lies within the band.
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
    >>> installed, life = rng.uniform(1980, 2015, 2000), 60 * rng.weibull(3, 2000)
    >>> y = gs.make_target(np.minimum(life, 2025 - installed), life < 2025 - installed)
    >>> model = gs.CalendarEffects(gs.WeibullAFT(), installed="installed")
    >>> ax = plot_calendar_effects(model.fit(pd.DataFrame({"installed": installed}), y))
    """
    if (effects := getattr(final_step(model), "effects_", None)) is None:
        raise InputTypeError("model has no calendar effects. Give a fitted CalendarEffects.")
    ax, tail, expected = axes(ax), (1 - check_level(level)) / 2, effects["expected"]
    periods, band = effects.index, poisson.ppf([[tail], [1 - tail]], expected + 1e-12)
    label = f"{100 * level:g}% range of chance"
    ax.fill_between(periods, *band, color=BLUE, alpha=0.2, linewidth=0, label=label)
    ax.plot(periods, expected, color=BLUE, label="Expected from age")
    ax.plot(periods, expected * effects["level"], "--", color=ORANGE, label="At the fitted level")
    ax.plot(periods, effects["observed"], "o", ms=3.5, color=BLACK, label="Observed")
    if periods.dtype.kind == "i":
        ax.locator_params(axis="x", integer=True, nbins=6)
    ax.set(xlabel="Year" if periods.dtype.kind == "i" else "Period", ylabel="Failures")
    return _with_legend(ax)


def plot_backtest(
    backtest: pd.DataFrame, *, horizon: float | None = None, ax: Axes | None = None
) -> Axes:
    """Each model's forecasts from past cutoffs, with their intervals, and the counts that followed.

    Parameters
    ----------
    backtest : DataFrame
        From ``rolling_backtest`` or ``backtest_cohort``, or the ``backtest_`` of ``AutoLifetime``.
    horizon : float, optional
        Which of its horizons to show. By default, the longest.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import gridsurv as gs
    >>> rng = np.random.default_rng(0)
    >>> installed, life = rng.uniform(1960, 2010, 2000), 60 * rng.weibull(3, 2000)
    >>> y = gs.make_target(np.minimum(life, 2024 - installed), life < 2024 - installed)
    >>> past = gs.rolling_backtest(
    ...     gs.WeibullAFT(), None, y, installed=installed, horizon=5, n_draws=50
    ... )
    >>> ax = plot_backtest(past)
    """
    table = forecast_rows(backtest)
    horizons = table["horizon"].unique()
    table = table[np.isclose(table["horizon"], horizons.max() if horizon is None else horizon)]
    if table.empty:
        raise InputError(
            f"backtest has no horizon {horizon}. It has {listing(horizons)}. Choose one of those."
        )
    ax, cutoffs = axes(ax), pd.Index(table["cutoff"].unique()).sort_values()
    models = table.groupby("model", sort=False)
    shifts = (np.arange(models.ngroups) - (models.ngroups - 1) / 2) * 0.5 / models.ngroups
    for number, (name, part) in enumerate(models):
        colour = GREY if name == NAIVE else COLOURS[number % len(COLOURS)]
        x = cutoffs.get_indexer(part["cutoff"]) + shifts[number]
        ax.vlines(x, part["lower"], part["upper"], color=colour, linewidth=4, alpha=0.35)
        ax.plot(x, part["expected"], "osD^v"[number % 5], ms=4, color=colour, label=plain(name))
    observed, x = table.groupby("cutoff")["observed"].first(), np.arange(len(cutoffs))
    ax.hlines(observed, x - 0.35, x + 0.35, color=BLACK, label="Observed")
    step = -(-len(cutoffs) // _MOST_TICKS)
    ax.set_xticks(x[::step], _cutoff_names(cutoffs)[::step])
    ax.set(xlabel="Cutoff", ylabel=f"Failures at a horizon of {table['horizon'].iloc[0]:g}")
    return _with_legend(ax)


def _cutoff_names(cutoffs: pd.Index) -> list[str]:
    """Years where the cutoffs are on 1 January, and otherwise dates or numbers."""
    if not isinstance(cutoffs, pd.DatetimeIndex):
        return [f"{cutoff:g}" for cutoff in cutoffs]
    return list(cutoffs.strftime("%Y" if cutoffs.is_year_start.all() else "%Y-%m-%d"))


def _with_legend(ax: Axes) -> Axes:
    """Start the counts at zero, and put the legend in free space above them."""
    ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
    ax.legend(loc="upper left", ncols=2, columnspacing=1)
    return ax
