"""`AutoLifetime`: from a raw register to a model that has been tested on the fleet's own past."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from gridsurv import base
from gridsurv._dates import YEAR, seconds_per
from gridsurv._messages import counted, except_warning, spell, warn
from gridsurv._typing import RandomState
from gridsurv._validation import check_number, check_weights, read_sizes, require_columns
from gridsurv.conditions import ConditionBinner
from gridsurv.exceptions import (
    DataQualityWarning,
    IdentifiabilityWarning,
    InputError,
    InputTypeError,
)
from gridsurv.models.calendar import CalendarEffects
from gridsurv.selection import BASELINE, REPEATED_BASELINE, ComparisonData
from gridsurv.selection.auto import _choice
from gridsurv.selection.auto._candidates import (
    CandidateBuilder,
    binner_columns,
    register_frame,
    uses_conditions,
)
from gridsurv.selection.backtests import BacktestData, Cutoff, ForwardTest
from gridsurv.target import PERIOD_SLACK, Calendar, Records, installed_column

_FEWEST_TO_COMPARE = 10  # failures
_FEWEST_HELD_OUT = 0.5  # the share of the failures that forward validation must score
_USUAL_YEARS = 5
_BOOSTING_REFITS, _BACKTEST_REFITS = 20, 10
_BACKTEST_DRAWS = 200  # fewer than usual, since they take most of the time


class AutoLifetime(base.LifetimePredictor):
    """Encode a raw register, choose a lifetime model for it, and test that on the fleet's past.

    This is what ``gridsurv report`` does. The candidates are Weibull, lognormal, exponential and
    bathtub curves of age; regressions on the covariates, also with shrinkage, with the logarithms
    of sizes and with the vintage; a frailty for a column of many makes or sites; and AFT and PH
    models of any conditions.

    With dates, they are compared forward in time: each is fitted at up to eight past cutoffs, and
    scored on which assets failed before the next. The simplest of those that tie for the best is
    wrapped in :class:`CalendarEffects`, and the whole procedure is backtested. Without dates, or
    with too short a record, they are compared by five-fold cross-validation.

    With repeated failures, from :func:`target_from_events`, the candidates are `RecurrentWeibull`
    models. With an `exposure` and single failures, they are `WeibullPH` models.

    Parameters
    ----------
    installed : str, optional
        The column of ``X`` that holds the dates of installation, or numbers in the unit of the
        ages.
    covariates : list of str, optional
        The columns that may explain failures. By default, all but `installed` and those that link
        the assets to the conditions. Each must have been known before its asset failed. Listing
        `installed` puts the vintage into every model that has covariates.
    conditions : ConditionBinner, optional
        The time-varying covariates, unfitted.
    exposure : str, optional
        The column of ``X`` with each asset's size, such as its length, to which its hazard is
        proportional. The backtest then ranks the assets per unit of it.
    model : str, optional
        The name of the candidate to use whatever its score, such as ``"weibull"``.
    calendar : bool, default=True
        Whether to wrap the model in calendar effects, by year, if there are dates.
    backtest : bool, default=True
        Whether to make ``backtest_``, which takes about half of the time.
    horizon : float, optional
        How far the backtest forecasts, in the unit of the ages. By default, five years. It also
        tests one year, and shortens a horizon that the records cannot test twice.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the ages.
    level : float, default=0.95
        Of the backtest's prediction intervals.
    random_state : int, generator or None, default=0
        For the folds, and for the backtest's draws.
    verbose : bool, default=False
        Whether to show progress bars.

    Attributes
    ----------
    best_name_ : str
        The name of the candidate that is used.
    best_estimator_ : estimator
        That candidate, fitted, within its `CalendarEffects` if it has them. It takes the raw ``X``.
    age_model_ : Pipeline
        The same without calendar effects, for lives and coefficients. Its last step is the model.
    candidates_ : dict of Pipeline
        The unfitted candidates, from the simplest to the most complex.
    comparison_ : DataFrame or None
        Their table, as from :func:`compare_models`. ``close`` says that a model is within two
        standard errors of the best, and ``attrs["validation"]`` is ``"forward"`` or ``"folds"``.
        It is None with fewer than ten failures, and the Weibull is then used.
    backtest_ : DataFrame or None
        As from :func:`rolling_backtest`, for the models ``"auto"`` and ``"naive"``. At each cutoff
        the choice is made again from what was then known, and is in the column ``chosen``. It is
        None without dates, or if the records are too short.
    successor_vintage_ : Timestamp, float or None
        The vintage of new assets, as in `CalendarEffects`, or None if the model has no vintage.

    See Also
    --------
    CalendarEffects, compare_models, summarize_backtest

    References
    ----------
    - Hastie, T., Tibshirani, R. and Friedman, J. (2009), *The Elements of Statistical Learning:
      Data Mining, Inference, and Prediction*, 2nd edition, Springer.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"installed": rng.uniform(1970, 2015, 1500)})
    >>> X["maker"] = rng.choice(["Acme", "Volta"], 1500)
    >>> life = np.where(X["maker"] == "Volta", 45, 70) * rng.weibull(3, 1500)
    >>> age = 2025 - X["installed"]
    >>> y = gs.make_target(np.minimum(life, age), life < age)
    >>> auto = gs.AutoLifetime(installed="installed", backtest=False).fit(X, y)
    >>> auto.best_name_
    'weibull-covariates'
    """

    # These are for models that were stored before them.
    exposure: str | None = None
    successor_vintage_: Any = None
    _clustered: Any = None

    def __init__(
        self,
        *,
        installed: Any = None,
        covariates: Any = None,
        conditions: ConditionBinner | None = None,
        exposure: str | None = None,
        model: str | None = None,
        calendar: bool = True,
        backtest: bool = True,
        horizon: float | None = None,
        unit: str = "year",
        level: float = 0.95,
        random_state: RandomState = 0,
        verbose: bool = False,
    ) -> None:
        self.installed = installed
        self.covariates = covariates
        self.conditions = conditions
        self.exposure = exposure
        self.model = model
        self.calendar = calendar
        self.backtest = backtest
        self.horizon = horizon
        self.unit = unit
        self.level = level
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Compare the candidates, fit the best, and backtest the procedure.

        Parameters
        ----------
        X : DataFrame, array-like of shape (n_assets, n_features) or None
            The raw register. Columns may be numbers, categories, text or dates, with gaps.
        y : array-like of shape (n_assets,)
            The target, from :func:`gridsurv.target_from_dates` or :func:`gridsurv.make_target`.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        self
            The fitted estimator.
        """
        records = Records.read(y, repeated=None)
        frame = register_frame(self._read_register(X, reset=True), len(records))
        base.check_rows(X, frame, y, records, sample_weight)
        if sample_weight is not None:
            sample_weight = check_weights(sample_weight, len(records))
        data = ComparisonData.read(frame, records, sample_weight, None)
        base.require_failures(records[data.weights > 0])
        self.candidates_ = self._builder(frame, records).build(frame, data.y, data.weights)
        if self.model is not None and self.model not in self.candidates_:
            suitable = ", ".join(self.candidates_)
            message = (
                f"{spell('model', self.model)} does not suit these data. These do: {suitable}. "
                "Choose one of them, or leave the choice open."
            )
            raise InputError(message, argument="model")
        test, cutoffs = self._plan_backtest(frame, records, sample_weight)
        forward = self._compare(data, cutoffs)
        self.best_name_ = self._choose(data.weights.sum())
        with except_warning("series_differ"):  # which the summary allows for
            self.best_estimator_ = self.fit_candidate(self.best_name_, frame, data.y, sample_weight)
        self._clustered = self._fit_with_clusters(frame, data.y, sample_weight)
        if self.best_name_ == "boosted":
            message = (
                "The model used is a boosted hazard, whose intervals for single assets and for "
                "effects are too narrow. Its effects are averages, which hide interactions. Where "
                "those intervals matter, choose a parametric model instead."
            )
            warn(message, IdentifiabilityWarning, "boosted_intervals")
        self.age_model_ = getattr(self.best_estimator_, "estimator_", self.best_estimator_)
        self.successor_vintage_ = None
        if self.age_model_["columns"].vintage is not None:
            calendar = Calendar.read(frame[self.installed], self.unit)
            self.successor_vintage_ = calendar.newest_vintage(records.time, data.weights)
        if self.installed is not None and not self.calendar:
            self._check_periods(frame, data.y, sample_weight)
        self.backtest_ = None
        if self.backtest and forward is not None and len(cutoffs) > 1:
            self.backtest_ = self._backtest(test, cutoffs, forward)
        return self

    def fit_candidate(self, name: str, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """Fit another of the candidates as the best one was, to see how much the choice matters.

        Parameters
        ----------
        name : str
            A key of ``candidates_``.
        X : DataFrame or array-like of shape (n_assets, n_features)
            The assets, as given to ``fit``.
        y : target of shape (n_assets,)
            The outcomes, from :func:`gridsurv.make_target`.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        estimator
            A new fitted model that takes the raw ``X``. This estimator is not changed.
        """
        check_is_fitted(self, "candidates_")
        frame = register_frame(X, len(y))
        return base.fit_weighted(self._complete(name, self.calendar), frame, y, sample_weight)

    def predict_lifetimes(self, X: Any = None) -> base.Lifetimes:
        """Predict the lifetime distribution of each asset.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features), optional
            As in `fit`. If that had none, None gives a batch of one.

        Returns
        -------
        Lifetimes
            A batch of distributions, one for each row of `X`.
        """
        check_is_fitted(self, "best_estimator_")
        return base.predict_lifetimes(self.best_estimator_, self._read_register(X, reset=False))

    def summary(self, **options: Any) -> pd.DataFrame:
        """The parameters of the chosen model.

        If it uses conditions from several series, the intervals are robust to differences between
        their sites, as with ``cluster="series"``. Forecasts are for those same sites, and are not.

        Parameters
        ----------
        **options
            Passed to its ``summary``.

        Returns
        -------
        DataFrame
            The table of its ``summary``, with one row per parameter.
        """
        check_is_fitted(self, "best_estimator_")
        if self.best_name_ == "boosted":
            options = {"kind": "acceleration"} | options
        return (self._clustered or self.age_model_[-1]).summary(**options)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _year(self) -> float:
        return YEAR / seconds_per(self.unit)

    def _builder(self, frame: pd.DataFrame, records: Records) -> CandidateBuilder:
        if not isinstance(self.conditions, ConditionBinner | None):
            message = f"conditions must be a ConditionBinner; got {type(self.conditions).__name__}."
            raise InputTypeError(message, argument="conditions")
        keys, given = binner_columns(self.conditions), self.covariates
        if self.exposure is not None:
            require_columns(frame, [self.exposure], "X")
            read_sizes(frame[self.exposure], f"The exposure {self.exposure!r}", frame)
            keys = [*keys, self.exposure]
        if self.installed is not None:
            installed_column(frame, self.installed)
        if given is None:
            given = [name for name in frame.columns if name not in (self.installed, *keys)]
        covariates = [given] if isinstance(given, str) else list(given)
        require_columns(frame, [*covariates, *keys], "X")
        covariates = [name for name in covariates if name != self.exposure]
        options = self.conditions, self.exposure, records.log is not None
        return CandidateBuilder(covariates, self.installed, self.unit, *options)

    def _complete(self, name: str, calendar: bool, n_refits: int | None = None) -> Any:
        """An unfitted copy of a candidate, within calendar effects if it is to have them."""
        model = clone(self.candidates_[name])
        if name == "boosted":  # The comparison needs no intervals, and goes without refits.
            model.set_params(model__n_refits=n_refits or _BOOSTING_REFITS)
        if self.installed is None or not calendar:
            return model
        options: dict[str, Any] = {"period": self._year, "unit": self.unit, "keep_installed": True}
        return CalendarEffects(model, installed=self.installed, **options)

    def _series(self, frame: pd.DataFrame) -> pd.Series | None:
        """Each asset's series of conditions, if there are several."""
        binner = self.conditions
        name = None if binner is None or binner.outside == "carry_forward" else binner.series
        return frame[name] if name is not None and frame[name].nunique() > 1 else None

    def _fit_with_clusters(self, frame: pd.DataFrame, y: Any, sample_weight: Any) -> Any:
        """The chosen model with each series as a cluster, or None if that does not apply."""
        model = clone(self.candidates_[self.best_name_])
        applies = uses_conditions(model) and "cluster" in model[-1].get_params()
        if not applies or self._series(frame) is None:
            return None
        with warnings.catch_warnings(action="ignore"):  # the chosen model has given them
            model.set_params(model__cluster="series")
            return base.fit_weighted(model, frame, y, sample_weight)[-1]

    def _plan_backtest(
        self, frame: pd.DataFrame, records: Records, sample_weight: Any
    ) -> tuple[ForwardTest, list[Cutoff]]:
        """The backtest's settings, and the cutoffs for it and for the comparison."""
        year, asked = self._year, self.horizon
        horizon = _USUAL_YEARS * year if asked is None else check_number(asked, "horizon", above=0)
        horizons, cutoffs = np.array([min(year, horizon), horizon]), []
        if self.installed is not None:
            options: tuple[Any, ...] = self.unit, sample_weight, self.exposure
            data = BacktestData.read(frame, records, frame[self.installed], *options)
            cutoffs = data.default_cutoffs(horizons, year)
        if len(cutoffs) > 1:
            # The first cutoff serves only to choose the model for the second.
            whole_years = np.floor(cutoffs[:3][-1].follow_up / year + PERIOD_SLACK)
            horizons[1] = min(horizon, max(whole_years * year, horizons[0]))
        options = year, self.level, _BACKTEST_DRAWS, self.random_state
        return ForwardTest.read(horizons, *options), cutoffs

    def _compare(
        self, data: ComparisonData, cutoffs: list[Cutoff]
    ) -> _choice.ForwardComparison | None:
        """Set ``comparison_``, and return the forward comparison if there are cutoffs."""
        n_failures, self.comparison_ = float(data.weights @ data.records.counts), None
        if n_failures < _FEWEST_TO_COMPARE:
            message = (
                f"With only {counted(n_failures, 'failure')} on record, models cannot be told "
                "apart, and none were compared. The answer rests heavily on the form of the one "
                "used. Treat it as a rough guide, and add failure records if you can."
            )
            warn(message, IdentifiabilityWarning, "models_not_compared", n_failures=n_failures)
            return None
        forward, held_out, options = None, 0.0, (self.random_state, self.verbose)
        if cutoffs:
            forward = _choice.ForwardComparison.run(self.candidates_, data, cutoffs, *options)
            rows, ages = data.records.each_failure()
            held_out = float(data.weights[rows] @ (ages > cutoffs[0].age[rows]))
        if forward is not None and held_out >= _FEWEST_HELD_OUT * n_failures:
            table, validation = forward.table(), "forward"
        else:
            series, validation = self._series(data.X), "folds"
            table = _choice.cross_validate(self.candidates_, data, series, *options)
        self.comparison_ = _choice.with_verdicts(table, data.weights.sum())
        self.comparison_.attrs["validation"] = validation
        self._check_errors({n: error["message"] for n, error in table.attrs["errors"].items()})
        return forward

    def _check_errors(self, errors: dict[str, str]) -> None:
        """Warn of each candidate that failed, and raise if the conditions cannot be used at all."""
        binned = [name for name, model in self.candidates_.items() if uses_conditions(model)]
        if binned and self.model in (None, *binned) and all(name in errors for name in binned):
            message = f"No model of the conditions could be fitted: {errors[binned[0]]}"
            raise InputError(message, code="candidate_failed", model=binned[0])
        for name in filter(errors.__contains__, self.candidates_):
            message = f"The model {name} failed, and was passed over: {errors[name]}"
            warn(message, DataQualityWarning, "candidate_failed", model=name)

    def _choose(self, n_assets: float) -> str:
        """The model that was asked for, or else the simplest of those that tie for the best."""
        if (table := self.comparison_) is None:
            return self.model or "weibull"
        totals = table["log_likelihood"] * n_assets
        name = self.model or _choice.simplest_of_the_best(totals, self.candidates_)
        if not table.loc[name, "close"] and not table.loc[name, "error"]:
            curves = {
                BASELINE: "Kaplan-Meier estimate",
                REPEATED_BASELINE: "mean cumulative function",
            }
            curve = next(text for name, text in curves.items() if name in table.index)
            best = f"the {curve}" if table.index[0] in curves else table.index[0]
            message = (
                f"The model used, {name}, predicts clearly worse than {best}. Check its curve "
                f"against the {curve} before you rely on it."
            )
            warn(message, IdentifiabilityWarning, "clearly_worse_model", model=name)
        return name

    def _check_periods(self, frame: pd.DataFrame, y: Any, sample_weight: Any) -> None:
        """Look for years with missing records, which bias a model without calendar effects too."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            base.fit_weighted(self._complete(self.best_name_, True), frame, y, sample_weight)
        for found in caught:
            if (facts := vars(found.message)).get("code") in ("missing_failures", "unit_mismatch"):
                warn(str(found.message), found.category, **facts)

    def _backtest(
        self, test: ForwardTest, cutoffs: list[Cutoff], forward: _choice.ForwardComparison
    ) -> pd.DataFrame:
        """Forecast from each cutoff but the first, with the model that would then have won."""
        rows, chosen = [], {}
        for n, cutoff in enumerate(tqdm(cutoffs[1:], "Backtests", disable=not self.verbose), 1):
            chosen[cutoff.moment] = name = self.model or forward.choice_after(n)
            model = self._complete(name, self.calendar, _BACKTEST_REFITS)
            rows += [row | {"model": "auto"} for row in test.run(model, cutoff)]
        table = test.table(rows, cutoffs[1:])
        names = [chosen[moment] if model == "auto" else "" for model, _, moment in table.index]
        return table.assign(chosen=names)
