"""The rule for which censoring intervals may be read as exact failures at their midpoints.

A midpoint distorts the survival curve in two ways, and an interval is *wide* if it does either:

- It moves the failure along the curve, by up to half the interval. That matters if the interval is
  long against the ages that the curve covers.
- It decides the order of the failure and the other records within the interval. That matters if
  much of the curve's fall lies there, however short the interval is. On a common schedule of
  inspections no record lies within an interval, and midpoints give Turnbull's estimate exactly.

Both are judged by weighted counts and quantiles, so that no single asset decides for the others.
"""

import numpy as np

from gridsurv._messages import warn
from gridsurv._typing import Bools, Floats
from gridsurv._validation import refuse_rows
from gridsurv.exceptions import DataQualityWarning
from gridsurv.target._age_range import (
    TIE_MARGIN,
    greatest_regular_age,
    typical_age_range,
    weight_of_one,
)
from gridsurv.target._records import Records

# A stretch of age is short if it spans at most this share of `typical_age_range`.
SHORT_INTERVAL_SHARE = 0.1
# The share of all failures that an interval may hold if their order within it is unknown.
_MAX_UNORDERED_SHARE = 0.2
# A wide interval that spans more than this share of the follow-up cannot be given one age at all.
_UNDATABLE_SHARE = 1 / 15


def wide_intervals(records: Records, weights: Floats | None = None) -> Bools:
    """The failures whose midpoint would distort the survival curve. They have a positive weight."""
    weights = np.ones(len(records)) if weights is None else weights
    wide = records.interval & (weights > 0)
    if wide.any():
        lower, time = records.lower[wide], records.time[wide]
        first, last = typical_age_range(records, weights)
        longest = SHORT_INTERVAL_SHARE * (np.maximum(time, last) - first) * (1 + TIE_MARGIN)
        wide[wide] = (time - lower > longest) | _hides_order(records, weights, lower, time)
    return wide


def undatable_intervals(records: Records, weights: Floats | None = None) -> Bools:
    """The wide intervals that are also long against the whole follow-up.

    Other wide intervals distort only a small part of the ages, so a score over all ages can still
    be close.
    """
    weights = np.ones(len(records)) if weights is None else weights
    wide = wide_intervals(records, weights)
    if wide.any():
        follow_up = greatest_regular_age(records, weights) - typical_age_range(records, weights)[0]
        wide &= records.time - records.lower > _UNDATABLE_SHARE * follow_up * (1 + TIE_MARGIN)
    return wide


def require_datable(
    records: Records, needed_by: str, remedy: str, weights: Floats | None = None
) -> None:
    """Refuse `undatable_intervals` for `needed_by`, which needs an age for each failure."""
    limit = f"wider than 1/{1 / _UNDATABLE_SHARE:.0f} of the follow-up"
    problem = f"{needed_by} needs an age for each failure, but the interval is {limit}"
    refuse_rows(undatable_intervals(records, weights), problem, remedy, code="wide_intervals")


def at_midpoints(
    records: Records,
    needed_by: str | None = None,
    remedy: str = "Use the log-likelihood, which takes intervals of any width.",
    *,
    weights: Floats | None = None,
) -> Records:
    """The records with each short interval read as an exact failure at its midpoint.

    Wide intervals stay as they are, unless `needed_by` names something that needs one age for every
    failure. Then `undatable_intervals` raise a ValueError, and the other wide ones are read at
    their midpoints with a warning. Both messages end with `remedy`.
    """
    weights = np.ones(len(records)) if weights is None else weights
    wide = wide_intervals(records, weights)
    if needed_by is not None and wide.any():
        require_datable(records, needed_by, remedy, weights)
        share = float(weights @ wide / (weights @ records.event))
        message = (
            f"{needed_by} needs an age for each failure, so {share:.1%} of the failures are put at "
            f"the midpoints of wide intervals. That distorts the survival curve between ages "
            f"{records.lower[wide].min():.4g} and {records.time[wide].max():.4g}. {remedy}"
        )
        warn(message, DataQualityWarning, "wide_intervals", share=share)
        wide[:] = False
    time, lower = (np.where(wide, ages, records.midpoint) for ages in (records.time, records.lower))
    return Records(records.event, time, records.entry, lower, records.mode)


def _hides_order(records: Records, weights: Floats, lower: Floats, time: Floats) -> Bools:
    """Whether each interval holds many of the failures, and as many recorded ages strictly within.

    "Many" allows for two standard errors of a count, since a few failures can cluster by chance.
    """
    failed, interval, margin = records.event, records.interval, TIE_MARGIN * time
    n_failures = weights[failed].sum()
    chance = 2 * np.sqrt(n_failures * weight_of_one(weights[weights > 0]))
    many = (_MAX_UNORDERED_SHARE * n_failures + chance) * (1 + TIE_MARGIN)
    held = _weight_between(records.midpoint[failed], weights[failed], lower - margin, time + margin)
    if not (crowded := held > many).any():
        return crowded
    ages = np.r_[records.entry, records.time, records.lower[interval]]
    counts = np.r_[weights, weights, weights[interval]]
    return crowded & (_weight_between(ages, counts, lower + margin, time - margin) > many)


def _weight_between(ages: Floats, weights: Floats, start: Floats, stop: Floats) -> Floats:
    """The total weight of the `ages` in each span ``[start, stop)``."""
    order = np.argsort(ages)
    below, ages = np.append(0.0, np.cumsum(weights[order])), ages[order]
    return below[np.searchsorted(ages, stop)] - below[np.searchsorted(ages, start)]
