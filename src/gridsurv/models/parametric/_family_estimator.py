"""`ParametricLifetime`: one location-scale family, or the best of several."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv import base
from gridsurv._messages import listing
from gridsurv._typing import Floats
from gridsurv._validation import check_choice
from gridsurv.base import Covariates, Likelihood, TrainingData
from gridsurv.base.likelihood import Fit, fit_likelihood
from gridsurv.exceptions import InputError
from gridsurv.models.parametric._families import FAMILIES
from gridsurv.models.parametric._family_lifetimes import check_negative_lives
from gridsurv.models.parametric._family_likelihood import FamilyLikelihood
from gridsurv.models.parametric._poor_fit import check_fit
from gridsurv.models.parametric._rank_regression import RankRegression
from gridsurv.models.parametric._weibull_likelihood import WeibullLikelihood

CHOICES = (*FAMILIES, "auto")
METHODS = ("mle", "least_squares")
PARAMETERS = ("scale", "shape", "location", "mu", "sigma")
# A family is not chosen automatically if its fit has one of these findings.
_DISQUALIFYING = {
    "location_at_zero",
    "negative_lives",
    "not_converged",
    "parameter_at_bound",
    "unidentified_parameters",
}


class ParametricLifetime(base.MaximumLikelihoodEstimator):
    """One family of lifetime distributions, or the best of several.

    ``X`` holds static covariates (numbers, categories or text), or nothing (None). ``y`` comes
    from :func:`make_target`, with any censoring and left truncation. The families ``"weibull"``
    and ``"exponential"`` are fitted exactly as `WeibullAFT` fits them.

    Parameters
    ----------
    family : {"weibull", "lognormal", "normal", "exponential", "weibull3", "auto"}
        By default ``"weibull"``.
        ``"weibull3"`` adds a location, the age before which nothing fails. ``"normal"`` is the
        plain normal, not cut at age zero. ``"auto"`` takes the sound fit with the lowest AIC,
        and warns if even that fits clearly badly.
    method : {"mle", "least_squares"}, default="mle"
        Maximum likelihood, or the regression of age on plotting position that gives the line on
        probability paper. The latter takes no covariates and no wide intervals, and has Wald
        intervals only.

    Attributes
    ----------
    family_ : str
        The family fitted.
    parameters_ : dict
        Its parameters with all covariates zero, under the names that :func:`make_lifetimes` takes.
        Each is also an attribute: ``scale_``, ``shape_``, ``location_``, ``mu_`` or ``sigma_``.
    coef_ : ndarray of shape (n_features,)
        Log lifetime ratios, as in R's ``survreg``. For ``"normal"``, changes in the mean life.
    acceleration_ : ndarray of shape (n_features,)
        ``-coef_``, so a positive one means faster ageing. ``summary`` shows these by default.
    coef_names_ : ndarray of str
        The covariates' names. A categorical column gives names like ``maker[Volta]``.
    categories_ : dict
        The levels of each categorical column. The first is the reference.
    covariance_ : ndarray
        The covariance of `parameters_` (scale, shape and sigma as logs) and `coef_`, in that order.
    ranking_ : DataFrame
        For ``"auto"``: each family's ``n_parameters``, ``log_likelihood``, ``aic`` and
        ``delta_aic``, best first. A ``note`` says why a family was passed over.
    log_likelihood_ : float
        The total, at the estimates of either method.
    aic_ : float
        Akaike's information criterion.
    max_age_ : float
        The oldest age in the training data, apart from a lone outlier. Predictions beyond it
        extrapolate.
    n_iter_ : int
        Newton iterations.

    See Also
    --------
    WeibullAFT : The Weibull family, also with time-varying covariates and a penalty.
    FailureModeModel : One family for each failure mode (competing risks).
    gridsurv.evaluation.goodness_of_fit : Tests whether a family fits the records.

    References
    ----------
    - Zhang, X. and Gockenbach, E., "Statistical Failure Analysis of High Voltage SF6 Circuit
      Breakers".
    - Meeker, W. Q. and Escobar, L. A. (1998), *Statistical Methods for Reliability Data*, Wiley.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_breakers()
    >>> gs.ParametricLifetime("lognormal").fit(X, y).summary().round(2)
               estimate  std_error  lower  upper
    parameter
    mu             4.49       0.05   4.39   4.58
    sigma          0.55       0.04   0.48   0.63
    """

    def __init__(self, family: str = "weibull", *, method: str = "mle") -> None:
        self.family = family
        self.method = method

    def build_likelihood(self, data: TrainingData) -> Likelihood:
        return self._likelihood_of(self.family_, data)

    def _likelihood_of(self, name: str, data: TrainingData) -> Likelihood:
        _require_enough_failures(name, data)
        if self.method == "least_squares":
            return RankRegression(FAMILIES[name], data)
        if name in ("weibull", "exponential"):
            return WeibullLikelihood(data, shape=1.0 if name == "exponential" else None)
        return FamilyLikelihood(FAMILIES[name], data)

    def _estimates_shape(self) -> bool:
        return self.family == "auto" or super()._estimates_shape()

    def _maximise(self, covariates: Covariates, data: TrainingData) -> Fit:
        self.__dict__.pop("ranking_", None)
        names, self.family_ = covariates.names, check_choice(self.family, "family", CHOICES)
        if check_choice(self.method, "method", METHODS) == "least_squares" and names:
            raise InputError(
                f"method='least_squares' takes no covariates, but X has {listing(names)}. Pass "
                "X=None, or use method='mle'."
            )
        if self.family != "auto":
            return self._fit_family(self.family, data, names)
        fit, self.ranking_ = self._choose(data, names)
        self.family_ = self.ranking_.index[0]
        misfit = check_fit(self.family_, fit.lifetimes(data.covariates), data)
        return replace(fit, findings=fit.findings + misfit)

    def _fit_family(self, name: str, data: TrainingData, names: list[str]) -> Fit:
        fit = fit_likelihood(self._likelihood_of(name, data), names)
        if FAMILIES[name].logged:
            return fit
        lifetimes = fit.lifetimes(Covariates(data.static if names else data.static[:1]))
        return replace(fit, findings=fit.findings + check_negative_lives(lifetimes))

    def _choose(self, data: TrainingData, names: list[str]) -> tuple[Fit, pd.DataFrame]:
        """The sound fit with the lowest AIC, and the ranking of all the families."""
        fits, notes = {}, {}
        for name, family in FAMILIES.items():
            if names and not family.logged:
                notes[name] = "Not tried, as its coefficients are not lifetime ratios."
                continue
            try:
                fits[name] = fit = self._fit_family(name, data, names)
                notes[name] = " ".join(f.message for f in fit.findings if f.code in _DISQUALIFYING)
            except InputError as error:
                if error.code == "name_taken":
                    raise
                notes[name] = str(error)
        if not fits:
            raise InputError(f"No family could be fitted. {notes['exponential']}")
        order = sorted(fits, key=lambda name: (bool(notes[name]), fits[name].aic))
        rows = {name: (fit.n_parameters, fit.log_likelihood, fit.aic) for name, fit in fits.items()}
        table = pd.DataFrame(rows, index=["n_parameters", "log_likelihood", "aic"]).T
        everyone = pd.Index([*order, *(name for name in notes if name not in fits)], name="family")
        table = table.reindex(everyone).astype({"n_parameters": "Int64"})
        table["delta_aic"], table["note"] = table["aic"] - table["aic"].iloc[0], pd.Series(notes)
        return fits[order[0]], table

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        self.acceleration_ = 0.0 - self.coef_
        if self.family_ == "exponential":
            del self.parameters_["shape"], self.__dict__["shape_"]
            self.covariance_ = np.delete(np.delete(self.covariance_, 1, axis=0), 1, axis=1)

    def _finish_summary(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.family_ == "weibull3":
            bounds, own = table.loc["location", ["lower", "upper"]], self._fit.parameterisation
            table.loc["location", ["lower", "upper"]] = bounds.clip(0.0, own.first_failure)  # type: ignore[attr-defined]
        return table.drop(index="shape") if self.family_ == "exponential" else table

    def _likelihood_again(self, training: Any, method: str) -> tuple[Likelihood, Floats]:
        held = any(f.code == "parameter_at_bound" for f in self._fit.findings)
        if self.family_ == "weibull3" and held:
            raise InputError(
                f"method={method!r} needs a maximum of the likelihood, and this fit stopped at a "
                "bound. Use method='wald', or the family 'weibull'."
            )
        return super()._likelihood_again(training, method)

    def _nesting_family(self) -> str | None:
        # A location vanishes on a boundary, and a family that the data chose is not fixed.
        if self._settings["family"] in ("weibull3", "auto") or self._settings["method"] != "mle":
            return None
        return "weibull" if self.family_ == "exponential" else self.family_


def _require_enough_failures(family: str, data: TrainingData) -> None:
    """Refuse a family that has more parameters than the records have failures or failure ages."""
    records, needed = data.records, len(FAMILIES[family].parameters)
    if (n_failures := base.count_failures(records, data.weights)) < needed:
        raise InputError(
            f"y has too few failures, {n_failures:g} (n_samples={len(records)}), for the {needed} "
            f"parameters of {family!r}. Use the family 'exponential', which has one.",
            code="too_few_failures",
        )
    if needed > 2 and (n_ages := len(np.unique(records.time[records.event]))) < needed:
        raise InputError(
            f"{family!r} needs failures at {needed} different ages, and y has them at {n_ages}. "
            "Use the family 'weibull'.",
            code="too_few_failures",
        )
