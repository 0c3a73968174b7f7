"""Allocations in which some assets must be replaced, whether or not that pays.

A bonus for each forced replacement makes the ordinary solver place them all, where they displace
least. They are then held there, and the other assets are allocated again to what is left of the
limits. Every feasible allocation earns the same bonus, so the solver's bound less that bonus is a
bound too. A small problem is also solved exactly, with the forced assets as equality constraints.
"""

from dataclasses import replace

import numpy as np

from gridsurv._messages import counted, spell
from gridsurv._typing import Bools, Floats
from gridsurv.exceptions import InputError
from gridsurv.planning.replacement._allocation import MAX_MILP_VARIABLES, Allocation


def solve_with_forced(problem: Allocation, forced: Bools, allowed: Bools) -> tuple[Floats, float]:
    """`Allocation.solve`, where the `forced` rows are all replaced in their `allowed` periods."""
    saving, rows = np.where(allowed, problem.saving, 0.0), np.flatnonzero(forced)
    if not len(rows):
        return replace(problem, saving=saving).solve()
    # No limit has a shadow price above the greatest saving per unit of that resource.
    usage = problem.usage[np.isfinite(problem.limits).any(axis=1)]
    prices = (np.maximum(saving.max(axis=1), 0.0) / usage).max(axis=1)
    bonus = forced * (2 * (prices @ usage + np.abs(saving).max(axis=1)) + problem.usage[0])
    chosen, bound = replace(problem, saving=saving + allowed * bonus[:, None]).solve()
    bound -= bonus @ problem.count
    fixed = chosen * forced[:, None]
    if (fixed.sum(axis=1) < problem.count)[rows].any():
        fixed[rows] = _packed(problem.residual(rows, 0 * fixed), allowed[rows])
    others = problem.residual(np.arange(len(forced)), fixed)
    chosen = fixed + replace(others, saving=saving).solve()[0]
    useful = allowed & ((saving > 0) | forced[:, None])
    if useful.sum() <= MAX_MILP_VARIABLES:
        scale = np.abs(saving[useful]).max() or 1.0
        exact, proven = replace(_in_units(problem), saving=saving / scale).solve_milp(
            useful, 0.0, forced
        )
        if exact.any() and problem.is_feasible(exact):
            chosen, bound = max(exact, chosen, key=problem.value), min(bound, proven * scale)
    return chosen, max(bound, problem.value(chosen))


def _in_units(problem: Allocation) -> Allocation:
    """The problem with resources near one, since the solver's tolerances are absolute."""
    units = problem.usage.mean(axis=1, keepdims=True)
    return replace(problem, usage=problem.usage / units, limits=problem.limits / units)


def _packed(problem: Allocation, allowed: Bools) -> Floats:
    """Any feasible allocation of all the assets, by deadline and cost, or else by search."""
    chosen = problem.greedy(np.lexsort((-problem.usage[0], allowed.sum(axis=1))))
    if (chosen * allowed).sum() < problem.count.sum():
        anything = replace(_in_units(problem), saving=np.zeros(allowed.shape))
        chosen = anything.solve_milp(allowed, 0.0, np.ones(len(allowed), bool))[0]
    if not (chosen.any() and problem.is_feasible(chosen)):
        raise InputError(
            f"No plan was found that fits the {counted(problem.count.sum(), 'forced asset')}, "
            f"at a cost of {problem.usage[0] @ problem.count:,.6g}, into the limits of their "
            f"periods. Raise {spell('budget')} or {spell('max_replacements')}, give a later "
            f"{spell('deadline')}, or force fewer.",
            code="infeasible_plan",
        )
    return chosen
