"""The expected cost of each choice for an asset: replace it as some period begins, or keep it.

Tables have shape ``(n_assets, n_periods + 1)``, and their last column is for keeping the asset. An
asset that fails is replaced at once, which cancels its planned replacement. Successors run to
failure until the horizon. Those installed halfway to the horizon represent all successors.

Every table is a renewal-reward sum. Suppose that a failure in step ``i`` earns ``reward[i]``, and
that ``r`` is the renewal resolvent, with the spectrum ``1 / (1 - K)``. Then a failure in step ``j``
and all that follow it on the site are worth ``V[j] = sum_{i >= j} r[i - j] reward[i]``. With
``f[j]`` the probability that the present asset fails in step ``j``, a replacement planned for step
``s`` is worth ::

    sum_{j < s} f[j] V[j]  +  P(working at s) sum_{j >= s} from_start[j - s] V[j]

A reward of 1 counts the failures, and the discount factor gives their present value. The cost after
the horizon has for its reward the relative cost of the successor that is installed in step ``i``,
times the probability that it lasts until the horizon.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv.planning.forecast import PROBES, Fleet, PowerSeries, TimeGrid, increments, unique_rows
from gridsurv.planning.replacement import _long_run
from gridsurv.planning.replacement._long_run import Costs, DiscountedSurvival, age_grid, interpolate


class CostTables(NamedTuple):
    """The expected consequences of each choice. Costs are discounted to the present."""

    failures: Floats
    horizon_cost: Floats
    later_cost: Floats
    working: Floats  # the probability that the asset is still there to be replaced


class CostModel:
    """The failures and costs of some assets under one set of parameters.

    `sites` and `groups` hold a number per asset. The first is equal where the successors have the
    same lifetime distribution, and the second where the assets themselves have.
    """

    def __init__(
        self, fleet: Fleet, costs: Costs, sites: Ints, groups: Ints, grid: TimeGrid
    ) -> None:
        self._fleet, self._costs, self._groups, self._grid = fleet, costs, groups, grid
        self._site, self._new = unique_rows(sites)[1], fleet.new_by_site(sites, grid.ends[-1] / 2)
        self._from_start, self._kernel = (kernel[0] for kernel in grid.kernels(self._new))
        self._series = PowerSeries(len(grid))
        self._renewal_resolvent = 1 / (1 - self._series.spectrum(self._kernel))
        hazard = fleet.hazard(grid.waits)
        self._first = increments(-np.expm1(-hazard))
        survival = np.exp(-hazard[:, grid.per_period - 1 :: grid.per_period])
        self._working = np.column_stack([np.ones(len(fleet)), survival])

    def tables(self, beyond_horizon: bool, rough: bool = False) -> tuple[CostTables, Floats]:
        """The tables, and the optimal replacement age of each asset's successors.

        Without `beyond_horizon`, the later costs are zero and that age is infinite. If `rough`, the
        age is refined only once, which changes the costs far less than another parameter draw does.
        """
        grid, costs = self._grid, self._costs
        failures = self._table(*self._values(np.ones((1, len(grid)))), self._site)
        discount = np.exp(-costs.rate * (grid.waits - grid.step / 2))[None]
        cost = self._table(*self._values(discount), self._site) * costs.failure[:, None]
        at_starts = np.exp(-costs.rate * grid.step * grid.starts)
        cost[:, :-1] += self._working[:, :-1] * at_starts * costs.planned[:, None]
        later, best = np.zeros(cost.shape), np.full(len(cost), np.inf)
        if beyond_horizon:
            later, best = self._later_costs(1 if rough else 5)
        return CostTables(failures, cost, later, self._working), best

    def by_period(self, choices: Floats) -> Floats:
        """The expected failures and their discounted cost, of shape (2, n_policies, n_periods).

        Under the policy ``p``, ``choices[p, i, c]`` assets of row ``i`` take the choice ``c``.
        """
        grid, series = self._grid, self._series
        waiting = np.cumsum(choices[..., :0:-1], axis=-1)[..., ::-1]
        first = self._first * np.repeat(waiting, grid.per_period, axis=-1)
        planned = np.zeros(first.shape)
        planned[..., :: grid.per_period] = (choices * self._working)[..., :-1]
        source = series.spectrum(planned) * series.spectrum(self._from_start)[self._site]
        source = (source + series.spectrum(first)) * self._renewal_resolvent[self._site]
        weights = np.array([np.ones(len(self._site)), self._costs.failure])
        failures = series.terms(weights @ source).swapaxes(0, 1)
        failures[1] *= np.exp(-self._costs.rate * (grid.waits - grid.step / 2))
        return np.maximum(grid.by_period(failures), 0.0)

    def _values(
        self, reward: Floats, terminal: Floats | float = 0.0, sites: Ints | slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """The value of a failure in each step, and of a planned replacement in each period.

        `reward` and `terminal` have a column per step, and one row or a row for each of `sites`.
        `terminal` is the expected value of an asset that is installed as the step begins and lasts
        until the horizon.
        """
        series = self._series  # in reversed time, sums over the later steps are convolutions
        after_failure = series.spectrum(reward[:, ::-1]) * self._renewal_resolvent[sites]
        after_planned = series.terms(after_failure * series.spectrum(self._from_start)[sites])
        after_planned = (after_planned[:, ::-1] + terminal)[:, self._grid.starts]
        return series.terms(after_failure)[:, ::-1], after_planned

    def _table(self, after_failure: Floats, after_planned: Floats, rows: Ints) -> Floats:
        """The value of each choice, where asset ``i`` has the row ``rows[i]`` of `_values`."""
        table = np.zeros(self._working.shape)
        table[:, 1:] = self._grid.by_period(self._first * after_failure[rows]).cumsum(axis=1)
        table[:, :-1] += self._working[:, :-1] * after_planned[rows]
        return table

    def _later_costs(self, n_zooms: int) -> tuple[Floats, Floats]:
        """The relative cost of the asset on each site at the horizon, and the optimal ages."""
        fleet, grid, costs, rate = self._fleet, self._grid, self._costs, self._costs.rate
        first, case = unique_rows(self._site, self._groups, costs.planned, costs.failure)
        costs, site = costs[first], self._site[first]
        curve = DiscountedSurvival.of(self._new, age_grid(self._new, costs), rate)
        # With one case per site, indexing would only copy every row.
        curve = curve if len(site) == len(self._new) else curve[site]
        curve = curve.with_minimum(
            self._new.take(site), rate, lambda c: c.cost_rates(costs)[0], n_zooms
        )
        best, cost_rate = _long_run.optimal_age(curve.ages, *curve.cost_rates(costs))
        relative = curve.relative_cost(costs, cost_rate)

        def at_horizon(ages: Floats, kernel: Floats) -> Floats:
            """The relative cost of a successor times its survival, by its step of installation."""
            ages = np.broadcast_to(ages, (len(site), len(ages)))
            lasts = np.maximum(1 - kernel.cumsum(axis=1), 0.0)[site]
            return (lasts * interpolate(ages, curve.ages, relative, np.arange(len(site))))[:, ::-1]

        reward = at_horizon(grid.waits - grid.step / 2, self._kernel)
        values = self._values(reward, at_horizon(grid.waits, self._from_start), site)
        if self._successors_differ():
            rows, group = unique_rows(self._groups[first])
            own = fleet.lifetimes.take(first[rows])
            curve = DiscountedSurvival.of(own, age_grid(own, costs), rate)[group]
            stopping = partial(DiscountedSurvival.stopping_cost, costs=costs, cost_rate=cost_rate)
            curve = curve.with_minimum(own.take(group), rate, stopping, n_zooms)
            relative = curve.relative_cost(costs, cost_rate)
        kept = interpolate(fleet.age[:, None] + grid.ends[-1], curve.ages, relative, case)[:, 0]
        table = self._table(*values, case)
        table[:, -1] += self._working[:, -1] * kept
        return table * np.exp(-rate * grid.ends[-1]), best[case]

    def _successors_differ(self) -> bool:
        """Whether the successors have other lifetime distributions than the present assets."""
        ages = self._fleet.age[:, None] + self._grid.ends[-1] * PROBES
        own = self._fleet.lifetimes.compute_cumulative_hazard(ages)
        new = self._new.take(self._site).compute_cumulative_hazard(ages)
        return not np.allclose(own, new, rtol=1e-7, atol=0)
