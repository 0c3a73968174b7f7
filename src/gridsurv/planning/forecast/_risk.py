"""`risk_table`."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, warn
from gridsurv._numerics import blocks
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import check_count, check_level, check_number
from gridsurv.exceptions import IdentifiabilityWarning
from gridsurv.planning.forecast._fleet import BLOCK, UNKNOWN_REMEDY, Fleet, per_asset, read_fleet
from gridsurv.planning.forecast._parameter_draws import draw_seed


def risk_table(
    model: Any,
    X: Any = None,
    *,
    age: Any,
    horizon: float,
    failure_cost: Any = None,
    level: float = 0.95,
    n_draws: int = 1000,
    random_state: RandomState = None,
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
    n_draws : int, default=1000
        For a Bayesian model, the posterior draws to average over. Other models need none.
    random_state : int or generator, optional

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
    band = fleet.lifetimes.compute_hazard_band(now, now + horizon, level)
    n_draws, seed = check_count(n_draws, "n_draws"), draw_seed(random_state)
    if fleet.lifetimes.is_posterior_predictive:
        parts = [
            _over_posterior(fleet[rows], horizon, n_draws, seed)
            for rows in blocks(np.arange(len(fleet)), BLOCK)
        ]
        probability, median = np.hstack(parts)
    else:
        probability = -np.expm1(-fleet.hazard(np.array([horizon]))[:, 0])
        median = fleet.lifetimes.given(fleet.age).median() - fleet.age
    chances = np.column_stack([probability, -np.expm1(-np.hstack(band))])
    table = pd.DataFrame(chances, fleet.labels, ["probability", "lower", "upper"])
    table.insert(0, "age", fleet.age)
    table["median_remaining_life"] = median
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


def _over_posterior(fleet: Fleet, horizon: float, n_draws: int, seed: int) -> Floats:
    """The probability and the median wait, with each draw conditioned on the assets' ages.

    Conditioning the predictive curve instead would learn from their survival a second time.
    """
    draws, now = list(fleet.lifetimes.draws(n_draws, seed)), fleet.age[:, None]

    def chance(waits: Floats) -> Floats:
        return np.mean(
            [-np.expm1(-draw.compute_hazard_between(now, now + waits)) for draw in draws], axis=0
        )

    # The mixture's median is near that of the draws' own, and a few of Newton's steps find it.
    wait = np.median([draw.given(fleet.age).median() - fleet.age for draw in draws[:51]], axis=0)
    log_wait = np.log(np.maximum(wait, 1e-12 * fleet.age))[:, None]
    for _ in range(20):
        shares = chance(np.exp(log_wait + np.array([0.0, 1e-3])))
        here, further = np.log(-np.log1p(-np.clip(shares, 1e-300, 1 - 1e-16))).T
        step = (np.log(np.log(2)) - here) / np.maximum((further - here) / 1e-3, 0.05)
        log_wait += np.clip(step, -1, 1)[:, None]
        if np.abs(step).max() < 1e-2:
            break
    return np.array([chance(np.full(now.shape, horizon))[:, 0], np.exp(log_wait[:, 0])])
