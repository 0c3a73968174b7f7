"""CohortFailureRegressor against known curves and independent optimisers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.utils.estimator_checks import parametrize_with_checks

import gridsurv as gs
from benchmarks.cohort_coverage import simulate_totals
from gridsurv.cohort._overdispersion import NegativeBinomials

LOSSES = ["poisson", "squared_error"]
undetermined_is_fine = pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")


def training(**options):
    return gs.FleetLedger(simulate_totals(**options)).training_data()


def parameters(model):
    return model.rate_, model.exponent_, model.quiet_period_


@undetermined_is_fine
@pytest.mark.filterwarnings("ignore::gridsurv.DataQualityWarning")
@parametrize_with_checks([gs.CohortFailureRegressor(loss) for loss in LOSSES])
def test_estimator_checks(estimator, check):
    check(estimator)


@undetermined_is_fine
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("removals", [False, True])
@pytest.mark.parametrize(
    "truth",
    [(0.002, 2, 4), (0.002, 1.6, 4.37), (0.05, 0.4, 7.9), (0.01, 1, 0), (0.3, -0.4, 2.5)],
    ids=str,
)
def test_noise_free_ledgers_give_back_the_curve(truth, removals, loss):
    X, y = training(truth=truth, noise=None, removals=removals)
    model = gs.CohortFailureRegressor(loss).fit(X, y)
    assert_allclose(parameters(model), truth, rtol=1e-6, atol=1e-8)
    assert_allclose(model.predict(X), y, atol=1e-6)


@pytest.mark.parametrize("fixed", [{"exponent": 1.6}, {"quiet_period": 4.0}], ids=str)
def test_fixed_parameters(fixed):
    X, y = training(noise=None)
    model = gs.CohortFailureRegressor(**fixed).fit(X[15:], y[15:])
    assert_allclose(parameters(model), (0.002, 1.6, 4), rtol=1e-6)
    [(name, value)] = fixed.items()
    assert model.summary(n_draws=20).loc[name].tolist() == [value, 0, value, value]


def test_one_free_parameter_has_its_closed_form_and_error():
    X, y = training()
    model = gs.CohortFailureRegressor(exponent=1.6, quiet_period=4).fit(X, y)
    exposure = (X @ np.maximum(np.arange(1, 151) - 4, 0) ** 1.6).sum()
    rate = model.summary().loc["rate"]
    assert rate["estimate"] == pytest.approx(y.sum() / exposure)
    assert rate["std_error"] == pytest.approx(np.sqrt(y.sum()) / exposure, rel=0.15)
    margin = 1.96 * np.sqrt(max(model.dispersion_, 1) / y.sum())
    assert_allclose(np.log(rate[["lower", "upper"]] / rate["estimate"]), [-margin, margin], 0.02)


@undetermined_is_fine
@pytest.mark.parametrize("loss", LOSSES)
def test_a_global_optimiser_finds_nothing_better(loss):
    X, y = (part.to_numpy() for part in training(seed=3, truth=(0.03, 0.6, 6), noise="clusters"))

    def objective(mean):
        terms = (mean - y) ** 2 if loss == "squared_error" else special.kl_div(y, mean)
        return np.minimum(terms.sum(axis=-1), 1e12)

    def of_parameters(p):
        ages = np.maximum(np.arange(1, 34) - p[2][:, None], 0)
        return objective(np.exp(p[0][:, None]) * ages ** p[1][:, None] @ X[:, :33].T)

    box = [(-8, 0), (0.05, 3), (0, 15)]
    options = {"vectorized": True, "updating": "deferred", "polish": False}
    best = optimize.differential_evolution(of_parameters, box, tol=1e-8, rng=0, **options)
    ours = objective(gs.CohortFailureRegressor(loss).fit(X, y).predict(X))
    assert best.fun * (1 - 1e-3) < ours <= best.fun * (1 + 1e-9)


@undetermined_is_fine
def test_a_pole_cannot_single_out_one_age():
    X, y = training(seed=37, truth=(1e-4, 1.6, 4))
    model = gs.CohortFailureRegressor("squared_error").fit(X, y)
    assert model.exponent_ >= 0 or model.quiet_period_ % 1 <= 0.9 + 1e-9


@pytest.mark.parametrize("size", [10, 1000])
@pytest.mark.parametrize("name", ["exponent", "quiet_period"])
def test_fixing_a_parameter_at_its_bound_raises_the_deviance_as_it_should(name, size):
    # Without the first years, since a failure at age 5 ends the quiet period's interval there.
    X, y = (part[10:] for part in training(truth=(0.002 * size, 1.6, 4.5), noise=None))
    bounds = gs.CohortFailureRegressor().fit(X, y).summary(0.9, n_draws=2).loc[name]
    for value in bounds[["lower", "upper"]]:
        expected = gs.CohortFailureRegressor(**{name: value}).fit(X, y).predict(X)
        deviance = 2 * special.kl_div(y, expected).sum()
        assert deviance == pytest.approx(stats.chi2.ppf(0.9, 1), rel=0.03)


def test_the_equivalent_weibull_has_the_same_hazard():
    model = gs.CohortFailureRegressor().fit(*training())
    law = stats.weibull_min(model.shape_, loc=model.quiet_period_, scale=model.scale_)
    X = pd.DataFrame(np.eye(150)[[19]], columns=model.feature_names_in_)
    assert model.predict(X)[0] == pytest.approx(law.pdf(20) / law.sf(20))


@given(st.floats(-3, 6), st.integers(0, 100))
def test_the_unit_and_the_order_of_years_do_not_matter(power, seed):
    X, y = training()
    order = np.random.default_rng(seed).permutation(len(y))
    rate, *curve = parameters(gs.CohortFailureRegressor().fit(X, y))
    other = gs.CohortFailureRegressor().fit(X.iloc[order] * 10**power, y.iloc[order])
    assert_allclose(parameters(other), [rate / 10**power, *curve], rtol=1e-4)


@pytest.mark.parametrize(("noise", "truth"), [("poisson", 1), ("clusters", 3)])
def test_dispersion(noise, truth):
    fits = [gs.CohortFailureRegressor().fit(*training(seed=s, noise=noise)) for s in range(15)]
    assert np.mean([fit.dispersion_ for fit in fits]) == pytest.approx(truth, rel=0.2)


@undetermined_is_fine
def test_a_time_series_search_finds_the_exponent():
    totals = gs.FleetLedger(simulate_totals(noise=None))
    grid = {"exponent": [0.5, 1.6, 3]}
    search = GridSearchCV(gs.CohortFailureRegressor(), grid, cv=TimeSeriesSplit(3, test_size=3))
    assert search.fit(*totals.training_data()).best_params_ == {"exponent": 1.6}
    forecasts = [
        gs.forecast_cohort(model, totals, horizon=1, n_draws=20)
        for model in (search, search.best_estimator_)
    ]
    pd.testing.assert_frame_equal(*forecasts)


def test_a_fleet_whose_ages_never_change_says_nothing_about_age():
    X, y = np.ones((20, 30)), np.random.default_rng(0).poisson(100, 20)
    with pytest.warns(gs.IdentifiabilityWarning, match="may rise or fall"):
        model = gs.CohortFailureRegressor().fit(X, y)
    assert not model.determined_
    assert_allclose(model.predict(X), y.mean())


def test_odd_data_are_warned_about():
    X, y = training()
    with pytest.warns(gs.IdentifiabilityWarning, match="no failures"):
        assert not gs.CohortFailureRegressor().fit(X, 0 * y).predict(X).any()
    with pytest.warns(gs.IdentifiabilityWarning, match="too few years"):
        gs.CohortFailureRegressor().fit(X[-3:], y[-3:])
    with pytest.warns(gs.DataQualityWarning, match="older than 10 years"):
        gs.CohortFailureRegressor(quiet_period=10).fit(X, y)
    with pytest.warns(gs.DataQualityWarning, match=r"y has negative values in 1 row \(1990\)"):
        gs.CohortFailureRegressor().fit(X, y.mask(y.index == 1990, -1))


@pytest.mark.parametrize("options", [{"loss": "l1"}, {"exponent": -1}, {"quiet_period": -1}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        gs.CohortFailureRegressor(**options).fit(*training())


@pytest.mark.parametrize("q", [0.01, 0.5, 0.975])
def test_count_quantiles_match_scipy(q):
    means = np.array([[0.2], [7.0], [300.0], [20_000.0]])
    poisson, clustered = (NegativeBinomials(np.array([e]), np.zeros(1), 1.0) for e in (0.0, 2.0))
    assert_allclose(poisson.quantile(q, means), stats.poisson.ppf(q, means[:, 0]))
    assert_allclose(clustered.quantile(q, means), stats.nbinom.ppf(q, means[:, 0] / 2, 1 / 3))
    assert poisson.quantile(q, np.zeros((1, 1))) == 0
