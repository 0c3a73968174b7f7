"""Choosing the replacements that save most within the limits: an assignment problem for HiGHS.

An allocation holds how many assets of each row are replaced in each period.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from gridsurv._typing import Bools, Floats, Ints
from gridsurv.planning.forecast import distinct
from gridsurv.planning.replacement._solver_output import quiet_highs

_ROUNDING = 1e-12  # so that three at 0.1 fit in 0.3
_DIRECT = 6000  # choices in a linear programme that is solved as it stands
_SMALL = 300  # choices in an integer programme that is solved as it stands
_KNAPSACK = 20  # assets in one period's integer programme
_NODES = 300
_FAVOURITES = 3  # periods that a group may move to in one round
_ROUNDS, _CLOSE = 40, 1e-4


@dataclass(frozen=True)
class Allocation:
    """Row ``i`` has ``count[i]`` assets. Replacing one in period ``t`` saves ``saving[i, t]``.

    One replacement uses ``usage[:, i]`` of that period's ``limits[:, t]``: money, then numbers.
    """

    saving: Floats
    count: Floats
    usage: Floats
    limits: Floats

    def value(self, chosen: Floats) -> float:
        """What an allocation saves."""
        return float(np.vdot(self.saving, chosen))

    def solve(self) -> tuple[Floats, float]:
        """A whole-number allocation, and a bound on what any can save."""
        chosen = np.zeros(self.saving.shape)
        possible = (self.usage[:, :, None] <= self._room(chosen)[:, None]).all(axis=0)
        saving = np.where(possible, np.maximum(self.saving, 0.0), 0.0)
        if not len(rows := np.flatnonzero(saving.any(axis=1) & (self.count > 0))):
            return chosen, 0.0
        # The solver's tolerances are absolute, so it sees numbers near one.
        scale, units = saving[rows].max(axis=1).mean(), self.usage[:, rows].mean(axis=1)[:, None]
        limits = self._room(chosen) / units
        if np.ptp(self.usage[0, rows]) == 0:
            limits = np.floor(limits * (1 + _ROUNDING))
        usage = self.usage[:, rows] / units
        chosen[rows], bound = Allocation(
            saving[rows] / scale, self.count[rows], usage, limits
        )._run()
        self._trim(chosen)
        return chosen, max(bound * scale, self.value(chosen))

    def in_order(self, order: Ints) -> Floats:
        """Fill each period with the first in `order` that still fit, whatever they save."""
        chosen, left = np.zeros(self.saving.shape), self.count.copy()
        for period, room in enumerate(self._room(chosen).T):
            chosen[:, period] = self._fill(order, left, room)
            left -= chosen[:, period]
        return chosen

    def _room(self, chosen: Floats) -> Floats:
        return self.limits * (1 + _ROUNDING) - self.usage @ chosen

    def _fill(self, order: Ints, wanted: Floats, room: Floats) -> Floats:
        taken, room = np.zeros(len(wanted)), room[:, None].copy()
        order = order[wanted[order] > 0]
        while len(order := order[(self.usage[:, order] <= room).all(axis=0)]):
            used = np.cumsum(self.usage[:, order] * wanted[order], axis=1)
            n_whole = int((used <= room).all(axis=0).sum())
            taken[order[:n_whole]] = wanted[order[:n_whole]]
            if n_whole == len(order):
                break
            room -= used[:, n_whole - 1 : n_whole] if n_whole else 0.0
            need = self.usage[:, order[n_whole], None]
            taken[order[n_whole]] = part = np.floor((room / need).min())
            room, order = room - part * need, order[n_whole + 1 :]
        return taken

    def _trim(self, chosen: Floats) -> None:
        """Drop the least useful replacements where the solver's tolerance let a limit be passed."""
        for period in np.flatnonzero((self._room(chosen) < 0).any(axis=0)):
            order = np.argsort(-self.saving[:, period] / self.usage[0])
            room = self.limits[:, period] * (1 + _ROUNDING)
            chosen[:, period] = self._fill(order, chosen[:, period], room)

    def _run(self) -> tuple[Floats, float]:
        free = np.zeros(self.saving.shape)
        free[np.arange(len(free)), self.saving.argmax(axis=1)] = self.count
        if (self._room(free) >= 0).all():
            return free, self.value(free)
        useful = self.saving > 0
        if useful.sum() <= _DIRECT:
            relaxed, prices = self._linear(useful)
        else:
            relaxed, prices = self._linear_by_groups()
        bound, chosen = self._bound(prices), np.floor(relaxed + 1e-7)
        if self.value(chosen) >= bound * (1 - 1e-9):
            return chosen, bound
        rounded = self._topped_up(chosen)
        if self.value(rounded) < bound * (1 - 5 * _CLOSE):
            rounded = max(rounded, self._by_period(prices), key=self.value)
        if useful.sum() <= _SMALL:
            exact, proven = self._integer(useful, 0.0)
            return max(exact, rounded, key=self.value), min(bound, proven)
        return rounded, bound

    def _gains(self, prices: Floats) -> Floats:
        """Savings less the price of the limits that they use, with a last column for no choice."""
        return np.column_stack([self.saving - self.usage.T @ prices, np.zeros(len(self.count))])

    def _bound(self, prices: Floats) -> float:
        """No allocation saves more than this, whatever the prices (Lagrangian duality)."""
        rent = np.vdot(prices, np.where(prices > 0, self.limits, 0.0))
        return float(self.count @ self._gains(prices).max(axis=1) + rent)

    def _constraints(self, allowed: Bools) -> tuple[sparse.csr_array, Floats]:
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

    def _linear(self, allowed: Bools) -> tuple[Floats, Floats]:
        """The best allocation in fractions of assets, and the price of each limit."""
        result = linprog(-self.saving[allowed], *self._constraints(allowed), method="highs-ipm")
        if not result.success:
            raise RuntimeError(f"The optimiser failed: {result.message}")
        chosen, prices = np.zeros(allowed.shape), np.zeros(self.limits.shape)
        chosen[allowed] = np.maximum(result.x, 0.0)
        finite = np.isfinite(self.limits)
        prices[finite] = np.maximum(-result.ineqlin.marginals[: finite.sum()], 0.0)
        return chosen, prices

    def _integer(self, allowed: Bools, gap: float) -> tuple[Floats, float]:
        matrix, upper = self._constraints(allowed)
        with quiet_highs():
            result = milp(
                -self.saving[allowed],
                integrality=1,
                bounds=Bounds(0, self.count[np.nonzero(allowed)[0]]),
                constraints=LinearConstraint(matrix, ub=upper),
                # A limit on nodes, unlike one on time, gives the same plan on every machine.
                options={"mip_rel_gap": gap, "node_limit": _NODES, "presolve": False},
            )
        chosen = np.zeros(allowed.shape)
        if result.x is None:
            return chosen, np.inf
        chosen[allowed] = np.round(result.x)
        return chosen, -result.mip_dual_bound

    def _linear_by_groups(self) -> tuple[Floats, Floats]:
        """`_linear` for a large fleet, with groups of assets that move as one.

        Each round regroups them by where they are and where the latest prices would send them. The
        last allocation stays possible, so the saving only rises.
        """
        n, n_periods = self.saving.shape
        everyone = np.arange(n)
        prices = best_prices = np.zeros(self.limits.shape)
        place, bound = np.full(n, n_periods), np.inf
        shares, held = np.zeros((1, n_periods)), np.zeros(n, np.intp)
        for _ in range(_ROUNDS):
            gains = self._gains((prices + best_prices) / 2)
            own = gains[everyone, np.minimum(place, n_periods)]
            gains[everyone, np.minimum(place, n_periods)] = -np.inf
            other = gains.argmax(axis=1)
            urge = (gains[everyone, other] - own) / self.usage[0]
            size = np.floor(np.log2(np.abs(urge) + 1e-6))
            leaders, group = distinct(place, other, np.sign(urge), size)
            merged = self._merged(group)
            allowed = shares[held[leaders]] > 0
            reduced = merged._gains(best_prices)[:, :-1]
            allowed |= reduced >= np.sort(reduced, axis=1)[:, -min(_FAVOURITES, n_periods), None]
            allowed |= np.arange(n_periods) == other[leaders, None]
            allocation, prices = merged._linear(allowed)
            shares, held = allocation / merged.count[:, None], group
            whole = np.column_stack([shares, 1 - shares.sum(axis=1)])
            settled = whole.max(axis=1) > 1 - 1e-9
            place = np.where(settled, whole.argmax(axis=1), n_periods + 1 + np.arange(len(whole)))
            place = place[group]
            for trial in (prices, (prices + best_prices) / 2):
                if (value := self._bound(trial)) < bound:
                    bound, best_prices = value, trial
            if merged.value(allocation) >= bound * (1 - _CLOSE):
                break
        relaxed = shares[held] * self.count[:, None]
        if len(split := np.flatnonzero(place > n_periods)):
            allowed, relaxed[split] = relaxed[split] > 0, 0.0
            relaxed[split] = self._rest(split, relaxed)._linear(allowed)[0]
        return relaxed, best_prices

    def _merged(self, group: Ints) -> "Allocation":
        """The problem for the average asset of each group."""
        count = np.bincount(group, self.count).astype(float)
        mean = sparse.csr_array((self.count / count[group], (group, np.arange(len(group)))))
        return Allocation(mean @ self.saving, count, (mean @ self.usage.T).T, self.limits)

    def _rest(self, rows: Ints, fixed: Floats) -> "Allocation":
        """The problem for what `fixed` leaves of some rows, and of the limits."""
        count = self.count[rows] - fixed[rows].sum(axis=1)
        limits = np.maximum(self._room(fixed), 0.0)
        return Allocation(self.saving[rows], count, self.usage[:, rows], limits)

    def _topped_up(self, chosen: Floats) -> Floats:
        """`chosen`, with the room that is left given to those that save most for their cost."""
        chosen = chosen.copy()
        left = self.count - chosen.sum(axis=1)
        for period, room in enumerate(self._room(chosen).T):
            rows = np.flatnonzero((left > 0) & (self.saving[:, period] > 0))
            order = rows[np.argsort(-self.saving[rows, period] / self.usage[0, rows])]
            taken = self._fill(order, left, room)
            chosen[:, period] += taken
            left -= taken
        return chosen

    def _by_period(self, prices: Floats) -> Floats:
        """Fill one period after another, each as a knapsack over the assets most in doubt.

        An asset is worth what it saves now, less the most that it would gain later at the prices.
        """
        chosen, left = np.zeros(self.saving.shape), self.count.copy()
        gains = self._gains(prices)
        later = np.maximum.accumulate(gains[:, :0:-1], axis=1)[:, ::-1]
        for period in range(self.limits.shape[1]):
            worth, limits = self.saving[:, period] - later[:, period], self.limits[:, [period]]
            rows = np.flatnonzero((left > 0) & (worth > 0))
            urge = gains[rows, period] - later[rows, period]
            order = rows[np.argsort(-urge / self.usage[0, rows], kind="stable")]
            taken = self._fill(order, left, limits[:, 0] * (1 + _ROUNDING))
            edge = np.argmax(np.append(taken[order] < left[order], True))
            if edge < len(order):
                core = order[max(edge - _KNAPSACK // 2, 0) :][:_KNAPSACK]
                fixed = taken.copy()
                fixed[core] = 0.0
                room = np.maximum(limits - (self.usage @ fixed)[:, None], 0.0)
                sack = Allocation(worth[core, None], left[core], self.usage[:, core], room)
                fixed[core] = sack._integer(sack.saving > 0, 2e-3)[0][:, 0]
                taken = max(taken, fixed, key=worth.dot)
            chosen[:, period] = taken
            left -= taken
        return self._topped_up(chosen)
