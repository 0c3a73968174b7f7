"""The table of a comparison."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._typing import Floats, Ints
from gridsurv.evaluation import Scorer
from gridsurv.selection._cross_validation import Outcome, Trial

OTHER_COLUMNS = ("difference", "std_error", "aic", "fit_time", "warning", "error")


def tabulate(
    results: dict[Any, list[Outcome]],
    trial: Trial,
    folds: list[tuple[Ints, Ints]],
    tested: Ints,
    fall_back: bool,
) -> pd.DataFrame:
    weights, rows = trial.data.weights * (tested > 0), {}
    values: dict[Any, dict[str, Floats]] = {}
    for name, runs in results.items():
        error = next((run.error for run in runs if run.error), "")
        notes = [text for run in runs for text in run.warnings.values()]
        values[name], row = {}, dict.fromkeys(trial.scorers, np.nan)
        for score in () if error else runs[0].scores:
            found = [run.scores.get(score, np.nan) for run in runs]
            if np.ndim(found[0]):
                assets = np.concatenate([test for _, test in folds])
                sums = np.bincount(assets, np.concatenate(found), len(tested))
                scale = weights.sum() if score in trial.plans else 1.0
                values[name][score] = scale * sums / np.maximum(tested, 1)
                row[score] = np.average(values[name][score], weights=weights)
            else:
                values[name][score], row[score] = np.array(found), np.mean(found)
        seconds = np.mean([run.seconds for run in runs])
        others = (np.nan, np.nan, runs[0].aic, seconds, _distinct(notes), error)
        rows[name] = row | dict(zip(OTHER_COLUMNS, others, strict=True))
    table = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="model", tupleize_cols=False)
    )
    ranking, *rest = trial.scorers
    if fall_back and rest and any(v and ranking not in v for v in values.values()):
        ranking = rest[0]
    table = _ranked(table, ranking, values, trial, weights)
    failed = table.loc[table["error"] != "", "error"]
    table.attrs["errors"] = {
        name: next(
            (run.error_facts for run in results[name] if run.error),
            {"code": "no_ranking_score", "message": text},
        )
        for name, text in failed.items()
    }
    return table


def _distinct(notes: list[str]) -> str:
    """Each warning once, though its figures differ from fold to fold."""
    kinds: dict[str, str] = {}
    for note in notes:
        kinds.setdefault(re.sub(r"[\d.]+", "", note), note)
    return " ".join(kinds.values())


def _ranked(
    table: pd.DataFrame, ranking: str, values: dict[Any, Any], trial: Trial, weights: Floats
) -> pd.DataFrame:
    rule = trial.scorers[ranking]
    sign = rule.sign if isinstance(rule, Scorer) else 1
    table = table.iloc[np.argsort(-sign * table[ranking].to_numpy(), kind="stable")].copy()
    per_asset = ranking in trial.plans or getattr(rule, "metric", None) == "log_likelihood"
    unranked = table[ranking].isna() & (table["error"] == "")
    table.loc[unranked, "error"] = f"It has no {ranking}. Rank by 'integrated_brier_score'."
    best = values[table.index[0]].get(ranking, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        gaps = [sign * (best - values[name].get(ranking, np.nan * best)) for name in table.index]
        table["difference"] = sign * (table[ranking].iloc[0] - table[ranking]) + 0.0
        table["std_error"] = [
            _standard_error(gap, weights, trial.data.groups)
            if per_asset
            else _standard_error(np.atleast_1d(gap), np.ones(np.size(gap)), None)
            for gap in gaps
        ]
    table.columns.name = f"ranked by {ranking}"
    table.attrs["ranked_by"] = ranking
    if trial.plans:
        table.attrs["horizon"] = trial.plans.get(ranking, next(iter(trial.plans.values()))).horizon
    return table


def _standard_error(values: Floats, weights: Floats, groups: Ints | None) -> float:
    """Of a mean over independent assets, or over independent groups of them."""
    centred = values - np.sum(weights * values) / weights.sum()
    if groups is None:
        count, squares = weights.sum(), np.sum(weights * centred**2)
    else:
        count = np.count_nonzero(np.bincount(groups, weights))
        squares = np.sum(np.bincount(groups, weights * centred) ** 2)
    return float(np.sqrt(squares * count / (count - 1)) / weights.sum()) if count > 1 else np.nan
