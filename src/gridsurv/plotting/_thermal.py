"""The figure of a transformer's load, temperatures and ageing."""

from typing import Any

import numpy as np

from gridsurv.conditions import ConditionLog
from gridsurv.conditions.log import access
from gridsurv.conditions.thermal import ageing_steps
from gridsurv.exceptions import InputError
from gridsurv.plotting._axes import BLACK, COLOURS, GREY, plain


def plot_insulation_ageing(
    log: ConditionLog, series: Any = None, *, paper: Any = "upgraded", ax: Any = None
) -> np.ndarray:
    """One transformer's load, its temperatures, and the life that it has lost so far.

    Parameters
    ----------
    log : ConditionLog
        From :func:`~gridsurv.transformer_temperatures`.
    series : label, optional
        The transformer, if the log has several.
    paper : {"upgraded", "plain"}, default="upgraded"
        The kind of insulating paper: thermally upgraded or not.
    ax : three Axes, optional
        The axes for the load, the temperatures and the loss of life. By default a new figure is
        made.

    Returns
    -------
    ndarray of Axes, of shape (3,)
        The axes that were drawn on, in that order.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> hours = pd.date_range("2024-07-01", periods=4, freq="h")
    >>> frame = pd.DataFrame({"unit": "T1", "time": hours, "load": [0.8, 1.4, 1.4, 0.8]})
    >>> log = gs.ConditionLog(frame, series="unit", time="time")
    >>> ax = plot_insulation_ageing(gs.transformer_temperatures(log, load="load", ambient=20))
    """
    access.check_log(log)
    if (model := access.derivation(log)) is None:
        raise InputError("log must come from transformer_temperatures.", argument="log")
    if series is None and len(log.series) > 1:
        raise InputError("The log has several series. Choose one with series=.", argument="series")
    if ax is not None and np.shape(ax) != (3,):
        raise InputError(
            "ax must be three Axes, for the load, the heat and the ageing.", argument="ax"
        )
    series = log.series[0] if series is None else series
    steps = ageing_steps(log, series, paper)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(3, sharex=True, layout="constrained", figsize=(7, 6))[1]
    # A line is broken at a gap by a point without a value.
    gaps = np.flatnonzero(steps["stop"].to_numpy()[:-1] < steps["time"].to_numpy()[1:]) + 1
    rows = np.insert(np.arange(len(steps)), gaps, gaps - 1)
    times, load, ambient = steps["time"].iloc[rows], *model.inputs
    lines = [(0, load, BLACK, None), (1, "hot_spot_c", COLOURS[1], "Hot spot")]
    lines += [(1, "top_oil_c", COLOURS[0], "Top oil"), (1, ambient, GREY, "Ambient")]
    for panel, column, colour, label in lines:
        values = np.insert(steps[column].to_numpy(), gaps, np.nan)
        ax[panel].plot(times, values, color=colour, label=label, linewidth=0.8)
    ax[2].plot(steps["stop"], steps["lost"].cumsum(), color=BLACK)
    ax[0].set(ylabel=plain(load), title=plain(series))
    ax[1].set_ylabel("Temperature (°C)")
    ax[1].legend(ncols=3, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1.0))
    ax[2].set_ylabel("Life lost (hours)")
    return np.asarray(ax)
