"""The integral of the acceleration over time, and its inverse, from cumulative sums.

The acceleration is piecewise constant, so its integral is piecewise linear, and a binary search
inverts it. Integrals count from the start of a series' record. A difference of two loses digits
over a very short span, where the result is NaN and the caller must use another method.
"""

import numpy as np

from gridsurv._dates import YEAR
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.conditions.binning._timeline import WEEK, WEEKS, Timeline
from gridsurv.conditions.log import ragged

_LEAST_SHARE = 1e-5  # of a cumulative sum, below which a difference has lost too many digits


class Exposure:
    """The integral over time of a timeline's acceleration under `coef`, for rows of `series`."""

    def __init__(self, timeline: Timeline, coef: Floats) -> None:
        rates, self._timeline = timeline.rates(coef, False), timeline
        self._rate, self._running = rates.values[:, 0], rates.running[:, 0]
        every = np.arange(len(timeline.offsets) - 1)
        begin, end = self._record = timeline.record(every)
        self._total = self._running[timeline.offsets[1:] - 1]
        # What must be added to the integral of the fills, before and after the record
        with np.errstate(all="ignore"):
            self._shifts = -self._filled(every, begin, 0), self._total - self._filled(every, end, 1)

    def between(self, series: Ints, start: Floats, stop: Floats) -> Floats:
        """The integral from the time `start` to `stop`, or NaN where that is not accurate."""
        with np.errstate(all="ignore"):
            before = self._until(series, start)
            amount = self._until(series, stop) - before
            return np.where(self._is_accurate(series, before, amount), amount, np.nan)

    def _is_accurate(self, series: Ints, before: Floats, amount: Floats) -> Bools:
        size = np.abs(before) + np.abs(self._shifts[1][series])
        return np.isfinite(amount) & (np.abs(amount) > _LEAST_SHARE * size)

    def time_after(self, series: Ints, time: Floats, amount: Floats) -> Floats:
        """When the integral since `time` reaches `amount`, or NaN where that is not accurate."""
        with np.errstate(all="ignore"):
            before = self._until(series, time)
            result = self._time_of(series, before + amount)
            accurate = np.isfinite(result) & self._is_accurate(series, before, amount)
            return np.where(accurate, result, np.nan)

    def _until(self, series: Ints, time: Floats) -> Floats:
        timeline, result = self._timeline, np.empty(len(time))
        outside = time < self._record[0][series], time >= self._record[1][series]
        for side, rows in enumerate(map(np.flatnonzero, outside)):
            own = series[rows]
            result[rows] = self._filled(own, time[rows], side) + self._shifts[side][own]
        rows = np.flatnonzero(~(outside[0] | outside[1]))
        piece = timeline.segment_at(series[rows], time[rows], "right")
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
        low, high = (self._timeline.offsets[series[rows] + side] for side in (0, 1))
        piece = ragged.search(self._running, low + 2, high - 1, amount[rows], "left") - 1
        rest = (amount[rows] - self._running[piece]) / self._rate[piece]
        result[rows] = self._timeline.edges[piece] + np.minimum(rest, self._timeline.lengths[piece])
        return result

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
