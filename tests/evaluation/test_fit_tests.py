"""The fit tests' statistics, their simulated records, and their size and power."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV

import gridsurv as gs
from benchmarks import fit_tests as cases
from gridsurv.base._fit_statistics import Residuals
from gridsurv.evaluation import goodness_of_fit
from gridsurv.evaluation._parametric_bootstrap import ObservationScheme
from gridsurv.target._records import Records
from tests.support import register, tolerate_few_failures, weather_log, weather_pipeline

TRUTH = cases.WEIBULL
LAW = stats.weibull_min(3, scale=40)


def test_complete_data_give_the_textbook_statistics_and_p_value():
    life = TRUTH.sample(60, 1)[0]
    tests = goodness_of_fit(TRUTH, None, life, n_draws=499, random_state=0)
    shares, ranks = np.sort(LAW.cdf(life)), np.arange(1, 61)
    anderson = -60 - np.mean((2 * ranks - 1) * np.log(shares * (1 - shares[::-1])))
    textbook = stats.kstest(life, LAW.cdf)
    assert_allclose(tests["statistic"].iloc[1:], [textbook.statistic, anderson], rtol=1e-6)
    assert_allclose(tests.loc["kolmogorov_smirnov", "p_value"], textbook.pvalue, atol=0.06)


def test_chi_squared_worked_by_hand():
    # Six years at risk, split at age 2: one failure before it and two after, against 1.5 each.
    y = gs.make_target([1.5, 2.5, 3, 4], [1, 1, 0, 1], entry=[0, 1.5, 2.5, 1])
    unit = gs.make_lifetimes("exponential", scale=2)
    tests = goodness_of_fit(unit, None, y, n_bins=2, n_draws=1)
    assert_allclose(tests.loc["chi_squared", "statistic"], 2 * 0.5**2 / 1.5)


def test_unseen_parts_of_lives_count_as_the_model_expects():
    records = Records.read(register(100)[1])
    residuals = Residuals.of(TRUTH[[0] * 100], records, np.ones(100))
    entry, lower, time = (LAW.cdf(a)[:, None] for a in (records.entry, records.lower, records.time))
    grid = (np.arange(20_000) + 0.5) / 20_000
    width = np.where(records.event[:, None], time, 1) - lower + 1e-15
    gap = (
        np.clip((grid - lower) / width, 0, 1) - np.clip((grid - entry) / (1 - entry), 0, 1)
    ).mean(0)
    expected = abs(gap).max(), 100 * np.mean(gap**2 / grid / (1 - grid))
    assert_allclose(residuals.distances(), expected, rtol=2e-3)
    assert_allclose(residuals.counts(5)[0].sum(), records.event.sum())


def current_status(truth, n, rng):
    life, visit = truth.sample(n, rng)[0], rng.uniform(10, 60, n)
    return None, gs.make_target(visit, life <= visit, lower=np.zeros(n))


def two_surveys(truth, n, rng):
    life, age = truth.sample(n, rng)[0], rng.uniform(0, 60, n)
    life, age = life[life > age], age[life > age]
    return None, gs.make_target(age + 3.5, life <= age + 3.5, entry=age, lower=age)


@pytest.mark.parametrize(
    "observe",
    [
        cases.censored,
        cases.register,
        cases.whole_years,
        cases.inspected,
        current_status,
        two_surveys,
    ],
)
def test_simulated_records_look_like_the_real_ones(observe):
    rng = np.random.default_rng(0)
    real = Records.read(observe(TRUTH, 20_000, rng)[1])
    made = ObservationScheme(real).simulate(TRUTH[[0] * len(real)], rng)
    assert_array_equal(made.entry, real.entry)
    assert_allclose(made.event.mean(), real.event.mean(), atol=0.012)
    assert_allclose(*((r.time - r.lower)[r.event].mean() for r in (made, real)), rtol=0.02)
    assert_allclose(*((r.time % 1 == 0).mean() for r in (made, real)), atol=1e-3)
    assert stats.ks_2samp(made.time, real.time).statistic < 0.015


@pytest.mark.slow
def test_a_true_model_is_seldom_rejected():
    rates = cases.rejection_rates(cases.TRUE_MODELS["register"], 40)
    assert 0 < rates.mean() < 0.12


@pytest.mark.parametrize("name", cases.WRONG_MODELS)
def test_a_wrong_family_is_rejected(name):
    assert cases.rejection_rates(cases.WRONG_MODELS[name], 1).all()


def test_fitted_parameters_lower_the_p_value():
    life = TRUTH.sample(50, 0)[0]
    model = gs.ParametricLifetime("lognormal").fit(None, life)
    textbook = stats.kstest(np.log(life), stats.norm(model.mu_, model.sigma_).cdf).pvalue
    tests = goodness_of_fit(model, None, life, n_draws=49, random_state=0)
    assert tests.loc["kolmogorov_smirnov", "p_value"] < textbook / 3


def test_weights_are_counts_and_the_seed_repeats():
    X, y = register(100)
    counts = np.random.default_rng(0).integers(0, 3, 100)
    rows, model = np.repeat(np.arange(100), counts), gs.WeibullAFT().fit(X, y, counts)
    pd.testing.assert_frame_equal(
        goodness_of_fit(model, X, y, sample_weight=counts, n_draws=9, random_state=0),
        goodness_of_fit(model, X.iloc[rows], y[rows], n_draws=9, random_state=0),
    )


def test_a_search_over_changing_conditions():
    X, y = gs.datasets.simulate_fleet(weather_log(), 80, delayed_share=0.5, random_state=0)
    search = GridSearchCV(weather_pipeline(gs.WeibullAFT()), {}, cv=2).fit(X, y)
    binner, model = search.best_estimator_
    pd.testing.assert_frame_equal(
        goodness_of_fit(search, X, y, n_draws=3, random_state=0),
        goodness_of_fit(model, binner.transform(X), y, n_draws=3, random_state=0),
    )


def test_failure_modes_are_simulated_too():
    lives = np.vstack(
        [TRUTH.sample(300, 0), gs.make_lifetimes("exponential", scale=40).sample(300, 1)]
    )
    y = gs.make_target(lives.min(axis=0), mode=lives.argmin(axis=0))
    model = gs.FailureModeModel().fit(None, y)
    assert goodness_of_fit(model, None, y, n_draws=9, random_state=0)["p_value"].min() > 0.1
    made = ObservationScheme(Records.read(y)).simulate(
        model.predict_lifetimes()[[0] * 300], np.random.default_rng(0)
    )
    means = (
        [ages[mode == k].mean() for k in (0, 1)]
        for ages, mode in [(made.time, made.mode), (y["time"], y["mode"])]
    )
    assert_allclose(*means, rtol=0.15)


def test_held_out_data():
    model, life = (
        gs.ParametricLifetime().fit(None, TRUTH.sample(20, 0)[0]),
        TRUTH.sample(2000, 1)[0],
    )
    with pytest.warns(gs.DataQualityWarning, match="refit=False"):
        assert (
            goodness_of_fit(model, None, life, n_draws=19, random_state=0)["p_value"].max() == 0.05
        )
    tests = goodness_of_fit(model, None, life, refit=False, n_draws=19, random_state=0)
    assert tests["p_value"].min() > 0.05


@pytest.mark.parametrize(("factor", "rejected"), [(1, False), (1.3, True)])
def test_a_kaplan_meier_curve_on_assets_older_than_its_own(factor, rejected):
    life, other = TRUTH.sample(1000, 0)[0], factor * TRUTH.sample(200, 1)[0]
    model = gs.KaplanMeierBaseline().fit(None, gs.make_target(np.minimum(life, 60), life < 60))
    tests = goodness_of_fit(model, None, other, refit=False, n_draws=19, random_state=0)
    assert np.isfinite(tests["statistic"]).all()
    assert (tests["p_value"] <= 0.05).all() == rejected


@tolerate_few_failures
def test_warnings():
    y = gs.make_target([3.1, 8.2] + [10] * 20, [1, 1] + [0] * 20)
    with pytest.warns(gs.IdentifiabilityWarning, match="could not be fitted"):
        goodness_of_fit(gs.ParametricLifetime().fit(None, y), None, y, n_draws=19, random_state=0)
    with pytest.warns(gs.DataQualityWarning, match="share their exact age"):
        goodness_of_fit(TRUTH, None, [20.3, 31.7, 44.1] * 5, n_draws=1)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (gs.make_target([1, 2], [0, 0]), {}, "no failures"),
        ([1, 2], {"sample_weight": [1, 0.5]}, "not a whole number in 1 row"),
        ([1, 2], {"sample_weight": [1, 1e9]}, "too many to simulate"),
        ([1, 2], {"n_bins": 1}, "n_bins must be at least 2"),
        (gs.make_target([20, 30, 40], lower=[5, 10, 15]), {}, "inspected at the same ages"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(ValueError, match=message):
        goodness_of_fit(TRUTH, None, y, **options)
