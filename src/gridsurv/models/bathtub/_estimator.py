"""`BathtubKernel`."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from gridsurv._messages import warn
from gridsurv._typing import Floats
from gridsurv._validation import (
    as_frame,
    check_choice,
    check_count,
    check_level,
    check_number,
    check_weights,
    read_ages,
)
from gridsurv.base import Covariates, LifetimeEstimator, Lifetimes, TrainingData, wald_summary
from gridsurv.exceptions import (
    DataQualityWarning,
    IdentifiabilityWarning,
    InputError,
    InputTypeError,
)
from gridsurv.models.bathtub._age_table import AgeTable, age_bins
from gridsurv.models.bathtub._diagnostics import (
    check_records,
    disagreement,
    evidence_problems,
    limit_problems,
    read_parts,
    unusable,
)
from gridsurv.models.bathtub._kernel_hazard import KernelHazard
from gridsurv.models.bathtub._least_squares import KernelDensity, fit_hazard_curve
from gridsurv.models.bathtub._lifetimes import CONSTANT, PARTS, WEAR_IN, WEAR_OUT, BathtubLifetimes
from gridsurv.models.bathtub._likelihood import BathtubLikelihood
from gridsurv.models.bathtub._search import (
    LEAST_SHAPES,
    MOST_SHAPES,
    BathtubFit,
    Parts,
    count_parameters,
    fit_bathtub,
    parts_of,
)
from gridsurv.models.bathtub._uncertainty import BathtubUncertainty, useful_life_bounds
from gridsurv.target import Records, wide_intervals

_ROWS = [
    "wear_in_scale",
    "wear_in_shape",
    "constant_scale",
    "wear_out_scale",
    "wear_out_shape",
    "wear_in_end",
    "useful_life",
    "useful_life_hazard",
]
_LIFE = _ROWS.index("useful_life")


class BathtubKernel(LifetimeEstimator):
    """A bathtub curve: the sum of a wear-in, a constant and a wear-out hazard.

    Each part has the cumulative hazard ``(age / scale) ** shape``, with a shape from 0.01 to 0.99
    for wear-in, 1 for the constant and 1.01 to 100 for wear-out. Beside it stands a smoothed
    hazard that assumes no shape. ``y`` may have any censoring and delayed entry. The model
    describes one population, and does not use the columns of ``X``.

    Parameters
    ----------
    method : {"mle", "least_squares"}, default="mle"
        Maximum likelihood, or Guardia's least squares on a kernel density over its survival.
    shared_scale : bool, default=False
        Gives all parts one scale, as in Guardia's Table III. For least squares only.
    parts : "auto", "all" or list of {"wear_in", "constant", "wear_out"}, default="auto"
        ``"auto"`` leaves out a part that adds too little likelihood, if there are 50 failures to
        judge by. Otherwise a part is absent only where the best fit has none of it.
    bandwidth : float or "auto", default="auto"
        The kernels' half-width, in the unit of the ages. See also `kernel_score`.
    max_iter : int, default=200
        The most steps from each start.

    Attributes
    ----------
    parts_ : tuple of str
        The parts that are present.
    wear_in_scale_, constant_scale_, wear_out_scale_ : float
        Infinite for an absent part. The constant hazard is ``1 / constant_scale_``.
    wear_in_shape_, wear_out_shape_ : float
        NaN for an absent part.
    useful_life_ : float
        The age at which the wear-out hazard passes the constant one. It is infinite with no
        wear-out, and NaN with wear-out but no constant. `summary` gives its interval.
    useful_life_hazard_ : float
        The hazard of each of these two parts there. The asset's own is at least twice that.
    wear_in_end_ : float
        The age at which the wear-in hazard falls below the constant one. It is 0 with no
        wear-in, and NaN with wear-in but no constant.
    bandwidth_ : float
        The half-width that `kernel_hazard` uses.
    valid_interval_ : tuple of float
        From the first age with enough assets at risk to the kernel hazard's steepest rise among
        such ages; with no wear-out, to the last of them.
    kernel_mean_, kernel_median_ : float
        Of the kernel density, for assets that reach the valid interval. The mean is NaN if over a
        tenth outlive the records, and the median if over half do.
    log_likelihood_, aic_ : float
        Of the fitted curve, under either method.
    max_age_ : float
        The greatest age in the records. Predictions beyond it are extrapolated.
    n_iter_ : int
        Steps of the last search.

    Examples
    --------
    >>> import gridsurv as gs
    >>> truth = gs.BathtubKernel.from_parameters(
    ...     wear_in_scale=2000, wear_in_shape=0.4, constant_scale=50,
    ...     wear_out_scale=25, wear_out_shape=5,
    ... )
    >>> lives = truth.predict_lifetimes().sample(5000, random_state=0)[0]
    >>> model = gs.BathtubKernel().fit(None, lives)
    >>> model.parts_
    ('wear_in', 'constant', 'wear_out')
    >>> round(truth.useful_life_, 1), round(model.useful_life_)
    (14.1, 15)
    """

    def __init__(
        self,
        *,
        method: str = "mle",
        shared_scale: bool = False,
        parts: str | list[str] | tuple[str, ...] = "auto",
        bandwidth: float | str = "auto",
        max_iter: int = 200,
    ) -> None:
        self.method = method
        self.shared_scale = shared_scale
        self.parts = parts
        self.bandwidth = bandwidth
        self.max_iter = max_iter

    def __sklearn_is_fitted__(self) -> bool:
        return "_curve" in vars(self)

    @classmethod
    def from_parameters(
        cls,
        *,
        wear_in_scale: float | None = None,
        wear_in_shape: float | None = None,
        constant_scale: float | None = None,
        wear_out_scale: float | None = None,
        wear_out_shape: float | None = None,
    ) -> Self:
        """A fitted model with known parameters, such as a published table's.

        Leave out the arguments of an absent part. The model has no uncertainty and no kernel
        hazard, and scikit-learn's ``clone`` forgets the parameters unless it is wrapped in
        ``FrozenEstimator``. :func:`compare_models` keeps them.

        Examples
        --------
        >>> model = BathtubKernel.from_parameters(
        ...     constant_scale=25.5, wear_out_scale=25.5, wear_out_shape=5.3
        ... )
        >>> round(model.useful_life_, 2), round(model.useful_life_hazard_, 4)
        (17.3, 0.0392)
        """
        scales = (wear_in_scale, constant_scale, wear_out_scale)
        levels, shapes = np.full(3, -np.inf), np.array([0.5, 1.0, 2.0])
        for part, shape in enumerate((wear_in_shape, 1.0, wear_out_shape)):
            name = PARTS[part]
            if scales[part] is None and (shape is None or part == CONSTANT):
                continue
            scale = check_number(scales[part], f"{name}_scale", above=0)
            shapes[part] = check_number(shape, f"{name}_shape", above=int(part == WEAR_OUT))
            levels[part] = -shapes[part] * np.log(scale)
        if shapes[0] >= 1:
            raise InputError(f"wear_in_shape must be less than 1; got {shapes[0]:g}.")
        if np.isinf(levels).all():
            raise InputError("Give the parameters of at least one part, such as constant_scale.")
        model, curve = cls(), BathtubLifetimes(np.r_[levels, shapes])
        model.n_features_in_, model._fit, model._kernel = 0, None, None
        model._adopt(curve, unusable(curve))
        return model

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the bathtub and the kernel hazard. `sample_weight` holds counts of like assets."""
        self.__dict__.pop("_curve", None)  # a refit that fails leaves it unfitted
        allowed, bandwidth, max_iter = self._check_options()
        data = self.read_training_data(_blanked(X), y, sample_weight)[1]
        check_records(data, allowed)
        likelihood = BathtubLikelihood.of(data.records, data.weights)
        fit = fit_bathtub(likelihood, allowed, self.parts == "auto", max_iter)
        self._fit: BathtubFit | None = fit
        curve = best = BathtubLifetimes(fit.natural)
        density = self._smooth(data, best, bandwidth)
        self.n_iter_, converged = min(fit.optimum.n_iter + 1, max_iter), fit.optimum.converged
        self.log_likelihood_ = float(fit.optimum.value)
        problems = evidence_problems(fit, best, data.records.entry.min())
        if self.method == "least_squares":
            parts = parts_of(fit.optimum) if self.parts == "auto" else allowed
            curve, converged = self._follow(density, parts, max_iter)
            self.log_likelihood_ = float(data.weights @ curve.log_likelihood(data.records))
            problems = unusable(curve, density, likelihood.n_failures) + problems
            logs, errors = self._log_estimates(fit)
            with np.errstate(all="ignore"):
                lives = np.exp([curve._log_landmarks()[_LIFE], logs[_LIFE]])
                problems += disagreement(lives[0], lives[1], errors[_LIFE])
        present = tuple(np.flatnonzero(curve._present).tolist())
        n_parameters = count_parameters(present) - (len(present) - 1) * self.shared_scale
        self.aic_ = float(2 * n_parameters - 2 * self.log_likelihood_)
        if not converged:
            warn(
                "The fit stopped without converging, so its estimates are not reliable. Raise "
                "max_iter, or name fewer parts.",
                ConvergenceWarning,
            )
        caveat = next(
            (f"Bands and draws are only a guide. {p}" for p in limit_problems(best)), None
        )
        factor = fit.jacobian @ fit.optimum.covariance_factor()[0]
        uncertainty = BathtubUncertainty(fit.natural, factor, caveat, fit=fit)
        self._adopt(replace(curve, uncertainty=uncertainty), problems + limit_problems(curve))
        return self

    def _check_options(self) -> tuple[Parts, float | None, int]:
        method = check_choice(self.method, "method", ("mle", "least_squares"))
        if not isinstance(self.shared_scale, bool | np.bool_):
            raise InputTypeError(f"shared_scale must be True or False; got {self.shared_scale!r}.")
        if self.shared_scale and method == "mle":
            raise InputError("shared_scale=True is the paper's fit. Add method='least_squares'.")
        bandwidth = None
        if not (isinstance(self.bandwidth, str) and self.bandwidth == "auto"):
            bandwidth = check_number(self.bandwidth, "bandwidth, unless 'auto',", above=0)
        return read_parts(self.parts), bandwidth, check_count(self.max_iter, "max_iter")

    def _smooth(
        self, data: TrainingData, guide: BathtubLifetimes, bandwidth: float | None
    ) -> KernelDensity:
        records, weights = data.records, data.weights
        table = AgeTable.of(records, weights, age_bins(records, bandwidth), guide)
        kernel = KernelHazard.choose(table, bandwidth)
        self._kernel: KernelHazard | None = kernel
        self._guided = float(weights @ wide_intervals(records) / (weights @ records.event))
        self.bandwidth_ = kernel.bandwidth
        self.valid_interval_ = kernel.valid_interval(guide)
        density = KernelDensity.of(records, weights, table, bandwidth)
        self.kernel_median_, self.kernel_mean_ = density.median(), np.nan
        if density.outliving <= 0.1:
            self.kernel_mean_ = density.mean(guide.remaining_life(density.end).item())
        return density

    def _follow(
        self, density: KernelDensity, parts: Parts, max_iter: int
    ) -> tuple[BathtubLifetimes, bool]:
        """Guardia's fit, and whether it converged."""
        ages, hazard = density.hazard_points(self._smoothed().table, self.valid_interval_[1])
        if not hazard.any():
            raise InputError(
                "Nothing failed at the ages with enough assets at risk, so least squares has no "
                "curve to follow. Use method='mle'."
            )
        if self.shared_scale and self.parts == "auto":
            parts = tuple(sorted({*parts, CONSTANT}))
        parameters, self.n_iter_, converged = fit_hazard_curve(
            ages, hazard, parts, self.shared_scale, max_iter
        )
        return BathtubLifetimes(parameters), converged

    def _adopt(self, curve: BathtubLifetimes, problems: list[str]) -> None:
        with np.errstate(over="ignore"):
            values = np.exp(curve._log_landmarks()).tolist()
        self.wear_in_scale_, self.wear_in_shape_, self.constant_scale_ = values[:3]
        self.wear_out_scale_, self.wear_out_shape_ = values[3:5]
        self.wear_in_end_, self.useful_life_, self.useful_life_hazard_ = values[5:]
        self.parts_ = tuple(name for name, has in zip(PARTS, curve._present, strict=True) if has)
        self._curve = curve
        for text in problems:
            warn(text, IdentifiabilityWarning)

    def predict_lifetimes(self, X: Any = None) -> Lifetimes:
        """The same curve for each row of `X`. With no covariates, None gives a batch of one."""
        if self.has_known_parameters:
            return replace(self._curve, _size=1 if X is None else len(X))
        return super().predict_lifetimes(_blanked(X))

    @property
    def has_known_parameters(self) -> bool:
        """Whether it came from `from_parameters`, and has not been fitted since."""
        return self.__sklearn_is_fitted__() and self._fit is None

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        return replace(self._curve, _size=len(covariates))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters and the ages that follow from them, with their uncertainty.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        DataFrame
            One row for each of the five parameters, then ``wear_in_end``, ``useful_life`` and
            ``useful_life_hazard``; columns ``estimate``, ``std_error``, ``lower`` and ``upper``.
            The useful life's interval is from the profile likelihood, and the others are
            symmetric in the log. Least squares has no standard errors: its intervals are the
            likelihood's, widened to hold its estimates.
        """
        check_is_fitted(self)
        own, logged = self._curve._log_landmarks(), np.ones(len(_ROWS), bool)
        if self._fit is None:
            return wald_summary(_ROWS, own, np.where(np.isfinite(own), 0, np.nan), logged, level)
        table = wald_summary(_ROWS, *self._log_estimates(self._fit), logged, level)
        table.loc["useful_life", ["lower", "upper"]] = useful_life_bounds(self._fit, level)
        for row, part in (("wear_in_shape", WEAR_IN), ("wear_out_shape", WEAR_OUT)):
            bounds = table.loc[row, ["lower", "upper"]]
            table.loc[row, ["lower", "upper"]] = bounds.clip(LEAST_SHAPES[part], MOST_SHAPES[part])
        if not np.array_equal(self._curve._parameters, self._fit.natural):
            with np.errstate(over="ignore"):
                estimate = np.exp(own)
            table = table.assign(estimate=estimate, std_error=np.nan)
            table["lower"] = table["lower"].mask(table["lower"] > estimate, estimate)
            table["upper"] = table["upper"].mask(table["upper"] < estimate, estimate)
        return table

    @staticmethod
    def _log_estimates(fit: BathtubFit) -> tuple[Floats, Floats]:
        """The logs of the likelihood's estimates, and their errors by the delta method."""

        def rows(shift: Floats | float) -> Floats:
            return BathtubLifetimes(fit.natural + shift)._log_landmarks()

        values, variance = rows(0.0), np.zeros(len(_ROWS))
        with np.errstate(invalid="ignore"):
            for direction in (fit.jacobian @ fit.optimum.covariance_factor()[0]).T:
                step = 1e-6 / max(1.0, np.abs(direction).max())
                variance += ((rows(step * direction) - rows(-step * direction)) / (2 * step)) ** 2
        # A shape held at its limit has no standard error.
        variance[[1, 4]] = np.where(fit.optimum.free[[3, 5]], variance[[1, 4]], np.nan)
        return values, np.sqrt(variance)

    def part_hazards(self, ages: Any) -> pd.DataFrame:
        """The hazard of each part at `ages`, in a column of its own. An absent part's is zero."""
        check_is_fitted(self)
        ages = read_ages(ages, "ages", max_ndim=1)
        columns = {
            name: self._curve._part(part).hazard(ages)[0] if name in self.parts_ else 0.0
            for part, name in enumerate(PARTS)
        }
        return pd.DataFrame(columns, index=pd.Index(ages, name="age"))

    def kernel_hazard(self, ages: Any) -> Floats:
        """The smoothed hazard at `ages`, which assumes no shape.

        It allows for censoring, delayed entry and the ends of the records. It is NaN at ages
        where no asset was at risk, and far beyond the last failure.
        """
        return np.exp(self._log_kernel_hazard(ages)[0])

    def kernel_hazard_band(self, ages: Any, level: float = 0.95) -> tuple[Floats, Floats]:
        """Pointwise ``(lower, upper)`` bounds on `kernel_hazard`, for noise but not for blur."""
        centre, error = self._log_kernel_hazard(ages)
        margin = ndtri((1 + check_level(level)) / 2) * error
        with np.errstate(over="ignore"):
            return np.exp(centre - margin), np.exp(centre + margin)

    def kernel_score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean log-likelihood per asset under the kernel hazard, over the ages it covers.

        With ``method="mle"``, ``score`` does not depend on the bandwidth. To choose that in a
        search, pass ``scoring=BathtubKernel.kernel_score``.
        """
        kernel, records = self._smoothed(), Records.read(y)
        weights = check_weights(sample_weight, len(records))
        table = AgeTable.of(records, weights, kernel.table.edges, self._curve)
        return kernel.log_likelihood(table) / float(weights.sum())

    def _smoothed(self) -> KernelHazard:
        if "_kernel" not in vars(self):
            check_is_fitted(self)
        if self._kernel is None:
            raise InputError("A model from known parameters has no records to smooth. Use fit.")
        return self._kernel

    def _log_kernel_hazard(self, ages: Any) -> Floats:
        """The estimate and its standard error, as two rows."""
        check_is_fitted(self)
        kernel, ages = self._smoothed(), read_ages(ages, "ages", max_ndim=1)
        if self._guided > 0.1:
            warn(
                f"{self._guided:.0%} of the failures lie in wide intervals, within which the "
                "kernel hazard follows the fitted bathtub. It is no independent check of the "
                "fit, and its band is too narrow.",
                DataQualityWarning,
            )
        result, known = np.full((2, len(ages)), np.nan), kernel.table.watched(ages)
        result[:, known] = kernel.at(ages[known])[:2]
        return result


def _blanked(X: Any) -> Any:
    """A frame with zeros for its values. They are not used, so text and gaps are no fault."""
    frame = as_frame(X)
    return X if frame is None else pd.DataFrame(0.0, frame.index, frame.columns)
