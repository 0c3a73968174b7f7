"""`ConditionSummary`: plain numeric features from a log, for any model."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR
from gridsurv._messages import listing, warn
from gridsurv._typing import Floats, Ints
from gridsurv._validation import check_choice, check_number, refuse_rows
from gridsurv.conditions.binning import LogLinear, StressLaw, audit, stress_laws, warn_of
from gridsurv.conditions.history import LogTransformer
from gridsurv.conditions.log import ConditionLog, Readings, Steps, access, ragged, read_moment
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError

_LONG_RUN = 20  # readings; a sensor counts as dead if it varied and was then flat for this many


class Windows:
    """One window of time ``(start, stop]`` per asset, on the steps of a single column.

    A window covers the steps ``low:high``, less the `excess` (2, n_windows) by which the first and
    the last of them extend beyond it. `covered` is the time in each window that has readings.
    """

    def __init__(self, steps: Steps, series: Ints, start: Floats, stop: Floats) -> None:
        self.values, self._lengths = steps.values[0], steps.stop - steps.start
        first, last = np.searchsorted(steps.series, [series, series + 1])
        self._low = ragged.search(steps.stop, first, last, start, "right")
        self._high = np.maximum(ragged.search(steps.start, first, last, stop, "left"), self._low)
        self._ends = np.clip([self._low, self._high - 1], 0, len(self.values) - 1)
        excess = [start - steps.start[self._ends[0]], steps.stop[self._ends[1]] - stop]
        self._excess = np.where(self._high > self._low, np.maximum(excess, 0), 0.0)
        self.covered = self._integral(np.ones(len(self.values)))

    def mean(self, values: np.ndarray) -> Floats:
        """The time-weighted mean of one value per step, or NaN for a window with no readings."""
        return self._integral(values) / np.where(self.covered > 0, self.covered, np.nan)

    def quantile(self, q: float) -> Floats:
        """The least value at or below which the column spent the share `q` of the time.

        This is a weighted range quantile query on a wavelet matrix. The rank of each window's
        answer is found one bit at a time, from the highest. At each bit the steps are stably
        partitioned by that bit of their rank, and a window moves to the upper part if the lower
        part holds less time than it still needs. The cost is O((steps + windows) log(steps)).
        """
        levels, ranks = np.unique(self.values, return_inverse=True)
        end_ranks, excess, lengths = ranks[self._ends], self._excess, self._lengths
        low, high, found = self._low, self._high, np.zeros(len(self._low), np.intp)
        wanted = self.covered * np.clip(q - 1e-10, 1e-10, None)
        for bit in reversed(range((len(levels) - 1).bit_length())):
            small, small_end = (ranks >> bit) & 1 == 0, (end_ranks >> bit) & 1 == 0
            time, count = np.append(0, np.cumsum(lengths * small)), np.append(0, np.cumsum(small))
            below = time[high] - time[low] - (excess * small_end).sum(axis=0)
            up = wanted > below
            wanted, found = wanted - below * up, found + (up << bit)
            excess = excess * (small_end != up)
            low, high = (np.where(up, count[-1] + i - count[i], count[i]) for i in (low, high))
            order = np.argsort(~small, kind="stable")
            ranks, lengths = ranks[order], lengths[order]
        return np.where(self.covered > 0, levels[np.minimum(found, len(levels) - 1)], np.nan)

    def _integral(self, values: np.ndarray) -> Floats:
        # Extended precision, where the platform has it, since many series share one running sum.
        running = np.append(0, np.cumsum(values * self._lengths, dtype=np.longdouble))
        whole = (running[self._high] - running[self._low]).astype(float)
        return whole - (self._excess * values[self._ends]).sum(axis=0)


# The column that a feature is made from, and the function that makes it.
_Feature: TypeAlias = tuple[str, Callable[[Windows], Floats]]


class ConditionSummary(LogTransformer):
    """Summarise each asset's conditions as static covariates, for any model, forests included.

    The `series` and `start` columns of ``X`` are replaced by the features, and the rest pass
    through. Readings are weighted by duration, and gaps are left out. The window is fixed in
    advance and never ends at the failure, which would leak the outcome into the features.

    Parameters
    ----------
    log : ConditionLog
        The readings.
    series : str
        The column of ``X`` that names each asset's series.
    start : str, optional
        The column of ``X`` with each asset's installation time.
    window : None, float or (time, time), default=None
        The series' whole record, which is the site's climate; that many of the first `unit` of
        service; or a span on the log's clock.
    columns : list of str, optional
        The columns that get `statistics` and `quantiles`. By default, all in the log.
    statistics : sequence of {"mean", "std"}, default=("mean", "std")
        Named as in ``temp_c_mean``.
    quantiles : sequence of float, default=()
        ``0.95`` gives ``temp_c_q0.95``; 0 and 1 give the least and greatest reading.
    above : dict, optional
        ``{"temp_c": [30]}`` gives the share of time above 30, as ``temp_c_above_30``.
    bands : dict, optional
        ``{"temp_c": [0, 10, 20]}`` gives the shares in (0, 10] and (10, 20], as ``temp_c_0_to_10``.
    equivalent : dict, optional
        ``{"temp_c": (Arrhenius(25), 0.7)}`` gives the constant reading that would age an asset as
        much under that law and acceleration, as ``temp_c_equivalent``.
    min_coverage : float, default=0.8
        An asset with readings for less than this share of its window is refused. With 0, one with
        none gets NaN. It does not apply to the whole record.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of a numeric `window` if the log's times are dates, in the singular or the plural
        (``"years"``).

    See Also
    --------
    ConditionBinner : Time-varying covariates from a log.

    References
    ----------
    - Nelson, W. (1990), *Accelerated Testing: Statistical Models, Test Plans, and Data Analyses*,
      Wiley.
    - Kalbfleisch, J. D. and Prentice, R. L. (2002), *The Statistical Analysis of Failure Time
      Data*, 2nd edition, Wiley.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> log = gs.ConditionLog(gs.datasets.load_weather(), series="station", time="time")
    >>> summary = gs.ConditionSummary(
    ...     log, series="station", columns=["temp_c"], above={"rh_pct": [90]}
    ... )
    >>> summary.fit_transform(pd.DataFrame({"station": ["Miami"]})).round(1)
       temp_c_mean  temp_c_std  rh_pct_above_90
    0         24.3         4.3              0.1
    """

    def __init__(
        self,
        log: ConditionLog,
        *,
        series: str,
        start: str | None = None,
        window: Any = None,
        columns: Sequence[str] | None = None,
        statistics: Sequence[str] = ("mean", "std"),
        quantiles: Sequence[float] = (),
        above: Mapping[str, Sequence[float]] | None = None,
        bands: Mapping[str, Sequence[float]] | None = None,
        equivalent: Mapping[str, tuple[StressLaw, float]] | None = None,
        min_coverage: float = 0.8,
        unit: str = "year",
    ) -> None:
        self.log = log
        self.series = series
        self.start = start
        self.window = window
        self.columns = columns
        self.statistics = statistics
        self.quantiles = quantiles
        self.above = above
        self.bands = bands
        self.equivalent = equivalent
        self.min_coverage = min_coverage
        self.unit = unit

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check `X` and the readings. Nothing is learned.

        Parameters
        ----------
        X : DataFrame of shape (n_assets, n_columns)
            The assets, with the columns that `series` and `start` name.
        y : None
            Ignored. It is accepted so that the step fits in a pipeline.

        Returns
        -------
        self
            The fitted estimator.
        """
        # A later log may have more columns, and the features must stay the same.
        chosen = getattr(self.log, "columns", ()) if self.columns is None else self.columns
        self._summarised = _as_list(chosen)
        _, series, origin = self._locate(X, reset=True)
        laws = {column: LogLinear() for column, _ in self._features().values()}
        warn_of(audit(self.log, laws | self._laws()))
        self._warn_of_short_records(list(laws), series, origin)
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """Compute each asset's features.

        Parameters
        ----------
        X : DataFrame of shape (n_assets, n_columns)
            The assets, with the same columns as in `fit`.

        Returns
        -------
        DataFrame
            The features, followed by the columns of `X` that pass through.
        """
        rest, series, origin = self._locate(X, reset=False)
        features, (start, stop) = list(self._features().values()), self._window(origin)
        access.require_columns(self.log, [column for column, _ in features])
        audit(self.log, self._laws())
        store = access.store(self.log, "a summary")
        covered, *results = store.by_series(partial(_summarise, features), series, start, stop).T
        if self.window is not None:
            least = check_number(self.min_coverage, "min_coverage", at_least=0)
            refuse_rows(
                covered < least * (stop - start) * (1 - 1e-9),
                f"Readings cover less than {least:.0%} of the window",
                "Choose a shorter window or the site's climate (window=None), or lower "
                "min_coverage. Do not lower it if sensors stop at a failure: short records would "
                "then reveal the outcome.",
                rest.index,
                "low_coverage",
            )
        return self._joined(results, rest)

    def _new_columns(self) -> list[str]:
        return list(self._features())

    def _origins(self, frame: pd.DataFrame) -> Floats:
        needed = self.start is not None or isinstance(self.window, numbers.Real)
        return super()._origins(frame) if needed else np.zeros(len(frame))

    def _window(self, origin: Floats) -> tuple[Floats, Floats]:
        if isinstance(self.window, numbers.Real):
            return origin, origin + check_number(self.window, "window", above=0) * self._age_unit()
        start, stop = -np.inf, np.inf
        if self.window is not None:
            if not isinstance(self.window, tuple | list) or len(self.window) != 2:
                raise InputTypeError(
                    "window must be None, a length of service, or a (start, stop) pair, and the "
                    "same for all assets so that it cannot depend on a failure; got "
                    f"{self.window!r}."
                )
            start, stop = (read_moment(self._catalogue, t, "window") for t in self.window)
            if stop <= start:
                raise InputError(f"window must end after it starts; got {self.window!r}.")
        return np.full(len(origin), start), np.full(len(origin), stop)

    def _laws(self) -> dict[str, StressLaw]:
        pairs = dict(self.equivalent or {})
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs.values()):
            raise InputTypeError("equivalent must map columns to (law, acceleration) pairs.")
        laws = {name: law for name, (law, _) in pairs.items()}
        return stress_laws.check_stresses(laws) if laws else {}

    def _features(self) -> dict[str, _Feature]:
        """The features by name, in the order of the output columns."""
        found: dict[str, _Feature] = {}
        for column in self._summarised:
            for name in _as_list(self.statistics):
                check_choice(name, "statistics", _STATISTICS)
                found[f"{column}_{name}"] = column, _STATISTICS[name]
            for q in _as_list(self.quantiles):
                if check_number(q, "quantiles", at_least=0) > 1:
                    raise InputError(f"quantiles must lie between 0 and 1; got {q}.")
                found[f"{column}_q{q:.12g}"] = column, partial(Windows.quantile, q=q)
        for column, thresholds in (self.above or {}).items():
            for low in _as_list(thresholds):
                share = partial(_share, check_number(low, "above"), np.inf)
                found[f"{column}_above_{low:.12g}"] = column, share
        for column, edges in (self.bands or {}).items():
            if len(edges := _as_list(edges)) < 2 or not (np.diff(edges) > 0).all():
                raise InputError(f"bands[{column!r}] needs two or more rising edges; got {edges}.")
            for low, high in pairwise(edges):
                found[f"{column}_{low:.12g}_to_{high:.12g}"] = column, partial(_share, low, high)
        for column, law in self._laws().items():
            acceleration = check_number(dict(self.equivalent or {})[column][1], "acceleration")
            found[f"{column}_equivalent"] = column, partial(_equivalent, law, acceleration)
        if not found:
            raise InputError("No features were asked for. Give statistics, quantiles or bands.")
        return found

    def _warn_of_short_records(self, columns: list[str], series: Ints, origin: Floats) -> None:
        store, names = access.store(self.log, "a summary"), self.log.series
        begin, end, flat = store.by_series(partial(_record, columns), series).T
        start, stop = self._window(origin)
        if self.window is None:
            start, stop, flat = begin, end.max(), np.minimum(flat, end)
            short = names[np.unique(series[end - begin < 0.75 * YEAR])].tolist()
            if self.log.is_dated and short:
                message = (
                    f"Series {listing(short)} covers under three quarters of a year, so its "
                    "summary is that of a season and not the climate. Add a full year of readings."
                )
                warn(message, DataQualityWarning, "short_record", series=short)
        own = np.bincount(series)[series] == 1
        early = names[series[own & (flat < stop - 0.1 * (stop - start))]].tolist()
        if own.mean() > 0.5 and early:
            message = (
                f"Most assets have their own series, and {listing(early)} end or go flat early. If "
                "that happens at the failure, the summary leaks the outcome. Set window to a "
                "length of service that every asset reached."
            )
            warn(message, DataQualityWarning, "outcome_leakage", series=early)


def _record(columns: list[str], readings: Readings, series: Ints) -> Floats:
    """When each record begins, ends, and has a column go flat for good, of shape (n, 3)."""
    first, end = readings.offsets[series], readings.offsets[series + 1]
    flat = np.full(len(series), np.inf)
    for name in columns:
        changes = np.append(0, np.flatnonzero(np.diff(readings.values[name]) != 0) + 1)
        low, high = np.searchsorted(changes, [first + 1, end])
        last = changes[np.maximum(high - 1, 0)]
        dead = (high - low >= _LONG_RUN) & (end - last >= _LONG_RUN)
        flat = np.where(dead, np.minimum(flat, readings.time[last]), flat)
    return np.column_stack([readings.time[first], readings.end[series], flat])


def _summarise(
    features: list[_Feature], readings: Readings, series: Ints, start: Floats, stop: Floats
) -> Floats:
    """A row per asset: the least time that any column covers, and then the features."""
    results = np.full((len(series), 1 + len(features)), np.inf)
    order = np.argsort(series, kind="stable")
    for chosen in readings.batches():
        rows = order[slice(*np.searchsorted(series, [chosen.start, chosen.stop], sorter=order))]
        for column in {column for column, _ in features} if len(rows) else ():
            steps = readings.usable_steps([column], chosen)
            windows = Windows(steps, series[rows] - chosen.start, start[rows], stop[rows])
            results[rows, 0] = np.minimum(results[rows, 0], windows.covered)
            for position, (source, feature) in enumerate(features, 1):
                if source == column:
                    results[rows, position] = feature(windows)
    return results


def _as_list(values: Any) -> list[Any]:
    return list(values) if pd.api.types.is_list_like(values) else [values]


def _std(windows: Windows) -> Floats:
    centred = windows.values - windows.values.mean()
    return np.sqrt(np.maximum(windows.mean(centred**2) - windows.mean(centred) ** 2, 0))


def _share(low: float, high: float, windows: Windows) -> Floats:
    return np.clip(windows.mean((windows.values > low) & (windows.values <= high)), 0, 1)


def _equivalent(law: StressLaw, acceleration: float, windows: Windows) -> Floats:
    """The constant reading with the same mean acceleration factor as each window."""
    stress = stress_laws.to_stress(law, windows.values)
    if acceleration == 0:
        return stress_laws.to_reading(law, windows.mean(stress))
    # Small rates would be lost to rounding in a cumulative sum that also holds large ones, so the
    # rates are summed separately in layers that each span a factor of exp(12).
    log_rate = acceleration * stress
    layer, total = np.floor(log_rate / 12), np.full(len(windows.covered), -np.inf)
    for level in np.unique(layer):
        inside = layer == level
        part = windows.mean(np.exp(np.where(inside, log_rate - 12 * level, -np.inf)))
        with np.errstate(divide="ignore", invalid="ignore"):
            total = np.logaddexp(total, np.log(part * (windows.mean(inside) > 1e-12)) + 12 * level)
    return stress_laws.to_reading(law, total / acceleration)


_STATISTICS = {"mean": lambda w: w.mean(w.values), "std": _std}
