"""Reading ``X``: numeric and categorical columns, and at most one history column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from gridsurv._messages import listing
from gridsurv._typing import Floats, Ints
from gridsurv._validation import as_frame, as_numbers, explaining_text, read_sizes, refuse_rows
from gridsurv.base._categories import find_levels, indicators, level_codes
from gridsurv.base._history import History, HistoryColumn, HistoryElement
from gridsurv.exceptions import InputError, InputTypeError


@dataclass(frozen=True)
class Covariates:
    """A checked ``X``, as a model receives it.

    Attributes
    ----------
    static : ndarray of shape (n_assets, n_static)
        The numeric columns, and the indicators of the categorical ones. All are finite. A tree
        model instead gets each category's position among its levels, and NaN for a missing value.
    static_names : list of str
    labels : Index or None
        The row labels of ``X``, if it has any.
    column, history : object or None
        The ``history`` column of a `ConditionBinner`, and the time-varying covariates in it.
    exposure : ndarray of shape (n_assets,) or None
        For a model that names such a column, the sizes to which the hazards are proportional.
    groups : ndarray of shape (n_assets,) or None
        For a model that names such a column, the label of each asset's group or cluster.

    See Also
    --------
    TrainingData : The covariates of a fit, together with its target and weights.
    LifetimeEstimator : Its ``build_lifetimes`` receives these.
    """

    static: Floats
    static_names: Sequence[str] = ()
    labels: pd.Index | None = None
    column: HistoryColumn | None = None
    history: History | None = None
    exposure: Floats | None = None
    groups: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.static)

    def take(self, rows: Ints) -> "Covariates":
        """The covariates of the assets at the positions `rows`, without their labels.

        Parameters
        ----------
        rows : ndarray of int, of shape (n_rows,)
            The positions of the assets, which may repeat.

        Returns
        -------
        Covariates
            Those of the ``n_rows`` selected assets.
        """
        exposure, groups = (None if a is None else a[rows] for a in (self.exposure, self.groups))
        part = replace(self, static=self.static[rows], exposure=exposure, groups=groups)
        return replace(part, labels=None, history=self.history and self.history.take(rows))

    @property
    def names(self) -> list[str]:
        """The names of all covariates: the time-varying ones, and then the static ones."""
        return [*self.stresses, *self.static_names]

    @property
    def stresses(self) -> dict[str, tuple[Any, ...]]:
        """The name of each time-varying covariate, with values that identify its stress law."""
        return {} if self.column is None else self.column.stresses


def read_covariates(
    estimator: BaseEstimator,
    X: Any,
    *,
    reset: bool,
    n_rows: int = 1,
    group: Any = None,
    raw: bool = False,
) -> Covariates:
    """Check `X`, where None stands for `n_rows` rows without columns.

    With `reset`, the columns and their categories are recorded on `estimator`. Otherwise they must
    match what was recorded. The column `group`, by name or position, is not a covariate. With
    `raw`, categories become codes and missing values are allowed.
    """
    frame = as_frame(X)
    is_table = isinstance(X, np.ndarray) and X.ndim == 2
    if is_table and any(isinstance(x, HistoryElement | str) for x in X[:1].ravel()):
        frame = pd.DataFrame(X)
    if reset:
        estimator.categories_ = {}
    if X is None or (frame is not None and frame.shape[1] == 0):
        if reset:
            estimator.n_features_in_ = 0
            vars(estimator).pop("feature_names_in_", None)
        elif estimator.n_features_in_:
            raise InputError(
                f"X has no columns, but {type(estimator).__name__} was fitted on "
                f"{estimator.n_features_in_}. Give the covariates of the assets."
            )
        if frame is None:
            return Covariates(np.empty((n_rows, 0)))
        return Covariates(np.empty((len(frame), 0)), [], frame.index)
    if frame is None and (estimator.categories_ or isinstance(group, Integral)):
        frame = pd.DataFrame(np.asarray(X, object))
    if frame is not None:
        validate_data(estimator, frame, reset=reset, skip_check_array=True)
        covariates = _read_frame(estimator, frame, reset, group, raw)
    elif hasattr(X, "toarray"):
        raise InputTypeError(
            "Sparse X is not supported. Use OneHotEncoder(sparse_output=False), or X.toarray()."
        )
    else:
        with explaining_text(X, "Give X as a DataFrame, in which text is read as categories."):
            static = check_array(X, dtype=np.float64, ensure_all_finite=False, input_name="X")
        validate_data(estimator, static, reset=reset, skip_check_array=True)
        covariates = Covariates(static, [f"x{j}" for j in range(static.shape[1])])
    # One sum is much quicker than a test of every value, and a large X is seldom at fault.
    with np.errstate(over="ignore", invalid="ignore"):
        suspect = not np.isfinite(covariates.static.sum())
    if suspect:
        bad = np.isinf(covariates.static) if raw else ~np.isfinite(covariates.static)
        names = listing(np.array(covariates.static_names)[bad.any(axis=0)])
        remedy = "Impute the values, with AssetEncoder or SimpleImputer, or leave those assets out."
        problem = f"Column {names} of X is {'' if raw else 'NaN or '}infinite"
        refuse_rows(bad.any(axis=1), problem, remedy, covariates.labels, "missing_covariate")
    return covariates


def _read_frame(
    estimator: BaseEstimator, frame: pd.DataFrame, reset: bool, group: Any, raw: bool
) -> Covariates:
    names = getattr(estimator, "feature_names_in_", [f"x{j}" for j in range(frame.shape[1])])
    columns, histories, groups, group = [], [], None, _column_name(estimator, group)
    for name, (_, column) in zip(names, frame.items(), strict=True):
        if (found := as_histories(column)) is not None:
            remedy = "Transform those assets with the ConditionBinner too."
            refuse_rows(found.isna(), f"Column {name!r} of X is missing", remedy, frame.index)
            histories.append(found)
            continue
        if name == group:
            groups = column.to_numpy(object)
            continue
        if reset and (levels := find_levels(column, name)) is not None:
            estimator.categories_[name] = levels
        if name in estimator.categories_ and raw:
            columns.append((name, level_codes(column, name, estimator.categories_[name])))
        elif name in estimator.categories_:
            columns += indicators(column, name, estimator.categories_[name])
        elif column.dtype.kind == "M":
            raise InputTypeError(
                f"Column {name!r} of X holds dates. Give it to a ConditionBinner as start, turn it "
                "into a number such as the year (AssetEncoder does that), or drop it."
            )
        else:
            columns.append((name, as_numbers(column, f"Column {name!r} of X")))
    if len(histories) > 1:
        raise InputError(
            "X has more than one history column, and a model takes only one. Put all the stresses "
            "in one log and one binner."
        )
    static = np.array([values for _, values in columns]).reshape(len(columns), len(frame)).T
    varying = histories[0] if histories else None
    history = None if varying is None else varying.history()
    names = [name for name, _ in columns]
    return Covariates(static, names, frame.index, varying, history, groups=groups)


def _column_name(estimator: BaseEstimator, column: Any) -> Any:
    """The name under which a column is read, from its name or its position."""
    if not isinstance(column, str | Integral | None):
        message = "A column of X must be given by its name, and not as the column itself."
        raise InputTypeError(message)
    if not isinstance(column, Integral):
        return column
    names = getattr(estimator, "feature_names_in_", None)
    return f"x{column}" if names is None else dict(enumerate(names)).get(int(column), column)


def split_exposure(covariates: Covariates, estimator: BaseEstimator, column: Any) -> Covariates:
    """Take the numeric `column`, given by name or position, out of the covariates as exposure."""
    if column is None:
        return covariates
    column, names = _column_name(estimator, column), list(covariates.static_names)
    if column not in names:
        raise InputError(
            f"exposure={column!r} must name a numeric column of X, which has [{listing(names)}]. "
            "In a pipeline it must reach the model unchanged and by name, as with "
            f"AssetEncoder(passthrough=[{column!r}]).",
            code="missing_column",
            column=column,
        )
    sizes = pd.Series(covariates.static[:, (j := names.index(column))], covariates.labels)
    return replace(
        covariates,
        static=np.delete(covariates.static, j, axis=1),
        static_names=names[:j] + names[j + 1 :],
        exposure=read_sizes(sizes, f"The exposure {column!r}", sizes),
    )


def as_histories(column: pd.Series) -> Any:
    """The column as a `HistoryColumn`, or None if it holds something else."""
    if isinstance(column.array, HistoryColumn):
        return column.array
    if column.dtype == object and len(column) and isinstance(column.iloc[0], HistoryElement):
        return column.iloc[0].as_column(column)
    return None


def require_static(covariates: Covariates, estimator: BaseEstimator) -> None:
    """Refuse time-varying covariates on behalf of an estimator that cannot use them."""
    if covariates.column is not None:
        raise InputError(
            f"X has a history column, but {type(estimator).__name__} takes static covariates "
            "only. Use WeibullAFT or WeibullPH for time-varying covariates."
        )
