"""A fitted model under other conditions, with no refit."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gridsurv._validation import labels_of
from gridsurv.base._pipelines import predict_lifetimes, unwrap
from gridsurv.conditions import ConditionBinner, ConditionLog, Scenario
from gridsurv.conditions.history._transformer import LogTransformer

Model = TypeVar("Model")


def with_conditions(
    model: Model, log: ConditionLog | None = None, *, scenario: Scenario | None = None
) -> Model:
    """A copy of a fitted model that predicts from another log, or under a scenario.

    The fitted parameters stay as they are, and so does `model`.

    Parameters
    ----------
    model : fitted pipeline or search
        It must hold a `ConditionBinner` or another transformer of a log, at any depth.
    log : ConditionLog, optional
        Replaces the model's log, past included: one with later readings, or with new series.
    scenario : Scenario, optional
        Changes the future, and leaves the past as it was.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> import gridsurv as gs
    >>> log = gs.ConditionLog(gs.datasets.load_weather(years=11), series="station", time="time")
    >>> X, y = gs.datasets.simulate_fleet(log, random_state=0)
    >>> binner = gs.ConditionBinner(
    ...     log, series="station", start="installed", stresses={"temp_c": gs.Arrhenius(25)}
    ... )
    >>> model = make_pipeline(binner, gs.WeibullAFT()).fit(X, y)
    >>> warmer = gs.with_conditions(model, scenario=gs.Scenario(shift={"temp_c": 2}))
    >>> bool(warmer.predict(X).mean() < model.predict(X).mean())
    True
    """
    if not isinstance(log, ConditionLog | None):
        raise TypeError(
            f"log must be a ConditionLog; got {type(log).__name__}. Give a Scenario as scenario=."
        )
    copy, transformers = copy_with_transformers(model)
    if log is not None:
        if len({id(transformer.log) for transformer in transformers}) > 1:
            raise ValueError("model holds several logs. Replace the right one with set_params.")
        for transformer in transformers:
            transformer.log = log
    if scenario is not None:
        for binner in _binners(transformers):
            binner.scenario = scenario
    return copy


def binning_error(model: Any, X: Any, *, age: Any) -> pd.DataFrame:
    """How far a fitted model's bins are from the sum over the readings, at its own parameters.

    For `WeibullPH` the exact sum costs assets times readings, so give a few hundred assets.

    Parameters
    ----------
    model : fitted pipeline or search
        It must hold a `ConditionBinner` whose log still has its readings.
    X : DataFrame
        The assets.
    age : float or array-like of shape (n_assets,)
        The age up to which to sum.

    Returns
    -------
    DataFrame
        Per asset, the cumulative hazard, ``binned`` and ``exact``; its relative ``error``; and
        ``age_error``, the same on the scale of effective age.
    """
    exact, transformers = copy_with_transformers(model)
    for binner in _binners(transformers):
        binner.bin_width = None
    hazards = {}
    for name, version in (("binned", model), ("exact", exact)):
        lifetimes, ages = predict_lifetimes(version, X)._per_asset(age, "age")
        hazards[name] = lifetimes.cumulative_hazard(ages[:, None])[:, 0]
    labels = labels_of(X)
    table = pd.DataFrame(
        hazards, labels if labels is not None and len(labels) == len(ages) else None
    )
    ratio = np.where(ages > 0, table["binned"] / table["exact"], 1.0)
    return table.assign(error=ratio - 1, age_error=ratio ** (1 / unwrap(model)[0].shape_) - 1)


def replace_logs(model: Model, function: Callable[[ConditionLog], ConditionLog]) -> Model:
    """A copy of `model` with ``function(log)`` in place of each log, a search's grid included."""
    memo: dict[Any, Any] = {ConditionLog: function}
    return deepcopy(model, memo)


def as_fitted(model: Model) -> Model:
    """A copy without any scenario that was added after the fit."""
    copy, parts = _copy_with_parts(model)
    for part in parts:
        if isinstance(part, ConditionBinner) and hasattr(part, "_fitted_scenario"):
            part.scenario = part._fitted_scenario
    return copy


def _copy_with_parts(model: Model) -> tuple[Model, list[Any]]:
    # A deep copy visits every nesting that scikit-learn has, and its memo lists what it met.
    memo: dict[int, Any] = {}
    return deepcopy(model, memo), list(memo.values())


def copy_with_transformers(model: Model) -> tuple[Model, list[LogTransformer]]:
    """A deep copy of `model`, and the transformers of logs in it."""
    copy, parts = _copy_with_parts(model)
    transformers = [part for part in parts if isinstance(part, LogTransformer)]
    if not transformers:
        raise ValueError("model holds no ConditionBinner. Give the whole pipeline or search.")
    return copy, transformers


def _binners(transformers: list[LogTransformer]) -> list[ConditionBinner]:
    binners = [part for part in transformers if isinstance(part, ConditionBinner)]
    if not binners:
        raise ValueError(
            "model holds no ConditionBinner, so its conditions do not change with age."
        )
    return binners
