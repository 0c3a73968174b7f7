"""What must hold for every forecast and plan, whatever the distribution and the fleet."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid

import gridsurv as gs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:New assets would be due")]
quick = settings(max_examples=15, derandomize=True, deadline=None)


@dataclass(frozen=True)
class Case:
    """A fleet whose times are multiplied by `unit`, with its costs."""

    family: str
    assets: pd.DataFrame
    rate: float
    unit: float = 1.0

    @property
    def lifetimes(self):
        shape, scale = self.assets["shape"].to_numpy(), self.assets["scale"].to_numpy() * self.unit
        if self.family == "weibull3":
            return gs.make_lifetimes("weibull3", shape=shape / 2, scale=scale, location=scale / 2)
        if self.family == "lognormal":
            return gs.make_lifetimes("lognormal", sigma=1 / shape, median=scale)
        return gs.make_lifetimes(self.family, shape=shape, scale=scale)

    @property
    def fleet(self):
        return {"age": self.assets["age"] * self.unit, "sample_weight": self.assets["count"]}

    @property
    def costs(self):
        costs = {name: self.assets[name] for name in ("planned_cost", "failure_cost")}
        return costs | {"discount_rate": self.rate / self.unit}

    @property
    def periods(self):
        return {"horizon": 4 * self.unit, "period": self.unit}

    def best_age(self):
        return gs.best_replacement_age(self.lifetimes, **self.costs)

    def forecast(self, renew):
        return gs.forecast_failures(self.lifetimes, **self.fleet, **self.periods, renew=renew)

    def spares(self):
        return gs.plan_spares(self.lifetimes, **self.fleet, lead_time=2 * self.unit)

    def risk(self):
        return gs.risk_table(self.lifetimes, age=self.fleet["age"], horizon=4 * self.unit)

    def plan(self, budget=None):
        options = self.fleet | self.costs | self.periods
        return gs.plan_replacements(self.lifetimes, **options, budget=budget)


@st.composite
def cases(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(1, 6))
    planned = rng.uniform(1, 3, n)
    columns = {
        "shape": np.exp(rng.uniform(0.2, 2.5, n)),
        "scale": rng.uniform(10, 60, n),
        "age": rng.uniform(0, 50, n) * (rng.random(n) < 0.8),
        "count": rng.integers(1, 5, n),
        "planned_cost": planned,
        "failure_cost": planned * np.exp(rng.uniform(0, 6, n)),
    }
    family = draw(st.sampled_from(["weibull3", "weibull", "lognormal"]))
    return Case(family, pd.DataFrame(columns), draw(st.sampled_from([0.0, 0.03, 0.1])))


def assert_same_answers(case, other):
    """Compare two descriptions of one fleet, with times and rates in the first one's unit."""
    unit, close = other.unit, {"rtol": 1e-3, "atol": 1e-6}
    best = other.best_age().sort_index() * [1 / unit, unit, unit, unit]
    assert_allclose(best, case.best_age(), **close)
    for renew in (False, True):
        first, second = (each.forecast(renew).drop(columns="end") for each in (case, other))
        assert_allclose(second, first, **close)
    assert_allclose(other.spares(), case.spares(), **close)
    first, second = (each.risk().sort_index()["probability"] for each in (case, other))
    assert_allclose(second, first, **close)
    assert_allclose(other.plan(4).summary["cost"], case.plan(4).summary["cost"], **close)


@quick
@given(cases())
def test_the_best_age_costs_what_is_stated_and_no_age_costs_less(case):
    ages, lifetimes = np.append(0, np.geomspace(1e-3, 1e4, 40_000)), case.lifetimes
    survival = lifetimes.survival(ages) * np.exp(-case.rate * ages)
    served = cumulative_trapezoid(survival, ages)
    best = case.best_age()
    assert (best["annual_cost"] > 0).all()
    assert (best["saving"] >= 0).all()
    for row, asset in case.assets.iterrows():
        failure, (age, cost) = asset["failure_cost"], best.iloc[row, :2]
        per_cycle = failure - (failure - asset["planned_cost"]) * survival[row, 1:]
        rates = per_cycle / served[row] - case.rate * failure
        assert cost <= rates.min() * (1 + 1e-3)
        if np.isfinite(age):
            assert cost == pytest.approx(rates.min(), rel=1e-3)
            assert rates[np.searchsorted(ages, age) - 2] == pytest.approx(cost, rel=1e-3)


@quick
@given(cases())
def test_plans_keep_their_budget_and_lie_between_their_bound_and_the_baselines(case):
    costs = []
    for budget in (0, 3, 8, None):
        plan = case.plan(budget)
        cost = plan.summary["cost"]
        slack = 1e-6 * (cost.abs().max() + case.assets["count"].sum())
        assert plan.bound - slack <= cost["plan"] <= cost.min() + slack
        assert (plan.summary[["risk", "horizon_cost", "expected_failures"]] > -slack).all(axis=None)
        assert (plan.periods["spending"] <= plan.periods["budget"] + 1e-9).all()
        by_period = plan.periods["expected_failures"].groupby("policy", sort=False).sum()
        assert_allclose(by_period, plan.summary["expected_failures"], rtol=1e-6, atol=1e-9)
        assert all(plan.bound <= earlier + slack for earlier in costs)
        costs.append(cost["plan"])


@quick
@given(cases(), st.booleans())
def test_prediction_intervals_contain_the_median_and_the_rounded_mean(case, renew):
    forecast = case.forecast(renew)
    for prefix in ("", "cumulative_"):
        lower, upper = forecast[f"{prefix}lower"], forecast[f"{prefix}upper"]
        assert (lower >= 0).all()
        assert forecast[f"{prefix}median"].between(lower, upper).all()
        assert forecast[f"{prefix}expected"].round().between(lower, upper).all()
    assert forecast["cumulative_median"].is_monotonic_increasing
    assert renew or forecast["cumulative_upper"].max() <= case.assets["count"].sum()


@quick
@given(cases())
def test_row_order_changes_nothing(case):
    assert_same_answers(case, replace(case, assets=case.assets[::-1]))


@quick
@given(cases(), st.sampled_from([0.2, 12, 365.25, 3.15e7]))
def test_the_unit_of_time_changes_nothing(case, unit):
    assert_same_answers(case, replace(case, unit=unit))


@quick
@given(
    cases(), st.sampled_from([{"age": 3e3}, {"scale": 1e7}, {"scale": 2.0}, {"failure_cost": 1e8}])
)
@pytest.mark.filterwarnings("ignore:discount_rate=")
def test_a_far_asset_adds_only_its_own_share(case, change):
    far = case.assets[:1].assign(count=1, **change)
    both = replace(case, assets=pd.concat([case.assets, far], ignore_index=True))
    far, close = replace(case, assets=far), {"rtol": 2e-3, "atol": 1e-5}
    assert_allclose(both.best_age()[:-1], case.best_age(), **close)
    for renew in (False, True):
        rest, own, total = (each.forecast(renew)["expected"] for each in (case, far, both))
        assert_allclose(total, rest + own, **close)
    rest, own, total = (each.plan().summary.loc["plan", "cost"] for each in (case, far, both))
    assert_allclose(total, rest + own, **close)


@pytest.fixture(scope="module")
def fitted():
    """A model with uncertain parameters, and a fleet so large that draws are made on a sample."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"load": rng.normal(size=1500)})
    life, age = 70 * np.exp(-0.2 * X["load"]) * rng.weibull(3, 1500), rng.uniform(1, 40, 1500)
    model = gs.WeibullAFT().fit(X, gs.make_target(np.minimum(life, age), life < age))
    return model, X.assign(age=age.round())[life > age]


def forecast_of(model, assets):
    return gs.forecast_failures(
        model, assets[["load"]], age=assets["age"], horizon=5, n_draws=100, random_state=0
    )


def test_row_order_does_not_change_a_sampled_forecast(fitted):
    model, assets = fitted
    shuffled = assets.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(forecast_of(model, shuffled), forecast_of(model, assets))


@pytest.mark.parametrize("change", [{"age": 900.0}, {"load": 40.0}, {"load": -40.0}])
@pytest.mark.filterwarnings("ignore::gridsurv.ExtrapolationWarning")
def test_a_far_asset_moves_a_sampled_forecast_by_about_one_failure(fitted, change):
    model, assets = fitted
    both = pd.concat([assets, assets[:1].assign(**change)], ignore_index=True)
    # The bounds are whole numbers, so the change of sample can move them by one more.
    assert (forecast_of(model, both) - forecast_of(model, assets)).abs().max(axis=None) <= 2


def test_confidence_intervals_contain_the_risk(fitted):
    model, assets = fitted
    risk = gs.risk_table(model, assets[["load"]], age=assets["age"], horizon=5)
    assert risk["probability"].between(risk["lower"], risk["upper"]).all()
