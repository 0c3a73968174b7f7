"""What all lifetime estimators share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from gridsurv._typing import Bools, Floats
from gridsurv._validation import check_level, check_same_rows, check_weights
from gridsurv.base._covariates import Covariates, read_covariates
from gridsurv.base._history import History
from gridsurv.base._lifetimes import Lifetimes
from gridsurv.exceptions import InputError
from gridsurv.target import Records

# A result warns if it needs ages beyond this multiple of the oldest age in the training data.
EXTRAPOLATION_LIMIT = 1.5


@dataclass(frozen=True)
class TrainingData:
    """The assets that say something: those with a weight and some time under observation."""

    records: Records
    weights: Floats
    static: Floats
    history: History | None

    def copy(self) -> "TrainingData":
        """A copy that later changes to the user's arrays cannot reach."""
        rows = np.arange(len(self.weights))
        history = None if self.history is None else self.history.take(rows)
        return TrainingData(self.records[rows], self.weights[rows], self.static.copy("K"), history)


class LifetimeEstimator(RegressorMixin, BaseEstimator, ABC):
    """A subclass implements ``fit``, ``summary`` and `build_lifetimes`."""

    @abstractmethod
    def build_lifetimes(self, covariates: Covariates) -> Lifetimes: ...

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        # The score is a log-likelihood, which scikit-learn's checks would take for an R².
        tags.regressor_tags.poor_score = True
        return tags

    def predict_lifetimes(self, X: Any = None) -> Lifetimes:
        """The lifetime distribution of each row of `X`. With no covariates, None gives one."""
        check_is_fitted(self)
        return self.build_lifetimes(read_covariates(self, X, reset=False))

    def predict(self, X: Any = None) -> Floats:
        """The median life of each row of `X`. Higher means longer."""
        return self.predict_lifetimes(X).median()

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean log-likelihood per asset, given survival to its entry age."""
        lifetimes, records = self.predict_lifetimes(X), Records.read(y)
        check_rows(X, None if X is None else lifetimes, y, records, sample_weight)
        weights = check_weights(sample_weight, len(records))
        counted = weights > 0
        return float(
            np.average(lifetimes.log_likelihood(records)[counted], weights=weights[counted])
        )

    def read_training_data(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Covariates, TrainingData]:
        """Check the arguments of ``fit``."""
        covariates = None if X is None else read_covariates(self, X, reset=True)
        records = Records.read(y)
        if covariates is None:
            covariates = read_covariates(self, None, reset=True, n_rows=len(records))
        check_rows(X, covariates, y, records, sample_weight)
        weights = check_weights(sample_weight, len(records))
        static, history = covariates.static, covariates.history
        if not (useful := (weights > 0) & (records.time > records.entry)).all():
            rows = np.flatnonzero(useful)
            records, weights, static = records[rows], weights[rows], static[rows]
            history = None if history is None else history.take(rows)
        self.max_age_ = float(records.time.max(initial=0.0))
        # Enough to tell whether two models were fitted on the same records, and are nested.
        some = slice(None, None, len(records) // 100 + 1)
        self._glimpse = np.column_stack([records.time[some], static[some]])
        self._binning = {} if covariates.column is None else covariates.column.binning
        fields = (records.event, records.time, records.entry, records.lower)
        self._totals = np.array([weights.sum(), *(weights @ field for field in fields)])
        return covariates, TrainingData(records, weights, static, history)


def check_rows(X: Any, read: Any, y: Any, records: Records, sample_weight: Any) -> None:
    """Raise unless the arguments have the same rows. `read` and `records` are X and y as read."""
    check_same_rows(X=read, y=records)
    if not len(records):
        raise InputError("X and y have no rows. At least one asset is needed.")
    given = {"X": X, "y": y, "sample_weight": sample_weight}
    check_same_rows(**{n: v for n, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)})


def require_failures(records: Records) -> None:
    """Raise if nothing failed."""
    if not records.event.any():
        raise InputError(
            "y has no failures, so the data only say that life is long and no finite estimate "
            "exists. Check the event column. If this is one fold of a search, use "
            "cv=EventStratifiedKFold(); if nothing has failed yet, IPLWeibullBayes with priors."
        )


def wald_summary(
    names: list[str], values: Floats, errors: Floats, logged: Bools, level: float
) -> pd.DataFrame:
    """The table of ``summary``. Rows marked `logged` are given as logs, and bounded as such."""
    margin = ndtri((1 + check_level(level)) / 2) * errors
    with np.errstate(over="ignore", invalid="ignore"):
        estimate, lower, upper = (
            np.where(logged, np.exp(v), v) for v in (values, values - margin, values + margin)
        )
        errors = np.where(logged & np.isfinite(errors), estimate * errors, errors)
    columns = {"estimate": estimate, "std_error": errors, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=pd.Index(names, name="parameter"))


def stress_law_names(estimator: Any) -> dict[str, str]:
    """The class name of each stress's law in a fitted estimator, such as ``"Arrhenius"``."""
    return {name: law for name, (law, *_) in getattr(estimator, "_stresses", {}).items()}


def check_exposure(covariates: Covariates, data: TrainingData, proportional: bool) -> float:
    """Run `HistoryColumn.check_exposure`, if there are time-varying covariates."""
    if covariates.column is None or data.history is None:
        return 0.0
    return covariates.column.check_exposure(data.records, data.weights, data.history, proportional)
