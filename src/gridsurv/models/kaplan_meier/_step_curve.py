"""A survival curve that falls in steps, and its uncertainty."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from gridsurv._typing import Bools, Floats, Ints
from gridsurv.target import RiskSet


def _running_sum(values: Any) -> Floats:
    """The sum of the `values` before each index, from 0 up to and including their length."""
    return np.append(0.0, np.cumsum(values))


@dataclass(frozen=True)
class StepCovariance:
    """The covariance of a cumulative hazard whose steps are correlated, as Turnbull's are.

    A failure in a wide interval could belong to any step within it, so neighbouring steps are
    negatively correlated and Greenwood's formula understates the variance. A full covariance matrix
    would be quadratic in the number of steps. So consecutive steps form blocks, within which they
    keep their proportions, and only the cumulative hazard at the blocks' edges is a parameter. At a
    point that is the fraction ``s`` of the way through block ``b``, the cumulative hazard is
    ``(1 - s) * H[b] + s * H[b + 1]``. Every variance is then a quadratic form in the covariance of
    ``H``.

    Attributes
    ----------
    nodes : ndarray of shape (n_blocks + 1,)
        The number of steps before each edge.
    factor : ndarray of shape (n_blocks + 1, n_blocks)
        ``factor @ factor.T`` is the covariance of ``H``. The first row is zero, as ``H[0]`` is.
    """

    nodes: Ints
    factor: Floats

    def variance(self, total: Floats, first: Ints, last: Ints) -> Floats:
        """The variance of ``total[last] - total[first]``, for the cumulative hazard `total`."""
        covariance, terms = self.factor @ self.factor.T, []
        for sign, index in ((1, last), (-1, first)):
            block, share = place_in_blocks(total, self.nodes, index)
            terms += [(block, sign * (1 - share)), (block + 1, sign * share)]
        return np.sum([sum(u * v * covariance[i, j] for j, v in terms) for i, u in terms], axis=0)

    def rescale(self, total: Floats, steps: Floats, rng: np.random.Generator) -> Floats:
        """Scale `steps` so that their block sums follow a normal draw of ``H``, made monotone."""
        edges = total[self.nodes] + self.factor @ rng.standard_normal(self.factor.shape[1])
        sums = np.add.reduceat(steps, self.nodes[:-1])
        wanted = np.diff(np.sort(np.maximum(edges, 0.0)))
        return steps * np.repeat(wanted / np.where(sums > 0, sums, 1.0), np.diff(self.nodes))


def place_in_blocks(total: Floats, nodes: Ints, index: Ints) -> tuple[Ints, Floats]:
    """The block in which each ``total[index]`` lies, and the fraction of the way through it."""
    block = np.minimum(np.searchsorted(nodes, index, side="right"), len(nodes) - 1) - 1
    low, high = total[nodes[block]], total[nodes[block + 1]]
    return block, (total[index] - low) / np.where(high > low, high - low, 1.0)


@dataclass(frozen=True)
class StepCurve:
    """A nonparametric survival curve, stored as the steps of its cumulative hazard.

    A step is *terminal*, and infinite, where all assets at risk failed. Under left truncation
    others may enter later. Sums therefore keep terminal steps apart from the finite ones, so that
    the curve given survival to a later age stays defined.

    Attributes
    ----------
    ages : ndarray of shape (n_steps,)
        The ages of the steps, in increasing order.
    at_risk, failures : ndarray of shape (n_steps,)
        The weighted counts at each step. For Turnbull's estimate they are expected counts.
    steps : ndarray of shape (n_steps,)
        ``-log(1 - failures / at_risk)``.
    risk : RiskSet
        The number at risk at any age.
    covariance : StepCovariance or None
        None if the steps are independent, as in the Kaplan-Meier estimate.
    open_ended : bool
        Whether the last step is terminal but rests on too few assets to show that all fail there.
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

    def survival_at(self, ages: Any, *, before: bool = False) -> Floats:
        """The survival probability at, or just `before`, any ages. It is flat beyond the data."""
        index = np.searchsorted(self.ages, ages, side="left" if before else "right")
        return self._survival[index]

    # Large batches are evaluated in blocks, so results over all the steps are cached.
    @cached_property
    def _survival(self) -> Floats:
        return np.exp(-_running_sum(self.steps))

    @cached_property
    def _terminal_indices(self) -> Ints:
        return np.append(np.flatnonzero(self._terminal), len(self.ages))

    @cached_property
    def total(self) -> Floats:
        """The cumulative hazard of the finite steps before each index, of shape (n_steps + 1,)."""
        return _running_sum(np.where(self._terminal, 0.0, self.steps))

    @cached_property
    def greenwood(self) -> Floats:
        """Greenwood's variance of each finite step, ``d / (n * (n - d))``."""
        left = np.where(self._terminal, np.inf, self.at_risk - self.failures)
        return self.failures / (self.at_risk * left)

    @cached_property
    def _terminal(self) -> Bools:
        return np.isinf(self.steps)

    def _steps_up_to(self, ages: Any) -> Ints:
        return np.searchsorted(self.ages, ages, side="right")

    def _next_terminal(self, first: Ints) -> Ints:
        """The first terminal step from each index on, or the number of steps if there is none."""
        return self._terminal_indices[np.searchsorted(self._terminal_indices, first)]

    def between(self, start: Floats, stop: Floats) -> Floats:
        """The cumulative hazard over ``(start, stop]``; NaN if that needs ages beyond the data."""
        first, last = self._steps_up_to(start), self._steps_up_to(stop)
        hazard = np.where(stop > self.end, np.nan, self.total[last] - self.total[first])
        last = last - (self.open_ended & (stop > self.end))
        hazard = np.where(self._next_terminal(first) < last, np.inf, hazard)
        return np.where(stop > start, hazard, 0.0)

    def age_at(self, start: Floats, levels: Floats) -> Floats:
        """The first age at which the hazard since `start` reaches `levels`, or NaN."""
        first = self._steps_up_to(start)
        # The tolerance finds the median of a curve that equals one half up to rounding.
        step = np.searchsorted(self.total, self.total[first] + levels * (1 - 1e-10)) - 1
        step = np.minimum(np.maximum(step, first), self._next_terminal(first))
        ages = np.append(self.ages[: len(self.ages) - self.open_ended], [np.nan, np.nan])
        return np.where(levels > 0, ages[step], start)

    def area(self, start: Floats) -> Floats:
        """The restricted mean residual life: from `start` to `end`, given survival to `start`."""
        edges = np.append(self.ages, self.end)
        beyond = [0.0]
        for kept, width in zip(np.exp(-self.steps[::-1]), np.diff(edges)[::-1], strict=True):
            beyond.append(kept * (width + beyond[-1]))
        first = self._steps_up_to(start)
        return edges[first] - start + np.array(beyond[::-1])[first]

    def mean_age(self, start: Floats) -> Floats:
        """The mean age at failure given survival to `start`; NaN unless the curve reaches zero."""
        all_fail = np.isinf(self.between(start, np.full(len(start), np.inf)))
        return np.where(all_fail, start + self.area(start), np.nan)

    def area_variance(self, start: float) -> float:
        """The variance of `area`, by the delta method.

        Its derivative in a step is minus the area beyond that step. With correlated steps, the
        result is never less than what Greenwood's variances give.
        """
        first = int(self._steps_up_to(start))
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
        """Pointwise confidence bounds on `between`, by the log-log transformation.

        They are ``H * exp(+-z * std_error / H)``. Over a span with no failures the upper bound is
        instead the exact Poisson bound for a count of zero.
        """
        first = self._steps_up_to(start)
        last = np.clip(self._steps_up_to(stop), first, self._next_terminal(first))
        finite, running = self.total[last] - self.total[first], _running_sum(self.greenwood)
        variance = running[last] - running[first]
        if self.covariance is not None:
            # Not knowing the ages at failure can only add to Greenwood's variance.
            variance = np.maximum(variance, self.covariance.variance(self.total, first, last))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratio = np.exp(ndtri((1 + level) / 2) * np.sqrt(variance) / finite)
            mean_at_risk = (self.risk.exposure(stop) - self.risk.exposure(start)) / (stop - start)
            no_failure_bound = np.where(stop > start, -np.log((1 - level) / 2) / mean_at_risk, 0.0)
            low = np.where(finite > 0, finite / ratio, 0.0)
            high = np.where(finite > 0, finite * ratio, no_failure_bound)
        hazard = self.between(start, stop)
        return np.where(np.isnan(hazard), np.nan, low), np.maximum(high, hazard)

    def draw(self, rng: np.random.Generator) -> "StepCurve":
        """A Bayesian bootstrap draw, with each step's failure probability from Beta(d, n - d)."""
        left = np.where(self._terminal, 1.0, self.at_risk - self.failures)
        odds = rng.gamma(self.failures) / np.maximum(rng.gamma(left), 1e-300)
        steps = np.where(self._terminal, 0.0, np.log1p(odds))
        if self.covariance is not None:
            steps = self.covariance.rescale(self.total, steps, rng)
        return replace(self, steps=np.where(self._terminal, np.inf, steps))

    @cached_property
    def with_finite_steps(self) -> "StepCurve":
        """The curve with half an asset surviving each terminal step, so that all are finite."""
        return replace(self, steps=np.where(self._terminal, np.log1p(2 * self.at_risk), self.steps))
