"""Quality checks of a log's readings against their stress laws."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import listing, warn
from gridsurv.conditions.binning._stress_laws import StressLaw
from gridsurv.conditions.log import ConditionLog, Readings, access, ragged
from gridsurv.exceptions import DataQualityWarning, InputError

_SAMPLED = 251  # readings per series; a prime, so that the sample is not aliased to a daily cycle


@dataclass(frozen=True)
class Audit:
    """The result of checking one column under one stress law.

    Attributes
    ----------
    counts : DataFrame
        For each series, the numbers of ``readings`` and of those ``missing``, ``capped`` and
        ``floored``.
    findings : dict
        The message of each warning, mapped to its code and facts.
    centre, spread : float
        The stress of the mean reading, and its change over one standard deviation of the readings.
    """

    counts: pd.DataFrame
    findings: dict[str, dict[str, Any]]
    centre: float
    spread: float


def audit(log: ConditionLog, laws: Mapping[str, StressLaw]) -> dict[str, Audit]:
    """Check each column under its law, and raise if it has impossible readings.

    The results are cached in the log. All columns that are not yet there are read in one pass.
    """
    access.require_columns(log, laws)
    keys = {name: repr((name, law._identity())) for name, law in laws.items()}
    with access.cache(log) as cache:
        if new := {name: law for name, law in laws.items() if keys[name] not in cache}:
            store = access.store(log, "another stress law")
            parts = store.map(lambda part: {n: _statistics(part, n, law) for n, law in new.items()})
            for name, law in new.items():
                cache[keys[name]] = _assess(pd.concat(part[name] for part in parts), name, law)
        return {name: cache[key] for name, key in keys.items()}


def warn_of(audits: Mapping[str, Audit], known: Container[str] = ()) -> list[str]:
    """Warn of each finding whose message is not `known`, and return the messages of all."""
    findings = {text: facts for found in audits.values() for text, facts in found.findings.items()}
    for message, facts in findings.items():
        if message not in known:
            warn(message, DataQualityWarning, **facts)
    return list(findings)


def _statistics(readings: Readings, name: str, law: StressLaw) -> pd.DataFrame:
    """Counts, extremes, and the mean and variance of an evenly spaced sample, for each series.

    Nothing is pooled yet, so the result does not depend on how the series are split into parts.
    """
    column, offsets = law._folded(readings.values[name]), readings.offsets
    floor, cap = law._limits()
    lowest, highest = np.fmin.reduceat(column, offsets[:-1]), np.fmax.reduceat(column, offsets[:-1])
    if law._impossible(np.append(lowest, highest))[0].any():
        bad, problem, remedy = law._impossible(column)
        rows = np.flatnonzero(bad)
        where = readings.catalogue.describe(readings.series_of(rows), readings.time[rows])
        message = f"Column {name!r} {problem} in {where}, such as {column[rows[0]]:g}. {remedy}"
        raise InputError(message, code="impossible_readings", column=name)

    def count(flags: np.ndarray) -> np.ndarray:
        return np.diff(np.searchsorted(np.flatnonzero(flags), offsets))

    sizes, missing = np.diff(offsets), count(np.isnan(column))
    taken = np.minimum(sizes, _SAMPLED)
    owner, sample = np.repeat(np.arange(len(sizes)), taken), column
    if len(owner) < len(column):
        place = ragged.ranges(0 * taken, taken)
        sample = column[offsets[owner] + (2 * place + 1) * sizes[owner] // (2 * taken[owner])]
    sample = np.where(np.isnan(sample), highest[owner], sample).astype(float)
    mean = np.bincount(owner, sample) / taken
    may_be_fractions = cap == 100 and (lowest <= 1).any()
    columns = {
        "readings": sizes - missing,
        "missing": missing,
        "capped": count(column > cap) if (highest > cap).any() else 0,
        "floored": count(column < floor) if (lowest < floor).any() else 0,
        "fractions": count((column > 0) & (column <= 1)) if may_be_fractions else 0,
        "lowest": lowest,
        "highest": highest,
        "mean": mean,
        "variance": np.bincount(owner, (sample - mean[owner]) ** 2) / taken,
    }
    return pd.DataFrame(columns, index=readings.catalogue.labels)


def _assess(table: pd.DataFrame, name: str, law: StressLaw) -> Audit:
    """Turn the statistics of all series into an `Audit`."""
    mixed = (table["fractions"] > 20 + table["readings"] / 200) & (table["highest"] > 10)
    mixed_units = (
        "has many readings between 0 and 1. If part of it is a fraction and the rest a percentage, "
        "give all in one unit."
    )
    checks = law._doubts(table["lowest"].to_numpy(), table["highest"].to_numpy())
    findings = {}
    for suspect, problem in [*checks, (mixed.to_numpy(), mixed_units)]:
        if series := table.index[suspect].tolist():
            message = f"Column {name!r} of series {listing(series)} {problem}"
            findings[message] = {"code": "suspect_readings", "column": name, "series": series}
    if capped := int(table["capped"].sum()):
        total, series = table["readings"].sum(), table.index[table["capped"] > 0].tolist()
        message = (
            f"Column {name!r} was capped at {law._limits()[1]:g} in {capped} of {total} readings "
            f"({100 * capped / total:.2g}%), of series {listing(series)}. If those readings are "
            "real, their stress is understated: check the unit, or raise the law's upper limit."
        )
        findings[message] = {"code": "capped_readings", "column": name, "n_capped": capped}
    counts, known = table[["readings", "missing", "capped", "floored"]], table.dropna()
    if known.empty:
        return Audit(counts, findings, 0.0, 0.0)
    # Use the stress of the mean reading, since hours at zero would dominate the mean stress.
    mean = known["mean"].mean()
    deviation = np.sqrt(known["variance"].mean() + known["mean"].var(ddof=0))
    centre, higher = law._stress(np.array([mean, mean + deviation]))
    return Audit(counts, findings, centre, abs(higher - centre))
