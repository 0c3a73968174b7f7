"""Future conditions that grow by a factor each year."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv.base import History, Moments, Spans
from gridsurv.conditions.binning import timeline_of
from gridsurv.conditions.history._histories import BinnedHistory, BinnedLog, SplicedHistory
from gridsurv.conditions.log import ConditionLog, access


@dataclass(frozen=True, eq=False)
class Growth:
    """The bins of each future year, which are made when they are first needed.

    `changes` are those of `access.scaled` before any growth, and `year` is in the unit of the ages.
    """

    log: ConditionLog
    bins: BinnedLog
    changes: Mapping[str, tuple[float, ...]]
    rates: Mapping[str, float]
    n_years: int
    year: float
    _made: dict[tuple[int, float | None], BinnedLog] = field(default_factory=dict, repr=False)

    def bins_of(self, year: int, width: float | None) -> BinnedLog:
        """The bins after `year` years of growth, narrowed to `width` unless that is None."""
        if (year, width) not in self._made:
            changes = {
                name: (factor * (1 + self.rates.get(name, 0.0)) ** year, *rest)
                for name, (factor, *rest) in self.changes.items()
            }
            binning = self.bins.binning
            if width is not None and self.bins.log is not None:
                binning = binning.refined(width)
            timeline = timeline_of(access.scaled(self.log, changes, keep=False), binning)
            # Only the bins are kept, since the readings of every year would not fit in memory.
            made = replace(self.bins, binning=binning, timeline=timeline, readings=None, log=None)
            self._made[year, width] = made
        return self._made[year, width]


@dataclass(frozen=True)
class GrowingHistory:
    """The future of assets whose conditions begin to grow at the ages `switch`."""

    growth: Growth
    series: Ints
    origin: Floats
    switch: Floats
    width: float | None = None

    def _reaching(self, age: Floats) -> History:
        """The years of growth, joined, as far as the assets need them to reach `age`."""
        growth = self.growth
        needed = np.floor(np.fmax.reduce(age - self.switch, initial=0.0) / growth.year) + 1
        years = range(1, int(min(needed, growth.n_years)) + 1)
        pieces: list[History] = [
            BinnedHistory(growth.bins_of(year, self.width), self.series, self.origin)
            for year in years
        ]
        joined = pieces.pop()
        while pieces:
            switch = self.switch + len(pieces) * growth.year
            joined = SplicedHistory(pieces.pop(), joined, switch)
        return joined

    @property
    def centre(self) -> Floats:
        return self.growth.bins_of(1, self.width).timeline.scales.centre

    def take(self, rows: Ints) -> History:
        return replace(
            self, series=self.series[rows], origin=self.origin[rows], switch=self.switch[rows]
        )

    def series_labels(self) -> np.ndarray:
        return np.asarray(self.growth.bins.catalogue.labels, object)[self.series]

    def renewed(self, age: Floats) -> History:
        origin = self.origin + age * self.growth.bins.age_unit
        series = self.growth.bins.series_of_successors(self.series)
        return replace(self, series=series, origin=origin, switch=self.switch - age)

    def age_after(self, coef: Floats, start: Floats, exposure: Floats) -> Floats:
        return np.full(len(start), np.nan)

    def for_likelihood(self) -> History:
        return self

    def corrected(self) -> History | None:
        return None

    def unchecked_share(self, coef: Floats, start: Floats, stop: Floats) -> Floats:
        return np.zeros(len(stop))

    def finer_width(self, spans: Floats | None, effort: float = 1.0) -> float | None:
        return None

    def refined(self, width: float) -> History:
        return replace(self, width=width)

    def spans(self, start: Floats, stop: Floats) -> Spans:
        return self._reaching(stop).spans(start, stop)

    def moments(self, age: Floats) -> Moments:
        return self._reaching(age).moments(age)

    def filled(self, start: Floats, stop: Floats) -> Floats:
        return self._reaching(self.switch).filled(start, stop)

    def require(self, start: Floats, stop: Floats) -> None:
        self._reaching(self.switch).require(start, stop)
