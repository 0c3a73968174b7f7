"""Choosing the replacements that save most within the limits of each period.

This is a generalised assignment problem. With ``x[i, t]`` the whole number of assets of row ``i``
that are replaced in period ``t``, which is called an *allocation*::

    maximise    sum_{i, t} saving[i, t] x[i, t]
    subject to  sum_t x[i, t] <= count[i]                   for each row i
                sum_i usage[r, i] x[i, t] <= limits[r, t]   for each resource r and period t

It is NP-hard, so it is solved in stages, with HiGHS for the linear and integer programmes:

1. If the limits allow each asset its best period, that is optimal.
2. The linear relaxation gives a fractional allocation, and a shadow price for each limit. The
   prices give an upper bound on the saving, by Lagrangian duality.
3. The fractional allocation is rounded down, and the capacity that is left is filled greedily.
4. If that falls short of the bound, the periods are filled in turn as knapsack problems.
5. A small problem is also given to branch and bound as a whole.

The best allocation found is returned with the bound, so its distance from the optimum is known.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from gridsurv._typing import Bools, Floats, Ints
from gridsurv.planning.forecast import unique_rows
from gridsurv.planning.replacement._solver_output import quiet_highs

_ROUNDING = 1e-12  # relative slack in the limits, so that three at 0.1 fit in 0.3
_MAX_LP_VARIABLES = 6000  # a larger linear programme is solved by aggregation
MAX_MILP_VARIABLES = 300  # a larger integer programme is not solved as a whole
_CORE_SIZE = 20  # the rows in one period's knapsack problem
_MAX_NODES = 300
_CANDIDATE_PERIODS = 3  # to which a group may move in one round of aggregation
_MAX_ROUNDS = 40
_GAP_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Allocation:
    """One instance of the problem. Its two resources are money and the number of replacements.

    Attributes
    ----------
    saving : ndarray of shape (n_rows, n_periods)
        What replacing one asset of a row in a period saves.
    count : ndarray of shape (n_rows,)
        The number of identical assets in each row.
    usage : ndarray of shape (2, n_rows)
        How much of each resource one replacement uses.
    limits : ndarray of shape (2, n_periods)
        How much of each resource is available, which may be infinite.
    """

    saving: Floats
    count: Floats
    usage: Floats
    limits: Floats

    def value(self, chosen: Floats) -> float:
        """What an allocation saves."""
        return float(np.vdot(self.saving, chosen))

    def is_feasible(self, chosen: Floats) -> bool:
        """Whether an allocation keeps within the limits."""
        return bool((self._slack(chosen) >= 0).all())

    def solve(self) -> tuple[Floats, float]:
        """A whole-number allocation, and an upper bound on what any allocation can save."""
        chosen = np.zeros(self.saving.shape)
        possible = (self.usage[:, :, None] <= self._slack(chosen)[:, None]).all(axis=0)
        saving = np.where(possible, np.maximum(self.saving, 0.0), 0.0)
        if not len(rows := np.flatnonzero(saving.any(axis=1) & (self.count > 0))):
            return chosen, 0.0
        # The solver's tolerances are absolute, so the problem is scaled to numbers near one.
        scale, units = saving[rows].max(axis=1).mean(), self.usage[:, rows].mean(axis=1)[:, None]
        limits = self._slack(chosen) / units
        if np.ptp(self.usage[0, rows]) == 0:  # with one price, a budget buys a whole number
            limits = np.floor(limits * (1 + _ROUNDING))
        usage = self.usage[:, rows] / units
        scaled = Allocation(saving[rows] / scale, self.count[rows], usage, limits)
        chosen[rows], bound = scaled._solve_scaled()
        self._trim(chosen)
        return chosen, max(bound * scale, self.value(chosen))

    def greedy(self, order: Ints) -> Floats:
        """Fill each period with the first rows in `order` that still fit, whatever they save."""
        chosen, left = np.zeros(self.saving.shape), self.count.copy()
        for period, slack in enumerate(self._slack(chosen).T):
            chosen[:, period] = self._fill(order, left, slack)
            left -= chosen[:, period]
        return chosen

    def _slack(self, chosen: Floats) -> Floats:
        """What `chosen` leaves of each limit, of shape (2, n_periods)."""
        return self.limits * (1 + _ROUNDING) - self.usage @ chosen

    def _fill(self, order: Ints, wanted: Floats, slack: Floats) -> Floats:
        """How many of the `wanted` assets of each row fit into one period's `slack`, in `order`.

        Each pass takes the longest run of whole rows that fits, and then part of the next row.
        """
        taken, slack = np.zeros(len(wanted)), slack[:, None].copy()
        order = order[wanted[order] > 0]
        while len(order := order[(self.usage[:, order] <= slack).all(axis=0)]):
            used = np.cumsum(self.usage[:, order] * wanted[order], axis=1)
            n_whole = int((used <= slack).all(axis=0).sum())
            taken[order[:n_whole]] = wanted[order[:n_whole]]
            if n_whole == len(order):
                break
            slack -= used[:, n_whole - 1 : n_whole] if n_whole else 0.0
            need = self.usage[:, order[n_whole], None]
            taken[order[n_whole]] = part = np.floor((slack / need).min())
            slack, order = slack - part * need, order[n_whole + 1 :]
        return taken

    def _trim(self, chosen: Floats) -> None:
        """Drop the least useful replacements where the solver's tolerance let a limit be passed."""
        for period in np.flatnonzero((self._slack(chosen) < 0).any(axis=0)):
            order = np.argsort(-self.saving[:, period] / self.usage[0])
            slack = self.limits[:, period] * (1 + _ROUNDING)
            chosen[:, period] = self._fill(order, chosen[:, period], slack)

    def _solve_scaled(self) -> tuple[Floats, float]:
        """The five stages of the module's docstring, for savings that are not negative."""
        unlimited = np.zeros(self.saving.shape)
        unlimited[np.arange(len(unlimited)), self.saving.argmax(axis=1)] = self.count
        if self.is_feasible(unlimited):
            return unlimited, self.value(unlimited)
        useful = self.saving > 0
        small = useful.sum() <= _MAX_LP_VARIABLES
        relaxed, prices = self._solve_lp(useful) if small else self._solve_lp_aggregated()
        bound, chosen = self._dual_bound(prices), np.floor(relaxed + 1e-7)
        if self.value(chosen) >= bound * (1 - 1e-9):
            return chosen, bound
        rounded = self._topped_up(chosen)
        if self.value(rounded) < bound * (1 - 5 * _GAP_TOLERANCE):
            rounded = max(rounded, self._knapsack_by_period(prices), key=self.value)
        if useful.sum() <= MAX_MILP_VARIABLES:
            exact, proven = self.solve_milp(useful, 0.0)
            return max(exact, rounded, key=self.value), min(bound, proven)
        return rounded, bound

    def _net_savings(self, prices: Floats) -> Floats:
        """The savings less the resources that they use, valued at `prices` of shape (2, n_periods).

        A last column of zeros stands for keeping the asset.
        """
        return np.column_stack([self.saving - self.usage.T @ prices, np.zeros(len(self.count))])

    def _dual_bound(self, prices: Floats) -> float:
        """The Lagrangian dual function, which bounds the saving for any non-negative `prices`.

        It is ``sum(prices * limits)`` plus each asset's greatest net saving.
        """
        limits_value = np.vdot(prices, np.where(prices > 0, self.limits, 0.0))
        return float(self.count @ self._net_savings(prices).max(axis=1) + limits_value)

    def _constraints(self, allowed: Bools) -> tuple[sparse.csr_array, Floats]:
        """The matrix and the upper limits of the constraints, with a column per `allowed` cell."""
        rows, periods = np.nonzero(allowed)
        columns, n_periods = np.arange(len(rows)), self.limits.shape[1]
        parts = [
            sparse.csr_array((use[rows], (periods, columns)), (n_periods, len(rows)))
            for use in self.usage
        ]
        once = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(allowed), len(rows)))
        upper = np.append(self.limits.ravel(), self.count)
        finite = np.flatnonzero(np.isfinite(upper))
        return sparse.vstack([*parts, once], format="csr")[finite], upper[finite]

    def _solve_lp(self, allowed: Bools) -> tuple[Floats, Floats]:
        """The linear relaxation's optimum over the `allowed` cells, and its shadow prices."""
        result = linprog(-self.saving[allowed], *self._constraints(allowed), method="highs-ipm")
        if not result.success:
            raise RuntimeError(
                "The optimiser failed, so there is no plan. Check that costs and budgets are in "
                f"the same unit. Its message was: {result.message}"
            )
        chosen, prices = np.zeros(allowed.shape), np.zeros(self.limits.shape)
        chosen[allowed] = np.maximum(result.x, 0.0)
        finite = np.isfinite(self.limits)
        prices[finite] = np.maximum(-result.ineqlin.marginals[: finite.sum()], 0.0)
        return chosen, prices

    def solve_milp(
        self, allowed: Bools, gap: float, forced: Bools | None = None
    ) -> tuple[Floats, float]:
        """The best whole-number allocation found by branch and bound, and its proven bound.

        The `forced` rows are replaced in full. If no allocation is found, the result is all zeros.
        """
        matrix, upper = self._constraints(allowed)
        lower = np.full(len(upper), -np.inf)
        if forced is not None:
            lower[-len(forced) :][forced] = self.count[forced]
        with quiet_highs():
            result = milp(
                -self.saving[allowed],
                integrality=1,
                bounds=Bounds(0, self.count[np.nonzero(allowed)[0]]),
                constraints=LinearConstraint(matrix, lower, upper),
                # A limit on nodes, unlike one on time, gives the same plan on every machine.
                options={"mip_rel_gap": gap, "node_limit": _MAX_NODES, "presolve": False},
            )
        chosen = np.zeros(allowed.shape)
        if result.x is None:
            return chosen, np.inf
        chosen[allowed] = np.round(result.x)
        return chosen, -result.mip_dual_bound

    def _solve_lp_aggregated(self) -> tuple[Floats, Floats]:
        """`_solve_lp` for a large fleet, by iterative aggregation of the rows.

        The rows of a group move together, so each round solves a small programme. Rows are grouped
        by their present place, by the best other place at the current prices, and by the sign and
        the order of magnitude of what that move would gain per unit of cost. A *place* is a period,
        ``n_periods`` for assets that are kept, or a greater number for each group that is split.

        The previous allocation stays feasible, so the saving never falls. The prices are averaged
        with the best so far, which stops them from oscillating. The rounds end when the saving is
        close to the dual bound. A last programme then separates the rows of the split groups.
        """
        n, n_periods = self.saving.shape
        index = np.arange(n)
        prices = best_prices = np.zeros(self.limits.shape)
        place, bound = np.full(n, n_periods), np.inf
        fractions, last_group = np.zeros((1, n_periods)), np.zeros(n, np.intp)
        for _ in range(_MAX_ROUNDS):
            net = self._net_savings((prices + best_prices) / 2)
            own = net[index, np.minimum(place, n_periods)]
            net[index, np.minimum(place, n_periods)] = -np.inf
            other = net.argmax(axis=1)
            advantage = (net[index, other] - own) / self.usage[0]
            size = np.floor(np.log2(np.abs(advantage) + 1e-6))
            first, group = unique_rows(place, other, np.sign(advantage), size)
            merged = self._aggregated(group)
            allowed = fractions[last_group[first]] > 0
            reduced = merged._net_savings(best_prices)[:, :-1]
            cutoff = np.sort(reduced, axis=1)[:, -min(_CANDIDATE_PERIODS, n_periods), None]
            allowed |= reduced >= cutoff
            allowed |= np.arange(n_periods) == other[first, None]
            allocation, prices = merged._solve_lp(allowed)
            fractions, last_group = allocation / merged.count[:, None], group
            whole = np.column_stack([fractions, 1 - fractions.sum(axis=1)])
            settled = whole.max(axis=1) > 1 - 1e-9
            place = np.where(settled, whole.argmax(axis=1), n_periods + 1 + np.arange(len(whole)))
            place = place[group]
            for trial in (prices, (prices + best_prices) / 2):
                if (value := self._dual_bound(trial)) < bound:
                    bound, best_prices = value, trial
            if merged.value(allocation) >= bound * (1 - _GAP_TOLERANCE):
                break
        relaxed = fractions[last_group] * self.count[:, None]
        if len(split := np.flatnonzero(place > n_periods)):
            allowed, relaxed[split] = relaxed[split] > 0, 0.0
            relaxed[split] = self.residual(split, relaxed)._solve_lp(allowed)[0]
        return relaxed, best_prices

    def _aggregated(self, group: Ints) -> "Allocation":
        """The problem for the average asset of each group."""
        count = np.bincount(group, self.count).astype(float)
        mean = sparse.csr_array((self.count / count[group], (group, np.arange(len(group)))))
        return Allocation(mean @ self.saving, count, (mean @ self.usage.T).T, self.limits)

    def residual(self, rows: Ints, fixed: Floats) -> "Allocation":
        """The problem for what `fixed` leaves of some rows, and of the limits."""
        count = self.count[rows] - fixed[rows].sum(axis=1)
        limits = np.maximum(self._slack(fixed), 0.0)
        return Allocation(self.saving[rows], count, self.usage[:, rows], limits)

    def _topped_up(self, chosen: Floats) -> Floats:
        """`chosen`, with the slack given to the assets that save most per unit of cost."""
        chosen = chosen.copy()
        left = self.count - chosen.sum(axis=1)
        for period, slack in enumerate(self._slack(chosen).T):
            rows = np.flatnonzero((left > 0) & (self.saving[:, period] > 0))
            order = rows[np.argsort(-self.saving[rows, period] / self.usage[0, rows])]
            taken = self._fill(order, left, slack)
            chosen[:, period] += taken
            left -= taken
        return chosen

    def _knapsack_by_period(self, prices: Floats) -> Floats:
        """Fill one period after another, each as a knapsack problem.

        An asset's profit is what it saves now, less its best net saving in a later period. The
        assets are first taken greedily. Then the *core*, which is the rows around the first that
        did not fit, is solved as an integer programme with all others held fixed.
        """
        chosen, left = np.zeros(self.saving.shape), self.count.copy()
        net = self._net_savings(prices)
        later = np.maximum.accumulate(net[:, :0:-1], axis=1)[:, ::-1]
        for period in range(self.limits.shape[1]):
            profit, limits = self.saving[:, period] - later[:, period], self.limits[:, [period]]
            rows = np.flatnonzero((left > 0) & (profit > 0))
            advantage = net[rows, period] - later[rows, period]
            order = rows[np.argsort(-advantage / self.usage[0, rows], kind="stable")]
            taken = self._fill(order, left, limits[:, 0] * (1 + _ROUNDING))
            break_item = np.argmax(np.append(taken[order] < left[order], True))
            if break_item < len(order):
                core = order[max(break_item - _CORE_SIZE // 2, 0) :][:_CORE_SIZE]
                fixed = taken.copy()
                fixed[core] = 0.0
                slack = np.maximum(limits - (self.usage @ fixed)[:, None], 0.0)
                knapsack = Allocation(profit[core, None], left[core], self.usage[:, core], slack)
                fixed[core] = knapsack.solve_milp(knapsack.saving > 0, 2e-3)[0][:, 0]
                taken = max(taken, fixed, key=profit.dot)
            chosen[:, period] = taken
            left -= taken
        return self._topped_up(chosen)
