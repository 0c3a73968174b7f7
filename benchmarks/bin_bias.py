"""How far fits on bins are from the fit to the readings, in standard errors.

    python -m benchmarks.bin_bias FOLDER

FOLDER holds the weather files of `benchmarks.bin_accuracy`, and SimBench's load profiles with a
column for each. Without it, only the overload and the bundled weather are used.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from benchmarks.bin_accuracy import FILES, STRESSES, repeated

LOADS = "load_pv_simbench_15min_2016.csv.gz"
PROFILES = {
    "SimBench households": ["H0-A_pload", "H0-B_pload"],
    "SimBench feeders": ["lv_rural1_pload", "lv_semiurb4_pload", "mv_urban_pload"],
}
MODELS = {"ph": gs.WeibullPH, "aft": gs.WeibullAFT}
YEARS, N_ASSETS = 2, 600


def cases(folder):
    """For each case: its name, readings, stress laws and accelerations."""
    time = pd.date_range("2020-01-01", periods=YEARS * 8766, freq="h")
    temperature = 22 + 4 * np.sin(np.arange(len(time)) * np.pi / 12)
    temperature[10_000:10_012] += 45
    overload = pd.DataFrame({"station": "A", "time": time, "temp_c": temperature})
    yield "One 12-hour overload", overload, {"temp_c": gs.Arrhenius(25)}, [0.7]
    yield "The bundled weather", repeated(gs.datasets.load_weather(), YEARS), STRESSES, [0.7, 2.66]
    if folder is None:
        return
    for name, label in FILES.items():
        weather = repeated(pd.read_csv(Path(folder, name), parse_dates=["time"]), YEARS)
        yield label, weather, STRESSES, [0.7, 2.66]
    loads = pd.read_csv(Path(folder, LOADS))
    time = pd.date_range("2020-01-01", periods=YEARS * 4 * 8766, freq="15min")
    for label, names in PROFILES.items():
        scaled = {name: np.resize(loads[name] / loads[name].max(), len(time)) for name in names}
        frame = pd.DataFrame(scaled).assign(time=time)
        readings = frame.melt("time", var_name="station", value_name="load")
        yield label, readings, {"load": gs.PowerLaw(0.5)}, [4.0]


def to_dates(y):
    """The target with each failure known only to the day."""
    event, days = y["event"], y["time"] * 365.25
    lower, upper = (np.where(event, f(days), days) / 365.25 for f in (np.floor, np.ceil))
    return gs.make_target(time=upper, event=event, lower=lower)


def shifts(log, stresses, model, X, y):
    """The greatest distance from the unbinned estimates, for weekly and for automatic bins."""
    tables = []
    for width in ("7D", "auto", None):
        binner = gs.ConditionBinner(
            log, series="station", start="installed", stresses=stresses, bin_width=width
        )
        tables.append(make_pipeline(binner, MODELS[model]()).fit(X, y)[-1].summary())
    exact = tables.pop()
    return [((t.estimate - exact.estimate) / exact.std_error).abs().max() for t in tables]


def fleet(log, stresses, accelerations, model):
    """A simulated fleet, of which at least a third has failed."""
    settings = {
        "stresses": stresses,
        "acceleration": dict(zip(stresses, accelerations, strict=True)),
    }
    for scale in 6 / 1.5 ** np.arange(30):
        X, y = gs.datasets.simulate_fleet(
            log, N_ASSETS, model=model, scale=scale, ages=(0.5, 1.9), random_state=0, **settings
        )
        if y["event"].mean() > 1 / 3:
            break
    return X, y


def main():
    warnings.simplefilter("ignore", UserWarning)
    print("| Readings | Model | Weekly, exact | Auto, exact | Weekly, dates | Auto, dates |")
    print("|---" * 6 + "|")
    for label, readings, stresses, accelerations in cases(next(iter(sys.argv[1:]), None)):
        log = gs.ConditionLog(readings, series="station", time="time")
        for model in MODELS:
            X, y = fleet(log, stresses, accelerations, model)
            found = [s for own in (y, to_dates(y)) for s in shifts(log, stresses, model, X, own)]
            cells = " | ".join(f"{s:.2f}" if s < 100 else "over 100" for s in found)
            print(f"| {label} | {model.upper()} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
