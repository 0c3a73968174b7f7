import subprocess
import sys

import pytest
from click.testing import CliRunner

from gridsurv.cli import main


@pytest.mark.parametrize("truth", ["aft", "ph"])
def test_the_demo_finds_the_truth(truth):
    result = CliRunner().invoke(main, ["demo", "--truth", truth, "--assets", "1000"])
    assert result.exit_code == 0
    for text in ("weather is real", "failures are simulated", f"chose Weibull{truth.upper()}"):
        assert text in result.output
    assert result.output.partition("next year:")[2].count("%") == 10


def test_the_command_starts_without_the_numerical_libraries():
    code = "import sys, gridsurv.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
