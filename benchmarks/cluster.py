"""A log several times larger than the workers' memory, with a worker lost on the way."""

import logging
import os
import signal
import tempfile
import threading
import time

import numpy as np
from distributed import Client, LocalCluster

import gridsurv as gs
from benchmarks.measure import header, row, seconds
from benchmarks.sensors import binner, log_of, weather

LIMIT = 800e6  # bytes per worker


def fit(source, X, y):
    log = log_of(source)
    return gs.WeibullAFT().fit(binner(log).fit_transform(X), y).summary()


def main(n_stations=180):
    X, y = gs.datasets.simulate_fleet(log_of(weather(range(3))), 10 * n_stations, random_state=0)
    X["station"] += 3 * (np.arange(len(X)) % (n_stations // 3))
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=LIMIT, **options) as cluster,
        Client(cluster) as client,
    ):
        n_rows = size = 0
        for station in range(n_stations):
            frame = weather([station])
            frame.to_parquet(os.path.join(folder, f"{station:04}.parquet"))
            n_rows, size = n_rows + len(frame), size + frame.memory_usage().sum()
        header("Case", "Elapsed", "Result")
        start = time.perf_counter()
        undisturbed, elapsed = fit(folder, X, y), time.perf_counter() - start
        case = f"{n_rows / 1e6:.0f} million readings, {size / 1e9:.1f} GB, "
        case += f"two workers of {LIMIT / 1e9} GB"
        row(
            case,
            seconds(elapsed),
            f"{n_rows / elapsed / 2e6:.2f} million readings per worker and second",
        )

        before = set(client.run(os.getpid).values())
        loss = threading.Timer(elapsed / 3, os.kill, (min(before), signal.SIGKILL))
        start = time.perf_counter()
        loss.start()
        disturbed, elapsed = fit(folder, X, y), time.perf_counter() - start
        assert len(before - set(client.run(os.getpid).values())) == 1
        difference = (disturbed - undisturbed).abs().max(axis=None)
        row(
            "The same, with a worker killed midway",
            seconds(elapsed),
            f"The estimates differ by {difference:g}",
        )
