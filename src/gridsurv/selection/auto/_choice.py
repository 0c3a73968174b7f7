"""Comparing the candidates of `AutoLifetime`, and choosing among them."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from gridsurv._typing import Floats, RandomState
from gridsurv._validation import as_generator
from gridsurv.base import Lifetimes, as_repaired
from gridsurv.selection import (
    BASELINE,
    REPEATED_BASELINE,
    ComparisonData,
    CrossValidation,
    FoldResult,
    baseline_for,
    compare_models,
)
from gridsurv.selection.backtests import Cutoff
from gridsurv.target import Records

BASELINES = [BASELINE, REPEATED_BASELINE]
_MOST_REPEATED_ROWS = 200_000
_TIE = 0.5  # in the total log-likelihood
# Some models must win by this much more. Age, period and vintage are linearly dependent, so a
# chance effect of the vintage is a trend that runs on into the forecast. A chance plateau would
# run on likewise, and the intervals of boosted trees are too narrow.
_HANDICAPS = {"weibull-vintage": 2.0, "cure": 2.0, "cure-covariates": 2.0, "boosted": 5.0}
CLEARLY_WORSE = 2.0  # standard errors of the difference in score


def cross_validate(
    models: dict[str, Any],
    data: ComparisonData,
    series: pd.Series | None,
    random_state: RandomState,
    verbose: bool,
) -> pd.DataFrame:
    """Rank the models by five-fold cross-validated log-likelihood."""
    rows, weights = np.arange(len(data.y)), data.weights
    if weights.sum() <= _MOST_REPEATED_ROWS and not (weights % 1).any():
        # The folds, and so the choice, are then those of a file that lists every asset.
        rows = rows.repeat(weights.astype(int))
        X, y, counts = *data.take(rows)[:2], None
    else:
        X, y, counts = data.take(rows)
    options: dict[str, Any] = {"random_state": random_state, "verbose": verbose}
    # A site's own effect would otherwise pass for that of its conditions. With two sites,
    # a fold would train on one, from which no effect can be learned.
    if series is not None and series.notna().all():
        groups = series.to_numpy()[rows]
        if (n_sites := len(set(groups[y["event"]]))) > 2:
            options |= {"groups": groups, "cv": min(n_sites, 5)}
    return compare_models(models, X, y, sample_weight=counts, scoring="log_likelihood", **options)


@dataclass(frozen=True)
class ForwardComparison:
    """Each model's held-out log-likelihood, from each cutoff to the next or to the present.

    The windows do not overlap, so the first few are what a comparison at a past cutoff would have
    seen. A backtest can therefore repeat the choice with no further fits.

    Attributes
    ----------
    results : dict
        For each model, one result per cutoff, with a score for every row of the register.
    """

    data: ComparisonData
    results: dict[str, list[FoldResult]]
    validation: CrossValidation

    @classmethod
    def run(
        cls,
        models: dict[str, Any],
        data: ComparisonData,
        cutoffs: list[Cutoff],
        random_state: RandomState,
        verbose: bool,
    ) -> Self:
        """Fit every model at every cutoff."""
        models = models | baseline_for(models, data.records)
        ends = [cutoff.time for cutoff in cutoffs[1:]] + [np.inf]
        windows = [(c, c.outcomes(end - c.time, 0.0)) for c, end in zip(cutoffs, ends, strict=True)]
        seed, rows = int(as_generator(random_state).integers(2**31)), np.arange(len(data.y))
        validation = CrossValidation(data, {"log_likelihood": None}, rows, data.weights, {}, seed)
        results = {}
        for name in tqdm(models, "Models", disable=not verbose):
            results[name] = runs = [_score_window(models[name], *window) for window in windows]
            if name not in BASELINES and not any(run.error for run in runs):
                with runs[0].recording():
                    runs[0].aic = validation.aic(models[name])
        return cls(data, results, validation)

    def table(self) -> pd.DataFrame:
        """The table of `compare_models`, over all the windows."""
        pooled = {}
        for name, runs in self.results.items():
            failed = next((run for run in runs if run.error), FoldResult())
            scores = {} if failed.error else {"log_likelihood": _total(runs)}
            seconds = float(np.mean([run.seconds for run in runs]))
            warned = [warning for run in runs[::-1] for warning in run.warnings]
            error = failed.error_type, failed.error
            pooled[name] = [FoldResult(scores, runs[0].aic, seconds, warned, *error)]
        return self.validation.rank(pooled, fall_back=False)

    def choice_after(self, n_windows: int) -> str:
        """The model that the first `n_windows` would have led to."""
        totals = {
            name: self.data.weights @ _total(runs[:n_windows])
            for name, runs in self.results.items()
            if not any(run.error for run in runs[:n_windows])
            # The plateau that made a cure model a candidate may not have been visible by then.
            and not any("short_follow_up" in kind for kind, _ in runs[n_windows].warnings)
        }
        return simplest_of_the_best(pd.Series(totals, dtype=float), self.results)


def _total(runs: list[FoldResult]) -> Floats:
    return np.sum([run.scores["log_likelihood"] for run in runs], axis=0)


def _score_window(model: Any, cutoff: Cutoff, outcomes: Records) -> FoldResult:
    """Fit `model` at `cutoff`, and score it on `outcomes`.

    The logs are kept whole. A comparison of stress models needs the readings that the assets then
    met, and the fit reads those before the cutoff alone, apart from the typical year that fills
    gaps.
    """
    result, started = FoldResult(), time.perf_counter()
    with result.recording():
        fitted = cutoff.fit(model, whole_logs=True)
        result.seconds = time.perf_counter() - started
        lifetimes, weights = cutoff.lifetimes(fitted), cutoff.data.weights
        values = np.zeros(len(weights))
        values[cutoff.rows] = _at_best_level(lifetimes, outcomes, weights[cutoff.rows])
        result.scores["log_likelihood"] = values
    return result


def _at_best_level(lifetimes: Lifetimes, records: Records, weights: Floats) -> Floats:
    """Each record's log-likelihood, with the whole hazard scaled to match the number of failures.

    The score then measures whether a model knows which assets fail. How many fail is left to the
    calendar effects, so that a storm does not favour whichever model happened to forecast most.
    """
    if (repaired := as_repaired(lifetimes)) is not None:
        expected = repaired.compute_expected_count(records.entry[:, None], records.time[:, None])
        factor = max(float(weights @ records.counts), 1e-9) / float(weights @ expected[:, 0])
        return repaired.compute_log_likelihood(records, factor)
    values = lifetimes.log_likelihood(records)
    hazard = lifetimes.extended().compute_hazard_between(
        records.entry[:, None], records.midpoint[:, None]
    )
    hazard = np.where(np.isfinite(hazard[:, 0]), hazard[:, 0], 0.0)
    factor = max(float(weights @ records.event), 1e-9) / max(float(weights @ hazard), 1e-300)
    return values + records.event * np.log(factor) - (factor - 1) * hazard


def simplest_of_the_best(totals: pd.Series, order: Iterable[str]) -> str:
    """The first in `order` of the models whose total log-likelihoods tie with the best.

    Ties are common, since a fitted bathtub can be just a Weibull.
    """
    usable = totals[np.isfinite(totals)].drop(BASELINES, errors="ignore")
    usable = usable - [_HANDICAPS.get(name, 0.0) for name in usable.index]
    tied = usable.index[usable >= usable.max() - _TIE]
    return next((name for name in order if name in tied), "weibull")


def with_verdicts(table: pd.DataFrame, n_assets: float) -> pd.DataFrame:
    """Add the column ``close``: whether a model is not clearly worse than the best."""
    difference = table["difference"]
    close = np.isfinite(difference) & (difference <= CLEARLY_WORSE * table["std_error"])
    return table.assign(close=close | (difference <= _TIE / n_assets))
