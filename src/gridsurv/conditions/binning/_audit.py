"""What is wrong or doubtful in a log's readings, as the stress laws see them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from gridsurv._messages import listing, warn
from gridsurv.conditions.binning._stress_laws import StressLaw
from gridsurv.conditions.log._ragged import ranges
from gridsurv.conditions.log._readings import Readings, Store
from gridsurv.exceptions import DataQualityWarning, InputError

_SAMPLED = 251  # readings per series; a prime, so that no daily cycle lines up with it


@dataclass(frozen=True)
class Audit:
    """One column under one law: `counts` per series, things to warn of, and its rough stress."""

    counts: pd.DataFrame
    doubts: list[str]
    centre: float
    spread: float

    def warn(self) -> None:
        """Raise the warnings."""
        for doubt in self.doubts:
            warn(doubt, DataQualityWarning)


def audit(store: Store, laws: Mapping[str, StressLaw]) -> dict[str, Audit]:
    """Refuse impossible readings, and count those that are missing, capped or floored."""
    parts = store.map(partial(_tally_all, laws))
    return {
        name: _judge(pd.concat(p[name] for p in parts), name, law) for name, law in laws.items()
    }


def _tally_all(laws: Mapping[str, StressLaw], readings: Readings) -> dict[str, pd.DataFrame]:
    return {name: _tally(readings, name, law) for name, law in laws.items()}


def _tally(readings: Readings, name: str, law: StressLaw) -> pd.DataFrame:
    """A row per series, so the result is the same however the series are split into parts."""
    column, offsets, (floor, cap) = readings.values[name], readings.offsets, law._limits()
    lowest, highest = np.fmin.reduceat(column, offsets[:-1]), np.fmax.reduceat(column, offsets[:-1])
    if law._impossible(np.append(lowest, highest))[0].any():
        bad, problem, remedy = law._impossible(column)
        rows = np.flatnonzero(bad)
        where = readings.catalogue.describe(readings.series_of(rows), readings.time[rows])
        raise InputError(
            f"Column {name!r} {problem} in {where}, such as {column[rows[0]]:g}. {remedy}"
        )

    def count(flags: np.ndarray) -> np.ndarray:
        return np.diff(np.searchsorted(np.flatnonzero(flags), offsets))

    sizes, missing = np.diff(offsets), count(np.isnan(column))
    taken = np.minimum(sizes, _SAMPLED)
    owner, sample = np.repeat(np.arange(len(sizes)), taken), column
    if len(owner) < len(column):
        place = ranges(0 * taken, taken)
        sample = column[offsets[owner] + (2 * place + 1) * sizes[owner] // (2 * taken[owner])]
    sample = np.where(np.isnan(sample), highest[owner], sample).astype(float)
    mean = np.bincount(owner, sample) / taken
    fractions = law._fractions(column) if (lowest <= 1).any() else None
    columns = {
        "readings": sizes - missing,
        "missing": missing,
        "capped": count(column > cap) if (highest > cap).any() else 0,
        "floored": count(column < floor) if (lowest < floor).any() else 0,
        "fractions": 0 if fractions is None else count(fractions),
        "lowest": lowest,
        "highest": highest,
        "mean": mean,
        "variance": np.bincount(owner, (sample - mean[owner]) ** 2) / taken,
    }
    return pd.DataFrame(columns, index=readings.catalogue.labels)


def _judge(tally: pd.DataFrame, name: str, law: StressLaw) -> Audit:
    doubts = [
        f"Column {name!r} of series {listing(tally.index[doubtful])} {doubt}"
        for doubtful, doubt in law._doubts(tally["lowest"].to_numpy(), tally["highest"].to_numpy())
        if doubtful.any()
    ]
    if (
        mixed := (tally["fractions"] > 20 + tally["readings"] / 200) & (tally["highest"] > 10)
    ).any():
        doubts.append(
            f"Column {name!r} of series {listing(tally.index[mixed])} has many readings between 0 "
            "and 1. If part of it is a fraction and the rest a percentage, give all in one unit."
        )
    if capped := tally["capped"].sum():
        total = tally["readings"].sum()
        doubts.append(
            f"Column {name!r} was capped at {law._limits()[1]:g} in {capped} of {total} readings "
            f"({100 * capped / total:.2g}%), of series {listing(tally.index[tally['capped'] > 0])}."
        )
    counts, known = tally[["readings", "missing", "capped", "floored"]], tally.dropna()
    if known.empty:
        return Audit(counts, doubts, 0.0, 0.0)
    # The stress of the mean, since idle hours would drag the mean stress down to the floor.
    mean = known["mean"].mean()
    deviation = np.sqrt(known["variance"].mean() + known["mean"].var(ddof=0))
    centre, higher = law._stress(np.array([mean, mean + deviation]))
    return Audit(counts, doubts, centre, abs(higher - centre))
