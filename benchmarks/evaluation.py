"""The accuracy of the scores and of the Kaplan-Meier baseline."""

import warnings

import numpy as np
from lifelines import WeibullAFTFitter
from lifelines.utils import concordance_index, k_fold_cross_validation
from sksurv.metrics import brier_score

import gridsurv as gs
from gridsurv import evaluation as ev

SCALE, SHAPE, WINDOW = 60.0, 3.0, 10.0


def weibull(scale):
    return gs.make_lifetimes("weibull", scale=scale, shape=SHAPE)


def register(rng, n, inspections=None):
    """About `n` assets watched for a fixed window, and their true lives."""
    age, life = rng.uniform(-WINDOW, 70, 4 * n // 3), SCALE * rng.weibull(SHAPE, 4 * n // 3)
    age, life = age[life > age][:n], life[life > age][:n]
    entry, end = age.clip(0), age + WINDOW
    failed = life <= end
    if inspections is None:
        return gs.make_target(np.minimum(life, end), failed, entry=entry), life
    check = rng.uniform(entry, end) if inspections == "once at random" else end
    lower, upper = np.where(life <= check, [entry, check], [check, end])
    return gs.make_target(np.where(failed, upper, end), failed, entry=entry, lower=lower), life


def against_peers():
    X, y = gs.datasets.load_insulators()
    fitters = [ev.LifelinesAdapter(gs.WeibullAFT()), WeibullAFTFitter()]
    for method in ("log_likelihood", "concordance_index"):
        options = {"scoring_method": method, "fitter_kwargs": {"entry_col": "entry"}, "seed": 0}
        scores = k_fold_cross_validation(
            fitters, ev.lifelines_frame(X, y), "time", "event", 3, **options
        )
        yield f"Adapter against WeibullAFTFitter, {method}", f"{np.ptp(scores, axis=0).max():.1e}"
    X, y = X[y["entry"] == 0], y[y["entry"] == 0][["event", "time"]]
    lifetimes, ages = gs.WeibullAFT().fit(X, y).predict_lifetimes(X), [10, 15, 20, 25]
    untied = gs.make_target(y["time"] + np.random.default_rng(0).random(len(y)) / 100, y["event"])
    for name, z in (("no ties", untied), ("ages in tenths of a year", y)):
        peer = brier_score(z, z, lifetimes.survival(ages), ages)[1]
        gap = (ev.brier_score(z, lifetimes, ages) - peer).abs().max()
        yield f"Brier score against scikit-survival, {name}", f"{gap:.1e}"
    peer = concordance_index(y["time"], lifetimes.median(), y["event"])
    yield "Concordance against lifelines", f"{abs(ev.concordance_index(y, lifetimes) - peer):.1e}"


def fixed_window(rng, runs=100):
    scales, wins, pairs = [45, 52, 60, 70], 0, []
    for _ in range(runs):
        y, life = register(rng, 5000)
        wins += scales[np.argmin([ev.integrated_brier_score(y, weibull(s)) for s in scales])] == 60
        lives = life[(y["entry"] <= 50) & (y["time"] > 50)]
        direct = np.mean(((lives > 55) - weibull(SCALE).given(50).survival(55)[0, 0]) ** 2)
        pairs.append([ev.brier_score(y, weibull(SCALE), 50, horizon=5).iloc[0], direct])
    yield f"The true scale is best of {scales}", f"{wins} of {runs}"
    (ours, direct), error = np.mean(pairs, axis=0), np.diff(pairs).std() / np.sqrt(runs)
    yield (
        "Brier score at landmark 50; on uncensored lives",
        f"{ours:.4f}; {direct:.4f} ± {error:.4f}",
    )


def coverage(rng, runs=300):
    ages = [30, 50, 65]
    truth = weibull(SCALE).survival(ages)
    for inspections in (None, "at the end", "once at random"):
        held = []
        for _ in range(runs):
            model = gs.KaplanMeierBaseline().fit(None, register(rng, 1000, inspections)[0])
            lower, upper = model.predict_lifetimes().survival_band(ages)
            held.append((lower <= truth) & (truth <= upper))
        shares = ", ".join(f"{share:.1%}" for share in np.mean(held, axis=0)[0])
        yield f"95% band at ages {ages}, inspected {inspections or 'constantly'}", shares


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.IdentifiabilityWarning)
    print("| Measure | Result |\n|---|---|")
    parts = (part(np.random.default_rng(0)) for part in (fixed_window, coverage))
    for part in (against_peers(), *parts):
        for name, result in part:
            print(f"| {name} | {result} |", flush=True)
