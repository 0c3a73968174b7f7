"""The parameters and the lifetimes of the mixture cure model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_expit

from gridsurv._numerics import log1mexp
from gridsurv._typing import Floats, Ints
from gridsurv.base import Covariates, Lifetimes, NormalUncertainty, Parameterisation
from gridsurv.models.parametric import WeibullParameterisation


@dataclass(frozen=True)
class CureParameterisation(Parameterisation):
    """The solver's parameters are (log shape, intercept, slopes, log share).

    All but the last are those of `weibull`, the life of the susceptible assets.
    """

    weibull: WeibullParameterisation

    names = positive = ("scale", "shape", "susceptible_share")

    def of_weibull(self, parameters: Floats) -> Floats:
        """The parameters as `weibull` takes them."""
        return np.r_[np.exp(np.clip(parameters[0], -300, 300)), parameters[1:-1]]

    def positions(self, n_parameters: int) -> Ints:
        return np.insert(self.weibull.positions(n_parameters - 1), 2, n_parameters - 1)

    def effect(self, kind: str) -> str:
        return self.weibull.effect(kind)

    def estimates(self, parameters: Floats, kind: str) -> tuple[Floats, Floats]:
        values, jacobian = self.weibull.estimates(own := self.of_weibull(parameters), kind)
        jacobian[:, 0] *= own[0]
        share_row = np.eye(len(parameters))[-1]
        jacobian = np.insert(np.pad(jacobian, ((0, 0), (0, 1))), 2, share_row, axis=0)
        return np.insert(values, 2, parameters[-1]), jacobian

    def lifetimes(
        self, parameters: Floats, assets: Covariates, uncertainty: NormalUncertainty | None = None
    ) -> "CureLifetimes":
        return CureLifetimes(self, parameters, assets.static, uncertainty)


@dataclass(frozen=True, eq=False, repr=False)
class CureLifetimes(Lifetimes):
    """The survival function ``1 - share + share * S(age)``, where S is a Weibull's.

    The survivors to any age are again such a mixture. Their odds of being susceptible are those of
    a new asset times ``S(age)``.
    """

    _own: CureParameterisation
    _parameters: Floats
    _static: Floats
    uncertainty: NormalUncertainty | None = None

    @cached_property
    def susceptible(self) -> Lifetimes:
        """The lifetimes of the assets that can fail."""
        parameters = self._own.of_weibull(self._parameters)
        return self._own.weibull.lifetimes(parameters, Covariates(self._static))

    def __len__(self) -> int:
        return len(self._static)

    def take(self, rows: Ints) -> Self:
        return replace(self, _static=self._static[rows])

    def with_parameters(self, parameters: Floats) -> Self:
        return replace(self, _parameters=parameters, uncertainty=None)

    def _log_shares(self, ages: Floats) -> tuple[Floats, Floats]:
        """The logs of the susceptible and the immune share among the survivors to `ages`."""
        if (log_share := self._parameters[-1]) >= 0:
            return np.zeros(ages.shape), np.full(ages.shape, -np.inf)
        odds = log_share - log1mexp(-log_share) - self.susceptible.compute_cumulative_hazard(ages)
        return log_expit(odds), log_expit(-odds)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self.compute_hazard_between(np.zeros((len(self), 1)), ages)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        susceptible, immune = self._log_shares(start)
        gain = self.susceptible.compute_hazard_between(start, stop)
        failed = -np.exp(susceptible) * np.expm1(-gain)
        # Each expression is free of cancellation on its own side of a half.
        late = np.logaddexp(immune, susceptible - gain)
        return -np.where(failed < 0.5, np.log1p(-np.minimum(failed, 0.5)), late)

    def compute_log_hazard(self, ages: Floats) -> Floats:
        share = self._log_shares(ages)[0]
        return np.where(np.isinf(share), 0.0, self.susceptible.compute_log_hazard(ages)) + share

    def compute_typical_life(self) -> Floats:
        return self.susceptible.compute_typical_life()

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        if self._parameters[-1] < 0:
            # The share of the susceptible that must fail. From 1 on, the level is never reached.
            log_needed = log1mexp(levels) - np.maximum(self._log_shares(start[:, None])[0], -1e300)
            levels = -log1mexp(np.maximum(-log_needed, 0.0))
        return self.susceptible.compute_age_at(start, levels)

    def compute_remaining_life(self, age: Floats) -> Floats:
        if self._parameters[-1] < 0:
            return np.full(len(self), np.inf)
        return self.susceptible.compute_remaining_life(age)

    def compute_mode(self, start: Floats) -> Floats:
        return self.susceptible.compute_mode(start)
