"""The posterior of the inverse power law Weibull model, stored as a table of conditional quantiles.

With ``z`` the log of the stress ratio, the cumulative hazard under a constant stress is::

    exp(intercept + alpha * (z - centre)) * (age / unit) ** shape

The centre and the unit are typical of the failures, which makes the intercept nearly independent of
the other two parameters.

The posterior is represented by its inverse Rosenblatt transform, which maps three independent
standard normal *scores* to the parameters. With ``Phi`` the normal distribution function:

1. the shape is the ``Phi(first score)`` quantile of its marginal posterior;
2. the stress parameter is the ``Phi(second score)`` quantile of its posterior given the shape;
3. the scale is the ``Phi(third score)`` quantile of its posterior given both.

This map is smooth even where the density has hard bounds or heavy tails, so a coarse table and a
cubic spline represent it well. Every posterior expectation becomes one over a standard normal.
Moments use the trapezoidal rule on the table, predictions use a lattice rule, and random draws pass
normal variates through the spline.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, softmax

from gridsurv._typing import Bools, Floats
from gridsurv.models.bayes._priors import Priors

PARAMETER_NAMES = ("scale", "shape", "exponent", "alpha")
# The normal scores along each axis of the table, and their weights in the trapezoidal rule.
SCORES = np.linspace(-6, 6, 33)
_WEIGHTS = softmax(-(SCORES**2) / 2)

# Marginal distributions refine one axis of the table to these scores, by a spline.
_FINE_SCORES = np.linspace(-6, 6, 385)
_TO_FINE_SCORES = make_interp_spline(SCORES, np.eye(len(SCORES)))(_FINE_SCORES)
# Spreading the mass evenly within cells of width h adds h**2 / 6 to the variance, so the masses are
# those of a normal distribution that is narrower by as much.
_FINE_MASS = np.diff(ndtr(_FINE_SCORES / np.sqrt(1 - (_FINE_SCORES[1] - _FINE_SCORES[0]) ** 2 / 6)))

# Korobov lattice rules, as (number of points, multiplier), for a narrow and for a wide posterior.
_SMALL_LATTICE, _LARGE_LATTICE = (2039, 385), (16381, 5159)
_LATTICE_STD = 1.8


class ParameterArrays(NamedTuple):
    """Many values of the three parameters, in arrays of the same dimensions."""

    shape: Floats
    alpha: Floats
    intercept: Floats


@dataclass(frozen=True)
class CubatureRule:
    """Weighted parameter values (nodes), over which a sum approximates a posterior expectation.

    Attributes
    ----------
    parameters : ParameterArrays, each of shape (n_nodes,)
    weights : ndarray of shape (n_nodes,)
        They sum to 1.
    outermost : ndarray of bool, of shape (n_nodes,)
        The nodes that lie farthest out in the tails. If they contribute much to a sum, then so
        would the part of the posterior that the rule leaves out.
    """

    parameters: ParameterArrays
    weights: Floats
    outermost: Bools

    def quantiles(self, values: Floats, probabilities: list[float]) -> Floats:
        """Weighted quantiles of each row of `values` (n, n_nodes), giving (n, n_probabilities)."""
        result = np.empty((len(values), len(probabilities)))
        for row, order in enumerate(np.argsort(values, axis=1)):
            weights = self.weights[order]
            cdf = np.cumsum(weights) - weights / 2
            result[row] = np.interp(probabilities, cdf, values[row][order])
        return result


@dataclass(frozen=True, eq=False)
class Posterior:
    """The joint posterior. A finite table cannot show which moments exist, so that is stored too.

    Attributes
    ----------
    priors : Priors
    table : ndarray of shape (33, 33, 33, 3)
        The first three axes are the `SCORES` of the shape, the stress parameter and the scale. The
        last holds the coordinate of the shape, that of the stress parameter, and the intercept.
    log_unit, centre : float
        The log age and the log stress at which the intercept is the log cumulative hazard.
    scale_tail_index : float
        The scale has finite moments only below this order.
    inverse_shape_tail_index : float
        ``1 / shape`` has finite moments only below this order.
    mean_is_truncated : bool
        Whether much of the mean life comes from shapes that are too improbable to be in the table.
    """

    priors: Priors
    table: Floats
    log_unit: float
    centre: float
    scale_tail_index: float
    inverse_shape_tail_index: float
    mean_is_truncated: bool

    @property
    def has_mean_life(self) -> bool:
        """Whether the predictive mean, that of ``scale * gamma(1 + 1 / shape)``, is finite."""
        return self.priors.shape.low > 0 and self.scale_tail_index > 1

    def sample(self, n: int, rng: np.random.Generator) -> ParameterArrays:
        """Draw `n` independent sets of parameters."""
        return self._parameters(self._spline(np.clip(rng.standard_normal((n, 3)), -6, 6)))

    @cached_property
    def nodes(self) -> CubatureRule:
        """The quasi-Monte Carlo rule over which predictions are averaged.

        A Korobov lattice with ``N`` points and the multiplier ``a`` consists of the points
        ``(i, i * a, i * a**2) mod N``, here shifted by a half and divided by ``N``. It converges
        fast for an integrand that is smooth and periodic on the unit cube. So the points are mapped
        to scores with the standard deviation `_LATTICE_STD`, and get importance weights for the
        standard normal. These weights vanish at the faces of the cube, which makes the integrand
        periodic, and the wider spread puts more nodes in the tails. Nodes more than 6 from the
        origin are dropped.

        The larger lattice is used if the log cumulative hazard is uncertain by about 1 or more, at
        ages and stresses near those of the data.
        """
        shape, alpha, intercept = self._tabulated
        log_hazard_std = sum(_mean_and_std(x)[1] for x in (2 * np.log(shape), alpha / 2, intercept))
        size, multiplier = _SMALL_LATTICE if log_hazard_std < 1 else _LARGE_LATTICE
        lattice = np.arange(size)[:, None] * (multiplier ** np.arange(3) % size) % size
        scores = _LATTICE_STD * ndtri((lattice + 0.5) / size)
        radius = np.linalg.norm(scores, axis=1)
        scores, radius = scores[radius < 6], radius[radius < 6]
        weights = softmax(radius**2 * (_LATTICE_STD**-2 - 1) / 2)
        return CubatureRule(self._parameters(self._spline(scores)), weights, radius > 5.3)

    def mean_and_std(self, name: str) -> tuple[float, float]:
        """A parameter's posterior mean and standard deviation, either of which may be infinite."""
        values, index = self.evaluate(name, self._tabulated), np.inf
        if name == "scale":
            values, index = np.exp(np.minimum(values, 300)), self.scale_tail_index
        elif name == "exponent" and self.priors.stress.name == "alpha" and values.any():
            index = self.inverse_shape_tail_index  # the exponent is alpha / shape
        mean, std = _mean_and_std(values)
        return mean if index > 1 else np.copysign(np.inf, mean), std if index > 2 else np.inf

    def quantiles(self, name: str, probabilities: Any, log_stress: float = 0.0) -> Floats:
        """A parameter's posterior quantiles. Those of the scale are at the given log stress."""
        cdf, low, high = self.marginal(name, log_stress)
        # The search is in arcsinh, since even the log of the scale can span orders of magnitude.
        ends = np.arcsinh([low, high]) + np.array([-1e-9, 1e-9])
        roots = [
            brentq(lambda x, p: cdf(np.sinh(x)) - p, *ends, (p,), 1e-10) for p in probabilities
        ]
        values = np.clip(np.sinh(roots), low, high)
        with np.errstate(over="ignore"):
            return np.exp(values) if name == "scale" else values

    def marginal(
        self, name: str, log_stress: float = 0.0
    ) -> tuple[Callable[[float], float], float, float]:
        """The marginal distribution function of a parameter, and its least and greatest values.

        For the scale, all three refer to its log at the given log stress.

        A distribution function is the expectation of a step, which the coarse table would integrate
        badly. So the table is refined along the score to which the parameter is most sensitive, and
        the step is integrated along each of those lines. The result is smooth in the other two
        scores, for which the trapezoidal rule is then accurate.
        """
        parameters, weights = self._tabulated, np.outer(_WEIGHTS, _WEIGHTS)
        values = self.evaluate(name, parameters, log_stress)
        central = values[12:21, 12:21, 12:21]  # the scores between -1.5 and 1.5
        axis = int(np.argmax([np.ptp(central, axis=axis).mean() for axis in range(3)]))
        if name != "scale":
            # Nothing else depends on the third score, so its first value takes all the weight.
            weights = np.pad(_WEIGHTS[:, None], ((0, 0), (0, len(SCORES) - 1)))
        kept = weights > 1e-7

        def refine(table: Floats) -> Floats:
            return np.moveaxis(table, axis, 2)[kept] @ _TO_FINE_SCORES.T

        # The parameter contains the factor shape**power. That can span orders of magnitude, so it
        # is divided out and interpolated in its log.
        power = 0 if name == self.priors.stress.name else 1 if name in ("shape", "alpha") else -1
        lines = refine(values * parameters.shape**-power)
        lines *= np.exp(refine(power * np.log(parameters.shape)))
        np.clip(lines, values.min(), values.max(), out=lines)
        return _piecewise_cdf(lines, np.outer(weights[kept], _FINE_MASS)), lines.min(), lines.max()

    def evaluate(self, name: str, parameters: ParameterArrays, log_stress: Any = 0.0) -> Floats:
        """The values of one of `PARAMETER_NAMES`. The scale is given as its log at `log_stress`."""
        shape, alpha, intercept = parameters
        if name == "scale":
            return self.log_unit - (intercept + alpha * (log_stress - self.centre)) / shape
        return alpha / shape if name == "exponent" else getattr(parameters, name)

    @cached_property
    def _tabulated(self) -> ParameterArrays:
        return self._parameters(self.table)

    @cached_property
    def _spline(self) -> NdBSpline:
        """The tensor-product cubic spline through the table, as a function of the three scores."""
        coefficients = self.table
        for axis in range(3):
            spline = make_interp_spline(SCORES, coefficients, axis=axis)
            coefficients = np.moveaxis(spline.c, 0, axis)
        return NdBSpline((spline.t,) * 3, coefficients, 3)

    def _parameters(self, entries: Floats) -> ParameterArrays:
        """Convert entries of the table or its spline, of shape (..., 3), to parameters."""
        (shape, alpha), scale = self.priors.shape_and_alpha(entries), self.priors.scale
        # The spline may overshoot the bounds of the scale slightly.
        log_bounds = scale.coordinate([scale.low, scale.high])
        high, low = (alpha * self.centre - shape * (end - self.log_unit) for end in log_bounds)
        return ParameterArrays(shape, alpha, np.clip(entries[..., 2], low, high))


def _mean_and_std(values: Floats) -> tuple[float, float]:
    """The posterior mean and standard deviation of a quantity tabulated on the three scores."""
    mean = values @ _WEIGHTS @ _WEIGHTS @ _WEIGHTS
    return float(mean), float(np.sqrt((values - mean) ** 2 @ _WEIGHTS @ _WEIGHTS @ _WEIGHTS))


def _piecewise_cdf(lines: Floats, mass: Floats) -> Callable[[float], float]:
    """The distribution function of a mixture of uniform distributions.

    `lines` has the shape (n_lines, n_cells + 1), and `mass` (n_lines, n_cells). The mass of a cell
    is spread evenly between two neighbouring values on its line. For speed, cells are grouped in
    runs of 16 that are taken to be monotone, and only the runs that straddle a value are opened.
    """
    left, right, mass = (a.reshape(-1, 16) for a in (lines[:, :-1], lines[:, 1:], mass))
    low, high = np.minimum(left[:, 0], right[:, -1]), np.maximum(left[:, 0], right[:, -1])
    totals = mass.sum(axis=1)

    def cdf(x: float) -> float:
        runs = np.flatnonzero((low < x) & (x < high))
        width = np.maximum(np.abs(right[runs] - left[runs]), 1e-200)
        fractions = np.clip((x - np.minimum(left[runs], right[runs])) / width, 0, 1)
        return (totals @ (high <= x) + np.vdot(mass[runs], fractions)) / totals.sum()

    return cdf
