"""From readings to a `Timeline`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from gridsurv._messages import listing
from gridsurv._typing import Floats, Ints
from gridsurv.conditions.binning._audit import Audit
from gridsurv.conditions.binning._gap_imputation import (
    Periods,
    block_diagonal,
    by_fill,
    fill_weights,
)
from gridsurv.conditions.binning._stress_laws import Arrhenius, PowerLaw, StressLaw
from gridsurv.conditions.binning._summaries import METHODS, StressScales
from gridsurv.conditions.binning._timeline import Timeline
from gridsurv.conditions.log._ragged import bounds, cut, ranges, search
from gridsurv.conditions.log._readings import Readings, Steps, Store
from gridsurv.exceptions import InputError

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


def make_timeline(
    store: Store, binning: Binning, audits: Mapping[str, Audit], verbose: bool
) -> Timeline:
    """Bin a few whole series at a time, so that little is held beside the readings."""
    scales = _stress_scales(binning.laws, audits)
    seasonal = store.catalogue.dated and not binning.hold
    parts = list(
        chain(
            *store.map(
                partial(
                    _bin_all, binning, scales, seasonal, verbose and isinstance(store, Readings)
                )
            )
        )
    )

    def joined(name: str) -> Any:
        pieces = [part.pop(name) for part in parts]
        return block_diagonal(pieces) if name in ("typical", "gaps") else np.concatenate(pieces, -1)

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
        raise InputError(
            f"Series {listing(readings.catalogue.labels[chosen][empty])} has no usable reading: at "
            f"no time has it a value for each of {listing(columns)}. Leave it out of the log, or "
            "give its assets another series."
        )
    return steps


def _stress_scales(laws: dict[str, StressLaw], audits: Mapping[str, Audit]) -> StressScales:
    rows = []
    for name, law in laws.items():
        importance = law._typical_acceleration or 1 / (audits[name].spread or 1.0)
        # The paper's variable is the reading itself for a power law, and exp(-1 / T) for Arrhenius.
        power = 1.0 if isinstance(law, PowerLaw) else 0.0
        if isinstance(law, Arrhenius):
            power = law._BOLTZMANN
        cap = law._limits()[1]
        top = law._stress(np.array([cap]))[0] if np.isfinite(cap) else np.inf
        rows.append((audits[name].centre, importance, power, top))
    return StressScales(*np.array(rows).T.copy())


def _bin_all(
    binning: Binning, scales: StressScales, seasonal: bool, verbose: bool, readings: Readings
) -> list[dict[str, Any]]:
    batches = tqdm(list(readings.batches()), "Binning", disable=not verbose)
    return [_bin_series(readings, batch, binning, scales, seasonal) for batch in batches]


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
    spans = Periods(steps.series - chosen.start, steps.start, steps.stop)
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
    else:
        counts, edges, shift = _grid_edges(begin, end, binning.width, len(spans.start))
        owner, cell, start, stop = cut(spans.start, spans.stop, binning.width)
        segment, weights = (cell + shift[spans.series[owner]]).astype(np.intp), stop - start
    offsets = bounds(counts)
    summarise, limits = (
        METHODS[binning.method].summarise,
        np.searchsorted(spans.series, np.arange(n + 1)),
    )
    if binning.width is None:
        summary = np.zeros((len(stress), len(edges)))
        summary[:, segment] = stress
    else:
        summary = summarise(segment, len(edges), weights, stress[:, owner], scales)
    # The two segments without length get the first and the last reading.
    outer = stress[:, np.append(limits[:-1], limits[1:] - 1)]
    points = summarise(np.arange(2 * n), 2 * n, np.ones(2 * n), outer, scales)
    summary[..., np.append(offsets[:-1], offsets[1:] - 1)] = points
    if naive:
        summary = binning.stress(list(summary + typical), scales.centre)
    part = {"counts": counts, "edges": edges, "summary": summary}
    return part | fill_weights(runs, gaps, offsets, edges, seasonal, binning.hold)


def _runs_and_gaps(steps: Steps, first_series: int) -> tuple[Periods, Periods]:
    same = steps.series[1:] == steps.series[:-1]
    before = np.flatnonzero(~same | (steps.start[1:] > steps.stop[:-1]))
    first, last = np.append(0, before + 1), np.append(before, len(steps.start) - 1)
    runs = Periods(steps.series[first] - first_series, steps.start[first], steps.stop[last])
    before = before[same[before]]
    return runs, Periods(
        steps.series[before] - first_series, steps.stop[before], steps.start[before + 1]
    )


def _held(steps: Steps, gaps: Periods, begin: Floats, end: Floats, first_series: int) -> Steps:
    """Steps that last across gaps, cut where a gap begins and at the ends of the record."""
    series = steps.series - first_series
    places = _places(series, steps.start, gaps)
    rows = np.insert(np.arange(len(series)), places, places - 1)
    start = np.maximum(np.insert(steps.start, places, gaps.start), begin[series[rows]])
    stop = np.minimum(np.insert(steps.stop, places - 1, gaps.start), end[series[rows]])
    kept = stop > start
    rows = rows[kept]
    return Steps(steps.series[rows], start[kept], stop[kept], [v[rows] for v in steps.values])


def _places(series: Ints, start: Floats, new: Periods) -> Ints:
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
        raise InputError(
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
    steps: Periods, gaps: Periods | None, end: Floats, seasonal: bool
) -> tuple[Ints, Floats, Ints]:
    """Without bins: a segment per step, and per part of a gap. Also gives each step's segment."""
    series, start, is_step = steps.series, steps.start, np.ones(len(steps.start), bool)
    if gaps is not None and len(gaps.start):
        pieces = by_fill(gaps, seasonal)[0]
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
