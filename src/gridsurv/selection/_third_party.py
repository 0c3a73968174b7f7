"""Models of lifelines and scikit-survival as estimators that predict `Lifetimes`."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from gridsurv._messages import warn
from gridsurv._numerics import slices
from gridsurv._typing import Floats, Ints
from gridsurv._validation import refuse_rows, take_rows
from gridsurv.base import Lifetimes, fit_weighted, walk
from gridsurv.evaluation import named_columns, read_outcomes
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError
from gridsurv.target import Records, RiskSet, make_target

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
    if _made_by(model, "lifelines"):
        return LifelinesModel(copy.deepcopy(model))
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
    _hazard: CurveTable | None = None

    def __len__(self) -> int:
        return len(self._rows)

    # Inverting a table is slow and coarse, so these curves are compared as step functions are.
    is_step_function = True

    @property
    def has_density(self) -> bool:
        return self._hazard is not None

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
        if self._hazard is None:
            raise InputError("This model has no density. Use the Brier score.")
        return _log(self._look_up(self._hazard, ages))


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


class _ThirdPartyModel(BaseEstimator):
    def __init__(self, model: Any) -> None:
        self.model = model

    def _warn_of_truncation(self, records: Records) -> None:
        if records.entry.any():
            message = (
                f"{type(walk(self.model, fitted=False).estimator).__name__} cannot take delayed "
                "entry (left truncation) and was fitted without it, which makes lives look too "
                "long. Its scores do allow for it."
            )
            warn(message, DataQualityWarning, "truncation_ignored")


class SksurvModel(_ThirdPartyModel):
    """A scikit-survival model, or a search over one."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        records, weights = read_outcomes(y, sample_weight, "scikit-survival")
        last = walk(self.model, fitted=False).estimator
        name = type(last).__name__
        if not hasattr(last, "predict_survival_function"):
            raise InputTypeError(f"{name} predicts no survival curve, which the scores need.")
        if not np.shape(X)[1]:
            raise InputError("scikit-survival needs covariates, and X has no columns.")
        if sample_weight is not None and not has_fit_parameter(last, "sample_weight"):
            raise InputTypeError(f"{name} takes no sample_weight. Repeat the rows.")
        self._warn_of_truncation(records)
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


class LifelinesModel(_ThirdPartyModel):
    """A lifelines fitter, with or without covariates. Only a parametric one has an ``aic_``."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        records, weights = read_outcomes(y, sample_weight, "lifelines")
        seen, fit = weights > 0, self.model.fit
        frame, records, weights = named_columns(X, len(seen))[seen], records[seen], weights[seen]
        columns: dict[str, Any] = {"entry": records.entry} if records.entry.any() else {}
        columns |= {} if sample_weight is None else {"weights": weights}
        self.regression_ = has_fit_parameter(self.model, "duration_col")
        if not has_fit_parameter(self.model, "entry_col" if self.regression_ else "entry"):
            self._warn_of_truncation(records)
            columns.pop("entry", None)
        if not self.regression_:
            fit(records.time, records.event, **columns)
        else:
            columns |= {"duration": records.time, "event": records.event}
            table = frame.assign(**{f"{name}__": values for name, values in columns.items()})
            fit(table, **{f"{name}_col": f"{name}__" for name in columns})
        self.cox_ = getattr(self.model, "baseline_estimation_method", None) == "breslow"
        if self.cox_:
            self._fit_baselines(frame, records, weights)
        elif hasattr(self.model, "AIC_"):
            self.aic_, self.log_likelihood_ = self.model.AIC_, self.model.log_likelihood_
        return self

    def _strata(self, frame: pd.DataFrame) -> pd.Index:
        strata = self.model.strata
        if not strata:
            return pd.Index(np.zeros(len(frame), int))
        return pd.MultiIndex.from_frame(frame[[strata] if isinstance(strata, str) else strata])

    def _relative_risk(self, frame: pd.DataFrame) -> Floats:
        if not len(self.model.params_):
            return np.ones(len(frame))
        return self.model.predict_partial_hazard(frame).to_numpy(float)

    def _fit_baselines(self, frame: pd.DataFrame, records: Records, weights: Floats) -> None:
        """Breslow's estimate of each stratum's baseline cumulative hazard, under left truncation.

        Its step at a failure age is the failures there over the total relative risk of the risk
        set. lifelines' own baseline hazard counts assets as at risk before their entry.
        """
        codes, self._labels = self._strata(frame).factorize()
        risk, self._baselines = weights * self._relative_risk(frame), []
        for code in range(len(self._labels)):
            rows, failed = codes == code, (codes == code) & records.event
            ages, index = np.unique(records.time[failed], return_inverse=True)
            at_risk = RiskSet.of(records.entry[rows], records.time[rows], risk[rows]).at(ages)
            steps = np.bincount(index, weights[failed], len(ages)) / at_risk
            self._baselines.append((np.append(0.0, ages), np.append(0.0, np.cumsum(steps))))

    def predict_lifetimes(self, X: Any) -> Lifetimes:
        frame = named_columns(X, 1)
        rows = np.arange(len(frame))
        if self.cox_:
            return TabulatedLifetimes(rows, self._cox_table(frame))
        table = partial(self._regression_curve, frame) if self.regression_ else self._single_curve
        hazard = partial(table, "hazard") if hasattr(self, "aic_") else None
        return TabulatedLifetimes(rows, partial(table, "cumulative_hazard"), hazard)

    def _cox_table(self, frame: pd.DataFrame) -> CurveTable:
        codes, risk = self._labels.get_indexer(self._strata(frame)), self._relative_risk(frame)
        refuse_rows(codes < 0, "The stratum was not in the training data", "Merge rare strata.")

        def cumulative(rows: Ints, ages: Floats) -> Floats:
            curves = [_step_function(steps, total[None], ages) for steps, total in self._baselines]
            return np.vstack(curves)[codes[rows]] * risk[rows, None]

        return cumulative

    def _regression_curve(self, X: pd.DataFrame, curve: str, rows: Ints, ages: Floats) -> Floats:
        predict = getattr(self.model, f"predict_{curve}")
        if hasattr(self, "aic_"):
            return predict(X.iloc[rows], times=ages).to_numpy(float).T
        steps = predict(X.iloc[rows])
        return _step_function(steps.index.to_numpy(float), steps.to_numpy(float).T, ages)

    def _single_curve(self, curve: str, rows: Ints, ages: Floats) -> Floats:
        if hasattr(self, "aic_") or not hasattr(self.model, "survival_function_"):
            values = getattr(self.model, f"{curve}_at_times")(ages)
        else:
            values = -_log(self.model.survival_function_at_times(ages))
        return np.tile(np.asarray(values, float), (len(rows), 1))
