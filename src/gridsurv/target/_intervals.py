"""The rule for reading a short failure interval as one age."""

import numpy as np

from gridsurv._typing import Bools
from gridsurv._validation import refuse_rows
from gridsurv.target._records import Records

# The share of the follow-up that counts as short: a year among fifteen or more.
SHORT = 1 / 15


def wide_intervals(records: Records) -> Bools:
    """Failures whose interval is not short against the range of ages under observation."""
    if not len(records):
        return np.zeros(0, bool)
    return records.time - records.lower > SHORT * (records.time.max() - records.entry.min())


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
        problem = (
            f"{needed_by} needs an age for each failure, but the interval is wider than "
            f"1/{1 / SHORT:.0f} of the follow-up"
        )
        refuse_rows(wide, problem, remedy)
    time, lower = (np.where(wide, ages, records.midpoint) for ages in (records.time, records.lower))
    return Records(records.event, time, records.entry, lower, records.mode)
