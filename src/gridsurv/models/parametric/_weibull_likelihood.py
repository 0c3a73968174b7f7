"""Maximum likelihood for the Weibull PH and AFT models.

The solver's parameters are (shape, stress coefficients, intercept, slopes), for standardised
covariates and ages in a unit near the failures. The cumulative hazard is
``exp(intercept + slopes . x) * clock(age)``. With static covariates and no delayed entry the
log-likelihood is concave in these.
"""

import copy
from dataclasses import dataclass

import numpy as np

from gridsurv._numerics import Optimum, log_power_difference, maximise
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import History, Lifetimes, NormalUncertainty
from gridsurv.base.likelihood import Clock, HazardLikelihood, standardise
from gridsurv.models.parametric._baseline_hazard import (
    ConstantClock,
    EffectiveAgeClock,
    ProportionalHazardClock,
)
from gridsurv.models.parametric._weibull_lifetimes import (
    EffectiveAgeLifetimes,
    ProportionalHazardLifetimes,
    WeibullLifetimes,
)
from gridsurv.target import Records

SHAPE_LIMITS = (0.01, 500.0)
_SAMPLED = 5000  # failures, and as many survivors, from which a large fit starts


@dataclass(frozen=True)
class WeibullCoordinates:
    """What the solver's parameters mean. It holds no data about single assets."""

    proportional: bool
    n_stresses: int
    unit: float
    centre: Floats
    spread: Floats

    @property
    def intercept(self) -> int:
        """The intercept's position."""
        return 1 + self.n_stresses

    @property
    def covariates(self) -> np.ndarray:
        """The positions of the stress coefficients and slopes."""
        return np.r_[1 : self.intercept, self.intercept + 1 : 2 + len(self.centre)]

    @property
    def per_shape(self) -> Bools:
        """The covariates whose parameter is shape times their acceleration."""
        return self.proportional | (np.arange(len(self.centre)) >= self.n_stresses)

    def clock(self, history: History | None) -> Clock:
        """How the hazard of assets with these histories grows with age."""
        if history is None:
            return ConstantClock(self.unit)
        kind = ProportionalHazardClock if self.proportional else EffectiveAgeClock
        d = self.n_stresses
        return kind(self.unit, history, self.centre[:d], self.spread[:d])

    def natural(self, parameters: Floats) -> tuple[Floats, Floats]:
        """(log scale, log shape, accelerations), and its Jacobian in the solver's parameters."""
        shape, level = parameters[0], parameters[self.intercept]
        factor = np.where(self.per_shape, 1 / shape, 1.0) / self.spread
        acceleration = parameters[self.covariates] * factor
        jacobian = np.zeros((len(parameters), len(parameters)))
        jacobian[1, 0] = 1 / shape
        jacobian[np.arange(2, len(parameters)), self.covariates] = factor
        jacobian[2:, 0] = -acceleration * self.per_shape / shape
        jacobian[0] = self.centre @ jacobian[2:]
        jacobian[0, 0] += level / shape**2
        jacobian[0, self.intercept] = -1 / shape
        log_scale = np.log(self.unit) - level / shape + acceleration @ self.centre
        return np.r_[log_scale, np.log(shape), acceleration], jacobian

    def lifetimes(
        self,
        parameters: Floats,
        static: Floats,
        history: History | None,
        factor: Floats | None = None,
        caveat: str | None = None,
    ) -> Lifetimes:
        """The lifetimes of some assets; `factor` is the covariance factor of `parameters`."""
        d, order = self.n_stresses, np.r_[self.intercept, 0, self.covariates]
        stretch = np.r_[1.0, 1 / parameters[0], 1 / self.spread[:d], np.ones(static.shape[1])]
        mean = parameters[order] * stretch
        mean[1] = np.log(parameters[0])
        uncertainty = None
        if factor is not None:
            uncertainty = NormalUncertainty(mean, factor[order] * stretch[:, None], caveat)
        features = (static - self.centre[d:]) / self.spread[d:]
        if history is None:
            return WeibullLifetimes(mean, features, self.unit, uncertainty)
        family = ProportionalHazardLifetimes if self.proportional else EffectiveAgeLifetimes
        return family(
            mean, features, self.unit, uncertainty, _history=history, _centre=self.centre[:d]
        )


class WeibullProblem:
    """One data set's penalised log-likelihood, with bounds and a starting point.

    Every asset must have a positive weight and some time under observation.
    """

    def __init__(
        self,
        records: Records,
        weights: Floats,
        static: Floats,
        history: History | None,
        *,
        proportional: bool,
        alpha: float = 0.0,
        shape: float | None = None,
    ) -> None:
        # PH forgets what happened before entry; effective age remembers it.
        first = records.entry if proportional else np.zeros(len(records))
        design = standardise(static, weights, history, (first, records.time))
        rows, stand_ins = _sample(records.event, weights)
        sample = records[rows]
        counts, log_ages = stand_ins[sample.event], np.log(sample.midpoint[sample.event])
        log_unit = counts @ log_ages / counts.sum()
        unit, d = float(np.exp(log_unit)), len(design.centre) - static.shape[1]
        self.coordinates = WeibullCoordinates(proportional, d, unit, design.centre, design.spread)

        clock = self.coordinates.clock(history)
        self.log_likelihood = HazardLikelihood(records, weights, design.matrix, clock)
        self._ridge = alpha * weights.sum()
        self.n_failures = counts.sum()

        # A ridge shares an effect among duplicates, so only constants are left out then.
        self.left_out = design.constant if alpha > 0 else design.redundant
        self.constant = design.constant
        size = 2 + len(design.centre)
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self.lower[0], self.upper[0] = SHAPE_LIMITS if shape is None else (shape, shape)
        fixed = self.coordinates.covariates[self.left_out]
        self.lower[fixed] = self.upper[fixed] = 0.0

        if shape is None:
            # The log of a Weibull life has the standard deviation 1.28 / shape.
            deviation = np.sqrt(counts @ (log_ages - log_unit) ** 2 / counts.sum())
            shape = float(np.clip(1.1 / max(deviation, 1e-3), 0.1, 3.0))
        growth = log_power_difference(sample.entry / unit, sample.midpoint / unit, shape)
        self.start = np.zeros(size)
        self.start[0] = shape
        self.start[1 + d] = np.log(counts.sum()) - np.logaddexp.reduce(growth + np.log(stand_ins))
        self._rough = None
        if len(records) > 4 * len(rows):
            clock = self.coordinates.clock(None if history is None else history.take(rows))
            self._rough = HazardLikelihood(sample, stand_ins, design.matrix[:, rows], clock)

    def __call__(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """The penalised log-likelihood, with its gradient and Hessian."""
        value, gradient, hessian = self.log_likelihood(parameters)
        if self._ridge:
            penalty, slope, curvature = self.penalty(parameters)
            return value - penalty, gradient - slope, hessian - curvature
        return value, gradient, hessian

    def penalty(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """The ridge on the standardised ``coef_``, which for a static AFT column is slope/shape."""
        where, shape = self.coordinates.covariates, parameters[0]
        divided = self.coordinates.per_shape & (not self.coordinates.proportional)
        strength = self._ridge * np.where(divided, shape**-2, 1.0)
        slope = strength * parameters[where]
        squares = slope * parameters[where]
        gradient, hessian = np.zeros(len(parameters)), np.zeros((len(parameters),) * 2)
        gradient[where], gradient[0] = slope, -squares[divided].sum() / shape
        hessian[where, where], hessian[0, 0] = strength, 3 * squares[divided].sum() / shape**2
        hessian[0, where] = hessian[where, 0] = -2 * slope * divided / shape
        return squares.sum() / 2, gradient, hessian

    def with_likelihood(self, log_likelihood: HazardLikelihood) -> "WeibullProblem":
        """The same coordinates, bounds and penalty on other data."""
        other = copy.copy(self)
        other.log_likelihood, other._rough = log_likelihood, None
        return other

    def solve(
        self, tol: float = 1e-10, max_iter: int = 200, start: Floats | None = None
    ) -> Optimum:
        """Maximise. A large fit starts from the optimum of a sample, where that is sound."""
        if start is None and self._rough is not None:
            rough = self.with_likelihood(self._rough).solve(1e-3)
            sound = rough.converged and (rough.free == (self.lower < self.upper)).all()
            if sound and np.abs(rough.step).max() < 0.01:
                start = rough.parameters
        # Weights that are fractions of an asset must not loosen the tolerance.
        tol *= min(1.0, self.n_failures)
        start = self.start if start is None else start
        return maximise(self, start, lower=self.lower, upper=self.upper, tol=tol, max_iter=max_iter)


def _sample(event: Bools, weights: Floats) -> tuple[Ints, Floats]:
    """Some failures and some survivors, with weights that stand for all of each."""
    rows, stand_ins = [], []
    for group in (np.flatnonzero(event), np.flatnonzero(~event)):
        chosen = group[:: len(group) // _SAMPLED + 1]
        rows.append(chosen)
        stand_ins.append(weights[chosen] * weights[group].sum() / (weights[chosen].sum() or 1.0))
    return np.concatenate(rows), np.concatenate(stand_ins)
