"""Values that carry their gradient and Hessian (second-order jets), one for each asset."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from gridsurv._numerics._survival import log1mexp
from gridsurv._typing import Floats

_STEP = 3e-4


@dataclass(frozen=True)
class Jet:
    """`value` (n,), with its `gradient` (k, n) and `hessian` (k, k, n) in k parameters."""

    value: Floats
    gradient: Floats
    hessian: Floats

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def __sub__(self, other: "Jet") -> "Jet":
        return Jet(
            self.value - other.value, self.gradient - other.gradient, self.hessian - other.hessian
        )

    def __getitem__(self, rows: np.ndarray) -> "Jet":
        return Jet(self.value[rows], self.gradient[:, rows], self.hessian[:, :, rows])

    def add_at(self, rows: np.ndarray, other: "Jet") -> None:
        """Add `other` to some assets, in place."""
        self.value[rows] += other.value
        self.gradient[:, rows] += other.gradient
        self.hessian[:, :, rows] += other.hessian

    def chain(self, value: Floats, slope: Floats, curvature: Floats) -> "Jet":
        """Apply a function by the chain rule, given its value and two derivatives."""
        outer = (curvature * self.gradient)[:, None] * self.gradient
        return Jet(value, slope * self.gradient, slope * self.hessian + outer)

    def log(self) -> "Jet":
        """The natural logarithm."""
        gradient = self.gradient / self.value
        return Jet(
            np.log(self.value), gradient, self.hessian / self.value - gradient[:, None] * gradient
        )

    def log1mexp(self) -> "Jet":
        """``log(1 - exp(-self))``."""
        slope = 1 / np.expm1(self.value)
        return self.chain(log1mexp(self.value), slope, -slope * (1 + slope))

    def softplus(self) -> "Jet":
        """``log(1 + exp(self))``."""
        slope = 1 / (1 + np.exp(-self.value))
        return self.chain(np.logaddexp(0, self.value), slope, slope * (1 - slope))

    def times_first(self, factor: float) -> "Jet":
        """Multiply by `factor`, which must be the first parameter plus a constant."""
        gradient, hessian = factor * self.gradient, factor * self.hessian
        gradient[0] += self.value
        hessian[0] += self.gradient
        hessian[:, 0] += self.gradient
        return Jet(factor * self.value, gradient, hessian)


def finite_differences(function: Callable[[Floats], Any], point: Floats, units: Any = 1.0) -> Jet:
    """The value of `function` at `point`, with derivatives by central differences.

    `units` says how large a change in each parameter is substantial. The gradient and the Hessian
    are then good to about seven digits. Derivatives in a parameter whose unit is zero are zero.
    """
    value, sizes = np.asarray(function(point), float), _STEP * units * np.ones(len(point))
    steps, varied = np.diag(sizes), np.flatnonzero(sizes).tolist()
    gradient, hessian = np.zeros((len(point), *value.shape)), np.zeros((*steps.shape, *value.shape))
    for i in varied:
        above, below = function(point + steps[i]), function(point - steps[i])
        gradient[i] = (above - below) / (2 * sizes[i])
        hessian[i, i] = (above + below - 2 * value) / sizes[i] ** 2
    for i, j in combinations(varied, 2):
        # The second difference along a diagonal also holds those along its two axes.
        ends = function(point + steps[i] + steps[j]) + function(point - steps[i] - steps[j])
        axes = hessian[i, i] * sizes[i] ** 2 + hessian[j, j] * sizes[j] ** 2
        hessian[i, j] = hessian[j, i] = (ends - 2 * value - axes) / (2 * sizes[i] * sizes[j])
    return Jet(value, gradient, hessian)
