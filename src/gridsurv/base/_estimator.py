"""`LifetimeEstimator`: what all lifetime estimators share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from gridsurv._frames import collected
from gridsurv._typing import Floats, Ints
from gridsurv._validation import as_frame, check_same_rows, check_weights, take_rows
from gridsurv.base._covariates import Covariates, read_covariates, split_exposure
from gridsurv.base._diagnostics import warn_of_fractional_weights
from gridsurv.base._feature_selection import refuse_r2_of_target
from gridsurv.base._history import History
from gridsurv.base._lifetimes import Lifetimes, labelled
from gridsurv.base._storage import Stored
from gridsurv.exceptions import InputError
from gridsurv.target import Records, oldest_supported_age

# A result warns if it needs ages beyond this multiple of the oldest age in the training data.
EXTRAPOLATION_LIMIT = 1.5


@dataclass(frozen=True)
class TrainingData:
    """The assets that enter a fit: those with a positive weight and some time under observation.

    Attributes
    ----------
    records : object
        The target, as the arrays ``event``, ``time``, ``entry`` and ``lower``. An asset was seen
        working from the age ``entry`` (left truncation) to the age ``lower``. If ``event`` is
        true, it then failed in ``(lower, time]``, or exactly at ``time`` where the two are equal.
    weights : ndarray of shape (n_assets,)
        Counts of identical assets.
    static : ndarray of shape (n_assets, n_static)
        The static covariates, with categories as indicators.
    history : object or None
        The time-varying covariates, if there are any.
    exposure : ndarray of shape (n_assets,) or None
        The sizes to which the hazards are proportional, if the model has them.
    groups : ndarray of shape (n_assets,) or None
        The label of each asset's group or cluster, if the model has them.

    See Also
    --------
    Covariates : The covariates alone, as a prediction receives them.
    LifetimeEstimator : Its ``read_training_data`` makes this from the arguments of ``fit``.
    """

    records: Records
    weights: Floats
    static: Floats
    history: History | None
    exposure: Floats | None = None
    groups: np.ndarray | None = None

    @classmethod
    def of(cls, records: Records, weights: Floats, assets: Covariates) -> "TrainingData":
        """Combine a target, weights and covariates.

        Parameters
        ----------
        records : object
            The target of the assets, in the form of the attribute `records`.
        weights : ndarray of shape (n_assets,)
            Counts of identical assets.
        assets : Covariates
            Their covariates.

        Returns
        -------
        TrainingData
            The three together. No row is dropped or checked.
        """
        return cls(records, weights, assets.static, assets.history, assets.exposure, assets.groups)

    @property
    def covariates(self) -> Covariates:
        """The assets' covariates, without their names."""
        return Covariates(
            self.static, history=self.history, exposure=self.exposure, groups=self.groups
        )

    @property
    def log_exposure(self) -> Floats | float:
        """The offset of each asset's log hazard."""
        return 0.0 if self.exposure is None else np.log(self.exposure)

    def take(self, rows: Ints, weights: Floats | None = None) -> "TrainingData":
        """The assets at the positions `rows`, with their own weights or with new ones.

        Parameters
        ----------
        rows : ndarray of int, of shape (n_rows,)
            The positions of the assets, which may repeat.
        weights : ndarray of shape (n_rows,), optional
            New weights for the selected assets. By default they keep their own.

        Returns
        -------
        TrainingData
            The ``n_rows`` selected assets.
        """
        part, weights = (
            self.covariates.take(rows),
            self.weights[rows] if weights is None else weights,
        )
        return TrainingData.of(self.records[rows], weights, part)

    def copy(self) -> "TrainingData":
        """Return a copy that later changes to the user's arrays cannot reach.

        Returns
        -------
        TrainingData
            The same assets, in arrays of their own.
        """
        return replace(self.take(np.arange(len(self.weights))), static=self.static.copy("K"))


class LifetimePredictor(Stored, RegressorMixin, BaseEstimator, ABC):
    """What follows from ``predict_lifetimes``, for models and for the wrappers around them."""

    # Weights are counts of assets, so under metadata routing they are wanted without being asked.
    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__score: ClassVar = {"sample_weight": True}

    @abstractmethod
    def predict_lifetimes(self, X: Any = None) -> Lifetimes:
        """Predict the lifetime distribution of each asset."""

    def _read_register(self, X: Any, *, reset: bool) -> Any:
        """`X` as a pandas frame or an array, with its values unchecked, for a wrapper to pass on.

        The wrapped model checks a frame's columns by name. An array must have as many as in `fit`.
        """
        if X is None:
            return None
        if (frame := as_frame(X)) is None:
            # NumPy would turn a list of rows that mix numbers and text into text throughout.
            dtype = object if isinstance(X, list | tuple) else None
            return validate_data(self, X, reset=reset, dtype=dtype, ensure_all_finite=False)
        return validate_data(self, frame, skip_check_array=True) if reset else frame

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        # The score is a log-likelihood, which scikit-learn's checks would take for an R².
        tags.regressor_tags.poor_score = True
        return tags

    def predict(self, X: Any = None) -> Floats:
        """Predict the median life of each asset.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features), optional
            As in `predict_lifetimes`.

        Returns
        -------
        ndarray of shape (n_assets,)
            The median age at failure of a new asset, in the unit of the target.
        """
        return self.predict_lifetimes(X).median()

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Compute the mean log-likelihood per asset, given survival to its entry age.

        Parameters
        ----------
        X : DataFrame, array-like of shape (n_assets, n_features) or None
            The assets, as given to ``fit``.
        y : array-like of shape (n_assets,)
            The target, from :func:`gridsurv.make_target`.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        float
            Higher is better.
        """
        X, y = collected(X), collected(y)
        lifetimes = self.predict_lifetimes(X)
        records = Records.read(y, repeated=lifetimes.has_repeated_failures)
        check_rows(X, None if X is None else lifetimes, y, records, sample_weight)
        weights = check_weights(sample_weight, len(records))
        values, counted = lifetimes.log_likelihood(records), weights > 0
        return float(np.average(values[counted], weights=weights[counted]))


class LifetimeEstimator(LifetimePredictor):
    """The base of all lifetime estimators.

    It checks the input, codes categorical columns, and gives ``predict_lifetimes``, ``predict``
    and ``score``. A subclass implements ``fit``, which calls `read_training_data`, and
    `build_lifetimes`.

    Attributes
    ----------
    categories_ : dict
        The levels of each categorical or text column of ``X``. The first is the reference level,
        and each other level has an indicator named like ``maker[Volta]``.
    max_age_ : float
        The oldest age in the training data. Forecasts and plans warn of extrapolation when they
        reach beyond 1.5 times this age. A lone outlier is left out: one asset that is over twice as
        old as all of twenty or more others.

    See Also
    --------
    HazardModel, MaximumLikelihoodEstimator : These also do the fitting.

    References
    ----------
    - Kalbfleisch, J. D. and Prentice, R. L. (2002), *The Statistical Analysis of Failure Time
      Data*, 2nd edition, Wiley.
    """

    _repeated_failures: ClassVar[bool] = False
    # Whether the model takes categories as codes, and missing values as NaN, as trees do.
    _raw_covariates: ClassVar[bool] = False

    @abstractmethod
    def build_lifetimes(self, covariates: Covariates) -> Lifetimes:
        """Make the fitted lifetime distributions. A subclass implements this.

        Parameters
        ----------
        covariates : Covariates
            The checked rows of ``X``.

        Returns
        -------
        Lifetimes
            One distribution per row.
        """

    def predict_lifetimes(self, X: Any = None) -> Lifetimes:
        """Predict the lifetime distribution of each asset.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features), optional
            The covariates, as in ``fit``. For a model without any, None gives a batch of one.

        Returns
        -------
        Lifetimes
            A batch of distributions, one for each row of `X`.
        """
        check_is_fitted(self)
        X = collected(X)
        return labelled(self.build_lifetimes(self._read_covariates(X, reset=False)), X)

    def read_training_data(
        self, X: Any, y: Any, sample_weight: Any = None
    ) -> tuple[Covariates, TrainingData]:
        """Check the arguments of ``fit``, and set the attributes that describe them.

        Parameters
        ----------
        X : DataFrame, array-like of shape (n_assets, n_features) or None
            The covariates.
        y : target of shape (n_assets,)
            The outcomes, from :func:`gridsurv.make_target`.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets.

        Returns
        -------
        covariates : Covariates
            For the names and the kinds of the columns.
        data : TrainingData
            The rows that enter the fit.
        """
        refuse_r2_of_target(y)
        X, y = collected(X), collected(y)
        covariates = None if X is None else self._read_covariates(X, reset=True)
        records = Records.read(y, repeated=self._repeated_failures)
        if covariates is None:
            covariates = read_covariates(self, None, reset=True, n_rows=len(records))
            covariates = split_exposure(covariates, self, self._exposure_column)
        check_rows(X, covariates, y, records, sample_weight)
        weights = check_weights(sample_weight, len(records))
        if sample_weight is not None:
            warn_of_fractional_weights(weights)
        data = TrainingData.of(records, weights, covariates)
        if not (observed := (weights > 0) & (records.time > records.entry)).all():
            data = data.take(rows := np.flatnonzero(observed))
            if self.categories_ and len(rows):
                # A level that only the other rows have is unseen, and cannot be the reference.
                covariates = self._read_covariates(take_rows(X, rows), reset=True)
                data = replace(data, static=covariates.static)
        self.max_age_ = oldest_supported_age(data.records.time, data.weights)
        return covariates, data

    @property
    def _group_column(self) -> Any:
        """The column of ``X`` that holds the assets' groups, and is not a covariate."""
        return None

    @property
    def _exposure_column(self) -> Any:
        """The column of ``X`` that is the assets' exposure, and not a covariate."""
        return None

    def _read_covariates(self, X: Any, *, reset: bool) -> Covariates:
        covariates = read_covariates(
            self, X, reset=reset, group=self._group_column, raw=self._raw_covariates
        )
        return split_exposure(covariates, self, self._exposure_column)


def check_rows(X: Any, read: Any, y: Any, records: Records, sample_weight: Any) -> None:
    """Raise unless the arguments have the same rows. `read` and `records` are X and y as read."""
    check_same_rows(X=read, y=records)
    if not len(records):
        raise InputError("X and y have no rows. At least one asset is needed.")
    given = {"X": X, "y": y, "sample_weight": sample_weight}
    check_same_rows(**{n: v for n, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)})


def check_exposure(covariates: Covariates, data: TrainingData, proportional: bool) -> float:
    """Run `HistoryColumn.check_exposure`, if there are time-varying covariates."""
    if covariates.column is None or data.history is None:
        return 0.0
    return covariates.column.check_exposure(data.records, data.weights, data.history, proportional)
