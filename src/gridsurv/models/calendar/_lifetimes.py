"""Lifetimes whose hazard is multiplied by a factor that changes in steps with the calendar."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gridsurv._numerics import blocks, log1mexp, slices
from gridsurv._typing import Band, Floats, Ints
from gridsurv.base import Lifetimes
from gridsurv.models.calendar._state_space import FactorPosterior
from gridsurv.models.competing_risks import CompetingLifetimes
from gridsurv.target import Records

_DRAWS_FOR_BANDS = 2000
_NUMBERS_AT_ONCE = 2**21
_LARGEST_HAZARD = 1e290  # of one period, so that sums over periods can be subtracted


@dataclass(frozen=True)
class Future:
    """The periods after the present, whose factors are uncertain.

    `starts` holds the time at which each begins, and the last goes on for ever. The other fields
    are the arguments of `FactorPosterior.sample`.
    """

    posterior: FactorPosterior
    starts: Floats
    steps: Floats
    counted_variance: float

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw the factors, of shape (n, n_periods)."""
        return self.posterior.sample(n, self.steps, self.counted_variance, rng)


@dataclass(frozen=True, eq=False, repr=False)
class CalendarLifetimes(Lifetimes):
    """The lifetimes `_base`, with the hazard multiplied by a step function of calendar time.

    `_factors` has one value more than `_edges`: the first holds before the first edge, and the last
    after the last one. On the central curve the last edge is the present, and `_future` can draw
    what follows it. A draw has those periods among its edges, and no `_future`.
    """

    _base: Lifetimes
    _installed: Floats
    _edges: Floats
    _factors: Floats
    _future: Future | None = None

    def __len__(self) -> int:
        return len(self._installed)

    def take(self, rows: Ints) -> Self:
        return replace(self, _base=self._base.take(rows), _installed=self._installed[rows])

    @property
    def has_density(self) -> bool:
        return self._base.has_density

    @property
    def has_parameter_uncertainty(self) -> bool:
        return self._future is not None

    @property
    def is_step_function(self) -> bool:
        return self._base.is_step_function

    @property
    def failure_modes(self) -> dict[Any, Lifetimes]:
        return {name: replace(self, _base=mode) for name, mode in self._base.failure_modes.items()}

    @property
    def shared_factors(self) -> Ints | None:
        return self._base.shared_factors

    @property
    def last_known_age(self) -> Floats:
        return self._base.last_known_age

    def extended(self) -> Self:
        return replace(self, _base=self._base.extended())

    def long_run(self) -> Self:
        # Every asset is taken to be installed at the present, so that all have the future level.
        return replace(self, _installed=np.full(len(self), self._edges[-1]))

    def compute_renewed(self, age: Floats) -> Self:
        successors = self._base.compute_renewed(age)
        return replace(self, _base=successors, _installed=self._installed + age)

    def compute_typical_life(self) -> Floats:
        return self._base.compute_typical_life()

    def _period(self, ages: Floats, *, ending: bool = False) -> Ints:
        """The position in `_factors` of the period that goes on from `ages`, or up to them.

        An edge and a sum of date and age that should equal it can differ by rounding error.
        """
        tolerance = 1e-12 * np.abs(self._edges).max() * (-1 if ending else 1)
        return np.searchsorted(self._edges, self._installed[:, None] + ages + tolerance)

    def compute_log_hazard(self, ages: Floats) -> Floats:
        factor = self._factors[self._period(ages)]
        return self._base.compute_log_hazard(ages) + np.log(factor)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self.compute_hazard_between(np.zeros((len(self), 1)), ages)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        first, last = self._period(start), self._period(stop, ending=True)
        if (within := last <= first).all():
            return self._factors[first] * self._base.compute_hazard_between(start, stop)
        if start.shape[1] == 1:
            return self._hazard_since(start, stop)
        origin = start.min(axis=1, keepdims=True)
        before = np.where(start > origin, self._hazard_since(origin, start), 0.0)
        with np.errstate(invalid="ignore"):
            across = np.where(np.isinf(before), np.inf, self._hazard_since(origin, stop) - before)
        # A difference would lose the digits of a short span, so that is evaluated directly.
        direct = self._factors[first] * self._base.compute_hazard_between(start, stop)
        return np.where(within, direct, np.maximum(across, 0.0))

    def _hazard_since(self, origin: Floats, ages: Floats) -> Floats:
        """The hazard from `origin` (n, 1) to `ages` (n, k): whole periods, and then a part."""
        first = self._period(origin)
        last = np.maximum(self._period(ages, ending=True), first)
        latest = np.maximum(ages.max(axis=1, keepdims=True), origin)
        begins, whole = self._whole_periods(origin, latest, int(last.max()))
        rows, column = np.arange(len(self))[:, None], last - first.min()
        part = self._base.compute_hazard_between(begins[rows, column], ages)
        with np.errstate(over="ignore"):
            return whole[rows, column] + self._factors[last] * part

    def _whole_periods(self, origin: Floats, latest: Floats | float, high: int) -> Band:
        """The age at which each period begins, and the hazard from `origin` (n, 1) up to there.

        The columns run from the earliest period of any origin to the period `high`. The ages are
        kept between `origin` and `latest`.
        """
        first = self._period(origin)
        low = int(first.min())
        begins = np.hstack([origin, self._edges[low:high] - self._installed[:, None]])
        begins = np.minimum(np.where(np.arange(low, high + 1) <= first, origin, begins), latest)
        whole = np.zeros(begins.shape)
        if high > low:
            spans = self._base.compute_hazard_between(begins[:, :-1], begins[:, 1:])
            spans = np.where(np.diff(begins) > 0, np.minimum(spans, _LARGEST_HAZARD), 0.0)
            np.cumsum(spans * self._factors[low:high], axis=1, out=whole[:, 1:])
        return begins, whole

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        # The level is reached within one period, where the base model's own inverse applies.
        first, (n, k) = self._period(start[:, None]), levels.shape
        if (first == len(self._edges)).all():
            return self._base.compute_age_at(start, levels / self._factors[-1])
        if n > (size := max(_NUMBERS_AT_ONCE // (k * len(self._factors)), 1)):
            parts = blocks(np.arange(n), size)
            return np.vstack([self.take(r).compute_age_at(start[r], levels[r]) for r in parts])
        begins, whole = self._whole_periods(start[:, None], np.inf, len(self._edges))
        rows, column = np.arange(n)[:, None], (whole[:, None, 1:] < levels[:, :, None]).sum(axis=2)
        rest = (levels - whole[rows, column]) / self._factors[column + first.min()]
        each = self._base.take(np.repeat(np.arange(n), k))
        return each.compute_age_at(begins[rows, column].ravel(), rest.reshape(-1, 1)).reshape(n, k)

    def compute_log_likelihood(self, records: Records) -> Floats:
        # The base model's own likelihood is adjusted, since it may also explain the failure modes.
        entry, lower, time = (a[:, None] for a in (records.entry, records.lower, records.time))
        own, result = self.extended(), self._base.compute_log_likelihood(records)
        starts, stops = np.hstack([entry, lower]), np.hstack([lower, time])
        plain, scaled = (a.compute_hazard_between(starts, stops) for a in (own._base, own))
        with np.errstate(invalid="ignore", divide="ignore"):
            survival = np.where(records.lower > records.entry, plain[:, 0] - scaled[:, 0], 0.0)
            in_interval = log1mexp(scaled[:, 1]) - log1mexp(plain[:, 1])
        at_age = np.log(self._factors[self._period(records.midpoint[:, None])[:, 0]])
        failure = np.where(records.interval & np.isfinite(in_interval), in_interval, at_age)
        return result + np.where(np.isfinite(survival), survival, 0.0) + records.event * failure

    def compute_incidence(self, start: Floats, ages: Floats) -> dict[Any, Floats]:
        if not (modes := self.failure_modes):
            return super().compute_incidence(start, ages)
        return CompetingLifetimes(modes).compute_incidence(start, ages)

    def compute_draws(self, n: int, rng: np.random.Generator) -> Iterator[Lifetimes]:
        if self._future is None:
            return super().compute_draws(n, rng)
        edges = np.concatenate([self._edges[:-1], self._future.starts])
        past, futures = self._factors[:-1], self._future.sample(n, rng)
        return (
            CalendarLifetimes(base, self._installed, edges, np.concatenate([past, future]))
            for future, base in zip(futures, self._base.compute_draws(n, rng), strict=True)
        )

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        """Each margin combines, on the log scale, that of the base model and that of the future."""
        hazard = self.compute_hazard_between(start, ages)
        if self._future is None:
            return hazard, hazard
        plain = self._base.compute_hazard_between(start, ages)
        with np.errstate(all="ignore"):
            band = np.array(self._base.compute_hazard_band(start, ages, level))
            future = self._future_quantiles(self._future, start, ages, level)
            margins = np.log([band / plain, future / hazard])
            lower, upper = np.hypot(*np.where(np.isnan(margins), 0.0, margins))
            return hazard * np.exp(-lower), hazard * np.exp(np.minimum(upper, 700))

    def _future_quantiles(
        self, future: Future, start: Floats, ages: Floats, level: float
    ) -> Floats:
        """The bounds (2, n, k) of the hazard over the draws of the future factors alone."""
        shape, latest = ages.shape, (self._installed[:, None] + ages).max(initial=-np.inf)
        edges = np.append(future.starts[future.starts < latest], np.inf)
        bounds = np.tile(self.compute_hazard_between(start, ages).ravel(), (2, 1))
        # The seed is fixed so that a band is the same at every call.
        draws = future.sample(_DRAWS_FOR_BANDS, np.random.default_rng(0))[:, : len(edges) - 1]
        changes = (draws - self._factors[-1]).T
        owner = np.repeat(np.arange(len(self)), shape[1])
        start, stop = np.broadcast_to(start, shape).reshape(-1, 1), ages.reshape(-1, 1)
        for block in slices(len(owner) * (len(edges) > 1), _NUMBERS_AT_ONCE // _DRAWS_FOR_BANDS):
            rows = owner[block]
            cuts = np.clip(edges - self._installed[rows, None], start[block], stop[block])
            spans = self._base.take(rows).compute_hazard_between(cuts[:, :-1], cuts[:, 1:])
            spans = np.where(np.diff(cuts) > 0, spans, 0.0)
            # Only the spans' proportions matter to the ranks of the draws, and few of those differ.
            total = spans.sum(axis=1, keepdims=True)
            shares = np.nan_to_num(spans / total).round(2)
            shares, inverse = np.unique(shares, axis=0, return_inverse=True)
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 0.01)
            tails = np.quantile(shares @ changes, [(1 - level) / 2, (1 + level) / 2], axis=1)
            bounds[:, block] += total[:, 0] * tails[:, inverse.ravel()]
        return np.maximum(bounds, 0.0).reshape(2, *shape)
