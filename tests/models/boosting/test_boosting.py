"""The boosted hazard, against known truths, closed forms and numerical integration."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from benchmarks.boosting import fleet, held_out
from gridsurv.models.boosting._fitting import hold_out
from tests.support import (
    assert_valid_curves,
    dated_fleet,
    register,
    weather_log,
    weather_pipeline,
)

QUICK = {"max_iter": 10, "learning_rate": 0.5, "validation_fraction": None}


@cache
def fitted():
    own = fleet(1500, np.random.default_rng(0))
    return gs.BoostedHazard(**QUICK, n_refits=10).fit(own.X, own.y), own.X, own.y


def test_it_closes_most_of_the_gap_to_the_truth():
    weibull, boosted, truth = held_out("interactions", 10_000, seed=0, n_test=10_000)
    assert 0.6 < (boosted - weibull) / (truth - weibull) < 1


def test_it_loses_next_to_nothing_where_the_weibull_is_true():
    weibull, boosted, _ = held_out("weibull", 2000, seed=0, n_test=5000)
    assert boosted > weibull - 0.002


def test_unpenalised_trees_reach_the_piecewise_exponential_estimate():
    _, y = register(mixed=False)
    entry = y["time"] * np.random.default_rng(0).uniform(0, 0.9, len(y))
    options = {"l2_regularization": 1e-9, "n_intervals": 4, "max_iter": 20}
    model = gs.BoostedHazard(gs.WeibullPH(shape=1), **QUICK | options)
    model.fit(None, gs.make_target(y["time"], y["event"], entry=entry))
    edges = np.append(model.interval_starts_, np.inf)
    at_risk = np.diff(np.clip(edges, entry[:, None], y["time"][:, None])).sum(axis=0)
    rates = np.histogram(y["time"][y["event"]], edges)[0] / at_risk
    assert_allclose(model.predict_lifetimes().hazard(edges[:-1] + 0.1)[0], rates, rtol=1e-4)


def test_a_single_inspection_recovers_an_effect_that_the_baseline_lacks():
    rng = np.random.default_rng(0)
    X, age = pd.DataFrame({"bad": rng.integers(2, size=4000)}), rng.uniform(2, 15, 4000)
    failed = 14 * rng.weibull(2, 4000) / (1 + X["bad"].to_numpy()) < age
    y = gs.make_target(age, failed, lower=np.where(failed, 0, np.nan))
    model = gs.BoostedHazard(monotonic_cst={"bad": 1}, **QUICK).fit(X, y)
    survival = model.predict_lifetimes(pd.DataFrame({"bad": [0, 1]})).survival([7, 12])
    assert_allclose(survival, np.exp(-((np.outer([1, 2], [7, 12]) / 14) ** 2)), atol=0.03)


def test_the_curves_agree_and_follow_the_baseline_beyond_the_data():
    model, X, _ = fitted()
    lifetimes, ages = model.predict_lifetimes(X[:3]), np.linspace(0, 250, 25_001)
    hazard = lifetimes.hazard((ages[1:] + ages[:-1]) / 2).cumsum(axis=1) * 0.01
    assert_allclose(lifetimes.cumulative_hazard(ages[3000::2000]), hazard[:, 2999::2000], rtol=1e-3)
    assert_allclose(lifetimes.mean(), np.trapezoid(lifetimes.survival(ages), ages), rtol=1e-3)
    for q in (0.001, 0.3, 0.99):
        assert_allclose(lifetimes.given(20).cdf(lifetimes.given(20).quantile(q)[:, None]), q)
    late = lifetimes.hazard([80, 160])
    assert_allclose(late[:, 1] / late[:, 0], 2 ** (model.baseline_.shape_ - 1))
    assert_valid_curves(lifetimes, np.geomspace(1e-3, 1e3, 20))


def test_monotonic_constraints_hold_against_the_data():
    _, X, y = fitted()
    model = gs.BoostedHazard(monotonic_cst={"load": -1, "size": 1}, **QUICK).fit(X, y)
    for name, sign in model.monotonic_cst.items():
        grid = X.iloc[[0] * 30].assign(**{name: np.linspace(-3, 3, 30)})
        steps = sign * np.diff(model.predict_lifetimes(grid).hazard([10, 40, 90]), axis=0)
        assert (steps >= 0).all()
    assert steps.any()


def test_missing_values_and_categories_carry_information():
    rng = np.random.default_rng(0)
    make, oil = rng.choice(["a", "b", None], 1500), rng.choice([1.0, 2.0, np.nan], 1500)
    life = 40 * rng.weibull(2, 1500) / (1 + np.isnan(oil)) / (1 + pd.isna(make))
    X = pd.DataFrame({"make": make, "oil": oil, "empty": np.nan})
    model = gs.BoostedHazard(**QUICK | {"max_iter": 30}).fit(X, life)
    new = pd.DataFrame({"make": ["a", "b", None], "oil": [1, np.nan, np.nan], "empty": np.nan})
    assert_allclose(model.predict(new), 33.3 / np.array([1, 2, 4]), rtol=0.12)
    with pytest.warns(gs.DataQualityWarning, match="level 'z', which was not"):
        assert model.predict(new[2:].assign(make="z")) == model.predict(new[2:])


def test_a_value_that_was_never_missing_warns():
    model, X, _ = fitted()
    with pytest.warns(gs.DataQualityWarning, match="'load' of X has no known value in 2 rows"):
        assert np.isfinite(model.predict(X[:2].assign(load=np.nan))).all()
    with pytest.raises(gs.InputError, match="'load' of X is infinite"):
        model.predict(X[:2].assign(load=np.inf))


def test_held_out_assets_are_whole_and_stratified():
    y, counts = gs.make_target(np.arange(1, 52), np.arange(51) < 50), np.r_[np.ones(50), 1000]
    data = gs.BoostedHazard().read_training_data(None, y, counts)[1]
    part = hold_out(data, 0.2, np.random.default_rng(0))
    assert (set(part[:50]), part[:50].sum(), part[50]) == ({0, 1}, 10, 200)


def test_a_baseline_takes_its_exposure():
    X, y = register(mixed=False)
    X["length"] = np.random.default_rng(0).uniform(1, 2, len(X))
    model = gs.BoostedHazard(gs.WeibullPH(exposure="length"), **QUICK).fit(X, y)
    assert_allclose(model.baseline_.coef_, gs.WeibullPH(exposure="length").fit(X, y).coef_)
    with pytest.raises(gs.InputError, match="'length' of X is NaN"):
        model.fit(X.assign(length=X["length"].mask(X.index == 3)), y)


def test_refits_give_the_weibulls_uncertainty_where_there_are_no_trees():
    X, y = register(mixed=False)
    model = gs.BoostedHazard(max_iter=1, learning_rate=1e-9, n_refits=30).fit(X, y)
    weibull = gs.WeibullPH().fit(X, y)
    ours, theirs = model.summary().iloc[1], weibull.summary(kind="coef").loc["coastal"]
    assert ours.name == "coastal from 0 to 1"
    assert ours["estimate"] == pytest.approx(theirs["estimate"], rel=0.02)
    assert ours["std_error"] == pytest.approx(theirs["std_error"], rel=0.3)
    widths = [
        np.diff(m.predict_lifetimes(X[:1]).survival_band(30), axis=0) for m in (model, weibull)
    ]
    assert_allclose(*widths, rtol=0.3)


def test_forecasts_and_plans():
    model, X, y = fitted()
    X, age = X[~y["event"]][:40], y["time"][~y["event"]][:40]
    options = {"age": age, "horizon": 5, "period": 5, "n_draws": 20, "random_state": 0}
    first, renewed = (gs.forecast_failures(model, X, renew=r, **options) for r in (False, True))
    expected = model.predict_lifetimes(X).given(age).cdf(age[:, None] + 5).sum()
    assert first["expected"].item() == pytest.approx(expected)
    assert expected < renewed["expected"].item() < 1.05 * expected
    costs = {"planned_cost": 1, "failure_cost": 8}
    lifetimes, ages = model.predict_lifetimes(X[:1]), np.arange(1, 8001) / 100
    survival = lifetimes.survival(ages)[0]
    rates = (8 - 7 * survival) / (0.01 * (survival.cumsum() + (1 - survival) / 2))
    best = gs.best_replacement_age(model, X[:1], **costs)
    assert best["annual_cost"].item() == pytest.approx(rates.min(), rel=1e-3)
    plan = gs.plan_replacements(model, X, age=age, horizon=2, budget=3, **costs)
    assert plan.summary.loc["plan", "saving"] > plan.summary.loc["oldest_first", "saving"]


def test_without_refits_it_says_that_it_has_no_intervals():
    model = gs.BoostedHazard(**QUICK).fit(*(data := register(mixed=False)))
    assert model.summary()[["std_error", "lower", "upper"]].isna().all(axis=None)
    with pytest.warns(gs.IdentifiabilityWarning, match="n_refits") as caught:
        gs.forecast_failures(model, data[0], age=10, horizon=1)
    assert caught[0].message.code == "no_parameter_uncertainty"


def test_inspection_finds_a_u_shape_and_ignores_noise():
    model, X, y = fitted()
    X, y = X[:500], y[:500]
    found = permutation_importance(model, X, y, n_repeats=1, random_state=0).importances_mean
    assert found[0] > 10 * abs(found[3])
    curve = partial_dependence(model, X, ["size"], custom_values={"size": [-2.0, 0, 2]})
    assert curve["average"][0].argmax() == 1


def test_it_is_stored_whole_and_fits_repeat():
    model, X, y = fitted()
    band = model.predict_lifetimes(X[:2]).survival_band([20, 50])
    copy = pickle.loads(pickle.dumps(model))
    assert_array_equal(copy.predict_lifetimes(X[:2]).survival_band([20, 50]), band)
    first, second = (gs.BoostedHazard(max_iter=3).fit(X, y) for _ in range(2))
    assert_array_equal(first.predict(X[:5]), second.predict(X[:5]))


def test_inside_calendar_effects():
    def scale(X, rng):
        X["make"] = rng.choice(["a", "b"], len(X))
        return np.where(X["make"] == "a", 50, 70)

    X, y = dated_fleet(1500, scale=scale)
    age, forecasts = y["time"][~y["event"]], []
    for inner in (gs.BoostedHazard(), gs.WeibullPH()):
        model = gs.CalendarEffects(inner, installed="installed").fit(X, y)
        options = {"age": age, "horizon": 3, "period": 3, "n_draws": 60, "random_state": 0}
        forecasts.append(gs.forecast_failures(model, X[~y["event"]], **options))
    assert_allclose(*(f[["expected", "lower", "upper"]] for f in forecasts), rtol=0.15)


def test_conditions_come_through_a_summary():
    X, y = gs.datasets.simulate_fleet(weather_log(), 300, random_state=0)
    summary = gs.ConditionSummary(weather_log(), series="station", start="installed")
    model = make_pipeline(summary, gs.BoostedHazard(**QUICK)).fit(X, y)
    assert model.score(X, y) > gs.WeibullAFT().fit(None, y).score(None, y) + 0.1
    with pytest.raises(gs.InputError, match="Use a ConditionSummary"):
        weather_pipeline(gs.BoostedHazard()).fit(X, y)


def test_few_failures_leave_the_baseline():
    X, y = register(25, mixed=False)
    with pytest.warns(gs.IdentifiabilityWarning, match="Boosting needs 20 failures"):
        assert gs.BoostedHazard().fit(X, y).n_trees_ == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"baseline": gs.KaplanMeierBaseline()}, "a hazard at every age"),
        ({"baseline": "weibull"}, "baseline must be"),
        ({"monotonic_cst": {"make": 1}}, "numeric columns"),
        ({"monotonic_cst": {"age": 1}}, "got 1 for 'age'"),
        ({"monotonic_cst": [1]}, "each of 7 columns"),
        ({"n_refits": 3}, "at least 10"),
        ({"max_bins": 300}, "at most 255"),
        ({"validation_fraction": 1.5}, "validation_fraction"),
        ({"validation_fraction": 1e-6}, "no failures on one side"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises((gs.InputError, gs.InputTypeError), match=message):
        gs.BoostedHazard(**settings).fit(*fitted()[1:])
