"""How many of a fleet fail: the expected number, and its distribution."""

from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from gridsurv._typing import Floats, Ints
from gridsurv.distributions._lifetimes import Lifetimes
from gridsurv.planning._counts import Counts
from gridsurv.planning._fleet import Fleet, blocks, distinct, find_kinds, is_predictive, typical
from gridsurv.planning._renewal import (
    COARSE,
    FINE,
    PROBES,
    Grid,
    Modes,
    depends_on_date,
    factorial_moments,
    failed_by,
    increments,
    later_failures,
    later_failures_by_date,
    new_asset_chances,
    steps_per_period,
)

_SAMPLE_AGES = 4096  # how many ages a parameter draw looks at, over all its assets
_SAMPLE_SIZES = (128, 512)
_DATED_SITES = 16


@dataclass(frozen=True)
class Failures:
    """The failures of `fleet` in the periods that end at `ends`, split by `modes` if given."""

    fleet: Fleet
    ends: Floats
    renew: bool
    modes: Modes | None = None

    def forecast(self, n_draws: int, seed: int, verbose: bool) -> tuple[Floats, Counts]:
        """Expected numbers of shape ``(n_modes, 2 * n_periods)``, and their flattened `Counts`.

        Each period comes first, and then the running totals.

        The expected numbers come from every asset. How they move from one parameter draw to the
        next comes from a sample, so that draws cost no more for a large fleet than a small one.
        """
        fleet = self.fleet
        central = self._under(typical(fleet.lifetimes, fleet.age.mean() + self.ends[-1]))
        expected, importance = central._expected()
        rows, count = self._sample(importance)
        sample = replace(self, fleet=replace(central.fleet[rows], count=count))
        sites = sample._sites()
        grid = sample._grid(sites, COARSE)
        quick = replace(sample, modes=self.modes and replace(self.modes, roughly=True))
        rough = quick._cumulants(sites, grid)
        draws = []
        lifetimes = fleet.lifetimes._take(rows).draws(n_draws, seed)
        for draw in tqdm(lifetimes, "Parameter draws", n_draws, disable=not verbose):
            draws.append(quick._under(draw)._cumulants(sites, grid))
            if len(draws) == 3 and all(np.array_equal(d, rough) for d in draws):
                # The parameters are known, which leaves time for a finer grid.
                draws = [rough := sample._cumulants(sites, sample._grid(sites, FINE))]
                break
        seen = rough[0] > 1e-9 * expected
        ratio = np.divide(expected, rough[0], out=np.ones(expected.shape), where=seen)
        # Where the sample has no failures at all, the fleet's few are Poisson.
        cumulants = np.where(seen[..., None], np.stack(draws, -1), expected[..., None])
        cumulants *= ratio[..., None]
        if is_predictive(self.fleet.lifetimes):
            expected = cumulants[0].mean(axis=-1)
        most = np.inf if self.renew else self.fleet.count.sum()
        return expected, Counts(cumulants.reshape(3, expected.size, -1), most)

    def _under(self, lifetimes: Lifetimes) -> "Failures":
        return replace(self, fleet=self.fleet.under(lifetimes))

    def _expected(self) -> tuple[Floats, Floats]:
        """The expected numbers, and how much each asset matters to them."""
        fleet, sites = self.fleet, self._sites()
        total, early, late = 0.0, np.empty(len(fleet)), np.empty(len(fleet))
        for rows in blocks(np.argsort(sites, kind="stable")):
            part = replace(self, fleet=fleet[rows])
            failed = failed_by(part.fleet.lifetimes, part.fleet.age, self.ends, self.modes)
            early[rows], late[rows] = failed[..., 0].sum(axis=0), failed[..., -1].sum(axis=0)
            total = total + part.fleet.count @ increments(failed)
            if self.renew:
                total = total + part._later_failures(sites[rows])
        shares = [fleet.count * chance for chance in (early, late, np.ones(len(fleet)))]
        importance = sum(share / share.sum() for share in shares if share.any())
        return np.hstack([total, np.cumsum(total, axis=-1)]), np.asarray(importance)

    def _later_failures(self, sites: Ints) -> Floats:
        """The expected failures of successors, for a fleet in the order of its `sites`."""
        fleet, grid = self.fleet, self._grid(sites, FINE)
        leaders = distinct(sites)[0]
        new = fleet.lifetimes._take(leaders)._renewed(fleet.age[leaders])
        first = increments(failed_by(fleet.lifetimes, fleet.age, grid.waits, self.modes))
        first = np.add.reduceat(first * fleet.count[:, None], leaders, axis=1)
        later = later_failures(first, new_asset_chances(new, grid, self.modes)[1])

        def total(failures: Floats) -> Floats:
            return grid.by_period(failures.sum(axis=1) * grid.shares)

        if not depends_on_date(new, self.ends[-1]):
            return total(later)
        # Following each date of installation is dear, so a few sites correct the rest.
        few = systematic_sample(later.sum(axis=(0, 2)) + 1e-300, _DATED_SITES)
        chosen, weights = few[0], few[1][:, None]
        exact = later_failures_by_date(first[:, chosen], new._take(chosen), grid, self.modes)
        correction = total(weights * (exact - later[:, chosen]))
        return np.maximum(total(later) + correction, 0.0)

    def _sites(self) -> Ints:
        """Equal numbers for assets whose successors are alike."""
        if not self.renew:
            return np.zeros(len(self.fleet), np.intp)
        return find_kinds(self.fleet.lifetimes._renewed(self.fleet.age), self.ends[-1] * PROBES)

    def _grid(self, sites: Ints, rise: float) -> Grid:
        if not self.renew:
            return Grid(self.ends, 1)
        leaders = self.fleet[distinct(sites)[0]]
        new = leaders.lifetimes._renewed(leaders.age)
        return Grid(self.ends, steps_per_period(new, self.ends, rise))

    def _sample(self, importance: Floats) -> tuple[Ints, Floats]:
        """Assets spread over ages and risks, with counts that make them stand for the fleet."""
        fleet = self.fleet
        size = int(np.clip(_SAMPLE_AGES // len(self.ends), *_SAMPLE_SIZES))
        size = _SAMPLE_SIZES[0] if self.renew else size
        if len(fleet) <= size:
            return np.arange(len(fleet)), fleet.count
        band = np.argsort(np.argsort(fleet.age)) * 8 // len(fleet)
        order = np.lexsort((importance / fleet.count, band))
        chosen, weights = systematic_sample(importance[order], size)
        count = fleet.count[order[chosen]] * weights
        return order[chosen], count * fleet.count.sum() / count.sum()

    def _cumulants(self, sites: Ints, grid: Grid) -> Floats:
        """The first three cumulants of each count, at the fleet's own parameters."""
        fleet = self.fleet
        failed = failed_by(fleet.lifetimes, fleet.age, grid.waits, self.modes)
        if self.renew:
            leaders = distinct(sites)[0]
            new = fleet.lifetimes._take(leaders)._renewed(fleet.age[leaders])
            kernel = new_asset_chances(new, grid, self.modes)[1]
            mean, pairs, triples = factorial_moments(increments(failed), kernel, sites, grid)
            variance = mean * (1 - mean) + pairs
            third = triples + 3 * pairs * (1 - mean) + mean * (1 - mean) * (1 - 2 * mean)
        else:
            mean = np.concatenate([increments(failed), failed], axis=-1)
            variance = mean * (1 - mean)
            third = variance * (1 - 2 * mean)
        return np.array([fleet.count @ cumulant for cumulant in (mean, variance, third)])


def systematic_sample(importance: Floats, size: int) -> tuple[Ints, Floats]:
    """About `size` rows, evenly spaced by `importance`, and how many rows each stands for."""
    if len(importance) <= size:
        return np.arange(len(importance)), np.ones(len(importance))
    chance = np.minimum(importance * size / importance.sum(), 1.0)
    for _ in range(3):  # rows that are certain leave room for more of the others
        chance = np.minimum(chance * size / chance.sum(), 1.0)
    chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0.0))
    return chosen, 1 / chance[chosen]
