"""A register as it stood at past cutoffs, and what followed each of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from gridsurv import _validation
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import Lifetimes, find_components, fit_weighted, lifetimes_of
from gridsurv.conditions import rewind_logs
from gridsurv.exceptions import InputError
from gridsurv.planning.forecast import read_column
from gridsurv.target import PERIOD_SLACK, Calendar, Records

# The relative rounding error of an age, which is a difference of dates.
ROUNDING = 1e-9
# What the records must hold before a default cutoff: periods, failures, and a share of all
# failures.
_FEWEST_PERIODS, _FEWEST_FAILURES, _SMALLEST_SHARE = 3, 10, 0.15
_MOST_CUTOFFS = 8


@dataclass(frozen=True)
class BacktestData:
    """A checked register with its dates. `weighted` says whether the caller gave weights.

    Assets are ranked per unit of their `lengths`, which are 1 if the caller gave none.
    """

    X: Any
    records: Records
    weights: Floats
    weighted: bool
    calendar: Calendar
    labels: pd.Index | None
    lengths: Floats

    @classmethod
    def read(
        cls, X: Any, y: Any, installed: Any, unit: str, sample_weight: Any, length: Any = None
    ) -> Self:
        """Check the arguments that all backtests share."""
        X = X if (frame := _validation.as_frame(X)) is None else frame
        records, installed = Records.read(y, repeated=None), read_column(installed, X, "installed")
        _validation.check_same_rows(
            X=X, y=records, installed=installed, sample_weight=sample_weight
        )
        weights = _validation.check_weights(sample_weight, len(records))
        labels = _validation.labels_of(X, y, installed)
        calendar = Calendar.read(installed, unit, labels)
        lengths = _validation.read_sizes(read_column(length, X, "length"), "length", records)
        return cls(X, records, weights, sample_weight is not None, calendar, labels, lengths)

    @cached_property
    def start(self) -> float:
        """The time at which the records begin."""
        return float((self.calendar.installed + self.records.entry)[self.weights > 0].min())

    @cached_property
    def present(self) -> float:
        """The latest time of observation."""
        return float((self.calendar.installed + self.records.time)[self.weights > 0].max())

    def at(self, moment: Any) -> "Cutoff":
        """The register at a date, or a number, that the user gave."""
        time, exit_age = self.calendar.time_of(moment, "cutoff"), self.records.time
        age = time - self.calendar.installed
        age = np.where(np.abs(age - exit_age) <= ROUNDING * exit_age, exit_age, age)
        return Cutoff(self, moment, time, age)

    def default_cutoffs(self, horizons: Floats, period: float) -> list["Cutoff"]:
        """Up to eight evenly spaced starts of periods, with enough records on both sides.

        The shortest horizon fits after each of them. The latest start after which the longest
        horizon fits is among them.
        """
        slack, (failed, ages) = PERIOD_SLACK * period, self.records.each_failure()
        times = self.calendar.boundaries(self.start, self.present, period)
        dates = self.calendar.installed[failed] + ages
        counts = np.bincount(np.searchsorted(times, dates), self.weights[failed], len(times) + 1)
        enough = counts.cumsum()[:-1] >= max(_FEWEST_FAILURES, _SMALLEST_SHARE * counts.sum())
        enough &= times >= self.start + _FEWEST_PERIODS * period - slack
        times = times[enough & (times <= self.present - horizons.min() + slack)]
        if not len(times):
            return []
        step = -(-len(times) // _MOST_CUTOFFS)
        latest = np.searchsorted(times, self.present - horizons.max() + slack) - 1
        cutoffs = map(self.at, self.calendar.moments(times[max(latest, 0) % step :: step]))
        return [cutoff for cutoff in cutoffs if cutoff.working.any()]


@dataclass(frozen=True)
class Cutoff:
    """A register at a past `moment`, which is `time` on its calendar's axis.

    `age` holds every asset's age then, and is negative for one that was installed later.
    """

    data: BacktestData
    moment: Any
    time: float
    age: Floats

    @property
    def follow_up(self) -> float:
        """For how long the records go on after the cutoff."""
        return self.data.present - self.time

    @cached_property
    def working(self) -> Bools:
        """Which assets were in service and under observation.

        One that fails between two inspections counts as working until the second.
        """
        records = self.data.records
        return (self.age >= records.entry) & (records.time > self.age) & (self.data.weights > 0)

    @cached_property
    def rows(self) -> Ints:
        """The positions of the `working` assets, which a forecast from this cutoff is for."""
        if not self.working.any():
            message = f"No asset was under observation at cutoff={self.moment}. Choose another."
            raise InputError(message, code="no_assets_at_cutoff", cutoff=self.moment)
        return np.flatnonzero(self.working)

    @property
    def assets(self) -> Any:
        """The rows of ``X`` of the working assets."""
        return _validation.take_rows(self.data.X, self.rows)

    def fit(self, model: Any, *, whole_logs: bool = False) -> Any:
        """A copy of `model`, fitted to the records and the sensor readings as they then stood."""
        data, model = self.data, clone(model)
        if find_components(model, FrozenEstimator):
            raise InputError(
                "model holds a FrozenEstimator, which would keep what it learned after the cutoff. "
                "Give the estimator itself.",
                code="frozen_estimator",
            )
        if not whole_logs:
            model = rewind_logs(model, data.X, self.age, self.moment)
        known = np.flatnonzero((self.age >= data.records.entry) & (self.age > 0) | self.working)
        records, age = data.records[known], self.age[known]
        past = records.censored(age, records.event & (records.time <= age)).to_target()
        weights = data.weights[known] if data.weighted else None
        return fit_weighted(model, _validation.take_rows(data.X, known), past, weights)

    @cached_property
    def past(self) -> Records:
        """The records of the working assets up to the cutoff."""
        records = self.data.records[self.rows]
        return records.censored(self.age[self.rows], np.zeros(len(records), bool))

    def lifetimes(self, model: Any) -> Lifetimes:
        """What a fitted model says of the working assets, given any failures that they have had."""
        lifetimes = lifetimes_of(model, self.assets).broadcast(len(self.rows), "y")
        if lifetimes.has_repeated_failures:
            return lifetimes.given_past(self.past)
        Records.read(self.data.records)  # refuses repeated failures
        return lifetimes

    def outcomes(self, horizon: float, period: float) -> Records:
        """The records of the working assets from the cutoff until the horizon, without modes."""
        whole, age = self.data.records[self.rows], self.age[self.rows]
        later = replace(whole, mode=None).given(age)
        end = age + horizon
        within = (later.midpoint <= end * (1 + ROUNDING)) & (
            later.time <= end + PERIOD_SLACK * period
        )
        return later.censored(end, later.event & within)

    def recent_rate(self, length: float) -> float:
        """The failures per unit of time that were known from the `length` before the cutoff."""
        data, records = self.data, self.data.records
        length = min(length, self.time - data.start)
        rows, ages = records.each_failure()
        known_at = records.time[rows] if records.log is None else ages
        recent = (known_at <= self.age[rows]) & (ages > self.age[rows] - length)
        return float(data.weights[rows] @ recent / length) if length > 0 else 0.0
