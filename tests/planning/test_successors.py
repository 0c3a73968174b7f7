"""Successors that differ from the assets that they replace."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import gridsurv as gs
from gridsurv._messages import recorded_warnings
from gridsurv.base import RepairedLifetimes
from tests.support import weather_log, weather_pipeline

COSTS = {"planned_cost": 1, "failure_cost": 4}


def weibull(shape, scale):
    return gs.make_lifetimes("weibull", shape=shape, scale=scale)


@cache
def two_makes():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"maker": rng.choice(["Old", "Current"], 600), "load": rng.normal(size=600)})
    life = np.where(X["maker"] == "Old", 20, 60) * rng.weibull(3, 600) * np.exp(-0.2 * X["load"])
    y = gs.make_target(np.minimum(life, 50), life < 50)
    return gs.WeibullAFT().fit(X, y), X[:12]


def least(function, upper):
    found = minimize_scalar(function, bounds=(1e-3, upper), options={"xatol": 1e-7})
    return found.x, found.fun


@pytest.mark.parametrize("rate", [0, 0.05])
@pytest.mark.parametrize(
    ("own", "new"), [((2, 20), (2, 70)), ((3, 40), (4, 25)), ((3, 30), (1, 50))]
)
def test_the_best_age_solves_the_stopping_problem(own, new, rate):
    def cycle(age, shape, scale):
        """The discounted cost of one life that ends by `age`, and its discounted length."""

        def discounted(t):
            return np.exp(-rate * t - (t / scale) ** shape)

        failing = quad(lambda t: discounted(t) * shape / scale * (t / scale) ** (shape - 1), 0, age)
        return np.array([4 * failing[0] + discounted(age), quad(discounted, 0, age)[0]])

    new_age, cost_rate = least(lambda age: np.divide(*cycle(age, *new)), 3 * new[1])
    if new[0] == 1:
        new_age, cost_rate = np.inf, 4 / new[1]
    age, extra = least(lambda age: cycle(age, *own) @ [1, -cost_rate], 2 * own[1])
    never = np.divide(*cycle(15 * new[1], *new))
    never += rate * cycle(6 * own[1], *own) @ [1, -never]
    options = {"successor": weibull(*new), "discount_rate": rate}
    row = gs.best_replacement_age(weibull(*own), **COSTS, **options).iloc[0]
    cost = cost_rate + rate * extra
    assert_allclose(row, [age, cost, never, never - cost, new_age], rtol=3e-4, atol=1e-6)


@pytest.mark.parametrize("rate", [0, 0.04])
def test_a_repaired_asset_goes_when_its_repairs_cost_more_than_a_successor(rate):
    own, new = RepairedLifetimes(weibull(2, 10)), RepairedLifetimes(weibull(2, 25))
    options = {"planned_cost": 9, "failure_cost": 1, "discount_rate": rate}
    cost_rate = gs.best_replacement_age(new, **options)["annual_cost"].item()
    age = gs.best_replacement_age(own, successor=new, **options)["replacement_age"].item()
    assert age == pytest.approx((cost_rate + 9 * rate) * 10**2 / 2, rel=1e-3)
    ages = [age - 3, age - 6]
    with recorded_warnings():  # of savings that are not discounted
        plan = gs.plan_replacements(own, age=ages, horizon=5, successor=new, **options)
    assert plan.schedule["period"].to_dict() == {0: 4}


def test_the_ends_of_the_range_of_ages():
    best = gs.best_replacement_age(weibull(1, [2, 500]), successor=weibull(3, 50), **COSTS)
    assert best["replacement_age"].tolist() == [0, np.inf]


def everything(model, X, **options):
    fleet = {"age": np.linspace(5, 40, len(X)), "random_state": 0, "n_draws": 20} | options
    plan = gs.plan_replacements(model, X, horizon=4, budget=2, **fleet, **COSTS)
    return [
        gs.best_replacement_age(model, X, **COSTS, **options).iloc[:, :4],
        gs.forecast_failures(model, X, horizon=30, period=10, renew=True, **fleet),
        gs.plan_spares(model, X, lead_time=20, **fleet),
        gs.budget_curve(model, X, horizon=4, budgets=[1], **fleet, **COSTS),
        plan.schedule,
        plan.periods,
    ]


def test_the_same_successor_changes_nothing():
    model, X = two_makes()
    usual = everything(model, X)
    for successor in ({}, X, model, model.predict_lifetimes(X)):
        for table, expected in zip(everything(model, X, successor=successor), usual, strict=True):
            assert_frame_equal(table, expected, check_exact=True)


def test_every_form_of_successor_gives_the_same():
    model, X = two_makes()
    new = X.assign(maker="Current")
    first = everything(model, X, successor={"maker": "Current"})
    assert first[1]["expected"].sum() < 0.8 * everything(model, X)[1]["expected"].sum()
    for successor in (new, new[["maker"]][:1], model.predict_lifetimes(new)):
        for table, expected in zip(everything(model, X, successor=successor), first, strict=True):
            # A Lifetimes has parameter draws of its own, and so other bounds.
            assert_frame_equal(
                table.select_dtypes(float).filter(regex="^(?!prob)"),
                expected.select_dtypes(float).filter(regex="^(?!prob)"),
            )


def test_renewals_by_a_successor_with_a_constant_rate():
    # The first failure comes at the rate 1/2, and a Poisson process of rate 1/10 follows it.
    fleet = {"age": 0, "sample_weight": [300], "horizon": 8, "period": 8, "renew": True}
    row = gs.forecast_failures(weibull(1, 2), successor=weibull(1, 10), **fleet).iloc[0]
    failed = -np.expm1(-4)
    assert row["expected"] == pytest.approx(300 * (failed + (8 - 2 * failed) / 10), rel=1e-3)
    rng = np.random.default_rng(0)
    left = np.maximum(8 - rng.exponential(2, (20_000, 300)), 0)
    counts = (left > 0).sum(axis=1) + rng.poisson(left.sum(axis=1) / 10)
    assert_allclose(row[["lower", "upper"]], np.quantile(counts, [0.025, 0.975]), atol=1)


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
def test_a_bayesian_successor_is_averaged_over_its_posterior():
    new = gs.IPLWeibullBayes(exponent_prior=1).fit(
        None, 70 * np.random.default_rng(0).weibull(3, 200)
    )
    options = {"n_draws": 40, "random_state": 0, **COSTS}
    age = gs.best_replacement_age(weibull(2, 20), successor=new, **options)["replacement_age"]
    cost_rate = gs.best_replacement_age(new, **options)["annual_cost"]
    assert_allclose(age, cost_rate / 3 * 20**2 / 2, rtol=0.02)


def vintages(last, n=2500):
    """Lives that lengthen by 1.5% with each year of installation, seen until 2025."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"installed": rng.uniform(1960, last, n)})
    life, age = (
        30 * rng.weibull(3, n) * np.exp(0.015 * (X["installed"] - 1960)),
        2025 - X["installed"],
    )
    return X, gs.make_target(np.minimum(life, age), life < age)


@pytest.mark.parametrize(("last", "vintage"), [(2024, 2025), (2000, 2003.5)])
@pytest.mark.parametrize("kind", ["calendar", "auto"])
def test_a_successor_has_the_present_vintage_within_reach_of_the_data(kind, last, vintage):
    X, y = vintages(last)
    options = {"model": "weibull-vintage", "calendar": False, "backtest": False}
    model = gs.AutoLifetime(installed="installed", **options)
    if kind == "calendar":
        model = gs.CalendarEffects(gs.WeibullAFT(), installed="installed", keep_installed=True)
    assert model.fit(X, y).successor_vintage_ == pytest.approx(vintage, abs=0.3)
    old, new = (pd.DataFrame({"installed": [year]}) for year in (1975, model.successor_vintage_))
    own, later = (gs.predict_lifetimes(model, rows).long_run() for rows in (old, new))
    assert later.median() == pytest.approx(26.5 * np.exp(0.015 * (vintage - 1960)), rel=0.1)
    expected = gs.best_replacement_age(own, successor=later, **COSTS)
    assert_allclose(gs.best_replacement_age(model, old, **COSTS), expected, rtol=1e-6)
    fleet = {"age": 50, "horizon": 20, "period": 20, "renew": True, "n_draws": 2}
    expected = gs.forecast_failures(own, successor=later, **fleet)["expected"]
    assert_allclose(gs.forecast_failures(model, old, **fleet)["expected"], expected, rtol=1e-6)
    same = gs.best_replacement_age(model, old, successor=old, **COSTS).iloc[:, :4]
    assert_frame_equal(same, gs.best_replacement_age(own, **COSTS))


def test_a_successor_meets_the_weather_of_its_own_time():
    X, y = gs.datasets.simulate_fleet(weather_log(), 300, random_state=0)
    model, X = weather_pipeline(gs.WeibullAFT()).fit(X, y), X[:3]
    elsewhere = X.assign(station="Miami")
    fleet = {"age": np.array([1.2, 2.5, 3.9]), "horizon": 8, "renew": True, "n_draws": 2}
    new = gs.predict_lifetimes(model, elsewhere).renewed(fleet["age"])
    by_column, given = (
        gs.forecast_failures(model, X, successor=s, **fleet) for s in (elsewhere, new)
    )
    assert_allclose(by_column["expected"], given["expected"])
    with pytest.raises(ValueError, match="conditions start when it is installed"):
        gs.forecast_failures(model, X, successor={"installed": "2020-01-01"}, **fleet)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"successor": {"make": "Current"}}, "no column 'make'"),
        ({"successor": {"load": [1, 2]}}, "Inconsistent numbers of rows"),
        ({"successor": {"load": pd.Series(0.0, range(1, 13))}}, "does not match"),
        ({"successor": "Current"}, "a dict of column values"),
        ({"successor": RepairedLifetimes(weibull(2, 9))}, "of the same kind"),
        ({"successor": {"maker": "Current"}, "renew": False}, "renew=True"),
    ],
)
def test_bad_successors(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gs.forecast_failures(*two_makes(), age=9, horizon=5, **{"renew": True} | options)


def test_a_change_that_the_model_ignores_is_warned_of():
    X, y = vintages(2024, 400)
    model = gs.CalendarEffects(gs.WeibullAFT(), installed="installed").fit(X, y)
    with pytest.warns(gs.DataQualityWarning, match="makes no difference"):
        gs.best_replacement_age(model, X[:1], successor={"installed": 2025}, **COSTS)


def test_successors_of_which_the_records_say_little_are_warned_of():
    model, X = two_makes()
    with pytest.warns(gs.ExtrapolationWarning, match="sets 'load' far outside"):
        gs.forecast_failures(
            model, X, age=1, horizon=1, renew=True, successor={"load": -20}, n_draws=2
        )
    X = pd.DataFrame({"maker": np.arange(400) % 10}).astype(str)
    life = np.random.default_rng(0).weibull(3, 400) * (20 + 3 * (np.arange(400) % 10))
    with pytest.warns(gs.DataQualityWarning, match="'ten', which the model has not seen"):
        gs.best_replacement_age(
            gs.WeibullFrailty("maker").fit(X, life), X[:1], successor={"maker": "ten"}, **COSTS
        )


def test_a_vintage_that_a_pipeline_hides_is_warned_of():
    X, y = vintages(2024, 600)
    rename = FunctionTransformer(lambda frame: frame.add_prefix("date_"))
    calendar = gs.CalendarEffects(gs.WeibullAFT(), installed="date_installed", keep_installed=True)
    with pytest.warns(gs.DataQualityWarning, match="keep the vintage"):
        gs.best_replacement_age(make_pipeline(rename, calendar).fit(X, y), X[:1], **COSTS)


def test_one_row_of_covariates_can_have_several_successors():
    model, X = two_makes()
    options = {"age": [30, 30], "horizon": 2, "successor": {"load": [0, 1]}, **COSTS}
    one, two = (
        gs.plan_replacements(model, rows, **options).summary for rows in (X[:1], X.iloc[[0, 0]])
    )
    assert_frame_equal(one, two)
