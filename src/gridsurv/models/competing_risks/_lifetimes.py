"""The lifetimes of assets that fail from whichever mode strikes first."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from gridsurv._numerics import invert_cumulative_hazard
from gridsurv._typing import Band, Floats, Ints
from gridsurv.base import Lifetimes, mode_shares

# Incidence is summed over panels that end where the cumulative hazard reaches these values.
_LEVELS = np.array([1e-12, 1e-8, 1e-5, 1e-3, 0.01, 0.04, 0.12, 0.3, 0.6, 1, 1.7, 3, 5, 9, 16, 40])
_STEPS = np.arange(8) / 8


class CompetingLifetimes(Lifetimes):
    """Independent competing risks, whose hazards add. Each mode's batch has the same length."""

    def __init__(self, modes: dict[Any, Lifetimes]) -> None:
        self._modes = modes

    def __len__(self) -> int:
        return len(next(iter(self._modes.values())))

    @property
    def failure_modes(self) -> dict[Any, Lifetimes]:
        return dict(self._modes)

    @property
    def has_parameter_uncertainty(self) -> bool:
        return any(part.has_parameter_uncertainty for part in self._modes.values())

    @property
    def last_known_age(self) -> Floats:
        return reduce(np.minimum, (part.last_known_age for part in self._modes.values()))

    def take(self, rows: Ints) -> "CompetingLifetimes":
        return CompetingLifetimes({name: part.take(rows) for name, part in self._modes.items()})

    def compute_renewed(self, age: Floats) -> Lifetimes:
        return CompetingLifetimes({name: m.compute_renewed(age) for name, m in self._modes.items()})

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self.compute_hazard_between(np.zeros((len(self), 1)), ages)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        with np.errstate(over="ignore"):
            parts = self._modes.values()
            return reduce(np.add, (part.compute_hazard_between(start, stop) for part in parts))

    def compute_log_hazard(self, ages: Floats) -> Floats:
        return reduce(np.logaddexp, (m.compute_log_hazard(ages) for m in self._modes.values()))

    def compute_typical_life(self) -> Floats:
        return reduce(np.minimum, (part.compute_typical_life() for part in self._modes.values()))

    def compute_draws(self, n: int, rng: np.random.Generator) -> Iterator[Lifetimes]:
        draws = zip(*(part.compute_draws(n, rng) for part in self._modes.values()), strict=True)
        return (CompetingLifetimes(dict(zip(self._modes, d, strict=True))) for d in draws)

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        # The modes' estimates are independent, so their variances add.
        total, squares = self.compute_hazard_between(start, ages), np.zeros(ages.shape)
        for part in self._modes.values():
            low, high = part.compute_hazard_band(start, ages, level)
            with np.errstate(all="ignore"):
                share = part.compute_hazard_between(start, ages) / total
                margin = share * (np.log(high) - np.log(low)) / 2
            squares += np.where(np.isnan(margin), 0.0, margin) ** 2
        with np.errstate(over="ignore"):
            factor = np.exp(np.minimum(np.sqrt(squares), 700))
            return total / factor, total * factor

    def compute_incidence(self, start: Floats, ages: Floats) -> dict[Any, Floats]:
        result = np.empty((len(self._modes), *ages.shape))
        for rows, _ in self._blocks():
            result[:, rows] = self.take(rows)._integrate(start[rows], ages[rows])
        return dict(zip(self._modes, result, strict=True))

    def _integrate(self, start: Floats, ages: Floats) -> Floats:
        """The cumulative incidence, of shape (n_modes, n_assets, n_ages).

        The ages are merged into a grid that follows the total cumulative hazard. Each step's
        probability of failure is exact, and is split among the modes in proportion to the hazards
        that they accumulate in it. Unlike a quadrature of densities, this stays sound where a
        hazard is infinite or jumps.
        """
        levels = np.broadcast_to(_LEVELS, (len(self), len(_LEVELS)))
        waits = invert_cumulative_hazard(
            self._between_rows, start[:, 0], levels, self.compute_typical_life() / 8, 0.05
        )
        edges = np.log(np.clip(waits, 1e-300, 1e300))
        grid = np.exp(edges[:, :-1, None] + np.diff(edges)[:, :, None] * _STEPS)
        points = np.hstack([np.minimum(ages, 1e300), start + grid.reshape(len(self), -1)])
        order = np.argsort(points, axis=1)
        stop = np.take_along_axis(points, order, axis=1)
        # A start of zero means "unconditioned", which only the first step may be.
        first = np.hstack([start, np.maximum(stop[:, :-1], 5e-324)])
        middle = start + np.sqrt(first - start) * np.sqrt(stop - start)
        middle[:, 0] = stop[:, 0]
        middle = np.clip(middle, np.minimum(first, stop), stop)
        failed = -np.expm1(-self.compute_hazard_between(start, stop))
        before = np.hstack([np.zeros_like(start), failed[:, :-1]])
        halfway = -np.expm1(-self.compute_hazard_between(start, middle))
        halves = (halfway - before) * mode_shares(self, first, middle)
        halves += (failed - halfway) * mode_shares(self, np.maximum(middle, 5e-324), stop)
        # Richardson's extrapolation from one step and its two halves.
        steps = np.maximum(4 * halves - (failed - before) * mode_shares(self, first, stop), 0) / 3
        steps *= (failed - before) / np.maximum(steps.sum(axis=0), 1e-300)
        position = np.argsort(order, axis=1)[None, :, : ages.shape[1]]
        return np.take_along_axis(np.cumsum(steps, axis=2), position, axis=2)
