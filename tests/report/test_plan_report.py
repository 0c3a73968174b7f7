"""The report's plan, its forecasts by group and by mode, and its workbook."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gridsurv.report.register._plan import _discontinued
from tests.report.registers import rerun, results, run
from tests.support import lower_default_draws

READING = "fleet.csv", "--as-of", "2024-12-31", "--no-calendar", "--model", "weibull-covariates"
COSTS = "--planned-cost", 1, "--failure-cost", 2, "--yearly-discount", 0.05


@pytest.fixture(autouse=True)
def fleet(monkeypatch, scratch_folder):
    """A short-lived make that was last bought in 2017, and a good one."""
    lower_default_draws(monkeypatch)
    monkeypatch.setattr("gridsurv.report.register._plan._DRAWS", 20)
    rng, n = np.random.default_rng(0), 1500
    year = rng.uniform(1990, 2024, n)
    old = (year < 2018) & (rng.random(n) < 0.5)
    wear, accident = np.where(old, 20, 70) * rng.weibull(2, n), rng.exponential(400, n)
    end = year + np.minimum(wear, accident) + 0.01
    dates = [
        (pd.Timestamp("1970") + pd.to_timedelta((np.minimum(y, 2030) - 1970) * 365.25, "D")).date
        for y in (year, end)
    ]
    frame = pd.DataFrame(
        {
            "id": [f"{i:04}" for i in range(n)],
            "installed": dates[0],
            "failed": np.where(end < 2024.99, dates[1], None),
            "mode": np.where(end < 2024.99, np.where(wear < accident, "wear", "=1+1"), None),
            "maker": np.where(old, "Old", "Current"),
            "Repair cost": rng.choice([1.0, 2.5], n),
            "Failure cost": rng.uniform(5, 50, n).round(1),
            "Area note": rng.choice(["North", "South", None], n),
        }
    )
    frame.to_csv("fleet.csv", index=False, sep=";", decimal=",")
    return frame.assign(age=2025 - year)[end >= 2024.99].set_index("id")


@pytest.mark.slow
def test_a_discontinued_make_is_pointed_out_and_its_successor_changes_the_plan(fleet):
    found = results("report", *READING, *COSTS)
    assert "like for like" in " ".join(found["summary"])
    assert "maker Old (last in 2017" in found["warnings"][0]
    assert "--successor maker=Current" in found["warnings"][0]
    better = results("report", *READING, *COSTS, "--successor", "Maker=current")
    assert "successor has Maker current" in " ".join(better["summary"])
    assert not better["warnings"]
    # The old make is due where its hazard times the extra cost of a failure reaches the steady cost
    # of the good one plus the interest on a replacement.
    rate, ages = np.log(1.05), np.linspace(0.01, 400, 40_000)
    kept = np.exp(-rate * ages - ages / 400 - (ages / 70) ** 2)
    due = (((2 - kept) / (0.01 * kept.cumsum()) - 2 * rate).min() + rate - 1 / 400) * 20**2 / 2
    right = ((fleet["maker"] == "Old") & (fleet["age"] + 4 > due)).sum()
    assert better["plan"][0]["replacements"] == pytest.approx(right, rel=0.1)
    assert found["plan"][0]["replacements"] < right / 4


def test_makes_that_are_still_bought_are_seldom_called_discontinued():
    rng, shares = np.random.default_rng(0), 0.7 ** np.arange(12)
    makers = rng.choice(12, (200, 400), p=shares / shares.sum())
    stopped = [
        len(_discontinued(pd.Series(m), rng.uniform(0, 50, 400), np.ones(400))[0]) for m in makers
    ]
    assert np.count_nonzero(stopped) <= 6


@pytest.mark.slow
def test_columns_budgets_rules_splits_and_the_workbook(fleet):
    young = fleet["age"].idxmin()
    Path("s.toml").write_text("budget = [10, 0, 20, 30, 40]\nworkbook = true\n")
    flags = ["--planned-cost", "repair cost", "--failure-cost", "Failure cost", "--by", "Area note"]
    flags += ["--force", f"id={young}", "--deadline", 1, "--exclude", "Area note=south"]
    found = results("report", *READING, *flags, "--settings", "s.toml")
    plan = pd.read_csv(found["files"]["plan"], dtype={"asset": str}).set_index("asset")
    assert_allclose(plan["spending"], fleet["Repair cost"][plan.index])
    unspent = (
        pd.Series({2025: 10, 2027: 20, 2028: 30, 2029: 40}) - plan.groupby("year")["spending"].sum()
    )
    assert unspent.between(0, 0.5).all()
    assert (plan["period"][young], plan["saving"][young] < 0) == (1, True)
    assert "South" not in set(fleet["Area note"][plan.index])
    total = found["forecast"][-1]["cumulative_expected"]
    groups = pd.DataFrame(found["forecast_by"]).groupby("group")["expected"].sum()
    assert (list(groups.index), groups.sum()) == (
        ["(blank)", "North", "South"],
        pytest.approx(total),
    )
    modes = pd.DataFrame(found["forecast_by_mode"]).groupby("mode")["expected"].sum()
    assert modes.sum() == pytest.approx(total, rel=0.08)
    assert modes["=1+1"] == pytest.approx(5 * len(fleet) / 400, rel=0.3)
    assert pd.DataFrame(found["risk_matrix"]).iloc[:, 1:].to_numpy().sum() == len(fleet)
    assert (
        rerun(found["files"]["report"])["plan"].summary.reset_index().to_dict("records")
        == found["plan"]
    )
    book = openpyxl.load_workbook(found["files"]["workbook"])
    assert book["Summary"]["A2"].value == found["summary"][0]
    assert [cell.value for cell in book["Plan"]["A"][1:]] == list(plan.index)
    assert (book["Modes"]["A3"].value, book["Modes"]["A3"].data_type) == ("=1+1", "s")
    assert (book["Risk"]["C2"].data_type, book["Risk"]["C2"].number_format) == ("n", "0.0%")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--successor maker=New", "must give one of"),
        ("--successor make=Current", "names no covariate"),
        ("--force maker=New", "matches no asset in service"),
        ("--force maker=Old --exclude maker=Old", "both hold"),
        ("--failure-cost harm", "'harm' names no column"),
        ("--failure-cost maker", "is not a number"),
        ("--budget 1,000", "without a thousands separator"),
        ("--deadline 1", "needs --force"),
    ],
)
def test_mistakes_show_before_the_fit(flags, message, monkeypatch):
    monkeypatch.delattr("gridsurv.selection.auto.AutoLifetime.fit")
    assert message in run("report", *READING, *COSTS, *flags.split()).stderr


def test_the_workbook_never_replaces_an_input():
    pd.DataFrame({"age": [1, 2], "failed": 1}).to_excel("a.xlsx", index=False)
    assert "is an input" in run("report", "a.xlsx", "-o", "a.html", "--workbook").stderr


@pytest.mark.slow
def test_a_successor_with_too_few_failures_is_said_to_be_average():
    frame = pd.read_csv("fleet.csv", sep=";", dtype=str).drop(columns="mode")
    frame.loc[frame.index[frame["failed"].isna()][:30], "maker"] = "New"
    frame.to_csv("fleet.csv", sep=";", index=False)
    found = results("report", *READING, *COSTS, "--successor", "maker=New")
    assert "maker New was taken to last as long as the fleet's average" in " ".join(
        found["summary"]
    )
