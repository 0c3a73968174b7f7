"""The time at which the integral of the acceleration reaches a value, without a root search.

The acceleration is piecewise constant, so its integral is piecewise linear, and a binary search in
the cumulative sums inverts it. Here integrals count from the start of a series' record.
"""

import numpy as np

from gridsurv._dates import YEAR
from gridsurv._typing import Floats, Ints
from gridsurv.conditions.binning._timeline import WEEK, WEEKS, Timeline
from gridsurv.conditions.log import ragged

_LEAST_SHARE = 1e-6  # of a cumulative sum, below which a difference has lost too many digits


class Exposure:
    """The integral over time of a timeline's acceleration under `coef`, for rows of `series`."""

    def __init__(self, timeline: Timeline, coef: Floats) -> None:
        rates, self._timeline = timeline.rates(coef, False), timeline
        self._rate, self._running = rates.values[:, 0], rates.running[:, 0]
        every = np.arange(len(timeline.offsets) - 1)
        begin, end = self._record = timeline.record(every)
        self._total = self._running[timeline.offsets[1:] - 1]
        # What must be added to the integral of the fills, before and after the record
        self._shifts = -self._filled(every, begin, 0), self._total - self._filled(every, end, 1)

    def time_after(self, series: Ints, time: Floats, amount: Floats) -> Floats:
        """When the integral since `time` reaches `amount`, or NaN where that is not accurate."""
        with np.errstate(all="ignore"):
            before = self._until(series, time)
            result = self._time_of(series, before + amount)
            size = np.abs(before) + np.abs(self._shifts[1][series])
            return np.where(
                np.isfinite(result) & ~(np.abs(amount) < _LEAST_SHARE * size), result, np.nan
            )

    def _until(self, series: Ints, time: Floats) -> Floats:
        timeline, result = self._timeline, np.empty(len(time))
        outside = time < self._record[0][series], time >= self._record[1][series]
        for side, rows in enumerate(map(np.flatnonzero, outside)):
            own = series[rows]
            result[rows] = self._filled(own, time[rows], side) + self._shifts[side][own]
        rows = np.flatnonzero(~(outside[0] | outside[1]))
        piece = self._segment(timeline.edges, series[rows], time[rows], "right")
        result[rows] = self._running[piece] + self._rate[piece] * (
            time[rows] - timeline.edges[piece]
        )
        return result

    def _time_of(self, series: Ints, amount: Floats) -> Floats:
        result, outside = np.empty(len(amount)), (amount <= 0, amount > self._total[series])
        for side, rows in enumerate(map(np.flatnonzero, outside)):
            own = series[rows]
            result[rows] = self._filled_time(own, amount[rows] - self._shifts[side][own], side)
        rows = np.flatnonzero(~(outside[0] | outside[1]))
        piece = self._segment(self._running, series[rows], amount[rows], "left")
        rest = (amount[rows] - self._running[piece]) / self._rate[piece]
        result[rows] = self._timeline.edges[piece] + np.minimum(rest, self._timeline.lengths[piece])
        return result

    def _segment(self, values: Floats, series: Ints, at: Floats, side: str) -> Ints:
        offsets = self._timeline.offsets
        return ragged.search(values, offsets[series] + 2, offsets[series + 1] - 1, at, side) - 1

    def _filled(self, series: Ints, time: Floats, side: int) -> Floats:
        """The integral of the fills of one `side` of the record, from the time zero."""
        timeline = self._timeline
        if not timeline.seasonal:
            return self._rate[timeline.fill_row(series, side)] * time
        years, weeks = np.divmod(time / WEEK, WEEKS)
        row = timeline.fill_row(series, week := np.minimum(weeks.astype(np.intp), WEEKS - 1))
        yearly = self._running[timeline.fill_row(series, -1)]
        return WEEK * (years * yearly + self._running[row] - self._rate[row] * (week + 1 - weeks))

    def _filled_time(self, series: Ints, amount: Floats, side: int) -> Floats:
        """The inverse of `_filled`."""
        timeline = self._timeline
        if not timeline.seasonal:
            return amount / self._rate[timeline.fill_row(series, side)]
        first = timeline.fill_row(series, 0)
        years, rest = np.divmod(amount / WEEK, self._running[first + WEEKS - 1])
        row = ragged.search(self._running, first, first + WEEKS - 1, rest, "left")
        return years * YEAR + WEEK * (
            row - first + 1 - (self._running[row] - rest) / self._rate[row]
        )
