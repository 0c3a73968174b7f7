"""`RecurrentWeibull`: repeated failures of assets that are repaired."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsurv._typing import Floats
from gridsurv.base import (
    Covariates,
    Finding,
    Lifetimes,
    NormalUncertainty,
    RepairedLifetimes,
    TrainingData,
    check_rounding,
)
from gridsurv.exceptions import InputTypeError
from gridsurv.models.frailty import BaseFrailtyWeibull, FrailtyParameterisation
from gridsurv.target import Records


@dataclass(frozen=True)
class RecurrentParameterisation(FrailtyParameterisation):
    """The Weibull hazard is the failure rate of an average asset."""

    def effect(self, kind: str) -> str:
        return "log rate ratio" if kind == "coef" else kind

    def lifetimes(
        self, parameters: Floats, assets: Covariates, uncertainty: NormalUncertainty | None = None
    ) -> Lifetimes:
        error = 0.0
        if uncertainty is not None:
            error = float(np.linalg.norm(uncertainty.factor[-1]))
            uncertainty = replace(uncertainty, factor=uncertainty.factor[:-1])
        intensity = self.weibull.lifetimes(parameters[:-1], assets, uncertainty)
        return RepairedLifetimes(intensity, max(float(parameters[-1]), 0.0), error)


class RecurrentWeibull(BaseFrailtyWeibull):
    """The power-law Poisson process with covariates and a gamma frailty for each asset.

    It is the model for assets that are repaired, such as cables, lines and pipes (recurrent events
    under minimal repair; also called the Crow-AMSAA model). An asset's expected number of failures
    by an age is ``u * exposure * exp(coef_ . x) * (age / scale_) ** shape_``. Its frailty ``u`` has
    mean 1, and stands for all that makes it fail more or less often than its covariates say. So an
    asset's own past failures predict its next ones: pass ``past=y`` to forecasts and plans.

    ``y`` comes from :func:`target_from_events`, with one row per asset. ``X`` holds static
    covariates, the ``history`` column of a `ConditionBinner`, both, or nothing (None).

    Parameters
    ----------
    frailty : bool, default=True
        Whether to estimate the variance of the frailty. Otherwise it is zero.
    exposure : str or int, optional
        The column of ``X`` with each asset's size, such as its length, to which its failure rate is
        proportional. It is not a covariate.
    alpha : float, default=0.0
        A ridge penalty on the coefficients, as in `WeibullPH`.
    shape : float, optional
        Fixes the shape. A shape of 1 is a constant failure rate.

    Attributes
    ----------
    shape_ : float
        Above 1 the failure rate rises with age.
    scale_ : float
        The age by which one failure is expected, with an exposure of 1 and all covariates zero.
    frailty_variance_ : float
        Zero is an ordinary result: the assets differ no more than their covariates explain.
    coef_ : ndarray of shape (n_coefs,)
        The logs of the rate ratios.
    acceleration_ : ndarray of shape (n_coefs,)
        ``coef_ / shape_``, which ``summary`` shows by default.
    coef_names_, categories_, parameters_, covariance_, aic_, max_age_, n_iter_
        As in `WeibullPH`.
    log_likelihood_ : float
        The marginal log-likelihood, in which the frailties are integrated out. ``score`` is its
        mean per asset.

    See Also
    --------
    mean_cumulative_function : The nonparametric curve to check the fit against.
    gridsurv.base.RepairedLifetimes : What ``predict_lifetimes`` returns.

    References
    ----------
    - Cook, R. J. and Lawless, J. F. (2007), *The Statistical Analysis of Recurrent Events*,
      Springer.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> rng = np.random.default_rng(0)
    >>> counts = rng.poisson(2 * rng.gamma(2, 1 / 2, 500))
    >>> events = pd.Series(20 * rng.random(counts.sum()) ** 0.5, np.arange(500).repeat(counts))
    >>> y = gs.target_from_events(pd.Series(np.zeros(500)), events, as_of=20)
    >>> model = gs.RecurrentWeibull().fit(None, y)
    >>> round(model.shape_, 1), round(model.frailty_variance_, 1)
    (2.1, 0.5)
    """

    _parameterisation = RecurrentParameterisation
    _repeated_failures = True

    def __init__(
        self,
        *,
        frailty: bool = True,
        exposure: Any = None,
        alpha: float = 0.0,
        shape: float | None = None,
    ) -> None:
        self.frailty = frailty
        self.exposure = exposure
        self.alpha = alpha
        self.shape = shape

    @property
    def _has_frailty(self) -> bool:
        if not isinstance(self.frailty, bool | np.bool_):
            message = f"frailty must be True or False; got {self.frailty!r}."
            raise InputTypeError(message, argument="frailty")
        return bool(self.frailty)

    def _check_records(self, data: TrainingData) -> list[Finding]:
        rows, ages = data.records.each_failure()
        failures = Records(np.ones(len(rows), bool), ages, np.zeros(len(rows)), ages)
        findings = []
        for found in check_rounding(failures, data.weights[rows]):
            # Ages at the middles of their steps are as good as this model can use.
            if np.allclose((ages / (step := found.facts["step"]) + 0.25) % 1, 0.25):
                message = (
                    f"The failure ages seem rounded to steps of {step:g}, which biases the fit if "
                    "they were rounded up or down. Put each failure at the middle of its step."
                )
                findings.append(replace(found, message=message))
        return findings

    def _nesting_family(self) -> str:
        # A variance of zero lies on a boundary, so the test holds only among fits of one kind.
        return f"recurrent, frailty={self.frailty}, exposure={self.exposure!r}"
