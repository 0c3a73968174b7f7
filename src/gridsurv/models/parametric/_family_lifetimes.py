"""The lifetimes of the location-scale families, and how a fit parameterises them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri, xlogy

from gridsurv._numerics import log_power_difference
from gridsurv._typing import Band, Floats, Ints
from gridsurv.base import Covariates, Finding, Lifetimes, NormalUncertainty, Parameterisation
from gridsurv.models.parametric._families import Family
from gridsurv.models.parametric._weibull_lifetimes import WeibullLifetimes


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
class FamilyParameterisation(Parameterisation):
    """The solver's parameters are (steepness, intercept, slopes, shift).

    The standard score is ``steepness * axis(age) + intercept + slopes @ features``, a straight
    line on probability paper. The features are the covariates less `centre`, over `spread`. The
    axis is zero at `unit`, an age among the failures, whatever the location. The likelihood is then
    nearly normal in these parameters, even where the scale lies far beyond the data. The location
    is ``unit * (1 - exp(-shift))``, and lies below `first_failure`.
    """

    family: Family
    unit: float
    centre: Floats
    spread: Floats
    first_failure: float

    def __post_init__(self) -> None:
        # The exponential is a Weibull whose shape is fixed.
        names = self.family.parameters + ("shape",) * (self.family.name == "exponential")
        self.__dict__.update(names=names, positive=names[:2] if "scale" in names else ("sigma",))

    def positions(self, n_parameters: int) -> Ints:
        last = n_parameters - 1
        return np.r_[[1, 0, last][: len(self.names)], 2:last]

    def effect(self, kind: str) -> str:
        if self.family.logged:
            return "log lifetime ratio" if kind == "coef" else kind
        return "change in mean life" if kind == "coef" else "loss of mean life"

    def location(self, shift: float) -> float:
        """The age before which nothing fails."""
        return float(-self.unit * np.expm1(-shift)) + 0.0

    def shift(self, location: Any) -> Any:
        """The inverse of `location`."""
        return -np.log1p(-location / self.unit)

    def axis(self, ages: Floats, shift: float) -> Floats:
        """Ages on the family's probability paper, which are minus infinity up to the location."""
        if not self.family.logged:
            return ages / self.unit - 1
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(ages - self.location(shift), 0.0) / self.unit) + shift

    def estimates(self, parameters: Floats, kind: str) -> tuple[Floats, Floats]:
        (steepness, intercept), shift, unit = parameters[:2], parameters[-1], self.unit
        sigma = (1.0 if self.family.logged else unit) / steepness
        acceleration = parameters[2:-1] * sigma / self.spread
        offset = acceleration @ self.centre - intercept * sigma
        # At first the rows are mu, log sigma, the accelerations and the location.
        jacobian = np.diag(np.r_[0, 0, sigma / self.spread, unit * np.exp(-shift)])
        jacobian[:-1, 0] = -np.r_[offset, 1, acceleration] / steepness
        jacobian[0, 1:] = np.r_[-sigma, sigma * self.centre / self.spread, -1]
        mu = offset + (np.log(unit) - shift if self.family.logged else unit)
        values = np.r_[mu, np.log(sigma), acceleration, self.location(shift)]
        signs = np.ones(len(values))
        signs[1], signs[2:-1] = -1 if self.family.is_weibull else 1, -1 if kind == "coef" else 1
        rows = np.r_[0, 1, self.positions(len(values))[2:]]
        return (signs * values)[rows] + 0.0, (signs[:, None] * jacobian)[rows]

    def lifetimes(
        self, parameters: Floats, assets: Covariates, uncertainty: NormalUncertainty | None = None
    ) -> Lifetimes:
        # The lifetimes take the steepness as a log, so that no draw of it can be negative.
        mean = np.r_[np.log(parameters[0]), parameters[1:]]
        if uncertainty is not None:
            factor = np.vstack([uncertainty.factor[0] / parameters[0], uncertainty.factor[1:]])
            uncertainty = replace(uncertainty, mean=mean, factor=factor)
        return self.from_features(mean, (assets.static - self.centre) / self.spread, uncertainty)

    def from_features(
        self, parameters: Floats, features: Floats, uncertainty: NormalUncertainty | None = None
    ) -> Lifetimes:
        """The lifetimes of assets with these standardised covariates, given the log steepness."""
        log_steepness, shift = np.clip(parameters[[0, -1]], -300, 300)
        sigma = np.exp(-log_steepness)
        mu = -(parameters[1] + features @ parameters[2:-1])[:, None] * sigma
        if self.family.logged:
            mu = mu + np.log(self.unit) - shift
        else:
            mu, sigma = self.unit * (1 + mu), self.unit * sigma
        columns = mu, np.full(mu.shape, sigma), np.full(mu.shape, self.location(shift))
        return FittedLifetimes(self.family, *columns, self, features, uncertainty)


@dataclass(frozen=True, eq=False, repr=False)
class FittedLifetimes(FamilyLifetimes):
    """The lifetimes from a fit, which can be made again under draws of its parameters."""

    _parameterisation: FamilyParameterisation
    _features: Floats
    uncertainty: NormalUncertainty | None = None

    def take(self, rows: Ints) -> Self:
        return replace(super().take(rows), _features=self._features[rows])

    def with_parameters(self, parameters: Floats) -> Lifetimes:
        return self._parameterisation.from_features(parameters, self._features)

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        whole = self.uncertainty
        if whole is None or not whole.factor[-1].any():
            return super().compute_hazard_band(start, ages, level)
        # The delta method would claim that nothing can fail before the estimated location. So the
        # confidence ellipsoid is cut into slices of one location each, and their bands are joined.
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
            remaining = 2 * ndtr(np.sqrt(radius**2 - distance**2)) - 1
            band = within.compute_hazard_band(start, ages, remaining)
            low, high = np.minimum(low, band[0]), np.maximum(high, band[1])
        return low, high


def check_negative_lives(lifetimes: Lifetimes) -> list[Finding]:
    """Find a normal distribution that gives negative ages a probability of over 1%."""
    share = float(lifetimes.cdf(0).max(initial=0.0))
    message = (
        f"The normal distribution puts up to {share:.1%} of its mass below age zero, which counts "
        "as failure on installation. Prefer 'weibull' or 'lognormal'."
    )
    return [Finding("negative_lives", message, {"share": share})] if share > 0.01 else []
