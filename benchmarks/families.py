"""How often 95% bands hold the true survival at age 30, by family and method.

python -m benchmarks.families [--fleets 400]
"""

import argparse
import warnings

import numpy as np

import gridsurv as gs

TRUTHS = {
    "weibull": gs.make_lifetimes("weibull", shape=3, scale=40),
    "lognormal": gs.make_lifetimes("lognormal", median=35, sigma=0.5),
    "normal": gs.make_lifetimes("normal", mu=38, sigma=9),
    "exponential": gs.make_lifetimes("exponential", scale=40),
    "weibull3": gs.make_lifetimes("weibull3", shape=2, scale=25, location=12),
}
AGE = 30


def fleet(truth, n, rng):
    """Half enter late, at up to 25 years, and all are watched for 10 to 50 years."""
    entry = rng.uniform(0, 25, n) * (rng.random(n) < 0.5)
    life, end = truth.sample(n, rng)[0], entry + rng.uniform(10, 50, n)
    kept = life > entry
    return gs.make_target(np.minimum(life, end)[kept], (life <= end)[kept], entry=entry[kept])


def coverage(family, method, n_fleets, n_assets=300):
    """The share of bands that hold the truth, and the mean error of the estimate."""
    rng, truth, held, errors = np.random.default_rng(0), TRUTHS[family], [], []
    target = truth.survival(AGE).item()
    for _ in range(n_fleets):
        model = gs.ParametricLifetime(family, method=method).fit(None, fleet(truth, n_assets, rng))
        lower, upper = model.predict_lifetimes().survival_band(AGE)
        held.append(lower.item() <= target <= upper.item())
        errors.append(model.predict_lifetimes().survival(AGE).item() - target)
    return np.mean(held), np.mean(errors)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=400)
    n_fleets = parser.parse_args().fleets
    warnings.simplefilter("ignore", gs.IdentifiabilityWarning)
    print("| Family | MLE: coverage, bias | Least squares: coverage, bias |\n|---|---|---|")
    for family in TRUTHS:
        cells = (coverage(family, method, n_fleets) for method in ("mle", "least_squares"))
        print(f"| {family} |", *(f"{held:.1%}, {bias:+.3f} |" for held, bias in cells), flush=True)
