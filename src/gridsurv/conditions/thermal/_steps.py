"""What happens within the steps: first-order lags, and the ageing of paper along them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.blas import dtbsv

from gridsurv._typing import Bools, Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


@dataclass(frozen=True)
class Lag:
    """In each step, a value moves from `start` toward `steady`, with a `time_constant`."""

    start: Floats
    steady: Floats
    time_constant: Floats | float

    @classmethod
    def solve(cls, steady: Floats, time_constant: Any, lengths: Floats, restarts: Bools) -> "Lag":
        """Follow the value through the steps. At each of the `restarts` it is in a steady state."""
        kept = np.exp(
            lengths[:-1] / -(time_constant[:-1] if np.ndim(time_constant) else time_constant)
        )
        kept[restarts[1:]] = 0.0
        forcing = np.append(steady[0], (1 - kept) * steady[:-1])
        forcing[restarts] = steady[restarts]
        # The recurrence x[i + 1] = kept[i] * x[i] + forcing[i + 1] is a bidiagonal linear system.
        band = np.empty((2, len(steady)), order="F")
        np.negative(kept, out=band[1, :-1])
        return cls(dtbsv(1, band, forcing, lower=1, diag=1, overwrite_x=1), steady, time_constant)

    def after(self, rows: np.ndarray, elapsed: Floats) -> Floats:
        """The value some time into the steps `rows`."""
        scale = np.broadcast_to(self.time_constant, self.steady.shape)[rows]
        return self.steady[rows] + (self.start[rows] - self.steady[rows]) * np.exp(-elapsed / scale)


def ageing_rate(hot_spot: Floats, plain: Bools) -> Floats:
    """The relative ageing rate of thermally upgraded paper, or where so marked of `plain` paper."""
    upgraded = 15000 / 383 - 15000 / (hot_spot + 273)
    return np.exp(np.where(plain, np.log(2) * (hot_spot - 98) / 6, upgraded))


def mean_rate(lags: list[Lag], lengths: Floats, plain: Bools) -> Floats:
    """The mean of `ageing_rate` over each step, where the temperature is the sum of `lags`."""
    total = np.zeros(len(lengths))
    for rows, elapsed, weights in _quadrature(lengths, lags):
        temperature = np.sum([lag.after(rows, elapsed) for lag in lags], axis=0)
        total[rows] += weights * ageing_rate(temperature, plain[rows])
    return total / lengths


def equivalent_temperature(lags: list[Lag], lengths: Floats) -> Floats:
    """For each step, the constant temperature that would age upgraded paper as much."""
    rate = mean_rate(lags, lengths, np.zeros(len(lengths), bool))
    return 15000 / (15000 / 383 - np.log(rate)) - 273


def _quadrature(lengths: Floats, lags: list[Lag]) -> Iterator[tuple[np.ndarray, Floats, Floats]]:
    """Gauss-Legendre nodes on panels that double, from the shortest time constant upward.

    Yields the steps that reach each node, the time into them, and the weights.
    """
    low, high = 0.0, min(float(np.min(lag.time_constant)) for lag in lags)
    while len(rows := np.flatnonzero(lengths > low)):
        half = (np.minimum(lengths[rows], high) - low) / 2
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            yield rows, low + half * (1 + node), half * weight
        low, high = high, 2 * high
