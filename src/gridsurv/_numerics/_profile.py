"""Profile-likelihood bounds on any quantity that can be written as a constraint."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from gridsurv._messages import warn
from gridsurv._numerics._newton import Objective, maximise
from gridsurv._typing import Floats
from gridsurv.exceptions import InputError

_TRIALS = 80


@dataclass(frozen=True)
class Quantity:
    """A function of the parameters, given by the parameter that it determines.

    ``solve(value, parameters)`` is what the parameter at `position` must be for the quantity to
    equal `value`, with its gradient and Hessian in the other parameters. A bound beyond `limits`
    is infinite.
    """

    estimate: float
    step: float
    position: int
    solve: Callable[[float, Floats], tuple[float, Floats, Floats]]
    limits: tuple[float, float]


class Profile:
    """The objective's maximum with one quantity held at a value."""

    def __init__(self, objective: Objective, best: Floats, lower: Floats, upper: Floats) -> None:
        self._objective, self._best, self._lower, self._upper = objective, best, lower, upper
        self._peak = objective(best)[0]

    def bounds(self, quantity: Quantity, level: float) -> tuple[float, float]:
        """Where twice the drop from the peak reaches the chi-squared quantile."""
        target = float(ndtri((1 + level) / 2))
        return self._bound(quantity, -1, target), self._bound(quantity, 1, target)

    def _bound(self, quantity: Quantity, side: int, target: float) -> float:
        inside, step, start = quantity.estimate, quantity.step * target, self._best

        def excess(value: float) -> float:
            # The root of the deviance is nearly a straight line in the value.
            nonlocal start
            height, parameters = self._maximum(quantity, value, start)
            result = np.sqrt(2 * max(self._peak - height, 0.0)) - target
            if result <= 0:
                start = parameters
            return result

        for _ in range(_TRIALS):
            value = float(np.clip(inside + side * step, *quantity.limits))
            try:
                if excess(value) > 0:
                    return float(brentq(excess, inside, value, xtol=1e-6 * quantity.step))
            except ValueError:
                step /= 3  # too far to refit from here
                continue
            if value in quantity.limits:
                return side * np.inf
            inside, step = value, step * 1.5
        warn("A profile bound could not be found, and is given as NaN.", ConvergenceWarning)
        return np.nan

    def _maximum(self, quantity: Quantity, value: float, start: Floats) -> tuple[float, Floats]:
        position = quantity.position

        def held(parameters: Floats) -> tuple[float, Floats, Floats]:
            parameters = parameters.copy()
            parameters[position], slope, bend = quantity.solve(value, parameters)
            height, gradient, hessian = self._objective(parameters)
            jacobian = np.eye(len(parameters))
            jacobian[position] = slope
            curvature = jacobian.T @ hessian @ jacobian + gradient[position] * bend
            return height, gradient @ jacobian, curvature

        lower, upper = self._lower.copy(), self._upper.copy()
        lower[position] = upper[position] = 0.0
        optimum = maximise(held, start, lower=lower, upper=upper, tol=1e-9)
        if not optimum.converged:
            raise InputError("The constrained fit did not converge.")
        return optimum.value, optimum.parameters
