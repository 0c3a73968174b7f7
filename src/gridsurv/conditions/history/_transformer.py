"""The base class of the transformers that look up each asset's conditions in a log."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from gridsurv._dates import seconds_per
from gridsurv._messages import describe_rows, listing
from gridsurv._typing import Floats, Ints
from gridsurv._validation import as_frame, require_columns
from gridsurv.base import Stored
from gridsurv.conditions.log import Catalogue, ConditionLog, access, read_times
from gridsurv.exceptions import InputError, InputTypeError


class LogTransformer(Stored, TransformerMixin, BaseEstimator):
    """Replaces the `series` and `start` columns by new ones, and passes the rest through."""

    log: ConditionLog
    series: str
    start: str | None
    unit: str

    @property
    def _catalogue(self) -> Catalogue:
        return access.catalogue(self.log)

    def _new_columns(self) -> list[str]:
        """The names of the columns that the transformer makes."""
        raise NotImplementedError

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the output columns.

        Parameters
        ----------
        input_features : array-like of str, of shape (n_features_in,), optional
            If given, it must equal the columns that were seen in ``fit``.

        Returns
        -------
        ndarray of str, of shape (n_features_out,)
            The new columns, followed by those that pass through.
        """
        check_is_fitted(self)
        if input_features is not None and list(input_features) != self._columns_in:
            raise InputError(
                "input_features is not equal to feature_names_in_. Give the columns that were "
                "seen in fit, or None."
            )
        kept = [name for name in self._columns_in if name not in (self.series, self.start)]
        return np.array([*self._new_columns(), *kept], dtype=object)

    def _locate(self, X: Any, reset: bool) -> tuple[pd.DataFrame, Ints, Floats]:
        """Return the columns that pass through, and each asset's series and starting time.

        `reset` is true in ``fit``. Otherwise `X` must have the columns that were seen there.
        """
        if not reset:
            check_is_fitted(self)
        access.check_log(self.log)
        frame, keys = as_frame(X), [self.series] + ([] if self.start is None else [self.start])
        if frame is None:
            raise InputTypeError(
                f"X must be a DataFrame with the columns {listing(keys)}; got {type(X).__name__}. "
                "After another transformer, use set_output(transform='pandas')."
            )
        require_columns(frame, keys, "X")
        validate_data(self, frame, reset=reset, skip_check_array=True)
        if reset:
            self._columns_in = list(frame.columns)
        rest = frame.drop(columns=keys)
        if taken := [name for name in self._new_columns() if name in rest.columns]:
            raise InputError(
                f"X already has a column {listing(taken)}, which this step would add. Rename it."
            )
        return rest, self._find_series(frame[self.series], reset), self._origins(frame)

    def _find_series(self, names: pd.Series, fitting: bool) -> Ints:
        return find_series(self._catalogue, names, f"X[{self.series!r}]")

    def _origins(self, frame: pd.DataFrame) -> Floats:
        """Each asset's time of installation, on the log's clock."""
        if self.start is not None:
            return read_times(self._catalogue, frame, self.start) if len(frame) else np.empty(0)
        if self.log.is_dated:
            raise InputError(
                "The log's times are dates, so start must name the column of X that holds the "
                "installation dates. start=None is for a log whose clock is the asset's age."
            )
        return np.zeros(len(frame))

    def _age_unit(self) -> float:
        """Clock units per unit of age."""
        age_unit = seconds_per(self.unit)
        return age_unit if self.log.is_dated else 1.0

    def _joined(self, new: Sequence[Any], rest: pd.DataFrame) -> pd.DataFrame:
        columns = pd.DataFrame(dict(zip(self._new_columns(), new, strict=True)), index=rest.index)
        return pd.concat([columns, rest], axis=1) if rest.shape[1] else columns


def find_series(catalogue: Catalogue, names: pd.Series, where: str) -> Ints:
    """The position of each name among the log's series."""
    codes, distinct = pd.factorize(names)
    distinct = pd.Index(np.asarray(distinct, object), object)
    series = np.append(catalogue.labels.astype(object).get_indexer(distinct), -1)[codes]
    if (absent := series < 0).any():
        raise InputError(
            f"{where} names a series that is not in the log in "
            f"{describe_rows(absent, names.index)}: {listing(names[absent].unique())}. The log has "
            f"{listing(catalogue.labels)}. Check the spelling and the type, or add readings.",
            code="unknown_series",
            rows=names.index[absent],
        )
    return series
