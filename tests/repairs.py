"""Fleets of repaired assets, for tests and benchmarks."""

import numpy as np
import pandas as pd

import gridsurv as gs
from tests.support import reference, reference_path

TRUTH = {"scale": 35.0, "shape": 1.8, "frailty_variance": 1.0, "load": 0.4, "coastal": 0.5}


def repaired_fleet(n=400, seed=0, *, variance=1.0, lognormal=False, rate=1.0):
    """X and y of 20 years of records, and the fleet's failures in each of the next five years."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"load": rng.normal(size=n), "coastal": rng.integers(2, size=n) * 1.0})
    X["length"] = rng.lognormal(0, 0.6, n)
    frailty = rng.gamma(1 / variance, variance, n) if variance else np.ones(n)
    if lognormal:
        frailty = rng.lognormal(-np.log1p(variance) / 2, np.sqrt(np.log1p(variance)), n)
    size = (rate * frailty * X["length"] * np.exp(0.4 * X["load"] + 0.5 * X["coastal"])).to_numpy()
    time = rng.uniform(1, 55, n)
    first, last = ((time - 20).clip(0) / 35) ** 1.8, (time / 35) ** 1.8
    owners = np.arange(n).repeat(rng.poisson(size * (last - first)))
    ages = pd.Series(35 * rng.uniform(first[owners], last[owners]) ** (1 / 1.8), owners)
    y = gs.target_from_events(pd.Series(np.zeros(n)), ages, as_of=time, observed_from=time - 20)
    return X, y, rng.poisson(np.diff([size @ ((time + k) / 35) ** 1.8 for k in range(6)]))


def published(name):
    """A reference file whose rows are failures, or ends of observation."""
    rows = reference(name, index_col=0)
    age, failed = rows.iloc[:, 0], rows.iloc[:, 1] == 1
    end = age.groupby(level=0).max()
    return gs.target_from_events(0 * end, age[failed], as_of=end)


def kitchener(**options):
    """Kitchener's water mains and their breaks, as the city exports them."""
    return gs.io.read_assets(
        reference_path("fleets/kitchener_mains.csv.gz"),
        events=reference_path("fleets/kitchener_breaks.csv.gz"),
        event_filter={"BREAK_TYPE": "MAIN"},
        event_exclude={"STATUS": "CANCELLED"},
        length="Shape__Length",
        observed_from="1997-01-01",
        as_of="2023-01-01",
        states={"COMPLETE": "in_service"},
        skip_bad_rows=True,
        **options,
    )
