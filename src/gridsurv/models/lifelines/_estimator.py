"""`LifelinesEstimator`: any lifelines fitter as a gridsurv estimator."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from gridsurv import base
from gridsurv._typing import Floats, Ints
from gridsurv._validation import as_frame, refuse_rows, require_columns
from gridsurv.base import Covariates, Finding, Lifetimes, NormalUncertainty, TrainingData
from gridsurv.base.likelihood import caveat_of, check_failure_count, wald_summary
from gridsurv.exceptions import InputError
from gridsurv.models.lifelines import _diagnostics, _fitters
from gridsurv.models.lifelines._parametric import LifelinesLifetimes, ParametricModel
from gridsurv.models.lifelines._semiparametric import AdditiveLifetimes, Baseline, CoxLifetimes
from gridsurv.target import at_midpoints

_FORMULAS = ("formula", "regressors", "ancillary")


class LifelinesEstimator(base.LifetimeEstimator):
    """A lifelines fitter as a gridsurv estimator, for pipelines, searches, forecasts and plans.

    The fitter gets the weights and the left truncation (delayed entry) in ``y``, and the columns
    of ``X`` with categories as indicators. A fitter that takes no covariates ignores ``X``.
    Parameter uncertainty comes from the fitter's covariance matrix.

    Parameters
    ----------
    fitter : lifelines fitter
        For example ``CoxPHFitter()``, ``GeneralizedGammaRegressionFitter()`` or a subclass of your
        own. It is copied, not changed. A search names its settings like ``fitter__penalizer``.
    fit_params : dict, optional
        Further arguments for the fitter's ``fit``, such as ``{"formula": "bs(load, df=4) +
        maker"}``. A formula sees categorical columns as they are.

    Attributes
    ----------
    fitter_ : lifelines fitter
        The fitted copy, for lifelines' own summaries, plots and tests.
    log_likelihood_, aic_ : float
        Only for a fitter with a full likelihood, which the usual Cox model lacks.

    See Also
    --------
    gridsurv.evaluation.LifelinesAdapter : The reverse, for lifelines' cross-validation.
    WeibullAFT, WeibullPH : Much faster, and they take time-varying covariates.

    References
    ----------
    - Davidson-Pilon, C. (2019), "lifelines: survival analysis in Python", *Journal of Open Source
      Software* 4(40), 1317.

    Examples
    --------
    >>> from lifelines import CoxPHFitter
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> spline = CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=2)
    >>> model = gs.LifelinesEstimator(spline).fit(X, y)
    >>> model.predict_lifetimes().survival([40, 60]).round(2)
    array([[0.91, 0.73]])
    """

    def __init__(self, fitter: Any, *, fit_params: dict[str, Any] | None = None) -> None:
        self.fitter = fitter
        self.fit_params = fit_params

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters. With `deep`, they include the fitter's, as ``fitter__penalizer``.

        Parameters
        ----------
        deep : bool, default=True
            Whether to include the settings of the fitter.

        Returns
        -------
        dict
            The value of each parameter, by name.
        """
        nested = deep and _fitters.is_lifelines_fitter(self.fitter)
        settings = _fitters.settings_of(self.fitter) if nested else {}
        return super().get_params(deep) | {f"fitter__{n}": v for n, v in settings.items()}

    def set_params(self, **params: Any) -> Self:
        """Set the parameters. The fitter's are set on a new fitter, which replaces the old one.

        Parameters
        ----------
        **params : dict
            The new values by name, such as ``fitter__penalizer=0.1``.

        Returns
        -------
        self
            The estimator.
        """
        nested = {n: params.pop(n) for n in list(params) if n.startswith("fitter__")}
        self.__dict__.update({n: params.pop(n) for n in ("fitter", "fit_params") if n in params})
        super().set_params(**params)  # which refuses any other name
        if changes := {name.removeprefix("fitter__"): value for name, value in nested.items()}:
            self.fitter = _fitters.with_settings(self.fitter, changes)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        ignores_X = not _fitters.is_regression(self.fitter)
        tags.input_tags.allow_nan = tags.input_tags.string = ignores_X
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "_template" in vars(self)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit a copy of the fitter, and warn of whatever makes its result unreliable.

        Parameters
        ----------
        X : DataFrame, array-like of shape (n_assets, n_features) or None
            The covariates, and the columns that the fitter names as strata.
        y : array-like of shape (n_assets,)
            The target, from :func:`gridsurv.make_target`. Short failure intervals are read at
            their midpoints. Only a parametric fitter takes wide ones.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        self
            The fitted estimator.
        """
        for name in ("_template", "aic_", "log_likelihood_"):
            self.__dict__.pop(name, None)
        options, fitter = dict(self.fit_params or {}), self.fitter
        _fitters.check_fitter(fitter, options)
        self._regression = _fitters.is_regression(fitter)
        self._strata_columns = _fitters.strata_of(fitter, options)
        self._has_formula = any(isinstance(options.get(n), str | dict) for n in _FORMULAS)
        self._levels: dict[Any, pd.Index] = {}
        covariates, data = self.read_training_data(X, y, sample_weight)
        base.require_static(covariates, self)
        base.require_failures(data.records)
        findings = self._check_data(covariates, data)
        # These come first, since they explain why lifelines may now fail to converge.
        for finding in (early := list(findings)):
            finding.warn()
        needed_by = None if _fitters.is_parametric(fitter) else type(fitter).__name__
        remedy = "Use a parametric fitter, which takes intervals of any width."
        records = at_midpoints(data.records, needed_by, remedy, weights=data.weights)
        # If some intervals are wide, the fitter may as well have all of them as they are.
        given, records = data.records, data.records if records.interval.any() else records
        data = replace(data, records=records)
        frame = self._frame(replace(covariates, static=data.static, labels=None))
        self.fitter_ = _fitters.fit_copy(fitter, frame, records, data.weights, options)
        adopt = self._adopt_parametric if needed_by is None else self._adopt_steps
        self._template = adopt(frame, data, findings)
        if needed_by is None:
            lifetimes = self.build_lifetimes(replace(covariates, static=data.static, labels=None))
            self.log_likelihood_ = float(data.weights @ lifetimes.compute_log_likelihood(given))
            self.aic_ = 2 * len(self.fitter_.variance_matrix_) - 2 * self.log_likelihood_
        for finding in findings[len(early) :]:
            finding.warn()
        return self

    def _check_data(self, covariates: Covariates, data: TrainingData) -> list[Finding]:
        findings = []
        if _fitters.is_parametric(self.fitter):
            base.require_survival(data.records)
            if not _fitters.derives_from(self.fitter, "ExponentialFitter"):
                base.require_spread(data.records)
                n_failures = base.count_failures(data.records, data.weights)
                findings += base.check_few_failures(n_failures, "Use WeibullAFT(shape=...).")
            findings += base.check_rounding(data.records, data.weights)
        if _fitters.INTERCEPT in covariates.names:
            message = "lifelines keeps the name 'Intercept' for its own. Rename that column of X."
            raise InputError(message, code="name_taken")
        if not (self._has_formula or _fitters.is_penalised(self.fitter)):
            kept = [j for j, name in enumerate(covariates.names) if name not in self._levels]
            names = [covariates.names[j] for j in kept]
            data = replace(data, static=data.static[:, kept])
            _diagnostics.require_full_rank(data, names)
            findings += _diagnostics.check_separation(data, names)
        return findings

    def _uncertainty(
        self, mean: Floats, covariance: Floats, data: TrainingData, findings: list[Finding]
    ) -> NormalUncertainty:
        """The estimates' normal distribution. Any doubts about it are added to `findings`."""
        factor, doubts = _diagnostics.covariance_factor(covariance)
        n_failures = base.count_failures(data.records, data.weights)
        findings += doubts + check_failure_count(n_failures, len(mean))
        return NormalUncertainty(mean, factor, caveat_of(findings))

    def _adopt_parametric(
        self, frame: pd.DataFrame, data: TrainingData, findings: list[Finding]
    ) -> Lifetimes:
        typical_life = float(np.median(data.records.time))
        self._coefficients = self.fitter_.params_.index if self._regression else pd.Index([])
        self._centre = 0.0
        design = self._design(frame)
        model, estimates, covariance = ParametricModel.of(self.fitter_, design, typical_life)
        self._strata = model.strata()
        uncertainty = self._uncertainty(estimates, covariance, data, findings)
        strata = self._stratum_numbers(frame)
        lifetimes = LifelinesLifetimes(model, estimates, design, strata, uncertainty)
        if not (_fitters.is_penalised(self.fitter) or uncertainty.caveat):
            findings += _diagnostics.check_maximum(lifetimes, data)
            uncertainty = replace(uncertainty, caveat=caveat_of(findings))
        last_age = base.EXTRAPOLATION_LIMIT * self.max_age_
        findings += _diagnostics.check_rising(lifetimes, data, last_age)
        return replace(lifetimes, uncertainty=uncertainty).take(np.arange(0))

    def _adopt_steps(
        self, frame: pd.DataFrame, data: TrainingData, findings: list[Finding]
    ) -> Lifetimes:
        fitter, self._centre = self.fitter_, 0.0
        self._strata = self._stratum_labels(frame).unique()
        findings += _diagnostics.check_early_ages(data)
        if _fitters.is_additive(fitter):
            table = fitter.cumulative_hazards_
            self._coefficients, ages = table.columns, table.index.to_numpy(float)
            end = float(data.records.time.max())
            return AdditiveLifetimes(ages, table.to_numpy(float), self._design(frame[:0]), end)
        estimates = fitter.params_ if self._regression else pd.Series([], dtype=float)
        self._coefficients, values = estimates.index, estimates.to_numpy(float)
        # Centring keeps the relative risks finite for covariates such as a year.
        self._centre = self._design(frame).mean(axis=0)
        design, strata = self._design(frame), self._stratum_numbers(frame)
        baselines = []
        for rows in (strata == k for k in np.unique(strata)):
            part = TrainingData(data.records[rows], data.weights[rows], design[rows], None)
            breslow = Baseline.breslow(part, values)
            baselines.append(breslow if self._regression else breslow.with_steps_of(fitter))
        covariance = np.asarray(fitter.variance_matrix_, float) if len(values) else np.eye(0)
        uncertainty = self._uncertainty(values, covariance, data, findings)
        return CoxLifetimes(tuple(baselines), values, design[:0], strata[:0], uncertainty)

    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        base.require_static(covariates, self)
        frame = self._frame(covariates)
        rows: dict[str, Any] = {"_design": self._design(frame)}
        if not isinstance(self._template, AdditiveLifetimes):
            rows["_strata"] = self._stratum_numbers(frame)
        return replace(self._template, **rows)  # type: ignore[type-var]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the fitter's estimates, with standard errors and Wald confidence intervals.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``std_error``, ``lower`` and ``upper``. The rows are
            lifelines' own parameters, with its signs, and are named like ``lambda_: load``.
        """
        check_is_fitted(self)
        if (uncertainty := self._template.uncertainty) is None or not len(uncertainty.mean):
            name = type(self.fitter_).__name__
            raise InputError(f"{name} has no parameters to tabulate. Use fitter_ for its curves.")
        labels = self._coefficients if self._regression else self.fitter_.variance_matrix_.index
        names = [": ".join(label) if isinstance(label, tuple) else label for label in labels]
        errors = np.linalg.norm(uncertainty.factor, axis=1)
        table = wald_summary(names, uncertainty.mean, errors, np.zeros(len(names), bool), level)
        if isinstance(self._template, LifelinesLifetimes):
            for column in ("estimate", "lower", "upper"):
                table[column] = self._template.model.natural(table[column].to_numpy())
        if not self._regression:
            table["std_error"] = np.sqrt(np.abs(np.diagonal(self.fitter_.variance_matrix_)))
        covariates = [n for n in names if self._regression and not n.endswith(_fitters.INTERCEPT)]
        is_cox = _fitters.derives_from(self.fitter_, "CoxPHFitter", "CoxTimeVaryingFitter")
        effect = "log hazard ratio" if is_cox else "coefficient"
        table.attrs.update(covariates=covariates, effect=effect)
        return table

    def _read_covariates(self, X: Any, *, reset: bool) -> Covariates:
        """Read `X`, with level numbers in the columns that lifelines must see as labels."""
        if not self._regression:
            self.categories_: dict[Any, Any] = {}
            X = self._read_register(X, reset=reset)
            return Covariates(np.empty((1 if X is None else len(X), 0)))
        if (frame := as_frame(X)) is not None:
            require_columns(frame, self._strata_columns, "X")
            for name, column in frame.items() if reset else ():
                is_label = self._has_formula and column.dtype.kind in "OU"
                if name in self._strata_columns or is_label:
                    levels = column.dropna().drop_duplicates().sort_values()
                    self._levels[name] = pd.Index(levels.tolist())
            numbers = {n: self._level_numbers(frame[n]) for n in self._levels if n in frame}
            X = frame.assign(**numbers)
        elif self._strata_columns:
            raise InputError("The fitter names strata, so X must be a frame with those columns.")
        return super()._read_covariates(X, reset=reset)

    def _level_numbers(self, column: pd.Series) -> Ints:
        numbers = self._levels[column.name].get_indexer(column.astype(object))
        problem = f"Column {column.name!r} of X is missing, or has a level unseen in training,"
        refuse_rows(
            numbers < 0,
            problem,
            "Merge rare levels and refit, or leave those assets out.",
            column.index,
            "unseen_category",
        )
        return numbers

    def _frame(self, covariates: Covariates) -> pd.DataFrame:
        """The covariates as lifelines takes them."""
        frame = pd.DataFrame(covariates.static, columns=list(covariates.static_names))
        for name, levels in self._levels.items():
            numbers, is_stratum = frame[name].to_numpy(np.intp), name in self._strata_columns
            labels = pd.Categorical.from_codes(numbers, levels)
            frame[name] = np.asarray(labels) if is_stratum else labels
        return frame

    def _design(self, frame: pd.DataFrame) -> Floats:
        return _fitters.design_matrix(self.fitter_, frame, self._coefficients) - self._centre

    def _stratum_labels(self, frame: pd.DataFrame) -> pd.Index:
        if len(names := self._strata_columns) > 1:
            return pd.MultiIndex.from_frame(frame[names])
        return pd.Index(frame[names[0]] if names else np.zeros(len(frame)))

    def _stratum_numbers(self, frame: pd.DataFrame) -> Ints:
        if not self._strata_columns:
            return np.zeros(len(frame), np.intp)
        numbers = self._strata.get_indexer(self._stratum_labels(frame))
        problem, remedy = "The stratum was not in the training data", "Merge rare strata."
        refuse_rows(numbers < 0, problem, remedy, code="unseen_category")
        return numbers
