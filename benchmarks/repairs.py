"""Repeated failures: coverage, speed and memory in simulation, and forecasts of Kitchener's mains.

    python -m benchmarks.repairs coverage [--runs 1000] [--assets 500]
    python -m benchmarks.repairs {speed,memory,kitchener}

The speed needs the extra ``bench``, and Kitchener the reference data.
"""

import argparse
import resource
import time
import warnings

import numpy as np
import pandas as pd

import gridsurv as gs
from tests.repairs import TRUTH, kitchener, repaired_fleet

CUTOFFS = ["2008-01-01", "2013-01-01", "2018-01-01"]


def coverage(runs, assets):
    """How often 95% intervals hold the parameters, and the count of the next five years."""
    designs = {"gamma": {}, "no frailty": {"variance": 0.0}, "lognormal": {"lognormal": True}}
    for name, design in designs.items():
        held, truth = [], pd.Series(TRUTH | {"frailty_variance": design.get("variance", 1.0)})
        for seed in range(runs):
            X, y, later = repaired_fleet(assets, seed, **design)
            model = gs.RecurrentWeibull(exposure="length").fit(X, y)
            table = model.summary(kind="coef")
            forecast = gs.forecast_failures(
                model, X, age=y["time"], past=y, horizon=5, n_draws=200, random_state=seed
            )
            row = (table["lower"] <= truth) & (truth <= table["upper"])
            row["first year"] = forecast["lower"].iloc[0] <= later[0] <= forecast["upper"].iloc[0]
            bounds = forecast[["cumulative_lower", "cumulative_upper"]].iloc[-1]
            row["five years"] = bounds.iloc[0] <= later.sum() <= bounds.iloc[1]
            held.append(row)
        print(name, pd.DataFrame(held).mean().round(3).to_dict(), flush=True)


def speed():
    """One fit with three covariates and a frailty, against surpyval's on the same data."""
    from surpyval.recurrent import CrowAMSAA, ProportionalIntensityNHPP

    X, y, _ = repaired_fleet(100_000)
    X["length"] = np.log(X["length"])
    owners = np.arange(len(y)).repeat(list(map(len, y["ages"])))
    rows = np.append(owners, np.arange(len(y)))
    ends = np.arange(len(rows)) >= len(owners)
    peer = {"x": np.concatenate([*y["ages"], y["time"]]), "Z": X.to_numpy()[rows], "i": rows}
    peer |= {"c": ends.astype(int), "tl": y["entry"][rows], "frailty": "gamma"}
    fits = {
        "gridsurv": lambda: gs.RecurrentWeibull().fit(X, y).log_likelihood_,
        "surpyval": lambda: (
            ProportionalIntensityNHPP.fit(**peer, baseline=CrowAMSAA).log_likelihood
        ),
    }
    seconds = {}
    for name in ("gridsurv", "gridsurv", "surpyval"):  # the first run pays for the imports
        started, value = time.perf_counter(), fits[name]()
        seconds[name] = time.perf_counter() - started
        print(f"{name}: {seconds[name]:.2f} s, log-likelihood {value:.3f}")
    print(
        f"{len(owners):,} failures; {seconds['surpyval'] / seconds['gridsurv']:.1f} times as fast"
    )


def memory():
    """The peak of the whole process, which also simulates the data and builds the target."""
    X, y, _ = repaired_fleet(1_000_000, rate=5.4)
    started = time.perf_counter()
    gs.RecurrentWeibull(exposure="length").fit(X, y)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    seconds, failures = time.perf_counter() - started, sum(map(len, y["ages"]))
    print(f"{failures:,} failures: {seconds:.1f} s, {peak:.2f} GB")


def real_fleet():
    """Five-year forecasts by `AutoLifetime`, and what the worst 5% of the length catches."""
    assets, length = kitchener(), "Shape__Length"
    y, installed = assets.y, assets.dates["installed"]
    auto = gs.AutoLifetime(installed="installed", exposure=length, backtest=False)
    options = {"installed": "installed", "horizon": 5, "cutoffs": CUTOFFS, "length": length}
    for columns in (list(assets.X), ["MATERIAL", "PIPE_SIZE", length]):
        X = assets.X[columns].assign(installed=installed)
        table = gs.rolling_backtest({"auto": auto}, X, y, **options)
        print(
            columns, table[["observed", "expected", "lower", "upper", "top_5"]].round(3), sep="\n"
        )
        print(gs.summarize_backtest(table)[["held", "relative_error", "top_5", "top_20"]].round(3))
    caught = []
    for cutoff in CUTOFFS:
        age = (pd.Timestamp(cutoff) - installed).dt.total_seconds().to_numpy() / 86400 / 365.25
        edges = zip(y["ages"], age, strict=True)
        past, both = np.array([np.searchsorted(ages, [a, a + 5]) for ages, a in edges])[age > 0].T
        curve = gs.evaluation.capture_curve(past, both - past, length=assets.X[length][age > 0])
        caught.append((np.interp(0.05, curve.index, curve), (both - past).sum()))
    shares, counts = np.transpose(caught)
    print("Past breaks alone:", shares.round(3), round(np.average(shares, weights=counts), 3))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["coverage", "speed", "memory", "kitchener"])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--assets", type=int, default=500)
    options = parser.parse_args()
    warnings.simplefilter("ignore", gs.DataQualityWarning)
    if options.study == "coverage":
        coverage(options.runs, options.assets)
    else:
        {"speed": speed, "memory": memory, "kitchener": real_fleet}[options.study]()
