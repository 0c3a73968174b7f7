"""What each choice for an asset costs: to replace it as some period begins, or not at all.

Tables have one row per asset, and one column per period with a last one for "not at all". An asset
that fails is replaced at once, which cancels its planned replacement. Successors run to failure
until the horizon.
"""

from dataclasses import dataclass

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv.base import Lifetimes
from gridsurv.planning.forecast import (
    PROBES,
    Fleet,
    Grid,
    Series,
    distinct,
    increments,
    new_asset_chances,
)
from gridsurv.planning.replacement._long_run import (
    Costs,
    LifeCycle,
    age_grid,
    best_age,
    interpolate,
)


def successors(fleet: Fleet, horizon: float) -> Lifetimes:
    """New assets on the fleet's sites. Those installed halfway stand for all of the horizon's."""
    return fleet.lifetimes.compute_renewed(fleet.age + horizon / 2)


@dataclass(frozen=True)
class Options:
    """Tables of each choice's expected consequences."""

    failures: Floats
    horizon_cost: Floats
    later_cost: Floats
    working: Floats  # the chance that the asset is still there to be replaced


class Outlook:
    """The future of some assets under one set of parameters.

    `sites` are equal where successors are alike, and `kinds` where the assets themselves are.
    """

    def __init__(self, fleet: Fleet, costs: Costs, sites: Ints, kinds: Ints, grid: Grid) -> None:
        self._fleet, self._costs, self._kinds, self._grid = fleet, costs, kinds, grid
        leaders, self._site = distinct(sites)
        self._new = successors(fleet[leaders], grid.ends[-1])
        self._from_start, self._kernel = (a[0] for a in new_asset_chances(self._new, grid))
        self._series = Series(len(grid))
        self._echoes = 1 / (1 - self._series.spectrum(self._kernel))
        hazard = fleet.hazard(grid.waits)
        self._first = increments(-np.expm1(-hazard))
        alive = np.exp(-hazard[:, grid.per_period - 1 :: grid.per_period])
        self.working = np.column_stack([np.ones(len(fleet)), alive])

    def options(self, beyond_horizon: bool) -> tuple[Options, Floats]:
        """The tables, and the best age of each site's new assets (infinite if not looked for)."""
        grid, costs = self._grid, self._costs
        ones, nothing = np.ones((1, len(grid))), np.zeros((1, len(grid)))
        failures = self._table(*self._values(ones, nothing, slice(None)), self._site, 0.0)
        discount = np.exp(-costs.rate * (grid.waits - grid.step / 2))[None]
        cost = self._table(*self._values(discount, nothing, slice(None)), self._site, 0.0)
        cost *= costs.failure[:, None]
        dates = np.exp(-costs.rate * grid.step * grid.starts)
        cost[:, :-1] += self.working[:, :-1] * dates * costs.planned[:, None]
        later, best = np.zeros(cost.shape), np.full(len(cost), np.inf)
        if beyond_horizon:
            later, best = self._later_costs()
        return Options(failures, cost, later, self.working), best

    def failures_by_period(self, chosen: Floats) -> Floats:
        """The fleet's expected failures, where `chosen` holds how many assets take each choice."""
        grid, n_sites = self._grid, len(self._kernel)
        waiting = np.cumsum(chosen[:, :0:-1], axis=1)[:, ::-1]
        first, planned = np.zeros((2, n_sites, len(grid)))
        np.add.at(first, self._site, self._first * np.repeat(waiting, grid.per_period, axis=1))
        np.add.at(planned[:, :: grid.per_period], self._site, (chosen * self.working)[:, :-1])
        spectrum = self._series.spectrum
        source = spectrum(first) + spectrum(planned) * spectrum(self._from_start)
        return np.maximum(grid.by_period(self._series.terms((source * self._echoes).sum(0))), 0.0)

    def _values(
        self, charge: Floats, leftover: Floats, sites: Ints | slice
    ) -> tuple[Floats, Floats]:
        """What follows from a failure in each step, and from a replacement as each period begins.

        A failure costs `charge`. An asset put in as a step begins leaves `leftover` if it lasts.
        """
        series = self._series  # backwards in time, the sums over later steps are convolutions
        after_failure = series.spectrum(charge[:, ::-1]) * self._echoes[sites]
        after_planned = series.terms(after_failure * series.spectrum(self._from_start)[sites])
        after_planned = (after_planned[:, ::-1] + leftover)[:, self._grid.starts]
        return series.terms(after_failure)[:, ::-1], after_planned

    def _table(
        self, after_failure: Floats, after_planned: Floats, rows: Ints, kept: Floats | float
    ) -> Floats:
        table = np.zeros(self.working.shape)
        table[:, 1:] = self._grid.by_period(self._first * after_failure[rows]).cumsum(axis=1)
        table[:, :-1] += self.working[:, :-1] * after_planned[rows]
        table[:, -1] += self.working[:, -1] * kept
        return table

    def _later_costs(self) -> tuple[Floats, Floats]:
        """The burden of whichever asset stands on each site at the horizon, discounted to now."""
        fleet, grid, rate = self._fleet, self._grid, self._costs.rate
        leaders, case = distinct(self._site, self._kinds, self._costs.planned, self._costs.failure)
        costs, site = self._costs[leaders], self._site[leaders]
        cycle = LifeCycle.of(self._new, age_grid(self._new, costs), rate)[site]
        best, cost_rate = best_age(cycle.ages, *cycle.cost_rates(costs))
        burden = cycle.burden(costs, cost_rate)

        def left_by(ages: Floats, chances: Floats) -> Floats:
            ages = np.broadcast_to(ages, (len(site), len(ages)))
            lasts = np.maximum(1 - chances.cumsum(axis=1), 0.0)[site]
            return (lasts * interpolate(ages, cycle.ages, burden, np.arange(len(site))))[:, ::-1]

        charge = left_by(grid.waits - grid.step / 2, self._kernel)
        values = self._values(charge, left_by(grid.waits, self._from_start), site)
        if self._successors_differ():
            owners, kind = distinct(self._kinds[leaders])
            own = fleet.lifetimes.take(leaders[owners])
            cycle = LifeCycle.of(own, age_grid(own, costs), rate)[kind]
            burden = cycle.burden(costs, cost_rate)
        kept = interpolate(fleet.age[:, None] + grid.ends[-1], cycle.ages, burden, case)[:, 0]
        return self._table(*values, case, kept) * np.exp(-rate * grid.ends[-1]), best[case]

    def _successors_differ(self) -> bool:
        """Whether new assets live otherwise than those that they replace."""
        ages = self._fleet.age[:, None] + self._grid.ends[-1] * PROBES
        own, new = self._fleet.lifetimes, self._new.take(self._site)
        return not np.allclose(
            own.compute_cumulative_hazard(ages), new.compute_cumulative_hazard(ages), 1e-7, 0
        )
