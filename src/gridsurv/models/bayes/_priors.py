"""Priors of the inverse power law Weibull model, each on a coordinate that suits quadrature."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from gridsurv._typing import Floats
from gridsurv._validation import check_number
from gridsurv.exceptions import InputError, InputTypeError

DEFAULT_EXPONENT = (0.0, 30.0)
_TAIL = 1e-15


@dataclass(frozen=True)
class Prior:
    """One parameter's prior, between `low` and `high`, which are equal if it is known.

    With no `distribution` it is flat: in the log for the scale, and otherwise in the value.
    Shape and scale are integrated in their logs. The stress parameter may be negative, so its
    coordinate is ``arcsinh((value - centre) / spread)``, which also draws in long tails.
    """

    name: str
    low: float
    high: float
    distribution: Any = None
    centre: float = 0.0
    spread: float = 1.0

    @property
    def logged(self) -> bool:
        """Whether the coordinate is the log."""
        return self.name in ("shape", "scale")

    @property
    def proper(self) -> bool:
        """Whether it integrates to one."""
        return self.distribution is not None or np.isfinite(self.high)

    @property
    def known(self) -> bool:
        """Whether it is a single value."""
        return self.low == self.high

    def coordinate(self, value: Any) -> Floats:
        """The coordinate of a value."""
        with np.errstate(divide="ignore"):
            return np.log(value) if self.logged else np.arcsinh((value - self.centre) / self.spread)

    def value(self, coordinate: Any) -> Floats:
        """The value at a coordinate, kept within the bounds."""
        with np.errstate(over="ignore"):
            if self.logged:
                return np.clip(np.exp(coordinate), self.low, self.high)
            return np.clip(self.centre + self.spread * np.sinh(coordinate), self.low, self.high)

    def reach(self) -> Floats:
        """The coordinates between which all but a negligible share of it lies."""
        ends = np.array([self.low, self.high])
        if self.known:
            return self.coordinate(ends) + np.array([-1e-3, 1e-3])
        if self.distribution is not None:
            with np.errstate(divide="ignore", over="ignore"):
                tails = np.array([self.distribution.ppf(_TAIL), self.distribution.isf(_TAIL)])
            ends = np.where(np.isfinite(self.coordinate(ends)), ends, tails)
            return np.clip(self.coordinate(ends), -700, 700)
        return self.coordinate(ends)

    def log_density(self, coordinate: Floats) -> Floats:
        """The log density of the coordinate, up to a constant."""
        if self.known or (self.name == "scale" and self.distribution is None):
            return np.zeros(coordinate.shape)
        stretch = coordinate if self.logged else np.logaddexp(coordinate, -coordinate)
        if self.distribution is None:
            return stretch
        with np.errstate(all="ignore"):
            density = self.distribution.logpdf(self.value(coordinate)) + stretch
        return np.where(np.isfinite(density), density, -np.inf)

    def cdf(self, value: Any) -> Floats:
        """The probability below `value`. The prior must be proper."""
        if self.distribution is not None:
            return self.distribution.cdf(value)
        ends = [self.low, self.high]
        if self.name == "scale":
            return np.interp(np.log(value), np.log(ends), [0.0, 1.0])
        return np.interp(value, ends, [0.0, 1.0])

    def tail_index(self) -> float:
        """The order from which the scale's moments are infinite."""
        if np.isfinite(self.high) or self.distribution is None:
            return np.inf if self.proper else 0.0
        near, far = self.log_density(np.log(self.distribution.median()) + np.array([200.0, 201.0]))
        return float(np.round(near - far, 6)) if np.isfinite(far) else np.inf


@dataclass(frozen=True)
class Priors:
    """Three independent priors. That of `stress` is on the exponent or on alpha."""

    shape: Prior
    stress: Prior
    scale: Prior

    def alpha(self, shape: Floats, coordinate: Floats) -> Floats:
        """Shape times exponent, at a coordinate of the stress parameter."""
        return self.stress.value(coordinate) * (shape if self.stress.name == "exponent" else 1.0)


def read_priors(shape: Any, exponent: Any, alpha: Any, scale: Any) -> Priors:
    """Check the estimator's four arguments."""
    if exponent is not None and alpha is not None:
        raise InputError(
            "Give exponent_prior or alpha_prior, not both: alpha is shape times exponent."
        )
    if alpha is None:
        stress = _read("exponent", DEFAULT_EXPONENT if exponent is None else exponent)
    else:
        stress = _read("alpha", alpha)
    return Priors(_read("shape", shape), stress, _read("scale", scale))


def _read(name: str, given: Any) -> Prior:
    argument, least = f"{name}_prior", 0.0 if name in ("shape", "scale") else None
    if given is None:
        return Prior(name, 0.0, np.inf)
    if isinstance(getattr(given, "dist", None), stats.rv_continuous):
        return _from_distribution(name, given, positive=least is not None)
    if isinstance(given, numbers.Real) and name != "scale":
        value = check_number(given, argument, above=least)
        return Prior(name, value, value, centre=value)
    if not isinstance(given, tuple | list | np.ndarray) or np.shape(given) != (2,):
        raise InputTypeError(
            f"{argument} must be a range (low, high) or a frozen continuous scipy.stats "
            f"distribution, such as scipy.stats.lognorm(0.3, scale=3); got {given!r}."
        )
    low = check_number(given[0], f"The low end of {argument}", above=least)
    high = check_number(given[1], f"The high end of {argument}", above=low)
    return Prior(name, low, high, centre=(low + high) / 2, spread=high - low)


def _from_distribution(name: str, distribution: Any, positive: bool) -> Prior:
    quartiles = distribution.ppf(np.array([0.25, 0.5, 0.75])[:, None])
    if quartiles.size != 3 or not np.isfinite(quartiles).all():
        raise InputError(f"{name}_prior has invalid parameters. Give one valid number for each.")
    low, high = map(float, distribution.support())
    if positive and low < 0:
        if (negative := distribution.cdf(0.0)) > 0.01:
            raise InputError(
                f"{name}_prior gives a probability of {negative:.2g} to a negative {name}. Use a "
                "positive distribution, such as scipy.stats.lognorm or truncnorm."
            )
        low = 0.0
    if name != "scale" and not np.isfinite(distribution.var()):
        raise InputError(
            f"{name}_prior has no finite variance, so the posterior may have no mean. Use a "
            "distribution with lighter tails, or a range."
        )
    first, median, third = quartiles[:, 0]
    return Prior(name, low, high, distribution, median, third - first)
