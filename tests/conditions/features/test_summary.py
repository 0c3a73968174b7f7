import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from tests.support import YEAR, peck_acceleration, weather_log


def test_features_equal_direct_weighted_sums():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(list("abc"), 60), "x": rng.normal(20, 8, 180).round()})
    frame["time"] = rng.uniform(0.5, 1.5, (3, 60)).cumsum(axis=1).ravel()
    X = pd.DataFrame({"id": rng.choice(list("abc"), 40), "from": rng.uniform(2, 30, 40), "kv": 11})
    summary = gs.ConditionSummary(
        gs.ConditionLog(frame, series="id", time="time"),
        series="id",
        start="from",
        window=12.5,
        quantiles=[0, 0.3, 1],
        above={"x": 25},
        bands={"x": [-np.inf, 10, 20]},
        equivalent={"x": (gs.LogLinear(), 3.0)},
    )
    table = summary.fit_transform(X)
    names = ["mean", "std", "q0", "q0.3", "q1", "above_25", "-inf_to_10", "10_to_20", "equivalent"]
    assert (
        list(table) == list(summary.get_feature_names_out()) == [*(f"x_{n}" for n in names), "kv"]
    )
    for (name, start, _), found in zip(X.to_numpy(), table.to_numpy(), strict=True):
        own = frame[frame["id"] == name]
        w = np.diff(np.clip(own["time"], start, start + 12.5)) / 12.5
        x, w = own["x"].to_numpy()[:-1][w > 0], w[w > 0]
        expected = [
            w @ x,
            np.sqrt(w @ (x - w @ x) ** 2),
            *np.quantile(x, [0, 0.3, 1], weights=w, method="inverted_cdf"),
            w @ (x > 25),
            w @ (x <= 10),
            w @ ((x > 10) & (x <= 20)),
            np.log(w @ np.exp(3 * x)) / 3,
            11,
        ]
        assert_allclose(found, expected, atol=1e-9)


def test_a_calendar_span_and_the_equivalent_temperature():
    summary = gs.ConditionSummary(
        weather_log(),
        series="station",
        window=("2003-06-01", "2003-09-01"),
        statistics=(),
        equivalent={"temp_c": (gs.Arrhenius(25), 0.7)},
    ).set_output(transform="polars")
    found = summary.fit_transform(pd.DataFrame({"station": ["Miami"]}))["temp_c_equivalent"][0]
    weather = gs.datasets.load_weather(first_year=2003).query(
        "station == 'Miami' and '2003-06' <= time < '2003-09'"
    )
    expected = peck_acceleration(weather, exponent=0).mean()
    assert_allclose(peck_acceleration({"temp_c": found, "rh_pct": 80}), expected)


def test_features_do_not_predict_lives_that_ignore_the_conditions():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "station": "Greensboro",
            "installed": pd.Timestamp("2000") + rng.uniform(0, 0.02, 300) * YEAR,
        }
    )
    life = 2 * rng.weibull(2, len(X))
    summary = gs.ConditionSummary(
        weather_log(), series="station", start="installed", window=1, quantiles=[0.9]
    )
    forest = RandomForestRegressor(20, min_samples_leaf=5, random_state=0)
    assert cross_val_score(make_pipeline(summary, forest), X, life, cv=2).mean() < 0.05

    # The control: the same statistics, taken up to each failure, give the outcome away.
    temp = gs.datasets.load_weather(years=8).query("station == 'Greensboro'")["temp_c"].expanding()
    leaky = np.c_[temp.mean(), temp.std()][(life * 8766).astype(int)]
    assert cross_val_score(forest, leaky, life, cv=2).mean() > 0.2


def test_sensors_that_stop_early_are_not_summarised_in_silence():
    episodes = pd.DataFrame({"id": [1, 2, 3], "start": 0, "stop": [2, 10, 10], "x": 1.0})
    log = gs.ConditionLog.from_episodes(episodes, series="id", start="start", stop="stop")
    X = episodes[["id"]].set_axis(["T1", "T2", "T3"])
    with pytest.warns(gs.DataQualityWarning, match="leaks the outcome"):
        gs.ConditionSummary(log, series="id").fit(X)
    with pytest.raises(ValueError, match=r"less than 80% of the window in 1 row \('T1'\)"):
        gs.ConditionSummary(log, series="id", window=5).fit_transform(X)
    with pytest.raises(TypeError, match="cannot depend on a failure"):
        gs.ConditionSummary(log, series="id", window=np.array([2, 7, 9])).fit_transform(X)
    table = gs.ConditionSummary(log, series="id", window=(5, 9), min_coverage=0).fit_transform(X)
    assert_allclose(table["x_mean"], [np.nan, 1, 1])
