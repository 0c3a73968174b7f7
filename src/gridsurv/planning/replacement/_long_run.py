"""Long-run costs of replacing at an age or at failure, whichever comes first.

With ``D(t) = exp(-rate * t) S(t)`` and its integral ``A``, replacing at ``T`` costs
``(failure - (failure - planned) D(T)) / A(T) - rate * failure`` per unit of time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, warn
from gridsurv._typing import Floats, Ints
from gridsurv._validation import check_number, refuse_rows
from gridsurv.base import Lifetimes
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.planning.forecast import UNKNOWN_REMEDY, Fleet, find_kinds, per_asset, spread

# The grid has `_PANELS` panels between the ages at which the cumulative hazard has these values.
_LEVELS = np.array([1e-8, 1e-6, 1e-4, 1e-3, 0.01, 0.08, 0.3, 0.8, 2.0, 6.0, 32.0])
_PANELS = 20
_OLDEST = 1e100
_GREATEST_RATIO = 1e10  # of the two costs
_STEEPEST = 12.0  # the discount over a life, in logs: 10% a year for 120 years
NO_SAVING = 1e-6  # of the cost of running to failure


@dataclass(frozen=True)
class Costs:
    """What each asset's planned replacement and failure cost, and the continuous discount rate."""

    planned: Floats
    failure: Floats
    rate: float

    def __getitem__(self, rows: Ints) -> "Costs":
        return Costs(self.planned[rows], self.failure[rows], self.rate)


def read_costs(planned_cost: Any, failure_cost: Any, rate: Any, labels: pd.Index) -> Costs:
    """Check the costs."""
    planned = per_asset(planned_cost, "planned_cost", labels)
    failure = per_asset(failure_cost, "failure_cost", labels)
    refuse_rows(planned == 0, "planned_cost is zero", "Give the price of a replacement.", labels)
    refuse_rows(
        failure < planned,
        "failure_cost is below planned_cost",
        "It is the whole cost of a failure: the replacement as well as the consequences.",
        labels,
    )
    if (extreme := failure > _GREATEST_RATIO * planned).any():
        warn(
            f"failure_cost is over {_GREATEST_RATIO:.0e} times planned_cost in "
            f"{describe_rows(extreme, labels)}, where rounding can spoil the result. Check that "
            "both are in the same unit.",
            DataQualityWarning,
        )
    if (rate := check_number(rate, "discount_rate", at_least=0)) >= 1:
        raise InputError(f"discount_rate is a share, such as 0.04 for 4%; got {rate:g}.")
    return Costs(planned, failure, rate)


def long_run_kinds(fleet: Fleet, rate: float, remedy: str = "") -> Ints:
    """Equal numbers for assets with one distribution. Raise unless whole lives are known."""
    few = spread(fleet.lifetimes, 9)
    ages = few.compute_age_at(np.zeros(len(few)), np.tile([0.01, 0.7, 5.0], (len(few), 1)))
    ages = np.median(np.fmin(ages, _OLDEST), axis=0)
    refuse_rows(
        np.isnan(fleet.lifetimes.cumulative_hazard([np.inf])[:, 0]),
        "Long-run costs need the mean life, which is unknown",
        f"{UNKNOWN_REMEDY}{remedy}.",
        fleet.labels,
    )
    warn_of_steep_discount(fleet, rate)
    return find_kinds(fleet.lifetimes, ages)


def warn_of_steep_discount(fleet: Fleet, rate: float) -> None:
    """Warn where a yearly rate seems to be applied to ages in months, days or hours."""
    if not rate:
        return
    # A fit to few failures can put the median centuries beyond the data.
    life = np.median(np.fmin(spread(fleet.lifetimes, 9).median(), fleet.max_age))
    if life < _OLDEST and rate * life > _STEEPEST:
        warn(
            f"discount_rate={rate:g} leaves nothing of a cost at a usual age of {life:.4g}. It is "
            "per unit of age: divide a yearly rate by 12 for ages in months, or 365.25 for days.",
            DataQualityWarning,
        )


def age_grid(lifetimes: Lifetimes, costs: Costs) -> Floats:
    """Ages that span each asset's life: the ends of the panels, and their geometric middles."""
    n, rate, levels = len(lifetimes), costs.rate, _LEVELS.copy()
    # A Weibull's best age is where planned / failure / (shape - 1) have failed.
    if (least := (costs.planned / costs.failure).min() / 1e3) < levels[0]:
        levels[:4] = np.geomspace(least, levels[3], 4)
    anchors = lifetimes.compute_age_at(np.zeros(n), np.tile(levels, (n, 1)))
    # Beyond this the discount would underflow.
    anchors = np.log(np.clip(anchors, 1 / _OLDEST, 300 / rate if rate else _OLDEST))
    anchors[:, 0] = np.minimum(anchors[:, 0], anchors[:, 1] - 1)
    if rate:
        anchors[:, 0] = np.minimum(anchors[:, 0], np.log(1e-3 / rate))
    shares = np.arange(2 * _PANELS) / (2 * _PANELS)
    inner = anchors[:, :-1, None] + np.diff(anchors)[:, :, None] * shares
    return np.exp(np.hstack([inner.reshape(n, -1), anchors[:, -1:]]))


@dataclass(frozen=True)
class LifeCycle:
    """Discounted survival on a grid of ages, with its integrals `before` and `after` each."""

    ages: Floats
    alive: Floats
    before: Floats
    after: Floats

    @classmethod
    def of(cls, lifetimes: Lifetimes, grid: Floats, rate: float) -> "LifeCycle":
        """By Simpson's rule in the log of age, on the result of `age_grid`."""
        own = lifetimes.compute_cumulative_hazard(grid)
        hazard = own + rate * grid
        alive, ages = np.exp(-hazard), grid[:, ::2]
        height = alive * grid
        panels = _simpson(height, ages)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            last_rate = (hazard[:, -1] - hazard[:, -2]) / (grid[:, -1] - grid[:, -2])
            tail = np.where(last_rate > 0, alive[:, -1] / last_rate, 0.0)
        if not rate and len(heavy := np.flatnonzero(height[:, -1] > 1e-7 * panels.sum(axis=1))):
            rest = lifetimes.take(heavy).compute_remaining_life(grid[heavy, -1])
            tail[heavy] = alive[heavy, -1] * rest
        before = np.cumsum(np.column_stack([height[:, 0], panels]), axis=1)
        after = np.cumsum(np.column_stack([tail, panels[:, ::-1]]), axis=1)[:, ::-1]
        if len(rows := np.flatnonzero(rate * before[:, -1] > 0.5)):
            # Where the discount ends most lives, costs rest on the little that failures take from
            # the integral, which its error would swamp. So that little is integrated instead.
            lost = -np.expm1(-own[rows]) * np.exp(-rate * grid[rows]) * grid[rows]
            lost = np.column_stack([lost[:, 0] / 2, _simpson(lost, ages[rows])]).cumsum(axis=1)
            before[rows] = -np.expm1(-rate * ages[rows]) / rate - lost
        return cls(ages, alive[:, ::2], before, after)

    def __getitem__(self, rows: Ints) -> "LifeCycle":
        return LifeCycle(self.ages[rows], self.alive[rows], self.before[rows], self.after[rows])

    def cost_rates(self, costs: Costs) -> tuple[Floats, Floats]:
        """The cost per unit of time of replacing at each age, and of running to failure."""
        planned, failure = costs.planned[:, None], costs.failure[:, None]
        at_age = (failure - (failure - planned) * self.alive) / self.before - costs.rate * failure
        whole = self.before[:, -1] + self.after[:, -1]
        return at_age, np.maximum(costs.failure * (1 / whole - costs.rate), 0.0)

    def burden(self, costs: Costs, cost_rate: Floats) -> Floats:
        """How much more an asset of each age will cost than a new one, if replaced at its best.

        `cost_rate` is the long-run cost of its site. The burden is zero for a new asset, and the
        planned cost for one that is due.
        """
        planned, failure = costs.planned[:, None], costs.failure[:, None]
        rent = (cost_rate + costs.rate * costs.failure)[:, None]
        service = rent * np.where(rent > 0, self.after, 0.0)
        stopping = np.minimum(service - (failure - planned) * self.alive, 0.0)
        best = np.minimum.accumulate(stopping[:, ::-1], axis=1)[:, ::-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.fmin(failure + (best - service) / self.alive, planned)


def _simpson(height: Floats, ages: Floats) -> Floats:
    return (height[:, :-1:2] + 4 * height[:, 1::2] + height[:, 2::2]) / 6 * np.diff(np.log(ages))


def best_age(ages: Floats, at_age: Floats, to_failure: Floats) -> tuple[Floats, Floats]:
    """The cheapest age and its cost, from a parabola through the best three on the grid."""
    rows = np.arange(len(ages))[:, None]
    least = at_age.argmin(axis=1)[:, None]
    near = np.clip(least + np.arange(-1, 2), 0, ages.shape[1] - 1)
    (x0, x1, x2), (y0, y1, y2) = np.log(ages[rows, near]).T, at_age[rows, near].T
    with np.errstate(divide="ignore", invalid="ignore"):
        left, right = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1)
        bend = (right - left) / (x2 - x0)
        shift = -(left + bend * (x1 - x0)) / (2 * bend)
        # A step in survival is no parabola.
        smooth = (bend > 0) & np.isfinite(bend) & (np.maximum(y0, y2) < 1.1 * y1)
        age = np.exp(x1 + np.where(smooth, shift, 0.0))
        cost = y1 - np.where(smooth, bend * shift**2, 0.0)
    worthwhile = cost < to_failure * (1 - NO_SAVING)
    return np.where(worthwhile, age, np.inf), np.where(worthwhile, cost, to_failure)


def interpolate(x: Floats, known_x: Floats, known_y: Floats, rows: Ints) -> Floats:
    """Row ``i`` of `x` on the curve ``rows[i]``: linear, and constant beyond its ends."""
    logs, n_known = np.log(known_x), known_x.shape[1]
    offsets = np.arange(len(logs))[:, None] * 3 * np.log(_OLDEST)
    x = np.clip(x, known_x[rows, :1], known_x[rows, -1:])
    flat = np.searchsorted((logs + offsets).ravel(), np.log(x) + offsets[rows])
    first = rows[:, None] * n_known
    right = np.clip(flat, first + 1, first + n_known - 1)
    (x0, x1), (y0, y1) = ((k.ravel()[right - 1], k.ravel()[right]) for k in (known_x, known_y))
    return y0 + (y1 - y0) * np.divide(x - x0, x1 - x0, out=np.zeros(x.shape), where=x1 > x0)
