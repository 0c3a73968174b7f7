"""The paths that users wait for, each as a ratio to a simpler job on the same data."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import gridsurv as gs
from benchmarks.measure import header, row, seconds, timed
from benchmarks.sensors import STRESSES, binner, log_of, weather


def show(case, ours, against, theirs):
    row(case, seconds(ours), against, seconds(theirs), f"{ours / theirs:.2f}")


def elapsed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def on_weather(n=200_000):
    log = log_of(gs.datasets.load_weather(years=11))
    X, y = gs.datasets.simulate_fleet(log, n, random_state=0)
    X = binner(log).fit_transform(X)
    fits = {name: timed(partial(Model().fit, X, y)) for name, Model in MODELS.items()}
    fit, alive = fits["AFT"][0], ~y["event"]
    show(f"`WeibullPH` on weather, {n:,} assets", fits["PH"][0], "`WeibullAFT`", fit)
    for name, (_, model) in fits.items():
        show(f"`predict`, {name}", timed(partial(model.predict, X))[0], "The AFT fit", fit)
        risk = partial(gs.risk_table, model, X[alive], age=y["time"][alive], horizon=3)
        show(
            f"`risk_table`, {name}, {alive.sum():,} in service", timed(risk)[0], "The AFT fit", fit
        )


MODELS = {"AFT": gs.WeibullAFT, "PH": gs.WeibullPH}


def write_files(folder, n, monthly):
    """A register with dates of failure, and its weather. Returns the end of the records."""
    frame = gs.datasets.load_weather(years=11)
    if monthly:
        months = frame["time"].dt.to_period("M").dt.start_time
        frame = (
            frame.groupby(["station", months], observed=True)[list(STRESSES)].mean().reset_index()
        )
    X, y = gs.datasets.simulate_fleet(log_of(frame), n, random_state=0)
    ends = X["installed"] + pd.to_timedelta(y["time"] * 365.2425, "D")
    dates = {"installed": X["installed"].dt.date, "failed": ends.dt.date.where(y["event"])}
    X.assign(**dates).to_csv(folder / "assets.csv", index=False)
    frame.to_csv(folder / "weather.csv", index=False)
    return str(ends.max().date())


def report(*arguments):
    command = [sys.executable, "-m", "gridsurv", "report", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)


def reports():
    for n, log in ((50_000, "hourly weather"), (100_000, "a monthly log")):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            end = write_files(folder, n, "monthly" in log)
            plain = partial(report, folder / "assets.csv", "--as-of", end, "-o", folder / "a.html")
            ours, theirs = (
                elapsed(partial(plain, "--conditions", folder / "weather.csv")),
                elapsed(plain),
            )
        show(f"`gridsurv report`, {n:,} assets on {log}", ours, "Without conditions", theirs)


def many_readings(n_stations=107):
    frame = weather(range(n_stations))
    X, y = gs.datasets.simulate_fleet(log_of(weather(range(3))), 10 * n_stations, random_state=0)
    X["station"] += 3 * (np.arange(len(X)) % (n_stations // 3))

    def with_pandas():
        week = frame["time"].to_numpy().view(np.int64) // (7 * 86400 * 10**9)
        frame.groupby(["station", week])[list(STRESSES)].agg(["mean", "std"])

    def fit():
        gs.WeibullAFT().fit(binner(log_of(frame, copy=False)).fit_transform(X), y)

    case = f"{len(frame) / 1e6:.0f} million readings, from the frame to a fitted model"
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="2"):
        show(case, elapsed(fit), "pandas' `groupby`", elapsed(with_pandas))


def bayesian_medians(n=200):
    log = log_of(gs.datasets.load_weather(years=11))
    X, y = gs.datasets.simulate_fleet(log, n, random_state=0)
    law = {"rh_pct": gs.PowerLaw(reference=80)}
    varying = gs.ConditionBinner(log, series="station", start="installed", stresses=law)
    means = log.to_frame().groupby("series")["rh_pct"].mean()
    constant = (X["station"].map(means).to_numpy(float) + np.linspace(0, 1, n))[:, None]
    times = [
        timed(partial(gs.IPLWeibullBayes().fit(stress, y).predict, stress[:20]))[0]
        for stress in (varying.fit_transform(X), constant / 80)
    ]
    show("Bayesian medians of 20 assets on weather", times[0], "Constant stress", times[1])


def main():
    warnings.simplefilter("ignore")
    header("Case", "Time", "Against", "Its time", "Ratio")
    for part in (on_weather, bayesian_medians, reports, many_readings):
        part()
