"""
Which model suits RTE's transformers?
=====================================

One call ranks gridsurv's models, a lifelines Cox model and the Kaplan-Meier baseline. Most of these
transformers were in service before the records began, and the second figure shows the effect of
ignoring that left truncation.

RTE simulated the records from estimates on its real fleet.
"""

import matplotlib.pyplot as plt
from lifelines import CoxPHFitter

import gridsurv as gs

X, y = gs.datasets.load_transformers()
models = {
    "Weibull": gs.WeibullAFT(),
    "Constant hazard": gs.WeibullAFT(shape=1),
    "Lognormal": gs.ParametricLifetime("lognormal"),
    "Normal": gs.ParametricLifetime("normal"),
    "Bathtub": gs.BathtubKernel(),
    "Cox (lifelines)": CoxPHFitter(),
}
table = gs.compare_models(models, X, y, horizon=10)
print(table.drop(columns=["warning", "error"]).round(4).to_string())

# %%
# The register has no covariates, so the Cox model is only its baseline hazard. It has no density,
# which is why the ranking is by Brier score.
weibull = gs.WeibullAFT().fit(X, y)
calibration = gs.evaluation.calibration_table(y, weibull.predict_lifetimes(X))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
gs.plotting.plot_comparison(table, ax=left).set_title("Predicting the next ten years")
gs.plotting.plot_calibration(calibration, ax=right).set_title("The Weibull model")

# %%
# Without the entry ages, the years before the records began count as years without a failure,
# although the transformers that failed in them are missing from the register.
naive = gs.WeibullAFT().fit(X, gs.make_target(y["time"], y["event"]))
fits = {"Weibull": weibull, "Weibull, entry ignored": naive}
for name, model in fits.items():
    lifetimes = model.predict_lifetimes()
    print(
        f"{name}: B10 life {lifetimes.quantile(0.1)[0]:.1f} years; "
        f"{lifetimes.cdf(40)[0, 0]:.1%} fail by age 40"
    )

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
gs.plotting.plot_survival(fits, X, y, ax=left)
gs.plotting.plot_hazard(weibull, ax=right)
plt.show()
