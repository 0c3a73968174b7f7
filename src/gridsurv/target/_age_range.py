"""The range of ages that records cover, measured so that no single asset sets it."""

import numpy as np

from gridsurv._typing import Floats
from gridsurv.target._records import Records

# Ties are settled with this relative margin, so that rounding in another unit cannot undo them.
TIE_MARGIN = 1e-9
# An asset is far from the rest beyond this multiple of `typical_age_range`.
_FAR = 4
# Among fewer assets than this, one that is twice as old as the others is no outlier.
_FEWEST_FOR_OUTLIER = 20


def typical_age_range(records: Records, weights: Floats) -> tuple[float, float]:
    """The ages that the records cover, without the extreme few. Some weight must be positive.

    The range runs from the lower decile of the entry ages to the upper decile of the exit ages,
    or to that of the failure ages if it is greater.
    """
    observed = weights > 0
    exits = (rows for rows in (observed, observed & records.event) if rows.any())
    last = max(upper_decile(records.time[rows], weights[rows]) for rows in exits)
    return -upper_decile(-records.entry[observed], weights[observed]), last


def upper_decile(ages: Floats, weights: Floats) -> float:
    """The 90th percentile, with at least one asset above it if there are three or more."""
    order, total = np.argsort(-ages), weights.sum()
    above = min(max(0.1 * total, weight_of_one(weights)), 0.49 * total) * (1 + TIE_MARGIN)
    return float(ages[order[np.searchsorted(np.cumsum(weights[order]), above, side="right")]])


def greatest_regular_age(records: Records, weights: Floats) -> float:
    """The greatest exit age, leaving out assets far beyond the rest. It is the end for a grid."""
    first, last = typical_age_range(records, weights)
    near = records.time - first <= _FAR * (last - first) * (1 + TIE_MARGIN)
    return float(records.time[near & (weights > 0)].max())


def oldest_supported_age(time: Floats, weights: Floats) -> float:
    """The greatest exit age, leaving out a single asset over twice as old as all the others.

    Such an age is often a mistake, and one asset says little about the ages in between.
    """
    if not len(time):
        return 0.0
    oldest = float(time.max())
    old = time > oldest / 2 * (1 - TIE_MARGIN)
    if old.sum() == 1 and weights @ old <= 1 and weights @ ~old >= _FEWEST_FOR_OUTLIER:
        return float(time[~old].max())
    return oldest


def weight_of_one(weights: Floats) -> float:
    """The weight of one asset: 1 for counts, and less for weights that were scaled down."""
    return min(float(weights.mean()), 1.0)
