"""
Which cables will fail again?
=============================

Cable sections are repaired, and some fail far more often than their length, age and insulation
explain. This example fits a model of recurrent events to the records up to 2020, and checks its
ranking on the five years that followed. The network is simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridsurv as gs

register, records = gs.datasets.simulate_repairs(4000, random_state=0)
installed = 2026 - pd.Series(records["time"], register.index)
faults = installed.repeat(list(map(len, records["ages"]))) + np.concatenate(records["ages"])

X = register.loc[installed < 2021, ["insulation", "length_m"]]
y = gs.target_from_events(installed[X.index], faults[faults < 2021], as_of=2021, observed_from=2005)
model = gs.RecurrentWeibull(exposure="length_m").fit(X, y)
print(model.summary(kind="coef").round(2))

# %%
# ``past=y`` lets each section's own past faults inform its forecast.
now = {"age": y["time"], "past": y, "horizon": 5}
later = faults[faults >= 2021].groupby(level=0).size().reindex(X.index, fill_value=0)
print(gs.forecast_failures(model, X, **now, random_state=0).iloc[-1].round(), later.sum())

risk = gs.risk_table(model, X, **now, length="length_m")
rankings = {
    "Model": risk["expected_per_length"],
    "Past faults per metre": risk["past_failures"] / risk["length"],
    "Age": risk["age"],
}
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
gs.plotting.plot_mean_cumulative(model, X, y, exposure="length_m", ax=left)
gs.plotting.plot_capture(rankings, later, length=X["length_m"], ax=right)
plt.show()
