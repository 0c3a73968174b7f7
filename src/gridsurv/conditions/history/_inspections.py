"""Results of inspections as time-varying covariates: the last one holds, and none is seen early."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from gridsurv._messages import counted, listing, spell, warn
from gridsurv._typing import Floats, Ints
from gridsurv._validation import check_number
from gridsurv.conditions.history._histories import BinnedLog
from gridsurv.conditions.log import ConditionLog, Readings, access, ragged
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.target import Records

_UNINSPECTED = "(not inspected)"
# A failure follows an inspection closely within this share of the usual time between inspections.
_CLOSELY = 0.03


def carried_forward(log: ConditionLog, stresses: Any, before: Any, delay: float) -> ConditionLog:
    """The log with the defaults `before` as each series' first result, and no gaps.

    One more series, the last, has the defaults alone. It stands for assets that are not in the log.
    """
    if not isinstance(before, Mapping) or set(before) != set(stresses):
        example = spell("before", dict.fromkeys(stresses, 0))
        raise InputError(
            f"Say what each of {listing(stresses)} is taken to be before an asset's first "
            f"inspection, as in {example}; got {before!r}.",
            argument="before",
        )
    access.require_columns(log, stresses)
    defaults = {name: check_number(before[name], f"before[{name!r}]") for name in stresses}

    def make() -> Readings:
        return _with_defaults(access.in_memory(log, "carrying results forward"), defaults, delay)

    return access.variant(log, repr(("carried", defaults, delay)), make)


def _with_defaults(readings: Readings, defaults: dict[str, float], delay: float) -> Readings:
    time, offsets = readings.time + delay, readings.offsets
    margin = 1.0 if readings.catalogue.dated else 1e-6 * (np.abs(time).max() or 1.0)
    insert = partial(np.insert, obj=offsets)
    time = insert(time, values=np.append(time[offsets[:-1]], time.min()) - margin)
    values = {n: insert(readings.values[n].astype(float), values=v) for n, v in defaults.items()}
    offsets = np.append(offsets + np.arange(len(offsets)), len(time))
    labels = readings.catalogue.labels.astype(object).append(pd.Index([_UNINSPECTED]))
    catalogue = replace(readings.catalogue, labels=labels, columns=tuple(values))
    limits = dict.fromkeys(values, np.full(len(labels), np.inf))
    return Readings(catalogue, offsets, time, values, time[offsets[1:] - 1] + margin, limits)


def find_inspected(log: ConditionLog, names: pd.Series, fitting: bool) -> Ints:
    """Each asset's series in the log that `carried_forward` makes from this one."""
    series = log.series.astype(object).get_indexer(names.astype(object))
    if names.isna().any() or (fitting and len(names) and (series < 0).all()):
        raise InputError(
            f"X[{names.name!r}] must name each asset as the inspections do. It has "
            f"{listing(names.unique())}, and they have {listing(log.series)}. Check the spelling "
            "and the type.",
            code="unknown_series",
        )
    return np.where(series < 0, len(log.series), series)


def check_inspections_at_failure(
    bins: BinnedLog, records: Records, series: Ints, origin: Floats
) -> None:
    """Warn if results arrive just before failures far more often than by chance."""
    if not isinstance(readings := bins.readings, Readings):
        return
    rows, ages = records.each_failure()
    if records.log is None:
        ages = records.time[rows]
    first, last = readings.offsets[series[rows]], readings.offsets[series[rows] + 1]
    failed = origin[rows] + ages * bins.age_unit
    failed -= 1e-12 * (np.abs(origin[rows]) + ages * bins.age_unit)
    latest = ragged.search(readings.time, first, last, failed, "left") - 1
    waited = (failed - readings.time[latest])[latest > first]
    own = np.ones(len(readings.time), bool)
    own[readings.offsets[:-1]] = False
    spacings = np.diff(readings.time)[own[1:] & own[:-1]]
    if not len(spacings) or not len(waited):
        return
    close = int((waited < _CLOSELY * np.median(spacings)).sum())
    if close and bdtrc(close - 1, len(waited), 2 * _CLOSELY) < 1e-3:
        message = (
            f"{counted(close, 'failure')} of {len(waited):,} came right after an inspection, far "
            "more than chance explains. Such inspections were probably made because of the "
            "failure, or caused the removal, and they inflate the effect. Let all results count "
            f"only later, as with {spell('delay', '30D')}."
        )
        warn(message, DataQualityWarning, "outcome_leakage", columns=list(bins.binning.laws))
