"""The coverage of 95% confidence intervals for the maximum-likelihood models beyond the Weibull.

    python -m benchmarks.interval_coverage [--runs 200]

Half of each fleet enters late, and all are right-censored. One case fits the wrong family.
"""

import argparse
import contextlib
import warnings

import numpy as np
from sklearn.base import clone

import gridsurv as gs
from benchmarks.families import TRUTHS, fleet
from gridsurv.base import HazardModel, Parameter

METHODS = ("wald", "profile", "bootstrap")


class Gompertz(HazardModel):
    def declare_parameters(self, typical_age):
        growth = Parameter("growth", 1 / typical_age, positive=False)
        return [Parameter("rate", 0.1 / typical_age), growth]

    def cumulative_hazard(self, ages, rate, growth):
        return rate / growth * np.expm1(growth * ages)

    def log_hazard(self, ages, rate, growth):
        return np.log(rate) + growth * ages


class TrueGompertz:
    """The closed form, so that the simulation does not rely on the code under test."""

    rate, growth = 0.002, 0.08

    def quantile(self, q):
        return np.log1p(-np.log1p(-np.atleast_1d(q)) * self.growth / self.rate) / self.growth

    def sample(self, n, rng):
        return self.quantile(rng.random((1, n)))


BATHTUB = {
    "wear_in_scale": 2000,
    "wear_in_shape": 0.4,
    "constant_scale": 50,
    "wear_out_scale": 25,
    "wear_out_shape": 5,
}
# The model, the true lifetimes, the true parameters and the number of assets.
CASES = {
    "Lognormal": (gs.ParametricLifetime("lognormal"), TRUTHS["lognormal"], [np.log(35), 0.5], 30),
    "Gompertz": (Gompertz(), TrueGompertz(), [TrueGompertz.rate, TrueGompertz.growth], 40),
    "Three-parameter Weibull": (
        gs.ParametricLifetime("weibull3"),
        TRUTHS["weibull3"],
        [25, 2, 12],
        300,
    ),
    "Bathtub": (
        gs.BathtubKernel(parts="all"),
        gs.BathtubKernel.from_parameters(**BATHTUB).predict_lifetimes(),
        list(BATHTUB.values()),
        1000,
    ),
    "Lognormal on Weibull lives": (gs.ParametricLifetime("lognormal"), TRUTHS["weibull"], [], 1000),
}


def coverage(case, n_runs, n_draws=100):
    """The mean number of failures, and by method the coverage of each parameter and then of B10."""
    model, truth, parameters, n_assets = CASES[case]
    targets, rng = np.r_[parameters, truth.quantile(0.1)], np.random.default_rng(0)
    held, failures = {method: [] for method in METHODS}, []
    for run in range(n_runs):
        y = fleet(truth, n_assets, rng)
        failures.append(y["event"].sum())
        fitted = clone(model).fit(None, y)
        for method in METHODS:
            options = {"method": method, "n_draws": n_draws, "random_state": run}
            bounds = np.full((len(targets), 2), np.nan)
            # An interval that is refused or cannot be found counts as a miss.
            with contextlib.suppress(gs.InputError):
                if parameters:
                    bounds[:-1] = fitted.summary(**options)[["lower", "upper"]][: len(parameters)]
                b10 = gs.quantile_bounds(fitted, q=0.1, **options)
                bounds[-1] = b10[["lower", "upper"]].iloc[0]
            held[method].append((bounds[:, 0] <= targets) & (targets <= bounds[:, 1]))
    return np.mean(failures), {method: np.mean(rows, axis=0) for method, rows in held.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    n_runs = parser.parse_args().runs
    warnings.simplefilter("ignore", UserWarning)  # A fit that warns still counts.
    print("| Model | Failures | Wald | Profile | Bootstrap |", "|---" * 5 + "|", sep="\n")
    for case in CASES:
        failures, shares = coverage(case, n_runs)
        cells = [
            f"{s[:-1].min():.0%} to {s[:-1].max():.0%}; {s[-1]:.0%}"
            if len(s) > 1
            else f"B10 only: {s[-1]:.0%}"
            for s in shares.values()
        ]
        print(f"| {case} | {failures:.0f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
