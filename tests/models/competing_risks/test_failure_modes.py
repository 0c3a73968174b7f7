"""`FailureModeModel` against published fits, known truths and a nonparametric peer."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sksurv.nonparametric import cumulative_incidence_competing_risks

import gridsurv as gs
from tests.support import assert_valid_curves, reference, tolerate_few_failures

TRUTH = {
    "relay": gs.make_lifetimes("weibull", shape=0.6, scale=300),
    "storm": gs.make_lifetimes("exponential", scale=150),
    "pump": gs.make_lifetimes("lognormal", median=40, sigma=0.3),
}
FAMILY = {"storm": "exponential", "pump": "lognormal"}


def breakers(n, seed=0, late=True, pump_factor=1):
    rng = np.random.default_rng(seed)
    lives = np.vstack([mode.sample(n, rng) for mode in TRUTH.values()])
    lives[2] *= pump_factor
    entry = rng.uniform(0, 20, n) * (rng.random(n) < 0.5) * late
    life, end = lives.min(axis=0), entry + rng.uniform(20, 60, n)
    mode, kept = np.array(list(TRUTH))[lives.argmin(axis=0)], life > entry
    time, event = np.minimum(life, end)[kept], (life <= end)[kept]
    return gs.make_target(time, event, entry=entry[kept], mode=mode[kept])


def fit_reference(name, age):
    data = reference(name)
    y = gs.make_target(data[age], data["event"], mode=data["mode"])
    return gs.FailureModeModel().fit(None, y), y


@tolerate_few_failures
def test_shock_absorber():
    model, y = fit_reference("shock_absorber.csv", "km")
    assert_allclose(model.mode_table()["log_likelihood"], [-81.4980, -49.6361], atol=1e-4)
    assert list(model.modes_) == ["mode1", "mode2"]
    assert_allclose(model.score(None, y) * len(y), model.log_likelihood_)


def test_device_g():
    model, _ = fit_reference("device_g.csv", "kilocycles")
    table = model.mode_table()
    assert_allclose(table["shape"], [0.67099, 4.33728], atol=1e-5)
    assert_allclose(model.estimators_["surge"].predict_lifetimes().cdf(100), 0.305658, atol=1e-6)
    # Fifteen surges do not show a falling hazard at 95%, though they do at 90%.
    assert list(table["class"]) == ["steady", "wear-out"]
    assert model.mode_table(level=0.9).loc["surge", "class"] == "infant mortality"


def test_known_modes_are_recovered_and_classed():
    model = gs.FailureModeModel(FAMILY).fit(None, breakers(10_000))
    table = model.mode_table(age=20).loc[list(TRUTH)]
    assert list(table["class"]) == ["infant mortality", "steady", "wear-out"]
    assert list(table["family"]) == ["weibull", "exponential", "lognormal"]
    expected = [mode.remaining_life(20).item() for mode in TRUTH.values()]
    # The relay's mean lies ten times beyond the data.
    assert (abs(table["remaining_life"] / expected - 1) < [0.35, 0.05, 0.02]).all()
    assert table["chi_squared"].between(0.3, 2).all()
    assert_valid_curves(model.predict_lifetimes(), np.geomspace(0.01, 500, 20))
    wrong = gs.FailureModeModel("exponential").fit(None, breakers(2000)).mode_table()
    assert wrong.loc["pump", "chi_squared"] > 10
    assert wrong.loc["pump", "class"] == "wear-out"


def test_incidence_matches_aalen_johansen():
    y = breakers(10_000, late=False)
    codes = pd.Categorical(y["mode"], list(TRUTH)).codes.astype(int) + 1
    ages, curves = cumulative_incidence_competing_risks(codes * y["event"], y["time"])
    at = np.searchsorted(ages, [5, 25, 45])
    incidence = gs.FailureModeModel(FAMILY).fit(None, y).predict_lifetimes().incidence(ages[at])
    assert_allclose([incidence[mode][0] for mode in TRUTH], curves[1:, at], atol=0.008)


def test_the_band_agrees_with_the_draws():
    lifetimes = gs.FailureModeModel(FAMILY).fit(None, breakers(1000)).predict_lifetimes().given(5)
    drawn = [draw.survival([20, 45]) for draw in lifetimes.draws(1000, 0)]
    assert_allclose(
        lifetimes.survival_band([20, 45]), np.quantile(drawn, [0.025, 0.975], 0), atol=0.005
    )


def test_a_covariate_acts_on_its_own_mode_only():
    load = np.random.default_rng(5).normal(size=3000)
    y = breakers(3000, late=False, pump_factor=np.exp(-0.2 * load))
    X = pd.DataFrame({"load": load})
    search = GridSearchCV(gs.FailureModeModel(), {"family": ["weibull", FAMILY]}, cv=2).fit(X, y)
    assert search.best_params_ == {"family": FAMILY}
    model = pickle.loads(pickle.dumps(search.best_estimator_))
    rows = model.summary().loc[["relay: load", "storm: load", "pump: load"]]
    assert (abs(rows["estimate"] - [0, 0, 0.2]) < 3 * rows["std_error"]).all()
    assert np.diff(model.predict(pd.DataFrame({"load": [0, 1]}))) < 0


def test_weights_are_counts():
    y = breakers(300)
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    model = gs.FailureModeModel("auto")
    weighted, repeated = clone(model).fit(None, y, counts), model.fit(None, np.repeat(y, counts))
    pd.testing.assert_frame_equal(weighted.mode_table(), repeated.mode_table(), rtol=1e-4)


def test_yearly_intervals_give_the_fit_of_exact_ages():
    y = breakers(5000, late=False)
    end = np.floor(y["time"].max())
    event = y["event"] & (y["time"] <= end)
    years = np.where(event, np.ceil(y["time"]), np.minimum(y["time"], end))
    yearly = gs.make_target(years, event, lower=np.maximum(years - event, 0), mode=y["mode"])
    exact, coarse = (gs.FailureModeModel(FAMILY).fit(None, t).summary() for t in (y, yearly))
    assert (abs(exact["estimate"] - coarse["estimate"]) < 1.5 * exact["std_error"]).all()


@tolerate_few_failures
def test_unknown_and_rare_modes_abort_nothing():
    y = breakers(400)
    X = np.random.default_rng(0).normal(size=(len(y), 1))
    before = gs.FailureModeModel().fit(X, y)
    y["mode"][np.flatnonzero(y["event"] & (y["mode"] == "storm"))[:6]] = [7, 7, *[None] * 4]
    with (
        pytest.warns(gs.DataQualityWarning, match=r"4 of \d+ failures have no mode"),
        pytest.warns(gs.IdentifiabilityWarning, match="Mode 7: It has only one or two"),
    ):
        model = gs.FailureModeModel().fit(X, y)
    table = model.mode_table()
    assert list(table["failures"].iloc[-2:].items()) == [("unknown", 4), (7, 2)]
    assert list(table.loc[7, ["family", "class"]]) == ["exponential", "undetermined"]
    assert_allclose(table.loc[7, "scale"], (y["time"] - y["entry"]).sum() / 2, rtol=1e-5)
    assert model.estimators_["pump"].parameters_ == before.estimators_["pump"].parameters_
    assert_allclose(model.predict([[0]]), before.predict([[0]]), rtol=0.01)


@tolerate_few_failures
def test_a_mode_whose_family_cannot_be_fitted():
    y = gs.make_target([2.5, 4, 7, 9, 9, 9], mode=list("aaabbb"))
    with pytest.warns(gs.IdentifiabilityWarning, match="Mode 'b': Its family could not"):
        table = gs.FailureModeModel().fit(None, y).mode_table()
    assert list(table["family"]) == ["weibull", "exponential"]


def test_bad_input():
    y = breakers(200)
    with pytest.raises(ValueError, match="no 'mode' field"):
        gs.FailureModeModel().fit(None, [1, 2, 3])
    with pytest.raises(ValueError, match="family of mode 'pump' must be one of"):
        gs.FailureModeModel({"pump": "gamma"}).fit(None, y)
    with pytest.warns(gs.DataQualityWarning, match="'pmup', which has no failures"):
        gs.FailureModeModel({"pmup": "normal"}).fit(None, y)
    wide = gs.make_target(
        y["time"], y["event"], lower=y["time"] * (1 - 0.3 * y["event"]), mode=y["mode"]
    )
    with pytest.warns(gs.DataQualityWarning, match="wide intervals"):
        gs.FailureModeModel().fit(None, wide)
