"""Stresses whose acceleration is known, and is not estimated.

The solver holds such a stress's parameter at zero, and the known effect is added to it. Under
proportional hazards that effect is the acceleration times the shape, so it moves with the shape.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridsurv._numerics import Jet
from gridsurv._typing import Floats, Ints
from gridsurv.base.likelihood import Baseline, Design, JetFunction, Likelihood

Known = Mapping[int, float]  # the acceleration, by the position among the stresses


@dataclass(frozen=True)
class KnownEffects:
    """The map from the solver's shape and stress coefficients to those in force."""

    matrix: Floats
    offset: Floats

    @classmethod
    def of(cls, known: Known, spread: Floats, proportional: bool) -> "KnownEffects":
        """`spread` standardises the stresses."""
        effects, matrix = np.zeros(1 + len(spread)), np.eye(1 + len(spread))
        for position, acceleration in known.items():
            effects[1 + position] = acceleration * spread[position]
        matrix[:, 0] += effects * proportional
        return cls(matrix, effects * (not proportional))

    def apply(self, parameters: Floats) -> Floats:
        """The parameters in force."""
        size = len(self.offset)
        return np.append(self.matrix @ parameters[:size] + self.offset, parameters[size:])

    def jacobian(self, n_parameters: int) -> Floats:
        """The derivatives of `apply`."""
        whole, size = np.eye(n_parameters), len(self.offset)
        whole[:size, :size] = self.matrix
        return whole


@dataclass(frozen=True)
class BaselineWithKnownEffects:
    """A `Baseline` as a function of the solver's parameters."""

    baseline: Baseline
    effects: KnownEffects

    def log_cumulative_hazard(self, rows: Ints, start: Floats, stop: Floats) -> JetFunction:
        return self._chained(self.baseline.log_cumulative_hazard(rows, start, stop))

    def log_hazard(self, rows: Ints, age: Floats) -> JetFunction:
        return self._chained(self.baseline.log_hazard(rows, age))

    def _chained(self, function: JetFunction) -> JetFunction:
        def chained(parameters: Floats) -> Jet:
            jet, matrix = function(self.effects.apply(parameters)), self.effects.matrix
            hessian = np.einsum("ia,ijn,jb->abn", matrix, jet.hessian, matrix, optimize=True)
            return Jet(jet.value, matrix.T @ jet.gradient, hessian)

        return chained


def excusing_known(design: Design, known: Known) -> Design:
    """The design, in which a stress whose effect is known may be constant or collinear."""
    estimated = ~np.isin(np.arange(len(design.centre)), list(known))
    return replace(
        design, constant=design.constant & estimated, redundant=design.redundant & estimated
    )


def hold_known(likelihood: Likelihood, known: Known) -> None:
    """Keep the solver from moving the parameters of these stresses."""
    for position in known:
        likelihood.lower[1 + position] = likelihood.upper[1 + position] = 0.0
