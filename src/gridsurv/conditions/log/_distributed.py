"""Readings that stay on a Dask cluster, as lazy parts that each hold some whole series."""

import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from operator import attrgetter, getitem
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from gridsurv._dates import check_same_zones
from gridsurv._typing import Floats, Ints
from gridsurv._validation import require_columns
from gridsurv.conditions.log._from_frame import (
    choose_columns,
    is_numeric,
    read_clock,
    read_frame,
    read_series,
)
from gridsurv.conditions.log._ragged import batches, to_offsets
from gridsurv.conditions.log._readings import Catalogue, Readings
from gridsurv.exceptions import InputError

T = TypeVar("T")

# A part takes about 150 bytes per row while it is binned.
_ROWS_PER_PART = 2**21
_FIRST_PARTS, _BYTES_PER_ROUND = 2, 2**27
_NEVER_NUMBERS = (pd.StringDtype, pd.CategoricalDtype)


def is_distributed(frame: Any) -> bool:
    """Whether `frame` is a Dask frame, or the path of Parquet files."""
    return isinstance(frame, str | os.PathLike) or hasattr(frame, "__dask_graph__")


@dataclass(frozen=True, eq=False)
class DistributedReadings:
    """The counterpart of `Readings` on Dask, whose docstrings describe the methods.

    Each of `parts` is a delayed `Readings` of some consecutive series, and `first` holds the
    position of each part's first series in the catalogue.
    """

    catalogue: Catalogue
    parts: list[Any]
    first: Ints
    _known: dict[Any, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    def map(self, function: Callable[[Readings], T]) -> list[T]:
        return _compute([_delayed(function, part) for part in self.parts])

    def stream(self, function: Callable[[Readings], T]) -> Iterator[T]:
        # Each round takes as many parts as the last one suggests will fit in memory.
        done, size = 0, _FIRST_PARTS
        while parts := self.parts[done : done + size]:
            results = replace(self, parts=parts).map(function)
            n_bytes = len(pickle.dumps(results[0], 5))
            done, size = done + len(parts), max(_BYTES_PER_ROUND // n_bytes, 1)
            while results:
                yield results.pop(0)

    def by_series(self, function: Callable[..., Floats], series: Ints, *arrays: Floats) -> Floats:
        owner = np.searchsorted(self.first, series, "right") - 1
        groups = pd.Series(owner).groupby(owner).indices or {0: np.arange(0)}
        tasks = []
        for p, rows in groups.items():
            queries = series[rows] - self.first[p], *(array[rows] for array in arrays)
            tasks.append(_delayed(function, self.parts[p], *queries))
        return np.concatenate(_compute(tasks))[np.argsort(np.concatenate(list(groups.values())))]

    def at(self, columns: Sequence[str], series: Ints, times: Floats, hold: bool = False) -> Floats:
        # Results are cached, since every fold of a search asks about the same failures.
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
        return DistributedReadings(catalogue, [parts[p] for p in kept], to_offsets(sizes)[kept])


Store: TypeAlias = Readings | DistributedReadings


def distribute(
    frame: Any, series: str, times: Sequence[str], columns: Sequence[str] | None, max_gap: Any
) -> DistributedReadings:
    """Count the rows of each series, and build a lazy shuffle that brings them together.

    The series are grouped into parts of bounded size. Each of the frame's partitions is split by
    part, and each part joins its pieces and reads them as a frame in memory.
    """
    try:
        import dask.dataframe as dd
    except ImportError as error:
        raise ImportError(
            "A log of Parquet files needs Dask: install gridsurv's 'dask' extra, or read them "
            "into memory with gridsurv.io.read_conditions."
        ) from error
    if isinstance(frame, str | os.PathLike):
        path, is_url = str(frame), "://" in str(frame)
        if not (is_url or os.path.isdir(frame) or path.lower().endswith((".parquet", ".pq"))):
            remedy = "For other files, use gridsurv.io.read_conditions."
            raise InputError(f"{path!r} is not a folder of Parquet files. {remedy}")
        frame = dd.read_parquet(frame if is_url else os.path.abspath(frame))
    require_columns(frame, [series, *times], "The log")
    keys = [series, *times]
    columns = choose_columns(frame if columns is not None else _layout(frame, keys), keys, columns)
    # Dask may partition another choice of columns differently, so the survey reads these too.
    partitions = frame[[*keys, *columns]].to_delayed()
    surveys = _compute([_delayed(_survey, part, series, times) for part in partitions])
    if not (filled := [p for p, survey in enumerate(surveys) if survey is not None]):
        raise InputError("The log has no rows. Check any filter that made it.", code="no_readings")
    counts, dated, aware = zip(*(surveys[p] for p in filled), strict=True)
    check_same_zones(**{f"partition {p}": flag for p, flag in zip(filled, aware, strict=True)})
    every = pd.concat(counts)
    codes, labels = read_series(every.index.to_series())
    offsets = to_offsets(np.bincount(codes, every).astype(np.intp))
    first = np.array([chosen.start for chosen in batches(offsets, _ROWS_PER_PART)])

    pieces: list[list[Any]] = [[] for _ in first]
    for p, own in zip(filled, counts, strict=True):
        owners = np.searchsorted(first, labels.get_indexer(own.index), "right") - 1
        split = _delayed(_split, partitions[p], series, pd.Series(owners, own.index))
        for owner in np.unique(owners).tolist():
            pieces[owner].append(_delayed(getitem, split, owner))
    parts = [_delayed(_join, series, tuple(times), tuple(columns), max_gap, *own) for own in pieces]
    return DistributedReadings(Catalogue(labels, tuple(columns), dated[0], aware[0]), parts, first)


def _layout(frame: Any, keys: list[str]) -> pd.DataFrame:
    """A small frame whose columns are numeric where those of the Dask frame are."""
    columns = {name: pd.Series(dtype=dtype) for name, dtype in frame.dtypes.items()}
    layout = pd.DataFrame(columns)
    for name, column in columns.items():
        if name in keys or column.dtype.kind != "O" or isinstance(column.dtype, _NEVER_NUMBERS):
            continue
        # Only the values tell decimals from other objects.
        firsts = frame[name].dropna().map_partitions(pd.Series.head, 1).compute()
        layout[name] = pd.Series(dtype=float if is_numeric(firsts) else object)
    return layout


def _survey(frame: pd.DataFrame, series: str, times: Sequence[str]) -> Any:
    """A partition's number of rows per series, and whether it has dates and a time zone."""
    if frame.empty:
        return None
    codes, labels = read_series(frame[series])
    return pd.Series(np.bincount(codes), labels), *read_clock(frame, times)[1:]


def _split(frame: pd.DataFrame, series: str, owners: pd.Series) -> dict[int, pd.DataFrame]:
    """Divide a partition among the parts. `owners` gives the part of each of its series."""
    if owners.nunique() == 1:
        return {int(owners.iloc[0]): frame}
    return dict(iter(frame.groupby(owners.to_numpy()[read_series(frame[series])[0]])))


def _join(
    series: str, times: Sequence[str], columns: Sequence[str], max_gap: Any, *pieces: Any
) -> Readings:
    frame = pieces[0] if len(pieces) == 1 else pd.concat(pieces)
    return read_frame(frame, series, times, columns, max_gap, copy=False)


def _delayed(function: Callable[..., Any], *arguments: Any) -> Any:
    from dask.delayed import delayed

    return delayed(function, pure=False, traverse=False)(*arguments)


def _compute(tasks: list[Any]) -> list[Any]:
    from dask.base import compute
    from dask.local import get_sync

    # Inside a worker, as in a search on the Dask backend, tasks that waited for further tasks
    # could take up every thread and deadlock. There the tasks are run synchronously.
    scheduler = None
    if (distributed := sys.modules.get("distributed")) is not None:
        with suppress(ValueError):  # raised outside a worker
            distributed.get_worker()
            scheduler = get_sync
    return list(compute(*tasks, scheduler=scheduler))
