"""`ConditionLog`: sensor readings, shared by every pipeline that uses them."""

import hashlib
import os
import shutil
import sys
import tempfile
import threading
import uuid
import weakref
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv._messages import listing
from gridsurv.base import Stored, called_from
from gridsurv.conditions.log._distributed import Store, distribute, is_distributed
from gridsurv.conditions.log._from_frame import read_frame, read_moment
from gridsurv.conditions.log._readings import Catalogue, Derivation, Readings
from gridsurv.exceptions import InputError


class ConditionLog(Stored):
    """Sensor readings in long form, from which time-varying covariates are made.

    A series is a weather station shared by many assets, or one asset's own sensor. Rows may come
    in any order and at any spacing. A reading holds until the next one in its column (last
    observation carried forward), and the last holds for the series' median spacing. Exact
    duplicates are dropped. Two different values at one time raise an error, except in the repeated
    hour of a clock change, where each holds for half of the time.

    The log is immutable, so ``clone`` and ``deepcopy`` return the same object. It caches the bins
    that were made from it, so a grid search bins the readings only once per setting.

    Parameters
    ----------
    frame : pandas, polars, Arrow or Dask frame, or path
        One row per series and time. A Dask frame or a folder of Parquet files stays where it is,
        is binned by Dask's workers, and must not change while the log is in use.
    series : str
        The column that names the series, by strings, numbers or categories.
    time : str
        The column of times: datetimes, ISO 8601 text, or numbers in the unit of the ages.
    columns : list of str, optional
        The columns of readings to keep. By default, every other numeric column.
    max_gap : "auto", duration, number or None, default="auto"
        The longest that a reading holds; beyond it the record has a gap. ``"auto"`` is ten times
        the 90th percentile of the column's first 1,000 spacings in that series, and on a calendar
        at least a day. None holds a reading until the next, as for a log of changes.
    cache_dir : path, optional
        Where processes share bins. By default a private temporary folder, made when the log is
        first pickled and removed with the log. Its files can be deleted at any time.
    copy : bool, default=True
        False shares the frame's memory, where its readings are floats in order of series and time.
        The frame must then not change while the log is in use.

    See Also
    --------
    ConditionBinner : Turns a log into time-varying covariates.
    ConditionSummary : Turns a log into static covariates.

    Examples
    --------
    >>> import pandas as pd
    >>> weather = pd.DataFrame({
    ...     "station": "north",
    ...     "time": pd.date_range("2020-01-01", periods=3, freq="h"),
    ...     "temp_c": [4.0, 3.5, 3.1],
    ... })
    >>> ConditionLog(weather, series="station", time="time")
    <ConditionLog: 3 rows of 'temp_c' in 1 series>
    """

    _derivation: Derivation | None = None  # how some columns follow from the others, if they do

    def __init__(
        self,
        frame: Any,
        *,
        series: str,
        time: str,
        columns: Sequence[str] | None = None,
        max_gap: Any = "auto",
        cache_dir: str | os.PathLike[str] | None = None,
        copy: bool = True,
    ) -> None:
        read = distribute if is_distributed(frame) else partial(read_frame, copy=copy)
        self._start(read(frame, series, [time], columns, max_gap), cache_dir)

    @classmethod
    def from_episodes(
        cls,
        frame: Any,
        *,
        series: str,
        start: str,
        stop: str,
        columns: Sequence[str] | None = None,
        cache_dir: str | os.PathLike[str] | None = None,
    ) -> Self:
        """Make a log from episodes, whose values hold over ``(start, stop]``.

        This is the counting-process format for time-varying covariates. Episodes of one series
        must not overlap. The time between them is a gap, and so is an episode whose value is NaN.

        Parameters
        ----------
        frame : pandas, polars, Arrow or Dask frame, or path
            One row per episode.
        series : str
            The column that names the series.
        start, stop : str
            The columns of times at which each episode begins and ends.
        columns : list of str, optional
            The columns of readings to keep. By default, every other numeric column.
        cache_dir : path, optional
            Where processes share bins, as in `ConditionLog`.

        Returns
        -------
        ConditionLog
            A log with one step for each episode.
        """
        read = distribute if is_distributed(frame) else read_frame
        return cls._of(read(frame, series, [start, stop], columns, None), cache_dir)

    @classmethod
    def _of(
        cls,
        readings: Store,
        cache_dir: str | os.PathLike[str] | None = None,
        derivation: Derivation | None = None,
    ) -> Self:
        log = cls.__new__(cls)
        log._derivation = derivation
        log._start(readings, cache_dir)
        return log

    def _start(self, readings: Store, cache_dir: str | os.PathLike[str] | None) -> None:
        self._readings: Store | None = readings
        self._catalogue: Catalogue = readings.catalogue
        self._cache: dict[str, Any] = {}
        self._variants: dict[str, ConditionLog] = {}
        self._content: str | None = None
        self._folder = None if cache_dir is None else Path(cache_dir).absolute()
        self._lock = threading.RLock()
        if self._folder is not None:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    @property
    def series(self) -> pd.Index:
        """The names of the series, sorted."""
        return self._catalogue.labels.copy(deep=True)

    @property
    def columns(self) -> list[str]:
        """The columns of readings."""
        return list(self._catalogue.columns)

    @property
    def is_dated(self) -> bool:
        """Whether the times are dates, as opposed to numbers in the unit of the ages."""
        return self._catalogue.dated

    @property
    def is_timezone_aware(self) -> bool:
        """Whether the times are dates with a time zone."""
        return self._catalogue.aware

    def until(self, time: Any) -> "ConditionLog":
        """Return the log as it stood at an earlier time, for a backtest.

        Parameters
        ----------
        time : date or number
            The cutoff, on the log's clock.

        Returns
        -------
        ConditionLog
            The readings before `time`. Series that begin later are left out.
        """
        moment = read_moment(self._catalogue, time, "time")
        readings = self._require_store("cutting it").changed(partial(Readings.until, moment=moment))
        if not len(readings.catalogue.labels):
            message = f"The log has no reading before {time}. Choose a later time."
            raise InputError(message, code="no_readings")
        return self._of(readings, derivation=self._derivation)

    def to_frame(self, series: Any = None) -> pd.DataFrame:
        """Return the readings as a long table, sorted and without duplicates.

        Parameters
        ----------
        series : label, optional
            Only this one. Otherwise a log on Dask is brought into memory whole.

        Returns
        -------
        DataFrame
            ``series``, ``time`` and the columns of readings. Episodes and computed temperatures
            also have the ``stop`` of each step. Times with a zone are in UTC.
        """
        if series is not None and series not in self.series:
            message = (
                f"The log has no series {series!r}; it has {listing(self.series)}. Check the "
                "spelling and the type."
            )
            raise InputError(message, code="unknown_series")
        if taken := [name for name in ("series", "time", "stop") if name in self.columns]:
            raise InputError(
                f"The table needs the name {listing(taken)}, which a reading has. Rename that "
                "column of readings before you make the log."
            )
        parts = self._require_store("a table").map(partial(Readings.to_frame, label=series))
        return pd.concat([part for part in parts if len(part)], ignore_index=True)

    def bins_only(self) -> "ConditionLog":
        """Return a small copy with the bins made so far and no readings, for saving a pipeline.

        Use it as ``pipeline.set_params(bin__log=log.bins_only())``. Survival probabilities,
        quantiles and means do not change. The hazard at a given age then uses the mean
        acceleration of its bin.

        Returns
        -------
        ConditionLog
            The copy. It cannot make bins of other settings, since those need the readings.
        """
        log = type(self).__new__(type(self))
        with self._lock:
            vars(log).update(vars(self), _readings=None, _folder=None, _lock=threading.RLock())
            log._cache = dict(self._cache)
            log._variants = {key: other.bins_only() for key, other in self._variants.items()}
        return log

    def __repr__(self) -> str:
        rows = "bins" if self._readings is None else "distributed rows"
        if isinstance(self._readings, Readings):
            rows = f"{len(self._readings.time):,} rows"
        return f"<ConditionLog: {rows} of {listing(self.columns)} in {len(self.series):,} series>"

    def __sklearn_clone__(self) -> Self:
        return self

    __copy__ = __sklearn_clone__

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        # joblib identifies an argument by its pickle, as in Pipeline(memory=...). The cached bins
        # and the private folder that a pickle carries would make equal logs differ.
        if self._readings is not None and called_from(sys._getframe(1), "joblib.hashing", "pickle"):
            with self._lock:
                self._content = self._content or content_key(self._readings)
            labels = self._catalogue.labels
            identity = self._content, labels.tolist(), str(labels.dtype), self.is_timezone_aware
            return type(self), (repr(identity),)
        return super().__reduce_ex__(protocol)

    def _saved_attributes(self) -> dict[str, Any]:
        # The pickle may be going to a worker, which needs somewhere to share its bins.
        with self._lock:
            if self._readings is not None:
                self._content = self._content or content_key(self._readings)
                self._folder = self._folder or _private_folder(self)
            folder = None if self._folder is None else str(self._folder)
            copies = {"_cache": dict(self._cache), "_variants": dict(self._variants)}
            return self.__dict__ | copies | {"_lock": None, "_folder": folder}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        folder, self._lock = self._folder and Path(self._folder), threading.RLock()
        self._folder = folder if folder and _is_own_folder(folder) else None

    def _require_store(self, purpose: str) -> Store:
        if self._readings is None:
            raise InputError(
                f"This log holds only the bins made before bins_only(), and {purpose} needs the "
                "readings. Use the full log.",
                code="readings_dropped",
            )
        return self._readings


def content_key(readings: Store) -> str:
    """A digest of everything in the readings on which their bins depend."""
    if not isinstance(readings, Readings):
        # A digest would take a pass over the cluster, so only copies of this log share its bins.
        return uuid.uuid4().hex
    digest = hashlib.sha256(repr((readings.catalogue.dated, list(readings.values))).encode())
    arrays = [readings.offsets, readings.time, readings.end, readings.stop]
    for array in (*arrays, *readings.values.values(), *readings.max_gap.values()):
        if array is not None:
            digest.update(f"{array.dtype}{len(array)}".encode())
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _private_folder(owner: object) -> Path:
    """A temporary folder that only this user can read, removed when `owner` is collected."""
    folder = Path(tempfile.mkdtemp(prefix="gridsurv-"))
    weakref.finalize(owner, _remove, folder, os.getpid())
    return folder


def _remove(folder: Path, creator: int) -> None:
    if os.getpid() == creator:
        shutil.rmtree(folder, ignore_errors=True)


def _is_own_folder(folder: Path) -> bool:
    """Whether a folder named in a pickle still exists here, and belongs to this user."""
    try:
        status = folder.stat()
    except OSError:
        return False
    return not hasattr(os, "getuid") or status.st_uid == os.getuid()
