"""The optimal age-replacement policy."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, warn
from gridsurv._numerics import blocks
from gridsurv._typing import Floats, Ints, RandomState
from gridsurv.base import Lifetimes
from gridsurv.exceptions import IdentifiabilityWarning
from gridsurv.planning import forecast
from gridsurv.planning.forecast import BLOCK_SIZE, Fleet, ParameterDraws, unique_rows
from gridsurv.planning.replacement import _long_run
from gridsurv.planning.replacement._long_run import Costs, DiscountedSurvival, read_costs
from gridsurv.planning.replacement._repairs import PeriodicReplacement
from gridsurv.planning.replacement._stacked_draws import StackedDraws, stack_draws
from gridsurv.planning.replacement._stopping import stopping_policy, stopping_policy_under_repair

_N_DRAWS = 1000


def best_replacement_age(
    model: Any,
    X: Any = None,
    *,
    planned_cost: Any,
    failure_cost: Any,
    successor: Any = None,
    length: Any = None,
    discount_rate: float = 0.0,
    n_draws: int = _N_DRAWS,
    random_state: RandomState = None,
) -> pd.DataFrame:
    """The age at which replacing a working asset costs least in the long run.

    This is the age-replacement policy: an asset is replaced at that age or when it fails,
    whichever comes first, and so is each of its successors. Under a model of repeated failures it
    is periodic replacement with minimal repair: failures are repaired, and an asset is replaced
    only at that age. If the successors are of another kind, the age is that at which to change
    over to them, which is earlier the better they are.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, any pipeline or search that ends in one, or its prediction.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
        The assets, as given to ``fit``.
    planned_cost : float, str or array-like of shape (n_assets,)
        The cost of a planned replacement, or the column of `X` that holds it.
    failure_cost : float, str or array-like of shape (n_assets,)
        The whole cost of a failure: the replacement and the consequences. For an asset that is
        repaired, it is the repair and the consequences.
    successor : dict, DataFrame, fitted estimator or Lifetimes, optional
        As in :func:`forecast_failures`.
    length : str or array-like of shape (n_assets,), optional
        Each asset's length, or the column of `X` that holds it. `planned_cost` is then per unit of
        length. `failure_cost` is always per failure.
    discount_rate : float, default=0.0
        A continuous rate per unit of age: a cost at time ``t`` counts ``exp(-discount_rate * t)``.
        For 5% compounded yearly, give ``log(1.05)``.
    n_draws : int, default=1000
        For a Bayesian model, the posterior draws over which costs are averaged. Other models are
        taken at their estimates.
    random_state : int or generator, optional
        Controls the posterior draws.

    Returns
    -------
    DataFrame
        One row per asset: the ``replacement_age``, which is infinite for never; its
        ``annual_cost``; the ``run_to_failure_cost``; and the ``saving``, their difference. Costs
        are the steady payments per unit of age that have the same present value. Without
        discounting, repairing for ever an asset whose failure rate rises has an infinite cost.

        With successors of another kind, the costs are those of the asset, from new, and of all that
        follow it, and ``successor_replacement_age`` is the successors' own best age.

    See Also
    --------
    plan_replacements : Which of the assets now in service to replace, under a budget.

    Examples
    --------
    >>> import gridsurv as gs
    >>> model = gs.WeibullAFT().fit(*gs.datasets.load_transformers())
    >>> gs.best_replacement_age(model, planned_cost=1000, failure_cost=[1000, 5000]).round(1)
       replacement_age  annual_cost  run_to_failure_cost  saving
    0              inf         13.7                 13.7     0.0
    1             42.2         33.7                 68.3    34.6
    """
    draws = ParameterDraws(n_draws, random_state)
    given = planned_cost, failure_cost, discount_rate
    fleet, costs = read_costs(model, X, *given, length=length, successor=successor)
    fleet = fleet.long_run()
    if fleet.successors is not None:
        return _best_age_of_changeover(fleet, costs, draws)
    table = _best_age(fleet, costs, draws)
    if successor is not None:
        table["successor_replacement_age"] = table["replacement_age"]
    return table


def _best_age_of_changeover(fleet: Fleet, costs: Costs, draws: ParameterDraws) -> pd.DataFrame:
    groups = _long_run.long_run_groups(fleet, costs.rate)
    sites = _long_run.whole_life_groups(fleet.new_assets())
    first, inverse = unique_rows(groups, sites, costs.planned, costs.failure)
    results = [
        stopping_policy_under_repair(fleet[rows], costs[rows])
        if fleet.lifetimes.has_repeated_failures
        else stopping_policy(fleet[rows], costs[rows], draws)
        for rows in blocks(first, BLOCK_SIZE // 4)
    ]
    age, cost, to_failure, new_age = np.hstack(results)[:, inverse]
    fleet.warn_of_extrapolation(age, "The best age")
    return _table(age, cost, to_failure, fleet.labels).assign(successor_replacement_age=new_age)


def _best_age(fleet: Fleet, costs: Costs, draws: ParameterDraws) -> pd.DataFrame:
    """The policy where each asset is replaced by one of its own kind."""
    if fleet.lifetimes.has_repeated_failures:
        return _best_age_under_repair(fleet, costs)
    groups = _long_run.long_run_groups(fleet, costs.rate)
    first, inverse = unique_rows(groups, costs.planned, costs.failure)
    results = []
    # The search holds a few numbers for each asset under every posterior draw.
    size = BLOCK_SIZE // 4 if fleet.lifetimes.is_posterior_predictive else BLOCK_SIZE
    for rows in blocks(first, size):
        lifetimes = fleet.lifetimes.take(rows)
        curves = _cost_curves(lifetimes, groups[rows], costs[rows], draws)
        age, cost = _long_run.optimal_age(*curves)
        later = _successor_cost(lifetimes, groups[rows], costs[rows], age, draws)
        results.append([age, cost, curves[2], later])
    age, cost, to_failure, later = np.hstack(results)[:, inverse]
    if (dated := (later - cost > (to_failure - cost) / 2) | (abs(later - cost) > 0.1 * cost)).any():
        warn(
            f"In {describe_rows(dated, fleet.labels)} the best age depends on the date of "
            "installation: the next asset meets other seasons or conditions, and would cost much "
            "more or less at that age. Try several dates of installation in X.",
            IdentifiabilityWarning,
            "depends_on_installation_date",
            rows=fleet.labels[dated],
        )
    fleet.warn_of_extrapolation(age, "The best age")
    if (free := to_failure == 0).any() and not costs.rate:
        warn(
            f"The mean life is infinite in {describe_rows(free, fleet.labels)}, so running to "
            "failure costs nothing in the long run. Give a discount_rate, or fit another model.",
            IdentifiabilityWarning,
            "infinite_mean_life",
            rows=fleet.labels[free],
        )
    return _table(age, cost, to_failure, fleet.labels)


def _best_age_under_repair(fleet: Fleet, costs: Costs) -> pd.DataFrame:
    groups = _long_run.long_run_groups(fleet, costs.rate)
    first, inverse = unique_rows(groups, costs.planned, costs.failure)
    results = [
        PeriodicReplacement.over_all_ages(fleet.lifetimes.take(rows), costs[rows]).best()
        for rows in blocks(first, BLOCK_SIZE // 4)
    ]
    age, cost, never = np.hstack(results)[:, inverse]
    fleet.warn_of_extrapolation(age, "The best age")
    return _table(age, cost, never, fleet.labels)


def _table(age: Floats, cost: Floats, to_failure: Floats, labels: pd.Index) -> pd.DataFrame:
    columns = {"replacement_age": age, "annual_cost": cost, "run_to_failure_cost": to_failure}
    return pd.DataFrame(columns | {"saving": to_failure - cost}, labels)


def fleet_cost_curves(fleet: Fleet, costs: Costs, seed: RandomState) -> tuple[Floats, ...]:
    """The `_cost_curves` that `best_replacement_age` minimises by default, for a small fleet."""
    fleet = fleet.long_run()
    if fleet.lifetimes.has_repeated_failures:
        policy = PeriodicReplacement.over_all_ages(fleet.lifetimes, costs)
        return policy.ages, policy.rates(), policy.best()[2]
    groups = _long_run.long_run_groups(fleet, costs.rate)
    return _cost_curves(fleet.lifetimes, groups, costs, ParameterDraws(_N_DRAWS, seed))


def _successor_cost(
    lifetimes: Lifetimes, groups: Ints, costs: Costs, age: Floats, draws: ParameterDraws
) -> Floats:
    """The cost rate of replacing the next asset at `age` too, or NaN if its life is the same."""
    later, rows = np.full(len(age), np.nan), np.flatnonzero(np.isfinite(age))
    if len(rows) and forecast.depends_on_date(lifetimes.take(rows), float(np.median(age[rows]))):
        new = lifetimes.take(rows).compute_renewed(age[rows])
        ages, rates, _ = _cost_curves(new, unique_rows(groups, age)[1][rows], costs[rows], draws)
        later[rows] = _long_run.interpolate(age[rows, None], ages, rates, np.arange(len(new)))[:, 0]
    return later


def _cost_curves(
    lifetimes: Lifetimes, groups: Ints, costs: Costs, draws: ParameterDraws
) -> tuple[Floats, Floats, Floats]:
    """The long-run cost rates, averaged over the posterior if the model has one.

    The rates are averaged, and not the survival curves, because a posterior predictive life can
    have an infinite mean. Assets with the same number in `groups` have the same distribution.

    Returns
    -------
    ages, at_age : ndarray of shape (n_assets, n_ages)
        A grid of ages for each asset that includes its best, and the cost rate at each.
    to_failure : ndarray of shape (n_assets,)
        The cost rate of running to failure.
    """
    first, inverse = unique_rows(groups)
    distinct = lifetimes.take(first)
    grid = _long_run.age_grid(distinct, costs)

    stacks = stack_draws(draws.for_costs(distinct), len(groups))
    n = sum(len(stack.parts) for stack in stacks)

    def per_draw(stack: StackedDraws) -> Ints:
        """The asset that each row stands for, with the assets repeated for each draw."""
        return np.tile(np.arange(len(groups)), len(stack.parts))

    def total(values: Floats) -> Floats:
        """The sum over the draws, for each asset."""
        return values.reshape(-1, len(groups), *values.shape[1:]).sum(axis=0)

    def curve_of(stack: StackedDraws) -> DiscountedSurvival:
        grids = np.tile(grid, (len(stack.parts), 1))
        return DiscountedSurvival.of(stack, grids, costs.rate)[stack.in_each_part(inverse)]

    at_age, to_failure = np.zeros(1), np.zeros(1)
    for stack in stacks:
        rates = (last := curve_of(stack)).cost_rates(costs[per_draw(stack)])
        at_age, to_failure = at_age + total(rates[0]), to_failure + total(rates[1])
    ages, at_age = grid[inverse, ::2], at_age / n
    # The whole curves of all draws would not fit in memory, so they are integrated a second time.
    columns, near = _long_run.around_minimum(ages, at_age), []
    for stack in stacks:
        rows, curve = per_draw(stack), last if stack is stacks[-1] else curve_of(stack)
        near.append((rows, stack.take(stack.in_each_part(inverse)), curve.columns(columns[rows])))

    def mean_rate(ages: Floats) -> Floats:
        rates = (
            total(curve.at(stack, ages[rows], costs.rate).cost_rates(costs[rows])[0])
            for rows, stack, curve in near
        )
        return sum(rates, np.zeros(ages.shape)) / n

    # Each zoom is a pass over the draws, whose sampling error exceeds what a third would gain.
    zooms = {"n_zooms": 2, "factor": 12} if n > 1 else {}
    best, least = _long_run.zoom_in(np.take_along_axis(ages, columns, axis=1), mean_rate, **zooms)
    ages, at_age = np.hstack([ages, best]), np.hstack([at_age, least])
    order = np.argsort(ages, axis=1, kind="stable")
    return np.take_along_axis(ages, order, 1), np.take_along_axis(at_age, order, 1), to_failure / n
