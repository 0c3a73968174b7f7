"""
How well 1,070 devices determine the parameters
===============================================

This example follows Fig. 4 and Table 1 of Mukin, Hencken and Privitera. It simulates many fleets on
real weather with known parameters, and fits each one to show the spread of the estimates.
"""

import warnings

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.pipeline import make_pipeline

import gridsurv as gs

log = gs.ConditionLog(gs.datasets.load_weather(years=11), series="station", time="time")
stresses = {"temp_c": gs.Arrhenius(reference=25), "rh_pct": gs.PowerLaw(reference=80, upper=100)}
binner = gs.ConditionBinner(log, series="station", start="installed", stresses=stresses)
truth = {"scale": 5.5, "shape": 3.0, "rh_pct": 2.66, "temp_c": 0.7}

# The test for differing sites gives a false alarm in about one fit in fifty.
warnings.filterwarnings("ignore", "The failures of .* sites differ")
estimates = {}
for name, Model in (("PH", gs.WeibullPH), ("AFT", gs.WeibullAFT)):
    for seed in range(30):
        X, y = gs.datasets.simulate_fleet(log, 1070, model=name.lower(), random_state=seed)
        estimates[name, seed] = make_pipeline(binner, Model()).fit(X, y)[-1].summary()["estimate"]
estimates = pd.DataFrame(estimates).T
print(estimates.groupby(level=0).agg(["mean", "std"]).round(3))

# %%
labels = ["Scale (years)", "Shape", "Humidity exponent", "Activation energy (eV)"]
figure, panels = plt.subplots(1, 4, layout="constrained", figsize=(8, 3.5))
for ax, label, (parameter, value) in zip(panels, labels, truth.items(), strict=True):
    fits = [estimates.loc[name, parameter] for name in ("PH", "AFT")]
    ax.boxplot(fits, tick_labels=["PH", "AFT"], widths=0.5, medianprops={"color": "black"})
    ax.axhline(value, color="#0072B2", linestyle="--")
    ax.set(ylabel=label)
figure.suptitle("Estimates from 30 fleets each; the dashed line is the truth")
plt.show()
