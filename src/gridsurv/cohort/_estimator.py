"""The regression of yearly failure counts on the amount in service at each age."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import chdtri
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from gridsurv import _validation as validation
from gridsurv._frames import collected, to_pandas
from gridsurv._messages import describe_rows, spell, warn
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import check_number, labels_of
from gridsurv.base import Stored
from gridsurv.cohort._fit import EXPONENTS, CohortFit, CohortProblem, Fixed, age_curves
from gridsurv.cohort._overdispersion import DispersionPosterior, NegativeBinomials
from gridsurv.exceptions import DataQualityWarning, IdentifiabilityWarning, InputError

_WIDEST_EXPONENT_RANGE = 4.0

_GIVE_NUMBERS = "Give the stock at each age as a number."


class CohortFailureRegressor(Stored, RegressorMixin, BaseEstimator):
    """Yearly failures of a fleet, from the amount in service at each age.

    A unit of a given age fails ``rate * (age - quiet_period) ** exponent`` times a year, and never
    within the quiet period. Column ``j`` of ``X`` holds the amount of age ``j + 1``, and ``y`` the
    year's failures: see :meth:`FleetLedger.training_data`.

    Parameters
    ----------
    loss : {"poisson", "squared_error"}, default="poisson"
        Squared error is that of Begovic, Perkel and Hartlein. Its estimates vary more.
    exponent : float, optional
        Fixes the exponent, above -1. By default it is estimated, between -0.9 and 10.
    quiet_period : float, optional
        Fixes the quiet period, in years. By default it is estimated, from 0 up.

    Attributes
    ----------
    rate_ : float
        Failures per unit and year, one year after the quiet period ends.
    exponent_ : float
        Above 0 the rate rises with age.
    quiet_period_ : float
        The age, in years, up to which nothing fails.
    dispersion_ : float
        The variance of the counts about the curve, over their mean: 1 for Poisson counts. NaN if
        there are too few years or failures to tell.
    shape_, scale_ : float
        The Weibull distribution with this hazard, for one unit, from the end of the quiet period.
    determined_ : bool
        False if the fit warned that the totals do not determine the age curve.
    rate_rises_ : bool
        True if the totals show, beyond chance, that the rate rises with age. Plans recommend
        replacements only then.

    See Also
    --------
    FleetLedger, forecast_cohort, plan_cohort_replacements, backtest_cohort

    References
    ----------
    - Begovic, M., Perkel, J. and Hartlein, R., "Equipment Failure Forecasting Based on Past Failure
      Performance and Development of Replacement Strategies".

    Examples
    --------
    >>> import numpy as np
    >>> import gridsurv as gs
    >>> X = 100 * np.eye(12)  # one vintage, followed for 12 years
    >>> y = 100 * 0.5 * np.maximum(np.arange(1, 13) - 2.5, 0) ** 1.5
    >>> model = gs.CohortFailureRegressor().fit(X, y)
    >>> round(model.rate_, 4), round(model.exponent_, 4), round(model.quiet_period_, 4)
    (0.5, 1.5, 2.5)
    """

    def __init__(
        self,
        loss: str = "poisson",
        *,
        exponent: float | None = None,
        quiet_period: float | None = None,
    ) -> None:
        self.loss = loss
        self.exponent = exponent
        self.quiet_period = quiet_period

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        # Three parameters cannot follow the arbitrary linear data of scikit-learn's checks.
        tags.regressor_tags.poor_score = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "_caveat" in vars(self)

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate the rate, the exponent and the quiet period, by a global search.

        Parameters
        ----------
        X : array-like of shape (n_years, n_ages)
            The amount in service in each year at the ages 1, 2, and so on.
        y : array-like of shape (n_years,)
            The number of failures in each year.

        Returns
        -------
        self
            The fitted estimator.
        """
        self.__dict__.pop("_caveat", None)  # a refit that fails leaves it unfitted
        validation.check_choice(self.loss, "loss", ("poisson", "squared_error"))
        exponent, period = self.exponent, self.quiet_period
        exponent = None if exponent is None else check_number(exponent, "exponent", above=-1)
        period = None if period is None else check_number(period, "quiet_period", at_least=0)
        stock, counts = self._read_training(X, y, period or 0.0)
        if counts.any():
            caveat = self._fit_curve(stock, counts, (exponent, period))
        else:
            self.rate_, self.exponent_, self.quiet_period_ = 0.0, exponent or 0.0, period or 0.0
            self.dispersion_, self._may_be_flat = np.nan, True
            caveat = (
                "y has no failures that a curve could explain, so the rate is set to 0. Every "
                "forecast is then zero. Check the failure counts, or add years."
            )
        curve = np.array([[self.exponent_, self.quiet_period_]])
        self.shape_, self.scale_ = map(float, _parameters(np.array([self.rate_]), curve)[3:, 0])
        self.determined_, self._caveat = caveat is None, caveat
        self._warn_if_undetermined()
        return self

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The R² of the expected failures. It means little on a few years.

        Parameters
        ----------
        X : array-like of shape (n_years, n_ages)
            The amount in service in each year at each age, as in :meth:`fit`.
        y : array-like of shape (n_years,)
            The number of failures in each year.
        sample_weight : array-like of shape (n_years,), optional
            The weight of each year in the score.

        Returns
        -------
        float
            The coefficient of determination. Higher is better, and 1 is a perfect fit.
        """
        return float(super().score(X, y, sample_weight))

    def predict(self, X: Any) -> Floats:
        """The expected number of failures in each year.

        Parameters
        ----------
        X : array-like of shape (n_years, n_ages)
            As in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_years,)
            One expected count for each row of `X`.
        """
        check_is_fitted(self)
        with validation.explaining_text(X := to_pandas(X), _GIVE_NUMBERS):
            stock = validate_data(self, X, dtype=np.float64, reset=False)
        return _not_negative(stock, "X", labels_of(X)) @ self._rates_by_age(stock.shape[1])

    def summary(
        self, level: float = 0.95, *, n_draws: int = 1000, random_state: RandomState = 0
    ) -> pd.DataFrame:
        """The estimates, with their standard errors and confidence intervals.

        Under the Poisson loss the intervals are profile-likelihood ones, widened by a dispersion
        above 1. Under squared error they are bootstrap percentiles. The estimates are skewed, so
        the intervals say more than the standard errors.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        n_draws : int, default=1000
            The number of refits in the parametric bootstrap, which gives the standard errors.
        random_state : int, Generator or None, default=0
            The seed or generator of the random draws.

        Returns
        -------
        DataFrame
            The rows are ``rate``, ``exponent``, ``quiet_period``, ``shape`` and ``scale``, and the
            columns are ``estimate``, ``std_error``, ``lower`` and ``upper``.
        """
        level = validation.check_level(level)
        refits = _parameters(*self._bootstrap(n_draws, random_state)[:2])
        self._warn_if_unreliable()
        if self._problem.poisson:
            limit = _deviance_threshold(level, self.dispersion_)
            region = _parameters(*self._problem.confidence_region(self._counts, self._fit, limit))
            lower, upper = region.min(axis=1), region.max(axis=1)
        else:
            lower = np.quantile(refits, (1 - level) / 2, axis=1, method="lower")
            upper = np.quantile(refits, (1 + level) / 2, axis=1, method="higher")
        with np.errstate(invalid="ignore", over="ignore"):
            errors = (refits - refits[:, :1]).std(axis=1, ddof=1)
        names = pd.Index(["rate", "exponent", "quiet_period", "shape", "scale"], name="parameter")
        columns = {
            "estimate": [getattr(self, f"{name}_") for name in names],
            "std_error": np.where(np.isnan(errors), np.inf, errors),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, index=names)

    def _read_training(self, X: Any, y: Any, quiet_period: float) -> tuple[Floats, Floats]:
        """The stock and the counts of the years in which something could fail."""
        X, y = collected(X), collected(y)
        if isinstance(X, pd.DataFrame) and isinstance(y, pd.Series):
            validation.check_same_rows(X=X, y=y)
        labels = labels_of(X, y)
        with validation.explaining_text(X := to_pandas(X), _GIVE_NUMBERS):
            stock, counts = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        stock = _not_negative(stock, "X", labels)
        counts = _not_negative(counts.astype(float), "y", labels)
        exposed = stock[:, int(quiet_period) :].any(axis=1)
        if (impossible := ~exposed & (counts > 0)).any():
            warn(
                f"y has failures in {describe_rows(impossible, labels)} where nothing in service "
                f"is older than {quiet_period:g} years. No curve can explain them, so the fit "
                "leaves them out. Check X, or shorten a fixed quiet_period.",
                DataQualityWarning,
                "failures_without_exposure",
            )
        return stock[exposed], counts[exposed]

    def _fit_curve(self, stock: Floats, counts: Floats, fixed: Fixed) -> str | None:
        """Set the fitted attributes, and return the warning about identifiability, if any."""
        # Under either loss, overdispersion and identifiability are judged by the Poisson fit.
        problem = CohortProblem.bounded(stock, counts, True, fixed)
        fit = problem.solve(counts)
        self.dispersion_ = problem.dispersion(counts, fit)
        self._deviance = fit.loss
        estimated = np.append(True, problem.lower < problem.upper)
        jacobian = problem.jacobian(fit.curve[None])[0, estimated]
        self._dispersion_posterior = DispersionPosterior.fit(counts, fit.expected, jacobian)
        plausible = fit.tried[fit.excess_loss <= _deviance_threshold(0.95, self.dispersion_)]
        # With no rise and no quiet year, new stock fails at least as often as old.
        self._may_be_flat = bool(((plausible[:, 0] <= 0) & (plausible[:, 1] < 1)).any())
        caveat = _diagnose(problem, fit, plausible, self.dispersion_)
        if self.loss != "poisson":
            problem = CohortProblem.bounded(stock, counts, False, fixed)
            fit = problem.solve(counts)
        if not fit.converged and caveat is None:
            warn(
                "The search for the age curve stopped before it converged, so the estimates may be "
                f"off. Fix {spell('exponent')} or {spell('quiet_period')}.",
                ConvergenceWarning,
                "not_converged",
            )
        self._problem, self._counts, self._fit = problem, counts, fit
        self.rate_ = fit.rate
        self.exponent_, self.quiet_period_ = map(float, fit.curve)
        return caveat

    @property
    def rate_rises_(self) -> bool:
        """Whether the totals show that the failure rate rises with age.

        It is True if `exponent_` is positive, and the 95% likelihood region holds no curve under
        which new stock fails at least as often as old. A fixed exponent is taken as known.
        """
        return self.exponent_ > 0 and not self._may_be_flat

    def _rates_by_age(self, n_ages: int) -> Floats:
        """Failures per unit at ages 1 to `n_ages`."""
        return self.rate_ * age_curves(np.array([[self.exponent_, self.quiet_period_]]), n_ages)[0]

    def _bootstrap(self, n: int, seed: RandomState) -> tuple[Floats, Floats, NegativeBinomials]:
        """A parametric bootstrap: simulate the counts of the training years, and fit them again.

        Returns each draw's rate and curve, and the distribution that its counts came from.
        """
        check_is_fitted(self)
        n, rng = validation.check_count(n, "n_draws", at_least=2), validation.as_generator(seed)
        if self.rate_ == 0:
            message = (
                "The model was fitted to no failures, so it can give no intervals. Check the "
                "failure counts, or add years that have failures."
            )
            raise InputError(message, code="no_failures")
        distributions = self._dispersion_posterior.draw(n, rng)
        samples = distributions.sample(self._fit.expected[:, None], rng).T
        return *self._problem.refit(samples, self._fit), distributions

    def _warn_if_undetermined(self) -> None:
        if self._caveat is not None:
            code = "undetermined_age_curve" if self.rate_ else "no_failures"
            warn(self._caveat, IdentifiabilityWarning, code)

    def _warn_if_unreliable(self) -> None:
        """Repeat the warning of `fit`, and test any fixed parameters by the likelihood ratio.

        That test is left out of `fit`, because a grid search tries bad fixed values on purpose.
        """
        self._warn_if_undetermined()
        if self._problem.n_parameters == 3:
            return
        free = CohortProblem.bounded(self._problem.stock, self._counts, True, (None, None))
        fit = free.solve(self._counts)
        excess = float(self._deviance - fit.loss)
        if excess > _deviance_threshold(0.9999, free.dispersion(self._counts, fit)):
            warn(
                f"The counts contradict the fixed exponent or quiet_period: the deviance is "
                f"{self._deviance:.4g}, against {fit.loss:.4g} with both estimated. Forecasts may "
                "be biased; check them with a backtest.",
                DataQualityWarning,
                "fixed_parameter_rejected",
                excess_deviance=excess,
            )


def _not_negative(values: Floats, name: str, labels: pd.Index | None) -> Floats:
    """`values` with negative ones raised to zero, with a warning."""
    if (negative := values.reshape(len(values), -1).min(axis=1) < 0).any():
        warn(
            f"{name} has negative values in {describe_rows(negative, labels)}, which are read as "
            "0. Pass the output of FleetLedger.training_data() as it is, without scaling.",
            DataQualityWarning,
            "negative_values",
            argument=name,
        )
    return np.maximum(values, 0)


def _parameters(rates: Floats, curves: Floats) -> Floats:
    """The rate, exponent, quiet period, Weibull shape and scale, of shape (5, n_curves)."""
    shape = curves[:, 0] + 1
    with np.errstate(divide="ignore", over="ignore"):
        return np.stack([rates, *curves.T, shape, (shape / rates) ** (1 / shape)])


def _deviance_threshold(level: float, dispersion: float) -> float:
    """The critical rise in deviance: a chi-squared quantile, scaled for overdispersion."""
    return float(chdtri(1, 1 - level) * np.fmax(dispersion, 1))


def _diagnose(
    problem: CohortProblem, fit: CohortFit, plausible: Floats, dispersion: float
) -> str | None:
    """Why the curve is not identified, if so, from the `plausible` curves in its 95% region."""
    least, most = plausible.min(axis=0), plausible.max(axis=0)
    free_exponent, free_period = problem.lower < problem.upper
    exponents = f"exponents from {least[0]:.2g} to {most[0]:.2g} fit about equally well"
    if np.isnan(dispersion):
        reason = f"there are too few years with failures for {problem.n_parameters} parameters"
    elif free_exponent and most[0] <= 0:
        reason = (
            f"they fit a rate that does not rise with age (exponent {fit.curve[0]:.2g}), and "
            "cannot tell that from later vintages being better or from a trend over the years"
        )
    elif free_exponent and least[0] <= 0:
        reason = f"{exponents}, so the rate may rise or fall with age"
    elif free_exponent and most[0] >= EXPONENTS[1]:
        reason = f"{exponents}, and the search stops there"
    elif most[0] - least[0] > _WIDEST_EXPONENT_RANGE:
        reason = exponents
    elif free_period and most[1] - least[1] > problem.stock.shape[1] / 2:
        reason = f"quiet periods from {least[1]:.3g} to {most[1]:.3g} years fit about equally well"
    else:
        return None
    note = f" The counts' variance is {dispersion:.1f} times Poisson." if dispersion > 1.5 else ""
    return (
        f"The yearly totals do not determine the age curve: {reason}.{note} Check forecasts "
        f"with a backtest, and do not rely on the effect of replacements. Fix {spell('exponent')} "
        f"or {spell('quiet_period')} from other knowledge, or fit the ages at failure."
    )
