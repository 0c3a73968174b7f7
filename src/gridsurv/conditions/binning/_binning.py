"""Binning readings into a `Timeline`."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from joblib import cpu_count
from sklearn.base import clone
from tqdm.auto import tqdm

from gridsurv._messages import spell
from gridsurv._typing import Floats, Ints
from gridsurv._validation import check_choice
from gridsurv.conditions.binning._assembly import assemble
from gridsurv.conditions.binning._audit import Audit
from gridsurv.conditions.binning._gap_imputation import by_fill, imputation_fields
from gridsurv.conditions.binning._stress_laws import StressLaw, StressScales, check_stresses
from gridsurv.conditions.binning._summaries import CELLS, METHODS
from gridsurv.conditions.binning._timeline import Timeline
from gridsurv.conditions.log import Readings, Steps, Store, ragged
from gridsurv.exceptions import InputError

_MOST_BINS_PER_READING = 1000
_MOST_THREADS = 8


@dataclass(frozen=True)
class Binning:
    """The settings with which a log is binned.

    `width` is in the units of the log's clock, and None keeps every reading. With `hold`, the last
    reading is carried forward across gaps, instead of imputing the typical year.
    """

    laws: dict[str, StressLaw]
    width: float | None
    method: str
    hold: bool

    @classmethod
    def checked(cls, stresses: Any, width: float | None, method: Any, hold: bool) -> Self:
        """Check a user's settings. The laws are cloned, so that later changes have no effect."""
        laws = {name: clone(law) for name, law in check_stresses(stresses).items()}
        check_choice(method, "method", METHODS)
        if width is None:
            method = "mean"  # The mean of a single reading is exact.
        if method == "joint" and len(laws) not in CELLS:
            raise InputError(
                f"{spell('method', 'joint')} takes up to {max(CELLS)} stresses; got {len(laws)}. "
                f"Use {spell('bin_width', None)}, or {spell('method', 'mean')} with narrow bins."
            )
        return cls(laws, width, method, hold)

    def refined(self, width: float) -> Self:
        """The same with bins of another `width`, where zero stands for none."""
        return replace(self, width=width or None, method=self.method if width else "mean")

    @property
    def identities(self) -> dict[str, tuple[Any, ...]]:
        """For each stress, plain values that identify its law."""
        return {name: law._identity() for name, law in self.laws.items()}

    @property
    def key(self) -> str:
        """A cache key that is equal for settings that give the same bins."""
        return repr((list(self.identities.items()), self.width, self.method, self.hold))

    def stress(self, values: list[Floats], centre: Floats) -> Floats:
        """The stresses less `centre`, of shape (n_stresses, n), from an array of readings each."""
        pairs = zip(self.laws.values(), values, centre, strict=True)
        return np.array([law._stress(value) - middle for law, value, middle in pairs])


def make_timeline(
    store: Store,
    binning: Binning,
    audits: Mapping[str, Audit],
    verbose: bool,
    folder: Path | None = None,
) -> Timeline:
    """Bin all series, a batch at a time so that little memory is needed beside the readings.

    Bins that are too many for memory go to temporary files, in `folder` if one is given.
    """
    scales = _stress_scales(binning.laws, audits)
    seasonal, in_memory = store.catalogue.dated and not binning.hold, isinstance(store, Readings)

    def bin_part(readings: Readings) -> list[dict[str, Any]]:
        batches = list(readings.batches())
        work = partial(_bin_series, readings, binning=binning, scales=scales, seasonal=seasonal)
        # NumPy releases the interpreter's lock, so threads help. Dask's workers have their own.
        with ThreadPoolExecutor(_n_threads() if in_memory else 1) as pool:
            contexts = [copy_context() for _ in batches]  # for the spelling of errors
            done = pool.map(lambda context, chosen: context.run(work, chosen), contexts, batches)
            return list(tqdm(done, "Binning", len(batches), disable=not (verbose and in_memory)))

    batches = (batch for part in store.stream(bin_part) for batch in part)
    return Timeline(binning.method, seasonal, scales, **assemble(batches, folder))


def _n_threads() -> int:
    """As in scikit-learn, ``OMP_NUM_THREADS`` limits the threads, and joblib's workers set it."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(limit) if limit.isdecimal() else _MOST_THREADS, cpu_count()), 1)


def _stress_scales(laws: dict[str, StressLaw], audits: Mapping[str, Audit]) -> StressScales:
    rows = []
    for name, law in laws.items():
        importance = law._typical_acceleration or 1 / (audits[name].spread or 1.0)
        cap = law._limits()[1]
        maximum = law._stress(np.array([cap]))[0] if np.isfinite(cap) else np.inf
        rows.append((audits[name].centre, importance, law._gamma_beta_power, maximum))
    return StressScales(*np.array(rows).T.copy())


def _bin_series(
    readings: Readings, chosen: slice, binning: Binning, scales: StressScales, seasonal: bool
) -> dict[str, Any]:
    """The fields of a `Timeline` for one batch of series, with ``counts`` for ``offsets``."""
    columns, n = list(binning.laws), chosen.stop - chosen.start
    steps = readings.usable_steps(columns, chosen)
    runs, gaps = _runs_and_gaps(steps)
    ends = np.searchsorted(runs.series, np.arange(n + 1))
    begin, end = runs.start[ends[:-1]], runs.stop[ends[1:] - 1]
    if binning.hold and len(gaps.start):
        steps = _carried_forward(readings.steps(columns, chosen, hold=True), gaps, begin, end)
    # The method "mean" averages the readings themselves, and then takes the stress of that mean.
    naive, laws = binning.method == "mean" and binning.width is not None, binning.laws.values()
    if naive:
        typical = np.array([law._reading(scales.centre[[j]]) for j, law in enumerate(laws)])
        pairs = zip(laws, steps.values, strict=True)
        clipped = [np.clip(law._folded(values), *law._limits()) for law, values in pairs]
        stress = np.array(clipped) - typical
    else:
        stress = binning.stress(steps.values, scales.centre)
    summarise = METHODS[binning.method].summarise
    if binning.width is None:
        counts, edges, segment = _step_edges(steps, None if binning.hold else gaps, end, seasonal)
        summary = np.zeros((len(stress), len(edges)))
        summary[:, segment] = stress
    else:
        counts, edges, shift = _grid_edges(begin, end, binning.width, len(steps.start))
        owner, cell, start, stop = ragged.cut(steps.start, steps.stop, binning.width)
        segment = (cell + shift[steps.series[owner]]).astype(np.intp)
        summary = summarise(segment, len(edges), stop - start, stress[:, owner], scales)
    # Each series' two segments of zero length hold its first and its last reading.
    offsets, limits = ragged.to_offsets(counts), np.searchsorted(steps.series, np.arange(n + 1))
    outer = stress[:, np.append(limits[:-1], limits[1:] - 1)]
    points = summarise(np.arange(2 * n), 2 * n, np.ones(2 * n), outer, scales)
    summary[..., np.append(offsets[:-1], offsets[1:] - 1)] = points
    if naive:
        summary = binning.stress(list(summary + typical), scales.centre)
    part = {"counts": counts, "edges": edges, "summary": summary}
    return part | imputation_fields(runs, gaps, offsets, edges, seasonal, binning.hold)


def _runs_and_gaps(steps: Steps) -> tuple[Steps, Steps]:
    """The unbroken runs of steps in each series, and the gaps between those runs."""
    same = steps.series[1:] == steps.series[:-1]
    before = np.flatnonzero(~same | (steps.start[1:] > steps.stop[:-1]))
    first, last = np.append(0, before + 1), np.append(before, len(steps.start) - 1)
    runs = Steps(steps.series[first], steps.start[first], steps.stop[last])
    before = before[same[before]]
    return runs, Steps(steps.series[before], steps.stop[before], steps.start[before + 1])


def _carried_forward(steps: Steps, gaps: Steps, begin: Floats, end: Floats) -> Steps:
    """Split steps that last across gaps where each gap begins, and clip them to the record."""
    series, places = steps.series, _insertion_points(steps, gaps)
    rows = np.insert(np.arange(len(series)), places, places - 1)
    start = np.maximum(np.insert(steps.start, places, gaps.start), begin[series[rows]])
    stop = np.minimum(np.insert(steps.stop, places - 1, gaps.start), end[series[rows]])
    kept = stop > start
    rows = rows[kept]
    return Steps(steps.series[rows], start[kept], stop[kept], [v[rows] for v in steps.values])


def _insertion_points(steps: Steps, new: Steps) -> Ints:
    """The positions at which `new` must be inserted into `steps` to keep them sorted."""
    low, high = np.searchsorted(steps.series, [new.series, new.series + 1])
    return ragged.search(steps.start, low, high, new.start, "right")


def _grid_edges(
    begin: Floats, end: Floats, width: float, n_steps: int
) -> tuple[Ints, Floats, np.ndarray]:
    """Lay out bins on a grid of `width` that all series share.

    Returns the number of segments of each series, the edges of all segments, and for each series
    the amount to add to the number of a grid cell to get the index of its segment.
    """
    first = np.floor(begin / width)
    sizes = np.maximum(np.ceil(end / width) - first, 1)
    if sizes.sum() > max(10**6, _MOST_BINS_PER_READING * n_steps):
        problem = f"bin_width would make {sizes.sum():.3g} bins from {n_steps} readings."
        remedy = f"Choose a wider one, or {spell('bin_width', None)}, which is exact."
        raise InputError(f"{problem} {remedy}")
    counts = sizes.astype(np.intp) + 2
    offsets = ragged.to_offsets(counts)
    cells = ragged.ranges(np.full(len(counts), -1), counts) + np.repeat(first, counts)
    edges = np.clip(cells * width, np.repeat(begin, counts), np.repeat(end, counts))
    edges[offsets[:-1] + 1], edges[offsets[1:] - 1] = begin, end
    return counts, edges, offsets[:-1] + 1 - first


def _step_edges(
    steps: Steps, gaps: Steps | None, end: Floats, seasonal: bool
) -> tuple[Ints, Floats, Ints]:
    """Lay out one segment per step, and one per part of a gap that has its own fill.

    Returns the number of segments of each series, the edges of all segments, and the index of
    each step's segment.
    """
    series, start, is_step = steps.series, steps.start, np.ones(len(steps.start), bool)
    if gaps is not None and len(gaps.start):
        pieces = by_fill(gaps, seasonal)[0]
        places = _insertion_points(steps, pieces)
        series = np.insert(series, places, pieces.series)
        start = np.insert(start, places, pieces.start)
        is_step = np.insert(is_step, places, False)
    counts = np.bincount(series) + 2
    offsets, segment = ragged.to_offsets(counts), np.arange(len(start)) + 2 * series + 1
    edges = np.empty(offsets[-1])
    edges[segment] = start
    edges[offsets[:-1]], edges[offsets[1:] - 1] = edges[offsets[:-1] + 1], end
    return counts, edges, segment[is_step]
