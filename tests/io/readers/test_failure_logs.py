"""A register with a log of failures, in two files or in one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridsurv as gs
from gridsurv._messages import recorded_warnings
from tests.repairs import kitchener

REGISTER = """id,installed,removed,make,km
007,2000-01-01,,a,2
b,2000-01-11,2000-01-25,b,3
C,2000-01-01,,a,1
"""
LOG = "id,failure date,kind\n007,2000-01-21,x\nb,2000-01-15,x\n007,2000-01-08,y\n"
DATES = {"as_of": "2000-02-01", "observed_from": "2000-01-06", "unit": "day"}
AGES = [[7.5, 20.5], [4.5], []]


@pytest.fixture
def read(tmp_path):
    def read(register=REGISTER, log=LOG, **options):
        (tmp_path / "register.csv").write_text(register)
        (tmp_path / "log.csv").write_text(log or "")
        options = DATES | ({"events": tmp_path / "log.csv"} if log else {}) | options
        with recorded_warnings() as caught:
            assets = gs.io.read_assets(tmp_path / "register.csv", **options)
        return assets, [warning.message.code for warning in caught]

    return read


def ages(assets):
    return [np.round(row, 6).tolist() for row in assets.y["ages"]]


@pytest.mark.parametrize(
    "log",
    [
        LOG,
        "ID;Asset No;Reported Date;Incident Date\n1;7.0;01.02.2000;21.01.2000\n"
        "2;B;01.02.2000;15.01.2000\n3;7;01.02.2000;08.01.2000\n",
    ],
)
def test_two_files_are_joined_by_identifier(read, log):
    assets, codes = read(log=log, length="km")
    assert (ages(assets), codes) == (AGES, [])
    assert_allclose([assets.y["entry"], assets.y["time"]], [[5, 0, 5], [31, 14, 31]])
    assert (list(assets.X), assets.length) == (["make", "km"], "km")
    assert assets.in_service.tolist() == [True, False, True]


def test_one_file_with_repeated_identifiers_is_the_same(read):
    register, log = (
        pd.DataFrame([r.split(",") for r in text.splitlines()]) for text in (REGISTER, LOG)
    )
    joined = register.merge(log, "left", on=0).to_csv(header=False, index=False)
    assets, codes = read(joined, None)
    assert (ages(assets), codes) == (AGES, ["repeated_identifiers"])
    assert assets.account.unused["kind"] == "differs between the rows of one asset"
    assert read(joined, None, events=True)[1] == []
    with pytest.raises(gs.io.BadRowsError, match="repeats an identifier"):
        read(joined, None, events=False)
    with pytest.raises(gs.io.BadRowsError, match="differs from another row of the same asset"):
        read(joined.replace("007,2000-01-01", "007,2000-01-02", 1), None, events=True)


def test_one_stray_repeat_does_not_make_assets_repairable(read):
    rows = [f"T{n},1990-01-01,2000-01-{10 + n % 20}" for n in range(40)] + [
        "T1,1990-01-01,2000-01-30"
    ]
    with pytest.raises(gs.io.BadRowsError, match="pass events=True"):
        read("\n".join(["id,installed,failed", *rows]), None)


def test_failures_that_do_not_fit_are_set_aside_and_counted(read):
    strays = {
        "Z,2000-01-20": "matches no asset",
        "b,2000-01-08": "is before the asset's installation",
        "b,2000-01-27": "is after the asset's removal",
        "C,2000-01-03": "is before the records begin",
        "C,2000-02-02": "is after the records end",
        "C,": "has no date",
    }
    assets, codes = read(log=LOG + "".join(f"{row},x\n" for row in [*strays, "b,2000-01-15"]))
    assert ages(assets) == [[7.5, 20.5], [4.5, 4.5], []]
    assert assets.events_set_aside["reason"].tolist() == list(strays.values())
    assert codes == ["events_set_aside", "repeated_events"]
    orphans = "".join(f"Z{n},2000-01-20,x\n" for n in range(5))
    assert read(log=LOG + orphans)[1] == ["events_set_aside", "survivors_only"]


def test_filters_choose_the_logs_rows(read):
    for options in ({"event_filter": {"Kind": "X"}}, {"event_exclude": {"kind": ["y"]}}):
        assert ages(read(log=LOG + "C,never,y\n", **options)[0]) == [[20.5], [4.5], []]


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"event_filter": {"kind": "z"}}, "has no value 'z'"),
        ({"log": LOG + "C,soon,x\n"}, "'soon' is not a date"),
        ({"log": "id,date\nQ,2000-01-20\n"}, "No identifier in 'id' of log.csv"),
        (
            {"log": "id,date\n" + "".join(f"{n},2000-01-20\n" for n in range(25))},
            "numbers its rows",
        ),
        ({"register": REGISTER.replace("removed", "failed")}, "records failures itself"),
        ({"register": REGISTER.replace(",3\n", ",0\n"), "length": "km"}, "not a length above zero"),
        ({"log": None, "event_id": "id"}, "event_id= needs a log"),
    ],
)
def test_refusals(read, options, match):
    with pytest.raises(gs.InputError, match=match):
        read(**options)


def test_a_column_that_knows_the_failures_and_late_records_are_found(read):
    X, y = gs.datasets.simulate_repairs(1000, shape=1.5, random_state=0)
    counts = np.array(list(map(len, y["ages"])))
    X["priority"] = np.minimum(counts // 2, 3)
    days = pd.to_timedelta(np.concatenate(y["ages"]) * 365.25, "D")
    log = (X["installed"].repeat(counts) + days).dt.date.rename("date").to_csv()
    assets, codes = read(X.to_csv(), log, as_of="2026-01-01", observed_from=None, unit="year")
    assert list(assets.X) == ["insulation", "length_m"]
    assert "better than chance allows" in assets.account.unused["priority"]
    assert "late_records" in codes


def test_kitcheners_files_load_as_they_are():
    with pytest.warns(gs.DataQualityWarning) as caught:
        assets = kitchener()
    assert "survivors_only" in [warning.message.code for warning in caught]
    assert (len(assets.y), sum(map(len, assets.y["ages"]))) == (15_761, 1_965)
    assert assets.account.columns["id"] == "WATMAINID"
    assert "CONDITION_SCORE" not in assets.X
