"""The long-run cost of age replacement: at a fixed age or at failure, whichever comes first.

Let ``D(t) = exp(-rate * t) S(t)`` be the discounted survival function, and ``A(t)`` its integral
from zero. Each replacement starts a new cycle. So by the renewal-reward theorem, replacing at age
``T`` is equivalent to a steady payment of ::

    g(T) = (failure - (failure - planned) D(T)) / A(T) - rate * failure

per unit of time. Running to failure costs ``g(infinity)``. Both are evaluated on a grid of ages
that follows each asset's own distribution, so that no unit of time is assumed. The best age of the
grid is then refined by `zoom_in`, which evaluates every age that it proposes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gridsurv._messages import describe_rows, warn
from gridsurv._numerics import blocks
from gridsurv._typing import Floats, Ints
from gridsurv._validation import check_number, refuse_rows
from gridsurv.base import Lifetimes
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.planning import forecast
from gridsurv.planning.forecast import Fleet, evenly_spaced_subset, read_fleet

# The grid has `_PANELS` panels between the ages at which the cumulative hazard has these values.
_HAZARD_LEVELS = np.array([1e-8, 1e-6, 1e-4, 1e-3, 0.01, 0.08, 0.3, 0.8, 2.0, 6.0, 32.0])
_PANELS = 20
_ROWS_IN_CACHE = 256  # the rows that are integrated at a time, to stay in the processor's cache
_MAX_AGE = 1e100
_MAX_COST_RATIO = 1e10
_MAX_LOG_DISCOUNT = 12.0  # over a median life: 10% a year for 120 years
MIN_SAVING = 1e-6  # as a fraction of the cost of running to failure


@dataclass(frozen=True)
class Costs:
    """What each asset's planned replacement and failure cost, and the continuous discount rate."""

    planned: Floats
    failure: Floats
    rate: float

    def __getitem__(self, rows: Ints) -> "Costs":
        return Costs(self.planned[rows], self.failure[rows], self.rate)


def read_costs(
    model: Any,
    X: Any,
    planned: Any,
    failure: Any,
    rate: Any,
    age: Any = 0.0,
    weights: Any = None,
    *,
    past: Any = None,
    length: Any = None,
    successor: Any = None,
    **others: Any,
) -> tuple[Fleet, Costs]:
    """Check the assets and their successors, the planned and failure costs, and the discount rate.

    `others` are further per-asset arguments, whose rows must match.
    """
    planned = forecast.read_column(planned, X, "planned_cost")
    failure = forecast.read_column(failure, X, "failure_cost")
    given = {"planned_cost": planned, "failure_cost": failure, **others}
    length = forecast.read_column(length, X, "length")
    fleet = read_fleet(
        model,
        X,
        age,
        weights,
        past=past,
        length=length,
        replaced=True,
        successor=successor,
        **given,
    )
    planned = fleet.read_values(planned, "planned_cost") * fleet.read_lengths(length)
    labels = fleet.labels
    failure = fleet.read_values(failure, "failure_cost")
    refuse_rows(planned == 0, "planned_cost is zero", "Give the price of a replacement.", labels)
    if fleet.lifetimes.has_repeated_failures:
        refuse_rows(failure == 0, "failure_cost is zero", "Give the cost of a repair.", labels)
    else:
        remedy = "It is the whole cost of a failure: the replacement as well as the consequences."
        refuse_rows(failure < planned, "failure_cost is below planned_cost", remedy, labels)
    if (extreme := failure > _MAX_COST_RATIO * planned).any():
        warn(
            f"failure_cost is over {_MAX_COST_RATIO:.0e} times planned_cost in "
            f"{describe_rows(extreme, labels)}, where rounding can spoil the result. Check that "
            "both are in the same unit.",
            DataQualityWarning,
            "extreme_cost_ratio",
            rows=labels[extreme],
        )
    if (rate := check_number(rate, "discount_rate", at_least=0)) >= 1:
        raise InputError(f"discount_rate is a fraction, such as 0.04 for 4%; got {rate:g}.")
    return fleet, Costs(planned, failure, rate)


def long_run_groups(fleet: Fleet, rate: float, remedy: str = "") -> Ints:
    """A group number per asset, equal for distributions that are identical over the whole life.

    It raises unless the model covers all ages. `remedy` continues the last sentence of that error.
    """
    unknown = np.isnan(fleet.lifetimes.cumulative_hazard([np.inf])[:, 0])
    fleet.refuse_unknown(unknown, "Long-run costs need the mean life, which is unknown", remedy)
    if fleet.successors is not None:
        unknown = np.isnan((new := fleet.new_assets()).cumulative_hazard([np.inf])[:, 0])
        problem = "Long-run costs need the successor's mean life, which is unknown"
        replace(fleet, lifetimes=new).refuse_unknown(unknown, problem, remedy)
    warn_of_steep_discount(fleet, rate)
    return whole_life_groups(fleet.lifetimes)


def whole_life_groups(lifetimes: Lifetimes) -> Ints:
    """`long_run_groups` without its checks. The distributions are compared at usual ages.

    A cumulative hazard of zero or infinity there tells no two assets apart, as when both are in a
    failure-free period. Such assets are also compared by their own quantiles.
    """

    def quantiles(some: Lifetimes) -> Floats:
        levels = np.tile([0.01, 0.7, 5.0], (len(some), 1))
        return np.fmin(some.compute_age_at(np.zeros(len(some)), levels), _MAX_AGE)

    ages = np.median(quantiles(evenly_spaced_subset(lifetimes, 9)), axis=0)
    central = forecast.representative_draw(lifetimes, ages[-1])
    hazard = central.cumulative_hazard(ages)
    own = np.zeros(hazard.shape)
    if len(rows := np.flatnonzero(((hazard == 0) | np.isinf(hazard)).any(axis=1))):
        own[rows] = quantiles(central.take(rows))
    return forecast.unique_rows(forecast.group_identical_assets(lifetimes, ages), *own.T)[1]


def warn_of_steep_discount(fleet: Fleet, rate: float) -> None:
    """Warn where a yearly rate seems to be applied to ages in months, days or hours."""
    if not rate:
        return
    # A fit to few failures can put the median centuries beyond the data.
    life = np.median(np.fmin(evenly_spaced_subset(fleet.lifetimes, 9).median(), fleet.max_age))
    if life < _MAX_AGE and rate * life > _MAX_LOG_DISCOUNT:
        warn(
            f"discount_rate={rate:g} leaves nothing of a cost at a usual age of {life:.4g}, so "
            "later failures count for almost nothing. The rate is per unit of age: divide a "
            "yearly rate by 12 for ages in months, or 365.25 for days.",
            DataQualityWarning,
            "steep_discount",
            median_life=float(life),
        )


def age_grid(lifetimes: Lifetimes, costs: Costs) -> Floats:
    """Ages that span each asset's life, of shape (n_assets, 2 * n_panels + 1).

    The even columns are the ends of the panels, and the odd ones their geometric midpoints. They
    are evenly spaced in log age between the quantiles that `_HAZARD_LEVELS` define.
    """
    n, rate, levels = len(lifetimes), costs.rate, _HAZARD_LEVELS.copy()
    # At a Weibull's optimal age, a fraction of about planned / failure / (shape - 1) has failed.
    # The grid must start well before that.
    if (least := (costs.planned / costs.failure).min() / 1e3) < levels[0]:
        levels[:4] = np.geomspace(least, levels[3], 4)
    targets = np.tile(levels, (n, 1))
    total = lifetimes.compute_cumulative_hazard(np.full((n, 1), np.inf))
    if len(rows := np.flatnonzero(total < levels[-1])):
        # Where some assets never fail, the quantiles are of those that do. The last panels then
        # span the plateau.
        ever = -np.expm1(-total[rows])
        targets[rows, :-1] = -np.log1p(ever * np.expm1(-np.r_[levels[:-2], 16.0]))
    anchors = lifetimes.compute_age_at(np.zeros(n), targets)
    # Beyond 300 / rate, the discount factor would come close to underflow.
    anchors = np.log(np.clip(anchors, 1 / _MAX_AGE, 300 / rate if rate else _MAX_AGE))
    anchors[:, 0] = np.minimum(anchors[:, 0], anchors[:, 1] - 1)
    if rate:
        anchors[:, 0] = np.minimum(anchors[:, 0], np.log(1e-3 / rate))
    fractions = np.arange(2 * _PANELS) / (2 * _PANELS)
    inner = anchors[:, :-1, None] + np.diff(anchors)[:, :, None] * fractions
    return np.exp(np.hstack([inner.reshape(n, -1), anchors[:, -1:]]))


@dataclass(frozen=True)
class DiscountedSurvival:
    """The function ``D`` at the ends of the panels. All arrays have shape (n_assets, n_panels + 1).

    Attributes
    ----------
    ages, survival : ndarray
        The ages, and ``D`` at each.
    before, after : ndarray
        The integrals of ``D`` from zero to each age, and from each age to infinity. They are summed
        separately, since a difference would lose all precision in the tail.
    """

    ages: Floats
    survival: Floats
    before: Floats
    after: Floats

    @classmethod
    def of(cls, lifetimes: Lifetimes, grid: Floats, rate: float) -> Self:
        """Integrate by Simpson's rule in log age, on a `grid` from `age_grid`.

        Beyond the grid the hazard is taken to be constant. If a heavy tail holds much of the
        integral, the mean residual life is used there instead.
        """
        if len(grid) > _ROWS_IN_CACHE:
            parts = blocks(np.arange(len(grid)), _ROWS_IN_CACHE)
            curves = (cls.of(lifetimes.take(rows), grid[rows], rate)._arrays() for rows in parts)
            return cls(*map(np.vstack, zip(*curves, strict=True)))
        failure_hazard = lifetimes.compute_cumulative_hazard(grid)
        hazard = failure_hazard + rate * grid
        survival, ages = np.exp(-hazard), grid[:, ::2]
        integrand = survival * grid
        panels = _simpson(integrand, ages)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            last_rate = (hazard[:, -1] - hazard[:, -2]) / (grid[:, -1] - grid[:, -2])
            tail = np.where(last_rate > 0, survival[:, -1] / last_rate, 0.0)
        if not rate and len(heavy := np.flatnonzero(integrand[:, -1] > 1e-7 * panels.sum(axis=1))):
            rest = lifetimes.take(heavy).compute_remaining_life(grid[heavy, -1])
            tail[heavy] = survival[heavy, -1] * rest
        before = np.cumsum(np.column_stack([integrand[:, 0], panels]), axis=1)
        after = np.cumsum(np.column_stack([tail, panels[:, ::-1]]), axis=1)[:, ::-1]
        if len(rows := np.flatnonzero(rate * before[:, -1] > 0.5)):
            # With strong discounting, costs depend on the small amount by which failures reduce
            # the integral, and quadrature error would swamp it. So that amount is integrated.
            lost = -np.expm1(-failure_hazard[rows]) * np.exp(-rate * grid[rows]) * grid[rows]
            lost = np.column_stack([lost[:, 0] / 2, _simpson(lost, ages[rows])]).cumsum(axis=1)
            before[rows] = -np.expm1(-rate * ages[rows]) / rate - lost
        return cls(ages, survival[:, ::2], before, after)

    def __getitem__(self, rows: Ints) -> Self:
        return type(self)(*(array[rows] for array in self._arrays()))

    def _arrays(self) -> tuple[Floats, ...]:
        return self.ages, self.survival, self.before, self.after

    def columns(self, columns: Ints) -> Self:
        """The curve at the positions ``columns[i]`` of each row ``i``."""
        flat = columns + self.ages.shape[1] * np.arange(len(columns))[:, None]
        return type(self)(*(array.take(flat) for array in self._arrays()))

    def at(self, lifetimes: Lifetimes, ages: Floats, rate: float) -> Self:
        """The curve at other `ages` within its range, of shape (n_assets, n_ages).

        The integrals are continued from the nearest younger age of the grid, as in `of`.
        """
        left = (self.ages[:, None, 1:-1] <= ages[:, :, None]).sum(axis=2)
        start = self.columns(left)
        nodes = np.array([start.ages, np.sqrt(start.ages * ages), ages])
        hazard = lifetimes.compute_cumulative_hazard(np.hstack([nodes[1], ages]))
        discount, width = np.exp(-rate * nodes), ages - start.ages
        survival = np.array([start.survival, *(discount[1:] * np.hsplit(np.exp(-hazard), 2))])
        weights = np.array([1, 4, 1])[:, None, None] * nodes * np.log1p(width / start.ages) / 6
        served = (weights * survival).sum(axis=0)
        before = start.before + served
        if rate and (strong := rate * (self.before + self.after)[:, 0] > 0.5).any():
            lost = (weights * (discount - survival)).sum(axis=0)
            without_failures = -discount[0] * np.expm1(-rate * width) / rate
            before[strong] = (start.before + without_failures - lost)[strong]
        after = np.maximum(start.after - served, np.take_along_axis(self.after, left + 1, axis=1))
        return type(self)(ages, survival[2], before, after)

    def with_minimum(
        self,
        lifetimes: Lifetimes,
        rate: float,
        objective: Callable[[Self], Floats],
        n_zooms: int = 5,
    ) -> Self:
        """The curve with two more ages: that at which `objective` is least, and almost zero.

        Functions that are interpolated on it then have their kink, and their start, on the grid.
        """
        near = self.columns(around_minimum(self.ages, objective(self)))
        age, _ = zoom_in(near.ages, lambda ages: objective(near.at(lifetimes, ages, rate)), n_zooms)
        new, whole = 1e-9 * self.ages[:, :1], self.before[:, :1] + self.after[:, :1]
        first = new, np.ones(new.shape), new, whole - new
        parts = zip(first, self._arrays(), near.at(lifetimes, age, rate)._arrays(), strict=True)
        curve = type(self)(*map(np.hstack, parts))
        return curve.columns(np.argsort(curve.ages, axis=1, kind="stable"))

    def cost_rates(self, costs: Costs) -> tuple[Floats, Floats]:
        """The cost rate ``g`` at each age of the grid, and that of running to failure."""
        planned, failure = costs.planned[:, None], costs.failure[:, None]
        per_cycle = failure - (failure - planned) * self.survival
        at_age = per_cycle / self.before - costs.rate * failure
        whole = self.before[:, -1] + self.after[:, -1]
        return at_age, np.maximum(costs.failure * (1 / whole - costs.rate), 0.0)

    def relative_cost(self, costs: Costs, cost_rate: Floats) -> Floats:
        """How much more an asset of each age will cost than a new one, if it is replaced optimally.

        This is the relative value function of the replacement problem. For age ``a`` it is the
        minimum over the replacement ages ``T >= a`` of ::

            failure - ((failure - planned) D(T) + (g + rate * failure) (A(T) - A(a))) / D(a)

        where ``g`` is `cost_rate`, the least long-run cost on the asset's site. It is zero for a
        new asset, and the planned cost for one that is due.
        """
        planned, failure = costs.planned[:, None], costs.failure[:, None]
        stopping = np.minimum(self.stopping_cost(costs, cost_rate), 0.0)
        best = np.minimum.accumulate(stopping[:, ::-1], axis=1)[:, ::-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = failure + (best - self._service(costs, cost_rate)) / self.survival
        return np.fmin(relative, planned)

    def stopping_cost(self, costs: Costs, cost_rate: Floats) -> Floats:
        """The terms of `relative_cost` that depend on ``T``, less their value at infinity."""
        averted = (costs.failure - costs.planned)[:, None] * self.survival
        return self._service(costs, cost_rate) - averted

    def _service(self, costs: Costs, cost_rate: Floats) -> Floats:
        """The value of the service that is given after each age."""
        value = (cost_rate + costs.rate * costs.failure)[:, None]
        service = value * np.where(value > 0, self.after, 0.0)
        # An infinite mean life has a cost rate of zero. As the discount rate falls to zero, the
        # value of its endless service tends to the cost of one failure.
        return np.where((value == 0) & np.isinf(self.after), costs.failure[:, None], service)


def _simpson(integrand: Floats, ages: Floats) -> Floats:
    """The integral over log age of each panel, by Simpson's rule."""
    means = (integrand[:, :-1:2] + 4 * integrand[:, 1::2] + integrand[:, 2::2]) / 6
    return means * np.diff(np.log(ages))


def around_minimum(ages: Floats, values: Floats) -> Ints:
    """The columns of each row's least value and its two neighbours, of shape (n_rows, 3).

    Ages that repeat the best one, as they do at a step of the survival curve, are passed over.
    """
    least = values.argmin(axis=1)
    best = ages[np.arange(len(ages)), least, None]
    below, above = (ages < best * (1 - 1e-13)).sum(axis=1), (ages <= best * (1 + 1e-13)).sum(axis=1)
    return np.clip(np.column_stack([below - 1, least, above]), 0, ages.shape[1] - 1)


def zoom_in(
    bracket: Floats, objective: Callable[[Floats], Floats], n_zooms: int = 5, factor: int = 6
) -> tuple[Floats, Floats]:
    """The age at which `objective` is least, and its value there, each of shape (n_assets, 1).

    `bracket` holds each asset's best age so far between its two neighbours. Each zoom lays a grid
    around the best age that is `factor` times finer. Unlike a parabola, this needs no smoothness:
    the optimum is often at a kink, where a failure-free period ends, or just before a step.
    """
    steps = np.arange(factor, 0, -1) / factor
    for _ in range(n_zooms):
        low, best, high = np.hsplit(bracket, 3)
        ages = np.hstack([best - (best - low) * steps, best, best + (high - best) * steps[::-1]])
        ages = np.clip(ages, low, high)
        values = objective(ages)
        bracket = np.take_along_axis(ages, around_minimum(ages, values), axis=1)
    return bracket[:, 1:2], values.min(axis=1, keepdims=True)


def optimal_age(ages: Floats, at_age: Floats, to_failure: Floats) -> tuple[Floats, Floats]:
    """The one of `ages` with the least cost rate, and that rate.

    The age is infinite where replacement saves nothing. `ages` and `at_age` have shape
    (n_assets, n_ages), and `to_failure` has one value per asset.
    """
    least = np.arange(len(ages)), at_age.argmin(axis=1)
    age, cost = ages[least], at_age[least]
    worthwhile = cost < to_failure * (1 - MIN_SAVING)
    return np.where(worthwhile, age, np.inf), np.where(worthwhile, cost, to_failure)


def interpolate(x: Floats, known_x: Floats, known_y: Floats, rows: Ints) -> Floats:
    """Evaluate row ``i`` of `x` on the curve ``rows[i]``, which is constant beyond its ends.

    Interpolation is linear. Each curve's log ages are offset into a range of their own, so that one
    binary search serves all the curves.
    """
    logs, n_known = np.log(known_x), known_x.shape[1]
    offsets = np.arange(len(logs))[:, None] * 3 * np.log(_MAX_AGE)
    x = np.clip(x, known_x[rows, :1], known_x[rows, -1:])
    flat = np.searchsorted((logs + offsets).ravel(), np.log(x) + offsets[rows])
    first = rows[:, None] * n_known
    right = np.clip(flat, first + 1, first + n_known - 1)
    (x0, x1), (y0, y1) = ((k.ravel()[right - 1], k.ravel()[right]) for k in (known_x, known_y))
    return y0 + (y1 - y0) * np.divide(x - x0, x1 - x0, out=np.zeros(x.shape), where=x1 > x0)
