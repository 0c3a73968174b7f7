"""The estimator of the bathtub curve."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from gridsurv import base
from gridsurv._frames import collected
from gridsurv._messages import warn
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import as_frame, check_level, check_number, check_weights, read_ages
from gridsurv.base import Covariates, Lifetimes, TrainingData
from gridsurv.base.likelihood import Fit, check_convergence, wald_summary
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.models.bathtub import _diagnostics, _intervals, _search
from gridsurv.models.bathtub._intervals import FITTED, ROWS, BathtubParameterisation
from gridsurv.models.bathtub._kernel_hazard import AgeTable, KernelHazard, age_bins
from gridsurv.models.bathtub._least_squares import KernelDensity, fit_hazard_curve
from gridsurv.models.bathtub._lifetimes import CONSTANT, PARTS, WEAR_IN, WEAR_OUT, BathtubLifetimes
from gridsurv.models.bathtub._likelihood import BathtubLikelihood
from gridsurv.target import Records, wide_intervals


class BathtubKernel(base.MaximumLikelihoodEstimator):
    """A bathtub curve: the sum of a wear-in, a constant and a wear-out hazard.

    Each part has the cumulative hazard ``(age / scale) ** shape``, with a shape from 0.01 to 0.99
    for wear-in, 1 for the constant and 1.01 to 100 for wear-out. The estimator also gives a
    nonparametric kernel estimate of the hazard, against which to check the fit. ``y`` may have
    right, left and interval censoring, and left truncation (delayed entry). The model describes one
    population, and does not use the columns of ``X``.

    Parameters
    ----------
    method : {"mle", "least_squares"}, default="mle"
        Maximum likelihood, or the least-squares fit to a kernel hazard of Guardia et al.
    shared_scale : bool, default=False
        Whether all parts have one scale, as in Table III of Guardia et al. For least squares only.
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
    parameters_ : dict
        The three scales and the two shapes.
    covariance_ : ndarray of shape (5, 5)
        The covariance of the logs of `parameters_`. It is NaN for an absent part, and under least
        squares.
    log_likelihood_, aic_ : float
        The log-likelihood and Akaike's information criterion of the curve, under either method.
    max_age_ : float
        The greatest age in the records, apart from a lone outlier. Predictions beyond it
        extrapolate.
    n_iter_ : int
        The number of iterations of the final optimisation.

    See Also
    --------
    gridsurv.plotting.plot_bathtub : Draws the parts over the kernel hazard.
    FailureModeModel : Competing risks, for records that give the cause of each failure.

    References
    ----------
    - Guardia, E. C., Lima, J. W. M. and Santos, A. H. M., "A Bathtub Curve from Nonparametric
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
            A model that predicts without a call to ``fit``.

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
        model.__dict__.update(n_features_in_=0, _fit=None, _kernel=None)
        model._set_curve(curve)
        for finding in _diagnostics.unusable(curve):
            finding.warn()
        return model

    def _read_covariates(self, X: Any, *, reset: bool) -> Covariates:
        # The values are not used, so text and missing values are accepted.
        if (frame := as_frame(X)) is not None:
            X = pd.DataFrame(0.0, frame.index, frame.columns)
        return Covariates(super()._read_covariates(X, reset=reset).static[:, :0])

    def _check_records(self, data: TrainingData) -> list[base.Finding]:
        return base.check_rounding(data.records, data.weights, strict=True)

    def build_likelihood(self, data: TrainingData) -> base.Likelihood:
        own, parameters, _ = BathtubParameterisation.of(self._search)
        return _intervals.SelectedPartsLikelihood(own, data, parameters)

    def _maximise(self, covariates: Covariates, data: TrainingData) -> Fit:
        """Search for the best parts, and fit the kernel estimates beside them."""
        allowed, bandwidth, max_iter = _search.read_options(self)
        _diagnostics.check_records(data, allowed)
        likelihood = BathtubLikelihood.of(data.records, data.weights)
        search = _search.fit_bathtub(likelihood, allowed, self.parts == "auto", max_iter)
        own, parameters, factor = BathtubParameterisation.of(search)
        curve = best = BathtubLifetimes(search.natural)
        table, density = self._fit_kernels(data, best, bandwidth)
        n_iter, converged = min(search.optimum.n_iter + 1, max_iter), search.optimum.converged
        value = float(search.optimum.value)
        findings = list(_diagnostics.weak_evidence(search, data.records.entry.min()))
        if self.method == "least_squares":
            parts = search.parts if self.parts == "auto" else allowed
            curve, n_iter, converged = self._fit_least_squares(table, density, parts, max_iter)
            value = float(data.weights @ curve.log_likelihood(data.records))
            findings = [*_diagnostics.unusable(curve, density, likelihood.n_failures), *findings]
            (logs, jacobian), row = own.estimates(parameters, "coef"), ROWS.index("useful_life")
            with np.errstate(all="ignore"):
                lives = np.exp([curve._log_quantities()[row], logs[row]])
                error = float(np.linalg.norm(jacobian[row] @ factor))
                findings += _diagnostics.disagreement(lives[0], lives[1], error)
        findings = [*check_convergence(converged), *findings, *_diagnostics.shapes_at_limits(curve)]
        at_limit = next((finding.message for finding in _diagnostics.shapes_at_limits(best)), None)
        caveat = at_limit and f"Confidence bands and draws are only a guide. {at_limit}"
        normal = search.natural, search.jacobian @ search.optimum.covariance_factor()[0]
        uncertainty = _intervals.BathtubUncertainty(*normal, caveat, fit=search)
        self._search, self._curve = search, replace(curve, uncertainty=uncertainty)
        present = tuple(np.flatnonzero(curve._present).tolist())
        n_parameters = _search.count_parameters(present) - (len(present) - 1) * self.shared_scale
        return Fit(
            own, list(ROWS), parameters, factor, {}, findings, value, n_parameters, False, n_iter
        )

    def _adopt(self, fit: Fit) -> None:
        super()._adopt(fit)
        self._set_curve(self._curve)
        # The covariance is that of maximum likelihood, and does not describe least squares.
        is_mle = self._settings["method"] == "mle"
        self.covariance_ = self.covariance_[:5, :5].copy() if is_mle else np.full((5, 5), np.nan)

    def _set_curve(self, curve: BathtubLifetimes) -> None:
        """Set the attributes that follow from `curve`."""
        with np.errstate(over="ignore"):
            values = dict(zip(ROWS, np.exp(curve._log_quantities()).tolist(), strict=True))
        self.__dict__.update({f"{name}_": value for name, value in values.items()})
        self.parameters_ = {name: values[name] for name in FITTED}
        self.parts_ = tuple(name for name, has in zip(PARTS, curve._present, strict=True) if has)
        self._curve = curve

    def _nesting_family(self) -> None:
        """A part vanishes on a boundary, where the chi-squared test does not hold."""

    def _fit_kernels(
        self, data: TrainingData, mle: BathtubLifetimes, bandwidth: float | None
    ) -> tuple[AgeTable, KernelDensity]:
        """Fit the kernel hazard and density. `mle` imputes failure ages in wide intervals."""
        records, weights = data.records, data.weights
        table = AgeTable.of(records, weights, age_bins(records, weights, bandwidth), mle)
        kernel = KernelHazard.choose(table, bandwidth)
        self._kernel: KernelHazard | None = kernel
        imputed = weights @ wide_intervals(records, weights)
        self._imputed_share = float(imputed / (weights @ records.event))
        self.bandwidth_ = kernel.bandwidth
        self.valid_interval_ = kernel.valid_interval(mle)
        density = KernelDensity.of(records, weights, table, bandwidth)
        self.kernel_median_, self.kernel_mean_ = density.median(), np.nan
        if density.tail_mass <= 0.1:
            self.kernel_mean_ = density.mean(mle.remaining_life(density.end).item())
        return table, density

    def _fit_least_squares(
        self, table: AgeTable, density: KernelDensity, parts: _search.Parts, max_iter: int
    ) -> tuple[BathtubLifetimes, int, bool]:
        """The fit of Guardia et al., its number of steps, and whether it converged."""
        ages, hazard = density.hazard_points(table, self.valid_interval_[1])
        if not hazard.any():
            raise InputError(
                "Nothing failed at the ages with enough assets at risk, so least squares has no "
                "hazard to fit. Use method='mle'.",
                code="no_failures",
            )
        if self.shared_scale and self.parts == "auto":
            parts = tuple(sorted({*parts, CONSTANT}))
        return fit_hazard_curve(ages, hazard, parts, self.shared_scale, max_iter)

    def predict_lifetimes(self, X: Any = None) -> Lifetimes:
        """The lifetime distribution, which is the same for every asset.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features), optional
            Only its number of rows matters. None gives a batch of one.

        Returns
        -------
        Lifetimes
            A batch of distributions, one for each row of `X`.
        """
        if self.has_known_parameters:
            return replace(self._curve, _size=1 if X is None else len(collected(X)))
        return super().predict_lifetimes(X)

    @property
    def has_known_parameters(self) -> bool:
        """Whether it came from `from_parameters`, and has not been fitted since."""
        return self.__sklearn_is_fitted__() and self._fit is None

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        return replace(self._curve, _size=len(covariates))

    def summary(
        self,
        level: float = 0.95,
        *,
        kind: str = "acceleration",
        method: str = "wald",
        n_draws: int = 1000,
        random_state: RandomState = None,
        training: tuple[Any, ...] | None = None,
    ) -> pd.DataFrame:
        """Tabulate the parameters and the ages that follow from them, with confidence intervals.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level. All intervals take the selection of parts as given.
        kind : {"acceleration", "coef"}, default="acceleration"
            It changes nothing, since the model has no covariates.
        method : {"wald", "profile", "bootstrap"}, default="wald"
            How to make the confidence intervals. See :meth:`WeibullAFT.summary`.
        n_draws : int, default=1000
            The number of bootstrap refits.
        random_state : int or generator, optional
            The seed or generator of the random draws.
        training : (X, y) or (X, y, sample_weight), optional
            The arguments of ``fit``, for the methods that refit. See :meth:`WeibullAFT.summary`.

        Returns
        -------
        DataFrame
            One row for each of the five parameters, then ``wear_in_end``, ``useful_life`` and
            ``useful_life_hazard``; columns ``estimate``, ``std_error``, ``lower`` and ``upper``.
            The useful life has a profile-likelihood interval under ``method="wald"`` too. Least
            squares has no standard errors: its intervals are the Wald intervals of maximum
            likelihood, widened to contain its estimates.
        """
        check_is_fitted(self)
        logs, bounds = self._curve._log_quantities(), ["lower", "upper"]
        if self.has_known_parameters:
            errors = np.where(np.isfinite(logs), 0, np.nan)
            return wald_summary(list(ROWS), logs, errors, np.ones(len(ROWS), bool), level)
        options: dict[str, Any] = {"kind": kind, "method": method, "training": training}
        table = super().summary(level, **options, n_draws=n_draws, random_state=random_state)
        if method != "bootstrap":
            table.loc["useful_life", bounds] = _intervals.useful_life_bounds(self._search, level)
        for row, part in (("wear_in_shape", WEAR_IN), ("wear_out_shape", WEAR_OUT)):
            table.loc[row, bounds] = table.loc[row, bounds].clip(*_search.SHAPE_LIMITS[part])
            if not self._search.optimum.free[3 + part]:  # held at its limit
                table.loc[row, ["std_error", *bounds * (method != "profile")]] = np.nan
        if not np.array_equal(self._curve._parameters, self._search.natural):
            estimate = np.array([getattr(self, f"{name}_") for name in ROWS])
            table = table.assign(estimate=estimate, std_error=np.nan)
            table["lower"] = table["lower"].mask(table["lower"] > estimate, estimate)
            table["upper"] = table["upper"].mask(table["upper"] < estimate, estimate)
        return table

    def part_hazards(self, ages: Any) -> pd.DataFrame:
        """The hazard of each part.

        Parameters
        ----------
        ages : array-like of shape (n_ages,)
            The ages at which to evaluate it.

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
            The ages at which to evaluate it.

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
            The ages at which to evaluate it.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        lower, upper : ndarray of shape (n_ages,)
            The bounds of the hazard at each age.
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
            Higher is better.
        """
        kernel, records = self._fitted_kernel(), Records.read(y)
        weights = check_weights(sample_weight, len(records))
        table = AgeTable.of(records, weights, kernel.table.edges, self._curve)
        return kernel.log_likelihood(table) / float(weights.sum())

    def _fitted_kernel(self) -> KernelHazard:
        check_is_fitted(self)
        if self._kernel is None:
            raise InputError(
                "A model from known parameters has no records to smooth, and so no kernel hazard. "
                "Fit a BathtubKernel to records instead."
            )
        return self._kernel

    def _log_kernel_hazard(self, ages: Any) -> Floats:
        """The log of the kernel hazard and its standard error, of shape (2, n_ages)."""
        kernel, ages = self._fitted_kernel(), read_ages(ages, "ages", max_ndim=1)
        if (share := self._imputed_share) > 0.1:
            message = (
                f"{share:.0%} of the failures lie in wide intervals, within which their ages are "
                "imputed from the fitted bathtub. The kernel hazard is therefore not an "
                "independent check of the fit, and its confidence band is too narrow. Give "
                "narrower failure intervals if you have them, or compare models by their "
                "log-likelihood."
            )
            warn(message, DataQualityWarning, "wide_intervals", share=share)
        result, known = np.full((2, len(ages)), np.nan), kernel.table.observed(ages)
        result[:, known] = kernel.at(ages[known])[:2]
        return result


def last_reliable_age(model: BathtubKernel) -> float:
    """The oldest age at which a model that was fitted to records has enough assets at risk."""
    table = model._fitted_kernel().table
    return table.edges[1:][table.enough_at_risk][-1]
