"""
Searching over stress laws and bins
===================================

The stresses, their laws, the bin width and the method are ordinary parameters of a grid search.
The failures are simulated from temperature and humidity, by the PH model.
"""

import warnings

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import gridsurv as gs

log = gs.ConditionLog(gs.datasets.load_weather(years=11), series="station", time="time")
X, y = gs.datasets.simulate_fleet(log, 2000, model="ph", random_state=0)

heat, damp = gs.Arrhenius(reference=25), gs.PowerLaw(reference=80, upper=100)
candidates = {
    "Arrhenius heat, power-law humidity": {"temp_c": heat, "rh_pct": damp},
    "Both log-linear": {"temp_c": gs.LogLinear(25), "rh_pct": gs.LogLinear(80)},
    "Heat only": {"temp_c": heat},
}
binner = gs.ConditionBinner(log, series="station", start="installed", stresses={"temp_c": heat})
grid = {
    "bin__stresses": list(candidates.values()),
    "bin__bin_width": ["7D", "28D"],
    "bin__method": ["joint", "gamma_beta", "mean"],
}
search = GridSearchCV(Pipeline([("bin", binner), ("model", gs.WeibullPH())]), grid, cv=2)
with warnings.catch_warnings():
    # Some of these bins are coarse on purpose, and their fits say so.
    warnings.filterwarnings("ignore", "The bins are too coarse")
    search.fit(X, y)
print(search.best_params_)
print(gs.binning_error(search, X[:50], age=3)["error"].abs().describe())

# %%
results = pd.DataFrame(search.cv_results_)
bins = results["param_bin__method"] + ", " + results["param_bin__bin_width"]
plt.style.use("tableau-colorblind10")
figure, ax = plt.subplots(layout="constrained")
for marker, (label, stresses) in zip("osD", candidates.items(), strict=True):
    rows = [found == stresses for found in results["param_bin__stresses"]]
    ax.plot(results["mean_test_score"][rows], bins[rows], marker, fillstyle="none", label=label)
ax.set(xlabel="Held-out log-likelihood per asset (higher is better)", ylabel="Method and bin width")
figure.legend(loc="outside upper center", ncols=2)
plt.show()
