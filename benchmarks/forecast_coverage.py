"""How often a forecast's bounds hold the count, and how near they are to the exact quantiles."""

import numpy as np
from scipy.stats import poisson_binom

import gridsurv as gs

SHAPE, SCALE, HORIZON = 3.0, 70.0, 10.0


def simulate_register(rng):
    """Assets up to 50 years old, watched for the last 10, with 30 to 100 failures."""
    while True:
        n = rng.integers(600, 2200)
        age, life = rng.uniform(0, 50, n), SCALE * rng.weibull(SHAPE, n)
        entry = np.maximum(age - 10, 0)
        age, life, entry = (values[life > entry] for values in (age, life, entry))
        if 30 <= (life <= age).sum() <= 100:
            y = gs.make_target(np.minimum(life, age), life <= age, entry=entry)
            return y, ((life > age) & (life <= age + HORIZON)).sum()


def coverage(n_registers, n_draws=1000, seed=0):
    """For each kind of interval, the share that held the count, and the mean width."""
    rng, results = np.random.default_rng(seed), []
    for _ in range(n_registers):
        y, count = simulate_register(rng)
        fit = gs.WeibullAFT().fit(None, y)
        models = {
            "With parameter uncertainty": fit,
            "Estimates taken as known": gs.make_lifetimes(
                "weibull", shape=fit.shape_, scale=fit.scale_
            ),
            "True parameters": gs.make_lifetimes("weibull", shape=SHAPE, scale=SCALE),
        }
        options = {"horizon": HORIZON, "period": HORIZON, "n_draws": n_draws, "random_state": 0}
        for model in models.values():
            row = gs.forecast_failures(model, age=y["time"][~y["event"]], **options).iloc[0]
            results.append([row["lower"] <= count <= row["upper"], row["upper"] - row["lower"]])
    return dict(zip(models, np.reshape(results, (n_registers, -1, 2)).mean(axis=0), strict=True))


def stock_errors(n_fleets, seed=0):
    """The stock less the exact quantile, for fleets of 1 to 300 assets of very unequal risk."""
    rng, levels, errors = np.random.default_rng(seed), [0.025, 0.5, 0.9, 0.975, 0.99, 0.999], []
    for _ in range(n_fleets):
        rate = rng.lognormal(rng.uniform(-5, 1), rng.uniform(0, 2), int(300 ** rng.random()))
        lifetimes = gs.make_lifetimes("exponential", rate=rate)
        stock = gs.plan_spares(lifetimes, age=0, lead_time=1, level=levels, renew=False)["stock"]
        exact = poisson_binom(-np.expm1(-rate)).pmf(np.arange(len(rate) + 1)).cumsum()
        errors.append(stock.to_numpy() - np.searchsorted(exact, levels))
    return np.array(errors)


if __name__ == "__main__":
    print("| 95% interval | Held the count | Mean width |\n|---|---|---|")
    for name, (held, width) in coverage(500).items():
        print(f"| {name} | {held:.1%} | {width:.0f} |")
    errors = stock_errors(500)
    print(f"\nExact quantiles: {(errors == 0).mean():.1%}; greatest error: {abs(errors).max()}")
