import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest

from gridsurv.cli._demo import run_demo
from tests.report.registers import run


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
    assert written == {"assets", "weather", "ledger", "report", "report-risk", "report-forecast"}
    page = Path("gridsurv-demo-2/report.html").read_text("utf-8")
    assert "Model: Weibull, conditions speed ageing (AFT)" in page


def test_the_demo_finds_proportional_hazards():
    assert "chose WeibullPH" in "".join(islice(run_demo(1000, "ph", 0, None, None), 2))


def test_the_command_starts_without_the_numerical_libraries():
    code = "import sys, gridsurv.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
