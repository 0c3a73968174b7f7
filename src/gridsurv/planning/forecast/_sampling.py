"""The sample of a fleet's assets on which parameter draws are evaluated."""

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv.planning.forecast._fleet import Fleet

_AGES_PER_DRAW = 4096  # the sample's size times the number of periods, within the next two limits
MIN_SAMPLE, _MAX_SAMPLE = 128, 512


def sample_size(n_periods: int) -> int:
    """How many assets to sample."""
    return int(np.clip(_AGES_PER_DRAW // n_periods, MIN_SAMPLE, _MAX_SAMPLE))


def stratified_sample(fleet: Fleet, importance: Floats, size: int) -> tuple[Ints, Floats]:
    """The rows of a sample, and the number of the fleet's assets that each represents.

    Sorting into eight age bands, and by risk within each, stratifies the systematic sample.
    """
    if len(fleet) <= size:
        return np.arange(len(fleet)), fleet.count
    if (groups := fleet.lifetimes.shared_factors) is not None:
        return _sample_of_every_group(
            fleet, importance, np.unique(groups, return_inverse=True)[1], size
        )
    band = np.argsort(np.argsort(fleet.age)) * 8 // len(fleet)
    order = np.lexsort((importance / fleet.count, band))
    chosen, weights = systematic_sample(importance[order], size)
    count = fleet.count[order[chosen]] * weights
    # Calibrate to the fleet's size. Rows that were certain to be chosen keep their own counts.
    if (others := weights > 1).any():
        count[others] *= (fleet.count.sum() - count[~others].sum()) / count[others].sum()
    return order[chosen], count


def _sample_of_every_group(
    fleet: Fleet, importance: Floats, groups: Ints, size: int
) -> tuple[Ints, Floats]:
    """A sample in which each group has at least one row, and its exact share of the `importance`.

    A group's random factor then acts on the group's own expected failures. If a few groups stood
    for many, their factors would make the fleet's count far too variable.
    """
    totals = np.bincount(groups, importance)
    quota = np.maximum(size * totals / totals.sum(), 1 + 1e-6)
    inclusion = np.minimum(importance * (quota / totals)[groups], 1 + 1e-6)
    order = np.lexsort((fleet.age, groups))
    rows = order[np.flatnonzero(np.diff(np.floor(np.cumsum(inclusion[order]) + 0.5), prepend=0.0))]
    covered = np.bincount(groups[rows], (importance / inclusion)[rows], len(totals))
    return rows, (fleet.count / inclusion)[rows] * totals[groups[rows]] / covered[groups[rows]]


def systematic_sample(importance: Floats, size: int) -> tuple[Ints, Floats]:
    """A systematic sample of about `size` rows, with probability proportional to `importance`.

    It is deterministic: a row is chosen where the running sum of the inclusion probabilities passes
    0.5, 1.5, and so on. Returns the rows, and their inverse probabilities as weights.
    """
    if len(importance) <= size:
        return np.arange(len(importance)), np.ones(len(importance))
    inclusion = np.minimum(importance * size / importance.sum(), 1.0)
    for _ in range(3):  # probabilities that are capped at 1 leave room for more of the other rows
        inclusion = np.minimum(inclusion * size / inclusion.sum(), 1.0)
    chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(inclusion) + 0.5), prepend=0.0))
    return chosen, 1 / inclusion[chosen]
