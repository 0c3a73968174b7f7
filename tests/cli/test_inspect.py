"""``gridsurv inspect`` and settings files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridsurv as gs
from tests.report.registers import results, run
from tests.support import lower_default_draws, reference_path


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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
