"""A smoothed hazard, by local likelihood.

Around each age, a log-linear hazard is fitted to the kernel-weighted failures and exposure. As
both are cut off alike at a boundary, the estimate needs no further correction there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsurv._numerics import blocks
from gridsurv._typing import Floats
from gridsurv.base import Lifetimes
from gridsurv.models.bathtub._age_table import AgeTable

_FEWEST_FAILURES = 10
# A weak pull towards a level line, for windows whose failures all lie at one end.
_RIDGE = 0.02
# Twice Akaike's price for a degree of freedom, which alone often keeps mere noise.
_PRICE = 2.0
_AGES_AT_ONCE = 1024


class LocalFit(NamedTuple):
    """The log hazard at some ages, and what else each local fit says."""

    log_hazard: Floats
    error: Floats  # of the log hazard
    influence: Floats  # of one failure at that very age on the log hazard


@dataclass(frozen=True)
class KernelHazard:
    """Epanechnikov windows of half-width `bandwidth`; if `tapered`, narrower among the young."""

    table: AgeTable
    bandwidth: float
    tapered: bool = False

    @classmethod
    def choose(cls, table: AgeTable, bandwidth: float | None) -> "KernelHazard":
        """The window with the best penalised likelihood."""
        span = table.edges[-1] - table.edges[0]
        narrowest = np.clip(2 * table.resolution, span / 25, span)
        widths = np.geomspace(2 * span, narrowest, 10) if bandwidth is None else [bandwidth]
        windows = [cls(table, float(w), tapered) for tapered in (False, True) for w in widths]
        merits = np.array([window._merit() for window in windows])
        # The best of many windows gains something by luck, so the widest has a head start.
        merits[0] += _PRICE
        return windows[merits.argmax()]

    def _merit(self) -> float:
        table, fit = self.table, self.at(self.table.centres)
        expected = np.exp(fit.log_hazard) * table.exposure
        freedom = fit.influence @ expected + self.tapered
        merit = table.failures @ fit.log_hazard - expected.sum() - _PRICE * freedom
        return float(np.round(merit, 6))

    def _half_widths(self, ages: Floats, distance: Floats) -> Floats:
        table, widths = self.table, np.full(len(ages), self.bandwidth)
        if self.tapered:
            narrowest = max(self.bandwidth / 50, 2 * table.resolution)
            widths = np.minimum(widths, narrowest + 0.7 * (ages - table.edges[0]))
        # A window widens until it holds a few failures, and a few bins.
        order = distance.argsort(axis=1)
        needed = min(_FEWEST_FAILURES, table.failures.sum()) * (1 - 1e-6)
        reach = np.maximum((table.failures[order].cumsum(axis=1) >= needed).argmax(axis=1), 2)
        rows = np.arange(len(ages))
        return np.maximum(widths, 1.2 * distance[rows, order[rows, reach]])

    def at(self, ages: Floats) -> LocalFit:
        """Fit around each of `ages`."""
        if len(ages) > _AGES_AT_ONCE:
            return LocalFit(*np.hstack([self.at(block) for block in blocks(ages, _AGES_AT_ONCE)]))
        table = self.table
        offset = table.centres - ages[:, None]
        widths = self._half_widths(ages, np.abs(offset))
        u = np.clip(offset / widths[:, None], -1, 1)
        kernel = 1 - u**2
        failures, moment = kernel @ table.failures, (kernel * u) @ table.failures
        exposure, slope = kernel * (table.exposure + 1e-12 * table.exposure.max()), 0 * widths
        for _ in range(60):
            tilted = exposure * np.exp(slope[:, None] * u)
            total = tilted.sum(axis=1)
            mean = (tilted * u).sum(axis=1) / total
            spread = failures * ((tilted * u * u).sum(axis=1) / total - mean**2) + _RIDGE
            step = (moment - failures * mean - _RIDGE * slope) / spread
            if not (np.abs(step) > 1e-7).any():
                break
            slope = np.clip(slope + step / (1 + np.abs(step) / 4), -200, 200)
        influence = 1 / failures[:, None] - (mean / spread)[:, None] * (u - mean[:, None])
        variance = (influence**2 * kernel * tilted).sum(axis=1) * failures / total
        own = 1 / failures + mean**2 / spread
        return LocalFit(np.log(failures / total), np.sqrt(variance), own)

    def valid_interval(self, guide: Lifetimes) -> tuple[float, float]:
        """From the first age with enough assets at risk to the steepest rise among such ages."""
        table = self.table
        bins = np.flatnonzero(table.well_watched)
        first, last = float(table.edges[bins[0]]), float(table.edges[bins[-1] + 1])
        # Where the fitted hazard `guide` does not rise, a rise of the kernel's is noise.
        bins = bins[1:][np.diff(guide.hazard(table.centres[bins])[0]) > 0]
        if len(bins) < 2:
            return first, last
        ages = table.centres[bins]
        rise = np.gradient(np.exp(self.at(ages).log_hazard), ages)
        return first, float(table.edges[bins[rise.argmax()] + 1]) if rise.max() > 0 else last

    def log_likelihood(self, other: AgeTable) -> float:
        """The Poisson log-likelihood of another table on the same bins."""
        log_hazard = self.at(other.centres).log_hazard
        return float(other.failures @ log_hazard - other.exposure @ np.exp(log_hazard))
