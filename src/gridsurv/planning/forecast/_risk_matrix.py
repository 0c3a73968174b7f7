"""The fleet by bands of the probability and of the consequence of failure."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._numerics import blocks
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import as_numbers, check_choice, check_number
from gridsurv.base import as_repaired
from gridsurv.exceptions import InputError
from gridsurv.planning.forecast._fleet import BLOCK_SIZE, Fleet, read_column, read_fleet
from gridsurv.planning.forecast._parameter_draws import ParameterDraws

_CONSEQUENCE_BANDS = np.array([0.75, 1.25, 2.0])  # as multiples of the mean cost of a failure


def risk_matrix(
    model: Any,
    X: Any = None,
    *,
    age: Any,
    horizon: float,
    failure_cost: Any,
    past: Any = None,
    sample_weight: Any = None,
    probability_bands: Any = (0.01, 0.03, 0.1, 0.3),
    consequence_bands: Any = None,
    kind: str = "assets",
    n_draws: int = 1000,
    random_state: RandomState = None,
) -> pd.DataFrame:
    """The assets by bands of their probability of failure and of its consequence.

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
    failure_cost : float, str or array-like of shape (n_assets,)
        The consequence: what a failure of each asset would cost, or the column of `X` with that.
    past : target of shape (n_assets,), optional
        For assets that are repaired, their own records from :func:`target_from_events`.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    probability_bands : array-like of shape (n_edges,), default=(0.01, 0.03, 0.1, 0.3)
        The probabilities of failing within the horizon at which a new band begins.
    consequence_bands : array-like of shape (n_edges,), optional
        The costs at which a new band begins. By default 0.75, 1.25 and 2 times the fleet's mean.
    kind : {"assets", "expected_failures", "expected_cost"}, default="assets"
        What to add up in each cell. Costs are not discounted.
    n_draws : int, default=1000
        For a Bayesian model, the posterior draws to average over. Other models need none.
    random_state : int or generator, optional
        The seed or generator of the random draws.

    Returns
    -------
    DataFrame of shape (n_consequence_bands, n_probability_bands)
        Both axes are labelled by intervals, which include their lower ends.

    See Also
    --------
    risk_table : The same probabilities and costs for each asset.
    gridsurv.plotting.plot_risk_matrix

    Examples
    --------
    >>> import gridsurv as gs
    >>> lifetimes = gs.make_lifetimes("weibull", shape=3, scale=50)
    >>> gs.risk_matrix(
    ...     lifetimes, age=[10, 50, 55], horizon=5, failure_cost=[1, 1, 20],
    ...     probability_bands=[0.1], consequence_bands=[10],
    ... )
    probability  [0.0, 0.1)  [0.1, 1.0)
    consequence
    [0.0, 10.0)         1.0         1.0
    [10.0, inf)         0.0         1.0
    """
    check_choice(kind, "kind", ("assets", "expected_failures", "expected_cost"))
    horizon = check_number(horizon, "horizon", above=0)
    failure_cost = read_column(failure_cost, X, "failure_cost")
    fleet = read_fleet(model, X, age, sample_weight, past=past, failure_cost=failure_cost)
    cost = fleet.read_values(failure_cost, "failure_cost")
    fleet.check_horizon(horizon)
    fleet, cost = fleet[np.flatnonzero(fleet.count)], cost[fleet.count > 0]
    if consequence_bands is None:
        consequence_bands = _CONSEQUENCE_BANDS * (np.average(cost, weights=fleet.count) or 1.0)
    rows = _read_bands(consequence_bands, "consequence", np.inf)
    columns = _read_bands(probability_bands, "probability", 1.0)
    draws, parts = ParameterDraws(n_draws, random_state), blocks(np.arange(len(fleet)), BLOCK_SIZE)
    probability = expected = np.hstack([_probability(fleet[p], horizon, draws) for p in parts])
    if (repaired := as_repaired(fleet.lifetimes)) is not None:
        now = fleet.age[:, None]
        expected = repaired.compute_expected_count(now, now + horizon)[:, 0]
    amounts = {
        "assets": np.ones(len(fleet)),
        "expected_failures": expected,
        "expected_cost": expected * cost,
    }
    cells = np.zeros((len(rows), len(columns)))
    row = np.searchsorted(rows.left, cost, "right") - 1
    column = np.searchsorted(columns.left, probability, "right") - 1
    np.add.at(cells, (row, column), fleet.count * amounts[kind])
    matrix = pd.DataFrame(cells, rows, columns)
    matrix.attrs["kind"] = kind  # for a figure's title
    return matrix


def _probability(fleet: Fleet, horizon: float, draws: ParameterDraws) -> Floats:
    return np.mean([-np.expm1(-draw.hazard(horizon)[:, 0]) for draw in fleet.cost_draws(draws)], 0)


def _read_bands(starts: Any, name: str, end: float) -> pd.IntervalIndex:
    edges = np.concatenate([[0.0], as_numbers(starts, f"{name}_bands"), [end]])
    if not (np.diff(edges) > 0).all():
        message = f"{name}_bands must rise, and lie between 0 and {end:g} without those ends."
        raise InputError(message, argument=f"{name}_bands")
    return pd.IntervalIndex.from_breaks(edges, closed="left", name=name)
