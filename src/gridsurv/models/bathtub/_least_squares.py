"""The method of Guardia, Lima and Santos, "A Bathtub Curve from Nonparametric Model".

A kernel density estimate of the failure ages, divided by its own survival function, gives a
nonparametric hazard. The bathtub is fitted to that hazard by least squares.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares, nnls

from gridsurv._typing import Floats
from gridsurv.models.bathtub._kernel_hazard import AgeTable
from gridsurv.models.bathtub._lifetimes import CONSTANT, BathtubLifetimes
from gridsurv.models.bathtub._search import SHAPE_LIMITS, STARTING_SHAPES, Parts
from gridsurv.models.kaplan_meier import product_limit
from gridsurv.target import Records, at_midpoints

_N_CELLS = 1000


@dataclass(frozen=True)
class KernelDensity:
    """A kernel density estimate of the age at failure, given survival to `start`.

    It is a sum of Epanechnikov kernels of mass `masses` at `ages`. Each is reflected at `start`, so
    that no mass falls before it. The masses sum to less than one if some assets outlive `end`.
    """

    ages: Floats
    masses: Floats
    start: float
    end: float
    bandwidth: float

    @classmethod
    def of(
        cls, records: Records, weights: Floats, table: AgeTable, bandwidth: float | None
    ) -> "KernelDensity":
        """Weight the failures by their Kaplan-Meier steps, from when enough assets are at risk.

        With wide censoring intervals, the steps come from the imputed failures in `table`. The
        masses are pooled in a fixed number of cells, so that later costs do not grow with the
        fleet.
        """
        start, end = table.edges[table.enough_at_risk.argmax()], table.edges[-1]
        records = at_midpoints(records, weights=weights)
        if records.interval.any():
            kept = (table.centres > start) & (table.exposure > 0)
            ages = table.centres[kept]
            steps = table.failures[kept] / table.exposure[kept] * np.diff(table.edges)[kept]
        else:
            entry = np.maximum(records.entry, start)
            tabulated = records.event & (records.time <= end * (1 + 1e-12))
            curve = product_limit(records.time, tabulated, entry, weights)
            ages, steps = curve.ages, curve.steps
        masses = -np.diff(np.exp(-np.r_[0, steps.cumsum()]))
        cells = ((ages - start) / (end - start) * _N_CELLS + 0.5).astype(np.intp)
        masses, moments = (np.bincount(cells, v).astype(float) for v in (masses, masses * ages))
        ages, masses = moments[masses > 0] / masses[masses > 0], masses[masses > 0]
        if bandwidth is None:
            spread = _robust_std(ages, masses) if len(ages) > 1 else 0.0
            # Silverman's rule with twice its exponent. Least squares averages noise away, but it
            # mistakes a wider kernel's smoothing bias for wear-in, and loses the constant hazard.
            bandwidth = 2.34 * spread * table.failures.sum() ** -0.4
            bandwidth = max(bandwidth, 2 * table.resolution, (end - start) / 200)
        return cls(ages, masses, float(start), float(end), float(bandwidth))

    @property
    def tail_mass(self) -> float:
        """The probability of surviving beyond `end`."""
        return max(1 - float(self.masses.sum()), 0.0)

    def curves(self, ages: Floats) -> tuple[Floats, Floats]:
        """The density and the survival at `ages` from `start` on."""
        centres, masses = np.r_[self.ages, 2 * self.start - self.ages], np.tile(self.masses, 2)
        u = np.clip((ages[:, None] - centres) / self.bandwidth, -1, 1)
        beyond = (1 - u) ** 2 * (2 + u) / 4
        return 0.75 * (1 - u**2) @ masses / self.bandwidth, self.tail_mass + beyond @ masses

    def median(self) -> float:
        """The median, by repeated grid search. It is NaN if half or more survive beyond `end`."""
        if self.tail_mass >= 0.5:
            return np.nan
        low, high = self.start, self.end + self.bandwidth
        for _ in range(4):
            ages = np.linspace(low, high, 33)
            after = np.clip((self.curves(ages)[1] > 0.5).sum(), 1, 32)
            low, high = ages[after - 1], ages[after]
        return float(low + high) / 2

    def mean(self, residual_life: float) -> float:
        """The mean, if assets that survive to `end` have the mean residual life `residual_life`."""
        u = np.minimum((self.ages - self.start) / self.bandwidth, 1)
        mirrored = self.bandwidth * (1 - u) ** 3 * (3 + u) / 8
        return float(
            self.masses @ (self.ages + mirrored) + self.tail_mass * (self.end + residual_life)
        )

    def hazard_points(self, table: AgeTable, stop: float) -> tuple[Floats, Floats]:
        """Evenly spaced ages up to `stop`, and the density over the survival there."""
        if self.tail_mass > 1e-6:
            # Near the end of the records, the kernels of later failures are missing.
            stop = min(stop, max(self.end - self.bandwidth, (self.start + self.end) / 2))
        ages = self.start + (stop - self.start) * (np.arange(200) + 0.5) / 200
        density, survival = self.curves(ages)
        known = table.observed(ages) & (survival > 1e-9)
        return ages[known], density[known] / survival[known]


def _robust_std(ages: Floats, masses: Floats) -> float:
    """The standard deviation, or the one that the interquartile range implies if that is less."""
    mean = np.average(ages, weights=masses)
    low, high = np.interp([0.25, 0.75], masses.cumsum() / masses.sum(), ages)
    return min(np.sqrt(np.average((ages - mean) ** 2, weights=masses)), (high - low) / 1.349)


def fit_hazard_curve(
    ages: Floats, hazard: Floats, parts: Parts, shared_scale: bool, max_iter: int
) -> tuple[BathtubLifetimes, int, bool]:
    """Fit the hazards of `parts` to the points (`ages`, `hazard`) by least squares.

    With free scales, the hazard is linear in each part's multiplier. So only the log shapes are
    searched, and non-negative least squares gives the multipliers (variable projection). With
    `shared_scale`, the one log scale is searched too. The search starts from the best four points
    of a grid.

    Returns the fitted curve, the number of evaluations, and whether the best search converged.
    """
    unit, used = ages[-1], list(parts)
    log_ages, target = np.log(ages / unit)[:, None], hazard * unit
    shaped = [part for part in parts if part != CONSTANT]

    def solve(x: Floats) -> tuple[Floats, Floats, Floats]:
        """The shapes, multipliers and residuals for `x`: the log shapes, then a log scale."""
        shapes = SHAPE_LIMITS[:, 0].copy()
        shapes[shaped] = np.exp(x[:-1])
        basis = shapes[used] * np.exp((shapes[used] - 1) * log_ages)
        multipliers = np.exp(-shapes[used] * x[-1]) if shared_scale else nnls(basis, target)[0]
        return shapes, multipliers, (basis @ multipliers - target) / target.mean()

    grids = [np.log(STARTING_SHAPES[part]) for part in shaped]
    scales = np.log([0.5, 0.8, 1, 1.3, 2, 5, 30]) if shared_scale else [0.0]
    starts = sorted(map(np.array, product(*grids, scales)), key=lambda x: np.abs(solve(x)[2]).sum())
    bounds = np.vstack([np.log(SHAPE_LIMITS[shaped]), [-3, 30]]).T
    options = {"bounds": bounds, "max_nfev": max_iter, "method": "dogbox", "ftol": 1e-12}
    fits = [least_squares(lambda x: solve(x)[2], start, **options) for start in starts[:4]]
    best = min(fits, key=lambda fit: fit.cost)
    shapes, multipliers, _ = solve(best.x)
    levels = np.full(3, -np.inf)
    with np.errstate(divide="ignore"):
        levels[used] = np.log(multipliers) - shapes[used] * np.log(unit)
    return BathtubLifetimes(np.r_[levels, shapes]), best.nfev, best.success
