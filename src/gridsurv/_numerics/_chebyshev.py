"""Piecewise Chebyshev interpolation of an expensive, smooth function of a few variables.

The Chebyshev coefficients of a smooth function decay geometrically. About a dozen evaluations per
variable therefore give many digits over a whole box, and the last coefficients estimate the error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from gridsurv._numerics._blocks import in_blocks
from gridsurv._typing import Floats

# Maps points of shape (n_points, n_dims) to values of shape (n_points, n_outputs).
PointFunction: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class ChebyshevPatch:
    """A tensor-product Chebyshev series on a box.

    Its value at ``x`` is the sum of ``coefficients[i, j, ...] * T_i(u[0]) * T_j(u[1]) * ...``,
    where ``T_i`` is the Chebyshev polynomial of degree ``i`` and
    ``u = 2 * (x - low) / (high - low) - 1``.

    Attributes
    ----------
    low, high : ndarray of shape (n_dims,)
        The corners of the box.
    coefficients : ndarray of shape (order, ..., order, n_outputs)
        One axis of degrees per dimension. Where the box has no width, that axis has length 1.
    """

    low: Floats
    high: Floats
    coefficients: Floats

    @classmethod
    def fit(cls, function: PointFunction, low: Floats, high: Floats, order: int) -> Self:
        """Interpolate `function` on a grid of `order` Chebyshev nodes per dimension.

        The values become coefficients by inverting the Chebyshev-Vandermonde matrix along one axis
        at a time. Values that are not finite are tolerated, and make `errors` infinite.
        """
        axes = [chebpts1(order if b > a else 1) for a, b in zip(low, high, strict=True)]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        values = function(low + (high - low) * (grid.reshape(-1, len(low)) + 1) / 2)
        coefficients = values.reshape(*grid.shape[:-1], -1)
        with np.errstate(invalid="ignore", over="ignore"):
            for axis, nodes in enumerate(axes):
                inverse = np.linalg.inv(chebvander(nodes, len(nodes) - 1))
                coefficients = np.moveaxis(np.tensordot(inverse, coefficients, (1, axis)), 0, axis)
        return cls(low, high, coefficients)

    def errors(self) -> Floats:
        """Estimate the absolute error along each dimension from its two highest degrees.

        Two are needed because every other coefficient of an even or an odd function is zero.
        """
        errors = np.zeros(len(self.low))
        for axis in np.flatnonzero(self.high > self.low):
            errors[axis] = np.abs(self.coefficients.take([-2, -1], axis)).max(initial=0)
        return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)

    def __call__(self, points: Floats) -> Floats:
        """Evaluate the series at `points` (n_points, n_dims), giving (n_points, n_outputs)."""
        width = np.where(self.high > self.low, self.high - self.low, 1.0)
        terms = self.coefficients.reshape(-1, self.coefficients.shape[-1])

        def evaluate(block: Floats) -> Floats:
            basis = np.ones((1, len(block)))
            scaled = 2 * (block - self.low) / width - 1
            for u, order in zip(scaled.T, self.coefficients.shape, strict=False):
                basis = (basis[:, None] * chebvander(u, order - 1).T).reshape(-1, len(u))
            return basis.T @ terms

        return in_blocks(evaluate, points, len(terms))


def interpolate(
    function: PointFunction, points: Floats, tolerance: float, order: int = 12
) -> Floats:
    """Approximate ``function(points)`` by adaptive, piecewise Chebyshev interpolation.

    A `ChebyshevPatch` is fitted on the bounding box of the points. If its estimated error is too
    large, the box is bisected along the dimension with the largest error, and each half is treated
    in the same way. The function is evaluated directly wherever a box holds no more than twice as
    many points as a patch has nodes, so the recursion ends even where the function is not smooth.
    It is also evaluated directly, once each, at points with a coordinate that is not finite.

    Parameters
    ----------
    function : callable
        Maps an array of shape (n, n_dims) to one of shape (n, n_outputs).
    points : ndarray of shape (n_points, n_dims)
    tolerance : float
        The largest acceptable estimate of the absolute error, in any output.
    order : int, default=12
        The number of nodes per dimension in a patch.

    Returns
    -------
    ndarray of shape (n_points, n_outputs)
    """
    if len(points) <= 1:
        return function(points)
    # Either branch computes the values at the points outside `first`.
    if not (first := np.isfinite(points).all(axis=1)).all():
        distinct, inverse = np.unique(points[~first], axis=0, return_inverse=True)
        others = function(distinct)[inverse]
    else:
        low, high = points.min(axis=0), points.max(axis=0)
        if len(points) <= 2 * order ** int((high > low).sum()):
            return function(points)
        patch = ChebyshevPatch.fit(function, low, high, order)
        if (errors := patch.errors()).max() <= tolerance:
            return patch(points)
        axis = np.argmax(errors if np.isfinite(errors).all() else high - low)
        # The midpoint of two adjacent floats may round down, which would leave one half empty.
        first = points[:, axis] < max((low[axis] + high[axis]) / 2, np.nextafter(low[axis], np.inf))
        others = interpolate(function, points[~first], tolerance, order)
    values = np.empty((len(points), others.shape[1]))
    values[~first] = others
    if first.any():
        values[first] = interpolate(function, points[first], tolerance, order)
    return values
