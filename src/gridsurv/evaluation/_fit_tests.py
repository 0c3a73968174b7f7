"""Tests of whether records could have come from a model."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone
from tqdm.auto import tqdm

from gridsurv._messages import warn
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import (
    as_generator,
    check_count,
    check_weights,
    labels_of,
    refuse_rows,
    take_rows,
)
from gridsurv.base import Lifetimes, Residuals, check_rows, default_bins, lifetime_path
from gridsurv.evaluation._inputs import hazard_over, read_lifetimes
from gridsurv.evaluation._parametric_bootstrap import Observer
from gridsurv.exceptions import DataQualityWarning, IdentifiabilityWarning, InputError
from gridsurv.target import Records, rounding_step

_TESTS = ("chi_squared", "kolmogorov_smirnov", "anderson_darling")
_MOST_ASSETS = 2e7
# A refit that moves the total log-likelihood by more than this saw other data.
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
    with the entry ages, censoring and precision of `y`, and fitted again. A small p-value says
    that the model does not describe how failure depends on age.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, any nesting of pipelines and searches that ends in one, or lifetimes
        that were not fitted to `y`, such as a vendor's from :func:`gridsurv.make_lifetimes`.
    X : DataFrame, array-like or None
        The assets, as given to ``fit``.
    y : array-like of shape (n_assets,)
        Their records.
    sample_weight : array-like of shape (n_assets,), optional
        Whole numbers of identical assets.
    refit : bool, default=True
        Whether the model was fitted to `y`. Its last step is then fitted to every simulation.
        Pass False for held-out data; simulations then draw the model's parameters instead.
    n_bins : int, optional
        The bins of the chi-squared statistic. By default 3 to 20, by the number of failures.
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
    if n_bins is None:
        n_bins = default_bins(records.event.sum())
    n_bins = check_count(n_bins, "n_bins", at_least=2)
    trial = _Trial(estimator if refit else None, X, lifetimes, Observer(records), n_bins)
    trial.check_refit(records)
    _check_ties(records)
    observed = trial.statistics(lifetimes, records)
    runs = Parallel(n_jobs=n_jobs, return_as="generator")(
        delayed(trial.run)(seed) for seed in rng.integers(2**63, size=n_draws)
    )
    simulated = np.array(list(tqdm(runs, desc="Simulations", total=n_draws, disable=not verbose)))
    simulated = simulated[~np.isnan(simulated).any(axis=1)]
    if len(simulated) < 0.9 * n_draws:
        warn(
            f"{n_draws - len(simulated)} of {n_draws} simulations could not be fitted, usually for "
            "want of failures. The p-values rest on the others, and are rough.",
            IdentifiabilityWarning,
        )
    as_large = (simulated >= observed * (1 - 1e-9)).sum(axis=0)
    p_value = (1 + as_large) / (1 + len(simulated)) if len(simulated) else np.nan
    return pd.DataFrame(
        {"statistic": observed, "p_value": p_value}, index=pd.Index(_TESTS, name="test")
    )


def _single_assets(
    model: Any, X: Any, y: Any, sample_weight: Any
) -> tuple[Any, Any, Lifetimes, Records]:
    """The last step and its input, the lifetimes and the records, with one row per real asset."""
    records = Records.read(y)
    check_rows(X, None, y, records, sample_weight)
    weights = check_weights(sample_weight, len(records))
    refuse_rows(
        weights != weights.round(),
        "sample_weight is not a whole number",
        "The tests simulate each asset, so weights must be counts.",
        labels_of(sample_weight),
    )
    if weights.sum() > _MOST_ASSETS:
        raise InputError(
            f"The weights stand for {weights.sum():.3g} assets, too many to simulate one by one. "
            "Test a random sample of them."
        )
    if isinstance(model, Lifetimes):
        estimator, X, lifetimes = None, None, model
    else:
        path = lifetime_path(model)
        estimator, X = path.estimator, path.transform(X)
        lifetimes = estimator.predict_lifetimes(X)
        check_rows(None, None if X is None else lifetimes, y, records, None)
    lifetimes = read_lifetimes(lifetimes, len(records))
    hazard_over(lifetimes, np.zeros(len(records)), records.time)  # refuses an unknown hazard
    counts = weights.astype(np.intp) * (records.time > records.entry)
    rows = np.repeat(np.arange(len(records)), counts)
    if not records.event[rows].any():
        raise InputError("y has no failures, so there is no distribution of their ages to test.")
    return estimator, take_rows(X, rows), lifetimes.take(rows), records[rows]


def _check_ties(records: Records) -> None:
    ages = records.time[records.exact]
    if len(np.unique(ages)) < len(ages) / 2 and not rounding_step(ages):
        warn(
            "Most failures share their exact age with others, which no continuous model explains, "
            "so the p-values are too small. Give them as intervals, with make_target(lower=...).",
            DataQualityWarning,
        )


@dataclass(frozen=True)
class _Trial:
    """One simulation, with all that a worker process needs."""

    estimator: Any  # None if nothing is fitted again
    X: Any
    lifetimes: Lifetimes
    observer: Observer
    n_bins: int

    def statistics(self, lifetimes: Lifetimes, records: Records) -> Floats:
        residuals = Residuals.of(lifetimes, records, np.ones(len(records)))
        return np.array([residuals.chi_squared(self.n_bins), *residuals.distances()])

    def run(self, seed: int) -> Floats:
        rng = np.random.default_rng(seed)
        if self.estimator is None:
            records = self.observer.observe(next(self.lifetimes.draws(1, rng)), rng)
            return self.statistics(self.lifetimes, records)
        records = self.observer.observe(self.lifetimes, rng)
        try:
            lifetimes = self._refitted(records)
        except ValueError:
            return np.full(len(_TESTS), np.nan)
        return self.statistics(lifetimes, records)

    def check_refit(self, records: Records) -> None:
        """Warn if the model is not what these records give."""
        if self.estimator is None:
            return
        given, again = (
            float(lifetimes.compute_log_likelihood(records).sum())
            for lifetimes in (self.lifetimes, self._refitted(records))
        )
        if abs(given - again) > _SAME_FIT:
            warn(
                "The model was not fitted to these records and weights, so the p-values are too "
                "small. Fit it to them, or pass refit=False for held-out data.",
                DataQualityWarning,
            )

    def _refitted(self, records: Records) -> Lifetimes:
        # The user has had the warnings of the real fit; those of simulated ones say nothing more.
        with warnings.catch_warnings(action="ignore"):
            lifetimes = clone(self.estimator).fit(self.X, records).predict_lifetimes(self.X)
        return read_lifetimes(lifetimes, len(records))
