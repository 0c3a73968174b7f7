"""`ParametricLifetime` against published fits, SciPy and its own invariances."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize
from sklearn.utils.estimator_checks import parametrize_with_checks

import gridsurv as gs
from benchmarks.families import TRUTHS, coverage, fleet
from gridsurv.base import TrainingData
from gridsurv.models.parametric._families import FAMILIES
from gridsurv.models.parametric._family_likelihood import FamilyLikelihood
from gridsurv.target._records import Records
from tests.support import (
    assert_derivatives,
    assert_valid_curves,
    reference,
    register,
    tolerate_few_failures,
)


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
@pytest.mark.filterwarnings("ignore::gridsurv.DataQualityWarning")
@parametrize_with_checks([gs.ParametricLifetime(), gs.ParametricLifetime("lognormal")])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_shock_absorber():
    data = reference("shock_absorber.csv")
    model = gs.ParametricLifetime("auto").fit(None, gs.make_target(data["km"], data["event"]))
    assert model.family_ == "weibull"
    expected = [[27719, 3046], [3.1605, 0.73082]]
    assert_allclose(model.summary()[["estimate", "std_error"]], expected, rtol=2e-5)
    found = model.ranking_["log_likelihood"][["weibull", "lognormal", "normal"]]
    assert_allclose(found, [-123.9954, -124.6085, -124.2301], atol=1e-4)


def test_heat_exchanger():
    data = reference("heat_exchanger.csv")
    failed = data["upper_years"].notna()
    time = data["upper_years"].fillna(data["lower_years"])
    y = gs.make_target(time, failed, lower=data["lower_years"])
    model = gs.ParametricLifetime().fit(None, y, data["count"])
    found = [model.shape_, np.log(model.scale_), model.log_likelihood_]
    assert_allclose(found, [1.345515, 3.162091, -54.4147], rtol=2e-6)


@pytest.mark.parametrize(("family", "shape"), [("weibull", None), ("exponential", 1)])
def test_agrees_with_weibull_aft(family, shape):
    X, y = register()
    ours, theirs = gs.ParametricLifetime(family).fit(X, y), gs.WeibullAFT(shape=shape).fit(X, y)
    for kind in ("coef", "acceleration"):
        table = ours.summary(kind=kind)
        assert_allclose(table, theirs.summary(kind=kind).loc[table.index], rtol=1e-5)
    assert_allclose(ours.aic_, theirs.aic_)
    bands = (m.predict_lifetimes(X[:3]).survival_band([9, 40]) for m in (ours, theirs))
    assert_allclose(*bands, rtol=1e-5)


def scipy_law(family, values, x):
    first, second, *location, slope = values
    if family == "normal":
        return stats.norm(first + slope * x, second)
    if family == "lognormal":
        return stats.lognorm(second, scale=np.exp(first + slope * x))
    return stats.weibull_min(second, *location, first * np.exp(slope * x))


@pytest.mark.parametrize("family", ["lognormal", "normal", "weibull3"])
def test_the_optimum_and_errors_of_a_likelihood_written_with_scipy(family):
    rng = np.random.default_rng(1)
    y = fleet(TRUTHS[family], 400, rng)
    x, blurred = rng.normal(2, 0.3, len(y)), y["event"] & (rng.random(len(y)) < 0.3)
    lower = np.where(blurred, np.maximum(y["time"] - 9, y["entry"]), y["time"])
    y = gs.make_target(y["time"], y["event"], entry=y["entry"], lower=lower)
    model = gs.ParametricLifetime(family).fit(x[:, None], y)

    def log_likelihood(values):
        law = scipy_law(family, values, x)
        alive = law.sf(y["time"])
        chance = np.where(y["event"], law.pdf(y["time"]), alive)
        chance = np.where(blurred, np.where(lower > 0, law.sf(lower), 1) - alive, chance)
        return np.log(chance / np.where(y["entry"] > 0, law.sf(y["entry"]), 1)).sum()

    best, errors = model.summary(kind="coef").to_numpy().T[:2]
    assert_allclose(log_likelihood(best), model.log_likelihood_)
    assert_allclose(model.score(x[:, None], y) * len(y), model.log_likelihood_)
    steps = np.diag(errors * 3e-4)
    assert max(abs(log_likelihood(best + s) - log_likelihood(best - s)) for s in steps) < 1e-6

    def curvature(a, b):
        return sum(i * j * log_likelihood(best + i * a + j * b) for i in (1, -1) for j in (1, -1))

    information = -np.array([[curvature(a, b) for a in steps] for b in steps]) / 4 / 3e-4**2
    assert_allclose(np.linalg.inv(information).diagonal(), 1, rtol=0.01)
    assert_valid_curves(model.predict_lifetimes(x[:3, None]), np.geomspace(0.1, 300, 20))


@pytest.mark.parametrize("family", ["weibull", "lognormal", "normal", "weibull3"])
def test_derivatives(family):
    X, y = register(80)
    records = Records.read(y)
    problem = FamilyLikelihood(
        FAMILIES[family], TrainingData(records, np.arange(1, 81) / 40, X.to_numpy(), None)
    )
    point = np.array([1.3, -0.4, 0.2, -0.3, 0.01 * (family == "weibull3")])
    free = np.flatnonzero(problem.lower < problem.upper)

    def objective(values):
        point[free] = values
        value, gradient, hessian = problem.derivatives(point)
        return value, gradient[free], hessian[np.ix_(free, free)]

    assert_derivatives(objective, point[free], step=1e-6)


@pytest.mark.parametrize("width", [1e-3, 1e-4, 1e-9])
def test_very_short_intervals_are_exact_ages(width):
    y = fleet(TRUTHS["lognormal"], 300, np.random.default_rng(0))
    lower = y["time"] - width * y["event"]
    blurred = gs.make_target(y["time"], y["event"], entry=y["entry"], lower=lower)
    exact, close = (gs.ParametricLifetime("lognormal").fit(None, t) for t in (y, blurred))
    assert_allclose(close.summary(), exact.summary(), rtol=1e-4)
    expected = exact.log_likelihood_ + y["event"].sum() * np.log(width)
    assert_allclose(close.log_likelihood_, expected, atol=0.01)


@pytest.mark.filterwarnings("ignore:The location stopped")
@pytest.mark.parametrize("method", ["mle", "least_squares"])
@given(family=st.sampled_from(list(FAMILIES)), unit=st.floats(1e-4, 1e6), seed=st.integers(0, 99))
def test_units_order_and_weights(method, family, unit, seed):
    rng = np.random.default_rng(seed)
    y = fleet(TRUTHS[family], 300, rng)
    counts = rng.integers(0, 4, len(y))
    repeated = rng.permutation(np.repeat(y, counts))
    repeated["time"] *= unit
    repeated["entry"] *= unit
    one = gs.ParametricLifetime(family, method=method).fit(None, y, counts).predict_lifetimes()
    other = gs.ParametricLifetime(family, method=method).fit(None, repeated).predict_lifetimes()
    assert_allclose(other.survival_band(30 * unit), one.survival_band(30), rtol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_auto_finds_the_family_and_its_parameters(family):
    y = fleet(TRUTHS[family], 12_000, np.random.default_rng(0))
    model = gs.ParametricLifetime("auto").fit(None, y)
    # By chance, AIC sometimes prefers a wider family that holds the true one.
    wider = {"exponential": "weibull", "weibull": "weibull3"}.get(family)
    assert model.ranking_.index[0] == model.family_ in (family, wider)
    assert model.ranking_.loc[family, "delta_aic"] < 5
    assert_allclose(model.predict(), TRUTHS[family].median(), rtol=0.03)
    assert_allclose(gs.make_lifetimes(model.family_, **model.parameters_).median(), model.predict())


@tolerate_few_failures
@pytest.mark.parametrize(
    ("family", "score", "axis"),
    [
        ("weibull", stats.gumbel_l.ppf, np.log),
        ("lognormal", stats.norm.ppf, np.log),
        ("normal", stats.norm.ppf, np.asarray),
    ],
)
def test_least_squares_on_ranks_worked_by_hand(family, score, axis):
    y = gs.make_target([30, 32, 35, 41, 44, 50], [1, 0, 1, 1, 0, 1])
    ranks = np.array([1, 1 + 6 / 5, 2.2 + 4.8 / 4, 3.4 + 3.6 / 2])
    slope, centre = np.polyfit(score((ranks - 0.3) / 6.4), axis([30, 35, 41, 50]), 1)
    model = gs.ParametricLifetime(family, method="least_squares").fit(None, y)
    expected = [np.exp(centre), 1 / slope] if family == "weibull" else [centre, slope]
    assert_allclose(list(model.parameters_.values()), expected)


def test_least_squares_finds_the_location_that_straightens_the_line():
    ages = 7 + 20 * (-np.log1p(-(np.arange(1, 21) - 0.3) / 20.4)) ** (1 / 1.8)
    model = gs.ParametricLifetime("weibull3", method="least_squares").fit(None, ages)
    assert_allclose(list(model.parameters_.values()), [20, 1.8, 7], rtol=1e-5)


def test_least_squares_when_nobody_was_watched_young():
    life = TRUTHS["weibull"].given(30).sample(5000, 0)[0]
    model = gs.ParametricLifetime(method="least_squares").fit(None, gs.make_target(life, entry=30))
    assert_allclose([model.scale_, model.shape_], [40, 3], rtol=0.05)


@pytest.mark.parametrize("method", ["mle", "least_squares"])
def test_bands_cover(method):
    assert 0.88 <= coverage("lognormal", method, 100)[0] < 1


def test_the_band_doubts_the_location():
    y = fleet(TRUTHS["weibull3"], 1000, np.random.default_rng(0))
    model = gs.ParametricLifetime("weibull3").fit(None, y)
    lifetimes, ages = model.predict_lifetimes(), [model.location_, 15, 30]
    band = np.array(lifetimes.survival_band(ages))
    assert band[0, 0, 0] < 1
    drawn = np.quantile([d.survival(ages) for d in lifetimes.draws(1000, 0)], [0.025, 0.975], 0)
    assert_allclose(1 - band, 1 - drawn, rtol=0.25)


@tolerate_few_failures
def test_failures_at_one_age_with_older_survivors_have_an_estimate():
    y = gs.make_target([10, 10, 10, 20, 20], [1, 1, 1, 0, 0])
    model = gs.ParametricLifetime("lognormal").fit(None, y)
    z = np.log([10, 20])
    direct = minimize(
        lambda p: -3 * stats.norm.logpdf(z[0], *p) - 2 * stats.norm.logsf(z[1], *p), [3, 0.6]
    )
    assert_allclose([model.mu_, model.sigma_], direct.x, rtol=1e-4)


def test_whole_years_warn_and_their_intervals_are_right():
    years = np.ceil(gs.make_lifetimes("weibull", shape=2, scale=6).sample(5000, 0)[0])
    with pytest.warns(gs.DataQualityWarning, match="lower=.*time - 1"):
        assert gs.ParametricLifetime().fit(None, years).shape_ > 2.15
    model = gs.ParametricLifetime().fit(None, gs.make_target(years, lower=years - 1))
    assert_allclose([model.scale_, model.shape_], [6, 2], rtol=0.03)


def test_a_normal_with_mass_below_zero_warns_and_is_never_chosen():
    life = gs.make_lifetimes("exponential", scale=10).sample(200, 0)[0]
    with pytest.warns(gs.DataQualityWarning, match="below age zero"):
        model = gs.ParametricLifetime("normal").fit(None, life)
    assert_allclose([model.mu_, model.sigma_], [life.mean(), life.std()])
    ranking = gs.ParametricLifetime("auto").fit(None, life).ranking_
    assert "below age zero" in ranking.loc["normal", "note"]


@tolerate_few_failures
def test_likelihoods_that_run_to_a_bound():
    early = 5 + gs.make_lifetimes("weibull", shape=0.6, scale=10).sample(100, 0)[0]
    with pytest.warns(gs.IdentifiabilityWarning, match="nears the first failure"):
        model = gs.ParametricLifetime("weibull3").fit(None, early)
    assert 4.9 < model.location_ < early.min()
    assert model.summary().loc["location", "std_error"] == np.inf
    with pytest.warns(gs.IdentifiabilityWarning, match="unsound"):
        model.predict_lifetimes().survival_band(9)
    with pytest.warns(gs.IdentifiabilityWarning, match="fits badly"):
        assert gs.ParametricLifetime("auto").fit(None, early).family_ != "weibull3"
    with pytest.warns(gs.IdentifiabilityWarning, match="bound of 0"):
        gs.ParametricLifetime("weibull3").fit(None, 100 - early[early < 90])
    with pytest.warns(gs.IdentifiabilityWarning, match="sigma stopped at its limit"):
        gs.ParametricLifetime("lognormal").fit(None, [10, 10.0001, 10.0002])


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_covariates_that_cannot_be_estimated(family):
    X, y = register(mixed=False)
    X = X.assign(spared=~y["event"] & (np.arange(len(y)) < 60), twin=2 * X["load"])
    with pytest.warns(gs.IdentifiabilityWarning) as caught:
        errors = gs.ParametricLifetime(family).fit(X, y).summary()["std_error"]
    assert "'twin' duplicates" in str(caught[0].message)
    assert "'spared' runs away" in str(caught[1].message)
    assert list(errors.index[np.isinf(errors)]) == ["spared", "twin"]


@tolerate_few_failures
def test_auto_goes_on_when_families_cannot_be_fitted():
    model = gs.ParametricLifetime("auto").fit(None, gs.make_target([4, 9, 9], [1, 0, 0]))
    assert model.parameters_ == pytest.approx({"scale": 22})
    assert model.ranking_["note"].iloc[1:].str.contains("too few failures").all()


SQUARES = {"method": "least_squares"}


@pytest.mark.parametrize(
    ("options", "X", "y", "message"),
    [
        ({"family": "gamma"}, None, [1, 2], "family must be one of"),
        ({"method": "ols"}, None, [1, 2], "method must be one of"),
        ({}, None, gs.make_target([1, 2], [0, 0]), "no failures"),
        ({}, None, gs.make_target([1, 2], [1, 0]), "too few failures, 1"),
        ({}, None, [7, 7, 7], "All 3 failures may be at the greatest age"),
        ({"family": "weibull3"}, None, [7, 7, 9], "3 different ages"),
        ({}, pd.DataFrame({"shape": [1, 2, 4]}), [1, 2, 3], "'shape' is taken"),
        (SQUARES, np.eye(3), [1, 2, 3], "takes no covariates"),
        (SQUARES, None, gs.make_target([3, 6, 9], lower=[0, 3, 6]), "Use method='mle'"),
        (SQUARES, None, gs.make_target([3, 3, 9], [1, 1, 0]), "2 different ages"),
    ],
)
def test_bad_input(options, X, y, message):
    with pytest.raises(ValueError, match=message):
        gs.ParametricLifetime(**options).fit(X, y)
