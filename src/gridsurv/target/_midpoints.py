"""The rule for which censoring intervals may be read as exact failures at their midpoints."""

import numpy as np

from gridsurv._typing import Bools
from gridsurv._validation import refuse_rows
from gridsurv.target._records import Records

# An interval is short if it spans at most this share of the follow-up, such as 1 year in 15.
SHORT_INTERVAL_SHARE = 1 / 15


def wide_intervals(records: Records) -> Bools:
    """The failures whose interval is wider than `SHORT_INTERVAL_SHARE` of the observed ages."""
    follow_up = records.time.max(initial=0) - records.entry.min(initial=np.inf)
    return records.time - records.lower > SHORT_INTERVAL_SHARE * follow_up


def at_midpoints(
    records: Records,
    needed_by: str | None = None,
    remedy: str = "Use the log-likelihood, which takes intervals of any width.",
) -> Records:
    """The records with each short interval read as an exact failure at its midpoint.

    Wide intervals stay as they are. If `needed_by` names something that needs one age for every
    failure, they raise a ValueError that ends with `remedy`.
    """
    wide = wide_intervals(records)
    if needed_by is not None:
        limit = f"wider than 1/{1 / SHORT_INTERVAL_SHARE:.0f} of the follow-up"
        problem = f"{needed_by} needs an age for each failure, but the interval is {limit}"
        refuse_rows(wide, problem, remedy, code="wide_intervals")
    time, lower = (np.where(wide, ages, records.midpoint) for ages in (records.time, records.lower))
    return Records(records.event, time, records.entry, lower, records.mode)
