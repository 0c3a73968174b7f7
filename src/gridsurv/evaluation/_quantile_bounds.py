"""Confidence bounds on a quantile of life, such as B10."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._typing import RandomState
from gridsurv._validation import check_choice, check_level, labels_of
from gridsurv.base import MaximumLikelihoodEstimator, lifetime_path
from gridsurv.base.likelihood import INTERVAL_METHODS, quantile_interval, stress_law_names
from gridsurv.conditions import as_fitted
from gridsurv.exceptions import InputError


def quantile_bounds(
    model: Any,
    X: Any = None,
    *,
    q: float,
    level: float = 0.95,
    method: str = "wald",
    n_draws: int = 1000,
    random_state: RandomState = None,
    training: tuple[Any, ...] | None = None,
) -> pd.DataFrame:
    """Estimate the age by which the share `q` has failed, with a confidence interval.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        A lifetime estimator, or any pipeline or search that ends in one.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
        The assets. Profile bounds take some tens of refits for each.
    q : float
        0.1 gives the B10 life.
    level : float, default=0.95
        The confidence level.
    method : {"wald", "profile", "bootstrap"}, default="wald"
        Wald bounds are symmetric in log age. With few failures, prefer the profile likelihood.
        All three need a maximum-likelihood model, except that the refits of a `BoostedHazard`
        give Wald bounds.
    n_draws : int, default=1000
        The number of bootstrap refits.
    random_state : int or generator, optional
        The seed or generator of the random draws.
    training : (X, y) or (X, y, sample_weight), optional
        The arguments of ``model.fit``, for the methods that refit. See :meth:`WeibullAFT.summary`.

    Returns
    -------
    DataFrame
        ``estimate``, ``lower`` and ``upper`` for each asset.

    Examples
    --------
    >>> import gridsurv as gs
    >>> model = gs.WeibullAFT().fit(*gs.datasets.load_breakers())
    >>> gs.quantile_bounds(model, q=0.1, method="profile").round(1)
       estimate  lower  upper
    0      44.4   42.4   46.2
    """
    q, level, labels = check_level(q, "q"), check_level(level), labels_of(X)
    path = lifetime_path(model)
    X = path.transform(X)
    lifetimes = path.estimator.predict_lifetimes(X)
    estimate, refitted = lifetimes.quantile(q), getattr(path.estimator, "n_refits", 0)
    if check_choice(method, "method", INTERVAL_METHODS) != "wald":
        if not isinstance(path.estimator, MaximumLikelihoodEstimator):
            raise InputError(
                f"method={method!r} needs a maximum-likelihood model, such as WeibullAFT or "
                f"ParametricLifetime; got {type(path.estimator).__name__}. Use 'wald'."
            )
        if isinstance(training, tuple) and training:
            training = (lifetime_path(as_fitted(model)).transform(training[0]), *training[1:])
        options = {"n_draws": n_draws, "random_state": random_state}
        lower, upper = quantile_interval(path.estimator, X, q, level, method, training, **options).T
    elif (stress_law_names(path.estimator) and lifetimes.uncertainty is not None) or refitted:
        # Seasons make the hazard ripple, so its slope at one age would mislead the delta method,
        # and trees have no parameters for it. The band of the cumulative hazard is carried over.
        new = np.zeros((len(lifetimes), 1))
        levels = np.hstack(lifetimes.compute_hazard_band(new, estimate[:, None], level))
        lower, upper = lifetimes.compute_age_at(new[:, 0], levels).T
    elif lifetimes.uncertainty is None:
        raise InputError(
            f"{type(path.estimator).__name__} has no Wald bounds here. Take percentiles of "
            "quantile(q) over predict_lifetimes(X).draws(n)."
        )
    else:
        lower, upper = lifetimes.uncertainty.interval(
            lambda parameters: lifetimes.with_parameters(parameters).quantile(q), level
        )
    return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index=labels)
