"""What is wrong or doubtful in a log's readings, as the stress laws see them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridsurv._checks import listing, warn
from gridsurv.conditions._laws import StressLaw
from gridsurv.conditions._readings import Readings
from gridsurv.exceptions import DataQualityWarning


@dataclass(frozen=True)
class Audit:
    """One column under one law: `counts` per series, and things to warn of."""

    counts: pd.DataFrame
    doubts: list[str]

    def warn(self) -> None:
        """Raise the warnings."""
        for doubt in self.doubts:
            warn(doubt, DataQualityWarning)


def audit(readings: Readings, name: str, law: StressLaw) -> Audit:
    """Refuse impossible readings, and count those that are missing, capped or floored."""
    column, catalogue, starts = readings.values[name], readings.catalogue, readings.offsets[:-1]
    bad, problem, remedy = law._impossible(column)
    if len(rows := np.flatnonzero(bad)):
        where = catalogue.describe(readings.series_of(rows), readings.time[rows])
        raise ValueError(
            f"Column {name!r} {problem} in {where}, such as {column[rows[0]]:g}. {remedy}"
        )
    floor, cap = law._limits()

    def count(flags: np.ndarray) -> np.ndarray:
        return np.diff(np.searchsorted(np.flatnonzero(flags), readings.offsets))

    missing, capped = count(np.isnan(column)), count(column > cap)
    counts = pd.DataFrame(
        {
            "readings": np.diff(readings.offsets) - missing,
            "missing": missing,
            "capped": capped,
            "floored": count(column < floor),
        },
        index=catalogue.labels,
    )
    lowest, highest = np.fmin.reduceat(column, starts), np.fmax.reduceat(column, starts)
    doubts = [
        f"Column {name!r} of series {listing(catalogue.labels[doubtful])} {doubt}"
        for doubtful, doubt in law._doubts(lowest, highest)
        if doubtful.any()
    ]
    if capped.any():
        total = counts["readings"].sum()
        doubts.append(
            f"Column {name!r} was capped at {cap:g} in {capped.sum()} of {total} readings "
            f"({100 * capped.sum() / total:.2g}%), "
            f"of series {listing(catalogue.labels[capped > 0])}."
        )
    return Audit(counts, doubts)
