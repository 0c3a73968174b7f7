"""`WeibullPH` and `WeibullAFT`."""

import inspect
import textwrap
from collections import Counter
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from gridsurv._messages import listing
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import check_choice, check_count, check_number
from gridsurv.base import (
    Covariates,
    LifetimeEstimator,
    Lifetimes,
    check_exposure,
    require_failures,
    wald_summary,
)
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.models.parametric._weibull_checks import check_finite_estimate, diagnose
from gridsurv.models.parametric._weibull_likelihood import WeibullProblem
from gridsurv.models.parametric._weibull_profile import WeibullRefits

BOUND_METHODS = ("wald", "profile", "bootstrap")
# A fit of up to this many assets keeps them, for profile and bootstrap bounds.
_ASSETS_KEPT = 20_000

_SHARED_DOC = """
    ``X`` holds numeric static covariates, the ``history`` column of a `ConditionBinner`, both, or
    nothing (None). ``y`` comes from :func:`make_target`, with any censoring and delayed entry.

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

    Attributes
    ----------
    shape_ : float
        Above 1 the hazard rises with age.
    scale_ : float
        The age by which 63.2% fail, with all covariates zero and all stresses at their reference.
    coef_ : ndarray of shape (n_coefs,)
        {coef}
    acceleration_ : ndarray of shape (n_coefs,)
        ``{acceleration}``: positive ages faster. For an Arrhenius stress it is the activation
        energy in eV, and for a power law its exponent.
    coef_names_ : ndarray of str
        The stresses in the order given, then the static columns.
    covariance_ : ndarray of shape (2 + n_coefs, 2 + n_coefs)
        Of log scale, log shape and `coef_`, in that order. A parameter that the data do not
        determine has an infinite variance.
    log_likelihood_ : float
        The total, without the penalty.
    aic_ : float
        With a penalty it counts the effective number of parameters.
    filled_share_ : float
        The share of the training exposure whose conditions were filled in, not read.
    max_age_ : float
        The oldest age in the training data. Predictions beyond it extrapolate.
    n_iter_ : int
        Newton iterations, the last of which finds that no step is needed.
"""


class BaseWeibull(LifetimeEstimator):
    _proportional: ClassVar[bool]

    def __init__(
        self,
        alpha: float = 0.0,
        shape: float | None = None,
        *,
        tol: float = 1e-10,
        max_iter: int = 200,
    ) -> None:
        self.alpha = alpha
        self.shape = shape
        self.tol = tol
        self.max_iter = max_iter

    def __sklearn_is_fitted__(self) -> bool:
        return "_parameters" in vars(self)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit by maximum likelihood. `sample_weight` holds counts of identical assets."""
        self.__dict__.pop("_parameters", None)  # a refit that fails leaves it unfitted
        alpha = check_number(self.alpha, "alpha", at_least=0)
        shape = None if self.shape is None else check_number(self.shape, "shape", above=0)
        tol, max_iter = (
            check_number(self.tol, "tol", above=0),
            check_count(self.max_iter, "max_iter"),
        )
        covariates, data = self.read_training_data(X, y, sample_weight)
        names = _coef_names(covariates)
        require_failures(data.records)
        check_finite_estimate(data, shape)
        self.filled_share_ = check_exposure(covariates, data, self._proportional)

        problem = WeibullProblem(
            **vars(data), proportional=self._proportional, alpha=alpha, shape=shape
        )
        optimum = problem.solve(tol, max_iter)
        if optimum.running_away.any() and tol > 1e-10:
            # Under a loose tolerance, a step that is merely unfinished looks the same.
            optimum = problem.solve(1e-10, max_iter, optimum.parameters)
        self._factor, flat = optimum.covariance_factor()
        self._undetermined, self._caveat = diagnose(problem, optimum, flat, names)
        self._coordinates, self._stresses = problem.coordinates, covariates.stresses
        self._natural, jacobian = problem.coordinates.natural(optimum.parameters)
        self._natural_factor = jacobian @ self._factor

        self.coef_names_ = np.array(names, dtype=object)
        self.shape_ = float(optimum.parameters[0])
        with np.errstate(over="ignore"):
            self.scale_ = float(np.exp(self._natural[0]))
        self.acceleration_ = self._natural[2:].copy()
        self.coef_ = self.acceleration_ * (self.shape_ if self._proportional else -1.0) + 0.0
        self.covariance_ = self._covariance("coef")
        penalty, _, curvature = problem.penalty(optimum.parameters)
        self.log_likelihood_ = float(optimum.value + penalty)
        n_parameters = (problem.lower < problem.upper).sum() - (
            curvature @ self._factor * self._factor
        ).sum()
        self.aic_ = float(2 * n_parameters - 2 * self.log_likelihood_)
        self.n_iter_ = min(optimum.n_iter + 1, max_iter)
        self._settings: dict[str, Any] = {"alpha": alpha, "shape": shape}
        self._data = data.copy() if len(data.weights) <= _ASSETS_KEPT else None
        self._parameters = optimum.parameters
        return self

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
        """The estimates with standard errors and confidence intervals.

        Parameters
        ----------
        level : float, default=0.95
            The intervals' level.
        kind : {"acceleration", "coef"}, default="acceleration"
            The scale of the covariates' rows: `acceleration_` or `coef_`.
        method : {"wald", "profile", "bootstrap"}, default="wald"
            How to make the intervals. Wald intervals are symmetric, for scale and shape in the
            log. With few failures, prefer the profile likelihood. ``std_error`` always comes from
            the Hessian.
        n_draws : int, default=1000
            The number of bootstrap refits.
        random_state : int or generator, optional
            For the bootstrap.
        training : (X, y) or (X, y, sample_weight), optional
            The arguments of ``fit``, which profile and bootstrap need again if there were over
            20,000 assets, or if a model of changing conditions has been pickled or copied.

        Returns
        -------
        DataFrame
            Rows ``scale``, ``shape`` and `coef_names_`; columns ``estimate``, ``std_error``,
            ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        values, errors = self._natural.copy(), np.sqrt(self._covariance(kind).diagonal())
        as_coef = check_choice(kind, "kind", ("acceleration", "coef")) == "coef"
        if as_coef:
            values[2:] = self.coef_
        names = ["scale", "shape", *self.coef_names_]
        table = wald_summary(names, values, errors, np.arange(len(values)) < 2, level)
        if check_choice(method, "method", BOUND_METHODS) != "wald":
            refits = self._refits(training)
            if method == "profile":
                bounds = refits.profile_parameters(errors, as_coef, level)
            else:
                bounds = refits.bootstrap_parameters(errors, as_coef, level, n_draws, random_state)
            with np.errstate(over="ignore"):
                bounds[:2] = np.exp(bounds[:2])
            table[["lower", "upper"]] = bounds
        return table

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        # Histories lead back to all of the log's readings, which a saved model must not drag along.
        if state.get("_data") is not None and state["_data"].history is not None:
            state["_data"] = None
        return state

    def _refits(self, training: tuple[Any, ...] | None) -> WeibullRefits:
        data = self._data
        if training is not None:
            if not isinstance(training, tuple) or len(training) not in (2, 3):
                raise InputTypeError("training must be (X, y) or (X, y, sample_weight).")
            data = clone(self).read_training_data(*(*training, None)[:3])[1]
        if data is None:
            raise InputError(
                "These bounds refit the model, and it has not kept its training data. Pass "
                "training=(X, y), as given to fit, or use method='wald'."
            )
        problem = WeibullProblem(**vars(data), proportional=self._proportional, **self._settings)
        same = len(problem.start) == len(self._parameters) and np.isclose(
            problem.log_likelihood(self._parameters)[0], self.log_likelihood_, rtol=1e-9
        )
        if not same:
            raise InputError("training is not the data that this model was fitted on.")
        return WeibullRefits(problem, self._parameters, data.weights)

    def _covariance(self, kind: str) -> Floats:
        factor = self._natural_factor.copy()
        if kind == "coef" and self._proportional:
            factor[2:] = self.shape_ * factor[2:] + np.outer(self.coef_, factor[1])
        elif kind == "coef":
            factor[2:] *= -1
        covariance, unknown = factor @ factor.T, np.flatnonzero(self._undetermined)
        covariance[unknown, :] = covariance[:, unknown] = np.nan
        covariance[unknown, unknown] = np.inf
        return covariance

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        if len(covariates) and list(covariates.stresses.items()) != list(self._stresses.items()):
            raise InputError(
                f"The model was fitted on the stresses [{listing(self._stresses)}], and X has "
                f"[{listing(covariates.stresses)}], or the same under another law, reference or "
                "unit. Use a ConditionBinner with the settings of the fit."
            )
        return self._coordinates.lifetimes(
            self._parameters, covariates.static, covariates.history, self._factor, self._caveat
        )


def _coef_names(covariates: Covariates) -> list[str]:
    names = [*covariates.stresses, *covariates.static_names]
    counts = Counter(["scale", "shape", *names])
    if taken := [name for name, count in counts.items() if count > 1]:
        raise InputError(
            f"The covariate name {listing(taken)} is taken: summary needs each name once, beside "
            "its rows 'scale' and 'shape'. Rename that column."
        )
    return names


class WeibullPH(BaseWeibull):
    """Weibull proportional hazards: the conditions of the moment multiply the hazard.

    The hazard is ``shape / scale * (age / scale) ** (shape - 1) * exp(coef_ . z(age))``. Harsh
    conditions leave no trace once they have passed. With static covariates only, this is the same
    model as `WeibullAFT`.
    {shared}
    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_insulators()
    >>> gs.WeibullPH().fit(X, y).coef_.round(2)
    array([ 4.41, -2.99,  3.85])
    """

    _proportional = True


class WeibullAFT(BaseWeibull):
    """Weibull accelerated failure time: conditions set how fast an asset ages.

    The cumulative hazard is ``(effective_age / scale) ** shape``, where the effective age is the
    integral of ``exp(acceleration_ . z)`` since installation. Damage accumulates, so conditions
    before an asset's entry count too.
    {shared}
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


for _model, _coef, _acceleration in (
    (WeibullPH, "Log hazard ratios.", "coef_ / shape_"),
    (WeibullAFT, "Log lifetime ratios, as in lifelines and R.", "-coef_"),
):
    if _model.__doc__:
        # Python 3.13 strips the indentation of docstrings, and earlier versions keep it.
        _shared = _SHARED_DOC.format(coef=_coef, acceleration=_acceleration)
        _model.__doc__ = inspect.cleandoc(_model.__doc__).format(shared=textwrap.dedent(_shared))
