"""The expected number of failures in a fleet, and the predictive distribution of that number.

Given the model's parameters, sites fail independently, so the cumulants of the fleet's count are
sums over its sites. Without renewal a site's count is a Bernoulli variable. With renewal its
cumulants follow from the renewal equation (see `_renewal`). The forecast has four stages:

1. The expected counts are computed from every asset, at the point estimate.
2. A stratified sample of assets is taken, with probability proportional to their importance, and
   weighted so that it represents the fleet.
3. Under each parameter draw, the first three cumulants of the sample's counts are computed. They
   are multiplied by the ratio of the fleet's expected count to the sample's, both at the point
   estimate. This ratio estimator removes most of the sampling error, and a draw costs no more for
   a large fleet than for a small one.
4. `CountDistribution` matches a distribution to each draw's cumulants, and mixes them. The
   mixture's quantiles are prediction intervals that include parameter uncertainty.

Counts are wanted in ``n_windows = 2 * n_periods`` *windows*: first each single period, and then the
span from now to the end of each. Throughout, `sites` holds a group number per asset, which is equal
where the successors have the same lifetime distribution.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from tqdm.auto import tqdm

from gridsurv._numerics import blocks
from gridsurv._typing import Floats, Ints
from gridsurv.exceptions import InputError
from gridsurv.planning.forecast import _renewal
from gridsurv.planning.forecast._counts import CountDistribution, bernoulli_cumulants
from gridsurv.planning.forecast._deduplicate import unique_rows
from gridsurv.planning.forecast._fleet import BLOCK_SIZE, Fleet
from gridsurv.planning.forecast._parameter_draws import ParameterDraws
from gridsurv.planning.forecast._renewal import ModeSplit, TimeGrid, failed_by, increments
from gridsurv.planning.forecast._sampling import (
    MIN_SAMPLE,
    sample_size,
    stratified_sample,
    systematic_sample,
)

_DATED_SITES = 16  # the site groups on which each date of installation is followed
_MAX_DOMINANT = 12
_SMALL_VARIANCE = 10.0  # above this, three cumulants describe a count well enough


@dataclass(frozen=True)
class FleetFailures:
    """The failures of `fleet` in the periods that end at `ends`, split by `modes` if given.

    With `renew`, a failed asset is replaced at once by a new one, which can fail in turn.
    """

    fleet: Fleet
    ends: Floats
    renew: bool
    modes: ModeSplit | None = None

    def forecast(self, draws: ParameterDraws, verbose: bool) -> tuple[Floats, CountDistribution]:
        """Carry out the four stages of the module's docstring.

        Returns
        -------
        expected : ndarray of shape (n_modes, n_windows)
            At the point estimate, or for a Bayesian model the posterior mean.
        distribution : CountDistribution
            Of the same counts, flattened.
        """
        fleet = self.fleet
        central = replace(self, fleet=fleet.representative(self.ends[-1]))
        expected, importance = central._expected()
        size = MIN_SAMPLE if self.renew else sample_size(len(self.ends))
        rows, count = stratified_sample(fleet, importance, size)
        sample = replace(self, fleet=replace(central.fleet[rows], count=count))
        drawn = replace(fleet[rows], count=count).draws(draws)
        progress = tqdm(drawn, "Draws", draws.n_draws, disable=not verbose)
        sample_expected, values = sample._cumulants_per_draw(progress)
        if np.isnan(values).any():
            raise InputError(
                "Some draws of the parameters give no failure probabilities, so the forecast has "
                "no interval. Fit a simpler model, or centre and scale its covariates.",
                code="invalid_draws",
            )
        # The offset keeps the ratio near 1 where the estimate gives almost no failures, since
        # other parameters can still give some.
        offset = 1e-9 * fleet.count.sum()
        represented = ((sample_expected > offset) | (expected < 10 * offset))[..., None]
        values *= represented * ((expected + offset) / (sample_expected + offset))[..., None]
        # Where the sample has no failures at all, the fleet's few are taken to be Poisson.
        cumulants = np.where(represented, values[:3], expected[..., None])
        if fleet.is_posterior_predictive:
            expected = cumulants[0].mean(axis=-1)
        shape = (expected.size, values.shape[-1])
        dominant = np.minimum(values[3:], 1.0).reshape(len(values) - 3, *shape)
        max_count = np.inf if self.renew else round(fleet.count.sum(), 6)
        return expected, CountDistribution(cumulants.reshape(3, *shape), dominant, max_count)

    def _cumulants_per_draw(self, draws: Iterable[Fleet]) -> tuple[Floats, Floats]:
        """The expected counts under the fleet's own parameters, and `_cumulants` under each draw.

        The shapes are (n_modes, n_windows) and (3 + n_dominant, n_modes, n_windows, n_draws). Only
        their ratio matters, so both use a coarse grid and approximate failure modes.
        """
        sites = self._site_groups()
        grid = self._grid(sites, coarse=True)
        dominant = self._dominant_assets(sites, grid)
        quick = replace(self, modes=self.modes and replace(self.modes, approximate=True))
        central, values = quick._cumulants(sites, grid, dominant), []
        for draw in draws:
            values.append(replace(quick, fleet=draw)._cumulants(sites, grid, dominant))
            if len(values) == 3 and all(np.array_equal(v, central) for v in values):
                # The parameters are known, so one evaluation on the fine grid replaces all draws.
                central = self._cumulants(sites, self._grid(sites), dominant)
                return central[0], central[..., None].copy()
        return central[0], np.stack(values, axis=-1)

    def _expected(self) -> tuple[Floats, Floats]:
        """The expected counts, of shape (n_modes, n_windows), and each row's importance.

        A row's importance is the sum of its shares of three totals: the first failures in the
        first period, those within the horizon, and the number of assets. The last ensures that
        assets which are safe at the estimate can be sampled too.
        """
        fleet, sites = self.fleet, self._site_groups()
        total, (early, late) = np.zeros(1), np.empty((2, len(fleet)))
        for rows in blocks(np.argsort(sites, kind="stable"), BLOCK_SIZE):
            part = replace(self, fleet=fleet[rows])
            failed = failed_by(part.fleet.lifetimes, part.fleet.age, self.ends, self.modes)
            early[rows], late[rows] = failed[..., 0].sum(axis=0), failed[..., -1].sum(axis=0)
            total = total + part.fleet.count @ increments(failed)
            if self.renew:
                total = total + part._successor_failures(sites[rows])
        shares = [fleet.count * risk for risk in (early, late, np.ones(len(fleet)))]
        importance = sum(share / share.sum() for share in shares if share.any())
        if fleet.lifetimes.shared_factors is not None:  # whose groups are weighted by their risk
            importance = fleet.count * (late + 1e-6 * late.mean() + 1e-300)
        return np.hstack([total, np.cumsum(total, axis=-1)]), np.asarray(importance)

    def _successor_failures(self, sites: Ints) -> Floats:
        """The expected failures of successors, of shape (n_modes, n_periods). `sites` is sorted.

        The renewal equation is linear, so it is solved once for the sum of each site group.
        """
        fleet, grid, new = self.fleet, self._grid(sites), self.fleet.new_by_site(sites)
        first = increments(failed_by(fleet.lifetimes, fleet.age, grid.waits, self.modes))
        first = np.add.reduceat(first * fleet.count[:, None], unique_rows(sites)[0], axis=1)
        later = _renewal.successor_failures(first, grid.kernels(new, self.modes)[1])

        def total(failures: Floats) -> Floats:
            return grid.by_period(failures.sum(axis=1) * grid.fractions)

        if not _renewal.depends_on_date(new, self.ends[-1]):
            return total(later)
        # Following each date of installation is slow, so the error of ignoring the dates is
        # estimated from a sample of site groups.
        rows, weights = systematic_sample(later.sum(axis=(0, 2)) + 1e-300, _DATED_SITES)
        new = new.take(rows)
        exact = _renewal.successor_failures_by_date(first[:, rows], new, grid, self.modes)
        return np.maximum(total(later) + total(weights[:, None] * (exact - later[:, rows])), 0.0)

    def _site_groups(self) -> Ints:
        if not self.renew:
            return np.zeros(len(self.fleet), np.intp)
        return self.fleet.site_groups(self.ends[-1])

    def _grid(self, sites: Ints, coarse: bool = False) -> TimeGrid:
        if not self.renew:
            return TimeGrid(self.ends, 1)
        return TimeGrid.resolving(self.fleet.new_by_site(sites), self.ends, coarse)

    def _dominant_assets(self, sites: Ints, grid: TimeGrid) -> Ints:
        """The rows of the assets that add most variance to a small count, once for each asset.

        `CountDistribution` treats these exactly, as Bernoulli variables. So an asset qualifies
        only if its successors add under 5% to the expected failures on its site.
        """
        risk, cumulants = (a.sum(axis=-3) for a in self._site_cumulants(sites, grid))
        if cumulants[1, :, -1] @ self.fleet.count > _SMALL_VARIANCE:
            return np.empty(0, np.intp)
        variance = (risk * (1 - risk)).max(axis=-1)
        rows = np.flatnonzero((variance > 0.02) & (cumulants[0, :, -1] < 1.05 * risk[:, -1]))
        rows = rows[np.argsort(-variance[rows], kind="stable")]
        repeats = np.minimum(self.fleet.count[rows] + 1e-9, _MAX_DOMINANT).astype(np.intp)
        return np.repeat(rows, repeats)[:_MAX_DOMINANT]

    def _cumulants(self, sites: Ints, grid: TimeGrid, dominant: Ints) -> Floats:
        """Three cumulants of the fleet's counts, and then the `dominant` assets' probabilities.

        The shape is (3 + n_dominant, n_modes, n_windows).
        """
        risk, cumulants = self._site_cumulants(sites, grid)
        return np.concatenate([self.fleet.count @ cumulants, risk[:, dominant].swapaxes(0, 1)])

    def _site_cumulants(self, sites: Ints, grid: TimeGrid) -> tuple[Floats, Floats]:
        """Each asset's probability of failing in each window, and its site's three cumulants.

        The shapes are (n_modes, n_assets, n_windows) and (3, n_modes, n_assets, n_windows). In
        terms of the factorial moments ``m``, ``f2`` and ``f3``, the second and third cumulants are
        ``m (1 - m) + f2`` and ``m (1 - m) (1 - 2 m) + 3 f2 (1 - m) + f3``.
        """
        first = increments(failed_by(self.fleet.lifetimes, self.fleet.age, grid.waits, self.modes))
        risk = grid.by_period(first) if self.renew else first
        risk = np.concatenate([risk, np.minimum(risk.cumsum(axis=-1), 1.0)], axis=-1)
        if not self.renew:
            return risk, bernoulli_cumulants(risk)
        kernel = grid.kernels(self.fleet.new_by_site(sites), self.modes)[1]
        mean, pairs, triples = _renewal.factorial_moments(first, kernel, sites, grid)
        cumulants = bernoulli_cumulants(mean)
        cumulants[1] += pairs
        cumulants[2] += triples + 3 * pairs * (1 - mean)
        return risk, cumulants
