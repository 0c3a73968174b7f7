"""`risk_table`."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._checks import check_level, check_number, describe_rows, warn
from gridsurv.exceptions import IdentifiabilityWarning
from gridsurv.planning._fleet import UNKNOWN_REMEDY, per_asset, read_fleet


def risk_table(
    model: Any,
    X: Any = None,
    *,
    age: Any,
    horizon: float,
    failure_cost: Any = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each asset's risk of failing within a horizon, given that it works now.

    Parameters
    ----------
    model, X, age, horizon
        As in :func:`forecast_failures`.
    failure_cost : float or array-like of shape (n_assets,), optional
        What a failure of each asset would cost, with its consequences.
    level : float, default=0.95
        The level of the bounds, which show the uncertainty of the model's parameters.

    Returns
    -------
    DataFrame
        One row per asset, in the order and under the index of `X` or `age`: its ``age``, its
        ``probability`` of failing with ``lower`` and ``upper`` bounds, its
        ``median_remaining_life``, and with `failure_cost` its ``expected_cost``, not discounted.
        What the model cannot tell is NaN, with a warning.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> model = gs.WeibullAFT().fit(*gs.datasets.load_transformers())
    >>> age = pd.Series({"T1": 25.0, "T2": 70.0})
    >>> gs.risk_table(model, age=age, horizon=5).round(3)
         age  probability  lower  upper  median_remaining_life
    T1  25.0        0.015  0.011  0.019                 48.775
    T2  70.0        0.148  0.126  0.173                 17.551
    """
    horizon, level = check_number(horizon, "horizon", above=0), check_level(level)
    fleet = read_fleet(model, X, age, failure_cost=failure_cost)
    cost = None if failure_cost is None else per_asset(failure_cost, "failure_cost", fleet.labels)
    fleet.warn_of_extrapolation(fleet.age + horizon, "The risk table")
    now = fleet.age[:, None]
    band = fleet.lifetimes._hazard_band(now, now + horizon, level)
    hazards = np.hstack([fleet.hazard(np.array([horizon])), *band])
    table = pd.DataFrame(-np.expm1(-hazards), fleet.labels, ["probability", "lower", "upper"])
    table.insert(0, "age", fleet.age)
    table["median_remaining_life"] = fleet.lifetimes.given(fleet.age).median() - fleet.age
    if cost is not None:
        table["expected_cost"] = table["probability"].to_numpy() * cost
    unknown = [
        f"{column} is unknown (NaN) in {describe_rows(missing, fleet.labels)}"
        for column in ("probability", "median_remaining_life")
        if (missing := table[column].isna().to_numpy()).any()
    ]
    if unknown:
        warn(f"{', and '.join(unknown)}. {UNKNOWN_REMEDY}.", IdentifiabilityWarning)
    return table
