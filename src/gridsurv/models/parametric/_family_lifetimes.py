"""Lifetimes whose age, or log age, follows a shifted and scaled standard law."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, ndtri_exp, xlogy

from gridsurv._numerics import log_power_difference
from gridsurv._typing import Floats, Ints
from gridsurv.base import Lifetimes, NormalUncertainty
from gridsurv.models.parametric._weibull_lifetimes import WeibullLifetimes


class Law(ABC):
    """A standard distribution of the score ``z``."""

    @abstractmethod
    def cumulative_hazard(self, z: Floats) -> Floats: ...

    @abstractmethod
    def score(self, cumulative_hazard: Floats) -> Floats:
        """The inverse of `cumulative_hazard`."""

    @abstractmethod
    def log_hazard(self, z: Floats) -> Floats: ...

    @abstractmethod
    def log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The log density and its two derivatives."""


class ExtremeValue(Law):
    """The law of the log of a unit exponential life."""

    def cumulative_hazard(self, z: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(z)

    def score(self, cumulative_hazard: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(cumulative_hazard)

    def log_hazard(self, z: Floats) -> Floats:
        return z

    def log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        hazard = self.cumulative_hazard(z)
        return z - hazard, 1 - hazard, -hazard


class Gaussian(Law):
    """The standard normal law."""

    def cumulative_hazard(self, z: Floats) -> Floats:
        return 0.0 - log_ndtr(-z)

    def score(self, cumulative_hazard: Floats) -> Floats:
        return -ndtri_exp(-cumulative_hazard)

    def log_hazard(self, z: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            mills_ratio = erfcx(z / np.sqrt(2)) * np.sqrt(np.pi / 2)
            return np.where(z < -20, self.log_density(z)[0], -np.log(mills_ratio))

    def log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        return -(z**2 + np.log(2 * np.pi)) / 2, -z, np.full(z.shape, -1.0)


@dataclass(frozen=True)
class Family:
    """``(log(age - location) - mu) / sigma`` follows `law`; without the log unless `logged`."""

    name: str
    law: Law
    logged: bool
    parameters: tuple[str, ...]

    @property
    def is_weibull(self) -> bool:
        """Whether it is written with scale ``exp(mu)`` and shape ``1 / sigma``."""
        return "scale" in self.parameters


FAMILIES = {
    family.name: family
    for family in (
        Family("weibull", ExtremeValue(), True, ("scale", "shape")),
        Family("lognormal", Gaussian(), True, ("mu", "sigma")),
        Family("normal", Gaussian(), False, ("mu", "sigma")),
        Family("exponential", ExtremeValue(), True, ("scale",)),
        Family("weibull3", ExtremeValue(), True, ("scale", "shape", "location")),
    )
}


@dataclass(frozen=True, eq=False, repr=False)
class FamilyLifetimes(Lifetimes):
    """One family, with each asset's parameters in columns of shape (n, 1).

    Probability below age zero counts as failure at age zero.
    """

    _family: Family
    _mu: Floats
    _sigma: Floats
    _location: Floats

    def __len__(self) -> int:
        return len(self._mu)

    def take(self, rows: Ints) -> Self:
        return replace(
            self, _mu=self._mu[rows], _sigma=self._sigma[rows], _location=self._location[rows]
        )

    def _elapsed(self, ages: Floats) -> Floats:
        return np.maximum(ages - self._location, 0.0)

    def _scores(self, ages: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            axis = np.log(self._elapsed(ages)) if self._family.logged else ages
            return (axis - self._mu) / self._sigma

    def _ages(self, scores: Floats) -> Floats:
        with np.errstate(over="ignore"):
            axis = self._mu + self._sigma * scores
            return np.maximum(self._location + np.exp(axis) if self._family.logged else axis, 0.0)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self._family.law.cumulative_hazard(self._scores(ages))

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        if not self._family.is_weibull:
            return super().compute_hazard_between(start, stop)
        first = np.where(start > 0, self._elapsed(start), 0.0)
        growth = log_power_difference(first, self._elapsed(stop), 1 / self._sigma)  # type: ignore[arg-type]
        return self._family.law.cumulative_hazard(growth - self._mu / self._sigma)

    def compute_log_hazard(self, ages: Floats) -> Floats:
        family, elapsed = self._family, self._elapsed(ages)
        if family.is_weibull:
            shape = 1 / self._sigma
            log_hazard = np.log(shape) - shape * self._mu + xlogy(shape - 1, elapsed)
            return np.where(ages < self._location, -np.inf, log_hazard)
        log_hazard = family.law.log_hazard(self._scores(ages)) - np.log(self._sigma)
        if not family.logged:
            return log_hazard
        inside = (elapsed > 0) & np.isfinite(elapsed)
        return np.where(inside, log_hazard - np.log(np.where(inside, elapsed, 1.0)), -np.inf)

    def compute_typical_life(self) -> Floats:
        return self._ages(np.ones((1, 1)))[:, 0]

    def _so_far(self, start: Floats) -> Floats:
        return np.where(start > 0, self.compute_cumulative_hazard(start), 0.0)

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        first = start[:, None]
        before = self._so_far(first)
        ages = self._ages(self._family.law.score(before + levels))
        return np.where(np.isinf(before), first, np.maximum(ages, first))

    def compute_remaining_life(self, age: Floats) -> Floats:
        law, start, sigma = self._family.law, age[:, None], self._sigma
        if self._family.is_weibull:
            if not len(self) or np.ptp(sigma) > 0 or (self._location < 0).any():
                return super().compute_remaining_life(age)
            weibull = WeibullLifetimes(np.r_[0, -np.log(sigma[0]), -1], self._mu / sigma)
            grace = np.maximum(self._location[:, 0] - age, 0.0)
            return grace + weibull.compute_remaining_life(self._elapsed(start)[:, 0])
        z = self._scores(start)
        with np.errstate(over="ignore", invalid="ignore"):
            if not self._family.logged:
                excess = np.where(z > 1e3, 1 / np.maximum(z, 1), np.exp(law.log_hazard(z)) - z)
                alive = np.where(start > 0, 1.0, np.exp(-law.cumulative_hazard(z)))
                return (sigma * excess * alive)[:, 0]
            tails = law.cumulative_hazard(z) - law.cumulative_hazard(z - sigma)
            young = np.exp(self._mu + sigma**2 / 2 + tails) - start
            old = start * np.expm1(law.log_hazard(z) - law.log_hazard(z - sigma))
        return np.where(z > 0, old, young)[:, 0]

    def compute_mode(self, start: Floats) -> Floats:
        if self._family.is_weibull:
            peak = self._family.law.score(np.maximum(1 - self._sigma, 0.0))
        else:
            peak = -self._sigma * self._family.logged
        return np.maximum(self._ages(peak)[:, 0], start)


@dataclass(frozen=True)
class Coordinates:
    """What a fit's parameters (log steepness, intercept, slopes, shift) mean.

    The score is ``steepness * axis(age) + intercept + slopes . features``. The axis is zero at
    `unit`, an age among the failures, whatever the location; so the parameters are nearly normal
    even where the scale lies far beyond the data. The location is ``unit * (1 - exp(-shift))``.
    """

    family: Family
    unit: float

    def location(self, shift: float) -> float:
        """The age before which nothing fails."""
        return float(-self.unit * np.expm1(-shift)) + 0.0

    def shift(self, location: Floats) -> Floats:
        """The inverse of `location`."""
        return -np.log1p(-location / self.unit)

    def axis(self, ages: Floats, shift: float) -> Floats:
        """Ages on the family's probability paper; minus infinity up to the location."""
        if not self.family.logged:
            return ages / self.unit - 1
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(ages - self.location(shift), 0.0) / self.unit) + shift

    def lifetimes(
        self, parameters: Floats, features: Floats, uncertainty: NormalUncertainty | None = None
    ) -> "FittedLifetimes":
        """The lifetimes of assets with these standardised covariates."""
        log_steepness, shift = np.clip(parameters[[0, -1]], -300, 300)
        sigma = np.exp(-log_steepness)
        mu = -(parameters[1] + features @ parameters[2:-1])[:, None] * sigma
        if self.family.logged:
            mu = mu + np.log(self.unit) - shift
        else:
            mu, sigma = self.unit * (1 + mu), self.unit * sigma
        sigmas, locations = np.full(mu.shape, sigma), np.full(mu.shape, self.location(shift))
        return FittedLifetimes(
            self.family,
            mu,
            sigmas,
            locations,
            _coordinates=self,
            _features=features,
            uncertainty=uncertainty,
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedLifetimes(FamilyLifetimes):
    """A family's lifetimes that can be made again under other parameters."""

    _coordinates: Coordinates
    _features: Floats
    uncertainty: NormalUncertainty | None = None

    def take(self, rows: Ints) -> Self:
        return replace(super().take(rows), _features=self._features[rows])

    def with_parameters(self, parameters: Floats) -> Lifetimes:
        return self._coordinates.lifetimes(parameters, self._features)

    def compute_hazard_band(
        self, start: Floats, ages: Floats, level: float
    ) -> tuple[Floats, Floats]:
        whole = self.uncertainty
        if whole is None or not whole.factor[-1].any():
            return super().compute_hazard_band(start, ages, level)
        # The delta method would claim certainty up to the estimated location. So cut the
        # confidence region into slices of one location each, and join their bands.
        axis = whole.factor[-1] / np.linalg.norm(whole.factor[-1])
        along, radius = whole.factor @ axis, ndtri((1 + level) / 2)
        across = whole.factor - np.outer(along, axis)
        across[-1] = 0.0
        low, high = np.full(ages.shape, np.inf), np.zeros(ages.shape)
        distances = np.maximum(radius * np.linspace(-1, 1, 11), -whole.mean[-1] / along[-1])
        for distance in np.unique(distances):
            mean = whole.mean + distance * along
            mean[-1] = max(mean[-1], 0.0)
            within = replace(self, uncertainty=NormalUncertainty(mean, across, whole.caveat))
            band = within.compute_hazard_band(
                start, ages, 2 * ndtr(np.sqrt(radius**2 - distance**2)) - 1
            )
            low, high = np.minimum(low, band[0]), np.maximum(high, band[1])
        return low, high


_REAL_MASS = 0.01


def mass_below_zero(lifetimes: Lifetimes) -> str | None:
    """A message if a normal distribution gives negative ages a probability that matters."""
    mass = lifetimes.cdf(0).max(initial=0.0)
    if mass <= _REAL_MASS:
        return None
    return (
        f"The normal distribution puts up to {mass:.1%} of its mass below age zero, which counts "
        "as failure on installation. Prefer 'weibull' or 'lognormal'."
    )
