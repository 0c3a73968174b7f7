import os
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import gamma, gammainc

import gridsurv as gs
from gridsurv.planning.replacement import _allocation
from tests.support import tolerate_few_failures, weather_log, weather_pipeline

WEAR = gs.make_lifetimes("weibull", shape=3, scale=30)
COSTS = {"planned_cost": 1, "failure_cost": 5}


def weibull(shape, scale):
    return gs.make_lifetimes("weibull", shape=shape, scale=scale)


# ReLife 3.0's figures, from benchmarks/replacement_relife.py.
@pytest.mark.parametrize(
    ("shape", "scale", "failure_cost", "rate", "figures"),
    [
        (3.7267, 81.148, 5.0, 0.0, (42.8505, 0.0322057, 0.0682489)),
        (3.7267, 81.148, 5.0, 0.04, (51.5714, 0.0133708, 0.0169279)),
        (3.466, 81.443, 3.0, 0.04, (65.6434, 0.0100072, 0.0106588)),
        (3.466, 81.443, 50.0, 0.08, (24.6809, 0.0297911, 0.0560124)),
        (1.5, 20.0, 10.0, 0.0, (7.56437, 0.415081, 0.553867)),
        (2.0, 5.0, 4.0, 0.1, (3.12523, 0.650055, 0.771815)),
        (6.0, 40.0, 1.5, 0.02, (36.2197, 0.0256547, 0.0278163)),
    ],
)
def test_best_age_matches_relife(shape, scale, failure_cost, rate, figures):
    row = gs.best_replacement_age(
        weibull(shape, scale), planned_cost=1, failure_cost=failure_cost, discount_rate=rate
    ).iloc[0]
    np.testing.assert_allclose(row.iloc[:3], figures, rtol=2e-4)
    assert row["saving"] == pytest.approx(figures[2] - figures[1], rel=1e-3)


@pytest.mark.parametrize("rate", [0, 0.05])
def test_never_where_the_hazard_does_not_rise_or_failure_costs_no_more(rate):
    shape, failure_cost = np.array([0.2, 0.7, 1, 4]), np.array([50, 50, 1e4, 1])
    result = gs.best_replacement_age(
        weibull(shape, 20), planned_cost=1, failure_cost=failure_cost, discount_rate=rate
    )
    assert np.isinf(result["replacement_age"]).all()
    assert (result["saving"] == 0).all()
    served = 20 * gamma(1 + 1 / shape)
    if rate:
        served = [quad(lambda t, k=k: np.exp(-rate * t - (t / 20) ** k), 0, 900)[0] for k in shape]
    expected = failure_cost * (1 / np.array(served) - rate)
    np.testing.assert_allclose(result["annual_cost"], expected, rtol=1e-3)


@given(st.floats(1.3, 40), st.floats(1e-3, 1e6), st.floats(3, 1e5))
def test_best_age_matches_a_direct_search_in_any_unit(shape, scale, ratio):
    def cost(log_hazard):
        hazard = np.exp(log_hazard)
        served = scale * gamma(1 + 1 / shape) * gammainc(1 / shape, hazard)
        return 7 * (1 - (ratio - 1) * np.expm1(-hazard)) / served

    best = minimize_scalar(cost, bounds=(-20, 3), options={"xatol": 1e-8})
    row = gs.best_replacement_age(weibull(shape, scale), planned_cost=7, failure_cost=7 * ratio)
    expected = [scale * np.exp(best.x / shape), best.fun]
    np.testing.assert_allclose(row.iloc[0, :2], expected, rtol=5e-3)


@pytest.mark.parametrize("shape", [0.8, 1, 1.2])
@pytest.mark.parametrize("rate", [0, 0.06])
def test_the_best_age_can_be_the_end_of_a_failure_free_period(shape, rate):
    lifetimes = gs.make_lifetimes("weibull3", shape=shape, scale=12, location=20)
    costs = {"planned_cost": 2, "failure_cost": 300, "discount_rate": rate}
    row = gs.best_replacement_age(lifetimes, **costs).iloc[0]
    cost = 2 * rate / np.expm1(20 * rate) if rate else 2 / 20
    np.testing.assert_allclose(row.iloc[:2], [20, cost], rtol=1e-4)


def test_a_plan_values_young_assets_by_the_share_of_their_life_that_is_used():
    lifetimes = gs.make_lifetimes("weibull3", shape=1, scale=12, location=20)
    for age in (0, 1, 9, 16):
        plan = gs.plan_replacements(lifetimes, age=age, horizon=2, planned_cost=1, failure_cost=90)
        assert plan.summary.loc["plan", "cost"] == pytest.approx((age + 2) / 20, rel=1e-4)


def test_assets_that_cannot_fail_for_a_long_time_are_still_told_apart():
    location = np.array([10, 10, 10, 50, 80])
    lifetimes = gs.make_lifetimes("weibull3", shape=1, scale=2, location=location)
    best = gs.best_replacement_age(lifetimes, **COSTS)
    np.testing.assert_allclose(best["replacement_age"], location, rtol=1e-4)
    plan = gs.plan_replacements(lifetimes, age=3, horizon=2, **COSTS)
    assert plan.summary.loc["plan", "cost"] == pytest.approx((5 / location).sum(), rel=1e-4)


def test_the_best_age_is_found_at_a_kink_between_two_ages_of_the_grid():
    # A low constant hazard, which rises steeply at age 17.3.
    class Kinked(gs.base.Lifetimes):
        def __len__(self):
            return 1

        def take(self, rows):
            return self

        def compute_cumulative_hazard(self, ages):
            return 0.002 * ages + 0.2 * np.maximum(ages - 17.3, 0)

        def compute_log_hazard(self, ages):
            return np.log(0.002 + 0.2 * (ages > 17.3))

    failed = -np.expm1(-0.002 * 17.3)
    row = gs.best_replacement_age(Kinked(), **COSTS).iloc[0]
    np.testing.assert_allclose(row.iloc[:2], [17.3, (1 + 4 * failed) * 0.002 / failed], rtol=1e-4)


def test_the_best_age_of_a_step_curve_is_just_before_a_step():
    model = gs.KaplanMeierBaseline().fit(None, gs.make_target([8.0, 9, 11, 14], [1, 1, 1, 1]))
    row = gs.best_replacement_age(model, **COSTS).iloc[0]
    assert row["replacement_age"] < 8
    np.testing.assert_allclose(row.iloc[:2], [8, 1 / 8], rtol=1e-4)


@tolerate_few_failures
def test_an_infinite_predictive_mean_does_not_make_failure_free():
    y = gs.make_target([6.5, 8.0, 9.0, 9.5, 10.0], [1, 1, 1, 1, 0])
    model = gs.IPLWeibullBayes(exponent_prior=1).fit(None, y, [1, 1, 1, 1, 3])
    lifetimes = model.predict_lifetimes(None)
    assert np.isinf(lifetimes.mean()).all()
    row = gs.best_replacement_age(model, n_draws=300, random_state=0, **COSTS).iloc[0]
    expected = np.mean([5 / draw.mean()[0] for draw in lifetimes.draws(1000, 1)])
    assert row["run_to_failure_cost"] == pytest.approx(expected, rel=0.03)
    assert 4 < row["replacement_age"] < 8
    plan = gs.plan_replacements(model, age=[1, 9], horizon=2, n_draws=20, random_state=0, **COSTS)
    assert plan.schedule["period"].to_dict() == {1: 1}


def test_kaplan_meier_has_no_mean_and_the_message_names_the_remedy():
    model = gs.KaplanMeierBaseline().fit(None, gs.make_target([2.0, 4, 6, 10], [1, 1, 1, 0]))
    with pytest.raises(ValueError, match="mean life, which is unknown.*WeibullAFT"):
        gs.best_replacement_age(model, **COSTS)
    with pytest.raises(ValueError, match="beyond_horizon=False"):
        gs.plan_replacements(model, age=5.5, horizon=1, **COSTS)
    plan = gs.plan_replacements(model, age=5.5, horizon=1, beyond_horizon=False, **COSTS)
    np.testing.assert_allclose(plan.summary["cost"], [1, 1, 2.5])


def test_a_best_age_that_only_dodges_one_summer_is_warned_of():
    X, y = gs.datasets.simulate_fleet(weather_log(), 300, shape=1, random_state=0)
    model = weather_pipeline(gs.WeibullPH(shape=1)).fit(X, y)
    autumn = pd.DataFrame({"station": ["Greensboro"], "installed": "2009-11-01"})
    with pytest.warns(gs.IdentifiabilityWarning, match="depends on the date of installation"):
        gs.best_replacement_age(model, autumn, planned_cost=1, failure_cost=1000)


def test_without_limits_assets_are_replaced_at_the_best_age():
    options = {"discount_rate": 0.04, **COSTS}
    best = gs.best_replacement_age(WEAR, **options)["replacement_age"].iloc[0]
    age = pd.Series(best + np.array([1e4, 9, -0.1, -3.2, -6.9, -14]), list("abcdef"))
    plan = gs.plan_replacements(WEAR, age=age, horizon=10, **options)
    assert plan.schedule["period"].to_dict() == {"a": 1, "b": 1, "c": 1, "d": 4, "e": 8}
    assert plan.gap == 0
    assert not plan.periods.loc["plan", "backlog"].any()
    assert plan.periods.loc[("run_to_failure", 1), "backlog"] == 3


@pytest.mark.parametrize("horizon", [1, 6, 12])
def test_the_cost_of_an_overdue_asset_does_not_depend_on_the_horizon(horizon):
    # It is replaced now, and the site then costs its long-run rate. The later cost leaves out what
    # a new asset at the horizon would cost.
    options = {"discount_rate": 0.05, **COSTS}
    rate = gs.best_replacement_age(WEAR, **options)["annual_cost"].iloc[0]
    plan = gs.plan_replacements(WEAR, age=40, horizon=horizon, **options)
    expected = 1 + rate * -np.expm1(-0.05 * horizon) / 0.05
    assert plan.summary.loc["plan", "cost"] == pytest.approx(expected, rel=5e-4)


def test_overdue_assets_wait_in_a_backlog_and_counts_split_over_periods():
    age = pd.Series([50.0, 40.0, 50.0, 2.0], list("abcd"))
    plan = gs.plan_replacements(
        WEAR, age=age, sample_weight=[2, 0, 3, 9], horizon=3, max_replacements=[3, 0, 1], **COSTS
    )
    rows = plan.schedule[["period", "count"]].reset_index().to_numpy().tolist()
    assert rows == [["a", 1, 2], ["c", 1, 1], ["c", 3, 1]]
    working = WEAR.given(50).survival([50, 51, 52])[0]
    np.testing.assert_allclose(plan.periods.loc["plan", "backlog"], [2, 2, 1] * working)
    np.testing.assert_allclose(plan.periods.loc["plan", "expected_spending"], [3, 0, 1] * working)


def test_failures_and_costs_match_a_simulation_of_the_schedule():
    rng, n = np.random.default_rng(0), 20_000
    scale, age, price = rng.uniform(6, 12, 6), rng.uniform(0, 10, 6), rng.uniform(1, 2, 6)
    plan = gs.plan_replacements(
        weibull(2.5, scale), age=age, horizon=12, period=2, planned_cost=price, failure_cost=9,
        budget=2, discount_rate=0.06, beyond_horizon=False,
    )  # fmt: skip
    date = 2 * (plan.schedule["period"].reindex(range(6)).fillna(np.inf).to_numpy() - 1)
    clock = scale * ((age / scale) ** 2.5 + rng.exponential(size=(n, 6))) ** 0.4 - age
    replaced = date < clock
    planned = cost = (replaced * price * np.exp(-0.06 * date)).sum() / n
    clock = np.where(replaced, date + scale * rng.weibull(2.5, (n, 6)), clock)
    failures = np.zeros(6)
    while (clock < 12).any():
        failures += np.histogram(clock, range(0, 13, 2))[0] / n
        cost += 9 * np.exp(-0.06 * clock[clock < 12]).sum() / n
        clock = clock + scale * rng.weibull(2.5, (n, 6))
    assert len(plan.schedule) > 2
    np.testing.assert_allclose(plan.periods.loc["plan", "expected_failures"], failures, atol=0.02)
    assert plan.summary.loc["plan", "cost"] == pytest.approx(cost, rel=0.006)
    assert plan.summary.loc["plan", "risk"] == pytest.approx(cost - planned, rel=0.01)
    totals = plan.periods["expected_failures"].groupby("policy", sort=False).sum()
    np.testing.assert_allclose(plan.summary["expected_failures"], totals, rtol=1e-8)
    forecast = gs.forecast_failures(weibull(2.5, scale), age=age, horizon=12, period=2, renew=True)
    unplanned = plan.periods.loc["run_to_failure", "expected_failures"]
    np.testing.assert_allclose(unplanned, forecast["expected"], rtol=1e-3)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_small_fleets_match_exhaustive_search(seed):
    rng, n, periods = np.random.default_rng(seed), 6, 3
    age, price = rng.uniform(10, 45, n), rng.uniform(1, 3, n)
    failure_cost, budget = price * rng.uniform(2, 9, n), rng.uniform(1, 5, periods)
    cap = [np.inf, 2, 1][seed % 3]

    def plan(rows, **limits):
        costs = {"planned_cost": price[rows], "failure_cost": failure_cost[rows]}
        return gs.plan_replacements(
            WEAR, age=age[rows], horizon=periods, discount_rate=0.03, **costs, **limits
        )

    # Each asset's cost in each period: that of the oldest first, when it is alone and has one slot.
    slots = np.eye(periods + 1)[:, :periods]
    alone = np.array(
        [[plan([i], max_replacements=s).summary["cost"].iloc[1] for s in slots] for i in range(n)]
    )
    choices = np.array(list(product(range(periods + 1), repeat=n)))
    taken = slots[choices]
    allowed = ((price @ taken <= budget) & (taken.sum(axis=1) <= cap)).all(axis=1)
    least = alone[np.arange(n), choices[allowed]].sum(axis=1).min()
    result = plan(slice(None), budget=budget, max_replacements=cap)
    assert result.summary.loc["plan", "cost"] == pytest.approx(least, rel=1e-9)
    assert result.bound == pytest.approx(least, rel=1e-6)


@pytest.mark.filterwarnings("ignore:budget is at most")
@given(st.integers(0, 1000), st.floats(0, 12), st.sampled_from([1e-4, 1, 1e7]))
def test_a_plan_keeps_its_budget_and_beats_the_plain_policies(seed, budget, money):
    rng = np.random.default_rng(seed)
    price, count = money * rng.choice([0.1, 1, 2.5], 8), rng.integers(1, 4, 8)
    plan = gs.plan_replacements(
        weibull(rng.uniform(0.7, 4, 8), 40), age=rng.uniform(0, 60, 8), horizon=3,
        planned_cost=price, failure_cost=4 * price, budget=budget * money, sample_weight=count,
    )  # fmt: skip
    assert (plan.periods["spending"] <= budget * money * (1 + 1e-11)).all()
    assert (
        plan.schedule["count"].groupby(level=0).sum().reindex(range(8)).fillna(0) <= count
    ).all()
    assert plan.schedule["spending"].sum() == pytest.approx(plan.summary.loc["plan", "spending"])
    cost = plan.summary["cost"] / money
    assert plan.bound / money - 1e-6 <= cost["plan"] <= cost.min() + 1e-9


@pytest.mark.parametrize("cap", [None, 11])
def test_a_large_fleet_is_planned_as_well_in_groups_as_directly(cap, monkeypatch):
    rng = np.random.default_rng(0)
    price = rng.uniform(1, 3, 600)
    options = {
        "age": rng.uniform(0, 50, 600), "horizon": 5, "budget": [30, 0, 20, 25, 20],
        "planned_cost": price, "failure_cost": price * rng.uniform(2, 8, 600),
        "max_replacements": cap,
    }  # fmt: skip
    direct = gs.plan_replacements(WEAR, **options)
    monkeypatch.setattr(_allocation, "_MAX_LP_VARIABLES", 0)
    grouped = gs.plan_replacements(WEAR, **options)
    assert grouped.bound == pytest.approx(direct.bound, rel=1e-4)
    assert max(grouped.gap, direct.gap) < 0.01
    periods = grouped.periods.loc["plan"]
    assert (periods["spending"] <= periods["budget"]).all()
    assert periods["replacements"].max() <= (cap or 600)


def test_the_solver_is_silenced_and_nothing_else_is(capfd):
    with _allocation.quiet_highs():
        os.write(1, b"mine\nHighsMipSolverData::transformNewIntegerFeasibleSolution run();\n")
    os.write(1, b"later\n")
    assert capfd.readouterr().out == "mine\nlater\n"


def test_budget_curve():
    options = {"age": np.linspace(0, 45, 40), "horizon": 4, **COSTS}
    curve = gs.budget_curve(WEAR, **options)
    assert (np.diff(curve["cost"]) < 0).all()
    np.testing.assert_allclose(curve["risk"], 5 * curve["expected_failures"])
    assert (curve["cost"] <= curve["oldest_first_cost"] + 1e-9).all()
    unlimited = gs.plan_replacements(WEAR, **options).summary
    np.testing.assert_allclose(curve["cost"].iloc[[-1, 0]], unlimited["cost"].iloc[[0, 2]])
    plan = gs.plan_replacements(WEAR, budget=curve.index[3], **options).summary
    np.testing.assert_allclose(curve.iloc[3][plan.columns], plan.loc["plan"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"planned_cost": [1, -1]}, r"planned_cost is negative in 1 row \(1\)"),
        ({"planned_cost": 0}, "planned_cost is zero"),
        ({"failure_cost": [5, 0.5]}, r"failure_cost is below planned_cost in 1 row \(1\)"),
        ({"failure_cost": [5, 5, 5]}, "failure_cost has 3"),
        ({"discount_rate": 4}, "0.04 for 4%"),
        ({"budget": -1}, "budget must be at least 0"),
        ({"budget": [1, 2]}, "budget has 2 values for 3 periods"),
        ({"max_replacements": [1, np.nan, 1]}, "max_replacements is missing"),
        ({"horizon": 2.5}, "whole number of periods"),
        ({"sample_weight": [1, 0.5]}, "whole assets"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        gs.plan_replacements(WEAR, **{"age": [10, 20], "horizon": 3} | COSTS | options)


def test_doubtful_input_warns():
    with pytest.warns(UserWarning, match="replaces each asset once"):
        gs.plan_replacements(WEAR, age=10, horizon=30, **COSTS)
    with pytest.warns(gs.DataQualityWarning, match="per unit of age"):
        gs.best_replacement_age(weibull(3, 20_000), discount_rate=0.04, **COSTS)


@pytest.mark.parametrize(
    ("shape", "scale", "rate", "failure"), [(5, 140, 0.08, 5000), (8, 110, 0.1, 300)]
)
def test_costs_of_long_lives_under_a_strong_discount(shape, scale, rate, failure):
    def cost(age):
        def alive(t):
            return np.exp(-rate * t - (t / scale) ** shape)

        failed = quad(lambda t: shape / t * (t / scale) ** shape * alive(t), 0, age, epsabs=0)[0]
        return (failure * failed + alive(age)) / quad(alive, 0, age)[0]

    lifetimes = gs.make_lifetimes("weibull", shape=shape, scale=scale)
    best = gs.best_replacement_age(
        lifetimes, planned_cost=1, failure_cost=failure, discount_rate=rate
    ).iloc[0]
    assert best["run_to_failure_cost"] == pytest.approx(cost(3 * scale), rel=1e-4)
    assert best["annual_cost"] == pytest.approx(cost(best["replacement_age"]), rel=5e-4)


@pytest.mark.parametrize("beyond_horizon", [True, False])
def test_a_yearly_rate_with_ages_in_months_warns(beyond_horizon):
    months = gs.make_lifetimes("weibull", shape=3, scale=600)
    with pytest.warns(gs.DataQualityWarning, match="per unit of age"):
        gs.plan_replacements(
            months, age=500, horizon=24, period=12, discount_rate=0.04,
            beyond_horizon=beyond_horizon, **COSTS,
        )  # fmt: skip


def test_a_median_far_beyond_the_data_is_no_sign_of_a_wrong_rate():
    y = gs.make_target([20, 35], [True, False])
    model = gs.WeibullAFT(shape=1).fit(None, y, sample_weight=[10, 1000])
    assert gs.best_replacement_age(model, discount_rate=0.05, **COSTS)["saving"].iloc[0] == 0


def test_a_budget_in_another_unit_than_the_costs_warns():
    fleet = {"age": [20, 40], "horizon": 2, "planned_cost": 2e6, "failure_cost": 9e6}
    with pytest.warns(UserWarning, match="same unit"):
        gs.plan_replacements(WEAR, budget=10, **fleet)
    with pytest.warns(UserWarning, match="same unit"):
        gs.budget_curve(WEAR, budgets=[0, 10], **fleet)


def test_lifetimes_given_a_later_age_are_refused():
    with pytest.raises(ValueError, match="without given"):
        gs.best_replacement_age(WEAR.given(20), **COSTS)
    with pytest.raises(ValueError, match="without given"):
        gs.forecast_failures(WEAR.given([20, 30]), age=0, horizon=5)
    same = [gs.risk_table(model, age=20, horizon=5) for model in (WEAR, WEAR.given(20))]
    pd.testing.assert_frame_equal(*same)


@pytest.mark.parametrize(("shape", "rate"), [(1.5, 0.0), (3, 0.0), (3, 0.04), (30, 0.0)])
@pytest.mark.parametrize("ratio", [1e6, 1e9])
def test_the_best_age_when_a_failure_is_ruinous(shape, rate, ratio):
    lifetimes = gs.make_lifetimes("weibull", shape=shape, scale=50)
    costs = {"planned_cost": 1, "discount_rate": rate}
    best = gs.best_replacement_age(lifetimes, failure_cost=ratio, **costs)["replacement_age"][0]
    assert best == pytest.approx(50 * (ratio * (shape - 1)) ** (-1 / shape), rel=0.02)
    with pytest.warns(gs.DataQualityWarning, match="times planned_cost"):
        gs.best_replacement_age(lifetimes, failure_cost=1e12, **costs)
