"""Turnbull's estimate for failures in intervals, with delayed entry.

In the steps of the cumulative hazard the log-likelihood is concave: an asset pays for each step
that it was seen to survive, and a failure adds ``log(1 - exp(-sum of the steps in its interval))``.
Delayed entry only changes who pays.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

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
_FIRST_CELLS = 64
_TOLERANCE = 1e-7
_MAX_BLOCKS = 200


@dataclass(frozen=True)
class _Problem:
    """`weights` assets failed in the cells ``first:last``, and `survived` outlived each cell."""

    first: Ints
    last: Ints
    weights: Floats
    survived: Floats

    @classmethod
    def of(cls, first: Ints, last: Ints, weights: Floats, survived: Floats) -> "_Problem":
        """With the failures of one range of cells merged."""
        size = len(survived) + 1
        spans, index = np.unique(first * size + last, return_inverse=True)
        return cls(*np.divmod(spans, size), np.bincount(index, weights).astype(float), survived)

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
        """The best steps. Few cells have one, so the search is on a few that it adds to in rounds.

        Iterating on all cells takes ever more iterations as the assets, and so the cells, multiply.
        """
        chosen, steps = self._first_cells(), np.zeros(len(self.survived))
        part = self._on(chosen)
        steps[chosen] = part._per_cell(part.weights / (part.last - part.first)) / part._exposed
        tolerance = 1e-2
        for _ in range(_MAX_ROUNDS):
            steps[chosen] = part._improve(steps[chosen], tolerance)
            slack = self._slack(steps, self.derivatives(steps)[0])
            if slack.max() < _TOLERANCE:
                return steps
            tolerance = max(min(tolerance, slack.max() / 10), _TOLERANCE / 2)
            chosen = _with_best_of_each_gap(steps > 0, slack)
            part = self._on(chosen)
        warn(
            f"Turnbull's estimate did not converge in {_MAX_ROUNDS} rounds, and "
            "the last is used. Round the inspection ages, or fit a parametric model.",
            ConvergenceWarning,
        )
        return steps

    def _first_cells(self) -> Bools:
        """An even spread of cells, with one more for each interval that holds none of those."""
        chosen = np.zeros(len(self.survived), bool)
        chosen[:: len(chosen) // _FIRST_CELLS + 1] = True
        position = np.append(0, np.cumsum(chosen))
        chosen[self.first[position[self.first] == position[self.last]]] = True
        return chosen

    def _on(self, chosen: Bools) -> "_Problem":
        """The problem with no step outside the `chosen` cells."""
        position = np.append(0, np.cumsum(chosen))
        return _Problem.of(
            position[self.first], position[self.last], self.weights, self.survived[chosen]
        )

    @cached_property
    def _exposed(self) -> Floats:
        return self.survived + self._per_cell(self.weights)

    def _slack(self, steps: Floats, gradient: Floats) -> Floats:
        """How far each cell is from the conditions of a maximum."""
        return np.where(steps > 0, np.abs(gradient), gradient) / self._exposed

    def _improve(self, steps: Floats, tolerance: float) -> Floats:
        """An isotonic step finds which cells have a step, and Newton's then settles their sizes.

        First, an EM step puts right the cells of exact failures, where both overshoot.
        """
        for _ in range(_MAX_ITER):
            gradient = self.derivatives(steps)[0]
            if self._slack(steps, gradient).max() < tolerance:
                break
            steps = self._isotonic_step(steps * np.maximum(1 + gradient / self._exposed, 0.0))
            steps = self._newton_step(steps)
        return steps

    def _isotonic_step(self, steps: Floats) -> Floats:
        gradient, curvature = self.derivatives(steps)
        diagonal = np.add(*self._at_ends(curvature))[1:]
        diagonal = np.maximum(diagonal, 1e-3 * self.survived)
        target = np.cumsum(steps) - np.diff(gradient, append=0.0) / diagonal
        total = np.maximum(isotonic_regression(target, weights=diagonal).x, 0.0)
        return self._towards(np.diff(total, prepend=0.0), steps)

    def _newton_step(self, steps: Floats) -> Floats:
        """In the cumulative hazard after each step, each interval ties just its two ends."""
        gradient, curvature = self.derivatives(steps)
        used = steps > 0
        position, size = np.append(0, np.cumsum(used)), used.sum() + 1
        first, last = position[self.first], position[self.last]
        ties = sparse.csr_array((curvature, (first, last)), (size, size))
        # A little more, since the intervals may leave some combination of steps free.
        diagonal = (1 + 1e-12) * (ties.sum(axis=0) + ties.sum(axis=1))[1:]
        diagonal += 1e-9 * self.survived[used]
        ties = ties[1:, 1:]
        information = sparse.diags_array(diagonal) - ties - ties.T
        # Exact failures tie neighbours, and far more strongly than intervals tie anything.
        factor = cholesky_banded([np.append(0.0, -ties.diagonal(1)), diagonal])
        rough = LinearOperator(ties.shape, partial(cho_solve_banded, (factor, False)))
        pull = -np.diff(gradient[used], append=0.0)
        change = cg(information, pull, rtol=1e-3, maxiter=_MAX_ITER, M=rough)[0]
        proposal = steps.copy()
        proposal[used] += np.diff(change, prepend=0.0)
        return self._towards(proposal, steps)

    def _towards(self, proposal: Floats, steps: Floats) -> Floats:
        """The furthest point on the way to `proposal` that is no worse than `steps`."""
        value = self.value(steps)
        for _ in range(20):
            if self.value(trial := np.maximum(proposal, 0.0)) >= value - 1e-14 * abs(value):
                return trial
            proposal = (proposal + steps) / 2
        return steps


def _with_best_of_each_gap(used: Bools, slack: Floats) -> Bools:
    """The `used` cells, and between each two the one where a step would gain most."""
    starts = np.union1d(0, np.flatnonzero(used))
    best = np.repeat(np.maximum.reduceat(slack * ~used, starts), np.diff(starts, append=len(used)))
    return used | ((slack == best) & (slack > 0))


def turnbull(records: Records, weights: Floats) -> StepCurve:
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
    problem = _Problem.of(first[open_], last[open_], failed[open_], np.where(fatal, 1, survived))
    steps = problem.solve() if open_.any() else np.zeros(len(ages))
    kept = fatal | (steps > 1e-12)
    curve = _expected_counts(records, weights, ages[kept], np.where(fatal, np.inf, steps)[kept])
    if not open_.any():
        return curve
    position = np.append(0, np.cumsum(kept))
    ends = position[problem.first], position[problem.last]
    return replace(curve, covariance=_covariance(curve, *ends, problem.derivatives(steps)[1]))


def _cells(records: Records) -> tuple[Floats, Floats, Ints, Ints]:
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


def _expected_counts(records: Records, weights: Floats, ages: Floats, steps: Floats) -> StepCurve:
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
