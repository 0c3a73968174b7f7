"""Shared frailty and clusters: coverage in simulation, and pooling on Backblaze's disks.

    python -m benchmarks.groups {forecasts,stations,disks} [--runs 400]

The disks are in the reference data.
"""

import argparse

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import gridsurv as gs
from gridsurv._messages import recorded_warnings
from tests.groups import fit_on_stations, grouped_fleet, station_fleet
from tests.support import reference


def forecasts(runs):
    """How often 95% intervals hold the five-year count, the coefficient and the groups' factors."""
    for n, n_groups, lognormal in ((3000, 30, False), (10_000, 2000, False), (3000, 30, True)):
        rows = []
        for seed in range(runs):
            X, y, life, factors = grouped_fleet(n, n_groups, seed, lognormal=lognormal)
            alive, model = ~y["event"], gs.WeibullFrailty("make").fit(X, y)
            count, row = (life <= y["time"] + 5)[alive].sum(), {}
            options = {"age": y["time"][alive], "horizon": 5, "period": 5, "n_draws": 200}
            plain = gs.WeibullPH().fit(X[["load"]], y), X[["load"]]
            for name, (fitted, columns) in {"count": (model, X), "without groups": plain}.items():
                made = gs.forecast_failures(fitted, columns[alive], **options, random_state=seed)
                row[name] = made["lower"].item() <= count <= made["upper"].item()
                row[f"bias, {name}"] = count / made["expected"].item()
            effects, load = model.group_effects_, model.summary(kind="coef").loc["load"]
            true = factors[effects.index]
            row["factors"] = ((effects["lower"] <= true) & (true <= effects["upper"])).mean()
            rows.append(row | {"coefficient": load["lower"] <= 0.4 <= load["upper"]})
        print(
            n_groups,
            "lognormal" * lognormal,
            pd.DataFrame(rows).mean().round(3).to_dict(),
            flush=True,
        )


def stations(runs):
    """How often the interval holds the activation energy, and how often the fit warns."""
    for n_stations, site_sd, energy in ((5, 0.15, 0), (5, 0.15, 0.3), (20, 0.15, 0), (5, 0, 0.3)):
        rows = []
        for seed in range(runs):
            data, row = station_fleet(2000, n_stations, seed, site_sd=site_sd, energy=energy), {}
            for cluster in (None, "series"):
                with recorded_warnings() as caught:
                    model = fit_on_stations(gs.WeibullAFT(cluster=cluster), *data)
                found = model[-1].summary().loc["temp_c"]
                row[f"held, cluster={cluster}"] = found["lower"] <= energy <= found["upper"]
                row.setdefault("warned", bool(caught))
            rows.append(row)
        print(n_stations, site_sd, energy, pd.DataFrame(rows).mean().round(3).to_dict(), flush=True)


def disks(runs):
    """The held-out log-likelihood per thousand disks, after training on 3% of them."""
    table = reference("disks_by_make.csv.gz")
    X, y, rows = table[["make"]], gs.make_target(table["time"], table["event"]), []
    dummies = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    models = {"pooled": gs.WeibullFrailty("make")}
    models |= {
        a: make_pipeline(dummies, gs.WeibullPH(alpha=a)) for a in (1e-4, 1e-3, 0.01, 0.03, 0.1)
    }
    for seed in range(min(runs, 20)):
        train = np.random.default_rng(seed).random(len(y)) < 0.03
        with recorded_warnings():
            row = {
                n: m.fit(X[train], y[train]).score(X[~train], y[~train]) for n, m in models.items()
            }
        rows.append(row | {"one curve": gs.WeibullPH().fit(None, y[train]).score(None, y[~train])})
    scores = 1000 * pd.DataFrame(rows)
    print(scores.mean().round(1), scores.lt(scores["pooled"], axis=0).sum(), sep="\n")


if __name__ == "__main__":
    studies = {"forecasts": forecasts, "stations": stations, "disks": disks}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--runs", type=int, default=400)
    options = parser.parse_args()
    studies[options.study](options.runs)
