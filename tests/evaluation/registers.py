"""Simulated registers whose true lives are known."""

import numpy as np
import pandas as pd

import gridsurv as gs


def windowed(n, seed=0, window=10.0):
    """Weibull lives (scale 60, shape 3) watched for a fixed window, and the lives themselves."""
    rng = np.random.default_rng(seed)
    age, life = rng.uniform(-window, 70, n), 60 * rng.weibull(3, n)
    age, life = age[life > age], life[life > age]
    y = gs.make_target(np.minimum(life, age + window), life <= age + window, entry=age.clip(0))
    return y, life


def dated(n=500, seed=0):
    """A register from dates, watched from 2010 to 2020, with one covariate."""
    rng = np.random.default_rng(seed)
    load = rng.normal(size=n)
    installed = pd.Timestamp("1960-01-01") + pd.to_timedelta(rng.integers(0, 21_000, n), "D")
    days = (365.25 * 50 * np.exp(-0.3 * load) * rng.weibull(3, n)).clip(1, 40_000)
    failed = pd.Series(installed + pd.to_timedelta(days.astype(int), "D"))
    kept = (failed >= "2010-01-01").to_numpy()
    failed = failed.where(failed < "2020-01-01")[kept]
    y = gs.target_from_dates(
        installed[kept], failed, as_of="2020-01-01", observed_from="2010-01-01"
    )
    return pd.DataFrame({"load": load[kept]}), y
