from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.report.registers import dated_register, rerun, results
from tests.support import lower_default_draws

DATES = "--as-of", "2024-12-31", "--observed-from", "2017-01-01"


# One worker makes the report that these tests share.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("self_test")]


@pytest.fixture(scope="module", autouse=True)
def fewer_draws():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gridsurv.selection.auto._estimator._BACKTEST_DRAWS", 20)
        patch.setattr("gridsurv.report.register._evidence._N_DRAWS", 10)
        lower_default_draws(patch)
        yield


@pytest.fixture(scope="module")
def removals(tmp_path_factory):
    """A report on a register in which half of the failures were forestalled by a removal."""
    frame, folder = dated_register(2500, since=2017), tmp_path_factory.mktemp("removals")
    caught = np.arange(len(frame)) % 2 == 0
    frame = frame.assign(removed=frame["failed"].where(caught), failed=frame["failed"].mask(caught))
    frame.to_csv(folder / "fleet.csv", index=False)
    costs = "--planned-cost", 1, "--failure-cost", 20, "--budget", 20
    files = folder / "fleet.csv", "-o", folder / "out.html"
    return frame, results("report", *files, *DATES, *costs, "--horizon", 3, "--model", "weibull")


def test_the_self_test_comes_right_under_the_answer(removals):
    frame, found = removals
    page = Path(found["files"]["report"]).read_text("utf-8")
    assert page.split("<h2>")[1].startswith("How this method did in past years")
    assert "could not be drawn" not in page
    years = pd.to_datetime(frame["failed"]).dt.year
    rows = [row for row in found["backtest"] if row["horizon"] == 3 and row["model"] == "auto"]
    assert rows
    for row in rows:
        first, old = int(row["cutoff"][:4]), frame["installed"].astype(str) < row["cutoff"]
        assert row["observed"] == years[old].between(first, first + 2).sum()
    held = sum(row["within"] for row in rows)
    assert f"held what happened {held} of {len(rows)} times" in " ".join(found["summary"])


def test_tables_give_calendar_years(removals):
    found = removals[1]
    assert [row["year"] for row in found["forecast"]] == [2025, 2026, 2027]
    assert found["forecast"][-1]["end_date"] == "2027-12-31"
    plan = pd.read_csv(found["files"]["plan"])
    assert len(plan)
    assert (plan["year"] == 2024 + plan["period"]).all()
    assert [row["period"] for row in found["calendar_effects"]] == list(range(2017, 2025))


def test_many_removals_give_both_bounds(removals):
    frame, found = removals
    alive = frame[frame[["failed", "removed"]].isna().all(axis=1)]
    age = (pd.Timestamp("2025") - pd.to_datetime(alive["installed"])).dt.days / 365.25
    truth = -np.expm1((age / 55) ** 3 - ((age + 3) / 55) ** 3).sum()
    assert found["forecast"][-1]["cumulative_expected"] == pytest.approx(truth / 2, rel=0.2)
    assert found["with_removals"][-1]["cumulative_expected"] == pytest.approx(truth, rel=0.15)
    assert any("left service without failing" in text for text in found["warnings"])


def test_the_python_on_the_page_gives_the_backtest_and_the_bound(removals):
    found = removals[1]
    names = rerun(found["files"]["report"])
    assert names["bound"].reset_index().to_dict("records") == found["with_removals"]
    assert list(names["backtest"]["held"]) == [row["held"] for row in found["backtest_summary"]]


@pytest.mark.usefixtures("unrendered")
def test_without_calendar_effects_it_says_that_it_did_worse_than_the_naive_rule():
    frame = dated_register(4000, since=2012)
    failed = pd.to_datetime(frame["failed"])
    frame["failed"] = frame["failed"].mask(
        (failed.dt.year >= 2017) & (np.arange(len(frame)) % 3 > 0)
    )
    frame.to_csv("fleet.csv", index=False)
    dates = "--as-of", "2024-12-31", "--observed-from", "2012-01-01"
    found = results("report", "fleet.csv", *dates, "--no-calendar", "--horizon", 2)
    assert found["calendar_effects"] is None
    assert "which is worse than simply repeating" in found["summary"][-1]
    assert any("probably too narrow for this fleet" in text for text in found["warnings"])


@pytest.mark.usefixtures("unrendered")
def test_without_dates_it_says_what_cannot_be_checked():
    ages = np.random.default_rng(0).uniform(1, 50, 60).round(2)
    pd.DataFrame({"age (years)": ages, "failed": np.arange(60) % 3 == 0}).to_csv(
        "ages.csv", index=False
    )
    found = results("report", "ages.csv")
    assert "too narrow" in found["summary"][-1]
    assert any("no check for left truncation" in text for text in found["warnings"])
    assert found["backtest"] is None
    assert "year" not in found["forecast"][0]
