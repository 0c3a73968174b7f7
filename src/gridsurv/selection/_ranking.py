"""Pooling the folds of a comparison into its table."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gridsurv._typing import Floats, Ints
from gridsurv.evaluation import Scorer
from gridsurv.selection._cross_validation import CrossValidation, FoldResult

OTHER_COLUMNS = ("difference", "std_error", "aic", "fit_time", "warning", "error")
# A score's values with their weights and groups: one per row of the data, or else one per fold.
Sample: TypeAlias = tuple[Floats, Floats, Ints | None]


def rank_models(
    results: dict[Any, list[FoldResult]], setup: CrossValidation, tested: Ints, fall_back: bool
) -> pd.DataFrame:
    """The table that `compare_models` returns.

    Parameters
    ----------
    results : dict
        Each model's results, in the order of the folds.
    setup : CrossValidation
    tested : ndarray of int
        The test rows of all folds, joined in that order.
    fall_back : bool
        Whether the second score ranks if some model lacks the first.
    """
    weights = setup.data.weights * (np.bincount(tested, minlength=len(setup.data.y)) > 0)
    pooled = {name: _pool(runs, setup, tested, weights) for name, runs in results.items()}
    ranking, *rest = setup.scorers
    if fall_back and rest and any(scores and ranking not in scores for scores in pooled.values()):
        ranking = rest[0]
    rows, errors = [], {}
    for name, runs in results.items():
        row: dict[str, Any] = dict.fromkeys([*setup.scorers, *OTHER_COLUMNS], np.nan)
        row |= {score: np.average(v, weights=w) for score, (v, w, _) in pooled[name].items()}
        error = ""
        if failed := next((run for run in runs if run.error), None):
            errors[name], error = failed.error, f"{failed.error_type}: {failed.error['message']}"
        elif np.isnan(row[ranking]):
            error = f"It has no {ranking}. Rank by 'integrated_brier_score'."
            errors[name] = {"code": "no_ranking_score", "message": error}
        row |= {"aic": runs[0].aic, "fit_time": np.mean([run.seconds for run in runs])}
        rows.append(row | {"warning": _distinct_warnings(runs), "error": error})
    table = pd.DataFrame(rows, pd.Index(list(results), name="model", tupleize_cols=False))
    sign = rule.sign if isinstance(rule := setup.scorers[ranking], Scorer) else 1
    table = table.iloc[np.argsort(-sign * table[ranking].to_numpy(), kind="stable")].copy()
    samples = [pooled[name].get(ranking) for name in table.index]
    with np.errstate(invalid="ignore", divide="ignore"):
        table["difference"] = sign * (table[ranking].iloc[0] - table[ranking]) + 0.0  # Not -0.0.
        table["std_error"] = [_paired_error(samples[0], sample) for sample in samples]
    table.attrs = {"ranked_by": ranking, "errors": errors}
    if designs := setup.designs:
        table.attrs["horizon"] = designs.get(ranking, next(iter(designs.values()))).horizon
    table.columns.name = f"ranked by {ranking}"
    return table


def _pool(
    runs: list[FoldResult], setup: CrossValidation, tested: Ints, weights: Floats
) -> dict[str, Sample]:
    """The sample of each score that the model has in all folds.

    A row that was tested several times has the mean of its values. Brier losses are terms of a
    weighted sum, and are scaled to be terms of a weighted mean, like the log-likelihoods.
    """
    samples: dict[str, Sample] = {}
    for score in set.intersection(*(set(run.scores) for run in runs)):
        values = np.hstack([run.scores[score] for run in runs])
        if np.ndim(runs[0].scores[score]):
            sums, counts = (np.bincount(tested, v, len(weights)) for v in (values, None))
            scale = weights.sum() if score in setup.designs else 1.0
            samples[score] = scale * sums / np.maximum(counts, 1), weights, setup.data.groups
        else:
            samples[score] = values, np.ones(len(runs)), None
    return samples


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
