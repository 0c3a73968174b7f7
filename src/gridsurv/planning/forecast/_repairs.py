"""The number of failures in a fleet of assets that are repaired, and can fail again.

Given the parameters, each asset's count in a window is negative binomial. With the mean ``m``, and
``v`` the squared coefficient of variation of its frailty, the cumulants are ::

    m,    m + v m**2,    m + 3 v m**2 + 2 v**2 m**3

So the frailties are integrated out exactly, and are never drawn. Parameter draws are evaluated on a
sample of the assets, as in `_failures`, and each of the three sums over ``m``, ``v m**2`` and
``v**2 m**3`` is scaled to the fleet by a ratio of its own.
"""

from dataclasses import dataclass

import numpy as np
from tqdm.auto import tqdm

from gridsurv._numerics import blocks
from gridsurv._typing import Floats
from gridsurv.base import Lifetimes, as_repaired
from gridsurv.planning.forecast._counts import CountDistribution
from gridsurv.planning.forecast._fleet import BLOCK_SIZE, Fleet
from gridsurv.planning.forecast._parameter_draws import ParameterDraws
from gridsurv.planning.forecast._renewal import increments
from gridsurv.planning.forecast._sampling import sample_size, stratified_sample

_CUMULANTS = np.array([[1, 0, 0], [1, 1, 0], [1, 3, 2]])  # from the three sums


@dataclass(frozen=True)
class FleetRepairs:
    """The failures of `fleet` in the periods that end at `ends`."""

    fleet: Fleet
    ends: Floats

    def forecast(self, draws: ParameterDraws, verbose: bool) -> tuple[Floats, CountDistribution]:
        """The expected counts (1, n_windows) and their distribution, as from `FleetFailures`."""
        fleet, sums, last = self.fleet, np.zeros((3, 2 * len(self.ends))), []
        for rows in blocks(np.arange(len(fleet)), 8 * BLOCK_SIZE):
            terms = self._terms(fleet.lifetimes.take(rows), fleet.age[rows])
            sums += fleet.count[rows] @ terms
            last.append(terms[:2, :, -1])
        shares = fleet.count * np.vstack([np.hstack(last), np.ones(len(fleet))])
        importance = sum(share / share.sum() for share in shares if share.any())
        rows, count = stratified_sample(fleet, np.asarray(importance), sample_size(len(self.ends)))
        sample, age = fleet.lifetimes.take(rows), fleet.age[rows]
        central = count @ self._terms(sample, age)
        ratio = np.divide(sums, central, out=np.ones(sums.shape), where=central > 0)
        progress = tqdm(draws.of(sample), "Draws", draws.n_draws, disable=not verbose)
        drawn = np.stack([ratio * (count @ self._terms(draw, age)) for draw in progress], axis=-1)
        cumulants = np.tensordot(_CUMULANTS, drawn, 1)
        return sums[:1], CountDistribution(cumulants, np.empty((0, *drawn.shape[1:])), np.inf)

    def _terms(self, lifetimes: Lifetimes, age: Floats) -> Floats:
        """``m``, ``v m**2`` and ``v**2 m**3``, of shape (3, n_assets, n_windows)."""
        repaired, now = as_repaired(lifetimes), age[:, None]
        assert repaired is not None
        total = repaired.compute_expected_count(now, now + self.ends)
        mean = np.hstack([increments(total), total])
        excess = repaired.frailty[1] * mean
        return np.array([mean, excess * mean, excess**2 * mean])
