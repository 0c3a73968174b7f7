"""How often the check for late records warns, on complete registers and on truncated ones.

python -m benchmarks.late_records [--runs 100]
"""

import argparse

import numpy as np
import pandas as pd

import gridsurv as gs
from gridsurv.io.readers._late_records import late_records

AS_OF = 2025
LIVES = {
    "Weibull, shape 1": lambda rng, n: 150 * rng.weibull(1, n),
    "Weibull, shape 3": lambda rng, n: 55 * rng.weibull(3, n),
    "Weibull, shape 6": lambda rng, n: 50 * rng.weibull(6, n),
    "Lognormal": lambda rng, n: rng.lognormal(np.log(45), 0.35, n),
    "None fail for 10 years": lambda rng, n: 10 + 40 * rng.weibull(1.2, n),
    "None fail for 25 years": lambda rng, n: 25 + 20 * rng.weibull(1.2, n),
}
# The number of assets, and the years over which they were installed.
FLEETS = [(300, 1960, 2025), (5000, 1960, 2025), (2000, 1960, 1975)]


def warns(life, fleet, records_begin, rng):
    """Simulate one register. Assets that failed before `records_begin` are missing from it."""
    n, first, last = fleet
    installed, lives = rng.uniform(first, last, n), LIVES[life](rng, n)
    kept = installed + lives > records_begin
    installed, lives = installed[kept], lives[kept]
    y = gs.make_target(np.minimum(lives, AS_OF - installed), installed + lives < AS_OF)
    days = pd.to_timedelta((installed - 1970) * 365.25, "D")
    dates = pd.DataFrame({"installed": pd.Timestamp(0) + days})
    return late_records(y, np.ones(len(y)), dates, "year") is not None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    n_runs, rng = parser.parse_args().runs, np.random.default_rng(0)
    print("Each cell is the share of complete registers, then of those that begin in 2000.\n")
    print("| Lives |", " | ".join(f"{n:,} assets of {a} to {b}" for n, a, b in FLEETS), "|")
    print("|---" * (1 + len(FLEETS)) + "|")
    for life in LIVES:
        shares = [
            [np.mean([warns(life, f, year, rng) for _ in range(n_runs)]) for year in (0, 2000)]
            for f in FLEETS
        ]
        print(f"| {life} |", " | ".join(f"{a:.0%}; {b:.0%}" for a, b in shares), "|", flush=True)


if __name__ == "__main__":
    main()
