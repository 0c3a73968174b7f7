"""How often the reader's screen leaves out a column, among true leaks and among fixed covariates.

python -m benchmarks.misleading_data [--runs 100] [--reports 0]

It also counts the false alarms of the check for placeholder dates. With --reports, it runs the
command on that many clean registers of each size, and counts every warning.
"""

import argparse
import json
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

import gridsurv as gs
from gridsurv import cli

NOW = 2025


def leak(column):
    """A design whose column depends on each asset's years of installation and of exit."""

    def design(installed, rng):
        life = 65 * rng.weibull(3.5, len(installed))
        return life, column(installed, np.minimum(installed + life, NOW), rng)

    return design


def fixed(column, effect):
    """A design whose column is fixed, and multiplies life by ``exp(effect)`` per deviation."""

    def design(installed, rng):
        x = column(installed, rng)
        return 65 * rng.weibull(3.5, len(x)) * np.exp(effect * (x - x.mean()) / x.std()), x

    return design


def noise(values, rng):
    return rng.normal(size=len(values))


LEAKS = {
    "Year of the last inspection": leak(
        lambda start, end, rng: np.maximum(end - rng.uniform(0, 4, len(end)), start) // 1
    ),
    "Years since the last reading": leak(
        lambda _, end, rng: NOW - end + rng.exponential(2, len(end))
    ),
    "Running count": leak(
        lambda start, end, rng: (end - start) * np.exp(5 + 0.6 * noise(end, rng))
    ),
    "Wear from an initial value": leak(
        lambda start, end, rng: 12 - 0.1 * (end - start) + 0.7 * noise(end, rng)
    ),
}
FIXED = {
    "Noise": fixed(noise, 0),
    "Harmful stress": fixed(noise, -0.4),
    "Protective thickness": fixed(noise, 0.4),
    "Rating that grew over the years": fixed(lambda year, rng: year / 15 + noise(year, rng), -0.1),
    "Protective, and less in new designs": fixed(
        lambda year, rng: 150 - year / 15 + noise(year, rng), 0.2
    ),
    "Year of manufacture": fixed(
        lambda year, rng: (year - rng.uniform(0, 3, len(year))) // 1, -0.2
    ),
}


def register(design, rng, n=3000):
    """A register with the column ``x``, whose records of failures begin in 2005."""
    installed = rng.uniform(1960, NOW - 1, n)
    life, x = design(installed, rng)
    failed = installed + life

    def days(years):
        return (np.datetime64(f"{NOW}-01-01") + ((years - NOW) * 365.25 // 1).astype(int)).astype(
            str
        )

    frame = pd.DataFrame({"installed": days(installed), "failed": days(failed), "x": x.round(3)})
    return frame.assign(failed=frame["failed"].where(failed < NOW))[failed > 2005.01]


def report_warnings(path, n, runs):
    """Print the start of each warning that the command gives on clean registers."""
    dates, found = [f"--as-of={NOW}-01-01", "--observed-from=2005-01-01"], []
    for seed in range(runs):
        register(FIXED["Harmful stress"], np.random.default_rng(seed), n).to_csv(path, index=False)
        arguments = ["report", str(path), "-o", str(path.with_suffix(".html")), "--json", *dates]
        result = CliRunner().invoke(cli.main, arguments, catch_exceptions=False)
        found.append(json.loads(result.stdout)["warnings"])
    print(f"{sum(map(bool, found))} of {runs} reports on {n:,} assets had a warning.")
    for text in sorted(text for texts in found for text in texts):
        print(f"  {text[:90]}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--reports", type=int, default=0)
    options, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "register.csv")
        for (name, design), n, seed in product(
            (LEAKS | FIXED).items(), (500, 5000), range(options.runs)
        ):
            register(design, np.random.default_rng(seed), n).to_csv(path, index=False)
            with warnings.catch_warnings(record=True, action="always") as caught:
                X = gs.io.read_assets(path, as_of=f"{NOW}-01-01", observed_from="2005-01-01").X
            heaped = any(getattr(w.message, "code", "") == "placeholder_dates" for w in caught)
            rows.append({"column": name, "assets": n, "left out": "x" not in X, "heaped": heaped})
        for n in (500, 5000) if options.reports else ():
            report_warnings(path, n, options.reports)
    table = pd.DataFrame(rows)
    print(table.groupby(["column", "assets"], sort=False)["left out"].mean().unstack().to_string())
    print(f"Placeholder dates were named in {table['heaped'].sum()} of {len(table)} registers.")


if __name__ == "__main__":
    main()
