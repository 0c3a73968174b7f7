"""The marginal log-likelihood under a gamma frailty of mean 1 and the variance ``theta``.

The assets that share a frailty form a *unit*. A unit with ``n`` failures, at which the hazards
without the frailty are ``h_j``, and with the cumulative hazard ``S`` under observation, contributes
::

    sum_j log(h_j) + sum_{k < n} log(1 + k theta) - (n + 1 / theta) log(1 + theta S)

At ``theta = 0`` the last term is ``S``, and all derivatives are continuous there. The parameters
are those of a proportional-hazards Weibull model, and then ``theta``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import sparse
from scipy.special import digamma, gammaln, polygamma

from gridsurv._numerics import blocks
from gridsurv._typing import Floats, Ints
from gridsurv.base import TrainingData
from gridsurv.base.likelihood import BLOCK, JetFunction
from gridsurv.models.parametric import WeibullParameterisation

_SERIES = 1 / np.arange(1, 9) * (-1) ** np.arange(8)  # of log(1 + x) / x

# Some assets, or the assets of some failures, with the baseline's logarithm for each.
Blocks: TypeAlias = list[tuple[Ints, JetFunction]]


@dataclass(frozen=True)
class FrailtyTerms:
    """The terms of the log-likelihood, prepared once for many parameter values.

    Attributes
    ----------
    design : ndarray of shape (n_slopes, n_assets)
    groups : ndarray of shape (n_assets,) or None
        The unit of each row. Without it each asset is a unit, and a weight counts such units.
    failures, spans : Blocks
        The log hazard at each failure, and the log cumulative hazard over each observation.
    before : Blocks
        That before the entry, of assets that have a frailty of their own and can fail only once.
        They were selected by surviving it, so their span starts at zero and this is divided out.
    """

    data: TrainingData
    design: Floats
    groups: Ints | None
    failures: Blocks
    spans: Blocks
    before: Blocks

    @classmethod
    def of(
        cls,
        weibull: WeibullParameterisation,
        data: TrainingData,
        design: Floats,
        groups: Ints | None,
    ) -> Self:
        baseline, records = weibull.baseline(data.history), data.records
        owners, ages = records.each_failure()
        failures = [
            (owners[part], baseline.log_hazard(owners[part], ages[part]))
            for part in blocks(np.arange(len(ages)), BLOCK)
        ]

        def spans(start: Floats, stop: Floats) -> Blocks:
            parts = blocks(np.flatnonzero(stop > start), BLOCK)
            return [(r, baseline.log_cumulative_hazard(r, start[r], stop[r])) for r in parts]

        start = records.entry * (groups is not None or records.log is not None)
        observed, before = spans(start, records.time), spans(start, records.entry)
        return cls(data, design, groups, failures, observed, before)

    def reweighted(self, data: TrainingData) -> Self:
        return replace(self, data=data)

    def _expected(
        self, parameters: Floats, parts: Blocks
    ) -> Iterator[tuple[Ints, Floats, Floats, Any]]:
        """For each block: its rows, their cumulative hazards, and their logs' two derivatives."""
        k = len(parameters) - len(self.design) - 1
        linear = parameters[k:-1] @ self.design + self.data.log_exposure
        for rows, log_cumulative in parts:
            jet = log_cumulative(parameters[:k])
            chain = np.vstack([jet.gradient, self.design[:, rows]])
            yield rows, np.exp(jet.value + linear[rows]), chain, jet.hessian

    def group_totals(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """Each group's failures, its ``S``, and the gradient (n_groups, k) of ``log(S)``."""
        assert self.groups is not None
        weights, n = self.data.weights, self.groups.max() + 1
        sums = np.zeros((n, len(parameters)))
        for rows, expected, chain, _ in self._expected(parameters, self.spans):
            entries = weights[rows] * expected, (self.groups[rows], np.arange(len(rows)))
            sums += (
                sparse.csr_array(entries, (n, len(rows))) @ np.vstack([chain, np.ones(len(rows))]).T
            )
        counts = np.bincount(self.groups, weights * self.data.records.counts).astype(float)
        return counts, sums[:, -1], sums[:, :-1] / np.maximum(sums[:, -1:], 1e-300)

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, with its gradient and Hessian."""
        weights, counts = self.data.weights, self.data.records.counts
        k, theta = len(parameters) - len(self.design) - 1, parameters[-1]
        gradient, hessian = np.zeros(len(parameters)), np.zeros((len(parameters),) * 2)
        value = (weights * counts) @ (parameters[k:-1] @ self.design + self.data.log_exposure)
        gradient[k:-1] = self.design @ (weights * counts)
        for rows, log_hazard in self.failures:
            jet = log_hazard(parameters[:k])
            value += jet.value @ weights[rows]
            gradient[:k] += jet.gradient @ weights[rows]
            hessian[:k, :k] += jet.hessian @ weights[rows]

        def add_units(terms: Floats, chain: Floats) -> float:
            """Apply the chain rule, from the units' ``log(S)`` to the parameters."""
            total, slope, curvature, by_theta, mixed, by_theta_twice = terms
            gradient[:] += np.append(chain @ slope, by_theta.sum())
            hessian[:-1, :-1] += (chain * curvature) @ chain.T
            hessian[-1] += np.append(chain @ mixed, by_theta_twice.sum())
            return total.sum()

        if self.groups is None:
            how_many = np.bincount(counts, weights)
            rising = _rising_product(np.arange(len(how_many), dtype=float), theta) @ how_many
            for parts, sign in ((self.spans, 1), (self.before, -1)):
                for rows, expected, chain, second in self._expected(parameters, parts):
                    terms = _frailty_term(expected, counts[rows] * (sign > 0), theta)
                    terms *= sign * weights[rows]
                    value += add_units(terms, chain)
                    hessian[:k, :k] += second @ terms[1]
        else:
            failures, totals, means = self.group_totals(parameters)
            rising = _rising_product(failures, theta).sum(axis=1)
            terms = _frailty_term(totals, failures, theta)
            # The Hessian of log(S) is the covariance of the assets' gradients, plus their mean
            # Hessian.
            terms[2] -= terms[1]
            value += add_units(terms, means.T)
            per_hazard = terms[1] / np.maximum(totals, 1e-300)
            for rows, expected, chain, second in self._expected(parameters, self.spans):
                slope = per_hazard[self.groups[rows]] * weights[rows] * expected
                hessian[:-1, :-1] += (chain * slope) @ chain.T
                hessian[:k, :k] += second @ slope
        gradient[-1] += rising[1]
        hessian[-1, -1] += rising[2]
        hessian[:-1, -1] = hessian[-1, :-1]
        return float(value + rising[0]), gradient, hessian


def _rising_product(n: Floats, theta: float) -> Floats:
    """``sum_{k < n} log(1 + k theta)`` for any real ``n``, with two derivatives: (3, n_units).

    Where ``n theta`` is small, the gamma functions lose their digits and a power series takes over.
    """
    pairs = n * (n - 1) / 2
    series = np.array([0 * n, pairs, -pairs * (2 * n - 1) / 6, pairs**2 / 3])
    result = np.array([polyval(theta, polyder(series, order)) for order in range(3)])
    if (large := theta * np.maximum(n, 1) > 1e-3).any():
        a, m = 1 / theta, n[large]
        first = digamma(a + m) - digamma(a) - m / a
        second = polygamma(1, a + m) - polygamma(1, a) + m / a**2
        value = gammaln(a + m) - gammaln(a) - m * np.log(a)
        result[:, large] = value, -(a**2) * first, a**4 * second + 2 * a**3 * first
    return result


def _frailty_term(expected: Floats, counts: Floats | Ints, theta: float) -> Floats:
    """``f = -(n + 1 / theta) log(1 + theta S)`` and its derivatives, of shape (6, n_units).

    With ``eta = log(S)``, the rows are ``f``, ``f_eta``, ``f_eta_eta``, ``f_theta``,
    ``f_eta_theta`` and ``f_theta_theta``. They are written with ``L(x) = log(1 + x) / x``, whose
    power series takes over where its derivatives would lose their digits.
    """
    x = theta * expected
    share, ratio = expected / (1 + x), np.empty((3, len(x)))
    small = x < 0.01
    ratio[:, small] = [polyval(x[small], polyder(_SERIES, order)) for order in range(3)]
    large = x[~small]
    first = (1 / (1 + large) - (value := np.log1p(large) / large)) / large
    ratio[:, ~small] = value, first, -((1 + large) ** -2 + 2 * first) / large
    slope = -(1 + counts * theta) * share
    return np.array(
        [
            -(1 + counts * theta) * expected * ratio[0],
            slope,
            slope / (1 + x),
            -counts * share - expected**2 * ratio[1],
            share * (expected - counts) / (1 + x),
            counts * share**2 - expected**2 * expected * ratio[2],
        ]
    )
