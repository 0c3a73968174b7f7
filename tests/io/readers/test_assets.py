import datetime
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridsurv as gs
from gridsurv.io import BadRowsError, read_assets, read_conditions
from tests.support import mukin_stresses, reference_path

DOUBT = gs.DataQualityWarning
AS_OF = "2024-01-01"
DATED = """Asset ID,Install Date,Failure date,Retired on,Status,Cause,Station,Load
007,1990-03-04,2015-06-21,,failed,surge,north,0.5
008,1985-11-23,,,in service,,south,0.7
009,2001-01-15,,2019-05-30,retired,,north,0.9
010,2001-01-15,,2030-01-01,in service,,north,0.6
"""


def days(start, stop):
    return (pd.Timestamp(stop) - pd.Timestamp(start)) / pd.Timedelta(days=1)


def test_a_register_of_dates(file):
    assets = read_assets(file(DATED), as_of=AS_OF, observed_from=2000, unit="day")
    X, y = assets
    assert X.index.tolist() == ["007", "008", "009", "010"]
    assert X.to_dict("list") == {"Load": [0.5, 0.7, 0.9, 0.6]}
    assert y["event"].tolist() == [True, False, False, False]
    assert y["lower"][0] == days("1990-03-04", "2015-06-21") == y["time"][0] - 1
    assert y["time"][1:3].tolist() == [days("1985-11-23", AS_OF), days("2001-01-15", "2019-05-30")]
    assert y["entry"].tolist() == [days("1990-03-04", "2000"), days("1985-11-23", "2000"), 0, 0]
    assert y["mode"].tolist() == ["surge", None, None, None]
    assert assets.in_service.tolist() == [False, True, False, True]
    assert assets.series.tolist() == ["north", "south", "north", "north"]
    assert assets.dates.loc["007", "failed"] == pd.Timestamp("2015-06-21")
    account = json.loads(json.dumps(assets.account.to_dict()))
    assert account["columns"]["removed"] == "Retired on"
    assert "installed='Install Date'" in str(assets.account)
    assert pickle.loads(pickle.dumps(assets)).in_service.sum() == 2


def test_the_end_of_the_records_must_be_given(file):
    with pytest.raises(ValueError, match="as_of='2024-12-31'"):
        read_assets(file(DATED))
    for vague in (2024, "2024-03", "03/04/2024"):
        with pytest.raises(ValueError, match="as_of= must be a date"):
            read_assets(file(DATED), as_of=vague)
    for as_of in (datetime.date(2024, 1, 1), np.datetime64(AS_OF), pd.Timestamp(AS_OF, tz="UTC")):
        assert read_assets(file(DATED), as_of=as_of, unit="day").y["time"][1] == 13918


def test_each_failure_keeps_its_own_precision(file):
    rows = ["2010", "2010-02", "2010-02-03", "2010-02-03 06:00", "2023"]
    path = file("installed,failed\n" + "".join(f"2010-01-01,{when}\n" for when in rows))
    y = read_assets(path, as_of="2023-01-11", unit="day").y
    assert_allclose(y["lower"], [0, 31, 33, np.nan, 4748])
    assert_allclose(y["time"], [365, 59, 34, 33.25, 4758])
    y = read_assets(path, as_of="2023-01-11", unit="day", resolution="month").y
    assert_allclose(y["time"], [365, 59, 59, 59, 4758])


def test_a_year_of_installation_or_removal_is_its_middle(file):
    path = file("year installed,year failed,year removed\n2021,0,0\n2021,2021,\n2021,,2022\n")
    assets = read_assets(path, as_of="2023-01-01", unit="day")
    assert_allclose(assets.y["time"], [547.5, 182.5, 365])
    assert assets.y["event"].tolist() == [False, True, False]


def test_offsets_count_and_a_day_is_local(file):
    path = file(
        "installed,failed\n2020-01-01T00:00+01:00,2020-07-01T00:00+02:00\n"
        "2020-01-01T00:00+01:00,2020-01-01T12:00Z\n"
    )
    y = read_assets(path, as_of=AS_OF, unit="hour").y
    assert_allclose(y["time"], [183 * 24 - 1, 13])
    assert y["lower"][0] == 182 * 24 - 1


def test_one_date_of_exit_with_a_status(file):
    text = "installed,end,status\n2000-01-01,2000-01-11,failed\n2000-01-01,2000-01-21,retired\n"
    assets = read_assets(file(text), as_of=AS_OF, removed="end", unit="day")
    assert assets.y[["event", "time"]].tolist() == [(True, 11), (False, 20)]
    with pytest.warns(DOUBT, match="does not say failed"):
        read_assets(file(text), as_of=AS_OF, failed="end", removed=False)


@pytest.mark.parametrize(
    ("row", "column", "problem"),
    [
        ("2000-01-01,unknown,,", "failed", "not a date"),
        ("2000-01-01,,,failed", "status", "has no date"),
        ("2000-01-01,,,scrapped", "status", "has no date"),
        ("2000-01-01,,,spare", "status", "states="),
        ("2000-02-30,,,", "installed", "not a date"),
        (",,,", "installed", "is missing"),
        ("2030-01-01,,,", "installed", "after as_of="),
        ("2000-01-01,2025,,", "failed", "after as_of="),
        ("2000-01-01,1999,,", "failed", "before 'installed'"),
        ("1980-01-01,1989-12-31,,", "failed", "observed_from"),
        ("2000-01-01,2010-01-02,2010-01-01,", "failed", "after 'removed'"),
        ("2000-01-01,,1999-12-31,", "removed", "before 'installed'"),
    ],
)
def test_contradictions_are_bad_rows(file, row, column, problem):
    path = file(f"id,installed,failed,removed,status\n1,2000-01-01,2010-01-01,,failed\n2,{row}\n")
    with pytest.raises(BadRowsError, match=problem) as caught:
        read_assets(path, as_of=AS_OF, observed_from=1990)
    assert caught.value.rows[["line", "column"]].to_numpy().tolist() == [[3, column]]
    with pytest.warns(DOUBT, match="Skipped 1 bad row"):
        assets = read_assets(path, as_of=AS_OF, observed_from=1990, skip_bad_rows=True)
    assert assets.X.index.tolist() == ["1"]


def test_bad_rows_are_listed_together_by_line(file):
    path = file('Title\n\nid,age,failed\n"a\nb",1,yes\nc,x,no\n\nd,2,maybe\ne,3\nc,4,no\nf,5,\n')
    with pytest.raises(BadRowsError, match="line 6, column 'age': 'x' is not a number") as caught:
        read_assets(path)
    assert caught.value.rows["line"].tolist() == [6, 8, 9, 10, 11]
    with pytest.warns(DOUBT, match="Skipped 5 bad rows"):
        assets = read_assets(path, skip_bad_rows=True)
    assert assets.account.skipped["value"].tolist() == ["x", "maybe", "e,3", "c", ""]
    assert len(assets.y) == assets.account.n_rows == 1


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [
        ("Failed?", "Yes", "NO"),
        ("event", "1.0", "0"),
        ("failed", "T", "F"),
        ("failed", "F", "S"),
        ("censored", "0", "1"),
        ("status", "Failed", "In Service"),
    ],
)
def test_words_for_failure(file, header, yes, no):
    X, y = read_assets(file(f"age,{header}\n1,{yes}\n2,{no}\n"))
    assert y["event"].tolist() == [True, False]
    assert X.shape == (2, 0)


def test_failure_is_never_assumed(file):
    with pytest.raises(ValueError, match="failed=True"):
        read_assets(file("age,kaputt\n1,1\n2,0\n"))
    assert read_assets(file("age\n1\n2\n"), failed=True).y["event"].all()
    with pytest.raises(ValueError, match="failed='status'"):
        read_assets(path := file("age,status\n1,1\n2,0\n"))
    assert read_assets(path, failed="status").y["event"].tolist() == [True, False]
    y = read_assets(path, states={"1": "in_service", "0": "failed"}).y
    assert y["event"].tolist() == [False, True]
    with pytest.raises(ValueError, match="age='age'"):
        read_assets(file("age,time,failed\n1,2,1\n"))


def test_removed_assets_in_a_register_of_ages(file):
    assets = read_assets(file("age,status\n1,failed\n2,retired\n3,active\n"))
    assert assets.in_service.tolist() == [False, False, True]


def test_options_that_would_be_lost_are_refused(file):
    with pytest.raises(ValueError, match="do not apply"):
        read_assets(file("age,failed\n1,1\n"), observed_from="2000-01-01")
    with pytest.raises(ValueError, match="entry=False"):
        read_assets(file("installed,failed,entry\n2000,2010,3\n"), as_of=AS_OF)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("age,failed,weight\n1,1,4\n2,0,5\n", "count='weight'"),
        ("age,failed,entered at age\n3,1,1\n4,0,2\n", "entry='entered at age'"),
        ("installed,failed,out\n2000,2010,\n2000,,2012-01-03\n", "removed='out'"),
        ("installed,failed,cause\n2000,2010,a\n2000,,a\n2000,,\n", "no failure date"),
        ("installed,failed,end date\n2000,,2012-01-03\n", "removed='end date'"),
        ("installed,failed,life stage\n2000,,retired\n2000,,ok\n", "status='life stage'"),
        ("age,failed,status\n1,0,0\n2,0,1\n", "states="),
        ("installed,failed\n1900-01-01,2010\n", "the date 1900-01-01"),
        ("installed,failed\n" + "2009,2010-01-01\n" * 10, "resolution='year'"),
    ],
)
def test_likely_oversights_are_warned_of(file, text, option):
    with pytest.warns(DOUBT, match=option):
        X, _ = read_assets(file(text), **({"as_of": AS_OF} if "installed" in text else {}))
    assert X.columns.empty


def test_ages_that_run_on_after_failure(file):
    with pytest.warns(DOUBT, match="not the age today"):
        read_assets(file("installed,age,failed\n1990,34,1\n2000,24,1\n2010,14,1\n"))


def test_codes_of_a_status_leave_the_flags_alone(file):
    path = file("age,failed,status\n1,1,0\n2,0,0\n3,0,1\n")
    assets = read_assets(path, states={1: "in_service", 0: "removed"})
    assert assets.y["event"].tolist() == [True, False, False]
    assert assets.in_service.tolist() == [False, False, True]


def test_each_survivor_has_its_own_last_sight(file):
    path = file("installed,failed,last seen\n2000-01-01,no,2000-01-09\n2000-01-01,2000-01-03,\n")
    assert read_assets(path, missing="no", unit="day").y["time"].tolist() == [8, 3]


def test_units_in_the_header(file):
    path = file("Age (days),failed,entry_years\n730.5,1,1\n")
    assert (read_assets(path).unit, read_assets(path).y["entry"][0]) == ("day", 365.25)
    assert read_assets(path, unit="year").y.tolist() == [(True, 2.0, 1.0)]


@pytest.mark.parametrize("unit", ["year", "month", "week", "day", "hour", "minute", "second"])
@pytest.mark.parametrize(
    ("text", "options"),
    [
        (DATED, {"as_of": AS_OF, "observed_from": 2000}),
        ("Age (days),failed,entry_years\n730.5,1,1\n", {}),
        ("age,failed\n3,1\n", {}),
    ],
    ids=["dates", "ages with units", "bare ages"],
)
def test_a_unit_may_be_plural(file, text, options, unit):
    singular, plural = (read_assets(file(text), unit=u, **options) for u in (unit, f"{unit}s"))
    assert plural.unit == singular.unit == unit
    pd.testing.assert_frame_equal(
        pd.DataFrame(plural.y), pd.DataFrame(singular.y), check_exact=True
    )
    assert plural.account.to_dict() == singular.account.to_dict()


def test_an_unknown_unit_is_refused(file):
    with pytest.raises(ValueError, match="unit must be one of"):
        read_assets(file("age,failed\n3,1\n"), unit="yearss")


def test_counts_reach_the_fit_either_way():
    path = reference_path("bearing_cage.csv")
    weighted = read_assets(path, weighted=True)
    assert len(weighted.y) < weighted.sample_weight.sum() == len(read_assets(path).y) == 1703
    for model in (
        gs.WeibullPH().fit(*read_assets(path)),
        gs.WeibullPH().fit(*weighted, sample_weight=weighted.sample_weight),
    ):
        assert_allclose([model.shape_, model.scale_], [2.035319, 11792.18], rtol=1e-5)


def test_delayed_entry_reaches_the_fit():
    model = gs.WeibullPH().fit(
        *read_assets(reference_path("transformers_hong2009.csv"), covariates=None)
    )
    assert model.log_likelihood_ == pytest.approx(-361.0927, abs=1e-4)


def test_columns_that_give_the_outcome_away_are_left_out(file):
    rng = np.random.default_rng(0)
    age, failed = rng.uniform(1, 40, 60).round(2), np.arange(60) % 3 == 0
    leaks = {
        "repair_cost": rng.random(60),
        "kosten": np.where(failed, rng.random(60) - 0.5, 0),
        "zustand": np.where(failed, "defekt", "gut"),
        "crew": np.where(failed, "", rng.choice(["a", "b"], 60)),
        "betriebsstunden": age * 8000,
        "seen": pd.date_range("2020-01-01", periods=60),
        "OBJECTID": rng.permutation(60),
        "row": np.arange(60),
    }
    kept = {"humid": rng.random(60), "maker": rng.choice(["a", "b"], 60)}
    path = file(pd.DataFrame({"age": age, "failed": failed} | leaks | kept).to_csv(index=False))
    assets = read_assets(path)
    assert (list(assets.X), list(assets.account.unused)) == (list(kept), list(leaks))
    with pytest.warns(DOUBT, match="known beforehand"):
        read_assets(path, covariates=["zustand"])
    for name in ("Failure date", "Retired on", "Status", "Cause"):
        with pytest.raises(ValueError, match="part of the outcome"):
            read_assets(file(DATED), as_of=AS_OF, covariates=[name], status=False)


def test_kinds_of_covariate(file):
    rows = ["Acme,yes,-999,01", "ACME,no,\u22121.5,02", "Acme,n/a,2e3,01", "None,y,,02"]
    path = file("age,failed,maker,coastal,load,zone\n" + "".join(f"1,1,{row}\n" for row in rows))
    with pytest.warns(DOUBT, match="'ACME' counted as 'Acme'"):
        X, _ = read_assets(path)
    assert X["maker"].tolist() == ["Acme", "Acme", "Acme", "None"]
    assert X["zone"].tolist() == ["01", "02", "01", "02"]
    assert_allclose(X[["coastal", "load"]].T, [[1, 0, np.nan, 1], [np.nan, -1.5, 2000, np.nan]])


@pytest.mark.parametrize("zone", ["", "Z"])
def test_located_assets_go_into_a_binner(file, zone):
    readings = "".join(
        f"{s},2020-01-0{d}T06:00{zone},20,70\n" for s in ("north", "south") for d in "12"
    )
    log = read_conditions(file("station,time,temp_c,rh_pct\n" + readings, "log.csv"))
    X = read_assets(file(DATED), as_of=AS_OF).located(log)
    binner = gs.ConditionBinner(log, series="series", start="installed", stresses=mukin_stresses())
    assert list(binner.fit_transform(X)) == ["history", "Load"]
    path = file("station,installed,failed\nnorth,2020-01-01T03:00+02:00,2021-01-01T03:00-05:00\n")
    if zone:
        installed = read_assets(path, as_of=AS_OF).located(log)["installed"]
        assert installed.tolist() == [pd.Timestamp("2020-01-01T01:00Z")]


def test_kitchener_register():
    path = reference_path("raw/kitchener_Water_Mains_sample.csv")
    named = {"id": "WATMAINID", "installed": "INSTALLATION_DATE", "covariates": ["PIPE_SIZE"]}
    with pytest.warns(DOUBT, match="no asset counts as failed"):
        assets = read_assets(path, as_of=AS_OF, **named)
    assert assets.in_service.sum() == 200
    assert (assets.X.index[0], assets.X.iloc[0, 0]) == ("10080", 450)
    assert assets.y["time"][0] == pytest.approx(days("1979-01-01", AS_OF) / 365.25)


def test_five_failures_on_new_years_day_warn_once_as_they_do_from_dates(file):
    rows = "".join(f"2000-01-05,{year}-01-01\n" for year in range(2005, 2010))
    path = file(f"installed,failure date\n{rows}")
    with pytest.warns(DOUBT, match="resolution='year'") as caught:
        read_assets(path, as_of=AS_OF)
    assert len(caught) == 1
    read_assets(path, as_of=AS_OF, resolution="day")


def test_a_failure_on_the_day_of_as_of_keeps_that_day(file):
    installed = ["2023-12-22", AS_OF]
    path = file("installed,failure date\n" + "".join(f"{day},{AS_OF}\n" for day in installed))
    y = read_assets(path, as_of=AS_OF, unit="day").y
    assert (y["lower"].tolist(), y["time"].tolist()) == ([10, 0], [11, 1])
    direct = gs.target_from_dates(installed, [AS_OF] * 2, as_of=AS_OF, unit="day")
    assert y.tolist() == direct.tolist()


@pytest.mark.parametrize(
    ("header", "years"),
    [
        ("Age (1000 h)", 30_000 / 8766),
        ("Age (thousands of hours)", 30_000 / 8766),
        ("Age [k hours]", 30_000 / 8766),
        ("Age (mo)", 2.5),
        ("Age", 30),
    ],
)
def test_the_unit_in_a_header_is_converted_in_full(file, header, years):
    y = read_assets(file(f"{header},entry,failed\n30,15,1\n"), unit="year").y
    assert_allclose([y["time"][0], y["entry"][0]], [years, years / 2])


@pytest.mark.parametrize(
    ("header", "unit"),
    [("age,entry (months)", None), ("Age (kh),entry", "year"), ("cycles,entry", "year")],
)
def test_an_assumed_unit_of_age_warns(file, header, unit):
    with pytest.warns(DOUBT, match="states no known unit of time"):
        read_assets(file(f"{header},failed\n30,24,1\n"), unit=unit)


def test_an_active_asset_past_its_date_of_removal_warns(file):
    path = file(
        "installed,failure date,replacement date,status\n1990-01-15,,2015-01-01,Active\n"
        "1990-01-15,,2035-01-01,Active\n1990-01-15,,2015-01-01,censored\n"
    )
    with pytest.warns(DOUBT, match="In 1 row, from line 2.*removed=False"):
        assert read_assets(path, as_of=AS_OF).in_service.tolist() == [False, True, False]


def test_an_end_date_that_can_be_read_in_one_way_only(file):
    assert read_assets(file(DATED), as_of="31/12/2023").dates["as_of"].iloc[0] == pd.Timestamp(
        "2023-12-31"
    )


def test_exits_are_not_taken_for_failures_in_silence(file):
    path = file(
        "installed,Status,Out of service date,Reason\n"
        "1990-01-05,Scrapped,2001-02-03,Failure\n1991-01-05,Scrapped,2002-02-03,Upgrade\n"
        "1992-01-05,Live,,\n"
    )
    with pytest.warns(DOUBT, match="no asset counts as failed.*failed='Reason'"):
        read_assets(path, as_of=AS_OF)
    with pytest.warns(DOUBT, match="Every date in 'Out of service date'.*failed='Reason'"):
        read_assets(path, as_of=AS_OF, failed="Out of service date")
    with pytest.raises(BadRowsError, match=r"states={'Upgrade': '\.\.\.'}"):
        read_assets(path, as_of=AS_OF, failed="Reason")
    assets = read_assets(path, as_of=AS_OF, failed="Reason", states={"Upgrade": "removed"})
    assert assets.y["event"].tolist() == [True, False, False]
    assert assets.in_service.tolist() == [False, False, True]


def test_one_unknown_word_takes_one_line_and_is_not_to_be_skipped(file):
    with pytest.raises(BadRowsError) as caught:
        read_assets(file("age,status\n5,failed\n" + "7,w eksploatacji\n" * 30))
    assert str(caught.value).count("is not a known outcome") == 1
    assert "line 3 and 29 more" in str(caught.value)
    assert "skip_bad_rows" not in str(caught.value)
    assert len(caught.value.rows) == 30


def test_gaps_that_go_with_failure_are_warned_of(file):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.uniform(1, 50, 600), "failed": rng.random(600) < 0.2})
    maker, chance = pd.Series(rng.choice(["Acme", "Volta"], 600)), rng.random(600)
    read_assets(file(frame.assign(maker=maker.mask(chance < 0.1)).to_csv(index=False)))
    lost = maker.mask(chance < np.where(frame["failed"], 0.4, 0.03))
    with pytest.warns(DOUBT, match="'maker' is missing for .* of the failed assets"):
        read_assets(file(frame.assign(maker=lost).to_csv(index=False)))


def test_series_are_found_in_the_log_whatever_their_case(file):
    log = read_conditions(file("station,age,load\nNorth End,0,1\nSouth,0,2\n", "log.csv"))
    rows = "5,1,NORTH END\n7,0,South\n"
    with pytest.warns(DOUBT, match="'NORTH END' counted as the log's 'North End'"):
        located = read_assets(file("age,failed,station\n" + rows)).located(log)
    assert located["series"].tolist() == ["North End", "South"]
    with pytest.raises(ValueError, match="series='depot'"):
        read_assets(file("age,failed,depot\n" + rows + "9,0,South\n")).located(log)
