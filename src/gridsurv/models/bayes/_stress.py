"""The stress on a batch of assets, and its effect under many parameter values at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gridsurv._typing import Bools, Floats
from gridsurv.base import History, Lifetimes
from gridsurv.models.parametric import ProportionalHazardLifetimes, WeibullLifetimes

# Maps arrays of shape and alpha, each of shape (n_pairs,), to values of shape (n_pairs, n_assets).
PairFunction: TypeAlias = Callable[[Floats, Floats], Floats]

# The exponential of a larger number is close to overflow.
MAX_LOG = 700.0
# A span of ages is short if its length is less than this fraction of the age at its start.
SHORT_SPAN = 2e-3


@dataclass(frozen=True)
class LogStress:
    """The log ``z`` of each asset's stress ratio. The hazard is multiplied by ``exp(alpha * z)``.

    Attributes
    ----------
    offset : ndarray of shape (n_assets,)
        The constant part of ``z``.
    history : History or None
        A single time-varying covariate, which is added to `offset`.
    """

    offset: Floats
    history: History | None = None

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, rows: Any) -> "LogStress":
        return LogStress(self.offset[rows], self.history and self.history.take(rows))

    def centred(self, centre: float) -> "LogStress":
        """The log stress ``z - centre``."""
        return LogStress(self.offset - centre, self.history)

    def refined(self, width: float | None) -> "LogStress":
        """The stress on automatic bins of `width`. None keeps the bins as they are."""
        if width is None or self.history is None:
            return self
        return LogStress(self.offset, self.history.refined(width))

    def for_likelihood(self) -> "LogStress":
        """The stress with short spans, such as the day of a failure, summed from the readings."""
        return LogStress(self.offset, self.history and self.history.for_likelihood())

    def mean_and_std(self, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of ``z`` over each asset's span of ages."""
        if self.history is None:
            return self.offset, np.zeros(len(self))
        # The derivatives of the exposure at alpha = 0 are the integrals of z and of its square.
        length, first, second = self.history.spans(start, stop).exposure(np.zeros(1), True).T
        variance = np.maximum(second / length - (first / length) ** 2, 0)
        return self._constant_part + first / length, np.sqrt(variance)

    def log_exposure(self, start: Floats, stop: Floats, log_unit: float) -> PairFunction:
        """The log cumulative hazard over ``(start, stop]``, apart from the intercept.

        The exposure is the integral of ``exp(alpha * z(t))`` with respect to
        ``(t / unit) ** shape``. Under a constant stress its log is::

            alpha * z + shape * log(stop / unit) + log(1 - (start / stop) ** shape)

        Under a time-varying stress, the history supplies the last term. The spans are located in it
        only once, however often the returned function is called.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            design = np.array([np.log(stop) - log_unit, self._constant_part])
            log_age_ratio = np.where(start > 0, np.log1p((stop - start) / start), np.inf)
        spans = None if self.history is None else self.history.spans(start, stop)

        def evaluate(shape: Floats, alpha: Floats) -> Floats:
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                result = np.column_stack([shape, alpha]) @ design
                if spans is not None:
                    # Quadrature and interpolation both ask for many alphas under each shape.
                    for value in np.unique(shape):
                        rows = shape == value
                        integrals = spans.weighted_each(alpha[rows, None], value)
                        result[rows] += _bounded_log(integrals.T)
                elif start.any():
                    result += np.log(-np.expm1(-shape[:, None] * log_age_ratio))
            return result

        return evaluate

    def log_acceleration(self, age: Floats) -> PairFunction:
        """The log hazard ratio ``alpha * z`` at each asset's `age`."""
        instants = None if self.history is None else self.history.moments(age)

        def evaluate(shape: Floats, alpha: Floats) -> Floats:
            result = alpha[:, None] * self._constant_part
            if instants is not None:
                result += _bounded_log([instants.acceleration(a)[:, 0] for a in alpha[:, None]])
            return result

        return evaluate

    def overflows(self, alpha: Floats, stop: Floats) -> Bools:
        """The assets whose mean hazard ratio up to the age `stop` overflows for any `alpha`.

        The stress must be time-varying. A constant one is handled in logs, and cannot overflow.
        """
        assert self.history is not None
        spans = self.history.spans(0 * stop, stop)
        with np.errstate(over="ignore", invalid="ignore"):
            means = np.hstack([spans.exposure(a) for a in alpha[:, None]]) / stop[:, None]
        return ~(means < np.exp(MAX_LOG - 20)).all(axis=1)

    def weibull(self, shape: float, alpha: float, intercept: float, log_unit: float) -> Lifetimes:
        """The assets' Weibull lifetimes under known parameters."""
        parameters, unit = np.array([intercept, np.log(shape), alpha]), float(np.exp(log_unit))
        if self.history is None:
            return WeibullLifetimes(parameters, self.offset[:, None], unit)
        # Alpha is the coefficient of both the time-varying and the constant part.
        parameters, features = np.append(parameters, alpha), self.offset[:, None]
        return ProportionalHazardLifetimes(
            parameters, features, unit, _history=self.history, _centre=np.zeros(1)
        )

    @property
    def _constant_part(self) -> Floats:
        """The part of ``z`` that the integrals of the history leave out, since they are centred."""
        return self.offset if self.history is None else self.offset + self.history.centre[0]


def _bounded_log(rows: Floats | list[Floats]) -> Floats:
    """The log, kept finite so that the quadrature can pass through extreme parameter values."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(np.nan_to_num(np.log(rows), nan=-np.inf), -MAX_LOG, MAX_LOG)
