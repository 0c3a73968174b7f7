"""`FailureLog`: the ages at all the failures of assets that are repaired."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from gridsurv._typing import Bools, Floats, Ints
from gridsurv.exceptions import InputError


@dataclass(frozen=True)
class FailureLog:
    """Asset ``i`` has ``counts[i]`` of the `ages`, which are listed asset by asset."""

    counts: Ints
    ages: Floats

    @classmethod
    def read(cls, column: Any) -> Self:
        """From a column that holds a sequence of ages for each asset."""
        items = np.asarray(column, object)
        try:
            counts = np.fromiter(map(len, items), np.intp, len(items))
            ages = np.concatenate([np.empty(0), *items[counts > 0]], dtype=float)
        except (TypeError, ValueError) as error:
            message = "The field 'ages' of y must hold each asset's ages at failure, as an array."
            raise InputError(f"{message} Build y with target_from_events.") from error
        return cls(counts, ages)

    @cached_property
    def rows(self) -> Ints:
        """The asset of each failure."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def __getitem__(self, assets: Any) -> Self:
        counts, ends = self.counts[assets], np.cumsum(self.counts)[assets]
        positions = np.arange(counts.sum()) + np.repeat(ends - np.cumsum(counts), counts)
        return type(self)(counts, self.ages[positions])

    def where(self, kept: Bools) -> Self:
        """The same assets, with only the failures that are `kept`."""
        return type(self)(np.bincount(self.rows[kept], minlength=len(self.counts)), self.ages[kept])

    def to_column(self) -> np.ndarray:
        """An array of ages for each asset, in a column of objects."""
        column, ages = np.empty(len(self.counts), object), self.ages.copy()
        column.fill(np.empty(0))
        rows, ends = np.flatnonzero(self.counts), np.cumsum(self.counts)
        spans = zip((ends - self.counts)[rows].tolist(), ends[rows].tolist(), strict=True)
        column[rows] = np.fromiter((ages[start:stop] for start, stop in spans), object, len(rows))
        return column
