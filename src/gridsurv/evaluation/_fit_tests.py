"""Goodness-of-fit tests, with p-values from a parametric bootstrap."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone
from tqdm.auto import tqdm

from gridsurv._messages import recorded_warnings, warn
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import as_generator, check_count, labels_of, refuse_rows, take_rows
from gridsurv.base import (
    Lifetimes,
    Residuals,
    check_row_labels,
    check_rows,
    default_bins,
    lifetime_path,
)
from gridsurv.evaluation._inputs import known_hazard_between, read_lifetimes, read_outcomes
from gridsurv.evaluation._parametric_bootstrap import ObservationScheme
from gridsurv.exceptions import DataQualityWarning, IdentifiabilityWarning, InputError
from gridsurv.target import Records, rounding_step

_TESTS = ("chi_squared", "kolmogorov_smirnov", "anderson_darling")
_MAX_ASSETS = 2e7
# If a refit changes the total log-likelihood by more than this, the model was fitted to other data.
_SAME_FIT = 0.1


def goodness_of_fit(
    model: Any,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    refit: bool = True,
    n_bins: int | None = None,
    n_draws: int = 199,
    n_jobs: int | None = None,
    random_state: RandomState = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Chi-squared, Kolmogorov-Smirnov and Anderson-Darling tests of a fitted model.

    The p-values come from a parametric bootstrap: lives are simulated from the model, observed
    with the left truncation, censoring and rounding of `y`, and fitted again. A small p-value means
    that the model does not describe how failure depends on age.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, any nesting of pipelines and searches that ends in one, or lifetimes
        that were not fitted to `y`, such as a vendor's from :func:`gridsurv.make_lifetimes`.
    X : DataFrame, array-like of shape (n_assets, n_features) or None
        The assets, as given to ``fit``.
    y : array-like of shape (n_assets,)
        Their records.
    sample_weight : array-like of shape (n_assets,), optional
        Whole numbers of identical assets.
    refit : bool, default=True
        Whether the model was fitted to `y`. Its last step is then fitted to every simulation.
        Pass False for held-out data; simulations then draw the model's parameters instead.
    n_bins : int, optional
        The number of bins of the chi-squared statistic. By default it is 3 to 20, depending on the
        number of failures.
    n_draws : int, default=199
        The number of simulations. The smallest p-value is ``1 / (n_draws + 1)``.
    n_jobs : int, optional
        The number of processes. It does not change the result.
    random_state : int or Generator, optional
        Makes the p-values repeatable.
    verbose : bool, default=False
        Shows a progress bar.

    Returns
    -------
    DataFrame
        Rows ``chi_squared``, ``kolmogorov_smirnov`` and ``anderson_darling``; columns
        ``statistic`` and ``p_value``.

    Examples
    --------
    >>> import gridsurv as gs
    >>> y = gs.make_lifetimes("weibull", shape=3, scale=40).sample(100, random_state=0)[0]
    >>> model = gs.ParametricLifetime("exponential").fit(None, y)
    >>> gs.evaluation.goodness_of_fit(model, None, y, n_draws=19, random_state=0)["p_value"]
    test
    chi_squared           0.05
    kolmogorov_smirnov    0.05
    anderson_darling      0.05
    Name: p_value, dtype: float64
    """
    n_draws, rng = check_count(n_draws, "n_draws"), as_generator(random_state)
    estimator, X, lifetimes, records = _single_assets(model, X, y, sample_weight)
    n_bins = default_bins(records.event.sum()) if n_bins is None else n_bins
    n_bins = check_count(n_bins, "n_bins", at_least=2)
    scheme = ObservationScheme(records)
    bootstrap = _FitTestBootstrap(estimator if refit else None, X, lifetimes, scheme, n_bins)
    bootstrap.check_refit(records)
    _check_ties(records)
    observed = bootstrap.statistics(lifetimes, records)
    tasks = (delayed(bootstrap.replicate)(seed) for seed in rng.integers(2**63, size=n_draws))
    runs = Parallel(n_jobs=n_jobs, return_as="generator")(tasks)
    simulated = np.array(list(tqdm(runs, desc="Simulations", total=n_draws, disable=not verbose)))
    simulated = simulated[~np.isnan(simulated).any(axis=1)]
    if 10 * (n_failed := n_draws - len(simulated)) > n_draws:
        message = (
            f"{n_failed} of {n_draws} simulations could not be fitted, usually because they had "
            "too few failures. The p-values rest on the others, and are rough. Test a simpler "
            "model, or add failures."
        )
        warn(message, IdentifiabilityWarning, "failed_replicates", n_failed=n_failed)
    as_large = (simulated >= observed * (1 - 1e-9)).sum(axis=0)
    p_value = (1 + as_large) / (1 + len(simulated)) if len(simulated) else np.nan
    return pd.DataFrame({"statistic": observed, "p_value": p_value}, _TESTS).rename_axis("test")


def _single_assets(
    model: Any, X: Any, y: Any, sample_weight: Any
) -> tuple[Any, Any, Lifetimes, Records]:
    """The final estimator, its input, the lifetimes and the records, with one row per asset."""
    records, weights = read_outcomes(y, sample_weight, None)
    check_rows(X, None, y, records, sample_weight)
    problem = "sample_weight is not a whole number"
    remedy = "The tests simulate each asset, so weights must be counts."
    refuse_rows(weights % 1 != 0, problem, remedy, labels_of(sample_weight), "invalid_weights")
    if weights.sum() > _MAX_ASSETS:
        message = (
            f"The weights stand for {weights.sum():.3g} assets, too many to simulate one by one. "
            "Test a random sample of them."
        )
        raise InputError(message, code="too_many_assets", n_assets=weights.sum())
    if isinstance(model, Lifetimes):
        check_row_labels(model, y=y, sample_weight=sample_weight)
        estimator, X, lifetimes = None, None, model
    else:
        path = lifetime_path(model)
        estimator, X = path.estimator, path.transform(X)
        lifetimes = estimator.predict_lifetimes(X)
        check_rows(None, None if X is None else lifetimes, y, records, None)
    lifetimes = read_lifetimes(lifetimes, len(records))
    # This raises if the lifetimes are unknown at any of the observed ages.
    known_hazard_between(lifetimes, np.zeros(len(records)), records.time)
    rows = np.repeat(np.arange(len(records)), weights.astype(np.intp))
    if not records.event[rows].any():
        message = (
            "y has no failures, so there is no distribution of their ages to test. Check the "
            "event column."
        )
        raise InputError(message, code="no_failures")
    return estimator, take_rows(X, rows), lifetimes.take(rows), records[rows]


def _check_ties(records: Records) -> None:
    ages = records.time[records.exact]
    if len(np.unique(ages)) < len(ages) / 2 and not rounding_step(ages):
        message = (
            "Most failures share their exact age with others, which no continuous model explains, "
            "so the p-values are too small. Give them as intervals, with make_target(lower=...)."
        )
        warn(message, DataQualityWarning, "tied_ages")


@dataclass(frozen=True)
class _FitTestBootstrap:
    """Everything that a worker process needs to compute one bootstrap replicate."""

    estimator: Any  # None if the model is not refitted
    X: Any
    lifetimes: Lifetimes
    scheme: ObservationScheme
    n_bins: int

    def statistics(self, lifetimes: Lifetimes, records: Records) -> Floats:
        """The test statistics, in the order of `_TESTS`."""
        residuals = Residuals.of(lifetimes, records, np.ones(len(records)))
        return np.array([residuals.chi_squared(self.n_bins), *residuals.distances()])

    def replicate(self, seed: int) -> Floats:
        """The statistics of one simulated data set, or NaN if the model cannot be fitted to it.

        Refitting reproduces the way in which a fit lies closer to its own data than the truth does.
        Without it, the data come from a parameter draw and are compared with the point estimate,
        which reproduces the estimation error that a model has on held-out data.
        """
        rng = np.random.default_rng(seed)
        if self.estimator is None:
            records = self.scheme.simulate(next(self.lifetimes.draws(1, rng)), rng)
            return self.statistics(self.lifetimes, records)
        records = self.scheme.simulate(self.lifetimes, rng)
        try:
            lifetimes = self._refitted(records)
        except ValueError:
            return np.full(len(_TESTS), np.nan)
        return self.statistics(lifetimes, records)

    def check_refit(self, records: Records) -> None:
        """Warn if refitting to the real records does not give the model back."""
        if self.estimator is None:
            return
        given = self.lifetimes.compute_log_likelihood(records).sum()
        refitted = self._refitted(records).compute_log_likelihood(records).sum()
        if abs(float(given) - float(refitted)) > _SAME_FIT:
            message = (
                "The model was not fitted to these records and weights, so the p-values are too "
                "small. Fit it to them, or pass refit=False for held-out data."
            )
            warn(message, DataQualityWarning, "fitted_to_other_data")

    def _refitted(self, records: Records) -> Lifetimes:
        # The real fit has already given its warnings, and those of the replicates add nothing.
        with recorded_warnings():
            lifetimes = clone(self.estimator).fit(self.X, records).predict_lifetimes(self.X)
        return read_lifetimes(lifetimes, len(records))
