"""Finding the assets that are alike, so that work on them is done once."""

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv.base import Lifetimes
from gridsurv.planning.forecast._parameter_draws import typical


def distinct(*columns: np.ndarray) -> tuple[Ints, Ints]:
    """The first row with each combination of values, in their order, and each row's number."""
    order = np.lexsort(columns[::-1])
    fresh = np.zeros(len(order), bool)
    fresh[:1] = True
    for column in columns:
        ordered = column[order]
        fresh[1:] |= ordered[1:] != ordered[:-1]
    which = np.empty(len(order), np.intp)
    which[order] = np.cumsum(fresh) - 1
    return order[fresh], which


def find_kinds(lifetimes: Lifetimes, ages: Floats) -> Ints:
    """A number per asset, equal for those with one distribution, and rising with the risk.

    Fleets have few kinds as a rule, and work on new assets is done once per kind. Distributions
    count as one if their hazards agree at `ages`, at the estimate and at one other draw.
    """
    pair = typical(lifetimes, ages[-1]), *lifetimes.draws(1, 1)
    with np.errstate(divide="ignore"):
        marks = np.log([version.cumulative_hazard(ages) for version in pair])
    marks = np.nan_to_num(marks, nan=1e9, posinf=1e8, neginf=-1e8).round(8)
    # Irrational weights fold the other marks into one, which is quicker to sort.
    weights = np.sqrt(np.arange(2 * len(ages)) + np.pi).reshape(2, 1, -1)
    return distinct(marks[0, :, -1], (marks * weights).sum(axis=(0, 2)))[1]
