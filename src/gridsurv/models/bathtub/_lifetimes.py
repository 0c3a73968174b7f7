"""Lifetimes whose hazard is the sum of a wear-in, a constant and a wear-out part."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import xlogy

from gridsurv._numerics import log_power_difference
from gridsurv._typing import Band, Bools, Floats, Ints
from gridsurv.base import Lifetimes, NormalUncertainty

PARTS = ("wear_in", "constant", "wear_out")
WEAR_IN, CONSTANT, WEAR_OUT = range(3)

_MAX_EXACT_AGES = 2048
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# A quadrature panel ends wherever one part's cumulative hazard reaches one of these levels, and at
# these fractions of the whole range.
_PANEL_LEVELS = np.array([1e-12, 1e-9, 1e-6, 1e-4, 3e-3, 0.05, 0.3, 1, 2.5, 6, 12, 24, 48, 200])
_PANEL_FRACTIONS = np.exp([-24.0, -16, -10, -6, -3, -1])


@dataclass(frozen=True, eq=False, repr=False)
class BathtubLifetimes(Lifetimes):
    """`_size` identical assets, with the cumulative hazard ``sum(exp(levels) * age ** shapes)``.

    `_parameters` holds the levels of the three `PARTS`, then their shapes. A level is
    ``-shape * log(scale)``, and is -inf for an absent part.
    """

    _parameters: Floats
    _size: int = 1
    uncertainty: NormalUncertainty | None = None

    @property
    def _present(self) -> Bools:
        return self._parameters[:3] > -np.inf

    @property
    def _terms(self) -> Iterator[tuple[float, float]]:
        """The level and shape of each part that is present."""
        return zip(*self._parameters.reshape(2, 3)[:, self._present], strict=True)

    def _part(self, part: int) -> "BathtubLifetimes":
        """One part acting alone."""
        levels = np.where(np.arange(3) == part, self._parameters[:3], -np.inf)
        return BathtubLifetimes(np.r_[levels, self._parameters[3:]])

    def _log_quantities(self) -> Floats:
        """The logs of the quantities in the rows of ``summary``.

        These are the five parameters, the ages at which the wear-in and wear-out hazards cross the
        constant hazard, and that hazard.
        """
        levels, shapes = self._parameters.reshape(2, 3)
        present, shaped = self._present, [WEAR_IN, WEAR_OUT]
        log_scales, log_shapes = -levels / shapes, np.where(present, np.log(shapes), np.nan)
        with np.errstate(invalid="ignore"):
            gaps = levels[CONSTANT] - levels[shaped] - log_shapes[shaped]
        crossings = gaps / (shapes[shaped] - 1) if present[CONSTANT] else np.nan
        crossings = np.where(present[shaped], crossings, [-np.inf, np.inf])
        log_rate = levels[CONSTANT] if np.isfinite(crossings[1]) else np.nan
        fitted = [log_scales[0], log_shapes[0], log_scales[1], log_scales[2], log_shapes[2]]
        return np.r_[fitted, crossings, log_rate]

    def __len__(self) -> int:
        return self._size

    def take(self, rows: Ints) -> Self:
        return replace(self, _size=len(rows))

    def with_parameters(self, parameters: Floats) -> Self:
        return replace(self, _parameters=parameters, uncertainty=None)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self.compute_hazard_between(np.zeros((1, 1)), ages)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        with np.errstate(over="ignore"):
            parts = [np.exp(a + log_power_difference(start, stop, k)) for a, k in self._terms]
        return sum(parts[1:], parts[0])

    def compute_log_hazard(self, ages: Floats) -> Floats:
        return np.logaddexp.reduce([a + np.log(k) + xlogy(k - 1, ages) for a, k in self._terms])

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        # A least-squares fit uses the band of the maximum-likelihood fit, widened to contain it.
        low, high = super().compute_hazard_band(start, ages, level)
        own = self.compute_hazard_between(start, ages)
        return np.minimum(low, own), np.maximum(high, own)

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        terms = list(self._terms)
        with np.errstate(divide="ignore"):
            so_far = np.logaddexp.reduce([a + k * np.log(start) for a, k in terms])
            target = np.logaddexp(so_far[:, None], np.log(levels))
        solvable = np.isfinite(target) & (levels > 0)
        target = np.where(solvable, target, 0.0)
        # The log cumulative hazard is convex in log age, so Newton's method descends safely from
        # the age at which the first part alone would reach the target.
        log_age = np.minimum.reduce([(target - a) / k for a, k in terms])
        for _ in range(100):
            shares = [np.exp(a + k * log_age - target) for a, k in terms]
            total = sum(shares)
            slope = sum(k * share for (_, k), share in zip(terms, shares, strict=True)) / total
            step = np.log(total) / slope
            log_age = log_age - step
            if not (np.abs(step) > 1e-9).any():
                break
        with np.errstate(over="ignore"):
            ages = np.where(solvable, np.exp(log_age), levels)
        return np.maximum(ages, start[:, None])

    def compute_mode(self, start: Floats) -> Floats:
        ages, rows = np.unique(start, return_inverse=True)
        return Lifetimes.compute_mode(replace(self, _size=len(ages)), ages)[rows]

    def compute_remaining_life(self, age: Floats) -> Floats:
        ages, rows = np.unique(age, return_inverse=True)
        if len(ages) <= _MAX_EXACT_AGES:
            return self._mean_residual_life(ages)[rows]
        # All assets share one smooth curve, so a large fleet interpolates it in a table.
        first, count = int(ages[0] == 0), _MAX_EXACT_AGES // 2
        spaced = np.geomspace(ages[first], ages[-1], count)[1:-1]
        nodes = np.unique(
            np.log(np.r_[spaced, np.quantile(ages[first:], np.linspace(0, 1, count))])
        )
        table = np.clip(self._mean_residual_life(np.exp(nodes)), 1e-300, 1e300)
        later = np.exp(PchipInterpolator(nodes, np.log(table))(np.log(ages[first:])))
        return np.r_[self._mean_residual_life(ages[:first]), later][rows]

    def _mean_residual_life(self, ages: Floats) -> Floats:
        """The integral of the conditional survival function beyond each age.

        It uses Gauss-Legendre quadrature in the log of the time since that age. The panels follow
        each part's own cumulative hazard, so that both a steep wear-out and a long wear-in are
        resolved. Arrays have the axes (age, panel, node).
        """
        start, log_levels = ages[:, None, None], np.log(_PANEL_LEVELS)[:, None]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            log_start, waits = np.log(start), []
            for a, k in self._terms:
                later = start * np.expm1(np.logaddexp(0, log_levels - a - k * log_start) / k)
                waits.append(np.where(start > 0, later, np.exp((log_levels - a) / k)))
            end = np.minimum.reduce(waits)[:, -1:].clip(1e-290, 1e290)
            edges = np.hstack([*waits, end * _PANEL_FRACTIONS[:, None]]).clip(1e-300, end)
            edges = np.log(np.sort(edges, axis=1))
            half = np.diff(edges, axis=1) / 2
            log_wait = edges[:, :-1] + half * (1 + _NODES)
            # Work with the wait, which can be too short to change the age in floating point.
            growth, hazard = np.log1p(np.exp(log_wait - log_start)), 0.0
            for a, k in self._terms:
                later = k * log_start + np.log(np.expm1(k * growth))
                hazard = hazard + np.exp(a + np.where(start > 0, later, k * log_wait))
        return np.exp(edges[:, 0, 0]) + (np.exp(log_wait - hazard) * half * _WEIGHTS).sum((1, 2))
