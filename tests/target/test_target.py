import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sksurv.util import Surv

import gridsurv as gs
from tests.support import register, tolerate_few_failures


def test_two_fields_are_the_format_of_scikit_survival():
    y = gs.make_target([3, 4.5], [1, 0])
    theirs = Surv.from_arrays([True, False], [3, 4.5])
    assert y.dtype == theirs.dtype
    assert_array_equal(y, theirs)


def test_fields_and_modes():
    y = gs.make_target([3, 4, 5], entry=1, lower=[0, None, 4], mode=["leak", np.nan, 7])
    assert y.dtype.names == ("event", "time", "entry", "lower", "mode")
    assert y["event"].all()
    assert list(y["entry"]) == [1, 1, 1]
    assert list(y["mode"]) == ["leak", None, 7]


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        lambda y: pd.DataFrame(y).convert_dtypes(),
        lambda y: pl.DataFrame({name: y[name].copy() for name in y.dtype.names}),
    ],
)
def test_frames_are_targets(convert):
    X, y = register()
    assert gs.WeibullPH().fit(X, convert(y)).aic_ == gs.WeibullPH().fit(X, y).aic_


@tolerate_few_failures
def test_scikit_survival_names_and_plain_ages_are_targets():
    ages = [2.0, 3.0, 7.0]
    named = Surv.from_arrays([True] * 3, ages, name_event="died", name_time="days")
    assert gs.WeibullPH().fit(None, named).aic_ == gs.WeibullPH().fit(None, ages).aic_


def test_a_misnamed_column_is_not_ignored():
    y = pd.DataFrame({"time": [2.0, 3.0], "event": [1, 0], "entry_age": [1.0, 1.0]})
    with pytest.raises(ValueError, match="entry_age"):
        gs.WeibullPH().fit(None, y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [1, np.nan, np.inf]}, r"time is NaN or infinite in 2 rows \('b', 'c'\)"),
        ({"time": [1, -2, 3]}, r"time is negative in 1 row \('b'\)"),
        ({"time": [1, "2 years", 3]}, "time must hold numbers.*'2 years'"),
        ({"event": [1, 2, 0]}, r"event holds 2 in 1 row \('b'\)"),
        ({"event": ["yes", "no", "no"]}, "event holds 'yes', 'no' in 3 rows"),
        ({"event": [True, None, False]}, "event holds None"),
        ({"event": pd.array([True, None, False])}, "event holds <NA>"),
        ({"entry": [0, 5, 0]}, r"entry is after time in 1 row \('b'\)"),
        ({"entry": [0, np.nan, 0]}, "entry is NaN"),
        ({"lower": [0, 9, 0]}, "lower is after time"),
        ({"lower": [0, -1, 0]}, "lower is negative"),
        ({"time": [0, 2, 3]}, "age zero.*interval"),
        ({"entry": [1, 0, 0]}, "entry age.*interval"),
    ],
)
def test_bad_ages_are_refused_by_label(change, message):
    frame = pd.DataFrame({"time": [1, 2, 3], "event": [1, 1, 0]} | change, index=list("abc"))
    with pytest.raises(ValueError, match=message):
        gs.make_target(**frame)


def test_columns_must_line_up():
    with pytest.raises(ValueError, match="event has 1, time has 2"):
        gs.make_target([1, 2], [1])
    with pytest.raises(ValueError, match="different order"):
        gs.make_target(pd.Series([1, 2]), pd.Series([1, 0], index=[1, 0]))


def test_durations_and_swapped_arguments_are_refused():
    with pytest.raises(TypeError, match="durations"):
        gs.make_target(pd.to_timedelta([1, 2], unit="D"))
    with pytest.raises(TypeError, match="order"):
        gs.make_target(np.array([True, False]), [1, 0])


def test_dates():
    y = gs.target_from_dates(
        ["2020-01-01", "2020-01-01", "2020-01-08", "2020-01-01", "2020-01-01", "2020-01-09"],
        ["2020-01-11", "2020-01-11 06:00", None, None, None, "2020-01-09"],
        removed_on=["2020-01-11", None, None, "2020-01-21", "2020-01-03", None],
        observed_from="2020-01-06",
        as_of=datetime.date(2020, 1, 31),
        unit="day",
    )
    assert_array_equal(y["event"], [1, 1, 0, 0, 0, 1])
    assert_array_equal(y["time"], [11, 10.25, 23, 20, 2, 1])
    assert_array_equal(y["lower"], [10, np.nan, np.nan, np.nan, np.nan, 0])
    assert_array_equal(y["entry"], [5, 5, 0, 5, 2, 0])


@pytest.mark.parametrize("resolution", ["s", "ms", "us", "ns"])
def test_a_year_is_365_and_a_quarter_days(resolution):
    installed = pd.to_datetime(["1960-01-01"]).as_unit(resolution)
    y = gs.target_from_dates(installed, [None], as_of="2000-01-01")
    assert y.dtype.names == ("event", "time")
    assert y["time"] == 40


def test_the_interval_is_cut_at_as_of():
    y = gs.target_from_dates(["2020-01-01"], ["2020-01-11"], as_of="2020-01-11 12:00", unit="day")
    assert (y["lower"], y["time"]) == (10, 10.5)


def test_the_day_of_a_clock_change_has_23_hours():
    start, day, end = pd.to_datetime(["2020-03-28", "2020-03-29", "2020-04-01"]).tz_localize("CET")
    y = gs.target_from_dates(pd.Series([start]), pd.Series([day]), as_of=end, unit="hour")
    assert (y["lower"], y["time"]) == (24, 47)


def test_midnight_is_local_in_text_with_offsets():
    y = gs.target_from_dates(
        ["2020-01-01T00:00+01:00"] * 3,
        ["2020-01-02T00:00+01:00", "2020-01-02T00:00-05:00", None],
        as_of="2020-01-05T00:00Z",
        unit="hour",
    )
    assert_allclose(y["lower"], [24, 30, np.nan])
    assert_allclose(y["time"], [48, 54, 97])


def test_failures_known_to_the_year():
    y = gs.target_from_dates(["2000-01-01"], ["2004"], as_of="2020", resolution="year", unit="day")
    assert (y["lower"], y["time"]) == (1461, 1461 + 366)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"failed_on": ["1999-12-31"]}, "failed_on is before installed"),
        ({"failed_on": ["2021-01-01"]}, "failed_on is after as_of"),
        ({"failed_on": ["03/04/2010"]}, "not a date.*03/04/2010"),
        ({"failed_on": ["2010"]}, "resolution='year'"),
        ({"installed": ["2000"]}, "installed is a bare year"),
        ({"failed_on": [2010]}, "must hold dates"),
        ({"installed": [None]}, "installed is missing"),
        ({"installed": ["2022-01-01"]}, "installed is after as_of"),
        ({"removed_on": ["2005-01-01"]}, "failed_on is after removed_on"),
        ({"observed_from": "2015-01-01"}, "failed_on is before observed_from"),
        ({"as_of": "2020-01-01T00:00Z"}, "Naive and zone-aware"),
        ({"unit": "yr"}, "unit must be one of"),
    ],
)
def test_bad_dates_are_refused(change, message):
    dates = {"installed": ["2000-01-01"], "failed_on": ["2010-05-05"], "as_of": "2020-01-01"}
    with pytest.raises((ValueError, TypeError), match=message):
        gs.target_from_dates(**dates | change)


def test_a_failure_on_the_day_last_seen_keeps_that_day():
    y = gs.target_from_dates(["2020-01-01"], ["2020-01-11"], as_of=["2020-01-11"], unit="day")
    assert (y["lower"], y["time"]) == (10, 11)


def test_years_turned_into_dates_are_noticed():
    failed = pd.date_range("2001", "2006", freq="YS")
    with pytest.warns(gs.DataQualityWarning, match="resolution='year'"):
        gs.target_from_dates(["2000-01-01"] * 6, failed, as_of="2020-01-01")


@pytest.mark.parametrize("dtype", ["date32[pyarrow]", "timestamp[ns][pyarrow]"])
def test_arrow_dates(dtype):
    dates = [
        pd.Series(pd.to_datetime(d)).astype(dtype)
        for d in (["2020-01-01"] * 2, ["2020-01-11", None])
    ]
    assert_array_equal(
        gs.target_from_dates(*dates, as_of="2020-02-01", unit="day")["time"], [11, 31]
    )


@pytest.mark.parametrize("unit", ["year", "month", "week", "day", "hour", "minute", "second"])
def test_a_unit_may_be_plural(unit):
    one, many = (
        gs.target_from_dates(["2000-01-01"], ["2010-05-05"], as_of="2020-01-01", unit=name)
        for name in (unit, f"{unit}s")
    )
    assert_array_equal(one, many)
