"""Turnbull's estimate for failures in intervals, with delayed entry.

In the steps of the cumulative hazard the log-likelihood is concave: an asset pays for each step
that it was seen to survive, and a failure adds ``log(1 - exp(-sum of the steps in its interval))``.
Delayed entry only changes who pays.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from sklearn.exceptions import ConvergenceWarning

from gridsurv._checks import warn
from gridsurv._typing import Floats, Ints
from gridsurv.distributions._numerics import log1mexp
from gridsurv.distributions._risk_set import RiskSet
from gridsurv.distributions._step_curve import StepCovariance, StepCurve, place_in_blocks
from gridsurv.target import _Records

_MAX_ITER = 2000
_TOLERANCE = 1e-7
_MAX_BLOCKS = 200


@dataclass(frozen=True)
class _Problem:
    """`weights` assets failed in the cells ``first:last``, and `survived` outlived each cell."""

    first: Ints
    last: Ints
    weights: Floats
    survived: Floats

    def _sums(self, steps: Floats) -> Floats:
        total = np.append(0.0, np.cumsum(steps))
        return total[self.last] - total[self.first]

    def _at_ends(self, values: Floats) -> tuple[np.ndarray, np.ndarray]:
        size = len(self.survived) + 1
        return np.bincount(self.first, values, size), np.bincount(self.last, values, size)

    def _per_cell(self, values: Floats) -> Floats:
        opened, closed = self._at_ends(values)
        return np.maximum(np.cumsum(opened - closed)[:-1], 0.0)

    def value(self, steps: Floats) -> float:
        return float(self.weights @ log1mexp(self._sums(steps)) - self.survived @ steps)

    def derivatives(self, steps: Floats) -> tuple[Floats, Floats]:
        """The gradient per cell, and minus the curvature per interval."""
        odds = 1 / np.expm1(np.minimum(self._sums(steps), 700))
        return self._per_cell(self.weights * odds) - self.survived, self.weights * odds * (1 + odds)

    def solve(self) -> Floats:
        """Alternate EM steps, which settle exact failures, with isotonic Newton steps."""
        exposed = self.survived + self._per_cell(self.weights)
        steps = self._per_cell(self.weights / (self.last - self.first)) / exposed
        for _ in range(_MAX_ITER):
            gradient = self.derivatives(steps)[0]
            slack = np.where(steps > 0, np.abs(gradient), gradient) / exposed
            if slack.max() < _TOLERANCE:
                return steps
            steps = self._isotonic_step(steps * np.maximum(1 + gradient / exposed, 0.0))
        warn(
            f"Turnbull's estimate did not converge in {_MAX_ITER} iterations, and the last is "
            "used. Round the inspection ages, or fit a parametric model.",
            ConvergenceWarning,
        )
        return steps

    def _isotonic_step(self, steps: Floats) -> Floats:
        gradient, curvature = self.derivatives(steps)
        diagonal = np.add(*self._at_ends(curvature))[1:]
        diagonal = np.maximum(diagonal, 1e-3 * self.survived)
        target = np.cumsum(steps) - np.diff(gradient, append=0.0) / diagonal
        total = np.maximum(isotonic_regression(target, weights=diagonal).x, 0.0)
        proposal, value = np.maximum(np.diff(total, prepend=0.0), 0.0), self.value(steps)
        for _ in range(20):
            if self.value(proposal) >= value - 1e-14 * abs(value):
                return proposal
            proposal = (proposal + steps) / 2
        return steps


def turnbull(records: _Records, weights: Floats) -> StepCurve:
    """The curve of greatest likelihood. Each step is put at the middle of its cell.

    Every record must have a weight and some time under observation.
    """
    low, high, first, last = _cells(records)
    ages, failed = (low + high) / 2, weights[records.event]
    # One that fails at an exact age has not survived that age.
    outlived = np.where(records.exact, np.nextafter(records.lower, 0), records.lower)
    survived = RiskSet.of(records.entry, outlived, weights).at(ages)
    # Where nobody is known to have survived a cell, the maximum has all fail in it. That explains
    # every interval around it in full.
    fatal = survived == 0
    passed = np.append(0, np.cumsum(fatal))
    open_ = passed[first] == passed[last]
    size = len(ages) + 1
    spans, index = np.unique(first[open_] * size + last[open_], return_inverse=True)
    problem = _Problem(
        spans // size,
        spans % size,
        np.bincount(index, failed[open_]).astype(float),
        np.where(fatal, 1, survived),
    )
    steps = problem.solve() if len(spans) else np.zeros(len(ages))
    kept = fatal | (steps > 1e-12)
    curve = _expected_counts(records, weights, ages[kept], np.where(fatal, np.inf, steps)[kept])
    if not len(spans):
        return curve
    position = np.append(0, np.cumsum(kept))
    ends = position[problem.first], position[problem.last]
    return replace(curve, covariance=_covariance(curve, *ends, problem.derivatives(steps)[1]))


def _cells(records: _Records) -> tuple[Floats, Floats, Ints, Ints]:
    """The spans of age in which the curve can fall, and the range of them in each failure.

    A cell opens where an asset was last seen working, and closes at the next end of an interval
    or, which is what delayed entry adds, the next entry.
    """
    n, failed = len(records), np.flatnonzero(records.event)
    ages = np.r_[records.lower, records.time[failed], records.entry]
    # At one age an exact failure opens, then cells close, then intervals open.
    kind = np.r_[np.where(records.exact, 0, 2), np.ones(len(failed) + n, int)]
    order = np.lexsort((kind, ages))
    closes = kind[order] == 1
    cells = np.flatnonzero(~closes[:-1] & closes[1:])
    place = np.empty(len(order), np.intp)
    place[order] = np.arange(len(order))
    first, last = (np.searchsorted(cells, p) for p in (place[failed], place[n : n + len(failed)]))
    size = len(cells) + 1
    used = np.cumsum(np.bincount(first, None, size) - np.bincount(last, None, size))[:-1] > 0
    position, cells = np.append(0, np.cumsum(used)), cells[used]
    return ages[order[cells]], ages[order[cells + 1]], position[first], position[last]


def _expected_counts(records: _Records, weights: Floats, ages: Floats, steps: Floats) -> StepCurve:
    """The numbers at risk and failing whose product-limit estimate has these steps."""
    alive = ~records.event
    moments, changes = np.r_[records.entry, records.time[alive]], np.r_[weights, -weights[alive]]
    arrivals = np.bincount(np.searchsorted(ages, moments, side="right"), changes, len(ages) + 1)
    at_risk, left = np.empty(len(ages)), 0.0
    for cell, kept in enumerate(np.exp(-steps)):
        at_risk[cell] = left + arrivals[cell]
        left = at_risk[cell] * kept
    failures = at_risk * -np.expm1(-steps)
    failures *= weights[records.event].sum() / failures.sum()
    risk = RiskSet.from_changes(
        np.r_[moments, ages, records.time.max()], np.r_[changes, -failures, 0.0]
    )
    return StepCurve(ages, np.maximum(at_risk, failures), failures, steps, risk)


def _covariance(curve: StepCurve, first: Ints, last: Ints, curvature: Floats) -> StepCovariance:
    """The inverse of the observed information, with the steps that are zero held there."""
    finite = np.flatnonzero(np.isfinite(curve.steps))
    starts = finite[:: -(-len(finite) // _MAX_BLOCKS)]
    nodes = np.r_[0, starts[1:], len(curve.ages)]
    block, share = place_in_blocks(curve.total, nodes, np.arange(len(curve.total)))
    rows = np.tile(np.arange(len(block)), 2)
    mixing = sparse.csr_array((np.r_[1 - share, share], (rows, np.r_[block, block + 1])))
    design = (mixing[last] - mixing[first])[:, 1:]
    information = (design.T @ sparse.diags_array(curvature) @ design).toarray()
    values, vectors = np.linalg.eigh(information)
    factor = vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))
    return StepCovariance(nodes, np.vstack([np.zeros(len(factor)), factor]))
