"""Turnbull's nonparametric maximum-likelihood estimate, for interval-censored failures.

The survival curve can fall only within the innermost intervals of the data, here called *cells*.
With the step ``s[j] >= 0`` of the cumulative hazard in cell ``j``, the log-likelihood is::

    sum over failures of weight * log(1 - exp(-sum(s[first:last]))) - survived @ s

where ``first:last`` are the cells within a failure's interval, and ``survived[j]`` counts the
assets that were observed to survive cell ``j``. Left truncation changes only those counts. The
function is concave, so the steps are a maximum exactly when they meet the Karush-Kuhn-Tucker (KKT)
conditions: the gradient is zero in every cell with a step, and is not positive in any other.

The classical self-consistency (EM) algorithm needs more iterations the larger the fleet is. But few
cells have a step, so the solver is an active-set method. It maximises over a small support, adds
the cells that violate the KKT conditions most, and repeats. Each iteration on a support combines an
EM step, an iterative convex minorant step, and a Newton step.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import isotonic_regression
from scipy.sparse.linalg import LinearOperator, cg
from sklearn.exceptions import ConvergenceWarning

from gridsurv._messages import warn
from gridsurv._numerics import log1mexp
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.models.kaplan_meier._step_curve import StepCovariance, StepCurve, place_in_blocks
from gridsurv.target import Records, RiskSet

_MAX_ROUNDS, _MAX_ITER = 50, 100
_N_INITIAL_CELLS = 64
_TOLERANCE = 1e-7
_MAX_BLOCKS = 200


@dataclass(frozen=True)
class _IntervalLikelihood:
    """The log-likelihood as a function of the steps, and its maximisation.

    Attributes
    ----------
    first, last, weights : ndarray of shape (n_intervals,)
        `weights` assets failed somewhere in the cells ``first:last``.
    survived : ndarray of shape (n_cells,)
        The weighted number of assets that were observed to survive each cell.
    """

    first: Ints
    last: Ints
    weights: Floats
    survived: Floats

    @classmethod
    def of(cls, first: Ints, last: Ints, weights: Floats, survived: Floats) -> Self:
        """The likelihood with the failures that share a range of cells merged."""
        size = len(survived) + 1
        spans, index = np.unique(first * size + last, return_inverse=True)
        return cls(*np.divmod(spans, size), np.bincount(index, weights).astype(float), survived)

    def _interval_hazards(self, steps: Floats) -> Floats:
        total = np.append(0.0, np.cumsum(steps))
        return total[self.last] - total[self.first]

    def _at_ends(self, values: Floats) -> tuple[np.ndarray, np.ndarray]:
        """The sums of `values` over the intervals that start, and that end, at each cell edge."""
        size = len(self.survived) + 1
        return np.bincount(self.first, values, size), np.bincount(self.last, values, size)

    def _per_cell(self, values: Floats) -> Floats:
        """The sum of `values` over the intervals that contain each cell."""
        opened, closed = self._at_ends(values)
        return np.maximum(np.cumsum(opened - closed)[:-1], 0.0)

    def value(self, steps: Floats) -> float:
        return float(self.weights @ log1mexp(self._interval_hazards(steps)) - self.survived @ steps)

    def derivatives(self, steps: Floats) -> tuple[Floats, Floats]:
        """The gradient in each cell's step, and minus the second derivative for each interval."""
        odds = 1 / np.expm1(np.minimum(self._interval_hazards(steps), 700))
        return self._per_cell(self.weights * odds) - self.survived, self.weights * odds * (1 + odds)

    def solve(self) -> Floats:
        """The maximum-likelihood steps. Early rounds are solved only to a loose tolerance."""
        chosen, steps = self._initial_support(), np.zeros(len(self.survived))
        part = self._restricted_to(chosen)
        steps[chosen] = part._per_cell(part.weights / (part.last - part.first)) / part._at_risk
        tolerance = 1e-2
        for _ in range(_MAX_ROUNDS):
            steps[chosen] = part._maximise(steps[chosen], tolerance)
            violation = self._kkt_violation(steps, self.derivatives(steps)[0])
            if violation.max() < _TOLERANCE:
                return steps
            tolerance = max(min(tolerance, violation.max() / 10), _TOLERANCE / 2)
            chosen = _enlarge_support(steps > 0, violation)
            part = self._restricted_to(chosen)
        message = (
            f"Turnbull's estimate did not converge in {_MAX_ROUNDS} rounds, and the last is used. "
            "Round the inspection ages, or fit a parametric model."
        )
        warn(message, ConvergenceWarning, "not_converged", n_iter=_MAX_ROUNDS)
        return steps

    def _initial_support(self) -> Bools:
        """Evenly spaced cells, and one more for each interval that contains none of those."""
        chosen = np.zeros(len(self.survived), bool)
        chosen[:: len(chosen) // _N_INITIAL_CELLS + 1] = True
        position = np.append(0, np.cumsum(chosen))
        chosen[self.first[position[self.first] == position[self.last]]] = True
        return chosen

    def _restricted_to(self, chosen: Bools) -> Self:
        """The likelihood with no steps outside the `chosen` cells."""
        position = np.append(0, np.cumsum(chosen))
        first, last = position[self.first], position[self.last]
        return self.of(first, last, self.weights, self.survived[chosen])

    @cached_property
    def _at_risk(self) -> Floats:
        """The number of assets that may have been at risk in each cell."""
        return self.survived + self._per_cell(self.weights)

    def _kkt_violation(self, steps: Floats, gradient: Floats) -> Floats:
        """How far each cell is from the conditions for a maximum, per asset at risk."""
        return np.where(steps > 0, np.abs(gradient), gradient) / self._at_risk

    def _maximise(self, steps: Floats, tolerance: float) -> Floats:
        """Maximise over all the cells of this likelihood, starting from `steps`.

        The isotonic step finds which cells have a step, and the Newton step settles their sizes.
        Both overshoot in the cells of exact failures, so a multiplicative EM step comes first.
        """
        for _ in range(_MAX_ITER):
            gradient = self.derivatives(steps)[0]
            if self._kkt_violation(steps, gradient).max() < tolerance:
                break
            steps = self._isotonic_step(steps * np.maximum(1 + gradient / self._at_risk, 0.0))
            steps = self._newton_step(steps)
        return steps

    def _isotonic_step(self, steps: Floats) -> Floats:
        """One step of the iterative convex minorant algorithm.

        It is a Newton step in the cumulative hazard with only the Hessian's diagonal, projected
        onto the non-decreasing sequences by weighted isotonic regression.
        """
        gradient, curvature = self.derivatives(steps)
        diagonal = np.add(*self._at_ends(curvature))[1:]
        diagonal = np.maximum(diagonal, 1e-3 * self.survived)
        target = np.cumsum(steps) - np.diff(gradient, append=0.0) / diagonal
        total = np.maximum(isotonic_regression(target, weights=diagonal).x, 0.0)
        return self._line_search(np.diff(total, prepend=0.0), steps)

    def _newton_step(self, steps: Floats) -> Floats:
        """A Newton step over the cells that have a step.

        In terms of the cumulative hazard after each such cell, an interval couples only its two
        ends. The information matrix is then a sparse graph Laplacian, and the system is solved by
        conjugate gradients.
        """
        gradient, curvature = self.derivatives(steps)
        used = steps > 0
        position, size = np.append(0, np.cumsum(used)), used.sum() + 1
        first, last = position[self.first], position[self.last]
        coupling = sparse.csr_array((curvature, (first, last)), (size, size))
        # A small ridge, since the intervals may leave some combination of steps undetermined.
        diagonal = (1 + 1e-12) * (coupling.sum(axis=0) + coupling.sum(axis=1))[1:]
        diagonal += 1e-9 * self.survived[used]
        coupling = coupling[1:, 1:]
        information = sparse.diags_array(diagonal) - coupling - coupling.T
        # Exact failures couple neighbours most strongly, so the tridiagonal part preconditions.
        factor = cholesky_banded([np.append(0.0, -coupling.diagonal(1)), diagonal])
        preconditioner = LinearOperator(coupling.shape, partial(cho_solve_banded, (factor, False)))
        score = -np.diff(gradient[used], append=0.0)
        change = cg(information, score, rtol=1e-3, maxiter=_MAX_ITER, M=preconditioner)[0]
        proposal = steps.copy()
        proposal[used] += np.diff(change, prepend=0.0)
        return self._line_search(proposal, steps)

    def _line_search(self, proposal: Floats, steps: Floats) -> Floats:
        """Halve the move from `steps` to `proposal` until the likelihood does not fall."""
        value = self.value(steps)
        for _ in range(20):
            if self.value(trial := np.maximum(proposal, 0.0)) >= value - 1e-14 * abs(value):
                return trial
            proposal = (proposal + steps) / 2
        return steps


def _enlarge_support(used: Bools, violation: Floats) -> Bools:
    """The `used` cells, and in each gap between them the cell with the greatest violation."""
    starts = np.union1d(0, np.flatnonzero(used))
    best = np.maximum.reduceat(violation * ~used, starts).repeat(np.diff(starts, append=len(used)))
    return used | ((violation == best) & (violation > 0))


def turnbull(records: Records, weights: Floats) -> StepCurve:
    """The maximum-likelihood survival curve, with each step at the midpoint of its cell.

    Every record must have a positive weight and some time under observation.
    """
    low, high, first, last = _innermost_intervals(records)
    ages, failed = (low + high) / 2, weights[records.event]
    # An asset that fails at an exact age has not survived that age.
    outlived = np.where(records.exact, np.nextafter(records.lower, 0), records.lower)
    survived = RiskSet.of(records.entry, outlived, weights).at(ages)
    # If no asset is known to have survived a cell, its step is infinite at the maximum. Every
    # interval that contains that cell then has probability one, and drops out.
    terminal = survived == 0
    passed = np.append(0, np.cumsum(terminal))
    informative = passed[first] == passed[last]
    intervals = first[informative], last[informative], failed[informative]
    likelihood = _IntervalLikelihood.of(*intervals, np.where(terminal, 1, survived))
    steps = likelihood.solve() if informative.any() else np.zeros(len(ages))
    kept = terminal | (steps > 1e-12)
    curve = _expected_counts(records, weights, ages[kept], np.where(terminal, np.inf, steps)[kept])
    if not informative.any():
        return curve
    position = np.append(0, np.cumsum(kept))
    ends = position[likelihood.first], position[likelihood.last]
    return replace(curve, covariance=_covariance(curve, *ends, likelihood.derivatives(steps)[1]))


def _innermost_intervals(records: Records) -> tuple[Floats, Floats, Ints, Ints]:
    """The cells in which the curve can fall, and the range of them that each failure covers.

    A cell opens where an asset was last known to work, and closes at the next upper end of an
    interval or, under left truncation, the next entry age. Cells within no failure's interval are
    dropped.

    Returns the cells' lower and upper ages, each of shape (n_cells,), then ``first`` and ``last``,
    each of shape (n_failures,).
    """
    n, failed = len(records), np.flatnonzero(records.event)
    ages = np.r_[records.lower, records.time[failed], records.entry]
    # Among tied ages, exact failures open a cell first, then cells close, then intervals open.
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


def _expected_counts(records: Records, weights: Floats, ages: Floats, steps: Floats) -> StepCurve:
    """The curve with the expected numbers at risk and failing that reproduce these steps."""
    alive = ~records.event
    knots, changes = np.r_[records.entry, records.time[alive]], np.r_[weights, -weights[alive]]
    arrivals = np.bincount(np.searchsorted(ages, knots, side="right"), changes, len(ages) + 1)
    at_risk, left = np.empty(len(ages)), 0.0
    for cell, kept in enumerate(np.exp(-steps)):
        at_risk[cell] = left + arrivals[cell]
        left = at_risk[cell] * kept
    failures = at_risk * -np.expm1(-steps)
    failures *= weights[records.event].sum() / failures.sum()
    knots = np.r_[knots, ages, records.time.max()]
    risk = RiskSet.from_changes(knots, np.r_[changes, -failures, 0.0])
    return StepCurve(ages, np.maximum(at_risk, failures), failures, steps, risk)


def _covariance(curve: StepCurve, first: Ints, last: Ints, curvature: Floats) -> StepCovariance:
    """The inverse of the observed information, with the steps that are zero held at zero.

    An interval's term depends on the cumulative hazard at the blocks' edges through one row of
    ``design``, so the information is ``design.T @ diag(curvature) @ design``.
    """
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
