"""Parameter uncertainty that follows the profile likelihood of the susceptible share.

The likelihood is far from normal in the share: it ends at 1, and with a short follow-up it is a
long, bent ridge. With the share held, it is as nearly normal in the other parameters as a Weibull's
is. So the fit walks along the ridge, and keeps a normal approximation at each step. A step's
*score* is the signed square root of its deviance, which is close to standard normal.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_expit, ndtr, ndtri

from gridsurv._numerics import Optimum, log1mexp
from gridsurv._typing import Band, Floats
from gridsurv.base import NormalUncertainty
from gridsurv.models.cure._likelihood import CureLikelihood

_LAST_SCORE = 4.0
_SCORE_STEP = 0.5
_LARGEST_LOG_ODDS = 12.0  # beyond which the next step is to a share of 1
_LARGEST_LOG_STEP = 0.4  # in the share, so that a straight line between steps stays on the ridge
_MAX_TRIALS = 80
# Scores as shares of the critical value, at even angles around the confidence region.
_AROUND = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 13))


@dataclass(frozen=True, kw_only=True)
class ProfileUncertainty(NormalUncertainty):
    """At each of the rising `scores`, the best parameters and their factor given the share."""

    scores: Floats  # (n_steps,)
    means: Floats  # (n_steps, n_parameters)
    factors: Floats  # (n_steps, n_parameters, n_parameters - 1)

    @classmethod
    def trace(cls, likelihood: CureLikelihood, best: Floats, factor: Floats) -> Self:
        """Walk both ways from the maximum `best`, whose covariance has the given `factor`."""
        peak, error = likelihood.at_share(best, best[-1]), float(np.linalg.norm(factor[-1]))
        sides = []
        for side in (-1, 1):
            steps = list(_walk(likelihood, peak, side, error))
            # A dip in the profile must not hide the plausible shares that lie beyond it.
            sizes = np.minimum.accumulate([size for size, _ in steps[::-1]])[::-1]
            sizes += 1e-9 * np.arange(1, len(steps) + 1)
            sides.append([(side * size, step[1]) for size, step in zip(sizes, steps, strict=True)])
        scores, optima = zip(*sides[0][::-1], (0.0, peak), *sides[1], strict=True)
        means, factors = np.array([o.parameters for o in optima]), list(map(_triangular, optima))
        self = cls(best, factor, scores=np.array(scores), means=means, factors=np.array(factors))
        if error:
            return self
        # The Hessian gives a share of 1 no variance, so the ridge's slope stands in for that.
        slope = (best - self._at(np.array([-2.0]))[0][0]) / 2
        return replace(self, factor=np.column_stack([factor, slope]))

    def _at(self, scores: Floats) -> tuple[Floats, Floats]:
        """The means and factors, interpolated. Scores beyond a share of 1 stay there."""
        weights = np.array([np.interp(scores, self.scores, row) for row in np.eye(len(self.means))])
        return weights.T @ self.means, np.tensordot(weights.T, self.factors, 1)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        self._warn()
        normal = rng.standard_normal((n, len(self.mean)))
        means, factors = self._at(normal[:, -1])
        return means + np.einsum("ijk,ik->ij", factors, normal[:, :-1])

    def limits(self, level: float) -> Floats:
        """The best parameters at the lower and at the upper confidence limit of the share."""
        return self._at(ndtri((1 + level) / 2) * np.array([-1, 1]))[0]

    def _slices(self, level: float) -> Iterator[tuple[Floats, Floats, float]]:
        """The likelihood-ratio confidence region, cut at several shares.

        Each slice has a mean, a factor and a radius in standard errors. A share with the score z
        leaves a radius of ``sqrt(critical**2 - z**2)`` to the other parameters.
        """
        critical = ndtri((1 + level) / 2)
        scores = np.unique(np.clip(critical * _AROUND, self.scores[0], self.scores[-1]))
        return zip(*self._at(scores), np.sqrt(np.maximum(critical**2 - scores**2, 0)), strict=True)

    def interval(self, function: Callable[[Floats], Floats], level: float) -> Band:
        """The range of a positive `function` over the confidence region."""
        self._warn()
        bands = [
            NormalUncertainty(mean, factor).interval(function, 2 * ndtr(radius) - 1)
            for mean, factor, radius in self._slices(level)
        ]
        return np.min(bands, axis=(0, 1)), np.max(bands, axis=(0, 1))

    def ranges(self, rows: Callable[[Floats], tuple[Floats, Floats]], level: float) -> Floats:
        """The ranges (n_rows, 2) of any `rows`, which come with their Jacobian, over the region."""
        ends = []
        for mean, factor, radius in self._slices(level):
            values, jacobian = rows(mean)
            margin = radius * np.linalg.norm(jacobian @ factor, axis=1)
            ends += [values - margin, values + margin]
        return np.column_stack([np.min(ends, axis=0), np.max(ends, axis=0)])


def _walk(
    likelihood: CureLikelihood, peak: Optimum, side: int, error: float
) -> Iterator[tuple[float, Optimum]]:
    """The sizes of the scores, and the maxima, as the share moves to one `side` of the `peak`.

    Steps are made in the log odds, and adapt so that each adds about `_SCORE_STEP` to the score.
    `error` is the standard error of the log share.
    """
    last, size, log_share = peak, 0.0, peak.parameters[-1]
    odds = min(float(log_share - log1mexp(-log_share)), _LARGEST_LOG_ODDS)
    stride = min(_SCORE_STEP * error / -np.expm1(log_share), 1.0) if error and log_share else 4.0
    slope = np.zeros(len(peak.parameters))  # of the ridge, in the log share
    for _ in range(_MAX_TRIALS):
        if size > _LAST_SCORE or (side > 0 and last.parameters[-1] == 0):
            return
        trial = odds + side * stride
        log_share = 0.0 if trial > _LARGEST_LOG_ODDS else log_expit(trial)
        if abs(change := log_share - last.parameters[-1]) > _LARGEST_LOG_STEP:
            stride /= 1.5
            continue
        optimum = likelihood.at_share(last.parameters + slope * change, log_share)
        reached = np.sqrt(2 * max(peak.value - optimum.value, 0.0))
        stride *= np.clip(_SCORE_STEP / max(abs(reached - size), 1e-9), 0.2, 2.0)
        if reached - size < 2 * _SCORE_STEP or min(odds, trial) > _LARGEST_LOG_ODDS - 1:
            slope = (optimum.parameters - last.parameters) / change * (abs(change) > 1e-4)
            last, size, odds = optimum, reached, trial
            yield size, last


def _triangular(optimum: Optimum) -> Floats:
    """The Cholesky factor of the covariance, which changes smoothly from one step to the next."""
    free, upper = optimum.free, np.linalg.qr(optimum.covariance_factor()[0][optimum.free].T).R
    factor = np.zeros((len(free), len(free)))
    factor[np.ix_(free, free)] = upper.T * np.sign(upper.diagonal())
    return factor[:, :-1]
