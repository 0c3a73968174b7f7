"""``gridsurv inspect``, settings files, and the advice of the readers' errors."""

import io
import json
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridsurv as gs
from gridsurv._messages import recorded_warnings
from tests.report.registers import results, run
from tests.support import lower_default_draws, reference_path


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def archive():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as members:
        members.writestr("a", "age,failed\n9,1\n")
        members.writestr("b", "age,failed\n7,1\n")
    return content.getvalue()


END = {"as_of": "2020-01-11", "unit": "day"}
# An error's code, a file, the options that it is read with, and those that the error advises, in
# Python and as flags. Each then gives one failure at the age of 9.
ADVICE = [
    (
        "missing_as_of",
        "installed,failed\n2020-01-01,2020-01-09\n",
        {"unit": "day"},
        {"as_of": "2024-12-31"},
        "--as-of 2024-12-31",
    ),
    (
        "ambiguous_date_order",
        "installed,failed\n01/01/2020,09/01/2020\n",
        END,
        {"date_order": "dmy"},
        "--date-order dmy",
    ),
    (
        "mixed_date_orders",
        "installed,failed\n12/13/2019,12/21/2019\n13/12/2019,\n",
        END | {"skip_bad_rows": True},
        {"date_order": "mdy"},
        "--date-order mdy",
    ),
    (
        "two_digit_years",
        "installed,failed\n01-Jan-20,09-Jan-20\n",
        END,
        {"latest_year": 2025},
        "--latest-year 2025",
    ),
    ("ambiguous_decimal_mark", "age;failed\n9,000;1\n", {}, {"decimal": ","}, '--decimal ","'),
    ("ambiguous_status", "age,status\n9,1\n", {}, {"failed": "status"}, "--failed status"),
    (
        "ambiguous_status",
        "age,status\n9,0\n",
        {},
        {"states": {"1": "in_service", "0": "failed"}},
        "--state 1=in_service --state 0=failed",
    ),
    ("ambiguous_column", "age,time,failed\n9,2,1\n", {}, {"age": "age"}, "--age age"),
    ("missing_column", "age\n9\n", {}, {"failed": True}, "--all-failed"),
    ("ambiguous_sheet", archive(), {}, {"sheet": "a"}, "--sheet a"),
    (
        "invalid_encoding",
        b"age,failed,m\n9,1,\xc3\xa4\xc3\xa4\xe9\n",
        {},
        {"encoding": "cp1252"},
        "--encoding cp1252",
    ),
    ("bad_rows", "age,failed\n9,1\nx,0\n", {}, {"skip_bad_rows": True}, "--skip-bad-rows"),
    ("bad_rows", "id,age,failed\n,9,1\n", {}, {"id": False}, "--no-column id"),
    (
        "bad_rows",
        "id,bay,age,failed\n1,a,9,1\n1,b,2,0\n2,a,2,0\n",
        {},
        {"id": ["bay", "id"]},
        "--id bay --id id",
    ),
    (
        "bad_rows",
        "age,status\n9,failed\n2,\n",
        {},
        {"states": {"": "in_service"}},
        "--state =in_service",
    ),
    (
        "invalid_argument",
        "installed,failed,entry\n2020-01-01,2020-01-09,3\n",
        END,
        {"entry": False},
        "--no-column entry",
    ),
]


def as_words(options):
    flags = {f"--{name.replace('_', '-')}": value for name, value in options.items()}
    return [word for item in flags.items() for word in item if word is not True]


@pytest.mark.parametrize(("code", "content", "options", "advice", "flags"), ADVICE)
def test_following_the_advice_gives_the_right_result(code, content, options, advice, flags):
    Path("a").write_bytes(content.encode() if isinstance(content, str) else content)
    with recorded_warnings():
        with pytest.raises(gs.InputError) as caught:
            gs.io.read_assets("a", **options)
        y = gs.io.read_assets("a", **options, **advice).y
    assert caught.value.code == code
    assert all(f"{name}={value!r}" in str(caught.value) for name, value in advice.items())
    assert y["time"][y["event"]].tolist() == [9]
    assert flags in run("report", "a", *as_words(options)).stderr
    found = results("inspect", "a", *as_words(options), *shlex.split(flags))
    assert (found["failures"], found["ages"][1]) == (1, 9)
    assert not any(doubt["assumed"] for doubt in found["doubts"])


def test_the_advice_on_logs_and_ledgers():
    Path("r").write_text("site,age,failed\nx,9,1\n")
    Path("log").write_text("time,kw\n43831,1\n")
    assert "--conditions-clock dates" in run("report", "r", "--conditions", "log").stderr
    found = results("inspect", "r", "--conditions", "log", "--conditions-clock", "dates")
    assert found["conditions"]["times"][0].startswith("2020-01-01")
    Path("ledger").write_text("Year,New,Failures\n2000,5,1\n2001,6,2\n2002,0,0\n20020,1,1\n")
    assert "--installed" in run("cohort", "ledger").stderr
    assert "line 5, column 'Year': '20020'" in run("cohort", "ledger", "--installed", "New").stderr
    found = results("inspect", "ledger", "--installed", "New", "--skip-bad-rows")
    assert (found["kind"], found["installed"], found["failures"]) == ("ledger", 11, 3)


def test_inspect_reads_on_and_leaves_a_coin_toss_to_the_user():
    Path("a.csv").write_text(
        "id,installed,status,retired\nA,03/04/2001,Off,05/06/2020\nB,01/02/2003,On,\n"
    )
    text = run("inspect", "a.csv", "--write-settings", "s.toml").stdout
    assert "id: it has a usual name" in text
    assert "add one of: --date-order dmy | --date-order mdy" in text
    given = "a.csv", "--settings", "s.toml", "--as-of", "2024-01-01"
    assert "day or the month first" in run("report", *given).stderr
    found = results("inspect", *given, "--date-order", "mdy", "--state", "On=in_service")
    assert [found[name] for name in ("assets", "failures", "in_service", "doubts")] == [2, 1, 1, []]
    assert found["dates"]["failed"] == ["2020-05-06"] * 2
    assert "is not replaced" in run("inspect", "a.csv", "--write-settings", "a.csv").stderr


def test_a_settings_file_for_a_log_of_failures():
    Path("in").mkdir()
    Path("in/r.csv").write_text("id,installed\nA,2000-01-01\n")
    Path("in/f.csv").write_text("id,date,kind\nA,2001-01-05,x\nA,2002-01-05,y\nA,2003-01-05,x\n")
    settings = (
        "\ufeffas_of = 2024-12-31\nevents = 'f.csv'\nbudget = 5\n[event-filter]\nkind = 'x'\n"
    )
    Path("in/s.toml").write_text(settings, "utf-8")
    run("inspect", "in/r.csv", "--settings", "in/s.toml", "--write-settings", "t.toml")
    found = results("inspect", "in/r.csv", "--settings", "t.toml")
    assert (found["failures"], found["dates"]["failed"]) == (2, ["2001-01-05", "2003-01-05"])


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ("asof = 2024", "Did you mean 'as-of'"),
        ("skip-bad-rows = 'no'", "true or false"),
        ("horizon = [1, 2]", "a single value"),
        ("horizon = -1", "--horizon"),
        ("as-of 2024", "not valid TOML"),
    ],
)
def test_wrong_settings(settings, text):
    Path("s.toml").write_text(settings)
    result = run("report", "s.toml", "--settings", "s.toml")
    assert (result.exit_code, text in result.stderr) == (2, True)


def test_the_reactors_need_only_the_suggested_flags():
    path = reference_path("fleets/reactors.csv")
    found = results("inspect", path, *results("inspect", path)["flags"])
    frame = pd.read_csv(path).dropna(subset="OperationalFrom")
    assert (found["assets"], found["failures"]) == (len(frame), frame["OperationalTo"].count())
    assert not any(doubt["assumed"] for doubt in found["doubts"])


@pytest.mark.parametrize(
    ("header", "value", "law"),
    [("Oil (°F)", 90, "fahrenheit"), ("Temperature", 290, "kelvin"), ("Current (C)", 90, None)],
)
def test_the_unit_selects_the_law(header, value, law):
    Path("log").write_text(f"Date,{header}\n2020-01-13,{value}\n", "utf-8")
    assert results("inspect", "log")["readings"][header]["law"] == law


def test_stresses_of_the_register_give_the_published_fit(monkeypatch):
    lower_default_draws(monkeypatch)
    laws = "--stress", "volts=power", "--stress", "celsius=celsius"
    path = reference_path("tantalum.csv")
    found = results("report", path, *laws, "--model", "weibull-covariates")
    X, y = assets = gs.io.read_assets(path, weighted=True)
    X = np.column_stack([np.log(X["volts"]), -11604.518 / (X["celsius"] + 273.15)])
    model = gs.WeibullAFT().fit(X - X.mean(axis=0), y, sample_weight=assets.sample_weight)
    assert model.log_likelihood_ == pytest.approx(-539.6280, abs=1e-3)
    effects = [row["estimate"] for row in found["parameters"][-2:]]
    assert effects == pytest.approx(model.summary()["estimate"].tolist()[-2:], 1e-3)
    assert json.dumps(found["decisions"]).count("stands for 'count' assets") == 1
    assert "stands for" in Path("tantalum-report.html").read_text("utf-8").split("<h2>")[0]


def test_a_report_finds_the_tags_and_stops_at_a_unit_that_the_values_contradict():
    Path("r").write_text("site,age (years),failed\nNorth,9,1\nSouth,12,0\n")
    Path("log").write_text("age,North (°C),South (°C)\n0,290,295\n1,291,296\n", "utf-8")
    assert results("inspect", "r", "--conditions", "log")["conditions"]["series"] == [
        "North",
        "South",
    ]
    assert "--stress value=kelvin" in run("report", "r", "--conditions", "log").stderr
