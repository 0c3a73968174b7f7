"""
Cable failures from yearly totals
=================================

A utility knows how much cable it laid and replaced in each of 33 years, and how many failures it
had, but not the age of what failed. The ledger is simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridsurv as gs

rng = np.random.default_rng(1)
years = np.arange(1992, 2025)
replaced = np.where(years >= 2012, rng.uniform(5, 20, len(years)), 0)
laid = rng.uniform(20, 80, len(years))
totals = pd.DataFrame({"year": years, "installed": laid + replaced, "removed": replaced})
ages = years[:, None] - years + 1
true_rates = 0.002 * np.maximum(ages - 4, 0) ** 1.6
totals["failures"] = rng.poisson((gs.FleetLedger(totals).stock() * true_rates).sum(axis=1))

ledger = gs.FleetLedger(totals)
model = gs.CohortFailureRegressor().fit(*ledger.training_data())
print(model.summary())

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
gs.plotting.plot_ledger(ledger, unit="km", ax=left).set_title("A simulated cable ledger")
gs.plotting.plot_ledger(ledger, kind="stock", unit="km", ax=right).set_title("Stock by vintage")

# %%
# The figures show what past replacements saved, and what the next years will bring if they stop.
# The confidence band of the curve is much narrower than the prediction interval for a year's count.
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for past, counts in (("fitted", ledger), ("no_replacements", None)):
    curve = gs.forecast_cohort(model, ledger, horizon=0, past=past, interval="curve")
    gs.plotting.plot_cohort_forecast(curve, counts, ax=left)
left.set_title("The effect of replacements (simulated)")
for level, counts in ((0.95, ledger), (0.5, None)):
    forecast = gs.forecast_cohort(model, ledger, horizon=3, past="fitted", level=level)
    gs.plotting.plot_cohort_forecast(forecast, counts, ax=right)
right.set_title("Three years ahead (simulated)")

# %%
# This plan replaces just enough cable to hold the failures at this year's expected number.
target = round(forecast.loc[2024, "expected"])
plan = gs.plan_cohort_replacements(model, ledger, horizon=5, target=target, installed=50)
print(plan)
price = gs.cohort_replacement_curve(model, ledger, target=target, installed=50)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
gs.plotting.plot_cohort_plan(plan, unit="km", ax=left)
left.set_title(f"{target} failures a year on average (simulated)")
gs.plotting.plot_cohort_replacement_curve(price, unit="km", ax=right)
right.set_title(f"At most {target} failures next year (simulated)")

# %%
# A backtest compares the mean absolute error of past forecasts with that of two naive ones.
backtest = gs.backtest_cohort(model, ledger, horizon=3, min_years=18, n_draws=200)
errors = backtest[["expected", "last_year", "recent_mean"]].sub(backtest["observed"], axis=0)
print(errors.abs().groupby(backtest["ahead"]).mean())
plt.show()
