"""The candidates of a comparison, whichever library made them, as gridsurv estimators."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from gridsurv._numerics import slices
from gridsurv._typing import Floats, Ints
from gridsurv._validation import take_rows
from gridsurv.base import Lifetimes, fit_weighted, walk, warn_of_ignored_truncation
from gridsurv.evaluation import read_outcomes
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.models.lifelines import LifelinesEstimator, is_lifelines_fitter
from gridsurv.target import make_target

# A function from rows and increasing ages to a curve's values, of shape (n_rows, n_ages).
CurveTable: TypeAlias = Callable[[Ints, Floats], Floats]

# Survival underflows beyond this, and differences of hazard must stay finite.
_LARGEST_HAZARD = 700.0


def as_candidate(model: Any) -> Any:
    """An unfitted copy of `model` from which `predict_lifetimes` can get lifetimes."""
    if getattr(model, "has_known_parameters", False):
        model = model.predict_lifetimes()
    if isinstance(model, Lifetimes):
        return KnownModel(model)
    if is_lifelines_fitter(model):
        return LifelinesEstimator(model)
    last = walk(model, fitted=False).estimator
    if isinstance(model, Pipeline) and _made_by(last, "lifelines", "sksurv"):
        *front, (name, final) = model.steps
        return Pipeline([*clone(front, safe=False), (name, as_candidate(final))])
    return SksurvModel(clone(model)) if _made_by(last, "sksurv") else clone(model)


def _made_by(model: Any, *packages: str) -> bool:
    return any(kind.__module__.partition(".")[0] in packages for kind in type(model).__mro__)


@dataclass(frozen=True, eq=False, repr=False)
class TabulatedLifetimes(Lifetimes):
    """Lifetimes from a model that tabulates its curves at ages common to all rows."""

    _rows: Ints
    _cumulative: CurveTable

    def __len__(self) -> int:
        return len(self._rows)

    # Inverting a table is slow and coarse, so these curves are compared as step functions are.
    is_step_function = True
    has_density = False

    def take(self, rows: Ints) -> Self:
        return replace(self, _rows=self._rows[rows])

    def _look_up(self, table: CurveTable, ages: Floats) -> Floats:
        # If each row has its own ages, a table grows with the square of the rows, so take fewer.
        size = 4096 if len(np.unique(ages[:4096])) <= 256 else 256
        values = np.zeros(ages.shape)
        for block in slices(len(self), size):
            grid, index = np.unique(np.append(0.0, ages[block]), return_inverse=True)
            if len(grid) > 1:
                found = np.pad(table(self._rows[block], grid[1:]), ((0, 0), (1, 0)))
                values[block] = np.take_along_axis(found, index[1:].reshape(len(found), -1), axis=1)
        return values

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self._look_up(self._cumulative, ages)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        both = self.compute_cumulative_hazard(np.hstack([start, stop]))
        before, after = both[:, : start.shape[1]], both[:, start.shape[1] :]
        # Where survival has reached zero, any asset that is still working fails at once.
        exhausted = np.isinf(after)
        hazard = np.where(exhausted, _LARGEST_HAZARD, after - np.where(exhausted, 0.0, before))
        return np.where(stop > start, np.maximum(hazard, 0.0), 0.0)

    def compute_log_hazard(self, ages: Floats) -> Floats:
        raise InputError(
            "This model has no density, and so no log-likelihood. Use the Brier score.",
            code="no_density",
        )


def _step_function(step_ages: Floats, values: Floats, ages: Floats) -> Floats:
    """Evaluate at `ages` step functions that start from zero and have `values` (n, n_steps)."""
    index = np.searchsorted(step_ages, ages, side="right")
    return np.where(index > 0, values[:, index - 1], 0.0)


def _log(values: Any) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(np.asarray(values, float))


class KnownModel(BaseEstimator):
    """Known lifetimes, such as a vendor's, as an estimator that learns nothing from the data."""

    def __init__(self, lifetimes: Lifetimes) -> None:
        self.lifetimes = lifetimes

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        if len(self.lifetimes) != 1:
            raise InputError(
                f"Known lifetimes must be one curve for all assets, but there are "
                f"{len(self.lifetimes)}. Score them with the metrics of gridsurv.evaluation."
            )
        return self

    def predict_lifetimes(self, X: Any) -> Lifetimes:
        return self.lifetimes.broadcast(len(X), "X")


class SksurvModel(BaseEstimator):
    """A scikit-survival model, or a search over one."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        records, weights = read_outcomes(y, sample_weight, "scikit-survival")
        last = walk(self.model, fitted=False).estimator
        name = type(last).__name__
        if not hasattr(last, "predict_survival_function"):
            raise InputTypeError(
                f"{name} predicts no survival curve, which the scores need. Use a model that has "
                "predict_survival_function."
            )
        if not np.shape(X)[1]:
            raise InputError(
                "scikit-survival needs covariates, and X has no columns. Give some, or use a "
                "model of age alone, such as WeibullAFT."
            )
        if sample_weight is not None and not has_fit_parameter(last, "sample_weight"):
            raise InputTypeError(
                f"{name} takes no sample_weight. Repeat the rows instead, each as often as its "
                "weight says."
            )
        if records.entry.any():
            warn_of_ignored_truncation(name)
        target = make_target(records.time, records.event)
        fitted = fit_weighted(self.model, X, target, None if sample_weight is None else weights)
        self.fitted_ = getattr(fitted, "best_estimator_", fitted)
        return self

    def predict_lifetimes(self, X: Any) -> Lifetimes:
        final = walk(self.fitted_).estimator

        def cumulative(rows: Ints, ages: Floats) -> Floats:
            curves = self.fitted_.predict_survival_function(take_rows(X, rows), return_array=True)
            return -_log(1 - _step_function(final.unique_times_, 1 - curves, ages))

        return TabulatedLifetimes(np.arange(len(X)), cumulative)
