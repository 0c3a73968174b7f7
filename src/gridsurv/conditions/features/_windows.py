"""Time-weighted means and quantiles of one column, over a window of time per asset."""

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv.conditions.log import Steps, ragged


class Windows:
    """One window of time ``(start, stop]`` per asset, on the steps of a single column.

    A window covers the steps ``low:high``, less the `excess` (2, n_windows) by which the first and
    the last of them extend beyond it. `covered` is the time in each window that has readings.
    """

    def __init__(self, steps: Steps, series: Ints, start: Floats, stop: Floats) -> None:
        self.values, self._lengths = steps.values[0], steps.stop - steps.start
        first, last = np.searchsorted(steps.series, [series, series + 1])
        self._low = ragged.search(steps.stop, first, last, start, "right")
        self._high = np.maximum(ragged.search(steps.start, first, last, stop, "left"), self._low)
        self._ends = np.clip([self._low, self._high - 1], 0, len(self.values) - 1)
        excess = [start - steps.start[self._ends[0]], steps.stop[self._ends[1]] - stop]
        self._excess = np.where(self._high > self._low, np.maximum(excess, 0), 0.0)
        self.covered = self._integral(np.ones(len(self.values)))

    def mean(self, values: np.ndarray) -> Floats:
        """The time-weighted mean of one value per step, or NaN for a window with no readings."""
        return self._integral(values) / np.where(self.covered > 0, self.covered, np.nan)

    def quantile(self, q: float) -> Floats:
        """The least value at or below which the column spent the share `q` of the time.

        This is a weighted range quantile query on a wavelet matrix. The rank of each window's
        answer is found one bit at a time, from the highest. At each bit the steps are stably
        partitioned by that bit of their rank, and a window moves to the upper part if the lower
        part holds less time than it still needs. The cost is O((steps + windows) log(steps)).
        """
        levels, ranks = np.unique(self.values, return_inverse=True)
        end_ranks, excess, lengths = ranks[self._ends], self._excess, self._lengths
        low, high, found = self._low, self._high, np.zeros(len(self._low), np.intp)
        wanted = self.covered * np.clip(q - 1e-10, 1e-10, None)
        for bit in reversed(range((len(levels) - 1).bit_length())):
            small, small_end = (ranks >> bit) & 1 == 0, (end_ranks >> bit) & 1 == 0
            time, count = np.append(0, np.cumsum(lengths * small)), np.append(0, np.cumsum(small))
            below = time[high] - time[low] - (excess * small_end).sum(axis=0)
            up = wanted > below
            wanted, found = wanted - below * up, found + (up << bit)
            excess = excess * (small_end != up)
            low, high = (np.where(up, count[-1] + i - count[i], count[i]) for i in (low, high))
            order = np.argsort(~small, kind="stable")
            ranks, lengths = ranks[order], lengths[order]
        return np.where(self.covered > 0, levels[np.minimum(found, len(levels) - 1)], np.nan)

    def _integral(self, values: np.ndarray) -> Floats:
        # Extended precision, where the platform has it, since many series share one running sum.
        running = np.append(0, np.cumsum(values * self._lengths, dtype=np.longdouble))
        whole = (running[self._high] - running[self._low]).astype(float)
        return whole - (self._excess * values[self._ends]).sum(axis=0)
