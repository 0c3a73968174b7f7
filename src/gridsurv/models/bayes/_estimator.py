"""`IPLWeibullBayes`."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from gridsurv._messages import listing, warn
from gridsurv._typing import Floats
from gridsurv._validation import as_frame, check_level, check_number, refuse_rows
from gridsurv.base import (
    Covariates,
    History,
    LifetimeEstimator,
    Lifetimes,
    as_histories,
    check_exposure,
    read_covariates,
)
from gridsurv.conditions import PowerLaw
from gridsurv.exceptions import IdentifiabilityWarning, InputError
from gridsurv.models.bayes._integration import fit_posterior, prior_error
from gridsurv.models.bayes._likelihood import Assets, merge
from gridsurv.models.bayes._posterior import NAMES, Posterior
from gridsurv.models.bayes._predictive import ChangingPredictiveLifetimes, PredictiveLifetimes
from gridsurv.models.bayes._priors import Prior, read_priors
from gridsurv.models.bayes._stress import Stress

# Log stresses closer than this are one level.
_SAME_STRESS = 1e-3


class IPLWeibullBayes(LifetimeEstimator):
    """Bayesian Weibull life under one stress, by the inverse power law, from very few failures.

    The survival probability is ``exp(-(ratio ** exponent * age / scale) ** shape)``, where
    ``ratio = stress / reference_stress``. The posterior comes from deterministic quadrature, and
    predictions average over it.

    ``X`` is one positive column: the stress, or the stress ratio. It may instead be a ``history``
    column with one `PowerLaw` stress, which then multiplies the hazard of the moment by
    ``ratio ** (shape * exponent)``. None means that every asset is at the reference stress. ``y``
    comes from :func:`make_target`, with any censoring and delayed entry.

    Each prior is a range ``(low, high)`` outside which the parameter cannot lie, or a frozen
    continuous ``scipy.stats`` distribution. Except for the scale, a number fixes the parameter.

    Parameters
    ----------
    reference_stress : float, default=1.0
        The stress to which the scale belongs, in the unit of ``X``.
    shape_prior : range, distribution or float, optional
        A range is uniform. By default flat over all positive shapes, as in Peerzada et al.
    scale_prior : range or distribution, optional
        For the age by which 63.2% fail at the reference stress. A range is uniform in the log. By
        default flat in the log, as in the paper, which needs at least one failure.
    exponent_prior : range, distribution or float, optional
        A range is uniform. By default ``(0, 30)``.
    alpha_prior : range, distribution or float, optional
        The paper's prior on ``alpha = shape * exponent``, in place of `exponent_prior`.

    Attributes
    ----------
    shape_ : float
        The posterior mean.
    exponent_ : float
        The posterior mean. With one stress level in the data it only reflects the priors.
    scale_ : float
        The posterior median at the reference stress. Under the default priors it has no mean.
    n_failures_ : float
        The weighted number of failures seen so far.
    max_age_ : float
        The oldest age seen so far. Predictions beyond it extrapolate.

    Notes
    -----
    The predictive mean life is infinite unless `shape_prior` has a lower bound above zero. Use
    the median, such a prior, or `predict_plug_in`.

    ``predict_lifetimes(X).given(age)`` learns from the asset's survival, which is right for an
    asset that is not in the training data. Its ``draws`` do not, so their average is right for
    one that is.

    Examples
    --------
    >>> import gridsurv as gs
    >>> y = gs.make_target([6.5, 9.0, 10.0, 10.0], [True, True, False, False])
    >>> model = gs.IPLWeibullBayes(shape_prior=(2, 5), exponent_prior=(0.5, 2))
    >>> model = model.fit([[2.0], [1.5], [1.5], [1.0]], y, sample_weight=[1, 1, 8, 20])
    >>> model.predict([[1.0], [2.0]]).round()
    array([28., 10.])
    """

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
        """Find the posterior. `sample_weight` holds counts of identical assets."""
        self.__dict__.pop("_posterior", None)  # a refit that fails leaves it unfitted
        self._reference = check_number(self.reference_stress, "reference_stress", above=0)
        return self._update([], X, y, sample_weight)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Add records to those seen so far. The result equals one fit on all of them.

        For an asset that was given before as a survivor, set ``entry`` to its age then, so that
        those years are not counted twice. A batch that is refused changes nothing.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, sample_weight)
        if self.reference_stress != self._reference:
            raise InputError("reference_stress has changed since the first batch. Call fit.")
        read_covariates(self, X, reset=False)
        return self._update(self._assets, X, y, sample_weight)

    def predict_lifetimes(self, X: Any = None) -> Lifetimes:
        """The posterior predictive distribution of each row's life.

        `X` may be a ``history`` column even if the fit was on constant stresses.
        """
        return self.build_lifetimes(self._read(X))

    def predict_plug_in(self, X: Any = None) -> Lifetimes:
        """The paper's Weibull distribution at `shape_`, `scale_` and `exponent_`.

        Its ``mean``, ``median`` and ``mode`` are the paper's eq. 17 to 19. It ignores the
        parameters' uncertainty. If the reference stress is outside the training stresses, the
        median scale at the nearest of those is used, so that the curve passes through the data.
        """
        stress, posterior = self._stress(self._read(X)), self._posterior
        self._check_reach(stress)
        anchor = float(np.clip(0.0, *self._stress_range))
        alpha = self.shape_ * self.exponent_
        if np.isinf(alpha):
            alpha = posterior.moments("alpha")[0]
        log_scale = np.log(posterior.quantiles("scale", [0.5], anchor)[0])
        return stress.about(anchor).weibull(self.shape_, alpha, 0.0, log_scale)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates with their equal-tailed credible intervals.

        Returns
        -------
        DataFrame
            Rows ``scale``, ``shape``, ``exponent`` and ``alpha``. ``estimate`` is the posterior
            mean (the median for the scale), ``std_error`` the posterior standard deviation, which
            may be infinite, and ``lower`` and ``upper`` bound the interval.
        """
        check_is_fitted(self)
        posterior, tail = self._posterior, (1 - check_level(level)) / 2
        table = pd.DataFrame(
            [[*posterior.moments(n), *posterior.quantiles(n, [tail, 1 - tail])] for n in NAMES],
            index=pd.Index(NAMES, name="parameter"),
            columns=["estimate", "std_error", "lower", "upper"],
        )
        table.loc["scale", "estimate"] = self.scale_
        return table

    def _update(self, earlier: list[Assets], X: Any, y: Any, sample_weight: Any) -> Self:
        priors = read_priors(
            self.shape_prior, self.exponent_prior, self.alpha_prior, self.scale_prior
        )
        reader = IPLWeibullBayes() if earlier else self  # later batches keep the feature names
        covariates, data = reader.read_training_data(X, y, sample_weight)
        self._stress(covariates)
        check_exposure(covariates, data, proportional=True)
        stress = self._log_ratio(covariates, data.static, data.history)
        assets = merge([*earlier, Assets(data.records, data.weights, stress)])
        posterior = fit_posterior(assets, priors)
        for batch in assets:
            _check_overflow(posterior, batch.stress, batch.records.time)
        for prior in (priors.shape, priors.stress, priors.scale):
            _check_prior(posterior, prior)
        self.shape_, self.exponent_ = (posterior.moments(n)[0] for n in ("shape", "exponent"))
        self.scale_ = float(posterior.quantiles("scale", [0.5])[0])
        self.n_failures_ = float(sum(a.weights @ a.records.event for a in assets))
        self.max_age_ = max(float(a.records.time.max(initial=0.0)) for a in assets)
        self._assets, self._stress_range = assets, _stress_range(assets)
        self._posterior = posterior
        return self

    def _read(self, X: Any) -> Covariates:
        check_is_fitted(self)
        frame = as_frame(X)
        if X is not None and not self.n_features_in_:
            # Every training asset was at the reference stress, and others can be asked about.
            return read_covariates(BaseEstimator(), X, reset=True)
        if frame is not None and frame.shape[1] == 1:
            changing = as_histories(frame.iloc[:, 0]) is not None
            if changing or any(a.stress.history is not None for a in self._assets):
                # A course of the stress and its constant value go by different names.
                return read_covariates(BaseEstimator(), frame, reset=True)
        return read_covariates(self, X, reset=False)

    def _stress(self, covariates: Covariates) -> Stress:
        """Check that `X` is one positive stress."""
        names = [*covariates.stresses, *covariates.static_names]
        if len(names) > 1:
            raise InputError(
                f"X must be one column, the stress, but has {len(names)}: {listing(names)}. Select "
                "that one, or use WeibullAFT for several covariates."
            )
        negative = "Negative values in data: the" if (covariates.static < 0).any() else "The"
        refuse_rows(
            (covariates.static <= 0).any(axis=1),
            f"{negative} stress is zero or negative",
            "A power law needs a positive stress. Give the stress itself and not its log or a "
            "standardised value, or leave out assets that never operate.",
            covariates.labels,
        )
        return self._log_ratio(covariates, covariates.static, covariates.history)

    def _log_ratio(self, covariates: Covariates, static: Floats, history: History | None) -> Stress:
        if covariates.column is None or not covariates.column.laws:
            return Stress(np.log(static / self._reference).sum(axis=1))
        ((name, law),) = covariates.column.laws.items()
        if not isinstance(law, PowerLaw):
            raise InputError(
                f"The stress {name!r} follows {type(law).__name__}, but this model is a power "
                "law. Give the ConditionBinner a PowerLaw, or use WeibullPH."
            )
        return Stress(np.full(len(static), np.log(law.reference / self._reference)), history)

    def _check_reach(self, stress: Stress) -> None:
        """Warn if the data cannot speak for a prediction at `stress`."""
        horizon = np.full(len(stress), 4 * np.exp(self._posterior.log_unit))
        _check_overflow(self._posterior, stress, 100 * horizon)
        low, high = self._stress_range
        if high - low > _SAME_STRESS or self._posterior.priors.stress.known:
            return
        mean, variance = stress.moments(0 * horizon, horizon)
        if (np.abs(mean - (low + high) / 2) + np.sqrt(variance) > _SAME_STRESS).any():
            warn(
                f"Every training asset had the stress {self._reference * np.exp(low):.4g}, so the "
                "data say nothing about the exponent, and a prediction at another stress rests on "
                f"the prior alone. Check {self._posterior.priors.stress.name}_prior, or add assets "
                "at other stresses.",
                IdentifiabilityWarning,
            )

    def _life_quantiles(self, stresses: Floats, q: float, shares: list[float]) -> Floats:
        """At each stress, posterior quantiles of the age by which the share `q` fails."""
        logs = np.log(stresses / self._reference)
        self._check_reach(Stress(logs))
        return self._posterior.life_quantiles(logs, q, shares)

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        self._check_reach(stress := self._stress(covariates))
        family = PredictiveLifetimes if stress.history is None else ChangingPredictiveLifetimes
        return family(self._posterior, stress.about(self._posterior.centre))


def _stress_range(assets: list[Assets]) -> tuple[float, float]:
    """The least and greatest log ratio; one that changes counts as its mean and spread."""
    moments = [a.stress.moments(a.records.entry, a.records.time) for a in assets]
    mean, variance = np.hstack(moments)
    if not len(mean):
        return 0.0, 0.0
    return float((mean - np.sqrt(variance)).min()), float((mean + np.sqrt(variance)).max())


def _check_overflow(posterior: Posterior, stress: Stress, stop: Floats) -> None:
    if stress.history is not None:
        refuse_rows(
            stress.overflows(posterior.quantiles("alpha", [1e-4, 1 - 1e-4]), stop),
            "The stress changes over so wide a range that its power overflows",
            "Idle periods do this under a steep exponent. Raise the floor, as in "
            "PowerLaw(reference, floor=0.1), or narrow the prior on the exponent.",
        )


def _check_prior(posterior: Posterior, prior: Prior) -> None:
    """Warn if the prior is too rough to integrate, or cuts the posterior off at a bound."""
    if prior.known or not prior.proper:
        return
    least, lowest, median, highest, most = posterior.quantiles(
        prior.name, [1e-4, 0.05, 0.5, 0.95, 1 - 1e-4]
    )
    if prior.distribution is not None and (error := prior_error(prior, least, most)) > 0.005:
        warn(
            f"{prior.name}_prior has jumps, gaps or spikes that the quadrature cannot follow, so "
            f"probabilities are off by {error:.2g} or more. Use a smooth distribution or a range.",
            ConvergenceWarning,
        )
    below = float(prior.cdf(median))
    reach = prior.value(prior.reach())
    for side, bound, tail, share in (
        ("lower", reach[0], lowest, below),
        ("upper", reach[1], highest, 1 - below),
    ):
        # A density that is level up to the bound has this ratio at a tenth.
        cut_off = abs(tail - bound) < 0.11 * abs(median - bound)
        if share < 0.2 and cut_off and not (prior.logged and side == "lower" and prior.low == 0):
            warn(
                f"The posterior of the {prior.name} piles up against the {side} bound of its "
                f"prior, {bound:.4g}: the data point beyond it, and the results depend on it. "
                f"Widen {prior.name}_prior unless that bound is certain.",
                IdentifiabilityWarning,
            )
