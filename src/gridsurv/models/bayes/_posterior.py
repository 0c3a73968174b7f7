"""The posterior of the inverse power law Weibull model, held as a table of quantiles.

The cumulative hazard is ``exp(level + alpha * (z - centre)) * (age / unit) ** shape``, where ``z``
is the log of the stress ratio. Three independent normal scores map to the parameters: the first
to the shape, the second to the stress parameter given the shape, and the third to the level given
both. That map is smooth whatever the bounds and tails, so it serves integrals and draws alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, softmax

from gridsurv._typing import Floats
from gridsurv.models.bayes._priors import Priors

SCORES = np.linspace(-6, 6, 33)
NAMES = ("scale", "shape", "exponent", "alpha")

_WEIGHTS = softmax(-(SCORES**2) / 2)
_FINE = np.linspace(-6, 6, 385)
# Spreading each fine cell's mass evenly adds to the variance, so the normal is narrowed to match.
_FINE_MASS = np.diff(ndtr(_FINE / np.sqrt(1 - (_FINE[1] - _FINE[0]) ** 2 / 6)))
_CORE = np.s_[12:21, 12:21, 12:21]
_REFINE = make_interp_spline(SCORES, np.eye(len(SCORES)))(_FINE)
# Korobov lattice rules, as (points, multiplier), for a narrow and for a wide posterior.
_NARROW, _WIDE = (2039, 385), (16381, 5159)
# Nodes follow a wider normal, so their weights fade at the lattice's edges and reach the tails.
_SPREAD = 1.8


class Parameters(NamedTuple):
    """Arrays of one shape."""

    shape: Floats
    alpha: Floats
    level: Floats


@dataclass(frozen=True)
class Nodes:
    """A cubature rule for the posterior. `outer` marks the last shell before its edge."""

    parameters: Parameters
    weights: Floats
    outer: np.ndarray

    def quantiles(self, values: Floats, shares: list[float]) -> Floats:
        """The quantiles (n, shares) of each row of `values` (n, nodes)."""
        order = np.argsort(values, axis=1)
        weights, rows = self.weights[order], np.arange(len(values))
        below, columns = np.cumsum(weights, axis=1) - weights / 2, []
        for share in shares:
            after = np.clip((below < share).sum(axis=1), 1, values.shape[1] - 1)
            near, far = below[rows, after - 1], below[rows, after]
            part = np.clip((share - near) / (far - near), 0, 1)
            low, high = (values[rows, order[rows, i]] for i in (after - 1, after))
            columns.append(low + part * (high - low))
        return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class Posterior:
    """`table` (scores, scores, scores, 3) holds the coordinates of shape and stress, and the level.

    A table has no far tails, so two numbers say which moments exist: those of the scale below the
    order `scale_order`, and those of one over the shape below `inverse_order`. `hidden_tail` says
    that a finite mean life owes much to shapes that are too unlikely to be in the table.
    """

    priors: Priors
    table: Floats
    log_unit: float
    centre: float
    scale_order: float
    inverse_order: float
    hidden_tail: bool

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def has_mean_life(self) -> bool:
        """Whether the predictive mean is finite. A Weibull's mean explodes as its shape nears 0."""
        return self.priors.shape.low > 0 and self.scale_order > 1

    def sample(self, n: int, rng: np.random.Generator) -> Parameters:
        """`n` independent draws."""
        return self._parameters(self._spline(np.clip(rng.standard_normal((n, 3)), -6, 6)))

    @cached_property
    def nodes(self) -> Nodes:
        """The rule that predictions are averaged over."""
        shape, alpha, level = self._tabled
        doubt = sum(_moments(values)[1] for values in (2 * np.log(shape), alpha / 2, level))
        size, multiplier = _NARROW if doubt < 1 else _WIDE
        lattice = np.arange(size)[:, None] * (multiplier ** np.arange(3) % size) % size
        scores = _SPREAD * ndtri((lattice + 0.5) / size)
        radius = np.linalg.norm(scores, axis=1)
        scores, radius = scores[radius < 6], radius[radius < 6]
        weights = softmax(radius**2 * (_SPREAD**-2 - 1) / 2)
        return Nodes(self._parameters(self._spline(scores)), weights, radius > 5.3)

    def moments(self, name: str) -> tuple[float, float]:
        """A parameter's mean and standard deviation, which may be infinite."""
        values, order = self._quantity(name, self._tabled), np.inf
        if name == "scale":
            values, order = np.exp(np.minimum(values, 300)), self.scale_order
        elif name == "exponent" and self.priors.stress.name == "alpha" and values.any():
            order = self.inverse_order
        mean, deviation = _moments(values)
        return mean if order > 1 else np.copysign(np.inf, mean), deviation if order > 2 else np.inf

    def quantiles(self, name: str, shares: Any, log_stress: float = 0.0) -> Floats:
        """A parameter's quantiles. Those of the scale are at the given stress."""
        cdf, low, high = self.marginal(name, log_stress)

        def solve(share: float) -> float:
            # In arcsinh, since a log scale can span many orders of magnitude.
            ends = np.arcsinh([low, high]) + np.array([-1e-9, 1e-9])
            return np.sinh(brentq(lambda x: cdf(np.sinh(x)) - share, *ends, xtol=1e-10))

        values = np.clip([solve(share) for share in shares], low, high)
        with np.errstate(over="ignore"):
            return np.exp(values) if name == "scale" else values

    def life_quantiles(self, log_stresses: Floats, q: float, shares: list[float]) -> Floats:
        """At each stress, the quantiles of the age by which the share `q` fails."""
        parameters = self.nodes.parameters
        logs = self._quantity("scale", parameters, log_stresses[:, None])
        logs += np.log(-np.log1p(-q)) / parameters.shape
        with np.errstate(over="ignore"):
            return np.exp(self.nodes.quantiles(logs, shares))

    def marginal(
        self, name: str, log_stress: float = 0.0
    ) -> tuple[Callable[[float], float], float, float]:
        """The distribution function of a parameter (of the log, for the scale), and its range.

        It is summed finely along the score that moves the parameter most, which leaves a smooth
        integrand for the other two.
        """
        parameters, weights = self._tabled, np.outer(_WEIGHTS, _WEIGHTS)
        values = self._quantity(name, parameters, log_stress)
        axis = int(np.argmax([np.ptp(values[_CORE], axis=axis).mean() for axis in range(3)]))
        if name != "scale":
            weights = np.pad(_WEIGHTS[:, None], ((0, 0), (0, len(SCORES) - 1)))  # one level serves
        kept = weights > 1e-7

        def refined(table: Floats) -> Floats:
            return np.moveaxis(table, axis, 2)[kept] @ _REFINE.T

        # The shape's own factor spans many orders of magnitude, so it is interpolated in its log.
        power = 0 if name == self.priors.stress.name else 1 if name in ("shape", "alpha") else -1
        fine = refined(values * parameters.shape**-power)
        fine *= np.exp(refined(power * np.log(parameters.shape)))
        np.clip(fine, values.min(), values.max(), out=fine)
        return _distribution(fine, np.outer(weights[kept], _FINE_MASS)), fine.min(), fine.max()

    @cached_property
    def _tabled(self) -> Parameters:
        return self._parameters(self.table)

    @cached_property
    def _spline(self) -> NdBSpline:
        series = self.table
        for axis in range(3):
            spline = make_interp_spline(SCORES, series, axis=axis)
            series = np.moveaxis(spline.c, 0, axis)
        return NdBSpline((spline.t,) * 3, series, 3)

    def _parameters(self, rows: Floats) -> Parameters:
        shape = self.priors.shape.value(rows[..., 0])
        alpha, scale = self.priors.alpha(shape, rows[..., 1]), self.priors.scale
        # Interpolation may step just over the scale's bounds.
        most, least = (
            alpha * self.centre - shape * (scale.coordinate(end) - self.log_unit)
            for end in (scale.low, scale.high)
        )
        return Parameters(shape, alpha, np.clip(rows[..., 2], least, most))

    def _quantity(self, name: str, parameters: Parameters, log_stress: Any = 0.0) -> Floats:
        shape, alpha, level = parameters
        if name == "scale":
            return self.log_unit - (level + alpha * (log_stress - self.centre)) / shape
        return alpha / shape if name == "exponent" else getattr(parameters, name)


def _moments(values: Floats) -> tuple[float, float]:
    mean = values @ _WEIGHTS @ _WEIGHTS @ _WEIGHTS
    return float(mean), float(np.sqrt((values - mean) ** 2 @ _WEIGHTS @ _WEIGHTS @ _WEIGHTS))


def _distribution(lines: Floats, mass: Floats) -> Callable[[float], float]:
    """The distribution function of `mass`, spread evenly between neighbours on each line."""
    # Cells are grouped, so that only the groups around a value are looked into.
    left, right, mass = (a.reshape(-1, 16) for a in (lines[:, :-1], lines[:, 1:], mass))
    least = np.minimum(left[:, 0], right[:, -1])
    most, totals = np.maximum(left[:, 0], right[:, -1]), mass.sum(axis=1)

    def cdf(x: float) -> float:
        near = np.flatnonzero((least < x) & (x < most))
        width = np.maximum(np.abs(right[near] - left[near]), 1e-200)
        shares = np.clip((x - np.minimum(left[near], right[near])) / width, 0, 1)
        return (totals @ (most <= x) + np.vdot(mass[near], shares)) / totals.sum()

    return cdf
