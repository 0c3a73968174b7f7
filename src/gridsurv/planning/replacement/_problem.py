"""A fleet with the expected saving of every replacement, ready to be planned under any limits."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from tqdm.auto import tqdm

from gridsurv._messages import describe_rows, spell, warn
from gridsurv._numerics import blocks
from gridsurv._typing import Floats, Ints
from gridsurv._validation import refuse_rows
from gridsurv.base import EXTRAPOLATION_LIMIT
from gridsurv.exceptions import ExtrapolationWarning
from gridsurv.planning import forecast
from gridsurv.planning.forecast import Fleet, ParameterDraws, unique_rows
from gridsurv.planning.replacement._allocation import Allocation
from gridsurv.planning.replacement._cost_tables import CostModel, CostTables
from gridsurv.planning.replacement._forced import solve_with_forced
from gridsurv.planning.replacement._long_run import (
    Costs,
    long_run_groups,
    warn_of_steep_discount,
    whole_life_groups,
)
from gridsurv.planning.replacement._repairs import RepairCostModel
from gridsurv.planning.replacement._rules import Rules


class PlanningProblem:
    """The choice of which assets to replace in the periods that end at `ends`.

    Rows with the same distribution, age, costs and rules are merged, so the attributes can have
    fewer rows than the user gave. An *allocation* has shape (n_rows, n_periods), and holds how many
    assets of each merged row are replaced in each period.

    Attributes
    ----------
    fleet, costs, rules : Fleet, Costs, Rules
        Of the merged rows.
    given, row : Fleet, ndarray
        The user's rows that have any assets, and the merged row of each.
    tables : CostTables
        Averaged over the posterior, if the model has one.
    saving : ndarray of shape (n_rows, n_periods)
        What replacing one asset in each period saves, against keeping it until the horizon.
    due : ndarray of shape (n_rows,)
        The period, from 0, in which a replacement saves most, or ``n_periods`` if none saves.
    """

    def __init__(
        self,
        fleet: Fleet,
        costs: Costs,
        rules: Rules,
        ends: Floats,
        draws: ParameterDraws,
        beyond_horizon: bool,
        verbose: bool,
    ) -> None:
        self.ends, self._draws, self.verbose = ends, draws, verbose
        self.n_periods, horizon = len(ends), ends[-1]
        problem = "sample_weight is not a whole number"
        refuse_rows(
            fleet.count % 1 != 0,
            problem,
            "A plan replaces whole assets, so give whole counts.",
            fleet.labels,
        )
        fleet.check_horizon(horizon)
        counted = np.flatnonzero(fleet.count)
        fleet, costs, rules = fleet[counted], costs[counted], rules[counted]
        sites, groups = _identical_assets(fleet, costs.rate, horizon, beyond_horizon)
        keys = costs.planned, costs.failure, fleet.age, rules.forced, rules.latest
        first, self.row = unique_rows(sites, groups, *keys)
        count = np.bincount(self.row, fleet.count).astype(float)
        self.given, self.fleet = fleet, replace(fleet[first], count=count)
        self.costs, self._sites, self._groups = costs[first], sites[first], groups[first]
        self.rules, self._beyond_horizon = rules[first], beyond_horizon
        self._warn_of_changing_conditions()
        self.tables = self._tabulate(beyond_horizon)
        self.saving = _savings(self.tables, self.costs)
        self.due = np.where(self.saving.max(axis=1) > 0, self.saving.argmax(axis=1), len(ends))
        # A forced asset is due by its deadline, whether or not that pays.
        in_time = np.where(self.rules.allowed(len(ends)), self.saving, -np.inf).argmax(axis=1)
        self.due = np.where(self.rules.forced, in_time, self.due)

    @property
    def discount(self) -> Floats:
        """The discount factor at the start of each period."""
        return np.exp(-self.costs.rate * (self.ends - self.ends[0]))

    def choose(self, budgets: Floats, caps: Floats) -> tuple[Floats, Floats, float]:
        """The optimised allocation, that of oldest first, and an upper bound on any saving.

        `budgets` and `caps` limit each period's spending and number of replacements. With no limits
        at all, oldest first gets what the plan spends. It has the plan's forced replacements too.
        """
        usage = np.array([self.costs.planned, np.ones(len(self.fleet))])
        limits, forced = np.array([budgets, np.floor(caps)]), self.rules.forced
        problem = Allocation(self.saving, self.fleet.count, usage, limits)
        plan, bound = solve_with_forced(problem, forced, self.rules.allowed(self.n_periods))
        if np.isinf(limits).all():
            problem = replace(problem, limits=np.array([self.costs.planned @ plan, caps]))
        fixed, order = plan * forced[:, None], np.argsort(-self.fleet.age, kind="stable")
        rest = problem.residual(np.arange(len(plan)), fixed) if forced.any() else problem
        oldest = rest.greedy(order[self.rules.latest[order] > 0])
        plan = max(plan, fixed + oldest * (self.saving > 0), key=problem.value)
        return plan, fixed + oldest, max(bound, problem.value(plan))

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

    def _warn_of_changing_conditions(self) -> None:
        """Warn if successors installed now and at the horizon have very different risks."""
        half = self.ends[-1] / 2
        fleet = self.fleet[unique_rows(self._sites)[0]]
        fleet = fleet.representative(half)
        early, late = (fleet.new_assets(wait).cdf([half]) for wait in (0.0, 2 * half))
        if (change := np.abs(early - late).max()) > 0.05:
            warn(
                "Conditions change so much that a new asset's probability of failing within half "
                f"the horizon moves by {change:.2f} with its date of installation. The plan "
                "treats all new assets like those installed halfway, so its figures for them are "
                "approximate. To check its failure counts, use forecast_failures(renew=True), "
                "which follows the dates.",
                UserWarning,
                "depends_on_installation_date",
                change=float(change),
            )

    def _warn_of_distant_savings(self, service: Floats) -> None:
        """Warn if a repaired asset's replacement is credited with savings far beyond the data."""
        known = min(self.fleet.max_age, self.fleet.age.max()) + self.ends[-1]
        if (years := float(np.median(service))) > EXTRAPOLATION_LIMIT * known:
            warn(
                f"A new asset would serve until age {years:.3g}, and with no discounting the plan "
                "counts the repairs that it saves over all that time. Give "
                f"{spell('discount_rate')}, such as 0.03 a year.",
                ExtrapolationWarning,
                "undiscounted_savings",
                age=years,
            )

    def cost_models(self, task: str) -> Iterator[tuple[Ints, float, CostModel | RepairCostModel]]:
        """The rows, the weight and the model of each block of assets under each posterior draw."""
        n_draws = self._draws.n_draws if self.fleet.is_posterior_predictive else 1
        parts = blocks(np.arange(len(self.fleet)), forecast.BLOCK_SIZE)
        with tqdm(desc=task, total=len(parts) * n_draws, disable=not self.verbose) as progress:
            for rows in parts:
                for model in self._models(rows, self.fleet[rows].cost_draws(self._draws)):
                    yield rows, 1 / n_draws, model
                    progress.update()

    def savings_under(self, rows: Ints, draws: ParameterDraws) -> Iterator[Floats]:
        """The `saving` of some rows under each parameter draw."""
        for model in self._models(rows, self.fleet[rows].draws(draws)):
            yield _savings(model.tables(self._beyond_horizon, rough=True)[0], self.costs[rows])

    def _models(self, rows: Ints, fleets: Iterable[Fleet]) -> Iterator[CostModel | RepairCostModel]:
        """The cost model of each of `fleets`, which are the `rows` under various parameters."""
        costs, sites, groups = self.costs[rows], self._sites[rows], self._groups[rows]
        if self.fleet.lifetimes.has_repeated_failures:
            oldest = float(self.fleet.age.max())
            return (RepairCostModel(fleet, costs, self.ends, oldest) for fleet in fleets)
        new = self.fleet[rows].new_assets(self.ends[-1] / 2)
        grid = forecast.TimeGrid.resolving(new, self.ends)
        return (CostModel(fleet, costs, sites, groups, grid) for fleet in fleets)

    def _tabulate(self, beyond_horizon: bool) -> CostTables:
        """Average the tables over the draws, and warn if successors would be due in their turn."""
        tables = np.zeros((4, len(self.fleet), self.n_periods + 1))
        soon, service = np.zeros((2, len(self.fleet)))
        for rows, weight, model in self.cost_models("Costs"):
            drawn, optimal_age = model.tables(beyond_horizon)
            tables[:, rows] += weight * np.array(drawn)
            soon[rows] += weight * (optimal_age < self.ends[-1] - self.ends[0])
            service[rows] = optimal_age
        if beyond_horizon and self.fleet.lifetimes.has_repeated_failures and not self.costs.rate:
            self._warn_of_distant_savings(service)
        if (again := soon[self.row] > 0.5).any():
            warn(
                "New assets would be due for replacement within the horizon on the sites of "
                f"{describe_rows(again, self.given.labels)}, but a plan replaces each asset once. "
                "Use a horizon below their best_replacement_age, and plan again then.",
                UserWarning,
                "successors_due",
                rows=self.given.labels[again],
            )
        return CostTables(*tables)


def _savings(tables: CostTables, costs: Costs) -> Floats:
    cost = tables.horizon_cost + tables.later_cost
    saving = cost[:, -1:] - cost[:, :-1]
    # A difference within the numerical error of the tables is not a saving.
    return np.where(np.abs(saving) > 1e-6 * costs.planned[:, None], saving, 0.0)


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
        new = fleet.new_assets(horizon / 2)
        sites = unique_rows(sites, whole_life_groups(new))[1]
    else:
        warn_of_steep_discount(fleet, rate)
        ages = (fleet.age.max() + horizon) * forecast.PROBES
        groups = forecast.group_identical_assets(fleet.lifetimes, ages)
    return sites, groups
