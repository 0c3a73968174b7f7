"""How often the fit tests reject at the 5% level, under true and under wrong models.

python -m benchmarks.fit_tests [--fleets 1000] [--only NAME ...]
"""

import argparse
import warnings

import numpy as np

import gridsurv as gs

WEIBULL = gs.make_lifetimes("weibull", shape=3, scale=40)
LOGNORMAL = gs.make_lifetimes("lognormal", median=35, sigma=0.45)
MODES = gs.make_lifetimes(
    "modes", relay=gs.make_lifetimes("weibull", shape=0.7, scale=150), pump=WEIBULL
)


def complete(truth, n, rng):
    return None, gs.make_target(truth.sample(n, rng)[0])


def censored(truth, n, rng):
    life, end = truth.sample(n, rng)[0], rng.uniform(5, 55, n)
    return None, gs.make_target(np.minimum(life, end), life <= end)


def register(truth, n, rng, step=1 / 365.25):
    """Installed over 55 years and recorded for the last 15, by calendar day or year."""
    end = rng.uniform(0, 55, n)
    life, entry = truth.sample(n, rng)[0], np.maximum(end - 15, 0)
    time = end - step * np.floor(np.maximum(end - life, 0) / step)
    kept, lower = life > entry, np.maximum(time - step * (life <= end), 0)
    return None, gs.make_target(
        time[kept], (life <= end)[kept], entry=entry[kept], lower=lower[kept]
    )


def whole_years(truth, n, rng):
    life, end = np.ceil(truth.sample(n, rng)[0]), rng.integers(20, 60, n)
    return None, gs.make_target(np.minimum(life, end), life <= end)


def inspected(truth, n, rng):
    life, end = truth.sample(n, rng)[0], 10 * rng.integers(3, 7, n)
    time = np.minimum(10 * np.ceil(life / 10), end)
    return None, gs.make_target(time, life <= end, lower=time - 10 * (life <= end))


def with_covariate(truth, n, rng):
    X = rng.normal(size=(n, 1))
    life, end = truth.sample(n, rng)[0] * np.exp(-0.3 * X[:, 0]), rng.uniform(20, 60, n)
    return X, gs.make_target(np.minimum(life, end), life <= end)


WEIBULL_FIT, LOGNORMAL_FIT = gs.ParametricLifetime(), gs.ParametricLifetime("lognormal")
# Each is the truth, how it is observed, the number of assets, and the model.
TRUE_MODELS = {
    "complete": (WEIBULL, complete, 100, WEIBULL_FIT),
    "censored": (LOGNORMAL, censored, 300, LOGNORMAL_FIT),
    "register": (WEIBULL, register, 500, WEIBULL_FIT),
    "whole years": (WEIBULL, whole_years, 300, WEIBULL_FIT),
    "inspected": (WEIBULL, inspected, 300, WEIBULL_FIT),
    "covariate": (WEIBULL, with_covariate, 200, gs.WeibullAFT()),
}
WRONG_MODELS = {
    "lognormal as Weibull, register": (LOGNORMAL, register, 5000, WEIBULL_FIT),
    "Weibull as lognormal, censored": (WEIBULL, censored, 5000, LOGNORMAL_FIT),
    "bathtub as Weibull, register": (MODES, register, 5000, WEIBULL_FIT),
    "lognormal as Weibull, whole years": (LOGNORMAL, whole_years, 5000, WEIBULL_FIT),
}


def rejections(model, X, y, rng):
    """Whether each statistic exceeds all of 19 simulations, which is a p-value of 0.05.

    They are run in three batches, so that a fleet is dropped once no test can reject it.
    """
    rejected = np.ones(3, bool)
    for n_draws in (3, 4, 12):
        if rejected.any():
            tests = gs.evaluation.goodness_of_fit(model, X, y, n_draws=n_draws, random_state=rng)
            rejected &= tests["p_value"].to_numpy() < 1.5 / (n_draws + 1)
    return rejected


def rejection_rates(case, n_fleets):
    truth, observe, n_assets, model = case
    rng, rejected = np.random.default_rng(0), []
    for _ in range(n_fleets):
        X, y = observe(truth, n_assets, rng)
        rejected.append(rejections(model.fit(X, y), X, y, rng))
    return np.mean(rejected, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=1000)
    parser.add_argument("--only", nargs="+", choices=[*TRUE_MODELS, *WRONG_MODELS])
    options = parser.parse_args()
    warnings.simplefilter("ignore", gs.DataQualityWarning)
    print("| Case | Assets | Fleets | χ² | KS | AD |\n|---|---|---|---|---|---|")
    for name, case in (TRUE_MODELS | WRONG_MODELS).items():
        if options.only is None or name in options.only:
            n_fleets = options.fleets if name in TRUE_MODELS else max(options.fleets // 50, 1)
            rates = " | ".join(f"{rate:.1%}" for rate in rejection_rates(case, n_fleets))
            print(f"| {name} | {case[2]} | {n_fleets} | {rates} |", flush=True)
