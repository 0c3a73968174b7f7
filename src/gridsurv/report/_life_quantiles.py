"""The median and B10 life of a register's assets: overall, and by site and category."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._typing import Floats, Ints, Target
from gridsurv.base import predict_lifetimes
from gridsurv.report._formatting import label
from gridsurv.report._model_selection import Candidates
from gridsurv.report._script import Expression, gs

ALL_ASSETS = "All assets"
_MOST_GROUPS = 12  # of one column


def life_quantiles(data: Candidates, model: Expression, columns: list[str]) -> pd.DataFrame:
    """The median and B10 life, with confidence intervals, of each group's asset of median risk.

    The groups are the whole register, and the levels of each of `columns`.
    """
    X, weights, script = data.X.value, data.weights, data.job.script
    groups = {ALL_ASSETS: np.arange(len(X))}
    for column in columns:
        members = X.groupby(column, observed=True).indices
        if 1 < len(members) <= _MOST_GROUPS:
            name = "Site" if column == "series" else label(column, 30)
            groups |= {f"{name} {label(key, 30)}": rows for key, rows in members.items()}
    groups = {name: rows for name, rows in groups.items() if weights[rows].any()}
    risk = risk_scores(model.value, X, data.y.value)
    script.comment("How long the asset of median risk in each group lasts")
    middles = [_median_row(rows, risk, weights) for rows in groups.values()]
    typical = script.let("typical", data.X.iloc[middles])
    lives = pd.DataFrame(index=pd.Index(list(groups), name="group"))
    for name, q in (("median_life", 0.5), ("b10_life", 0.1)):
        bounds = script.let(name, gs.quantile_bounds(model, typical, q=q, level=data.job.level))
        for part, values in bounds.value.items():
            lives[name if part == "estimate" else f"{name}_{part}"] = values.to_numpy()
    return lives


def risk_scores(model: Any, X: pd.DataFrame, y: Target) -> Floats:
    """Each asset's cumulative hazard at the median age of the failures, to rank assets by."""
    age = np.median(y["time"][y["event"]])
    return predict_lifetimes(model, X).cumulative_hazard([age])[:, 0]


def _median_row(rows: Ints, risk: Floats, weights: Floats) -> int:
    """The one of `rows` that holds the weighted median of `risk`."""
    order = rows[np.argsort(risk[rows], kind="stable")]
    return int(order[np.searchsorted(weights[order].cumsum(), weights[order].sum() / 2)])
