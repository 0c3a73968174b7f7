from pathlib import Path

import pandas as pd
import pytest

from gridsurv.cli._demo import _ledger
from tests.report.registers import rerun, results


def test_a_ledger_with_a_target():
    _ledger(0).head(20).to_csv("cable.csv", index=False)
    found = results("cohort", "cable.csv", "--unit", "$k<m", "--target", 40, "--horizon", 2)
    first = found["forecast"][0]
    assert [row["year"] for row in found["forecast"]] == [2013, 2014]
    assert pd.read_csv(found["files"]["risk"])["expected"].sum() == pytest.approx(first["expected"])
    assert [row["expected"] for row in found["plan"]] == pytest.approx([40, 40])
    names = rerun("cable-report.html")
    assert names["forecast"].reset_index().to_dict("records") == found["forecast"]
    assert names["errors"].to_dict() == found["backtest_errors"]
    assert "$k&lt;m" in Path("cable-report.html").read_text("utf-8")


def test_totals_that_show_no_ageing_put_a_budget_in_doubt():
    columns = {"year": range(2018, 2024), "installed": 50, "failures": [5, 9, 16, 19, 26, 29]}
    pd.DataFrame(columns).to_csv("flat.csv", index=False)
    found = results("cohort", "flat.csv", "--planned-cost", 4, "--budget", 40)
    assert (found["plan"][0]["replaced"], found["plan"][0]["spending"]) == (10, 40)
    assert found["backtest_errors"] is found["most_at_risk"] is None
    assert "may not help" in " ".join(found["warnings"])
    assert "Caution." in Path("flat-report.html").read_text("utf-8")


@pytest.mark.usefixtures("unrendered")
def test_an_opening_balance_is_a_caution_and_the_curve_can_be_fixed():
    totals = _ledger(0).tail(15)
    totals.assign(installed=[900, *totals["installed"][1:]]).to_csv("cable.csv", index=False)
    found = results("cohort", "cable.csv", "--exponent", 1.6, "--quiet-period", 0)
    assert [row["estimate"] for row in found["parameters"][1:3]] == [1.6, 0]
    assert "Caution.</strong> installed is 900" in Path("cable-report.html").read_text("utf-8")
