"""
A forecast that allows for good and bad years
=============================================

In this simulated fleet the hazard has a random factor in each year, and upkeep improves from 2012
on. The left panel shows how the yearly counts leave the range that age alone explains. The right
one shows five-year forecasts from past dates, with and without calendar effects, beside the naive
forecast.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridsurv as gs

rng, years = np.random.default_rng(3), np.arange(1960, 2026)
installed = rng.uniform(1960, 2020, 8000)
factors = rng.gamma(16, 1 / 16, len(years) - 1) * 0.94 ** np.maximum(years[:-1] - 2012, 0)
hazards = np.diff((np.maximum(years - installed[:, None], 0) / 60) ** 3) * factors
last = years[(hazards.cumsum(axis=1) < rng.exponential(size=(8000, 1))).sum(axis=1)]
ended = np.minimum(rng.uniform(np.maximum(last, installed), last + 1), 2025)

# The records of failures begin in 1995, so the older assets are left-truncated.
installed, ended = installed[ended > 1995], ended[ended > 1995]
X = pd.DataFrame({"installed": installed})
y = gs.make_target(ended - installed, ended < 2025, entry=np.maximum(1995 - installed, 0))

model = gs.CalendarEffects(gs.WeibullAFT(), installed="installed").fit(X, y)
models = {"age alone": gs.WeibullAFT(), "calendar effects": model}
past = gs.rolling_backtest(models, X, y, installed="installed", horizon=5, n_draws=300)
print(gs.summarize_backtest(past)[["forecasts", "held", "relative_error", "relative_score"]])

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
gs.plotting.plot_calendar_effects(model, ax=left)
gs.plotting.plot_backtest(past, ax=right)
plt.show()
