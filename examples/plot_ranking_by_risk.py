"""
What the same budget buys, by age, by probability and by the plan
=================================================================

Two makes of transformer serve very different numbers of customers. Each of three rules spends the
same budget at once. The bars show the monetised risk that each removes: the expected, discounted
cost of the failures that it avoids in ten years. The fleet is simulated, and the bars are computed
under its true lifetimes, while the rules see only the fitted model.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridsurv as gs

rng, n = np.random.default_rng(0), 3000
X = pd.DataFrame({"maker": rng.choice(["Old", "Current"], n, p=[0.3, 0.7])})
scale = np.where(X["maker"] == "Old", 45, 75)
life, age = scale * rng.weibull(3, n), rng.uniform(1, 60, n)
model = gs.WeibullAFT().fit(X, gs.make_target(np.minimum(life, age), life < age))

alive = life > age
price = rng.choice([40, 60, 90], n)[alive]
harm = price + rng.lognormal(5, 1, n)[alive]  # the customers and the load behind each asset
options = {"age": age[alive], "horizon": 10, "discount_rate": 0.04}
options |= {"planned_cost": price, "failure_cost": harm}
budget = [5000] + [0] * 9
plan = gs.plan_replacements(
    model, X[alive], budget=budget, successor={"maker": "Current"}, **options
)
print(plan.schedule[["age", "spending", "risk_removed", "benefit_cost_ratio"]].head().round(1))

# %%
# The other two rules go down a ranking until the budget is spent.


def top_of(ranking):
    order = np.argsort(-np.asarray(ranking))
    return np.isin(np.arange(len(order)), order[price[order].cumsum() <= budget[0]])


risk = gs.risk_table(model, X[alive], age=age[alive], horizon=10)
rules = {
    "By age": top_of(risk["age"]),
    "By probability": top_of(risk["probability"]),
    "By the plan": plan.assets["planned"].to_numpy() > 0,
}
truth = gs.make_lifetimes("weibull", shape=3, scale=scale[alive])
options["successor"] = gs.make_lifetimes("weibull", shape=3, scale=75)
removed = {}
for name, chosen in rules.items():
    outcome = gs.plan_replacements(truth, force=chosen, exclude=~chosen, deadline=1, **options)
    removed[name] = outcome.schedule["risk_removed"].sum()
    print(f"{name}: {chosen.sum()} assets, {removed[name]:,.0f} of risk removed")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.bar_label(left.bar(list(removed), list(removed.values())), fmt="{:,.0f}")
left.set_ylabel(f"Risk removed by a budget of {budget[0]:,}")
matrix = gs.risk_matrix(model, X[alive], age=age[alive], horizon=10, failure_cost=harm)
gs.plotting.plot_risk_matrix(matrix, ax=right)
plt.show()
