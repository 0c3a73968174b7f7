"""A kernel-smoothed hazard, estimated by local likelihood.

Around an age ``t``, the log hazard is taken to be linear, ``a + b * u``, where
``u = (age - t) / half_width``. With ``d`` failures and exposure ``E`` in each age bin, and the
Epanechnikov kernel ``K = max(1 - u ** 2, 0)``, the local Poisson log-likelihood is::

    sum(K * (d * (a + b * u) - E * exp(a + b * u))) - ridge * b ** 2 / 2

and its maximum gives ``exp(a)`` as the hazard at ``t``. Censoring and left truncation enter only
through ``E``. Failures and exposure are cut off alike at the ends of the data, so the estimate
needs no boundary correction.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsurv._numerics import blocks
from gridsurv._typing import Floats
from gridsurv.base import Lifetimes
from gridsurv.models.bathtub._age_table import AgeTable

_MIN_FAILURES_IN_WINDOW = 10
# A weak ridge penalty keeps the slope finite in a window whose failures all lie at one end.
_RIDGE = 0.02
# The penalty per degree of freedom is twice that of the AIC, which often undersmooths.
_PENALTY = 2.0
_AGES_AT_ONCE = 1024


class LocalFit(NamedTuple):
    """The results of the local fits, each of shape (n_ages,)."""

    log_hazard: Floats
    std_error: Floats  # of the log hazard
    influence: Floats  # the change in the log hazard from one more failure at the same age


@dataclass(frozen=True)
class KernelHazard:
    """The local-likelihood hazard of `table`, with kernels of half-width `bandwidth`.

    If `tapered`, the kernels narrow towards the youngest age, where wear-in changes quickly.
    """

    table: AgeTable
    bandwidth: float
    tapered: bool = False

    @classmethod
    def choose(cls, table: AgeTable, bandwidth: float | None) -> "KernelHazard":
        """Choose the tapering, and `bandwidth` if it is None, by penalised likelihood."""
        span = table.edges[-1] - table.edges[0]
        narrowest = np.clip(2 * table.resolution, span / 25, span)
        widths = np.geomspace(2 * span, narrowest, 10) if bandwidth is None else [bandwidth]
        windows = [cls(table, float(w), tapered) for tapered in (False, True) for w in widths]
        scores = np.array([window._penalised_likelihood() for window in windows])
        # The best of many candidates gains something by chance, so the widest gets a bonus.
        scores[0] += _PENALTY
        return windows[scores.argmax()]

    def _penalised_likelihood(self) -> float:
        """The Poisson log-likelihood, less a penalty on the effective degrees of freedom.

        These are the trace of the smoother's hat matrix, plus one for tapering. The result is
        rounded so that ties between candidates do not depend on the unit of time.
        """
        table, fit = self.table, self.at(self.table.centres)
        expected = np.exp(fit.log_hazard) * table.exposure
        degrees_of_freedom = fit.influence @ expected + self.tapered
        score = table.failures @ fit.log_hazard - expected.sum() - _PENALTY * degrees_of_freedom
        return float(np.round(score, 6))

    def _half_widths(self, ages: Floats, distance: Floats) -> Floats:
        """The half-width at each age. `distance` to the bins has shape (n_ages, n_bins)."""
        table, widths = self.table, np.full(len(ages), self.bandwidth)
        if self.tapered:
            narrowest = max(self.bandwidth / 50, 2 * table.resolution)
            widths = np.minimum(widths, narrowest + 0.7 * (ages - table.edges[0]))
        # A window widens until it holds a few failures, and a few bins.
        order = distance.argsort(axis=1)
        needed = min(_MIN_FAILURES_IN_WINDOW, table.failures.sum()) * (1 - 1e-6)
        reach = np.maximum((table.failures[order].cumsum(axis=1) >= needed).argmax(axis=1), 2)
        rows = np.arange(len(ages))
        return np.maximum(widths, 1.2 * distance[rows, order[rows, reach]])

    def at(self, ages: Floats) -> LocalFit:
        """Fit the local model around each of `ages`.

        For a given slope ``b``, the best level is
        ``exp(a) = sum(K * d) / sum(K * E * exp(b * u))``. That leaves a concave problem in ``b``,
        which damped Newton steps solve for all ages at once: the gradient and the information
        follow from the mean and the variance of ``u`` under the weights ``K * E * exp(b * u)``. The
        standard error is the sandwich estimate, the sum over bins of each bin's squared influence
        on ``a`` times its expected failures.

        Two-dimensional arrays have the axes (age, bin).
        """
        if len(ages) > _AGES_AT_ONCE:
            return LocalFit(*np.hstack([self.at(block) for block in blocks(ages, _AGES_AT_ONCE)]))
        table = self.table
        offset = table.centres - ages[:, None]
        widths = self._half_widths(ages, np.abs(offset))
        u = np.clip(offset / widths[:, None], -1, 1)
        kernel = 1 - u**2
        failures, moment = kernel @ table.failures, (kernel * u) @ table.failures
        exposure, slope = kernel * (table.exposure + 1e-12 * table.exposure.max()), 0 * widths
        for _ in range(60):
            tilted = exposure * np.exp(slope[:, None] * u)
            total = tilted.sum(axis=1)
            mean = (tilted * u).sum(axis=1) / total
            information = failures * ((tilted * u * u).sum(axis=1) / total - mean**2) + _RIDGE
            step = (moment - failures * mean - _RIDGE * slope) / information
            if not (np.abs(step) > 1e-7).any():
                break
            slope = np.clip(slope + step / (1 + np.abs(step) / 4), -200, 200)
        influence = 1 / failures[:, None] - (mean / information)[:, None] * (u - mean[:, None])
        variance = (influence**2 * kernel * tilted).sum(axis=1) * failures / total
        at_centre = 1 / failures + mean**2 / information
        return LocalFit(np.log(failures / total), np.sqrt(variance), at_centre)

    def valid_interval(self, model: Lifetimes) -> tuple[float, float]:
        """From the first age with enough assets at risk to the steepest rise among such ages."""
        table = self.table
        bins = np.flatnonzero(table.enough_at_risk)
        first, last = float(table.edges[bins[0]]), float(table.edges[bins[-1] + 1])
        # Where the hazard of the fitted `model` does not rise, a rise in the estimate is noise.
        bins = bins[1:][np.diff(model.hazard(table.centres[bins])[0]) > 0]
        if len(bins) < 2:
            return first, last
        ages = table.centres[bins]
        rise = np.gradient(np.exp(self.at(ages).log_hazard), ages)
        return first, float(table.edges[bins[rise.argmax()] + 1]) if rise.max() > 0 else last

    def log_likelihood(self, other: AgeTable) -> float:
        """The Poisson log-likelihood of another table on the same bins."""
        log_hazard = self.at(other.centres).log_hazard
        return float(other.failures @ log_hazard - other.exposure @ np.exp(log_hazard))
