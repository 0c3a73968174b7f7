"""A model written with public names only is right, and works everywhere."""

import ast
import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import LogLogisticAFTFitter
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

import gridsurv as gs
from gridsurv import base
from tests.base.models import GOMPERTZ_SOURCE, Gompertz, LogLogistic, PlainWeibull
from tests.support import assert_valid_curves, register

RATE, GROWTH = 0.002, 0.08
NO_MAXIMUM = {
    "check_sample_weight_equivalence_on_dense_data": "30 covariates fit its 15 rows exactly"
}


def gompertz_register(n, seed=0):
    """Gompertz lives from SciPy, left-truncated and right-censored."""
    rng = np.random.default_rng(seed)
    life = stats.gompertz(RATE / GROWTH, scale=1 / GROWTH).rvs(n, random_state=rng)
    entry = rng.uniform(0, 20, n)
    end = entry + rng.uniform(10, 40, n)
    life, entry, end = (ages[life > entry] for ages in (life, entry, end))
    return gs.make_target(np.minimum(life, end), life <= end, entry=entry)


def scipy_log_likelihood(y, rate, growth):
    life = stats.gompertz(rate / growth, scale=1 / growth)
    seen = np.where(y["event"], life.logpdf(y["time"]), life.logsf(y["time"]))
    return (seen - life.logsf(y["entry"])).sum()


def test_the_manuals_example_is_short_and_public():
    assert len(GOMPERTZ_SOURCE.splitlines()) <= 40
    for node in ast.walk(ast.parse(GOMPERTZ_SOURCE)):
        assert not getattr(node, "attr", getattr(node, "name", "")).startswith("_")
        if isinstance(node, ast.ImportFrom):
            assert {alias.name for alias in node.names} <= set(base.__all__)


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
@pytest.mark.filterwarnings("ignore::gridsurv.DataQualityWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks([Gompertz()], expected_failed_checks=lambda _: NO_MAXIMUM)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_profile_bounds_sit_on_the_contour_of_scipys_likelihood():
    y = gompertz_register(60)
    model = Gompertz().fit(None, y)
    assert_allclose(scipy_log_likelihood(y, model.rate_, model.growth_), model.log_likelihood_)
    table = model.summary(method="profile")
    b10 = gs.quantile_bounds(model, q=0.1, method="profile").iloc[0]

    def deviance(unpack):
        best = optimize.minimize_scalar(
            lambda u: -scipy_log_likelihood(y, *unpack(np.exp(u))), bounds=(-3, 3)
        )
        return 2 * (model.log_likelihood_ + best.fun)

    def at_b10(age, growth):
        return -np.log(0.9) * growth / np.expm1(growth * age), growth

    for end in ("lower", "upper"):
        rate, growth = table[end]
        found = [
            deviance(lambda f, rate=rate: (rate, f * model.growth_)),
            deviance(lambda f, growth=growth: (f * model.rate_, growth)),
            deviance(lambda f, age=b10[end]: at_b10(age, f * model.growth_)),
        ]
        assert_allclose(found, stats.chi2.ppf(0.95, 1), atol=1e-3)


@pytest.mark.parametrize("method", ["wald", "profile", "bootstrap"])
def test_numerical_derivatives_give_what_the_closed_forms_give(method):
    X, y = register(150)
    X = 8 * (X[["load"]] - X["load"].mean())
    plain, tuned = PlainWeibull().fit(X, y), gs.WeibullPH().fit(X, y)
    options = {"method": method, "n_draws": 50, "random_state": 0}
    tables = [m.summary(kind="coef", **options).to_numpy() for m in (plain, tuned)]
    assert_allclose(*tables, rtol=2e-3)
    assert_allclose(plain.covariance_, tuned.covariance_, rtol=2e-3)
    bounds = (gs.quantile_bounds(m, X[:2], q=0.1, **options) for m in (plain, tuned))
    assert_allclose(*bounds, rtol=2e-3)


def test_a_model_with_no_likelihood_of_its_own_agrees_with_lifelines():
    X, y = register(mixed=False)
    model = LogLogistic().fit(X, y)
    peer = LogLogisticAFTFitter().fit(X.join(pd.DataFrame(y)), "time", "event")
    rows = [("alpha_", "Intercept"), ("beta_", "Intercept"), *(("alpha_", name) for name in X)]
    found = [*np.log([model.median_, model.shape_]), *model.coef_]
    assert_allclose(found, peer.params_[rows], atol=1e-3)
    assert 0 <= model.log_likelihood_ - peer.log_likelihood_ < 1e-3
    assert_allclose(model.covariance_, peer.variance_matrix_.loc[rows, rows], rtol=1e-2, atol=1e-6)
    wald, profile = (model.summary(method=m)[["lower", "upper"]] for m in ("wald", "profile"))
    assert (abs(profile - wald) < 0.1 * np.diff(wald)).all(axis=None)


@pytest.mark.parametrize("unit", [1e-3, 3e7])
def test_the_unit_of_time_does_not_matter(unit):
    y = gompertz_register(300)
    other = gs.make_target(y["time"] * unit, y["event"], entry=y["entry"] * unit)
    expected = Gompertz().fit(None, y).summary()
    assert_allclose(Gompertz().fit(None, other).summary() * unit, expected, rtol=1e-4)


def test_weights_are_repeated_rows():
    X, y = register()
    counts = np.random.default_rng(0).integers(4, size=len(y))
    rows = np.repeat(np.arange(len(y)), counts)
    repeated = Gompertz().fit(X.iloc[rows], y[rows])
    assert_allclose(Gompertz().fit(X, y, counts).summary(), repeated.summary(), rtol=1e-5)


def test_a_forecast_includes_the_uncertainty_of_the_parameters():
    y = gompertz_register(80)
    model, ages = Gompertz().fit(None, y), np.linspace(5, 40, 2000)
    forecast = gs.forecast_failures(model, age=ages, horizon=5, period=5, random_state=0).iloc[0]
    # The same by plain simulation: draw the parameters, and then each asset's fate.
    rng = np.random.default_rng(0)
    drawn = rng.multivariate_normal([np.log(model.rate_), model.growth_], model.covariance_, 3000)
    log_rate, growth = drawn.T[..., None]
    hazard = np.exp(log_rate) / growth * np.exp(growth * ages) * np.expm1(growth * 5)
    counts = (rng.exponential(size=hazard.shape) < hazard).sum(axis=1)
    assert_allclose(forecast[["lower", "upper"]], np.quantile(counts, [0.025, 0.975]), rtol=0.06)
    assert forecast["upper"] - forecast["lower"] > 2 * 3.92 * np.sqrt(forecast["expected"])


def test_plans_comparisons_and_plots_take_it():
    y = gompertz_register(1500)
    model = pickle.loads(pickle.dumps(Gompertz().fit(None, y)))
    assert_valid_curves(model.predict_lifetimes(), np.geomspace(0.01, 100, 20))
    assert gs.compare_models({"g": Gompertz(), "w": gs.WeibullAFT()}, None, y).index[0] == "g"

    life = stats.gompertz(model.rate_ / model.growth_, scale=1 / model.growth_)

    def annual_cost(age):
        ages = np.linspace(0, age, 2001)
        return (1 + 9 * life.cdf(age)) / np.trapezoid(life.sf(ages), ages)

    costs = {"planned_cost": 1, "failure_cost": 10}
    best = optimize.minimize_scalar(annual_cost, bounds=(5, 60)).x
    assert_allclose(gs.best_replacement_age(model, **costs).iloc[0, 0], best, rtol=1e-3)
    plan = gs.plan_replacements(model, age=[1.0, 50.0], horizon=2, **costs)
    assert list(plan.schedule.index) == [1]

    plots = gs.plotting
    for draw in (
        lambda ax: plots.plot_survival(model, None, y, ax=ax),
        lambda ax: plots.plot_hazard(model, ax=ax),
        lambda ax: plots.plot_probability(model, None, y, ax=ax),
        lambda ax: plots.plot_remaining_life(model, n_draws=10, ax=ax),
        lambda ax: plots.plot_replacement_cost(model, **costs, ax=ax),
        lambda ax: plots.plot_coefficients(Gompertz().fit(*register()), ax=ax),
    ):
        assert draw(Figure().subplots()).has_data()


def test_it_can_be_a_failure_mode():
    y = gompertz_register(3000)
    storm = y["entry"] + np.random.default_rng(1).exponential(100, len(y))
    first = storm < y["time"]
    mode = np.where(first, "storm", "wear")
    y = gs.make_target(
        np.minimum(storm, y["time"]), y["event"] | first, entry=y["entry"], mode=mode
    )
    model = gs.FailureModeModel({"wear": Gompertz(), "storm": "exponential"}).fit(None, y)
    table = model.summary(method="profile")
    truth = pd.Series({"wear: rate": RATE, "wear: growth": GROWTH, "storm: scale": 100})
    assert (abs(table["estimate"] - truth) < 3 * table["std_error"]).all()
    assert_allclose(model.summary(method="profile", training=(None, y)), table)
    described = model.mode_table().loc["wear"]
    assert list(described[["family", "class"]]) == ["Gompertz", "wear-out"]
    assert described["growth"] == table.loc["wear: growth", "estimate"]
    forecast = gs.forecast_failures(model, age=[30.0] * 50, horizon=1, by_mode=True, n_draws=50)
    assert set(forecast.index.get_level_values("mode")) == {"wear", "storm"}


def test_a_fixed_parameter_can_be_tested():
    X, y = register()
    test = base.likelihood_ratio_test
    found = test(PlainWeibull(shape=1.5).fit(None, y), PlainWeibull().fit(X, y))
    assert_allclose(
        found, test(gs.WeibullPH(shape=1.5).fit(None, y), gs.WeibullPH().fit(X, y)), 1e-5
    )
    with pytest.raises(ValueError, match="different families"):
        test(Gompertz().fit(None, y), PlainWeibull().fit(X, y))


def test_a_hazard_that_contradicts_the_cumulative_hazard_is_refused():
    class Slip(PlainWeibull):
        def log_hazard(self, ages, scale, shape):
            return np.log(shape) + (shape - 1) * np.log(ages / scale)

    class HiddenAtTheStart(PlainWeibull):
        def log_hazard(self, ages, scale, shape):
            return -np.log(scale) + (shape - 1) * np.log(ages / scale)

    for model in (Slip(), HiddenAtTheStart()):
        with pytest.raises(gs.InputError) as caught:
            model.fit(*register())
        assert caught.value.code == "inconsistent_hazard"


@pytest.mark.parametrize("model", [Gompertz(), LogLogistic()], ids=["hazard", "likelihood"])
def test_the_unit_of_a_covariate_does_not_change_an_interval(model):
    X, y = register(mixed=False)
    bounds = [
        gs.quantile_bounds(clone(model).fit(X * unit, y), X[:3] * unit, q=0.1) for unit in (1, 1e5)
    ]
    assert_allclose(*bounds, rtol=1e-3)


def test_a_calendar_year_as_a_covariate_does_not_change_a_forecast():
    X, y = register(mixed=False)
    options = {"age": np.full(len(X), 10.0), "horizon": 2, "n_draws": 200, "random_state": 0}
    forecasts = [
        gs.forecast_failures(Gompertz().fit(X + origin, y), X + origin, **options)
        for origin in (0, 1990)
    ]
    columns = ["expected", "lower", "upper"]
    assert_allclose(forecasts[0][columns], forecasts[1][columns], rtol=1e-4)


def test_a_forecast_warns_if_the_draws_cannot_describe_the_likelihood():
    class PositiveGrowth(Gompertz):
        def declare_parameters(self, typical_age):
            return [base.Parameter(name, start=0.1 / typical_age) for name in ("rate", "growth")]

    # The failure rate of these assets is constant, so the data cannot tell the growth from zero.
    for seed in range(20):
        life = np.random.default_rng(seed).exponential(50, 200)
        y = gs.make_target(np.minimum(life, 30), life <= 30)
        growth = Gompertz().fit(None, y).summary().loc["growth"]
        if 0.3 < growth["estimate"] / growth["std_error"] < 1:
            break
    options = {"age": np.full(100, 20.0), "horizon": 5, "n_draws": 100, "random_state": 0}
    gs.forecast_failures(Gompertz().fit(None, y), **options)
    model = PositiveGrowth().fit(None, y)
    with pytest.warns(gs.IdentifiabilityWarning) as caught:
        gs.forecast_failures(model, **options)
    assert [w.message.code for w in caught] == ["unreliable_uncertainty"]
