"""Counts of operations, and the stress ratio made from them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import gridsurv as gs


def stress(frame, X=None, *, max_gap="auto", **options):
    log = gs.ConditionLog(frame, series="id", time="time", max_gap=max_gap)
    options = {"series": "id", "column": "tap", "baseline": 1.0, "window": 10} | options
    return gs.OperationStress(log, **options).fit_transform(
        pd.DataFrame({"id": ["a"]}) if X is None else X
    )


def hunting(moves, name="a"):
    """A tap that goes up and down by `moves`, one per unit of time."""
    tap = np.cumsum(np.r_[0, moves * (-1.0) ** np.arange(len(moves))])
    return pd.DataFrame({"id": name, "time": np.arange(len(tap), dtype=float), "tap": tap})


def ratios(frame, ages):
    history = frame["stress_ratio"].array
    history = history.source.history(history.series, history.origin).take(np.zeros(len(ages), int))
    moments = history.moments(np.array(ages, float))
    return moments.acceleration(np.ones(1))[:, 0] * np.exp(history.centre)


@given(st.lists(st.integers(-16, 16), max_size=30))
def test_positions_and_rounded_ratios_count_alike(taps):
    expected = sum(abs(b - a) for a, b in zip(taps, taps[1:], strict=False))  # noqa: RUF007
    assert gs.count_tap_operations(np.array(taps, np.int8)) == expected
    printed = np.round(1 + 0.00625 * np.array(taps), 4)
    assert gs.count_tap_operations(printed, step=0.00625) == expected


def test_missing_readings_and_kinds_of_input():
    taps = pd.Series([np.nan, 1, np.nan, 4, 2], list("abcde"))
    counts = gs.count_tap_operations(taps, cumulative=True)
    assert counts.to_dict() == {"a": 0, "b": 0, "c": 0, "d": 3, "e": 5}
    assert gs.count_tap_operations(np.array([5, 3], np.uint8)) == 2
    assert gs.count_switchings(pl.Series([True, None, False, True])) == 2
    assert_array_equal(gs.count_switchings([0, 1, 1, 0], cumulative=True), [0, 1, 1, 2])


@pytest.mark.parametrize(
    ("count", "values", "message"),
    [
        (gs.count_tap_operations, [1.0, 1.00625], "fraction of step=1 in 1 row"),
        (gs.count_tap_operations, [1, 2, 2.5], "fraction of step"),
        (gs.count_tap_operations, [1, -999, 2], "more than 100 taps at once in 2 rows"),
        (gs.count_tap_operations, [1, np.inf], "infinite"),
        (gs.count_tap_operations, [np.nan], "Every value of positions is missing"),
        (gs.count_tap_operations, pd.Series(1, pd.to_datetime(["2021", "2020"])), "order of time"),
        (gs.count_switchings, [0, 2], "neither 0 nor 1"),
        (gs.count_switchings, ["on", "off"], "must hold numbers"),
    ],
)
def test_readings_that_cannot_be_counted(count, values, message):
    with pytest.raises(ValueError, match=message):
        count(values)


def test_the_ratio_is_eq_6_and_ignores_what_follows_the_window():
    frame = pd.concat([hunting(np.r_[[3] * 10, [9] * 5]), hunting(np.full(10, 3), "b")])
    X = pd.DataFrame({"id": ["b", "a"], "make": [7, 8]}, ["x", "y"])
    result = stress(frame.sample(frac=1, random_state=0), X, baseline=2)
    assert result.to_dict("list") == {"stress_ratio": [1.5, 1.5], "make": [7, 8]}
    assert list(result.index) == ["x", "y"]
    assert stress(frame, window=(8, 12)).iloc[0, 0] == 6
    frame = hunting(np.full(10, 3)).assign(normal=hunting(np.full(10, 2))["tap"])
    assert stress(frame, baseline="normal").iloc[0, 0] == 1.5
    assert stress(hunting(np.ones(10)), kind="switch", baseline=4).iloc[0, 0] == 0.25


def test_a_gap_adds_neither_time_nor_operations():
    frame = hunting(np.full(100, 2))
    frame.loc[50:, "tap"] += 11
    absent, blank = frame.drop(range(40, 55)), frame.assign(tap=frame["tap"].drop(range(40, 55)))
    for gappy in (absent, blank):
        assert stress(gappy, window=100, max_gap=3).iloc[0, 0] == 2
    with pytest.warns(gs.DataQualityWarning, match="under 80% of the window in 1 row"):
        assert stress(absent, window=(30, 70), max_gap=3).iloc[0, 0] == 2


def test_episodes():
    steps = pd.DataFrame(
        {"id": "a", "from": [0, 2, 5, 7], "to": [2, 4, 7, 10], "tap": [0, 3, 9, 3]}
    )
    log = gs.ConditionLog.from_episodes(steps, series="id", start="from", stop="to")
    step = gs.OperationStress(log, series="id", column="tap", baseline=1, window=10)
    assert step.fit_transform(steps[["id"]][:1]).iloc[0, 0] == 1


def test_episodes_with_inclusive_ends_keep_their_moves():
    start = np.arange(11) * 60
    steps = pd.DataFrame({"id": "a", "from": start, "to": start + 59, "tap": np.arange(11) % 2})
    log = gs.ConditionLog.from_episodes(steps, series="id", start="from", stop="to")
    step = gs.OperationStress(log, series="id", column="tap", baseline=1 / 120, window=600)
    assert_allclose(step.fit_transform(steps[["id"]][:1]), 2)


def test_the_course_is_eq_7_on_a_calendar():
    moves = np.r_[[2] * 10, [5] * 20]
    frame = hunting(moves).assign(time=pd.date_range("2020-01-01", periods=31))
    X = pd.DataFrame({"id": "a", "installed": ["2020-01-01", "2020-01-11", "2019-12-27"]})
    options = {"start": "installed", "every": "5D", "window": ("2020-01-01", "2020-01-11")}
    result = stress(frame, X, baseline=365.25, **options)
    days = np.array([1, 12, 17, 22, 99])
    assert_allclose(ratios(result, days / 365.25), [2, 2, 45 / 15, 70 / 20, 120 / 30])
    assert_allclose(ratios(result[1:], days / 365.25), [2, 5, 5, 5, 5])
    assert_allclose(ratios(result[2:], days / 365.25), [2, 2, 2, 45 / 15, 120 / 30])
    # A record that ends with a failure on day 18 has the same course until then.
    ended = stress(frame[:19], X[:1], baseline=365.25, **options)
    assert_allclose(ratios(ended, days[:3] / 365.25), [2, 2, 3])


@pytest.mark.parametrize("every", [None, 10])
def test_as_a_pipeline_step(every):
    rng, rate = np.random.default_rng(0), np.tile([1, 2, 4], 10)
    frame = pd.concat([hunting(np.full(20, r), i) for i, r in enumerate(rate)])
    log, X = gs.ConditionLog(frame, series="id", time="time"), pd.DataFrame({"id": range(30)})
    life = 60 / rate * rng.weibull(3, 30)
    y = gs.make_target(np.minimum(life, 20), life < 20)
    step = gs.OperationStress(log, series="id", column="tap", baseline=2, window=5, every=every)
    direct = gs.IPLWeibullBayes(shape_prior=(1, 6), exponent_prior=1)
    model = pickle.loads(pickle.dumps(make_pipeline(step, clone(direct)).fit(X, y)))
    expected = direct.fit(rate[:, None] / 2, y).predict_lifetimes([[0.5], [1], [2]]).cdf(15)
    assert_allclose(gs.predict_lifetimes(model, X[:3]).cdf(15), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (20, 30)}, "no two consecutive readings within the window in 1 row"),
        ({"window": (3, 1)}, "a first and a later time"),
        ({"baseline": "still"}, "baseline 'still' has no operation"),
        ({"baseline": 0}, "baseline must be greater than 0"),
        ({"column": "taps"}, "no numeric column 'taps'"),
        ({"column": "empty"}, "no two consecutive readings"),
        ({"kind": "switch"}, r"neither 0 nor 1 in 5 readings \(series 'a' at 1,"),
        ({"every": 1e-9}, "would make"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        stress(hunting(np.full(10, 2)).assign(still=0.0, empty=np.nan), **options)
