"""Each asset's probability of failure and remaining life."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, warn
from gridsurv._numerics import blocks
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import check_level, check_number
from gridsurv.exceptions import IdentifiabilityWarning
from gridsurv.planning.forecast._fleet import BLOCK_SIZE, Fleet, read_fleet, unknown_age_remedy
from gridsurv.planning.forecast._parameter_draws import ParameterDraws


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
        The level of the confidence interval, or for a Bayesian model the credible interval.
    n_draws : int, default=1000
        For a Bayesian model, the posterior draws to average over. Other models need none.
    random_state : int or generator, optional
        Controls the posterior draws.

    Returns
    -------
    DataFrame
        One row per asset, in the order and under the index of `X` or `age`: its ``age``, its
        ``probability`` of failing with ``lower`` and ``upper`` bounds, its
        ``median_remaining_life``, and with `failure_cost` its ``expected_cost``, not discounted.
        A value that needs ages which the model does not cover is NaN, with a warning.

    Warns
    -----
    IdentifiabilityWarning
        If `model` is a fitted estimator that supplies no parameter uncertainty, so that ``lower``
        and ``upper`` equal ``probability``.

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
    cost = None if failure_cost is None else fleet.read_values(failure_cost, "failure_cost")
    fleet.warn_of_extrapolation(fleet.age + horizon, "The risk table")
    fleet.warn_of_missing_uncertainty()
    now = fleet.age[:, None]
    band = fleet.lifetimes.compute_hazard_band(now, now + horizon, level)
    draws = ParameterDraws(n_draws, random_state)
    if fleet.lifetimes.is_posterior_predictive:
        parts = (fleet[rows] for rows in blocks(np.arange(len(fleet)), BLOCK_SIZE))
        probability, median = np.hstack([_posterior_risk(part, horizon, draws) for part in parts])
    else:
        probability = -np.expm1(-fleet.hazard(horizon)[:, 0])
        median = fleet.lifetimes.given(fleet.age).median() - fleet.age
    risks = np.column_stack([probability, -np.expm1(-np.hstack(band))])
    table = pd.DataFrame(risks, fleet.labels, ["probability", "lower", "upper"])
    table.insert(0, "age", fleet.age)
    table["median_remaining_life"] = median
    if cost is not None:
        table["expected_cost"] = probability * cost
    unknown = [
        f"{column} is unknown (NaN) in {describe_rows(missing, fleet.labels)}"
        for column in ("probability", "median_remaining_life")
        if (missing := table[column].isna().to_numpy()).any()
    ]
    if unknown:
        remedy = unknown_age_remedy(fleet.lifetimes, np.isnan(probability + median))
        warn(f"{', and '.join(unknown)}. {remedy}.", IdentifiabilityWarning, "unknown_ages")
    return table


def _posterior_risk(fleet: Fleet, horizon: float, parameters: ParameterDraws) -> Floats:
    """The probability of failure and the median remaining life, of shape (2, n_assets).

    Each posterior draw is conditioned on the assets' ages, and the draws are then averaged. The
    assets' survival is already in the training data, so conditioning the posterior predictive
    curve instead would use it twice.

    The median solves ``log(-log(1 - F(t))) = log(log(2))`` for the averaged distribution ``F``, by
    Newton's method in ``log(t)``. On those axes a Weibull distribution is a straight line.
    """
    draws, now = list(parameters.of(fleet.lifetimes)), fleet.age[:, None]

    def cdf(waits: Floats) -> Floats:
        hazards = (draw.compute_hazard_between(now, now + waits) for draw in draws)
        return np.mean([-np.expm1(-hazard) for hazard in hazards], axis=0)

    # Start from the median of the draws' own medians.
    wait = np.median([draw.given(fleet.age).median() - fleet.age for draw in draws[:51]], axis=0)
    log_wait = np.log(np.maximum(wait, 1e-12 * fleet.age))[:, None]
    for _ in range(20):
        failed = cdf(np.exp(log_wait + np.array([0.0, 1e-3])))
        here, further = np.log(-np.log1p(-np.clip(failed, 1e-300, 1 - 1e-16))).T
        step = (np.log(np.log(2)) - here) / np.maximum((further - here) / 1e-3, 0.05)
        log_wait += np.clip(step, -1, 1)[:, None]
        if np.abs(step).max() < 1e-2:
            break
    return np.array([cdf(np.full(now.shape, horizon))[:, 0], np.exp(log_wait[:, 0])])
