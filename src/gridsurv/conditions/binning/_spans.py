"""Integrals of the acceleration over assets' spans of age, on a `Timeline`.

A span has up to three *parts*: before the record, within it, and after it. Within a part the
acceleration ``A`` is piecewise constant. A *piece* is a segment of the timeline, a week of the
typical year, or a single fill. Both integrals are linear in the pieces' values, so they are sparse
matrix products:

- An accelerated failure time model needs the effective age, the integral of ``A`` over age. It is a
  difference of cumulative sums, plus the partly covered pieces at the two ends.
- A proportional hazards model needs the integral of ``A`` against ``(age / stop) ** shape``. Those
  weights differ between assets, so every pair of an asset and a piece is visited, with two
  exceptions. Whole typical years at high ages are summed by the Euler-Maclaurin formula, and many
  assets on one series share their sums (see `_shared_sums`).
"""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from gridsurv._dates import YEAR
from gridsurv._numerics import blocks
from gridsurv._typing import Floats, Ints
from gridsurv.conditions.binning._exposure import Exposure
from gridsurv.conditions.binning._shared_sums import N_NODES, SharedSums, cell_width, share_sums
from gridsurv.conditions.binning._timeline import WEEK, WEEKS, Rates, Timeline, sparse_product
from gridsurv.conditions.binning._whole_years import whole_year_sums
from gridsurv.conditions.log import ragged

_PAIRS_AT_ONCE = 2**16
_RATES_AT_ONCE = 2**22
# The most pairs, of 12 bytes each, that are cached; the rest are recomputed for each integral. A
# large fit has many `TimelineSpans`, so the limit applies to all live ones together.
_PAIRS_KEPT = 2**24
_KEPT_BY: "WeakKeyDictionary[TimelineSpans, int]" = WeakKeyDictionary()
_KEPT_LOCK = threading.Lock()
# Sums are shared from this many pairs on, unless the shape or the greatest acceleration over the
# median one is so large that differences of cumulative sums would lose their digits.
_FEWEST_SHARED, _STEEPEST_SHARED, _WIDEST_RANGE = 2**19, 32.0, 1e7
_NO_SEASONS = 1e9 * YEAR  # at such ages a float cannot tell one week from the next


@dataclass(frozen=True)
class _Part:
    """The ages ``(start, stop]`` of the assets `rows`, which cover the pieces `first` to `last`.

    `kind` says what a piece is: a segment ("record"), a week counted from 1970 ("weeks") or a
    single fill ("constant").
    """

    kind: str
    rows: Ints
    start: Floats
    stop: Floats
    first: np.ndarray
    last: np.ndarray

    def __getitem__(self, chosen: np.ndarray | slice) -> "_Part":
        fields: tuple[np.ndarray, ...] = (self.rows, self.start, self.stop, self.first, self.last)
        return _Part(self.kind, *(values[chosen] for values in fields))


@dataclass(frozen=True)
class _AssetPieces:
    """The pairs of an asset and a piece, in the layout of a CSR matrix with a row per asset.

    Each asset's entries end with an extra one for the end of its last piece, so that the weights
    are differences of consecutive entries.
    """

    rows: Ints
    offsets: np.ndarray
    columns: np.ndarray  # rows of `Rates.values`
    log_age: Floats  # at the piece's start, relative to the span's stop
    at_age_zero: Ints  # entries whose log age is really minus infinity


@dataclass(eq=False)
class TimelineSpans:
    """One span of ages ``(start, stop]`` per asset. This implements `gridsurv.base.Spans`.

    An asset's age is ``(time - origin) / age_unit``, with the time on the log's clock.
    """

    timeline: Timeline
    series: Ints
    origin: Floats
    age_unit: float
    start: Floats
    stop: Floats

    def __post_init__(self) -> None:
        self._kept: dict[Any, list[_AssetPieces]] = {}
        self._plans: dict[Any, tuple[list[_Part], list[_Part], list[SharedSums]]] = {}

    @cached_property
    def _parts(self) -> list[_Part]:
        (begin, end), start = self._record_ages(), self.start
        parts = [
            self._outside(start, np.minimum(self.stop, begin), 0),
            self.recorded(),
            self._outside(np.maximum(start, end), self.stop, 1),
        ]
        return [part for part in parts if len(part.rows)]

    def _record_ages(self) -> list[Floats]:
        return [(t - self.origin) / self.age_unit for t in self.timeline.record(self.series)]

    def recorded(self) -> _Part:
        """The part of each span that lies within the record."""
        begin, end = self._record_ages()
        return self._inside(np.maximum(self.start, begin), np.minimum(self.stop, end))

    def exposure(self, coef: Floats, derivatives: bool = False) -> Floats:
        if derivatives:
            return self.integrate(self.timeline.rates(coef, True))
        # A prediction seldom uses its spans twice, so the matrices of `integrate` would not pay.
        rows, result = np.flatnonzero(self.stop > self.start), np.zeros((len(self.stop), 1))
        times = (self._time(rows, age[rows]) for age in (self.start, self.stop))
        result[rows, 0] = (
            Exposure(self.timeline, coef).between(self.series[rows], *times) / self.age_unit
        )
        if len(rows := np.flatnonzero(np.isnan(result))):
            fields = {
                name: getattr(self, name)[rows] for name in ("series", "origin", "start", "stop")
            }
            result[rows] = replace(self, **fields).integrate(self.timeline.rates(coef, False))
        return result

    def map(self, function: Callable[["TimelineSpans", Ints], Floats]) -> Floats:
        """`function` of spans whose timeline is in memory, and of their positions among these."""
        return function(self, np.arange(len(self.stop)))

    def ages_after(self, coef: Floats, exposure: Floats) -> Floats:
        """The ages at which the integral since `start` reaches `exposure`, or NaN."""
        since, unit = self._time(np.arange(len(exposure)), self.start), self.age_unit
        time = Exposure(self.timeline, coef).time_after(self.series, since, exposure * unit)
        return (time - self.origin) / unit

    def filled(self) -> Floats:
        """The length of each span over which the conditions are imputed."""
        if self.timeline.missing.any():
            return self.integrate(self.timeline.filled)[:, 0]
        filled = np.zeros(len(self.stop))
        for part in self._parts:
            if part.kind != "record":
                filled[part.rows] += part.stop - part.start
        return filled

    def integrate(self, rates: Rates) -> Floats:
        """The integral of `rates` over each span, at a cost independent of the spans' lengths."""
        ends, middles = self._exposure_weights
        total = sparse_product(ends, rates.values)
        if middles.nnz:
            with np.errstate(invalid="ignore"):
                total += sparse_product(middles, rates.running)
        total[:, 0] = np.maximum(np.where(np.isnan(total[:, 0]), np.inf, total[:, 0]), 0.0)
        return total

    def weighted(self, coef: Floats, shape: float, derivatives: bool = False) -> list[Floats]:
        """Sum ``A * (u_end ** shape - u_start ** shape)`` over the pieces, for ``u = age / stop``.

        Each derivative with respect to `shape` multiplies the powers by another ``log(u)``.
        """
        values = self.timeline.rates(coef, derivatives).values
        widths = [values.shape[1], 1 + len(coef), 1] if derivatives else [1]
        results = self._weighted_sums([values[:, :width] for width in widths], shape)
        results[0][np.isnan(results[0][:, 0]), 0] = np.inf
        return results

    def weighted_each(self, coefs: Floats, shape: float) -> Floats:
        parts = []
        for block in blocks(coefs, max(_RATES_AT_ONCE // len(self.timeline.edges), 1)):
            table = np.hstack([self.timeline.rates(coef, False).values for coef in block])
            parts += self._weighted_sums([table], shape)
        return np.nan_to_num(np.hstack(parts), nan=np.inf, posinf=np.inf)

    def _weighted_sums(self, tables: list[Floats], shape: float) -> list[Floats]:
        """The sums of `weighted`, with ``tables[k]`` in place of ``A`` in the k-th derivative."""
        n_pieces = len(tables[0])
        results = [np.zeros((len(self.stop), table.shape[1])) for table in tables]
        # Both shortcuts apply from an age that grows with the shape. Rounding the shape up lets
        # the cached pairs be reused.
        steepness = 2 ** np.ceil(np.log2(max(shape, 4)))
        key = steepness, steepness <= _STEEPEST_SHARED and _is_moderate(tables[0][:, 0])
        if key not in self._plans:
            self._plans = {key: self._plan(*key)}
        near, whole, shared = self._plans[key]
        if sum((part.last - part.first).sum() for part in near) > 4 * n_pieces:
            # When many assets share each bin, the faster row-major product is worth a copy.
            tables = list(map(np.ascontiguousarray, tables))
        for pairs in self._pairs(near, key):
            power = np.exp(shape * pairs.log_age)
            power[pairs.at_age_zero] = 0.0
            weights = np.empty(len(power))
            size = (len(pairs.rows), n_pieces)
            matrix = sparse.csr_array((weights, pairs.columns, pairs.offsets), size, copy=False)
            for order, (table, result) in enumerate(zip(tables, results, strict=True)):
                if order:
                    power *= pairs.log_age
                np.subtract(power[1:], power[:-1], out=matrix.data[:-1])
                matrix.data[pairs.offsets[1:] - 1] = 0.0
                result[pairs.rows] += sparse_product(matrix, table)
        for part in whole:
            self._add_whole_years(part, shape, tables, results)
        for sums in shared:
            sums.add_to(results, tables, shape)
        return results

    def _plan(
        self, steepness: float, may_share: bool
    ) -> tuple[list[_Part], list[_Part], list[SharedSums]]:
        """The parts to sum piece by piece, the whole years, and the shared sums."""
        # Successive Euler-Maclaurin terms shrink by shape / (2 pi years).
        parts, whole = self._split_years(2 * max(steepness, 8) * YEAR / self.age_unit)
        near, shared = [], []
        for part in parts:
            rest, sums = self._split_shared(part, steepness) if may_share else ([part], [])
            near += [own for own in rest if len(own.rows)]
            shared += sums
        return near, whole, shared

    def _split_shared(self, part: _Part, steepness: float) -> tuple[list[_Part], list[SharedSums]]:
        """Take out of a part the pieces whose sums are cheaper to share."""
        counts, series, origin = (
            part.last - part.first,
            self.series[part.rows],
            self.origin[part.rows],
        )
        if counts.sum() < _FEWEST_SHARED:
            return [part], []
        piece = (part.stop - part.start).sum() * self.age_unit / (counts + 1).sum()
        width = piece * cell_width(counts.mean(), len(series) / len(np.unique(series)))
        stop, cell = self.stop[part.rows] * self.age_unit, np.floor(origin / width)
        # Pieces are distant from one whole cell beyond the end of the asset's own.
        distant = np.ceil((cell + 2) * width / WEEK)
        if part.kind == "record":
            distant = ragged.search(
                self.timeline.edges, part.first, part.last, (cell + 2) * width, "left"
            )
        pieces = np.array([np.maximum(distant, part.first + 1), part.last])
        suits = (stop >= 2 * steepness * width) & (part.stop < 1e-5 * _NO_SEASONS / self.age_unit)
        chosen = np.flatnonzero(suits & (pieces[1] - pieces[0] > 2 * N_NODES))
        chosen = chosen[np.lexsort((cell[chosen], series[chosen]))]
        begins = np.diff(np.array([cell, series])[:, chosen], prepend=np.nan).any(axis=0)
        if not len(starts := np.flatnonzero(begins)):
            return [part], []
        # A cell pays only if its assets have far more pairs than its nodes would.
        low, high, group = *pieces[:, chosen], np.cumsum(begins) - 1
        extent = np.maximum.reduceat(high, starts) - np.minimum.reduceat(low, starts)
        pays = (np.add.reduceat(high - low, starts) > 4 * N_NODES * extent)[group]
        if not len(chosen := chosen[pays]):
            return [part], []
        own, (first, last) = part[chosen], pieces[:, chosen].astype(np.intp)
        head = replace(own, stop=self._piece_start(own, first), last=first - 1)
        tail = replace(own, start=self._piece_start(own, last), first=last)
        arguments = origin[chosen], stop[chosen], np.array([first, last]), width
        sums = share_sums(own.rows, group[pays], *arguments, partial(self._lookup, part.kind))
        return [part[np.delete(np.arange(len(series)), chosen)], head, tail], sums

    def _lookup(self, kind: str, rows: Ints, pieces: Ints) -> tuple[Floats, Ints]:
        """The times at which some assets' pieces begin, and their rows in `Rates.values`."""
        if kind == "weeks":
            return pieces.astype(float) * WEEK, self.timeline.fill_row(self.series[rows], pieces)
        return self.timeline.edges[pieces], pieces

    def _time(self, rows: Ints, age: Floats) -> Floats:
        return self.origin[rows] + np.minimum(age, 1e290) * self.age_unit

    def _inside(self, start: Floats, stop: Floats) -> _Part:
        rows = np.flatnonzero(stop > start)
        start, stop, series = start[rows], stop[rows], self.series[rows]
        first = self.timeline.segment_at(series, self._time(rows, start), "right")
        last = self.timeline.segment_at(series, self._time(rows, stop), "left")
        return _Part("record", rows, start, stop, first, np.maximum(last, first))

    def _outside(self, start: Floats, stop: Floats, side: int) -> _Part:
        rows = np.flatnonzero(stop > start)
        start, stop = start[rows], stop[rows]
        if not self.timeline.seasonal:
            fill = self.timeline.fill_row(self.series[rows], side)
            return _Part("constant", rows, start, stop, fill, fill)
        first = np.floor(self._time(rows, start) / WEEK)
        last = np.maximum(np.ceil(self._time(rows, stop) / WEEK) - 1, first)
        return _Part("weeks", rows, start, stop, first, last)

    def _entries(self, part: _Part, pieces: Ints, weights: Floats) -> tuple[Ints, Ints, Floats]:
        """The rows, columns and values of a sparse matrix that weights one piece per asset."""
        if part.kind == "weeks":
            weeks = (pieces % WEEKS).astype(np.intp)
            pieces = self.timeline.fill_row(self.series[part.rows], weeks)
        return part.rows, pieces, weights

    def _piece_start(self, part: _Part, pieces: np.ndarray) -> Floats:
        """The age at which each asset enters a piece, within its part."""
        time = pieces * WEEK if part.kind == "weeks" else self.timeline.edges[pieces]
        return np.clip((time - self.origin[part.rows]) / self.age_unit, part.start, part.stop)

    @cached_property
    def _exposure_weights(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Two matrices, with a row per asset, that give the integral of any `Rates` over age.

        The first multiplies `Rates.values`, for the pieces at the two ends of each part. The
        second multiplies `Rates.running`, for the whole pieces between them.
        """
        ends, middles = [], []
        for whole in self._parts:
            single = whole[whole.first == whole.last]
            ends.append(self._entries(single, single.first, single.stop - single.start))
            part = whole[whole.first < whole.last]
            if not len(part.rows):
                continue
            head = self._piece_start(part, part.first + 1) - part.start
            tail = part.stop - self._piece_start(part, part.last)
            ends += [self._entries(part, part.first, head), self._entries(part, part.last, tail)]
            part = part[part.first + 1 < part.last]
            if part.kind == "weeks":
                # Week -1 wraps around to the last, whose cumulative sum is that of a whole year.
                step = np.full(len(part.rows), WEEK / self.age_unit)
                years = (part.last - 1) // WEEKS - part.first // WEEKS
                middles.append(self._entries(part, part.last - 1, step))
                middles.append(self._entries(part, part.first, -step))
                middles.append(self._entries(part, np.full(len(years), -1), years * step))
            elif (counts := part.last - part.first - 1).sum() <= len(self.timeline.edges):
                # With few assets, or a series for each, summing directly is the cheaper way.
                pieces = ragged.ranges(part.first + 1, counts)
                lengths = self.timeline.lengths[pieces] / self.age_unit
                ends.append((np.repeat(part.rows, counts), pieces, lengths))
            else:
                step = np.full(len(part.rows), 1 / self.age_unit)
                middles += [(part.rows, part.last, step), (part.rows, part.first + 1, -step)]
        return self._matrix(ends), self._matrix(middles)

    def _matrix(self, entries: list[tuple[Ints, Ints, Floats]]) -> sparse.csr_array:
        shape = (len(self.stop), len(self.timeline.edges) + self.timeline.fill_weights.shape[0])
        if not entries:
            return sparse.csr_array(shape)
        rows, columns, weights = (np.concatenate(parts) for parts in zip(*entries, strict=True))
        matrix = sparse.coo_array((weights, (rows, columns)), shape)
        # Otherwise SciPy would sort each row and merge duplicates, which a product does not need.
        matrix.has_canonical_format = True
        return matrix.tocsr()

    def _split_years(self, far: float) -> tuple[list[_Part], list[_Part]]:
        """Separate the parts to sum piece by piece from whole typical years above the age `far`."""
        near, whole, oldest = [], [], _NO_SEASONS / self.age_unit
        for part in self._parts:
            if part.kind != "weeks":
                near.append(part)
                continue
            earliest = self._time(part.rows, np.maximum(part.start, far))
            since = np.ceil(earliest / YEAR) * WEEKS
            until = np.floor(part.last / WEEKS) * WEEKS
            long = (until - since >= WEEKS) | (part.start > oldest)
            near.append(part[~long])
            part, since, until = part[long], since[long], until[long]
            if not len(part.rows):
                continue
            head, tail = (age <= oldest for age in (part.start, part.stop))
            start = np.where(head, self._piece_start(part, since), part.start)
            stop = np.where(tail, self._piece_start(part, until), part.stop)
            whole.append(replace(part, start=start, stop=stop))
            near.append(replace(part, stop=start, last=np.maximum(since - 1, part.first))[head])
            near.append(replace(part, start=stop, first=until)[tail])
        return [part for part in near if len(part.rows)], whole

    def _pairs(self, parts: list[_Part], key: Any) -> Iterator[_AssetPieces]:
        """The pairs of assets and pieces in batches, which are cached if the limit allows."""
        if key in self._kept:
            yield from self._kept[key]
            return
        counts = [(part.last - part.first).astype(np.intp) + 2 for part in parts]
        size, made = sum(int(count.sum()) for count in counts), []
        with _KEPT_LOCK:
            if keep := sum(_KEPT_BY.values()) + size <= _PAIRS_KEPT:
                _KEPT_BY[self] = size
        for part, count in zip(parts, counts, strict=True):
            for chosen in ragged.batches(ragged.to_offsets(count), _PAIRS_AT_ONCE):
                pairs = self._make_pairs(part[chosen], count[chosen])
                if keep:
                    made.append(pairs)
                yield pairs
        if keep:
            self._kept = {key: made}

    def _make_pairs(self, part: _Part, counts: Ints) -> _AssetPieces:
        offsets, rows = ragged.to_offsets(counts), part.rows
        pieces = ragged.ranges(part.first.astype(np.intp), counts)
        if part.kind == "weeks":
            age = pieces * WEEK
            first_fill = self.timeline.fill_row(self.series[rows], 0)
            columns = pieces % WEEKS + np.repeat(first_fill, counts)
        else:
            age, columns = self.timeline.edges.take(pieces, mode="clip"), pieces
        # The closing entry has no weight, but zero times a neighbour's infinity would be NaN.
        columns[offsets[1:] - 1] = columns[offsets[1:] - 2]
        age -= np.repeat(self.origin[rows], counts)
        age[offsets[:-1]] = part.start * self.age_unit
        age[offsets[1:] - 1] = part.stop * self.age_unit
        age /= np.repeat(self.stop[rows] * self.age_unit, counts)
        at_age_zero = np.flatnonzero(age <= 0)
        age[at_age_zero] = 1.0
        index = np.int32 if max(len(self.timeline.edges) * WEEKS, len(age)) < 2**31 else np.intp
        offsets, columns = offsets.astype(index), columns.astype(index)
        return _AssetPieces(rows, offsets, columns, np.log(age, out=age), at_age_zero)

    def _add_whole_years(
        self, part: _Part, shape: float, tables: list[Floats], results: list[Floats]
    ) -> None:
        used, which = np.unique(self.series[part.rows], return_inverse=True)
        weeks = self.timeline.fill_row(used[:, None], np.arange(WEEKS))
        start, end, stop = np.array([part.start, part.stop, self.stop[part.rows]]) * (
            self.age_unit / YEAR
        )
        sums = whole_year_sums(start, end, stop, weeks, which, shape, tables)
        for result, own in zip(results, sums, strict=True):
            result[part.rows] += own


def _is_moderate(acceleration: Floats) -> bool:
    """Whether no piece's acceleration is far above the usual one."""
    usual = np.median(acceleration[:: len(acceleration) // 256 + 1])
    return bool(acceleration.max() < _WIDEST_RANGE * usual)
