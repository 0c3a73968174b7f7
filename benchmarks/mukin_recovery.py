"""Bias, spread and coverage over repeated fleets of Mukin's design, beside the paper's Table 1.

    python -m benchmarks.mukin_recovery [--fleets 500]

The paper has ten devices at each of 107 German stations, watched for 2 to 10 years. Here the 107
stations are made from the three bundled ones: each is shifted in temperature and by some days.
"""

import argparse

import numpy as np
import pandas as pd

import gridsurv as gs

TRUTH = pd.Series({"scale": 5.5, "shape": 3.0, "temp_c": 0.7, "rh_pct": 2.66})
STRESSES = {"temp_c": gs.Arrhenius(reference=25), "rh_pct": gs.PowerLaw(reference=80, upper=100)}
MODELS = {"aft": gs.WeibullAFT, "ph": gs.WeibullPH}
# The paper's mean estimate and standard deviation, in the order of TRUTH.
TABLE_1 = {
    "ph": [(5.635, 0.3533), (3.269, 0.1861), (0.645, 0.0602), (2.467, 0.2447)],
    "aft": [(5.289, 0.9338), (3.288, 0.2939), (0.694, 0.1183), (2.718, 0.5845)],
}


def many_stations(n_stations=107):
    rng, weather = np.random.default_rng(0), gs.datasets.load_weather(years=11)
    originals, parts = [own for _, own in weather.groupby("station", observed=True)], []
    for station in range(n_stations):
        own = originals[station % 3]
        lag, warmth = 24 * rng.integers(-10, 11), rng.normal(0, 2)
        readings = {
            "temp_c": np.roll(own["temp_c"], lag) + warmth,
            "rh_pct": np.roll(own["rh_pct"], lag),
        }
        parts.append(pd.DataFrame({"station": station, "time": own["time"], **readings}))
    return gs.ConditionLog(pd.concat(parts), series="station", time="time")


def study(log, truth, n_fleets):
    """A table by parameter, and how often the true model had the higher likelihood."""
    binner = gs.ConditionBinner(log, series="station", start="installed", stresses=STRESSES)
    estimates, held, chosen = [], [], []
    # One simulation for all, since each must go through every reading.
    assets, lives = gs.datasets.simulate_fleet(log, 1070 * n_fleets, model=truth, random_state=0)
    by_station, assets = (
        assets["station"].argsort(kind="stable").to_numpy(),
        binner.fit_transform(assets),
    )
    for fleet in range(n_fleets):
        rows = by_station[fleet::n_fleets]
        X, y = assets.iloc[rows], lives[rows]
        fits = {name: Model().fit(X, y) for name, Model in MODELS.items()}
        summary = fits[truth].summary()
        estimates.append(summary["estimate"])
        held.append(TRUTH.between(summary["lower"], summary["upper"]))
        chosen.append(max(fits, key=lambda name: fits[name].log_likelihood_) == truth)
    estimates = pd.DataFrame(estimates)
    table = {
        "bias": estimates.mean() - TRUTH,
        "spread": estimates.std(),
        "coverage": pd.DataFrame(held).mean(),
    }
    return pd.DataFrame(table), np.mean(chosen)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=500)
    n_fleets, log, choices = parser.parse_args().fleets, many_stations(), []
    print(
        "| Model | Parameter | Truth | Bias | Spread | Paper's bias | Paper's spread | Coverage |"
    )
    print("|---" * 8 + "|")
    for truth in MODELS:
        table, chosen = study(log, truth, n_fleets)
        for (name, row), (mean, spread) in zip(table.iterrows(), TABLE_1[truth], strict=True):
            ours = f"{row['bias']:+.3f} | {row['spread']:.3f}"
            paper = f"{mean - TRUTH[name]:+.3f} | {spread:.3f} | {row['coverage']:.1%}"
            print(f"| {truth.upper()} | {name} | {TRUTH[name]} | {ours} | {paper} |")
        choices.append(f"{truth.upper()} was chosen in {chosen:.1%} of its {n_fleets} fleets.")
    print("", *choices, sep="\n")


if __name__ == "__main__":
    main()
