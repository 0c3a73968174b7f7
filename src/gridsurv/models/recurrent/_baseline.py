"""The baseline of comparisons for recurrent events: a failure rate for each band of ages."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv._typing import Floats, Ints
from gridsurv._validation import check_weights, read_sizes
from gridsurv.base import LifetimePredictor, Lifetimes, RepairedLifetimes, require_failures
from gridsurv.models.kaplan_meier import GridHazard, StepCurve
from gridsurv.target import Records, RiskSet


@dataclass(frozen=True, eq=False, repr=False)
class BinnedIntensity(Lifetimes):
    """A piecewise-constant failure rate, times each asset's size."""

    _grid: GridHazard
    _sizes: Floats

    def __len__(self) -> int:
        return len(self._sizes)

    def take(self, rows: Ints) -> Self:
        return replace(self, _sizes=self._sizes[rows])

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self._sizes[:, None] * self._grid.between(np.zeros(ages.shape), ages)

    def compute_log_hazard(self, ages: Floats) -> Floats:
        return np.log(self._sizes[:, None] * self._grid.rate(ages))


class AgeRateBaseline(LifetimePredictor):
    """The slope of the mean cumulative function in bins of age, with no covariates or frailty.

    Its bins are those of the Kaplan-Meier baseline. `exposure` names a column of sizes.
    """

    def __init__(self, exposure: Any = None) -> None:
        self.exposure = exposure

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Divide the failures in each bin by its exposure."""
        records = Records.read(y, repeated=True)
        weights = check_weights(sample_weight, len(records))
        records, sizes = records[weights > 0], self._sizes(X)[weights > 0]
        require_failures(records)
        (rows, ages), weights = records.each_failure(), weights[weights > 0]
        ages, index = np.unique(ages, return_inverse=True)
        risk = RiskSet.of(records.entry, records.time, weights * sizes)
        failures = np.bincount(index, weights[rows]).astype(float)
        curve = StepCurve(ages, risk.at(ages), failures, failures / risk.at(ages), risk)
        self.grid_ = GridHazard.of(curve)
        return self

    def predict_lifetimes(self, X: Any = None) -> Lifetimes:
        """Predict the same rate per unit of size for every asset."""
        return RepairedLifetimes(BinnedIntensity(self.grid_, self._sizes(X)))

    def _sizes(self, X: Any) -> Floats:
        frame = pd.DataFrame(X)
        # A pipeline may have made or renamed the column, and the baseline then does without it.
        return read_sizes(frame.get(self.exposure), "exposure", frame)
