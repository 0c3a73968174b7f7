"""`BoostedHazard`: gradient-boosted trees that multiply a parametric hazard."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from gridsurv import base
from gridsurv._messages import describe_rows, listing, recorded_warnings, warn
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import as_generator, check_choice, check_count, check_level, check_number
from gridsurv.base import Covariates, Lifetimes, TrainingData
from gridsurv.base.likelihood import captioned
from gridsurv.exceptions import DataQualityWarning, IdentifiabilityWarning, InputError
from gridsurv.models.boosting._baseline import Baseline, Term, choose_terms
from gridsurv.models.boosting._episodes import Bins
from gridsurv.models.boosting._fitting import Ensemble, boost, hold_out
from gridsurv.models.boosting._lifetimes import bootstrap_margin
from gridsurv.models.boosting._summary import Contrasts
from gridsurv.models.parametric import WeibullAFT, WeibullPH

_FEWEST_FAILURES = 20
_FEWEST_REFITS = 10
_MOST_BINS = 255


class BoostedHazard(base.LifetimeEstimator):
    """Gradient boosting for lifetimes, with left truncation and any censoring.

    The hazard is that of a parametric `baseline`, times a factor from scikit-learn's
    :class:`~sklearn.ensemble.HistGradientBoostingRegressor`. The trees see the covariates and the
    interval of age, so they find interactions, thresholds and effects that change with age. Beyond
    the oldest ages the last factor holds, and the hazard follows the baseline.

    ``X`` holds numbers, categories or text, and may have missing values. Time-varying conditions
    come in as the features of a `ConditionSummary`.

    Parameters
    ----------
    baseline : estimator, optional
        A gridsurv model with a hazard at every age. It gets the numbers with medians for their
        missing values, and indicators of the common levels. By default it is a `WeibullPH` with a
        slight ridge penalty.
    learning_rate : float, default=0.1
        The share of each tree's step that is taken.
    max_iter : int, default=500
        The most trees to grow.
    max_leaf_nodes : int, default=4
        Four leaves allow interactions of up to three columns, of which age may be one.
    l2_regularization : float, default=20.0
        A leaf in which this many failures are expected moves half as far as it would otherwise.
    max_bins : int, default=32
        The most bins of a numeric column, up to 255. They hold equal times at risk.
    n_intervals : int, default=10
        The most intervals of age. They hold equal numbers of failures, and at least ten each.
    monotonic_cst : dict or array-like of shape (n_features,), optional
        By the name or position of a numeric column: 1 if the **hazard** must not fall as it grows,
        and -1 if it must not rise. The baseline does not get those columns.
    validation_fraction : float or None, default=0.2
        The share of the assets on which the number of trees is chosen. That many are then grown on
        all the assets. None turns early stopping off.
    n_iter_no_change : int, default=15
        Early stopping ends after this many trees without a gain.
    n_refits : int, default=0
        The bootstrap refits from which bands, draws and intervals come: 0, or at least 10. With 0
        the model has no parameter uncertainty, and forecasts warn of that. Refits do not show
        the bias of shrinkage, so the intervals of single assets are too narrow where trees matter.
    random_state : int or generator, default=0
        Controls the held-out assets and the refits.

    Attributes
    ----------
    baseline_ : estimator
        The fitted baseline.
    n_trees_ : int
        The number of trees. It is 0 if none improved on the baseline.
    n_iter_ : int
        The number of trees that were tried.
    validation_score_ : ndarray
        The gain in log-likelihood per held-out asset after 0, 1, 2... trees.
    interval_starts_ : ndarray
        The ages at which the factor can change, beginning with 0.
    categories_ : dict
        The levels of each categorical column.
    max_age_ : float
        The oldest age in the training data, apart from a lone outlier.

    See Also
    --------
    WeibullPH : A parametric model, which needs far fewer failures.
    ConditionSummary : Turns time-varying conditions into features for the trees.

    References
    ----------
    - Friedman, J. H. (2001), "Greedy Function Approximation: A Gradient Boosting Machine", *Annals
      of Statistics* 29(5), 1189-1232.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_insulators()
    >>> model = gs.BoostedHazard().fit(X, y)
    >>> model.predict_lifetimes(X[:3]).survival([20, 40]).shape
    (3, 2)
    """

    _raw_covariates = True

    def __init__(
        self,
        baseline: Any = None,
        *,
        learning_rate: float = 0.1,
        max_iter: int = 500,
        max_leaf_nodes: int = 4,
        l2_regularization: float = 20.0,
        max_bins: int = 32,
        n_intervals: int = 10,
        monotonic_cst: Any = None,
        validation_fraction: float | None = 0.2,
        n_iter_no_change: int = 15,
        n_refits: int = 0,
        random_state: RandomState = 0,
    ) -> None:
        self.baseline = baseline
        self.learning_rate = learning_rate
        self.max_iter = max_iter
        self.max_leaf_nodes = max_leaf_nodes
        self.l2_regularization = l2_regularization
        self.max_bins = max_bins
        self.n_intervals = n_intervals
        self.monotonic_cst = monotonic_cst
        self.validation_fraction = validation_fraction
        self.n_iter_no_change = n_iter_no_change
        self.n_refits = n_refits
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "_ensemble" in vars(self)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the baseline, and then the trees.

        Parameters
        ----------
        X : DataFrame, array-like of shape (n_assets, n_features) or None
            The covariates: numbers, categories or text, which may have missing values.
        y : array-like of shape (n_assets,)
            The target, from :func:`gridsurv.make_target`, with any censoring and left truncation.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        self
            The fitted estimator.
        """
        self.__dict__.pop("_ensemble", None)
        covariates, data = self.read_training_data(X, y, sample_weight)
        names, rng = list(covariates.static_names), as_generator(self.random_state)
        signs = self._read_constraints(names)
        trees, fraction = self._make_trees(names, signs, rng), self.validation_fraction
        held_out = None
        if fraction is not None:
            held_out = hold_out(data, check_level(fraction, "validation_fraction"), rng)
        if check_count(self.n_refits, "n_refits", at_least=0):
            check_count(self.n_refits, "n_refits, unless it is 0,", at_least=_FEWEST_REFITS)
        base.require_failures(data.records)
        numeric = [j for j, name in enumerate(names) if name not in self.categories_]
        bins = Bins.of(data, numeric, check_count(self.n_intervals, "n_intervals"), self._n_bins())

        ensemble, gains = Ensemble(self._fit_baseline(data, names, signs), bins), np.empty(0)
        if (n_failures := base.count_failures(data.records, data.weights)) >= _FEWEST_FAILURES:
            ensemble, gains = boost(ensemble, trees, data, held_out)
        else:
            message = (
                f"Boosting needs {_FEWEST_FAILURES} failures, and y has {n_failures:g}. No trees "
                "were grown, so the model is its baseline. Use a parametric model instead."
            )
            warn(message, IdentifiabilityWarning, "too_few_to_boost", n_failures=n_failures)
        self._refits = tuple(self._refit(ensemble, data, rng) for _ in range(self.n_refits))
        self._contrasts = Contrasts.of(data, names, self.categories_)
        self._had_missing = np.isnan(data.static).any(axis=0)
        self.baseline_, self.interval_starts_ = ensemble.baseline.estimator, bins.starts
        self.n_trees_, self.validation_score_ = ensemble.n_trees, gains
        self.n_iter_, self._ensemble = max(len(gains) - 1, ensemble.n_trees), ensemble
        return self

    def _n_bins(self) -> int:
        if check_count(self.max_bins, "max_bins", at_least=2) > _MOST_BINS:
            message = f"max_bins must be at most {_MOST_BINS}; got {self.max_bins}."
            raise InputError(message, argument="max_bins")
        return self.max_bins

    def _read_constraints(self, names: list[str]) -> list[int]:
        """The sign of each column's constraint."""
        given = {} if self.monotonic_cst is None else self.monotonic_cst
        if not isinstance(given, Mapping):
            if np.shape(given) != (len(names),):
                message = (
                    f"monotonic_cst must be a dict, or one sign for each of {len(names)} columns."
                )
                raise InputError(message, argument="monotonic_cst")
            given = dict(enumerate(given))
        signs = dict.fromkeys(names, 0)
        for key, sign in given.items():
            name = dict(enumerate(names)).get(key, key)
            if name not in signs or sign not in (-1, 0, 1) or (sign and name in self.categories_):
                raise InputError(
                    f"monotonic_cst must give 1, 0 or -1 to numeric columns of X; got {sign!r} for "
                    f"{name!r}. X has [{listing(names)}].",
                    argument="monotonic_cst",
                )
            signs[name] = int(sign)
        return list(signs.values())

    def _make_trees(self, names: list[str], signs: list[int], rng: np.random.Generator) -> Any:
        from sklearn.ensemble import HistGradientBoostingRegressor

        return HistGradientBoostingRegressor(
            loss="poisson",
            learning_rate=check_number(self.learning_rate, "learning_rate", above=0),
            max_iter=check_count(self.max_iter, "max_iter"),
            max_leaf_nodes=check_count(self.max_leaf_nodes, "max_leaf_nodes", at_least=2),
            l2_regularization=check_number(self.l2_regularization, "l2_regularization", above=0),
            n_iter_no_change=check_count(self.n_iter_no_change, "n_iter_no_change"),
            # A limit on rows would take no account of weights, which the penalty does.
            min_samples_leaf=1,
            categorical_features=[name in self.categories_ for name in names] + [False],
            monotonic_cst=[*signs, 0],
            early_stopping=False,
            random_state=int(rng.integers(2**31)),
        )

    def _fit_baseline(self, data: TrainingData, names: list[str], signs: list[int]) -> Baseline:
        # A baseline's exposure must reach it as it is, and a slope could break a constraint.
        size = getattr(self.baseline, "exposure", None)
        free = {j: name for j, name in enumerate(names) if not signs[j] and name != size}
        terms = choose_terms(data, free, self.categories_)
        terms += [Term(name, j) for j, name in enumerate(names) if name == size]
        with recorded_warnings() as caught:
            baseline = Baseline.fit(self.baseline, terms, data)
        for warning in caught:
            facts = dict(vars(warning.message))
            if (code := facts.pop("code", "baseline")) != "fractional_weights":  # already given
                warn(f"In the baseline: {warning.message}", warning.category, code, **facts)
        return baseline

    def _refit(self, fitted: Ensemble, data: TrainingData, rng: np.random.Generator) -> Ensemble:
        """Refit the baseline and as many trees, under exponential random weights."""
        data = replace(data, weights=np.maximum(rng.gamma(data.weights), 1e-12 * data.weights))
        with warnings.catch_warnings(action="ignore"):
            baseline = Baseline.fit(self.baseline, fitted.baseline.terms, data)
        ensemble = Ensemble(baseline, fitted.bins)
        return boost(ensemble, clone(fitted.trees), data)[0] if fitted.n_trees else ensemble

    def _read_covariates(self, X: Any, *, reset: bool) -> Covariates:
        covariates = super()._read_covariates(X, reset=reset)
        if covariates.column is not None:
            raise InputError(
                "X has a history column, but BoostedHazard takes static covariates only. Use a "
                "ConditionSummary in place of the ConditionBinner."
            )
        return covariates

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        if (unknown := np.isnan(covariates.static) & ~self._had_missing).any():
            columns = np.array(covariates.static_names)[unknown.any(axis=0)].tolist()
            rows = describe_rows(unknown.sum(axis=1) > 0, covariates.labels)
            message = (
                f"Column {listing(columns)} of X has no known value in {rows}, and had none "
                "missing in the training data. Those assets are predicted as typical in it. Fill "
                "in the values if you know them."
            )
            warn(message, DataQualityWarning, "missing_covariate", columns=columns)
        return replace(self._ensemble.lifetimes(covariates.static), _refits=self._refits)

    def summary(self, level: float = 0.95, *, kind: str = "contrast") -> pd.DataFrame:
        """Tabulate the average effect of each column, as a log hazard ratio.

        A number goes from its lower to its upper quartile, or over its range if those are equal. A
        level is compared with the commonest. The effect is the change in the log cumulative hazard
        at the median age at failure, averaged over 100 of the training assets. An average hides
        interactions and effects that turn, which ``partial_dependence`` shows.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        kind : {"contrast", "coef", "acceleration"}, default="contrast"
            "coef" divides each effect by the change in its column, to compare with the coefficients
            of `WeibullPH`. "acceleration" also divides by the shape of a Weibull baseline, to
            compare with those of `WeibullAFT`.

        Returns
        -------
        DataFrame
            The ``estimate``, which is positive for a higher hazard. Its ``std_error``, ``lower``
            and ``upper`` come from the refits, and are NaN without any.
        """
        check_is_fitted(self)
        contrasts, level = self._contrasts, check_level(level)
        estimate = contrasts.effects(self._ensemble)
        error = margin = np.full(len(estimate), np.nan)
        if self._refits:
            refitted: Floats = np.array([contrasts.effects(refit) for refit in self._refits])
            error, margin = bootstrap_margin(refitted, level)
        columns = {"estimate": estimate, "std_error": error}
        columns |= {"lower": estimate - margin, "upper": estimate + margin}
        names, caption = [name for name, *_ in contrasts.rows], "log hazard ratio"
        divisors = np.ones(len(names))
        if check_choice(kind, "kind", ("contrast", "coef", "acceleration")) != "contrast":
            names, divisors = contrasts.per_unit(self.categories_)
        if kind == "acceleration":
            if not isinstance(self.baseline_, WeibullPH | WeibullAFT):
                message = (
                    "kind='acceleration' needs a WeibullPH or WeibullAFT as the baseline. Fit "
                    "with one of those, or use kind='coef'."
                )
                raise InputError(message, argument="kind")
            divisors, caption = divisors * self.baseline_.shape_, "log acceleration factor"
        table = pd.DataFrame(columns, pd.Index(names, name="parameter")).div(divisors, axis=0)
        return captioned(table, names, f"mean {caption} up to age {contrasts.age:.3g}", {})
