"""Replacement plans under a budget, and how their risk depends on the budget."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from gridsurv._typing import RandomState
from gridsurv._validation import check_level
from gridsurv.base import Stored
from gridsurv.exceptions import InputError
from gridsurv.planning.forecast import Fleet, ParameterDraws, period_ends, read_column
from gridsurv.planning.replacement._long_run import Costs, read_costs
from gridsurv.planning.replacement._plan_tables import periods, schedule_and_assets, totals
from gridsurv.planning.replacement._problem import PlanningProblem
from gridsurv.planning.replacement._rules import Rules, read_limit
from gridsurv.planning.replacement._uncertainty import saving_draws


@dataclass(frozen=True, repr=False, eq=False)
class ReplacementPlan(Stored):
    """The result of :func:`plan_replacements`. Periods count from 1.

    Attributes
    ----------
    schedule : DataFrame
        The replacements in order of period and saving, under the assets' own index: the
        ``period`` at whose start each is made, the ``count`` of assets, their ``age`` now, the
        period in which they are ``due``, their ``spending``, and their expected ``saving``.
        A row of identical assets can appear in several periods.

        The saving is the ``risk_removed``, which is the cost of the failures avoided within the
        horizon, plus the ``later_saving``, less the ``present_cost`` of the replacement. All are
        expected and discounted. The ``benefit_cost_ratio`` divides the first two by the third. With
        a `level`, ``share_paying`` is the share of parameter draws in which the saving is positive.
    periods : DataFrame
        By ``policy`` and ``period``: the planned ``replacements`` and their ``spending``; the
        ``expected_spending``, which leaves out assets that fail first; the ``expected_failures``;
        the ``backlog`` of assets expected to be in service and due, but left waiting; the
        ``budget``; and the ``risk``, which is the expected, discounted cost of the failures.
    summary : DataFrame
        By ``policy`` (``"plan"``, ``"oldest_first"``, ``"run_to_failure"``): total
        ``replacements``, ``spending`` and ``expected_failures``; the ``risk``, which is the
        cost of those failures; the ``horizon_cost``, which adds the planned replacements; the
        ``later_cost`` of the fleet that is left, over that of a new one; the sum of the last two,
        ``cost``; and the ``saving`` over running to failure. Costs are expected and discounted.
        With a `level`, ``saving_lower`` and ``saving_upper`` are a confidence interval for the
        expected saving.
    bound : float
        No plan within the limits has a lower ``cost``.
    gap : float
        The optimality gap: the fraction of the greatest possible saving that the plan may miss.
        Zero proves that the plan is optimal.
    assets : DataFrame or None
        Every row of assets in service, with the number ``planned``. The schedule's columns from
        ``saving`` on are given for replacing one asset in its first planned ``period``, or else in
        its best one. It is None in a plan that was stored before this table existed.

    See Also
    --------
    gridsurv.plan_replacements : Makes a plan.
    gridsurv.plotting.plot_plan : Draws it period by period, with the baseline policies.
    """

    schedule: pd.DataFrame
    periods: pd.DataFrame
    summary: pd.DataFrame
    bound: float
    gap: float
    assets: pd.DataFrame | None = None

    def __repr__(self) -> str:
        table = self.summary.to_string(
            float_format=lambda x: f"{x:,.0f}" if abs(x) >= 1e5 else f"{x:,.6g}"
        )
        return f"ReplacementPlan, within {self.gap:.2%} of the best saving\n{table}"


def plan_replacements(
    model: Any,
    X: Any = None,
    *,
    age: Any,
    horizon: float,
    planned_cost: Any,
    failure_cost: Any,
    budget: Any = None,
    max_replacements: Any = None,
    successor: Any = None,
    force: Any = None,
    deadline: Any = None,
    exclude: Any = None,
    past: Any = None,
    length: Any = None,
    period: float = 1,
    discount_rate: float = 0.0,
    beyond_horizon: bool = True,
    sample_weight: Any = None,
    level: float | None = None,
    n_draws: int = 200,
    random_state: RandomState = None,
    verbose: bool = False,
) -> ReplacementPlan:
    """Which assets to replace in which period, for the least expected cost within the limits.

    Each asset is planned at most once, for the start of a period. One that fails is replaced at
    once, outside the budget, and its planned replacement lapses. New assets can fail too.

    Under a model of repeated failures, an asset that fails is repaired instead, at `failure_cost`.
    The plan then weighs its expected repairs against a new asset, which is an average one.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, any pipeline or search that ends in one, or its prediction.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
        The assets, as given to ``fit``.
    age : float or array-like of shape (n_assets,)
        Each asset's age now. Leave out those that have failed, and those removed while working.
    horizon : float
        How far to plan, in the unit of the ages. It must be a whole number of periods.
    planned_cost : float, str or array-like of shape (n_assets,)
        The cost of a planned replacement, or the column of `X` that holds it. See
        :func:`best_replacement_age`.
    failure_cost : float, str or array-like of shape (n_assets,)
        The whole cost of a failure, with its consequences, or the column of `X` that holds it. See
        :func:`best_replacement_age`.
    budget : float or array-like of shape (n_periods,), optional
        The most to spend on planned replacements in each period, even if none of them lapses.
        What is not spent does not carry over.
    max_replacements : int or array-like of shape (n_periods,), optional
        The most planned replacements in each period.
    successor : dict, DataFrame, fitted estimator or Lifetimes, optional
        What the assets are replaced by, as in :func:`forecast_failures`.
    force : str or array-like of bool, of shape (n_assets,), optional
        The assets that must be replaced, even at a loss, or the column of `X` that marks them.
        They count against the limits, and the plan chooses their periods.
    deadline : int, str or array-like of shape (n_assets,), optional
        The last period in which a forced asset may be replaced. By default, and where it is NaN,
        that is the plan's last.
    exclude : str or array-like of bool, of shape (n_assets,), optional
        The assets that must not be planned. Their failures still count.
    past : target of shape (n_assets,), optional
        As in :func:`forecast_failures`.
    length : str or array-like of shape (n_assets,), optional
        Each asset's length, or the column of `X` that holds it. `planned_cost` is then per unit of
        length. `failure_cost` is always per failure.
    period : float, default=1
        The length of a period, in the unit of the ages.
    discount_rate : float, default=0.0
        As in :func:`best_replacement_age`.
    beyond_horizon : bool, default=True
        Whether to count what the fleet that is left at the horizon will cost later. Without that,
        a new asset seems worthless after the horizon, and the plan replaces too few.
    sample_weight : array-like of shape (n_assets,), optional
        Whole counts of identical assets.
    level : float, optional
        Give a level, such as 0.95, for a confidence interval of the saving and for each asset's
        ``share_paying``. The replacements are then appraised again under each parameter draw.
    n_draws : int, default=200
        The number of those draws. A Bayesian model's costs are always averaged over as many.
    random_state : int or generator, optional
        Controls the draws.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    ReplacementPlan
        Its ``schedule`` lists the replacements. Its ``periods`` and ``summary`` compare the plan
        with two baselines: run to failure, and oldest first. Oldest first uses up the same limits,
        or where there are none, what the plan spends. It keeps to `force` and `exclude` too.

    See Also
    --------
    budget_curve : The same plan under each of several budgets.
    best_replacement_age : The optimal age when there is no budget.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> model = gs.WeibullAFT().fit(X, y)
    >>> plan = gs.plan_replacements(
    ...     model, age=y["time"][~y["event"]], horizon=10, planned_cost=1, failure_cost=5, budget=20
    ... )
    >>> plan.summary[["replacements", "expected_failures"]].round()
                    replacements  expected_failures
    policy
    plan                     200              139.0
    oldest_first             200              139.0
    run_to_failure             0              176.0
    """
    ends, draws = period_ends(horizon, period, whole=True), ParameterDraws(n_draws, random_state)
    given = planned_cost, failure_cost, discount_rate, age, sample_weight
    rules = {"force": force, "exclude": exclude, "deadline": deadline}
    assets = _read(model, X, given, rules, len(ends), past=past, length=length, successor=successor)
    level = None if level is None else check_level(level)
    problem = PlanningProblem(*assets, ends, draws, beyond_horizon, verbose)
    budgets = read_limit(budget, "budget", problem.n_periods)
    caps = read_limit(max_replacements, "max_replacements", problem.n_periods)
    problem.warn_of_small_budget(budgets, "budget")
    plan, oldest_first, best_saving = problem.choose(budgets, caps)
    policies = {"plan": plan, "oldest_first": oldest_first, "run_to_failure": np.zeros(plan.shape)}
    rows = [totals(problem, chosen) for chosen in policies.values()]
    summary, share_paying = pd.DataFrame(rows, pd.Index(list(policies), name="policy")), None
    if level is not None:
        problem.fleet.warn_of_missing_uncertainty()
        savings, share_paying = saving_draws(problem, list(policies.values()), draws)
        bounds = np.quantile(savings, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
        summary["saving_lower"], summary["saving_upper"] = bounds
    schedule, each_asset = schedule_and_assets(problem, plan, share_paying)
    return ReplacementPlan(
        schedule,
        periods(problem, policies, budgets),
        summary,
        float(summary.loc["run_to_failure", "cost"] - best_saving),
        _gap(summary.loc["plan", "saving"], best_saving),
        each_asset,
    )


def _read(
    model: Any,
    X: Any,
    given: Any,
    rules: dict[str, Any],
    n_periods: int,
    **others: Any,
) -> tuple[Fleet, Costs, Rules]:
    """Check the arguments that describe the assets."""
    rules = {name: read_column(values, X, name) for name, values in rules.items()}
    planned, failure, rate, age, weights = given
    fleet, costs = read_costs(model, X, planned, failure, rate, age, weights, **others, **rules)
    return fleet, costs, Rules.read(fleet, n_periods, **rules)


def _gap(saving: float, best_saving: float) -> float:
    """The relative optimality gap, with rounding error reported as zero."""
    size = max(abs(saving), abs(best_saving))  # forced replacements can make both negative
    gap = (best_saving - saving) / size if size else 0.0
    return float(gap) if gap > 1e-9 else 0.0


def budget_curve(
    model: Any,
    X: Any = None,
    *,
    age: Any,
    horizon: float,
    planned_cost: Any,
    failure_cost: Any,
    budgets: Any = None,
    max_replacements: Any = None,
    successor: Any = None,
    force: Any = None,
    deadline: Any = None,
    exclude: Any = None,
    past: Any = None,
    length: Any = None,
    period: float = 1,
    discount_rate: float = 0.0,
    beyond_horizon: bool = True,
    sample_weight: Any = None,
    n_draws: int = 200,
    random_state: RandomState = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Risk against budget: the result of :func:`plan_replacements` for each of several budgets.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, any pipeline or search that ends in one, or its prediction.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
        The assets, as given to ``fit``.
    age : float or array-like of shape (n_assets,)
        Each asset's age now. Leave out those that have failed, and those removed while working.
    horizon : float
        How far to plan, in the unit of the ages. It must be a whole number of periods.
    planned_cost : float, str or array-like of shape (n_assets,)
        The cost of a planned replacement, or the column of `X` that holds it. See
        :func:`plan_replacements`.
    failure_cost : float, str or array-like of shape (n_assets,)
        The whole cost of a failure, with its consequences, or the column of `X` that holds it. See
        :func:`plan_replacements`.
    budgets : array-like of shape (n_budgets,), optional
        The budgets per period to try. By default up to nine, from zero to where more is of no use.
        Default budgets that are too small for the forced assets are left out.
    max_replacements : int or array-like of shape (n_periods,), optional
        The most planned replacements in each period.
    successor : dict, DataFrame, fitted estimator or Lifetimes, optional
        What the assets are replaced by. See :func:`plan_replacements`.
    force : str or array-like of bool, of shape (n_assets,), optional
        The assets that must be replaced. See :func:`plan_replacements`.
    deadline : int, str or array-like of shape (n_assets,), optional
        The last period in which a forced asset may be replaced.
    exclude : str or array-like of bool, of shape (n_assets,), optional
        The assets that must not be planned. See :func:`plan_replacements`.
    past : target of shape (n_assets,), optional
        For assets that are repaired, their own records from :func:`target_from_events`.
    length : str or array-like of shape (n_assets,), optional
        Each asset's length. See :func:`plan_replacements`.
    period : float, default=1
        The length of a period, in the unit of the ages.
    discount_rate : float, default=0.0
        A continuous rate per unit of age. See :func:`plan_replacements`.
    beyond_horizon : bool, default=True
        Whether to count what the fleet that is left at the horizon will cost later.
    sample_weight : array-like of shape (n_assets,), optional
        Whole counts of identical assets.
    n_draws : int, default=200
        For a Bayesian model, the posterior draws over which costs are averaged.
    random_state : int or generator, optional
        The seed or generator of the random draws.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        One row per ``budget``, with the plan's columns of ``summary``, its ``gap``, and the
        ``oldest_first_failures``, ``oldest_first_risk`` and ``oldest_first_cost`` of that policy.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> model = gs.WeibullAFT().fit(X, y)
    >>> age = y["time"][~y["event"]]
    >>> curve = gs.budget_curve(
    ...     model, age=age, horizon=10, planned_cost=1, failure_cost=5, budgets=[0, 10, 40]
    ... )
    >>> curve["expected_failures"].round().tolist()
    [176.0, 156.0, 111.0]
    """
    ends, draws = period_ends(horizon, period, whole=True), ParameterDraws(n_draws, random_state)
    given = planned_cost, failure_cost, discount_rate, age, sample_weight
    rules = {"force": force, "exclude": exclude, "deadline": deadline}
    assets = _read(model, X, given, rules, len(ends), past=past, length=length, successor=successor)
    problem = PlanningProblem(*assets, ends, draws, beyond_horizon, verbose)
    caps = read_limit(max_replacements, "max_replacements", len(ends))
    if by_default := budgets is None:
        price = problem.costs.planned
        peak = np.bincount(problem.due, price * problem.fleet.count)[: len(ends)].max()
        # The curvature is greatest at small budgets, so the budgets are closer together there.
        steps = np.ceil(peak / price.min() * np.linspace(0, 1, 9) ** 2 - 1e-9)
        budgets = np.unique(np.abs(steps)) * price.min()
    budgets = read_limit(budgets, "budgets", np.size(budgets))
    problem.warn_of_small_budget(budgets, "budgets")
    tried, rows = [], []
    for budget in tqdm(budgets, "Budgets", disable=not verbose):
        try:
            plan, oldest_first, best_saving = problem.choose(np.full(len(ends), budget), caps)
        except InputError as error:
            if by_default and error.code == "infeasible_plan" and budget < budgets[-1]:
                continue
            raise
        tried.append(budget)
        row, baseline = totals(problem, plan), totals(problem, oldest_first)
        row["gap"] = _gap(row["saving"], best_saving)
        row["oldest_first_failures"] = baseline["expected_failures"]
        rows.append(row | {f"oldest_first_{name}": baseline[name] for name in ("risk", "cost")})
    return pd.DataFrame(rows, pd.Index(tried, float, name="budget"))
