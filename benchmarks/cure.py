"""The cure model's coverage and its warning of a short follow-up, and the warning of a poor fit.

python -m benchmarks.cure [coverage] [poor_fit] [--fleets 250]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import gridsurv as gs
from benchmarks.families import TRUTHS

SCALE, SHAPE, EFFECT, HORIZON = 10.0, 2.0, 0.3, 5.0
# The share, the oldest age, and the other arguments of `fleet`.
DESIGNS = {
    "Share 0.1, plateau seen": (0.1, 40, {}),
    "Share 0.02, plateau seen": (0.02, 40, {}),
    "Share 0.5, plateau seen, truncated and inspected": (0.5, 40, {"mixed": True}),
    "Share 0.95, plateau seen": (0.95, 40, {}),
    "Share 1, most have failed": (1.0, 20, {}),
    "Share 0.3, followed to 1.2 scales": (0.3, 12, {}),
    "Share 0.3, followed to 0.7 scales": (0.3, 7, {}),
    "Share 1, followed to 0.4 scales": (1.0, 4, {}),
    "Wrong model: lognormal, share 1, followed to 1.2 scales": (1.0, 12, {"lognormal": True}),
    "Wrong model: lognormal, share 0.3, plateau seen": (0.3, 80, {"lognormal": True}),
}


def fleet(share, oldest, rng, n=1000, mixed=False, lognormal=False):
    """A register with one covariate and ages spread up to `oldest`, and the true lives.

    With `mixed`, half the assets are left-truncated and half the failures interval-censored.
    """
    X = pd.DataFrame({"load": rng.normal(size=n)})
    life = rng.lognormal(0, 0.8, n) if lognormal else rng.weibull(SHAPE, n)
    life *= SCALE * np.exp(-EFFECT * X["load"].to_numpy())
    life[rng.random(n) > share] = np.inf
    end = oldest * rng.uniform(0.1, 1, n)
    entry = mixed * (rng.random(n) < 0.5) * rng.uniform(0, 0.5, n) * end
    X, life, end, entry = (a[life > entry] for a in (X, life, end, entry))
    time, event = np.minimum(life, end), life <= end
    inspected = mixed & event & (rng.random(len(X)) < 0.5)
    lower = np.where(inspected, np.maximum(time // 3 * 3, entry), np.nan)
    time = np.where(inspected, np.minimum(time // 3 * 3 + 3, end), time)
    return X, gs.make_target(time, event, entry=entry, lower=lower), life


def codes_of_fit(model, *data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(*data)
    return [getattr(warning.message, "code", warning.message) for warning in caught]


def coverage(design, n_fleets, n_draws=200):
    """How often each 95% interval holds the truth, and how often the fit warns."""
    (share, oldest, options), rng, rows = DESIGNS[design], np.random.default_rng(0), []
    for _ in range(n_fleets):
        X, y, life = fleet(share, oldest, rng, **options)
        codes = codes_of_fit(model := gs.WeibullCure(), X, y)
        table, alive = model.summary(), ~y["event"]
        held = (table["lower"] <= (truth := [SCALE, SHAPE, share, EFFECT])) & (
            table["upper"] >= truth
        )
        age = y["time"][alive]
        with warnings.catch_warnings(action="ignore", category=gs.ExtrapolationWarning):
            forecast = gs.forecast_failures(
                model,
                X[alive],
                age=age,
                horizon=HORIZON,
                period=HORIZON,
                n_draws=n_draws,
                random_state=rng,
            ).iloc[0]
        count = (life[alive] <= age + HORIZON).sum()
        rows.append(
            {"failures": y["event"].sum(), **held}
            | {"forecast": forecast["lower"] <= count <= forecast["upper"]}
            | {
                "warned": "short_follow_up" in codes,
                "other": bool(set(codes) - {"short_follow_up"}),
            }
        )
    return pd.DataFrame(rows).mean()


def family_fleet(truth, n, records, rng):
    """Lives from `truth`, as `records` of one kind."""
    entry = rng.uniform(0, 25, n) * (records != "censored")
    life, end = truth.sample(n, rng)[0], entry + rng.uniform(10, 50, n)
    life, end, entry = (a[life > entry] for a in (life, end, entry))
    time, event = np.minimum(life, end), life <= end
    if records == "inspected":
        lower = np.where(event, entry + (time - entry) // 5 * 5, np.nan)
        return gs.make_target(np.fmin(lower + 5, end), event, entry=entry, lower=lower)
    if records == "whole years":
        return gs.make_target(np.ceil(np.minimum(life, end // 1)), life <= end // 1, entry=entry)
    return gs.make_target(time, event, entry=entry)


def poor_fit_rate(make, n_fleets):
    """How often the best family is said to fit badly, on the targets from `make`."""
    rng, model = np.random.default_rng(0), gs.ParametricLifetime("auto")
    return np.mean(["poor_fit" in codes_of_fit(model, None, make(rng)) for _ in range(n_fleets)])


def print_poor_fits(n_fleets):
    for records in ("censored", "truncated", "inspected", "whole years"):
        for n, repeats in ((40, n_fleets // 8), (400, n_fleets // 8), (20_000, n_fleets // 50)):
            rates = [
                poor_fit_rate(lambda rng: family_fleet(truth, n, records, rng), repeats)  # noqa: B023
                for truth in TRUTHS.values()
            ]
            print(f"{records}, {n} assets: {np.mean(rates):.1%} of {5 * repeats}", flush=True)
    for share in (0.02, 0.1, 0.5):
        rate = poor_fit_rate(lambda rng: fleet(share, 40, rng)[1], n_fleets // 4)  # noqa: B023
        print(f"A susceptible share of {share}: {rate:.0%} of {n_fleets // 4}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["coverage", "poor_fit"])
    parser.add_argument("--fleets", type=int, default=250)
    arguments = parser.parse_args()
    if "coverage" in arguments.parts:
        for name in DESIGNS:
            print(name, coverage(name, arguments.fleets).round(3).to_dict(), flush=True)
    if "poor_fit" in arguments.parts:
        print_poor_fits(arguments.fleets)
