"""The ``history`` column: a pandas extension array whose elements refer to shared bins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype, take
from pandas.api.indexers import check_array_indexer

from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import History, HistoryColumn, HistoryElement, Stored
from gridsurv.conditions.history import _exposure_checks as checks
from gridsurv.conditions.history._growth import GrowingHistory, Growth
from gridsurv.conditions.history._histories import BinnedHistory, BinnedLog, SplicedHistory
from gridsurv.conditions.history._inspections import check_inspections_at_failure
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.target import Records


@dataclass(frozen=True, eq=False)
class HistorySource(Stored):
    """The bins that all rows of a column share. A scenario's `future` applies from `switch` on.

    `future_series` and `switch` have one entry per series of `bins`.
    """

    bins: BinnedLog
    future: BinnedLog | None = None
    future_series: Ints | None = None
    switch: Floats | None = None
    growth: Growth | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def history(self, series: Ints, origin: Floats) -> History:
        """The histories of assets that start on `series` at `origin`."""
        past = BinnedHistory(self.bins, series, origin)
        if self.future is None or self.future_series is None or self.switch is None:
            return past
        others, switch = (
            self.future_series[series],
            (self.switch[series] - origin) / self.bins.age_unit,
        )
        if self.growth is not None:
            return SplicedHistory(past, GrowingHistory(self.growth, others, origin, switch), switch)
        return SplicedHistory(past, BinnedHistory(self.future, others, origin), switch)

    def matches(self, other: "HistorySource") -> bool:
        """Whether references into one mean the same in the other, as they do after pickling."""
        if self.future is None or other.future is None:
            return self.future is other.future and self.bins.matches(other.bins)
        arrays = [(source.future_series, source.switch) for source in (self, other)]
        same_bins = self.bins.matches(other.bins) and self.future.matches(other.future)
        rates = [
            source.growth and (source.growth.rates, source.growth.n_years)
            for source in (self, other)
        ]
        return same_bins and rates[0] == rates[1] and all(map(np.array_equal, *arrays))


@dataclass(frozen=True, slots=True)
class AssetHistory(Stored, HistoryElement):
    """One element of the column."""

    source: HistorySource
    series: int
    origin: float

    def __repr__(self) -> str:
        catalogue = self.source.bins.catalogue
        return f"<{catalogue.labels[self.series]} from {catalogue.format_time(self.origin)}>"

    @staticmethod
    def as_column(elements: Any) -> "HistoryArray":
        return HistoryArray._from_sequence(elements)

    def __float__(self) -> float:
        raise InputTypeError(
            "The history column is not a number: WeibullPH, WeibullAFT and IPLWeibullBayes read "
            "it. Pass it through other steps with a ColumnTransformer and "
            "set_output(transform='pandas'), or use ConditionSummary for plain numeric features. "
            "To select columns, use SelectFromModel or SequentialFeatureSelector."
        )


class HistoryDtype(Stored, ExtensionDtype):
    """The dtype by which estimators find the column."""

    name = "history"
    type = AssetHistory
    na_value = pd.NA

    @classmethod
    def construct_array_type(cls) -> "Any":
        return HistoryArray

    def __repr__(self) -> str:
        return self.name


class HistoryArray(Stored, ExtensionArray, HistoryColumn):
    """Each asset's series and starting time. A series of -1 is a missing element."""

    def __init__(self, source: HistorySource | None, series: Ints, origin: Floats) -> None:
        self.source, self.series, self.origin = source, series, origin

    def history(self) -> History | None:
        return None if self.source is None else self.source.history(self.series, self.origin)

    @property
    def laws(self) -> Mapping[str, Any]:
        return {} if self.source is None else self.source.bins.binning.laws

    @property
    def stresses(self) -> dict[str, tuple[Any, ...]]:
        if self.source is None:
            return {}
        bins = self.source.bins
        return {name: (*law, bins.age_unit) for name, law in bins.binning.identities.items()}

    @property
    def binning(self) -> dict[str, tuple[Any, ...]]:
        if self.source is None:
            return {}
        binning, centres = self.source.bins.binning, self.source.bins.timeline.scales.centre
        setting = (binning.width, binning.method, binning.hold)
        return {name: (*setting, c) for name, c in zip(self.laws, centres.tolist(), strict=True)}

    def check_exposure(
        self, records: Records, weights: Floats, history: History, from_entry: bool
    ) -> float:
        assert self.source is not None
        checks.check_age_unit(self.source.bins, records.time, self.origin)
        share = checks.imputed_share(records, weights, history, from_entry)
        if self.source.bins.inspections:
            check_inspections_at_failure(self.source.bins, records, self.series, self.origin)
        elif len(self) < 3 * len(self.source.bins.catalogue.labels):
            # A failure can change the readings only of a sensor that serves few assets.
            checks.check_jumps_at_failure(self.source.bins, records, history)
        return share

    @classmethod
    def _from_sequence(cls, scalars: Any, *, dtype: Any = None, copy: bool = False) -> Self:
        if isinstance(scalars, cls):
            return scalars.copy() if copy else scalars
        items = [x if isinstance(x, AssetHistory) else _require_missing(x) for x in scalars]
        source = _common_source(*(item.source for item in items if item is not None))
        series = np.array([-1 if item is None else item.series for item in items], np.intp)
        origin = np.array([0.0 if item is None else item.origin for item in items])
        return cls(source, series, origin)

    @classmethod
    def _from_factorized(cls, values: Any, original: Any) -> Self:
        return cls._from_sequence(values)

    @classmethod
    def _concat_same_type(cls, to_concat: Sequence[Self]) -> Self:
        series = np.concatenate([part.series for part in to_concat])
        origin = np.concatenate([part.origin for part in to_concat])
        return cls(_common_source(*(part.source for part in to_concat)), series, origin)

    @property
    def dtype(self) -> HistoryDtype:
        return HistoryDtype()

    @property
    def nbytes(self) -> int:
        return self.series.nbytes + self.origin.nbytes

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and len(key) <= 2:
            key = next((part for part in key if part is not Ellipsis), Ellipsis)
        if pd.api.types.is_integer(key):
            if self.series[key] < 0 or self.source is None:
                return pd.NA
            return AssetHistory(self.source, int(self.series[key]), float(self.origin[key]))
        key = check_array_indexer(self, key)
        return type(self)(self.source, self.series[key], self.origin[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        many = pd.api.types.is_list_like(value)
        new = self._from_sequence(value if many else [value])
        self.source = _common_source(self.source, new.source)
        key = check_array_indexer(self, key)
        self.series[key] = new.series if many else new.series[0]
        self.origin[key] = new.origin if many else new.origin[0]

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, pd.Series | pd.Index | pd.DataFrame):
            return NotImplemented
        try:
            other = self._from_sequence(other if pd.api.types.is_list_like(other) else [other])
            _common_source(self.source, other.source)
        except (TypeError, ValueError):
            return np.zeros(len(self), bool)
        return (self.series == other.series) & (self.origin == other.origin) & ~self.isna()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(np.fromiter(iter(self), object, len(self)), dtype)

    def __arrow_array__(self, type: Any = None) -> Any:
        raise InputTypeError(
            "A history column refers to its log, and cannot be put in a polars frame, an Arrow "
            "table or a Parquet file. Use set_output(transform='pandas') for the ConditionBinner "
            "and the steps after it, or ConditionSummary for plain numeric features.",
            code="history_needs_pandas",
        )

    def isna(self) -> Bools:
        return self.series < 0

    def take(self, indices: Any, *, allow_fill: bool = False, fill_value: Any = None) -> Self:
        _require_missing(fill_value)
        series = take(self.series, indices, allow_fill=allow_fill, fill_value=-1)
        origin = take(self.origin, indices, allow_fill=allow_fill, fill_value=0.0)
        return type(self)(self.source, series, origin)

    def copy(self) -> Self:
        return type(self)(self.source, self.series.copy(), self.origin.copy())


def _require_missing(item: Any) -> Any:
    """Return None for a missing value, and raise for anything else."""
    if not (pd.api.types.is_scalar(item) and pd.isna(item)):
        message = f"A history column cannot hold {item!r}. It comes from ConditionBinner."
        raise InputTypeError(message)


def _common_source(*sources: HistorySource | None) -> HistorySource | None:
    """The source of a column that joins columns with these `sources`, which must all match."""
    distinct = list({id(source): source for source in sources if source is not None}.values())
    if not all(distinct[0].matches(other) for other in distinct[1:]):
        raise InputError(
            "These history columns come from different logs or settings, and cannot be joined. "
            "Join the assets first, and transform them together."
        )
    return distinct[0] if distinct else None
