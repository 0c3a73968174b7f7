"""`FailureModeModel`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from sklearn.utils.validation import check_is_fitted

from gridsurv._messages import listing, warn
from gridsurv._typing import Bools
from gridsurv._validation import check_choice, check_level, check_number
from gridsurv.base import (
    Covariates,
    LifetimeEstimator,
    Lifetimes,
    Residuals,
    TrainingData,
    default_bins,
    require_failures,
)
from gridsurv.exceptions import DataQualityWarning, IdentifiabilityWarning, InputError
from gridsurv.models.competing_risks._lifetimes import CompetingLifetimes
from gridsurv.models.parametric import (
    CHOICES,
    FAMILIES,
    METHODS,
    PARAMETERS,
    FamilyProblem,
    ParametricLifetime,
    check_enough,
    check_rounding,
    count_failures,
    static_names,
)
from gridsurv.target import Records, wide_intervals

_UNKNOWN = "unknown"
_FEWEST_FAILURES = 3


@dataclass(frozen=True)
class _Mode:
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


class FailureModeModel(LifetimeEstimator):
    """One lifetime model per failure mode, with the other modes as censoring.

    The asset fails from whichever mode strikes first, and the modes are taken to be independent.
    ``y`` comes from ``make_target(..., mode=...)``, and ``X`` holds static covariates or nothing.

    Failures with no mode form the mode ``"unknown"``, so that the whole asset's risk is complete.
    A mode with one or two failures, or whose family cannot be fitted, gets a constant hazard with
    no covariates. Both are warned about.

    Parameters
    ----------
    family : str or dict, default="weibull"
        A family of `ParametricLifetime`, or a dict from mode to family. Modes that the dict leaves
        out are Weibull.
    method : {"mle", "least_squares"}, default="mle"
        As in `ParametricLifetime`.

    Attributes
    ----------
    modes_ : ndarray of object
        The modes, the commonest first.
    estimators_ : dict
        Each mode's fitted `ParametricLifetime`.
    log_likelihood_ : float
        The total for the ages alone, as in ``score``, so it compares with that of other models.
        The likelihood of ages and modes together is the sum of that column of `mode_table`.
    aic_ : float
        From `log_likelihood_` and the parameters of all modes.
    max_age_ : float
        The oldest age in the training data. Predictions beyond it extrapolate.
    n_iter_ : int
        Newton iterations, summed over the modes.

    Examples
    --------
    >>> import gridsurv as gs
    >>> modes = ["relay", "relay", "relay", "pump", "pump", "pump", "pump", None]
    >>> y = gs.make_target([1, 4, 19, 24, 27, 30, 33, 35], [1] * 7 + [0], mode=modes)
    >>> gs.FailureModeModel().fit(None, y).mode_table()[["failures", "family", "class"]]
           failures   family     class
    mode
    pump        4.0  weibull  wear-out
    relay       3.0  weibull    steady
    """

    def __init__(self, family: str | Mapping[Any, str] = "weibull", *, method: str = "mle") -> None:
        self.family = family
        self.method = method

    def __sklearn_is_fitted__(self) -> bool:
        return "_details" in vars(self)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit each mode. `sample_weight` holds counts of identical assets."""
        self.__dict__.pop("_details", None)
        check_choice(self.method, "method", METHODS)
        covariates, data = self.read_training_data(X, y, sample_weight)
        names = static_names(covariates, self.method)
        require_failures(data.records)
        failures = _split_failures(data)
        families = self._families(list(failures))
        for finding in check_rounding(data):
            warn(finding.message, finding.category)
        details, self.estimators_ = {}, {}
        for mode, failed in failures.items():
            alone = replace(data, records=_one_mode(data.records, failed))
            self.estimators_[mode], details[mode] = self._fit_mode(
                mode, families[mode], alone, names
            )
        self.modes_ = np.fromiter(failures, dtype=object)
        self._centre = np.average(data.static, axis=0, weights=data.weights)
        alive = ~data.records.event
        self._age = (
            np.average(data.records.time[alive], weights=data.weights[alive])
            if alive.any()
            else 0.0
        )
        lifetimes = self.build_lifetimes(Covariates(data.static, names))
        self.log_likelihood_ = float(data.weights @ lifetimes.log_likelihood(data.records))
        parts = self.estimators_.values()
        self.aic_ = sum(p.aic_ + 2 * p.log_likelihood_ for p in parts) - 2 * self.log_likelihood_
        self.n_iter_ = sum(part.n_iter_ for part in parts)
        self._details = details
        return self

    def _families(self, modes: list[Any]) -> dict[Any, str]:
        if not isinstance(self.family, Mapping):
            return dict.fromkeys(modes, check_choice(self.family, "family", CHOICES))
        for mode, family in self.family.items():
            check_choice(family, f"The family of mode {mode!r}", CHOICES)
        if absent := [mode for mode in self.family if mode not in modes]:
            warn(
                f"family names the mode {listing(absent)}, which has no failures in y and is left "
                f"out. Check the spelling: y has {listing(modes)}.",
                DataQualityWarning,
            )
        return {mode: self.family.get(mode, "weibull") for mode in modes}

    def _fit_mode(
        self, mode: Any, family: str, data: TrainingData, names: list[str]
    ) -> tuple[ParametricLifetime, _Mode]:
        estimator, notes = ParametricLifetime(family, method=self.method), []
        X = pd.DataFrame(data.static, columns=names, copy=False)
        obstacle, findings = "It has only one or two failures.", None
        if count_failures(data) >= _FEWEST_FAILURES or (family == "exponential" and not names):
            try:
                findings = estimator._fit(X, data.records, data.weights)
            except ValueError as error:
                if self.method != "mle" and wide_intervals(data.records).any():
                    raise
                obstacle = f"Its family could not be fitted ({error})"
        if findings is None:
            data = replace(data, static=data.static[:, :0])
            estimator = ParametricLifetime("exponential")
            findings = estimator._fit(None, data.records, data.weights)
            notes.append(
                f"{obstacle} It gets a constant hazard{' with no covariates' * bool(names)}, which "
                "understates later failures if it is wear-out. Merge it with a similar mode."
            )
            warn(f"Mode {mode!r}: {notes[0]}", IdentifiabilityWarning)
        # Rounding is a matter of all the records, and has been reported once.
        rounding = check_rounding(data)
        for finding in (f for f in findings if f not in rounding):
            warn(f"Mode {mode!r}: {finding.message}", finding.category)
            notes.append(finding.message)
        failures = float(data.weights @ data.records.event)
        statistics = _chi_squared(estimator, data), *_trend(estimator, data)
        return estimator, _Mode(failures, *statistics, " ".join(notes))

    def mode_table(self, age: float | None = None, level: float = 0.95) -> pd.DataFrame:
        """One row per mode: its fit, its remaining life and its class.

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
        typical = self._parts(Covariates(self._centre[None], []))
        used = {name for part in self.estimators_.values() for name in part.parameters_}
        for mode, details in self._details.items():
            part = self.estimators_[mode]
            rows.append(
                {
                    "failures": details.failures,
                    "family": part.family_,
                    **{n: part.parameters_.get(n, np.nan) for n in PARAMETERS if n in used},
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

    def summary(self, level: float = 0.95, *, kind: str = "acceleration") -> pd.DataFrame:
        """Each mode's `ParametricLifetime.summary`, with rows named as in ``"pump: shape"``."""
        check_is_fitted(self)
        return pd.concat(
            part.summary(level, kind=kind).add_prefix(f"{mode}: ", axis=0)
            for mode, part in self.estimators_.items()
        )

    def _parts(self, covariates: Covariates) -> dict[Any, Lifetimes]:
        return {
            mode: part.build_lifetimes(
                replace(covariates, static=covariates.static[:, : part.n_features_in_])
            )
            for mode, part in self.estimators_.items()
        }

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        return CompetingLifetimes(self._parts(covariates))


def _split_failures(data: TrainingData) -> dict[Any, Bools]:
    """Each mode's failures, the commonest mode first."""
    records = data.records
    if records.mode is None:
        raise InputError(
            "y has no 'mode' field. Build it with make_target(..., mode=...), or use "
            "ParametricLifetime for failures of any cause."
        )
    missing = records.event & pd.isna(records.mode)
    labels = np.where(missing, _UNKNOWN, records.mode)
    labels[~records.event] = None
    codes, modes = pd.factorize(labels)
    if missing.any():
        warn(
            f"{data.weights @ missing:g} of {data.weights @ records.event:g} failures have no "
            f"mode. They form the mode {_UNKNOWN!r}, so the whole asset's risk is complete, but "
            f"the other modes may be understated. Label them {_UNKNOWN!r} to accept this.",
            DataQualityWarning,
        )
    if len(modes) > 1 and (wide := wide_intervals(records)).any():
        warn(
            f"{data.weights @ wide:g} failures lie in wide intervals. Each censors the other modes "
            "at its middle, which biases the fit if many assets fail between inspections.",
            DataQualityWarning,
        )
    counts = np.bincount(codes[records.event], data.weights[records.event])
    order = sorted(range(len(modes)), key=lambda k: (-counts[k], str(modes[k])))
    return {modes[k]: codes == k for k in order}


def _one_mode(records: Records, failed: Bools) -> Records:
    """The records with every other failure as a survivor, up to the middle of its interval."""
    time, lower = (np.where(failed, a, records.midpoint) for a in (records.time, records.lower))
    return Records(failed, time, records.entry, lower)


def _chi_squared(estimator: ParametricLifetime, data: TrainingData) -> float:
    """Zhang's statistic per degree of freedom."""
    n_bins = default_bins(float(data.weights @ data.records.event))
    freedom = n_bins - len(estimator.parameters_)
    if freedom < 1 or count_failures(data) < 2 * n_bins:
        return np.nan
    lifetimes = estimator.build_lifetimes(Covariates(data.static, []))
    return Residuals.of(lifetimes, data.records, data.weights).chi_squared(n_bins) / freedom


def _trend(estimator: ParametricLifetime, data: TrainingData) -> tuple[float, float]:
    """The Weibull shape, and the p-value of a constant hazard against it."""
    if count_failures(data) < _FEWEST_FAILURES:
        return np.nan, np.nan
    try:
        check_enough(FAMILIES["weibull"], data)
    except ValueError:
        return np.nan, np.nan
    weibull, constant = (
        estimator._best.fit
        if (estimator.family_, estimator.method) == (name, "mle")
        else FamilyProblem(FAMILIES[name], data.records, data.weights, data.static).solve()
        for name in ("weibull", "exponential")
    )
    ratio = 2 * max(weibull.log_likelihood - constant.log_likelihood, 0.0)
    return float(weibull.parameters[0]), float(chdtrc(1, ratio))
