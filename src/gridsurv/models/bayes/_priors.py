"""The priors of the inverse power law Weibull model, and the coordinates for integrating them."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from gridsurv._typing import Floats
from gridsurv._validation import check_number
from gridsurv.exceptions import InputError, InputTypeError

_DEFAULT_EXPONENT_RANGE = (0.0, 30.0)
_NEGLIGIBLE_TAIL = 1e-15


@dataclass(frozen=True)
class Prior:
    """The prior of one parameter.

    The quadrature integrates over a *coordinate* of each parameter instead of its value. For the
    shape and the scale this is the log. The exponent and alpha may be negative, so theirs is
    ``arcsinh((value - centre) / spread)``, which is linear near the centre and logarithmic in the
    tails.

    Attributes
    ----------
    name : {"shape", "scale", "exponent", "alpha"}
    low, high : float
        The support. The two are equal if the parameter is fixed.
    distribution : frozen scipy.stats distribution or None
        None stands for a flat prior: in the log for the scale, and otherwise in the value.
    centre, spread : float
        The location and the scale of the arcsinh coordinate.
    """

    name: str
    low: float
    high: float
    distribution: Any = None
    centre: float = 0.0
    spread: float = 1.0

    @property
    def positive(self) -> bool:
        """Whether the parameter must be positive, so that its coordinate is its log."""
        return self.name in ("shape", "scale")

    @property
    def proper(self) -> bool:
        """Whether the prior has a finite integral."""
        return self.distribution is not None or np.isfinite(self.high)

    @property
    def fixed(self) -> bool:
        """Whether the prior is a single value."""
        return self.low == self.high

    def coordinate(self, value: Any) -> Floats:
        """The coordinate of a value."""
        if not self.positive:
            return np.arcsinh((value - self.centre) / self.spread)
        with np.errstate(divide="ignore"):
            return np.log(value)

    def value(self, coordinate: Any) -> Floats:
        """The value at a coordinate, clipped to the support."""
        with np.errstate(over="ignore"):
            if self.positive:
                return np.clip(np.exp(coordinate), self.low, self.high)
            return np.clip(self.centre + self.spread * np.sinh(coordinate), self.low, self.high)

    def limits(self) -> Floats:
        """The two coordinates between which all but a negligible part of the prior lies.

        They are infinite for an improper prior. A fixed parameter gets a narrow range, all of which
        `value` maps to the same number, so that the quadrature needs no special case for it.
        """
        ends = self.coordinate(np.array([self.low, self.high]))
        if self.distribution is None:
            return ends + np.array([-1e-3, 1e-3]) if self.fixed else ends
        with np.errstate(divide="ignore", over="ignore"):
            tails = self.distribution.ppf(_NEGLIGIBLE_TAIL), self.distribution.isf(_NEGLIGIBLE_TAIL)
        finite_ends = np.where(np.isfinite(ends), [self.low, self.high], tails)
        return np.clip(self.coordinate(finite_ends), -700, 700)

    def log_density(self, coordinate: Floats) -> Floats:
        """The log density of the coordinate, including the Jacobian, up to a constant."""
        if self.fixed or (self.name == "scale" and self.distribution is None):
            return np.zeros(coordinate.shape)
        log_jacobian = coordinate if self.positive else np.logaddexp(coordinate, -coordinate)
        if self.distribution is None:
            return log_jacobian
        with np.errstate(all="ignore"):
            result = self.distribution.logpdf(self.value(coordinate)) + log_jacobian
        return np.where(np.isfinite(result), result, -np.inf)

    def cdf(self, value: Any) -> Floats:
        """The prior probability below `value`. The prior must be proper."""
        if self.distribution is not None:
            return self.distribution.cdf(value)
        if self.name == "scale":
            return np.interp(np.log(value), np.log([self.low, self.high]), [0.0, 1.0])
        return np.interp(value, [self.low, self.high], [0.0, 1.0])

    def tail_index(self) -> float:
        """For the scale, the power ``a`` with which the density of its log falls as ``scale**-a``.

        Moments of order ``a`` and above are infinite. It is measured as the slope of the log
        density far out in the tail.
        """
        if np.isfinite(self.high) or self.distribution is None:
            return np.inf if self.proper else 0.0
        near, far = self.log_density(np.log(self.distribution.median()) + np.array([200.0, 201.0]))
        return float(np.round(near - far, 6)) if np.isfinite(far) else np.inf


@dataclass(frozen=True)
class Priors:
    """Three independent priors. `stress` is that of the stress parameter: the exponent or alpha."""

    shape: Prior
    stress: Prior
    scale: Prior

    def shape_and_alpha(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The shape and alpha, from their priors' coordinates in the first two columns."""
        shape, value = self.shape.value(coordinates[..., 0]), self.stress.value(coordinates[..., 1])
        return shape, value * shape if self.stress.name == "exponent" else value


def read_priors(shape: Any, exponent: Any, alpha: Any, scale: Any) -> Priors:
    """Check and convert the estimator's four prior arguments."""
    if exponent is not None and alpha is not None:
        message = "Give exponent_prior or alpha_prior, not both: alpha is shape times exponent."
        raise InputError(message)
    exponent = _DEFAULT_EXPONENT_RANGE if exponent is None else exponent
    stress = _read_prior("exponent", exponent) if alpha is None else _read_prior("alpha", alpha)
    return Priors(_read_prior("shape", shape), stress, _read_prior("scale", scale))


def _read_prior(name: str, given: Any) -> Prior:
    """Convert None, a frozen distribution, a number or a range."""
    argument, minimum = f"{name}_prior", 0.0 if name in ("shape", "scale") else None
    if given is None:
        return Prior(name, 0.0, np.inf)
    if isinstance(getattr(given, "dist", None), stats.rv_continuous):
        return _from_distribution(name, given, positive=minimum is not None)
    if isinstance(given, numbers.Real) and name != "scale":
        value = check_number(given, argument, above=minimum)
        return Prior(name, value, value, centre=value)
    if not isinstance(given, tuple | list | np.ndarray) or np.shape(given) != (2,):
        raise InputTypeError(
            f"{argument} must be a range (low, high) or a frozen continuous scipy.stats "
            f"distribution, such as scipy.stats.lognorm(0.3, scale=3); got {given!r}."
        )
    low = check_number(given[0], f"The low end of {argument}", above=minimum)
    high = check_number(given[1], f"The high end of {argument}", above=low)
    return Prior(name, low, high, centre=(low + high) / 2, spread=high - low)


def _from_distribution(name: str, distribution: Any, positive: bool) -> Prior:
    """Check a frozen distribution. For a positive parameter, up to 1% below zero is cut off."""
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
