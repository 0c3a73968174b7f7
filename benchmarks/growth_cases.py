"""Cases of the growth benchmark for groups, repairs, calendar time, transformers and plans."""

from functools import partial

import numpy as np
import pandas as pd
from lifelines import WeibullAFTFitter
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from benchmarks.sensors import log_of
from gridsurv import evaluation


def dated_register(n):
    """Assets of twenty makes, installed over fifty years and seen until 2025."""
    rng = np.random.default_rng(0)
    maker = rng.integers(20, size=n)
    X = pd.DataFrame({"installed": rng.uniform(1970, 2020, n), "load": rng.uniform(0.5, 1.5, n)})
    X["maker"] = pd.Categorical(maker).rename_categories(str)
    life = 60 * rng.weibull(3, n) / X["load"].to_numpy() * np.exp(maker / 40)
    age = 2025 - X["installed"].to_numpy()
    return X, gs.make_target(np.minimum(life, age), life < age)


def more_estimators(n):
    X, y = dated_register(n)
    static = X[["load", "maker"]]
    yield "`AssetEncoder`", partial(gs.AssetEncoder().fit_transform, X, y)
    yield "`WeibullAFT`, with clusters", partial(gs.WeibullAFT(cluster="maker").fit, static, y)
    yield "`WeibullFrailty`", partial(gs.WeibullFrailty("maker").fit, static, y)
    yield "`WeibullCure`", partial(gs.WeibullCure().fit, X[["load"]], y)
    yield "`BoostedHazard`, 15 trees", partial(gs.BoostedHazard(max_iter=15).fit, static, y)
    wrapped = gs.LifelinesEstimator(WeibullAFTFitter())
    yield "`LifelinesEstimator`, Weibull", partial(wrapped.fit, X[["load"]], y)


def calendar_time(n):
    X, y = dated_register(n)
    X, clock = X[["installed", "load"]], {"installed": "installed"}
    model = gs.CalendarEffects(gs.WeibullAFT(), **clock)
    yield "`CalendarEffects`", partial(model.fit, X, y)
    fleet = {"X": X, "age": 2025 - X["installed"], "horizon": 5}
    yield "`risk_table`, with calendar effects", partial(gs.risk_table, model, **fleet)
    test = clock | {"horizon": 5, "cutoffs": [2010, 2015], "n_draws": 100}
    backtest = partial(gs.rolling_backtest, {"model": model}, X, y, **test)
    yield "`rolling_backtest` and its summary", lambda: gs.summarize_backtest(backtest())
    yield "`forward_scorer`", partial(evaluation.forward_scorer(**test), model, X, y)
    auto = gs.AutoLifetime(**clock, backtest=False)
    yield "`AutoLifetime`, a tenth as many", partial(auto.fit, X[: n // 10], y[: n // 10])


def repairs(n):
    yield "`simulate_repairs`", partial(gs.datasets.simulate_repairs, n, random_state=0)
    rng = np.random.default_rng(0)
    installed, asset = pd.Series(rng.uniform(1970, 2020, n)), rng.integers(n, size=n)
    events = pd.Series(rng.uniform(installed.to_numpy()[asset], 2025), asset)
    yield "`target_from_events`", partial(gs.target_from_events, installed, events, as_of=2025)
    X, y = gs.datasets.simulate_repairs(n, random_state=0)
    model = gs.RecurrentWeibull(exposure="length_m")
    X = X.select_dtypes("number")
    yield "`RecurrentWeibull`", partial(model.fit, X, y)
    yield "`mean_cumulative_function`", partial(gs.mean_cumulative_function, y)
    fleet = {"X": X, "age": y["time"], "past": y, "horizon": 5}
    yield (
        "`forecast_failures`, repaired",
        partial(gs.forecast_failures, model, **fleet, n_draws=200),
    )
    yield "`risk_table`, repaired", partial(gs.risk_table, model, **fleet)
    costs = {"planned_cost": 20, "failure_cost": 1, "discount_rate": 0.04, "budget": n / 10}
    few = {"X": X[: n // 10], "age": y["time"][: n // 10], "past": y[: n // 10], "horizon": 5}
    yield (
        "`plan_replacements`, repaired, a tenth as many",
        partial(gs.plan_replacements, model, **few, **costs),
    )
    yield "`capture_curve`", partial(evaluation.capture_curve, rng.random(n), rng.poisson(0.2, n))


def transformers(n):
    rng, (station, hour) = np.random.default_rng(0), np.divmod(np.arange(10 * n), 1000)
    columns = {"station": station, "time": np.datetime64("2020-01-01", "h") + hour}
    log = log_of(pd.DataFrame(columns | {"load": rng.uniform(0.3, 1.2, 10 * n)}))
    heat = partial(gs.transformer_temperatures, log, load="load", ambient=20)
    yield "`transformer_temperatures`, ten times as many readings", heat
    yield "`insulation_ageing`, of those", partial(gs.insulation_ageing, heat())
    asset, life = np.repeat(np.arange(n), 3), 60 * rng.weibull(3, n)
    results = {"station": asset, "time": rng.uniform(1, 40, 3 * n), "score": rng.random(3 * n)}
    options = {
        "stresses": {"score": gs.LogLinear()},
        "outside": "carry_forward",
        "before": {"score": 0},
    }

    def inspections():
        binner = gs.ConditionBinner(log_of(pd.DataFrame(results)), series="station", **options)
        y = gs.make_target(np.minimum(life, 45), life < 45)
        make_pipeline(binner, gs.WeibullPH()).fit(pd.DataFrame({"station": np.arange(n)}), y)

    yield "`WeibullPH` on three inspections each", inspections


def appraisals(n):
    """On a tenth as many assets, which all differ."""
    X, y = dated_register(n := n // 10)
    model = gs.WeibullAFT().fit(X := X[["load"]], y)
    costs = {"failure_cost": np.random.default_rng(0).uniform(2, 9, n), "successor": {"load": 0.5}}
    fleet, forced = {"age": y["time"], "horizon": 5}, np.arange(n) % 100 == 0
    plan = partial(gs.plan_replacements, model, X, **fleet, **costs, planned_cost=1, budget=n / 100)
    best = partial(gs.best_replacement_age, model, X, planned_cost=1, **costs)
    yield "`best_replacement_age`, with a successor, a tenth as many", best
    yield (
        "`plan_replacements`, with a successor and forced assets, a tenth as many",
        partial(plan, force=forced),
    )
    yield (
        "`plan_replacements`, with an interval, a tenth as many",
        partial(plan, level=0.9, n_draws=20),
    )
    matrix = partial(gs.risk_matrix, model, X, **fleet, failure_cost=costs["failure_cost"])
    yield "`risk_matrix`, a tenth as many", matrix


GROUPS = more_estimators, calendar_time, repairs, transformers, appraisals
