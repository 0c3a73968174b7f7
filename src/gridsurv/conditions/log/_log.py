"""`ConditionLog`: sensor readings, shared by every pipeline that uses them."""

import os
import threading
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

import pandas as pd

from gridsurv._messages import listing
from gridsurv.conditions.binning import _cache
from gridsurv.conditions.binning._audit import Audit, audit
from gridsurv.conditions.binning._binning import Binning, make_timeline
from gridsurv.conditions.binning._stress_laws import StressLaw
from gridsurv.conditions.binning._timeline import Timeline
from gridsurv.conditions.log._clock import read_moment
from gridsurv.conditions.log._distributed import distribute, is_distributed
from gridsurv.conditions.log._from_frame import tidy
from gridsurv.conditions.log._readings import Catalogue, Readings, Store
from gridsurv.exceptions import InputError


class ConditionLog:
    """Readings of the conditions that assets work under, in long form.

    A series is a weather station shared by many assets, or one asset's own sensor. Rows may come
    in any order and at any spacing. A reading holds until the next one of its column, and the last
    holds for the series' usual spacing. Exact duplicates are dropped; two different values at one
    time are refused, except in the repeated hour of a clock change, where each counts for half.

    The log is immutable. ``clone`` and ``deepcopy`` share it, and it keeps the bins that were
    made from it, so a grid search bins once per setting.

    Parameters
    ----------
    frame : pandas, polars or Dask DataFrame, or path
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
        read = distribute if is_distributed(frame) else partial(tidy, copy=copy)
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
        """A log from rows whose values hold over ``(start, stop]``.

        Episodes of one series must not overlap. Time between them is a gap, and so is an episode
        with NaN. The other arguments are those of `ConditionLog`.
        """
        read = distribute if is_distributed(frame) else tidy
        return cls._of(read(frame, series, [start, stop], columns, None), cache_dir)

    @classmethod
    def _of(cls, readings: Store, cache_dir: str | os.PathLike[str] | None = None) -> Self:
        log = cls.__new__(cls)
        log._start(readings, cache_dir)
        return log

    def _start(self, readings: Store, cache_dir: str | os.PathLike[str] | None) -> None:
        self._readings: Store | None = readings
        self._catalogue: Catalogue = readings.catalogue
        self._timelines: dict[str, Timeline] = {}
        self._audits: dict[str, Audit] = {}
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
        """The log as it stood at `time`, for a backtest. Series that begin later are left out."""
        moment = read_moment(self._catalogue, time, "time")
        readings = self._require_store("cutting it").changed(partial(Readings.until, moment=moment))
        if not len(readings.catalogue.labels):
            raise InputError(f"The log has no reading before {time}. Choose a later time.")
        return self._of(readings)

    def _until_ages(self, ages: pd.Series) -> "ConditionLog":
        """A log whose clock is age, with each series cut at its own; at zero if it has none."""
        cuts = ages.reindex(self.series.astype(object), fill_value=0.0).to_numpy()
        return self._of(self._require_readings("a backtest").until(cuts))

    def bins_only(self) -> "ConditionLog":
        """A small copy with the bins made so far and no readings, for saving a pipeline.

        Use it as ``pipeline.set_params(bin__log=log.bins_only())``. Survival, quantiles and means
        stay as they are. The hazard at a moment is then its bin's mean.
        """
        with self._lock:
            log = type(self).__new__(type(self))
            log.__dict__.update(
                self.__dict__,
                _readings=None,
                _folder=None,
                _lock=threading.RLock(),
                _timelines=dict(self._timelines),
                _audits=dict(self._audits),
                _variants={key: other.bins_only() for key, other in self._variants.items()},
            )
        return log

    def __repr__(self) -> str:
        rows = "bins" if self._readings is None else "distributed rows"
        if isinstance(self._readings, Readings):
            rows = f"{len(self._readings.time):,} rows"
        return f"<ConditionLog: {rows} of {listing(self.columns)} in {len(self.series):,} series>"

    def __sklearn_clone__(self) -> Self:
        return self

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        # The pickle may be going to a worker, which needs somewhere to share its bins.
        with self._lock:
            if self._readings is not None:
                self._content = self._content or _cache.content_key(self._readings)
                self._folder = self._folder or _cache.private_folder(self)
            folder = None if self._folder is None else str(self._folder)
            copies = {
                name: dict(vars(self)[name]) for name in ("_timelines", "_audits", "_variants")
            }
            return self.__dict__ | copies | {"_lock": None, "_folder": folder}

    def __setstate__(self, state: dict[str, Any]) -> None:
        folder = state["_folder"] and Path(state["_folder"])
        self.__dict__.update(state, _lock=threading.RLock())
        self._folder = folder if folder and _cache.is_own_folder(folder) else None

    def _require_readings(self, purpose: str) -> Readings:
        if not isinstance(store := self._require_store(purpose), Readings):
            raise InputError(
                f"This log is on Dask, and {purpose} needs one in memory. Make it from "
                "frame.compute(), for some of the series if need be."
            )
        return store

    def _require_store(self, purpose: str) -> Store:
        if self._readings is None:
            raise InputError(
                f"This log holds only the bins made before bins_only(), and {purpose} needs the "
                "readings. Use the full log."
            )
        return self._readings

    def _require_columns(self, names: Sequence[str]) -> None:
        if absent := [name for name in names if name not in self._catalogue.columns]:
            raise InputError(
                f"The log has no numeric column {listing(absent)}; it has {listing(self.columns)}. "
                "If that column holds text, convert it with pd.to_numeric."
            )

    def _audit(self, laws: Mapping[str, StressLaw]) -> dict[str, Audit]:
        self._require_columns(list(laws))
        keys = {name: repr((name, law._identity())) for name, law in laws.items()}
        with self._lock:
            if new := {name: law for name, law in laws.items() if keys[name] not in self._audits}:
                found = audit(self._require_store("another stress law"), new)
                self._audits.update({keys[name]: result for name, result in found.items()})
            return {name: self._audits[key] for name, key in keys.items()}

    def _timeline(self, binning: Binning, verbose: bool = False) -> Timeline:
        with self._lock:
            if binning.key not in self._timelines:
                store = self._require_store("another binning")
                make = partial(make_timeline, store, binning, self._audit(binning.laws), verbose)
                if self._folder is None or binning.width is None:
                    self._timelines[binning.key] = make()
                else:
                    self._content = self._content or _cache.content_key(store)
                    key = f"{self._content} {binning.key}"
                    self._timelines[binning.key] = _cache.fetch(self._folder, key, make)
            return self._timelines[binning.key]

    def _changed(self, changes: Mapping[str, tuple[float, float, float, float]]) -> "ConditionLog":
        """This log after `Readings.scaled`."""
        if not changes:
            return self
        key = repr(sorted(changes.items()))
        with self._lock:
            if key not in self._variants:
                store = self._require_store("a scenario that changes them")
                log = self._of(store.changed(partial(Readings.scaled, changes=changes)))
                # Changed readings are as large as the log's own, so only a few are kept.
                self._variants = dict([*self._variants.items()][-3:]) | {key: log}
            return self._variants[key]
