"""Fitting the calendar factors to a register, in turn with the age curve where there are waves."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from gridsurv._typing import Floats
from gridsurv._validation import take_rows
from gridsurv.base import Lifetimes, fit_weighted, predict_lifetimes, walk
from gridsurv.models.calendar._exposure import failure_shares, period_totals
from gridsurv.models.calendar._state_space import FactorPosterior, fit_factors
from gridsurv.target import PERIOD_SLACK, Calendar, Records

_WAVE = 2.0  # an extreme period is a wave if its factor is this many times its level
_WAVE_REFITS = 2


@dataclass(frozen=True)
class CalendarFit:
    """A fitted estimator, its lifetimes of the register, the totals per period, and the factors."""

    estimator: Any
    lifetimes: Lifetimes
    observed: Floats
    expected: Floats
    posterior: FactorPosterior


@dataclass(frozen=True)
class DatedRegister:
    """The assets that were under observation for some time. `X` is what the estimator takes."""

    X: Any
    records: Records
    weights: Floats
    calendar: Calendar
    period: float

    @cached_property
    def edges(self) -> Floats:
        """The start of the records, that of each later period, and the present."""
        installed, records = self.calendar.installed, self.records
        start, present = (installed + records.entry).min(), (installed + records.time).max()
        return np.array([start, *self.calendar.boundaries(start, present, self.period), present])

    def period_names(self) -> pd.Index:
        """Each period's year if the periods are years, and otherwise its start."""
        starts = self.edges[:-1]
        if not np.isclose(self.calendar.in_years(self.period), 1, rtol=1e-3):
            return self.calendar.moments(starts).rename("period")
        inside = self.calendar.moments(starts + PERIOD_SLACK * self.period)
        years = inside.year if self.calendar.dated else inside // self.period * self.period
        return pd.Index(years.astype(np.int64), name="period")

    def fit(self, estimator: Any) -> CalendarFit:
        """Fit the factors around a fitted estimator, and refit that if waves have distorted it."""
        fit = self._fit_factors(estimator)
        for _ in range(_WAVE_REFITS):
            if (refitted := self._refit_without_waves(fit)) is None:
                break
            fit = self._fit_factors(refitted)
        return fit

    def _fit_factors(self, estimator: Any) -> CalendarFit:
        with warnings.catch_warnings(action="ignore"):  # the fit has warned of these very rows
            lifetimes = predict_lifetimes(estimator, self.X).broadcast(len(self.records), "y")
        lifetimes, installed = lifetimes.extended(), self.calendar.installed
        totals = period_totals(lifetimes, self.records, self.weights, installed, self.edges)
        posterior = fit_factors(*totals, self.calendar.in_years(self.period))
        return CalendarFit(estimator, lifetimes, *totals, posterior)

    def _refit_without_waves(self, fit: CalendarFit) -> Any:
        """The estimator fitted to the ordinary failures, or None if there is no such fit to make.

        This is the EM step for a wave as a competing risk. A failure in it was an ordinary one with
        the probability ``level / factor``, and otherwise censored the asset's ordinary life. It
        enters as two rows with those weights, which needs nothing special of the estimator.
        """
        posterior, records = fit.posterior, self.records
        waves = (posterior.extreme > 0.5) & (posterior.factors > _WAVE * posterior.levels)
        if not (waves.any() and has_fit_parameter(walk(fit.estimator).estimator, "sample_weight")):
            return None
        failed = np.flatnonzero(records.event)
        installed = self.calendar.installed[failed]
        shares, _ = failure_shares(fit.lifetimes[failed], records[failed], installed, self.edges)
        excess = shares @ np.where(waves, 1 - posterior.levels / posterior.factors, 0.0)
        failed, excess = failed[excess > 1e-6], excess[excess > 1e-6]
        rows, n = np.concatenate([np.arange(len(records)), failed]), len(records)
        both, weights = records[rows], self.weights[rows]
        weights[failed] *= 1 - excess
        weights[n:] *= excess
        both.event[n:] = False
        both.time[n:] = both.lower[n:] = records.midpoint[failed]
        if both.mode is not None:
            both.mode[n:] = None
        try:
            # The first fit has warned of the data, and the fractional weights are not the user's.
            with warnings.catch_warnings(action="ignore"):
                X, y = take_rows(self.X, rows), both.to_target()
                return fit_weighted(clone(fit.estimator), X, y, weights)
        except ValueError:  # too few ordinary failures are left, so the first fit stands
            return None
