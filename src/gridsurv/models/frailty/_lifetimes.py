"""Weibull lifetimes with a gamma factor on the hazard."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import exprel, gammaincinv

from gridsurv._typing import Band, Floats, Ints
from gridsurv.base import Covariates, Lifetimes, NormalUncertainty, labelled, log1p_ratio
from gridsurv.models.frailty._likelihood import FrailtyParameterisation
from gridsurv.models.parametric import SHAPE_LIMITS
from gridsurv.target import Records

_SMALLEST_SPREAD = 1e-12  # which stands for a variance of zero in the gamma distribution


@dataclass(frozen=True)
class GroupRecords:
    """What the training data say of each group.

    `expected` is its cumulative hazard without the frailty under the `estimates`, and `gradient`
    (n_groups, n_parameters - 1) says how the log of that follows other parameters.
    """

    labels: list[Any]
    failures: Floats
    expected: Floats
    gradient: Floats
    estimates: Floats

    def posterior(self, parameters: Floats, n_unseen: int = 0) -> tuple[Floats, Floats]:
        """The mean and the squared coefficient of variation of each factor, then of unseen ones."""
        theta = max(parameters[-1], 0.0)
        expected = self.expected * np.exp(self.gradient @ (parameters - self.estimates)[:-1])
        failures, expected = (np.pad(a, (0, n_unseen)) for a in (self.failures, expected))
        return (1 + theta * failures) / (1 + theta * expected), theta / (1 + theta * failures)


def gamma_bounds(spread: Floats, level: float) -> Floats:
    """The bounds (2, ...) of a gamma variable of mean 1 and the variance `spread`."""
    spread = np.maximum(spread, _SMALLEST_SPREAD)
    return np.array([gammaincinv(1 / spread, (1 + s * level) / 2) * spread for s in (-1, 1)])


@dataclass(frozen=True)
class SharedParameterisation(FrailtyParameterisation):
    """`groups` is set once the fit has found its maximum, if the frailty is shared."""

    groups: GroupRecords | None = None

    def lifetimes(
        self, parameters: Floats, assets: Covariates, uncertainty: NormalUncertainty | None = None
    ) -> Lifetimes:
        codes, n_unseen = None, 0
        if self.groups is not None:
            labels = pd.Index(np.empty(0) if assets.groups is None else assets.groups, object)
            codes = pd.Index(self.groups.labels, object).get_indexer(labels)
            unseen, new = pd.factorize(labels[codes < 0])
            # An asset whose group is missing is taken to be alone in a new one.
            unseen[unseen < 0] = len(new) + np.arange((unseen < 0).sum())
            codes[codes < 0] = len(self.groups.labels) + unseen
            n_unseen = unseen.max(initial=-1) + 1
        assets = Covariates(assets.static, history=assets.history, exposure=assets.exposure)
        return FrailtyLifetimes(self, parameters, assets, codes, int(n_unseen), None, uncertainty)


@dataclass(frozen=True, eq=False, repr=False)
class FrailtyLifetimes(Lifetimes):
    """A gamma mixture, whose survival over a hazard ``H`` is ``(1 + v m H) ** (-1 / v)``.

    The frailty has the mean ``m`` and the squared coefficient of variation ``v``. If it is the
    asset's own, survival to an age makes a low one likelier. If it is shared, its posterior already
    holds all that the group's assets have survived. It then applies unchanged from any age, as in
    the likelihood, and `_origin` is the age from which the hazard rate is given.
    """

    _model: SharedParameterisation
    _parameters: Floats
    _assets: Covariates
    _codes: Ints | None
    _n_unseen: int
    _origin: Floats | None = None
    uncertainty: NormalUncertainty | None = None

    def __len__(self) -> int:
        return len(self._assets)

    def take(self, rows: Ints) -> Self:
        codes = None if self._codes is None else self._codes[rows]
        origin = None if self._origin is None else self._origin[rows]
        return replace(self, _assets=self._assets.take(rows), _codes=codes, _origin=origin)

    def with_parameters(self, parameters: Floats) -> Self:
        return replace(self, _parameters=parameters, uncertainty=None)

    @property
    def shared_factors(self) -> Ints | None:
        return self._codes

    def given(self, age: Any) -> Lifetimes:
        batch, ages = self._per_asset(age, "age")
        assert isinstance(batch, FrailtyLifetimes)
        restarted = batch if self._codes is None else replace(batch, _origin=ages)
        return Lifetimes.given(labelled(restarted, self), ages)

    def compute_renewed(self, age: Floats) -> Self:
        history = self._assets.history and self._assets.history.renewed(age)
        return replace(self, _assets=replace(self._assets, history=history), _origin=None)

    def _weibull(self, parameters: Floats, factors: Floats | float = 1.0) -> Lifetimes:
        exposure = np.ones(len(self)) if self._assets.exposure is None else self._assets.exposure
        assets = replace(self._assets, exposure=np.maximum(exposure * factors, 1e-300))
        own = np.append(max(parameters[0], SHAPE_LIMITS[0]), parameters[1:-1])
        return self._model.weibull.lifetimes(own, assets)

    @cached_property
    def _mixture(self) -> tuple[Lifetimes, Floats]:
        """The lifetimes at the frailty's mean, and ``v`` as a column."""
        if self._model.groups is None:
            spread = np.full((len(self), 1), max(self._parameters[-1], 0.0))
            return self._weibull(self._parameters), spread
        mean, spread = self._model.groups.posterior(self._parameters, self._n_unseen)
        return self._weibull(self._parameters, mean[self._codes]), spread[self._codes][:, None]

    def _selection(self, start: Floats) -> Floats | float:
        """By how much survival to `start` divides the frailty's mean."""
        base, spread = self._mixture
        return 1 + spread * base.compute_cumulative_hazard(start) if self._codes is None else 1.0

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self.compute_hazard_between(np.zeros((len(self), 1)), ages)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        base, spread = self._mixture
        with np.errstate(invalid="ignore"):
            plain = base.compute_hazard_between(start, stop)
            hazard = plain / self._selection(start)
            return np.where(np.isinf(plain), np.inf, hazard * log1p_ratio(spread * hazard))

    def compute_log_hazard(self, ages: Floats) -> Floats:
        base, spread = self._mixture
        origin = np.zeros((len(self), 1)) if self._origin is None else self._origin[:, None]
        survived = np.minimum(base.compute_hazard_between(origin, np.maximum(ages, origin)), 1e300)
        return base.compute_log_hazard(ages) - np.log1p(spread * survived)

    def compute_typical_life(self) -> Floats:
        return self._mixture[0].compute_typical_life()

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        base, spread = self._mixture
        with np.errstate(over="ignore", invalid="ignore"):
            needed = levels * exprel(spread * levels) * self._selection(start[:, None])
        return base.compute_age_at(start, np.where(np.isinf(levels), np.inf, needed))

    def compute_log_likelihood(self, records: Records) -> Floats:
        if self._codes is None:
            return super().compute_log_likelihood(records)
        entry, lower, time = (a[:, None] for a in (records.entry, records.lower, records.time))
        survived, total = self.compute_hazard_between(entry, np.hstack([lower, time])).T
        log_hazard = replace(self, _origin=records.entry).compute_log_hazard(time)[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            failure = np.where(records.exact, log_hazard, np.log(-np.expm1(survived - total)))
        return np.where(records.event, failure, 0.0) - survived

    def compute_draws(self, n: int, rng: np.random.Generator) -> Iterator[Lifetimes]:
        """A shared frailty is drawn once for its group. An asset's own stays integrated out."""
        if (groups := self._model.groups) is None or self.uncertainty is None:
            yield from super().compute_draws(n, rng)
            return
        theta, error = self._parameters[-1], np.linalg.norm(self.uncertainty.factor[-1])
        for parameters in self.uncertainty.sample(n, rng):
            if theta > error:  # A draw at zero would discard all that is known of the groups.
                parameters[-1] = theta * np.exp(parameters[-1] / theta - 1)
            mean, spread = groups.posterior(parameters, self._n_unseen)
            spread = np.maximum(spread, _SMALLEST_SPREAD)
            yield self._weibull(parameters, rng.gamma(1 / spread, mean * spread)[self._codes])

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        """Each margin combines, on the log scale, that of the parameters and that of the group."""
        band = super().compute_hazard_band(start, ages, level)
        if self._codes is None or self.uncertainty is None:
            return band
        (base, spread), hazard = self._mixture, self.compute_hazard_between(start, ages)
        distinct, inverse = np.unique(spread, return_inverse=True)
        factors = gamma_bounds(distinct, level)[:, inverse.ravel(), None]
        with np.errstate(all="ignore"):
            ends = np.array([band, factors * base.compute_hazard_between(start, ages)])
            lower, upper = np.hypot(*np.nan_to_num(np.log(ends / hazard)))
            return hazard * np.exp(-lower), hazard * np.exp(np.minimum(upper, 700))
