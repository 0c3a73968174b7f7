"""A fleet with the cost of every choice for it, ready to be planned under any limits."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from gridsurv._messages import describe_rows, spell, warn
from gridsurv._numerics import blocks
from gridsurv._typing import Floats, Ints, RandomState
from gridsurv._validation import as_numbers, check_count, check_number, refuse_rows
from gridsurv.exceptions import InputError
from gridsurv.planning.forecast import (
    BLOCK,
    FINE,
    PROBES,
    Grid,
    distinct,
    draw_seed,
    find_kinds,
    period_ends,
    read_fleet,
    steps_per_period,
    typical,
    versions,
)
from gridsurv.planning.replacement._allocation import Allocation
from gridsurv.planning.replacement._cost_tables import Options, Outlook, successors
from gridsurv.planning.replacement._long_run import (
    long_run_kinds,
    read_costs,
    warn_of_steep_discount,
)


class Programme:
    """The arguments are those of `plan_replacements`.

    Rows that are alike in every way are merged, so `fleet`, `costs` and all tables are shorter than
    the user's.
    """

    def __init__(
        self,
        model: Any,
        X: Any,
        age: Any,
        horizon: float,
        planned_cost: Any,
        failure_cost: Any,
        period: float,
        discount_rate: float,
        beyond_horizon: bool,
        sample_weight: Any,
        n_draws: int,
        random_state: RandomState,
        verbose: bool,
    ) -> None:
        self._ends = ends = period_ends(horizon, period, whole=True)
        self.n_periods, self._verbose = len(ends), verbose
        self._n_draws, self._seed = check_count(n_draws, "n_draws"), draw_seed(random_state)
        given = {"planned_cost": planned_cost, "failure_cost": failure_cost}
        fleet = read_fleet(model, X, age, sample_weight, **given)
        costs = read_costs(planned_cost, failure_cost, discount_rate, fleet.labels)
        refuse_rows(
            fleet.count % 1 != 0,
            "sample_weight is not a whole number",
            "A plan replaces whole assets.",
            fleet.labels,
        )
        fleet.check_reach(horizon)
        counted = np.flatnonzero(fleet.count)
        self._given, costs = fleet[counted], costs[counted]
        fleet = self._given
        sites = find_kinds(successors(fleet, horizon), horizon * PROBES)
        if beyond_horizon:
            remedy = f", or pass {spell('beyond_horizon', False)}"
            kinds = long_run_kinds(fleet, costs.rate, remedy)
        else:
            warn_of_steep_discount(fleet, costs.rate)
            kinds = find_kinds(fleet.lifetimes, (fleet.age.max() + horizon) * PROBES)
        leaders, self._row = distinct(sites, kinds, costs.planned, costs.failure, fleet.age)
        self.fleet = replace(
            fleet[leaders], count=np.bincount(self._row, fleet.count).astype(float)
        )
        self.costs, self._sites, self._kinds = costs[leaders], sites[leaders], kinds[leaders]
        self._warn_of_change()
        self.options = self._tabulate(beyond_horizon)
        cost = self.options.horizon_cost + self.options.later_cost
        saving = cost[:, -1:] - cost[:, :-1]
        # What is lost in the error of the tables is no saving.
        noise = 1e-6 * self.costs.planned[:, None]
        self._saving = np.where(np.abs(saving) > noise, saving, 0.0)
        self.due = np.where(self._saving.max(axis=1) > 0, saving.argmax(axis=1), len(ends))

    def choose(self, budgets: Floats, caps: Floats) -> tuple[Floats, Floats, float]:
        """The plan, the oldest first, and a bound on what any plan can save."""
        usage = np.array([self.costs.planned, np.ones(len(self.fleet))])
        limits = np.array([budgets, np.floor(caps)])
        problem = Allocation(self._saving, self.fleet.count, usage, limits)
        plan, bound = problem.solve()
        if np.isinf(limits).all():
            problem = replace(problem, limits=np.array([self.costs.planned @ plan, caps]))
        oldest_first = problem.in_order(np.argsort(-self.fleet.age, kind="stable"))
        plan = max(plan, oldest_first * (self._saving > 0), key=problem.value)
        return plan, oldest_first, max(bound, problem.value(plan))

    def warn_of_small(self, budgets: Floats, name: str) -> None:
        """Warn if no budget buys anything, as when it is in millions and the costs are not."""
        if 0 < budgets.max(initial=0) * (1 + 1e-9) < (least := self.costs.planned.min()):
            warn(
                f"{name} is at most {budgets.max():g} a period, and the cheapest replacement costs "
                f"{least:g}, so nothing can be planned. Check that both are in the same unit.",
                UserWarning,
            )

    def totals(self, chosen: Floats) -> dict[str, float]:
        """A row of the summary."""
        options, everyone = self.options, self._with_rest(chosen)
        within, later = (np.vdot(everyone, c) for c in (options.horizon_cost, options.later_cost))
        dates = np.exp(-self.costs.rate * (self._ends - self._ends[0]))
        planned = self.costs.planned @ (chosen * options.working[:, :-1]) @ dates
        return {
            "replacements": int(chosen.sum()),
            "spending": (self.costs.planned @ chosen).sum(),
            "expected_failures": np.vdot(everyone, options.failures),
            "risk": max(within - planned, 0.0),
            "horizon_cost": within,
            "later_cost": later,
            "cost": within + later,
            "saving": np.vdot(chosen, self._saving),
        }

    def failures_by_period(self, policies: list[Floats]) -> Floats:
        """The expected failures under each of some allocations."""
        everyone = [self._with_rest(chosen) for chosen in policies]
        total = np.zeros((len(policies), self.n_periods))
        for rows, weight, outlook in self._outlooks("Failures"):
            total += weight * np.array([outlook.failures_by_period(e[rows]) for e in everyone])
        return total

    def schedule(self, chosen: Floats) -> pd.DataFrame:
        """An allocation under the user's own rows. Of those that are alike, the first go first."""
        order = np.argsort(self._row, kind="stable")
        # Number the assets one by one, and cut wherever the user's row or the choice changes.
        row_ends = np.cumsum(self._given.count[order])
        choice_ends = np.cumsum(self._with_rest(chosen))
        cuts = np.union1d(row_ends, choice_ends[choice_ends > 0])
        count = np.diff(cuts, prepend=0.0)
        given = order[np.searchsorted(row_ends, cuts)]
        row, period = np.divmod(np.searchsorted(choice_ends, cuts), self.n_periods + 1)
        planned = np.flatnonzero(period < self.n_periods)
        planned = planned[
            np.lexsort((-self._saving[row[planned], period[planned]], period[planned]))
        ]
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

    def _warn_of_change(self) -> None:
        """Warn where the successors that stand for all are far from those installed now."""
        fleet, half = self.fleet[distinct(self._sites)[0]], self._ends[-1] / 2
        fleet = fleet.under(typical(fleet.lifetimes, half))
        early, late = (successors(fleet, horizon).cdf([half]) for horizon in (0.0, 2 * half))
        if (change := np.abs(early - late).max()) > 0.05:
            warn(
                "Conditions change so much that a new asset's chance of failing within half the "
                f"horizon moves by {change:.2f} with its date of installation. The plan takes all "
                "new assets to be like those installed halfway, so its figures for them are "
                "rough. forecast_failures(renew=True) follows the dates.",
                UserWarning,
            )

    def _with_rest(self, chosen: Floats) -> Floats:
        return np.column_stack([chosen, self.fleet.count - chosen.sum(axis=1)])

    def _outlooks(self, task: str) -> Iterator[tuple[Ints, float, Outlook]]:
        """Each block of assets under each version of the parameters, with that version's weight."""
        n_versions = self._n_draws if self.fleet.lifetimes.is_posterior_predictive else 1
        parts = blocks(np.arange(len(self.fleet)), BLOCK)
        with tqdm(desc=task, total=len(parts) * n_versions, disable=not self._verbose) as progress:
            for rows in parts:
                fleet, sites, kinds = self.fleet[rows], self._sites[rows], self._kinds[rows]
                new = successors(fleet, self._ends[-1])
                grid = Grid(self._ends, steps_per_period(new, self._ends, FINE))
                for version in versions(fleet.lifetimes, self._n_draws, self._seed):
                    outlook = Outlook(fleet.under(version), self.costs[rows], sites, kinds, grid)
                    yield rows, 1 / n_versions, outlook
                    progress.update()

    def _tabulate(self, beyond_horizon: bool) -> Options:
        tables = np.zeros((4, len(self.fleet), self.n_periods + 1))
        soon = np.zeros(len(self.fleet))
        for rows, weight, outlook in self._outlooks("Costs"):
            options, best_age = outlook.options(beyond_horizon)
            tables[:, rows] += weight * np.array(list(vars(options).values()))
            soon[rows] += weight * (best_age < self._ends[-1] - self._ends[0])
        if (again := soon[self._row] > 0.5).any():
            warn(
                "New assets would be due for replacement within the horizon on the sites of "
                f"{describe_rows(again, self._given.labels)}, but a plan replaces each asset once. "
                "Use a horizon below their best_replacement_age, and plan again then.",
                UserWarning,
            )
        return Options(*tables)


def read_limit(limit: Any, name: str, n_periods: int) -> Floats:
    """One limit per period. None is no limit."""
    if limit is None:
        return np.full(n_periods, np.inf)
    if not np.ndim(limit):
        limit = np.full(
            n_periods, limit if limit == np.inf else check_number(limit, name, at_least=0)
        )
    values = as_numbers(limit, name)
    if len(values) != n_periods:
        raise InputError(f"{name} has {len(values)} values for {n_periods} periods. Give one each.")
    refuse_rows(~(values >= 0), f"{name} is missing or negative", "Give values of zero or more.")
    return values
