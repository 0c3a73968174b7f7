"""The thermal model against Alliander's, and the coverage of the effect of inspections.

    python -m benchmarks.transformers peer PYTHON
    python -m benchmarks.transformers energy {h,15min}
    python -m benchmarks.transformers {coarse,inspections}

PYTHON is the interpreter of an environment with ``transformer-thermal-model``, which needs
pandas 3. ``coarse`` reads SimBench's loads from the reference data.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from gridsurv._messages import recorded_warnings
from tests.support import reference
from tests.transformers import inspected_fleet, inspection_model, load_log

PEER = """
import sys, time, numpy as np, pandas as pd
from transformer_thermal_model.cooler import CoolerType
from transformer_thermal_model.model import Model
from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
from transformer_thermal_model.schemas.thermal_model.initial_state import InitialLoad
from transformer_thermal_model.transformer import PowerTransformer

table = pd.read_csv(sys.argv[1], parse_dates=["time"])
constants = UserTransformerSpecifications(
    load_loss=6, no_load_loss=1, nom_load_sec_side=1, amb_temp_surcharge=0, top_oil_temp_rise=52,
    winding_oil_gradient=20, hot_spot_fac=1.3, time_const_oil=210, time_const_windings=10,
    oil_const_k11=0.5, winding_const_k21=2, winding_const_k22=2, oil_exp_x=0.8, winding_exp_y=1.3,
    end_temp_reduction=0,
)
seconds = []
for _ in range(3):
    started = time.process_time()
    profile = InputProfile.create(table["time"], table["load"], table["air"])
    transformer = PowerTransformer(constants, CoolerType.ONAN)
    result = Model(profile, transformer, InitialLoad(initial_load=table["load"][0])).run()
    seconds.append(time.process_time() - started)
np.save(sys.argv[2], np.append(min(seconds) / len(table), result.hot_spot_temp_profile))
"""


def peer(python, n=1000):
    """The time per reading for a year of quarter hours. The peer runs one of the transformers."""
    frame, rng = load_log(n, freq="15min"), np.random.default_rng(0)
    frame["air"] = rng.uniform(5, 25, len(frame))
    for name in ("regular", "irregular"):
        if name == "irregular":
            frame["time"] += pd.to_timedelta(rng.integers(800, size=len(frame)), "s")
        log, seconds = gs.ConditionLog(frame, series="unit", time="time"), []
        for _ in range(2):
            started = time.process_time()
            heat = gs.transformer_temperatures(log, load="load", ambient="air")
            seconds.append((time.process_time() - started) / len(frame))
        # The peer dates a reading at the end of its step.
        own = heat.to_frame(0)
        shifted = own[["load", "air"]].shift().bfill().assign(time=own["time"])
        with tempfile.TemporaryDirectory() as folder:
            paths = Path(folder, "in.csv"), Path(folder, "out.npy")
            shifted.to_csv(paths[0])
            subprocess.run([python, "-c", PEER, *paths], check=True)
            theirs, *hot_spots = np.load(paths[1])
        error = np.abs(own["hot_spot_c"] - hot_spots).max()
        print(
            f"{name}: {1e6 * min(seconds):.3f} us, {theirs / min(seconds):.0f} times, {error:.1g} K"
        )


def coarse():
    """The share of the ageing that hourly and daily means keep, at a peak load of 1.3."""
    table = reference("load_pv_simbench_15min_2016.csv.gz", parse_dates=["time"])
    table, rates = table.groupby("time").mean().filter(like="pload"), {}
    for freq in ("15min", "h", "D"):
        loads = (1.3 * table / table.max()).resample(freq).mean().stack().rename("load")
        log = gs.ConditionLog(loads.reset_index(), series="level_1", time="time")
        with recorded_warnings():
            heat = gs.transformer_temperatures(
                log, load="load", ambient=20, cooling="distribution ONAN"
            )
            rates[freq] = gs.insulation_ageing(heat)["relative_ageing"]
    print(pd.DataFrame(rates).div(rates["15min"], axis=0).round(3))


def by_month(life, age):
    """The target with failures known to the month, since the simulation has no hour of the day."""
    failed, lower = life <= age, np.floor(12 * life) / 12
    time = np.where(failed, lower + 1 / 12, age)
    return gs.make_target(time, failed, lower=np.where(failed, lower, np.nan))


def energy(freq="h", runs=100, n=40):
    """The activation energy fitted to hot spots, where the paper ages by 1.2926 eV."""
    log = gs.ConditionLog(load_log(n, freq=freq), series="unit", time="time")
    heat = gs.transformer_temperatures(log, load="load", ambient=25)
    rate, rows = gs.insulation_ageing(heat)["relative_ageing"].to_numpy().repeat(15), []
    stresses = {"hot_spot_c": gs.Arrhenius(110)}
    binner = gs.ConditionBinner(heat, series="unit", start="installed", stresses=stresses)
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        age, life = (
            rng.uniform(5, 45, len(rate)),
            30 * np.median(rate) / rate * rng.weibull(3, len(rate)),
        )
        X = pd.DataFrame({"unit": np.arange(n).repeat(15)})
        X["installed"] = pd.Timestamp("2021-01-01") - pd.to_timedelta(365.25 * age, "D")
        with recorded_warnings():
            model = make_pipeline(binner, gs.WeibullAFT())
            model.fit(X, by_month(life, age))
        found = model[-1].summary().loc["hot_spot_c"]
        rows.append(
            {"estimate": found["estimate"], "held": found["lower"] < 1.2926 < found["upper"]}
        )
    print(pd.DataFrame(rows).mean().round(3).to_dict())


def inspections(runs=400):
    """The estimate of a log hazard ratio of 0.6 per point, and how often its interval holds."""
    rows = []
    for seed in range(runs):
        log, X, y, steps = inspected_fleet(2000, seed)
        with recorded_warnings() as caught:
            varying = inspection_model(log).fit(X, y)[-1]
        static = gs.WeibullPH().fit(steps.groupby("asset")[["score"]].last(), y)
        row = {"warned": bool(caught)}
        for name, model in (("time-varying", varying), ("static", static)):
            found = model.summary(kind="coef").loc["score"]
            row |= {name: found["estimate"], f"{name} held": found["lower"] < 0.6 < found["upper"]}
        rows.append(row)
    print(pd.DataFrame(rows).mean().round(3).to_dict())


if __name__ == "__main__":
    studies = {"peer": peer, "coarse": coarse, "energy": energy, "inspections": inspections}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]](*sys.argv[2:])
