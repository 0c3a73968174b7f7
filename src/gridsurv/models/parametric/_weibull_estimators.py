"""`WeibullPH` and `WeibullAFT`: Weibull regression with static or time-varying covariates."""

import inspect
import sys
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import pandas as pd

from gridsurv._messages import counted
from gridsurv._validation import check_count, check_number
from gridsurv.base import (
    Covariates,
    MaximumLikelihoodEstimator,
    TrainingData,
    called_from,
    check_exposure,
)
from gridsurv.base.likelihood import (
    Fit,
    caveat_of,
    check_heterogeneity,
    cluster_robust,
    fit_likelihood,
)
from gridsurv.exceptions import InputError
from gridsurv.models.parametric._bin_check import REFINE_ABOVE, check_bins, unchecked_share
from gridsurv.models.parametric._known_effects import Known
from gridsurv.models.parametric._weibull_likelihood import WeibullLikelihood

Assets = TypeVar("Assets", Covariates, TrainingData)


class BaseWeibull(MaximumLikelihoodEstimator):
    """
    ``X`` holds static covariates (numbers, categories or text), time-varying covariates in the
    ``history`` column of a `ConditionBinner`, both, or nothing (None). ``y`` comes from
    :func:`make_target`, with any censoring and left truncation.

    Parameters
    ----------
    alpha : float, default=0.0
        A ridge penalty. The fit maximises the mean log-likelihood per asset less
        ``alpha / 2 * sum((sd * coef_) ** 2)``, where ``sd`` is each covariate's standard
        deviation, so the penalty does not depend on units.
    shape : float, optional
        Fixes the shape. By default it is estimated, between 0.01 and 500.
    tol : float, default=1e-10
        The fit stops when a Newton step promises less than this gain in log-likelihood.
    max_iter : int, default=200
        The most Newton steps to take.
    cluster : str or int, optional
        The column of ``X`` that holds each asset's cluster, or ``"series"`` for the series of its
        history, such as its weather station. The column is not a covariate. The estimates stay the
        same, but `covariance_` and all intervals allow for dependence within clusters, by a
        jackknife that holds with as few as five.{exposure}

    Attributes
    ----------
    shape_ : float
        Above 1 the hazard rises with age.
    scale_ : float
        The age by which 63.2% fail, with all covariates zero and all stresses at their reference.
    coef_ : ndarray of shape (n_coefs,)
        Log hazard ratios for `WeibullPH`. For `WeibullAFT`, log lifetime ratios, as in lifelines
        and R, so that a positive one means a longer life.
    acceleration_ : ndarray of shape (n_coefs,)
        The log acceleration factors: ``coef_ / shape_`` for PH, and ``-coef_`` for AFT. A positive
        one means faster ageing. For an Arrhenius stress it is the activation energy in eV, and
        for a power law its exponent. ``summary`` shows these by default.
    coef_names_ : ndarray of str
        The stresses in the order given, then the static columns. A categorical column has a
        coefficient for each level but the reference, named like ``maker[Volta]``.
    categories_ : dict
        The levels of each categorical column. The first is the reference.
    parameters_ : dict
        `scale_` and `shape_`, under the names that :func:`make_lifetimes` takes.
    covariance_ : ndarray of shape (2 + n_coefs, 2 + n_coefs)
        Of log scale, log shape and `coef_`, in that order. A parameter that the data do not
        determine has an infinite variance.
    log_likelihood_ : float
        The total, without the penalty.
    aic_ : float
        With a penalty it counts the effective number of parameters.
    filled_share_ : float
        The share of the training exposure whose conditions were imputed, for want of readings.
    max_age_ : float
        The oldest age in the training data, apart from a lone outlier. Predictions beyond it
        extrapolate.
    n_iter_ : int
        Newton iterations, the last of which finds that no step is needed.
    """

    _proportional: ClassVar[bool]
    _takes_history = True
    # These are for the models without such arguments, and for those stored before them.
    exposure: Any = None
    cluster: Any = None
    # The width to which the fit narrowed automatic bins, if it did. Zero means no bins.
    _known: Known | None = None
    _bin_width: float | None = None

    def __init__(
        self,
        alpha: float = 0.0,
        shape: float | None = None,
        *,
        tol: float = 1e-10,
        max_iter: int = 200,
        cluster: Any = None,
    ) -> None:
        self.cluster = cluster
        self.alpha = alpha
        self.shape = shape
        self.tol = tol
        self.max_iter = max_iter

    @property
    def _exposure_column(self) -> Any:
        return self.exposure

    @property
    def _group_column(self) -> Any:
        return self.cluster

    def build_likelihood(self, data: TrainingData) -> WeibullLikelihood:
        data = self._refined(data)
        return WeibullLikelihood(
            replace(data, history=data.history and data.history.for_likelihood()),
            proportional=self._proportional,
            alpha=check_number(self.alpha, "alpha", at_least=0),
            shape=None if self.shape is None else check_number(self.shape, "shape", above=0),
            tol=check_number(self.tol, "tol", above=0),
            max_iter=check_count(self.max_iter, "max_iter"),
            known=self._known,
        )

    def _maximise(self, covariates: Covariates, data: TrainingData) -> Fit:
        if data.groups is None and self._group_column is not None:
            raise InputError(
                f"X has no column {self._group_column!r} of groups or clusters. In a pipeline it "
                "must reach the model by name, as with AssetEncoder(passthrough=[...]). The name "
                "'series' needs a history column.",
                code="missing_column",
                column=self._group_column,
            )
        if data.groups is not None and (missing := pd.isna(data.groups)).any():
            raise InputError(
                f"The group is missing for {counted(missing.sum(), 'asset')}. Give them one, such "
                "as 'unknown'.",
                code="missing_category",
            )
        laws = [] if covariates.column is None else covariates.column.laws.values()
        self._known = {
            j: law.acceleration for j, law in enumerate(laws) if law.acceleration is not None
        }
        self.filled_share_ = check_exposure(covariates, data, self._proportional)
        self.__dict__.pop("_bin_width", None)
        spans = data.records.time - data.records.entry if self._proportional else None
        start = None
        while True:
            likelihood = self.build_likelihood(data)
            if start is not None:
                likelihood.start_from(start)
            fit = fit_likelihood(likelihood, covariates.names)
            shift = likelihood.binning_shift(fit.parameters, fit.factor)
            history = likelihood.data.history
            coef = likelihood.parameterisation.stress_coef(fit.parameters)
            if history is None:
                return self._finish_fit(fit, likelihood, covariates)
            if shift <= REFINE_ABOVE or (width := history.finer_width(spans)) is None:
                findings = check_bins(shift, unchecked_share(self._refined(data), coef))
                fit = replace(fit, findings=[*fit.findings, *findings])
                return self._finish_fit(fit, likelihood, covariates)
            # A fit that is in doubt, or that the bins moved far, is no place to start.
            self._bin_width, start = width, None if fit.findings or shift > 1 else fit.parameters
            del likelihood  # to free its cached pairs for the next fit

    def _finish_fit(self, fit: Fit, likelihood: WeibullLikelihood, covariates: Covariates) -> Fit:
        """Allow for the clusters, or check that the series need none."""
        if (clusters := likelihood.data.groups) is not None:
            return cluster_robust(fit, likelihood, clusters)
        if (history := likelihood.data.history) is None or caveat_of(fit.findings):
            return fit
        # A fold's fit is only scored, and a search would warn for each fold of its losing models.
        if called_from(sys._getframe(), "sklearn.model_selection._validation", "gridsurv"):
            return fit
        level = likelihood.parameterisation.intercept
        findings = check_heterogeneity(fit, likelihood, history.series_labels(), level)
        return replace(fit, findings=[*fit.findings, *findings])

    def _refined(self, assets: Assets) -> Assets:
        """The assets on the bins that the fit settled on."""
        if self._bin_width is None or assets.history is None:
            return assets
        return replace(assets, history=assets.history.refined(self._bin_width))

    def _read_covariates(self, X: Any, *, reset: bool) -> Covariates:
        covariates = super()._read_covariates(X, reset=reset)
        if covariates.groups is None and covariates.history is not None and self._groups_by_series:
            covariates = replace(covariates, groups=covariates.history.series_labels())
        return covariates if reset else self._refined(covariates)

    @property
    def _groups_by_series(self) -> bool:
        return bool(self.cluster == "series")

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        # A fixed shape is reported exactly as it was given, without a trip through its log.
        self.shape_ = self.parameters_["shape"] = float(fit.parameters[0])
        self.acceleration_ = self.coef_ / (self.shape_ if self._proportional else -1.0) + 0.0

    def _nesting_family(self) -> str:
        return "weibull" if self.exposure is None else f"weibull, exposure={self.exposure!r}"


class WeibullPH(BaseWeibull):
    """Weibull proportional hazards: the conditions of the moment multiply the hazard.

    The hazard is ``shape / scale * (age / scale) ** (shape - 1) * exp(coef_ . z(age))``. Harsh
    conditions leave no trace once they have passed. With static covariates only, this is the same
    model as `WeibullAFT`.

    {shared}

    See Also
    --------
    WeibullAFT : The model in which damage from past conditions accumulates.
    ConditionBinner : Makes time-varying covariates from sensor readings.
    ParametricLifetime : Other families of distributions.

    References
    ----------
    - Mukin, R., Hencken, K. and Privitera, L., "Analysis of the Use of Field Data Under Variable
      Conditions to Develop Lifetime Models for Electrical Distribution Devices".
    - Kalbfleisch, J. D. and Prentice, R. L. (2002), *The Statistical Analysis of Failure Time
      Data*, 2nd edition, Wiley.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_insulators()
    >>> gs.WeibullPH().fit(X, y).coef_.round(2)
    array([ 4.41, -2.99,  3.85])
    """

    _proportional = True

    def __init__(
        self,
        alpha: float = 0.0,
        shape: float | None = None,
        *,
        tol: float = 1e-10,
        max_iter: int = 200,
        cluster: Any = None,
        exposure: Any = None,
    ) -> None:
        super().__init__(alpha, shape, tol=tol, max_iter=max_iter, cluster=cluster)
        self.exposure = exposure


class WeibullAFT(BaseWeibull):
    """Weibull accelerated failure time: conditions set how fast an asset ages.

    The cumulative hazard is ``(effective_age / scale) ** shape``, where the effective age is the
    integral of ``exp(acceleration_ . z)`` since installation. Damage accumulates, so conditions
    before an asset's entry count too.

    {shared}

    See Also
    --------
    WeibullPH : The model in which only the conditions of the moment affect the hazard.
    ConditionBinner : Makes time-varying covariates from sensor readings.
    ParametricLifetime : Other families of distributions.

    References
    ----------
    - Mukin, R., Hencken, K. and Privitera, L., "Analysis of the Use of Field Data Under Variable
      Conditions to Develop Lifetime Models for Electrical Distribution Devices".
    - Kalbfleisch, J. D. and Prentice, R. L. (2002), *The Statistical Analysis of Failure Time
      Data*, 2nd edition, Wiley.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_breakers()
    >>> gs.WeibullAFT().fit(X, y).summary().round(2)
               estimate  std_error  lower  upper
    parameter
    scale         81.15       3.40  74.76  88.09
    shape          3.73       0.29   3.19   4.35
    """

    _proportional = False


_EXPOSURE = """
exposure : str or int, optional
    The column of ``X`` with each asset's size, such as its length. It multiplies the hazard, and
    is not a covariate. `scale_` is then that of an asset of size 1."""

for _model, _own in ((WeibullPH, _EXPOSURE), (WeibullAFT, "")):
    if _model.__doc__ and BaseWeibull.__doc__:  # Python's -OO option removes docstrings.
        _shared = inspect.cleandoc(BaseWeibull.__doc__).format(exposure=_own)
        _model.__doc__ = inspect.cleandoc(_model.__doc__).format(shared=_shared)
