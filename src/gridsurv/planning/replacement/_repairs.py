"""The costs of assets that are repaired when they fail, and are replaced only by plan.

A repair leaves an asset as it was (minimal repair). With ``M(t)`` the expected number of failures,
each discounted to the asset's installation, and ``D(t) = exp(-rate * t)``, replacing at every age
``T`` is equivalent to a steady payment of ::

    g(T) = (planned D(T) + failure M(T)) / A(T),    where A is the integral of D

This is the periodic replacement policy of Barlow and Hunter. An asset of the age ``a`` costs more
than a new one by the least, over the waits ``w`` until its replacement, of ::

    failure M_a(w) - g A(w) + planned D(w)

where ``M_a`` counts its own failures from now on, and ``g`` is the least rate on its site. A new
asset is an average one, so it does not inherit the frailty of the one that it replaces.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import exprel

from gridsurv._typing import Floats
from gridsurv.base import Lifetimes, as_repaired
from gridsurv.planning.forecast import Fleet, increments
from gridsurv.planning.replacement._cost_tables import CostTables
from gridsurv.planning.replacement._long_run import Costs, around_minimum, optimal_age, zoom_in

_STEPS_PER_PERIOD = 4
# Waits are these fractions of the longest one. Each is 2.4% longer than the one before.
_FRACTIONS = np.geomspace(1e-4, 1, 400)
_NEGLIGIBLE_DISCOUNT = 20.0  # the log of the factor by which costs may be ignored
_LONGEST_SERVICE = 10.0  # in a plan, as a multiple of the oldest age that it reaches


def _expected(lifetimes: Lifetimes, start: Floats, stop: Floats) -> Floats:
    repaired = as_repaired(lifetimes)
    assert repaired is not None
    return repaired.compute_expected_count(start, stop)


def annuity(waits: Floats, rate: float) -> Floats:
    """The integral of the discount factor."""
    return waits * exprel(-rate * waits)


def _mean_discount(start: Floats, stop: Floats, rate: float) -> Floats:
    return np.exp(-rate * start) * exprel(-rate * (stop - start))


def _discounted_counts(lifetimes: Lifetimes, age: Floats, waits: Floats, rate: float) -> Floats:
    """The failures of assets of `age` (n,) within each of the rising `waits`, discounted to now."""
    counts = _expected(lifetimes, age[:, None], age[:, None] + waits)
    if not rate:
        return counts
    starts = waits - np.diff(waits, prepend=0.0)
    return np.cumsum(increments(counts) * _mean_discount(starts, waits, rate), axis=1)


@dataclass(frozen=True)
class PeriodicReplacement:
    """The cost rates of replacing `new` assets at each of `ages` (n, k), whose `counts` are M."""

    new: Lifetimes
    costs: Costs
    ages: Floats
    counts: Floats

    @classmethod
    def at(cls, new: Lifetimes, costs: Costs, ages: Floats) -> Self:
        ages = np.broadcast_to(ages, (len(new), ages.shape[-1]))
        return cls(new, costs, ages, _discounted_counts(new, np.zeros(len(new)), ages, costs.rate))

    @classmethod
    def over_all_ages(cls, new: Lifetimes, costs: Costs) -> Self:
        """On a grid far to both sides of the optimum.

        A power law's optimum is where ``planned / failure / (shape - 1)`` failures are expected.
        """
        repaired = as_repaired(new)
        assert repaired is not None
        levels = (costs.planned / costs.failure)[:, None] * [1e-4, 1e5]
        ends = np.minimum(repaired.intensity.compute_age_at(np.zeros(len(new)), levels), 1e100)
        if costs.rate:
            longest = np.full(len(new), _NEGLIGIBLE_DISCOUNT / costs.rate)
            ends = np.column_stack([np.minimum(ends[:, 0], 1e-4 * longest), longest])
        first, last = np.maximum(ends, 1e-100).T
        return cls.at(new, costs, np.geomspace(first, last, 1200, axis=1))

    def rates(self, ages: Floats | None = None) -> Floats:
        """The cost rate on the grid, or at other `ages` within it."""
        counts, rate = self.counts, self.costs.rate
        if ages is None:
            ages = self.ages
        else:
            left = np.maximum((self.ages[:, None] <= ages[:, :, None]).sum(axis=2) - 1, 0)
            start, counts = (np.take_along_axis(a, left, axis=1) for a in (self.ages, counts))
            counts += _expected(self.new, start, ages) * _mean_discount(start, ages, rate)
        planned, failure = self.costs.planned[:, None], self.costs.failure[:, None]
        return (planned * np.exp(-rate * ages) + failure * counts) / annuity(ages, rate)

    def best(self) -> tuple[Floats, Floats, Floats]:
        """The best age, its cost rate, and that of never replacing, on a grid `over_all_ages`.

        Without discounting, the last is the limit of the cost of repairs: zero, a constant or
        infinite, as the failure rate falls, stays level or rises.
        """
        rates = self.rates()
        bracket = np.take_along_axis(self.ages, around_minimum(self.ages, rates), axis=1)
        never = rates[:, -1]
        if not self.costs.rate:
            middle, last = (self.counts / self.ages)[:, [-300, -1]].T
            steady = np.isclose(last, middle, rtol=1e-6, atol=0)
            never = np.where(steady, self.costs.failure * last, np.where(last > middle, np.inf, 0))
        return *optimal_age(*zoom_in(bracket, self.rates), never), never


class RepairCostModel:
    """The failures and costs of repaired assets, with the methods of `CostModel`.

    Successors that are installed halfway to the horizon represent all successors. `oldest` is the
    greatest age in the whole fleet.
    """

    def __init__(self, fleet: Fleet, costs: Costs, ends: Floats, oldest: float) -> None:
        self._fleet, self._costs, self._ends, self._oldest = fleet, costs, ends, oldest
        self._new = fleet.new_assets(ends[-1] / 2)

    def _totals(self, rate: float) -> tuple[Floats, Floats]:
        """The failures of each present and each new asset within 0, 1, ... periods."""
        steps = _STEPS_PER_PERIOD if rate else 1
        waits = np.linspace(0, self._ends[-1], steps * len(self._ends) + 1)[1:]
        own, new = (
            _discounted_counts(lifetimes, age, waits, rate)[:, steps - 1 :: steps]
            for lifetimes, age in (
                (self._fleet.lifetimes, self._fleet.age),
                (self._new, np.zeros(len(self._fleet))),
            )
        )
        return np.pad(own, ((0, 0), (1, 0))), np.pad(new, ((0, 0), (1, 0)))

    def tables(self, beyond_horizon: bool, rough: bool = False) -> tuple[CostTables, Floats]:
        """The tables, and the optimal replacement age of each asset's successors. None is rough."""
        costs, discount = self._costs, np.exp(-self._costs.rate * np.append(0.0, self._ends))
        own, new = self._totals(0.0)
        failures = own + new[:, ::-1]
        own, new = self._totals(costs.rate)
        cost = costs.failure[:, None] * (own + discount * new[:, ::-1])
        cost[:, :-1] += costs.planned[:, None] * discount[:-1]
        later, best = np.zeros(cost.shape), np.full(len(cost), np.inf)
        if beyond_horizon:
            later, best = self._later_costs()
        return CostTables(failures, cost, later * discount[-1], np.ones(cost.shape)), best

    def by_period(self, choices: Floats) -> Floats:
        """As `CostModel.by_period`."""
        n, rate = len(self._ends), self._costs.rate
        result = np.zeros((2, len(choices), n))
        for total, chosen, own_rate in zip(
            result, (choices, choices * self._costs.failure[:, None]), (0.0, rate), strict=True
        ):
            own, new = (np.diff(totals) for totals in self._totals(own_rate))
            total += (np.cumsum(chosen[..., :0:-1], axis=-1)[..., ::-1] * own).sum(axis=1)
            for period, discount in enumerate(np.exp(-own_rate * (self._ends - self._ends[0]))):
                total[:, period:] += discount * chosen[..., period] @ new[:, : n - period]
        return result

    def _later_costs(self) -> tuple[Floats, Floats]:
        """The relative cost of the asset on each site at the horizon, and the optimal ages.

        Without discounting, an asset whose failure rate does not rise would serve for ever, and
        any difference in that rate would be worth an infinite sum. So service has a long limit.
        """
        costs, rate, horizon = self._costs, self._costs.rate, self._ends[-1]
        longest = _NEGLIGIBLE_DISCOUNT / rate if rate else 0.0
        longest = max(longest, _LONGEST_SERVICE * (self._oldest + horizon))
        waits, new_ages = longest * _FRACTIONS, self._ends[::-1]
        policy = PeriodicReplacement.at(self._new, costs, np.union1d(waits, new_ages))
        rates, ages = policy.rates(), policy.ages
        cost_rate, best = rates.min(axis=1, keepdims=True), ages[0, rates.argmin(axis=1)]
        planned, failure = costs.planned[:, None], costs.failure[:, None]
        # Before its best age, a successor's relative cost is what its steady payments have gained.
        counts = policy.counts[:, np.searchsorted(ages[0], new_ages)]
        gained = cost_rate * annuity(new_ages, rate) - failure * counts
        young = np.minimum(gained * np.exp(np.minimum(rate * new_ages, 600)), planned)
        successors = np.where(new_ages < best[:, None], young, planned)
        own = _discounted_counts(self._fleet.lifetimes, self._fleet.age + horizon, waits, rate)
        extra = failure * own - cost_rate * annuity(waits, rate) + planned * np.exp(-rate * waits)
        return np.column_stack([successors, np.minimum(extra.min(axis=1), costs.planned)]), best
