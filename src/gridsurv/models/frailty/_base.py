"""What the estimators with a gamma frailty share."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from gridsurv._validation import check_number
from gridsurv.base import Covariates, TrainingData
from gridsurv.base.likelihood import Fit
from gridsurv.models.frailty._likelihood import FrailtyLikelihood, FrailtyParameterisation
from gridsurv.models.parametric import BaseWeibull


class BaseFrailtyWeibull(BaseWeibull):
    """Weibull proportional hazards with a frailty variance, which may be zero."""

    _proportional = True
    _parameterisation: ClassVar[type[FrailtyParameterisation]]

    @property
    def _has_frailty(self) -> bool:
        return True

    def build_likelihood(self, data: TrainingData) -> FrailtyLikelihood:  # type: ignore[override]
        data = self._refined(data)
        return FrailtyLikelihood(
            self._parameterisation,
            replace(data, history=data.history and data.history.for_likelihood()),
            frailty=self._has_frailty,
            known=self._known or {},
            alpha=check_number(self.alpha, "alpha", at_least=0),
            shape=None if self.shape is None else check_number(self.shape, "shape", above=0),
        )

    def _finish_fit(self, fit: Fit, likelihood: FrailtyLikelihood, covariates: Covariates) -> Fit:  # type: ignore[override]
        if not self._has_frailty or fit.parameters[-1] > 0:
            return fit
        # On its bound the variance has no curvature of its own, but is uncertain all the same.
        column = np.zeros(len(fit.parameters))
        column[-1] = likelihood.error_at_zero_variance(fit.parameters)
        return replace(fit, factor=np.column_stack([fit.factor, column]))

    def _estimates_shape(self) -> bool:
        return self.shape is None

    def _finish_summary(self, table: pd.DataFrame) -> pd.DataFrame:
        table.loc["frailty_variance", "lower"] = max(table.loc["frailty_variance", "lower"], 0.0)
        return table
