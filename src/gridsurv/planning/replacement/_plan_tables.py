"""The tables that describe an allocation: its totals, periods, schedule and assets."""

import numpy as np
import pandas as pd

from gridsurv._typing import Floats, Ints
from gridsurv.planning.forecast import period_index
from gridsurv.planning.replacement._problem import PlanningProblem


def totals(problem: PlanningProblem, chosen: Floats) -> dict[str, float]:
    """An allocation's row of `ReplacementPlan.summary`."""
    tables, choices = problem.tables, _with_kept(problem, chosen)
    within, later = (np.vdot(choices, c) for c in (tables.horizon_cost, tables.later_cost))
    planned = problem.costs.planned @ (chosen * tables.working[:, :-1]) @ problem.discount
    return {
        "replacements": int(chosen.sum()),
        "spending": (problem.costs.planned @ chosen).sum(),
        "expected_failures": np.vdot(choices, tables.failures),
        "risk": max(within - planned, 0.0),
        "horizon_cost": within,
        "later_cost": later,
        "cost": within + later,
        "saving": np.vdot(chosen, problem.saving),
    }


def periods(problem: PlanningProblem, policies: dict[str, Floats], budgets: Floats) -> pd.DataFrame:
    """`ReplacementPlan.periods`, from each policy's allocation."""
    by_period = np.zeros((2, len(policies), problem.n_periods))
    choices = np.array([_with_kept(problem, chosen) for chosen in policies.values()])
    for rows, weight, model in problem.cost_models("Failures"):
        by_period += weight * model.by_period(choices[:, rows])
    working, price = problem.tables.working[:, :-1], problem.costs.planned
    due, frames = problem.due[:, None] <= np.arange(problem.n_periods), {}
    for (name, chosen), failures, risk in zip(policies.items(), *by_period, strict=True):
        waiting = problem.fleet.count[:, None] - chosen.cumsum(axis=1)
        columns = {
            "replacements": chosen.sum(axis=0).astype(np.int64),
            "spending": price @ chosen,
            "expected_spending": price @ (chosen * working),
            "expected_failures": failures,
            "backlog": (waiting * due * working).sum(axis=0),
            "budget": budgets,
            "risk": risk,
        }
        frames[name] = pd.DataFrame(columns, period_index(problem.n_periods))
    return pd.concat(frames, names=["policy"])


def schedule_and_assets(
    problem: PlanningProblem, chosen: Floats, share_paying: Floats | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`ReplacementPlan.schedule` and `ReplacementPlan.assets`, under the user's own rows.

    `share_paying` has the shape of an allocation, and holds the shares of draws with a saving.
    """
    given, count, row, period = _by_given_row(problem, chosen)
    columns = {
        "period": period + 1,
        "count": count.astype(np.int64),
        "age": problem.fleet.age[row],
        "due": problem.due[row] + 1,
        "spending": count * problem.costs.planned[row],
    }
    appraisal = _appraisal(problem, row, period, count, share_paying)
    schedule = pd.DataFrame(columns | appraisal, problem.given.labels[given])
    # An asset that is not planned is appraised in the period that suits it best.
    own_period = problem.saving.argmax(axis=1)[problem.row]
    planned, first = np.unique(given, return_index=True)
    own_period[planned] = period[first]
    n_planned = np.bincount(given, count, len(own_period)).astype(np.int64)
    columns = {"planned": n_planned, "period": own_period + 1}
    appraisal = _appraisal(problem, problem.row, own_period, 1.0, share_paying)
    return schedule, pd.DataFrame(columns | appraisal, problem.given.labels)


def _by_given_row(problem: PlanningProblem, chosen: Floats) -> tuple[Ints, Floats, Ints, Ints]:
    """The user's row, the count, the merged row and the period of each entry of the schedule.

    The entries are in order of period and saving. Among identical rows, earlier ones go first.
    """
    order = np.argsort(problem.row, kind="stable")
    # Number the assets one by one, and cut wherever the user's row or the choice changes.
    row_ends = np.cumsum(problem.given.count[order])
    choice_ends = np.cumsum(_with_kept(problem, chosen))
    cuts = np.union1d(row_ends, choice_ends[choice_ends > 0])
    count, given = np.diff(cuts, prepend=0.0), order[np.searchsorted(row_ends, cuts)]
    row, period = np.divmod(np.searchsorted(choice_ends, cuts), problem.n_periods + 1)
    planned = np.flatnonzero(period < problem.n_periods)
    planned = planned[np.lexsort((-problem.saving[row[planned], period[planned]], period[planned]))]
    return given[planned], count[planned], row[planned], period[planned]


def _appraisal(
    problem: PlanningProblem,
    row: Ints,
    period: Ints,
    count: Floats | float,
    share_paying: Floats | None,
) -> dict[str, Floats]:
    """The costs and benefits of replacing `count` assets of each `row` in its `period`."""
    tables, saving = problem.tables, problem.saving[row, period]
    cost = problem.costs.planned[row] * tables.working[row, period] * problem.discount[period]
    risk_removed = tables.horizon_cost[row, -1] - tables.horizon_cost[row, period] + cost
    columns = {
        "saving": count * saving,
        "risk_removed": count * risk_removed,
        "later_saving": count * (tables.later_cost[row, -1] - tables.later_cost[row, period]),
        "present_cost": count * cost,
        "benefit_cost_ratio": 1 + np.divide(saving, cost, out=np.zeros(len(row)), where=cost > 0),
    }
    return columns | ({} if share_paying is None else {"share_paying": share_paying[row, period]})


def _with_kept(problem: PlanningProblem, chosen: Floats) -> Floats:
    """An allocation with a last column for the assets that are kept, like the cost tables."""
    return np.column_stack([chosen, problem.fleet.count - chosen.sum(axis=1)])
