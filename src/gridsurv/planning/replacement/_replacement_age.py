"""`best_replacement_age`."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, warn
from gridsurv._numerics import blocks
from gridsurv._typing import Floats, Ints, RandomState
from gridsurv._validation import check_count
from gridsurv.base import Lifetimes
from gridsurv.exceptions import IdentifiabilityWarning
from gridsurv.planning.forecast import (
    BLOCK,
    depends_on_date,
    distinct,
    draw_seed,
    read_fleet,
    versions,
)
from gridsurv.planning.replacement._long_run import (
    Costs,
    LifeCycle,
    age_grid,
    best_age,
    interpolate,
    long_run_kinds,
    read_costs,
)

N_DRAWS = 1000


def best_replacement_age(
    model: Any,
    X: Any = None,
    *,
    planned_cost: Any,
    failure_cost: Any,
    discount_rate: float = 0.0,
    n_draws: int = N_DRAWS,
    random_state: RandomState = None,
) -> pd.DataFrame:
    """The age at which replacing a working asset costs least in the long run.

    An asset is replaced at that age or when it fails, and so is each of its successors.

    Parameters
    ----------
    model, X
        As in :func:`forecast_failures`.
    planned_cost : float or array-like of shape (n_assets,)
        The cost of a planned replacement.
    failure_cost : float or array-like of shape (n_assets,)
        The whole cost of a failure: the replacement and the consequences.
    discount_rate : float, default=0.0
        A continuous rate per unit of age: a cost at time ``t`` counts ``exp(-discount_rate * t)``.
        For 5% compounded yearly, give ``log(1.05)``.
    n_draws : int, default=1000
        For a Bayesian model, the posterior draws over which costs are averaged. Other models are
        taken at their estimates.
    random_state : int or generator, optional

    Returns
    -------
    DataFrame
        One row per asset: the ``replacement_age``, which is infinite for never; its
        ``annual_cost``; the ``run_to_failure_cost``; and the ``saving``, their difference. Costs
        are the steady payments per unit of age that have the same present value.

    Examples
    --------
    >>> import gridsurv as gs
    >>> model = gs.WeibullAFT().fit(*gs.datasets.load_transformers())
    >>> gs.best_replacement_age(model, planned_cost=1000, failure_cost=[1000, 5000]).round(1)
       replacement_age  annual_cost  run_to_failure_cost  saving
    0              inf         13.7                 13.7     0.0
    1             42.2         33.7                 68.3    34.6
    """
    n_draws, seed = check_count(n_draws, "n_draws"), draw_seed(random_state)
    fleet = read_fleet(model, X, 0.0, planned_cost=planned_cost, failure_cost=failure_cost)
    costs = read_costs(planned_cost, failure_cost, discount_rate, fleet.labels)
    kinds = long_run_kinds(fleet, costs.rate)
    leaders, which = distinct(kinds, costs.planned, costs.failure)
    results = []
    for rows in blocks(leaders, BLOCK):
        lifetimes = fleet.lifetimes.take(rows)
        curves = cost_curves(lifetimes, kinds[rows], costs[rows], n_draws, seed)
        age, cost = best_age(*curves)
        later = _successor_cost(lifetimes, kinds[rows], costs[rows], age, n_draws, seed)
        results.append([age, cost, curves[2], later])
    age, cost, to_failure, later = np.hstack(results)[:, which]
    if (dated := (later - cost > (to_failure - cost) / 2) | (abs(later - cost) > 0.1 * cost)).any():
        warn(
            f"In {describe_rows(dated, fleet.labels)} the best age depends on the date of "
            "installation: the next asset meets other seasons or conditions, and would cost much "
            "more or less at that age. Try several dates of installation in X.",
            IdentifiabilityWarning,
        )
    fleet.warn_of_extrapolation(age, "The best age")
    if (free := to_failure == 0).any() and not costs.rate:
        warn(
            f"The mean life is infinite in {describe_rows(free, fleet.labels)}, so running to "
            "failure costs nothing in the long run. Give a discount_rate, or fit another model.",
            IdentifiabilityWarning,
        )
    columns = {"replacement_age": age, "annual_cost": cost, "run_to_failure_cost": to_failure}
    return pd.DataFrame(columns | {"saving": to_failure - cost}, fleet.labels)


def _successor_cost(
    lifetimes: Lifetimes, kinds: Ints, costs: Costs, age: Floats, n_draws: int, seed: int
) -> Floats:
    """The cost of replacing the next asset at `age` too, where its life differs; otherwise NaN."""
    later, rows = np.full(len(age), np.nan), np.flatnonzero(np.isfinite(age))
    if len(rows) and depends_on_date(lifetimes.take(rows), float(np.median(age[rows]))):
        new, own_kinds = (
            lifetimes.take(rows).compute_renewed(age[rows]),
            distinct(kinds, age)[1][rows],
        )
        ages, at_age, _ = cost_curves(new, own_kinds, costs[rows], n_draws, seed)
        later[rows] = interpolate(age[rows, None], ages, at_age, np.arange(len(rows)))[:, 0]
    return later


def cost_curves(
    lifetimes: Lifetimes, kinds: Ints, costs: Costs, n_draws: int, seed: int
) -> tuple[Floats, Floats, Floats]:
    """A grid of ages per asset, the cost of replacing at each, and that of running to failure."""
    leaders, which = distinct(kinds)
    lifetimes = lifetimes.take(leaders)
    grid = age_grid(lifetimes, costs)
    at_age, to_failure, n = np.zeros(1), np.zeros(1), 0
    for version in versions(lifetimes, n_draws, seed):
        rates = LifeCycle.of(version, grid, costs.rate)[which].cost_rates(costs)
        at_age, to_failure, n = at_age + rates[0], to_failure + rates[1], n + 1
    return grid[which, ::2], at_age / n, to_failure / n
