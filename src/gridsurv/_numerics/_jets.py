"""Per-asset values that carry their first and second derivatives."""

from dataclasses import dataclass

import numpy as np

from gridsurv._numerics._survival import log1mexp
from gridsurv._typing import Floats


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
        """Apply a function, given its value and two derivatives at `self.value`."""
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
        """Multiply by `factor`, which is the first parameter plus any constant."""
        gradient, hessian = factor * self.gradient, factor * self.hessian
        gradient[0] += self.value
        hessian[0] += self.gradient
        hessian[:, 0] += self.gradient
        return Jet(factor * self.value, gradient, hessian)
