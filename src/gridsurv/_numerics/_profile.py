"""Profile-likelihood intervals for any function of the parameters.

The profile likelihood of a quantity is the maximum of the likelihood with that quantity held at a
value. The constraint is removed by solving it for one parameter, which leaves an ordinary
maximisation over the others. The interval holds the values at which twice the drop from the peak
is below the chi-squared quantile.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from gridsurv._messages import warn
from gridsurv._numerics._jets import finite_differences
from gridsurv._numerics._newton import Objective, maximise
from gridsurv._typing import Floats
from gridsurv.exceptions import InputError

_TRIALS = 80

# (value, parameters) -> what one parameter must be for a quantity to equal that value, with its
# gradient and Hessian in the other parameters.
Constraint: TypeAlias = Callable[[float, Floats], tuple[float, Floats, Floats]]


@dataclass(frozen=True)
class Quantity:
    """A function of the parameters, whose `constraint` sets the parameter at `position`.

    The search starts at `estimate` with strides of `step`, which should be near the standard
    error. A bound beyond `limits` is given as infinite.
    """

    estimate: float
    step: float
    position: int
    constraint: Constraint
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
            # The square root of the deviance is nearly a straight line in the value.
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
                step /= 3  # The value is too far away to refit from here.
                continue
            if value in quantity.limits:
                return side * np.inf
            inside, step = value, step * 1.5
        message = (
            "A profile bound could not be found, and is given as NaN. Use method='wald', or a "
            "simpler model."
        )
        warn(message, ConvergenceWarning, "profile_not_converged")
        return np.nan

    def _maximum(self, quantity: Quantity, value: float, start: Floats) -> tuple[float, Floats]:
        position = quantity.position

        def held(parameters: Floats) -> tuple[float, Floats, Floats]:
            parameters = parameters.copy()
            parameters[position], slope, curvature = quantity.constraint(value, parameters)
            height, gradient, hessian = self._objective(parameters)
            jacobian = np.eye(len(parameters))
            jacobian[position] = slope
            hessian = jacobian.T @ hessian @ jacobian + gradient[position] * curvature
            return height, gradient @ jacobian, hessian

        lower, upper = self._lower.copy(), self._upper.copy()
        lower[position] = upper[position] = start[position]
        optimum = maximise(held, start, lower=lower, upper=upper, tol=1e-9)
        if not optimum.converged:
            raise InputError("The constrained fit did not converge.", code="not_converged")
        return optimum.value, optimum.parameters


def implicit(excess: Callable[[float, Floats], float], position: int, units: Floats) -> Constraint:
    """The constraint ``excess(value, parameters) == 0``, where it has no closed form.

    A damped Newton search solves it for the parameter at `position`. The implicit function theorem
    then gives that parameter's derivatives in the others, with `units` as in `finite_differences`.
    """

    def constraint(value: float, parameters: Floats) -> tuple[float, Floats, Floats]:
        function, direction = partial(excess, value), np.eye(len(parameters))[position]
        for _ in range(_TRIALS):
            residual = function(parameters)
            step = 1e-6 * residual / (residual - function(parameters + 1e-6 * direction))
            if not abs(step) > 1e-11:  # It has converged, or is NaN.
                break
            step = np.clip(step, -100, 100)
            while step and not abs(function(parameters + step * direction)) <= abs(residual):
                step /= 2
            parameters = parameters + step * direction
        jet = finite_differences(function, parameters, units)
        gradient = direction - jet.gradient / jet.gradient[position]
        tangent = np.eye(len(parameters))
        tangent[position] = gradient
        hessian = -tangent.T @ jet.hessian @ tangent / jet.gradient[position]
        solved = abs(jet.value) < 1e-8 * abs(jet.gradient[position])
        return parameters[position] if solved else np.nan, gradient, hessian

    return constraint
