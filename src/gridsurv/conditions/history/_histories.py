"""Assets' histories on a binned log. These implement `gridsurv.base.History`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridsurv._messages import listing, warn
from gridsurv._typing import Floats, Ints
from gridsurv._validation import refuse_rows
from gridsurv.base import History, Moments, Spans
from gridsurv.conditions.binning import (
    WEEK,
    Binning,
    CorrectedSpans,
    PagedSpans,
    ShortSpans,
    Timeline,
    TimelineSpans,
    point_columns,
    spiky_share,
    timeline_of,
    values_at,
)
from gridsurv.conditions.log import Catalogue, ConditionLog, Readings, Store, access, ragged
from gridsurv.exceptions import DataQualityWarning

# The widths, in seconds, that follow a week under bin_width="auto". After them come the readings.
_FINER_WIDTHS = (86400.0, 4 * 3600.0, 3600.0)
# Refinement stops short of a timeline of more numbers than this, or of a proportional hazards
# likelihood with more pairs of an asset and a segment.
_MOST_NUMBERS = 2**26
_MOST_PAIRS = 2**30


@dataclass(frozen=True, eq=False)
class BinnedLog:
    """A log's bins, and how assets read them. `readings` is None if only the bins were kept."""

    catalogue: Catalogue
    binning: Binning
    timeline: Timeline
    readings: Store | None
    age_unit: float  # clock units per unit of age
    strict: bool  # raise an error instead of imputing
    log: ConditionLog | None = None  # from which a fit may make finer bins; None forbids that
    # Results of inspections hold by definition, so no time counts as imputed.
    inspections: bool = False

    def finer_width(self, exposure: float) -> float | None:
        """The next bin width, or zero for the readings themselves, or None if it costs too much.

        `exposure` is the total time, on the log's clock, that a likelihood sums bin by bin.
        """
        width, timeline = self.binning.width, self.timeline
        if self.log is None or self.readings is None or width is None:
            return None
        duration, per_bin = timeline.lengths.sum(), timeline.summary[..., 0].size
        finer = next((w for w in _FINER_WIDTHS if w < width), 0.0)
        n_segments = duration / finer if finer else np.inf
        numbers = n_segments * per_bin
        if isinstance(self.readings, Readings):
            n_readings = len(self.readings.time)
            # Bins of a few readings each save nothing.
            if n_readings < 8 * n_segments:
                finer, n_segments, numbers = 0.0, n_readings, n_readings * len(self.binning.laws)
        affordable = numbers <= _MOST_NUMBERS and exposure / duration * n_segments <= _MOST_PAIRS
        return finer if affordable else None

    def refined(self, width: float) -> "BinnedLog":
        """The same log on bins of `width`, or unbinned for zero, if those can and may be had."""
        if self.log is None:
            return self
        binning = self.binning.refined(width)
        with access.cache(self.log) as cache:
            if self.readings is None and binning.key not in cache:
                return self
        return replace(self, binning=binning, timeline=timeline_of(self.log, binning))

    def series_of_successors(self, series: Ints) -> Ints:
        """A new asset takes over the site, but not the results of the old one's inspections."""
        return np.full_like(series, len(self.catalogue.labels) - 1) if self.inspections else series

    def matches(self, other: "BinnedLog") -> bool:
        """Whether both have the same settings and bins, as a copy does after pickling."""
        a, b = (
            (x.binning.key, x.age_unit, x.strict, x.readings is None, x.log is None)
            for x in (self, other)
        )
        if a != b or self.timeline is other.timeline:
            return a == b
        arrays = [(t.scales.centre, t.edges, t.summary) for t in (self.timeline, other.timeline)]
        same_series = self.catalogue.labels.equals(other.catalogue.labels)
        return same_series and all(map(np.array_equal, *arrays))


@dataclass(frozen=True)
class BinnedHistory:
    """The histories of assets that went into service on `series` at the clock times `origin`."""

    bins: BinnedLog
    series: Ints
    origin: Floats

    @property
    def centre(self) -> Floats:
        return self.bins.timeline.scales.centre

    def take(self, rows: Ints) -> History:
        return type(self)(self.bins, self.series[rows], self.origin[rows])

    def for_likelihood(self) -> History:
        return _LikelihoodHistory(self.bins, self.series, self.origin)

    def corrected(self) -> History | None:
        if self.bins.binning.width is None:
            return None
        # Under the method "mean" the hazard at a failure uses the bin, and here it must not.
        bins = replace(self.bins, binning=replace(self.bins.binning, method="joint"))
        return _CorrectedHistory(bins, self.series, self.origin)

    def unchecked_share(self, coef: Floats, start: Floats, stop: Floats) -> Floats:
        if self.bins.readings is not None or self.bins.binning.width is None:
            return np.zeros(len(stop))
        return self._located(start, stop).map(lambda spans, _: spiky_share(spans, coef))

    def finer_width(self, spans: Floats | None, effort: float = 1.0) -> float | None:
        if spans is None:
            return self.bins.finer_width(0.0)
        begin, end = self.bins.timeline.record(self.series)
        exposure = np.minimum(spans * self.bins.age_unit, end - begin).sum()
        return self.bins.finer_width(effort * exposure)

    def refined(self, width: float) -> History:
        return replace(self, bins=self.bins.refined(width))

    def series_labels(self) -> np.ndarray:
        labels = np.asarray(self.bins.catalogue.labels, object)[self.series]
        if self.bins.inspections:  # Assets that were never inspected share a series, but no site.
            alone = np.flatnonzero(self.series == len(self.bins.catalogue.labels) - 1)
            labels[alone] = [f"{labels[row]} {row}" for row in alone]
        return labels

    def renewed(self, age: Floats) -> History:
        origin = self.origin + age * self.bins.age_unit
        return replace(self, series=self.bins.series_of_successors(self.series), origin=origin)

    def spans(self, start: Floats, stop: Floats) -> Spans:
        return self._located(start, stop)

    def _located(self, start: Floats, stop: Floats) -> TimelineSpans:
        timeline, age_unit = self.bins.timeline, self.bins.age_unit
        kind = PagedSpans if timeline.is_large and len(stop) else TimelineSpans
        return kind(timeline, self.series, self.origin, age_unit, start, stop)

    def moments(self, age: Floats) -> Moments:
        bins, timeline, series = self.bins, self.bins.timeline, self.series
        since = np.minimum(age, 1e290) * bins.age_unit
        # Step back by more than rounding, so that a boundary belongs to the span that it ends.
        time = self.origin + since
        time += np.where(age > 0, -1e-13, 1e-13) * (np.abs(self.origin) + since)
        begin, end = timeline.record(series)
        position = np.floor(time / WEEK) % timeline.n_fills if timeline.seasonal else time >= begin
        rows = timeline.fill_row(series, position.astype(np.intp))
        inside = np.flatnonzero((time >= begin) & (time < end))
        series, time = series[inside], time[inside]
        if bins.readings is None or bins.binning.method == "mean":
            low, high = timeline.offsets[series], timeline.offsets[series + 1] - 1
            rows[inside] = ragged.search(timeline.edges, low, high, time, "right") - 1
            return _BinnedMoments(
                timeline, self.series, rows, inside[:0], np.empty((len(self.centre), 0))
            )
        values = bins.readings.at(list(bins.binning.laws), series, time, bins.binning.hold)
        known = ~np.isnan(values[:, 0])
        stress = bins.binning.stress(list(values[known].T), self.centre)
        return _BinnedMoments(timeline, self.series, rows, inside[known], stress)

    def age_after(self, coef: Floats, start: Floats, exposure: Floats) -> Floats:
        located = self._located(start, start)
        return located.map(lambda spans, rows: spans.ages_after(coef, exposure[rows]))

    def filled(self, start: Floats, stop: Floats) -> Floats:
        return np.zeros(len(stop)) if self.bins.inspections else self._located(start, stop).filled()

    def require(self, start: Floats, stop: Floats) -> None:
        timeline, catalogue = self.bins.timeline, self.bins.catalogue
        short = timeline.short_record[self.series]
        if not (self.bins.strict or short.any()):
            return
        filled = self.filled(start, stop)
        unrecorded = filled > 1e-12 * (stop + np.abs(self.origin) / self.bins.age_unit)
        if self.bins.strict and unrecorded.any():
            row = np.argmax(unrecorded)
            begin, end = (catalogue.format_time(t[row]) for t in timeline.record(self.series))
            refuse_rows(
                unrecorded,
                "Conditions are needed outside the record or in a gap, with outside='error',",
                f"Series {listing([catalogue.labels[self.series[row]]])} runs from {begin} to "
                f"{end}, and ages {start[row]:g} to {stop[row]:g} were asked for. Add readings, or "
                "choose outside='seasonal' or 'last'.",
                code="outside_record",
            )
        if (interpolated := short & (filled > 0.05 * (stop - start))).any():
            series = catalogue.labels[np.unique(self.series[interpolated])].tolist()
            message = (
                f"Series {listing(series)} covers under three quarters of the year, and its "
                "typical year is needed for imputation. The other weeks were interpolated, which "
                "can be very inaccurate. Add a full year of readings."
            )
            warn(message, DataQualityWarning, "short_record", series=series)


class _LikelihoodHistory(BinnedHistory):
    """Histories whose short spans are exact, given automatic bins and readings in memory."""

    def spans(self, start: Floats, stop: Floats) -> Spans:
        bins, spans = self.bins, self._located(start, stop)
        if bins.log is None or bins.binning.width is None:
            return spans
        if not isinstance(bins.readings, Readings):
            return spans
        return ShortSpans(spans, bins.binning, bins.readings)


class _CorrectedHistory(BinnedHistory):
    """Histories whose integrals are corrected from a sample of the readings."""

    def spans(self, start: Floats, stop: Floats) -> Spans:
        bins = self.bins
        return CorrectedSpans(self._located(start, stop), bins.binning, bins.readings)


@dataclass(frozen=True)
class _BinnedMoments:
    """The conditions at one age per asset: the reading in force, or else a bin or a fill."""

    timeline: Timeline
    series: Ints
    rows: Ints  # of the timeline's values
    read: Ints  # assets with a reading in force, which replaces the timeline's value
    stress: Floats

    def acceleration(self, coef: Floats, derivatives: bool = False) -> Floats:
        with np.errstate(over="ignore"):
            known = point_columns(self.stress, coef, derivatives).T
        if len(self.read) == len(self.rows):
            return known
        result = np.empty((len(self.rows), known.shape[1]))
        result[self.read], rest = known, np.delete(np.arange(len(result)), self.read)
        result[rest] = values_at(
            self.timeline, self.series[rest], self.rows[rest], coef, derivatives
        )
        return result


@dataclass(frozen=True)
class SplicedHistory:
    """A scenario's histories: `past` up to each asset's age `switch`, and `future` after it."""

    past: History
    future: History
    switch: Floats

    @property
    def centre(self) -> Floats:
        return self.past.centre

    def take(self, rows: Ints) -> History:
        return SplicedHistory(self.past.take(rows), self.future.take(rows), self.switch[rows])

    def series_labels(self) -> np.ndarray:
        return self.past.series_labels()

    def renewed(self, age: Floats) -> History:
        return SplicedHistory(self.past.renewed(age), self.future.renewed(age), self.switch - age)

    def for_likelihood(self) -> History:
        return SplicedHistory(self.past.for_likelihood(), self.future.for_likelihood(), self.switch)

    def corrected(self) -> History | None:
        past, future = self.past.corrected(), self.future.corrected()
        return past and SplicedHistory(past, future or self.future, self.switch)

    def unchecked_share(self, coef: Floats, start: Floats, stop: Floats) -> Floats:
        return self.past.unchecked_share(coef, start, np.clip(self.switch, start, stop))

    def finer_width(self, spans: Floats | None, effort: float = 1.0) -> float | None:
        return self.past.finer_width(spans, effort)

    def refined(self, width: float) -> History:
        return SplicedHistory(self.past.refined(width), self.future.refined(width), self.switch)

    def spans(self, start: Floats, stop: Floats) -> Spans:
        middle = np.clip(self.switch, start, stop)
        ratio = np.divide(middle, stop, out=np.ones(len(stop)), where=middle > 0)
        past, future = self.past.spans(start, middle), self.future.spans(middle, stop)
        return _SplicedSpans(past, future, np.log(ratio)[:, None], self._recentre)

    def moments(self, age: Floats) -> Moments:
        later = (age > self.switch) | (self.switch <= 0)
        past, future = self.past.moments(age), self.future.moments(age)
        return _SplicedMoments(past, future, later, self._recentre)

    def age_after(self, coef: Floats, start: Floats, exposure: Floats) -> Floats:
        return np.full(len(start), np.nan)

    def filled(self, start: Floats, stop: Floats) -> Floats:
        middle = np.clip(self.switch, start, stop)
        return self.past.filled(start, middle) + self.future.filled(middle, stop)

    def require(self, start: Floats, stop: Floats) -> None:
        middle = np.clip(self.switch, start, stop)
        self.past.require(start, middle)
        self.future.require(middle, stop)

    def _recentre(self, columns: Floats, coef: Floats) -> Floats:
        """Convert a result of `future` to stresses that are centred like those of `past`.

        Adding `shift` to ``z`` multiplies the acceleration ``A`` by ``exp(coef . shift)``. The
        derivatives ``A z_j`` and ``A z_j z_k`` then follow by expanding the products.
        """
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
        # The past's integral is relative to its own stop, so it gains a factor ratio ** shape,
        # and its derivatives with respect to the shape follow by the product rule.
        past, log = self.past.weighted(coef, shape, derivatives), self.log_ratio
        if derivatives:
            past[2] = past[2] + log * (2 * past[1][:, :1] + log * past[0][:, :1])
            past[1] = past[1] + log * past[0][:, : past[1].shape[1]]
        pairs = zip(past, self.future.weighted(coef, shape, derivatives), strict=True)
        return [np.exp(shape * log) * early + self.recentre(late, coef) for early, late in pairs]

    def weighted_each(self, coefs: Floats, shape: float) -> Floats:
        past, future = (part.weighted_each(coefs, shape) for part in (self.past, self.future))
        factors = np.hstack([self.recentre(np.ones((1, 1)), coef) for coef in coefs])
        return np.exp(shape * self.log_ratio) * past + factors * future


@dataclass(frozen=True)
class _SplicedMoments:
    past: Moments
    future: Moments
    later: np.ndarray
    recentre: Callable[[Floats, Floats], Floats]

    def acceleration(self, coef: Floats, derivatives: bool = False) -> Floats:
        future = self.recentre(self.future.acceleration(coef, derivatives), coef)
        return np.where(self.later[:, None], future, self.past.acceleration(coef, derivatives))
