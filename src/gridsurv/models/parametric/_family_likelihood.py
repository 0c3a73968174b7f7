"""The censored, truncated log-likelihood of a family of lifetimes."""

from dataclasses import dataclass

import numpy as np

from gridsurv._numerics import blocks, log1mexp
from gridsurv._typing import Floats, Ints
from gridsurv.base.likelihood import BLOCK
from gridsurv.models.parametric._family_lifetimes import Coordinates
from gridsurv.target import Records

# A difference of probabilities over a relative width below this is mostly rounding.
_INSTANT = 1e-6


@dataclass(frozen=True)
class Scores:
    """The standard scores `z` of some ages, and their `gradient` (k, n) in the parameters."""

    z: Floats
    gradient: Floats
    stretch: Floats | None  # the axis's derivative in the shift, if the family has one

    def bend(self, slope: Floats, steepness: float) -> Floats:
        """The sum of the scores' own Hessians, weighted by `slope`."""
        hessian = np.zeros((len(self.gradient),) * 2)
        if self.stretch is not None:
            hessian[0, -1] = hessian[-1, 0] = slope @ self.stretch
            hessian[-1, -1] = steepness * slope @ (self.stretch * (1 - self.stretch))
        return hessian


def scores_at(coordinates: Coordinates, parameters: Floats, ages: Floats, design: Floats) -> Scores:
    """Scores under (steepness, intercept, slopes, shift). Age zero is before all else."""
    axis = coordinates.axis(ages, parameters[-1])
    begun = (ages > 0) & (axis > -np.inf)
    gradient, stretch = np.zeros((len(parameters), len(ages))), None
    gradient[0], gradient[1:-1] = np.where(begun, axis, 0.0), design
    z = np.where(begun, parameters[:-1] @ gradient[:-1], -np.inf)
    if "location" in coordinates.family.parameters:
        stretch = -np.expm1(-gradient[0])
        gradient[-1] = parameters[0] * stretch
    return Scores(z, gradient, stretch)


@dataclass(frozen=True)
class _Part:
    kind: str
    ages: Floats
    lower: Floats
    design: Floats
    weights: Floats


class FamilyLikelihood:
    """The log-likelihood with its gradient and Hessian, in (steepness, intercept, slopes, shift).

    With no delayed entry and no shift it is concave. `design` has a row of ones, then one row per
    slope.
    """

    def __init__(
        self, coordinates: Coordinates, records: Records, weights: Floats, design: Floats
    ) -> None:
        self._coordinates, self._law = coordinates, coordinates.family.law
        width = records.time - records.lower
        exact = records.event & (width <= _INSTANT * records.time)
        narrow = exact & records.interval
        self._constant = weights[narrow] @ np.log(width[narrow])

        def part(kind: str, rows: Ints, ages: Floats, sign: int) -> _Part:
            columns = design.take(rows, axis=1)
            return _Part(kind, ages[rows], records.lower[rows], columns, sign * weights[rows])

        self._parts = [
            part(kind, rows, ages, sign)
            for kind, chosen, ages, sign in (
                ("survived", ~records.event, records.time, 1),
                ("survived", records.entry > 0, records.entry, -1),
                ("exact", exact, records.midpoint, 1),
                ("interval", records.event & ~exact, records.time, 1),
            )
            for rows in blocks(np.flatnonzero(chosen), BLOCK)
        ]

    def __call__(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        value, gradient = self._constant, np.zeros(len(parameters))
        hessian = np.zeros((len(parameters),) * 2)
        for part in self._parts:
            term = self._intervals if part.kind == "interval" else self._points
            total, slope, curvature = term(part, parameters)
            value, gradient, hessian = value + total, gradient + slope, hessian + curvature
        return float(value), gradient, hessian

    def _points(self, part: _Part, parameters: Floats) -> tuple[float, Floats, Floats]:
        scores = scores_at(self._coordinates, parameters, part.ages, part.design)
        weights, steepness = part.weights, parameters[0]
        value, slope, curvature = self._law.log_density(scores.z)
        if part.kind == "survived":
            hazard = np.exp(self._law.log_hazard(scores.z))
            curvature = -hazard * (hazard + np.where(hazard > 0, slope, 0.0))
            value, slope = -self._law.cumulative_hazard(scores.z), -hazard
        total, gradient = weights @ value, scores.gradient @ (weights * slope)
        hessian = (scores.gradient * (weights * curvature)) @ scores.gradient.T
        hessian += scores.bend(weights * slope, steepness)
        if part.kind == "exact":
            # From the density of the score to that of the age.
            count = weights.sum()
            total += count * np.log(steepness / self._coordinates.unit)
            gradient[0] += count / steepness
            hessian[0, 0] -= count / steepness**2
            if self._coordinates.family.logged:
                total += count * parameters[-1] - weights @ scores.gradient[0]
            if scores.stretch is not None:
                gradient[-1] += weights @ (1 - scores.stretch)
                hessian[-1, -1] -= weights @ (scores.stretch * (1 - scores.stretch))
        return float(total), gradient, hessian

    def _intervals(self, part: _Part, parameters: Floats) -> tuple[float, Floats, Floats]:
        ends = [
            scores_at(self._coordinates, parameters, ages, part.design)
            for ages in (part.lower, part.ages)
        ]
        before, after = (self._law.cumulative_hazard(end.z) for end in ends)
        log_chance = log1mexp(after - before) - before
        each, hessian = np.zeros(ends[0].gradient.shape), np.zeros((len(parameters),) * 2)
        for sign, end in zip((-1, 1), ends, strict=True):
            log_density, slope, _ = self._law.log_density(end.z)
            ratio = sign * np.exp(log_density - log_chance)
            each += ratio * end.gradient
            curvature = part.weights * ratio * np.where(ratio != 0, slope, 0.0)
            hessian += (end.gradient * curvature) @ end.gradient.T
            hessian += end.bend(part.weights * ratio, parameters[0])
        hessian -= (each * part.weights) @ each.T
        return float(part.weights @ log_chance), each @ part.weights, hessian
