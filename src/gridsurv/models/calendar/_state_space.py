"""The posterior of the calendar factors, from the observed and expected failures per period.

This is the period term of an age-period-cohort model, written as a state-space model::

    observed[t] ~ Poisson(expected[t] * exp(level[t]) * shock[t])
    level[t]    = level[t - 1] + trend + drift * step[t]

A step is standard normal, but now and then four times as large, as when a policy changes. A shock
is gamma with mean 1, but now and then extreme, and then exponential with a mean far from 1. So one
storm or one wave of removals is not taken for a change of level.

The shocks integrate out to negative binomial counts. With the level on a grid, the model is a
hidden Markov chain, and the forward-backward algorithm gives the posterior with no normal
approximation, also for periods without failures. The drift, the trend and the size of the shocks
are on small grids too, and each combination is weighted by its prior times its marginal likelihood.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import gammaln, softmax, xlogy

from gridsurv._typing import Floats

# Priors, as dicts from a value to its probability. Drift and trend are per year, on the log scale.
_DRIFTS = {0.0: 0.25, 0.03: 0.12, 0.06: 0.12, 0.1: 0.18, 0.16: 0.18, 0.25: 0.11, 0.4: 0.04}
_TRENDS = {-0.05: 0.3, 0.0: 0.4, 0.05: 0.3}  # only with drift
_SHOCK_VARIATIONS = {0.0: 0.3, 0.15: 0.18, 0.25: 0.19, 0.4: 0.15, 0.6: 0.12, 1.0: 0.06}
_EXTREME_MEANS = {1.0: 0.85, 0.2: 0.03, 3.0: 0.08, 12.0: 0.04}  # 1 means no extreme periods
# The further prior probability that the lifetime model needs no calendar effects at all, for
# records of these lengths in years. A model fits a few years easily, so only a long record can earn
# it.
_NO_EFFECTS = {5.0: 0.0, 20.0: 0.15}
# The yearly probability of a jump of the level, and that of an extreme shock.
_RARE = 0.05
_JUMP, _LARGEST_JUMP = 4.0, 1.0
_TREND_DAMPING = 0.8  # per year, since no trend goes on for ever
# The central curve holds the level that is expected this many years ahead, in mid-forecast.
_LEAD_YEARS = 2.0
# The levels about the recent one. They are 0.01 apart in the middle, and wider apart further out.
_OFFSETS = 4 * np.sinh(np.linspace(-3.5, 3.5, 161)) / np.sinh(3.5)


@dataclass(frozen=True)
class FactorPosterior:
    """What the records say about the factors of the past and the future.

    Attributes
    ----------
    factors, levels : ndarray of shape (n_periods,)
        The smoothed factor of each past period, with its shock and without.
    extreme : ndarray of shape (n_periods,)
        The probability that each period was extreme.
    settings : ndarray of shape (n_settings, 4)
        The combinations of drift, trend, the shocks' variation and the mean of an extreme shock.
    grid : ndarray of shape (n_levels,)
        The values of the log level.
    last : ndarray of shape (n_settings, n_levels)
        The joint probability of each setting and each level in the last period.
    years : float
        The length of a period, as the priors take it.
    """

    factors: Floats
    levels: Floats
    extreme: Floats
    settings: Floats
    grid: Floats
    last: Floats
    years: float

    @property
    def mean_setting(self) -> Floats:
        """The posterior mean of each column of `settings`."""
        return self.last.sum(axis=1) @ self.settings

    @property
    def future_level(self) -> float:
        """The factor that the central curve holds in the future.

        It includes the mean excess of the extreme periods, with the largest one winsorised: a
        shock that came once adds nothing, and those that recur add what they usually do.
        """
        excess = np.sort(self.extreme * np.maximum(self.factors / self.levels - 1, 0.0))
        usual = np.minimum(excess, excess[-2]).mean() if len(excess) > 1 else 0.0
        log_level = self.last.sum(axis=0) @ self.grid + _LEAD_YEARS * self.mean_setting[1]
        return float(np.exp(log_level) * (1 + usual))

    def sample(
        self, n: int, steps: Floats, counted_variance: float, rng: np.random.Generator
    ) -> Floats:
        """Draw `n` paths of the factors of future periods, of shape (n, n_steps).

        `steps` holds the distance of each period from the one before, in periods. The lifetime
        model's own draws already give the level `counted_variance`, so that is taken out here.
        """
        chosen = rng.choice(self.last.size, n, p=self.last.ravel() / self.last.sum())
        setting, point = np.divmod(chosen, len(self.grid))
        given = self.last[setting] / self.last[setting].sum(axis=1, keepdims=True)
        mean = given @ self.grid
        variance = np.maximum(given @ self.grid**2 - mean**2, 1e-12)
        shrinkage = np.sqrt(np.maximum(1 - counted_variance / variance, 0.0))
        start = mean + shrinkage * (self.grid[point] - mean)

        drift, trend, variation, extreme = self.settings[setting].T[:, :, None]
        years, shape = self.years * steps, (n, len(steps))
        usual, jump = _step_deviations(drift, years)
        moves = np.where(rng.random(shape) < _RARE * years, jump, usual) * rng.normal(size=shape)
        moves += trend * years * _TREND_DAMPING ** (years.cumsum() - years)
        size = np.maximum(variation, 1e-6) ** -2
        is_extreme = (extreme != 1) & (rng.random(shape) < _RARE * self.years)
        shocks = np.where(
            is_extreme, rng.exponential(extreme, shape), rng.gamma(size, 1 / size, shape)
        )
        return np.exp(start[:, None] + moves.cumsum(axis=1)) * shocks


def fit_factors(observed: Floats, expected: Floats, years: float) -> FactorPosterior:
    """The posterior, given the totals of periods that are `years` long."""
    no_effects = np.interp(len(observed) * years, list(_NO_EFFECTS), list(_NO_EFFECTS.values()))
    # The priors describe single years, and say no more than that about longer periods.
    years, expected = min(years, 1.0), np.maximum(expected, 1e-12)
    grid = _level_grid(observed, expected)
    walks = [(d, t) for d, t in product(_DRIFTS, _TRENDS) if d or not t]
    shocks = list(product(_SHOCK_VARIATIONS, _EXTREME_MEANS))
    prior = (1 - no_effects) * np.outer(
        [_DRIFTS[drift] * (_TRENDS[trend] if drift else 1) for drift, trend in walks],
        [_SHOCK_VARIATIONS[variation] * _EXTREME_MEANS[mean] for variation, mean in shocks],
    )
    prior[0, 0] += no_effects
    likelihood, extreme, log_shock = _emissions(observed, expected, grid, shocks, years)
    # The level begins as a standard normal variable: the lifetime model is roughly right.
    first = softmax(-(grid**2) / 2 + np.log(np.gradient(grid)))
    log_weights, last, means = [], [], []
    for drift, trend in walks:
        marginal, states = _smooth(first, _transitions(grid, drift, trend, years), likelihood)
        log_weights.append(marginal)
        last.append(states[-1])
        means.append([states @ grid, *((states * a).sum(axis=-1) for a in (log_shock, extreme))])
    weights = softmax(np.array(log_weights) + np.log(prior))
    log_level, log_shock, extreme = np.einsum("ws,wqts->qt", weights, means)
    settings = np.array([(*walk, *shock) for walk, shock in product(walks, shocks)])
    joint = (weights[..., None] * last).reshape(len(settings), -1)
    kept = weights.ravel() > 1e-7
    factors, levels = np.exp(log_level + log_shock), np.exp(log_level)
    return FactorPosterior(factors, levels, extreme, settings[kept], grid, joint[kept], years)


def _level_grid(observed: Floats, expected: Floats) -> Floats:
    """Log levels that are closest together at the recent one, and include the overall one.

    Without drift, a large register pins the level down more finely than the grid's spacing.
    """
    recent = np.median(np.log((observed[-5:] + 0.5) / (expected[-5:] + 0.5)))
    gaps = np.log(max(observed.sum(), 0.5) / expected.sum()) - (recent + _OFFSETS)
    return recent + _OFFSETS + np.clip(gaps[np.abs(gaps).argmin()], -0.1, 0.1)


def _step_deviations(drift: Floats | float, years: Floats | float) -> tuple[Floats, Floats]:
    """The standard deviation of the level's usual step, and that of a jump."""
    return drift * np.sqrt(years), np.minimum(_JUMP * drift, _LARGEST_JUMP)


def _transitions(grid: Floats, drift: float, trend: float, years: float) -> Floats:
    """The probability of moving from each level (rows) to each level (columns)."""
    if not drift:
        return np.eye(len(grid))
    moves, log_widths = grid - grid[:, None] - trend * years, np.log(np.gradient(grid))
    usual, jump = (
        softmax(log_widths - (moves / deviation) ** 2 / 2, axis=1)
        for deviation in _step_deviations(drift, years)
    )
    # Subnormal numbers would make the products with this matrix many times slower.
    return np.maximum(usual + _RARE * years * (jump - usual), 1e-100)


def _emissions(
    observed: Floats,
    expected: Floats,
    grid: Floats,
    shocks: list[tuple[float, float]],
    years: float,
) -> tuple[Floats, Floats, Floats]:
    """For each period, setting of the shocks and level, what the period's count says.

    Returns
    -------
    likelihood, extreme, log_shock : ndarray of shape (n_periods, n_shocks, n_levels)
        The count's probability, up to a factor per period; the posterior probability that the
        period was extreme; and the log of the shock's posterior mean.
    """
    count, mean = observed[:, None, None], expected[:, None, None] * np.exp(grid)
    variation, scale = np.array(shocks).T[:, :, None]
    size, rare = np.maximum(variation, 1e-4) ** -2, _RARE * years * (scale != 1)
    usual = np.log1p(-rare) + _log_negative_binomial(count, mean, size)
    unusual = xlogy(1, rare) + _log_negative_binomial(count, mean * scale, 1.0)
    total = np.logaddexp(usual, unusual)
    extreme = np.exp(unusual - total)
    # A gamma prior of shape a and rate b gives the posterior mean (a + count) / (b + mean).
    log_usual = np.log((size + count) / (size + mean))
    log_shock = log_usual + extreme * (np.log((1 + count) / (1 / scale + mean)) - log_usual)
    relative = total - total.max(axis=(1, 2), keepdims=True)
    return np.exp(np.maximum(relative, -200.0)), extreme, log_shock


def _log_negative_binomial(count: Floats, mean: Floats, size: Floats | float) -> Floats:
    """The log probability of `count`, which may be fractional, plus ``log(count!)``."""
    ratio = mean / size
    rising = gammaln(count + size) - gammaln(size)
    return rising + count * np.log(ratio) - (count + size) * np.log1p(ratio)


def _smooth(first: Floats, transitions: Floats, likelihood: Floats) -> tuple[Floats, Floats]:
    """The forward-backward algorithm, for all settings of the shocks at once.

    Returns
    -------
    log_marginal : ndarray of shape (n_shocks,)
    states : ndarray of shape (n_periods, n_shocks, n_levels)
        The posterior distribution of each period's level, given all the periods.
    """
    states, predicted = np.empty(likelihood.shape), first
    log_marginal = np.zeros(likelihood.shape[1])
    for t, emission in enumerate(likelihood):
        total = (joint := predicted * emission).sum(axis=1)
        states[t] = np.maximum(joint / total[:, None], 1e-150)
        log_marginal += np.log(total)
        predicted = states[t] @ transitions
    later = np.ones(likelihood.shape[1:])
    for t in range(len(states) - 1, 0, -1):
        later = (later * likelihood[t]) @ transitions.T
        later = np.maximum(later / later.max(axis=1, keepdims=True), 1e-100)
        states[t - 1] *= later
    return log_marginal, states / states.sum(axis=2, keepdims=True)
