"""Fitting and scoring one candidate of a comparison on one fold."""

import time
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv import _validation
from gridsurv._messages import recorded_warnings
from gridsurv._typing import Floats, Ints, Target
from gridsurv.base import Lifetimes, fit_weighted, lifetime_path, predict_lifetimes
from gridsurv.evaluation import BrierDesign, Scorer
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.selection._third_party import as_candidate
from gridsurv.target import Records

# The facts of a warning that say what it is about. Its other facts vary from fold to fold.
_SUBJECT_FACTS = ("column", "columns", "mode", "modes", "parameter", "parameters")
# The table names gridsurv's own errors by the built-in classes that they refine.
_BUILT_IN_NAMES: dict[type, str] = {InputError: "ValueError", InputTypeError: "TypeError"}


@dataclass(frozen=True)
class ComparisonData:
    """The checked data of a comparison. A frame `X` keeps its dtypes.

    Models are fitted to `y`, and scored on `records`, which leave out the failure modes: a
    likelihood that also explains the modes cannot be compared with one that does not. `groups`
    holds integer codes, and `weighted` says whether the caller gave weights.
    """

    X: Any
    y: Target
    records: Records
    weights: Floats
    weighted: bool
    groups: Ints | None

    @classmethod
    def read(cls, X: Any, y: Any, sample_weight: Any, groups: Any) -> Self:
        """Check the arguments of `compare_models`."""
        records, labels = Records.read(y), _validation.labels_of(groups, X)
        weights = _validation.check_weights(sample_weight, len(records))
        counts = sample_weight if np.ndim(sample_weight) else None
        _validation.check_same_rows(X=X, y=y, sample_weight=counts, groups=groups)
        if X is None:
            X = pd.DataFrame(index=pd.RangeIndex(len(records)))
        X = np.asarray(X) if (frame := _validation.as_frame(X)) is None else frame
        if groups is not None:
            groups = pd.factorize(_validation.as_series(groups, "groups"))[0]
            _validation.refuse_rows(groups < 0, "groups is missing", "Give each a group.", labels)
        y, weighted = records.to_target(), sample_weight is not None
        return cls(X, y, replace(records, mode=None), weights, weighted, groups)

    def take(self, rows: Ints) -> tuple[Any, Target, Floats | None]:
        """The arguments of ``fit`` for these rows."""
        weights = self.weights[rows] if self.weighted else None
        return _validation.take_rows(self.X, rows), self.y[rows], weights

    def reweighted(self, rows: Ints, weights: Floats) -> Self:
        """These rows, which may repeat, with new weights."""
        X, y, _ = self.take(rows)
        return replace(self, X=X, y=y, records=self.records[rows], weights=weights)


@dataclass
class FoldResult:
    """The result of one candidate on one fold.

    Attributes
    ----------
    scores : dict
        By name, one number for the fold or an array with one for each test row. It is empty after
        an error, and has no log-likelihood if the model has no density.
    aic, seconds : float
        The AIC of a fit to all the data, and the time of the fit to this fold.
    warnings : list of (str, str)
        Each warning's identity, from `_warning_identity`, and its text.
    error_type : str
        The class of the error that stopped the candidate, or "".
    error : dict
        That error's ``code`` and ``message``.
    """

    scores: dict[str, Any] = field(default_factory=dict)
    aic: float = np.nan
    seconds: float = np.nan
    warnings: list[tuple[str, str]] = field(default_factory=list)
    error_type: str = ""
    error: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class CrossValidation:
    """Everything that a worker process needs to fit and score a candidate.

    The Brier scores' `designs` are made once from all tested rows, so that every fold and every
    model has the same ages and censoring weights. `seed` is for candidates that have none.
    """

    data: ComparisonData
    scorers: dict[str, Any]
    designs: dict[str, BrierDesign]
    seed: int

    def run(self, model: Any, fold: tuple[Ints, Ints], *, with_aic: bool) -> FoldResult:
        """Fit and score on one fold. If `with_aic`, also find the AIC of a fit to all rows."""
        result = FoldResult()
        with recorded_warnings() as caught:
            try:
                fitted, result.seconds = self._fit(model, fold[0])
                scores = self._score(fitted, fold[1])
                if with_aic and _has_aic(lifetime_path(fitted).estimator):
                    result.aic = self._aic(model)
                result.scores = scores
            except Exception as error:  # Whatever stops one candidate must not stop the others.
                code = error.code if isinstance(error, InputError | InputTypeError) else None
                result.error_type = _BUILT_IN_NAMES.get(type(error), type(error).__name__)
                result.error = {"code": code, "message": _one_line(error)}
        result.warnings = [(_warning_identity(w.message), _one_line(w.message)) for w in caught]
        return result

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
        if not _has_aic(final := lifetime_path(model).estimator):
            return np.nan
        # A model's own likelihood may be of midpoints, or include the failure modes. Keep its
        # penalty for parameters, and substitute the likelihood that all candidates share.
        values = self._log_likelihood(predict_lifetimes(model, self.data.X), rows)
        return float(final.aic_ + 2 * (final.log_likelihood_ - self.data.weights @ values))

    def _score(self, model: Any, test: Ints) -> dict[str, Any]:
        X, y, weights = self.data.take(test)
        lifetimes = predict_lifetimes(model, X)
        scores: dict[str, Any] = {}
        for name, rule in self.scorers.items():
            if not isinstance(rule, Scorer):
                extra = {} if weights is None else {"sample_weight": weights}
                scores[name] = float(rule(model, X, y, **extra))
            elif (design := self.designs.get(name)) is not None:
                age_weights = design.age_weights(integrated=rule.metric != "brier_score")
                scores[name] = design.losses(lifetimes, test) @ age_weights
            elif rule.metric != "log_likelihood":
                scores[name] = rule.measure(y, lifetimes, weights)
            elif lifetimes.has_density:
                scores[name] = self._log_likelihood(lifetimes, test)
        return scores

    def _log_likelihood(self, lifetimes: Lifetimes, rows: Ints) -> Floats:
        values = lifetimes.log_likelihood(self.data.records[rows])
        return np.where(self.data.weights[rows] > 0, values, 0.0)


def _warning_identity(warning: Any) -> str:
    """A key that is equal for repeats of one finding: the warning's code and its subject.

    Another library's warning has no code, so only an identical one counts as a repeat.
    """
    subject = [getattr(warning, fact, None) for fact in _SUBJECT_FACTS]
    return repr((vars(warning).get("code") or _one_line(warning), subject))


def _one_line(message: Any) -> str:
    return " ".join(str(message).split())


def _has_aic(estimator: Any) -> bool:
    return bool(np.isfinite(getattr(estimator, "aic_", None) or np.nan))
