"""
A batch in which only some units are defective
==============================================

Eight in a hundred of these simulated cable joints have a defect, and fail within about ten years.
A Weibull model reads their failures as a hazard that goes on, and forecasts failures that never
come. The cure model finds the plateau.
"""

import matplotlib.pyplot as plt
import numpy as np

import gridsurv as gs

rng = np.random.default_rng(0)
life = np.where(rng.random(3000) < 0.08, 5 * rng.weibull(1.8, 3000), np.inf)
age = rng.uniform(1, 20, 3000)
y, alive = gs.make_target(np.minimum(life, age), life <= age), life > age

models = {"Weibull": gs.WeibullAFT().fit(None, y), "Cure": gs.WeibullCure().fit(None, y)}
print(models["Cure"].summary())
print("Failures in the next five years:", (life[alive] <= age[alive] + 5).sum())

_, panels = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained", sharey=True)
for (name, model), ax in zip(models.items(), panels, strict=True):
    forecast = gs.forecast_failures(model, age=age[alive], horizon=5, period=5, random_state=0)
    print(name, forecast[["expected", "lower", "upper"]].round(1), sep="\n")
    gs.plotting.plot_survival(model, None, y, ax=ax).set(title=name, ylim=(0.85, 1))
plt.show()
