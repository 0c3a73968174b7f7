"""Copies of a fitted model with another log, scenario or binning, which need no refit."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gridsurv._typing import Floats
from gridsurv._validation import labels_of, read_ages, refuse_rows, require_columns
from gridsurv.base import find_components, predict_lifetimes, replace_components, walk
from gridsurv.conditions.history._binner import ConditionBinner
from gridsurv.conditions.history._scenario import Scenario
from gridsurv.conditions.history._transformer import LogTransformer
from gridsurv.conditions.log import ConditionLog, access
from gridsurv.exceptions import InputError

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

    Returns
    -------
    estimator
        A fitted copy of `model`.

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
    copy, transformers = _copy_with_transformers(model)
    if log is not None:
        access.check_log(log, remedy="Give a Scenario as scenario=.")
        if len({id(transformer.log) for transformer in transformers}) > 1:
            raise InputError(
                "model holds several logs, so it is not clear which one to replace. Replace the "
                "right one with set_params."
            )
        for transformer in transformers:
            transformer.log = log
    if scenario is not None:
        for binner in _binners(transformers):
            binner.scenario = scenario
    return copy


def binning_error(model: Any, X: Any, *, age: Any) -> pd.DataFrame:
    """Measure the error that binning causes in the cumulative hazard, at the fitted parameters.

    The binned result is compared with the exact sum over the readings. For `WeibullPH` the cost
    of that sum grows with assets times readings, so give at most a few hundred assets.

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
    exact, transformers = _copy_with_transformers(model)
    for binner in _binners(transformers):
        binner.bin_width = None
    hazards = {}
    for name, version in (("binned", model), ("exact", exact)):
        ages = read_ages(age, "age", max_ndim=1)
        refuse_rows(np.isinf(ages), "age is infinite", "Give finite values.")
        lifetimes = predict_lifetimes(version, X).broadcast(len(ages), "age")
        ages = np.broadcast_to(ages, len(lifetimes))
        hazards[name] = lifetimes.cumulative_hazard(ages[:, None])[:, 0]
    table = pd.DataFrame(hazards)
    if (labels := labels_of(X)) is not None and len(labels) == len(table):
        table.index = labels
    ratio = np.where(ages > 0, table["binned"] / table["exact"], 1.0)
    return table.assign(error=ratio - 1, age_error=ratio ** (1 / walk(model).estimator.shape_) - 1)


def _binners(transformers: list[LogTransformer]) -> list[ConditionBinner]:
    if not (binners := [part for part in transformers if isinstance(part, ConditionBinner)]):
        raise InputError(
            "model holds no ConditionBinner, so it has no time-varying covariates. Give the whole "
            "pipeline or search, with its binner."
        )
    return binners


def _find_logs(model: Any) -> list[ConditionLog]:
    """Each log in `model` once, including those in scenarios and in a search's grid."""
    futures = [scenario.log for scenario in find_components(model, Scenario)]
    return find_components([model, futures], ConditionLog)


def replace_logs(model: Model, function: Callable[[ConditionLog], ConditionLog]) -> Model:
    """A copy of `model` with ``function(log)`` in place of each of its logs."""
    new = {id(log): function(log) for log in _find_logs(model)}

    def replaced(part: ConditionLog | Scenario) -> ConditionLog | Scenario:
        if isinstance(part, ConditionLog):
            return new[id(part)]
        return part if part.log is None else replace(part, log=new[id(part.log)])

    return replace_components(deepcopy(model), ConditionLog | Scenario, replaced)


def rewind_logs(model: Model, X: Any, age: Floats, cutoff: Any) -> Model:
    """A copy of `model` whose logs end at `cutoff`, when the assets in `X` were `age` old.

    A log whose clock is age has each series cut at the age of its oldest asset instead.
    """
    if not _find_logs(model):
        return model
    cuts: dict[int, ConditionLog] = {}
    for part in _copy_with_transformers(model)[1]:
        if part.start is None and not part.log.is_dated and id(part.log) not in cuts:
            require_columns(X, [part.series], "X")
            oldest = pd.Series(age).groupby(X[part.series].to_numpy(object)).max()
            cuts[id(part.log)] = access.until_ages(part.log, oldest)
    return replace_logs(model, lambda log: cuts.get(id(log)) or log.until(cutoff))


def as_fitted(model: Model) -> Model:
    """A copy of `model` without any scenario that was added after the fit."""
    copy = deepcopy(model)
    for binner in find_components(copy, ConditionBinner):
        binner.scenario = getattr(binner, "_fitted_scenario", binner.scenario)
    return copy


def _copy_with_transformers(model: Model) -> tuple[Model, list[LogTransformer]]:
    """A deep copy of `model`, and the transformers of logs in it."""
    copy = deepcopy(model)
    if not (transformers := find_components(copy, LogTransformer)):
        raise InputError("model holds no ConditionBinner. Give the whole pipeline or search.")
    return copy, transformers
