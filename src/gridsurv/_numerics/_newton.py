"""A damped Newton method with box constraints, for parameters that are of order one.

Each iteration has three parts.

1. **Active set.** A parameter on a bound is held there if the gradient or the step points outwards.
2. **Modified Newton step.** The information matrix (minus the Hessian) of the free parameters is
   scaled to a unit diagonal, and its eigenvalues are replaced by their absolute values. The step
   is then Newton's where the objective is concave, and still goes uphill where it is not.
3. **Backtracking line search.** The step is shortened to the first bound and to a maximum length,
   and then halved until it meets Armijo's condition of sufficient increase.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gridsurv._typing import Bools, Floats
from gridsurv.exceptions import InputError

# The value, the gradient and the Hessian. The value may be -inf or NaN outside the domain.
Evaluation: TypeAlias = tuple[float, Floats, Floats]
Objective: TypeAlias = Callable[[Floats], Evaluation]

_MAX_STEP = 8.0
_MAX_HALVINGS = 50
_MIN_EIGENVALUE = 1e-14


@dataclass(frozen=True)
class Optimum:
    """The result of `maximise`.

    Attributes
    ----------
    parameters : ndarray of shape (n_parameters,)
        The last iterate.
    value : float
        The objective there.
    hessian : ndarray of shape (n_parameters, n_parameters)
        Its Hessian there, including the parameters that are not free.
    free : ndarray of bool, of shape (n_parameters,)
        The parameters that are neither fixed nor held at a bound.
    step : ndarray of shape (n_parameters,)
        The Newton step that would have come next.
    n_iter : int
        The number of steps taken.
    converged : bool
        Whether the objective has stopped increasing. See also `diverging`.
    """

    parameters: Floats
    value: float
    hessian: Floats
    free: Bools
    step: Floats
    n_iter: int
    converged: bool

    @property
    def diverging(self) -> Bools:
        """The parameters that diverge, because the likelihood is monotone in them.

        Near a finite maximum the Newton step shrinks to zero. Along an asymptote such as
        ``-exp(-x)``, which separation produces, the objective converges but the step stays long.
        """
        return self.converged & (np.abs(self.step) > 5e-3 * np.maximum(1, np.abs(self.step).max()))

    def covariance_factor(self) -> tuple[Floats, Bools]:
        """Factorise the inverse of the observed information.

        Returns
        -------
        factor : ndarray of shape (n_parameters, n_free)
            ``factor @ factor.T`` is the covariance matrix. The row of a parameter that is not free
            is zero.
        unidentified : ndarray of bool, of shape (n_parameters,)
            The parameters that take part in a direction in which the objective is flat or convex.
            Their variances have no meaning.
        """
        eigenvalues, directions, singular = _decompose_information(self.hessian, self.free)
        factor = np.zeros((len(self.free), len(eigenvalues)))
        factor[self.free] = directions / np.sqrt(eigenvalues)
        unidentified = np.zeros(len(self.free), bool)
        loadings = np.abs(directions[:, singular])
        unidentified[self.free] = (loadings > 1e-3 * loadings.max(axis=0, initial=0)).any(axis=1)
        return factor, unidentified


def maximise(
    objective: Objective,
    start: Floats,
    *,
    lower: Floats | None = None,
    upper: Floats | None = None,
    tol: float = 1e-10,
    max_iter: int = 200,
) -> Optimum:
    """Maximise a smooth function within bounds.

    Parameters
    ----------
    objective : callable
        Maps the parameters to the value, the gradient and the Hessian.
    start : ndarray of shape (n_parameters,)
        The starting values, which are clipped to the bounds. The objective must be finite there.
    lower, upper : ndarray of shape (n_parameters,), optional
        The bounds. Equal bounds fix a parameter.
    tol : float, default=1e-10
        The search has converged when the increase that the quadratic model predicts for a full
        step, ``gradient @ step / 2``, is at most `tol`. For a log-likelihood, the estimate is then
        within ``sqrt(2 * tol)`` standard errors of the maximum.
    max_iter : int, default=200
        The maximum number of steps.

    Returns
    -------
    Optimum
        A failure to converge is reported there, and is not raised.
    """
    lower = np.full(len(start), -np.inf) if lower is None else lower
    upper = np.full(len(start), np.inf) if upper is None else upper
    point, n_iter = np.clip(start, lower, upper), 0
    if (current := _evaluate(objective, point)) is None:
        message = (
            "The likelihood is not finite at the starting values, so the fit cannot begin. Centre "
            "and scale the covariates. In a model of your own, check the starting values too."
        )
        raise InputError(message, code="non_finite_likelihood")
    while True:
        value, gradient, hessian = current
        step, free = _newton_step(gradient, hessian, point <= lower, point >= upper)
        converged = bool(gradient @ step <= 2 * tol)
        if converged or n_iter == max_iter:
            break
        accepted = _line_search(objective, point, current, step, np.where(step > 0, upper, lower))
        if accepted is None:
            # This is still a maximum if the predicted increase is within the value's rounding.
            converged = bool(gradient @ step <= 1e-9 * (1 + abs(value)))
            break
        point, current = accepted
        n_iter += 1
    return Optimum(point, value, hessian, free, step, n_iter, converged)


def _evaluate(objective: Objective, point: Floats) -> Evaluation | None:
    """The objective and its derivatives, or None if any of them is not finite."""
    # Overflow at a trial point is expected, and only makes the line search shorten the step.
    with np.errstate(all="ignore"):
        value, gradient, hessian = objective(point)
        finite = np.isfinite(value + gradient.sum() + hessian.sum())
    return (value, gradient, hessian) if finite else None


def _decompose_information(hessian: Floats, free: Bools) -> tuple[Floats, Floats, Bools]:
    """Diagonalise the information matrix of the free parameters, and make it positive definite.

    The matrix is first scaled to a unit diagonal, so that a small eigenvalue indicates collinearity
    and not a choice of units.

    Returns
    -------
    eigenvalues : ndarray of shape (n_free,)
        In absolute value, and bounded away from zero.
    directions : ndarray of shape (n_free, n_free)
        The eigenvectors as columns, with the scaling undone. The inverse of the modified matrix is
        ``directions / eigenvalues @ directions.T``.
    singular : ndarray of bool, of shape (n_free,)
        The eigenvalues that were negative or numerically zero.
    """
    information = -hessian[free][:, free]
    scale = np.sqrt(np.abs(information.diagonal()))
    scale = np.maximum(scale, 1e-10 * scale.max(initial=0) + 1e-150)
    eigenvalues, vectors = np.linalg.eigh(information / scale / scale[:, None])
    singular = eigenvalues < 10 * _MIN_EIGENVALUE
    return np.maximum(np.abs(eigenvalues), _MIN_EIGENVALUE), vectors / scale[:, None], singular


def _newton_step(
    gradient: Floats, hessian: Floats, at_lower: Bools, at_upper: Bools
) -> tuple[Floats, Bools]:
    """The modified Newton step, and the mask of the parameters that are free to move.

    Through its correlation with others, a parameter can be pushed across its bound although its own
    gradient points inwards. It is then held too, and the step is solved again.
    """
    free = ~((at_lower & (gradient <= 0)) | (at_upper & (gradient >= 0)))
    while True:
        eigenvalues, directions, _ = _decompose_information(hessian, free)
        step = np.zeros(len(gradient))
        step[free] = directions @ (gradient[free] @ directions / eigenvalues)
        blocked = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not blocked.any():
            return step, free
        free = free & ~blocked


def _line_search(
    objective: Objective, point: Floats, current: Evaluation, step: Floats, bound: Floats
) -> tuple[Floats, Evaluation] | None:
    """Backtrack along `step`, and return the accepted point with its evaluation, if there is one.

    `bound` holds the bound towards which each parameter moves. The first trial is the full step,
    unless that would cross a bound or move a parameter by more than `_MAX_STEP`. That limit keeps a
    nearly singular Hessian from causing overflow, and grows with the parameters so that a distant
    maximum is still reached in a few steps.

    A trial ``point + length * step`` is accepted if the value rises by at least
    ``1e-4 * length * gradient @ step`` (Armijo's condition), less an allowance for rounding.
    """
    value, gradient, _ = current
    # The whole step is shortened at a bound. Clipping one parameter would leave a narrow ridge.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        to_bound = np.where(step != 0, (bound - point) / step, np.inf)
    max_step = _MAX_STEP * max(1.0, np.abs(point).max() / 4)
    length = min(1.0, to_bound.min(), max_step / np.abs(step).max())
    slope, rounding = gradient @ step, 1e-13 * (1 + abs(value))
    for _ in range(_MAX_HALVINGS):
        # A parameter that reaches its bound is set to it exactly, so that the next step sees it.
        trial = np.where(to_bound <= length, bound, point + length * step)
        result = _evaluate(objective, trial)
        if result is not None and result[0] >= value + 1e-4 * length * slope - rounding:
            return trial, result
        length /= 2
        if length * slope < rounding:
            break
    return None
