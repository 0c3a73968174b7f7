"""Grouping identical assets, so that each distinct lifetime distribution is evaluated once."""

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv.base import Lifetimes
from gridsurv.planning.forecast._parameter_draws import representative_draw

# The fractions of a horizon at which distributions are compared. They are irregular, so that
# they do not all fall in the same season.
PROBES = np.array([0.13, 0.37, 0.71, 1.0])


def unique_rows(*columns: np.ndarray) -> tuple[Ints, Ints]:
    """The index and the inverse of ``np.unique`` over rows, for separate columns of any dtypes.

    Returns
    -------
    first : ndarray of shape (n_groups,)
        The first row with each combination of values, in lexicographic order of the values.
    group : ndarray of shape (n_rows,)
        The position in `first` of each row's combination.
    """
    order = np.lexsort(columns[::-1])
    starts_group = np.zeros(len(order), bool)
    starts_group[:1] = True
    for column in columns:
        ordered = column[order]
        starts_group[1:] |= ordered[1:] != ordered[:-1]
    group = np.empty(len(order), np.intp)
    group[order] = np.cumsum(starts_group) - 1
    return order[starts_group], group


def group_identical_assets(lifetimes: Lifetimes, ages: Floats) -> Ints:
    """A group number per asset, equal for equal distributions and increasing with the risk.

    Two distributions count as equal if their log cumulative hazards at `ages` agree to eight
    decimals, both at the estimate and under one other parameter draw. The second comparison
    separates assets that agree at the estimate but have different uncertainty.
    """
    pair = representative_draw(lifetimes, ages[-1]), *lifetimes.draws(1, 1)
    with np.errstate(divide="ignore"):
        log_hazards = np.log([draw.cumulative_hazard(ages) for draw in pair])
    log_hazards = np.nan_to_num(log_hazards, nan=1e9, posinf=1e8, neginf=-1e8).round(8)
    # Irrational weights hash each asset's values into one number, which is quicker to sort.
    weights = np.sqrt(np.arange(2 * len(ages)) + np.pi).reshape(2, 1, -1)
    return unique_rows(log_hazards[0, :, -1], (log_hazards * weights).sum(axis=(0, 2)))[1]
