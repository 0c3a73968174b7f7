"""Scoring each candidate of a comparison on each fold, and pooling the folds into its table."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from gridsurv import _validation
from gridsurv._messages import recorded_warnings
from gridsurv._typing import Floats, Ints, Target
from gridsurv.base import Lifetimes, fit_weighted, lifetime_path, predict_lifetimes
from gridsurv.evaluation import BrierDesign, Scorer
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.selection._third_party import as_candidate
from gridsurv.selection.backtests import ForwardScorer
from gridsurv.target import Records

# A score's values with their weights and groups: one per row of the data, or else one per fold.
Sample: TypeAlias = tuple[Floats, Floats, Ints | None]

OTHER_COLUMNS = ("difference", "std_error", "aic", "fit_time", "warning", "error")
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
        records, labels = Records.read(y, repeated=None), _validation.labels_of(groups, X)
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

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Keep the warnings that are raised inside, and any error."""
        with recorded_warnings() as caught:
            try:
                yield
            except Exception as error:  # Whatever stops one candidate must not stop the others.
                code = error.code if isinstance(error, InputError | InputTypeError) else None
                self.error_type = _BUILT_IN_NAMES.get(type(error), type(error).__name__)
                self.error = {"code": code, "message": _one_line(error)}
        self.warnings += [(_warning_identity(w.message), _one_line(w.message)) for w in caught]


@dataclass(frozen=True)
class CrossValidation:
    """Fits and scores candidates, in worker processes if need be, and ranks their results.

    Attributes
    ----------
    data : ComparisonData
    scorers : dict
        By the names of their columns.
    tested : ndarray of int
        The test rows of all folds, joined in the order of the folds.
    tested_weights : ndarray of shape (n_assets,)
        The weights, with zero for a row that no fold tests.
    designs : dict
        Those of the Brier scores. They are made once from all tested rows, so that every fold and
        every model has the same ages and censoring weights.
    seed : int
        For candidates that have none.
    """

    data: ComparisonData
    scorers: dict[str, Any]
    tested: Ints
    tested_weights: Floats
    designs: dict[str, BrierDesign]
    seed: int

    def run(self, model: Any, fold: tuple[Ints, Ints], *, with_aic: bool) -> FoldResult:
        """Fit and score on one fold. If `with_aic`, also find the AIC of a fit to all rows."""
        result = FoldResult()
        with result.recording():
            fitted, result.seconds = self._fit(model, fold[0])
            scores = self._score(fitted, fold[1])
            if with_aic and _has_aic(lifetime_path(fitted).estimator):
                result.aic = self.aic(model)
            result.scores = scores
        return result

    def _fit(self, model: Any, rows: Ints) -> tuple[Any, float]:
        """A fitted copy of `model`, and the seconds that the fit took."""
        model = as_candidate(model)
        for name, value in model.get_params().items():
            if name.endswith("random_state") and value is None:
                model.set_params(**{name: self.seed})
        training, started = self.data.take(rows), time.perf_counter()
        return fit_weighted(model, *training), time.perf_counter() - started

    def aic(self, model: Any) -> float:
        """The AIC of a fit to all the rows, or NaN if the model has none."""
        rows = np.arange(len(self.data.y))
        model = self._fit(model, rows)[0]
        if not _has_aic(final := lifetime_path(model).estimator):
            return np.nan
        # A model's own likelihood may be of midpoints, or include the failure modes. Keep its
        # penalty for parameters, and substitute the likelihood that all candidates share.
        values = self._log_likelihood(predict_lifetimes(model, self.data.X), rows)
        # Where predictions use fitted group effects, so must the likelihood that is replaced.
        own = getattr(final, "conditional_log_likelihood_", final.log_likelihood_)
        return float(final.aic_ + 2 * (own - self.data.weights @ values))

    def _score(self, model: Any, test: Ints) -> dict[str, Any]:
        X, y, weights = self.data.take(test)
        lifetimes = predict_lifetimes(model, X)
        scores: dict[str, Any] = {}
        for name, rule in self.scorers.items():
            if isinstance(rule, ForwardScorer):
                # Each asset's own term is kept where there is one, for the standard errors.
                by_asset = rule.metric == "log_likelihood"
                if lifetimes.has_density or not by_asset:
                    measure = rule.log_likelihoods if by_asset else rule.measure
                    scores[name] = measure(model, X, y, weights)
            elif not isinstance(rule, Scorer):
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

    def rank(self, results: dict[Any, list[FoldResult]], fall_back: bool) -> pd.DataFrame:
        """The table that `compare_models` returns.

        Parameters
        ----------
        results : dict
            Each model's results, in the order of the folds.
        fall_back : bool
            Whether the second score ranks if some model lacks the first.
        """
        pooled = {name: self._pool(runs) for name, runs in results.items()}
        ranking, *rest = self.scorers
        some_lack_it = any(scores and ranking not in scores for scores in pooled.values())
        if fall_back and rest and some_lack_it:
            ranking = rest[0]
        rows, errors = [], {}
        for name, runs in results.items():
            row: dict[str, Any] = dict.fromkeys([*self.scorers, *OTHER_COLUMNS], np.nan)
            row |= {score: np.average(v, weights=w) for score, (v, w, _) in pooled[name].items()}
            error = ""
            if failed := next((run for run in runs if run.error), None):
                errors[name] = failed.error
                error = f"{failed.error_type}: {failed.error['message']}"
            elif np.isnan(row[ranking]):
                error = f"It has no {ranking}. Rank by 'integrated_brier_score'."
                errors[name] = {"code": "no_ranking_score", "message": error}
            row |= {"aic": runs[0].aic, "fit_time": np.mean([run.seconds for run in runs])}
            rows.append(row | {"warning": _distinct_warnings(runs), "error": error})
        table = pd.DataFrame(rows, pd.Index(list(results), name="model", tupleize_cols=False))
        rule = self.scorers[ranking]
        sign = rule.sign if isinstance(rule, Scorer | ForwardScorer) else 1
        table = table.iloc[np.argsort(-sign * table[ranking].to_numpy(), kind="stable")].copy()
        samples = [pooled[name].get(ranking) for name in table.index]
        with np.errstate(invalid="ignore", divide="ignore"):
            # Adding zero turns -0.0 into 0.0.
            table["difference"] = sign * (table[ranking].iloc[0] - table[ranking]) + 0.0
            table["std_error"] = [_paired_error(samples[0], sample) for sample in samples]
        table.attrs = {"ranked_by": ranking, "errors": errors}
        if designs := self.designs:
            table.attrs["horizon"] = designs.get(ranking, next(iter(designs.values()))).horizon
        table.columns.name = f"ranked by {ranking}"
        return table

    def _pool(self, runs: list[FoldResult]) -> dict[str, Sample]:
        """The sample of each score that the model has in all folds.

        A row that was tested several times has the mean of its values. Brier losses are terms of a
        weighted sum, and are scaled to be terms of a weighted mean, like the log-likelihoods.
        """
        samples: dict[str, Sample] = {}
        tested, weights = self.tested, self.tested_weights
        for score in set.intersection(*(set(run.scores) for run in runs)):
            values = np.hstack([run.scores[score] for run in runs])
            if np.ndim(runs[0].scores[score]):
                sums, counts = (np.bincount(tested, v, len(weights)) for v in (values, None))
                scale = weights.sum() if score in self.designs else 1.0
                samples[score] = scale * sums / np.maximum(counts, 1), weights, self.data.groups
            else:
                samples[score] = values, np.ones(len(runs)), None
        return samples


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


def _distinct_warnings(runs: list[FoldResult]) -> str:
    """Each finding once, in the words of the first fold that gave it."""
    texts: dict[str, str] = {}
    for identity, text in (warning for run in runs for warning in run.warnings):
        texts.setdefault(identity, text)
    return " ".join(texts.values())


def _paired_error(best: Sample | None, other: Sample | None) -> float:
    """The standard error of the mean difference between two models' paired scores.

    With groups it is the cluster-robust standard error, which sums the residuals of each group.
    """
    if best is None or other is None:
        return np.nan
    values, weights, groups = best
    centred = values - other[0] - np.average(values - other[0], weights=weights)
    if groups is None:
        count, squares = float(weights.sum()), float(np.sum(weights * centred**2))
    else:
        count = float(np.count_nonzero(np.bincount(groups, weights)))
        squares = float(np.sum(np.bincount(groups, weights * centred) ** 2))
    return float(np.sqrt(squares * count / (count - 1)) / weights.sum()) if count > 1 else np.nan
