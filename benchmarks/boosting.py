"""`BoostedHazard` against the truth, the Weibull and scikit-survival, and its intervals' coverage.

python -m benchmarks.boosting [accuracy] [peers] [speed] [coverage]
"""

import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import gridsurv as gs

SCALE, SHAPE = 60.0, 3.0


@dataclass
class Fleet:
    """A register, with each asset's true Weibull `scale` and `shape`, and its true `life`."""

    X: pd.DataFrame
    y: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    life: np.ndarray

    def hazard(self, ages):
        """The true cumulative hazard at one age per asset."""
        return (ages / self.scale) ** self.shape

    def log_likelihood(self):
        """The mean log-likelihood under the truth."""
        hazard, age = self.hazard(self.y["time"]), self.y["time"]
        entry = self.y["entry"] if "entry" in self.y.dtype.names else 0
        failures = self.y["event"] * np.log(self.shape * hazard / age)
        return np.mean(failures - hazard + self.hazard(entry))


def fleet(n, rng, truth="interactions", truncated=True):
    """Assets aged up to 70, whose records cover the last 25 years if they are `truncated`.

    The `truth` is "weibull", with linear effects; "interactions", which adds two interactions and a
    U shape; or "crossing", in which one make also has another shape. Two columns are noise.
    """
    names = ["load", "heat", "size", "noise", "more_noise"]
    X = pd.DataFrame(rng.normal(size=(2 * n, 5)), columns=names)
    X["coastal"], X["make"] = 1.0 * (rng.random(2 * n) < 0.3), rng.choice(list("ABCD"), 2 * n)
    risk = 0.4 * X["load"] + 0.3 * X["heat"] + 0.3 * X["coastal"] + 0.4 * (X["make"] == "B")
    if truth != "weibull":
        risk += 1.2 * (X["load"] > 0.5) * (X["heat"] > 0) + 1.2 * X["coastal"] * (X["make"] == "C")
        risk += 0.6 * (X["size"].abs() - 1.2)
    shape = np.where((X["make"] == "D") & (truth == "crossing"), 1.3, SHAPE)
    scale = SCALE * np.exp(-risk.to_numpy() / shape)
    life, age = scale * rng.weibull(shape), rng.uniform(1, 70, 2 * n)
    entry = np.maximum(age - 25, 0) * truncated
    kept = np.flatnonzero(life > entry)[:n]
    y = gs.make_target(
        np.minimum(life, age)[kept], (life <= age)[kept], entry=entry[kept] if truncated else None
    )
    return Fleet(X.iloc[kept].reset_index(drop=True), y, scale[kept], shape[kept], life[kept])


def held_out(truth, n, seed, n_test=20_000, **settings):
    """The held-out log-likelihoods of the Weibull, of boosting and of the truth."""
    rng = np.random.default_rng(seed)
    train, test = fleet(n, rng, truth), fleet(n_test, rng, truth)
    models = gs.WeibullAFT(), gs.BoostedHazard(**settings)
    scores = [model.fit(train.X, train.y).score(test.X, test.y) for model in models]
    return *scores, test.log_likelihood()


def accuracy():
    for truth in ("interactions", "crossing", "weibull"):
        for n in (500, 2000, 5000, 20_000):
            weibull, boosted, best = np.transpose([held_out(truth, n, seed) for seed in range(5)])
            gain, gap = boosted - weibull, best - weibull
            print(
                f"{truth}, {n} assets: gain {gain.mean():.4f} of a gap of {gap.mean():.4f}, or "
                f"{gain.sum() / gap.sum():.0%}; from {gain.min():.4f} to {gain.max():.4f}",
                flush=True,
            )


def peer_models(n_trees):
    from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest

    options = {"n_estimators": n_trees, "random_state": 0}
    return {
        "forest": RandomSurvivalForest(min_samples_leaf=15, **options),
        "Cox boosting": GradientBoostingSurvivalAnalysis(**options),
    }


def peers(n=3000, n_fleets=3):
    """Integrated Brier scores without truncation, all by scikit-survival's own metric."""
    from sksurv.metrics import integrated_brier_score

    ages, rows = np.linspace(5, 55, 26), []
    for seed in range(n_fleets):
        rng = np.random.default_rng(seed)
        train, test = (fleet(size, rng, truncated=False) for size in (n, 4000))
        curves = {"truth": np.exp(-test.hazard(ages[:, None])).T}
        for model in (gs.WeibullAFT(), gs.BoostedHazard()):
            lifetimes = model.fit(train.X, train.y).predict_lifetimes(test.X)
            curves[type(model).__name__] = lifetimes.survival(ages)
        for name, model in peer_models(100).items():
            model.fit(pd.get_dummies(train.X), train.y)
            steps = model.predict_survival_function(pd.get_dummies(test.X), return_array=True)
            curves[name] = steps[:, np.searchsorted(model.unique_times_, ages, "right") - 1]
        rows.append({k: integrated_brier_score(test.y, test.y, v, ages) for k, v in curves.items()})
    print(pd.DataFrame(rows).round(5), pd.DataFrame(rows).mean().round(5), sep="\n")


def speed(n=20_000, n_trees=1):
    """Seconds of CPU for a fit. The peers would take too long, and grow 1 of their 100 trees."""
    train = fleet(n, np.random.default_rng(0), truncated=False)
    numbers = pd.get_dummies(train.X)
    for name, model in ({"BoostedHazard": gs.BoostedHazard()} | peer_models(n_trees)).items():
        if name == "forest":
            model.set_params(low_memory=True)  # Its whole curves would take gigabytes.
        start = time.process_time()
        model.fit(train.X if name == "BoostedHazard" else numbers, train.y)
        print(f"{name}: {time.process_time() - start:.2f} s", flush=True)


def coverage(n=2000, n_fleets=50, horizon=5):
    """How often 95% intervals hold a fleet's failures, and one asset's true probability."""
    for truth in ("interactions", "weibull"):
        rng, rows = np.random.default_rng(0), []
        for _ in range(n_fleets):
            own = fleet(n, rng, truth)
            model = gs.BoostedHazard(n_refits=20).fit(own.X, own.y)
            alive, age = ~own.y["event"], own.y["time"]
            count = (own.life <= age + horizon)[alive].sum()
            options = {"age": age[alive], "horizon": horizon, "period": horizon, "n_draws": 100}
            plain = gs.BoostedHazard().fit(own.X, own.y)
            row = {}
            for name, fitted in (("forecast", model), ("forecast without refits", plain)):
                with warnings.catch_warnings(action="ignore", category=gs.IdentifiabilityWarning):
                    total = gs.forecast_failures(fitted, own.X[alive], random_state=rng, **options)
                row[name] = total["lower"].item() <= count <= total["upper"].item()
            some = np.flatnonzero(alive)[:200]
            risks = gs.risk_table(model, own.X.iloc[some], age=age[some], horizon=horizon).loc[some]
            true = -np.expm1(own.hazard(age) - own.hazard(age + horizon))[some]
            row["asset"] = ((risks["lower"] <= true) & (true <= risks["upper"])).mean()
            rows.append(row | {"expected": total["expected"].item(), "observed": count})
        print(truth, pd.DataFrame(rows).mean().round(3).to_dict(), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, peers, speed, coverage)}
    for part in sys.argv[1:] or parts:
        parts[part]()
