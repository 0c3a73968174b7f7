"""How far weekly bins are from the sum over the readings, on real weather.

    python -m benchmarks.bin_accuracy FOLDER

FOLDER holds the files named below, from the German (DWD) and Irish (Met Éireann) weather services,
with the columns station, time, temp_c and rh_pct. Without it, only the bundled weather is used.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import gridsurv as gs

FILES = {
    "weather_dwd_hourly.csv.gz": "Bamberg and Großenkneten, hourly",
    "weather_dwd_munich_10min.csv.gz": "Munich, every 10 minutes",
    "weather_ireland_25stations_hourly_2017.csv.gz": "25 Irish stations, hourly",
}
STRESSES = {"temp_c": gs.Arrhenius(reference=25), "rh_pct": gs.PowerLaw(reference=80, upper=100)}
COEF, SHAPE, AGE, YEARS = np.array([0.7, 2.66]), 3.0, 3.0, 8


def repeated(weather, years=YEARS):
    """Each station's complete readings, end to end, repeated to fill `years`."""
    step = weather["time"].diff().median()
    time = pd.date_range(
        "2000-01-01", periods=int(years * pd.Timedelta(days=365.25) / step), freq=step
    )
    parts = [
        own.iloc[np.arange(len(time)) % len(own)].assign(time=time)
        for _, own in weather.dropna().groupby("station", observed=True)
    ]
    return pd.concat(parts, ignore_index=True).assign(rh_pct=lambda w: w["rh_pct"].clip(upper=100))


def read_weather(path):
    return repeated(pd.read_csv(path, parse_dates=["time"]))


def errors(weather, methods, n_assets):
    """Relative errors in AFT effective age and PH cumulative hazard, per method and asset."""
    rng, log = np.random.default_rng(0), gs.ConditionLog(weather, series="station", time="time")
    per_hour = round(pd.Timedelta("1h") / (weather["time"][1] - weather["time"][0]))
    n_readings, per_station = int(AGE * 8766) * per_hour, len(weather) // len(log.series)
    first = per_hour * rng.integers(int((YEARS - AGE) * 8766), size=n_assets)
    first += per_station * (np.arange(n_assets) % len(log.series))

    thermal = (1 / 298.15 - 1 / (weather["temp_c"] + 273.15)) / 8.617333262e-5
    rate = (np.exp(COEF[0] * thermal) * (weather["rh_pct"] / 80) ** COEF[1]).to_numpy()
    cubed, growth = rate**SHAPE, np.diff(np.linspace(0, 1, n_readings + 1) ** SHAPE)
    effective = np.array([AGE * rate[i : i + n_readings].mean() for i in first])
    hazard = np.array([cubed[i : i + n_readings] @ growth for i in first])

    results = {}
    for method in methods:
        binner = gs.ConditionBinner(
            log, series="station", start="time", stresses=STRESSES, method=method
        )
        column = binner.fit_transform(weather.loc[first, ["station", "time"]])["history"].array
        history = column.history()
        spans, level = (
            history.spans(np.zeros(n_assets), np.full(n_assets, AGE)),
            np.exp(COEF @ history.centre),
        )
        results[method] = {
            "AFT": level * spans.exposure(COEF)[:, 0] / effective - 1,
            "PH": level**SHAPE * spans.weighted(SHAPE * COEF, SHAPE)[0][:, 0] / hazard - 1,
        }
    return results


def main():
    sources = {"The three bundled stations, hourly": repeated(gs.datasets.load_weather())}
    for folder in sys.argv[1:]:
        sources |= {label: read_weather(Path(folder, name)) for name, label in FILES.items()}
    print(
        "| Weather | Method | AFT mean | AFT worst | PH mean | PH worst |",
        "|---" * 6 + "|",
        sep="\n",
    )
    for label, weather in sources.items():
        for method, result in errors(weather, ["joint", "gamma_beta", "mean"], 1000).items():
            cells = [
                f"{100 * f(abs(e)):.2g}%" if f(abs(e)) < 0.1 else f"{f(abs(e)):.0%}"
                for e in result.values()
                for f in (np.mean, np.max)
            ]
            print(f"| {label} | `{method}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
