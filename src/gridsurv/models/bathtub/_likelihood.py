"""The likelihood of a sum of three Weibull hazards.

Its parameters are each part's share of the expected failures, then the three shapes (the middle
one stays at 1). Shares are nearly independent of shapes, the log-likelihood is concave in them,
and an absent part is the plain bound of zero. With scales, absence lies at infinity.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridsurv._numerics import log1mexp
from gridsurv._typing import Floats
from gridsurv.target import Records

# Stands for the log of age zero: its powers vanish for every shape, and its square is finite.
_LOG_ZERO = -1e6
_MOST_TERMS = 300


@dataclass(frozen=True)
class BathtubLikelihood:
    """Records as weighted terms. Ages are logs, relative to the greatest age `unit`.

    Failures are at `exact`, or between `lower` and `upper`. The hazard met while seen working is
    ``visit_weights @ H(visits)``, where an entry has a negative weight.
    """

    unit: float
    n_failures: float
    exact: Floats
    exact_weights: Floats
    lower: Floats
    upper: Floats
    interval_weights: Floats
    visits: Floats
    visit_weights: Floats

    @classmethod
    def of(cls, records: Records, weights: Floats) -> "BathtubLikelihood":
        """The exact likelihood."""
        unit = float(records.time.max())

        def log(ages: Floats) -> Floats:
            return np.log(ages / unit, out=np.full(len(ages), _LOG_ZERO), where=ages > 0)

        exact, interval = records.exact, records.interval
        visits, signed = _merge(np.r_[records.lower, records.entry], np.r_[weights, -weights])
        ages, counts = _merge(records.time[exact], weights[exact])
        ends, spans = _merge((records.lower + 1j * records.time)[interval], weights[interval])
        kept = (visits > 0) & (signed != 0)
        return cls(
            unit,
            float(weights @ records.event),
            *(log(ages), counts),
            *(log(ends.real), log(ends.imag), spans),
            *(log(visits[kept]), signed[kept]),
        )

    def condensed(self) -> "BathtubLikelihood":
        """Nearly the same function up to a constant, in a few hundred terms, for searches."""
        sizes = len(self.exact), len(self.upper), len(self.visits)
        if max(sizes) <= _MOST_TERMS:
            return self
        failures = np.r_[self.exact, self.upper]
        nodes = np.unique(
            np.r_[
                np.linspace(min(failures.min(), self.visits.min(initial=0)), 0, 70),
                failures.max() + np.log(np.linspace(0, 1, 141)[1:]),
                np.quantile(failures, np.linspace(0, 1, 50)),
            ]
        )
        result, ages = self, np.exp(nodes)
        if len(self.visits) > _MOST_TERMS:
            # Sharing each visit between two nodes keeps every asset's exposure positive.
            place = np.interp(np.exp(self.visits), ages, np.arange(len(ages)))
            left = np.minimum(place.astype(np.intp), len(ages) - 2)
            moved = self.visit_weights * (place - left)
            shared = np.r_[self.visit_weights - moved, moved]
            weights = np.bincount(np.r_[left, left + 1], shared).astype(float)
            result = replace(result, visits=nodes[: len(weights)], visit_weights=weights)
        if len(self.exact) > _MOST_TERMS:
            weights, exact = _pool(nodes.searchsorted(self.exact), self.exact_weights, self.exact)
            result = replace(result, exact=exact, exact_weights=weights)
        if len(self.upper) > _MOST_TERMS:
            # Intervals pool if they end together and are alike in length, or are all brief.
            length = np.maximum(self.upper - self.lower, 0.01)
            cell = nodes.searchsorted(self.upper) + len(nodes) * np.round(3 * np.log(length))
            weights, lower, upper = _pool(cell, self.interval_weights, self.lower, self.upper)
            result = replace(result, lower=lower, upper=upper, interval_weights=weights)
        return result

    def exposure(self, shape: float) -> tuple[float, float, float]:
        """The log of what ``age ** shape`` gains over all records, and two derivatives of it."""
        terms = self.visit_weights * np.exp(shape * self.visits)
        spans = self._spans(shape) @ self.interval_weights
        total = terms.sum() + spans[0]
        slope = (terms @ self.visits + spans[1]) / total
        return np.log(total), slope, (terms @ self.visits**2 + spans[2]) / total - slope**2

    def _spans(self, shape: float) -> Floats:
        """What ``age ** shape`` gains over each interval, and two derivatives of it."""
        if not len(self.upper):
            return np.empty((3, 0))
        length, at_lower = self.upper - self.lower, np.exp(shape * self.lower)
        gain = -np.exp(shape * self.upper) * np.expm1(-shape * length)
        rest = at_lower * length
        second = gain * self.upper**2 + rest * (self.upper + self.lower)
        return np.array([gain, gain * self.upper + rest, second])

    def bases(self, shapes: Floats) -> tuple[Floats, Floats, Floats]:
        """For parts of these shapes and a share of one: levels, hazards and interval hazards."""
        k = shapes[..., None]
        gains = -np.exp(k * self.upper) * np.expm1(k * (self.lower - self.upper))
        total = np.exp(k * self.visits) @ self.visit_weights + gains @ self.interval_weights
        size = (self.n_failures / total)[..., None]
        return np.log(size[..., 0]), size * k * np.exp((k - 1) * self.exact), size * gains

    def values(self, shares: Floats, hazards: Floats, spans: Floats) -> Floats:
        """The log-likelihoods of many rows of `shares` (n, 3), given their `bases`."""
        hazard, span = ((shares[:, None] @ basis)[:, 0] for basis in (hazards, spans))
        return self._value(shares.sum(axis=1), hazard, span)

    def _value(self, total_share: Floats, hazard: Floats, span: Floats) -> Floats:
        # The shares count the hazard up to an interval's end, so its span is added back.
        return (
            (np.log(hazard) - np.log(self.unit)) @ self.exact_weights
            + (span + log1mexp(span)) @ self.interval_weights
            - self.n_failures * total_share
        )

    def __call__(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, with its gradient and Hessian."""
        shares, shapes = parameters.reshape(2, 3)
        n = len(self.exact)
        # Each part's hazard at or over each failure, and its two derivatives in the shape.
        bases = np.empty((3, 3, n + len(self.upper)))
        for part, k in enumerate(shapes):
            log_total, mean, variance = self.exposure(k)
            size = self.n_failures * np.exp(-log_total)
            hazard, slope = size * k * np.exp((k - 1) * self.exact), self.exact + (1 / k - mean)
            bases[:, part, :n] = hazard, hazard * slope, hazard * (slope**2 - (k**-2 + variance))
            if len(self.upper):
                gain, first, second = size * self._spans(k)
                second += (mean**2 - variance) * gain - 2 * mean * first
                bases[:, part, n:] = gain, first - mean * gain, second
        total = shares @ bases[0]
        hazard, span = total[:n], total[n:]
        pull = np.concatenate([1 / hazard, -1 / np.expm1(-span)])
        weights = np.concatenate([self.exact_weights, self.interval_weights])
        first, second = bases[1:] @ (pull * weights)
        scores = np.concatenate([bases[0], shares[:, None] * bases[1]]) * pull
        gradient = scores @ weights
        gradient[:3] -= self.n_failures
        weights[n:] *= np.exp(-span)
        hessian, own = -(scores * weights) @ scores.T, np.arange(3)
        hessian[own, own + 3] += first
        hessian[own + 3, own] += first
        hessian[own + 3, own + 3] += shares * second
        return float(self._value(shares.sum(), hazard, span)), gradient, hessian

    def natural(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The parameters of `BathtubLifetimes`, and their Jacobian in these."""
        shares, shapes = parameters.reshape(2, 3)
        log_total, mean, _ = np.transpose([self.exposure(k) for k in shapes])
        with np.errstate(divide="ignore"):
            levels = np.log(shares * self.n_failures) - log_total - shapes * np.log(self.unit)
            jacobian = np.diag(np.r_[np.where(shares > 0, 1 / shares, 0), 1, 1, 1])
        jacobian[:3, 3:] = np.diag(-mean - np.log(self.unit))
        return np.r_[levels, shapes], jacobian


def _merge(values: np.ndarray, weights: Floats) -> tuple[np.ndarray, Floats]:
    """The distinct values, with their total weights."""
    distinct, group = np.unique(values, return_inverse=True)
    return distinct, np.bincount(group, weights, len(distinct)).astype(float)


def _pool(cells: np.ndarray, weights: Floats, *columns: Floats) -> list[Floats]:
    """Each cell's weight, and its means of `columns`."""
    group = np.unique(cells, return_inverse=True)[1]
    totals = np.bincount(group, weights).astype(float)
    return [totals, *(np.bincount(group, weights * column) / totals for column in columns)]
