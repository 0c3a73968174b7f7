"""Confidence bounds on a quantile of life, such as B10."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._typing import RandomState
from gridsurv._validation import check_choice, check_level, labels_of
from gridsurv.base import lifetime_path, read_covariates
from gridsurv.conditions import as_fitted
from gridsurv.exceptions import InputError
from gridsurv.models.parametric import BOUND_METHODS, BaseWeibull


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
    """The age by which the share `q` has failed, with confidence bounds.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
    X : DataFrame or array-like, optional
        The assets. Profile bounds take some tens of refits for each.
    q : float
        0.1 gives the B10 life.
    level : float, default=0.95
    method : {"wald", "profile", "bootstrap"}, default="wald"
        Wald bounds are symmetric in log age, and work for any maximum-likelihood model. The
        others are for `WeibullPH` and `WeibullAFT`. With few failures, prefer the profile.
    n_draws, random_state, training
        As in :meth:`WeibullAFT.summary`. `training` is given as to ``model.fit``.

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
    estimator, steps = path.estimator, path.transformers
    for step in steps:
        X = step.transform(X)
        if isinstance(training, tuple) and training:
            training = (as_fitted(step).transform(training[0]), *training[1:])
    lifetimes, name = estimator.predict_lifetimes(X), type(estimator).__name__
    estimate = lifetimes.quantile(q)
    if check_choice(method, "method", BOUND_METHODS) == "wald" and isinstance(
        estimator, BaseWeibull
    ):
        # The same as the delta method on log age, except where seasons make the hazard ripple:
        # there the slope at one age would mislead.
        new = np.zeros((len(lifetimes), 1))
        levels = np.hstack(lifetimes.compute_hazard_band(new, estimate[:, None], level))
        lower, upper = lifetimes.compute_age_at(new[:, 0], levels).T
    elif method == "wald":
        if lifetimes.uncertainty is None:
            raise InputError(
                f"{name} has no Wald bounds here. Take percentiles of quantile(q) over "
                "predict_lifetimes(X).draws(n)."
            )
        lower, upper = lifetimes.uncertainty.hazard_band(
            lambda parameters: lifetimes.with_parameters(parameters).quantile(q), level
        )
    elif isinstance(estimator, BaseWeibull):
        refits, assets = estimator._refits(training), read_covariates(estimator, X, reset=False)
        arguments = (q, assets.static, assets.history, level)
        if method == "profile":
            bounds = refits.profile_quantile(*arguments)
        elif estimator._caveat:
            raise InputError(f"{estimator._caveat} Bootstrap bounds are too; use method='profile'.")
        else:
            bounds = refits.bootstrap_quantile(*arguments, n_draws, random_state)
        lower, upper = np.exp(bounds.T)
    else:
        raise InputError(
            f"method={method!r} needs WeibullPH or WeibullAFT; got {name}. Use 'wald'."
        )
    return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index=labels)
