"""Detecting ages that were rounded, such as to whole years."""

import numpy as np

from gridsurv._typing import Floats
from gridsurv.target._age_range import upper_decile
from gridsurv.target._records import Records


def rounding_step(ages: Floats) -> float:
    """The step, such as a whole year, of which all `ages` are multiples; zero if there is none."""
    distinct = np.unique(ages)
    if len(distinct) < 2:
        return 0.0
    for step in (np.diff(np.r_[0, distinct]).min(), 1.0):
        multiples = distinct / step
        if multiples[-1] < 1e6 and np.abs(multiples - multiples.round()).max() < 1e-6:
            return float(step)
    return 0.0


def tie_spacing(records: Records, weights: Floats) -> float:
    """The spacing of heavily tied failure ages that lie on a regular grid; zero if they do not.

    Unlike in `rounding_step`, the grid need not pass through zero, so mid-year ages are found too.
    """
    ages = np.unique(records.time[records.exact])
    if len(ages) < 2 or weights @ records.exact < 3 * len(ages):
        return 0.0
    gaps = np.diff(ages)
    step = float(gaps.min())
    on_grid = np.allclose(gaps / step, np.round(gaps / step), atol=0.02)
    old_age = upper_decile(records.time[records.exact], weights[records.exact])
    return step if on_grid and step > old_age / 150 else 0.0
