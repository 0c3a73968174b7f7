"""From readings to a `Timeline`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridsurv._checks import listing
from gridsurv._dates import DAY, YEAR
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.conditions._laws import Arrhenius, PowerLaw, StressLaw
from gridsurv.conditions._ragged import bounds, cut, ranges, search
from gridsurv.conditions._readings import Readings, Steps
from gridsurv.conditions._summaries import METHODS, StressScales
from gridsurv.conditions._timeline import WEEKS, Timeline

_WEEK = YEAR / WEEKS
_MOST_BINS_PER_READING = 1000


@dataclass(frozen=True)
class Binning:
    """One way to bin a log. `width` is on the log's clock; `hold` carries readings over gaps."""

    laws: dict[str, StressLaw]
    width: float | None
    method: str
    hold: bool

    @property
    def key(self) -> str:
        """Equal for settings that give the same bins."""
        laws = [(name, law._identity()) for name, law in self.laws.items()]
        return repr((laws, self.width, self.method, self.hold))

    def stress(self, values: list[Floats], centre: Floats) -> Floats:
        """The centred stresses (d, n) of some readings."""
        pairs = zip(self.laws.values(), values, centre, strict=True)
        return np.array([law._stress(value) - middle for law, value, middle in pairs])

    def reading(self, stress: Floats) -> Floats:
        """The readings (d, 1) that give one value of each stress."""
        return np.array(
            [law._reading(stress[j : j + 1]) for j, law in enumerate(self.laws.values())]
        )


@dataclass(frozen=True)
class _Spans:
    series: Ints  # counted within the batch
    start: Floats
    stop: Floats


def make_timeline(readings: Readings, binning: Binning) -> Timeline:
    """Bin a few whole series at a time, so that little is held beside the readings."""
    scales = _stress_scales(readings, binning.laws)
    seasonal = readings.catalogue.dated and not binning.hold
    parts = [
        _bin_series(readings, chosen, binning, scales, seasonal) for chosen in readings.batches()
    ]

    def joined(name: str) -> Any:
        pieces = [part.pop(name) for part in parts]
        if name in ("typical", "gaps"):
            return sparse.csr_array(sparse.block_diag(pieces, format="csr"))
        return np.concatenate(pieces, axis=-1)

    return Timeline(
        binning.method,
        seasonal,
        scales,
        bounds(joined("counts")),
        joined("edges"),
        joined("summary"),
        joined("missing"),
        joined("typical"),
        None if binning.hold else joined("gaps"),
        joined("thin"),
    )


def usable_steps(
    readings: Readings, columns: list[str], chosen: slice, hold: bool = False
) -> Steps:
    """`Readings.steps`, refusing a series that has none."""
    steps = readings.steps(columns, chosen, hold)
    empty = np.diff(np.searchsorted(steps.series, np.arange(chosen.start, chosen.stop + 1))) == 0
    if empty.any():
        raise ValueError(
            f"Series {listing(readings.catalogue.labels[chosen][empty])} has no usable reading: at "
            f"no time has it a value for each of {listing(columns)}. Leave it out of the log, or "
            "give its assets another series."
        )
    return steps


def _stress_scales(readings: Readings, laws: dict[str, StressLaw]) -> StressScales:
    rows = []
    for name, law in laws.items():
        column = readings.values[name]
        sample = column[:: len(column) // 50_021 + 1]
        if np.isnan(sample).all():
            sample = column
        stress = law._stress(sample[~np.isnan(sample)].astype(float))
        stress = stress if len(stress) else np.zeros(1)
        importance = law._typical_acceleration or 1 / (stress.std() or 1.0)
        # The paper's variable is the reading itself for a power law, and exp(-1 / T) for Arrhenius.
        power = 1.0 if isinstance(law, PowerLaw) else 0.0
        if isinstance(law, Arrhenius):
            power = law._BOLTZMANN
        cap = law._limits()[1]
        top = law._stress(np.array([cap]))[0] if np.isfinite(cap) else np.inf
        rows.append((np.median(stress), importance, power, top))
    return StressScales(*np.array(rows).T.copy())


def _bin_series(
    readings: Readings, chosen: slice, binning: Binning, scales: StressScales, seasonal: bool
) -> dict[str, Any]:
    columns, n = list(binning.laws), chosen.stop - chosen.start
    steps = usable_steps(readings, columns, chosen)
    runs, gaps = _runs_and_gaps(steps, chosen.start)
    ends = np.searchsorted(runs.series, np.arange(n + 1))
    begin, end = runs.start[ends[:-1]], runs.stop[ends[1:] - 1]
    if binning.hold and len(gaps.start):
        steps = _held(readings.steps(columns, chosen, hold=True), gaps, begin, end, chosen.start)
    spans = _Spans(steps.series - chosen.start, steps.start, steps.stop)
    # The naive method averages the readings themselves, and takes the stress of that mean.
    naive = binning.method == "mean" and binning.width is not None
    laws, typical = list(binning.laws.values()), binning.reading(scales.centre)
    if naive:
        clipped = [np.clip(v, *law._limits()) for law, v in zip(laws, steps.values, strict=True)]
        stress = np.array(clipped) - typical
    else:
        stress = binning.stress(steps.values, scales.centre)
    owner: Ints | slice = slice(None)
    if binning.width is None:
        counts, edges, segment = _step_edges(spans, None if binning.hold else gaps, end, seasonal)
        weights = spans.stop - spans.start
    else:
        counts, edges, shift = _grid_edges(begin, end, binning.width, len(spans.start))
        owner, cell, start, stop = cut(spans.start, spans.stop, binning.width)
        segment, weights = (cell + shift[spans.series[owner]]).astype(np.intp), stop - start
    offsets = bounds(counts)
    # The two segments without length get the first and the last reading.
    limits = np.searchsorted(segment, offsets)
    places = np.column_stack([limits[:-1], limits[1:]]).ravel()
    stress = stress[:, owner]
    summary = METHODS[binning.method].summarise(
        np.insert(segment, places, np.column_stack([offsets[:-1], offsets[1:] - 1]).ravel()),
        len(edges),
        np.insert(weights, places, 1.0),
        np.insert(stress, places, stress[:, places - np.tile([0, 1], n)], axis=1),
        scales,
    )
    if naive:
        summary = binning.stress(list(summary + typical), scales.centre)
    part = {"counts": counts, "edges": edges, "summary": summary}
    return part | _fills(runs, gaps, offsets, edges, seasonal, binning.hold)


def _runs_and_gaps(steps: Steps, first_series: int) -> tuple[_Spans, _Spans]:
    same = steps.series[1:] == steps.series[:-1]
    before = np.flatnonzero(~same | (steps.start[1:] > steps.stop[:-1]))
    first, last = np.append(0, before + 1), np.append(before, len(steps.start) - 1)
    runs = _Spans(steps.series[first] - first_series, steps.start[first], steps.stop[last])
    before = before[same[before]]
    return runs, _Spans(
        steps.series[before] - first_series, steps.stop[before], steps.start[before + 1]
    )


def _held(steps: Steps, gaps: _Spans, begin: Floats, end: Floats, first_series: int) -> Steps:
    """Steps that last across gaps, cut where a gap begins and at the ends of the record."""
    series = steps.series - first_series
    places = _places(series, steps.start, gaps)
    rows = np.insert(np.arange(len(series)), places, places - 1)
    start = np.maximum(np.insert(steps.start, places, gaps.start), begin[series[rows]])
    stop = np.minimum(np.insert(steps.stop, places - 1, gaps.start), end[series[rows]])
    kept = stop > start
    rows = rows[kept]
    return Steps(steps.series[rows], start[kept], stop[kept], [v[rows] for v in steps.values])


def _places(series: Ints, start: Floats, new: _Spans) -> Ints:
    """Where `new` spans belong among steps."""
    low, high = np.searchsorted(series, [new.series, new.series + 1])
    return search(start, low, high, new.start, "right")


def _grid_edges(
    begin: Floats, end: Floats, width: float, n_steps: int
) -> tuple[Ints, Floats, np.ndarray]:
    """Segments per series, their edges, and what turns a grid cell into a segment."""
    first = np.floor(begin / width)
    sizes = np.maximum(np.ceil(end / width) - first, 1)
    if sizes.sum() > max(10**6, _MOST_BINS_PER_READING * n_steps):
        raise ValueError(
            f"bin_width would make {sizes.sum():.3g} bins from {n_steps} readings. Choose a wider "
            "one, or bin_width=None, which is exact."
        )
    counts = sizes.astype(np.intp) + 2
    offsets = bounds(counts)
    cells = ranges(np.full(len(counts), -1), counts) + np.repeat(first, counts)
    edges = np.clip(cells * width, np.repeat(begin, counts), np.repeat(end, counts))
    edges[offsets[:-1] + 1], edges[offsets[1:] - 1] = begin, end
    return counts, edges, offsets[:-1] + 1 - first


def _step_edges(
    steps: _Spans, gaps: _Spans | None, end: Floats, seasonal: bool
) -> tuple[Ints, Floats, Ints]:
    """Without bins: a segment per step, and per part of a gap. Also gives each step's segment."""
    series, start, is_step = steps.series, steps.start, np.ones(len(steps.start), bool)
    if gaps is not None and len(gaps.start):
        pieces = _by_fill(gaps, seasonal)[0]
        places = _places(series, start, pieces)
        series, start = (
            np.insert(series, places, pieces.series),
            np.insert(start, places, pieces.start),
        )
        is_step = np.insert(is_step, places, False)
    counts = np.bincount(series) + 2
    offsets, segment = bounds(counts), np.arange(len(start)) + 2 * series + 1
    edges = np.empty(offsets[-1])
    edges[segment] = start
    edges[offsets[:-1]], edges[offsets[1:] - 1] = edges[offsets[:-1] + 1], end
    return counts, edges, segment[is_step]


def _by_fill(spans: _Spans, seasonal: bool) -> tuple[_Spans, Ints]:
    """Spans cut so that each lies in one week of the year, and the row of that fill."""
    if not seasonal:
        return spans, 2 * spans.series
    owner, week, start, stop = cut(spans.start, spans.stop, _WEEK)
    series = spans.series[owner]
    return _Spans(series, start, stop), WEEKS * series + (week % WEEKS).astype(np.intp)


def _overlaps(spans: _Spans, offsets: Ints, edges: Floats, seasonal: bool) -> sparse.csr_array:
    """How long the spans last in each pair of fill and segment."""
    spans, fill = _by_fill(spans, seasonal)
    low, high = offsets[spans.series], offsets[spans.series + 1] - 1
    first = search(edges, low, high, spans.start, "right") - 1
    counts = np.maximum(search(edges, low, high, spans.stop, "left") - first, 0)
    segment = ranges(first, counts)
    start, stop = np.repeat(spans.start, counts), np.repeat(spans.stop, counts)
    length = np.minimum(stop, edges[segment + 1]) - np.maximum(start, edges[segment])
    shape = ((len(offsets) - 1) * (WEEKS if seasonal else 2), len(edges))
    return sparse.csr_array((length, (np.repeat(fill, counts), segment)), shape=shape)


def _fills(
    runs: _Spans, gaps: _Spans, offsets: Ints, edges: Floats, seasonal: bool, hold: bool
) -> dict[str, Any]:
    n = len(offsets) - 1
    observed, absent = (_overlaps(spans, offsets, edges, seasonal) for spans in (runs, gaps))
    lengths = observed.sum(axis=0) + absent.sum(axis=0)
    lengths[lengths == 0] = 1.0
    thin = np.zeros(n, bool)
    if hold:
        ends = np.column_stack([offsets[:-1], offsets[1:] - 1]).ravel()
        typical = sparse.csr_array((np.ones(2 * n), (np.arange(2 * n), ends)), observed.shape)
    else:
        seen = observed.sum(axis=1).reshape(n, -1)
        # A few hours, all at night perhaps, do not stand for a week.
        known = seen >= np.minimum(DAY, seen.max(axis=1, keepdims=True))
        means = sparse.diags_array(1 / np.where(known, seen, np.inf).ravel()) @ observed
        typical = _interpolation(known) @ means
        thin = seasonal & (known.mean(axis=1) < 0.75)
    return {
        "missing": absent.sum(axis=0) / lengths,
        "typical": typical,
        "gaps": sparse.diags_array(1 / lengths) @ absent.T,
        "thin": thin,
    }


def _interpolation(known: Bools) -> sparse.csr_array:
    """Each series' fills from its nearest `known` ones, going round the year."""
    n, size = known.shape
    position, thrice = np.arange(-size, 2 * size), np.tile(known, 3)
    own = np.s_[:, size : 2 * size]
    before = np.maximum.accumulate(np.where(thrice, position, -size), axis=1)[own]
    after = np.minimum.accumulate(np.where(thrice, position, 2 * size)[:, ::-1], axis=1)[:, ::-1][
        own
    ]
    share = (np.arange(size) - before) / np.maximum(after - before, 1)
    base, rows = size * np.arange(n)[:, None], np.tile(np.arange(n * size), 2)
    columns = np.append(base + before % size, base + after % size)
    matrix = sparse.csr_array((np.append(1 - share, share), (rows, columns)), (n * size,) * 2)
    matrix.eliminate_zeros()
    return matrix
