"""Forced and excluded assets, monetised risk, and the uncertainty of a plan."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridsurv as gs
from gridsurv.base import RepairedLifetimes
from gridsurv.planning.replacement import _forced, _uncertainty

OLD, NEW = (gs.make_lifetimes("weibull", shape=3, scale=scale) for scale in (30, 55))
COSTS = {"planned_cost": 1, "failure_cost": 5}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 16))]
)
def test_plans_with_successors_and_rules_match_exhaustive_search(seed):
    rng, n, periods = np.random.default_rng(seed), 7, 3
    age, price = rng.uniform(0, 45, n), rng.uniform(1, 3, n)
    failure_cost, budget = price * rng.uniform(2, 9, n), rng.uniform(1.5, 6, periods)
    force, exclude = np.arange(n) < 1 + seed % 4, np.arange(n) == n - 1
    deadline, cap = rng.integers(1, periods + 1, n), [np.inf, 2][seed % 2]

    def plan(rows, **rules):
        costs = {"planned_cost": price[rows], "failure_cost": failure_cost[rows]}
        options = {"horizon": periods, "discount_rate": 0.03, "successor": NEW}
        return gs.plan_replacements(OLD, age=age[rows], **options, **costs, **rules)

    # Each asset's cost in each period: that of the oldest first, when it is alone and has one slot.
    slots = np.eye(periods + 1)[:, :periods]
    alone = np.array(
        [[plan([i], max_replacements=s).summary["cost"].iloc[1] for s in slots] for i in range(n)]
    )
    choices = np.array(list(product(range(periods + 1), repeat=n)))
    allowed = ((price @ slots[choices] <= budget) & (slots[choices].sum(axis=1) <= cap)).all(axis=1)
    allowed &= (choices < deadline)[:, force].all(axis=1) & (choices[:, -1] == periods)
    rules = {"budget": budget, "max_replacements": cap, "deadline": deadline}
    if not allowed.any():
        with pytest.raises(ValueError, match="No plan was found"):
            plan(slice(None), force=force, exclude=exclude, **rules)
        return
    result = plan(slice(None), force=force, exclude=exclude, **rules)
    least = alone[np.arange(n), choices[allowed]].sum(axis=1).min()
    assert_allclose([result.summary.loc["plan", "cost"], result.bound], least, rtol=1e-6)


def test_costs_and_risks_match_a_simulation_of_the_schedule():
    rng, n = np.random.default_rng(0), 400_000
    age, price, harm = np.array([1.0, 4, 7, 9, 12]), rng.uniform(1, 2, 5), rng.uniform(5, 20, 5)
    own, new = (gs.make_lifetimes("weibull", shape=k, scale=s) for k, s in ((2.5, 9), (1.8, 14)))
    plan = gs.plan_replacements(
        own, age=age, horizon=12, period=2, planned_cost=price, failure_cost=harm, budget=2,
        successor=new, force=age == 1, deadline=1, exclude=age == 12, discount_rate=0.06,
        beyond_horizon=False,
    )  # fmt: skip
    first = 9 * ((age / 9) ** 2.5 + rng.exponential(size=(n, 5))) ** 0.4 - age

    def simulate(date):
        """The discounted planned cost of each asset, and its risk in each period."""
        replaced, risk = date < first, np.zeros((5, 7))
        clock = np.where(replaced, date + 14 * rng.weibull(1.8, (n, 5)), first)
        while (within := clock < 12).any():
            asset, time = np.nonzero(within)[1], clock[within]
            np.add.at(
                risk, (asset, (time // 2).astype(int)), harm[asset] * np.exp(-0.06 * time) / n
            )
            clock = clock + 14 * rng.weibull(1.8, (n, 5))
        return replaced.mean(axis=0) * price * np.exp(-0.06 * date), risk[:, :6]

    rows = plan.schedule.index
    assert (plan.schedule["period"][0], len(rows), 4 in rows) == (1, 4, False)
    planned, risk = simulate(
        2 * (plan.schedule["period"].reindex(range(5)).fillna(np.inf).to_numpy() - 1)
    )
    unplanned = simulate(np.full(5, np.inf))[1]
    assert_allclose(plan.periods.loc["plan", "risk"], risk.sum(axis=0), rtol=0.01)
    assert_allclose(plan.periods.loc["run_to_failure", "risk"], unplanned.sum(axis=0), rtol=0.01)
    assert_allclose(plan.summary.loc["plan", "cost"], planned.sum() + risk.sum(), rtol=0.003)
    removed = (unplanned - risk).sum(axis=1)[rows]
    assert_allclose(plan.schedule["risk_removed"], removed, atol=0.01 * removed.max())
    assert_allclose(plan.schedule["present_cost"], planned[rows], rtol=0.01)
    assert_allclose(plan.schedule["benefit_cost_ratio"], removed / planned[rows], rtol=0.03)


@pytest.mark.parametrize("model", [OLD, RepairedLifetimes(OLD)])
def test_the_tables_add_up(model):
    plan = gs.plan_replacements(
        model, age=[50, 5, 40], sample_weight=[3, 1, 2], horizon=4, planned_cost=1,
        failure_cost=[5, 6, 9], budget=2, discount_rate=0.05, force=[False, True, False],
    )  # fmt: skip
    summary, total = plan.summary, plan.schedule.sum()
    assert_allclose(plan.periods["risk"].groupby("policy", sort=False).sum(), summary["risk"])
    assert_allclose(total["risk_removed"], np.diff(summary["risk"].iloc[[0, 2]]))
    assert_allclose(
        total["risk_removed"] + total["later_saving"] - total["present_cost"], total["saving"]
    )
    assert plan.assets["planned"].tolist() == [3, 1, 2]
    assert (plan.assets["benefit_cost_ratio"] > 1).tolist() == [True, False, True]


def test_a_large_fleet_with_forced_assets_is_planned_nearly_at_its_bound():
    rng, n = np.random.default_rng(0), 3000
    age, price, force = rng.uniform(0, 50, n), rng.uniform(1, 3, n), rng.random(n) < 0.03
    options = {"planned_cost": price, "failure_cost": 6 * price, "horizon": 5, "budget": 150}
    plan = gs.plan_replacements(OLD, age=age, force=force, deadline=2, **options)
    assert plan.schedule["period"][np.flatnonzero(force)].max() == 2
    assert (plan.periods["spending"] <= 150).all()
    assert plan.gap < 0.005
    assert plan.bound > gs.plan_replacements(OLD, age=age, **options).summary.loc["plan", "cost"]


def test_forced_assets_that_only_just_fit(monkeypatch):
    monkeypatch.setattr(_forced, "MAX_MILP_VARIABLES", 0)
    price = np.array([5, 4, 4, 3, 2, 2])
    options = {"planned_cost": price, "failure_cost": 30, "horizon": 2, "force": True}
    plan = gs.plan_replacements(OLD, age=1, budget=10, **options)
    assert plan.periods.loc["plan", "spending"].tolist() == [10, 10]
    assert gs.budget_curve(OLD, age=1, **options).index.min() >= 10


def test_costs_and_rules_can_be_columns():
    X = pd.DataFrame({"x": np.linspace(0, 1, 99), "price": 2.0, "harm": 9.0, "urgent": False})
    X.loc[0, "urgent"] = True
    model = gs.WeibullAFT().fit(X[["x"]], 30 * np.random.default_rng(0).weibull(3, 99))
    names = {"planned_cost": "price", "failure_cost": "harm", "force": "urgent"}
    by_name, by_value = (
        gs.plan_replacements(model, X, age=3, horizon=2, **columns).schedule
        for columns in (names, {name: X[column] for name, column in names.items()})
    )
    assert by_name["spending"].to_dict() == {0: 2}
    assert by_name.equals(by_value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"force": [0, 1]}, "Boolean mask"),
        ({"force": [True, None]}, "not True or False in 1 row"),
        ({"force": True, "exclude": [False, True]}, r"both hold in 1 row \(1\)"),
        ({"deadline": 1}, "applies to forced assets"),
        ({"force": True, "deadline": 2030}, "from 1 to 3"),
        ({"force": True, "deadline": 1, "budget": 1}, "2 forced assets"),
    ],
)
def test_bad_rules(options, message):
    with pytest.raises(ValueError, match=message):
        gs.plan_replacements(OLD, age=[10, 20], horizon=3, **COSTS, **options)


def test_the_interval_and_the_shares_are_those_of_separate_plans():
    model = gs.WeibullAFT().fit(None, 30 * np.random.default_rng(0).weibull(3, 40))
    best = gs.best_replacement_age(model, **COSTS)["replacement_age"].item()
    options = {"age": best + np.array([20, 0.3, -9]), "horizon": 1, **COSTS}
    plan = gs.plan_replacements(model, level=0.8, n_draws=150, random_state=0, **options)
    savings = np.array(
        [
            gs.plan_replacements(draw, force=True, **options).assets["saving"]
            for draw in model.predict_lifetimes(None).draws(100, 1)
        ]
    )
    assert_allclose(plan.assets["share_paying"], (savings > 0).mean(axis=0), atol=0.12)
    assert 0.4 < plan.schedule["share_paying"][1] < 0.9
    bounds = plan.summary.loc["plan", ["saving_lower", "saving_upper"]].to_numpy(float)
    assert_allclose(bounds, np.quantile(savings[:, :2].sum(axis=1), [0.1, 0.9]), rtol=0.2)


@pytest.mark.slow
def test_representatives_stand_for_a_large_fleet(monkeypatch):
    rng, n = np.random.default_rng(0), 1500
    X = rng.normal(size=(n, 2))
    model = gs.WeibullAFT().fit(X[:80], 30 * rng.weibull(3, 80) * np.exp(0.2 * X[:80, 0]))
    options = {"age": rng.uniform(0, 35, n), "horizon": 3, "level": 0.9, "random_state": 0}
    options |= {"planned_cost": 1, "failure_cost": rng.uniform(2, 8, n), "n_draws": 30}
    quick = gs.plan_replacements(model, X, budget=80, **options)
    monkeypatch.setattr(_uncertainty, "_MOST_ROWS", n)
    exact = gs.plan_replacements(model, X, budget=80, **options)
    assert_allclose(quick.summary.iloc[:, -2:], exact.summary.iloc[:, -2:], rtol=0.02)
    assert (quick.assets - exact.assets)["share_paying"].abs().mean() < 0.015


def test_the_risk_matrix_sorts_the_risk_table():
    rng = np.random.default_rng(0)
    fleet = {"age": rng.uniform(0, 60, 200), "horizon": 2, "failure_cost": rng.lognormal(size=200)}
    risk, count = gs.risk_table(OLD, **fleet), rng.integers(1, 4, 200)
    for kind, values in (("assets", count), ("expected_cost", count * risk["expected_cost"])):
        matrix = gs.risk_matrix(OLD, **fleet, sample_weight=count, kind=kind)
        bands = (
            pd.cut(fleet["failure_cost"], matrix.index),
            pd.cut(risk["probability"].array, matrix.columns),
        )
        assert_allclose(
            matrix, pd.crosstab(*bands, np.array(values), aggfunc="sum", dropna=False).fillna(0)
        )
    assert matrix.index.left[1] == 0.75 * np.average(fleet["failure_cost"], weights=count)
    with pytest.raises(ValueError, match="between 0 and 1"):
        gs.risk_matrix(OLD, **fleet, probability_bands=[5, 20])
