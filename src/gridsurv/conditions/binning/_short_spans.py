"""Exact integrals over short spans, such as the day on which an asset failed.

A bin cannot tell a harsh day from the rest of its week, which would weaken the fitted effect of the
stress. A short span holds few readings, so it is summed from them at little cost.
"""

import numpy as np

from gridsurv._dates import DAY
from gridsurv._typing import Floats
from gridsurv.conditions.binning._binning import Binning
from gridsurv.conditions.binning._spans import TimelineSpans
from gridsurv.conditions.binning._summaries import point_columns
from gridsurv.conditions.log import Readings, ragged

_LONGEST = 7.5 * DAY


class ShortSpans:
    """`spans`, but exact where one is short and has no gap. This implements `gridsurv.base.Spans`.

    The steps of the assets `_rows` lie end to end in flat arrays, and begin at `_offsets`.
    """

    def __init__(self, spans: TimelineSpans, binning: Binning, readings: Readings) -> None:
        start, stop, origin, unit = spans.start, spans.stop, spans.origin, spans.age_unit
        short = np.flatnonzero((stop > start) & (stop - start <= _LONGEST / unit))
        times = (origin[short] + age[short] * unit for age in (start, stop))
        first, counts = readings.rows_within(spans.series[short], *times)
        owner, rows = np.repeat(short, counts), ragged.ranges(first, counts)
        steps = readings.steps_at(list(binning.laws), rows, spans.series[owner], binning.hold)
        low = np.maximum((steps.start - origin[owner]) / unit, start[owner])
        high = np.minimum((steps.stop - origin[owner]) / unit, stop[owner])
        covered = np.bincount(owner, np.maximum(high - low, 0), len(stop))
        used = (high > low) & (covered >= (1 - 1e-9) * (stop - start))[owner]
        self._spans, self._lengths = spans, (high - low)[used]
        self._rows, self._offsets = np.unique(owner[used], return_index=True)
        self._log_ages = np.log(np.maximum([low[used], high[used]] / stop[owner[used]], 1e-300))
        centre = spans.timeline.scales.centre
        self._stress = binning.stress([values[used] for values in steps.values], centre)

    def exposure(self, coef: Floats, derivatives: bool = False) -> Floats:
        result = self._spans.exposure(coef, derivatives)
        self._overwrite([result], [self._lengths], coef, derivatives)
        return result

    def weighted(self, coef: Floats, shape: float, derivatives: bool = False) -> list[Floats]:
        results = self._spans.weighted(coef, shape, derivatives)
        powers = [np.exp(shape * self._log_ages)]
        while len(powers) < len(results):
            powers.append(powers[-1] * self._log_ages)
        self._overwrite(results, [high - low for low, high in powers], coef, derivatives)
        return results

    def weighted_each(self, coefs: Floats, shape: float) -> Floats:
        result = self._spans.weighted_each(coefs, shape)
        low, high = np.exp(shape * self._log_ages)
        for column, coef in enumerate(coefs):
            self._overwrite([result[:, column : column + 1]], [high - low], coef, False)
        return result

    def _overwrite(
        self, results: list[Floats], weights: list[Floats], coef: Floats, derivatives: bool
    ) -> None:
        """Put the sums over the readings, under each of `weights`, into the short spans' rows."""
        if not len(self._rows):
            return
        with np.errstate(over="ignore", invalid="ignore"):
            columns = point_columns(self._stress, coef, derivatives)
            for result, weight in zip(results, weights, strict=True):
                terms = columns[: result.shape[1]] * weight
                result[self._rows] = np.add.reduceat(terms, self._offsets, axis=1).T
