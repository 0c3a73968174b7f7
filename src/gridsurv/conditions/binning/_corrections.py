"""Estimates of the error that bins cause in an integral, from the readings of a few bins.

Bins take the acceleration as constant within each, and its mean from a summary. The first costs
most in the part-used bins at the two ends of a span, so both are summed again from the readings.
The whole bins between them are represented by one, which is drawn with a probability proportional
to its exposure and weighted by the inverse of that probability (importance sampling). The estimate
is noisy for one asset, but its mean over assets is unbiased, and its cost does not grow with age.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv.conditions.binning._binning import Binning
from gridsurv.conditions.binning._spans import TimelineSpans
from gridsurv.conditions.binning._summaries import METHODS, point_columns
from gridsurv.conditions.binning._timeline import Rates
from gridsurv.conditions.log import Readings, Store, ragged

_GOLDEN_RATIO = (1 + 5**0.5) / 2  # whose multiples, modulo one, are evenly spread
_READINGS_AT_ONCE = 2**15
# A bin is spiky if the mean square of its acceleration is this many times the squared mean.
_SPIKY = 5.0


@dataclass(frozen=True)
class CorrectedSpans:
    """`spans` with their estimated error removed. This implements `gridsurv.base.Spans`.

    The second derivative in the shape is not corrected, since only gradients are compared.
    """

    spans: TimelineSpans
    binning: Binning
    readings: Store | None

    def exposure(self, coef: Floats, derivatives: bool = False) -> Floats:
        correction = self._correction(coef, 1.0, derivatives)[0] * self.spans.stop[:, None]
        return self.spans.exposure(coef, derivatives) + correction

    def weighted(self, coef: Floats, shape: float, derivatives: bool = False) -> list[Floats]:
        results = self.spans.weighted(coef, shape, derivatives)
        for result, part in zip(results, self._correction(coef, shape, derivatives), strict=False):
            result += part[:, : result.shape[1]]
        return results

    def weighted_each(self, coefs: Floats, shape: float) -> Floats:
        return np.hstack([self.weighted(coef, shape)[0] for coef in coefs])

    def _correction(self, coef: Floats, shape: float, derivatives: bool) -> Floats:
        """What to add to the integral against ``d((age / stop) ** shape)``.

        The axes are (the integral and its derivative in `shape`, asset, column).
        """
        return self.spans.map(partial(self._errors, coef, shape, derivatives)).swapaxes(0, 1)

    def _errors(
        self, coef: Floats, shape: float, derivatives: bool, spans: TimelineSpans, places: Ints
    ) -> Floats:
        """The correction of the `spans` at `places`, with the assets on the first axis."""
        timeline = spans.timeline
        rows, bins, counts = _chosen_bins(spans, places, coef, derivatives)
        origin, life = spans.origin[rows], spans.stop[rows] * spans.age_unit
        edges = timeline.edges[bins], timeline.edges[bins + 1]
        start = np.maximum(edges[0], origin + spans.start[rows] * spans.age_unit)
        stop = np.maximum(np.minimum(edges[1], origin + life), start)
        evaluate = partial(METHODS[timeline.method].evaluate, timeline.summary[..., bins])
        binned = evaluate(coef, derivatives, timeline.scales).T
        if self.readings is None:
            # The readings are gone, but the summary shows whether a bin is spiky. If so, a span
            # that ends in it has on average half of its exposure, however much of its time.
            spiky = evaluate(2 * coef, False, timeline.scales)[0] > _SPIKY * binned[:, 0] ** 2
            moved = spiky & ((start > edges[0]) != (stop < edges[1]))
            half = np.where(stop < edges[1], 1, -1) * (edges[1] - edges[0]) / 2
            cut = np.where(half > 0, stop, start), np.where(half > 0, *edges) + half
            weights = _weights(np.maximum(np.array(cut) - origin, 0) / life, shape)
            errors = (weights * np.sign(half) * moved).T[:, :, None] * binned[:, None]
        else:
            settings = self.binning, timeline.scales.centre, coef, shape, derivatives
            queries = self.spans.series[places[rows]], start, stop, origin, life
            sums = self.readings.by_series(partial(_exact_sums, *settings), *queries)
            errors = sums[:, :, 1:] - sums[:, :, :1] * binned[:, None]
        total = np.zeros((len(spans.stop), *errors.shape[1:]))
        np.add.at(total, rows, errors * counts[:, None, None])
        return total


def _chosen_bins(
    spans: TimelineSpans, places: Ints, coef: Floats, derivatives: bool
) -> tuple[Ints, Ints, Floats]:
    """Up to three bins of each span: the span's row, the bin, and how many it stands for."""
    part = spans.recorded()
    two, many = part[part.first < part.last], part[part.first + 1 < part.last]
    running = spans.timeline.rates(coef, derivatives).running[:, 0]
    before, total = running[many.first + 1], running[many.last] - running[many.first + 1]
    target = before + total * ((places[many.rows] + 1) * _GOLDEN_RATIO % 1)
    drawn = ragged.search(running, many.first + 2, many.last, target, "right") - 1
    own = running[drawn + 1] - running[drawn]
    counts = np.divide(total, own, out=np.zeros(len(own)), where=own > 0)
    return (
        np.concatenate([part.rows, two.rows, many.rows]),
        np.concatenate([part.first, two.last, drawn]),
        np.append(np.ones(len(part.rows) + len(two.rows)), counts),
    )


def spiky_share(spans: TimelineSpans, coef: Floats) -> Floats:
    """The share of each span's exposure that lies in spiky bins."""
    timeline = spans.timeline
    squares, rates = (timeline.rates(c, False).values for c in (2 * coef, coef))
    with np.errstate(over="ignore", invalid="ignore"):
        spiky = squares > _SPIKY * rates**2
        spiky[len(timeline.edges) :] = False  # the imputed values, which no readings could check
        parts = [spans.integrate(Rates(timeline, rates * kept))[:, 0] for kept in (spiky, True)]
        return np.nan_to_num(parts[0] / parts[1])


def _weights(ages: Floats, shape: float) -> Floats:
    """``ages[1] ** shape - ages[0] ** shape`` and its derivative in `shape`, as two rows."""
    logs = np.log(np.maximum(ages, 1e-300))
    powers = np.exp(shape * logs)
    return np.array([powers[1] - powers[0], powers[1] * logs[1] - powers[0] * logs[0]])


def _exact_sums(
    binning: Binning,
    centre: Floats,
    coef: Floats,
    shape: float,
    derivatives: bool,
    readings: Readings,
    series: Ints,
    start: Floats,
    stop: Floats,
    origin: Floats,
    life: Floats,
) -> Floats:
    """Integrals over the recorded time in each window ``(start, stop]`` of the log's clock.

    The axes are (window, the two `_weights`, the integrand: one and then the `point_columns`).
    """
    first, counts = readings.rows_within(series, start, stop)
    width = len(point_columns(np.empty((len(coef), 0)), coef, derivatives))
    sums = np.zeros((len(series), 2, 1 + width))
    for chosen in ragged.batches(ragged.to_offsets(counts), _READINGS_AT_ONCE):
        rows = ragged.ranges(first[chosen], counts[chosen])
        window = np.repeat(np.arange(chosen.start, chosen.stop), counts[chosen])
        steps = readings.steps_at(list(binning.laws), rows, series[window], binning.hold)
        low, high = np.maximum(steps.start, start[window]), np.minimum(steps.stop, stop[window])
        used = high > low
        stress = binning.stress([values[used] for values in steps.values], centre)
        window = window[used]
        ages = (np.array([low[used], high[used]]) - origin[window]) / life[window]
        columns, weights = point_columns(stress, coef, derivatives), _weights(ages, shape)
        present, offsets = np.unique(window, return_index=True)
        for order, weight in enumerate(weights):
            sums[present, order, 0] = np.add.reduceat(weight, offsets)
            sums[present, order, 1:] = np.add.reduceat(columns * weight, offsets, axis=1).T
    return sums
