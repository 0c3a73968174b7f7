"""How often cohort intervals hold the truth, in ledgers simulated without the library."""

import time
import warnings

import numpy as np
import pandas as pd

import gridsurv as gs
from benchmarks.measure import header, row

TRUTH = (0.002, 1.6, 4.0)


def expected_failures(installed, removed, rate, exponent, quiet_period):
    stock, expected = [], []
    for new, to_remove in zip(installed, removed, strict=True):
        stock.append(new)
        for vintage, amount in enumerate(stock):
            stock[vintage] -= min(amount, to_remove)
            to_remove -= min(amount, to_remove)
        worn = [(amount, len(stock) - i - quiet_period) for i, amount in enumerate(stock)]
        expected.append(sum(rate * amount * age**exponent for amount, age in worn if age > 0))
    return np.array(expected, dtype=float)


def simulate_totals(seed=0, years=33, truth=TRUTH, noise="poisson", removals=True, idle=0):
    """Yearly totals from 1990, and then `idle` more years with no installation or removal."""
    rng = np.random.default_rng(seed)
    removed = rng.uniform(2, 12, years) * (np.arange(years) >= 20) * removals
    installed = rng.uniform(20, 80, years) + removed
    installed, removed = (np.append(column, np.zeros(idle)) for column in (installed, removed))
    counts = expected_failures(installed, removed, *truth)
    if noise == "clusters":  # the variance is three times the mean
        counts = rng.gamma(counts / 2, 2)
    if noise == "hard years":  # each year's rate is scaled by 1, give or take 15%
        counts = rng.gamma(1 / 0.15**2, counts * 0.15**2)
    if noise is not None:
        counts = rng.poisson(counts)
    year = 1990 + np.arange(years + idle)
    return pd.DataFrame(
        {"year": year, "installed": installed, "removed": removed, "failures": counts}
    )


def coverage(n_ledgers, noise, loss="poisson", n_draws=200, first_seed=0, truth=TRUTH):
    """How often 90% intervals hold the count or the true parameter, and how often the fit warns."""
    rows = []
    for seed in range(first_seed, first_seed + n_ledgers):
        totals = simulate_totals(seed, truth=truth, noise=noise, idle=3)
        later = totals["failures"].to_numpy()[33:]
        options = {"level": 0.9, "n_draws": n_draws, "random_state": seed + 10**6}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gs.IdentifiabilityWarning)
            # A first cluster of failures looks like the start of the records.
            warnings.filterwarnings("ignore", "failures is 0 until")
            ledger = gs.FleetLedger(totals[:33])
            model = gs.CohortFailureRegressor(loss).fit(*ledger.training_data())
            count = gs.forecast_cohort(model, ledger, horizon=3, **options)
            curve = gs.forecast_cohort(model, ledger, horizon=1, interval="curve", **options)
            # Profile intervals need no draws.
            summary = model.summary(**options | ({"n_draws": 2} if loss == "poisson" else {}))
        rows.append(
            {
                "1 year ahead": _holds(count.iloc[0], later[0]),
                "3 years ahead": _holds(count.iloc[2], later[2]),
                "curve band, 1 year": _holds(curve.iloc[0], later[0]),
                "rate": _holds(summary.loc["rate"], truth[0]),
                "exponent": _holds(summary.loc["exponent"], truth[1]),
                "quiet period": _holds(summary.loc["quiet_period"], truth[2]),
                "warned": not model.determined_,
            }
        )
    return pd.DataFrame(rows).mean()


def main():
    cases = [(noise, "poisson", TRUTH) for noise in ("poisson", "clusters", "hard years")]
    others = [("poisson", "poisson", (TRUTH[0] / 20, *TRUTH[1:]))]
    others += [("poisson", "squared_error", TRUTH)]
    # The second table tells the method's own error from the luck of the first 300 ledgers.
    for n_ledgers, first_seed, chosen in ((300, 0, cases + others), (2000, 300, cases)):
        print(f"\n{n_ledgers} ledgers\n")
        for number, (noise, loss, truth) in enumerate(chosen):
            shares = coverage(n_ledgers, noise, loss, first_seed=first_seed, truth=truth)
            if number == 0:
                header("counts", "loss", *shares.index)
            name = noise if truth == TRUTH else f"{noise}, 1/20 the rate"
            row(name, loss, *(f"{share:.1%}" for share in shares))

    ledger = gs.FleetLedger(simulate_totals(years=100))
    start = time.process_time()
    model = gs.CohortFailureRegressor().fit(*ledger.training_data())
    gs.forecast_cohort(model, ledger, horizon=10, n_draws=1000)
    print(f"\nA fit and 1,000 draws on 100 years: {time.process_time() - start:.2f} CPU-seconds")


def _holds(bounds, value):
    return bounds["lower"] <= value <= bounds["upper"]


if __name__ == "__main__":
    main()
