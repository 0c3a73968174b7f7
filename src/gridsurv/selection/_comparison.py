"""`compare_models`: cross-validation of several models against a Kaplan-Meier baseline."""

import copy
from collections.abc import Iterable, Mapping
from itertools import chain, product
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, PredefinedSplit
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from gridsurv._messages import spell, warn
from gridsurv._typing import Floats, Ints, RandomState
from gridsurv._validation import as_generator
from gridsurv.base import find_components, require_failures
from gridsurv.evaluation import AllRows, EventStratifiedKFold, Scorer, divide_rows, scorer
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError
from gridsurv.models.kaplan_meier import KaplanMeierBaseline
from gridsurv.models.recurrent import AgeRateBaseline, RecurrentWeibull
from gridsurv.selection._cross_validation import OTHER_COLUMNS, ComparisonData, CrossValidation
from gridsurv.selection._lifelines_folds import LifelinesFolds
from gridsurv.selection.backtests import ForwardScorer
from gridsurv.target import Records, require_datable, undatable_intervals

Folds: TypeAlias = list[tuple[Ints, Ints]]

BASELINE = "Kaplan-Meier baseline"
REPEATED_BASELINE = "Mean cumulative baseline"
# Keeping weighted rows whole multiplies cross-validation's penalty for each parameter by about the
# weight of the average asset's row. Above this weight, that is warned about.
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

    With repeated failures, the score is the marginal log-likelihood, and the baseline is the slope
    of the mean cumulative function.

    Parameters
    ----------
    models : dict
        From a name to a gridsurv estimator, a scikit-survival model, a lifelines fitter, or a
        pipeline that ends in one; or to a search. They are copied, not changed. One known curve,
        as from :func:`make_lifetimes`, is scored without fitting.
    X : DataFrame, array-like of shape (n_assets, n_features) or None
        The covariates. Each model gets the rows of a frame with their dtypes unchanged, including
        categorical and text columns.
    y : target of shape (n_assets,)
        The outcomes.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets, for both fitting and scoring. The default folds divide up the
        assets of a row, as if each had a row of its own.
    groups : array-like of shape (n_assets,), optional
        The cluster of each asset, such as its weather station. The groups go to the splitter, and
        standard errors are robust to dependence within them.
    cv : int, "lifelines", splitter or iterable of (train, test), default=5
        A number means `EventStratifiedKFold`, or ``GroupKFold`` if there are `groups`. With
        only scorers from :func:`~gridsurv.evaluation.forward_scorer`, it means `AllRows`.
        ``"lifelines"`` runs five folds of ``lifelines.utils.k_fold_cross_validation``, with left
        truncation and weights.
    scoring : str, callable, or a list or dict of these, optional
        Names that :func:`~gridsurv.evaluation.scorer` takes, or scorers. The first ranks. By
        default: the log-likelihood, which ranks if every candidate has a density; the integrated
        Brier score, which ranks otherwise; and the concordance index.
    horizon : float, optional
        For Brier scores given by name or by default. See :func:`~gridsurv.evaluation.brier_score`.
    n_jobs : int, optional
        The number of processes. It does not change the result.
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
          A finding that recurs in several folds is given once.

        ``attrs["errors"]`` maps the name of each model with an error to a dict of its ``"code"``
        (None for an error of another library) and its ``"message"``.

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
    data = ComparisonData.read(X, y, sample_weight, groups)
    candidates = _read_models(models, data.records)
    require_failures(data.records)
    rng = as_generator(random_state)
    lifelines_folds = None
    if isinstance(cv, str) and cv == "lifelines":
        lifelines_folds = LifelinesFolds.of(data, random_state)
        cv = lifelines_folds.folds()
    data, folds = _split(_splitter_for(scoring, cv), data, random_state)
    scorers = _read_scoring(scoring, horizon, data.records, data.weights)
    tested = np.concatenate([test for _, test in folds])
    weights = data.weights * (np.bincount(tested, minlength=len(data.y)) > 0)
    designs = {
        name: rule.brier_design(data.records, weights, lenient=False)
        for name, rule in scorers.items()
        if isinstance(rule, Scorer) and rule.metric.endswith("brier_score")
    }
    setup = CrossValidation(data, scorers, tested, weights, designs, int(rng.integers(2**31)))
    if lifelines_folds is None:
        pairs = product(candidates.values(), folds)
        tasks = [delayed(setup.run)(m, fold, with_aic=fold is folds[0]) for m, fold in pairs]
    else:
        tasks = [delayed(lifelines_folds.run)(setup, model) for model in candidates.values()]
    runs = Parallel(n_jobs=n_jobs, return_as="generator")(tasks)
    finished, k = list(tqdm(runs, "Fits", len(tasks), disable=not verbose)), len(folds)
    finished = finished if lifelines_folds is None else list(chain.from_iterable(finished))
    results = {name: finished[i * k : (i + 1) * k] for i, name in enumerate(candidates)}
    return setup.rank(results, fall_back=scoring is None)


def baseline_for(models: Mapping[Any, Any], records: Records) -> dict[str, Any]:
    """The baseline under its name. For repeated failures, it takes the models' exposure."""
    if records.log is None:
        return {BASELINE: KaplanMeierBaseline()}
    named = (part.exposure for part in find_components(dict(models), RecurrentWeibull))
    return {REPEATED_BASELINE: AgeRateBaseline(next(named, None))}


def _read_models(models: Any, records: Records) -> dict[Any, Any]:
    if not isinstance(models, Mapping) or not models:
        message = "models must be a dict of at least one model, such as {'AFT': WeibullAFT()}."
        raise InputTypeError(message, argument="models")
    if (name := next(iter(baseline := baseline_for(models, records)))) in models:
        raise InputError(f"The name {name!r} is reserved for the baseline. Use another.")
    return {**models, **baseline}


def _splitter_for(scoring: Any, cv: Any) -> Any:
    """`cv`, or for forward validation the one split that suits it."""
    rules = scoring.values() if isinstance(scoring, Mapping) else scoring
    rules = rules if isinstance(scoring, Mapping | list | tuple) else [scoring]
    forward = [isinstance(rule, ForwardScorer) for rule in rules]
    if isinstance(cv, AllRows) and not all(forward):
        raise InputError(
            "cv=AllRows() holds out no assets, so these scores would be of the training data. Use "
            "it with scoring=forward_scorer(...) alone, or give a number of folds.",
            code="nothing_held_out",
        )
    return AllRows() if any(forward) and all(forward) and isinstance(cv, Integral) else cv


def _split(cv: Any, data: ComparisonData, seed: RandomState) -> tuple[ComparisonData, Folds]:
    """The data, with weighted rows divided among the folds where `cv` allows it, and the folds."""
    if isinstance(cv, Integral):
        stratified = EventStratifiedKFold(int(cv), random_state=seed)
        cv = stratified if data.groups is None else GroupKFold(cv)
    heavy = np.average(data.weights, weights=data.weights) > _HEAVY_ROW
    if data.groups is None and data.weights.max() > 1 and isinstance(cv, EventStratifiedKFold):
        if cv.random_state is None:
            cv = EventStratifiedKFold(cv.n_splits, random_state=seed)
        rows, weights, fold = divide_rows(cv, data.records.event, data.weights)
        data, cv = data.reweighted(rows, weights), PredefinedSplit(fold).split()
    elif data.groups is None and heavy and not isinstance(cv, AllRows):
        message = (
            "Rows stand for many assets, and this cv keeps each row in one fold. Training and test "
            "data then differ far more than by chance, so the ranking can be wrong and std_error "
            f"is too small. A number of folds, such as {spell('cv', 5)}, divides the assets."
        )
        warn(message, DataQualityWarning, "weighted_rows_not_split")
    return data, _read_folds(cv, data, seed)


def _read_folds(cv: Any, data: ComparisonData, random_state: RandomState) -> Folds:
    """The training and test rows of each fold, from a splitter or an iterable of splits."""
    if hasattr(cv, "split") and not isinstance(cv, str):
        cv = copy.copy(cv)
        if getattr(cv, "random_state", 0) is None and getattr(cv, "shuffle", True):
            cv.random_state = int(as_generator(random_state).integers(2**31))
        cv = _splits_of(cv, data)
    if not isinstance(cv, Iterable) or isinstance(cv, str):
        message = f"cv must be a number of folds, 'lifelines', a splitter or splits; got {cv!r}."
        raise InputTypeError(message, argument="cv")
    rows = np.arange(len(data.y))
    if not (folds := [(rows[train], rows[test]) for train, test in cv]):
        raise InputError(
            "cv gave no folds. A generator of splits can be used only once. Give the splitter "
            "itself, or a list of splits."
        )
    if not all(data.weights[train] @ data.records.event[train] for train, _ in folds):
        remedy = f"Use {spell('cv', EventStratifiedKFold())}, or groups that divide the failures."
        raise InputError(f"A fold has no failures to train on. {remedy}", code="no_failures")
    return folds


def _splits_of(splitter: Any, data: ComparisonData) -> list[Any]:
    """Split on the whole target, or on the events if the splitter needs class labels.

    Only a trial tells which it needs: a subclass of a stratified splitter may read either.
    """
    try:
        return list(splitter.split(data.X, data.y, data.groups))
    except (TypeError, ValueError):
        return list(splitter.split(data.X, data.records.event, data.groups))


def _read_scoring(
    scoring: Any, horizon: float | None, records: Records, weights: Floats
) -> dict[str, Any]:
    """The scorers by the names of their columns, with the one that ranks first."""
    if scoring is None:
        scoring = ["log_likelihood"]
        if records.log is None and not undatable_intervals(records, weights).any():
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
            options = {"horizon": horizon} if str(rule).endswith("brier_score") else {}
            rule = scorer(rule, **options)
        if isinstance(rule, Scorer) and rule.metric != "log_likelihood":
            Records.read(records)  # refuses repeated failures
            require_datable(records, rule.metric, "Use scoring='log_likelihood'.", weights)
        scorers[name] = rule
    return scorers
