"""The likelihood-ratio test of nested models."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from sklearn.utils.validation import check_is_fitted

from gridsurv._typing import Floats
from gridsurv.base import lifetime_path
from gridsurv.base.likelihood._estimator import MaximumLikelihoodEstimator
from gridsurv.exceptions import InputError

_REMEDY = "Compare them with compare_models, or by aic_."


def likelihood_ratio_test(restricted: Any, full: Any) -> pd.Series:
    """Test whether a model fits better than a special case of itself.

    Parameters
    ----------
    restricted, full : fitted estimators, pipelines or searches
        Maximum-likelihood models of one family, fitted on the same records with no penalty.
        `restricted` lacks some covariates of `full`, or fixes a parameter such as its shape.

    Returns
    -------
    Series
        The ``statistic``, its ``degrees_of_freedom``, and the chi-squared ``p_value``. A small one
        favours `full`.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_breakers()
    >>> constant_hazard = gs.WeibullPH(shape=1).fit(X, y)
    >>> test = likelihood_ratio_test(constant_hazard, gs.WeibullPH().fit(X, y))
    >>> bool(test["p_value"] < 0.001)
    True
    """
    small, large = _testable(restricted), _testable(full)
    _check_nesting(small, large)
    first, second = small._training_fingerprint, large._training_fingerprint
    if not np.allclose(first.totals, second.totals, rtol=1e-10, atol=0):
        raise InputError("The two models were fitted on different records. Fit both on the same y.")
    statistic = 2 * (large.log_likelihood_ - small.log_likelihood_)
    freedom = round(large._fit.n_parameters - small._fit.n_parameters)
    if freedom <= 0:
        raise InputError(
            "full must have more free parameters than restricted, which comes first. Call "
            "likelihood_ratio_test(restricted, full), with the simpler model first."
        )
    if statistic < -1e-6:
        raise _not_nested("restricted fits better than full")
    _check_columns(first.sample, second.sample)
    p_value = chdtrc(freedom, statistic := max(statistic, 0.0))
    return pd.Series({"statistic": statistic, "degrees_of_freedom": freedom, "p_value": p_value})


def _testable(model: Any) -> MaximumLikelihoodEstimator:
    """The final estimator of `model`, if the chi-squared distribution holds for it."""
    estimator = lifetime_path(model).estimator
    check_is_fitted(estimator)
    if not isinstance(estimator, MaximumLikelihoodEstimator) or not estimator._nesting_family():
        raise InputError(
            "The test needs maximum-likelihood fits of one fixed family, with no parameter that "
            f"vanishes on a boundary; got {estimator!r}. {_REMEDY}"
        )
    if estimator._fit.n_clusters is not None:
        raise InputError("The test does not hold with clusters. Use the intervals of summary().")
    if estimator._fit.penalised:
        raise InputError("The test does not hold for penalised fits. Refit with alpha=0.")
    return estimator


def _not_nested(reason: str) -> InputError:
    return InputError(f"The models are not nested: {reason}. {_REMEDY}", code="not_nested")


def _check_nesting(small: MaximumLikelihoodEstimator, large: MaximumLikelihoodEstimator) -> None:
    first, second = small._training_fingerprint, large._training_fingerprint
    stresses, fixed = first.stresses, small._fit.fixed
    differing = [name for name, value in large._fit.fixed.items() if fixed.get(name) != value]
    # With a constant hazard, proportional hazards and accelerated failure time are one model.
    known = first.known or {}, second.known or {}
    differing += [
        n for n, value in known[1].items() if known[0].get(n, None if n in stresses else 0) != value
    ]
    same_effect = not stresses or type(small) is type(large) or fixed.get("shape") == 1
    for broken, reason in (
        (small._nesting_family() != large._nesting_family(), "they are of different families"),
        (differing, f"only full fixes that {' and '.join(differing)}"),
        (not stresses.items() <= second.stresses.items(), "full lacks a stress, or its law"),
        (not first.binning.items() <= second.binning.items(), "their logs or bins differ"),
        (not same_effect, "PH and AFT differ under time-varying covariates"),
    ):
        if broken:
            raise _not_nested(reason)


def _check_columns(small: Floats, large: Floats) -> None:
    """Raise unless the covariates in `small` are linear combinations of those in `large`.

    Each array holds some assets' ages in its first column, and then their covariates.
    """
    if small.shape[1] == 1:
        return
    if not np.array_equal(small[:, 0], large[:, 0]):
        raise InputError("The two models had their rows in different orders. Fit both on one y.")
    few, many = (columns[:, 1:] - columns[0, 1:] for columns in (small, large))
    many = many / np.maximum(np.abs(many).max(axis=0), 1e-300)
    residual = few - many @ np.linalg.lstsq(many, few)[0]
    if (np.abs(residual).max(axis=0) > 1e-5 * np.abs(few).max(axis=0)).any():
        raise _not_nested("restricted has a covariate that full lacks")
