"""The likelihood of a location-scale family, on the age or on its log.

The solver's parameters are (steepness, intercept, slopes, shift), as `FamilyParameterisation`
defines them. Without left truncation and without a shift, the log-likelihood is concave in them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from gridsurv._numerics import Optimum, blocks, log1mexp, maximise
from gridsurv._typing import Floats
from gridsurv.base import Finding, Likelihood, TrainingData
from gridsurv.base.likelihood import BLOCK, standardise
from gridsurv.models.parametric._families import Family
from gridsurv.models.parametric._family_lifetimes import FamilyParameterisation
from gridsurv.models.parametric._weibull_likelihood import SHAPE_LIMITS, shape_limit_finding

# Trial locations lie below the first failure by these shares of its age.
GAPS = np.array([1, 0.75, 0.5, 0.3, 0.15, 0.07, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7])
# The search for the location ends once the log-likelihood has fallen this far below its best.
_HOPELESS = 20.0
# Over a relative width below this, a difference of probabilities is mostly rounding.
_INSTANT = 1e-6


@dataclass(frozen=True)
class Scores:
    """The standard scores `z` (n,) of some ages, and their `gradient` (k, n) in the parameters."""

    z: Floats
    gradient: Floats
    stretch: Floats | None  # the derivative of the paper's axis in the shift, if there is one

    @classmethod
    def at(
        cls, own: FamilyParameterisation, parameters: Floats, ages: Floats, design: Floats
    ) -> Self:
        """The scores of `ages`. Age zero, and any age up to the location, scores minus infinity."""
        axis = own.axis(ages, parameters[-1])
        begun = (ages > 0) & (axis > -np.inf)
        gradient, stretch = np.zeros((len(parameters), len(ages))), None
        gradient[0], gradient[1:-1] = np.where(begun, axis, 0.0), design
        z = np.where(begun, parameters[:-1] @ gradient[:-1], -np.inf)
        if "location" in own.names:
            stretch = -np.expm1(-gradient[0])
            gradient[-1] = parameters[0] * stretch
        return cls(z, gradient, stretch)

    def hessian(self, slope: Floats, curvature: Floats, steepness: float) -> Floats:
        """The Hessian of a sum of functions of the scores, given their two derivatives."""
        hessian = (self.gradient * curvature) @ self.gradient.T
        if self.stretch is not None:
            hessian[[0, -1], [-1, 0]] += slope @ self.stretch
            hessian[-1, -1] += steepness * slope @ (self.stretch * (1 - self.stretch))
        return hessian


@dataclass(frozen=True)
class _Block:
    """Assets that enter the likelihood in the same way."""

    kind: str  # "survived", "exact" or "interval"
    ages: Floats
    lower: Floats
    design: Floats
    weights: Floats


class FamilyLikelihood(Likelihood):
    """One data set's log-likelihood under one family, with analytic derivatives.

    A survivor contributes its log survival, an exact failure its log density, and an
    interval-censored failure the log of a difference of survivals. Left truncation subtracts the
    log survival at entry, so it is a survivor with a negative weight.
    """

    parameterisation: FamilyParameterisation
    _user_defined = False

    def __init__(self, family: Family, data: TrainingData) -> None:
        self._design = design = standardise(data.static, data.weights)
        records = data.records
        counts, ages = data.weights[records.event], records.time[records.event]
        unit = float(np.exp(np.average(np.log(ages), weights=counts)))
        own = FamilyParameterisation(family, unit, design.centre, design.spread, float(ages.min()))
        super().__init__(own, data, np.zeros(3 + len(design.centre)))
        self.lower[0], self.upper[0] = (1.0, 1.0) if family.name == "exponential" else SHAPE_LIMITS
        self.lower[-1] = 0.0
        self.upper[-1] = own.shift(ages.min() * (1 - GAPS[-1])) if "location" in own.names else 0.0
        self._blocks = list(self._split())

        # The scores must start where their probabilities neither underflow nor overflow.
        axis = own.axis(records.time, 0.0)
        deviation = np.sqrt(np.average(axis[records.event] ** 2, weights=counts))
        reach = max(axis.max(), -axis[records.event].min(), 1.0)
        steepness = np.clip(min(1 / max(deviation, 0.3), 10 / reach), self.lower[0], self.upper[0])
        hazard = counts.sum() / (data.weights @ np.exp(np.minimum(steepness * axis, 600)))
        self.start[:2] = steepness, family.law.score(hazard)

    def _split(self) -> Iterator[_Block]:
        """The terms of the likelihood, in blocks of one kind."""
        records, weights = self.data.records, self.data.weights
        width = records.time - records.lower
        exact = records.event & (width <= _INSTANT * records.time)
        # A very short interval has the probability of its density times its width.
        self._constant = weights[exact & records.interval] @ np.log(width[exact & records.interval])
        for kind, chosen, ages, sign in (
            ("survived", ~records.event, records.time, 1),
            ("survived", records.entry > 0, records.entry, -1),
            ("exact", exact, records.midpoint, 1),
            ("interval", records.event & ~exact, records.time, 1),
        ):
            for rows in blocks(np.flatnonzero(chosen), BLOCK):
                design = self._design.matrix.take(rows, axis=1)
                yield _Block(kind, ages[rows], records.lower[rows], design, sign * weights[rows])

    def reweighted(self, weights: Floats) -> Self:
        other = super().reweighted(weights)
        other._blocks = list(other._split())
        return other

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        value, gradient = self._constant, np.zeros(len(parameters))
        hessian = np.zeros((len(parameters),) * 2)
        for block in self._blocks:
            term = self._intervals if block.kind == "interval" else self._points
            total, slope, curvature = term(block, parameters)
            value, gradient, hessian = value + total, gradient + slope, hessian + curvature
        return float(value), gradient, hessian

    def _points(self, block: _Block, parameters: Floats) -> tuple[float, Floats, Floats]:
        own, weights, steepness = self.parameterisation, block.weights, parameters[0]
        law, scores = own.family.law, Scores.at(own, parameters, block.ages, block.design)
        value, slope, curvature = law.log_density(scores.z)
        if block.kind == "survived":
            hazard = np.exp(law.log_hazard(scores.z))
            curvature = -hazard * (hazard + np.where(hazard > 0, slope, 0.0))
            value, slope = -law.cumulative_hazard(scores.z), -hazard
        total, gradient = weights @ value, scores.gradient @ (weights * slope)
        hessian = scores.hessian(weights * slope, weights * curvature, steepness)
        if block.kind == "exact":
            # The log Jacobian turns the density of the score into that of the age.
            count = weights.sum()
            total += count * np.log(steepness / own.unit)
            gradient[0] += count / steepness
            hessian[0, 0] -= count / steepness**2
            if own.family.logged:
                total += count * parameters[-1] - weights @ scores.gradient[0]
            if scores.stretch is not None:
                gradient[-1] += weights @ (1 - scores.stretch)
                hessian[-1, -1] -= weights @ (scores.stretch * (1 - scores.stretch))
        return float(total), gradient, hessian

    def _intervals(self, block: _Block, parameters: Floats) -> tuple[float, Floats, Floats]:
        own, law, weights = self.parameterisation, self.parameterisation.family.law, block.weights
        ends = [Scores.at(own, parameters, a, block.design) for a in (block.lower, block.ages)]
        before, after = (law.cumulative_hazard(end.z) for end in ends)
        log_probability = log1mexp(after - before) - before
        gradients, hessian = np.zeros(ends[0].gradient.shape), np.zeros((len(parameters),) * 2)
        for sign, end in zip((-1, 1), ends, strict=True):
            log_density, slope, _ = law.log_density(end.z)
            ratio = sign * np.exp(log_density - log_probability)
            gradients += ratio * end.gradient
            curvature = weights * ratio * np.where(ratio != 0, slope, 0.0)
            hessian += end.hessian(weights * ratio, curvature, parameters[0])
        hessian -= (gradients * weights) @ gradients.T
        return float(weights @ log_probability), gradients @ weights, hessian

    def solve(self, start: Floats | None = None, tol: float = 1e-10) -> Optimum:
        if "location" not in self.parameterisation.names:
            return super().solve(start, tol)
        # A bootstrap refit usually finds its local maximum beside the estimate.
        if start is not None and (near := super().solve(start, tol)).converged and near.free[-1]:
            return near
        return self._find_location(self._between_shifts(self.start, 0.0, 0.0))

    def _between_shifts(self, start: Floats, least: float, most: float) -> Optimum:
        """The maximum with the shift held within bounds."""
        lower, upper = np.r_[self.lower[:-1], least], np.r_[self.upper[:-1], most]
        tol = 1e-10 * min(1.0, self.n_failures)
        return maximise(self.derivatives, start, lower=lower, upper=upper, tol=tol)

    def _at_shift(self, optimum: Optimum, shift: float) -> Optimum:
        """The maximum at another location, starting from the same slope at the unit age."""
        start = optimum.parameters.copy()
        start[0] *= np.exp(start[-1] - shift)
        return self._between_shifts(start, shift, shift)

    def _find_location(self, unshifted: Optimum) -> Optimum:
        """The highest local maximum of the profile likelihood of the location.

        With a shape below 1 the likelihood is unbounded at the first failure, so its global
        maximum means nothing. Without a local one, the location is held just before that failure.
        """
        own, records = self.parameterisation, self.data.records
        profile: list[tuple[Optimum, bool]] = []
        for shift in own.shift(own.first_failure * (1 - GAPS)):
            optimum = self._at_shift(profile[-1][0], shift) if profile else unshifted
            with np.errstate(all="ignore"):
                rising = bool(self.derivatives(optimum.parameters)[1][-1] > 0)
            profile.append((optimum, rising))
            if not rising and optimum.value < max(p.value for p, _ in profile) - _HOPELESS:
                break
        peaks = [] if profile[0][1] else [unshifted]
        for (left, rises), (right, still_rises) in pairwise(profile):
            if rises and not still_rises:
                start = max(left, right, key=lambda p: p.value).parameters
                peaks.append(self._between_shifts(start, left.parameters[-1], right.parameters[-1]))
        if not peaks:
            first, second = np.unique(records.time[records.event])[:2]
            peaks = [self._at_shift(unshifted, own.shift(first - min(second - first, first / 2)))]
        best = max(peaks, key=lambda p: p.value)
        return replace(best, n_iter=best.n_iter + sum(p.n_iter for p, _ in profile))

    def _bound_finding(self, name: str, value: float, optimum: Optimum) -> Finding:
        if name != "location":
            return shape_limit_finding(self.parameterisation.names, value, optimum.parameters[0])
        if value == 0:
            message = (
                "The location stopped at its bound of 0: the data show no failure-free period. "
                "The family 'weibull' gives the same fit."
            )
            return Finding("location_at_zero", message, {"parameters": [name]})
        message = (
            "The fit improves without a maximum as the location nears the first failure, as it "
            f"does for a shape of 1 or less. The location is held at {value:g}, just before that "
            "bound. Prefer the family 'weibull'."
        )
        return Finding("parameter_at_bound", message, {"parameters": [name]})
