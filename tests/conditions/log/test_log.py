"""Logs as they really come."""

import gc
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

import gridsurv as gs
from gridsurv.conditions.binning import _cache
from tests.conditions.probes import history, mean_rate
from tests.support import mukin_stresses, peck_acceleration, reference, weather_pipeline, wrong_form

MUKIN = [0.7, 2.66]


def log_of(frame, **options):
    return gs.ConditionLog(frame, series="station", time="time", **options)


def hourly(start, values, **options):
    time = pd.date_range(start, periods=len(values), freq="h", **options)
    return pd.DataFrame({"station": "A", "time": time, "x": np.array(values, float)})


def mean_x(log, start, hours, **options):
    """The time-weighted mean of ``x``, which is the acceleration under a power of one."""
    found = history(log, "A", start, {"x": gs.PowerLaw(1)}, unit="hour", **options)
    return mean_rate(found, [1.0], 0, hours)[0]


@pytest.fixture(scope="module")
def weather():
    return gs.datasets.load_weather().drop(columns="irradiance_w_m2")


@pytest.mark.parametrize(
    "change",
    [
        lambda w: w.sample(frac=1, random_state=0),
        lambda w: w.sort_values("time"),
        lambda w: pd.concat([w, w[100:900], w[:200]]),
        lambda w: pd.concat([w.drop(columns="temp_c"), w.drop(columns="rh_pct")]),
        lambda w: w.astype({"station": str, "time": str}),
        lambda w: w.astype({"time": "M8[s]", "temp_c": "Float64", "rh_pct": object}),
        lambda w: w.assign(
            station=w["station"].cat.set_categories(["Z", "Sand Point", "Miami", "Greensboro"])
        ),
        lambda w: w.assign(remark="checked"),
        lambda w: pl.DataFrame({c: list(w[c]) if c == "station" else w[c].to_numpy() for c in w}),
    ],
)
def test_the_form_of_the_frame_changes_nothing(weather, change):
    rates = [
        mean_rate(history(log_of(frame), "Miami", "2000-01-03 07:10"), MUKIN, 0, 0.7)
        for frame in (weather, change(weather))
    ]
    assert_allclose(*rates, rtol=1e-12)


def test_the_log_does_not_follow_its_frame():
    frame = hourly("2020-01-01", [1, 3])
    log = log_of(frame)
    frame.loc[:, "x"] = 9.0
    assert_allclose(mean_x(log, "2020-01-01", 2), 2, rtol=1e-9)


def test_numbers_name_series_whatever_their_type():
    log = log_of(hourly("2020-01-01", [1, 3]).assign(station=284))
    stress = {"x": gs.PowerLaw(1)}
    assert_allclose(mean_rate(history(log, 284.0, "2020-01-01", stress, unit="hour"), [1], 0, 2), 2)
    with pytest.raises(ValueError, match="'284'. The log has 284"):
        history(log, "284", "2020-01-01", stress)


@pytest.mark.parametrize("bin_width", [None, "7D", "20min"])
def test_uneven_readings_count_by_duration(bin_width):
    frame = hourly("2020-01-01", range(1, 12)).iloc[[0, 1, 2, 10]]
    mean = mean_x(log_of(frame), "2020-01-01", 11, bin_width=bin_width)
    assert_allclose(mean, (1 + 2 + 8 * 3 + 11) / 11)


@pytest.mark.parametrize("bin_width", [None, 2])
@pytest.mark.parametrize(
    ("outside", "before", "gap", "after"), [("seasonal", 3, 3, 3), ("last", 1, 2, 8)]
)
def test_gaps_and_surroundings_on_a_numeric_clock(bin_width, outside, before, gap, after):
    frame = pd.DataFrame({"station": "A", "time": [10, 12, 20, 22], "x": [1.0, 2, 1, 8]})
    options = {"bin_width": bin_width, "outside": outside}
    found = history(log_of(frame, max_gap=2), "A", [0] * 5, {"x": gs.PowerLaw(1)}, **options)
    start, stop = np.array([[0, 12, 14, 24, 5], [10, 14, 20, 99, 30]], float)
    whole = (5 * before + 24 + 6 * gap + 6 * after) / 25
    assert_allclose(mean_rate(found, [1], start, stop), [before, 2, gap, after, whole])
    assert_allclose(found.filled(start, stop), [10, 0, 6, 75, 17], atol=1e-12)
    moments = found.moments(np.array([10, 14, 20, 24, 24.1])).acceleration(np.ones(1))
    assert_allclose(moments[:, 0] * np.exp(found.centre), [before, 2, gap, 8, after])


@pytest.mark.parametrize("bin_width", [None, "7D", "28D"])
@pytest.mark.parametrize("columns", [["rh_pct"], ["temp_c", "rh_pct"]])
def test_a_missing_summer_is_filled_with_summer(bin_width, columns):
    weather = gs.datasets.load_weather(years=3).query("station == 'Greensboro'")
    summer = weather["time"].between("2001-06-01", "2001-09-01")
    holed = weather.copy()
    holed.loc[summer, columns] = np.nan
    found = history(log_of(holed), "Greensboro", "2001-01-01", bin_width=bin_width, unit="day")
    truth = peck_acceleration(weather[weather["time"].dt.year == 2001]).mean()
    assert_allclose(mean_rate(found, MUKIN, 0, 365), truth, rtol=0.02)
    assert_allclose(found.filled(np.zeros(1), np.full(1, 365.0)), 91, rtol=2e-3)


def test_a_short_hole_in_one_stress_keeps_the_other():
    frame = hourly("2020-01-01", [1, 2, 3, 4]).assign(y=[5, np.nan, np.nan, 7])
    stresses = {"x": gs.PowerLaw(1), "y": gs.PowerLaw(1)}
    found = history(log_of(frame), "A", "2020-01-01", stresses, unit="hour")
    assert_allclose(mean_rate(found, [1, 1], 0, 4), (5 + 10 + 15 + 28) / 4)
    at = found.moments(np.array([2.5])).acceleration(np.ones(2)) * np.exp(found.centre.sum())
    assert_allclose(at, 15)


def test_a_log_of_changes_holds_for_ever():
    frame = hourly("2020-01-01", [1] * 29 + [5] * 971 + [2]).drop(range(30, 1000))
    assert_allclose(mean_x(log_of(frame, max_gap=None), "2020-01-01", 1000, bin_width=None), 4.884)
    assert mean_x(log_of(frame), "2020-01-01", 1000, bin_width=None) < 4


def test_zones_are_compared_as_instants():
    log = log_of(hourly("2020-10-25", [1, 2, 3, 4, 5], tz="Europe/Berlin"))
    assert_allclose(mean_x(log, pd.Timestamp("2020-10-24 23:00Z"), 4, bin_width=None), 3.5)


@pytest.mark.parametrize(
    ("day", "zone"), [("2020-10-25", "CET"), ("2020-11-01", "America/Chicago")]
)
def test_a_naive_repeated_hour_is_shared(day, zone):
    frame = hourly(day, [1, 5, 3, 2, 1, 1, 1, 4], tz=zone)
    frame["time"] = frame["time"].dt.tz_localize(None)
    expected = frame.groupby("time")["x"].mean().mean()
    for rows in (frame, frame[::-1], pd.concat([frame, frame])):
        assert_allclose(mean_x(log_of(rows), day, 7, bin_width=None), expected)


def test_a_real_load_profile_with_both_clock_changes():
    load = reference("load_pv_simbench_15min_2016.csv.gz").assign(station="A", x=lambda f: f["PV1"])
    assert load["time"].duplicated().any()
    assert_allclose(mean_x(log_of(load), "2016-01-01", 366 * 24), load["x"].mean(), rtol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda f: pd.concat([f, f[1:2].assign(x=9.0)]),
            "two different values.*'A' at 2020-01-01 01",
        ),
        (lambda f: f.assign(x=[1, np.inf, 2]), "infinite.*'A' at 2020-01-01 01"),
        (
            lambda f: f.assign(x=[1, -999, 2]),
            "absolute zero.*'A' at 2020-01-01 01.*-999 usually marks",
        ),
        (lambda f: f.assign(x=np.nan), "'A' has no usable reading"),
        (lambda f: f.assign(x="warm", y=1), "no numeric column 'x'"),
        (lambda f: f.assign(station=["A", None, "A"]), r"'station' is missing in 1 row \(1\)"),
        (lambda f: f.assign(time=["2020-01-01", None, "2020-01-03"]), "'time' is missing"),
        (lambda f: f.assign(time=["2020-01-01T00:00Z", "2020-01-02", "2020-01-03"]), "are mixed"),
        (lambda f: f.assign(time=f["time"].dt.tz_localize("UTC")), "the log has a time zone"),
        (lambda f: f.drop(columns="time"), "no column 'time'"),
        (lambda f: f[:0], "no rows"),
    ],
)
def test_bad_logs_are_refused(change, message):
    frame = change(hourly("2020-01-01", [1, 2, 3]))
    with pytest.raises(ValueError, match=message):
        history(log_of(frame), "A", "2020-01-01", {"x": gs.Arrhenius(25)})


def test_a_reversed_episode_is_refused_with_a_remedy():
    episodes = pd.DataFrame({"id": 7, "start": [0, 9], "stop": [5, 6], "x": 1.0})
    with pytest.raises(ValueError, match=r"before it starts.*series 7 at 9.*swapped") as caught:
        gs.ConditionLog.from_episodes(episodes, series="id", start="start", stop="stop")
    assert (caught.value.code, caught.value.series.tolist()) == ("invalid_episodes", [7])


def test_overlapping_episodes_are_refused():
    episodes = pd.DataFrame({"id": 7, "start": [0, 4], "stop": [5, 9], "x": 1.0})
    with pytest.raises(ValueError, match="overlap.*series 7 at 4"):
        gs.ConditionLog.from_episodes(episodes, series="id", start="start", stop="stop")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rh_pct": lambda w: w["rh_pct"] / 100}, "within 0 to 1, but reference=80"),
        ({"temp_c": lambda w: w["temp_c"].mask(w.index == 9, 999.9)}, "spans over 220"),
        (
            {"rh_pct": lambda w: w["rh_pct"] / np.where(w.index < 900, 100, 1)},
            "part of it is a fraction",
        ),
        ({"temp_c": lambda w: w["temp_c"] + 273.15 * (w["station"] == "Miami")}, "'Miami'.*kelvin"),
    ],
)
def test_a_likely_wrong_unit_warns(weather, change, message):
    with pytest.warns(gs.DataQualityWarning, match=message):
        history(log_of(weather.assign(**change)), "Miami", "2000-01-01")


def test_humidity_a_little_over_100_is_capped_and_counted():
    frame = hourly("2020-01-01", [90, 103, 100, np.nan])
    options = {"series": "station", "start": "time", "stresses": {"x": gs.PowerLaw(80, upper=100)}}
    binner = gs.ConditionBinner(log_of(frame), **options)
    with pytest.warns(gs.DataQualityWarning, match="capped at 100 in 1 of 3"):
        binner.fit(frame)
    assert list(binner.report_.loc["A"]) == [0, 3, 1, 1, 0]
    with pytest.raises(ValueError, match="more than 10% above"):
        gs.ConditionBinner(log_of(frame.assign(x=999.0)), **options).fit(frame)


def test_until_forgets_all_that_came_later(weather):
    early = weather[weather["time"] < "2000-11-01"]
    late_station = weather[-10:].assign(station="New")
    logs = log_of(pd.concat([weather, late_station])).until("2000-11-01"), log_of(early)
    assert list(logs[0].series) == list(logs[1].series)
    assert_allclose(*(mean_rate(history(log, "Miami", "2000-01-01"), MUKIN, 0, 3) for log in logs))


@pytest.mark.filterwarnings("ignore:The bins are too coarse")
def test_a_search_bins_once_per_setting(monkeypatch):
    log, calls = log_of(gs.datasets.load_weather(years=4)), []
    make = _cache.make_timeline
    monkeypatch.setattr(_cache, "make_timeline", lambda *args: calls.append(1) or make(*args))
    X, y = gs.datasets.simulate_fleet(log, 300, ages=(2, 4), scale=2, random_state=0)
    grid = {"bin__method": ["joint", "mean"], "bin__bin_width": ["7D", "168h", "14D"]}
    GridSearchCV(weather_pipeline(gs.WeibullAFT(), log), grid, cv=2).fit(X, y)
    assert len(calls) == 4


def test_copies_of_a_log_share_bins_through_a_private_folder(weather, monkeypatch):
    log = log_of(weather)
    saved = pickle.dumps(log)
    first, second, folder = pickle.loads(saved), pickle.loads(saved), log._folder
    expected = mean_rate(history(first, "Miami", "2000-01-01"), MUKIN, 0, 3)
    with monkeypatch.context() as patch:
        patch.setattr(_cache, "make_timeline", lambda *_: pytest.fail("binned again"))
        assert_array_equal(mean_rate(history(second, "Miami", "2000-01-01"), MUKIN, 0, 3), expected)
    del log
    gc.collect()
    assert not folder.exists()
    elsewhere = pickle.loads(saved)
    assert_array_equal(mean_rate(history(elsewhere, "Miami", "2000-01-01"), MUKIN, 0, 3), expected)


def test_the_cache_follows_content_and_survives_damage(tmp_path):
    def mean(values):
        return mean_x(log_of(hourly("2020-01-01", values), cache_dir=tmp_path), "2020-01-01", 2)

    assert_allclose([mean([1, 3]), mean([1, 5])], [2, 3])
    files = list(tmp_path.glob("*.npz"))
    assert len(files) == 2
    for file in files:
        file.write_bytes(file.read_bytes()[:300])
    assert_allclose(mean([1, 3]), 2)


@wrong_form
def test_bins_only_is_small_and_predicts_the_same():
    log = log_of(gs.datasets.load_weather(years=4))
    X, y = gs.datasets.simulate_fleet(log, 300, ages=(2, 4), scale=2, random_state=0)
    model = weather_pipeline(gs.WeibullPH(), log).fit(X, y)
    full, expected = len(pickle.dumps(model)), model.predict(X[:5])
    saved = pickle.dumps(model.set_params(bin__log=log.bins_only()))
    assert len(saved) < full / 5
    assert_array_equal(pickle.loads(saved).predict(X[:5]), expected)
    with pytest.raises(ValueError, match="another binning needs the readings"):
        model.set_params(bin__stresses=mukin_stresses(), bin__bin_width="1D").predict(X)


@pytest.mark.parametrize("copy", [True, False])
def test_the_readings_are_shared_with_the_frame_only_on_request(copy):
    frame = pd.DataFrame({"site": "a", "age": [0.0, 1, 2], "load": [3.0, 4, 5]})
    log = gs.ConditionLog(frame, series="site", time="age", copy=copy)
    assert np.shares_memory(log._readings.values["load"], frame["load"].to_numpy()) != copy


def test_a_shared_frame_is_not_changed_by_merging_its_duplicates():
    frame = pd.DataFrame({"site": "a", "age": [0.0, 1, 1, 2], "load": [3.0, np.nan, 4, 5]})
    log = gs.ConditionLog(frame, series="site", time="age", copy=False)
    assert log._readings.values["load"].tolist() == [3, 4, 5]
    assert frame["load"].isna().tolist() == [False, True, False, False]
