"""A bathtub's uncertainty, from its likelihood.

Wear-in and the constant hazard can stand in for each other, so the likelihood is a bent ridge.
A normal approximation leaves that ridge, and its draws then fail far too often.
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
from gridsurv.models.bathtub._search import BathtubFit, climb, limits, parts_of

_WALKERS, _BURN_IN, _THINNING = 32, 100, 5
# The interval of the useful life is open if it reaches this many times the greatest age, or 1/it.
_LOG_REACH = np.log(1e3)


@dataclass(frozen=True, kw_only=True)
class BathtubUncertainty(NormalUncertainty):
    """Bands by the delta method, and draws in proportion to the likelihood."""

    fit: BathtubFit

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Differential-evolution Metropolis, under priors flat in root shares and log shapes."""
        self._warn()
        optimum = self.fit.optimum
        lower, upper = limits(parts_of(optimum))
        noise = rng.standard_normal((2, _WALKERS, 6))
        factor = optimum.covariance_factor()[0]
        shift = noise[..., : factor.shape[1]] @ factor.T + 1e-4 * noise * optimum.parameters
        # Start inside the bounds, where a first-order shift still follows the ridge.
        shift /= np.maximum(1, 2 * np.abs(shift / (optimum.parameters + 1e-300)).max(-1))[..., None]
        start = np.clip(optimum.parameters + shift, lower, upper)
        walkers = np.concatenate([np.sqrt(start[..., :3]), np.log(start[..., 3:])], axis=-1)
        box = np.log([lower[3:], upper[3:]]) + np.array([[-1e-12], [1e-12]])
        values, natural = map(np.array, zip(*(self._weigh(w, box) for w in walkers), strict=True))
        stride, kept = 1.7 / np.sqrt((lower < upper).sum()), []
        for step in range(_BURN_IN + _THINNING * -(-n // (2 * _WALKERS))):
            for half in (0, 1):
                one, other = (rng.permutation(walkers[1 - half]) for _ in range(2))
                trial = walkers[half] + stride * rng.random((_WALKERS, 1)) * (one - other)
                value, parameters = self._weigh(trial, box)
                moved = value > values[half] - rng.exponential(size=_WALKERS)
                walkers[half, moved], values[half, moved] = trial[moved], value[moved]
                natural[half, moved] = parameters[moved]
            if step >= _BURN_IN and (step - _BURN_IN) % _THINNING == 0:
                kept.append(np.concatenate(natural))
        return rng.permutation(np.concatenate(kept))[:n]

    def _weigh(self, walkers: Floats, box: Floats) -> tuple[Floats, Floats]:
        """Each walker's log-likelihood, and its parameters for `BathtubLifetimes`."""
        likelihood, log_shapes = self.fit.condensed, walkers[:, 3:]
        inside = ((log_shapes >= box[0]) & (log_shapes <= box[1])).all(axis=1)
        with np.errstate(all="ignore"):
            shares, shapes = walkers[:, :3] ** 2, np.exp(log_shapes)
            levels, *bases = likelihood.bases(shapes)
            values = likelihood.values(shares, *bases)
            levels += np.log(shares) - shapes * np.log(likelihood.unit)
        inside &= np.isfinite(values) & (walkers[:, :3] >= 0).all(axis=1)
        return np.where(inside, values, -np.inf), np.hstack([levels, shapes])


def useful_life_bounds(fit: BathtubFit, level: float) -> tuple[float, float]:
    """The profile-likelihood interval of the age at which wear-out passes the constant hazard."""
    likelihood, chosen = fit.condensed, parts_of(fit.optimum)
    if WEAR_OUT not in chosen:
        return np.nan, np.nan
    best = fit.peaks.get(chosen, fit.optimum).parameters
    floor = likelihood(best)[0] - ndtri((1 + level) / 2) ** 2 / 2
    parts = (WEAR_IN, WEAR_OUT) if WEAR_IN in chosen else (WEAR_OUT,)
    pooled = np.r_[best[0], 0, best[1] + best[2], best[3:]]
    warm = pooled

    def excess(log_age: float) -> float:
        nonlocal warm
        objective, value = _with_useful_life(likelihood, log_age), floor - 1e6
        # The likelihood has several peaks, so an age is ruled out only after other starts.
        for start in (warm, pooled, *(np.r_[pooled[:5], k] for k in (1.1, 4.0, 30.0))):
            found = climb(objective, start, parts, max_iter=40, tol=1e-5)
            if found is not None and found.value > value:
                value = found.value
                if value > floor:
                    warm = found.parameters
                    break
        return value - floor

    centre = -_LOG_REACH
    if best[CONSTANT] > 0:
        ratio = np.log(best[CONSTANT] / best[WEAR_OUT] / best[5])
        totals = likelihood.exposure(best[5])[0] - likelihood.exposure(1.0)[0]
        centre = (ratio + totals) / (best[5] - 1)

    def bound(side: int) -> float:
        nonlocal warm
        inner, stride, warm = centre, 0.05, pooled
        while side * inner < _LOG_REACH:
            outer = inner + side * stride
            if excess(outer) < 0:
                if excess(inner) > 0:
                    inner = brentq(excess, inner, outer, xtol=2e-4)
                return float(likelihood.unit * np.exp(inner))
            inner, stride = outer, 2 * stride
        return np.inf if side > 0 else 0.0

    return bound(-1), bound(1)


def _with_useful_life(likelihood: BathtubLikelihood, log_age: float) -> Objective:
    """The likelihood where wear-out's share also holds the constant's, split to cross there."""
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
        hessian, pull = jacobian.T @ hessian @ jacobian, gradient[CONSTANT] - gradient[WEAR_OUT]
        hessian[[2, 5], [5, 2]] += pull * first
        hessian[5, 5] += pull * pooled * second
        return value, gradient @ jacobian, hessian

    return objective
