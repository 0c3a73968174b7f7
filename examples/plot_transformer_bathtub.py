"""
The bathtub of a transformer fleet
==================================

Guardia, Lima and Santos ("A Bathtub Curve from Nonparametric Model") studied 14,067 rural
distribution transformers removed between 2003 and 2012. They do not print their records, so
this fleet is simulated, with their wear-out and about as many failures.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridsurv as gs

truth = gs.BathtubKernel.from_parameters(
    wear_in_scale=2000,
    wear_in_shape=0.4,
    constant_scale=50,
    wear_out_scale=25.5,
    wear_out_shape=5.3,
)
rng = np.random.default_rng(0)
installed = 2013 - rng.uniform(0, 45, 68_000)
life = truth.predict_lifetimes().sample(len(installed), rng)[0]

# The register opens in 2003, and knows nothing of the units that failed before.
entry, end = np.maximum(2003 - installed, 0), 2013 - installed
seen = life > entry
y = gs.make_target(np.minimum(life, end)[seen], (life <= end)[seen], entry=entry[seen])
model = gs.BathtubKernel().fit(None, y)
print(f"{len(y):,} transformers, {y['event'].sum():,} failures")
print(model.summary().assign(truth=truth.summary()["estimate"]).round(3))

# %%
# Guardia et al. fit one shared scale by least squares, to the removed units alone. gridsurv warns
# that the result, like their Table III, cannot be used to predict.
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    paper = gs.BathtubKernel(method="least_squares", shared_scale=True)
    paper.fit(None, y["time"][y["event"]])
print(*(warning.message for warning in caught), sep="\n")

models = {"truth": truth, "whole register": model, "paper's method": paper}
rows = {
    name: {
        "useful life": m.useful_life_,
        "survival at 1 year": m.predict_lifetimes().survival(1).item(),
        "life left at 15": m.predict_lifetimes().remaining_life(15).item(),
    }
    for name, m in models.items()
}
print(pd.DataFrame(rows).round(2))

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), sharey=True, layout="constrained")
ages = np.linspace(0.02, 24, 400)
gs.plotting.plot_bathtub(paper, ages=ages, ax=right).set_title("Paper's method, removed units only")
gs.plotting.plot_bathtub(model, ages=ages, ax=left).set_title("Maximum likelihood, whole register")
plt.show()
