"""The estimator of the bathtub curve."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from gridsurv._messages import warn
from gridsurv._typing import Floats
from gridsurv._validation import as_frame, check_level, check_number, check_weights, read_ages
from gridsurv.base import Covariates, LifetimeEstimator, Lifetimes, TrainingData, wald_summary
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.models.bathtub import _diagnostics, _search
from gridsurv.models.bathtub._age_table import AgeTable, age_bins
from gridsurv.models.bathtub._kernel_hazard import KernelHazard
from gridsurv.models.bathtub._least_squares import KernelDensity, fit_hazard_curve
from gridsurv.models.bathtub._lifetimes import CONSTANT, PARTS, WEAR_IN, WEAR_OUT, BathtubLifetimes
from gridsurv.models.bathtub._likelihood import BathtubLikelihood
from gridsurv.models.bathtub._uncertainty import BathtubUncertainty, useful_life_bounds
from gridsurv.target import Records, wide_intervals

# The rows of the summary: the fitted parameters, then the quantities that are derived from them.
_FITTED = ["wear_in_scale", "wear_in_shape", "constant_scale", "wear_out_scale", "wear_out_shape"]
_ROWS = [*_FITTED, "wear_in_end", "useful_life", "useful_life_hazard"]
_USEFUL_LIFE = _ROWS.index("useful_life")


class BathtubKernel(LifetimeEstimator):
    """A bathtub curve: the sum of a wear-in, a constant and a wear-out hazard.

    Each part has the cumulative hazard ``(age / scale) ** shape``, with a shape from 0.01 to 0.99
    for wear-in, 1 for the constant and 1.01 to 100 for wear-out. The estimator also gives a
    nonparametric kernel estimate of the hazard, against which to check the fit. ``y`` may have
    right, left and interval censoring, and left truncation (delayed entry). The model describes one
    population, and does not use the columns of ``X``.

    Parameters
    ----------
    method : {"mle", "least_squares"}, default="mle"
        Maximum likelihood, or the least-squares fit to a kernel hazard of Guardia et al. [1]_.
    shared_scale : bool, default=False
        Whether all parts have one scale, as in Table III of [1]_. For least squares only.
    parts : "auto", "all" or list of {"wear_in", "constant", "wear_out"}, default="auto"
        ``"auto"`` leaves out a part that adds too little likelihood, if there are at least 50
        failures. Otherwise a part is absent only if its estimated hazard is zero.
    bandwidth : float or "auto", default="auto"
        The kernels' half-width, in the unit of the ages. See also `kernel_score`.
    max_iter : int, default=200
        The maximum number of iterations from each starting point.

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
        The hazard of each of these two parts at that age. The total hazard is at least twice that.
    wear_in_end_ : float
        The age at which the wear-in hazard falls below the constant one. It is 0 with no
        wear-in, and NaN with wear-in but no constant.
    bandwidth_ : float
        The half-width that `kernel_hazard` uses.
    valid_interval_ : tuple of float
        From the first age with enough assets at risk to the kernel hazard's steepest rise among
        such ages; with no wear-out, to the last of them.
    kernel_mean_, kernel_median_ : float
        The mean and median of the kernel density, given survival to the valid interval. The mean is
        NaN if over a tenth of the assets outlive the records, and the median if over half do.
    log_likelihood_, aic_ : float
        The log-likelihood and Akaike's information criterion of the curve, under either method.
    max_age_ : float
        The greatest age in the records. Predictions beyond it are extrapolated.
    n_iter_ : int
        The number of iterations of the final optimisation.

    See Also
    --------
    gridsurv.plotting.plot_bathtub : Draws the parts over the kernel hazard.
    FailureModeModel : Competing risks, for records that give the cause of each failure.

    References
    ----------
    .. [1] E. C. Guardia, J. W. M. Lima and A. H. M. Santos, "A Bathtub Curve from Nonparametric
       Model".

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

        Parameters
        ----------
        wear_in_scale, constant_scale, wear_out_scale : float, optional
            The scale of each part, in the unit of the ages.
        wear_in_shape : float, optional
            Between 0 and 1.
        wear_out_shape : float, optional
            Greater than 1.

        Returns
        -------
        BathtubKernel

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
        model._set_curve(curve, list(_diagnostics.unusable(curve)))
        return model

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the bathtub curve and the kernel hazard.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features), or None
            Its values are not used.
        y : array-like of shape (n_assets,)
            A target from :func:`gridsurv.make_target`, or the ages at failure.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        self
        """
        self.__dict__.pop("_curve", None)  # a refit that fails leaves it unfitted
        allowed, bandwidth, max_iter = _search.read_options(self)
        data = self.read_training_data(_zeroed(X), y, sample_weight)[1]
        _diagnostics.check_records(data, allowed)
        likelihood = BathtubLikelihood.of(data.records, data.weights)
        fit = _search.fit_bathtub(likelihood, allowed, self.parts == "auto", max_iter)
        self._fit: _search.BathtubFit | None = fit
        curve = best = BathtubLifetimes(fit.natural)
        table, density = self._fit_kernels(data, best, bandwidth)
        self.n_iter_, converged = min(fit.optimum.n_iter + 1, max_iter), fit.optimum.converged
        self.log_likelihood_ = float(fit.optimum.value)
        problems = list(_diagnostics.weak_evidence(fit, data.records.entry.min()))
        if self.method == "least_squares":
            parts = fit.parts if self.parts == "auto" else allowed
            curve, converged = self._fit_least_squares(table, density, parts, max_iter)
            self.log_likelihood_ = float(data.weights @ curve.log_likelihood(data.records))
            problems = [*_diagnostics.unusable(curve, density, likelihood.n_failures), *problems]
            logs, errors = self._log_estimates(fit)
            with np.errstate(all="ignore"):
                lives = np.exp([curve._log_quantities()[_USEFUL_LIFE], logs[_USEFUL_LIFE]])
                problems += _diagnostics.disagreement(lives[0], lives[1], errors[_USEFUL_LIFE])
        present = tuple(np.flatnonzero(curve._present).tolist())
        n_parameters = _search.count_parameters(present) - (len(present) - 1) * self.shared_scale
        self.aic_ = float(2 * n_parameters - 2 * self.log_likelihood_)
        if not converged:
            message = "The fit stopped without converging, so its estimates are not reliable."
            remedy = "Raise max_iter, or name fewer parts."
            warn(f"{message} {remedy}", ConvergenceWarning, "not_converged", n_iter=self.n_iter_)
        at_limit = next(_diagnostics.shapes_at_limits(best), None)
        caveat = f"Confidence bands and draws are only a guide. {at_limit}" if at_limit else None
        factor = fit.jacobian @ fit.optimum.covariance_factor()[0]
        uncertainty = BathtubUncertainty(fit.natural, factor, caveat, fit=fit)
        problems += _diagnostics.shapes_at_limits(curve)
        self._set_curve(replace(curve, uncertainty=uncertainty), problems)
        return self

    def _fit_kernels(
        self, data: TrainingData, mle: BathtubLifetimes, bandwidth: float | None
    ) -> tuple[AgeTable, KernelDensity]:
        """Fit the kernel hazard and density. `mle` imputes failure ages in wide intervals."""
        records, weights = data.records, data.weights
        table = AgeTable.of(records, weights, age_bins(records, bandwidth), mle)
        kernel = KernelHazard.choose(table, bandwidth)
        self._kernel: KernelHazard | None = kernel
        self._imputed_share = float(weights @ wide_intervals(records) / (weights @ records.event))
        self.bandwidth_ = kernel.bandwidth
        self.valid_interval_ = kernel.valid_interval(mle)
        density = KernelDensity.of(records, weights, table, bandwidth)
        self.kernel_median_, self.kernel_mean_ = density.median(), np.nan
        if density.tail_mass <= 0.1:
            self.kernel_mean_ = density.mean(mle.remaining_life(density.end).item())
        return table, density

    def _fit_least_squares(
        self, table: AgeTable, density: KernelDensity, parts: _search.Parts, max_iter: int
    ) -> tuple[BathtubLifetimes, bool]:
        """The least-squares fit of Guardia et al., and whether it converged."""
        ages, hazard = density.hazard_points(table, self.valid_interval_[1])
        if not hazard.any():
            raise InputError(
                "Nothing failed at the ages with enough assets at risk, so least squares has no "
                "hazard to fit. Use method='mle'.",
                code="no_failures",
            )
        if self.shared_scale and self.parts == "auto":
            parts = tuple(sorted({*parts, CONSTANT}))
        parameters, self.n_iter_, converged = fit_hazard_curve(
            ages, hazard, parts, self.shared_scale, max_iter
        )
        return BathtubLifetimes(parameters), converged

    def _set_curve(self, curve: BathtubLifetimes, problems: list[Warning]) -> None:
        """Set the fitted attributes from `curve`, and raise the warnings `problems`."""
        with np.errstate(over="ignore"):
            values = np.exp(curve._log_quantities()).tolist()
        self.wear_in_scale_, self.wear_in_shape_, self.constant_scale_ = values[:3]
        self.wear_out_scale_, self.wear_out_shape_ = values[3:5]
        self.wear_in_end_, self.useful_life_, self.useful_life_hazard_ = values[5:]
        self.parts_ = tuple(name for name, has in zip(PARTS, curve._present, strict=True) if has)
        self._curve = curve
        for problem in problems:
            warn(str(problem), type(problem), **vars(problem))

    def predict_lifetimes(self, X: Any = None) -> Lifetimes:
        """The lifetime distribution, which is the same for every asset.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features), optional
            Only its number of rows matters. None gives a batch of one.

        Returns
        -------
        Lifetimes
        """
        if self.has_known_parameters:
            return replace(self._curve, _size=1 if X is None else len(X))
        return super().predict_lifetimes(_zeroed(X))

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
            The confidence level.

        Returns
        -------
        DataFrame
            One row for each of the five parameters, then ``wear_in_end``, ``useful_life`` and
            ``useful_life_hazard``; columns ``estimate``, ``std_error``, ``lower`` and ``upper``.
            The useful life has a profile-likelihood confidence interval, and the others are Wald
            intervals on the log scale. Least squares has no standard errors: its intervals are
            those of maximum likelihood, widened to contain its estimates.
        """
        check_is_fitted(self)
        own, logged = self._curve._log_quantities(), np.ones(len(_ROWS), bool)
        if self._fit is None:
            return wald_summary(_ROWS, own, np.where(np.isfinite(own), 0, np.nan), logged, level)
        table = wald_summary(_ROWS, *self._log_estimates(self._fit), logged, level)
        table.loc["useful_life", ["lower", "upper"]] = useful_life_bounds(self._fit, level)
        for row, part in (("wear_in_shape", WEAR_IN), ("wear_out_shape", WEAR_OUT)):
            bounds = table.loc[row, ["lower", "upper"]]
            table.loc[row, ["lower", "upper"]] = bounds.clip(*_search.SHAPE_LIMITS[part])
        if not np.array_equal(self._curve._parameters, self._fit.natural):
            with np.errstate(over="ignore"):
                estimate = np.exp(own)
            table = table.assign(estimate=estimate, std_error=np.nan)
            table["lower"] = table["lower"].mask(table["lower"] > estimate, estimate)
            table["upper"] = table["upper"].mask(table["upper"] < estimate, estimate)
        return table

    @staticmethod
    def _log_estimates(fit: _search.BathtubFit) -> tuple[Floats, Floats]:
        """The logs of the maximum-likelihood estimates, with delta-method standard errors."""

        def rows(shift: Floats | float) -> Floats:
            return BathtubLifetimes(fit.natural + shift)._log_quantities()

        values, variance = rows(0.0), np.zeros(len(_ROWS))
        with np.errstate(invalid="ignore"):
            for direction in (fit.jacobian @ fit.optimum.covariance_factor()[0]).T:
                step = 1e-6 / max(1.0, np.abs(direction).max())
                variance += ((rows(step * direction) - rows(-step * direction)) / (2 * step)) ** 2
        # A shape held at its limit has no standard error.
        variance[[1, 4]] = np.where(fit.optimum.free[[3, 5]], variance[[1, 4]], np.nan)
        return values, np.sqrt(variance)

    def part_hazards(self, ages: Any) -> pd.DataFrame:
        """The hazard of each part.

        Parameters
        ----------
        ages : array-like of shape (n_ages,)

        Returns
        -------
        DataFrame of shape (n_ages, 3)
            Columns ``wear_in``, ``constant`` and ``wear_out``. An absent part's hazard is zero.
        """
        check_is_fitted(self)
        ages = read_ages(ages, "ages", max_ndim=1)
        columns = {
            name: self._curve._part(part).hazard(ages)[0] if name in self.parts_ else 0.0
            for part, name in enumerate(PARTS)
        }
        return pd.DataFrame(columns, index=pd.Index(ages, name="age"))

    def kernel_hazard(self, ages: Any) -> Floats:
        """The nonparametric hazard, from a local log-linear fit around each age.

        It allows for censoring, left truncation and the boundaries of the data.

        Parameters
        ----------
        ages : array-like of shape (n_ages,)

        Returns
        -------
        ndarray of shape (n_ages,)
            NaN at ages where no asset was at risk, and far beyond the last failure.
        """
        return np.exp(self._log_kernel_hazard(ages)[0])

    def kernel_hazard_band(self, ages: Any, level: float = 0.95) -> tuple[Floats, Floats]:
        """A pointwise confidence band for `kernel_hazard`.

        It reflects sampling variance but not smoothing bias.

        Parameters
        ----------
        ages : array-like of shape (n_ages,)
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        lower, upper : ndarray of shape (n_ages,)
        """
        centre, error = self._log_kernel_hazard(ages)
        margin = ndtri((1 + check_level(level)) / 2) * error
        with np.errstate(over="ignore"):
            return np.exp(centre - margin), np.exp(centre + margin)

    def kernel_score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean log-likelihood per asset under the kernel hazard, over the ages it covers.

        With ``method="mle"``, ``score`` does not depend on the bandwidth. To choose that in a
        search, pass ``scoring=BathtubKernel.kernel_score``.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features), or None
            Its values are not used.
        y : array-like of shape (n_assets,)
            A target from :func:`gridsurv.make_target`, or the ages at failure.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        float
        """
        kernel, records = self._fitted_kernel(), Records.read(y)
        weights = check_weights(sample_weight, len(records))
        table = AgeTable.of(records, weights, kernel.table.edges, self._curve)
        return kernel.log_likelihood(table) / float(weights.sum())

    def _fitted_kernel(self) -> KernelHazard:
        check_is_fitted(self)
        if self._kernel is None:
            raise InputError("A model from known parameters has no records to smooth. Use fit.")
        return self._kernel

    def _log_kernel_hazard(self, ages: Any) -> Floats:
        """The log of the kernel hazard and its standard error, of shape (2, n_ages)."""
        kernel, ages = self._fitted_kernel(), read_ages(ages, "ages", max_ndim=1)
        if (share := self._imputed_share) > 0.1:
            message = (
                f"{share:.0%} of the failures lie in wide intervals, within which their ages are "
                "imputed from the fitted bathtub. The kernel hazard is therefore not an "
                "independent check of the fit, and its confidence band is too narrow."
            )
            warn(message, DataQualityWarning, "wide_intervals", share=share)
        result, known = np.full((2, len(ages)), np.nan), kernel.table.observed(ages)
        result[:, known] = kernel.at(ages[known])[:2]
        return result


def _zeroed(X: Any) -> Any:
    """A frame with zeros for its values. They are not used, so text and missing values are fine."""
    frame = as_frame(X)
    return X if frame is None else pd.DataFrame(0.0, frame.index, frame.columns)


def last_reliable_age(model: BathtubKernel) -> float:
    """The oldest age at which a model that was fitted to records has enough assets at risk."""
    table = model._fitted_kernel().table
    return table.edges[1:][table.enough_at_risk][-1]
