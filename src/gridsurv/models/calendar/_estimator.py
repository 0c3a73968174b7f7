"""`CalendarEffects`: shocks and drift of a fleet's hazard in calendar time, around any model."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils.validation import check_is_fitted

from gridsurv import _validation, base
from gridsurv.exceptions import InputError
from gridsurv.models.calendar import _diagnostics
from gridsurv.models.calendar._fitting import CalendarFit, DatedRegister
from gridsurv.models.calendar._lifetimes import CalendarLifetimes, Future
from gridsurv.target import (
    Calendar,
    Records,
    installed_column,
    oldest_supported_age,
    without_column,
)

_FUTURE_PERIODS = 240  # a draw holds the factor of the last of these for ever


class CalendarEffects(MetaEstimatorMixin, base.LifetimePredictor):
    """A lifetime model whose hazard also has a factor for each calendar period.

    Real fleets have hard winters, waves of replacement and changing upkeep, and every model of age
    is somewhat wrong. This meta-estimator fits `estimator`, compares the observed with the expected
    failures in each period, and models their ratio as a drifting level times independent shocks.
    Forecasts then start from the recent level, and their prediction intervals allow for the years
    to come.

    Its :class:`Lifetimes` have a **central curve**, with the fitted factors in the past and one
    constant level in the future. Expected counts, plans, ``predict`` and ``score`` use it. Their
    **draws and bands** add future shocks and drift, for prediction intervals and spares.

    Parameters
    ----------
    estimator : estimator
        Any lifetime estimator, or a pipeline or search that ends in one. It is cloned.
    installed : str or int
        The column of ``X`` that holds each asset's date of installation, or its position in an
        array. Numbers will do if they are in the unit of the ages, as calendar years are.
    period : float, default=1
        The length of a period, in the unit of the ages. It should be about a year: shorter periods
        take the seasons for independent shocks. With dates, whole months follow the calendar.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the ages.
    keep_installed : bool, default=False
        Whether `estimator` gets that column too, for a `ConditionBinner` or as the vintage.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone. Periods with a wave of failures are left out of its fit.
    effects_ : DataFrame
        One row per ``period``, labelled by its year if periods are years and otherwise by its
        start. It has the ``observed`` failures, those ``expected`` by `estimator_`, the fitted
        ``factor``, the ``level`` (the factor without the period's shock), and the probability that
        the period was ``extreme``. A partial period counts by its exposure.
    level_ : float
        The factor that the central curve holds in the future.
    drift_, trend_ : float
        The posterior means of the standard deviation and of the mean of the log level's yearly
        step.
    shock_variation_ : float
        The posterior mean of the coefficient of variation of the ordinary shocks.
    present_ : Timestamp or float
        The latest date of observation, at which the future begins.
    successor_vintage_ : Timestamp, float or None
        The date that `estimator_` gets for the new assets in a plan or a forecast with renewal. It
        is the present, but at most a tenth of the span of the installations beyond their 99th
        percentile. It is None without `keep_installed`.
    max_age_ : float
        The oldest age in the training data, apart from a lone outlier.

    Warns
    -----
    DataQualityWarning
        If the failures of some periods seem to be missing from the records, or the dates and the
        ages do not agree.
    IdentifiabilityWarning
        If the records span fewer than five periods.

    See Also
    --------
    AutoLifetime : Chooses the estimator, and wraps it in calendar effects.
    rolling_backtest : Tests forecasts on the fleet's own past.
    gridsurv.plotting.plot_calendar_effects

    References
    ----------
    - Durbin, J. and Koopman, S. J. (2012), *Time Series Analysis by State Space Methods*, 2nd
      edition, Oxford University Press.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> rng = np.random.default_rng(0)
    >>> installed, life = rng.uniform(1980, 2015, 4000), 60 * rng.weibull(3, 4000)
    >>> flooded = rng.random(4000) < 0.05
    >>> life = np.where(flooded, np.minimum(life, 2020.5 - installed), life)
    >>> y = gs.make_target(np.minimum(life, 2025 - installed), life < 2025 - installed)
    >>> X = pd.DataFrame({"installed": installed})
    >>> model = gs.CalendarEffects(gs.WeibullAFT(), installed="installed").fit(X, y)
    >>> model.effects_.loc[2019:2021, ["observed", "expected", "factor"]].round(1)
            observed  expected  factor
    period
    2019        41.0      30.6     1.0
    2020       231.0      31.8     7.2
    2021        38.0      33.0     1.0
    """

    successor_vintage_: Any = None  # for models that were stored before it

    def __init__(
        self,
        estimator: Any,
        *,
        installed: Any,
        period: float = 1,
        unit: str = "year",
        keep_installed: bool = False,
    ) -> None:
        self.estimator = estimator
        self.installed = installed
        self.period = period
        self.unit = unit
        self.keep_installed = keep_installed

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the estimator, and then the factor of each period.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features)
            The dates of installation, and whatever the estimator takes.
        y : array-like of shape (n_assets,)
            The target, from :func:`gridsurv.target_from_dates` or :func:`gridsurv.make_target`.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        self
            The fitted estimator.
        """
        period = _validation.check_number(self.period, "period", above=0)
        calendar, inner = self._split(X, reset=True)
        records = Records.read(y, repeated=None)
        base.check_rows(X, calendar.installed, y, records, sample_weight)
        weights = _validation.check_weights(sample_weight, len(records))
        estimator = base.fit_weighted(clone(self.estimator), inner, y, sample_weight)
        rows = np.flatnonzero((weights > 0) & (records.time > records.entry))
        inner = _validation.take_rows(inner, rows)
        past = DatedRegister(inner, records[rows], weights[rows], calendar[rows], period)
        fit = past.fit(estimator)
        self._keep(past, fit)
        _diagnostics.warn_of_wrong_dates(past)
        _diagnostics.warn_of_short_record(past.edges[-1] - past.edges[0], period)
        _diagnostics.warn_of_missing_failures(fit.observed, fit.expected, self.effects_.index)
        return self

    def _keep(self, past: DatedRegister, fit: CalendarFit) -> None:
        """Set the fitted attributes."""
        posterior, calendar, edges = fit.posterior, past.calendar, past.edges
        columns = {"observed": fit.observed, "expected": fit.expected, "factor": posterior.factors}
        columns |= {"level": posterior.levels, "extreme": posterior.extreme}
        self.effects_ = pd.DataFrame(columns, past.period_names())
        self.estimator_, self.level_ = fit.estimator, posterior.future_level
        self.drift_, self.trend_, self.shock_variation_ = map(float, posterior.mean_setting[:3])
        self.present_ = calendar.moments(edges[-1:])[0]
        vintage = calendar.newest_vintage(past.records.time, past.weights)
        self.successor_vintage_ = vintage if self.keep_installed else None
        self.max_age_ = oldest_supported_age(past.records.time, past.weights)
        ahead = calendar.boundaries(
            edges[-1], edges[-1] + _FUTURE_PERIODS * past.period, past.period
        )
        middles = np.convolve([*edges[-2:], *ahead], [0.5, 0.5], "valid")
        # A fit to n failures knows their overall rate to within a relative variance of 1 / n.
        counted = fit.lifetimes.has_parameter_uncertainty / max(fit.expected.sum(), 1.0)
        starts = np.append(edges[-1], ahead[:-1])
        self._future = Future(posterior, starts, np.diff(middles) / past.period, counted)
        self._edges, self._dated = edges, calendar.dated

    def predict_lifetimes(self, X: Any = None) -> base.Lifetimes:
        """Predict the lifetime distribution of each asset, given its date of installation.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features)
            As in ``fit``.

        Returns
        -------
        Lifetimes
            A batch of distributions, one for each row of `X`.
        """
        check_is_fitted(self)
        calendar, inner = self._split(X, reset=False)
        if calendar.dated != self._dated and len(calendar.installed):
            kinds = ("dates", "numbers") if self._dated else ("numbers", "dates")
            message = "Column {!r} held {} in fit, and holds {} now. Give it as in fit."
            raise InputError(message.format(self.installed, *kinds), argument="X")
        lifetimes = base.predict_lifetimes(self.estimator_, inner)
        lifetimes = lifetimes.broadcast(len(calendar.installed), "X")
        # Nothing is known of the time before the records, so the estimator stands alone there.
        factors = np.array([1.0, *self._future.posterior.factors, self.level_])
        periods = calendar.installed, self._edges, factors, self._future
        if (repaired := base.as_repaired(lifetimes)) is None:
            return base.labelled(CalendarLifetimes(lifetimes, *periods), X)
        # The factors act beneath the frailty, so that a hard winter is not blamed on the asset.
        intensity = CalendarLifetimes(repaired.intensity, *periods)
        return base.labelled(replace(repaired, intensity=intensity), X)

    def summary(self, **options: Any) -> pd.DataFrame:
        """The parameters of the wrapped estimator.

        Parameters
        ----------
        **options
            Passed to its ``summary``.

        Returns
        -------
        DataFrame
            The table of its ``summary``, with one row per parameter.
        """
        check_is_fitted(self)
        return base.walk(self.estimator_).estimator.summary(**options)

    def _split(self, X: Any, *, reset: bool) -> tuple[Calendar, Any]:
        """The dates of installation, and what the wrapped estimator gets of `X`."""
        X = self._read_register(X, reset=reset)
        column = installed_column(X, self.installed)
        calendar = Calendar.read(column, self.unit, _validation.labels_of(X))
        return calendar, X if self.keep_installed else without_column(X, self.installed)
