"""`MaximumLikelihoodEstimator`: fitting, diagnostics and intervals for any likelihood."""

import copy
from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from gridsurv import base
from gridsurv._messages import listing
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import check_choice
from gridsurv.base import Covariates, Lifetimes, TrainingData
from gridsurv.base.likelihood import _intervals
from gridsurv.base.likelihood._fit import (
    NO_INTERIOR_MAXIMUM,
    SKEWED,
    Fit,
    check_overflow,
    fit_likelihood,
)
from gridsurv.base.likelihood._likelihood import Likelihood
from gridsurv.base.likelihood._summary import captioned, wald_summary
from gridsurv.exceptions import InputError, InputTypeError

_GIVE_A_SHAPE = (
    "Set the shape to a value that is known for this kind of asset, as in WeibullAFT(shape=3), or "
    "give it a range, as in IPLWeibullBayes(shape_prior=(2, 5))."
)
# A fit on up to this many assets keeps them, for profile and bootstrap intervals.
_MAX_ASSETS_KEPT = 20_000


@dataclass(frozen=True)
class TrainingFingerprint:
    """Enough of the training data to tell whether two fits are comparable."""

    sample: Floats  # about a hundred rows of age and static covariates
    totals: Floats  # the weighted sums of the target's fields
    stresses: dict[str, tuple[Any, ...]]  # see `HistoryColumn.stresses`
    binning: dict[str, tuple[Any, ...]]  # see `HistoryColumn.binning`
    known: dict[str, float] | None = None  # the accelerations that the stress laws fix

    @classmethod
    def of(cls, covariates: Covariates, data: TrainingData) -> Self:
        records, weights = data.records, data.weights
        rows = slice(None, None, len(records) // 100 + 1)
        fields = (records.event, records.time, records.entry, records.lower)
        laws = {} if covariates.column is None else covariates.column.laws
        return cls(
            np.column_stack([records.time[rows], data.static[rows]]),
            np.array([weights.sum(), *(weights @ field for field in fields)]),
            covariates.stresses,
            {} if covariates.column is None else covariates.column.binning,
            {name: law.acceleration for name, law in laws.items() if law.acceleration is not None},
        )


class MaximumLikelihoodEstimator(base.LifetimeEstimator):
    """The base of all models that are fitted by maximum likelihood.

    A subclass implements `build_likelihood`. It then has ``fit``, the data diagnostics, a
    `summary` with Wald, profile-likelihood and bootstrap intervals,
    :func:`gridsurv.quantile_bounds` and :func:`likelihood_ratio_test`. For a new distribution,
    `HazardModel` is the shorter way.

    Attributes
    ----------
    parameters_ : dict
        The distribution's own parameters. Each is also an attribute, such as ``shape_``.
    coef_names_ : ndarray of str
        The names of `coef_`: the time-varying covariates in the order given, then the static ones.
    covariance_ : ndarray of shape (n_parameters + n_coefs, n_parameters + n_coefs)
        The covariance of `parameters_`, with the positive ones as logs, and `coef_`. A parameter
        that the data do not determine has an infinite variance.
    log_likelihood_ : float
        The total, without any penalty.
    aic_ : float
        Akaike's information criterion. Under a penalty it counts the effective parameters.
    n_iter_ : int
        The number of Newton iterations, the last of which finds that no step is needed.

    See Also
    --------
    HazardModel, Likelihood, Parameterisation

    References
    ----------
    - Meeker, W. Q. and Escobar, L. A. (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    _takes_history: ClassVar[bool] = False

    @abstractmethod
    def build_likelihood(self, data: TrainingData) -> Likelihood:
        """Check the settings and set up the log-likelihood. A subclass implements this.

        Parameters
        ----------
        data : TrainingData
            It has at least one failure, and some time in which an asset was seen working.

        Returns
        -------
        Likelihood
            The function that ``fit`` maximises, with its starting values and bounds.
        """

    @property
    def coef_(self) -> Floats:
        """The covariates' coefficients, in the order of ``coef_names_``."""
        if (coef := vars(self).get("coef_")) is None:
            raise AttributeError(f"This {type(self).__name__} has no coef_. Fit it first.")
        base.hide_from_selectors(self, coef, self._n_stresses)
        return coef

    @coef_.setter
    def coef_(self, coef: Floats) -> None:
        self.__dict__["coef_"] = coef

    @property
    def feature_importances_(self) -> Floats:
        """The size of the effect of each column of ``X``, for feature selection.

        It is the absolute coefficient of a number, the range of the coefficients of a categorical
        column's levels, and the sum of the absolute coefficients of a history's stresses. Like a
        coefficient, it depends on the column's unit.
        """
        sizes = base.column_importances(self, self.coef_, self._n_stresses)
        if unranked := [name for name, size in sizes.items() if size is None]:
            raise AttributeError(
                f"Column {listing(unranked)} of X has no coefficient. The columns therefore "
                "cannot be ranked by importance. Use SequentialFeatureSelector or compare_models."
            )
        return np.array(list(sizes.values()), float)

    @property
    def _n_stresses(self) -> int:
        fingerprint = vars(self).get("_training_fingerprint")
        return 0 if fingerprint is None else len(fingerprint.stresses)

    def __sklearn_is_fitted__(self) -> bool:
        return "_fit" in vars(self)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the parameters, and warn of whatever the data cannot determine.

        Parameters
        ----------
        X : DataFrame, array-like of shape (n_assets, n_features) or None
            The covariates. A categorical or text column gets one coefficient for each level but
            its first, which is the reference.
        y : array-like of shape (n_assets,)
            The target, from :func:`gridsurv.make_target`, with any censoring and left truncation.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        self
            The fitted estimator.
        """
        # A refit that fails leaves the estimator unfitted, and another family has other names.
        for name in ("_fit", *(f"{name}_" for name in getattr(self, "parameters_", ()))):
            self.__dict__.pop(name, None)
        covariates, data = self.read_training_data(X, y, sample_weight)
        if not self._takes_history:
            base.require_static(covariates, self)
        base.require_failures(data.records)
        base.require_survival(data.records)
        self._settings = {n: v for n, v in vars(self).items() if n == n.strip("_")}
        fit = self._maximise(covariates, data)
        self._training_fingerprint = TrainingFingerprint.of(covariates, data)
        self._data = data.copy() if len(data.weights) <= _MAX_ASSETS_KEPT else None
        self._adopt(fit)
        findings = [*self._check_records(data), *fit.findings]
        if self._estimates_shape() and not any(f.code == "too_few_failures" for f in findings):
            n_failures = base.count_failures(data.records, data.weights)
            findings += base.check_few_failures(n_failures, _GIVE_A_SHAPE)
        for finding in (*findings, *check_overflow(fit)):
            if finding.code != SKEWED:
                finding.warn()
        return self

    def _estimates_shape(self) -> bool:
        """Whether the fit took more than the level of the hazard from the data."""
        return len(self.parameters_) - len(self._fit.fixed) > 1

    def _check_records(self, data: TrainingData) -> list[base.Finding]:
        return base.check_rounding(data.records, data.weights)

    def _maximise(self, covariates: Covariates, data: TrainingData) -> Fit:
        return fit_likelihood(self.build_likelihood(data), covariates.names)

    def _adopt(self, fit: Fit) -> None:
        """Set the fitted attributes."""
        values, self.covariance_ = fit.estimates("coef")
        own = fit.parameterisation.names
        with np.errstate(over="ignore"):
            natural = np.where(fit.logged, np.exp(values), values).tolist()
        self.parameters_ = dict(zip(own, natural, strict=False))
        self.__dict__.update({f"{name}_": value for name, value in self.parameters_.items()})
        self.coef_, self.coef_names_ = values[len(own) :], np.array(fit.names[len(own) :], object)
        self.log_likelihood_, self.aic_, self.n_iter_ = fit.log_likelihood, fit.aic, fit.n_iter
        self._fit = fit

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        stresses = self._training_fingerprint.stresses
        if len(covariates) and list(covariates.stresses.items()) != list(stresses.items()):
            raise InputError(
                f"The model was fitted on the stresses [{listing(stresses)}], and X has "
                f"[{listing(covariates.stresses)}], or the same under another law, reference or "
                "unit. Use a ConditionBinner with the settings of the fit."
            )
        return self._fit.lifetimes(covariates)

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

        By default the covariates' rows are **accelerations**: a positive one means faster ageing
        and a shorter life. That is the opposite sign to the `coef_` of an accelerated failure time
        model. A caption under the printed table says what the rows are, and names the
        reference levels.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        kind : {"acceleration", "coef"}, default="acceleration"
            Whether the covariates' rows show ``acceleration_`` or ``coef_``. A `HazardModel` shows
            log hazard ratios for both.
        method : {"wald", "profile", "bootstrap"}, default="wald"
            How to make the intervals. Wald intervals are symmetric, for positive parameters on
            the log scale. With few failures, prefer the profile likelihood. The standard errors
            always come from the Hessian.
        n_draws : int, default=1000
            The number of bootstrap refits.
        random_state : int or generator, optional
            For the bootstrap.
        training : (X, y) or (X, y, sample_weight), optional
            The arguments of ``fit``. The profile and the bootstrap need them again if there were
            over 20,000 assets, or if a model with time-varying covariates was pickled or copied.

        Returns
        -------
        DataFrame
            One row for each of `parameters_` and `coef_names_`, with the columns ``estimate``,
            ``std_error``, ``lower`` and ``upper``. What the data do not determine has an infinite
            standard error. ``attrs`` holds the names of the ``covariates``, the ``effect`` that
            their rows show, and the ``reference_levels``.
        """
        check_is_fitted(self)
        fit, kind = self._fit, check_choice(kind, "kind", ("acceleration", "coef"))
        values, covariance = fit.estimates(kind)
        errors = np.sqrt(covariance.diagonal())
        table = wald_summary(fit.names, values, errors, fit.logged, level, fit.degrees_of_freedom)
        if check_choice(method, "method", _intervals.INTERVAL_METHODS) != "wald":
            refit = self._likelihood_again(training, method)
            if method == "profile":
                bounds = _intervals.profile_rows(*refit, errors, fit.logged, kind, level)
            else:
                rows = partial(refit[0]._row_values, kind=kind)
                bounds = _intervals.bootstrap(*refit, rows, level, n_draws, random_state)
                # A row without a finite standard error has no finite interval either.
                unknown = ~np.isfinite(errors)
                bounds[unknown] = np.outer(errors[unknown], [-1, 1])
            with np.errstate(over="ignore"):
                table[["lower", "upper"]] = np.where(fit.logged[:, None], np.exp(bounds), bounds)
        table, effect = self._finish_summary(table), fit.parameterisation.effect(kind)
        return captioned(table, list(self.coef_names_), effect, self.categories_)

    def _finish_summary(self, table: pd.DataFrame) -> pd.DataFrame:
        """A model's own last changes to its summary."""
        return table

    def _saved_attributes(self) -> dict[str, Any]:
        state = super()._saved_attributes()
        # Histories refer to all of the log's readings, which a saved model must not carry along.
        if state.get("_data") is not None and state["_data"].history is not None:
            state["_data"] = None
        return state

    def _likelihood_again(self, training: Any, method: str) -> tuple[Likelihood, Floats]:
        """The likelihood of the training data, and the solver's parameters at its maximum."""
        if self._fit is None or self._settings.get("method") == "least_squares":
            raise InputError(f"method={method!r} needs a maximum-likelihood fit. Use 'wald'.")
        if self._fit.n_clusters is not None:
            message = (
                f"method={method!r} takes the assets to be independent. With clusters, use 'wald'."
            )
            raise InputError(message, argument="method")
        data, best = self._data, self._fit.parameters
        if training is not None:
            if not isinstance(training, tuple) or len(training) not in (2, 3):
                raise InputTypeError("training must be (X, y) or (X, y, sample_weight).")
            data = clone(self).read_training_data(*training)[1]
        if data is None:
            raise InputError(
                f"method={method!r} refits the model, which has not kept its training data. Pass "
                "training=(X, y), as given to fit, or use method='wald'.",
                code="training_data_needed",
            )
        # The settings may have been changed since the fit.
        settled = copy.copy(self)
        settled.__dict__.update(self._settings)
        likelihood = settled.build_likelihood(data)
        if type(likelihood.parameterisation) is not type(self._fit.parameterisation):
            best = likelihood.solve().parameters
        if len(best) == len(likelihood.start):
            value = likelihood.derivatives(best)[0] + (likelihood._penalty(best) or [0.0])[0]
            if np.isclose(value, self.log_likelihood_, rtol=1e-9):
                return likelihood, best
        raise InputError(
            "training is not the data that this model was fitted on. The intervals would belong "
            "to another fit. Pass the same X, y and sample_weight as to fit."
        )

    def _quantile_interval(
        self, X: Any, q: float, level: float, method: str, training: Any, **options: Any
    ) -> Floats:
        """Profile or bootstrap intervals (n_assets, 2) for the `q` quantile of each row's life."""
        refit = self._likelihood_again(training, method)
        assets = self._read_covariates(X, reset=False)
        if method == "profile":
            return np.exp(_intervals.profile_quantiles(*refit, assets, q, level))
        for finding in self._fit.findings:
            if finding.code in NO_INTERIOR_MAXIMUM:
                message = (
                    f"{finding.message} Bootstrap intervals are unreliable for such a fit; use "
                    "method='profile'."
                )
                raise InputError(message, code=finding.code)

        def quantiles(parameters: Floats) -> Floats:
            return refit[0].parameterisation.lifetimes(parameters, assets).quantile(q)

        return _intervals.bootstrap(*refit, quantiles, level, **options)

    def _nesting_family(self) -> str | None:
        """Models are nested only within one such family. None rules the chi-squared test out."""
        return type(self).__qualname__


def quantile_interval(estimator: MaximumLikelihoodEstimator, *args: Any, **options: Any) -> Floats:
    """For `gridsurv.quantile_bounds`, which lies in a higher layer as it must undo scenarios."""
    return estimator._quantile_interval(*args, **options)


def stress_law_names(estimator: Any) -> dict[str, str]:
    """The class name of each stress's law in a fitted estimator, such as ``"Arrhenius"``."""
    stresses = getattr(getattr(estimator, "_training_fingerprint", None), "stresses", {})
    return {name: law for name, (law, *_) in stresses.items()}
