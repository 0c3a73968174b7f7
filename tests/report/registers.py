"""Files for the tests of the command, and ways to read what it wrote."""

import html
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

from gridsurv.cli import main


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def results(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def rerun(page):
    """The variables left by the Python on a page."""
    source = re.search(r"<pre><code>(.*)</code>", Path(page).read_text("utf-8"), re.DOTALL)[1]
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        exec(html.unescape(source), names)
    return names


def dated_register(n=600, *, shape=3.0, scale=55.0, since=None, seed=0):
    """Lives to the end of 2024. With `since`, what failed before that year is forgotten."""
    rng = np.random.default_rng(seed)
    installed, life = rng.uniform(1960, 2020, n), scale * rng.weibull(shape, n) + 0.01

    def dates(years):
        return (pd.Timestamp("1970") + pd.to_timedelta((years - 1970) * 365.25, "D")).date

    end = installed + life
    frame = pd.DataFrame({"installed": dates(installed), "failed": dates(np.minimum(end, 2025))})
    frame["failed"] = frame["failed"].where(end < 2024.99)
    return frame[end > (since or 0) + 0.01]
