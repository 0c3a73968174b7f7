"""A baseline hazard times a factor that is constant within each interval of age."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy.special import stdtrit

from gridsurv._typing import Band, Floats, Ints
from gridsurv.base import Lifetimes


class Refit(Protocol):
    """A model that was fitted to a bootstrap sample."""

    def lifetimes(self, static: Floats) -> Lifetimes:
        """The lifetimes of assets with these covariates."""


@dataclass(frozen=True, eq=False, repr=False)
class BoostedLifetimes(Lifetimes):
    """The hazard of `_baseline`, times ``_factors[:, j]`` over the ages from ``_starts[j]`` on.

    The first interval starts at age zero, and the last has no end. The trees have been evaluated
    already. Those of the `_refits` are evaluated on `_static` only for draws and bands.
    """

    _baseline: Lifetimes
    _starts: Floats  # (n_intervals,)
    _factors: Floats  # (n_assets, n_intervals)
    _static: Floats
    _refits: tuple[Refit, ...] = ()

    def __len__(self) -> int:
        return len(self._factors)

    def take(self, rows: Ints) -> Self:
        fields = {"_factors": self._factors[rows], "_static": self._static[rows]}
        return replace(self, _baseline=self._baseline.take(rows), **fields)  # type: ignore[arg-type]

    @property
    def has_parameter_uncertainty(self) -> bool:
        return bool(self._refits)

    @cached_property
    def _at_starts(self) -> tuple[Floats, Floats]:
        """The cumulative hazard of the baseline, and the whole one, where each interval starts."""
        starts = np.broadcast_to(self._starts, self._factors.shape)
        baseline = np.minimum(self._baseline.compute_cumulative_hazard(starts), 1e250)
        baseline[:, 0] = 0.0
        gains = np.diff(baseline) * self._factors[:, :-1]
        return baseline, np.hstack([baseline[:, :1], gains.cumsum(axis=1)])

    def _interval(self, ages: Floats) -> tuple[Ints, Ints]:
        """The index of each age in an array like `_factors`. An interval includes its end."""
        return np.arange(len(self))[:, None], np.searchsorted(self._starts[1:], ages)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        (baseline, whole), at = self._at_starts, self._interval(ages)
        gain = self._baseline.compute_cumulative_hazard(ages) - baseline[at]
        with np.errstate(over="ignore"):
            return whole[at] + self._factors[at] * gain

    def compute_log_hazard(self, ages: Floats) -> Floats:
        return self._baseline.compute_log_hazard(ages) + np.log(self._factors[self._interval(ages)])

    def compute_typical_life(self) -> Floats:
        return self._baseline.compute_typical_life()

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        baseline, whole = self._at_starts
        target = self.compute_cumulative_hazard(start[:, None]) + levels
        column = sum((target > reached[:, None] for reached in whole.T[1:]), np.zeros(1, np.intp))
        at = np.arange(len(self))[:, None], column
        needed = baseline[at] + (target - whole[at]) / self._factors[at]
        ages = self._baseline.compute_age_at(np.zeros(len(self)), needed)
        return np.maximum(ages, start[:, None])

    def compute_draws(self, n: int, rng: np.random.Generator) -> Iterator[Lifetimes]:
        if not self._refits:
            return super().compute_draws(n, rng)
        chosen = rng.permutation(len(self._refits))[:n]
        drawn = [self._refits[i].lifetimes(self._static) for i in chosen]
        return (drawn[i % len(drawn)] for i in range(n))

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        hazard = self.compute_hazard_between(start, ages)
        if not self._refits:
            return hazard, hazard
        refitted = (refit.lifetimes(self._static) for refit in self._refits)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            logs = np.log([one.compute_hazard_between(start, ages) for one in refitted])
            factor = np.exp(np.nan_to_num(bootstrap_margin(logs, level)[1]))
            return hazard / factor, hazard * factor


def bootstrap_margin(values: Floats, level: float) -> Band:
    """The standard error over the refits on the first axis, and the margin of a t interval.

    Percentiles would need hundreds of refits.
    """
    error = values.std(axis=0, ddof=1)
    return error, stdtrit(len(values) - 1, (1 + level) / 2) * error
