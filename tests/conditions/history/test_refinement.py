"""Fits on bins, against the fit to the readings themselves."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.pipeline import Pipeline

import gridsurv as gs
from tests.support import YEAR, weather_log, weather_pipeline

pytestmark = pytest.mark.slow
HEAT, LOAD = {"temp_c": gs.Arrhenius(25)}, {"load": gs.PowerLaw(1)}


def readings():
    """A daily cycle of temperature with one overload, and a load with many sharp peaks."""
    time = pd.date_range("2021-01-01", periods=9000, freq="h")
    temperature = 20 + 3 * np.cos(np.arange(len(time)) * np.pi / 12)
    temperature[6010:6020] += 50
    load = np.random.default_rng(0).lognormal(-1, 0.5, len(time))
    return pd.DataFrame({"station": "A", "time": time, "temp_c": temperature, "load": load})


def make_log(frame=None):
    return gs.ConditionLog(readings() if frame is None else frame, series="station", time="time")


def fleet(log, stresses=HEAT, acceleration=0.7, model="ph", scale=2.0, n_assets=300):
    settings = {"stresses": stresses, "acceleration": dict.fromkeys(stresses, acceleration)}
    return gs.datasets.simulate_fleet(
        log, n_assets, model=model, scale=scale, ages=(0.4, 1), random_state=1, **settings
    )


def pipeline(log, stresses=HEAT, model=gs.WeibullPH, **options):
    binner = gs.ConditionBinner(
        log, series="station", start="installed", stresses=stresses, **options
    )
    return Pipeline([("bin", binner), ("life", model())])


def to_dates(y):
    days = y["time"] * 365.25
    lower, upper = (np.where(y["event"], f(days), days) / 365.25 for f in (np.floor, np.ceil))
    return gs.make_target(upper, y["event"], lower=lower)


def distance(model, exact):
    found, right = model[-1].summary(), exact[-1].summary()
    return ((found.estimate - right.estimate) / right.std_error).abs().max()


@pytest.mark.parametrize("dates", [False, True])
@pytest.mark.parametrize(
    ("stresses", "acceleration", "name", "scale"),
    [(HEAT, 0.7, "ph", 2.0), (LOAD, 4.0, "ph", 1.5), (LOAD, 4.0, "aft", 0.1)],
)
def test_default_bins_agree_with_the_readings(stresses, acceleration, name, scale, dates):
    log, model = make_log(), {"ph": gs.WeibullPH, "aft": gs.WeibullAFT}[name]
    X, y = fleet(log, stresses, acceleration, name, scale)
    y = to_dates(y) if dates else y
    exact = pipeline(log, stresses, model, bin_width=None).fit(X, y)
    assert distance(pipeline(log, stresses, model).fit(X, y), exact) < 0.25


@pytest.mark.parametrize("kept", ["readings", "bins", "dask"])
def test_bins_that_cannot_be_refined_warn(kept):
    log = make_log()
    X, y = fleet(log)
    exact, model = pipeline(log, bin_width=None).fit(X, y), pipeline(log, bin_width="7D")
    if kept == "bins":
        model["bin"].fit(X)
        model = pipeline(log.bins_only())
    elif kept == "dask":
        frame = pytest.importorskip("dask.dataframe").from_pandas(readings(), npartitions=2)
        model.set_params(bin__log=make_log(frame))
    with pytest.warns(gs.IdentifiabilityWarning, match="bins are too coarse") as caught:
        model.fit(X, y)
    assert caught[0].message.code == "coarse_bins"
    assert distance(model, exact) > 0.25


@cache
def young_fleet():
    """Few assets, for a short time, since a posterior on the readings is slow."""
    log = make_log(readings()[:1500])
    settings = {"stresses": LOAD, "acceleration": {"load": 2.0}, "ages": (0.05, 0.16)}
    X, y = gs.datasets.simulate_fleet(log, 60, model="ph", scale=0.06, random_state=1, **settings)
    return log, X, y


def bayes():
    return gs.IPLWeibullBayes(shape_prior=3, exponent_prior=(0, 6))


def posterior_mean_exponent(X, y):
    """By sums over the readings and over a grid, for `bayes` and exact failure times."""
    frame, exponent = readings()[:1500], np.linspace(0, 6, 1201)
    installed = ((X["installed"] - frame["time"][0]) / YEAR).to_numpy()
    ages = np.clip(np.arange(1501) / 8766 - installed[:, None], 0, y["time"][:, None])
    log_load = np.log(frame["load"].to_numpy())
    exposure = np.diff(ages**3).sum(axis=0) @ np.exp(3 * exponent * log_load[:, None])
    at_failure = log_load[((installed + y["time"]) * 8766)[y["event"]].astype(int)]
    # Under a flat prior on its log, the scale integrates out in closed form.
    return exponent @ softmax(3 * exponent * at_failure.sum() - len(at_failure) * np.log(exposure))


def test_a_posterior_refines_automatic_bins_and_warns_of_others():
    log, X, y = young_fleet()
    right, model = posterior_mean_exponent(X, y), pipeline(log, LOAD, bayes).fit(X, y)
    error = model[-1].summary().loc["exponent", "std_error"]
    assert model[-1].exponent_ == pytest.approx(right, abs=0.1 * error)
    with pytest.warns(gs.IdentifiabilityWarning, match="bins are too coarse"):
        weekly = pipeline(log, LOAD, bayes, bin_width="7D").fit(X, y)
    assert abs(weekly[-1].exponent_ - right) > 0.25 * error


@pytest.mark.parametrize("model", [gs.WeibullPH, gs.WeibullAFT, bayes])
def test_scores_of_dated_failures_agree_with_the_readings(model):
    log, X, y = young_fleet()
    X, y = (X[:30], to_dates(y[:30])) if model is bayes else (X, to_dates(y))
    auto, exact = (pipeline(log, LOAD, model, bin_width=w).fit(X, y) for w in ("auto", None))
    assert distance(auto, exact) < 0.25
    assert auto.score(X, y) == pytest.approx(exact.score(X, y), abs=0.01)
    if model is not bayes:
        assert_allclose(auto.score(X, y) * len(y), auto[-1].log_likelihood_)


@pytest.mark.parametrize("model", [gs.WeibullPH, bayes])
def test_a_first_fit_on_bins_alone_warns_of_sharp_peaks(model):
    log = make_log()
    X, y = fleet(log, LOAD, 4.0, scale=1.5)
    pipeline(log, LOAD)["bin"].fit(X)
    with pytest.warns(gs.IdentifiabilityWarning, match="no readings to check them against"):
        pipeline(log.bins_only(), LOAD, model).fit(X, y)


def test_integrals_under_many_coefficients_are_those_under_each():
    scenario = gs.Scenario(start="2021-06-01", factor={"load": 1.5})
    binner = pipeline(make_log(), HEAT | LOAD, scenario=scenario)["bin"]
    X = pd.DataFrame({"station": "A", "installed": ["2021-02-01"] * 3})
    history = binner.fit_transform(X)["history"].array.history().for_likelihood()
    spans = history.spans(np.array([0, 0.1, 0.2]), np.array([0.7, 0.105, 40]))
    coefs = np.array([[0.5, 1.0], [0.0, 3.0], [1.0, -1.0]])
    singly = np.hstack([spans.weighted(coef, 2.5)[0] for coef in coefs])
    assert_allclose(spans.weighted_each(coefs, 2.5), singly)


def test_a_refined_fit_predicts_from_its_own_bins_however_it_is_stored():
    log = make_log()
    X, y = fleet(log, n_assets=100)
    model = pipeline(log).fit(X, y)
    assert model[-1]._bin_width is not None
    ages = y["time"][:, None]
    assert gs.binning_error(model, X, age=y["time"])["error"].abs().max() < 0.01
    assert_allclose(model.score(X, y) * len(y), model[-1].log_likelihood_)
    assert np.isfinite(model[-1].summary(method="profile")["upper"]).all()

    def hazards(version):
        return gs.predict_lifetimes(version, X).cumulative_hazard(ages)

    expected = hazards(model)
    later = gs.Scenario(start="2030-01-01", shift={"temp_c": 5})
    assert_allclose(hazards(gs.with_conditions(model, scenario=later)), expected)
    model.set_params(bin__log=log.bins_only())
    assert_allclose(hazards(pickle.loads(pickle.dumps(model))), expected)


@pytest.mark.parametrize("dates", [False, True])
@pytest.mark.parametrize(("name", "model"), [("ph", gs.WeibullPH), ("aft", gs.WeibullAFT)])
def test_smooth_weather_keeps_weekly_bins(name, model, dates):
    X, y = gs.datasets.simulate_fleet(weather_log(), 400, model=name, random_state=0)
    assert weather_pipeline(model()).fit(X, to_dates(y) if dates else y)[-1]._bin_width is None


def test_short_spans_and_their_derivatives_match_the_readings_around_gaps():
    frame = readings()
    frame.loc[3000:3100, "temp_c"] = np.nan
    log, coef = make_log(frame), np.array([1.5, 2.0])
    X = pd.DataFrame({"station": "A", "installed": frame["time"][[0, 5, 100, 0]]})
    start = np.array([6005.5, 0, 40.25, 2990]) / 8766
    stop = start + np.array([24, 30, 0.5, 48]) / 8766
    auto, exact = (
        pipeline(log, HEAT | LOAD, bin_width=width)["bin"].fit_transform(X)["history"].array
        for width in ("auto", None)
    )
    found = auto.history().for_likelihood().spans(start, stop)
    right, binned = (column.history().spans(start, stop) for column in (exact, auto))
    results = (
        [s.exposure(coef, True), *s.weighted(coef, 2.5, True)] for s in (found, right, binned)
    )
    for own, unbinned, coarse in zip(*results, strict=True):
        assert_allclose(own[:3], unbinned[:3], rtol=1e-6)
        assert_allclose(own[3], coarse[3])


@pytest.mark.parametrize("method", ["joint", "mean"])
def test_a_signed_load_acts_through_its_magnitude(method):
    frame = readings()
    signed = make_log(frame.assign(load=frame["load"] * np.resize([1, -1, -1], len(frame))))
    X = pd.DataFrame({"station": ["A"], "installed": ["2021-02-01"]})

    def exposure(log, law):
        scenario = gs.Scenario(start="2021-04-01", factor={"load": 1.2})
        binner = pipeline(log, {"load": law}, method=method, scenario=scenario)["bin"]
        spans = binner.fit_transform(X)["history"].array.history().spans(np.zeros(1), np.ones(1))
        return spans.exposure(np.array([2.0]))

    law = gs.PowerLaw(1, magnitude=True)
    assert_allclose(exposure(signed, law), exposure(make_log(frame), gs.PowerLaw(1)))
    assert_allclose(law.fit_transform([[-2.0], [2.0]]), np.log(2))
    with pytest.raises(gs.InputError, match="magnitude=True"):
        exposure(signed, gs.PowerLaw(1))
