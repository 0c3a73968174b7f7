"""How yearly counts scatter about their mean: Poisson, or more widely.

The variance is ``mean * (1 + excess * (mean / reference) ** power)``. With power 0 failures come
in clusters; with power 1 a hard year scales them all. The two part ways as the counts grow, and a
few decades seldom say which holds, so draws mix them by their likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, gammaln, softmax

from gridsurv._typing import Floats

_POISSON = 1e-7  # an excess too small to matter, so that one formula serves
_POWERS = (0.0, 1.0)
# Against Poisson. To take hard years for clusters makes intervals too narrow, which is the worse
# mistake, so hard years get more.
_POWER_ODDS = (1.0, 1.5)
_TINY = 1e-12


def pearson_dispersion(counts: Floats, expected: Floats, n_parameters: int) -> float:
    """Variance over mean, or NaN if too little is left over to tell.

    A year in which less than one failure is expected counts for that fraction of a year, or a
    single early failure would swamp the rest.
    """
    freedom = np.minimum(expected, 1).sum() - n_parameters
    squares = ((counts - expected) ** 2 / np.maximum(expected, 1)).sum()
    return float(squares / freedom) if freedom >= 0.5 else np.nan


@dataclass(frozen=True)
class CountLaws:
    """Negative binomial laws, one per draw. Means have the draws on their last axis."""

    excess: Floats
    power: Floats
    reference: float

    def sample(self, mean: Floats, rng: np.random.Generator) -> Floats:
        size, excess = self._size(mean)
        return rng.poisson(rng.gamma(size, excess)).astype(float)

    def cdf(self, count: Floats | float, mean: Floats) -> Floats:
        """The probability of at most `count` failures, averaged over the draws."""
        size, excess = self._size(mean)
        whole = np.floor(np.asarray(count))[..., None]
        return betainc(size, whole + 1, 1 / (1 + excess)).mean(axis=-1)

    def quantile(self, q: float, mean: Floats) -> Floats:
        """The least count whose `cdf` reaches `q`."""
        variance = (mean * (1 + self._size(mean)[1])).mean(axis=-1) + mean.var(axis=-1)
        # By Cantelli's inequality the quantile lies in (below, above].
        centre = mean.mean(axis=-1)
        below = np.maximum(np.floor(centre - np.sqrt(variance * (1 - q) / q)), 0) - 1
        above = np.minimum(np.ceil(centre + np.sqrt(variance * q / (1 - q))), 2.0**52)
        while (above - below > 1).any():
            middle = np.ceil((below + above) / 2)
            enough = (self.cdf(middle, mean) >= q) | (middle >= above)
            below, above = np.where(enough, below, middle), np.where(enough, middle, above)
        return np.abs(above)  # rounding up can leave -0

    def _size(self, mean: Floats) -> tuple[Floats, Floats]:
        excess = np.maximum(self.excess * (mean / self.reference) ** self.power, _POISSON)
        return np.maximum(mean, _TINY) / excess, excess


@dataclass(frozen=True)
class Scatter:
    """A grid of laws, and the probability of each given the residuals of a fit."""

    laws: CountLaws
    probabilities: Floats

    @classmethod
    def fit(cls, counts: Floats, expected: Floats, slopes: Floats) -> "Scatter":
        """`slopes` holds the derivatives of `expected` in each estimated parameter, as rows."""
        used = expected > _TINY
        counts, mean, slopes = counts[used, None], expected[used, None], slopes[:, used].T
        # The prior spreads each power's share evenly over the root of the excess.
        widest = 30 * max(float(((counts - mean) ** 2).sum() / mean.sum()), 1)
        grid = np.geomspace(0.1, widest, 40)
        excess = np.append(0, np.tile(grid, len(_POWERS)))
        power = np.append(0, np.repeat(_POWERS, len(grid)))
        laws = CountLaws(excess, power, float((mean**2).sum() / mean.sum()))
        odds = np.sqrt(grid)
        log_prior = np.log(np.append(odds.sum(), np.outer(_POWER_ODDS, odds)))

        size, extra = laws._size(mean)
        log_likelihood = (gammaln(counts + size) - gammaln(size) + counts * np.log(extra)) - (
            counts + size
        ) * np.log1p(extra)
        # The curve was fitted to these counts, so they lie too close to it. Integrating its
        # parameters out (Laplace's method) corrects that, as REML does for a variance.
        scaled = slopes / np.sqrt(mean)
        basis, strength, _ = np.linalg.svd(
            scaled / (np.linalg.norm(scaled, axis=0) + 1e-300), full_matrices=False
        )
        basis = basis[:, strength > 1e-8]
        information = np.einsum("ti,tj,tk->kij", basis, basis, 1 / (1 + extra))
        score = ((counts - mean) / np.sqrt(mean) / (1 + extra)).T @ basis
        shift = np.linalg.solve(information, score[..., None])[..., 0]
        correction = ((score * shift).sum(axis=1) - np.linalg.slogdet(information)[1]) / 2
        return cls(laws, softmax(log_prior + log_likelihood.sum(axis=0) + correction))

    def draw(self, n_draws: int, rng: np.random.Generator) -> CountLaws:
        chosen = rng.choice(len(self.probabilities), n_draws, p=self.probabilities)
        return CountLaws(self.laws.excess[chosen], self.laws.power[chosen], self.laws.reference)
