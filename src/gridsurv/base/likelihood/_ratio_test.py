"""The likelihood-ratio test of nested models."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from sklearn.utils.validation import check_is_fitted

from gridsurv._typing import Floats
from gridsurv.base import lifetime_path
from gridsurv.exceptions import InputError

_REMEDY = "Compare them with compare_models, or by aic_."


def likelihood_ratio_test(restricted: Any, full: Any) -> pd.Series:
    """Test whether a model fits better than a special case of itself.

    Parameters
    ----------
    restricted, full : fitted estimators, pipelines or searches
        Fitted on the same records, with no penalty. `restricted` lacks some covariates of `full`,
        or fixes its shape.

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
    small, large = lifetime_path(restricted).estimator, lifetime_path(full).estimator
    for estimator in (small, large):
        check_is_fitted(estimator)
        if getattr(estimator, "alpha", 0):
            raise InputError("The test does not hold for penalised fits. Refit with alpha=0.")
    _check_nesting(small, large)
    if not np.allclose(small._totals, large._totals, rtol=1e-10, atol=0):
        raise InputError("The two models were fitted on different records. Fit both on the same y.")
    statistic = 2 * (large.log_likelihood_ - small.log_likelihood_)
    freedom = round((statistic + large.aic_ - small.aic_) / 2)
    if freedom <= 0:
        raise InputError("full must have more free parameters than restricted, which comes first.")
    if statistic < -1e-6:
        raise InputError(f"restricted fits better than full, so it is no special case. {_REMEDY}")
    _check_columns(small._glimpse, large._glimpse)
    p_value = chdtrc(freedom, max(statistic, 0.0))
    return pd.Series(
        {"statistic": max(statistic, 0.0), "degrees_of_freedom": freedom, "p_value": p_value}
    )


def _family(estimator: Any) -> str:
    if hasattr(estimator, "_proportional"):
        return "weibull"
    # A model of modes does not maximise the likelihood of the ages that it reports.
    family = None if hasattr(estimator, "modes_") else getattr(estimator, "family", None)
    # A location or a bathtub's parts vanish on a boundary, where the chi-squared law fails.
    if family not in ("weibull", "exponential", "lognormal", "normal") or estimator.method != "mle":
        raise InputError(
            "The test needs maximum-likelihood fits of the Weibull, exponential, lognormal or "
            f"normal family; got {estimator!r}. {_REMEDY}"
        )
    return "weibull" if family == "exponential" else family


def _fixed_shape(estimator: Any) -> float | None:
    exponential = getattr(estimator, "family", None) == "exponential"
    return 1.0 if exponential else getattr(estimator, "shape", None)


def _check_nesting(small: Any, large: Any) -> None:
    stresses, more = getattr(small, "_stresses", {}), getattr(large, "_stresses", {})
    for broken, reason in (
        (_family(small) != _family(large), "they are of different families"),
        (_fixed_shape(large) not in (None, _fixed_shape(small)), "only full fixes that shape"),
        (not stresses.items() <= more.items(), "restricted has a stress or a law that full lacks"),
        (not small._binning.items() <= large._binning.items(), "their logs or bins differ"),
        (
            stresses and type(small) is not type(large) and _fixed_shape(small) != 1,
            "PH and AFT differ under changing conditions",
        ),
    ):
        if broken:
            raise InputError(f"The models are not nested: {reason}. {_REMEDY}")


def _check_columns(small: Floats, large: Floats) -> None:
    """Each holds some assets' ages, and then their covariates."""
    if small.shape[1] == 1:
        return
    if not np.array_equal(small[:, 0], large[:, 0]):
        raise InputError("The two models had their rows in different orders. Fit both on one y.")
    few, many = (columns[:, 1:] - columns[0, 1:] for columns in (small, large))
    many = many / np.maximum(np.abs(many).max(axis=0), 1e-300)
    residual = few - many @ np.linalg.lstsq(many, few)[0]
    if (np.abs(residual).max(axis=0) > 1e-5 * np.abs(few).max(axis=0)).any():
        raise InputError(
            f"The models are not nested: restricted has a covariate that full lacks. {_REMEDY}"
        )
