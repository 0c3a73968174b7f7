"""Maximum likelihood for the families of lifetimes."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from gridsurv._numerics import Optimum, maximise
from gridsurv._typing import Bools, Floats
from gridsurv.base import Lifetimes, NormalUncertainty
from gridsurv.base.likelihood import standardise
from gridsurv.models.parametric._family_lifetimes import Coordinates, Family
from gridsurv.models.parametric._family_likelihood import FamilyLikelihood
from gridsurv.models.parametric._weibull_likelihood import SHAPE_LIMITS
from gridsurv.target import Records

# Trial locations lie below the first failure by these shares of its age.
GAPS = np.array([1, 0.75, 0.5, 0.3, 0.15, 0.07, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7])
_HOPELESS = 20.0


@dataclass(frozen=True)
class FamilyFit:
    """Estimates of (steepness, intercept, slopes, shift). It holds no data about single assets."""

    coordinates: Coordinates
    centre: Floats
    spread: Floats
    parameters: Floats
    factor: Floats  # times its transpose, the covariance
    log_likelihood: float
    estimated: Bools  # not fixed beforehand
    at_bound: Bools
    loose: Bools  # running away, or in a flat direction
    first_failure: float  # the location lies below it
    n_iter: int = 1
    converged: bool = True

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return float(2 * self.estimated.sum() - 2 * self.log_likelihood)

    @cached_property
    def natural(self) -> tuple[Floats, Floats]:
        """(mu, log sigma, accelerations, location), and their covariance factor."""
        (steepness, intercept), shift = self.parameters[:2], self.parameters[-1]
        unit, logged = self.coordinates.unit, self.coordinates.family.logged
        sigma = (1.0 if logged else unit) / steepness
        acceleration = self.parameters[2:-1] * sigma / self.spread
        offset = acceleration @ self.centre - intercept * sigma
        jacobian = np.diag(np.r_[0, 0, sigma / self.spread, unit * np.exp(-shift)])
        jacobian[:-1, 0] = -np.r_[offset, 1, acceleration] / steepness
        jacobian[0, 1:] = np.r_[-sigma, sigma * self.centre / self.spread, -1]
        mu = offset + (np.log(unit) - shift if logged else unit)
        values = np.r_[mu, np.log(sigma), acceleration, self.coordinates.location(shift)]
        return values, jacobian @ self.factor

    def lifetimes(self, static: Floats, caveat: str | None = None) -> Lifetimes:
        """The lifetimes of assets with these covariates."""
        mean, factor = self.parameters.copy(), self.factor.copy()
        mean[0], factor[0] = np.log(mean[0]), factor[0] / mean[0]
        features = (static - self.centre) / self.spread
        return self.coordinates.lifetimes(mean, features, NormalUncertainty(mean, factor, caveat))


class FamilyProblem:
    """One data set under one family. Every asset has a weight and some time under observation."""

    def __init__(self, family: Family, records: Records, weights: Floats, static: Floats) -> None:
        self.records, self.weights = records, weights
        self.design = standardise(static, weights)
        self._counts, self._ages = weights[records.event], records.time[records.event]
        unit = float(np.exp(np.average(np.log(self._ages), weights=self._counts)))
        self.coordinates = Coordinates(family, unit)
        self.log_likelihood = FamilyLikelihood(
            self.coordinates, records, weights, self.design.matrix
        )
        shaped, located = len(family.parameters) > 1, "location" in family.parameters
        self.estimated = np.r_[shaped, True, ~self.design.redundant, located]
        self._upper = np.where(self.estimated, np.inf, 0.0)
        self._lower = 0.0 - self._upper
        self._lower[0], self._upper[0] = SHAPE_LIMITS if shaped else (1.0, 1.0)

    def solve(self) -> FamilyFit:
        """Maximise the likelihood."""
        optimum = self._maximise(self._start(), 0.0, 0.0)
        if self.estimated[-1]:
            optimum = self._find_location(optimum)
        factor, flat = optimum.covariance_factor()
        return FamilyFit(
            self.coordinates,
            self.design.centre,
            self.design.spread,
            optimum.parameters,
            factor,
            optimum.value,
            self.estimated,
            at_bound=self.estimated & ~optimum.free,
            loose=optimum.running_away | (flat & optimum.converged),
            first_failure=float(self._ages.min()),
            n_iter=optimum.n_iter + 1,
            converged=optimum.converged,
        )

    def _start(self) -> Floats:
        axis = self.coordinates.axis(self.records.time, 0.0)
        failed = axis[self.records.event]
        deviation = np.sqrt(np.average(failed**2, weights=self._counts))
        start = np.zeros(len(self.estimated))
        # Scores must start where their probabilities neither underflow nor overflow.
        steepness = min(1 / max(deviation, 0.3), 10 / max(axis.max(), -failed.min(), 1.0))
        start[0] = np.clip(steepness, self._lower[0], self._upper[0])
        hazard = self._counts.sum() / (self.weights @ np.exp(np.minimum(start[0] * axis, 600)))
        start[1] = self.coordinates.family.law.score(hazard)
        return start

    def _maximise(self, start: Floats, least_shift: float, most_shift: float) -> Optimum:
        return maximise(
            self.log_likelihood,
            start,
            lower=np.r_[self._lower[:-1], least_shift],
            upper=np.r_[self._upper[:-1], most_shift],
            # Weights that are fractions of an asset must not loosen the tolerance.
            tol=1e-10 * min(1.0, self._counts.sum()),
        )

    def _moved(self, optimum: Optimum, shift: float) -> Optimum:
        """The best fit at another location, starting from the same slope at the unit age."""
        start = optimum.parameters.copy()
        start[0] *= np.exp(start[-1] - shift)
        return self._maximise(start, shift, shift)

    def _find_location(self, unshifted: Optimum) -> Optimum:
        """The highest local maximum over the location.

        With a shape below 1 the likelihood has no bound at the first failure, so the global
        maximum means nothing. With no local one, the location is held just before that failure.
        """
        ages = np.unique(self._ages)
        profile: list[tuple[Optimum, bool]] = []
        for shift in self.coordinates.shift(ages[0] * (1 - GAPS)):
            optimum = self._moved(profile[-1][0], shift) if profile else unshifted
            with np.errstate(all="ignore"):
                rising = bool(self.log_likelihood(optimum.parameters)[1][-1] > 0)
            profile.append((optimum, rising))
            if not rising and optimum.value < max(p.value for p, _ in profile) - _HOPELESS:
                break
        peaks = [] if profile[0][1] else [unshifted]
        for (left, rises), (right, still_rises) in pairwise(profile):
            if rises and not still_rises:
                start = max(left, right, key=lambda p: p.value).parameters
                peaks.append(self._maximise(start, left.parameters[-1], right.parameters[-1]))
        if peaks:
            best = max(peaks, key=lambda p: p.value)
        else:
            gap = min(ages[1] - ages[0], ages[0] / 2)
            best = self._moved(unshifted, float(self.coordinates.shift(ages[0] - gap)))
        return replace(best, n_iter=best.n_iter + sum(p.n_iter for p, _ in profile))
