"""`compare_models`: which model is best, and is it better than none?"""

import copy
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, PredefinedSplit
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from gridsurv._messages import warn
from gridsurv._typing import Ints, RandomState
from gridsurv._validation import as_generator
from gridsurv.evaluation import METRICS, EventStratifiedKFold, Scorer, scorer, share_out
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError
from gridsurv.models.kaplan_meier import KaplanMeierBaseline
from gridsurv.selection._ranking import OTHER_COLUMNS, tabulate
from gridsurv.selection._cross_validation import Data, Outcome, Trial
from gridsurv.target import Records, at_midpoints, wide_intervals

BASELINE = "Kaplan-Meier baseline"
# Rows kept whole multiply the price of each parameter by about the size of an asset's row.
_HEAVY_ROW = 3


def compare_models(
    models: Mapping[Any, Any],
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    cv: Any = 5,
    scoring: Any = None,
    horizon: float | None = None,
    n_jobs: int | None = None,
    random_state: RandomState = 0,
    verbose: bool = False,
) -> pd.DataFrame:
    """Cross-validate models on the same folds, beside a Kaplan-Meier baseline.

    Parameters
    ----------
    models : dict
        From a name to a gridsurv estimator, a scikit-survival model, a lifelines fitter, or a
        pipeline that ends in one; or to a search. They are copied, not changed. One known curve,
        as from :func:`make_lifetimes`, is scored without fitting.
    X : DataFrame, array-like or None
    y : target of shape (n_assets,)
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets, for both fitting and scoring. The default folds share out the
        assets of a row, as if each had a row of its own.
    groups : array-like of shape (n_assets,), optional
        Such as each asset's station. They go to the splitter, and standard errors allow for
        likeness within them.
    cv : int, splitter or iterable of (train, test), default=5
        A number means `EventStratifiedKFold`, or ``GroupKFold`` if there are `groups`.
    scoring : str, callable, or a list or dict of these, optional
        Names that :func:`~gridsurv.evaluation.scorer` takes, or scorers. The first ranks. By
        default: the log-likelihood, which ranks if every candidate has a density; the integrated
        Brier score, which ranks otherwise; and the concordance index.
    horizon : float, optional
        For Brier scores given by name or by default. See :func:`~gridsurv.evaluation.brier_score`.
    n_jobs : int, optional
    random_state : int, generator or None, default=0
        For the folds, and for any candidate whose own ``random_state`` is None.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    DataFrame
        One row per model, best first, with each out-of-fold score (errors are not negated) and:

        - ``difference``: how much worse than the best it is in the ranking score, which is named
          in the header and in ``attrs["ranked_by"]``. ``std_error`` is its paired standard error.
        - ``aic``: of a fit to all the data, where the model has one.
        - ``fit_time``: seconds per fold.
        - ``warning`` and ``error``: what the model warned of, and why it has no score; or "".

    Examples
    --------
    >>> import gridsurv as gs
    >>> models = {"Weibull": gs.WeibullAFT(), "no ageing": gs.WeibullAFT(shape=1)}
    >>> table = gs.compare_models(models, *gs.datasets.load_breakers())
    >>> table[["log_likelihood", "difference", "std_error"]].round(3)
    ranked by log_likelihood  log_likelihood  difference  std_error
    model
    Weibull                           -0.296       0.000      0.000
    Kaplan-Meier baseline             -0.297       0.001      0.001
    no ageing                         -0.309       0.013      0.003
    """
    candidates = _read_models(models)
    data = Data.read(X, y, sample_weight, groups)
    rng = as_generator(random_state)
    data, folds = _split(cv, data, random_state)
    scorers = _read_scoring(scoring, horizon, data.records)
    tested = np.bincount(np.concatenate([test for _, test in folds]), minlength=len(data.y))
    plans = {
        name: rule.plan(data.records, data.weights * (tested > 0), lenient=False)
        for name, rule in scorers.items()
        if isinstance(rule, Scorer) and rule.metric.endswith("brier_score")
    }
    trial = Trial(data, scorers, plans, int(rng.integers(2**31)))
    runs = [(name, fold) for name in candidates for fold in folds]
    outcomes = Parallel(n_jobs=n_jobs, return_as="generator")(
        delayed(trial.run)(candidates[name], fold, with_aic=fold is folds[0]) for name, fold in runs
    )
    results: dict[Any, list[Outcome]] = {name: [] for name in candidates}
    for index, outcome in enumerate(tqdm(outcomes, "Fits", len(runs), disable=not verbose)):
        results[runs[index][0]].append(outcome)
    return tabulate(results, trial, folds, tested, fall_back=scoring is None)


def _read_models(models: Any) -> dict[Any, Any]:
    if not isinstance(models, Mapping) or not models:
        raise InputTypeError(
            "models must be a dict of at least one model, such as {'AFT': WeibullAFT()}."
        )
    if BASELINE in models:
        raise InputError(f"The name {BASELINE!r} is that of the row that is added. Use another.")
    return {**models, BASELINE: KaplanMeierBaseline()}


def _split(cv: Any, data: Data, random_state: RandomState) -> tuple[Data, list[tuple[Ints, Ints]]]:
    """The data, with rows of several assets cut up where `cv` allows it, and their folds."""
    if isinstance(cv, Integral):
        stratified = EventStratifiedKFold(int(cv), random_state=random_state)
        cv = stratified if data.groups is None else GroupKFold(cv)
    if data.groups is None and data.weights.max() > 1 and isinstance(cv, EventStratifiedKFold):
        if cv.random_state is None:
            cv = EventStratifiedKFold(cv.n_splits, random_state=random_state)
        rows, weights, fold = share_out(cv, data.records.event, data.weights)
        data, cv = data.pieces(rows, weights), PredefinedSplit(fold).split()
    elif data.groups is None and np.average(data.weights, weights=data.weights) > _HEAVY_ROW:
        warn(
            "Rows stand for many assets, and this cv keeps each row in one fold. Training and test "
            "data then differ far more than by chance, so the ranking can be wrong and std_error "
            "is too small. Give cv as a number of folds, which shares the assets out.",
            DataQualityWarning,
        )
    return data, _read_folds(cv, data, random_state)


def _read_folds(cv: Any, data: Data, random_state: RandomState) -> list[tuple[Ints, Ints]]:
    if hasattr(cv, "split") and not isinstance(cv, str):
        cv = copy.copy(cv)
        if getattr(cv, "random_state", 0) is None and getattr(cv, "shuffle", True):
            cv.random_state = int(as_generator(random_state).integers(2**31))
        # scikit-learn's stratified splitters take the events, and fail on a whole target.
        strata = data.records.event if type(cv).__module__.startswith("sklearn.") else data.y
        cv = cv.split(data.X, strata, data.groups)
    if not isinstance(cv, Iterable) or isinstance(cv, str):
        raise InputTypeError(
            f"cv must be a number of folds, a splitter or a list of splits; got {cv!r}."
        )
    rows = np.arange(len(data.y))
    folds = [(rows[train], rows[test]) for train, test in cv]
    if not folds:
        raise InputError("cv gave no folds. A generator of splits can be used only once.")
    for train, _ in folds:
        if not data.weights[train] @ data.records.event[train]:
            raise InputError(
                "A fold has no failures to train on. Use cv=EventStratifiedKFold(), or groups that "
                "divide the failures."
            )
    return folds


def _read_scoring(scoring: Any, horizon: float | None, records: Records) -> dict[str, Any]:
    if scoring is None:
        scoring = ["log_likelihood"]
        if not wide_intervals(records).any():
            scoring += ["integrated_brier_score", "concordance_index"]
    if not isinstance(scoring, Mapping):
        rules = list(scoring) if isinstance(scoring, list | tuple) else [scoring]
        names = [getattr(r, "metric", getattr(r, "__name__", "score")) for r in rules]
        scoring = {r if isinstance(r, str) else n: r for n, r in zip(names, rules, strict=True)}
        if len(scoring) < len(rules):
            raise InputError("Two scores have the same name. Give scoring as a dict of names.")
    if not scoring or set(scoring) & set(OTHER_COLUMNS):
        raise InputError(f"scoring needs at least one score, named none of {OTHER_COLUMNS}.")
    scorers = {}
    for name, rule in scoring.items():
        if not callable(rule):
            rule = scorer(rule)
            if "horizon" in METRICS[rule.metric][1]:
                rule = scorer(rule.metric, horizon=horizon)
        if isinstance(rule, Scorer) and rule.metric != "log_likelihood":
            at_midpoints(records, rule.metric, "Use scoring='log_likelihood'.")
        scorers[name] = rule
    return scorers
