"""The new assets that take the place of those in service, from the argument ``successor``."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv import _validation as validation
from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Floats, Ints
from gridsurv.base import (
    LifetimePredictor,
    Lifetimes,
    check_row_labels,
    find_components,
    lifetime_path,
)
from gridsurv.base import predict_lifetimes as predict
from gridsurv.conditions.history import ConditionBinner, LogTransformer
from gridsurv.exceptions import DataQualityWarning, ExtrapolationWarning, InputError, InputTypeError
from gridsurv.planning.forecast._deduplicate import PROBES
from gridsurv.planning.forecast._parameter_draws import ParameterDraws, evenly_spaced_subset
from gridsurv.target import Calendar, installed_column

_FEWEST_FOR_RANGE = 10  # rows, whose values show what is usual in a column


@dataclass(frozen=True)
class Successors:
    """The `lifetimes` of new assets that are installed now, one for each site.

    They are `independent` if they come from another model than the present assets do. Otherwise
    both must have the same parameters in each draw. `estimator` is that other model's last step.
    """

    lifetimes: Lifetimes
    independent: bool
    estimator: Any = None

    def __getitem__(self, rows: Ints) -> Self:
        return replace(self, lifetimes=self.lifetimes.take(rows))

    def draws(self, draws: ParameterDraws) -> Iterator[Self]:
        """These successors under each parameter draw."""
        drawn = draws.of(self.lifetimes, stream=int(self.independent))
        return (replace(self, lifetimes=draw) for draw in drawn)


def read_successors(
    successor: Any, model: Any, X: Any, present: Lifetimes, age: Floats, labels: pd.Index
) -> Successors | None:
    """The successors of the `present` assets, or None if they are like for like."""
    independent = isinstance(successor, Lifetimes) or hasattr(successor, "get_params")
    changed: list[Any] = []
    wait, estimator = np.zeros(len(age)), None
    if isinstance(successor, Lifetimes):
        check_row_labels(successor, X=pd.Series(age, labels))
        new = successor.broadcast(len(age), "age").compute_renewed(wait)
    elif independent:
        has_columns = getattr(successor, "n_features_in_", 1) > 0
        estimator = lifetime_path(successor).estimator
        _check_vintage(successor, X)
        new, _ = _new_on_sites(successor, X if has_columns else None, {}, age)
    elif successor is None and getattr(_dated_part(model), "successor_vintage_", None) is None:
        return None
    else:
        values = _column_values(successor, model, X, labels)
        changed = [
            n for n, value in values.items() if (_column(X, n) != np.asarray(value, object)).any()
        ]
        _check_vintage(model, X)
        for name in changed:
            _check_value(model, _frame(X)[name], values[name])
        # The caller has had the warnings about the columns that stay as they are.
        with warnings.catch_warnings(action=None if changed else "ignore"):
            new, wait = _new_on_sites(model, X, values, age)
    if new.has_repeated_failures != present.has_repeated_failures:
        raise InputError(
            "One of model and successor is a model of repeated failures, and the other is not. "
            "Give two models of the same kind.",
            argument="successor",
        )
    if not _are_equal(new, present.compute_renewed(age + wait), age):
        return Successors(new, independent, estimator)
    if changed:
        warn(
            f"{spell('successor')} changes {listing(changed)}, but that makes no difference in "
            "this model, so new assets last as long as those that they replace. Change a column "
            "that the model uses, or give the successor a model of its own.",
            DataQualityWarning,
            "successor_has_no_effect",
            columns=changed,
        )
    return None


def _check_value(model: Any, column: pd.Series, value: Any) -> None:
    """Warn of a successor of which the records say little."""
    values, final = pd.Series(value if np.ndim(value) else [value]), lifetime_path(model).estimator
    argument = f"{spell('successor')} sets {column.name!r}"
    if getattr(final, "group", None) == column.name and hasattr(final, "group_effects_"):
        if len(unseen := values[~values.isin(final.group_effects_.index)].unique()):
            message = (
                f"{argument} to {listing(unseen)}, which the model has not seen, so new assets are "
                "taken to be of an average group. Check the spelling."
            )
            warn(message, DataQualityWarning, "unseen_successor", column=column.name)
        return
    if column.dtype.kind not in "fiuM" or len(column) < _FEWEST_FOR_RANGE:
        return
    convert = partial(pd.to_datetime, utc=True) if column.dtype.kind == "M" else pd.to_numeric
    values, (low, high) = convert(values, errors="coerce"), convert(column).agg(["min", "max"])
    if (
        low < high
        and not values.dropna().between(low - (high - low) / 2, high + (high - low) / 2).all()
    ):
        message = (
            f"{argument} far outside its values in X, which run from {column.min()} to "
            f"{column.max()}. The life of new assets then rests on the model's form alone. Check "
            "the value and its unit."
        )
        warn(message, ExtrapolationWarning, "extrapolated_successor", column=column.name)


def _check_vintage(model: Any, X: Any) -> None:
    """Warn if an earlier step of a pipeline hides the dates in which a vintage would be set."""
    dated = _dated_part(model)
    if (
        dated is not None
        and dated.successor_vintage_ is not None
        and not _reads_dates(dated, _frame(X))
    ):
        message = (
            f"{type(dated).__name__} gets its dates from an earlier step, and not from a column "
            f"{dated.installed!r} of X, so new assets keep the vintage of those that they replace. "
            "If the vintage is a covariate, put that step inside it, or give the successors as a "
            "Lifetimes."
        )
        warn(message, DataQualityWarning, "successor_keeps_vintage")


def _reads_dates(dated: Any, frame: pd.DataFrame) -> bool:
    """Whether the column of dates reaches `dated` under its own name, and as the same type."""
    if dated.installed not in frame or dated.successor_vintage_ is None:
        return dated.installed in frame
    return validation.holds_numbers(frame[dated.installed]) == isinstance(
        dated.successor_vintage_, Real
    )


def _dated_part(model: Any) -> Any:
    """The fitted `CalendarEffects` or `AutoLifetime` within `model`, or None."""
    parts = find_components(model, LifetimePredictor)
    return next((p for p in parts if hasattr(p, "successor_vintage_") and _is_fitted(p)), None)


def _is_fitted(estimator: Any) -> bool:
    return any(name.endswith("_") for name in vars(estimator))


def _frame(X: Any) -> pd.DataFrame:
    return pd.DataFrame(X) if (frame := validation.as_frame(X)) is None else frame


def _column(X: Any, name: Any) -> np.ndarray:
    return _frame(X)[name].to_numpy(object)


def _column_values(successor: Any, model: Any, X: Any, labels: pd.Index) -> dict[Any, Any]:
    """The columns that `successor` sets, each with one value or one per asset."""
    if successor is None:
        return {}
    if (frame := validation.as_frame(successor)) is not None:
        successor = dict(frame.iloc[0] if len(frame) == 1 else frame.items())
    if not isinstance(successor, Mapping):
        raise InputTypeError(
            "successor must be a dict of column values, a DataFrame, a fitted model or a "
            f"Lifetimes; got {type(successor).__name__}.",
            argument="successor",
        )
    if successor and (X is None or isinstance(model, Lifetimes)):
        raise InputError(
            "successor sets columns, which needs a fitted model and X. Without them, give the "
            "successor as a model or a Lifetimes.",
            argument="successor",
        )
    validation.require_columns(_frame(X), successor, "X")
    values = dict(successor)
    for name, value in successor.items():
        if np.ndim(value):
            column = validation.as_series(value, argument := f"successor[{name!r}]")
            validation.check_same_rows(**{"age": labels, argument: column})
            validation.check_same_index({"X": labels, argument: getattr(value, "index", None)})
            values[name] = column.array
    return values


def _new_on_sites(
    model: Any, X: Any, values: dict[Any, Any], age: Floats
) -> tuple[Lifetimes, Floats]:
    """Predict for new assets that have `values` and otherwise their sites' covariates.

    A model that knows the column of the dates of installation gets the new assets' vintage there.
    They are then moved on to the present, which keeps that vintage. The second result is how far
    their vintage lies after the present.
    """
    if X is None:
        return predict(model).broadcast(len(age), "age").compute_renewed(age), np.zeros(len(age))
    frame, dated = _frame(X), _dated_part(model)
    frame = frame.iloc[np.arange(len(age)) % len(frame)]
    new, elapsed = frame.copy(deep=False), age
    for name, value in values.items():
        new[name] = value
    readers = find_components(model, LogTransformer)
    starts = {reader.start for reader in readers} - {None}
    if dated is not None and _reads_dates(dated, frame) and _has_vintage(dated, readers, values):
        if dated.installed not in values:
            new[dated.installed] = dated.successor_vintage_
        for name in starts.intersection(frame.columns):
            new[name] = new[dated.installed]
        old, vintage = (
            Calendar.read(installed_column(rows, dated.installed), dated.unit).installed
            for rows in (frame, new)
        )
        # A log whose clock is the age of the present asset must go on from that age.
        if all(reader.start is not None for reader in readers):
            elapsed = old + age - vintage
    elif moved := [name for name in starts if name in values and not new[name].equals(frame[name])]:
        raise InputError(
            f"successor sets {listing(moved)}, but a new asset's conditions start when it is "
            "installed, which the forecast or plan decides. Leave that column out.",
            argument="successor",
        )
    lifetimes = predict(model, new if validation.as_frame(X) is not None else new.to_numpy())
    return lifetimes.compute_renewed(np.maximum(elapsed, 0.0)), np.maximum(-elapsed, 0.0)


def _has_vintage(dated: Any, readers: list[Any], values: dict[Any, Any]) -> bool:
    """Whether new assets get a date of their own. Summaries of a site's past keep the old one."""
    summarised = any(r.start is not None and not isinstance(r, ConditionBinner) for r in readers)
    return dated.installed in values or not (dated.successor_vintage_ is None or summarised)


def _are_equal(first: Lifetimes, second: Lifetimes, age: Floats) -> bool:
    """Whether two batches have the same distributions, judged at ages up to three median lives."""
    if first.is_posterior_predictive != second.is_posterior_predictive:
        return False
    if first.is_posterior_predictive:
        first, second = (next(batch.draws(1, 0)) for batch in (first, second))
    life = np.median(evenly_spaced_subset(second, 9).median())
    ages = np.append(PROBES, 3.0) * (life if np.isfinite(life) else age.max() or 1.0)
    one, other = (batch.cumulative_hazard(ages) for batch in (first, second))
    return np.allclose(one, other, rtol=1e-8, atol=0, equal_nan=True)
