"""One fit of one candidate in a comparison, with its scores."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import recorded_warnings
from gridsurv._typing import Floats, Ints, Target
from gridsurv._validation import (
    as_frame,
    as_series,
    check_same_rows,
    check_weights,
    labels_of,
    refuse_rows,
    take_rows,
)
from gridsurv.base import (
    Lifetimes,
    fit_weighted,
    lifetime_path,
    predict_lifetimes,
    require_failures,
)
from gridsurv.evaluation import BrierPlan, Scorer, read_lifetimes
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.selection._third_party import as_candidate
from gridsurv.target import Records


@dataclass(frozen=True)
class Data:
    X: Any
    y: Target
    # Without failure modes: a likelihood that also explains them is not comparable.
    records: Records
    weights: Floats
    weighted: bool
    groups: Ints | None

    @classmethod
    def read(cls, X: Any, y: Any, sample_weight: Any, groups: Any) -> "Data":
        records = Records.read(y)
        weights = check_weights(sample_weight, len(records))
        counts = sample_weight if np.ndim(sample_weight) else None
        check_same_rows(X=X, y=y, sample_weight=counts, groups=groups)
        require_failures(records)
        if X is None:
            X = pd.DataFrame(index=pd.RangeIndex(len(records)))
        X = np.asarray(X) if (frame := as_frame(X)) is None else frame
        codes = None if groups is None else pd.factorize(as_series(groups, "groups"))[0]
        if codes is not None:
            refuse_rows(codes < 0, "groups is missing", "Give each a group.", labels_of(groups, X))
        ages_alone = replace(records, mode=None)
        return cls(X, records.to_target(), ages_alone, weights, sample_weight is not None, codes)

    def take(self, rows: Ints) -> tuple[Any, Target, Floats | None]:
        return take_rows(self.X, rows), self.y[rows], self.weights[rows] if self.weighted else None

    def pieces(self, rows: Ints, weights: Floats) -> "Data":
        """These rows, which may repeat, with new weights."""
        X, y, _ = self.take(rows)
        return Data(X, y, self.records[rows], weights, True, None)


@dataclass
class Outcome:
    """One fit. A score is one number for the fold, or one for each of its test assets."""

    scores: dict[str, Any] = field(default_factory=dict)
    aic: float = np.nan
    seconds: float = np.nan
    warnings: dict[str, str] = field(default_factory=dict)
    error: str = ""
    error_facts: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Trial:
    data: Data
    scorers: dict[str, Any]
    plans: dict[str, BrierPlan]
    seed: int

    def run(self, model: Any, fold: tuple[Ints, Ints], *, with_aic: bool) -> Outcome:
        """Fit and score on one fold; `with_aic` adds a fit to all the data where that helps."""
        outcome = Outcome()
        with recorded_warnings() as caught:
            try:
                fitted, outcome.seconds = self._fit(model, fold[0])
                self._score(fitted, fold[1], outcome)
                if with_aic and _has_aic(lifetime_path(fitted).estimator):
                    outcome.aic = self._aic(model)
            except Exception as error:  # whatever stops one candidate must not stop the rest
                outcome.error = f"{_kind(error)}: {_one_line(error)}"
                code = error.code if isinstance(error, InputError | InputTypeError) else None
                outcome.error_facts = {"code": code, "message": _one_line(error)}
        outcome.warnings = {str(w.message): _one_line(w.message) for w in caught}
        return outcome

    def _fit(self, model: Any, rows: Ints) -> tuple[Any, float]:
        """A fitted copy of `model`, and the seconds that the fit took."""
        model = as_candidate(model)
        for name, value in model.get_params().items():
            if name.endswith("random_state") and value is None:
                model.set_params(**{name: self.seed})
        training, started = self.data.take(rows), time.perf_counter()
        return fit_weighted(model, *training), time.perf_counter() - started

    def _aic(self, model: Any) -> float:
        rows = np.arange(len(self.data.y))
        model = self._fit(model, rows)[0]
        final = lifetime_path(model).estimator
        if not _has_aic(final):
            return np.nan
        # A model's own likelihood may be of midpoints or of modes, so put all on one scale.
        values = self._log_likelihood(predict_lifetimes(model, self.data.X), rows)
        return float(final.aic_ + 2 * (final.log_likelihood_ - self.data.weights @ values))

    def _score(self, model: Any, test: Ints, outcome: Outcome) -> None:
        X, y, weights = self.data.take(test)
        lifetimes = predict_lifetimes(model, X)
        for name, rule in self.scorers.items():
            if not isinstance(rule, Scorer):
                extra = {} if weights is None else {"sample_weight": weights}
                outcome.scores[name] = float(rule(model, X, y, **extra))
            elif (plan := self.plans.get(name)) is not None:
                losses = plan.losses(read_lifetimes(lifetimes, len(test)), test)
                shares = plan.shares(integrated=rule.metric != "brier_score")
                outcome.scores[name] = losses @ shares
            elif rule.metric != "log_likelihood":
                outcome.scores[name] = rule.measure(y, lifetimes, weights)
            elif lifetimes.has_density:
                outcome.scores[name] = self._log_likelihood(lifetimes, test)

    def _log_likelihood(self, lifetimes: Lifetimes, rows: Ints) -> Floats:
        values = lifetimes.log_likelihood(self.data.records[rows])
        return np.where(self.data.weights[rows] > 0, values, 0.0)


def _one_line(message: Any) -> str:
    return " ".join(str(message).split())


def _has_aic(estimator: Any) -> bool:
    return bool(np.isfinite(getattr(estimator, "aic_", None) or np.nan))


def _kind(error: Exception) -> str:
    """The error's class, with gridsurv's own given as the built-in class that they refine."""
    names: dict[type, str] = {InputError: "ValueError", InputTypeError: "TypeError"}
    return names.get(type(error), type(error).__name__)
