"""Bounds for a Weibull fit that refit it: the profile likelihood and the bootstrap."""

from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.exceptions import ConvergenceWarning

from gridsurv._messages import warn
from gridsurv._numerics import Profile, Quantity
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import as_generator, check_count
from gridsurv.base import History
from gridsurv.exceptions import IdentifiabilityWarning
from gridsurv.models.parametric._weibull_likelihood import SHAPE_LIMITS, WeibullProblem

_LOG_LIMIT = 700.0
_FEWEST_RESAMPLED = 20  # failures


class WeibullRefits:
    """A problem and its solution. Bounds are arrays (n, 2), for scale, shape and ages in logs."""

    def __init__(self, problem: WeibullProblem, parameters: Floats, weights: Floats) -> None:
        self._problem, self._parameters, self._weights = problem, parameters, weights
        self._coordinates = problem.coordinates
        self._profile = Profile(problem, parameters, problem.lower, problem.upper)

    def profile_parameters(self, errors: Floats, as_coef: bool, level: float) -> Floats:
        """Bounds on the rows of ``summary``, whose Wald standard errors are `errors`."""
        coordinates, values = self._coordinates, self._table(self._parameters, as_coef)
        steps = np.minimum(errors, np.r_[1.0, 1.0, 1 / coordinates.spread])
        bounds = np.tile([-np.inf, np.inf], (len(values), 1))
        limits = (-_LOG_LIMIT, _LOG_LIMIT)
        rows = {0: Quantity(values[0], steps[0], coordinates.intercept, self._at_scale, limits)}
        if errors[1] == 0:
            bounds[1] = values[1]
        else:
            limits = (np.log(SHAPE_LIMITS[0]), np.log(SHAPE_LIMITS[1]))
            rows[1] = Quantity(values[1], steps[1], 0, self._at_shape, limits)
        for j in np.flatnonzero(~self._problem.left_out).tolist():
            reach = 100 / coordinates.spread[j] / min(1.0, self._parameters[0])
            limits = (values[2 + j] - reach, values[2 + j] + reach)
            solve = partial(self._at_covariate, j, as_coef)
            rows[2 + j] = Quantity(
                values[2 + j], steps[2 + j], coordinates.covariates[j], solve, limits
            )
        for row, quantity in rows.items():
            bounds[row] = self._profile.bounds(quantity, level)
        return bounds

    def profile_quantile(
        self, q: float, static: Floats, history: History | None, level: float
    ) -> Floats:
        """Bounds on each asset's log age at which the share `q` has failed."""
        coordinates, d = self._coordinates, self._coordinates.n_stresses
        estimates = np.log(coordinates.lifetimes(self._parameters, static, history).quantile(q))
        clock, bounds = coordinates.clock(history), np.empty((len(static), 2))
        features = (static - coordinates.centre[d:]) / coordinates.spread[d:]

        def solve(row: int, log_age: float, parameters: Floats) -> tuple[float, Floats, Floats]:
            jet = clock.spans(np.array([row]), np.zeros(1), np.exp([log_age]))(parameters[: 1 + d])
            slope, bend = self._zeros()
            slope[: 1 + d], slope[2 + d :] = -jet.gradient[:, 0], -features[row]
            bend[: 1 + d, : 1 + d] = -jet.hessian[:, :, 0]
            level = np.log(-np.log1p(-q)) - jet.value[0] - features[row] @ parameters[2 + d :]
            return level, slope, bend

        for row, estimate in enumerate(estimates):
            limits = (estimate - 200, estimate + 200)
            step = 0.2 / self._parameters[0]
            quantity = Quantity(estimate, step, coordinates.intercept, partial(solve, row), limits)
            bounds[row] = self._profile.bounds(quantity, level)
        return bounds

    def bootstrap_parameters(
        self, errors: Floats, as_coef: bool, level: float, n_draws: int, random_state: RandomState
    ) -> Floats:
        """Bounds on the rows of ``summary``; infinite where the Wald error is."""
        draws = [self._table(p, as_coef) for p in self._resample(n_draws, random_state)]
        bounds = _corrected_percentiles(
            np.array(draws), self._table(self._parameters, as_coef), level
        )
        bounds[np.isinf(errors)] = -np.inf, np.inf
        return bounds

    def bootstrap_quantile(
        self,
        q: float,
        static: Floats,
        history: History | None,
        level: float,
        n_draws: int,
        random_state: RandomState,
    ) -> Floats:
        """As `profile_quantile`."""
        fits = [self._parameters, *self._resample(n_draws, random_state)]
        with np.errstate(divide="ignore"):
            ages = np.log(
                [self._coordinates.lifetimes(p, static, history).quantile(q) for p in fits]
            )
        return _corrected_percentiles(ages[1:], ages[0], level)

    def _resample(self, n_draws: int, random_state: RandomState) -> list[Floats]:
        """Refits under random exponential weights, which never leave a sample without failures."""
        if self._problem.n_failures < _FEWEST_RESAMPLED:
            warn(
                f"With {self._problem.n_failures:g} failures, bootstrap bounds are too narrow. "
                "Use method='profile'.",
                IdentifiabilityWarning,
            )
        rng, fits = as_generator(random_state), []
        for _ in range(check_count(n_draws, "n_draws", at_least=50)):
            likelihood = self._problem.log_likelihood.reweighted(rng.gamma(self._weights))
            fits.append(
                self._problem.with_likelihood(likelihood).solve(1e-6, start=self._parameters)
            )
        if failed := sum(not fit.converged for fit in fits):
            warn(f"{failed} of {n_draws} bootstrap refits did not converge.", ConvergenceWarning)
        return [fit.parameters for fit in fits]

    def _table(self, parameters: Floats, as_coef: bool) -> Floats:
        values = self._coordinates.natural(parameters)[0]
        if as_coef:
            values[2:] *= parameters[0] if self._coordinates.proportional else -1
        return values

    def _zeros(self) -> tuple[Floats, Floats]:
        size = len(self._parameters)
        return np.zeros(size), np.zeros((size, size))

    def _at_shape(self, log_shape: float, parameters: Floats) -> tuple[float, Floats, Floats]:
        return np.exp(log_shape), *self._zeros()

    def _at_scale(self, log_scale: float, parameters: Floats) -> tuple[float, Floats, Floats]:
        coordinates, (slope, bend) = self._coordinates, self._zeros()
        where, shape, plain = coordinates.covariates, parameters[0], ~coordinates.per_shape
        offset = coordinates.centre / coordinates.spread
        slope[0] = np.log(coordinates.unit) - log_scale + (offset * plain) @ parameters[where]
        slope[where] = offset * np.where(plain, shape, 1.0)
        bend[0, where] = bend[where, 0] = offset * plain
        return shape * slope[0] + (offset * ~plain) @ parameters[where], slope, bend

    def _at_covariate(
        self, j: int, as_coef: bool, value: float, parameters: Floats
    ) -> tuple[float, Floats, Floats]:
        coordinates, (slope, bend) = self._coordinates, self._zeros()
        scaled = (
            value * coordinates.spread[j] * (-1 if as_coef and not coordinates.proportional else 1)
        )
        if not coordinates.per_shape[j] or (as_coef and coordinates.proportional):
            return scaled, slope, bend
        slope[0] = scaled
        return scaled * parameters[0], slope, bend


def _corrected_percentiles(draws: Floats, estimate: Floats, level: float) -> Floats:
    """Efron's bias-corrected percentile interval, for each column of `draws`."""
    bias = ndtri(((draws < estimate).sum(axis=0) + 0.5) / (len(draws) + 1))
    shares = ndtr(2 * bias[:, None] + ndtri((1 + level) / 2) * np.array([-1, 1]))
    ranks = np.clip(np.round(shares * (len(draws) + 1)).astype(int) - 1, 0, len(draws) - 1)
    return np.take_along_axis(np.sort(draws, axis=0).T, ranks, axis=1)
