"""`insulation_ageing`: the loss of life of paper insulation, from the hot spot."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._typing import Floats
from gridsurv._validation import check_choice
from gridsurv.conditions.log import ConditionLog, Readings, Steps, access
from gridsurv.conditions.thermal import _inputs
from gridsurv.conditions.thermal._constants import per_transformer
from gridsurv.conditions.thermal._model import HOT_SPOT, ThermalModel
from gridsurv.conditions.thermal._steps import ageing_rate, mean_rate

_HOT_SPOT_RANGE = (-70.0, 250.0)


def insulation_ageing(
    log: ConditionLog, *, paper: Any = "upgraded", column: str = HOT_SPOT, unit: str | None = None
) -> pd.DataFrame:
    """Compute each transformer's relative ageing and loss of life, by IEC 60076-7.

    Thermally upgraded paper ages at the rate ``exp(15000 / 383 - 15000 / (T + 273))``, and plain
    paper at ``2 ** ((T - 98) / 6)``, where ``T`` is the hot spot in degrees Celsius. Moisture and
    oxygen, which speed this up, are not allowed for. Gaps count neither as time nor as ageing.

    Parameters
    ----------
    log : ConditionLog
        From :func:`transformer_temperatures`, whose hot spot is followed within each step. Or a log
        of measured hot spots, each of which holds until the next.
    paper : {"upgraded", "plain"}, or a dict or Series of these, default="upgraded"
        The kind of insulating paper: thermally upgraded or not. A dict or Series gives one for each
        series.
    column : str, default="hot_spot_c"
        The log's column of hot-spot temperatures, in degrees Celsius.
    unit : str, optional
        What the numeric clock of a measured log counts, such as "hour".

    Returns
    -------
    DataFrame
        By series: ``relative_ageing``, the mean rate; the recorded ``hours``; and their product,
        ``loss_of_life_hours``.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> hours = pd.date_range("2024-07-01", periods=24, freq="h")
    >>> frame = pd.DataFrame({"unit": "T1", "time": hours, "hot_spot_c": 104.0})
    >>> gs.insulation_ageing(gs.ConditionLog(frame, series="unit", time="time"), paper="plain")
            relative_ageing  hours  loss_of_life_hours
    series
    T1                  2.0   24.0                48.0
    """
    options = _read_options(log, paper, column, unit)
    parts = access.store(log, "the ageing").map(partial(_totals, **options))
    hours, lost = np.hstack(parts) / (60 * options["minute"])
    table = {"relative_ageing": lost / hours, "hours": hours, "loss_of_life_hours": lost}
    return pd.DataFrame(table, log.series.rename("series"))


def ageing_steps(log: ConditionLog, series: Any, paper: Any) -> pd.DataFrame:
    """The steps of one series of computed hot spots, with the hours of life lost in each."""
    options, frame = _read_options(log, paper, HOT_SPOT, None), log.to_frame(series)
    readings, code = access.in_memory(log, "a plot"), log.series.get_loc(series)
    lost = _lost_by_step(readings, slice(code, code + 1), **options)[1]
    return frame.assign(lost=lost / (60 * options["minute"]))


def _read_options(log: ConditionLog, paper: Any, column: str, unit: str | None) -> dict[str, Any]:
    access.check_log(log)
    access.require_columns(log, [column])
    papers = per_transformer(paper, log.series, "paper")
    for kind in papers.unique():
        check_choice(kind, "paper", ("upgraded", "plain"))
    model = access.derivation(log)
    minute = model.minute if isinstance(model, ThermalModel) else _inputs.minute_of(log, unit)
    if isinstance(model, ThermalModel) and column == HOT_SPOT:
        _inputs.warn_if_coarse(log.series[log.series.isin(model.coarse)])
    else:
        survey = partial(_inputs.survey, column=column, minute=minute)
        model, found = None, pd.concat(access.store(log, "the ageing").map(survey))
        _inputs.check_range(found["lowest"], found["highest"], found.index, column, _HOT_SPOT_RANGE)
        _inputs.warn_if_coarse(found.index[found["coarse"]])
    return {"is_plain": papers == "plain", "column": column, "model": model, "minute": minute}


def _totals(readings: Readings, **options: Any) -> Floats:
    """The recorded time and the life lost in it, for each series."""
    totals = []
    for chosen in readings.batches():
        steps, lost = _lost_by_step(readings, chosen, **options)
        totals.append([np.bincount(steps.series, v) for v in (steps.stop - steps.start, lost)])
    return np.hstack(totals)


def _lost_by_step(
    readings: Readings,
    chosen: slice,
    is_plain: pd.Series,
    column: str,
    model: ThermalModel | None,
    minute: float,
) -> tuple[Steps, Floats]:
    steps = readings.usable_steps([column], chosen)
    plain = is_plain.loc[readings.catalogue.labels[chosen]].to_numpy(bool)[steps.series]
    lengths = steps.stop - steps.start
    if model is None:
        return steps, lengths * ageing_rate(steps.values[0], plain)
    return steps, lengths * mean_rate(model.lags(readings, chosen), lengths, plain)
