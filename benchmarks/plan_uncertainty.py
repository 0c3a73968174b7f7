"""Coverage of the interval for a plan's saving, and the calibration of ``share_paying``.

Each register is simulated and planned. The true saving is that of the same schedule under the true
lifetimes, which are Weibull as in the model, or lognormal.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import gridsurv as gs

N_REGISTERS, N_ASSETS, HORIZON = 150, 300, 3


def trial(family, seed):
    """Whether the interval held, and each planned asset's share of draws with its true saving."""
    rng = np.random.default_rng(seed)
    X, age = rng.integers(2, size=(N_ASSETS, 1)), rng.integers(1, 13, N_ASSETS) * 5.0
    size = np.where(X[:, 0], 50, 75)
    shape = (
        {"shape": 3, "scale": size} if family == "weibull" else {"sigma": 0.5, "mu": np.log(size)}
    )
    truth = gs.make_lifetimes(family, **shape)
    life = truth.sample(random_state=rng)[:, 0]
    alive, costs = life > age, {"planned_cost": 1, "failure_cost": 5, "discount_rate": 0.04}
    options = {"horizon": HORIZON, **costs}
    with warnings.catch_warnings(action="ignore"):
        model = gs.WeibullAFT().fit(X, gs.make_target(np.minimum(life, age), ~alive))
        draws = {"level": 0.95, "n_draws": 100, "random_state": seed}
        plan = gs.plan_replacements(model, X[alive], age=age[alive], budget=15, **options, **draws)
        savings = []
        for period, part in plan.schedule.groupby("period"):
            rows = np.flatnonzero(alive)[part.index]
            only = np.where(np.arange(1, HORIZON + 1) == period, np.inf, 0)
            forced = gs.plan_replacements(
                truth[rows], age=age[rows], force=True, budget=only, **options
            )
            savings.append(part.assign(true=forced.assets["saving"].to_numpy()))
    assets, row = pd.concat(savings), plan.summary.loc["plan"]
    return row["saving_lower"] <= assets["true"].sum() <= row["saving_upper"], assets


if __name__ == "__main__":
    print("| Truth | 95% interval held | Mean `share_paying` | Replacements that truly paid |")
    print("|---|---|---|---|")
    for family in ("weibull", "lognormal"):
        held, assets = zip(
            *Parallel(-1)(delayed(trial)(family, s) for s in range(N_REGISTERS)), strict=True
        )
        assets = pd.concat(assets)
        shares = np.mean(held), assets["share_paying"].mean(), (assets["true"] > 0).mean()
        print(f"| {family.title()} | " + " | ".join(f"{share:.1%}" for share in shares) + " |")
