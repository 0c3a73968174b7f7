"""How long a register's assets last: overall, and by site and category."""

import numpy as np
import pandas as pd

from gridsurv._messages import counted
from gridsurv._typing import Floats, Ints
from gridsurv.base import predict_lifetimes
from gridsurv.report._formatting import between, label, number
from gridsurv.report._job import Job
from gridsurv.report._model_selection import Training
from gridsurv.report._page import Block, Table
from gridsurv.report._script import Term, gs

ALL = "All assets"
_MOST_GROUPS = 12  # of one column


def typical_lives(job: Job, data: Training, model: Term, columns: list[str]) -> pd.DataFrame:
    """The median and B10 life of the middle asset, in the register and in each group."""
    X, y, weights = data.X.value, data.y.value, data.weights
    groups = {ALL: np.arange(len(X))}
    for column in columns:
        members = X.groupby(column, observed=True).indices
        if 1 < len(members) <= _MOST_GROUPS:
            name = "Site" if column == "series" else label(column, 30)
            groups |= {f"{name} {label(key, 30)}": rows for key, rows in members.items()}
    age = np.median(y["time"][y["event"]])
    hazard = predict_lifetimes(model.value, X).cumulative_hazard([age])[:, 0]
    middles = {
        name: _middle(rows, hazard, weights) for name, rows in groups.items() if weights[rows].any()
    }
    job.script.comment("How long the middle asset of each group lasts")
    rows = list(middles.values())
    typical = job.script.let("typical", Term(f"X.iloc[{rows}]", X.iloc[rows]))
    tables = {
        name: job.script.let(
            name, gs("quantile_bounds", model, typical, q=q, level=job.level)
        ).value
        for name, q in (("median_life", 0.5), ("b10_life", 0.1))
    }
    columns_of = {
        name if part == "estimate" else f"{name}_{part}": table[part].to_numpy()
        for name, table in tables.items()
        for part in table
    }
    return pd.DataFrame(columns_of, pd.Index(list(middles), name="group"))


def _middle(rows: Ints, hazard: Floats, weights: Floats) -> int:
    """Which of `rows` holds the asset of median hazard."""
    order = rows[np.argsort(hazard[rows], kind="stable")]
    return int(order[np.searchsorted(weights[order].cumsum(), weights[order].sum() / 2)])


def life_sentence(lives: pd.DataFrame, unit: str, oldest: float) -> str:
    """For the answer."""
    life = lives.loc[ALL]
    text = (
        f"A typical asset has a median life of {number(life.median_life)} {unit}s "
        f"({between(life.median_life_lower, life.median_life_upper)}), and one in ten like it "
        f"fails by {number(life.b10_life)}."
    )
    if life.median_life > oldest:
        age = counted(float(f"{oldest:.3g}"), unit)
        text += f" No asset on record is older than {age}, so that median is extrapolated."
    return text


def lives_section(job: Job, lives: pd.DataFrame, unit: str) -> list[Block]:
    """The table, with how to read it."""
    columns = {"Assets": list(lives.index)}
    for name, title in (("median_life", "Half fail by"), ("b10_life", "A tenth fail by")):
        bounds = map(between, lives[f"{name}_lower"], lives[f"{name}_upper"])
        columns[title] = [f"{number(x)} ({b})" for x, b in zip(lives[name], bounds, strict=True)]
    return [
        f"Ages in {unit}s from new, with their {100 * job.level:g}% range, for the asset of middle "
        "risk in each group. Groups may also differ in ways other than the one named.",
        Table(columns),
    ]
