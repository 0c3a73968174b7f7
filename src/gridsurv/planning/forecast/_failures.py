"""How many of a fleet fail: the expected number, and its distribution."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from tqdm.auto import tqdm

from gridsurv._numerics import blocks
from gridsurv._typing import Floats, Ints
from gridsurv.base import Lifetimes
from gridsurv.planning.forecast._counts import Counts, bernoulli_cumulants
from gridsurv.planning.forecast._deduplicate import distinct, find_kinds
from gridsurv.planning.forecast._fleet import BLOCK, Fleet
from gridsurv.planning.forecast._parameter_draws import typical
from gridsurv.planning.forecast._renewal import (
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
_SINGLES, _SMALL_VARIANCE = 12, 10.0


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
        draws = fleet.lifetimes.take(rows).draws(n_draws, seed)
        centre, values = sample._moves(tqdm(draws, "Draws", n_draws, disable=not verbose))
        # Where the estimate gives next to no failures, other parameters still can.
        noise = 1e-9 * fleet.count.sum()
        seen = ((centre > noise) | (expected < 10 * noise))[..., None]
        values *= seen * ((expected + noise) / (centre + noise))[..., None]
        # Where the sample has no failures at all, the fleet's few are Poisson.
        cumulants = np.where(seen, values[:3], expected[..., None])
        if fleet.lifetimes.is_posterior_predictive:
            expected = cumulants[0].mean(axis=-1)
        shape = (-1, expected.size, values.shape[-1])
        singles = np.minimum(values[3:], 1.0).reshape(len(values) - 3, *shape[1:])
        most = np.inf if self.renew else round(fleet.count.sum(), 6)
        return expected, Counts(cumulants.reshape(shape), singles, most)

    def _moves(self, draws: Iterable[Lifetimes]) -> tuple[Floats, Floats]:
        """The means at the fleet's own parameters, and `_describe` of each draw on a last axis."""
        sites = self._sites()
        grid = self._grid(sites, COARSE)
        singles = self._singles(sites, grid)
        quick = replace(self, modes=self.modes and replace(self.modes, roughly=True))
        centre, values = quick._describe(sites, grid, singles), []
        for draw in draws:
            values.append(quick._under(draw)._describe(sites, grid, singles))
            if len(values) == 3 and all(np.array_equal(v, centre) for v in values):
                # The parameters are known, which leaves time for a finer grid.
                centre = self._describe(sites, self._grid(sites, FINE), singles)
                return centre[0], centre[..., None].copy()
        return centre[0], np.stack(values, axis=-1)

    def _under(self, lifetimes: Lifetimes) -> "Failures":
        return replace(self, fleet=self.fleet.under(lifetimes))

    def _expected(self) -> tuple[Floats, Floats]:
        """The expected numbers, and how much each asset matters to them."""
        fleet, sites = self.fleet, self._sites()
        total, (early, late) = np.zeros(1), np.empty((2, len(fleet)))
        for rows in blocks(np.argsort(sites, kind="stable"), BLOCK):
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
        new = fleet.lifetimes.take(leaders).compute_renewed(fleet.age[leaders])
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
        exact = later_failures_by_date(first[:, chosen], new.take(chosen), grid, self.modes)
        correction = total(weights * (exact - later[:, chosen]))
        return np.maximum(total(later) + correction, 0.0)

    def _sites(self) -> Ints:
        """Equal numbers for assets whose successors are alike."""
        if not self.renew:
            return np.zeros(len(self.fleet), np.intp)
        return find_kinds(
            self.fleet.lifetimes.compute_renewed(self.fleet.age), self.ends[-1] * PROBES
        )

    def _grid(self, sites: Ints, rise: float) -> Grid:
        if not self.renew:
            return Grid(self.ends, 1)
        leaders = self.fleet[distinct(sites)[0]]
        new = leaders.lifetimes.compute_renewed(leaders.age)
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
        # Those that stand for others make up the fleet's size. The rest keep their own counts.
        others = weights > 1
        if others.any():
            count[others] *= (fleet.count.sum() - count[~others].sum()) / count[others].sum()
        return order[chosen], count

    def _singles(self, sites: Ints, grid: Grid) -> Ints:
        """The few assets that matter most to a small count, if their successors seldom fail."""
        chance, cumulants = (a.sum(axis=-3) for a in self._by_asset(sites, grid))
        if cumulants[1, :, -1] @ self.fleet.count > _SMALL_VARIANCE:
            return np.empty(0, np.intp)
        doubt = (chance * (1 - chance)).max(axis=-1)
        rows = np.flatnonzero((doubt > 0.02) & (cumulants[0, :, -1] < 1.05 * chance[:, -1]))
        rows = rows[np.argsort(-doubt[rows], kind="stable")]
        repeats = np.minimum(self.fleet.count[rows] + 1e-9, _SINGLES).astype(np.intp)
        return np.repeat(rows, repeats)[:_SINGLES]

    def _describe(self, sites: Ints, grid: Grid, singles: Ints) -> Floats:
        """The first three cumulants of each count, and then the chances of the `singles`."""
        chance, cumulants = self._by_asset(sites, grid)
        return np.concatenate([self.fleet.count @ cumulants, chance[:, singles].swapaxes(0, 1)])

    def _by_asset(self, sites: Ints, grid: Grid) -> tuple[Floats, Floats]:
        """Each asset's chance of failing in each window, and the cumulants of its site's count."""
        fleet = self.fleet
        first = increments(failed_by(fleet.lifetimes, fleet.age, grid.waits, self.modes))
        chance = grid.by_period(first) if self.renew else first
        chance = np.concatenate([chance, np.minimum(chance.cumsum(axis=-1), 1.0)], axis=-1)
        if not self.renew:
            return chance, bernoulli_cumulants(chance)
        leaders = distinct(sites)[0]
        new = fleet.lifetimes.take(leaders).compute_renewed(fleet.age[leaders])
        kernel = new_asset_chances(new, grid, self.modes)[1]
        mean, pairs, triples = factorial_moments(first, kernel, sites, grid)
        cumulants = bernoulli_cumulants(mean)
        cumulants[1] += pairs
        cumulants[2] += triples + 3 * pairs * (1 - mean)
        return chance, cumulants


def systematic_sample(importance: Floats, size: int) -> tuple[Ints, Floats]:
    """About `size` rows, evenly spaced by `importance`, and how many rows each stands for."""
    if len(importance) <= size:
        return np.arange(len(importance)), np.ones(len(importance))
    chance = np.minimum(importance * size / importance.sum(), 1.0)
    for _ in range(3):  # rows that are certain leave room for more of the others
        chance = np.minimum(chance * size / chance.sum(), 1.0)
    chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0.0))
    return chosen, 1 / chance[chosen]
