import subprocess
import sys
from itertools import islice
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gridsurv.cli._demo import _CABLE_FLAGS, _cables, run_demo
from tests.report.registers import results, run

pytestmark = pytest.mark.slow


@pytest.mark.usefixtures("few_draws", "two_folds")
def test_the_demo_finds_the_truth_and_writes_beside_what_is_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gridsurv-demo").mkdir()
    Path("gridsurv-demo/assets.csv").write_text("mine")
    result = run("demo", "--assets", 1000)
    assert result.exit_code == 0
    for text in ("weather is real", "failures are simulated", "chose WeibullAFT"):
        assert text in result.output
    assert result.stdout.partition("next year:")[2].count("%") == 10
    assert Path("gridsurv-demo/assets.csv").read_text() == "mine"
    written = {path.stem for path in Path("gridsurv-demo-2").iterdir()}
    samples = {"assets", "weather", "cables", "faults", "ledger"}
    assert written == samples | {"report", "report-risk", "report-forecast"}
    page = Path("gridsurv-demo-2/report.html").read_text("utf-8")
    assert "Model: Weibull, conditions speed ageing (AFT)" in page


@pytest.mark.usefixtures("few_draws")
def test_the_sample_cables_give_a_report_and_a_plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in _cables(0).items():
        table.to_csv(f"{name}.csv", index=False)
    costs = "--planned-cost 100 --per-length --failure-cost 20000 --yearly-discount 0.04"
    flags = f"--events faults.csv {_CABLE_FLAGS} {costs} --no-calendar".split()
    found = results("report", "cables.csv", *flags)
    assert found["failures"] == len(pd.read_csv("faults.csv"))
    assert found["summary"][0].startswith("On 1,500 assets in service, expect")
    assert any("times as often with insulation paper" in text for text in found["summary"])
    risk, plan = (pd.read_csv(found["files"][name], index_col="asset") for name in ("risk", "plan"))
    assert risk["expected_per_length"].is_monotonic_decreasing
    assert_allclose(plan["spending"], 100 * risk["length"][plan.index])
    assert plan.index.isin(risk.index[: 2 * len(plan)]).all()
    assert "could not be drawn" not in Path(found["files"]["report"]).read_text("utf-8")


def test_the_demo_finds_proportional_hazards():
    assert "chose WeibullPH" in "".join(islice(run_demo(1000, "ph", 0, None, None), 2))


def test_the_command_starts_without_the_numerical_libraries():
    code = "import sys, gridsurv.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
