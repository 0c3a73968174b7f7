"""The size of the risk set at each age, under left truncation and right censoring."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridsurv._typing import Floats


@dataclass(frozen=True)
class RiskSet:
    """``counts[k]`` assets are at risk over ``(knots[k - 1], knots[k]]``, and none outside."""

    knots: Floats
    counts: Floats

    @classmethod
    def of(cls, entry: Floats, time: Floats, weights: Floats) -> "RiskSet":
        """From assets at risk over ``(entry, time]``."""
        return cls.from_changes(np.r_[entry, time], np.r_[weights, -weights])

    @classmethod
    def from_changes(cls, ages: Floats, changes: Floats) -> "RiskSet":
        """From arrivals (positive) and departures (negative) that sum to zero."""
        knots, index = np.unique(ages, return_inverse=True)
        net = np.bincount(index, changes, len(knots))
        # Summed from the oldest down, so that the small risk sets of the tail keep their precision.
        counts = -np.cumsum(net[::-1])[::-1]
        noise = 1e-13 * np.cumsum(np.bincount(index, np.abs(changes), len(knots))[::-1])[::-1]
        return cls(knots, np.append(np.where(counts > noise, counts, 0.0), 0.0))

    def at(self, ages: Any) -> Floats:
        """The number at risk at each age, including those that fail or are censored there."""
        return self.counts[np.searchsorted(self.knots, ages)]

    def after(self, ages: Any) -> Floats:
        """The number at risk just after each age."""
        return self.counts[np.searchsorted(self.knots, ages, side="right")]

    def exposure(self, ages: Any) -> Floats:
        """The time under observation up to each age, summed over the assets."""
        return np.interp(ages, self.knots, self._exposure)

    def quantile(self, shares: Any) -> Floats:
        """The ages below which these shares of the exposure lie."""
        return np.interp(np.multiply(shares, self._exposure[-1]), self._exposure, self.knots)

    @cached_property
    def _exposure(self) -> Floats:
        return np.append(0.0, np.cumsum(self.counts[1:-1] * np.diff(self.knots)))
