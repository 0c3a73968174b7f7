"""The overdispersion of yearly counts: how much more they vary than Poisson counts would.

A count is negative binomial, with the variance ::

    mean * (1 + excess * (mean / reference) ** power)

With power 0 (NB1) failures come in clusters. With power 1 (NB2) a random factor scales each year's
rate. The two diverge as the counts grow, and a few decades of data seldom tell them apart, so they
are averaged by their posterior probabilities.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import betainc, gammaln, softmax

from gridsurv._typing import Floats

_POISSON = 1e-7  # an excess too small to matter, so that one formula serves
_POWERS = (0.0, 1.0)
# The prior odds of each power against Poisson. Mistaking NB2 for NB1 makes intervals too narrow,
# which is the worse error, so NB2 gets more.
_POWER_ODDS = (1.0, 1.5)
_TINY = 1e-12


@dataclass(frozen=True)
class NegativeBinomials:
    """Negative binomial distributions, with one `excess` and one `power` per draw.

    The methods take a `mean` with the draws on its last axis.
    """

    excess: Floats
    power: Floats
    reference: float

    def sample(self, mean: Floats, rng: np.random.Generator) -> Floats:
        """One count for each mean, as a gamma mixture of Poisson counts."""
        return rng.poisson(rng.gamma(*self._gamma_parameters(mean))).astype(float)

    def cdf(self, count: Floats | float, mean: Floats) -> Floats:
        """The probability of at most `count` failures, averaged over the draws."""
        size, excess = self._gamma_parameters(mean)
        whole = np.floor(np.asarray(count))[..., None]
        return betainc(size, whole + 1, 1 / (1 + excess)).mean(axis=-1)

    def quantile(self, q: float, mean: Floats) -> Floats:
        """The least count whose `cdf` reaches `q`, by bisection."""
        variance = (mean * (1 + self._gamma_parameters(mean)[1])).mean(axis=-1) + mean.var(axis=-1)
        # By Cantelli's inequality the quantile lies in (below, above].
        centre = mean.mean(axis=-1)
        below = np.maximum(np.floor(centre - np.sqrt(variance * (1 - q) / q)), 0) - 1
        above = np.minimum(np.ceil(centre + np.sqrt(variance * q / (1 - q))), 2.0**52)
        while (above - below > 1).any():
            middle = np.ceil((below + above) / 2)
            enough = (self.cdf(middle, mean) >= q) | (middle >= above)
            below, above = np.where(enough, below, middle), np.where(enough, middle, above)
        return np.abs(above)  # rounding up can leave -0

    def _gamma_parameters(self, mean: Floats) -> tuple[Floats, Floats]:
        """The shape and the scale of the gamma distribution of the Poisson mean."""
        excess = np.maximum(self.excess * (mean / self.reference) ** self.power, _POISSON)
        return np.maximum(mean, _TINY) / excess, excess


@dataclass(frozen=True)
class DispersionPosterior:
    """A grid of count distributions, and the posterior probability of each."""

    grid: NegativeBinomials
    probabilities: Floats

    @classmethod
    def fit(cls, counts: Floats, expected: Floats, jacobian: Floats) -> Self:
        """Weigh each distribution by its prior and by the marginal likelihood of `counts`.

        `expected` holds the fitted means, of shape (n_years,), and `jacobian` their derivatives in
        the estimated parameters, of shape (n_parameters, n_years).

        The curve was fitted to these counts, so the residuals are too small. Integrating out its
        parameters by Laplace's method corrects that, as REML does for a variance. With the score
        ``s`` and the information ``I`` of the parameters under a distribution, this adds
        ``(s' inv(I) s - log det I) / 2`` to its log-likelihood.
        """
        used = expected > _TINY
        counts, mean, jacobian = counts[used, None], expected[used, None], jacobian[:, used].T
        # The prior spreads each power's share evenly over the square root of the excess.
        widest = 30 * max(float(((counts - mean) ** 2).sum() / mean.sum()), 1)
        levels = np.geomspace(0.1, widest, 40)
        excess = np.append(0, np.tile(levels, len(_POWERS)))
        power = np.append(0, np.repeat(_POWERS, len(levels)))
        grid = NegativeBinomials(excess, power, float((mean**2).sum() / mean.sum()))
        odds = np.sqrt(levels)
        log_prior = np.log(np.append(odds.sum(), np.outer(_POWER_ODDS, odds)))

        size, extra = grid._gamma_parameters(mean)
        log_likelihood = gammaln(counts + size) - gammaln(size) + counts * np.log(extra)
        log_likelihood -= (counts + size) * np.log1p(extra)
        # An orthonormal basis keeps the information invertible where parameters are confounded.
        scaled = jacobian / np.sqrt(mean)
        scaled = scaled / (np.linalg.norm(scaled, axis=0) + 1e-300)
        basis, singular_values, _ = np.linalg.svd(scaled, full_matrices=False)
        basis = basis[:, singular_values > 1e-8]
        information = np.einsum("ti,tj,tk->kij", basis, basis, 1 / (1 + extra))
        score = ((counts - mean) / np.sqrt(mean) / (1 + extra)).T @ basis
        shift = np.linalg.solve(information, score[..., None])[..., 0]
        correction = ((score * shift).sum(axis=1) - np.linalg.slogdet(information)[1]) / 2
        return cls(grid, softmax(log_prior + log_likelihood.sum(axis=0) + correction))

    def draw(self, n_draws: int, rng: np.random.Generator) -> NegativeBinomials:
        """A sample of distributions from the posterior."""
        chosen = rng.choice(len(self.probabilities), n_draws, p=self.probabilities)
        return replace(self.grid, excess=self.grid.excess[chosen], power=self.grid.power[chosen])
