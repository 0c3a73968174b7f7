"""Fitting the calendar factors to a register, in turn with the age curve where there are waves."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from gridsurv._typing import Bools, Floats
from gridsurv._validation import take_rows
from gridsurv.base import Lifetimes, fit_weighted, predict_lifetimes
from gridsurv.exceptions import InputError
from gridsurv.models.calendar._exposure import period_totals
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
        fit, left_out = self._fit_factors(estimator), np.zeros(len(self.edges) - 1, bool)
        for _ in range(_WAVE_REFITS):
            posterior = fit.posterior
            waves = (posterior.extreme > 0.5) & (posterior.factors > _WAVE * posterior.levels)
            if not (waves & ~left_out).any():
                break
            left_out |= waves
            try:
                fit = self._fit_factors(self._fit_outside(estimator, left_out))
            except InputError:  # too few ordinary failures are left, so the earlier fit stands
                break
        return fit

    def _fit_factors(self, estimator: Any) -> CalendarFit:
        with warnings.catch_warnings(action="ignore"):  # the fit has warned of these very rows
            lifetimes = predict_lifetimes(estimator, self.X).broadcast(len(self.records), "y")
        lifetimes, installed = lifetimes.extended(), self.calendar.installed
        totals = period_totals(lifetimes, self.records, self.weights, installed, self.edges)
        posterior = fit_factors(*totals, self.calendar.in_years(self.period))
        return CalendarFit(estimator, lifetimes, *totals, posterior)

    def _fit_outside(self, estimator: Any, left_out: Bools) -> Any:
        """A copy of `estimator`, fitted as if nothing had been observed in the periods `left_out`.

        Each asset is censored as such a period begins, and enters again by left truncation as it
        ends. That needs no assumption about which assets a wave takes. The episodes of a repaired
        asset get separate frailties.
        """
        edges = np.array([-np.inf, *self.edges[1:-1], np.inf])
        spans = edges[np.flatnonzero(np.diff(np.r_[True, left_out, True]))].reshape(-1, 2)
        rows = np.tile(np.arange(len(self.records)), len(spans))
        start, stop = np.repeat(spans, len(self.records), axis=0).T - self.calendar.installed[rows]
        whole = self.records[rows]
        failed = whole.event & (whole.midpoint > start) & (whole.midpoint <= stop)
        # A single failure that came earlier leaves no time in the span, and drops out below.
        part = whole.censored(np.minimum(whole.midpoint, stop), failed)
        part = part.given(np.minimum(start, part.lower))
        seen = part.time > part.entry
        y, rows = part[seen].to_target(), rows[seen]
        weights = None if (self.weights == 1).all() else self.weights[rows]
        with warnings.catch_warnings(action="ignore"):  # the first fit has warned of the data
            return fit_weighted(clone(estimator), take_rows(self.X, rows), y, weights)
