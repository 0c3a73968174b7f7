"""Newton's method with step control and box bounds, for well-scaled parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gridsurv._typing import Bools, Floats
from gridsurv.exceptions import InputError

# parameters -> (value, gradient, Hessian). The value may be -inf or NaN outside the domain.
Objective: TypeAlias = Callable[[Floats], tuple[float, Floats, Floats]]

_LONGEST_STEP = 8.0
_HALVINGS = 50
_FLAT = 1e-14


@dataclass(frozen=True)
class Optimum:
    """Where `maximise` stopped."""

    parameters: Floats
    value: float
    hessian: Floats
    free: Bools  # neither fixed nor held at a bound
    step: Floats  # the next Newton step
    n_iter: int
    converged: bool

    @property
    def running_away(self) -> Bools:
        """Parameters with no finite optimum: the value has stopped rising, but they move on."""
        return self.converged & (np.abs(self.step) > 5e-3 * np.maximum(1, np.abs(self.step).max()))

    def covariance_factor(self) -> tuple[Floats, Bools]:
        """``F`` such that ``F @ F.T`` inverts minus the Hessian, and who lies in a flat direction.

        Rows of parameters that are not free are zero.
        """
        curvature, directions, flat = _curvatures(self.hessian, self.free)
        factor = np.zeros((len(self.free), len(curvature)))
        factor[self.free] = directions / np.sqrt(curvature)
        undetermined = np.zeros(len(self.free), bool)
        share = np.abs(directions[:, flat])
        undetermined[self.free] = (share > 1e-3 * share.max(axis=0, initial=0)).any(axis=1)
        return factor, undetermined


def maximise(
    objective: Objective,
    start: Floats,
    *,
    lower: Floats | None = None,
    upper: Floats | None = None,
    tol: float = 1e-10,
    max_iter: int = 200,
) -> Optimum:
    """Maximise `objective`. Equal bounds fix a parameter.

    It has converged when a full step promises a gain below `tol`. For a log-likelihood that
    puts the estimate within ``sqrt(2 tol)`` standard errors of the optimum.
    """
    lower = np.full(len(start), -np.inf) if lower is None else lower
    upper = np.full(len(start), np.inf) if upper is None else upper
    point = np.clip(start, lower, upper)
    state = _evaluate(objective, point)
    if state is None:
        raise InputError("The likelihood is not finite at the starting values.")
    n_iter = 0
    while True:
        value, gradient, hessian = state
        step, free = _newton_step(point, gradient, hessian, lower, upper)
        converged = bool(gradient @ step <= 2 * tol)
        if converged or n_iter == max_iter:
            break
        moved = _line_search(objective, point, value, gradient, step, lower, upper)
        if moved is None:
            # No step helps: an optimum, if the promised gain is lost in the value's rounding.
            converged = bool(gradient @ step <= 1e-9 * (1 + abs(value)))
            break
        point, state = moved
        n_iter += 1
    return Optimum(point, value, hessian, free, step, n_iter, converged)


def _evaluate(objective: Objective, point: Floats) -> tuple[float, Floats, Floats] | None:
    # A trial step may overflow; it is then simply shortened.
    with np.errstate(all="ignore"):
        value, gradient, hessian = objective(point)
        finite = np.isfinite(value + gradient.sum() + hessian.sum())
    return (value, gradient, hessian) if finite else None


def _curvatures(hessian: Floats, free: Bools) -> tuple[Floats, Floats, Bools]:
    """Positive curvatures and their directions, and which were flat or of the wrong sign."""
    information = -hessian[free][:, free]
    scale = np.sqrt(np.abs(information.diagonal()))
    scale = np.maximum(scale, 1e-10 * scale.max(initial=0) + 1e-150)
    curvature, directions = np.linalg.eigh(information / scale / scale[:, None])
    flat = curvature < 10 * _FLAT
    return np.maximum(np.abs(curvature), _FLAT), directions / scale[:, None], flat


def _newton_step(
    point: Floats, gradient: Floats, hessian: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Bools]:
    """An uphill step even where the objective is not concave, and the parameters it may move."""
    at_lower, at_upper = point <= lower, point >= upper
    free = ~((at_lower & (gradient <= 0)) | (at_upper & (gradient >= 0)))
    while True:
        curvature, directions, _ = _curvatures(hessian, free)
        step = np.zeros(len(point))
        step[free] = directions @ (gradient[free] @ directions / curvature)
        blocked = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not blocked.any():
            return step, free
        free = free & ~blocked


def _line_search(
    objective: Objective,
    point: Floats,
    value: float,
    gradient: Floats,
    step: Floats,
    lower: Floats,
    upper: Floats,
) -> tuple[Floats, tuple[float, Floats, Floats]] | None:
    # Stop at the first bound, not beyond it: clipping would bend the step off a narrow ridge.
    bound = np.where(step > 0, upper, lower)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        room = np.where(step != 0, (bound - point) / step, np.inf)
    longest = _LONGEST_STEP * max(1.0, np.abs(point).max() / 4)
    length = min(1.0, room.min(), longest / np.abs(step).max())
    slope, rounding = gradient @ step, 1e-13 * (1 + abs(value))
    for _ in range(_HALVINGS):
        trial = np.where(room <= length, bound, point + length * step)
        state = _evaluate(objective, trial)
        if state is not None and state[0] >= value + 1e-4 * length * slope - rounding:
            return trial, state
        length /= 2
        if length * slope < rounding:
            break
    return None
