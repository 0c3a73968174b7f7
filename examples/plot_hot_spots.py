"""
From load and weather to hot spots, and to failures under load growth
=====================================================================

Simulated distribution transformers have much the same mean load, and evening peaks of very
different heights. Their paper insulation ages with the temperature of the winding's hot spot, at an
activation energy of 1.29 eV.
"""

import warnings

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import gridsurv as gs

rng, n = np.random.default_rng(0), 40
weather = gs.ConditionLog(gs.datasets.load_weather(), series="station", time="time")
hours = pd.date_range("2000-01-01", "2000-12-31 23:00", freq="h")
peak = np.exp(-(((hours.hour.to_numpy() - 19) / 2.5) ** 2))
load = rng.uniform(0.7, 0.8, (n, 1)) + rng.uniform(0.1, 0.6, (n, 1)) * (peak - peak.mean())
kva = 630 * load * rng.lognormal(0, 0.05, load.shape)
frame = pd.DataFrame({"feeder": np.arange(n).repeat(len(hours)), "time": np.tile(hours, n)})
heat = gs.transformer_temperatures(
    gs.ConditionLog(frame.assign(kva=kva.ravel()), series="feeder", time="time"),
    load="kva",
    rating=630,
    cooling="distribution ONAN",
    ambient=weather,
    ambient_column="temp_c",
    stations=dict(enumerate(rng.choice(["Greensboro", "Miami"], n))),
)
rate = gs.insulation_ageing(heat)["relative_ageing"]
gs.plotting.plot_insulation_ageing(heat, rate.idxmax())

# %%
# Fifteen transformers share each load profile. The one recorded year stands for all their years,
# which the models would warn of.
warnings.filterwarnings("ignore", ".* of the assets' exposure lies outside the record")
age = rng.uniform(5, 45, 15 * n)
X = pd.DataFrame({"feeder": np.arange(n).repeat(15)})
X["installed"] = pd.Timestamp("2001-01-01") - pd.to_timedelta(365.25 * age, "D")
life = 5 / rate[X["feeder"]].to_numpy() * rng.weibull(3, len(X))
failed, lower = life <= age, np.floor(life)  # Failures are known to the year of age.
time = np.where(failed, np.minimum(lower + 1, age), age)
y = gs.make_target(time, failed, lower=np.where(failed, lower, np.nan))

keys = {"series": "feeder", "start": "installed"}
binner = gs.ConditionBinner(heat, stresses={"hot_spot_c": gs.Arrhenius(110)}, **keys)
mean_load = gs.ConditionSummary(heat, columns=["kva"], statistics=["mean"], **keys)
models = {
    "hot spot": make_pipeline(binner, gs.WeibullAFT()),
    "mean load": make_pipeline(mean_load, gs.WeibullAFT()),
}
print(gs.compare_models(models, X, y, cv=3, random_state=0)[["log_likelihood", "std_error"]])
model = models["hot spot"].fit(X, y)
print(model[-1].summary().round(2))

# %%
# The scenario raises the load by 2% each year, and solves the thermal model again.
alive = ~y["event"]
growing = gs.with_conditions(model, scenario=gs.Scenario(growth={"kva": 0.02}))
for name, version in (("Today's load", model), ("2% growth", growing)):
    forecast = gs.forecast_failures(
        version, X[alive], age=y["time"][alive], horizon=10, n_draws=100, random_state=0
    )
    print(name, forecast.filter(like="cumulative").iloc[-1].round().to_dict())
gs.plotting.plot_forecast(forecast)
