"""The likelihood of Weibull regression, with static or time-varying covariates.

The solver's parameters are (shape, stress coefficients, intercept, slopes), for standardised
covariates and for ages in a unit near the failures. The cumulative hazard is
``exp(intercept + slopes @ x) * baseline(age)``. With static covariates and no left truncation, the
log-likelihood is concave in these parameters.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gridsurv._numerics import Constraint, Objective, Optimum, log_power_difference, maximise
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import Covariates, Finding, History, Lifetimes, NormalUncertainty, TrainingData
from gridsurv.base.likelihood import Baseline, HazardLikelihood, Parameterisation, standardise
from gridsurv.models.parametric import _baseline_hazard, _weibull_lifetimes
from gridsurv.models.parametric._bin_check import REFINE_ABOVE
from gridsurv.models.parametric._known_effects import (
    BaselineWithKnownEffects,
    Known,
    KnownEffects,
    excusing_known,
    hold_known,
)

SHAPE_LIMITS = (0.01, 500.0)
# A large fit starts from the fit to this many failures and as many survivors, or to the second
# number where histories make each asset dearer.
_PILOT_SIZE, _PILOT_WITH_HISTORY = 5000, 1000
# Bins are checked on this many failures and as many survivors, or on a 200th of a larger fleet.
_CHECK_SIZE = 100


@dataclass(frozen=True)
class WeibullParameterisation(Parameterisation):
    """`centre` and `spread` standardise the stresses and then the static covariates."""

    proportional: bool
    n_stresses: int
    unit: float
    centre: Floats
    spread: Floats
    known: KnownEffects | None = None

    names = positive = ("scale", "shape")

    @property
    def intercept(self) -> int:
        """The intercept's position."""
        return 1 + self.n_stresses

    @cached_property
    def covariates(self) -> Ints:
        """The positions of the stress coefficients and the slopes."""
        return np.delete(np.arange(1, 2 + len(self.centre)), self.n_stresses)

    @cached_property
    def per_shape(self) -> Bools:
        """The covariates whose parameter is a log hazard ratio: shape times acceleration."""
        return self.proportional | (np.arange(len(self.centre)) >= self.n_stresses)

    def stress_coef(self, parameters: Floats) -> Floats:
        """The coefficients of the stresses in their own units, as a `History` takes them."""
        parameters = parameters if self.known is None else self.known.apply(parameters)
        return parameters[1 : self.intercept] / self.spread[: self.n_stresses]

    def positions(self, n_parameters: int) -> Ints:
        return np.concatenate([[self.intercept, 0], self.covariates])

    def effect(self, kind: str) -> str:
        ratio = "log hazard ratio" if self.proportional else "log lifetime ratio"
        return ratio if kind == "coef" else kind

    def baseline(self, history: History | None) -> Baseline:
        """How the hazard of assets with these histories grows with age."""
        if history is None:
            return _baseline_hazard.StaticBaseline(self.unit)
        kind = _baseline_hazard.PHBaseline if self.proportional else _baseline_hazard.AFTBaseline
        d = self.n_stresses
        baseline = kind(self.unit, history, self.centre[:d], self.spread[:d])
        return baseline if self.known is None else BaselineWithKnownEffects(baseline, self.known)

    def knowing(self, known: Known) -> "WeibullParameterisation":
        """The same with some stresses' accelerations known. See `hold_known`."""
        effects = KnownEffects.of(known, self.spread[: self.n_stresses], self.proportional)
        return replace(self, known=effects) if known else self

    def estimates(self, parameters: Floats, kind: str) -> tuple[Floats, Floats]:
        if self.known is not None:
            values, jacobian = replace(self, known=None).estimates(
                self.known.apply(parameters), kind
            )
            jacobian = jacobian @ self.known.jacobian(len(parameters))
            # Rounding would leave a known acceleration a trace of uncertainty.
            jacobian[2:, 0] *= np.abs(jacobian[2:, 0]) > 1e-12 * np.abs(values[2:])
            return values, jacobian
        shape, level, where = parameters[0], parameters[self.intercept], self.covariates
        per_shape = self.per_shape
        factor = np.where(per_shape, 1 / shape, 1.0) / self.spread
        effects = parameters[where] * factor
        jacobian = np.zeros((len(parameters), len(parameters)))
        jacobian[1, 0] = 1 / shape
        jacobian[np.arange(2, len(parameters)), where] = factor
        jacobian[2:, 0] = -effects * per_shape / shape
        jacobian[0] = self.centre @ jacobian[2:]
        jacobian[0, 0] += level / shape**2
        jacobian[0, self.intercept] = -1 / shape
        log_scale = np.log(self.unit) - level / shape + effects @ self.centre
        if kind == "coef":
            ratio = shape if self.proportional else -1.0
            jacobian[2:] *= ratio
            jacobian[2:, 0] += effects * self.proportional
            effects = effects * ratio + 0.0
        return np.concatenate([[log_scale, np.log(shape)], effects]), jacobian

    def lifetimes(
        self, parameters: Floats, assets: Covariates, uncertainty: NormalUncertainty | None = None
    ) -> Lifetimes:
        if self.known is not None:
            parameters = self.known.apply(parameters)
            if uncertainty is not None:
                factor = self.known.jacobian(len(parameters)) @ uncertainty.factor
                uncertainty = replace(uncertainty, factor=factor)
        # The lifetimes take the shape as a log, so that no draw of it can be negative.
        d, order, history = self.n_stresses, self.positions(len(parameters)), assets.history
        stretch = np.r_[
            1.0, 1 / parameters[0], 1 / self.spread[:d], np.ones(assets.static.shape[1])
        ]
        mean = parameters[order] * stretch
        mean[1] = np.log(parameters[0])
        if uncertainty is not None:
            factor = uncertainty.factor[order] * stretch[:, None]
            uncertainty = replace(uncertainty, mean=mean, factor=factor)
        fields = mean, (assets.static - self.centre[d:]) / self.spread[d:], self.unit, uncertainty
        offset = None if assets.exposure is None else np.log(assets.exposure)
        if history is None:
            return _weibull_lifetimes.WeibullLifetimes(*fields, offset)
        kind = _weibull_lifetimes.TIME_VARYING[self.proportional]
        return kind(*fields, offset, _history=history, _centre=self.centre[:d])


class WeibullLikelihood(HazardLikelihood):
    """One data set's Weibull log-likelihood, less a ridge penalty of strength `alpha`."""

    parameterisation: WeibullParameterisation
    _user_defined = False

    def __init__(
        self,
        data: TrainingData,
        *,
        proportional: bool = False,
        alpha: float = 0.0,
        shape: float | None = None,
        tol: float = 1e-10,
        max_iter: int = 200,
        known: Known | None = None,
    ) -> None:
        records, history = data.records, data.history
        # Proportional hazards forget what happened before entry, and the effective age does not.
        span = (records.entry if proportional else np.zeros(len(records))), records.time
        design, known = standardise(data.static, data.weights, history, span), known or {}
        self._design = design = excusing_known(design, known)
        self._ridge, self._tol, self._max_iter = alpha * data.weights.sum(), tol, max_iter
        size = _PILOT_SIZE if history is None else max(_PILOT_WITH_HISTORY, len(records) // 50)
        rows, weights = stratified_sample(records.event, data.weights, size)
        sample = records[rows]
        counts, log_ages = weights[sample.event], np.log(sample.midpoint[sample.event])
        log_unit = counts @ log_ages / counts.sum()
        unit, d = float(np.exp(log_unit)), len(design.centre) - data.static.shape[1]
        own = WeibullParameterisation(proportional, d, unit, design.centre, design.spread).knowing(
            known
        )

        # The log of a Weibull life has the standard deviation 1.28 / shape. The starting intercept
        # makes the expected number of failures equal the observed one.
        deviation = np.sqrt(counts @ (log_ages - log_unit) ** 2 / counts.sum())
        start = np.zeros(2 + len(design.centre))
        start[0] = shape or min(max(1.1 / max(deviation, 1e-3), 0.1), 3.0)
        growth = log_power_difference(sample.entry / unit, sample.midpoint / unit, start[0])
        growth += 0.0 if data.exposure is None else np.log(data.exposure[rows])
        start[1 + d] = np.log(counts.sum()) - np.logaddexp.reduce(growth + np.log(weights))
        super().__init__(own, data, start, design.matrix, own.baseline(history))
        self.lower[0], self.upper[0] = SHAPE_LIMITS if shape is None else (shape, shape)

        hold_known(self, known)
        self._pilot = None
        if len(records) > 4 * len(rows):
            self._pilot = _subsample(own, data, design.matrix, rows, weights)

    def start_from(self, parameters: Floats) -> None:
        """Begin at the optimum of the same data on other bins, which is better than a pilot fit."""
        self.start, self._pilot = np.clip(parameters, self.lower, self.upper), None

    def binning_shift(self, parameters: Floats, factor: Floats) -> float:
        """Estimate how far binning moved the optimum `parameters`, in standard errors.

        With ``g`` the `binning_score_error` and the covariance ``C = factor @ factor.T``, one
        Newton step would move the optimum by ``C g``. That changes no function of the parameters by
        more than ``sqrt(g' C g)`` of its standard error, which is the result.
        """
        own, matrix = self.parameterisation, self._design.matrix
        for multiple in (1, 4):
            error = binning_score_error(own, self.data, matrix, parameters, multiple)
            with np.errstate(all="ignore"):
                shift = float(np.linalg.norm(error @ factor)) if error.any() else 0.0
            # Sampling error inflates a small shift, and a larger sample costs less than a refit.
            if not REFINE_ABOVE < shift < 3 * REFINE_ABOVE:
                break
        return shift if np.isfinite(shift) else np.inf

    @property
    def _excluded(self) -> Bools:
        # A ridge shares an effect among collinear covariates, so only constants are left out then.
        return self._design.constant if self._ridge else self._design.redundant

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        return self._penalised(super().derivatives, parameters)

    def _penalised(self, objective: Objective, parameters: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, hessian = objective(parameters)
        if (penalty := self._penalty(parameters)) is None:
            return value, gradient, hessian
        return value - penalty[0], gradient - penalty[1], hessian - penalty[2]

    def _penalty(self, parameters: Floats) -> tuple[float, Floats, Floats] | None:
        """The ridge on the standardised ``coef_``, which for a static AFT column is slope/shape."""
        if not self._ridge:
            return None
        own, shape = self.parameterisation, parameters[0]
        where, divided = own.covariates, own.per_shape & (not own.proportional)
        strength = self._ridge * np.where(divided, shape**-2, 1.0)
        slope = strength * parameters[where]
        squares = slope * parameters[where]
        gradient, hessian = np.zeros(len(parameters)), np.zeros((len(parameters),) * 2)
        gradient[where], gradient[0] = slope, -squares[divided].sum() / shape
        hessian[where, where], hessian[0, 0] = strength, 3 * squares[divided].sum() / shape**2
        hessian[0, where] = hessian[where, 0] = -2 * slope * divided / shape
        return squares.sum() / 2, gradient, hessian

    def solve(self, start: Floats | None = None, tol: float = 1e-10) -> Optimum:
        """Maximise. Without `start`, the estimator's own tolerance and iteration limit apply."""
        if start is not None:
            return super().solve(start, tol)
        scale, start = min(1.0, self.n_failures), self.start
        search = partial(maximise, lower=self.lower, upper=self.upper)
        if self._pilot is not None:
            pilot = partial(self._penalised, self._pilot.derivatives)
            rough = search(pilot, start, tol=1e-3 * scale)
            interior = rough.converged and (rough.free == (self.lower < self.upper)).all()
            if interior and np.abs(rough.step).max() < 0.01:
                start = rough.parameters
        search = partial(search, self.derivatives, max_iter=self._max_iter)
        optimum = search(start, tol=self._tol * scale)
        if self._tol > tol and optimum.diverging.any():
            # Under a loose tolerance, a search that is merely unfinished looks like divergence.
            return search(optimum.parameters, tol=tol * scale)
        return optimum

    def _bound_finding(self, name: str, value: float, optimum: Optimum) -> Finding:
        return shape_limit_finding(self.parameterisation.names, value, optimum.parameters[0])

    def _row_constraint(self, row: int, kind: str, position: int) -> Constraint:
        own, size, j = self.parameterisation, len(self.start), row - 2
        if own.known is not None and row == 0:
            return super()._row_constraint(row, kind, position)

        def constraint(value: float, parameters: Floats) -> tuple[float, Floats, Floats]:
            shape, gradient, hessian = parameters[0], np.zeros(size), np.zeros((size, size))
            if row == 0:  # the intercept, from the log scale
                where, offset, plain = own.covariates, own.centre / own.spread, ~own.per_shape
                gradient[0] = np.log(own.unit) - value + (offset * plain) @ parameters[where]
                gradient[where] = offset * np.where(plain, shape, 1.0)
                hessian[0, where] = hessian[where, 0] = offset * plain
                level = shape * gradient[0] + (offset * ~plain) @ parameters[where]
                return level, gradient, hessian
            if row == 1:
                return np.exp(value), gradient, hessian
            scaled = value * own.spread[j] * (-1 if kind == "coef" and not own.proportional else 1)
            if own.per_shape[j] and not (kind == "coef" and own.proportional):
                gradient[0], scaled = scaled, scaled * shape
            return scaled, gradient, hessian

        return constraint

    def _quantile_constraint(self, q: float, asset: Covariates, position: int) -> Constraint:
        own, size, d = self.parameterisation, len(self.start), self.parameterisation.n_stresses
        baseline = own.baseline(asset.history)
        features = (asset.static[0] - own.centre[d:]) / own.spread[d:]

        def intercept(log_age: float, parameters: Floats) -> tuple[float, Floats, Floats]:
            span = np.zeros(1, np.intp), np.zeros(1), np.exp([log_age])
            jet = baseline.log_cumulative_hazard(*span)(parameters[: 1 + d])
            gradient, hessian = np.zeros(size), np.zeros((size, size))
            gradient[: 1 + d], gradient[2 + d :] = -jet.gradient[:, 0], -features
            hessian[: 1 + d, : 1 + d] = -jet.hessian[:, :, 0]
            level = np.log(-np.log1p(-q)) - jet.value[0] - features @ parameters[2 + d :]
            level -= 0.0 if asset.exposure is None else np.log(asset.exposure[0])
            return level, gradient, hessian

        return intercept


def shape_limit_finding(names: tuple[str, ...], value: float, steepness: float) -> Finding:
    """Explain why the second of the parameters `names` stopped at one of `SHAPE_LIMITS`.

    `steepness` is the shape, or for other families the slope on probability paper. Where that
    falls to its limit, the scale runs away with it.
    """
    cause = "the covariates fit the failures almost exactly, or all are at nearly one age"
    if steepness < 1:
        cause = "the hazard falls faster, or rises more slowly, than this family's can"
    message = (
        f"The {names[1]} stopped at its limit of {value:g}: {cause}. Its estimate and interval are "
        "unreliable. Use fewer covariates, another family or a known shape,"
        " as in WeibullAFT(shape=3), or add failures."
    )
    undetermined = names[:2] if steepness < 1 else names[1:2]
    return Finding("parameter_at_bound", message, {"parameters": list(undetermined)})


def binning_score_error(
    own: WeibullParameterisation,
    data: TrainingData,
    matrix: Floats,
    parameters: Floats,
    multiple: int = 1,
) -> Floats:
    """The score on the readings less that on the bins, estimated from a sample of the assets.

    `matrix` is the design, with a row for the intercept and each slope, and a column per asset.
    The sample is `multiple` times its usual size.
    """
    if data.history is None or (corrected := data.history.corrected()) is None:
        return np.zeros(len(parameters))
    size = multiple * max(_CHECK_SIZE, len(data.weights) // 200)
    sample = stratified_sample(data.records.event, data.weights, size)
    with np.errstate(all="ignore"):
        binned, exact = (
            _subsample(own, version, matrix, *sample).derivatives(parameters)[1]
            for version in (data, replace(data, history=corrected))
        )
        return exact - binned


class _SampleLikelihood(HazardLikelihood):
    """Only its derivatives are used, so it skips the costly search for collinear covariates."""

    @property
    def _excluded(self) -> Bools:
        return np.zeros(len(self.start) - 2, bool)


def _subsample(
    own: WeibullParameterisation, data: TrainingData, matrix: Floats, rows: Ints, weights: Floats
) -> HazardLikelihood:
    """The unpenalised likelihood of the assets `rows`, under new `weights`."""
    sample, start = data.take(rows, weights), np.zeros(2 + len(own.centre))
    return _SampleLikelihood(own, sample, start, matrix[:, rows], own.baseline(sample.history))


def stratified_sample(event: Bools, weights: Floats, size: int) -> tuple[Ints, Floats]:
    """Up to `size` evenly spaced failures and survivors each, weighted to stand for all."""
    rows, shares = [], []
    for group in (np.flatnonzero(event), np.flatnonzero(~event)):
        chosen = group[:: len(group) // size + 1]
        rows.append(chosen)
        shares.append(weights[chosen] * weights[group].sum() / (weights[chosen].sum() or 1.0))
    return np.concatenate(rows), np.concatenate(shares)
