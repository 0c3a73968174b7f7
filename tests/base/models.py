"""Models that are written with public names only, as a user would write them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from gridsurv import base
from tests.support import ROOT

# The manual's own example is the one that is tested.
GOMPERTZ_SOURCE = re.search(
    r"```python\n(.*?)```", (ROOT / "docs" / "guide" / "extending.md").read_text("utf-8"), re.S
)[1]
exec(GOMPERTZ_SOURCE)
Gompertz = globals()["Gompertz"]


class PlainWeibull(base.HazardModel):
    """The model of `WeibullPH`, with none of its closed forms."""

    def __init__(self, shape=None):
        self.shape = shape

    def declare_parameters(self, typical_age):
        shape = base.Parameter("shape", self.shape or 1.0, fixed=self.shape is not None)
        return [base.Parameter("scale", typical_age), shape]

    def cumulative_hazard(self, ages, scale, shape):
        return (ages / scale) ** shape

    def log_hazard(self, ages, scale, shape):
        return np.log(shape / scale) + (shape - 1) * np.log(ages / scale)


@dataclass(frozen=True, eq=False, repr=False)
class LogLogisticLifetimes(base.Lifetimes):
    parameters: np.ndarray
    static: np.ndarray
    uncertainty: base.NormalUncertainty | None = None

    def __len__(self):
        return len(self.static)

    def take(self, rows):
        return replace(self, static=self.static[rows])

    def with_parameters(self, parameters):
        return replace(self, parameters=parameters, uncertainty=None)

    def log_odds(self, ages):
        log_median = self.parameters[0] + self.static @ self.parameters[2:, None]
        with np.errstate(divide="ignore"):
            return np.exp(self.parameters[1]) * (np.log(ages) - log_median)

    def compute_cumulative_hazard(self, ages):
        return np.logaddexp(0, self.log_odds(ages))

    def compute_log_hazard(self, ages):
        return self.parameters[1] - np.log(ages) - np.logaddexp(0, -self.log_odds(ages))


class LogLogisticParameters(base.Parameterisation):
    names = positive = ("median", "shape")

    def lifetimes(self, parameters, assets, uncertainty=None):
        return LogLogisticLifetimes(parameters, assets.static, uncertainty)


class LogLogistic(base.MaximumLikelihoodEstimator):
    """An accelerated failure time model that supplies no log-likelihood and no derivatives."""

    def build_likelihood(self, data):
        start = np.zeros(2 + data.static.shape[1])
        start[0] = np.log(data.records.time.mean())
        return base.Likelihood(LogLogisticParameters(), data, start)
