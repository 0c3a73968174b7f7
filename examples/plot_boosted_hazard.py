"""
An interaction that a Weibull model cannot see
==============================================

In this simulated fleet, heavy load harms only the assets at hot sites. The records begin 25 years
ago, so the older assets are left-truncated. A Weibull model gives load the same effect everywhere.
The boosted hazard finds the threshold, and where it applies.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridsurv as gs


def true_scale(X):
    return 65 * np.where((X["site"] == "hot") & (X["load"] > 0.7), 0.55, 1.0)


rng = np.random.default_rng(0)
X = pd.DataFrame({"load": rng.uniform(0.2, 1, 8000), "site": rng.choice(["mild", "hot"], 8000)})
life, age = true_scale(X) * rng.weibull(3, 8000), rng.uniform(1, 70, 8000)
entry = np.maximum(age - 25, 0)
X, life, age, entry = (column[life > entry] for column in (X, life, age, entry))
y = gs.make_target(np.minimum(life, age), life <= age, entry=entry)

models = {"Weibull": gs.WeibullAFT().fit(X, y), "Boosted": gs.BoostedHazard().fit(X, y)}
print(models["Boosted"].n_trees_, "trees")

_, panels = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained", sharey=True)
for site, ax in zip(["mild", "hot"], panels, strict=True):
    grid = pd.DataFrame({"load": np.linspace(0.2, 1, 200), "site": site})
    ax.plot(grid["load"], true_scale(grid) * np.log(2) ** (1 / 3), "k:", label="Truth")
    for name, model in models.items():
        ax.plot(grid["load"], model.predict(grid), label=name)
    ax.set(title=f"At {site} sites", xlabel="Load (per unit)")
panels[0].set_ylabel("Median life (years)")
panels[0].legend()
plt.show()
