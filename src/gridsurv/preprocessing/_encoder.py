"""`AssetEncoder`: the raw columns of a register as numeric covariates."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from gridsurv import _validation
from gridsurv._dates import YEAR, read_dates
from gridsurv._frames import collected
from gridsurv._messages import counted, describe_rows, listing, warn
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import Stored, as_histories, indicator_name
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError
from gridsurv.target import Records

# What a level needs to get an indicator: failures, or assets when there is no target.
_FEWEST = {"failures": 3, "assets": 10}
_OUTPUT_NAMES = {"log": "log({})", "date": "year({})"}
_FEWEST_IDENTIFIERS = 10  # fewer distinct values than this may well be levels


class AssetEncoder(Stored, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Encode the raw columns of an asset register as numeric covariates.

    - A **categorical or text** column becomes indicators such as ``maker[Volta]``, one for each
      level apart from the reference level, which is the commonest. A level is rare, and gets no
      indicator, if it has fewer than 3 failures, or fewer than 10 assets when `y` is not given.
      Rare, missing and unseen levels are coded as the average asset: each indicator takes its
      level's share of the training assets, so the linear predictor is the mean over the levels.
    - A **numeric or Boolean** column keeps its name. Missing values are imputed with the median.
    - A **skewed positive size** becomes its natural logarithm, such as ``log(rating_kva)``.
    - A **date** becomes a decimal calendar year, such as ``year(installed)``.
    - A **history** column from a :class:`ConditionBinner` passes through.

    Every imputed or replaced value draws a :class:`DataQualityWarning`.

    Parameters
    ----------
    log : bool, default=True
        Take the logarithm of each numeric column whose training values are positive, span a factor
        of ten or more, and have a skewness above 1 that the logarithm reduces. A later value of
        zero or less has no logarithm, and is taken as the smallest training value.
    max_levels : int or None, default=100
        A column with more levels than this, rare ones included, is refused. None sets no limit.
    passthrough : list of str, optional
        Columns to pass on unchanged, such as the length that a model takes as its ``exposure``.

    Attributes
    ----------
    kinds_ : dict
        How each column is encoded: ``"category"``, ``"number"``, ``"log"``, ``"date"``,
        ``"history"`` or ``"passthrough"``. This and the other dicts are keyed by the name of the
        input column.
    reference_levels_ : dict
        The level at which all of a column's indicators are 0, or None if every level is rare.
    level_shares_ : dict of dict
        For each level that has an indicator, its share of the training assets whose level is
        neither rare nor missing, to four decimals. This is the coding of the average asset.
    rare_levels_ : dict of list
        The levels that were seen in training, but are coded as the average asset.
    medians_ : dict
        The weighted median that replaces missing values, before any logarithm. For dates it is a
        year. Where two values are in the middle, it is the lower.
    minimums_ : dict
        The smallest training value of each column of kind ``"log"``.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Defined only if the columns of `X` have names. Otherwise they are called ``x0``, ``x1``...

    See Also
    --------
    ConditionBinner : Turns sensor series into time-varying covariates.

    References
    ----------
    - Hastie, T., Tibshirani, R. and Friedman, J. (2009), *The Elements of Statistical Learning:
      Data Mining, Inference, and Prediction*, 2nd edition, Springer.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> X = pd.DataFrame({"maker": ["Acme", "Volta"], "built": pd.to_datetime(["1990", "2005"])})
    >>> encoder = gs.AssetEncoder().fit(X, sample_weight=[30, 10])
    >>> encoder.transform(X).round(1)
       maker[Volta]  year(built)
    0           0.0       1990.0
    1           1.0       2005.0
    >>> encoder.reference_levels_, encoder.level_shares_
    ({'maker': 'Acme'}, {'maker': {'Volta': 0.25}})
    """

    # Weights are counts of assets, so under metadata routing they are wanted without being asked.
    __metadata_request__fit: ClassVar = {"sample_weight": True}

    passthrough: Any = None  # for encoders that were stored before this argument

    def __init__(
        self, *, log: bool = True, max_levels: int | None = 100, passthrough: Any = None
    ) -> None:
        self.log = log
        self.max_levels = max_levels
        self.passthrough = passthrough

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn each column's kind, levels and median.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features)
            The raw register. Columns may be numbers, categories, text or dates, with gaps.
        y : target of shape (n_assets,), optional
            Used only to count the failures at each level.
        sample_weight : array-like of shape (n_assets,), optional
            Counts of identical assets. A row of weight zero is ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        if not isinstance(self.log, bool | np.bool_):
            raise InputTypeError(f"log must be True or False; got {self.log!r}.")
        if self.max_levels is not None:
            _validation.check_count(self.max_levels, "max_levels")
        X, y = collected(X), collected(y)
        frame = self._read(X, reset=True)
        weights = _validation.check_weights(sample_weight, len(frame))
        if isinstance(sample_weight, pd.Series):
            _validation.check_same_rows(X=X, sample_weight=sample_weight)
        used = weights > 0
        frame, weights = frame[used], weights[used]
        kept = [self.passthrough] if isinstance(self.passthrough, str) else self.passthrough
        _validation.require_columns(frame, kept := [] if kept is None else list(kept), "X")
        self.kinds_ = {
            name: "passthrough" if name in kept else _column_kind(name, column, weights)
            for name, column in frame.items()
        }
        self.reference_levels_: dict[str, Any] = {}
        self.level_shares_: dict[str, dict[Any, float]] = {}
        self.rare_levels_: dict[str, list[Any]] = {}
        self.medians_: dict[str, float] = {}
        self.minimums_: dict[str, float] = {}
        failed = None
        if y is not None and "category" in self.kinds_.values():
            _validation.check_same_rows(X=X, y=y)
            failed = Records.read(y, repeated=None).counts[used]
        for name, column in frame.items():
            if self.kinds_[name] == "category":
                self._fit_levels(name, column, weights, failed)
            elif self.kinds_[name] not in ("history", "passthrough"):
                self._fit_quantity(name, column, weights)
        if (names := pd.Index(self.get_feature_names_out())).has_duplicates:
            repeated = listing(names[names.duplicated()])
            raise InputError(f"Two encoded columns would be named {repeated}. Rename one in X.")
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """Encode the columns as they were in training.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features)
            The raw register, with the same columns as in `fit`.

        Returns
        -------
        DataFrame of shape (n_assets, n_features_out)
            Under the index of `X`. Every column holds floats, apart from a history.
        """
        check_is_fitted(self)
        frame = self._read(X, reset=False)
        columns: list[Any] = []
        for name, column in frame.items():
            if self.kinds_[name] == "category":
                columns += self._indicators(name, column)
            elif self.kinds_[name] in ("history", "passthrough"):
                columns.append(column.array if (found := as_histories(column)) is None else found)
            else:
                columns.append(self._quantity(name, column))
        encoded = dict(zip(self.get_feature_names_out(), columns, strict=True))
        return pd.DataFrame(encoded, index=frame.index)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the encoded columns.

        Parameters
        ----------
        input_features : array-like of str, of shape (n_features_in,), optional
            The names of the input columns. They must match ``feature_names_in_`` if that exists.

        Returns
        -------
        ndarray of str, of shape (n_features_out,)
            One name for each column that `transform` returns.
        """
        given, names = super().get_feature_names_out(input_features), []
        for shown, (name, kind) in zip(given, self.kinds_.items(), strict=True):
            if kind == "category":
                names += [indicator_name(shown, level) for level in self.level_shares_[name]]
            else:
                names.append(_OUTPUT_NAMES.get(kind, "{}").format(shown))
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = []  # the output is a frame
        return tags

    def _read(self, X: Any, *, reset: bool) -> pd.DataFrame:
        """Check `X`, and return it as a frame with the column names of training."""
        if (frame := _validation.as_frame(X)) is None:
            # NumPy would turn a list of rows that mix numbers and text into text throughout.
            dtype = object if isinstance(X, list | tuple) else None
            frame = pd.DataFrame(check_array(X, dtype=dtype, ensure_all_finite=False))
        _validation.require_columns(frame, frame.columns[frame.columns.duplicated()], "X")
        validate_data(self, frame, reset=reset, skip_check_array=True)
        return frame.set_axis(super().get_feature_names_out(), axis=1)

    def _fit_levels(
        self, name: str, column: pd.Series, weights: Floats, failed: Ints | None
    ) -> None:
        """Find the rare levels of a column, its reference level and the shares of the others."""
        counts = {"assets": weights, "failures": 0 if failed is None else weights * failed}
        totals = pd.DataFrame(counts, column.index).groupby(column, observed=True).sum()
        if self.max_levels is not None and len(totals) > self.max_levels:
            raise InputError(
                f"Column {name!r} has {len(totals):,} levels ({listing(totals.index)}), and "
                f"max_levels is {self.max_levels}. Merge them into fewer or drop the column; or "
                "raise max_levels, to give an indicator to each level that is not rare.",
                code="too_many_levels",
                column=name,
                n_levels=len(totals),
            )
        noun = "assets" if failed is None else "failures"
        enough = totals[noun] >= (fewest := _FEWEST[noun])
        sizes = totals["assets"][enough].sort_values(ascending=False, kind="stable")
        self.reference_levels_[name] = next(iter(sizes.index), None)
        self.level_shares_[name] = (sizes / sizes.sum()).round(4).iloc[1:].to_dict()
        self.rare_levels_[name] = rare = list(totals.index[~enough])
        if rare:
            message = (
                f"Column {name!r} has fewer than {fewest} {noun} in {counted(len(rare), 'level')} "
                f"({listing(rare)}), too few to measure a difference. Those assets were taken as "
                "average, which overstates their risk if they are better. Merge rare levels with "
                "similar ones, if you know which those are."
            )
            warn(message, DataQualityWarning, "rare_levels", column=name, levels=rare)
        elif len(sizes) < 2:
            message = (
                f"Column {name!r} has fewer than two levels, so it gives no covariate. Leave it "
                "out of the covariates."
            )
            warn(message, DataQualityWarning, "constant_covariate", column=name)

    def _fit_quantity(self, name: str, column: pd.Series, weights: Floats) -> None:
        """Find the median of numbers or dates, and decide whether to take logarithms."""
        values = _read_quantity(name, column, self.kinds_[name])
        if not (known := ~np.isnan(values)).any():
            message = f"Column {name!r} is empty. Leave it out of the covariates."
            raise InputError(message, code="empty_column", column=name)
        values, weights = values[known], weights[known]
        median = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
        self.medians_[name] = float(median)
        if self.log and self.kinds_[name] == "number" and _is_skewed_size(values, weights):
            self.kinds_[name], self.minimums_[name] = "log", float(values.min())

    def _indicators(self, name: str, column: pd.Series) -> list[Floats]:
        """One array for each level that has an indicator, with its share for an average asset."""
        shares, missing = self.level_shares_[name], column.isna().to_numpy()
        levels = pd.Index([*shares, self.reference_levels_[name]], dtype=object)
        codes = np.where(missing, -1, levels.get_indexer(column.astype(object)))
        unseen = (codes < 0) & ~missing & ~column.isin(self.rare_levels_[name]).to_numpy()
        average = (
            "an average of the levels. The risk of those assets may differ from that, so correct "
            "the values if you know them"
        )
        _warn_of_rows("missing_levels", column, missing, "is missing", average)
        problem = f"has a level not seen in training ({listing(column[unseen].unique())})"
        _warn_of_rows("unseen_levels", column, unseen, problem, average)
        return [np.where(codes < 0, share, codes == k) for k, share in enumerate(shares.values())]

    def _quantity(self, name: str, column: pd.Series) -> Floats:
        """Numbers or years with the missing ones imputed, or their logarithms."""
        values, median = _read_quantity(name, column, self.kinds_[name]), self.medians_[name]
        missing = np.isnan(values)
        _warn_of_rows(
            "missing_values",
            column,
            missing,
            "is missing",
            f"the median, {median:g}. The risk of those assets may differ from that, so fill in "
            "the values if you know them",
        )
        values = np.where(missing, median, values)
        if self.kinds_[name] != "log":
            return values
        smallest = self.minimums_[name]
        taken = f"the smallest training value, {smallest:g}. Use NaN for a value that is unknown"
        _warn_of_rows("nonpositive_values", column, values <= 0, "is zero or negative", taken)
        return np.log(np.where(values > 0, values, smallest))


def _warn_of_rows(code: str, column: pd.Series, rows: Bools, problem: str, taken_as: str) -> None:
    """Say which values of a column were replaced, if any were."""
    if rows.any():
        where = describe_rows(rows, column.index)
        message = f"Column {column.name!r} {problem} in {where}, and was taken as {taken_as}."
        warn(message, DataQualityWarning, code, column=column.name, rows=column.index[rows])


def _column_kind(name: str, column: pd.Series, weights: Floats) -> str:
    """Classify a column as ``"history"``, ``"category"``, ``"date"`` or ``"number"``."""
    if as_histories(column) is not None:
        return "history"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "category"
    if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime"):
        return "date"
    if column.dtype.kind in "OU":
        if not all(map(pd.api.types.is_scalar, column)):
            raise InputTypeError(
                f"Column {name!r} holds lists, dicts or other objects. Each value in the X "
                "argument must be a string, a number or a date."
            )
        if any(isinstance(value, str) for value in column):
            _check_text(name, column.dropna(), weights[column.notna()])
            return "category"
    return "number"


def _check_text(name: str, text: pd.Series, weights: Floats) -> None:
    """Refuse text whose values are not levels. A categorical dtype says that they are."""
    _validation.check_labels(levels := text.unique(), name)
    if len(levels) >= max(_FEWEST_IDENTIFIERS, 0.9 * np.maximum(weights, 1).sum()):
        raise InputError(
            f"Column {name!r} seems to be an identifier, since nearly every asset has its own "
            f"value ({listing(levels)}). Drop it, or make it the index with set_index({name!r}).",
            code="identifier_column",
            column=name,
        )


def _read_quantity(name: str, column: pd.Series, kind: str) -> Floats:
    """Read numbers, or dates as decimal calendar years, with NaN for what is missing."""
    if kind == "date":
        return 1970 + read_dates(column, f"Column {name!r}").seconds / YEAR
    values = _validation.as_numbers(column, f"Column {name!r}")
    remedy = "Correct the values, or set them to NaN if they are unknown."
    _validation.refuse_rows(np.isinf(values), f"Column {name!r} is infinite", remedy, column.index)
    return values


def _is_skewed_size(values: Floats, weights: Floats) -> bool:
    """Whether positive values span a factor of ten, with a long right tail that logs shorten.

    The skewness must exceed 1, and exceed the absolute skewness of the logarithms by a tenth. The
    margin leaves out a column of two values, whose logarithms have the very same skewness.
    """
    if not 0 < values.min() <= values.max() / 10:
        return False
    skewness_of_logs = abs(_skewness(np.log(values), weights))
    return _skewness(values / values.max(), weights) > max(1.0, 1.1 * skewness_of_logs)


def _skewness(values: Floats, weights: Floats) -> float:
    deviations = values - np.average(values, weights=weights)
    second, third = (np.average(deviations**power, weights=weights) for power in (2, 3))
    return float(third / second**1.5)
