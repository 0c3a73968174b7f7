"""The location-scale families of lifetime distributions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from gridsurv._typing import Floats


class StandardDistribution(ABC):
    """The distribution of the standard score ``z``, which has no parameters."""

    @abstractmethod
    def cumulative_hazard(self, z: Floats) -> Floats: ...

    @abstractmethod
    def score(self, cumulative_hazard: Floats) -> Floats:
        """The inverse of `cumulative_hazard`."""

    @abstractmethod
    def log_hazard(self, z: Floats) -> Floats: ...

    @abstractmethod
    def log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The log density, with its first and second derivative."""


class ExtremeValue(StandardDistribution):
    """The smallest extreme value distribution, which the log of a Weibull life follows."""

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


class Gaussian(StandardDistribution):
    """The standard normal distribution."""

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
    """A family in which the score ``(log(age - location) - mu) / sigma`` follows `law`.

    If it is not `logged`, the score is ``(age - mu) / sigma``.
    """

    name: str
    law: StandardDistribution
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
