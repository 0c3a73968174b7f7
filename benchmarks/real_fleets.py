"""Forecasts of ``gridsurv report`` from past dates on three real fleets, against what followed.

    python -m benchmarks.real_fleets [--jobs 1] [FLAG ...]

Each register is cut on 1 January of a past year and given to the command, with any further flags.
Errors and scores are ratios to those of the naive forecast, found per fleet and then averaged
geometrically. The registers are in the folder ``fleets`` of the reference data.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean, nbinom

from benchmarks.fleets import REAL_FLEETS
from tests.support import REFERENCE_DATA

HORIZONS = (1, 5)


def report(fleet, year, flags):
    """The command's JSON for the register as it stood at the start of `year`."""
    register = fleet.on_new_year(year)
    if fleet.resolution == "year":
        register = register.assign(failed=register["failed"].dt.year.astype("Int64"))
    covariates = [f"--covariate={name}" for name in register.columns.drop(["installed", "failed"])]
    dates = [f"--as-of={year}-01-01", f"--observed-from={fleet.first_year}-01-01"]
    with tempfile.TemporaryDirectory() as folder:
        register.to_csv(path := Path(folder, "register.csv"), index=False)
        command = [sys.executable, "-m", "gridsurv", "report", path, "--json", *dates, *covariates]
        output = ["-o", Path(folder, "report.html")]
        done = subprocess.run([*command, *output, *flags], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def interval_score(lower, upper, count):
    return upper - lower + 40 * (max(lower - count, 0) + max(count - upper, 0))


def one_cutoff(name, fleet, year, flags):
    result, rows = report(fleet, year, flags), []
    for horizon in HORIZONS:
        totals, count = result["forecast"][horizon - 1], fleet.failures(year, horizon)
        expected, lower, upper = (totals[f"cumulative_{n}"] for n in ("expected", "lower", "upper"))
        naive = horizon * fleet.recent_mean(year)
        low, high = nbinom.ppf([0.025, 0.975], 5, 5 / (5 + naive))
        row = {"horizon": horizon, "fleet": name, "cutoff": year, "model": result["model"]}
        row |= {"count": count, "expected": expected, "lower": lower, "upper": upper}
        row |= {"naive": naive, "held": lower <= count <= upper, "naive_held": low <= count <= high}
        row |= {"error": abs(expected - count), "naive_error": abs(naive - count)}
        row |= {"score": interval_score(lower, upper, count)}
        rows.append(row | {"naive_score": interval_score(low, high, count)})
    return rows


def summary(table):
    fleets = table.groupby(["horizon", "fleet"], sort=False)
    sums = fleets.sum(numeric_only=True)
    columns = {"cutoffs": fleets.size(), "held": sums["held"], "naive_held": sums["naive_held"]}
    columns |= {f"{n} / naive": sums[n] / sums[f"naive_{n}"] for n in ("error", "score")}
    columns |= {f"{n} / count": sums[n] / sums["count"] for n in ("score", "naive_score")}
    result = pd.DataFrame(columns)
    pooled = result.groupby("horizon").agg({n: gmean if "/" in n else "sum" for n in result})
    pooled.index = pd.MultiIndex.from_product([pooled.index, ["All"]])
    result = pd.concat([result, pooled])
    return result.iloc[np.argsort(result.index.get_level_values(0), kind="stable")]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    options, flags = parser.parse_known_args()
    fleets = {name: load(REFERENCE_DATA / "fleets") for name, load in REAL_FLEETS.items()}
    cases = [(name, fleet, year) for name, fleet in fleets.items() for year in fleet.cutoffs]
    runs = Parallel(options.jobs, "threading")(delayed(one_cutoff)(*c, flags) for c in cases)
    table = pd.DataFrame([row for run in runs for row in run]).sort_values("horizon", kind="stable")
    print(table.loc[:, :"held"].round(1).to_string(index=False), end="\n\n")
    print(summary(table).round(2).to_string())


if __name__ == "__main__":
    main()
