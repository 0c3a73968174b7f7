"""
Which makes are bad?
====================

A register has thirty makes, and many have two failures or none. A shared frailty gives each an
effect with an interval, and pulls those with little evidence toward the average. The fleet is
simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridsurv as gs

rng = np.random.default_rng(1)
makes = rng.choice(30, 2500, p=rng.dirichlet(np.ones(30)))
true_effects = rng.gamma(1.2, 1 / 1.2, 30)
life = 75 * (rng.exponential(size=2500) / true_effects[makes]) ** (1 / 3)
age = rng.uniform(5, 45, 2500)
X = pd.DataFrame({"make": [f"Make {number + 1}" for number in makes]})
y = gs.make_target(np.minimum(life, age), life < age)

model = gs.WeibullFrailty("make").fit(X, y)
print(model.summary().round(2))
print(model.group_effects_.head().round(2))

# %%
# An order of 200 from a known make is more predictable than one from a new supplier.
orders = pd.DataFrame({"make": [model.group_effects_["failures"].idxmax(), "New supplier"]})
options = {"age": 0, "horizon": 30, "period": 30, "sample_weight": [200, 200], "by": "make"}
print(
    gs.forecast_failures(model, orders, **options, random_state=0)[["expected", "lower", "upper"]]
)

gs.plotting.plot_group_effects(model)
plt.show()
