"""The distribution of a number of failures: a mixture over parameter draws."""

import numpy as np
from scipy.special import betainc

from gridsurv._typing import Floats

_TINY = 1e-9


def bernoulli_cumulants(chance: Floats) -> Floats:
    """The first three cumulants of one failure or none."""
    variance = chance * (1 - chance)
    return np.array([chance, variance, variance * (1 - 2 * chance)])


class Counts:
    """Many counts at once, with `cumulants` of shape ``(3, n_counts, n_draws)``.

    Unlike a simulation this gives far tails without noise. Three cumulants describe the tail badly
    where a few assets hold most of the risk, so those are added exactly: `singles` has their
    chances, of shape ``(n_singles, n_counts, n_draws)``. No count can exceed `most`.
    """

    def __init__(self, cumulants: Floats, singles: Floats, most: float) -> None:
        self._mean, self._variance, self._most = *np.maximum(cumulants[:2], 0.0), np.ceil(most)
        rest = cumulants - bernoulli_cumulants(singles).sum(axis=1)
        self._rest = _Matched(rest, self._most - len(singles))
        self._chances = np.zeros((len(singles) + 1, *cumulants.shape[1:]))
        self._chances[0] = 1.0
        for single in singles:
            moved = self._chances[:-1] * single
            self._chances[:-1] -= moved
            self._chances[1:] += moved

    def cdf(self, counts: Floats, rows: np.ndarray | slice = slice(None)) -> Floats:
        """The probability of at most `counts` failures, for each of `rows`."""
        parts = (p[rows] * self._rest.cdf(counts - k, rows) for k, p in enumerate(self._chances))
        return np.minimum(np.sum(list(parts), axis=0).mean(axis=1), 1.0)

    def quantile(self, share: float) -> Floats:
        """The least count that is not exceeded with probability `share`."""
        # By Cantelli's inequality each draw's quantile lies within so many deviations of its mean.
        deviation, odds = np.sqrt(self._variance) + 0.5, np.sqrt(share / (1 - share))
        low = np.maximum(np.floor((self._mean - deviation / odds).min(axis=1)), 0.0) - 1
        high = np.ceil((self._mean + deviation * odds).max(axis=1))
        high = np.minimum(high, min(self._most, 2.0**52))
        while len(rows := np.flatnonzero(high - low > 1)):
            middle = np.floor((low[rows] + high[rows]) / 2)
            enough = self.cdf(middle, rows) >= share - 1e-12
            high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
        return high


class _Matched:
    """Counts with given cumulants, under each draw.

    Each is a shifted binomial, mirrored if it leans left, or a negative binomial if it varies more
    than a Poisson count. That is exact for identical assets and for a Poisson process.
    """

    def __init__(self, cumulants: Floats, most: float) -> None:
        mean = np.clip(cumulants[0], 0.0, most)
        variance = np.clip(cumulants[1], 1e-13, None)
        lean = np.clip(cumulants[2] / variance, -1.0, 1.0)
        self._most = most
        self._spread = variance > mean + 1e-13
        self._mirrored = (lean < 0) & ~self._spread
        # The binomial part has the chance (1 - |lean|) / 2, and so this mean.
        part = 2 * variance / (1 + np.abs(lean))
        floor = np.maximum(np.floor(mean - part + 1e-6), 0.0)
        ceiling = np.minimum(np.ceil(mean + part - 1e-6), self._most)
        self._origin = np.where(self._mirrored, ceiling, np.where(self._spread, 0.0, floor))
        part = np.maximum(np.abs(mean - self._origin), 1e-13)
        chance = np.where(self._spread, 1 - part / variance, 1 - variance / part)
        self._chance = np.clip(chance, _TINY, 1 - _TINY)
        self._size = part / self._chance * np.where(self._spread, 1 - self._chance, 1.0)

    def cdf(self, counts: Floats, rows: np.ndarray | slice) -> Floats:
        origin, mirrored, size = self._origin[rows], self._mirrored[rows], self._size[rows]
        k = np.where(mirrored, origin - counts[:, None] - 1, counts[:, None] - origin)
        rest = np.where(self._spread[rows], size, size - k)
        inside = (k >= 0) & (rest > 0)
        above = np.where(k < 0, 1.0, 0.0)
        above[inside] = betainc(k[inside] + 1, rest[inside], self._chance[rows][inside])
        below = np.where(mirrored, above, 1 - above)
        return np.where(counts[:, None] >= self._most, 1.0, below * (counts[:, None] >= 0))
