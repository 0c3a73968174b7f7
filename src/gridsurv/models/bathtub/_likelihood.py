"""The log-likelihood of a sum of three Weibull hazards, under censoring and left truncation.

With hazard ``h`` and cumulative hazard ``H``, an asset that entered observation at ``entry`` and
was last known to work at ``lower`` contributes ``H(entry) - H(lower)``. An exact failure adds
``log(h(time))``, and an interval-censored one adds ``log(1 - exp(H(lower) - H(time)))``.

The six parameters are each part's *share* of the expected failures, then the three shapes (the
middle one stays at 1). A part with share ``p`` and shape ``k`` has the cumulative hazard::

    p * n_failures * age ** k / T(k),    where T(k) = sum(weights * (time ** k - entry ** k))

Shares are nearly independent of shapes, the log-likelihood is concave in them, and an absent part
is the ordinary bound ``p = 0``. In terms of scales, an absent part would lie at infinity.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridsurv._numerics import log1mexp
from gridsurv._typing import Floats
from gridsurv.target import Records

# Stands for the log of age zero: its powers vanish for every shape, and its square is finite.
_LOG_ZERO = -1e6
_MAX_TERMS = 300


@dataclass(frozen=True)
class BathtubLikelihood:
    """The records as weighted terms of the log-likelihood.

    All ages are stored as ``log(age / unit)``, and tied ages are merged.

    Attributes
    ----------
    unit : float
        The greatest age in the records.
    n_failures : float
        The weighted number of failures.
    exact, exact_weights : ndarray of shape (n_exact,)
        The ages of exactly observed failures.
    lower, upper, interval_weights : ndarray of shape (n_intervals,)
        The ends of the intervals of left- and interval-censored failures.
    exposure_ages, exposure_weights : ndarray of shape (n_ages,)
        The ages at which assets were last known to work, and with negative weights their entry
        ages. The total hazard that they survived is ``exposure_weights @ H(exposure_ages)``.
    """

    unit: float
    n_failures: float
    exact: Floats
    exact_weights: Floats
    lower: Floats
    upper: Floats
    interval_weights: Floats
    exposure_ages: Floats
    exposure_weights: Floats

    @classmethod
    def of(cls, records: Records, weights: Floats) -> "BathtubLikelihood":
        """The exact likelihood."""
        unit = float(records.time.max())

        def log(ages: Floats) -> Floats:
            return np.log(ages / unit, out=np.full(len(ages), _LOG_ZERO), where=ages > 0)

        exact, interval = records.exact, records.interval
        limits, signed = _pool(np.r_[records.lower, records.entry], np.r_[weights, -weights])
        ages, counts = _pool(records.time[exact], weights[exact])
        # As complex numbers, intervals are sorted and merged by both ends at once.
        ends, spans = _pool((records.lower + 1j * records.time)[interval], weights[interval])
        kept = (limits > 0) & (signed != 0)
        return cls(
            unit,
            float(weights @ records.event),
            *(log(ages), counts),
            *(log(ends.real), log(ends.imag), spans),
            *(log(limits[kept]), signed[kept]),
        )

    def condensed(self) -> "BathtubLikelihood":
        """A binned approximation whose cost does not depend on the size of the fleet.

        It equals the exact log-likelihood up to a constant and a small error. The global search,
        the profile likelihood and the sampler use it, since each needs thousands of evaluations.

        The grid has at most 260 nodes: some evenly spaced in log age for wear-in, some evenly
        spaced in age for wear-out, and some at quantiles of the failures. Exposure terms are
        divided between their two neighbouring nodes (linear binning). Failures are pooled at the
        weighted mean log age of their cell. A kind of term that is already few in number is left
        exact.
        """
        sizes = len(self.exact), len(self.upper), len(self.exposure_ages)
        if max(sizes) <= _MAX_TERMS:
            return self
        failures = np.r_[self.exact, self.upper]
        nodes = np.unique(
            np.r_[
                np.linspace(min(failures.min(), self.exposure_ages.min(initial=0)), 0, 70),
                failures.max() + np.log(np.linspace(0, 1, 141)[1:]),
                np.quantile(failures, np.linspace(0, 1, 50)),
            ]
        )
        result, ages = self, np.exp(nodes)
        if len(self.exposure_ages) > _MAX_TERMS:
            # Linear binning keeps every asset's exposure positive.
            place = np.interp(np.exp(self.exposure_ages), ages, np.arange(len(ages)))
            left = np.minimum(place.astype(np.intp), len(ages) - 2)
            moved = self.exposure_weights * (place - left)
            shared = np.r_[self.exposure_weights - moved, moved]
            weights = np.bincount(np.r_[left, left + 1], shared).astype(float)
            result = replace(result, exposure_ages=nodes[: len(weights)], exposure_weights=weights)
        if len(self.exact) > _MAX_TERMS:
            cell = nodes.searchsorted(self.exact)
            _, weights, exact = _pool(cell, self.exact_weights, self.exact)
            result = replace(result, exact=exact, exact_weights=weights)
        if len(self.upper) > _MAX_TERMS:
            # Intervals are pooled if they end in one cell and are of similar, or tiny, length.
            length = np.maximum(self.upper - self.lower, 0.01)
            cell = nodes.searchsorted(self.upper) + len(nodes) * np.round(3 * np.log(length))
            _, weights, lower, upper = _pool(cell, self.interval_weights, self.lower, self.upper)
            result = replace(result, lower=lower, upper=upper, interval_weights=weights)
        return result

    def exposure(self, shape: float) -> tuple[float, float, float]:
        """``log(T(shape))``, with its first and second derivatives in the shape."""
        terms = self.exposure_weights * np.exp(shape * self.exposure_ages)
        spans = self._interval_increments(shape) @ self.interval_weights
        total = terms.sum() + spans[0]
        slope = (terms @ self.exposure_ages + spans[1]) / total
        return np.log(total), slope, (terms @ self.exposure_ages**2 + spans[2]) / total - slope**2

    def _interval_increments(self, shape: float) -> Floats:
        """The increase of ``age ** shape`` over each censoring interval.

        The result has shape (3, n_intervals): the value, then two derivatives in the shape.
        """
        if not len(self.upper):
            return np.empty((3, 0))
        length, at_lower = self.upper - self.lower, np.exp(shape * self.lower)
        gain = -np.exp(shape * self.upper) * np.expm1(-shape * length)
        rest = at_lower * length
        second = gain * self.upper**2 + rest * (self.upper + self.lower)
        return np.array([gain, gain * self.upper + rest, second])

    def bases(self, shapes: Floats) -> tuple[Floats, Floats, Floats]:
        """What each part contributes at a share of one, for `shapes` of shape (n, 3).

        Returns
        -------
        levels : ndarray of shape (n, 3)
            The log multiplier of ``(age / unit) ** shape`` in the cumulative hazard.
        hazards : ndarray of shape (n, 3, n_exact)
            The hazard at each exact failure.
        spans : ndarray of shape (n, 3, n_intervals)
            The cumulative hazard over each censoring interval.
        """
        k = shapes[..., None]
        gains = -np.exp(k * self.upper) * np.expm1(k * (self.lower - self.upper))
        survived = np.exp(k * self.exposure_ages) @ self.exposure_weights
        size = (self.n_failures / (survived + gains @ self.interval_weights))[..., None]
        return np.log(size[..., 0]), size * k * np.exp((k - 1) * self.exact), size * gains

    def values(self, shares: Floats, hazards: Floats, spans: Floats) -> Floats:
        """The log-likelihoods of many rows of `shares` (n, 3), given their `bases`."""
        hazard, span = ((shares[:, None] @ basis)[:, 0] for basis in (hazards, spans))
        return self._value(shares.sum(axis=1), hazard, span)

    def _value(self, total_share: Floats, hazard: Floats, span: Floats) -> Floats:
        # The shares count the hazard up to each interval's upper end, so its span is added back.
        return (
            (np.log(hazard) - np.log(self.unit)) @ self.exact_weights
            + (span + log1mexp(span)) @ self.interval_weights
            - self.n_failures * total_share
        )

    def __call__(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, with its gradient and Hessian."""
        shares, shapes = parameters.reshape(2, 3)
        n = len(self.exact)
        # The hazard at an exact failure, or over a censoring interval, at a share of one. The axes
        # are (order of the derivative in the shape, part, failure).
        bases = np.empty((3, 3, n + len(self.upper)))
        for part, k in enumerate(shapes):
            log_total, mean, variance = self.exposure(k)
            size = self.n_failures * np.exp(-log_total)
            hazard, slope = size * k * np.exp((k - 1) * self.exact), self.exact + (1 / k - mean)
            bases[:, part, :n] = hazard, hazard * slope, hazard * (slope**2 - (k**-2 + variance))
            if len(self.upper):
                gain, first, second = size * self._interval_increments(k)
                second += (mean**2 - variance) * gain - 2 * mean * first
                bases[:, part, n:] = gain, first - mean * gain, second
        total = shares @ bases[0]
        hazard, span = total[:n], total[n:]
        # The derivative of each failure's term in its total hazard, for the chain rule.
        outer = np.concatenate([1 / hazard, -1 / np.expm1(-span)])
        weights = np.concatenate([self.exact_weights, self.interval_weights])
        first, second = bases[1:] @ (outer * weights)
        scores = np.concatenate([bases[0], shares[:, None] * bases[1]]) * outer
        gradient = scores @ weights
        gradient[:3] -= self.n_failures
        weights[n:] *= np.exp(-span)
        hessian, own = -(scores * weights) @ scores.T, np.arange(3)
        hessian[own, own + 3] += first
        hessian[own + 3, own] += first
        hessian[own + 3, own + 3] += shares * second
        return float(self._value(shares.sum(), hazard, span)), gradient, hessian

    def natural(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Convert shares and shapes to the parameters of `BathtubLifetimes`, with the Jacobian."""
        shares, shapes = parameters.reshape(2, 3)
        log_total, mean, _ = np.transpose([self.exposure(k) for k in shapes])
        with np.errstate(divide="ignore"):
            levels = np.log(shares * self.n_failures) - log_total - shapes * np.log(self.unit)
            jacobian = np.diag(np.r_[np.where(shares > 0, 1 / shares, 0), 1, 1, 1])
        jacobian[:3, 3:] = np.diag(-mean - np.log(self.unit))
        return np.r_[levels, shapes], jacobian


def _pool(keys: np.ndarray, weights: Floats, *columns: Floats) -> list[np.ndarray]:
    """The distinct keys, their total weights, and their weighted means of each of `columns`."""
    distinct, group = np.unique(keys, return_inverse=True)
    totals = np.bincount(group, weights, len(distinct)).astype(float)
    return [distinct, totals, *(np.bincount(group, weights * c) / totals for c in columns)]
