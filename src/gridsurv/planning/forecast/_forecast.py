"""Forecasts of the number of failures, and the stock of spares that covers them."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._typing import RandomState
from gridsurv._validation import as_series, check_level, check_number, refuse_rows
from gridsurv.planning.forecast._failures import FleetFailures
from gridsurv.planning.forecast._fleet import Fleet, read_column, read_fleet
from gridsurv.planning.forecast._parameter_draws import ParameterDraws
from gridsurv.planning.forecast._periods import period_ends, period_index
from gridsurv.planning.forecast._renewal import ModeSplit


def forecast_failures(
    model: Any,
    X: Any = None,
    *,
    age: Any,
    horizon: float,
    period: float = 1,
    level: float = 0.95,
    renew: bool = False,
    sample_weight: Any = None,
    by: Any = None,
    by_mode: bool = False,
    n_draws: int = 1000,
    random_state: RandomState = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """How many of the assets now in service will fail, period by period.

    An asset that works at age ``a`` fails within ``t`` with probability ``1 - S(a + t) / S(a)``.
    The bounds are a prediction interval for the count: they allow for chance, and for the
    uncertainty of the model's parameters.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, any pipeline or search that ends in one, or its prediction.
    X : DataFrame or array-like, optional
        The assets, as given to ``fit``. None if the model has no covariates or is a `Lifetimes`.
    age : float or array-like of shape (n_assets,)
        Each asset's age now. Leave out those that have failed, and those removed while working.
    horizon : float
        How far to look ahead, in the unit of the ages.
    period : float, default=1
        The length of a period, in the same unit. The last is cut at the horizon.
    level : float, default=0.95
        The probability that a count lies within its prediction interval, both ends included.
    renew : bool, default=False
        Whether a failed asset is replaced by a new one on its site, which can fail in turn.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    by : str or array-like of shape (n_assets,), optional
        A group for each asset, or the column of `X` that holds it.
    by_mode : bool, default=False
        Whether to count each failure mode separately. It needs a model of competing risks.
    n_draws : int, default=1000
        The number of parameter draws over which the count's distribution is averaged.
    random_state : int or generator, optional
        Controls the parameter draws.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        One row per ``period``, counted from 1, under the group and the ``mode`` if split. It has
        the period's ``end``; its ``expected`` failures, with ``lower`` and ``upper`` bounds; and
        ``cumulative_expected``, ``cumulative_lower`` and ``cumulative_upper``. Bounds do not add
        up over periods or groups.

    Warns
    -----
    IdentifiabilityWarning
        If `model` is a fitted estimator that supplies no parameter uncertainty.
    ExtrapolationWarning
        If an asset would pass 1.5 times the oldest age in the training data.

    See Also
    --------
    plan_spares, risk_table, backtest_failures

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> model = gs.WeibullAFT().fit(X, y)
    >>> age = y["time"][~y["event"]]
    >>> forecast = gs.forecast_failures(model, age=age, horizon=2, random_state=0)
    >>> forecast[["expected", "lower", "upper"]].round(1)
            expected  lower  upper
    period
    1           16.2      9     25
    2           16.5      9     25
    """
    ends, tail = period_ends(horizon, period), (1 - check_level(level)) / 2
    draws = ParameterDraws(n_draws, random_state)
    name, groups = _read_groups(model, X, age, sample_weight, by, ends[-1])
    frames = {}
    for key, fleet in groups.items():
        modes = ModeSplit(list(fleet.lifetimes[:1].incidence(0.0))) if by_mode else None
        expected, counts = FleetFailures(fleet, ends, renew, modes).forecast(draws, verbose)
        lower, upper = (counts.quantile(q).astype(np.int64) for q in (tail, 1 - tail))
        values = {"expected": expected, "lower": lower, "upper": upper}
        columns = {
            prefix + column: array.reshape(-1, 2, len(ends))[:, half].ravel()
            for half, prefix in enumerate(("", "cumulative_"))
            for column, array in values.items()
        }
        index = period_index(len(ends))
        if modes is not None:
            index = pd.MultiIndex.from_product([modes.names, index], names=["mode", "period"])
        frames[key] = pd.DataFrame({"end": np.tile(ends, len(expected))} | columns, index)
    forecast = _concat_groups(name, frames)
    forecast.attrs["level"] = float(level)  # for a figure's legend
    return forecast


def plan_spares(
    model: Any,
    X: Any = None,
    *,
    age: Any,
    lead_time: float,
    level: Any = 0.95,
    renew: bool = True,
    sample_weight: Any = None,
    by: Any = None,
    n_draws: int = 1000,
    random_state: RandomState = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """The least stock of spares that covers all failures until an order placed now arrives.

    Parameters
    ----------
    model, X, age
        As in :func:`forecast_failures`.
    lead_time : float
        How long an order takes, in the unit of the ages.
    level : float or list of float, default=0.95
        The service level: the probability with which the stock must last.
    renew : bool, default=True
        Whether a spare that is put into service can fail in turn.
    sample_weight, by, n_draws, random_state, verbose
        As in :func:`forecast_failures`. Each group gets a stock of its own.

    Returns
    -------
    DataFrame
        One row per ``level``, under the group if split: the ``stock``, the ``probability`` that
        it lasts, and the ``expected`` failures in the lead time.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> model = gs.WeibullAFT().fit(X, y)
    >>> age = y["time"][~y["event"]]
    >>> gs.plan_spares(
    ...     model, age=age, lead_time=1.5, level=[0.9, 0.99], n_draws=200, random_state=0
    ... ).round(2)
           stock  probability  expected
    level
    0.90      31         0.91     24.43
    0.99      37         0.99     24.43
    """
    ends = np.array([check_number(lead_time, "lead_time", above=0)])
    levels = [check_level(one) for one in (level if np.ndim(level) else [level])]
    draws = ParameterDraws(n_draws, random_state)
    name, groups = _read_groups(model, X, age, sample_weight, by, ends[0])
    frames = {}
    for key, fleet in groups.items():
        expected, counts = FleetFailures(fleet, ends, renew).forecast(draws, verbose)
        stocks = [counts.quantile(one) for one in levels]
        columns = {
            "stock": [int(stock[0]) for stock in stocks],
            "probability": [counts.cdf(stock)[0] for stock in stocks],
            "expected": expected[0, 0],
        }
        frames[key] = pd.DataFrame(columns, pd.Index(levels, name="level"))
    return _concat_groups(name, frames)


def _read_groups(
    model: Any, X: Any, age: Any, sample_weight: Any, by: Any, horizon: float
) -> tuple[str | None, dict[Any, Fleet]]:
    """The name of the grouping, and each group's assets. Rows with a count of zero are left out."""
    by = read_column(by, X, "by")
    fleet = read_fleet(model, X, age, sample_weight, by=by)
    fleet.check_horizon(horizon)
    fleet.warn_of_missing_uncertainty()
    counted = np.flatnonzero(fleet.count > 0)
    if by is None:
        return None, {None: fleet[counted]}
    groups = as_series(by, "by")
    refuse_rows(groups.isna().to_numpy(), "by is missing", "Give those a group.", fleet.labels)
    members = groups.iloc[counted].reset_index(drop=True)
    members = members.groupby(members, observed=True).indices
    name = "group" if groups.name is None else groups.name
    return name, {key: fleet[counted[rows]] for key, rows in members.items()}


def _concat_groups(name: str | None, frames: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    return frames[None] if name is None else pd.concat(frames, names=[name])
