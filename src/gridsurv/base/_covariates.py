"""Reading ``X``: static numeric columns, and at most one history column."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from gridsurv._typing import Floats
from gridsurv._validation import as_frame, as_numbers, listing, refuse_rows
from gridsurv.base._history import History
from gridsurv.conditions.history._column import AssetHistory, HistoryArray, as_histories
from gridsurv.conditions.history._histories import Bins


@dataclass(frozen=True)
class Covariates:
    """A checked ``X``."""

    static: Floats
    static_names: list[str]
    labels: pd.Index | None = None
    column: HistoryArray | None = None

    def __len__(self) -> int:
        return len(self.static)

    @property
    def history(self) -> History | None:
        """The assets' changing conditions, if they have any."""
        if self.column is None or self.column.source is None:
            return None
        return self.column.source.history(self.column.series, self.column.origin)

    @property
    def bins(self) -> Bins | None:
        """The binned log that the histories refer to, if there are any."""
        if self.column is None or self.column.source is None:
            return None
        return self.column.source.bins

    @property
    def binning(self) -> dict[str, tuple[Any, ...]]:
        """Each stress's name, with what tells one log and one way of binning it from another."""
        if (bins := self.bins) is None:
            return {}
        binning, timeline = bins.binning, bins.timeline
        setting = (binning.width, binning.method, binning.hold)
        pairs = zip(binning.laws, timeline.scales.centre.tolist(), strict=True)
        return {name: (*setting, centre) for name, centre in pairs}

    @property
    def stresses(self) -> dict[str, tuple[Any, ...]]:
        """Each stress's name, with what identifies its law and the unit of age."""
        if (bins := self.bins) is None:
            return {}
        return {name: (*law._identity(), bins.tick) for name, law in bins.binning.laws.items()}


def read_covariates(
    estimator: BaseEstimator, X: Any, *, reset: bool, n_rows: int = 1
) -> Covariates:
    """Check `X`, and set or check ``n_features_in_``. None stands for `n_rows` empty rows."""
    frame = as_frame(X)
    is_table = isinstance(X, np.ndarray) and X.ndim == 2
    if is_table and any(isinstance(x, AssetHistory | str) for x in X[:1].ravel()):
        frame = pd.DataFrame(X)
    if X is None or (frame is not None and frame.shape[1] == 0):
        if reset:
            estimator.n_features_in_ = 0
            vars(estimator).pop("feature_names_in_", None)
        elif estimator.n_features_in_:
            raise ValueError(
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
            raise TypeError(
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
            raise ValueError(
                f"Column {name!r} of X is categorical. Encode it with OneHotEncoder(drop='first', "
                "sparse_output=False).set_output(transform='pandas'), or convert it with "
                "astype(float) if it is a quantity."
            )
        elif column.dtype.kind == "M":
            raise TypeError(
                f"Column {name!r} of X holds dates. Give it to a ConditionBinner as start, turn it "
                "into a number such as the year, or drop it."
            )
        else:
            names.append(name)
            columns.append(as_numbers(column, f"Column {name!r} of X"))
    if len(histories) > 1:
        raise ValueError(
            "X has more than one history column. Put all the stresses in one log and one binner."
        )
    static = np.array(columns).T if columns else np.empty((len(frame), 0))
    return Covariates(static, names, frame.index, histories[0] if histories else None)
