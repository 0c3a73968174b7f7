"""A fleet with the expected saving of every replacement, ready to be planned under any limits."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from gridsurv._messages import describe_rows, spell, warn
from gridsurv._numerics import blocks
from gridsurv._typing import Floats, Ints
from gridsurv._validation import as_numbers, check_number, refuse_rows
from gridsurv.base import EXTRAPOLATION_LIMIT
from gridsurv.exceptions import ExtrapolationWarning, InputError
from gridsurv.planning import forecast
from gridsurv.planning.forecast import Fleet, ParameterDraws, unique_rows
from gridsurv.planning.replacement._allocation import Allocation
from gridsurv.planning.replacement._cost_tables import CostModel, CostTables
from gridsurv.planning.replacement._long_run import (
    Costs,
    long_run_groups,
    warn_of_steep_discount,
    whole_life_groups,
)
from gridsurv.planning.replacement._repairs import RepairCostModel


class PlanningProblem:
    """The choice of which assets to replace in the periods that end at `ends`.

    Rows with the same distribution, age and costs are merged, so the attributes can have fewer rows
    than the user gave. An *allocation* has shape (n_rows, n_periods), and holds how many assets of
    each merged row are replaced in each period.

    Attributes
    ----------
    fleet, costs : Fleet, Costs
        Of the merged rows.
    tables : CostTables
        Averaged over the posterior, if the model has one.
    due : ndarray of shape (n_rows,)
        The period, from 0, in which a replacement saves most, or ``n_periods`` if none saves.
    """

    def __init__(
        self,
        fleet: Fleet,
        costs: Costs,
        ends: Floats,
        draws: ParameterDraws,
        beyond_horizon: bool,
        verbose: bool,
    ) -> None:
        self._ends, self._draws, self._verbose = ends, draws, verbose
        self.n_periods, horizon = len(ends), ends[-1]
        problem = "sample_weight is not a whole number"
        refuse_rows(fleet.count % 1 != 0, problem, "A plan replaces whole assets.", fleet.labels)
        fleet.check_horizon(horizon)
        counted = np.flatnonzero(fleet.count)
        fleet, costs = fleet[counted], costs[counted]
        sites, groups = _identical_assets(fleet, costs.rate, horizon, beyond_horizon)
        first, self._row = unique_rows(sites, groups, costs.planned, costs.failure, fleet.age)
        count = np.bincount(self._row, fleet.count).astype(float)
        self._given, self.fleet = fleet, replace(fleet[first], count=count)
        self.costs, self._sites, self._groups = costs[first], sites[first], groups[first]
        self._warn_of_changing_conditions()
        self.tables = self._tabulate(beyond_horizon)
        cost = self.tables.horizon_cost + self.tables.later_cost
        saving = cost[:, -1:] - cost[:, :-1]
        # A difference within the numerical error of the tables is not a saving.
        self._saving = np.where(np.abs(saving) > 1e-6 * self.costs.planned[:, None], saving, 0.0)
        self.due = np.where(self._saving.max(axis=1) > 0, saving.argmax(axis=1), len(ends))

    def choose(self, budgets: Floats, caps: Floats) -> tuple[Floats, Floats, float]:
        """The optimised allocation, that of oldest first, and an upper bound on any saving.

        `budgets` and `caps` limit each period's spending and number of replacements. With no limits
        at all, oldest first gets what the plan spends.
        """
        usage = np.array([self.costs.planned, np.ones(len(self.fleet))])
        limits = np.array([budgets, np.floor(caps)])
        problem = Allocation(self._saving, self.fleet.count, usage, limits)
        plan, bound = problem.solve()
        if np.isinf(limits).all():
            problem = replace(problem, limits=np.array([self.costs.planned @ plan, caps]))
        oldest_first = problem.greedy(np.argsort(-self.fleet.age, kind="stable"))
        plan = max(plan, oldest_first * (self._saving > 0), key=problem.value)
        return plan, oldest_first, max(bound, problem.value(plan))

    def warn_of_small_budget(self, budgets: Floats, name: str) -> None:
        """Warn if no budget buys anything, as when it is in millions and the costs are not."""
        if 0 < budgets.max(initial=0) * (1 + 1e-9) < (least := self.costs.planned.min()):
            warn(
                f"{name} is at most {budgets.max():g} a period, and the cheapest replacement costs "
                f"{least:g}, so nothing can be planned. Check that both are in the same unit.",
                UserWarning,
                "budget_too_small",
                cheapest=float(least),
            )

    def totals(self, chosen: Floats) -> dict[str, float]:
        """An allocation's row of `ReplacementPlan.summary`."""
        tables, choices = self.tables, self._with_kept(chosen)
        within, later = (np.vdot(choices, c) for c in (tables.horizon_cost, tables.later_cost))
        discount = np.exp(-self.costs.rate * (self._ends - self._ends[0]))
        planned = self.costs.planned @ (chosen * tables.working[:, :-1]) @ discount
        return {
            "replacements": int(chosen.sum()),
            "spending": (self.costs.planned @ chosen).sum(),
            "expected_failures": np.vdot(choices, tables.failures),
            "risk": max(within - planned, 0.0),
            "horizon_cost": within,
            "later_cost": later,
            "cost": within + later,
            "saving": np.vdot(chosen, self._saving),
        }

    def periods(self, policies: dict[str, Floats], budgets: Floats) -> pd.DataFrame:
        """`ReplacementPlan.periods`, from each policy's allocation."""
        choices = [self._with_kept(chosen) for chosen in policies.values()]
        failures = np.zeros((len(policies), self.n_periods))
        for rows, weight, model in self._cost_models("Failures"):
            failures += weight * np.array([model.failures_by_period(e[rows]) for e in choices])
        working, price = self.tables.working[:, :-1], self.costs.planned
        due, frames = self.due[:, None] <= np.arange(self.n_periods), {}
        for (name, chosen), expected in zip(policies.items(), failures, strict=True):
            waiting = self.fleet.count[:, None] - chosen.cumsum(axis=1)
            columns = {
                "replacements": chosen.sum(axis=0).astype(np.int64),
                "spending": price @ chosen,
                "expected_spending": price @ (chosen * working),
                "expected_failures": expected,
                "backlog": (waiting * due * working).sum(axis=0),
                "budget": budgets,
            }
            frames[name] = pd.DataFrame(columns, forecast.period_index(self.n_periods))
        return pd.concat(frames, names=["policy"])

    def schedule(self, chosen: Floats) -> pd.DataFrame:
        """An allocation under the user's own rows. Among identical rows, earlier ones go first."""
        order = np.argsort(self._row, kind="stable")
        # Number the assets one by one, and cut wherever the user's row or the choice changes.
        row_ends = np.cumsum(self._given.count[order])
        choice_ends = np.cumsum(self._with_kept(chosen))
        cuts = np.union1d(row_ends, choice_ends[choice_ends > 0])
        count = np.diff(cuts, prepend=0.0)
        given = order[np.searchsorted(row_ends, cuts)]
        row, period = np.divmod(np.searchsorted(choice_ends, cuts), self.n_periods + 1)
        planned = np.flatnonzero(period < self.n_periods)
        saving = self._saving[row[planned], period[planned]]
        planned = planned[np.lexsort((-saving, period[planned]))]
        count, given, row, period = count[planned], given[planned], row[planned], period[planned]
        columns = {
            "period": period + 1,
            "count": count.astype(np.int64),
            "age": self.fleet.age[row],
            "due": self.due[row] + 1,
            "spending": count * self.costs.planned[row],
            "saving": count * self._saving[row, period],
        }
        return pd.DataFrame(columns, self._given.labels[given])

    def _warn_of_changing_conditions(self) -> None:
        """Warn if successors installed now and at the horizon have very different risks."""
        half = self._ends[-1] / 2
        fleet = self.fleet[unique_rows(self._sites)[0]]
        lifetimes = forecast.representative_draw(fleet.lifetimes, half)
        early, late = (lifetimes.renewed(fleet.age + wait).cdf([half]) for wait in (0.0, 2 * half))
        if (change := np.abs(early - late).max()) > 0.05:
            warn(
                "Conditions change so much that a new asset's probability of failing within half "
                f"the horizon moves by {change:.2f} with its date of installation. The plan treats "
                "all new assets like those installed halfway, so its figures for them are "
                "approximate. forecast_failures(renew=True) follows the dates.",
                UserWarning,
                "depends_on_installation_date",
                change=float(change),
            )

    def _warn_of_distant_savings(self, service: Floats) -> None:
        """Warn if a repaired asset's replacement is credited with savings far beyond the data."""
        known = min(self.fleet.max_age, self.fleet.age.max()) + self._ends[-1]
        if (years := float(np.median(service))) > EXTRAPOLATION_LIMIT * known:
            warn(
                f"A new asset would serve until age {years:.3g}, and with no discounting the plan "
                "counts the repairs that it saves over all that time. Give "
                f"{spell('discount_rate')}, such as 0.03 a year.",
                ExtrapolationWarning,
                "undiscounted_savings",
                age=years,
            )

    def _with_kept(self, chosen: Floats) -> Floats:
        """An allocation with a last column for the assets that are kept, like the cost tables."""
        return np.column_stack([chosen, self.fleet.count - chosen.sum(axis=1)])

    def _cost_models(self, task: str) -> Iterator[tuple[Ints, float, CostModel | RepairCostModel]]:
        """The rows, the weight and the model of each block of assets under each parameter draw."""
        n_draws = self._draws.n_draws if self.fleet.lifetimes.is_posterior_predictive else 1
        parts = blocks(np.arange(len(self.fleet)), forecast.BLOCK_SIZE)
        with tqdm(desc=task, total=len(parts) * n_draws, disable=not self._verbose) as progress:
            for rows in parts:
                fleet, sites, groups = self.fleet[rows], self._sites[rows], self._groups[rows]
                if fleet.lifetimes.has_repeated_failures:
                    oldest = float(self.fleet.age.max())
                    yield rows, 1.0, RepairCostModel(fleet, self.costs[rows], self._ends, oldest)
                    progress.update()
                    continue
                new = fleet.lifetimes.compute_renewed(fleet.age + self._ends[-1] / 2)
                grid = forecast.TimeGrid.resolving(new, self._ends)
                for draw in self._draws.for_costs(fleet.lifetimes):
                    drawn = replace(fleet, lifetimes=draw)
                    yield rows, 1 / n_draws, CostModel(drawn, self.costs[rows], sites, groups, grid)
                    progress.update()

    def _tabulate(self, beyond_horizon: bool) -> CostTables:
        """Average the tables over the draws, and warn if successors would be due in their turn."""
        tables = np.zeros((4, len(self.fleet), self.n_periods + 1))
        soon, service = np.zeros((2, len(self.fleet)))
        for rows, weight, model in self._cost_models("Costs"):
            drawn, optimal_age = model.tables(beyond_horizon)
            tables[:, rows] += weight * np.array(drawn)
            soon[rows] += weight * (optimal_age < self._ends[-1] - self._ends[0])
            service[rows] = optimal_age
        if beyond_horizon and self.fleet.lifetimes.has_repeated_failures and not self.costs.rate:
            self._warn_of_distant_savings(service)
        if (again := soon[self._row] > 0.5).any():
            warn(
                "New assets would be due for replacement within the horizon on the sites of "
                f"{describe_rows(again, self._given.labels)}, but a plan replaces each asset once. "
                "Use a horizon below their best_replacement_age, and plan again then.",
                UserWarning,
                "successors_due",
                rows=self._given.labels[again],
            )
        return CostTables(*tables)


def _identical_assets(
    fleet: Fleet, rate: float, horizon: float, beyond_horizon: bool
) -> tuple[Ints, Ints]:
    """Numbers that are equal where the successors are identical, and where the assets are."""
    if fleet.lifetimes.has_repeated_failures:  # each has a past of its own
        warn_of_steep_discount(fleet, rate)
        return np.arange(len(fleet)), np.arange(len(fleet))
    sites = fleet.site_groups(horizon, wait=horizon / 2)
    if beyond_horizon:
        remedy = f", or pass {spell('beyond_horizon', False)}"
        groups = long_run_groups(fleet, rate, remedy)
        # Successors that are alike within the horizon can still differ in their later costs.
        new = fleet.lifetimes.compute_renewed(fleet.age + horizon / 2)
        sites = unique_rows(sites, whole_life_groups(new))[1]
    else:
        warn_of_steep_discount(fleet, rate)
        ages = (fleet.age.max() + horizon) * forecast.PROBES
        groups = forecast.group_identical_assets(fleet.lifetimes, ages)
    return sites, groups


def read_limit(limit: Any, name: str, n_periods: int) -> Floats:
    """One limit per period, from a scalar or a sequence. None means no limit."""
    if limit is None or (not np.ndim(limit) and limit == np.inf):
        return np.full(n_periods, np.inf)
    if not np.ndim(limit):
        return np.full(n_periods, check_number(limit, name, at_least=0))
    values = as_numbers(limit, name)
    if len(values) != n_periods:
        raise InputError(f"{name} has {len(values)} values for {n_periods} periods. Give one each.")
    refuse_rows(~(values >= 0), f"{name} is missing or negative", "Give values of zero or more.")
    return values
