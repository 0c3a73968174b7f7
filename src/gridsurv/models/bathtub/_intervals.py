"""The bathtub in the form from which the shared base makes its covariance and intervals.

The search works in shares of the failures, so that a part can vanish on a bound. Once the parts are
chosen, logs suit better: a part's cumulative hazard is ``exp(a) * (age / u) ** shape``, where ``u``
is an age at which that part acts. The parameters here are the first present part's ``a``, the
other parts' ``a`` less that one, and the three shapes. So the first scales the whole hazard.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import Covariates, Lifetimes, Likelihood, Parameterisation, TrainingData
from gridsurv.models.bathtub._lifetimes import BathtubLifetimes
from gridsurv.models.bathtub._likelihood import BathtubLikelihood
from gridsurv.models.bathtub._search import BathtubFit, parameter_bounds

# The rows of the summary: the fitted parameters, then the quantities that are derived from them.
FITTED = ("wear_in_scale", "wear_in_shape", "constant_scale", "wear_out_scale", "wear_out_shape")
ROWS = (*FITTED, "wear_in_end", "useful_life", "useful_life_hazard")


@dataclass(frozen=True)
class BathtubParameterisation(Parameterisation):
    """Which parts are `present`, and the `log_ages` at which each acts."""

    present: Bools
    log_ages: Floats

    names = positive = ROWS

    @classmethod
    def of(cls, search: BathtubFit) -> tuple[Self, Floats, Floats]:
        """The parameterisation, with the search's estimate and its covariance factor in it."""
        own = cls(search.optimum.parameters[:3] > 0, -search.jacobian[:3, 3:].diagonal())
        inverse, natural = np.linalg.inv(own.matrix), np.nan_to_num(search.natural, neginf=0.0)
        factor = search.jacobian @ search.optimum.covariance_factor()[0]
        return own, np.r_[(inverse @ natural)[:3] * own.present, natural[3:]], inverse @ factor

    @property
    def matrix(self) -> Floats:
        """The linear map from these parameters to those of `BathtubLifetimes`."""
        matrix = np.eye(6)
        matrix[:3, self.present.argmax()], matrix[:3, 3:] = 1.0, -np.diag(self.log_ages)
        return matrix

    def positions(self, n_parameters: int) -> Ints:
        return np.array([0, 3, 1, 2, 5, 1, 2, 1])

    def curve(self, parameters: Floats, size: int = 1) -> BathtubLifetimes:
        """The lifetimes of `size` assets."""
        natural = self.matrix @ parameters
        natural[:3][~self.present] = -np.inf
        return BathtubLifetimes(natural, size)

    def lifetimes(
        self, parameters: Floats, assets: Covariates, uncertainty: Any = None
    ) -> Lifetimes:
        # Only refits come here. The estimator's own curve has draws that follow the likelihood.
        return self.curve(parameters, len(assets))

    def estimates(self, parameters: Floats, kind: str) -> tuple[Floats, Floats]:
        steps = 1e-6 * np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])
        rows = np.array([self.curve(parameters + step)._log_quantities() for step in steps])
        with np.errstate(invalid="ignore"):  # The rows of an absent part are not finite.
            return rows[0], (rows[1:7] - rows[7:]).T / 2e-6


class SelectedPartsLikelihood(Likelihood):
    """The likelihood of the parts that the search selected."""

    parameterisation: BathtubParameterisation

    def __init__(self, own: BathtubParameterisation, data: TrainingData, start: Floats) -> None:
        super().__init__(own, data, start)
        self.lower, self.upper = parameter_bounds(tuple(np.flatnonzero(own.present).tolist()))
        self.lower[:3][own.present] = -np.inf
        self._in_shares = BathtubLikelihood.of(data.records, data.weights)

    def reweighted(self, weights: Floats) -> Self:
        return type(self)(self.parameterisation, replace(self.data, weights=weights), self.start)

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        likelihood, matrix = self._in_shares, self.parameterisation.matrix
        levels, shapes = self.parameterisation.curve(parameters)._parameters.reshape(2, 3)
        log_total, mean, variance = np.transpose([likelihood.exposure(k) for k in shapes])
        log_unit = np.log(likelihood.unit)
        shares = np.exp(levels + shapes * log_unit + log_total) / likelihood.n_failures
        value, gradient, hessian = likelihood(np.r_[shares, shapes])
        # The chain rule, through the gradient of each log share in the levels and shapes.
        slopes, scaled = np.hstack([np.eye(3), np.diag(mean + log_unit)]), gradient[:3] * shares
        jacobian = np.vstack([shares[:, None] * slopes, np.eye(6)[3:]])
        hessian = jacobian.T @ hessian @ jacobian + slopes.T * scaled @ slopes
        hessian[3:, 3:] += np.diag(scaled * variance)
        return value, gradient @ jacobian @ matrix, matrix.T @ hessian @ matrix

    def _row_values(self, parameters: Floats, kind: str) -> Floats:
        return self.parameterisation.curve(parameters)._log_quantities()
