"""Lifetimes that follow step curves, one curve for each group of assets."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gridsurv._numerics import log1mexp
from gridsurv._typing import Band, Floats, Ints
from gridsurv.base import Lifetimes, labelled
from gridsurv.models.kaplan_meier._step_curve import StepCurve
from gridsurv.target import Records


@dataclass(frozen=True)
class GridHazard:
    """A piecewise-exponential hazard, which stands in where a step curve would need a density.

    `rates` has one value for each bin between `edges`. The first and last also hold outside them.
    """

    edges: Floats
    rates: Floats

    @classmethod
    def of(cls, curve: StepCurve, n_bins: int | None = None) -> "GridHazard":
        """The failures divided by the exposure, in bins with about equally many failures."""
        if n_bins is None:
            total = curve.failures.sum() + 1e-9
            n_bins = max(int(min(2 * np.cbrt(total), total / 5, len(curve.ages))), 1)
        running = np.append(0.0, np.cumsum(curve.failures))
        cuts = np.unique(running.searchsorted(np.arange(1, n_bins) / n_bins * running[-1] - 1e-9))
        cuts = cuts[(cuts > 0) & (cuts < len(curve.ages))]
        inner = (curve.ages[cuts - 1] + curve.ages[cuts]) / 2
        edges = np.r_[curve.risk.knots[0], inner, curve.end]
        # A group with no failures counts half of one, so that a held-out failure has a score.
        failures = np.diff(running[np.r_[0, cuts, -1]]) if len(curve.ages) else 0.5
        return cls(edges, failures / np.diff(curve.risk.exposure(edges)))

    def _bin(self, ages: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], ages)

    def rate(self, ages: Floats) -> Floats:
        return self.rates[self._bin(ages)]

    def between(self, start: Floats, stop: Floats) -> Floats:
        """The cumulative hazard over ``(start, stop]``."""
        total = np.append(0.0, np.cumsum(self.rates * np.diff(self.edges)))
        first, last = self._bin(start), self._bin(stop)
        within = self.rates[last] * (stop - self.edges[last])
        before = self.rates[first] * (start - self.edges[first])
        return np.where(stop > start, total[last] - total[first] + within - before, 0.0)


@dataclass(frozen=True)
class GroupCurve:
    """A group's curve given survival to `start`, and its piecewise-exponential hazard."""

    curve: StepCurve
    grid: GridHazard
    start: float

    def lifetimes(self) -> Lifetimes:
        """This curve as a batch of one."""
        return StepLifetimes((self,), np.zeros(1, np.intp))

    def extended_hazard(self, start: Floats, stop: Floats) -> Floats:
        """The cumulative hazard over ``(start, stop]``, taken from `grid` outside the data."""
        low, high = self.grid.edges[[0, -1]]
        return (
            self.grid.between(np.minimum(start, low), np.minimum(stop, low))
            + self.curve.with_finite_steps.between(np.minimum(start, high), np.minimum(stop, high))
            + self.grid.between(np.maximum(start, high), np.maximum(stop, high))
        )


@dataclass(frozen=True, eq=False, repr=False)
class StepLifetimes(Lifetimes):
    """Asset ``i`` follows the curve ``_groups[_codes[i]]``. Results beyond the data are NaN.

    Each curve is conditional on survival to its start, so nothing is known of an asset that is
    stated to be younger than that. An age of zero normally means "no condition", and gives the
    curve from its start. With `_from_new` it states that the asset is new, as after ``given(0)`` or
    ``renewed``. `_known` marks a parameter draw, which has no uncertainty of its own.
    """

    _groups: tuple[GroupCurve, ...]
    _codes: Ints
    _from_new: bool = False
    _known: bool = False

    def __len__(self) -> int:
        return len(self._codes)

    is_step_function = True

    @property
    def has_parameter_uncertainty(self) -> bool:
        return not self._known

    @property
    def last_known_age(self) -> Floats:
        return np.array([group.curve.end for group in self._groups])[self._codes]

    def extended(self) -> Lifetimes:
        return CompletedStepLifetimes(self._groups, self._codes)

    def take(self, rows: Ints) -> Self:
        return replace(self, _codes=self._codes[rows])

    def given(self, age: Any) -> Lifetimes:
        return Lifetimes.given(labelled(replace(self, _from_new=True), self), age)

    def remaining_life(self, age: Any) -> Floats:
        return Lifetimes.remaining_life(labelled(replace(self, _from_new=True), self), age)

    def compute_renewed(self, age: Floats) -> Self:
        return replace(self, _from_new=True)

    def _by_group(self, function: Callable[..., Floats], *arrays: Floats) -> Floats:
        """`function(group, *arrays)` on the rows of each group."""
        if len(self._groups) == 1:
            return function(self._groups[0], *arrays)
        result = np.empty(np.broadcast_shapes(*(a.shape for a in arrays)))
        order = np.argsort(self._codes, kind="stable")
        ends = np.cumsum(np.bincount(self._codes, minlength=len(self._groups)))
        for group, rows in zip(self._groups, np.split(order, ends[:-1]), strict=True):
            if len(rows):
                result[rows] = function(group, *(a[rows] for a in arrays))
        return result

    def _by_curve(self, function: Callable[..., Floats], start: Floats, *arrays: Floats) -> Floats:
        """`function(curve, start, *arrays)`, from no earlier than each curve's own start."""

        def known(group: GroupCurve, start: Floats, *arrays: Floats) -> Floats:
            too_young = (start < group.start) & ((start > 0) | self._from_new)
            values = function(group.curve, np.maximum(start, group.start), *arrays)
            return np.where(too_young, np.nan, values)

        return self._by_group(known, start, *arrays)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self.compute_hazard_between(np.zeros((len(self), 1)), ages)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        return np.where(stop > start, self._by_curve(StepCurve.between, start, stop), 0.0)

    def compute_log_hazard(self, ages: Floats) -> Floats:
        def log_rate(group: GroupCurve, ages: Floats) -> Floats:
            reached = (ages >= group.start) & (ages <= group.curve.end)
            return np.where(reached, np.log(group.grid.rate(ages)), np.nan)

        return self._by_group(log_rate, ages)

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        return self._by_curve(StepCurve.age_at, start[:, None], levels)

    def compute_remaining_life(self, age: Floats) -> Floats:
        return self._by_curve(StepCurve.mean_age, age) - age

    def compute_mode(self, start: Floats) -> Floats:
        median = self.compute_age_at(start, np.full((len(self), 1), np.log(2)))[:, 0]
        return np.where(np.isnan(median), np.nan, super().compute_mode(start))

    def compute_log_likelihood(self, records: Records) -> Floats:
        def on_grid(group: GroupCurve, lower: Floats, time: Floats) -> Floats:
            within = log1mexp(group.grid.between(lower, time))
            return np.where(lower < time, within, np.log(group.grid.rate(time)))

        failing = self._by_group(on_grid, records.lower, records.time)
        survived = self._by_group(lambda g, *s: g.grid.between(*s), records.entry, records.lower)
        return np.where(records.event, failing, 0.0) - survived

    def compute_draws(self, n: int, rng: np.random.Generator) -> Iterator[Lifetimes]:
        if self._known:
            return super().compute_draws(n, rng)
        draws = (tuple(_draw_group(group, rng) for group in self._groups) for _ in range(n))
        return (replace(self, _groups=groups, _known=True) for groups in draws)

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        if self._known:
            return super().compute_hazard_band(start, ages, level)

        def bound(side: int) -> Floats:
            values = self._by_curve(lambda c, *span: c.band(*span, level)[side], start, ages)
            return np.where(ages > start, values, 0.0)

        return bound(0), bound(1)


def _draw_group(group: GroupCurve, rng: np.random.Generator) -> GroupCurve:
    """A draw of the curve, with each bin's rate scaled by the change in its failures."""
    curve, grid = group.curve.draw(rng), group.grid
    bins = grid._bin(curve.ages)
    new, old = (
        np.bincount(bins, c.at_risk * -np.expm1(-c.steps), len(grid.rates)) + 1e-12
        for c in (curve, group.curve)
    )
    return GroupCurve(curve, replace(grid, rates=grid.rates * new / old), group.start)


class CompletedStepLifetimes(StepLifetimes):
    """Step curves extended to all ages, since a score needs a finite value for every asset."""

    @property
    def last_known_age(self) -> Floats:
        return np.full(len(self), np.inf)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        return self._by_group(GroupCurve.extended_hazard, start, stop)
