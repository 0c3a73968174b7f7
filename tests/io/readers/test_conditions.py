import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridsurv as gs
from gridsurv.io import BadRowsError, read_conditions, read_ledger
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


def test_a_ledger(file):
    text = "Year;km laid;Removals;Faults\n2001;4;-;2\n2000;1.200,5;0;\n2002;0;1,5;3\n2003;0;0;4\n"
    with pytest.warns(DOUBT, match="taken as zero"):
        frame = read_ledger(file(text)).to_frame()
    assert_allclose(frame["in_service"], [1200.5, 1204.5, 1203, 1203])
    assert_allclose(frame["failures"], [np.nan, 2, 3, 4])


def test_bad_rows_of_a_ledger(file):
    with pytest.raises(BadRowsError) as caught:
        read_ledger(file("year,installed\n2000,1\n2000,2\n2001,n/a\n2002,-1\n2003/04,1\n"))
    assert caught.value.rows["line"].tolist() == [3, 4, 5, 6]
    with pytest.warns(DOUBT, match="removed=False"):
        read_ledger(file("year,installed,taken out\n2000,2,1\n"), failures=False)


def test_kitchener_ledger():
    named = {"installed": "km_installed_still_in_register", "failures": "breaks_on_register_mains"}
    ledger = read_ledger(reference_path("kitchener_cohort_yearly.csv"), removed=False, **named)
    assert ledger.to_frame()["failures"].mean() == pytest.approx(76.1, abs=0.05)


def test_a_ledger_in_two_units_is_refused(file):
    with pytest.raises(ValueError, match=r"is in kilometres but .* is in metres"):
        read_ledger(file("Year,Installed (km),Removed (m)\n2020,900,0\n2021,50,200\n"))


@pytest.mark.parametrize(
    ("header", "last"),
    [
        ("Installed (cumulative),Failures", "4"),
        ("Installed,Failures (per 100 km)", "4"),
        ("Installed (per year),Failures", "4.5"),
    ],
)
def test_rates_and_running_totals_in_a_ledger_warn(file, header, last):
    with pytest.warns(gs.DataQualityWarning, match="rates or running totals") as caught:
        read_ledger(file(f"Year,{header}\n2019,10,1\n2020,20,2\n2021,30,{last}\n"))
    assert len(caught) == 1


def test_a_skipped_year_says_that_its_installations_are_lost(file):
    path = file("Year,Installed,Failures\n2018,1,1\n2019,900,x\n2020,2,2\n2021,3,4\n")
    with pytest.warns(gs.DataQualityWarning) as caught:
        read_ledger(path, skip_bad_rows=True)
    assert "installed 900 in all" in str(caught[-1].message)


@pytest.mark.parametrize(
    "years", [("1999/00", "2000/01"), ("1999-2000", "2000-2001"), ("FY1999", "FY 2000")]
)
def test_financial_years_and_a_utility_s_own_names(file, years):
    text = "Year;Cable laid (km);Cable removed (km)\n{};10;0\n{};4;2\n".format(*years)
    ledger, account = read_ledger(file(text), return_account=True)
    assert ledger.to_frame()[["year", "in_service"]].values.tolist() == [[1999, 10], [2000, 12]]
    assert "first number" in account.notes[0]
    text = "year,laid,No. of faults\n2000,9,1\n2001,9,2\n2002,9,4\n"
    assert read_ledger(file(text)).to_frame()["failures"].tolist() == [1, 2, 4]


def test_a_column_of_hours_is_a_time_of_day_only_where_days_repeat(file):
    log = read_conditions(file("Date,Hour,temp\n2020-01-13,23,4\n2020-01-13,24,5\n"))
    assert times(log) == ["2020-01-13 23:00:00", "2020-01-14 00:00:00"]
    assert log.columns == ["temp"]
    compact = read_conditions(file("Date,Hour,temp\n20200113,1,4\n20200113,2,5\n"))
    assert times(compact) == ["2020-01-13 01:00:00", "2020-01-13 02:00:00"]
    daily = read_conditions(file("Date,Hour,temp\n2020-01-13,7,4\n" + "2020-01-14,9,5\n" * 2))
    assert daily.columns == ["Hour", "temp"]


@pytest.mark.parametrize(
    "others",
    ["Transformers removed,note", "No. of cables removed,note", "Cable faults,Line faults"],
)
def test_a_column_of_another_kind_or_in_doubt_gets_no_role(file, others):
    with pytest.warns(DOUBT, match="No column was taken as"):
        ledger = read_ledger(file(f"Year,Installed (km),{others}\n2000,10,4,1\n2001,10,4,1\n"))
    assert ledger.to_frame()["in_service"].tolist() == [10, 20]
    assert ledger.to_frame()["failures"].isna().all()
