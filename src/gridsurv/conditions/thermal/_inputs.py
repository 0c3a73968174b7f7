"""Checking loads and ambient temperatures, and putting them on common steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import seconds_per
from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Floats, Ints
from gridsurv.conditions.log import ConditionLog, Readings, Steps, ragged
from gridsurv.exceptions import DataQualityWarning, InputError

_LOAD_RANGE = (0.01, 5.0)  # of a fleet's highest load, per unit
_AMBIENT_RANGE = (-70.0, 70.0)
_COARSE_MINUTES = 120.0
_MOST_UNCOVERED = 0.05


def minute_of(log: ConditionLog, unit: str | None) -> float:
    """A minute on the log's clock."""
    if log.is_dated:
        return 60.0
    if unit is None:
        message = "The log's times are numbers, so say what they count, as in unit='hour'."
        raise InputError(message, argument="unit")
    return 60.0 / seconds_per(unit)


@dataclass(frozen=True)
class Inputs:
    """The column of loads, and the column `ambient`, which is made if `source` says from what.

    `source` is a constant temperature, or each transformer's steps of its station's temperature.
    """

    load: str
    ambient: str
    source: float | dict[Any, Steps] | None

    def __call__(self, readings: Readings) -> Readings:
        """Episodes over which both inputs are known and constant."""
        columns = [self.load] if self.source is not None else [self.load, self.ambient]
        parts, counts = [], []
        for chosen in readings.batches():
            steps = readings.usable_steps(columns, chosen)
            if isinstance(self.source, dict):
                steps = _with_weather(steps, readings.catalogue.labels[chosen], self.source)
            elif self.source is not None:
                steps.values.append(np.full(len(steps.start), self.source))
            parts.append([steps.start, steps.stop, *steps.values])
            counts.append(
                np.diff(np.searchsorted(steps.series, np.arange(chosen.stop - chosen.start + 1)))
            )
        start, stop, load, ambient = map(np.concatenate, zip(*parts, strict=True))
        offsets, values = (
            ragged.to_offsets(np.concatenate(counts)),
            {self.load: load, self.ambient: ambient},
        )
        return Readings(readings.catalogue, offsets, start, values, stop[offsets[1:] - 1], {}, stop)


def _with_weather(steps: Steps, labels: pd.Index, weather: dict[Any, Steps]) -> Steps:
    """Cut the steps of the load at those of the weather, and drop what that does not cover."""
    limits, parts = np.searchsorted(steps.series, np.arange(len(labels) + 1)), []
    for label, low, high in zip(labels, limits[:-1], limits[1:], strict=True):
        own = weather[label]
        first = np.searchsorted(own.stop, steps.start[low:high], "right")
        counts = np.searchsorted(own.start, steps.stop[low:high], "left") - first
        if not counts.any():
            raise InputError(
                f"The ambient temperature is unknown throughout the load of series "
                f"{listing([label])}. Give weather for the same dates, or a constant.",
                code="no_readings",
                series=[label],
            )
        rows, others = np.arange(low, high).repeat(counts), ragged.ranges(first, counts)
        start = np.maximum(steps.start[rows], own.start[others])
        stop = np.minimum(steps.stop[rows], own.stop[others])
        parts.append(
            [steps.series[rows], start, stop, steps.values[0][rows], own.values[0][others]]
        )
    series, start, stop, *values = map(np.concatenate, zip(*parts, strict=True))
    return Steps(series, start, stop, values)


def weather_by_series(weather: Readings, column: str, stations: pd.Series) -> dict[Any, Steps]:
    """Each transformer's steps of ambient temperature. Those of one station are shared."""
    codes: Ints = weather.catalogue.labels.astype(object).get_indexer(stations)
    if (absent := codes < 0).any():
        raise InputError(
            f"The ambient log has no series {listing(stations[absent].unique())}; it has "
            f"{listing(weather.catalogue.labels)}. Map each transformer to one with stations=.",
            code="unknown_series",
        )
    steps = {
        code: weather.usable_steps([column], slice(code, code + 1)) for code in set(codes.tolist())
    }
    return dict(zip(stations.index, map(steps.__getitem__, codes.tolist()), strict=True))


def survey(readings: Readings, column: str, minute: float) -> pd.DataFrame:
    """Per series: a column's extremes, the time it is known, and how much of that is coarse."""
    firsts, values, sums = readings.offsets[:-1], readings.values[column], []
    for chosen in readings.batches():
        steps = readings.usable_steps([column], chosen)
        lengths = steps.stop - steps.start
        starts = np.searchsorted(steps.series, np.arange(chosen.stop - chosen.start))
        coarse = np.where(lengths > _COARSE_MINUTES * minute * 1.01, lengths, 0.0)
        sums.append([np.add.reduceat(lengths, starts), np.add.reduceat(coarse, starts)])
    known, coarse = np.hstack(sums)
    table = {
        "lowest": np.fmin.reduceat(values, firsts),
        "highest": np.fmax.reduceat(values, firsts),
    }
    return pd.DataFrame(
        table | {"known": known, "coarse": coarse > known / 2}, readings.catalogue.labels
    )


def check_loads(found: pd.DataFrame, rating: Floats, column: str) -> None:
    """Refuse loads that are plainly not per unit. `found` is their `survey`."""
    peak = np.maximum(found["highest"], -found["lowest"]) / rating
    if (bad := (peak > _LOAD_RANGE[1]) | (0 < peak.max() < _LOAD_RANGE[0])).any():
        raise InputError(
            f"The load {column!r} of series {listing(found.index[bad])} peaks at {peak.max():.3g} "
            "times the rating, so it is not per unit. Give each transformer's rating in the unit "
            f"of the load, or {spell('rating', 100)} for percent. Replace codes for a missing "
            "reading, such as -999, with NaN.",
            code="load_not_per_unit",
            series=found.index[bad].tolist(),
        )


def check_range(
    low: Floats, high: Floats, labels: Any, column: str, limits: Any = _AMBIENT_RANGE
) -> None:
    """Refuse temperatures that cannot be in degrees Celsius."""
    if (bad := (low < limits[0]) | (high > limits[1])).any():
        raise InputError(
            f"The temperature {column!r} of series {listing(labels[bad])} ranges from "
            f"{low[bad].min():g} to {high[bad].max():g}. Give it in degrees Celsius, and replace "
            "codes for a missing reading, such as -999, with NaN.",
            code="impossible_readings",
            column=column,
        )


def warn_if_uncovered(share: pd.Series) -> None:
    """`share` is the part of each transformer's load record that has an ambient temperature."""
    if series := share.index[share < 1 - _MOST_UNCOVERED].tolist():
        message = (
            f"Up to {1 - share.min():.0%} of the load record of series {listing(series)} has no "
            "ambient temperature, and was left as a gap. Add weather for those times."
        )
        warn(message, DataQualityWarning, "missing_ambient", series=series)


def warn_if_coarse(series: Any) -> None:
    """Warn that the readings of these series, if there are any, hide the peaks."""
    if series := list(series):
        message = (
            f"The readings of series {listing(series)} are mostly over two hours apart. Insulation "
            "ages in short peaks, which such readings hide, so the ageing is probably several "
            "times too low. Use hourly or finer readings, unless the load really is constant."
        )
        warn(message, DataQualityWarning, "coarse_readings", series=series)
