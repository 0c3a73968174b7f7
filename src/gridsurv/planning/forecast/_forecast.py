"""What will fail: the number of failures, the spares that cover them, and each asset's risk."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, listing, warn
from gridsurv._numerics import blocks
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import as_series, check_level, check_number, refuse_rows
from gridsurv.base import as_repaired
from gridsurv.exceptions import IdentifiabilityWarning, InputError
from gridsurv.planning.forecast import _fleet
from gridsurv.planning.forecast._failures import FleetFailures
from gridsurv.planning.forecast._fleet import (
    BLOCK_SIZE,
    Fleet,
    read_column,
    read_fleet,
)
from gridsurv.planning.forecast._parameter_draws import ParameterDraws
from gridsurv.planning.forecast._periods import period_ends, period_index
from gridsurv.planning.forecast._renewal import ModeSplit
from gridsurv.planning.forecast._repairs import FleetRepairs


def forecast_failures(
    model: Any,
    X: Any = None,
    *,
    age: Any,
    horizon: float,
    period: float = 1,
    level: float = 0.95,
    renew: bool = False,
    successor: Any = None,
    past: Any = None,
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
    uncertainty of the model's parameters. Under a model of repeated failures, such as
    `RecurrentWeibull`, each asset is repaired, and all its failures count.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, any pipeline or search that ends in one, or its prediction.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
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
    successor : dict, DataFrame, fitted estimator or Lifetimes, optional
        The new assets, with ``renew=True``. A dict such as ``{"maker": "Current"}``, or a frame
        with one row or a row per asset, holds the columns of `X` in which they differ. Another
        model predicts them from `X`. By default a successor keeps its site's covariates, but under
        `CalendarEffects` and `AutoLifetime` its vintage is their ``successor_vintage_``.
    past : target of shape (n_assets,), optional
        For assets that are repaired, their own records from :func:`target_from_events`. Without
        it, each asset is an average one of its kind.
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
        ``cumulative_expected``, ``cumulative_lower`` and ``cumulative_upper``. Last come the
        predictive ``median`` and ``cumulative_median``, which allow for parameter uncertainty as
        the bounds do. Bounds and medians do not add up over periods or groups.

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
    name, groups = _read_groups(model, X, age, past, sample_weight, by, ends[-1], renew, successor)
    frames = {}
    for key, fleet in groups.items():
        modes = _failure_modes(fleet) if by_mode else None
        if renew and fleet.lifetimes.has_repeated_failures:
            message = "These assets are repaired, and not renewed, when they fail. Leave out renew."
            raise InputError(message, code="repeated_failures")
        expected, counts = _failures(fleet, ends, renew, modes).forecast(draws, verbose)
        lower, upper, median = (counts.quantile(q).astype(np.int64) for q in (tail, 1 - tail, 0.5))
        columns = {
            prefix + column: array.reshape(-1, 2, len(ends))[:, half].ravel()
            for values in (
                {"expected": expected, "lower": lower, "upper": upper},
                {"median": median},
            )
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
    successor: Any = None,
    past: Any = None,
    sample_weight: Any = None,
    by: Any = None,
    n_draws: int = 1000,
    random_state: RandomState = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """The least stock of spares that covers all failures until an order placed now arrives.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, any pipeline or search that ends in one, or its prediction.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
        The assets, as given to ``fit``.
    age : float or array-like of shape (n_assets,)
        Each asset's age now. Leave out those that have failed, and those removed while working.
    lead_time : float
        How long an order takes, in the unit of the ages.
    level : float or list of float, default=0.95
        The service level: the probability with which the stock must last.
    renew : bool, default=True
        Whether a spare that is put into service can fail in turn. Repaired assets always can.
    successor : dict, DataFrame, fitted estimator or Lifetimes, optional
        What the assets are replaced by. See :func:`forecast_failures`.
    past : target of shape (n_assets,), optional
        For assets that are repaired, their own records from :func:`target_from_events`.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    by : str or array-like of shape (n_assets,), optional
        A group for each asset, or the column of `X` that holds it. Each group gets a stock of its
        own.
    n_draws : int, default=1000
        The number of parameter draws.
    random_state : int or generator, optional
        The seed or generator of the random draws.
    verbose : bool, default=False
        Whether to show a progress bar.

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
    name, groups = _read_groups(model, X, age, past, sample_weight, by, ends[0], renew, successor)
    frames = {}
    for key, fleet in groups.items():
        expected, counts = _failures(fleet, ends, renew).forecast(draws, verbose)
        stocks = [counts.quantile(one) for one in levels]
        columns = {
            "stock": [int(stock[0]) for stock in stocks],
            "probability": [counts.cdf(stock)[0] for stock in stocks],
            "expected": expected[0, 0],
        }
        frames[key] = pd.DataFrame(columns, pd.Index(levels, name="level"))
    return _concat_groups(name, frames)


def _failure_modes(fleet: Fleet) -> ModeSplit:
    names = list(fleet.lifetimes[:1].incidence(0.0))
    if fleet.successors and list(fleet.successors.lifetimes.failure_modes) != names:
        message = (
            f"by_mode needs a successor with the model's failure modes, {listing(names)}. Give "
            "such a successor, or leave out by_mode."
        )
        raise InputError(message, argument="successor")
    return ModeSplit(names)


def _failures(
    fleet: Fleet, ends: Floats, renew: bool, modes: ModeSplit | None = None
) -> FleetFailures | FleetRepairs:
    if fleet.lifetimes.has_repeated_failures:
        return FleetRepairs(fleet, ends)
    return FleetFailures(fleet, ends, renew, modes)


def _read_groups(
    model: Any,
    X: Any,
    age: Any,
    past: Any,
    sample_weight: Any,
    by: Any,
    horizon: float,
    renew: bool,
    successor: Any,
) -> tuple[str | None, dict[Any, Fleet]]:
    """The name of the grouping, and each group's assets. Rows with a count of zero are left out."""
    by = read_column(by, X, "by")
    fleet = read_fleet(
        model, X, age, sample_weight, past=past, replaced=renew, successor=successor, by=by
    )
    if successor is not None and (fleet.lifetimes.has_repeated_failures or not renew):
        raise InputError(
            "successor applies only where failed assets are replaced by new ones: with "
            "renew=True, and not for assets that are repaired. Leave out successor, or pass "
            "renew=True if failed assets are replaced.",
            argument="successor",
        )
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


def risk_table(
    model: Any,
    X: Any = None,
    *,
    age: Any,
    horizon: float,
    past: Any = None,
    length: Any = None,
    failure_cost: Any = None,
    level: float = 0.95,
    n_draws: int = 1000,
    random_state: RandomState = None,
) -> pd.DataFrame:
    """Each asset's risk of failing within a horizon, given that it works now.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, any pipeline or search that ends in one, or its prediction.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
        The assets, as given to ``fit``.
    age : float or array-like of shape (n_assets,)
        Each asset's age now. Leave out those that have failed, and those removed while working.
    horizon : float
        How far to look ahead, in the unit of the ages.
    past : target of shape (n_assets,), optional
        For assets that are repaired, their own records from :func:`target_from_events`.
    length : str or array-like of shape (n_assets,), optional
        Each asset's length, or the column of `X` that holds it, for a risk per unit of length.
    failure_cost : float, str or array-like of shape (n_assets,), optional
        What a failure of each asset would cost, with its consequences, or the column of `X` that
        holds it.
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

        For repaired assets those describe the next failure, and the cost is that of all the
        ``expected_failures``. With `past` there are their ``past_failures``, and with `length` the
        ``length`` and the ``expected_per_length``.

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
    length = read_column(length, X, "length")
    failure_cost = read_column(failure_cost, X, "failure_cost")
    fleet = read_fleet(model, X, age, past=past, length=length, failure_cost=failure_cost)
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
    lower, upper = -np.expm1(-np.hstack(band)).T
    columns = {"age": fleet.age, "probability": probability, "lower": lower, "upper": upper}
    table = pd.DataFrame(columns | {"median_remaining_life": median}, fleet.labels)
    expected = probability
    if (repaired := as_repaired(fleet.lifetimes)) is not None:
        expected = repaired.compute_expected_count(now, now + horizon)[:, 0]
        table["expected_failures"] = expected
        if not np.isnan(counts := repaired.past_failures).any():
            table["past_failures"] = counts.astype(np.int64)
    if length is not None:
        table["length"] = lengths = fleet.read_lengths(length)
        table["expected_per_length"] = expected / lengths
    if cost is not None:
        table["expected_cost"] = expected * cost
    unknown = [
        f"{column} is unknown (NaN) in {describe_rows(missing, fleet.labels)}"
        for column in ("probability", "median_remaining_life")
        if (missing := table[column].isna().to_numpy()).any()
    ]
    if unknown:
        remedy = _fleet.unknown_age_remedy(fleet.lifetimes, np.isnan(probability + median))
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
