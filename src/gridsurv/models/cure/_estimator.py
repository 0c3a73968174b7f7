"""`WeibullCure`: the limited-failure-population model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._typing import Floats, RandomState
from gridsurv._validation import check_number
from gridsurv.base import (
    Covariates,
    Lifetimes,
    Likelihood,
    MaximumLikelihoodEstimator,
    TrainingData,
)
from gridsurv.base.likelihood import Fit, caveat_of, fit_likelihood
from gridsurv.exceptions import InputError
from gridsurv.models.cure._diagnostics import check_follow_up
from gridsurv.models.cure._likelihood import CureLikelihood
from gridsurv.models.cure._uncertainty import ProfileUncertainty


class WeibullCure(MaximumLikelihoodEstimator):
    """A Weibull life for a susceptible share of the assets, while the others never fail.

    This is the mixture cure model, also known as the limited-failure-population or
    defective-subpopulation model. Survival is ``1 - share + share * S(age)``, where ``S`` is that
    of `WeibullAFT`. Static covariates act on the life of the susceptible assets, and not on their
    share. ``y`` may have any censoring. Left truncation conditions on survival of the mixture.

    A share of 1 is an ordinary result, and gives the curves of `WeibullAFT`. Below 1 the mean life
    is infinite, and up to a half so is the median that ``predict`` returns. Intervals, bands and
    draws follow the profile likelihood of the share, so they also hold at and near 1.

    Parameters
    ----------
    shape : float, optional
        Fixes the shape. By default it is estimated, between 0.01 and 500.

    Attributes
    ----------
    susceptible_share_ : float
        The share of new assets that can fail.
    scale_, shape_ : float
        The Weibull life of a susceptible asset with all covariates zero.
    coef_ : ndarray of shape (n_coefs,)
        The log lifetime ratios of the susceptible assets. A positive one means a longer life.
    acceleration_ : ndarray of shape (n_coefs,)
        ``-coef_``, so a positive one means faster ageing. ``summary`` shows these by default.
    covariance_ : ndarray of shape (3 + n_coefs, 3 + n_coefs)
        Of the logs of scale, shape and share, and `coef_`. At a share of 1, the standard error of
        its log is half the distance at which the profile log-likelihood has fallen by 2.
    coef_names_, categories_, parameters_, log_likelihood_, aic_, max_age_, n_iter_
        As in `WeibullAFT`.

    Warns
    -----
    IdentifiabilityWarning
        With the code ``short_follow_up``, if the records cannot tell a plateau from a slow rise.

    See Also
    --------
    BathtubKernel : For early failures in a fleet whose other assets wear out later.

    References
    ----------
    - Farewell, V. T. (1982), "The Use of Mixture Models for the Analysis of Survival Data with
      Long-Term Survivors", *Biometrics* 38(4), 1041-1046.

    Examples
    --------
    >>> import numpy as np
    >>> import gridsurv as gs
    >>> ages = np.r_[3 * np.random.default_rng(0).weibull(1.5, 50), np.full(950, 20.0)]
    >>> model = gs.WeibullCure().fit(None, gs.make_target(ages, ages < 20))
    >>> round(model.susceptible_share_, 3)
    0.05
    """

    def __init__(self, *, shape: float | None = None) -> None:
        self.shape = shape

    def build_likelihood(self, data: TrainingData) -> CureLikelihood:
        shape = None if self.shape is None else check_number(self.shape, "shape", above=0)
        return CureLikelihood(data, shape)

    def _maximise(self, covariates: Covariates, data: TrainingData) -> Fit:
        fit = fit_likelihood(likelihood := self.build_likelihood(data), covariates.names)
        profile = ProfileUncertainty.trace(likelihood, fit.parameters, fit.factor)
        self._uncertainty = replace(profile, caveat=caveat_of(fit.findings))
        findings = check_follow_up(likelihood, fit.log_likelihood, profile.limits(0.95))
        return replace(fit, factor=profile.factor, findings=fit.findings + findings)

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        self.acceleration_ = 0.0 - self.coef_

    def _estimates_shape(self) -> bool:
        return self.shape is None

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        return replace(super().build_lifetimes(covariates), uncertainty=self._uncertainty)  # type: ignore[type-var]

    def summary(
        self,
        level: float = 0.95,
        *,
        kind: str = "acceleration",
        method: str = "wald",
        n_draws: int = 1000,
        random_state: RandomState = None,
        training: tuple[Any, ...] | None = None,
    ) -> pd.DataFrame:
        """Tabulate the estimates, with standard errors and confidence intervals.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        kind : {"acceleration", "coef"}, default="acceleration"
            What the covariates' rows show. See :meth:`WeibullAFT.summary`.
        method : {"wald", "profile", "bootstrap"}, default="wald"
            With ``"wald"``, the share still has its profile-likelihood interval. The other rows
            join the Wald intervals that they have at each plausible share. The bootstrap is refused
            where a share of 1 is plausible, since it does not hold at a boundary.
        n_draws : int, default=1000
            The number of bootstrap refits.
        random_state : int or generator, optional
            The seed or generator of the random draws.
        training : (X, y) or (X, y, sample_weight), optional
            The arguments of ``fit``, for the methods that refit. See :meth:`WeibullAFT.summary`.

        Returns
        -------
        DataFrame
            As in :meth:`WeibullAFT.summary`.
        """
        table = super().summary(
            level,
            kind=kind,
            method=method,
            n_draws=n_draws,
            random_state=random_state,
            training=training,
        )
        if method == "wald":
            bounds = self._uncertainty.ranges(
                lambda parameters: self._fit.parameterisation.estimates(parameters, kind), level
            )
            with np.errstate(over="ignore"):
                bounds = np.where(self._fit.logged[:, None], np.exp(bounds), bounds)
            known = np.isfinite(table["std_error"].to_numpy())
            table.loc[known, ["lower", "upper"]] = bounds[known]
        table.loc["susceptible_share", "upper"] = min(table.loc["susceptible_share", "upper"], 1.0)
        return table

    def _likelihood_again(self, training: Any, method: str) -> tuple[Likelihood, Floats]:
        if method == "bootstrap" and self._uncertainty.limits(0.95)[1, -1] == 0:
            raise InputError(
                "The bootstrap does not hold at a boundary, and the susceptible share may be 1. "
                "Use method='profile'.",
                code="parameter_at_bound",
            )
        return super()._likelihood_again(training, method)

    def _quantile_interval(
        self, X: Any, q: float, level: float, method: str, training: Any, **options: Any
    ) -> Floats:
        if method != "profile" or q < 0.8 * np.exp(self._uncertainty.limits(level)[0, -1]):
            return super()._quantile_interval(X, q, level, method, training, **options)
        # The quantile may be infinite, where no refit can hold it at a value.
        lifetimes = self.predict_lifetimes(X)
        return np.column_stack(
            self._uncertainty.interval(lambda p: lifetimes.with_parameters(p).quantile(q), level)
        )
