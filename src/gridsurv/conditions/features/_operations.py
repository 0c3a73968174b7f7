"""Counts of tap operations and switchings, and the mechanical stress that follows from them.

The formulas are equations 1, 6 and 7 of Peerzada et al.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, warn
from gridsurv._typing import Bools, Floats, Ints
from gridsurv._validation import as_numbers, check_choice, check_number, labels_of, refuse_rows
from gridsurv.conditions.binning import PowerLaw
from gridsurv.conditions.history import ConditionBinner, LogTransformer
from gridsurv.conditions.log import ConditionLog, Readings, access, ragged, read_length, read_times
from gridsurv.exceptions import DataQualityWarning, InputError

_LEAST_COVERAGE = 0.8
# The longest break between episodes that is not a gap, relative to the series' mean episode.
# If all breaks were longer, the coverage would be below _LEAST_COVERAGE.
_BRIEF_BREAK = 1 / 3
_MOST_STEPS = 5 * 10**7
_MOST_TAPS = 100


def count_tap_operations(positions: Any, *, step: float = 1.0, cumulative: bool = False) -> Any:
    """Count a tap changer's operations: the sum of ``abs(change) / step``.

    A move that is undone between two readings cannot be seen, so sparse readings count too few.

    Parameters
    ----------
    positions : array-like of shape (n_readings,)
        Tap positions or tap ratios, in order of time. Across missing readings the net move counts.
    step : float, default=1.0
        The change of one operation: 1 for positions, and often 0.00625 for ratios in per unit.
    cumulative : bool, default=False
        Give the count up to each reading, not the total.

    Returns
    -------
    int or array-like of shape (n_readings,)
        The total, or the cumulative counts. Those are a Series if `positions` is one.

    Examples
    --------
    >>> count_tap_operations([0, 2, 1, 1])
    3
    >>> count_tap_operations([1.0, 1.0125, 1.00625], step=0.00625, cumulative=True)
    array([0, 2, 3])
    """
    return _count(positions, "positions", check_number(step, "step", above=0), cumulative)


def count_switchings(states: Any, *, cumulative: bool = False) -> Any:
    """Count a capacitor bank's or a breaker's switchings. On and off count one each.

    Parameters
    ----------
    states : array-like of shape (n_readings,)
        True or 1 for on, and false or 0 for off, in order of time. Missing readings are skipped.
    cumulative : bool, default=False
        Give the count up to each reading, not the total.

    Returns
    -------
    int or array-like of shape (n_readings,)
        The total, or the cumulative counts. Those are a Series if `states` is one.

    Examples
    --------
    >>> count_switchings([False, True, True, False])
    2
    """
    return _count(states, "states", None, cumulative)


def _count(readings: Any, name: str, step: float | None, cumulative: bool) -> Any:
    values, labels = as_numbers(readings, name), labels_of(readings)
    if isinstance(labels, pd.DatetimeIndex) and not labels.is_monotonic_increasing:
        raise InputError(f"{name} is not in order of time. Sort it with sort_index().")
    read = ~np.isnan(values)
    if len(values) and not read.any():
        raise InputError(
            f"Every value of {name} is missing, so nothing can be counted. Check that it is the "
            "right column."
        )
    moves, joined = np.zeros(len(values), np.int64), np.arange(read.sum()) > 0
    where = pd.RangeIndex(len(values)) if labels is None else labels
    describe = partial(describe_rows, labels=where[read])
    moves[read] = _moves_between(values[read], joined, step, name, describe)
    if not cumulative:
        return int(moves.sum())
    return moves.cumsum() if labels is None else pd.Series(moves.cumsum(), labels)


def _moves_between(
    values: Floats, joined: Bools, step: float | None, name: str, where: Callable[[Bools], str]
) -> Floats:
    """The number of operations between each reading and the one before it.

    Only readings that are `joined` to the one before, with no gap, count. A `step` of None means
    that the values are on/off states. `where` describes a mask of readings for an error message.
    """

    def refuse(bad: Bools, problem: str, remedy: str) -> None:
        if bad.any():
            raise InputError(f"{name} {problem} in {where(bad)}. {remedy}", code="uncountable")

    if step is None:
        remedy = "Give on as 1 and off as 0, or count a bank with several stages as taps."
        refuse((values != 0) & (values != 1), "is neither 0 nor 1", remedy)
        step = 1.0
    refuse(np.isinf(values), "is infinite", "Mark a missing reading with NaN.")
    steps = np.abs(np.diff(values, prepend=values[:1])) * joined / step
    moves = np.round(steps)
    refuse(
        np.abs(steps - moves) > (0.25 if moves.any() else 1e-3),
        f"moves by a fraction of step={step:g}",
        "For tap ratios give the change of one tap, as in step=0.00625. Averaged readings cannot "
        "be counted.",
    )
    remedy = "Check step, and replace codes for a missing reading, such as -999, with NaN."
    refuse(moves > _MOST_TAPS, f"moves by more than {_MOST_TAPS} taps at once", remedy)
    return moves


@dataclass(frozen=True)
class _Counter:
    """The cumulative number of operations and time under observation, at each reading of a column.

    Series ``s`` has the entries ``offsets[s]:offsets[s + 1]``.
    """

    offsets: Ints
    time: Floats
    operations: Floats
    observed: Floats

    @classmethod
    def read(cls, readings: Readings, column: str, step: float | None) -> Self:
        rows = np.flatnonzero(~np.isnan(readings.values[column]))
        series, time = readings.series_of(rows), readings.time[rows]
        values = np.asarray(readings.values[column][rows], dtype=float)
        if readings.stop is None:
            joined = np.diff(time, prepend=0.0) <= readings.max_gap[column][series]
        else:
            # Every move lies between episodes, so a brief break, as from inclusive ends, is no gap.
            lengths = np.bincount(series, readings.stop[rows] - time)[series]
            brief = np.repeat(_BRIEF_BREAK * lengths / np.bincount(series)[series], 2)
            # Treat an episode as two readings, one at each end.
            time = np.column_stack([time, readings.stop[rows]]).ravel()
            series, values = np.repeat(series, 2), np.repeat(values, 2)
            joined = (np.arange(len(time)) % 2 == 1) | (np.diff(time, prepend=0.0) <= brief)
        joined &= np.diff(series, prepend=-1) == 0

        def describe(bad: np.ndarray) -> str:
            return readings.catalogue.describe(series[bad], time[bad])

        moves = _moves_between(values, joined, step, f"Column {column!r}", describe)
        offsets = np.searchsorted(series, np.arange(len(readings.offsets)))
        return cls(offsets, time, moves.cumsum(), (np.diff(time, prepend=0.0) * joined).cumsum())

    def between(self, series: Ints, start: Floats, stop: Floats) -> Floats:
        """The number of operations and the time observed in ``(start, stop]``, of shape (2, n)."""
        return self._until(series, np.maximum(start, stop)) - self._until(series, start)

    def _until(self, series: Ints, time: Floats) -> Floats:
        totals, first, end = np.zeros((2, len(time))), *self.offsets[[series, series + 1]]
        some = end > first
        first, end, time = first[some], end[some], time[some]
        row = np.maximum(ragged.search(self.time, first, end, time, "right") - 1, first)
        more = self.observed[np.minimum(row + 1, end - 1)] - self.observed[row]
        observed = self.observed[row] + np.clip(time - self.time[row], 0, more)
        totals[:, some] = self.operations[row], observed
        return totals


class OperationStress(LogTransformer):
    """Give each asset its stress ratio: its rate of operations divided by a baseline rate.

    The `series` and `start` columns of ``X`` are replaced by one ``stress_ratio`` column for
    `IPLWeibullBayes`, and the rest pass through. The rate is taken over a fixed window, never over
    the asset's life, and ``y`` is not used. Neither the time nor the moves in a gap are counted;
    the log's ``max_gap`` says what a gap is. Between episodes, it is a break of over a third of
    their mean length.

    Parameters
    ----------
    log : ConditionLog
        The readings.
    series : str
        The column of ``X`` that names each asset's series.
    column : str
        The log's column of tap positions, tap ratios or on/off states.
    baseline : float or str
        The normal number of operations per `unit`, or the log's column of readings under normal
        conditions, such as a simulation without solar generation.
    window : duration, number or pair of times
        The length of time from installation over which the rate is taken, or its first and last
        time on the log's clock.
    start : str, optional
        The column of ``X`` with each asset's installation time. None means that the log's clock
        is the asset's age.
    kind : {"tap", "switch"}, default="tap"
        Count as :func:`count_tap_operations` or as :func:`count_switchings`.
    step : float, default=1.0
        The change in `column` of one tap operation.
    every : duration or number, optional
        Makes the ratio a time-varying covariate that is updated this often. It is the window's
        ratio until as much time has been observed since installation, and then the ratio of all
        operations so far. After the record, its last value holds.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the target's ages and of `baseline`, in the singular or the plural
        (``"years"``). With a numeric clock, both are in the clock's own unit.

    See Also
    --------
    IPLWeibullBayes : The model that takes the stress ratio.
    count_tap_operations, count_switchings : Count the operations in one series of readings.

    References
    ----------
    - Peerzada, A., Begovic, M., Rohouma, W. and Balog, R., "On Estimation of Equipment Failures in
      Electric Distribution Systems Using Bayesian Inference".

    Examples
    --------
    >>> import gridsurv as gs
    >>> days = pd.date_range("2020-01-01", periods=5)
    >>> taps = pd.DataFrame({"id": "VR1", "time": days, "tap": [0, 3, 1, 4, 0]})
    >>> log = gs.ConditionLog(taps, series="id", time="time")
    >>> gs.OperationStress(
    ...     log, series="id", start="installed", column="tap", baseline=2, window="4D", unit="day"
    ... ).fit_transform(pd.DataFrame({"id": ["VR1"], "installed": ["2020-01-01"]}))
       stress_ratio
    0           1.5
    """

    def __init__(
        self,
        log: ConditionLog,
        *,
        series: str,
        column: str,
        baseline: float | str,
        window: Any,
        start: str | None = None,
        kind: str = "tap",
        step: float = 1.0,
        every: Any = None,
        unit: str = "year",
    ) -> None:
        self.log = log
        self.series = series
        self.column = column
        self.baseline = baseline
        self.window = window
        self.start = start
        self.kind = kind
        self.step = step
        self.every = every
        self.unit = unit

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check `X`, the parameters and the readings. Nothing is learned.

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
        self._window(self._locate(X, reset=True)[2])
        self._counters()
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """Compute each asset's stress ratio.

        Parameters
        ----------
        X : DataFrame of shape (n_assets, n_columns)
            The assets, with the same columns as in `fit`.

        Returns
        -------
        DataFrame
            The ``stress_ratio`` column, followed by the columns of `X` that pass through.
        """
        rest, series, origin = self._locate(X, reset=False)
        counters, (begin, end) = self._counters(), self._window(origin)
        ratio, observed = self._ratio(counters, series, begin, end)
        problem = "The log has no two consecutive readings within the window"
        remedy = "Check the installation times, or give window as two times that the log covers."
        refuse_rows(observed <= 0, problem, remedy, rest.index, "no_readings")
        problem = f"The baseline {self.baseline!r} has no operation within the window"
        remedy = "Choose a longer window, or give baseline as a rate."
        refuse_rows(~np.isfinite(ratio), problem, remedy, rest.index, "zero_baseline")
        if (low := observed < _LEAST_COVERAGE * (end - begin)).any():
            message = (
                f"Readings cover under {_LEAST_COVERAGE:.0%} of the window in "
                f"{describe_rows(low, rest.index)}, and the rate is that of the covered part. If "
                "those records end with a failure, choose a shorter window."
            )
            warn(message, DataQualityWarning, "low_coverage", rows=rest.index[low])
        if self.every is not None and len(series):
            ratio = self._time_varying_ratio(counters, series, origin, ratio, observed)
        return self._joined([ratio], rest)

    def _new_columns(self) -> list[str]:
        return ["stress_ratio"]

    def _counters(self) -> list[_Counter]:
        step = check_number(self.step, "step", above=0)
        tapped = check_choice(self.kind, "kind", ("tap", "switch")) == "tap"
        columns = [self.column]
        if isinstance(self.baseline, str):
            columns.append(self.baseline)
        else:
            check_number(self.baseline, "baseline", above=0)
        access.require_columns(self.log, columns)
        readings = access.in_memory(self.log, "counting operations")
        return [_Counter.read(readings, name, step if tapped else None) for name in columns]

    def _window(self, origin: Floats) -> tuple[Floats, Floats]:
        if not isinstance(self.window, tuple | list):
            return origin, origin + read_length(self.window, "window", self.log.is_dated)
        times = read_times(self._catalogue, pd.DataFrame({"window": list(self.window)}), "window")
        if len(times) != 2 or times[0] >= times[1]:
            raise InputError(
                f"window must be a length of time, or a first and a later time; got {self.window}."
            )
        return np.full(len(origin), times[0]), np.full(len(origin), times[1])

    def _ratio(
        self, counters: list[_Counter], series: Ints, start: Floats, stop: Floats
    ) -> tuple[Floats, Floats]:
        """The stress ratio over each span, and the time under observation within it."""
        counts = np.array([counter.between(series, start, stop) for counter in counters])
        operations, observed = counts.swapaxes(0, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            rates, given = operations / observed, self.baseline
            baseline = rates[1] if isinstance(given, str) else given / self._age_unit()
            return rates[0] / baseline, observed.min(axis=0)

    def _time_varying_ratio(
        self, counters: list[_Counter], series: Ints, origin: Floats, first: Floats, needed: Floats
    ) -> Any:
        """A history column of the cumulative ratio, with a series of episodes for each site.

        A site is a distinct pair of series and installation time. Each asset's ratio is `first`
        until the time under observation reaches `needed`.
        """
        every, counter = read_length(self.every, "every", self.log.is_dated), counters[0]
        _, rows, site = np.unique(series + 1j * origin, return_index=True, return_inverse=True)
        length = np.maximum(counter.time[counter.offsets[series[rows] + 1] - 1] - origin[rows], 0)
        if (total := (length / every).sum()) > _MOST_STEPS:
            raise InputError(
                f"every={self.every!r} would make {total:.3g} steps, too many to compute. Give a "
                "longer one."
            )
        counts = np.ceil(length / every).astype(np.intp) + 1
        owner, position = np.repeat(rows, counts), ragged.ranges(np.zeros_like(counts), counts)
        # A step takes the count at its start, so nothing in it depends on what happens during it.
        start = origin[owner]
        ratio, observed = self._ratio(counters, series[owner], start, start + position * every)
        settled = (observed >= needed[owner] * (1 - 1e-9)) & np.isfinite(ratio)
        ratio = np.where(settled, ratio, first[owner])
        start, stop = np.array([position, position + 1]) * every / self._age_unit()
        episodes = {"site": site[owner], "start": start, "stop": stop, "stress_ratio": ratio}
        log = ConditionLog.from_episodes(
            pd.DataFrame(episodes), series="site", start="start", stop="stop"
        )
        laws = {"stress_ratio": PowerLaw(1.0)}
        binner = ConditionBinner(log, series="site", stresses=laws, bin_width=None, outside="last")
        binner.set_output(transform="default")
        return binner.fit_transform(pd.DataFrame({"site": site}))["history"].array
