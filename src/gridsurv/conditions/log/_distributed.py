"""Readings that stay on a Dask cluster, as lazy parts that each hold some whole series."""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter, getitem
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gridsurv._dates import check_same_zones
from gridsurv._typing import Floats, Ints
from gridsurv._validation import require_columns
from gridsurv.conditions.log._clock import read_clock
from gridsurv.conditions.log._from_frame import choose_columns, read_series, tidy
from gridsurv.conditions.log._ragged import batches, bounds
from gridsurv.conditions.log._readings import Catalogue, Readings
from gridsurv.exceptions import InputError

T = TypeVar("T")

# A part takes about 150 bytes per row while it is binned.
_ROWS_PER_PART = 2**21


def is_distributed(frame: Any) -> bool:
    """Whether `frame` is a Dask frame, or the path of Parquet files."""
    return isinstance(frame, str | os.PathLike) or hasattr(frame, "__dask_graph__")


@dataclass(frozen=True, eq=False)
class DistributedReadings:
    """Implements `Store`. Each part begins at its series in `first`."""

    catalogue: Catalogue
    parts: list[Any]  # delayed `Readings`
    first: Ints
    _known: dict[Any, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    def map(self, function: Callable[[Readings], T]) -> list[T]:
        return _compute([_delayed(function, part) for part in self.parts])

    def by_series(self, function: Callable[..., Floats], series: Ints, *arrays: Floats) -> Floats:
        owner = np.searchsorted(self.first, series, "right") - 1
        groups = pd.Series(owner).groupby(owner).indices or {0: np.arange(0)}
        tasks = [
            _delayed(
                function, self.parts[p], series[rows] - self.first[p], *(a[rows] for a in arrays)
            )
            for p, rows in groups.items()
        ]
        return np.concatenate(_compute(tasks))[np.argsort(np.concatenate(list(groups.values())))]

    def at(self, columns: Sequence[str], series: Ints, times: Floats, hold: bool = False) -> Floats:
        # Answers are kept, since every fold of a search asks about the same failures.
        key, wanted = (tuple(columns), hold), pd.MultiIndex.from_arrays([series, times])
        known = self._known.get(key, pd.DataFrame(np.empty((0, len(columns))), wanted[:0]))
        if len(new := wanted[~wanted.isin(known.index)].unique()):
            queries = (new.get_level_values(level).to_numpy() for level in (0, 1))
            values = self.by_series(lambda part, s, t: part.at(columns, s, t, hold), *queries)
            found = pd.DataFrame(values, new)
            known = self._known[key] = pd.concat([known, found]) if len(known) else found
        return known.to_numpy()[known.index.get_indexer(wanted)]

    def changed(self, function: Callable[[Readings], Readings]) -> "DistributedReadings":
        parts = [_delayed(function, part) for part in self.parts]
        labels = replace(self, parts=parts).map(attrgetter("catalogue.labels"))
        sizes = np.array([len(own) for own in labels])
        catalogue = replace(self.catalogue, labels=labels[0].append(labels[1:]))
        kept = np.flatnonzero(sizes)
        return DistributedReadings(catalogue, [parts[p] for p in kept], bounds(sizes)[kept])


def distribute(
    frame: Any, series: str, times: Sequence[str], columns: Sequence[str] | None, max_gap: Any
) -> DistributedReadings:
    """Count each series' rows, and plan to bring the rows of a series together."""
    try:
        import dask.dataframe as dd
    except ImportError as error:
        raise ImportError(
            "A log of Parquet files needs Dask: install gridsurv's 'dask' extra, or read them "
            "into memory with gridsurv.io.read_conditions."
        ) from error
    if isinstance(frame, str | os.PathLike):
        if not (
            os.path.isdir(frame)
            or str(frame).lower().endswith((".parquet", ".pq"))
            or "://" in str(frame)
        ):
            raise InputError(
                f"{str(frame)!r} is not a folder of Parquet files. For other files, use "
                "gridsurv.io.read_conditions."
            )
        frame = dd.read_parquet(frame if "://" in str(frame) else os.path.abspath(frame))
    require_columns(frame, [series, *times], "The log")
    layout = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in frame.dtypes.items()})
    columns = choose_columns(layout, [series, *times], columns)
    # Dask may partition another choice of columns differently, so the survey reads these too.
    partitions = frame[[series, *times, *columns]].to_delayed()
    surveys = _compute([_delayed(_survey, part, series, times) for part in partitions])
    if not (filled := [p for p, survey in enumerate(surveys) if survey is not None]):
        raise InputError("The log has no rows.")
    counts, dated, aware = zip(*(surveys[p] for p in filled), strict=True)
    check_same_zones(**{f"partition {p}": flag for p, flag in zip(filled, aware, strict=True)})
    every = pd.concat(counts)
    codes, labels = read_series(every.index.to_series())
    offsets = bounds(np.bincount(codes, every).astype(np.intp))
    first = np.array([chosen.start for chosen in batches(offsets, _ROWS_PER_PART)])

    pieces: list[list[Any]] = [[] for _ in first]
    for p, own in zip(filled, counts, strict=True):
        owners = pd.Series(
            np.searchsorted(first, labels.get_indexer(own.index), "right") - 1, own.index
        )
        split = _delayed(_split, partitions[p], series, owners)
        for owner in owners.unique().tolist():
            pieces[owner].append(_delayed(getitem, split, owner))
    parts = [_delayed(_join, series, tuple(times), tuple(columns), max_gap, *own) for own in pieces]
    return DistributedReadings(Catalogue(labels, tuple(columns), dated[0], aware[0]), parts, first)


def _survey(frame: pd.DataFrame, series: str, times: Sequence[str]) -> Any:
    if frame.empty:
        return None
    codes, labels = read_series(frame[series])
    return pd.Series(np.bincount(codes), labels), *read_clock(frame, times)[1:]


def _split(frame: pd.DataFrame, series: str, owners: pd.Series) -> dict[int, pd.DataFrame]:
    if owners.nunique() == 1:
        return {int(owners.iloc[0]): frame}
    return dict(iter(frame.groupby(owners.to_numpy()[read_series(frame[series])[0]])))


def _join(
    series: str, times: Sequence[str], columns: Sequence[str], max_gap: Any, *pieces: Any
) -> Readings:
    frame = pieces[0] if len(pieces) == 1 else pd.concat(pieces)
    return tidy(frame, series, times, columns, max_gap, copy=False)


def _delayed(function: Callable[..., Any], *arguments: Any) -> Any:
    from dask.delayed import delayed

    return delayed(function, pure=False, traverse=False)(*arguments)


def _compute(tasks: list[Any]) -> list[Any]:
    from dask.base import compute
    from dask.local import get_sync

    # Inside a worker, as in a search on the Dask backend, tasks that waited for further tasks
    # could take up every thread. So they do the work themselves.
    scheduler = None
    if (distributed := sys.modules.get("distributed")) is not None:
        try:
            distributed.get_worker()
            scheduler = get_sync
        except ValueError:
            pass
    return list(compute(*tasks, scheduler=scheduler))
