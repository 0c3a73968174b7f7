"""Parameter draws for a fitted bathtub, and the confidence interval of its useful life.

Wear-in and the constant hazard can substitute for each other, so the likelihood has a curved ridge.
Draws from a normal approximation leave that ridge, and then predict far too many failures.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtri

from gridsurv._numerics import Objective
from gridsurv._typing import Floats
from gridsurv.base import NormalUncertainty
from gridsurv.models.bathtub._lifetimes import CONSTANT, WEAR_IN, WEAR_OUT
from gridsurv.models.bathtub._likelihood import BathtubLikelihood
from gridsurv.models.bathtub._search import BathtubFit, local_maximum, parameter_bounds

_WALKERS, _BURN_IN, _THINNING = 32, 100, 5
# The useful life's interval is unbounded if it reaches 1,000 times the greatest age, or 1/1,000.
_LOG_AGE_LIMIT = np.log(1e3)


@dataclass(frozen=True, kw_only=True)
class BathtubUncertainty(NormalUncertainty):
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
