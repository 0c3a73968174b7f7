"""`transformer_temperatures`: from load and ambient temperature to the hot spot."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import check_same_zones
from gridsurv._messages import listing
from gridsurv._validation import check_number
from gridsurv.conditions.log import ConditionLog, Readings, access
from gridsurv.conditions.thermal import _inputs
from gridsurv.conditions.thermal._constants import per_transformer, read_constants
from gridsurv.conditions.thermal._model import HOT_SPOT, TOP_OIL, ThermalModel
from gridsurv.exceptions import InputError, InputTypeError

_PURPOSE = "the thermal model"


def transformer_temperatures(
    log: ConditionLog,
    *,
    load: str,
    ambient: str | float | ConditionLog,
    cooling: Any = "ONAN",
    rating: Any = None,
    stations: Any = None,
    ambient_column: str | None = None,
    unit: str | None = None,
    top_oil_rise: Any = None,
    hot_spot_gradient: Any = None,
    loss_ratio: Any = None,
    oil_exponent: Any = None,
    winding_exponent: Any = None,
    oil_time_constant: Any = None,
    winding_time_constant: Any = None,
    k11: Any = None,
    k21: Any = None,
    k22: Any = None,
) -> ConditionLog:
    """Compute transformers' top-oil and hot-spot temperatures, by the model of IEC 60076-7.

    Each reading holds until the next, and each such step is solved exactly. A series starts in a
    steady state, and does so again after each gap. `cooling`, `rating` and the constants each take
    one value, or a dict or Series by transformer. Where a constant is not given, it is the
    standard's for the cooling type.

    Parameters
    ----------
    log : ConditionLog
        One series for each transformer, in memory or on Dask.
    load : str
        The column of loads, per unit or in the unit of `rating`. The sign is ignored.
    ambient : str, float or ConditionLog
        The ambient temperature in degrees Celsius: a column of `log`, a constant, or another log.
    cooling : {"ONAN", "ONAF", "OF", "OD", "distribution ONAN"}, default="ONAN"
        "ONAN" is a power transformer. Codes such as "OFAF" and "ODWF" are understood.
    rating : float, optional
        The rated load. By default the load is already per unit.
    stations : dict, Series or label, optional
        Each transformer's series in an `ambient` log. By default, that log's only series, or else
        the one with the transformer's own name.
    ambient_column : str, optional
        The column of an `ambient` log that has several.
    unit : str, optional
        What a numeric clock counts, such as "hour".
    top_oil_rise, hot_spot_gradient : float, optional
        At rated load, the top oil's rise over the ambient and the hot spot's over the top oil, in
        kelvin. Take these from the heat-run test: the defaults are at the standard's limits.
    loss_ratio : float, optional
        The load losses at rated current, divided by the no-load losses.
    oil_exponent, winding_exponent : float, optional
        The standard's ``x`` and ``y``.
    oil_time_constant, winding_time_constant : float, optional
        In minutes.
    k11, k21, k22 : float, optional
        The standard's thermal constants.

    Returns
    -------
    ConditionLog
        The load, the ambient temperature (``ambient_c``, if it was a constant), and ``top_oil_c``
        and ``hot_spot_c`` at the start of each step. A `Scenario` that changes the load or the
        ambient temperature solves the model again, and a `ConditionBinner` follows the ageing
        within each step.

    See Also
    --------
    insulation_ageing : The loss of life that follows.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> hours = pd.date_range("2024-07-01", periods=3, freq="h")
    >>> frame = pd.DataFrame({"unit": "T1", "time": hours, "load": [1.0, 1.4, 1.4]})
    >>> log = gs.ConditionLog(frame, series="unit", time="time")
    >>> heat = gs.transformer_temperatures(log, load="load", ambient=20)
    >>> heat.to_frame()["hot_spot_c"].round(1).tolist()
    [98.0, 98.0, 132.9]
    """
    access.check_log(log)
    access.require_columns(log, [load])
    given = {"top_oil_rise": top_oil_rise, "hot_spot_gradient": hot_spot_gradient}
    given |= {"oil_exponent": oil_exponent, "winding_exponent": winding_exponent}
    given |= {"oil_time_constant": oil_time_constant, "loss_ratio": loss_ratio}
    given |= {"winding_time_constant": winding_time_constant, "k11": k11, "k21": k21, "k22": k22}
    constants, minute = (
        read_constants(log.series, cooling, rating, given),
        _inputs.minute_of(log, unit),
    )
    inputs = _read_inputs(log, load, ambient, stations, ambient_column)
    if len({*(names := [load, inputs.ambient, TOP_OIL, HOT_SPOT])}) < len(names):
        raise InputError(
            f"The result's columns would be {listing(names)}. Rename the repeated one."
        )

    store = access.store(log, _PURPOSE)
    loads = pd.concat(store.map(partial(_inputs.survey, column=load, minute=minute)))
    _inputs.check_loads(loads, constants["rating"].to_numpy(), load)
    model = ThermalModel(
        load, inputs.ambient, constants, minute, tuple(loads.index[loads["coarse"]])
    )
    result = store.changed(partial(_solve, inputs=inputs, model=model))
    result = replace(result, catalogue=replace(result.catalogue, columns=tuple(names)))
    low, high, known = np.hstack(result.map(partial(_ambient_record, column=inputs.ambient)))
    _inputs.check_range(low, high, log.series, inputs.ambient)
    _inputs.warn_if_uncovered(known / loads["known"])
    _inputs.warn_if_coarse(model.coarse)
    return access.derived(result, model)


def _solve(readings: Readings, inputs: _inputs.Inputs, model: ThermalModel) -> Readings:
    solved = model(inputs(readings))
    return replace(solved, catalogue=replace(solved.catalogue, columns=tuple(solved.values)))


def _ambient_record(readings: Readings, column: str) -> np.ndarray:
    """The lowest and highest ambient temperature of each series, and the length of its steps."""
    assert readings.stop is not None
    firsts, values = readings.offsets[:-1], readings.values[column]
    extremes = [extreme.reduceat(values, firsts) for extreme in (np.minimum, np.maximum)]
    return np.array([*extremes, np.add.reduceat(readings.stop - readings.time, firsts)])


def _read_inputs(
    log: ConditionLog, load: str, ambient: Any, stations: Any, column: str | None
) -> _inputs.Inputs:
    if not isinstance(ambient, ConditionLog):
        if stations is not None or column is not None:
            raise InputError(
                "stations and ambient_column apply only if ambient is a ConditionLog. Give the "
                "weather as a log, or leave them out."
            )
        if not isinstance(ambient, str):
            return _inputs.Inputs(load, "ambient_c", check_number(ambient, "ambient"))
        access.require_columns(log, [ambient])
        return _inputs.Inputs(load, ambient, None)
    if ambient.is_dated != log.is_dated:
        raise InputTypeError(
            "The load and the ambient log must both have dates, or both numbers. Convert the "
            "times of one of them."
        )
    check_same_zones(
        **{"the load": log.is_timezone_aware, "the ambient log": ambient.is_timezone_aware}
    )
    if column is None and len(ambient.columns) > 1:
        message = f"The ambient log has {listing(ambient.columns)}. Choose with ambient_column=."
        raise InputError(message, argument="ambient_column")
    access.require_columns(ambient, [column := column or ambient.columns[0]])
    if stations is None:
        stations = ambient.series[0] if len(ambient.series) == 1 else log.series.to_series()
    weather, stations = (
        access.in_memory(ambient, _PURPOSE),
        per_transformer(stations, log.series, "stations"),
    )
    return _inputs.Inputs(load, column, _inputs.weather_by_series(weather, column, stations))
