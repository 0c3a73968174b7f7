"""`ParametricLifetime`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from gridsurv._messages import listing, warn
from gridsurv._typing import Bools
from gridsurv._validation import check_choice
from gridsurv.base import (
    Covariates,
    LifetimeEstimator,
    Lifetimes,
    TrainingData,
    require_failures,
    wald_summary,
)
from gridsurv.exceptions import InputError
from gridsurv.models.parametric._family_checks import (
    Finding,
    check_enough,
    check_rounding,
    diagnose,
)
from gridsurv.models.parametric._family_fit import FamilyFit, FamilyProblem
from gridsurv.models.parametric._family_lifetimes import FAMILIES, Family
from gridsurv.models.parametric._rank_regression import rank_regression
from gridsurv.models.parametric._weibull_checks import check_finite_estimate

CHOICES = (*FAMILIES, "auto")
METHODS = ("mle", "least_squares")
PARAMETERS = ("scale", "shape", "location", "mu", "sigma")


@dataclass(frozen=True)
class _Candidate:
    fit: FamilyFit
    findings: list[Finding]
    unknown: Bools

    @property
    def objection(self) -> str:
        return " ".join(finding.message for finding in self.findings if finding.disqualifies)


class ParametricLifetime(LifetimeEstimator):
    """One family of lifetime distributions, or the best of several.

    ``X`` holds numeric static covariates, or nothing (None). ``y`` comes from
    :func:`make_target`, with any censoring and delayed entry.

    Parameters
    ----------
    family : {"weibull", "lognormal", "normal", "exponential", "weibull3", "auto"}
        By default ``"weibull"``.
        ``"weibull3"`` adds a location, the age before which nothing fails. ``"normal"`` is the
        plain normal, not cut at age zero. ``"auto"`` takes the sound fit with the lowest AIC.
    method : {"mle", "least_squares"}, default="mle"
        Maximum likelihood, or the regression of age on plotting position that gives the line on
        probability paper. The latter takes no covariates and no wide intervals.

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
        ``-coef_``: positive ages faster.
    coef_names_ : ndarray of str
        The covariates' names.
    ranking_ : DataFrame
        For ``"auto"``: each family's ``n_parameters``, ``log_likelihood``, ``aic`` and
        ``delta_aic``, best first. A ``note`` says why a family was passed over.
    log_likelihood_ : float
        The total, at the estimates of either method.
    aic_ : float
        Akaike's information criterion.
    max_age_ : float
        The oldest age in the training data. Predictions beyond it extrapolate.
    n_iter_ : int
        Newton iterations.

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

    def __sklearn_is_fitted__(self) -> bool:
        return "_best" in vars(self)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the family. `sample_weight` holds counts of identical assets."""
        for finding in self._fit(X, y, sample_weight):
            warn(finding.message, finding.category)
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> list[Finding]:
        """Fit, and leave the warnings to the caller."""
        for name in ("_best", "ranking_", *(f"{parameter}_" for parameter in PARAMETERS)):
            self.__dict__.pop(name, None)
        check_choice(self.family, "family", CHOICES)
        check_choice(self.method, "method", METHODS)
        covariates, data = self.read_training_data(X, y, sample_weight)
        names = static_names(covariates, self.method)
        require_failures(data.records)
        check_finite_estimate(data, shape=1.0)
        if self.family == "auto":
            best, self.ranking_ = self._choose(data, names)
        else:
            best = self._attempt(FAMILIES[self.family], data, names)
        self._best, fit = best, best.fit
        self.family_ = fit.coordinates.family.name
        self.coef_names_ = np.array(names, dtype=object)
        self.acceleration_ = fit.natural[0][2:-1].copy()
        self.coef_ = 0.0 - self.acceleration_
        mu, log_sigma, location = fit.natural[0][[0, 1, -1]]
        with np.errstate(over="ignore"):
            values = np.exp(mu), np.exp(-log_sigma), location, mu, np.exp(log_sigma)
        every = dict(zip(PARAMETERS, map(float, values), strict=True))
        self.parameters_ = {name: every[name] for name in fit.coordinates.family.parameters}
        self.__dict__.update({f"{name}_": value for name, value in self.parameters_.items()})
        self.log_likelihood_, self.aic_, self.n_iter_ = fit.log_likelihood, fit.aic, fit.n_iter
        return [*check_rounding(data), *best.findings]

    def _attempt(self, family: Family, data: TrainingData, names: list[str]) -> _Candidate:
        check_enough(family, data)
        problem = FamilyProblem(family, data.records, data.weights, data.static)
        fit = problem.solve() if self.method == "mle" else rank_regression(problem)
        return _Candidate(fit, *diagnose(fit, data, names))

    def _choose(self, data: TrainingData, names: list[str]) -> tuple[_Candidate, pd.DataFrame]:
        """Try every family. One that cannot be fitted stops none of the others."""
        candidates, notes = {}, {}
        for name, family in FAMILIES.items():
            if names and not family.logged:
                notes[name] = "Not tried, as its coefficients are not lifetime ratios."
                continue
            try:
                candidates[name] = self._attempt(family, data, names)
                notes[name] = candidates[name].objection
            except ValueError as error:
                notes[name] = str(error)
        if not candidates:
            raise InputError(f"No family could be fitted. {notes['exponential']}")
        rows = {
            name: (int(c.fit.estimated.sum()), c.fit.log_likelihood, c.fit.aic)
            for name, c in candidates.items()
        }
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["n_parameters", "log_likelihood", "aic"]
        )
        order = sorted(candidates, key=lambda name: (bool(notes[name]), candidates[name].fit.aic))
        order += [name for name in notes if name not in candidates]
        table = table.reindex(pd.Index(order, name="family")).astype({"n_parameters": "Int64"})
        table["delta_aic"], table["note"] = table["aic"] - table["aic"].iloc[0], pd.Series(notes)
        return candidates[order[0]], table

    def summary(self, level: float = 0.95, *, kind: str = "acceleration") -> pd.DataFrame:
        """The estimates with standard errors and Wald intervals.

        Parameters
        ----------
        level : float, default=0.95
            The intervals' level. Those of scale, shape and sigma are symmetric in the log.
        kind : {"acceleration", "coef"}, default="acceleration"
            The scale of the covariates' rows: `acceleration_` or `coef_`.

        Returns
        -------
        DataFrame
            Rows for the family's parameters, then `coef_names_`; columns ``estimate``,
            ``std_error``, ``lower`` and ``upper``. What the data do not determine has an infinite
            standard error.
        """
        check_is_fitted(self)
        fit = self._best.fit
        family, values, factor = fit.coordinates.family, fit.natural[0].copy(), fit.natural[1]
        errors = np.where(self._best.unknown, np.inf, np.linalg.norm(factor, axis=1))
        if check_choice(kind, "kind", ("acceleration", "coef")) == "coef":
            values[2:-1] = self.coef_
        if family.is_weibull:
            values[1] = -values[1]
        rows = np.r_[[0, 1, len(values) - 1][: len(family.parameters)], 2 : len(values) - 1]
        names = [*family.parameters, *self.coef_names_]
        logged = np.isin(names, ("scale", "shape", "sigma"))
        table = wald_summary(names, values[rows], errors[rows], logged, level)
        if "location" in family.parameters:
            bounds = table.loc["location", ["lower", "upper"]]
            table.loc["location", ["lower", "upper"]] = bounds.clip(0.0, fit.first_failure)
        return table

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        static_names(covariates, "mle")
        doubts = [finding.message for finding in self._best.findings if finding.unsound]
        caveat = f"Bands and draws from this fit are unsound. {doubts[0]}" if doubts else None
        return self._best.fit.lifetimes(covariates.static, caveat)


def static_names(covariates: Covariates, method: str) -> list[str]:
    """The covariates' names, if the families can take them."""
    names = covariates.static_names
    if covariates.column is not None:
        raise InputError(
            "X has a history column, but these families take static covariates only. Use "
            "WeibullAFT or WeibullPH for changing conditions."
        )
    if names and method == "least_squares":
        raise InputError(
            f"method='least_squares' takes no covariates, but X has {listing(names)}. Pass X=None, "
            "or use method='mle'."
        )
    if taken := [name for name in names if name in PARAMETERS]:
        raise InputError(
            f"The covariate name {listing(taken)} is taken by a parameter in summary. Rename that "
            "column."
        )
    return names
