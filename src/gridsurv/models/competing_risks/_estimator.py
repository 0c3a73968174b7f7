"""`FailureModeModel`: competing risks, with one lifetime model for each failure mode."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from gridsurv import base
from gridsurv._messages import listing, recorded_warnings, warn
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import check_choice, check_level, check_number
from gridsurv.base import Covariates, Lifetimes, MaximumLikelihoodEstimator
from gridsurv.base.likelihood import captioned
from gridsurv.exceptions import DataQualityWarning, IdentifiabilityWarning, InputError
from gridsurv.models.competing_risks import _modes
from gridsurv.models.competing_risks._lifetimes import CompetingLifetimes
from gridsurv.models.parametric import CHOICES, METHODS, PARAMETERS, ParametricLifetime
from gridsurv.target import Records

# These errors say that a mode's records cannot fix its parameters. Any other is the user's to see.
_REPORTED_ONCE = ("fractional_weights", "rounded_ages")  # these concern all the modes alike
_NO_ESTIMATE = (
    "non_finite_likelihood",
    "single_failure_age",
    "too_few_at_risk",
    "too_few_failures",
)


@dataclass(frozen=True)
class ModeStatistics:
    """What is kept of one mode's records, beside its estimator."""

    failures: float
    chi_squared: float
    trend_shape: float
    trend_p_value: float
    note: str

    def classify(self, level: float) -> str:
        if np.isnan(self.trend_p_value):
            return "undetermined"
        if self.trend_p_value >= 1 - level:
            return "steady"
        return "wear-out" if self.trend_shape > 1 else "infant mortality"


class FailureModeModel(base.LifetimeEstimator):
    """Competing risks: one lifetime model per failure mode, with the other modes as censoring.

    The asset fails from whichever mode strikes first, and the modes are taken to be independent.
    ``y`` comes from ``make_target(..., mode=...)``, and ``X`` holds static covariates or nothing.

    Failures with no mode form the mode ``"unknown"``, so that the whole asset's risk is complete.
    A mode with one or two failures, or whose family cannot be fitted, gets a constant hazard with
    no covariates. Both are warned about.

    Parameters
    ----------
    family : str, estimator or dict, default="weibull"
        A family of `ParametricLifetime`, or any unfitted maximum-likelihood estimator, such as a
        :class:`~gridsurv.base.HazardModel`. A dict gives one of these for each mode, and the modes
        that it leaves out are Weibull.
    method : {"mle", "least_squares"}, default="mle"
        As in `ParametricLifetime`, for the families that are given by name.

    Attributes
    ----------
    modes_ : ndarray of object
        The modes, the commonest first.
    estimators_ : dict
        Each mode's fitted estimator.
    covariance_ : ndarray
        The modes' own ``covariance_`` as diagonal blocks, since their estimates are independent.
    categories_ : dict
        The levels of each categorical column of ``X``. The first is the reference.
    log_likelihood_ : float
        The total for the ages alone, as in ``score``, so it compares with that of other models.
        The likelihood of ages and modes together is the sum of that column of `mode_table`.
    aic_ : float
        From `log_likelihood_` and the parameters of all modes.
    max_age_ : float
        The oldest age in the training data, apart from a lone outlier. Predictions beyond it
        extrapolate.
    n_iter_ : int
        Newton iterations, summed over the modes.

    See Also
    --------
    ParametricLifetime : The model of each mode, and of failures of any cause.
    gridsurv.plotting.plot_modes : Draws each mode's cumulative incidence or hazard.

    References
    ----------
    - Zhang, X. and Gockenbach, E., "Statistical Failure Analysis of High Voltage SF6 Circuit
      Breakers".
    - Kalbfleisch, J. D. and Prentice, R. L. (2002), *The Statistical Analysis of Failure Time
      Data*, 2nd edition, Wiley.

    Examples
    --------
    >>> import gridsurv as gs
    >>> modes = ["relay"] * 5 + ["pump"] * 5 + [None]
    >>> ages = [1, 4, 9, 19, 31, 24, 27, 29, 30, 33, 35]
    >>> y = gs.make_target(ages, [1] * 10 + [0], mode=modes)
    >>> gs.FailureModeModel().fit(None, y).mode_table()[["failures", "family", "class"]]
           failures   family     class
    mode
    pump        5.0  weibull  wear-out
    relay       5.0  weibull    steady
    """

    def __init__(self, family: Any = "weibull", *, method: str = "mle") -> None:
        self.family = family
        self.method = method

    def __sklearn_is_fitted__(self) -> bool:
        return "_details" in vars(self)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit each mode's model.

        Parameters
        ----------
        X : DataFrame, array-like of shape (n_assets, n_features) or None
            Static covariates: numbers, categories or text.
        y : array-like of shape (n_assets,)
            The target, from ``make_target(..., mode=...)``.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        self
            The fitted estimator.
        """
        self.__dict__.pop("_details", None)  # A refit that fails leaves the estimator unfitted.
        check_choice(self.method, "method", METHODS)
        covariates, data = self.read_training_data(X, y, sample_weight)
        base.require_static(covariates, self)
        base.require_failures(data.records)
        base.require_survival(data.records)
        X, records, weights = _modes.observed_rows(X, y, sample_weight)
        by_mode = _modes.split_by_mode(records, weights)
        for finding in base.check_rounding(data.records, data.weights):
            finding.warn()
        details, self.estimators_ = {}, {}
        for mode, estimator in self._unfitted(list(by_mode)).items():
            fitted = _fit_mode(mode, estimator, X, by_mode[mode], weights)
            self.estimators_[mode], details[mode] = fitted
        self.modes_ = np.fromiter(by_mode, dtype=object)
        self._centre = np.average(data.static, axis=0, weights=data.weights)
        survivors = data.weights * ~data.records.event
        self._age = survivors @ data.records.time / (survivors.sum() or 1.0)
        lifetimes, parts = self.build_lifetimes(Covariates(data.static)), self.estimators_.values()
        self.log_likelihood_ = float(data.weights @ lifetimes.log_likelihood(data.records))
        self.aic_ = sum(p.aic_ + 2 * p.log_likelihood_ for p in parts) - 2 * self.log_likelihood_
        self.covariance_ = block_diag(*(part.covariance_ for part in parts))
        self.n_iter_ = sum(part.n_iter_ for part in parts)
        self._details = details
        return self

    def _unfitted(self, modes: list[Any]) -> dict[Any, MaximumLikelihoodEstimator]:
        """A new estimator for each mode."""

        def build(family: Any, argument: str) -> MaximumLikelihoodEstimator:
            if isinstance(family, MaximumLikelihoodEstimator):
                return clone(family)
            return ParametricLifetime(check_choice(family, argument, CHOICES), method=self.method)

        if not isinstance(self.family, Mapping):
            return {mode: build(self.family, "family") for mode in modes}
        given = {mode: build(f, f"The family of mode {mode!r}") for mode, f in self.family.items()}
        if absent := [mode for mode in given if mode not in modes]:
            message = (
                f"family names the mode {listing(absent)}, which has no failures in y and is left "
                f"out. Check the spelling: y has {listing(modes)}."
            )
            warn(message, DataQualityWarning, "absent_mode", modes=absent)
        return {mode: given.get(mode) or build("weibull", "family") for mode in modes}

    def mode_table(self, age: float | None = None, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each mode's fit, its remaining life and its class.

        Parameters
        ----------
        age : float, optional
            The age for the remaining life. By default the mean age of the survivors in the
            training data, or zero if there are none.
        level : float, default=0.95
            The confidence with which a hazard must rise or fall to be classed as doing so.

        Returns
        -------
        DataFrame
            - ``failures``, ``family``, and the parameters that the families have.
            - ``log_likelihood``, ``aic``, and ``chi_squared`` per degree of freedom, which is near
              1 for a good fit and NaN where failures are too few.
            - ``age`` and ``remaining_life``: the mean time left if this mode alone acted, for an
              asset with the mean covariates.
            - ``class``: ``"infant mortality"``, ``"steady"``, ``"wear-out"`` or
              ``"undetermined"``. It comes from a Weibull fit, whose shape is ``trend_shape``, by a
              likelihood-ratio test against a constant hazard, with ``trend_p_value``. So
              ``"steady"`` means that no trend was shown.
            - ``note``: the warnings about this mode.
        """
        check_is_fitted(self)
        age = float(self._age) if age is None else check_number(age, "age", at_least=0)
        level, rows = check_level(level), []
        typical = self.build_lifetimes(Covariates(self._centre[None])).failure_modes
        used = dict.fromkeys(n for part in self.estimators_.values() for n in part.parameters_)
        columns = [*(n for n in PARAMETERS if n in used), *(n for n in used if n not in PARAMETERS)]
        for mode, details in self._details.items():
            part = self.estimators_[mode]
            rows.append(
                {
                    "failures": details.failures,
                    "family": getattr(part, "family_", type(part).__name__),
                    **{n: part.parameters_.get(n, np.nan) for n in columns},
                    "log_likelihood": part.log_likelihood_,
                    "aic": part.aic_,
                    "chi_squared": details.chi_squared,
                    "age": age,
                    "remaining_life": typical[mode].remaining_life(age)[0],
                    "class": details.classify(level),
                    "trend_shape": details.trend_shape,
                    "trend_p_value": details.trend_p_value,
                    "note": details.note,
                }
            )
        return pd.DataFrame(rows, index=pd.Index(list(self._details), name="mode"))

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
        """Tabulate the estimates of all modes, with rows named like ``"pump: shape"``.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        kind : {"acceleration", "coef"}, default="acceleration"
            What the covariates' rows show. See :meth:`WeibullAFT.summary`.
        method : {"wald", "profile", "bootstrap"}, default="wald"
            How to make the confidence intervals. See :meth:`WeibullAFT.summary`.
        n_draws : int, default=1000
            The number of bootstrap refits.
        random_state : int or generator, optional
            The seed or generator of the random draws.
        training : (X, y) or (X, y, sample_weight), optional
            The arguments of ``fit``, for the methods that refit. See :meth:`WeibullAFT.summary`.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``std_error``, ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        tables, names, effects = [], [], {}
        options: dict[str, Any] = {"kind": kind, "method": method, "n_draws": n_draws}
        for mode, part in self.estimators_.items():
            own = _mode_training(training, mode, part)
            table = part.summary(level, **options, random_state=random_state, training=own)
            tables.append(table.add_prefix(f"{mode}: ", axis=0))
            if len(part.coef_names_):
                names += [f"{mode}: {name}" for name in part.coef_names_]
                effects[mode] = table.attrs["effect"]
        effect = ", ".join(f"{effect} for {mode}" for mode, effect in effects.items())
        if len(set(effects.values())) == 1:
            effect = next(iter(effects.values()))
        return captioned(pd.concat(tables), names, effect, self.categories_)

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        none = Covariates(covariates.static[:, :0])
        parts = self.estimators_.items()
        return CompetingLifetimes(
            {m: p.build_lifetimes(covariates if p.n_features_in_ else none) for m, p in parts}
        )


def _fit_mode(
    mode: Any, estimator: MaximumLikelihoodEstimator, X: Any, records: Records, weights: Floats
) -> tuple[MaximumLikelihoodEstimator, ModeStatistics]:
    """Fit one mode, or a constant hazard if that cannot be done, and pass its warnings on."""
    n_failures = base.count_failures(records, weights)
    has_covariates = np.shape(X)[1:] not in ((), (0,))
    simplest = getattr(estimator, "family", None) == "exponential" and not has_covariates
    enough = n_failures >= _modes.FEWEST_FAILURES or simplest
    obstacle = "" if enough else "It has only one or two failures."
    with recorded_warnings() as caught:
        try:
            if not obstacle:
                estimator.fit(X, records, weights)
        except InputError as error:
            if error.code not in _NO_ESTIMATE:
                raise
            obstacle = f"Its family could not be fitted ({error})"
        if obstacle:
            message = (
                f"{obstacle} It gets a constant hazard{' with no covariates' * has_covariates}, "
                "which understates later failures if it is wear-out. Merge it with a similar mode."
            )
            warn(message, IdentifiabilityWarning, "constant_hazard_assumed")
            estimator, X = ParametricLifetime("exponential").fit(None, records, weights), None
    notes = [w.message for w in caught if getattr(w.message, "code", "") not in _REPORTED_ONCE]
    for note in notes:
        facts = {"code": "unspecified", **vars(note), "mode": mode}
        warn(f"Mode {mode!r}: {note}", type(note), **facts)  # type: ignore[arg-type]
    trend = _modes.hazard_trend(estimator, X, records, weights)
    misfit, note = _modes.chi_squared(estimator, X, records, weights), " ".join(map(str, notes))
    return estimator, ModeStatistics(float(weights @ records.event), misfit, *trend, note)


def _mode_training(training: Any, mode: Any, part: MaximumLikelihoodEstimator) -> Any:
    """The arguments of the whole model's ``fit``, as one mode's estimator received them."""
    if not isinstance(training, tuple) or len(training) not in (2, 3):
        return training
    X, records, weights = _modes.observed_rows(*training)
    with recorded_warnings():  # The fit has raised them.
        own = _modes.split_by_mode(records, weights).get(mode)
    return X if part.n_features_in_ else None, own, weights
