"""The estimator `IPLWeibullBayes`, and its checks of the posterior."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from gridsurv import base
from gridsurv._messages import listing, warn
from gridsurv._typing import Floats
from gridsurv._validation import as_frame, check_level, check_number, refuse_rows
from gridsurv.conditions import PowerLaw
from gridsurv.exceptions import IdentifiabilityWarning, InputError
from gridsurv.models.bayes._bin_check import fit_on_checked_bins
from gridsurv.models.bayes._integration import quadrature_error
from gridsurv.models.bayes._likelihood import AssetBatch, merge_batches
from gridsurv.models.bayes._posterior import PARAMETER_NAMES, Posterior
from gridsurv.models.bayes._predictive import ConstantStressPredictive, TimeVaryingStressPredictive
from gridsurv.models.bayes._priors import Prior, read_priors
from gridsurv.models.bayes._stress import LogStress
from gridsurv.target import oldest_supported_age

# Log stresses that are closer than this count as the same stress level.
_SAME_STRESS = 1e-3
_GIVE_A_PRIOR = (
    "The default prior on the shape is flat, and does not help. Give the range that is known for "
    "this kind of asset, as in shape_prior=(2, 5)."
)


class IPLWeibullBayes(base.LifetimeEstimator):
    """Bayesian Weibull model with an inverse power law of one stress, for very few failures.

    The survival probability is ``exp(-(ratio ** exponent * age / scale) ** shape)``, where
    ``ratio = stress / reference_stress``. The posterior is computed by deterministic quadrature,
    and predictions average over it.

    ``X`` is one positive column: the stress, or the stress ratio. It may instead be a ``history``
    column with one `PowerLaw` stress. That is a time-varying covariate, which multiplies the hazard
    at each age by ``ratio ** (shape * exponent)``. None means that every asset is at the reference
    stress. ``y`` comes from :func:`make_target`, with any censoring and left truncation.

    Each prior is a range ``(low, high)`` outside which the parameter cannot lie, or a frozen
    continuous ``scipy.stats`` distribution. Except for the scale, a number fixes the parameter.

    Parameters
    ----------
    reference_stress : float, default=1.0
        The stress at which the scale applies, in the unit of ``X``.
    shape_prior : range, distribution or float, optional
        A range is uniform. The default is flat over all positive shapes, as in Peerzada et al.
    scale_prior : range or distribution, optional
        The prior of the age by which 63.2% fail at the reference stress. A range is uniform in the
        log. The default is flat in the log, as in Peerzada et al., and needs at least one failure.
    exponent_prior : range, distribution or float, optional
        A range is uniform. The default is ``(0, 30)``.
    alpha_prior : range, distribution or float, optional
        A prior on ``alpha = shape * exponent``, as in Peerzada et al. It replaces `exponent_prior`.

    Attributes
    ----------
    shape_ : float
        The posterior mean of the shape.
    exponent_ : float
        The posterior mean of the exponent. With one stress level it reflects only the priors.
    scale_ : float
        The posterior median of the scale. Under the default priors the scale has no mean.
    n_failures_ : float
        The weighted number of failures seen so far.
    max_age_ : float
        The oldest age seen so far, apart from a lone outlier. Predictions beyond it extrapolate.

    See Also
    --------
    WeibullAFT : A maximum-likelihood Weibull model with any number of covariates.
    OperationStress : Computes a stress ratio from counts of operations.

    Notes
    -----
    The predictive mean life is infinite unless `shape_prior` has a lower bound above zero. Use
    the median, such a prior, or `predict_plug_in`.

    ``predict_lifetimes(X).given(age)`` updates the posterior with the asset's survival, which is
    right for an asset that is not in the training data. Its ``draws`` use the posterior as fitted,
    so their average is right for an asset that is in the training data.

    References
    ----------
    - Peerzada, A., Begovic, M., Rohouma, W. and Balog, R., "On Estimation of Equipment Failures in
      Electric Distribution Systems Using Bayesian Inference".

    Examples
    --------
    >>> import gridsurv as gs
    >>> y = gs.make_target([6.5, 9.0, 10.0, 10.0], [True, True, False, False])
    >>> model = gs.IPLWeibullBayes(shape_prior=(2, 5), exponent_prior=(0.5, 2))
    >>> model = model.fit([[2.0], [1.5], [1.5], [1.0]], y, sample_weight=[1, 1, 8, 20])
    >>> model.predict([[1.0], [2.0]]).round()
    array([28., 10.])
    """

    # The width to which the fit narrowed automatic bins, if it did. Zero means no bins.
    _bin_width: float | None = None

    def __init__(
        self,
        reference_stress: float = 1.0,
        *,
        shape_prior: Any = None,
        scale_prior: Any = None,
        exponent_prior: Any = None,
        alpha_prior: Any = None,
    ) -> None:
        self.reference_stress = reference_stress
        self.shape_prior = shape_prior
        self.scale_prior = scale_prior
        self.exponent_prior = exponent_prior
        self.alpha_prior = alpha_prior

    def __sklearn_is_fitted__(self) -> bool:
        return "_posterior" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Compute the posterior.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_assets, 1), or None
            The stress on each asset, as positive numbers or as a ``history`` column. None puts
            every asset at the reference stress.
        y : array-like of shape (n_assets,)
            A target from :func:`make_target`, or the ages at failure.
        sample_weight : array-like of shape (n_assets,), optional
            The number of identical assets that each row stands for.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        InputError
            If the posterior is improper. The message names the prior that needs a range.
        """
        self.__dict__.pop("_posterior", None)  # a refit that fails must leave the model unfitted
        self._reference = check_number(self.reference_stress, "reference_stress", above=0)
        return self._fit_batches([], X, y, sample_weight)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Add records to those seen so far. The result equals one fit on all of them.

        For an asset that was given earlier as a survivor, set ``entry`` to its age at that time, so
        that those years are not counted twice. If a batch is refused, the model is unchanged.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_assets, 1), or None
            The stress on each new record, in the same column as in the first batch.
        y : array-like of shape (n_assets,)
            A target from :func:`make_target`, or the ages at failure.
        sample_weight : array-like of shape (n_assets,), optional
            The number of identical assets that each row stands for.

        Returns
        -------
        self
            The estimator, with its posterior updated.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, sample_weight)
        if self.reference_stress != self._reference:
            raise InputError(
                "reference_stress has changed since the first batch, so the batches cannot be "
                "combined. Set it back, or call fit on all the records."
            )
        self._read_covariates(X, reset=False)
        return self._fit_batches(self._batches, X, y, sample_weight)

    def predict_lifetimes(self, X: Any = None) -> base.Lifetimes:
        """The posterior predictive distribution of each asset's life.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_assets, 1), optional
            The stress on each asset. It may be a ``history`` column even if the training stresses
            were constant. If the model was fitted without `X`, None gives one asset at the
            reference stress.

        Returns
        -------
        Lifetimes
            One distribution per asset. Its ``draws`` are Weibull lifetimes under posterior draws.
        """
        return base.labelled(self.build_lifetimes(self._read_for_prediction(X)), X)

    def predict_plug_in(self, X: Any = None) -> base.Lifetimes:
        """The Weibull distribution at the point estimates `shape_`, `scale_` and `exponent_`.

        It ignores parameter uncertainty. If the reference stress is outside the range of the
        training stresses, the median scale at the nearer end of that range is used, so that the
        curve passes through the data.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_assets, 1), optional
            The stress on each asset, as in `predict_lifetimes`.

        Returns
        -------
        Lifetimes
            One distribution per asset. Its ``mean``, ``median`` and ``mode`` are equations 17 to 19
            of Peerzada et al.
        """
        stress = self._read_stress(self._read_for_prediction(X)).refined(self._bin_width)
        self._check_prediction_stress(stress)
        anchor = float(np.clip(0.0, *self._stress_range))
        alpha = self.shape_ * self.exponent_
        if np.isinf(alpha):  # the exponent has no posterior mean, but alpha has
            alpha = self._posterior.mean_and_std("alpha")[0]
        log_scale = np.log(self._posterior.quantiles("scale", [0.5], anchor)[0])
        return base.labelled(stress.centred(anchor).weibull(self.shape_, alpha, 0.0, log_scale), X)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates with their equal-tailed credible intervals.

        Parameters
        ----------
        level : float, default=0.95
            The posterior probability of each interval.

        Returns
        -------
        DataFrame
            The rows are ``scale``, ``shape``, ``exponent`` and ``alpha``. ``estimate`` is the
            posterior mean (the median for the scale), ``std_error`` is the posterior standard
            deviation, which may be infinite, and ``lower`` and ``upper`` bound the interval.
        """
        check_is_fitted(self)
        posterior, tail = self._posterior, (1 - check_level(level)) / 2
        names, tails = pd.Index(PARAMETER_NAMES, name="parameter"), [tail, 1 - tail]
        rows = [[*posterior.mean_and_std(n), *posterior.quantiles(n, tails)] for n in names]
        table = pd.DataFrame(rows, index=names, columns=["estimate", "std_error", "lower", "upper"])
        table.loc["scale", "estimate"] = self.scale_
        return table

    def build_lifetimes(self, covariates: base.Covariates) -> base.Lifetimes:
        """The posterior predictive distributions for covariates that have already been read.

        Parameters
        ----------
        covariates : Covariates
            The checked stress of each asset.

        Returns
        -------
        Lifetimes
            One posterior predictive distribution per asset.
        """
        stress = self._read_stress(covariates).refined(self._bin_width)
        self._check_prediction_stress(stress)
        family = ConstantStressPredictive if stress.history is None else TimeVaryingStressPredictive
        return family(self._posterior, stress.centred(self._posterior.centre))

    def _fit_batches(self, earlier: list[AssetBatch], X: Any, y: Any, sample_weight: Any) -> Self:
        """Fit on the `earlier` batches and a new one."""
        priors = read_priors(
            self.shape_prior, self.exponent_prior, self.alpha_prior, self.scale_prior
        )
        # Reading the data sets fitted attributes, which a later batch must not overwrite.
        reader = IPLWeibullBayes() if earlier else self
        covariates, data = reader.read_training_data(X, y, sample_weight)
        stress = self._read_stress(covariates, data)
        for law in () if covariates.column is None else covariates.column.laws.values():
            if law.acceleration is not None:
                if self.exponent_prior is not None or self.alpha_prior is not None:
                    raise InputError("Give the law's acceleration or a prior on it, not both.")
                priors = read_priors(self.shape_prior, law.acceleration, None, self.scale_prior)
        base.check_exposure(covariates, data, proportional=True)
        batches = merge_batches([*earlier, AssetBatch(data.records, data.weights, stress)])
        posterior, width = fit_on_checked_bins(batches, priors)
        for batch in batches:
            _check_overflow(posterior, batch.stress, batch.records.time)
        for prior in (priors.shape, priors.stress, priors.scale):
            _check_prior(posterior, prior)
        for finding in base.check_rounding(data.records, data.weights):
            # With few failures, the bias is small against the posterior's own spread of the scale.
            low, high = posterior.quantiles("scale", [0.16, 0.84], posterior.centre)
            if finding.facts["step"] > high - low:
                finding.warn()
        if self.shape_prior is None:
            n_failures = sum(base.count_failures(b.records, b.weights) for b in batches)
            for finding in base.check_few_failures(n_failures, _GIVE_A_PRIOR):
                finding.warn()
        self.shape_, self.exponent_ = (posterior.mean_and_std(n)[0] for n in ("shape", "exponent"))
        self.scale_ = float(posterior.quantiles("scale", [0.5])[0])
        self.n_failures_ = float(sum(batch.weights @ batch.records.event for batch in batches))
        ages, weights = np.hstack([[batch.records.time, batch.weights] for batch in batches])
        self.max_age_ = oldest_supported_age(ages, weights)
        self._batches, self._stress_range = batches, _log_stress_range(batches)
        self.__dict__.pop("_bin_width", None)
        if width is not None:
            self._bin_width = width
        self._posterior = posterior
        return self

    def _read_covariates(self, X: Any, *, reset: bool) -> base.Covariates:
        covariates = super()._read_covariates(X, reset=reset)
        if self.categories_:
            problem = f"Column {listing(self.categories_)} of X is categorical"
            raise InputError(f"{problem}, but the stress must be a number. Convert or drop it.")
        return covariates

    def _read_for_prediction(self, X: Any) -> base.Covariates:
        """Read `X` for a prediction. In two cases its column need not match that of the fit."""
        check_is_fitted(self)
        frame = as_frame(X)
        if X is not None and not self.n_features_in_:
            # A model that was fitted at the reference stress alone can still predict at others.
            return IPLWeibullBayes()._read_covariates(X, reset=True)
        if frame is not None and frame.shape[1] == 1:
            time_varying = base.as_histories(frame.iloc[:, 0]) is not None
            if time_varying or any(batch.stress.history is not None for batch in self._batches):
                # A history column is not named like the column of constant values of its stress.
                return IPLWeibullBayes()._read_covariates(frame, reset=True)
        return self._read_covariates(X, reset=False)

    def _read_stress(
        self, covariates: base.Covariates, data: base.TrainingData | None = None
    ) -> LogStress:
        """Check that `X` is one positive stress, and return the log of its ratio to the reference.

        All rows are checked. If `data` is given, only the rows that it kept are returned.
        """
        names = [*covariates.stresses, *covariates.static_names]
        if len(names) > 1:
            raise InputError(
                f"X must be one column, the stress, but has {len(names)}: {listing(names)}. Select "
                "that one, or use WeibullAFT for several covariates."
            )
        # scikit-learn expects these words from an estimator that takes only positive input.
        negative = "Negative values in data: the" if (covariates.static < 0).any() else "The"
        refuse_rows(
            (covariates.static <= 0).any(axis=1),
            f"{negative} stress is zero or negative",
            "A power law needs a positive stress. Give the stress itself and not its log or a "
            "standardised value, or leave out assets that never operate.",
            covariates.labels,
        )
        rows = covariates if data is None else data
        if covariates.column is None or not covariates.column.laws:
            return LogStress(np.log(rows.static / self._reference).sum(axis=1))
        ((name, law),) = covariates.column.laws.items()
        if not isinstance(law, PowerLaw):
            raise InputError(
                f"The stress {name!r} follows {type(law).__name__}, but this model is a power "
                "law. Give the ConditionBinner a PowerLaw, or use WeibullPH."
            )
        # The history is relative to the law's own reference stress.
        offset = np.log(law.reference / self._reference)
        return LogStress(np.full(len(rows.static), offset), rows.history)

    def _check_prediction_stress(self, stress: LogStress) -> None:
        """Raise if `stress` overflows, and warn if its effect is known from the prior alone."""
        typical_life = np.full(len(stress), 4 * np.exp(self._posterior.log_unit))
        _check_overflow(self._posterior, stress, 100 * typical_life)
        (low, high), prior = self._stress_range, self._posterior.priors.stress
        if high - low > _SAME_STRESS or prior.fixed:
            return
        mean, std = stress.mean_and_std(0 * typical_life, typical_life)
        if (np.abs(mean - (low + high) / 2) + std > _SAME_STRESS).any():
            value = float(self._reference * np.exp(low))
            message = (
                f"Every training asset had the stress {value:.4g}, so the data say nothing about "
                "the exponent, and a prediction at another stress rests on the prior alone. Check "
                f"{prior.name}_prior, or add assets at other stresses."
            )
            warn(message, IdentifiabilityWarning, "single_stress_level", stress=value)


def _log_stress_range(batches: list[AssetBatch]) -> tuple[float, float]:
    """The range of the log stress. A time-varying one spans a standard deviation on either side."""
    mean, std = np.hstack([b.stress.mean_and_std(b.records.entry, b.records.time) for b in batches])
    return (float((mean - std).min()), float((mean + std).max())) if len(mean) else (0.0, 0.0)


def _check_overflow(posterior: Posterior, stress: LogStress, stop: Floats) -> None:
    """Raise if a time-varying stress overflows, before the age `stop`, under a plausible alpha."""
    if stress.history is not None:
        refuse_rows(
            stress.overflows(posterior.quantiles("alpha", [1e-4, 1 - 1e-4]), stop),
            "The stress changes over so wide a range that its power overflows",
            "Idle periods cause this under a large exponent. Raise the floor, as in "
            "PowerLaw(reference, floor=0.1), or narrow the prior on the exponent.",
            code="stress_overflow",
        )


def _check_prior(posterior: Posterior, prior: Prior) -> None:
    """Warn if a prior is too irregular to integrate, or if one of its bounds cuts the posterior.

    If the posterior density is constant from its median up to a bound, then its 5% tail lies a
    tenth as far from the bound as its median does. So a ratio under 0.11 shows a density that does
    not fall towards the bound. That is also true of a flat prior that the data have not changed,
    so the median must in addition have moved into the fifth of the prior nearest to the bound.
    """
    if prior.fixed or not prior.proper:
        return
    name, probabilities = prior.name, [1e-4, 0.05, 0.5, 0.95, 1 - 1e-4]
    low, lower_tail, median, upper_tail, high = posterior.quantiles(name, probabilities)
    if prior.distribution is not None and (error := quadrature_error(prior, low, high)) > 0.005:
        message = (
            f"{name}_prior has jumps, gaps or spikes that the quadrature cannot follow, so "
            f"probabilities are off by {error:.2g} or more. Use a smooth distribution or a range."
        )
        warn(message, ConvergenceWarning, "irregular_prior", parameter=name, error=error)
    below, bounds = float(prior.cdf(median)), prior.value(prior.limits())
    for side, bound, tail, prior_mass in (
        ("lower", bounds[0], lower_tail, below),
        ("upper", bounds[1], upper_tail, 1 - below),
    ):
        natural = prior.positive and side == "lower" and prior.low == 0  # it cannot be widened
        if prior_mass < 0.2 and abs(tail - bound) < 0.11 * abs(median - bound) and not natural:
            message = (
                f"The posterior of the {name} piles up against the {side} bound of its prior, "
                f"{bound:.4g}. The data favour values beyond that bound, so the results depend on "
                f"it. Widen {name}_prior unless the bound is certain."
            )
            facts = {"parameters": [name], "side": side, "limit": float(bound)}
            warn(message, IdentifiabilityWarning, "parameter_at_bound", **facts)
