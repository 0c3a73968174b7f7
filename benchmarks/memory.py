"""Peak memory of the process that fits, for sensors of their own in Parquet files on Dask.

That memory depends on the number of weekly bins, and not on the readings in each. So the sensors
are read only twice a day, which lets one machine make as many bins as a large log would.
"""

import logging
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import gridsurv as gs
from benchmarks.measure import header, row, seconds
from benchmarks.sensors import binner, log_of

SIZES, PROJECTED, PER_FILE = (2500, 10_000), 100_000, 125


def write_log(folder, n_sensors):
    """Ten years of two stresses for each sensor. Returns one asset per sensor, with its life."""
    rng, hours = np.random.default_rng(0), 12 * np.arange(7305)
    times, season = np.datetime64("2010-01-01", "h") + hours, np.sin(2 * np.pi * hours / 8766)
    ages = []
    for first in range(0, n_sensors, PER_FILE):
        size = PER_FILE, len(hours)
        heat = (rng.normal(25, 5, (PER_FILE, 1)) + 8 * season + rng.normal(0, 3, size)).round(1)
        wet = np.clip(rng.normal(65, 8, (PER_FILE, 1)) + rng.normal(0, 8, size), 5, 99).round()
        columns = {"station": np.repeat(first + np.arange(PER_FILE), len(hours))}
        columns |= {"time": np.tile(times, PER_FILE), "temp_c": heat.ravel(), "rh_pct": wet.ravel()}
        pd.DataFrame(columns).to_parquet(Path(folder, f"{first:06}.parquet"))
        pace = np.exp(0.5 * 11604.5 * (1 / 298.15 - 1 / (heat + 273.15))) * wet / 80
        used, life = pace.cumsum(axis=1) / 730.5, 18 * rng.weibull(3, PER_FILE)
        ages += [np.interp(*own, (hours + 12) / 8766) for own in zip(life, used, strict=True)]
    X = pd.DataFrame({"station": np.arange(n_sensors), "installed": pd.Timestamp("2010-01-01")})
    return X, gs.make_target(np.minimum(ages, 9.9), np.array(ages) < 9.9)


def fit(folder, X, y):
    from distributed import Client

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with Client(n_workers=2, threads_per_worker=1, **options):
        start = time.perf_counter()
        model = gs.WeibullAFT().fit(binner(log_of(folder)).fit_transform(X), y)
        elapsed = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e6), elapsed, model.summary().loc["temp_c"]


def main():
    header(
        "Sensors",
        "Bins, as they lie on disk",
        "Peak memory",
        "Elapsed",
        "Activation energy (true 0.5)",
    )
    peaks = []
    for n in SIZES:
        # A fresh process each, so that one peak does not hide the next.
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, get_context("spawn")) as pool,
        ):
            peak, elapsed, energy = pool.submit(fit, folder, *write_log(folder, n)).result()
        peaks.append(peak)
        estimate = "{estimate:.3f} ({lower:.3f} to {upper:.3f})".format(**energy)
        row(f"{n:,}", f"{n * 524 * 480 / 1e9:.1f} GB", f"{peak:.2f} GB", seconds(elapsed), estimate)
    projected = np.polyval(np.polyfit(SIZES, peaks, 1), PROJECTED)
    row(
        f"{PROJECTED:,}, projected",
        f"{PROJECTED * 524 * 480 / 1e9:.0f} GB",
        f"{projected:.1f} GB",
        "",
        "",
    )
