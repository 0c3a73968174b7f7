"""Subclasses that override the private hooks of the first release still work."""

import numpy as np
from gridsurv.distributions import Lifetimes
from gridsurv.distributions._uncertainty import NormalUncertainty
from gridsurv.estimators._base import LifetimeEstimator
from numpy.testing import assert_allclose

import gridsurv as gs


class Exponential(Lifetimes):
    def __init__(self, log_rate, n_assets, uncertainty=None):
        self.log_rate, self.n_assets, self._uncertainty = log_rate, n_assets, uncertainty

    def __len__(self):
        return self.n_assets

    def _take(self, rows):
        return type(self)(self.log_rate, len(rows), self._uncertainty)

    def _cumulative_hazard(self, ages):
        return ages * np.exp(self.log_rate[0])

    def _log_hazard(self, ages):
        return np.full(ages.shape, self.log_rate[0])

    def _with_parameters(self, parameters):
        return type(self)(parameters, self.n_assets)


class ExponentialModel(LifetimeEstimator):
    def fit(self, X, y, sample_weight=None):
        _, data = self._read_training(X, y, sample_weight)
        self.n_failures_ = data.records.event.sum()
        self.log_rate_ = np.log([self.n_failures_ / data.records.time.sum()])
        return self

    def summary(self):
        return None

    def _lifetimes(self, covariates):
        uncertainty = NormalUncertainty(self.log_rate_, np.array([[self.n_failures_**-0.5]]))
        return Exponential(self.log_rate_, len(covariates), uncertainty)


def test_a_model_predicts_and_keeps_its_parameter_uncertainty():
    model = ExponentialModel().fit(None, gs.make_target(np.full(100, 10.0), np.arange(100) < 25))
    assert_allclose(model.predict_lifetimes().mean(), 40, rtol=1e-6)
    options = {"horizon": 1, "renew": False, "random_state": 0}
    forecast = gs.forecast_failures(model, age=np.ones(100_000), **options).iloc[0]
    # In so large a fleet, nearly all the uncertainty of the count is that of the rate.
    rates = np.exp(np.array([-1.96, 1.96]) / 5) / 40
    assert_allclose(forecast[["lower", "upper"]], -100_000 * np.expm1(-rates), rtol=0.05)


def test_hooks_can_call_those_of_their_bases():
    class Doubled(Exponential):
        def _cumulative_hazard(self, ages):
            return 2 * super()._cumulative_hazard(ages)

        def _log_hazard(self, ages):
            return np.log(2) + super()._log_hazard(ages)

        def _remaining_life(self, ages):
            return super()._remaining_life(ages)

    assert_allclose(Doubled(np.log([0.1]), 1).mean(), 5, rtol=1e-6)
