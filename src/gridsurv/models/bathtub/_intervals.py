"""The uncertainty of a fitted bathtub: its confidence intervals and its parameter draws.

The shared base makes the covariance and most intervals from `BathtubParameterisation`. The search
works in shares of the failures, so that a part can vanish on a bound. Once the parts are chosen,
logs suit better: a part's cumulative hazard is ``exp(a) * (age / u) ** shape``, where ``u`` is an
age at which that part acts. The parameters are the first present part's ``a``, the other parts'
``a`` less that one, and the three shapes. So the first scales the whole hazard.

Wear-in and the constant hazard can substitute for each other, so the likelihood has a curved ridge.
Draws from a normal approximation leave that ridge, and then predict far too many failures. The
draws and the interval of the useful life therefore follow the likelihood itself.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtri

from gridsurv import base
from gridsurv._numerics import Objective
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import Covariates, Lifetimes, Likelihood, Parameterisation, TrainingData
from gridsurv.models.bathtub._lifetimes import CONSTANT, WEAR_IN, WEAR_OUT, BathtubLifetimes
from gridsurv.models.bathtub._likelihood import BathtubLikelihood
from gridsurv.models.bathtub._search import BathtubFit, local_maximum, parameter_bounds

# The rows of the summary: the fitted parameters, then the quantities that are derived from them.
FITTED = ("wear_in_scale", "wear_in_shape", "constant_scale", "wear_out_scale", "wear_out_shape")
ROWS = (*FITTED, "wear_in_end", "useful_life", "useful_life_hazard")

_WALKERS, _BURN_IN, _THINNING = 32, 100, 5
# The useful life's interval is unbounded if it reaches 1,000 times the greatest age, or 1/1,000.
_LOG_AGE_LIMIT = np.log(1e3)


@dataclass(frozen=True)
class BathtubParameterisation(Parameterisation):
    """Which parts are `present`, and the `log_ages` at which each acts."""

    present: Bools
    log_ages: Floats

    names = positive = ROWS

    @classmethod
    def of(cls, search: BathtubFit) -> tuple[Self, Floats, Floats]:
        """The parameterisation, with the search's estimate and its covariance factor in it."""
        own = cls(search.optimum.parameters[:3] > 0, -search.jacobian[:3, 3:].diagonal())
        inverse, natural = np.linalg.inv(own.matrix), np.nan_to_num(search.natural, neginf=0.0)
        factor = search.jacobian @ search.optimum.covariance_factor()[0]
        return own, np.r_[(inverse @ natural)[:3] * own.present, natural[3:]], inverse @ factor

    @property
    def matrix(self) -> Floats:
        """The linear map from these parameters to those of `BathtubLifetimes`."""
        matrix = np.eye(6)
        matrix[:3, self.present.argmax()], matrix[:3, 3:] = 1.0, -np.diag(self.log_ages)
        return matrix

    def positions(self, n_parameters: int) -> Ints:
        return np.array([0, 3, 1, 2, 5, 1, 2, 1])

    def curve(self, parameters: Floats, size: int = 1) -> BathtubLifetimes:
        """The lifetimes of `size` assets."""
        natural = self.matrix @ parameters
        natural[:3][~self.present] = -np.inf
        return BathtubLifetimes(natural, size)

    def lifetimes(
        self, parameters: Floats, assets: Covariates, uncertainty: Any = None
    ) -> Lifetimes:
        # Only refits come here. The estimator's own curve has draws that follow the likelihood.
        return self.curve(parameters, len(assets))

    def estimates(self, parameters: Floats, kind: str) -> tuple[Floats, Floats]:
        steps = 1e-6 * np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])
        rows = np.array([self.curve(parameters + step)._log_quantities() for step in steps])
        with np.errstate(invalid="ignore"):  # The rows of an absent part are not finite.
            return rows[0], (rows[1:7] - rows[7:]).T / 2e-6


class SelectedPartsLikelihood(Likelihood):
    """The likelihood of the parts that the search selected."""

    parameterisation: BathtubParameterisation

    def __init__(self, own: BathtubParameterisation, data: TrainingData, start: Floats) -> None:
        super().__init__(own, data, start)
        self.lower, self.upper = parameter_bounds(tuple(np.flatnonzero(own.present).tolist()))
        self.lower[:3][own.present] = -np.inf
        self._in_shares = BathtubLikelihood.of(data.records, data.weights)

    def reweighted(self, weights: Floats) -> Self:
        return type(self)(self.parameterisation, replace(self.data, weights=weights), self.start)

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        likelihood, matrix = self._in_shares, self.parameterisation.matrix
        levels, shapes = self.parameterisation.curve(parameters)._parameters.reshape(2, 3)
        log_total, mean, variance = np.transpose([likelihood.exposure(k) for k in shapes])
        log_unit = np.log(likelihood.unit)
        shares = np.exp(levels + shapes * log_unit + log_total) / likelihood.n_failures
        value, gradient, hessian = likelihood(np.r_[shares, shapes])
        # The chain rule, through the gradient of each log share in the levels and shapes.
        slopes, scaled = np.hstack([np.eye(3), np.diag(mean + log_unit)]), gradient[:3] * shares
        jacobian = np.vstack([shares[:, None] * slopes, np.eye(6)[3:]])
        hessian = jacobian.T @ hessian @ jacobian + slopes.T * scaled @ slopes
        hessian[3:, 3:] += np.diag(scaled * variance)
        return value, gradient @ jacobian @ matrix, matrix.T @ hessian @ matrix

    def _row_values(self, parameters: Floats, kind: str) -> Floats:
        return self.parameterisation.curve(parameters)._log_quantities()


@dataclass(frozen=True, kw_only=True)
class BathtubUncertainty(base.NormalUncertainty):
    """Confidence bands by the delta method, and parameter draws by Markov chain Monte Carlo."""

    fit: BathtubFit

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw `n` rows of `BathtubLifetimes` parameters, by differential-evolution Metropolis.

        The target is the condensed likelihood, under priors that are flat in the square roots of
        the shares and in the logs of the shapes. An ensemble of walkers starts from the normal
        approximation, and is split in two halves. In turn, each walker of one half proposes a move
        along the difference between two walkers of the other half. Such proposals are symmetric,
        take the scale and direction of the ridge without tuning, and can be evaluated for a whole
        half at once. After the burn-in, the ensemble is recorded every few steps.

        The walkers' arrays have the axes (half, walker, parameter).
        """
        self._warn()
        optimum = self.fit.optimum
        lower, upper = parameter_bounds(self.fit.parts)
        noise = rng.standard_normal((2, _WALKERS, 6))
        factor = optimum.covariance_factor()[0]
        shift = noise[..., : factor.shape[1]] @ factor.T + 1e-4 * noise * optimum.parameters
        # Start inside the bounds, where a first-order shift still follows the ridge.
        shift /= np.maximum(1, 2 * np.abs(shift / (optimum.parameters + 1e-300)).max(-1))[..., None]
        start = np.clip(optimum.parameters + shift, lower, upper)
        walkers = np.concatenate([np.sqrt(start[..., :3]), np.log(start[..., 3:])], axis=-1)
        shape_bounds = np.log([lower[3:], upper[3:]]) + np.array([[-1e-12], [1e-12]])
        halves = [self._log_posterior(half, shape_bounds) for half in walkers]
        values, natural = map(np.array, zip(*halves, strict=True))
        step_size, kept = 1.7 / np.sqrt((lower < upper).sum()), []
        for step in range(_BURN_IN + _THINNING * -(-n // (2 * _WALKERS))):
            for half in (0, 1):
                one, other = (rng.permutation(walkers[1 - half]) for _ in range(2))
                proposal = walkers[half] + step_size * rng.random((_WALKERS, 1)) * (one - other)
                value, parameters = self._log_posterior(proposal, shape_bounds)
                accepted = value > values[half] - rng.exponential(size=_WALKERS)
                walkers[half, accepted] = proposal[accepted]
                values[half, accepted] = value[accepted]
                natural[half, accepted] = parameters[accepted]
            if step >= _BURN_IN and (step - _BURN_IN) % _THINNING == 0:
                kept.append(np.concatenate(natural))
        return rng.permutation(np.concatenate(kept))[:n]

    def _log_posterior(self, walkers: Floats, shape_bounds: Floats) -> tuple[Floats, Floats]:
        """Each walker's log posterior density, and its parameters for `BathtubLifetimes`."""
        likelihood, log_shapes = self.fit.condensed, walkers[:, 3:]
        inside = ((log_shapes >= shape_bounds[0]) & (log_shapes <= shape_bounds[1])).all(axis=1)
        with np.errstate(all="ignore"):
            shares, shapes = walkers[:, :3] ** 2, np.exp(log_shapes)
            levels, *bases = likelihood.bases(shapes)
            values = likelihood.values(shares, *bases)
            levels += np.log(shares) - shapes * np.log(likelihood.unit)
        inside &= np.isfinite(values) & (walkers[:, :3] >= 0).all(axis=1)
        return np.where(inside, values, -np.inf), np.hstack([levels, shapes])


def useful_life_bounds(fit: BathtubFit, level: float) -> tuple[float, float]:
    """The profile-likelihood interval of the age at which wear-out passes the constant hazard.

    From the estimate, the search steps outwards in log age with doubling strides until the profile
    falls below the chi-squared threshold, and then finds the crossing by Brent's method. Both
    bounds are NaN without wear-out.
    """
    likelihood, chosen = fit.condensed, fit.parts
    if WEAR_OUT not in chosen:
        return np.nan, np.nan
    best = fit.maxima.get(chosen, fit.optimum).parameters
    threshold = likelihood(best)[0] - ndtri((1 + level) / 2) ** 2 / 2
    parts = (WEAR_IN, WEAR_OUT) if WEAR_IN in chosen else (WEAR_OUT,)
    pooled = np.r_[best[0], 0, best[1] + best[2], best[3:]]
    warm_start = pooled

    def excess(log_age: float) -> float:
        nonlocal warm_start
        objective, value = _constrain_useful_life(likelihood, log_age), threshold - 1e6
        # The likelihood has several local maxima, so an age is rejected only if all starts fail.
        for start in (warm_start, pooled, *(np.r_[pooled[:5], k] for k in (1.1, 4.0, 30.0))):
            found = local_maximum(objective, start, parts, max_iter=40, tol=1e-5)
            if found is not None and found.value > value:
                value = found.value
                if value > threshold:
                    warm_start = found.parameters
                    break
        return value - threshold

    centre = -_LOG_AGE_LIMIT
    if best[CONSTANT] > 0:
        ratio = np.log(best[CONSTANT] / best[WEAR_OUT] / best[5])
        totals = likelihood.exposure(best[5])[0] - likelihood.exposure(1.0)[0]
        centre = (ratio + totals) / (best[5] - 1)

    def bound(side: int) -> float:
        nonlocal warm_start
        inner, stride, warm_start = centre, 0.05, pooled
        while side * inner < _LOG_AGE_LIMIT:
            outer = inner + side * stride
            if excess(outer) < 0:
                if excess(inner) > 0:
                    inner = brentq(excess, inner, outer, xtol=2e-4)
                return float(likelihood.unit * np.exp(inner))
            inner, stride = outer, 2 * stride
        return np.inf if side > 0 else 0.0

    return bound(-1), bound(1)


def _constrain_useful_life(likelihood: BathtubLikelihood, log_age: float) -> Objective:
    """The log-likelihood under the constraint that the useful life is ``unit * exp(log_age)``.

    The wear-out share stands for the sum of the constant and wear-out shares, and the constant's
    own entry is ignored. The two hazards are equal at age ``t`` if the constant's fraction of that
    sum has the odds ``k * t ** (k - 1) * T(1) / T(k)``, where ``k`` is the wear-out shape. The
    gradient and the Hessian follow by the chain rule.
    """
    log_constant = likelihood.exposure(1.0)[0]

    def objective(parameters: Floats) -> tuple[float, Floats, Floats]:
        pooled, shape = parameters[WEAR_OUT], parameters[5]
        log_total, mean, variance = likelihood.exposure(shape)
        odds = np.log(shape) + (shape - 1) * log_age + log_constant - log_total
        split, slope = expit([odds, -odds]), 1 / shape + log_age - mean
        first = split.prod() * slope
        second = split.prod() * ((split[1] - split[0]) * slope**2 - shape**-2 - variance)
        value, gradient, hessian = likelihood(np.r_[parameters[0], pooled * split, parameters[3:]])
        jacobian = np.diag([1.0, 0, 1, 1, 1, 1])
        jacobian[1:3, 2], jacobian[1:3, 5] = split, (pooled * first, -pooled * first)
        hessian, contrast = jacobian.T @ hessian @ jacobian, gradient[CONSTANT] - gradient[WEAR_OUT]
        hessian[[2, 5], [5, 2]] += contrast * first
        hessian[5, 5] += contrast * pooled * second
        return value, gradient @ jacobian, hessian

    return objective
