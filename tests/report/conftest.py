import numpy as np
import pandas as pd
import pytest

from tests.report.registers import results
from tests.support import lower_default_draws

MAKERS = ["Acme", "</td><script>alert(1)</script>", "=$a^{$ 'x\"\\", "rare"]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A report with a plan, on a register with gaps, removals and text that could be misread."""
    rng, n, folder = np.random.default_rng(1), 700, tmp_path_factory.mktemp("awkward")
    maker, load = rng.choice(3, n), rng.uniform(0, 1, n)
    life = 70 * rng.weibull(3, n) / np.exp(load + np.log(2) * (maker == 1))
    watched, maker[:2], life[:2] = rng.uniform(5, 50, n), 3, 99
    status = np.where(life < watched, "failed", np.where(np.arange(n) % 7, "active", "retired"))
    forms = ["=1+{}", "<img src=x>{}", "$\\bad{{{}$", "@変圧器\x1b[2J{}", "00{}"]
    frame = pd.DataFrame(
        {
            "Asset ID": [forms[i % 5].format(i) for i in range(n)],
            "Age (years)": np.minimum(life, watched).round(2),
            "Status": status,
            "Maker": np.array(MAKERS)[maker],
            "<b>Load": np.where(np.arange(n) % 100 == 5, np.nan, load.round(2)),
        }
    )
    frame.to_csv(folder / "fleet.csv", index=False)
    costs = ["--planned-cost", 10, "--failure-cost", 60, "--budget", 100, "--yearly-discount", 0.05]
    files = folder / "fleet.csv", "-o", folder / "out.html"
    with pytest.MonkeyPatch.context() as patch:
        lower_default_draws(patch)
        return frame, results("report", *files, *costs, "--model", "weibull-covariates")
