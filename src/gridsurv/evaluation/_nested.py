"""The likelihood-ratio test of nested models."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from sklearn.utils.validation import check_is_fitted

from gridsurv._checks import listing, warn
from gridsurv.estimators._pipelines import unwrap
from gridsurv.estimators._weibull import _Weibull
from gridsurv.exceptions import DataQualityWarning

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
    small, large = unwrap(restricted)[0], unwrap(full)[0]
    for estimator in (small, large):
        check_is_fitted(estimator)
        if getattr(estimator, "alpha", 0):
            raise ValueError("The test does not hold for penalised fits. Refit with alpha=0.")
    _check_nesting(small, large)
    if not np.allclose(small._totals, large._totals, rtol=1e-10, atol=0):
        raise ValueError("The two models were fitted on different records. Fit both on the same y.")
    statistic = 2 * (large.log_likelihood_ - small.log_likelihood_)
    freedom = round((statistic + large.aic_ - small.aic_) / 2)
    if freedom <= 0:
        raise ValueError("full must have more free parameters than restricted, which comes first.")
    if statistic < -1e-6:
        raise ValueError(f"restricted fits better than full, so it is no special case. {_REMEDY}")
    known = set(getattr(large, "coef_names_", ()))
    if extra := [name for name in getattr(small, "coef_names_", ()) if name not in known]:
        warn(
            f"full has no covariate {listing(extra)}. Unless its covariates add up to that, the "
            "models are not nested and the p-value means nothing.",
            DataQualityWarning,
        )
    p_value = chdtrc(freedom, max(statistic, 0.0))
    return pd.Series(
        {"statistic": max(statistic, 0.0), "degrees_of_freedom": freedom, "p_value": p_value}
    )


def _family(estimator: Any) -> str:
    if isinstance(estimator, _Weibull):
        return "weibull"
    family = getattr(estimator, "family", None)
    # A location or a bathtub's parts vanish on a boundary, where the chi-squared law fails.
    if family not in ("weibull", "exponential", "lognormal", "normal") or estimator.method != "mle":
        raise ValueError(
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
        (
            stresses and type(small) is not type(large) and _fixed_shape(small) != 1,
            "PH and AFT differ under changing conditions",
        ),
    ):
        if broken:
            raise ValueError(f"The models are not nested: {reason}. {_REMEDY}")
