"""Reading ``X``: static numeric columns, and at most one history column."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from gridsurv._messages import listing
from gridsurv._typing import Floats
from gridsurv._validation import as_frame, as_numbers, refuse_rows
from gridsurv.base._history import History, HistoryColumn, HistoryElement
from gridsurv.exceptions import InputError, InputTypeError


@dataclass(frozen=True)
class Covariates:
    """A checked ``X``."""

    static: Floats
    static_names: list[str]
    labels: pd.Index | None = None
    column: HistoryColumn | None = None

    def __len__(self) -> int:
        return len(self.static)

    @property
    def history(self) -> History | None:
        """The assets' changing conditions, if they have any."""
        return None if self.column is None else self.column.history()

    @property
    def stresses(self) -> dict[str, tuple[Any, ...]]:
        """See `HistoryColumn.stresses`."""
        return {} if self.column is None else self.column.stresses


def read_covariates(
    estimator: BaseEstimator, X: Any, *, reset: bool, n_rows: int = 1
) -> Covariates:
    """Check `X`, and set or check ``n_features_in_``. None stands for `n_rows` empty rows."""
    frame = as_frame(X)
    is_table = isinstance(X, np.ndarray) and X.ndim == 2
    if is_table and any(isinstance(x, HistoryElement | str) for x in X[:1].ravel()):
        frame = pd.DataFrame(X)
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
            return Covariates(np.empty((n_rows, 0)), [])
        return Covariates(np.empty((len(frame), 0)), [], frame.index)
    if frame is not None:
        validate_data(estimator, frame, reset=reset, skip_check_array=True)
        covariates = _read_frame(frame)
    else:
        if hasattr(X, "toarray"):
            raise InputTypeError(
                "Sparse X is not supported. Use OneHotEncoder(sparse_output=False), or X.toarray()."
            )
        static = check_array(X, dtype=np.float64, ensure_all_finite=False, input_name="X")
        validate_data(estimator, static, reset=reset, skip_check_array=True)
        covariates = Covariates(static, [f"x{j}" for j in range(static.shape[1])])
    with np.errstate(over="ignore", invalid="ignore"):
        suspect = not np.isfinite(covariates.static.sum())
    if suspect:
        bad = ~np.isfinite(covariates.static)
        names = listing(np.array(covariates.static_names)[bad.any(axis=0)])
        remedy = "Impute the values, with SimpleImputer for example, or leave those assets out."
        refuse_rows(
            bad.any(axis=1), f"Column {names} of X is NaN or infinite", remedy, covariates.labels
        )
    return covariates


def _read_frame(frame: pd.DataFrame) -> Covariates:
    named = all(isinstance(name, str) for name in frame.columns)
    names, columns, histories = [], [], []
    for position, (label, column) in enumerate(frame.items()):
        name = str(label) if named else f"x{position}"
        if (found := as_histories(column)) is not None:
            remedy = "Transform those assets with the ConditionBinner too."
            refuse_rows(found.isna(), f"Column {name!r} of X is missing", remedy, frame.index)
            histories.append(found)
        elif isinstance(column.dtype, pd.CategoricalDtype):
            raise InputError(
                f"Column {name!r} of X is categorical. Encode it with OneHotEncoder(drop='first', "
                "sparse_output=False).set_output(transform='pandas'), or convert it with "
                "astype(float) if it is a quantity."
            )
        elif column.dtype.kind == "M":
            raise InputTypeError(
                f"Column {name!r} of X holds dates. Give it to a ConditionBinner as start, turn it "
                "into a number such as the year, or drop it."
            )
        else:
            names.append(name)
            columns.append(as_numbers(column, f"Column {name!r} of X"))
    if len(histories) > 1:
        raise InputError(
            "X has more than one history column. Put all the stresses in one log and one binner."
        )
    static = np.array(columns).T if columns else np.empty((len(frame), 0))
    return Covariates(static, names, frame.index, histories[0] if histories else None)


def as_histories(column: pd.Series) -> Any:
    """The column as a `HistoryColumn`, or None if it holds something else."""
    if isinstance(column.array, HistoryColumn):
        return column.array
    if column.dtype == object and len(column) and isinstance(column.iloc[0], HistoryElement):
        return column.iloc[0].as_column(column)
    return None
