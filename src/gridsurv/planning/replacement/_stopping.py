"""The best age of an asset whose successors are of another kind: an optimal stopping problem.

The successors are replaced at their own best age, at the long-run cost rate ``g``. With the terms
of `_long_run`, keeping the present asset until the age ``T`` costs ::

    W(T) = failure - (failure - planned) D(T) - (g + rate * failure) A(T)

more than starting with a successor. For a repaired asset it is, in the terms of `_repairs`, ::

    W(T) = failure M(T) + planned D(T) - g A(T)

The best age minimises ``W``, and the whole policy is worth a steady payment of ``g + rate * W``.
Both functions return four arrays: the best age, that payment, the payment if all the assets run to
failure, and the successors' own best age.
"""

import numpy as np

from gridsurv._typing import Floats
from gridsurv.planning.forecast import Fleet, ParameterDraws
from gridsurv.planning.replacement._long_run import (
    MIN_SAVING,
    Costs,
    DiscountedSurvival,
    age_grid,
    around_minimum,
    optimal_age,
    zoom_in,
)
from gridsurv.planning.replacement._repairs import PeriodicReplacement, annuity


def stopping_policy(fleet: Fleet, costs: Costs, draws: ParameterDraws) -> list[Floats]:
    """The policy for assets that fail once. Costs are averaged over any posterior draws."""
    rate, grid = costs.rate, age_grid(fleet.lifetimes, costs)
    new_grid, drawn = age_grid(fleet.new_assets(), costs), list(fleet.cost_draws(draws))
    cost_rates, new_ages, kept, to_failure, stopping = [], [], [], [], np.zeros(1)
    for draw in drawn:
        curve = DiscountedSurvival.of(new := draw.new_assets(), new_grid, rate)
        curve = curve.with_minimum(new, rate, lambda c: c.cost_rates(costs)[0])
        at_age, never = curve.cost_rates(costs)
        age, least = optimal_age(curve.ages, at_age, never)
        own = DiscountedSurvival.of(draw.lifetimes, grid, rate)
        stopping = stopping + own.stopping_cost(costs, least) / len(drawn)
        cost_rates.append(least)
        new_ages.append(age)
        kept.append(_payment_to_failure(own, costs, least))
        to_failure.append(_payment_to_failure(own, costs, never))
    # The whole curves of all draws would not fit in memory, so they are integrated a second time.
    columns = around_minimum(grid[:, ::2], stopping)
    near = [DiscountedSurvival.of(draw.lifetimes, grid, rate).columns(columns) for draw in drawn]

    def mean_cost(ages: Floats) -> Floats:
        each = zip(drawn, near, cost_rates, strict=True)
        return np.mean(
            [c.at(d.lifetimes, ages, rate).stopping_cost(costs, g) for d, c, g in each], 0
        )

    zooms = {"n_zooms": 2, "factor": 12} if len(drawn) > 1 else {}
    age, change = (values[:, 0] for values in zoom_in(near[0].ages, mean_cost, **zooms))
    worthwhile = change < -MIN_SAVING * costs.planned
    age = np.where(worthwhile, np.where(columns[:, 1] == 0, 0.0, age), np.inf)
    payment = np.mean(kept, axis=0) + rate * np.where(worthwhile, change, 0.0)
    return [age, payment, np.mean(to_failure, axis=0), np.median(new_ages, axis=0)]


def _payment_to_failure(curve: DiscountedSurvival, costs: Costs, cost_rate: Floats) -> Floats:
    """``g + rate * W`` for an asset that is never replaced by plan."""
    if not costs.rate:
        return cost_rate
    served = (curve.before + curve.after)[:, -1]
    extra = costs.failure - (cost_rate + costs.rate * costs.failure) * served
    return cost_rate + costs.rate * extra


def stopping_policy_under_repair(fleet: Fleet, costs: Costs) -> list[Floats]:
    """The policy for assets that are repaired. One that is never replaced has no successor."""
    new_age, cost_rate, _ = PeriodicReplacement.over_all_ages(fleet.new_assets(), costs).best()
    own = PeriodicReplacement.over_all_ages(fleet.lifetimes, costs)
    never = own.best()[2]

    def extra(ages: Floats | None = None) -> Floats:
        served = annuity(own.ages if ages is None else ages, costs.rate)
        return (own.rates(ages) - cost_rate[:, None]) * served

    columns = around_minimum(own.ages, on_grid := extra())
    age, least = (v[:, 0] for v in zoom_in(np.take_along_axis(own.ages, columns, axis=1), extra))
    worthwhile = (least < on_grid[:, -1] - MIN_SAVING * costs.planned) | (never == np.inf)
    age = np.where(worthwhile, np.where(columns[:, 1] == 0, 0.0, age), np.inf)
    return [age, np.where(worthwhile, cost_rate + costs.rate * least, never), never, new_age]
