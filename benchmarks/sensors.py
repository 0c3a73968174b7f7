"""Binning and fitting at Mukin's scale: 107 stations, 25 years, a reading every 10 minutes.

The full size is 140 million readings, and needs about 12 GB. Stations are the bundled ones,
interpolated and shifted in temperature.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import gridsurv as gs
from benchmarks.measure import header, peak_bytes, row, seconds, timed
from gridsurv.conditions.binning import _cache

STRESSES = {"temp_c": gs.Arrhenius(reference=25), "rh_pct": gs.PowerLaw(reference=80, upper=100)}
MODELS = {"AFT": gs.WeibullAFT, "PH": gs.WeibullPH}


def weather(stations, years=25):
    """The readings of the stations with these numbers."""
    hourly = gs.datasets.load_weather(years=years)
    hours = len(hourly) // 3
    steps = np.arange(6 * hours)
    time = np.datetime64("2000-01-01", "ns") + steps * np.timedelta64(10, "m")
    columns = {
        "station": np.repeat(np.array(stations, np.int16), len(steps)),
        "time": np.tile(time, len(stations)),
    }
    for name in STRESSES:
        fine = [
            np.interp(steps / 6, np.arange(hours), own)
            for own in hourly[name].to_numpy().reshape(3, -1)
        ]
        columns[name] = np.empty(len(stations) * len(steps))
        for own, station in zip(columns[name].reshape(len(stations), -1), stations, strict=True):
            own[:] = fine[station % 3] + (name == "temp_c") * 3 * np.sin(station)
    return pd.DataFrame(columns, copy=False)


def log_of(frame, **options):
    return gs.ConditionLog(frame, series="station", time="time", **options)


def binner(log, **options):
    return gs.ConditionBinner(
        log, series="station", start="installed", stresses=STRESSES, **options
    )


def binning(n_stations):
    frame = weather(range(n_stations))
    asset = pd.DataFrame({"station": [0], "installed": ["2000-01-01"]})

    def with_pandas():
        week = frame["time"].to_numpy().view(np.int64) // (7 * 86400 * 10**9)
        return frame.groupby(["station", week])[list(STRESSES)].agg(["mean", "std"])

    theirs, _ = timed(with_pandas)

    def from_frame():
        log = log_of(frame, copy=False)
        binner(log).fit(asset)
        return log

    peak, (ours, log) = peak_bytes(from_frame), timed(from_frame)
    row(
        f"Joint bins of {len(frame) / 1e6:.0f} million readings, from the frame",
        seconds(ours),
        f"{ours / theirs:.2f} times pandas' `groupby`; {peak / 1e9:.2f} GB beyond the frame",
    )
    return log


def fits(log):
    """Returns each model's time for 1,070 devices."""
    times = {}
    for name, Model in MODELS.items():
        X, y = gs.datasets.simulate_fleet(log, 10**6, model=name.lower(), random_state=0)
        X = binner(log).fit_transform(X)
        times[name] = timed(partial(Model().fit, X[:1070], y[:1070]))[0]
        row(f"{name}, 1,070 devices", seconds(times[name]), "")
        fit = partial(Model().fit, X, y)
        row(f"{name}, 10⁶ assets", seconds(timed(fit)[0]), f"{peak_bytes(fit) / 1e9:.2f} GB")
    return times


def against_exact(whole_fleet, n_stations=20):
    """On a part of the stations, with ten devices each: all of them unbinned would need 30 GB."""
    log = log_of(weather(range(n_stations)))
    for name, Model in MODELS.items():
        X, y = gs.datasets.simulate_fleet(log, 10 * n_stations, model=name.lower(), random_state=0)
        binned, exact = (
            timed(partial(Model().fit, binner(log, bin_width=width).fit_transform(X), y))[0]
            for width in ("7D", None)
        )
        row(
            f"{name}, {len(y)} devices at {n_stations} stations, `bin_width=None`",
            seconds(exact),
            f"{exact / binned:.0f} times the same on bins, and {exact / whole_fleet[name]:.0f} "
            "times all 1,070 on bins",
        )


class WatchedBinner(gs.ConditionBinner):
    """Notes, from any process, each time bins are made and whether readings are shared."""

    def fit(self, X, y=None):
        make, notes = _cache.make_timeline, Path(os.environ["GRIDSURV_BENCHMARK_NOTES"])

        def note(word):
            with notes.open("a") as file:
                file.write(f"{word}\n")

        if str(os.getpid()) != notes.name:
            note("mapped" if isinstance(self.log._readings.time, np.memmap) else "copied")
        _cache.make_timeline = lambda *arguments: note("binned") or make(*arguments)
        try:
            return super().fit(X, y)
        finally:
            _cache.make_timeline = make


def search():
    frame = weather(range(3), years=11)
    grid = {
        "bin__bin_width": ["3D", "7D", "14D", "21D", "28D"],
        "bin__method": ["joint", "mean"],
        "model": [gs.WeibullAFT(), gs.WeibullPH()],
    }
    with tempfile.TemporaryDirectory() as folder:
        notes = Path(folder, str(os.getpid()))
        os.environ["GRIDSURV_BENCHMARK_NOTES"] = str(notes)
        for n_jobs in (1, 2):
            notes.write_text("")
            log = log_of(frame)
            watched = WatchedBinner(**binner(log).get_params(deep=False))
            model = GridSearchCV(
                Pipeline([("bin", watched), ("model", gs.WeibullAFT())]), grid, n_jobs=n_jobs
            )
            model.fit(*gs.datasets.simulate_fleet(log, random_state=0))
            count = notes.read_text().split().count
            sharing = (
                f"; {count('mapped')} worker fits mapped the readings, {count('copied')} copied"
            )
            row(
                f"Search, 20 settings, 5 folds, `n_jobs={n_jobs}`",
                "",
                f"{count('binned')} binnings for 10 distinct{sharing * (n_jobs > 1)}",
            )


def imports():
    def cost(statement):
        code = f"import time; t = time.process_time(); {statement}; print(time.process_time() - t)"
        return float(subprocess.check_output([sys.executable, "-c", code]))

    statements = ("from gridsurv import WeibullAFT", "import sklearn.linear_model, pandas")
    ours, theirs = np.min([[cost(statement) for statement in statements] for _ in range(7)], axis=0)
    row(
        f"`{statements[0]}`",
        seconds(ours),
        f"{ours / theirs:.2f} times `sklearn.linear_model` and pandas",
    )


def main(n_stations=107):
    header("Case", "Time", "Result")
    against_exact(fits(binning(n_stations)))
    search()
    imports()
