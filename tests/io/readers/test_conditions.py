import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridsurv as gs
from gridsurv.io import BadRowsError, read_conditions
from tests.support import reference, reference_path

DOUBT = gs.DataQualityWarning


def times(log):
    return pd.to_datetime(log._readings.time, unit="s").astype(str).tolist()


def assert_matches_dwd(log, name, form, n_rows):
    frame = reference(name, sep=";", skipinitialspace=True, na_values=[-999], nrows=n_rows)
    assert (
        times(log)
        == pd.to_datetime(frame["MESS_DATUM"].astype(str), format=form).astype(str).tolist()
    )
    for column in frame.columns[2:-1]:
        assert_allclose(log._readings.values[column], frame[column])


def test_dwd_hourly():
    log = read_conditions(reference_path(name := "raw/produkt_tu_stunde_00044_sample.txt"))
    assert log.series.tolist() == ["44"]
    assert_matches_dwd(log, name, "%Y%m%d%H", 500)


def test_dwd_with_its_last_line_cut_off():
    with pytest.warns(DOUBT, match=r"last line \(501\) is cut off"):
        log = read_conditions(reference_path(name := "raw/produkt_zehn_min_tu_03379_sample.txt"))
    assert_matches_dwd(log, name, "%Y%m%d%H%M", 499)


def test_many_files_in_different_dialects(file, tmp_path):
    file("Date;Time;Temp C\n13.01.2020;06:30;1,5\n", "north.csv")
    file("timestamp,temp_c\n2020-01-14 07:00,2.5\n", "south.csv")
    log, accounts = read_conditions(tmp_path / "*.csv", return_account=True)
    assert (log.series.tolist(), log.columns) == (["north", "south"], ["Temp C"])
    assert times(log) == ["2020-01-13 06:30:00", "2020-01-14 07:00:00"]
    assert [account.dialect["decimal"] for account in accounts] == [",", "."]
    assert read_conditions(tmp_path / "*.csv", series=False).series.tolist() == ["all"]
    file("time,rh\n2020-01-14 07:00,80\n", "west.csv")
    with pytest.warns(DOUBT, match="no readings of"):
        read_conditions(tmp_path / "*.csv")
    file("time,temp_c\n2020-01-14 07:00Z,2\n", "west.csv")
    with pytest.raises(ValueError, match="with a time zone"):
        read_conditions(tmp_path / "*.csv")
    with pytest.raises(FileNotFoundError):
        read_conditions(tmp_path / "*.txt")


def test_offsets_across_a_clock_change(file):
    text = "time,kw\n2020-10-25 02:30+02:00,1\n2020-10-25 02:30+01:00,2\n"
    assert times(read_conditions(file(text))) == ["2020-10-25 00:30:00", "2020-10-25 01:30:00"]
    with pytest.raises(BadRowsError, match="line 4.*no time zone"):
        read_conditions(file(text + "2020-10-25 03:30,3\n"))


def test_a_number_as_the_time(file):
    assert read_conditions(file("id,time,kw\na,0,1\na,2.5,2\n"))._readings.time.tolist() == [0, 2.5]
    with pytest.raises(ValueError, match="clock='dates' or clock='numbers'"):
        read_conditions(path := file("time,kw\n43831,1\n"))
    assert times(read_conditions(path, clock="dates")) == ["2020-01-01"]
    assert read_conditions(path, clock="numbers")._readings.time == 43831


def test_missing_and_bad_readings(file):
    path = file("time,kw\n1,1\n2,9999.0\n3,err\n4,-9999\n")
    with pytest.raises(BadRowsError, match="line 4, column 'kw': 'err'"):
        read_conditions(path)
    log = read_conditions(path, missing=["ERR", 9999])
    assert_allclose(log._readings.values["kw"], [1, np.nan, np.nan, np.nan])


def test_series_that_may_be_one(file):
    with pytest.warns(DOUBT, match="'044', '44' are spelt nearly alike"):
        read_conditions(file("station,time,kw\n044,1,1\n44,2,2\n45,2,2\n"))
    with pytest.raises(ValueError, match="name it in series="):
        read_conditions(file("mast,time,kw\na,1,1\nb,1,2\n"))


def test_a_column_of_hours_is_a_time_of_day_only_where_days_repeat(file):
    log = read_conditions(file("Date,Hour,temp\n2020-01-13,23,4\n2020-01-13,24,5\n"))
    assert times(log) == ["2020-01-13 23:00:00", "2020-01-14 00:00:00"]
    assert log.columns == ["temp"]
    compact = read_conditions(file("Date,Hour,temp\n20200113,1,4\n20200113,2,5\n"))
    assert times(compact) == ["2020-01-13 01:00:00", "2020-01-13 02:00:00"]
    daily = read_conditions(file("Date,Hour,temp\n2020-01-13,7,4\n" + "2020-01-14,9,5\n" * 2))
    assert daily.columns == ["Hour", "temp"]


def test_a_column_for_each_tag(file):
    path = file("Date,North (°F),South (°F)\n2020-01-13,41,50\n2020-01-14,42,51\n")
    log, (account,) = read_conditions(path, wide="air", return_account=True)
    assert (log.series.tolist(), account.units) == (["North", "South"], {"air": "F"})
    assert log._readings.values["air"].tolist() == [41, 42, 50, 51]
    log = read_conditions(file("Date,T1.Oil,T1.Load,T2.Oil\n2020-01-13,60,1,70\n"), wide=True)
    assert (log.series.tolist(), log.columns) == (["T1", "T2"], ["Oil", "Load"])


@pytest.mark.parametrize("header", ["Timestamp,T1,Timestamp,T2", "T1,,T2,\nTime,Value,Time,Value"])
def test_pairs_of_times_and_values(file, header):
    log = read_conditions(file(f"{header}\n13/01/2020,1,01/02/2020,3\n14/01/2020,2,,\n"))
    assert (log.series.tolist(), len(log.columns)) == (["T1", "T2"], 1)
    assert times(log) == ["2020-01-13", "2020-01-14", "2020-02-01"]
    assert_allclose(*log._readings.values.values(), [1, 2, 3])


def test_a_historians_errors_are_counted(file):
    with pytest.warns(DOUBT, match="2 of 3 readings"):
        log = read_conditions(file("time,oil\n1,Bad Input\n2,I/O Timeout\n3,57\n"))
    assert_allclose(log._readings.values["oil"], [np.nan, np.nan, 57])
    with pytest.warns(DOUBT, match="'oil' was not used, as it has 1 number"):
        read_conditions(file("time,kw,oil\n1,1,Störung\n2,1,Störung\n3,1,57\n"))


def test_times_in_several_columns(file):
    log = read_conditions(file("year,month,day,hour,kw\n2013,3,1,0,1\n2013,3,1,7,2\n"))
    assert (times(log), log.columns) == (["2013-03-01 00:00:00", "2013-03-01 07:00:00"], ["kw"])


def test_the_unit_of_a_temperature_is_checked_and_never_converted(file):
    with pytest.warns(DOUBT, match="states the unit C, but its values look like kelvin"):
        log = read_conditions(celsius := file("time,oil\n,degC\n1,290\n", "a.csv"))
    assert log._readings.values["oil"] == 290
    with pytest.warns(DOUBT), pytest.raises(ValueError, match="one unit"):
        read_conditions([celsius, file("time,oil,unit\n1,90,°F\n", "b.csv")])
