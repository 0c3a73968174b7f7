"""Lifetimes under changing conditions, against sums over the readings written out here."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from tests.support import YEAR, peck_acceleration, weather_log, weather_pipeline, wrong_form

pytestmark = [
    pytest.mark.slow,
    wrong_form,
    pytest.mark.parametrize("Model", [gs.WeibullPH, gs.WeibullAFT]),
]
HOUR = 1 / 8766


def fitted(Model, **options):
    X, y = gs.datasets.simulate_fleet(weather_log(), 600, random_state=1)
    model = weather_pipeline(Model()).fit(X, y)
    return model.set_params(**{f"bin__{name}": value for name, value in options.items()})


def by_hand(model, station, installed, years):
    """The cumulative hazard at the end of each hour, and the hazard just before."""
    weather = gs.datasets.load_weather(years=years)
    weather = weather[(weather["station"] == station) & (weather["time"] >= installed)]
    rate, shape = peck_acceleration(weather, *model.acceleration_) / model.scale_, model.shape_
    ages = np.arange(1, len(rate) + 1) * HOUR
    if isinstance(model, gs.WeibullPH):
        total = np.cumsum(rate**shape * np.diff(ages**shape, prepend=0))
        return ages, total, shape * rate**shape * ages ** (shape - 1)
    effective = np.cumsum(rate * HOUR)
    return ages, effective**shape, shape * rate * effective ** (shape - 1)


def asset(model, station, installed):
    return gs.predict_lifetimes(
        model, pd.DataFrame({"station": [station], "installed": [installed]})
    )


def test_without_bins_the_result_is_exact(Model):
    model = fitted(Model, bin_width=None)
    lifetimes = asset(model, "Miami", "2001-03-04 05:00")
    ages, total, hazard = by_hand(model[-1], "Miami", "2001-03-04 05:00", 11)
    some = np.r_[0, 1, 500:80_000:7919]
    assert_allclose(lifetimes.cumulative_hazard(ages[some])[0], total[some], rtol=1e-8)
    assert_allclose(lifetimes.hazard(ages[some])[0], hazard[some], rtol=1e-8)
    assert_allclose(lifetimes.quantile(0.1), np.interp(-np.log(0.9), total, ages), rtol=1e-7)


def test_with_bins_the_hazard_still_follows_the_reading(Model):
    model = fitted(Model)
    ages, _, hazard = by_hand(model[-1], "Greensboro", "2001-01-01", 11)
    lifetimes = asset(model, "Greensboro", "2001-01-01")
    assert_allclose(lifetimes.hazard(ages[60_000:60_048])[0], hazard[60_000:60_048], rtol=5e-3)


@pytest.mark.parametrize("installed", ["2008-06-01 13:00", "2030-01-01"])
def test_past_the_record_the_typical_year_holds(Model, installed):
    model = fitted(Model)
    ages, total, _ = by_hand(model[-1], "Greensboro", installed, 130)
    lifetimes, survival = asset(model, "Greensboro", installed), np.exp(-total)
    assert survival[-1] < 1e-6
    assert_allclose(lifetimes.mean(), survival.sum() * HOUR, rtol=2e-3)
    assert_allclose(lifetimes.median(), np.interp(np.log(2), total, ages), rtol=3e-3)
    left = survival[ages > 8].sum() * HOUR / np.interp(8, ages, survival)
    assert_allclose(lifetimes.remaining_life(8), left, rtol=3e-3)


def test_long_spans_equal_the_sum_of_short_ones(Model):
    lifetimes = asset(fitted(Model), "Sand Point", "1950-05-05")
    steps = np.linspace(0, 400.3, 1001)
    parts = lifetimes.given(steps[:-1]).cumulative_hazard(steps[1:, None])
    assert_allclose(lifetimes.cumulative_hazard(400.3), parts.sum(), rtol=1e-9)
    far = lifetimes.cumulative_hazard([0, 1e5, 1e8, 1e12, 1e20, 1e300, np.inf])[0]
    assert (far[0], far[-2], far[-1]) == (0, np.inf, np.inf)
    powers = np.log(far[2:5] / far[1:4]) / np.log([1e3, 1e4, 1e8])
    assert_allclose(powers, lifetimes._shape, rtol=1e-4)


def test_a_renewed_asset_is_a_new_one_on_that_day(Model):
    model, start = fitted(Model), pd.Timestamp("2003-01-01")
    renewed = asset(model, "Miami", start).given(2).renewed(4.5)
    assert_allclose(renewed.cdf([1, 9]), asset(model, "Miami", start + 4.5 * YEAR).cdf([1, 9]))


def test_the_mode_is_a_peak_of_the_density(Model):
    lifetimes = asset(fitted(Model, method="mean", bin_width="28D"), "Miami", "2001-01-01")
    highest = lifetimes.density(np.linspace(0, 20, 2000)).max()
    assert lifetimes.density(lifetimes.mode()) > 0.9 * highest


def episode_fit(Model, episodes, y, **options):
    log = gs.ConditionLog.from_episodes(episodes, series="id", start="start", stop="stop")
    options = {"stresses": {"x": gs.LogLinear()}, "bin_width": None} | options
    model = make_pipeline(gs.ConditionBinner(log, series="id", **options), Model())
    return model.fit(pd.DataFrame({"id": range(len(y))}), y)[-1]


def random_episodes(seed, n=80):
    rng = np.random.default_rng(seed)
    edges = np.sort(np.c_[np.zeros(n), rng.uniform(0, 9, (n, 3)), np.full(n, 9)])
    episodes = pd.DataFrame(
        {"id": np.repeat(range(n), 4), "start": edges[:, :-1].ravel(), "stop": edges[:, 1:].ravel()}
    )
    time = rng.uniform(1, 9, n)
    lower = np.where(rng.random(n) < 0.3, np.floor(time) - 1, np.nan)
    event, entry = rng.random(n) < 0.7, time * rng.choice([0, 0.3], n)
    y = gs.make_target(time, event, entry=entry, lower=np.where(event, lower, np.nan))
    return episodes.assign(x=rng.normal(size=4 * n)), y


@given(
    seed=st.integers(0, 1000),
    size=st.sampled_from([1e-6, 1, 1e6]),
    unit=st.sampled_from([0.01, 3e7]),
)
def test_split_shuffled_and_rescaled_episodes(Model, seed, size, unit):
    episodes, y = random_episodes(seed)
    middle = (episodes["start"] + episodes["stop"]) / 2
    split = pd.concat([episodes.assign(stop=middle), episodes.assign(start=middle)])
    split = split.sample(frac=1, random_state=seed) * [1, unit, unit, size]
    ages = pd.DataFrame(y)
    ages[["time", "entry", "lower"]] *= unit
    summary = episode_fit(Model, split, ages).summary().mul([1 / unit, 1, size], axis=0)
    assert_allclose(summary, episode_fit(Model, episodes, y).summary(), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("method", ["joint", "gamma_beta", "mean"])
def test_constant_histories_are_static_covariates(Model, method):
    episodes, y = random_episodes(0)
    episodes["x"] = 1000 + episodes.groupby("id")["x"].transform("first")
    model = episode_fit(Model, episodes, y, bin_width=2, method=method)
    static = Model().fit(episodes[["x"]][::4], y)
    assert_allclose(model.summary()[1:], static.summary()[1:], rtol=1e-5)
    assert_allclose(np.log(model.scale_), np.log(static.scale_), rtol=1e-5)
    assert_allclose(model.log_likelihood_, static.log_likelihood_)


def test_a_constant_stress_is_named(Model):
    episodes, y = random_episodes(0)
    with pytest.warns(gs.IdentifiabilityWarning, match="'x' is constant"):
        episode_fit(Model, episodes.assign(x=0.1), y, bin_width=2)
