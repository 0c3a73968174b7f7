"""Integrals of the acceleration over assets' spans of age, on a `Timeline`.

A span falls into up to three stretches: before the record, within it, and after it.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from scipy.special import bernoulli, factorial

from gridsurv._dates import YEAR
from gridsurv._typing import Floats, Ints
from gridsurv.conditions.binning._timeline import WEEK, WEEKS, Rates, Timeline, times
from gridsurv.conditions.log._ragged import batches, bounds, ranges, search

_PAIRS_AT_ONCE = 2**16
# Of 12 bytes each. Beyond this, they are made again for each integral. A large fit has many spans,
# so the limit is on all that are alive.
_PAIRS_KEPT = 2**24
_KEPT_BY: "WeakKeyDictionary[TimelineSpans, int]" = WeakKeyDictionary()
_KEPT_LOCK = threading.Lock()
_TERMS = 8  # of the Euler-Maclaurin series
_NO_SEASONS = 1e9 * YEAR  # at such ages a float cannot tell one week from the next


@dataclass(frozen=True)
class _Stretch:
    """Ages ``(start, stop]`` of the assets `rows`, over the consecutive cells `first` to `last`.

    A cell is a segment ("record"), a week counted from 1970 ("weeks") or one fill ("constant").
    """

    kind: str
    rows: Ints
    start: Floats
    stop: Floats
    first: np.ndarray
    last: np.ndarray

    def __getitem__(self, chosen: np.ndarray | slice) -> "_Stretch":
        fields: tuple[np.ndarray, ...] = (self.rows, self.start, self.stop, self.first, self.last)
        return _Stretch(self.kind, *(values[chosen] for values in fields))


@dataclass(frozen=True)
class _Pairs:
    """Every cell of some stretches in turn, each stretch closed by one more entry for its end."""

    rows: Ints
    offsets: np.ndarray
    columns: np.ndarray  # rows of `Rates.values`
    log_age: Floats  # at the cell's start, relative to the span's stop
    newborn: Ints  # entries at age zero


class TimelineSpans:
    """Implements `distributions._history.Spans`. An age is ``(time - origin) / tick``."""

    def __init__(
        self,
        timeline: Timeline,
        series: Ints,
        origin: Floats,
        tick: float,
        start: Floats,
        stop: Floats,
    ) -> None:
        self._timeline, self._series, self._origin, self._tick = timeline, series, origin, tick
        self._stop = stop
        begin, end = ((time - origin) / tick for time in timeline.record(series))
        stretches = [
            self._outside(start, np.minimum(stop, begin), 0),
            self._inside(np.maximum(start, begin), np.minimum(stop, end)),
            self._outside(np.maximum(start, end), stop, 1),
        ]
        self._stretches = [stretch for stretch in stretches if len(stretch.rows)]
        self._kept: dict[float, list[_Pairs]] = {}

    def exposure(self, coef: Floats, derivatives: bool = False) -> Floats:
        return self._integrate(self._timeline.rates(coef, derivatives))

    def filled(self) -> Floats:
        """How much of each span has no readings behind it."""
        if self._timeline.missing.any():
            return self._integrate(self._timeline.filled)[:, 0]
        filled = np.zeros(len(self._stop))
        for stretch in self._stretches:
            if stretch.kind != "record":
                filled[stretch.rows] += stretch.stop - stretch.start
        return filled

    def _integrate(self, rates: Rates) -> Floats:
        """The integral of any rates over age. It costs the same however long the spans are."""
        ends, middles = self._exposure_weights
        total = times(ends, rates.values)
        if middles.nnz:
            with np.errstate(invalid="ignore"):
                total += times(middles, rates.running)
        total[:, 0] = np.maximum(np.where(np.isnan(total[:, 0]), np.inf, total[:, 0]), 0.0)
        return total

    def weighted(self, coef: Floats, shape: float, derivatives: bool = False) -> list[Floats]:
        values = self._timeline.rates(coef, derivatives).values
        widths = [values.shape[1], 1 + len(coef), 1] if derivatives else [1]
        tables = [values[:, :width] for width in widths]
        results = [np.zeros((len(self._stop), width)) for width in widths]
        # The series for whole years gains a factor shape / (2 pi years) with each term.
        far = 16 * 2 ** np.ceil(np.log2(max(shape / 8, 1))) * YEAR / self._tick
        near, whole = self._split_years(far)
        if sum((stretch.last - stretch.first).sum() for stretch in near) > 4 * len(values):
            # Where assets share their bins, reading each as one row repays the copy.
            tables = list(map(np.ascontiguousarray, tables))
        for pairs in self._pairs(near, far):
            power = np.exp(shape * pairs.log_age)
            power[pairs.newborn] = 0.0
            weights = np.empty(len(power))
            size = (len(pairs.rows), len(values))
            matrix = sparse.csr_array((weights, pairs.columns, pairs.offsets), size, copy=False)
            for order, (table, result) in enumerate(zip(tables, results, strict=True)):
                if order:
                    power *= pairs.log_age
                np.subtract(power[1:], power[:-1], out=matrix.data[:-1])
                matrix.data[pairs.offsets[1:] - 1] = 0.0
                result[pairs.rows] += times(matrix, table)
        for stretch in whole:
            self._add_whole_years(stretch, shape, tables, results)
        results[0][np.isnan(results[0][:, 0]), 0] = np.inf
        return results

    def _time(self, rows: Ints, age: Floats) -> Floats:
        return self._origin[rows] + np.minimum(age, 1e290) * self._tick

    def _inside(self, start: Floats, stop: Floats) -> _Stretch:
        rows = np.flatnonzero(stop > start)
        start, stop, series = start[rows], stop[rows], self._series[rows]
        edges, offsets = self._timeline.edges, self._timeline.offsets
        low, high = offsets[series] + 2, offsets[series + 1] - 1
        first = search(edges, low, high, self._time(rows, start), "right") - 1
        last = search(edges, low, high, self._time(rows, stop), "left") - 1
        return _Stretch("record", rows, start, stop, first, np.maximum(last, first))

    def _outside(self, start: Floats, stop: Floats, side: int) -> _Stretch:
        rows = np.flatnonzero(stop > start)
        start, stop = start[rows], stop[rows]
        if not self._timeline.seasonal:
            fill = self._timeline.fill_row(self._series[rows], side)
            return _Stretch("constant", rows, start, stop, fill, fill)
        first = np.floor(self._time(rows, start) / WEEK)
        last = np.maximum(np.ceil(self._time(rows, stop) / WEEK) - 1, first)
        return _Stretch("weeks", rows, start, stop, first, last)

    def _columns(self, kind: str, rows: Ints, cells: np.ndarray) -> Ints:
        if kind != "weeks":
            return cells
        return self._timeline.fill_row(self._series[rows], (cells % WEEKS).astype(np.intp))

    def _cell_start(self, stretch: _Stretch, cells: np.ndarray) -> Floats:
        """The age at which each asset enters a cell, within its stretch."""
        time = cells * WEEK if stretch.kind == "weeks" else self._timeline.edges[cells]
        return np.clip(
            (time - self._origin[stretch.rows]) / self._tick, stretch.start, stretch.stop
        )

    @cached_property
    def _exposure_weights(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Weights on the values of the two end cells, and on running sums for those between."""
        ends, middles = [], []
        for whole in self._stretches:
            single = whole[whole.first == whole.last]
            columns = self._columns(single.kind, single.rows, single.first)
            ends.append((single.rows, columns, single.stop - single.start))
            part = whole[whole.first < whole.last]
            if not len(part.rows):
                continue
            head = self._cell_start(part, part.first + 1) - part.start
            tail = part.stop - self._cell_start(part, part.last)
            for cells, length in ((part.first, head), (part.last, tail)):
                ends.append((part.rows, self._columns(part.kind, part.rows, cells), length))
            part = part[part.first + 1 < part.last]
            counts = (part.last - part.first - 1).astype(np.intp) if part.kind == "record" else None
            if counts is not None and counts.sum() <= len(self._timeline.edges):
                # Few assets, or a series each: cheaper than running sums over the whole log.
                cells = ranges(part.first + 1, counts)
                ends.append(
                    (
                        np.repeat(part.rows, counts),
                        cells,
                        self._timeline.lengths[cells] / self._tick,
                    )
                )
                continue
            if part.kind == "record":
                step = np.full(len(part.rows), 1 / self._tick)
                middles += [(part.rows, part.last, step), (part.rows, part.first + 1, -step)]
                continue
            step = np.full(len(part.rows), WEEK / self._tick)
            years = (part.last - 1) // WEEKS - part.first // WEEKS
            for cells, weight in (
                (part.last - 1, step),
                (part.first, -step),
                (years * 0 - 1, years * step),
            ):
                middles.append((part.rows, self._columns("weeks", part.rows, cells), weight))
        return self._matrix(ends), self._matrix(middles)

    def _matrix(self, entries: list[tuple[Ints, Ints, Floats]]) -> sparse.csr_array:
        shape = (len(self._stop), len(self._timeline.edges) + self._timeline.typical.shape[0])
        if not entries:
            return sparse.csr_array(shape)
        rows, columns, weights = (np.concatenate(parts) for parts in zip(*entries, strict=True))
        matrix = sparse.coo_array((weights, (rows, columns)), shape)
        # Or SciPy would sort each row and merge duplicates, which a product does not need.
        matrix.has_canonical_format = True
        return matrix.tocsr()

    def _split_years(self, far: float) -> tuple[list[_Stretch], list[_Stretch]]:
        """Stretches to sum cell by cell, and whole typical years beyond the age `far`."""
        near, whole = [], []
        for stretch in self._stretches:
            if stretch.kind != "weeks":
                near.append(stretch)
                continue
            since = np.ceil(self._time(stretch.rows, np.maximum(stretch.start, far)) / YEAR) * WEEKS
            until = np.floor(stretch.last / WEEKS) * WEEKS
            long = (until - since >= WEEKS) | (stretch.start > _NO_SEASONS / self._tick)
            near.append(stretch[~long])
            stretch, since, until = stretch[long], since[long], until[long]
            if not len(stretch.rows):
                continue
            head, tail = (age <= _NO_SEASONS / self._tick for age in (stretch.start, stretch.stop))
            start = np.where(head, self._cell_start(stretch, since), stretch.start)
            stop = np.where(tail, self._cell_start(stretch, until), stretch.stop)
            whole.append(replace(stretch, start=start, stop=stop))
            near.append(
                replace(stretch, stop=start, last=np.maximum(since - 1, stretch.first))[head]
            )
            near.append(replace(stretch, start=stop, first=until)[tail])
        return [stretch for stretch in near if len(stretch.rows)], whole

    def _pairs(self, stretches: list[_Stretch], far: float) -> Iterator[_Pairs]:
        if far in self._kept:
            yield from self._kept[far]
            return
        counts = [(stretch.last - stretch.first).astype(np.intp) + 2 for stretch in stretches]
        size, made = sum(int(count.sum()) for count in counts), []
        with _KEPT_LOCK:
            if keep := sum(_KEPT_BY.values()) + size <= _PAIRS_KEPT:
                _KEPT_BY[self] = size
        for stretch, count in zip(stretches, counts, strict=True):
            for chosen in batches(bounds(count), _PAIRS_AT_ONCE):
                pairs = self._make_pairs(stretch[chosen], count[chosen])
                if keep:
                    made.append(pairs)
                yield pairs
        if keep:
            self._kept = {far: made}

    def _make_pairs(self, stretch: _Stretch, counts: Ints) -> _Pairs:
        offsets, rows = bounds(counts), stretch.rows
        cells = ranges(stretch.first.astype(np.intp), counts)
        if stretch.kind == "weeks":
            age = cells * WEEK
            columns = cells % WEEKS + np.repeat(
                self._timeline.fill_row(self._series[rows], 0), counts
            )
        else:
            age, columns = self._timeline.edges.take(cells, mode="clip"), cells
        # The closing entry has no weight, but zero times a neighbour's infinity would be NaN.
        columns[offsets[1:] - 1] = columns[offsets[1:] - 2]
        age -= np.repeat(self._origin[rows], counts)
        age[offsets[:-1]], age[offsets[1:] - 1] = (
            stretch.start * self._tick,
            stretch.stop * self._tick,
        )
        age /= np.repeat(self._stop[rows] * self._tick, counts)
        newborn = np.flatnonzero(age <= 0)
        age[newborn] = 1.0
        index = np.int32 if max(len(self._timeline.edges) * WEEKS, len(age)) < 2**31 else np.intp
        return _Pairs(
            rows, offsets.astype(index), columns.astype(index), np.log(age, out=age), newborn
        )

    def _add_whole_years(
        self, stretch: _Stretch, shape: float, tables: list[Floats], results: list[Floats]
    ) -> None:
        """Sum over whole years by the Euler-Maclaurin formula, at a cost independent of age."""
        rows, (bernoulli_weights, falling) = stretch.rows, _series_coefficients()
        factors = [
            np.array([p.deriv(order)(shape) for p in falling]) for order in range(len(tables))
        ]
        kernels = np.zeros((len(tables), len(rows), _TERMS))
        for age, sign in ((stretch.stop, 1), (stretch.start, -1)):
            log_age = np.log(age / self._stop[rows])[:, None]
            power = (
                sign
                * np.exp(shape * log_age)
                * (YEAR / self._tick / age[:, None]) ** np.arange(_TERMS)
            )
            kernels[0] += factors[0] * power
            if len(tables) > 1:
                kernels[1] += (factors[1] + factors[0] * log_age) * power
                kernels[2] += (
                    factors[2] + (2 * factors[1] + factors[0] * log_age) * log_age
                ) * power
        used, which = np.unique(self._series[rows], return_inverse=True)
        weeks = self._timeline.fill_row(used[:, None], np.arange(WEEKS))
        for kernel, table, result in zip(kernels, tables, results, strict=True):
            result[rows] += np.einsum(
                "nj,njc->nc", kernel, (bernoulli_weights @ table[weeks])[which]
            )


@cache
def _series_coefficients() -> tuple[Floats, list[Polynomial]]:
    """The integral of ``B_j / j!`` over each week, and the factors in a power's derivatives."""
    numbers = Polynomial(bernoulli(_TERMS) / factorial(np.arange(_TERMS + 1)))
    phase = np.linspace(0, 1, WEEKS + 1)
    integrals = [
        np.diff(Polynomial(numbers.coef[j::-1] / factorial(np.arange(j + 1)))(phase))
        for j in range(1, _TERMS + 1)
    ]
    falling = [
        Polynomial.fromroots(np.arange(j)) if j else Polynomial([1.0]) for j in range(_TERMS)
    ]
    return np.array(integrals), falling
