"""Simulated transformers: loads with daily peaks, and health scores from inspections."""

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import gridsurv as gs


def load_log(n=3, days=365, seed=0, freq="h", start="2020-01-01"):
    """Loads with the same range of means, and evening peaks of very different heights."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days, "D"), freq=freq)[:-1]
    peak = np.exp(-(((times.hour + times.minute / 60 - 19) / 2.5).to_numpy() ** 2))
    load = rng.uniform(0.5, 0.7, (n, 1)) + rng.uniform(0, 0.8, (n, 1)) * (peak - peak.mean())
    load *= rng.lognormal(0, 0.05, load.shape)
    columns = {"unit": np.arange(n).repeat(len(times)), "time": np.tile(times, n)}
    return pd.DataFrame(columns | {"load": load.ravel()})


def inspected_fleet(n=600, seed=0, effect=0.6):
    """The inspections, X, y, and the start-stop rows. Ages are the clock.

    The score is 1 until the first inspection, and rises by one at four inspections in ten. Each
    point multiplies a Weibull hazard by ``exp(effect)``.
    """
    rng = np.random.default_rng(seed)
    edges = np.column_stack([np.zeros(n), rng.uniform(3, 9, (n, 25)).cumsum(axis=1)])
    scores = np.column_stack([np.ones(n), rng.random((n, 24)) < 0.4]).cumsum(axis=1)
    gains = np.exp(effect * scores) * np.diff((edges / 110) ** 2)
    needed, reached = rng.exponential(size=n), gains.cumsum(axis=1)
    rows, step = np.arange(n), (reached < needed[:, None]).sum(axis=1).clip(max=24)
    left = (needed - (reached - gains)[rows, step]) / np.exp(effect * scores[rows, step])
    life, age = 110 * np.sqrt((edges[rows, step] / 110) ** 2 + left), rng.uniform(2, 60, n)
    time = np.minimum(life, age)
    asset, k = np.nonzero(edges[:, :-1] < time[:, None])
    steps = pd.DataFrame({"asset": asset, "start": edges[asset, k], "score": scores[asset, k]})
    steps["stop"] = np.minimum(edges[asset, k + 1], time[asset])
    steps["event"] = (steps["stop"] == time[asset]) & (life <= age)[asset]
    inspections = steps.loc[k > 0, ["asset", "start", "score"]].rename(columns={"start": "age"})
    return inspections, pd.DataFrame({"asset": rows}), gs.make_target(time, life <= age), steps


def inspection_model(inspections, model=None, law=None, **options):
    binner = gs.ConditionBinner(
        gs.ConditionLog(inspections, series="asset", time="age"),
        series="asset",
        stresses={"score": law or gs.LogLinear()},
        **{"outside": "carry_forward", "before": {"score": 1}} | options,
    )
    return make_pipeline(binner, model or gs.WeibullPH())
