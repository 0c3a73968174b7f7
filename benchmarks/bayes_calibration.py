"""Simulation-based calibration of IPLWeibullBayes.

Each run draws the parameters from the priors, simulates 20 assets and fits them. If the posterior
is right, 90% credible intervals hold the truth in 90% of runs. Half of the assets enter late, and
a fifth have their failures found only at an inspection.

    python -m benchmarks.bayes_calibration [runs]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import gridsurv as gs

PRIORS = {
    "shape": stats.lognorm(0.4, scale=2.5),
    "scale": stats.lognorm(0.7, scale=25),
    "exponent": stats.uniform(0.5, 3),
}
N_ASSETS, LEVEL, END = 20, 0.9, 10.0


def simulate(rng):
    """True parameters, and the stresses and records of a fleet that follows them."""
    truth = {name: prior.rvs(random_state=rng) for name, prior in PRIORS.items()}
    stress = rng.uniform(0.8, 2.5, N_ASSETS)
    scale, shape = truth["scale"] * stress ** -truth["exponent"], truth["shape"]
    entry = rng.uniform(0, 3, N_ASSETS) * (rng.random(N_ASSETS) < 0.5)
    life = scale * ((entry / scale) ** shape + rng.exponential(size=N_ASSETS)) ** (1 / shape)
    inspected = rng.random(N_ASSETS) < 0.2
    seen = np.minimum(np.where(inspected, 2 * np.ceil(life / 2), life), END)
    lower = np.where(inspected & (life <= END), seen - 2, np.nan)
    y = gs.make_target(seen, life <= END, entry=entry, lower=lower)
    return truth | {"alpha": shape * truth["exponent"]}, stress[:, None], y


def run(rng):
    """Whether each interval holds its truth, for one fleet."""
    truth, X, y = simulate(rng)
    model = gs.IPLWeibullBayes(**{f"{name}_prior": prior for name, prior in PRIORS.items()})
    with warnings.catch_warnings():
        # A truth drawn near a prior's bound rightly piles up against it.
        warnings.simplefilter("ignore", gs.IdentifiabilityWarning)
        summary = model.fit(X, y).summary(LEVEL)
    held = {n: summary.loc[n, "lower"] <= v <= summary.loc[n, "upper"] for n, v in truth.items()}
    scale = truth["scale"] * 1.5 ** -truth["exponent"]
    lifetimes = model.predict_lifetimes([[1.5]])
    lower, upper = lifetimes.survival_band([END], LEVEL)
    held["survival at 10 years"] = (
        lower.item() <= np.exp(-((END / scale) ** truth["shape"])) <= upper.item()
    )
    rank = lifetimes.cdf([scale * rng.weibull(truth["shape"])]).item()
    return held | {
        "life of a new asset": abs(rank - 0.5) <= LEVEL / 2,
        "failures": y["event"].sum(),
    }


def calibrate(runs, seed=0):
    """One row per run."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame([run(rng) for _ in range(runs)])


if __name__ == "__main__":
    results = calibrate(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
    few = results.pop("failures") <= 1
    print(f"| 90% interval of | All {len(few)} runs | {few.sum()} with one failure or none |")
    print("|---|---|---|")
    for name, held in results.items():
        print(f"| {name} | {held.mean():.1%} | {held[few].mean():.1%} |")
    print(f"\n{time.process_time() / len(few):.2f} CPU-seconds per run")
