"""
What the weather does to a fleet
================================

Temperature and humidity enter as time-varying covariates. A grid search chooses between the
proportional hazards and accelerated failure time models, and the winner predicts the life of a new
asset at each site. The weather is real, and the failures are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import gridsurv as gs

log = gs.ConditionLog(gs.datasets.load_weather(years=11), series="station", time="time")
X, y = gs.datasets.simulate_fleet(log, 1500, delayed_share=0.5, random_state=0)

stresses = {"temp_c": gs.Arrhenius(reference=25), "rh_pct": gs.PowerLaw(reference=80, upper=100)}
binner = gs.ConditionBinner(log, series="station", start="installed", stresses=stresses)
pipeline = Pipeline([("bin", binner), ("model", gs.WeibullAFT())])
search = GridSearchCV(pipeline, {"model": [gs.WeibullAFT(), gs.WeibullPH()]}, cv=3).fit(X, y)
print(search.best_params_, search.best_estimator_["model"].summary(), sep="\n")

# %%
# Beyond the end of the record, each site's typical year applies.
new = pd.DataFrame({"station": log.series, "installed": "2011-01-01"})
lifetimes = gs.predict_lifetimes(search, new)
ages = np.linspace(0, 40, 481)

plt.style.use("tableau-colorblind10")
_, ax = plt.subplots(layout="constrained")
curves = zip(log.series, lifetimes.survival(ages), *lifetimes.survival_band(ages), strict=True)
for station, survival, lower, upper in curves:
    ax.plot(ages, survival, label=station)
    ax.fill_between(ages, lower, upper, alpha=0.2)
ax.set(xlabel="Age (years)", ylabel="Survival probability", title="New assets, with 95% bands")
ax.legend()
plt.show()
