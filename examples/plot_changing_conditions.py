"""
Changing conditions, averaged conditions, and bins
==================================================

This example follows Fig. 2 and 3 of Mukin, Hencken and Privitera. Under constant conditions, the
Weibull proportional hazards (PH) and accelerated failure time (AFT) models are the same. With real
weather as a time-varying covariate they differ, and both differ from the curve for average weather.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import gridsurv as gs

weather = gs.datasets.load_weather(years=25)
log = gs.ConditionLog(weather, series="station", time="time")
stresses = {"temp_c": gs.Arrhenius(reference=25), "rh_pct": gs.PowerLaw(reference=80, upper=100)}
binner = gs.ConditionBinner(log, series="station", start="installed", stresses=stresses)

# Large simulated fleets put each model close to the parameters of Mukin et al.
models = {}
for name, Model in (("AFT", gs.WeibullAFT), ("PH", gs.WeibullPH)):
    X, y = gs.datasets.simulate_fleet(log, 10_000, model=name.lower(), random_state=0)
    models[name] = make_pipeline(binner, Model()).fit(X, y)

asset = pd.DataFrame({"station": ["Greensboro"], "installed": ["2000-01-01"]})
ages = np.linspace(0, 25, 601)
site = weather[weather["station"] == "Greensboro"]
average = gs.ConditionLog(
    site.assign(temp_c=site["temp_c"].mean(), rh_pct=site["rh_pct"].mean()),
    series="station",
    time="time",
)


def survival(model):
    return gs.predict_lifetimes(model, asset).survival(ages)[0]


# %%
# Hot, damp hours do most of the harm, so using the average weather overstates an asset's life.
plt.style.use("tableau-colorblind10")
_, (top, middle, bottom) = plt.subplots(
    3, sharex=True, height_ratios=[3, 1, 1], layout="constrained", figsize=(7, 6)
)
for colour, (name, model) in zip(("C0", "C1"), models.items(), strict=True):
    top.plot(ages, survival(model), colour, label=f"{name}, hourly weather")
    top.plot(
        ages,
        survival(gs.with_conditions(model, average)),
        colour + "--",
        label=f"{name}, average weather",
    )
top.set(ylabel="Survival probability", title="A new asset at Greensboro")
top.legend()
weekly = site.set_index("time")[["temp_c", "rh_pct"]].resample("7D").mean()
years = np.arange(len(weekly)) * 7 / 365.25
middle.plot(years, weekly["rh_pct"], "C3", linewidth=0.6)
bottom.plot(years, weekly["temp_c"], "C3", linewidth=0.6)
middle.set(ylabel="Humidity (%)")
bottom.set(ylabel="Air (°C)", xlabel="Age (years)")

# %%
# Joint bins follow the exact curve at any of these widths. The bins of Mukin et al. take
# temperature and humidity to be independent, and so they miss it.
_, panels = plt.subplots(2, 2, sharex=True, sharey="row", layout="constrained", figsize=(8, 6))
for column, (name, model) in zip(panels.T, models.items(), strict=True):
    binner.set_params(bin_width=None)
    exact = survival(model)
    for ax, method in zip(column, ("joint", "gamma_beta"), strict=True):
        for width in ("28D", "7D", "1D"):
            binner.set_params(bin_width=width, method=method)
            ax.plot(ages, 100 * (survival(model) - exact), linewidth=1, label=f"{width} bins")
        ax.set(title=f"{name}, method={method!r}")
    column[1].set(xlabel="Age (years)")
for ax in panels[:, 0]:
    ax.set(ylabel="Error in survival (% points)")
panels[0, 0].legend()
plt.show()
