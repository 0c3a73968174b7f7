"""The predictive distribution of a number of failures, as a mixture over parameter draws."""

import numpy as np
from scipy.special import betainc

from gridsurv._typing import Floats

_TINY = 1e-9


def bernoulli_cumulants(probability: Floats) -> Floats:
    """The cumulants ``p``, ``p (1 - p)`` and ``p (1 - p) (1 - 2 p)``, on a new first axis."""
    variance = probability * (1 - probability)
    return np.array([probability, variance, variance * (1 - 2 * probability)])


class CountDistribution:
    """The distributions of several counts, each an equal mixture over parameter draws.

    Under one draw a count is ``N = B + R``. ``B`` is the number of failures among a few dominant
    assets, whose Poisson-binomial distribution is computed exactly by convolution. ``R`` is the
    rest, approximated by a `_MomentMatchedCount` with the cumulants of ``N`` less those of ``B``.
    The two are independent, so ::

        P(N <= n) = mean over draws of  sum_k P(B = k) P(R <= n - k)

    Unlike a simulation, this gives far tails without Monte Carlo noise. ``B`` is kept apart because
    three cumulants describe the tail badly where a few assets hold most of the risk.

    Parameters
    ----------
    cumulants : ndarray of shape (3, n_counts, n_draws)
        The first three cumulants of ``N``.
    dominant : ndarray of shape (n_dominant, n_counts, n_draws)
        The failure probabilities of the dominant assets. There may be none.
    max_count : float
        An upper limit on every count. It is infinite if failed assets are renewed.
    """

    def __init__(self, cumulants: Floats, dominant: Floats, max_count: float) -> None:
        self._mean, self._variance = np.maximum(cumulants[:2], 0.0)
        self._max_count = np.ceil(max_count)
        rest = cumulants - bernoulli_cumulants(dominant).sum(axis=1)
        self._rest = _MomentMatchedCount(rest, self._max_count - len(dominant))
        self._pmf = np.zeros((len(dominant) + 1, *cumulants.shape[1:]))  # P(B = k), by k
        self._pmf[0] = 1.0
        for probability in dominant:
            moved = self._pmf[:-1] * probability
            self._pmf[:-1] -= moved
            self._pmf[1:] += moved

    def cdf(self, counts: Floats, rows: np.ndarray | slice = slice(None)) -> Floats:
        """The probability of at most ``counts[i]`` failures in the count ``rows[i]``."""
        terms = [p[rows] * self._rest.cdf(counts - k, rows) for k, p in enumerate(self._pmf)]
        return np.minimum(np.sum(terms, axis=0).mean(axis=1), 1.0)

    def quantile(self, q: float) -> Floats:
        """For each count, the least whole number at which `cdf` reaches `q`, by bisection."""
        # Cantelli's inequality brackets each draw's quantile, and hence that of the mixture.
        deviation, odds = np.sqrt(self._variance) + 0.5, np.sqrt(q / (1 - q))
        low = np.maximum(np.floor((self._mean - deviation / odds).min(axis=1)), 0.0) - 1
        high = np.ceil((self._mean + deviation * odds).max(axis=1))
        high = np.minimum(high, min(self._max_count, 2.0**52))
        while len(rows := np.flatnonzero(high - low > 1)):
            middle = np.floor((low[rows] + high[rows]) / 2)
            enough = self.cdf(middle, rows) >= q - 1e-12
            high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
        return high


class _MomentMatchedCount:
    """Count distributions that match `cumulants` ``k1, k2, k3``, of shape (3, n_counts, n_draws).

    An overdispersed count (``k2 > k1``) is negative binomial with that mean and variance. Any other
    is ``origin + Binomial(size, p)``, or ``origin - Binomial(size, p)`` if it is skewed to the
    left. A binomial has ``k3 / k2 = 1 - 2 p``, which gives ``p`` and so the origin. The origin is
    rounded to a whole number, and then ``p`` and a real-valued size are solved for again, so that
    the mean and the variance stay exact.

    This is exact for identical assets without renewal, and in the limit for a Poisson process.
    """

    def __init__(self, cumulants: Floats, max_count: float) -> None:
        mean = np.clip(cumulants[0], 0.0, max_count)
        variance = np.clip(cumulants[1], 1e-13, None)
        skew = np.clip(cumulants[2] / variance, -1.0, 1.0)
        overdispersed = variance > mean + 1e-13
        self._max_count, self._overdispersed = max_count, overdispersed
        self._mirrored = (skew < 0) & ~overdispersed
        # The mean's distance from the origin is size * p, where p = (1 - |skew|) / 2.
        distance = 2 * variance / (1 + np.abs(skew))
        floor = np.maximum(np.floor(mean - distance + 1e-6), 0.0)
        ceiling = np.minimum(np.ceil(mean + distance - 1e-6), max_count)
        self._origin = np.where(self._mirrored, ceiling, np.where(overdispersed, 0.0, floor))
        distance = np.maximum(np.abs(mean - self._origin), 1e-13)
        p = np.where(overdispersed, 1 - distance / variance, 1 - variance / distance)
        self._p = np.clip(p, _TINY, 1 - _TINY)
        self._size = distance / self._p * np.where(overdispersed, 1 - self._p, 1.0)

    def cdf(self, counts: Floats, rows: np.ndarray | slice) -> Floats:
        """The probability of at most `counts`, of shape (n_rows, n_draws).

        Both families have ``P(K > k) = I_p(k + 1, b)``, the regularised incomplete beta function,
        with ``b = size - k`` for the binomial and ``b = size`` for the negative binomial.
        """
        origin, mirrored, size = self._origin[rows], self._mirrored[rows], self._size[rows]
        k = np.where(mirrored, origin - counts[:, None] - 1, counts[:, None] - origin)
        b = np.where(self._overdispersed[rows], size, size - k)
        inside = (k >= 0) & (b > 0)
        above = np.where(k < 0, 1.0, 0.0)
        above[inside] = betainc(k[inside] + 1, b[inside], self._p[rows][inside])
        below = np.where(mirrored, above, 1 - above)
        return np.where(counts[:, None] >= self._max_count, 1.0, below * (counts[:, None] >= 0))
