"""Evaluating a costly, smooth function at many points from its values at a few."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from gridsurv._numerics._blocks import in_blocks
from gridsurv._typing import Floats

# Points (n, d) -> values (n, m).
Smooth: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Patch:
    """A Chebyshev series on the box from `low` to `high`. The last axis of `series` is outputs."""

    low: Floats
    high: Floats
    series: Floats

    @classmethod
    def fit(cls, function: Smooth, low: Floats, high: Floats, order: int) -> Self:
        """Interpolate at `order` points along each side that has a length."""
        sides = [chebpts1(order if b > a else 1) for a, b in zip(low, high, strict=True)]
        grid = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1)
        values = function(low + (high - low) * (grid.reshape(-1, len(low)) + 1) / 2)
        series = values.reshape(*grid.shape[:-1], -1)
        with np.errstate(invalid="ignore", over="ignore"):
            for axis, side in enumerate(sides):
                inverse = np.linalg.inv(chebvander(side, len(side) - 1))
                series = np.moveaxis(np.tensordot(inverse, series, (1, axis)), 0, axis)
        return cls(low, high, series)

    def errors(self) -> Floats:
        """Along each side, the size of the last two terms."""
        errors = np.zeros(len(self.low))
        for axis in np.flatnonzero(self.high > self.low):
            errors[axis] = np.abs(self.series.take([-2, -1], axis)).max(initial=0)
        return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)

    def __call__(self, points: Floats) -> Floats:
        width = np.where(self.high > self.low, self.high - self.low, 1.0)
        terms = self.series.reshape(-1, self.series.shape[-1])

        def evaluate(chosen: Floats) -> Floats:
            basis = np.ones((1, len(chosen)))
            scaled = 2 * (chosen - self.low) / width - 1
            for x, size in zip(scaled.T, self.series.shape, strict=False):
                basis = (basis[:, None] * chebvander(x, size - 1).T).reshape(-1, len(x))
            return basis.T @ terms

        return in_blocks(evaluate, points, len(terms))


def interpolate(function: Smooth, points: Floats, tolerance: float, order: int = 12) -> Floats:
    """`function(points)` to within about `tolerance`.

    The points are halved until a patch fits them, or so few are left that the function is cheaper.
    """
    if len(points) <= 1:
        return function(points)
    if not (finite := np.isfinite(points).all(axis=1)).all():
        first, odd = finite, np.unique(points[~finite], axis=0, return_inverse=True)
        others = function(odd[0])[odd[1]]
    else:
        low, high = points.min(axis=0), points.max(axis=0)
        if len(points) <= 2 * order ** int((high > low).sum()):
            return function(points)
        patch = Patch.fit(function, low, high, order)
        if (errors := patch.errors()).max() <= tolerance:
            return patch(points)
        axis = np.argmax(errors if np.isfinite(errors).all() else high - low)
        first = points[:, axis] < max((low[axis] + high[axis]) / 2, np.nextafter(low[axis], np.inf))
        others = interpolate(function, points[~first], tolerance, order)
    values = np.empty((len(points), others.shape[1]))
    values[~first] = others
    if first.any():
        values[first] = interpolate(function, points[first], tolerance, order)
    return values
