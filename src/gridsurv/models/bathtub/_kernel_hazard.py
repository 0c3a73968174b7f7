"""A kernel-smoothed hazard, estimated by local likelihood from a life table of narrow age bins.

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
from gridsurv._typing import Bools, Floats
from gridsurv.base import Lifetimes
from gridsurv.exceptions import InputError
from gridsurv.target import Records, greatest_regular_age, tie_spacing, wide_intervals

_MIN_AT_RISK = 50
_MIN_FAILURES_IN_WINDOW = 10
# A weak ridge penalty keeps the slope finite in a window whose failures all lie at one end.
_RIDGE = 0.02
# The penalty per degree of freedom is twice that of the AIC, which often undersmooths.
_PENALTY = 2.0
_AGES_AT_ONCE = 1024


def age_bins(records: Records, weights: Floats, bandwidth: float | None) -> Floats:
    """Bin edges that are closest together at young ages, where a hazard can change fastest.

    They run from the youngest entry age to the oldest age, but cover at most twice the range in
    which failures occur. Assets far beyond the rest do not stretch them.
    """
    first, last = records.entry.min(), greatest_regular_age(records, weights)
    last_failure = records.time[records.event & (records.time <= last)].max()
    span = min(last - first, 2 * (last_failure - first))
    if bandwidth is not None and bandwidth < span / 200:
        raise InputError(
            f"bandwidth={bandwidth:g} is too narrow for ages that span {span:.3g}. It is in the "
            f"unit of the ages: give more than {span / 200:.3g}, or 'auto'."
        )
    n_bins = 100 if bandwidth is None else max(100, int(np.ceil(4 * span / bandwidth)))
    return first + span * np.linspace(0, 1, n_bins + 1) ** 2


@dataclass(frozen=True)
class AgeTable:
    """A life table: the sufficient statistics of a piecewise-constant hazard.

    Attributes
    ----------
    edges : ndarray of shape (n_bins + 1,)
    failures, exposure : ndarray of shape (n_bins,)
        The weighted number of failures, and the total time at risk, in each bin.
    resolution : float
        The median width over which a failure was spread uniformly. It is zero for exact ages.
    """

    edges: Floats
    failures: Floats
    exposure: Floats
    resolution: float

    @classmethod
    def of(cls, records: Records, weights: Floats, edges: Floats, model: Lifetimes) -> "AgeTable":
        """Tabulate records with any censoring and left truncation.

        A failure with a rounded age or a short censoring interval is spread uniformly over its
        interval. One in a wide interval is imputed from the distribution `model`, conditional on
        that interval. The failure density is then piecewise constant, so the cumulative failures
        are piecewise linear in age and the exposure that they remove is piecewise quadratic. Both
        are summed exactly by `_increments`, without an array of assets by bins.
        """
        step, wide = tie_spacing(records, weights), wide_intervals(records, weights)
        time, entry = records.time, records.entry
        lower = np.where(records.exact, np.maximum(time - step, entry), records.lower)
        width, event = time - lower, records.event
        spread = (width > 1e-4 * (edges[-1] - edges[0])) & ~wide
        point, age = ~spread & ~wide, (lower + time) / 2
        imputed = np.zeros(len(edges) - 1)
        if wide.any():
            start, stop, cdf = (model.cdf(a)[0] for a in (lower[wide], time[wide], edges))
            # Where the model gives an interval no probability, its failure is spread uniformly.
            kept = stop - start > 1e-9
            rate = weights[wide][kept] / (stop - start)[kept]
            imputed = _increments(np.r_[start[kept], stop[kept]], np.r_[rate, -rate], cdf, 1)
            spread[np.flatnonzero(wide)[~kept]] = True
        rate, by_bin = weights[spread] / width[spread], imputed / np.diff(edges)
        knots = np.r_[lower[spread], time[spread], edges[:-1], edges[1:]]
        slopes = np.r_[rate, -rate, by_bin, -by_bin]
        failures = _increments(knots, slopes, edges, 1)
        failures += _increments(age[point & event], weights[point & event], edges, 0)
        exposure = _increments(np.r_[entry, age[point]], np.r_[weights, -weights[point]], edges, 1)
        exposure -= _increments(knots, slopes, edges, 2) / 2
        # Differences of large sums leave rounding errors in bins that should be empty.
        exposure[exposure < 1e-8 * (exposure / np.diff(edges)).max() * np.diff(edges)] = 0
        failures[failures < 1e-9 * failures.sum()] = 0
        resolution = 0.0
        if (counts := weights[event]).any():
            # Only uniform spreading leaves steps, which a kernel must be wide enough to smooth.
            widths = np.where(spread, width, 0.0)[event]
            resolution = np.quantile(widths, 0.5, weights=counts, method="inverted_cdf")
        return cls(edges, failures, exposure, float(resolution))

    @property
    def centres(self) -> Floats:
        """The middle of each bin."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def enough_at_risk(self) -> Bools:
        """Whether each bin has a risk set that is large enough for a stable hazard estimate.

        With at most ``n`` assets at risk in any bin, that takes 50 assets, and ``5 * sqrt(n)`` in
        the right tail, but never more than ``n / 5``.
        """
        at_risk = self.exposure / np.diff(self.edges)
        most = at_risk.max()
        most_later = np.maximum.accumulate(at_risk[::-1])[::-1]
        # The high, noisy hazards in a large fleet's tail would dominate a least-squares fit.
        in_tail = most_later < min(5 * np.sqrt(most), most / 5) - 1e-6
        return (at_risk >= min(_MIN_AT_RISK, most / 5) - 1e-6 * min(most, 1)) & ~in_tail

    def observed(self, ages: Floats) -> Bools:
        """Whether anything was at risk in the bin of each age."""
        bins = self.edges[1:-1].searchsorted(ages)
        inside = (ages >= self.edges[0]) & (ages <= self.edges[-1] * (1 + 1e-12))
        return inside & (self.exposure[bins] > 0)


def _increments(knots: Floats, weights: Floats, edges: Floats, power: int) -> Floats:
    """The increase of ``sum(weights * max(x - knots, 0) ** power)`` over each bin of `edges`.

    `power` is 0, 1 or 2. Expanding the power turns the sum at every edge into cumulative moments of
    the knots, so the cost is linear in their number.
    """
    # A knot on an edge belongs to the bin before it, whatever the unit's rounding.
    bins = (edges + 1e-12 * edges[-1] * (power == 0)).searchsorted(knots)
    total, first, second = (
        np.bincount(bins, weights * knots**p, len(edges) + 1)[:-1].cumsum() for p in range(3)
    )
    sums = (total, total * edges - first, (total * edges - 2 * first) * edges + second)
    return np.diff(sums[power]).astype(float)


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
