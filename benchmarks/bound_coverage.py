"""The coverage of 95% bounds with about ten failures.

    python -m benchmarks.bound_coverage [--runs 1000]

Each register has 100 assets with one covariate. Half enter late, and about 90 survive.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import gridsurv as gs

SCALE, SHAPE, ACCELERATION = 60.0, 3.0, 0.2
TRUTH = [SCALE, SHAPE, ACCELERATION, SCALE * (-np.log(0.9)) ** (1 / SHAPE)]


def register(rng, n=100):
    X = rng.normal(size=(n, 1))
    end = rng.uniform(10, 40, n)
    entry, scale = end * rng.choice([0, 0.5], n), SCALE * np.exp(-ACCELERATION * X[:, 0])
    life = scale * ((entry / scale) ** SHAPE + rng.exponential(size=n)) ** (1 / SHAPE)
    return X, gs.make_target(np.minimum(life, end), life <= end, entry=entry)


def coverage(methods, n_runs, n_draws=400):
    """Coverage by method and quantity, and the mean number of failures."""
    rng, held, failures = np.random.default_rng(0), {method: [] for method in methods}, []
    for run in range(n_runs):
        X, y = register(rng)
        failures.append(y["event"].sum())
        with warnings.catch_warnings():
            # A fit that warns still counts, with whatever bounds it gives.
            warnings.simplefilter("ignore", gs.IdentifiabilityWarning)
            model = gs.WeibullAFT().fit(X, y)
            for method in methods:
                options = {"method": method, "n_draws": n_draws, "random_state": run}
                b10 = gs.quantile_bounds(model, [[0.0]], q=0.1, **options)
                table = pd.concat([model.summary(**options), b10])
                held[method].append((table["lower"] <= TRUTH) & (table["upper"] >= TRUTH))
    shares = {method: np.mean(rows, axis=0) for method, rows in held.items()}
    return pd.DataFrame(shares, ["scale", "shape", "acceleration", "B10"]).T, np.mean(failures)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    table, failures = coverage(["wald", "profile", "bootstrap"], parser.parse_args().runs)
    print(f"| Method | {' | '.join(table)} |", "|---" * 5 + "|", sep="\n")
    for method, row in table.iterrows():
        print(f"| `{method}` | {' | '.join(f'{share:.1%}' for share in row)} |")
    print(f"\n{failures:.1f} failures on average.")


if __name__ == "__main__":
    main()
