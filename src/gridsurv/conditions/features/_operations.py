"""Mechanical stress from counts of operations (eq. 1, 6 and 7 of Peerzada et al.)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from gridsurv._messages import describe_rows, warn
from gridsurv._typing import Floats, Ints
from gridsurv._validation import check_choice, check_number, refuse_rows
from gridsurv.conditions.binning._stress_laws import PowerLaw
from gridsurv.conditions.features._counting import moves_between
from gridsurv.conditions.history._binner import ConditionBinner
from gridsurv.conditions.history._transformer import LogTransformer
from gridsurv.conditions.log._clock import read_length, read_times
from gridsurv.conditions.log._log import ConditionLog
from gridsurv.conditions.log._ragged import ranges, search
from gridsurv.conditions.log._readings import Readings
from gridsurv.exceptions import DataQualityWarning, InputError

_ENOUGH_SEEN = 0.8
# Against a series' mean episode. Longer breaks between all episodes fall short of _ENOUGH_SEEN.
_BRIEF_BREAK = 1 / 3
_MOST_STEPS = 5 * 10**7


@dataclass(frozen=True)
class _Tally:
    """Running totals at each reading of one column. Series ``s`` owns those from `offsets`."""

    offsets: Ints
    time: Floats
    operations: Floats
    watched: Floats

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
            # An episode is as two readings, at its ends.
            time = np.column_stack([time, readings.stop[rows]]).ravel()
            series, values = np.repeat(series, 2), np.repeat(values, 2)
            joined = (np.arange(len(time)) % 2 == 1) | (np.diff(time, prepend=0.0) <= brief)
        joined &= np.diff(series, prepend=-1) == 0
        moves = moves_between(
            values,
            joined,
            step,
            f"Column {column!r}",
            lambda bad: readings.catalogue.describe(series[bad], time[bad]),
        )
        offsets = np.searchsorted(series, np.arange(len(readings.offsets)))
        return cls(offsets, time, moves.cumsum(), (np.diff(time, prepend=0.0) * joined).cumsum())

    def between(self, series: Ints, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        """The operations seen in ``(start, stop]``, and for how long they could have been."""
        operations, watched = self._until(series, np.maximum(start, stop)) - self._until(
            series, start
        )
        return operations, watched

    def _until(self, series: Ints, time: Floats) -> Floats:
        totals, first, end = np.zeros((2, len(time))), *self.offsets[[series, series + 1]]
        some = end > first
        first, end, time = first[some], end[some], time[some]
        row = np.maximum(search(self.time, first, end, time, "right") - 1, first)
        more = self.watched[np.minimum(row + 1, end - 1)] - self.watched[row]
        watched = self.watched[row] + np.clip(time - self.time[row], 0, more)
        totals[:, some] = self.operations[row], watched
        return totals


class OperationStress(LogTransformer):
    """Give each asset its stress ratio, its rate of operations over a baseline's.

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
        Gives the ratio's course instead, as a ``history`` column that is updated this often. It
        is the window's ratio until as much time has been watched since installation, and then the
        ratio of all operations so far. After the record, its last value holds.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the target's ages and of `baseline`. With a numeric clock it is the clock's.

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
        """Check ``X``, the settings and the readings; nothing is learned."""
        self._window(self._locate(X, reset=True)[2])
        self._tallies()
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """A frame with the ``stress_ratio`` column first."""
        check_is_fitted(self)
        rest, series, origin = self._locate(X, reset=False)
        tallies, (begin, end) = self._tallies(), self._window(origin)
        ratio, watched = self._ratio(tallies, series, begin, end)
        refuse_rows(
            watched <= 0,
            "The log has no two consecutive readings within the window",
            "Check the installation times, or give window as a pair of times that the log covers.",
            rest.index,
        )
        refuse_rows(
            ~np.isfinite(ratio),
            f"The baseline {self.baseline!r} has no operation within the window",
            "Choose a longer window, or give baseline as a rate.",
            rest.index,
        )
        if (thin := watched < _ENOUGH_SEEN * (end - begin)).any():
            warn(
                f"Readings cover under {_ENOUGH_SEEN:.0%} of the window in "
                f"{describe_rows(thin, rest.index)}, and the rate is that of the covered part. If "
                "those records end with a failure, choose a shorter window.",
                DataQualityWarning,
            )
        if self.every is None or not len(series):
            return self._joined([ratio], rest)
        return self._joined([self._course(tallies, series, origin, ratio, watched)], rest)

    def _new_columns(self) -> list[str]:
        return ["stress_ratio"]

    def _tallies(self) -> list[_Tally]:
        step = check_number(self.step, "step", above=0)
        tapped = check_choice(self.kind, "kind", ("tap", "switch")) == "tap"
        columns = [self.column]
        if isinstance(self.baseline, str):
            columns.append(self.baseline)
        else:
            check_number(self.baseline, "baseline", above=0)
        self.log._require_columns(columns)
        readings = self.log._require_readings("counting operations")
        return [_Tally.read(readings, name, step if tapped else None) for name in columns]

    def _window(self, origin: Floats) -> tuple[Floats, Floats]:
        catalogue = self.log._catalogue
        if not isinstance(self.window, tuple | list):
            return origin, origin + read_length(self.window, "window", catalogue.dated)
        times = read_times(catalogue, pd.DataFrame({"window": list(self.window)}), "window")
        if len(times) != 2 or times[0] >= times[1]:
            raise InputError(
                f"window must be a length of time, or a first and a later time; got {self.window}."
            )
        return np.full(len(origin), times[0]), np.full(len(origin), times[1])

    def _ratio(
        self, tallies: list[_Tally], series: Ints, start: Floats, stop: Floats
    ) -> tuple[Floats, Floats]:
        """The stress ratio over some spans, and how much of each was watched."""
        counts = np.array([tally.between(series, start, stop) for tally in tallies])
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = counts[:, 0] / counts[:, 1]
            baseline = rates[1] if isinstance(self.baseline, str) else self.baseline / self._tick()
            return rates[0] / baseline, counts[:, 1].min(axis=0)

    def _course(
        self, tallies: list[_Tally], series: Ints, origin: Floats, first: Floats, needed: Floats
    ) -> Any:
        """The history column: one series of episodes, by age, per site and installation time."""
        every, tally = read_length(self.every, "every", self.log._catalogue.dated), tallies[0]
        _, rows, site = np.unique(series + 1j * origin, return_index=True, return_inverse=True)
        length = np.maximum(tally.time[tally.offsets[series[rows] + 1] - 1] - origin[rows], 0)
        if (total := (length / every).sum()) > _MOST_STEPS:
            raise InputError(f"every={self.every!r} would make {total:.3g} steps. Lengthen it.")
        counts = np.ceil(length / every).astype(np.intp) + 1
        owner, position = np.repeat(rows, counts), ranges(np.zeros(len(rows), np.intp), counts)
        # A step takes the count at its start, so nothing in it depends on what happens during it.
        ratio, watched = self._ratio(
            tallies, series[owner], origin[owner], origin[owner] + position * every
        )
        settled = (watched >= needed[owner] * (1 - 1e-9)) & np.isfinite(ratio)
        episodes = pd.DataFrame(
            {
                "site": site[owner],
                "start": position * every / self._tick(),
                "stop": (position + 1) * every / self._tick(),
                "stress_ratio": np.where(settled, ratio, first[owner]),
            }
        )
        binner = ConditionBinner(
            ConditionLog.from_episodes(episodes, series="site", start="start", stop="stop"),
            series="site",
            stresses={"stress_ratio": PowerLaw(1.0)},
            bin_width=None,
            outside="last",
        ).set_output(transform="default")
        return binner.fit_transform(pd.DataFrame({"site": site}))["history"].array
