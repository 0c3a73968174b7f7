"""
From a register to a ten-year plan
==================================

This example forecasts how many of RTE's transformers will fail, how many spares to hold, and which
to replace first. RTE simulated these records from estimates on its real fleet. The costs are made
up, and are in millions.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridsurv as gs

X, y = gs.datasets.load_transformers()
model = gs.WeibullAFT().fit(X, y)

alive = ~y["event"]
age = pd.Series(y["time"][alive], [f"T{row:04}" for row in np.flatnonzero(alive)])

forecast = gs.forecast_failures(model, age=age, horizon=10, renew=True, random_state=0)
print(forecast.round(1))
print(gs.plan_spares(model, age=age, lead_time=1.5, level=[0.9, 0.99], random_state=0))

# %%
# A replacement costs 1 million. A failure costs 2 at most sites, and far more where no other
# transformer can take the load.
failure_cost = np.random.default_rng(0).choice([2, 5, 15], len(age), p=[0.6, 0.3, 0.1])
risk = gs.risk_table(model, age=age, horizon=10, failure_cost=failure_cost)
print(risk.nlargest(5, "expected_cost").round(2))

costs = {"planned_cost": 1, "failure_cost": failure_cost, "discount_rate": 0.04}
plan = gs.plan_replacements(model, age=age, horizon=10, budget=15, **costs)
print(plan, plan.schedule.head(), sep="\n")
curve = gs.budget_curve(model, age=age, horizon=10, budgets=range(0, 61, 5), **costs)

# %%
# Replacing the oldest first prevents more failures, but the plan prevents the expensive ones.
_, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
gs.plotting.plot_forecast(forecast, ax=axes[0, 0]).set_title("With no planned replacements")
sites = pd.Series({"Ordinary": 2, "Important": 5, "Critical": 15})
gs.plotting.plot_replacement_cost(
    model, planned_cost=1, failure_cost=sites, discount_rate=0.04, ax=axes[0, 1]
).set_title("When to replace, by kind of site")
gs.plotting.plot_plan(plan, kind="backlog", ax=axes[1, 0]).set_title("With 15 million a year")
gs.plotting.plot_budget_curve(curve, ax=axes[1, 1]).set_title("What a budget buys")
axes[0, 1].set_ylabel("Long-run cost per year (millions)")
axes[1, 1].set(xlabel="Budget per year (millions)", ylabel="Cost of failures (millions)")
plt.show()
