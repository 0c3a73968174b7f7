"""Assets' stress under the inverse power law, for many pairs of shape and alpha at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gridsurv._typing import Bools, Floats
from gridsurv.base import History, Lifetimes
from gridsurv.models.parametric import ProportionalHazardLifetimes, WeibullLifetimes

# (shapes, alphas) -> one row per pair, and one column per asset.
PerPair: TypeAlias = Callable[[Floats, Floats], Floats]

_LOG_LIMIT = 700.0


@dataclass(frozen=True)
class Stress:
    """Each asset's log stress ratio: `offset`, plus the one stress of its `history` if any."""

    offset: Floats
    history: History | None = None

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, rows: Any) -> "Stress":
        return Stress(self.offset[rows], None if self.history is None else self.history.take(rows))

    def about(self, centre: float) -> "Stress":
        """The same, with the log ratio counted from `centre`."""
        return Stress(self.offset - centre, self.history)

    def moments(self, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the log ratio over each asset's span of ages."""
        if self.history is None:
            return self.offset, np.zeros(len(self))
        length, first, second = self.history.spans(start, stop).exposure(np.zeros(1), True).T
        variance = np.maximum(second / length - (first / length) ** 2, 0)
        return self._typical + first / length, variance

    def log_growth(self, start: Floats, stop: Floats, log_unit: float) -> PerPair:
        """The log of the integral of ``ratio ** alpha`` over ``(age / unit) ** shape``."""
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = np.array([np.log(stop) - log_unit, self._typical])
            length = np.where(start > 0, np.log1p((stop - start) / start), np.inf)
        spans = None if self.history is None else self.history.spans(start, stop)

        def growth(shape: Floats, alpha: Floats) -> Floats:
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                result = np.column_stack([shape, alpha]) @ terms
                if spans is not None:
                    pairs = zip(alpha[:, None], shape, strict=True)
                    shares = [spans.weighted(*pair)[0][:, 0] for pair in pairs]
                    result += _bounded_log(shares)
                elif start.any():
                    result += np.log(-np.expm1(-shape[:, None] * length))
            return result

        return growth

    def log_acceleration(self, age: Floats) -> PerPair:
        """The log of ``ratio ** alpha`` at each asset's age."""
        moments = None if self.history is None else self.history.moments(age)

        def acceleration(shape: Floats, alpha: Floats) -> Floats:
            result = alpha[:, None] * self._typical
            if moments is not None:
                result += _bounded_log([moments.acceleration(a)[:, 0] for a in alpha[:, None]])
            return result

        return acceleration

    def overflows(self, alpha: Floats, stop: Floats) -> Bools:
        """The assets whose history, up to the age `stop`, is too wide for one of these powers."""
        if self.history is None:
            return np.zeros(len(self), bool)
        spans = self.history.spans(0 * stop, stop)
        with np.errstate(over="ignore", invalid="ignore"):
            means = np.hstack([spans.exposure(a) for a in alpha[:, None]]) / stop[:, None]
        return ~(means < np.exp(_LOG_LIMIT - 20)).all(axis=1)

    def weibull(self, shape: float, alpha: float, level: float, log_unit: float) -> Lifetimes:
        """The lifetimes under known parameters."""
        parameters, unit = np.array([level, np.log(shape), alpha]), float(np.exp(log_unit))
        if self.history is None:
            return WeibullLifetimes(parameters, self.offset[:, None], unit)
        return ProportionalHazardLifetimes(
            np.append(parameters, alpha),
            self.offset[:, None],
            unit,
            _history=self.history,
            _centre=np.zeros(1),
        )

    @property
    def _typical(self) -> Floats:
        return self.offset if self.history is None else self.offset + self.history.centre[0]


def _bounded_log(rows: list[Floats]) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(np.nan_to_num(np.log(rows), nan=-np.inf), -_LOG_LIMIT, _LOG_LIMIT)
