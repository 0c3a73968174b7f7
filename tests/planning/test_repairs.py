"""Forecasts and plans for repaired assets, against exact distributions and exhaustive search."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize

import gridsurv as gs
from gridsurv.base import RepairedLifetimes
from tests.repairs import published, repaired_fleet

X, Y, _ = repaired_fleet(2000)
SCALE, SHAPE, VARIANCE = 30.0, 2.5, 1.5
KNOWN = RepairedLifetimes(gs.make_lifetimes("weibull", scale=SCALE, shape=SHAPE), VARIANCE)


def repairs(start, stop, rate):
    """An average asset's failures between two ages, discounted to the first."""

    def discounted(age):
        return SHAPE / SCALE * (age / SCALE) ** (SHAPE - 1) * np.exp(-rate * (age - start))

    return integrate.quad(discounted, start, stop)[0]


def annuity(length, rate):
    return -np.expm1(-rate * length) / rate if rate else length


def least(function):
    return optimize.minimize_scalar(function, bounds=(1e-6, 400), options={"xatol": 1e-7})


def best_policy(planned, failure, rate):
    return least(
        lambda t: (planned * np.exp(-rate * t) + failure * repairs(0, t, rate)) / annuity(t, rate)
    )


def frailties(y):
    expected = (y["time"] / SCALE) ** SHAPE - (y["entry"] / SCALE) ** SHAPE
    return (1 + VARIANCE * np.array(list(map(len, y["ages"])))) / (1 + VARIANCE * expected)


@pytest.mark.parametrize("n", [30, 2000])
def test_the_fleets_count_has_the_quantiles_of_the_exact_convolution(n):
    y = Y[:n]
    own, pmf = KNOWN.given_past(y), np.ones(1)
    for row in own.count_probabilities(y["time"], y["time"] + 3, 40):
        pmf = np.convolve(pmf, row)[:3000]
    forecast = gs.forecast_failures(KNOWN, age=y["time"], past=y, horizon=3, n_draws=2).iloc[-1]
    assert_allclose(forecast["cumulative_expected"], pmf @ np.arange(len(pmf)))
    bounds = forecast[["cumulative_lower", "cumulative_upper"]]
    assert_allclose(bounds, np.searchsorted(pmf.cumsum(), [0.025, 0.975]), atol=1)
    spares = gs.plan_spares(KNOWN, age=y["time"], past=y, lead_time=3, level=0.975, n_draws=2)
    assert spares["stock"].item() == bounds.iloc[1]


def test_the_risk_table_counts_every_failure_and_gives_it_per_length():
    model, options = (
        gs.RecurrentWeibull(exposure="length").fit(X, Y),
        {"age": Y["time"], "horizon": 5},
    )
    table = gs.risk_table(model, X, past=Y, length="length", failure_cost=7, **options)
    total = gs.forecast_failures(model, X, past=Y, n_draws=1, **options)["expected"].sum()
    assert_allclose(table["expected_failures"].sum(), total)
    assert_allclose(table["expected_per_length"] * X["length"], table["expected_cost"] / 7)
    assert_array_equal(table["past_failures"] > 0, Y["event"])
    own = model.predict_lifetimes(X[:5]).given_past(Y[:5])
    drawn = [draw.cdf(Y["time"][:5, None] + 5)[:, 0] for draw in own.draws(2000, 0)]
    assert_allclose(
        table[["lower", "upper"]][:5].T, np.quantile(drawn, [0.025, 0.975], 0), rtol=0.02
    )


@pytest.mark.parametrize(
    ("model", "options", "match"),
    [
        (KNOWN, {"renew": True}, "repaired, and not renewed"),
        (KNOWN, {"age": Y["time"] / 2}, "before the end of the record"),
        (KNOWN, {"past": Y[:5]}, "Inconsistent numbers of rows"),
        (KNOWN.intensity, {}, "no past failures to condition on"),
    ],
)
def test_bad_forecasts(model, options, match):
    with pytest.raises(gs.InputError, match=match):
        gs.forecast_failures(model, **{"age": Y["time"], "past": Y, "horizon": 1} | options)


def test_the_overhaul_interval_of_the_reference():
    model = gs.RecurrentWeibull().fit(None, published("transformer_repairs.csv"))
    best = gs.best_replacement_age(model, planned_cost=1, failure_cost=15)
    assert_allclose(best["replacement_age"], 6285.9, rtol=1e-5)


@pytest.mark.parametrize("rate", [0, 0.05])
def test_the_best_age_minimises_the_cost_rate(rate):
    costs = {"planned_cost": 2, "length": 5, "failure_cost": 3, "discount_rate": rate}
    best, exact = gs.best_replacement_age(KNOWN, **costs).iloc[0], best_policy(10, 3, rate)
    never = rate * 3 * repairs(0, 2000, rate) if rate else np.inf
    assert_allclose(best[:3], [exact.x, exact.fun, never], rtol=1e-3)
    del costs["length"]
    assert np.isfinite(gs.plotting.plot_replacement_cost(KNOWN, **costs).get_ylim()).all()


@pytest.mark.parametrize(("shape", "cost"), [(1, 0.1), (0.7, 0)])
def test_an_asset_that_does_not_age_is_never_replaced(shape, cost):
    lifetimes = RepairedLifetimes(gs.make_lifetimes("weibull", scale=30, shape=shape))
    best = gs.best_replacement_age(lifetimes, planned_cost=1, failure_cost=3)
    assert_allclose(best.iloc[0], [np.inf, cost, cost, 0])


@pytest.mark.parametrize(("rate", "beyond"), list(product([0, 0.06], [False, True])))
def test_a_plan_equals_exhaustive_search(rate, beyond):
    y, horizon, failure = Y[Y["time"] > 40][:5], 3, 4.0
    length = np.array([1.0, 2, 1.5, 1, 2.5])
    table = np.zeros((5, horizon + 1))
    for i, (age, u, price) in enumerate(zip(y["time"], frailties(y), length, strict=True)):
        steady = best_policy(price, failure, rate).fun

        def relative(age, u, price=price, steady=steady):
            def extra(wait):
                own = failure * u * repairs(age, age + wait, rate)
                return own - steady * annuity(wait, rate) + price * np.exp(-rate * wait)

            return beyond * np.exp(-rate * horizon) * least(extra).fun

        for s in range(horizon):
            new = price + failure * repairs(0, horizon - s, rate)
            table[i, s] = np.exp(-rate * s) * new + relative(horizon - s, 1)
        table[i, -1] = relative(age + horizon, u)
        table[i] += [failure * u * repairs(age, age + s, rate) for s in range(horizon + 1)]
    choices = np.array(list(product(range(horizon + 1), repeat=5)))
    spending = np.array([(choices == s) @ length for s in range(horizon)])
    totals = table[np.arange(5), choices].sum(axis=1)[spending.max(axis=0) <= 2.5]
    options = {"age": y["time"], "past": y, "horizon": horizon, "length": length}
    options |= {"planned_cost": 1, "failure_cost": failure}
    options |= {"discount_rate": rate, "beyond_horizon": beyond}
    plan = gs.plan_replacements(KNOWN, budget=2.5, **options)
    assert len(plan.schedule)
    assert_allclose(
        plan.summary["cost"][["plan", "run_to_failure"]], [totals.min(), totals[-1]], 1e-3
    )
    by_period = plan.periods["expected_failures"].groupby("policy", sort=False).sum()
    assert_allclose(by_period, plan.summary["expected_failures"])
    assert_allclose(gs.budget_curve(KNOWN, budgets=[2.5], **options)["cost"], totals.min(), 1e-3)


def test_savings_over_centuries_need_a_discount_rate():
    level = RepairedLifetimes(gs.make_lifetimes("weibull", scale=30, shape=1), VARIANCE)
    options = {"age": Y["time"][:50], "past": Y[:50], "horizon": 2}
    with pytest.warns(gs.ExtrapolationWarning, match="with no discounting"):
        gs.plan_replacements(level, planned_cost=10, failure_cost=1, **options)
