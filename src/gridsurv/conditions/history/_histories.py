"""Assets' histories on a binned log. These implement `distributions._history.History`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridsurv._messages import listing, warn
from gridsurv._typing import Floats, Ints
from gridsurv._validation import refuse_rows
from gridsurv.base import History, Moments, Spans
from gridsurv.conditions.binning._binning import Binning
from gridsurv.conditions.binning._spans import TimelineSpans
from gridsurv.conditions.binning._summaries import point_columns
from gridsurv.conditions.binning._timeline import WEEK, WEEKS, Timeline
from gridsurv.conditions.log._ragged import search
from gridsurv.conditions.log._readings import Catalogue, Store
from gridsurv.exceptions import DataQualityWarning


@dataclass(frozen=True, eq=False)
class Bins:
    """A binned log and how to read it. `readings` is None where only the bins were kept."""

    catalogue: Catalogue
    binning: Binning
    timeline: Timeline
    readings: Store | None
    tick: float  # clock units per unit of age
    strict: bool  # refuse to fill


@dataclass(frozen=True)
class BinnedHistory:
    """Assets that went into service on `series` at the clock times `origin`."""

    bins: Bins
    series: Ints
    origin: Floats

    @property
    def centre(self) -> Floats:
        return self.bins.timeline.scales.centre

    def take(self, rows: Ints) -> History:
        return BinnedHistory(self.bins, self.series[rows], self.origin[rows])

    def renewed(self, age: Floats) -> History:
        return replace(self, origin=self.origin + age * self.bins.tick)

    def spans(self, start: Floats, stop: Floats) -> TimelineSpans:
        return TimelineSpans(
            self.bins.timeline, self.series, self.origin, self.bins.tick, start, stop
        )

    def moments(self, age: Floats) -> Moments:
        bins, timeline, series = self.bins, self.bins.timeline, self.series
        since = np.minimum(age, 1e290) * bins.tick
        # Step back by more than rounding, so that a boundary belongs to the span that it ends.
        time = self.origin + since
        time += np.where(age > 0, -1e-13, 1e-13) * (np.abs(self.origin) + since)
        begin, end = timeline.record(series)
        position = np.floor(time / WEEK) % WEEKS if timeline.seasonal else time >= begin
        rows = timeline.fill_row(series, position.astype(np.intp))
        inside = np.flatnonzero((time >= begin) & (time < end))
        series, time = series[inside], time[inside]
        if bins.readings is None or bins.binning.method == "mean":
            low, high = timeline.offsets[series], timeline.offsets[series + 1] - 1
            rows[inside] = search(timeline.edges, low, high, time, "right") - 1
            return _Moments(timeline, rows, inside[:0], np.empty((len(self.centre), 0)))
        values = bins.readings.at(list(bins.binning.laws), series, time, bins.binning.hold)
        known = ~np.isnan(values[:, 0])
        stress = bins.binning.stress(list(values[known].T), self.centre)
        return _Moments(timeline, rows, inside[known], stress)

    def filled(self, start: Floats, stop: Floats) -> Floats:
        return self.spans(start, stop).filled()

    def require(self, start: Floats, stop: Floats) -> None:
        thin = self.bins.timeline.thin[self.series]
        if not (self.bins.strict or thin.any()):
            return
        filled, catalogue = self.filled(start, stop), self.bins.catalogue
        unrecorded = filled > 1e-12 * (stop + np.abs(self.origin) / self.bins.tick)
        if self.bins.strict and unrecorded.any():
            row = np.flatnonzero(unrecorded)[:1]
            begin, end = (
                catalogue.format_time(t[0]) for t in self.bins.timeline.record(self.series[row])
            )
            refuse_rows(
                unrecorded,
                "Conditions are needed outside the record or in a gap, with outside='error',",
                f"Series {listing(catalogue.labels[self.series[row]])} runs from {begin} to {end}, "
                f"and ages {start[row[0]]:g} to {stop[row[0]]:g} were asked for. Add readings, or "
                "choose outside='seasonal' or 'last'.",
            )
        if (guessed := thin & (filled > 0.05 * (stop - start))).any():
            warn(
                f"Series {listing(catalogue.labels[np.unique(self.series[guessed])])} covers under "
                "three quarters of the year, and its typical year is needed. The other weeks were "
                "interpolated, which can be far off. Add a full year of readings.",
                DataQualityWarning,
            )


@dataclass(frozen=True)
class _Moments:
    timeline: Timeline
    rows: Ints  # of the timeline's values
    read: Ints  # assets with a reading in force, which replaces the timeline's value
    stress: Floats

    def acceleration(self, coef: Floats, derivatives: bool = False) -> Floats:
        with np.errstate(over="ignore"):
            known = point_columns(self.stress, coef, derivatives).T
        if len(self.read) == len(self.rows):
            return known
        result = self.timeline.rates(coef, derivatives).values[self.rows]
        result[self.read] = known
        return result


@dataclass(frozen=True)
class SplicedHistory:
    """`past` up to each asset's age `switch`, and `future` after it."""

    past: History
    future: History
    switch: Floats

    @property
    def centre(self) -> Floats:
        return self.past.centre

    def take(self, rows: Ints) -> History:
        return SplicedHistory(self.past.take(rows), self.future.take(rows), self.switch[rows])

    def renewed(self, age: Floats) -> History:
        return SplicedHistory(self.past.renewed(age), self.future.renewed(age), self.switch - age)

    def spans(self, start: Floats, stop: Floats) -> Spans:
        middle = np.clip(self.switch, start, stop)
        ratio = np.divide(middle, stop, out=np.ones(len(stop)), where=middle > 0)
        past, future = self.past.spans(start, middle), self.future.spans(middle, stop)
        return _SplicedSpans(past, future, np.log(ratio)[:, None], self._recentre)

    def moments(self, age: Floats) -> Moments:
        later = (age > self.switch) | (self.switch <= 0)
        return _SplicedMoments(
            self.past.moments(age), self.future.moments(age), later, self._recentre
        )

    def filled(self, start: Floats, stop: Floats) -> Floats:
        middle = np.clip(self.switch, start, stop)
        return self.past.filled(start, middle) + self.future.filled(middle, stop)

    def require(self, start: Floats, stop: Floats) -> None:
        middle = np.clip(self.switch, start, stop)
        self.past.require(start, middle)
        self.future.require(middle, stop)

    def _recentre(self, columns: Floats, coef: Floats) -> Floats:
        """A result of `future`, for stresses about the centre of `past`."""
        shift, d = self.future.centre - self.past.centre, len(coef)
        result = columns.copy()
        if columns.shape[1] > 1:
            result[:, 1 : 1 + d] += columns[:, :1] * shift
        if columns.shape[1] > 1 + d:
            j, k = np.triu_indices(d)
            result[:, 1 + d :] += result[:, 1 + j] * shift[k] + columns[:, 1 + k] * shift[j]
        return result * np.exp(coef @ shift)


@dataclass(frozen=True)
class _SplicedSpans:
    past: Spans
    future: Spans
    log_ratio: Floats  # of the past's stop to the whole span's
    recentre: Callable[[Floats, Floats], Floats]

    def exposure(self, coef: Floats, derivatives: bool = False) -> Floats:
        future = self.recentre(self.future.exposure(coef, derivatives), coef)
        return self.past.exposure(coef, derivatives) + future

    def weighted(self, coef: Floats, shape: float, derivatives: bool = False) -> list[Floats]:
        past, log = self.past.weighted(coef, shape, derivatives), self.log_ratio
        if derivatives:
            past[2] = past[2] + log * (2 * past[1][:, :1] + log * past[0][:, :1])
            past[1] = past[1] + log * past[0][:, : past[1].shape[1]]
        pairs = zip(past, self.future.weighted(coef, shape, derivatives), strict=True)
        return [np.exp(shape * log) * early + self.recentre(late, coef) for early, late in pairs]


@dataclass(frozen=True)
class _SplicedMoments:
    past: Moments
    future: Moments
    later: np.ndarray
    recentre: Callable[[Floats, Floats], Floats]

    def acceleration(self, coef: Floats, derivatives: bool = False) -> Floats:
        future = self.recentre(self.future.acceleration(coef, derivatives), coef)
        return np.where(self.later[:, None], future, self.past.acceleration(coef, derivatives))
