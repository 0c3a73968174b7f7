"""One survival curve that falls in steps, with its uncertainty."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from gridsurv._typing import Bools, Floats, Ints
from gridsurv.target import RiskSet


def _running(values: Any) -> Floats:
    return np.append(0.0, np.cumsum(values))


@dataclass(frozen=True)
class StepCovariance:
    """The covariance of a cumulative hazard whose steps are not independent.

    Neighbouring steps form blocks that scale together. `nodes` counts the steps before each edge
    of a block, and `factor` is a root of the covariance of the cumulative hazard there.
    """

    nodes: Ints
    factor: Floats

    def variance(self, total: Floats, first: Ints, last: Ints) -> Floats:
        """Of ``total[last] - total[first]``, where `total` is the running sum of the steps."""
        covariance, terms = self.factor @ self.factor.T, []
        for sign, index in ((1, last), (-1, first)):
            block, share = place_in_blocks(total, self.nodes, index)
            terms += [(block, sign * (1 - share)), (block + 1, sign * share)]
        return np.sum([sum(u * v * covariance[i, j] for j, v in terms) for i, u in terms], axis=0)

    def rescale(self, total: Floats, steps: Floats, rng: np.random.Generator) -> Floats:
        """`steps`, with the sum of each block drawn afresh."""
        edges = total[self.nodes] + self.factor @ rng.standard_normal(self.factor.shape[1])
        sums = np.add.reduceat(steps, self.nodes[:-1])
        wanted = np.diff(np.sort(np.maximum(edges, 0.0)))
        return steps * np.repeat(wanted / np.where(sums > 0, sums, 1.0), np.diff(self.nodes))


def place_in_blocks(total: Floats, nodes: Ints, index: Ints) -> tuple[Ints, Floats]:
    """The block in which each ``total[index]`` lies, and how far through it."""
    block = np.minimum(np.searchsorted(nodes, index, side="right"), len(nodes) - 1) - 1
    low, high = total[nodes[block]], total[nodes[block + 1]]
    return block, (total[index] - low) / np.where(high > low, high - low, 1.0)


@dataclass(frozen=True)
class StepCurve:
    """At each of the rising `ages`, `failures` of those `at_risk` failed.

    `steps` is the cumulative hazard that this adds: infinite where all failed. Sums keep such
    steps apart, so the curve given survival to a later age stays defined. `open_ended` says
    that the last such step is too weak a ground for any claim that all have failed.
    """

    ages: Floats
    at_risk: Floats
    failures: Floats
    steps: Floats
    risk: RiskSet
    covariance: StepCovariance | None = None
    open_ended: bool = False

    @property
    def end(self) -> float:
        """The greatest age under observation."""
        return float(self.risk.knots[-1])

    @property
    def survival(self) -> Floats:
        """Just after each of `ages`."""
        return self._heights[1:]

    def survival_at(self, ages: Any, *, before: bool = False) -> Floats:
        """At, or just `before`, any ages. It stays level beyond the data."""
        index = np.searchsorted(self.ages, ages, side="left" if before else "right")
        return self._heights[index]

    # A large batch asks a block at a time, so whatever runs over all the steps is kept.
    @cached_property
    def _heights(self) -> Floats:
        return np.exp(-_running(self.steps))

    @cached_property
    def _fatal_indices(self) -> Ints:
        return np.append(np.flatnonzero(self._fatal), len(self.ages))

    @cached_property
    def total(self) -> Floats:
        """The sum of the finite steps before each index."""
        return _running(np.where(self._fatal, 0.0, self.steps))

    @cached_property
    def greenwood(self) -> Floats:
        """The variance of each finite step."""
        left = np.where(self._fatal, np.inf, self.at_risk - self.failures)
        return self.failures / (self.at_risk * left)

    @cached_property
    def _fatal(self) -> Bools:
        return np.isinf(self.steps)

    def _passed(self, ages: Any) -> Ints:
        return np.searchsorted(self.ages, ages, side="right")

    def _next_fatal(self, first: Ints) -> Ints:
        """The first infinite step from each index on, or the number of steps."""
        return self._fatal_indices[np.searchsorted(self._fatal_indices, first)]

    def between(self, start: Floats, stop: Floats) -> Floats:
        """The hazard over ``(start, stop]``; NaN if that needs ages beyond the data."""
        first, last = self._passed(start), self._passed(stop)
        hazard = np.where(stop > self.end, np.nan, self.total[last] - self.total[first])
        last = last - (self.open_ended & (stop > self.end))
        return np.where(stop > start, np.where(self._next_fatal(first) < last, np.inf, hazard), 0.0)

    def age_at(self, start: Floats, levels: Floats) -> Floats:
        """The first age at which the hazard since `start` reaches `levels`, or NaN."""
        first = self._passed(start)
        # The allowance finds the median of a curve that lands on one half but for rounding.
        step = np.searchsorted(self.total, self.total[first] + levels * (1 - 1e-10)) - 1
        step = np.minimum(np.maximum(step, first), self._next_fatal(first))
        ages = np.append(self.ages[: len(self.ages) - self.open_ended], [np.nan, np.nan])
        return np.where(levels > 0, ages[step], start)

    def area(self, start: Floats) -> Floats:
        """The mean time in service from `start` to the end of the data, given survival to it."""
        edges = np.append(self.ages, self.end)
        beyond = [0.0]
        for kept, width in zip(np.exp(-self.steps[::-1]), np.diff(edges)[::-1], strict=True):
            beyond.append(kept * (width + beyond[-1]))
        first = self._passed(start)
        return edges[first] - start + np.array(beyond[::-1])[first]

    def area_variance(self, start: float) -> float:
        """The variance of `area`."""
        first = int(self._passed(start))
        pieces = np.exp(-np.cumsum(self.steps[first:])) * np.diff([*self.ages[first:], self.end])
        variance = np.cumsum(pieces[::-1])[::-1] ** 2 @ self.greenwood[first:]
        if self.covariance is None:
            return float(variance)
        nodes, index = self.covariance.nodes, np.arange(first, len(self.total))
        block, share = place_in_blocks(self.total, nodes, index)
        slopes = np.append(-pieces.sum(), pieces)
        gradient = np.bincount(block, slopes * (1 - share), len(nodes))
        gradient += np.bincount(block + 1, slopes * share, len(nodes))
        return float(max(variance, np.sum((gradient @ self.covariance.factor) ** 2)))

    def band(self, start: Floats, stop: Floats, level: float) -> tuple[Floats, Floats]:
        """Lower and upper bounds on `between`, symmetric in its log."""
        first = self._passed(start)
        last = np.clip(self._passed(stop), first, self._next_fatal(first))
        finite, running = self.total[last] - self.total[first], _running(self.greenwood)
        variance = running[last] - running[first]
        if self.covariance is not None:
            # Not knowing the ages at failure can only add to Greenwood's variance.
            variance = np.maximum(variance, self.covariance.variance(self.total, first, last))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            spread = np.exp(ndtri((1 + level) / 2) * np.sqrt(variance) / finite)
            # No failure is no proof of no hazard: bound it by the chance of seeing none.
            watched = (self.risk.exposure(stop) - self.risk.exposure(start)) / (stop - start)
            unseen = np.where(stop > start, -np.log((1 - level) / 2) / watched, 0.0)
            low = np.where(finite > 0, finite / spread, 0.0)
            high = np.where(finite > 0, finite * spread, unseen)
        hazard = self.between(start, stop)
        return np.where(np.isnan(hazard), np.nan, low), np.maximum(high, hazard)

    def draw(self, rng: np.random.Generator) -> "StepCurve":
        """The curve under a Bayesian bootstrap: each step's share that fails is beta."""
        left = np.where(self._fatal, 1.0, self.at_risk - self.failures)
        odds = rng.gamma(self.failures) / np.maximum(rng.gamma(left), 1e-300)
        steps = np.where(self._fatal, 0.0, np.log1p(odds))
        if self.covariance is not None:
            steps = self.covariance.rescale(self.total, steps, rng)
        return replace(self, steps=np.where(self._fatal, np.inf, steps))

    @cached_property
    def softened(self) -> "StepCurve":
        """With half an asset left wherever all failed, so that every hazard is finite."""
        return replace(self, steps=np.where(self._fatal, np.log1p(2 * self.at_risk), self.steps))
