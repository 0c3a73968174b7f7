"""Guardia's method: a kernel density over its survival, fitted by least squares."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares, nnls

from gridsurv._typing import Floats
from gridsurv.models.bathtub._age_table import AgeTable
from gridsurv.models.bathtub._lifetimes import CONSTANT
from gridsurv.models.bathtub._search import LEAST_SHAPES, MOST_SHAPES, STARTING_SHAPES, Parts
from gridsurv.models.kaplan_meier import product_limit
from gridsurv.target import Records, at_midpoints

_CELLS = 1000


@dataclass(frozen=True)
class KernelDensity:
    """Epanechnikov kernels of mass `masses` at `ages`, for assets that reach `start`.

    Each is mirrored at `start`, so that no mass falls before it. The masses sum to less than one
    if some assets outlive `end`.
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
        """Weigh the failures by their Kaplan-Meier steps, from when enough assets are at risk."""
        start, end = table.edges[table.well_watched.argmax()], table.edges[-1]
        records = at_midpoints(records)
        if records.interval.any():
            kept = (table.centres > start) & (table.exposure > 0)
            ages = table.centres[kept]
            steps = table.failures[kept] / table.exposure[kept] * np.diff(table.edges)[kept]
        else:
            entry = np.maximum(records.entry, start)
            curve = product_limit(records.time, records.event, entry, weights)
            ages, steps = curve.ages, curve.steps
        masses = -np.diff(np.exp(-np.r_[0, steps.cumsum()]))
        cells = ((ages - start) / (end - start) * _CELLS + 0.5).astype(np.intp)
        masses, moments = (np.bincount(cells, v).astype(float) for v in (masses, masses * ages))
        ages, masses = moments[masses > 0] / masses[masses > 0], masses[masses > 0]
        if bandwidth is None:
            spread = _spread(ages, masses) if len(ages) > 1 else 0.0
            # Silverman's rule with twice its exponent. Least squares averages noise away, but
            # takes the blur of a wider kernel for wear-in, and loses the constant hazard.
            bandwidth = 2.34 * spread * table.failures.sum() ** -0.4
            bandwidth = max(bandwidth, 2 * table.resolution, (end - start) / 200)
        return cls(ages, masses, float(start), float(end), float(bandwidth))

    @property
    def outliving(self) -> float:
        """The share that outlives the records."""
        return max(1 - float(self.masses.sum()), 0.0)

    def curves(self, ages: Floats) -> tuple[Floats, Floats]:
        """The density and the survival at `ages` from `start` on."""
        centres, masses = np.r_[self.ages, 2 * self.start - self.ages], np.tile(self.masses, 2)
        u = np.clip((ages[:, None] - centres) / self.bandwidth, -1, 1)
        beyond = (1 - u) ** 2 * (2 + u) / 4
        return 0.75 * (1 - u**2) @ masses / self.bandwidth, self.outliving + beyond @ masses

    def median(self) -> float:
        """NaN if more than half outlive the records."""
        if self.outliving >= 0.5:
            return np.nan
        low, high = self.start, self.end + self.bandwidth
        for _ in range(4):
            ages = np.linspace(low, high, 33)
            after = np.clip((self.curves(ages)[1] > 0.5).sum(), 1, 32)
            low, high = ages[after - 1], ages[after]
        return float(low + high) / 2

    def mean(self, left_at_end: float) -> float:
        """The mean, if those that outlive the records have this much life left on average."""
        u = np.minimum((self.ages - self.start) / self.bandwidth, 1)
        mirrored = self.bandwidth * (1 - u) ** 3 * (3 + u) / 8
        return float(
            self.masses @ (self.ages + mirrored) + self.outliving * (self.end + left_at_end)
        )

    def hazard_points(self, table: AgeTable, stop: float) -> tuple[Floats, Floats]:
        """Evenly spaced ages up to `stop`, and the density over the survival there."""
        if self.outliving > 1e-6:
            # Near the end of the records, the kernels of later failures are missing.
            stop = min(stop, max(self.end - self.bandwidth, (self.start + self.end) / 2))
        ages = self.start + (stop - self.start) * (np.arange(200) + 0.5) / 200
        density, survival = self.curves(ages)
        known = table.watched(ages) & (survival > 1e-9)
        return ages[known], density[known] / survival[known]


def _spread(ages: Floats, masses: Floats) -> float:
    """The standard deviation, or what the quartiles imply if that is less."""
    mean = np.average(ages, weights=masses)
    low, high = np.interp([0.25, 0.75], masses.cumsum() / masses.sum(), ages)
    return min(np.sqrt(np.average((ages - mean) ** 2, weights=masses)), (high - low) / 1.349)


def fit_hazard_curve(
    ages: Floats, hazard: Floats, parts: Parts, shared_scale: bool, max_iter: int
) -> tuple[Floats, int, bool]:
    """Least squares: the parameters of `BathtubLifetimes`, the steps taken, and if it converged."""
    unit, used = ages[-1], list(parts)
    log_ages, target = np.log(ages / unit)[:, None], hazard * unit
    shaped = [part for part in parts if part != CONSTANT]

    def solve(x: Floats) -> tuple[Floats, Floats, Floats]:
        """Given log shapes and a log scale: all shapes, the parts' sizes and the residuals."""
        shapes = LEAST_SHAPES.copy()
        shapes[shaped] = np.exp(x[:-1])
        basis = shapes[used] * np.exp((shapes[used] - 1) * log_ages)
        # With free scales the sizes are linear, and need no search.
        sizes = np.exp(-shapes[used] * x[-1]) if shared_scale else nnls(basis, target)[0]
        return shapes, sizes, (basis @ sizes - target) / target.mean()

    grids = [np.log(STARTING_SHAPES[part]) for part in shaped]
    scales = np.log([0.5, 0.8, 1, 1.3, 2, 5, 30]) if shared_scale else [0.0]
    starts = sorted(map(np.array, product(*grids, scales)), key=lambda x: np.abs(solve(x)[2]).sum())
    bounds = np.r_[np.log(LEAST_SHAPES[shaped]), -3], np.r_[np.log(MOST_SHAPES[shaped]), 30]
    options = {"bounds": bounds, "max_nfev": max_iter, "method": "dogbox", "ftol": 1e-12}
    fits = [least_squares(lambda x: solve(x)[2], start, **options) for start in starts[:4]]
    best = min(fits, key=lambda fit: fit.cost)
    shapes, sizes, _ = solve(best.x)
    levels = np.full(3, -np.inf)
    with np.errstate(divide="ignore"):
        levels[used] = np.log(sizes) - shapes[used] * np.log(unit)
    return np.r_[levels, shapes], best.nfev, best.success
