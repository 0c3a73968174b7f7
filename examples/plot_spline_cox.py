"""
A spline Cox model, from grid search to forecast
================================================

lifelines' Cox model with a spline baseline needs no assumption about the shape of the hazard.
``LifelinesEstimator`` lets a search choose its number of knots, and carries the result on to a
forecast of failures. The data are RTE's insulator strings, which RTE simulated from estimates on
its real fleet.
"""

import matplotlib.pyplot as plt
from lifelines import CoxPHFitter
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import gridsurv as gs

X, y = gs.datasets.load_insulators()
spline = CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=2)
pipeline = Pipeline([("scale", StandardScaler()), ("cox", gs.LifelinesEstimator(spline))])
search = GridSearchCV(
    pipeline.set_output(transform="pandas"),
    {"cox__fitter__n_baseline_knots": [2, 3]},
    cv=gs.evaluation.EventStratifiedKFold(3),
).fit(X, y)
print(search.best_params_)
print(search.best_estimator_["cox"].summary().round(3))

# %%
# The prediction intervals include the uncertainty of the spline and of the coefficients.
alive = ~y["event"]
forecast = gs.forecast_failures(search, X[alive], age=y["time"][alive], horizon=5, random_state=0)
print(forecast[["expected", "lower", "upper"]].round(1))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
gs.plotting.plot_survival({"Spline Cox": search}, X, y, ax=left)
gs.plotting.plot_forecast(forecast, ax=right)
plt.show()
