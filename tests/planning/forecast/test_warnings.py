import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from gridsurv._messages import spelling

RNG = np.random.default_rng(0)
INSTALLED, LIFE = RNG.uniform(1960, 2010, 200), 40 * RNG.weibull(3, 200)
Y = gs.make_target(np.minimum(LIFE, 2024 - INSTALLED), LIFE < 2024 - INSTALLED)
AGE = [5.0, 10.0, 20.0, 30.0]
GROUPS = ["a", "a", "b", "b"]
INTERVALS = {
    "forecast": lambda model: gs.forecast_failures(model, age=AGE, horizon=3, by=GROUPS, n_draws=9),
    "spares": lambda model: gs.plan_spares(model, age=AGE, lead_time=1, by=GROUPS, n_draws=9),
    "risk": lambda model: gs.risk_table(model, age=AGE, horizon=3),
    "backtest": lambda model: gs.backtest_failures(
        model, None, Y, installed=INSTALLED, cutoff=2020, n_draws=9
    ),
}


class PointEstimate(BaseEstimator):
    """An exponential model that reports its estimate as if it were the truth."""

    def fit(self, X, y):
        self.scale_ = y["time"].sum() / y["event"].sum()
        return self

    def predict_lifetimes(self, X):
        return gs.make_lifetimes("weibull", shape=1, scale=self.scale_)


class KnownParameters(PointEstimate):
    has_known_parameters = True


@pytest.mark.parametrize("result", INTERVALS.values(), ids=INTERVALS)
@pytest.mark.parametrize("model", [PointEstimate(), make_pipeline(PointEstimate())])
def test_a_fitted_model_without_parameter_uncertainty_warns_once(result, model):
    with pytest.warns(gs.IdentifiabilityWarning, match="too narrow.*HazardModel") as caught:
        result(model.fit(None, Y))
    (warning,) = (record.message for record in caught)
    assert (warning.code, warning.estimator) == ("no_parameter_uncertainty", "PointEstimate")


@pytest.mark.parametrize("result", INTERVALS.values(), ids=INTERVALS)
def test_known_or_uncertain_parameters_do_not_warn(result, recwarn):
    result(PointEstimate().fit(None, Y).predict_lifetimes(None))
    result(KnownParameters().fit(None, Y))
    result(gs.WeibullAFT().fit(None, Y))
    assert not recwarn


def test_plans_use_only_the_estimate_and_do_not_warn(recwarn):
    model, costs = PointEstimate().fit(None, Y), {"planned_cost": 1, "failure_cost": 5}
    gs.best_replacement_age(model, **costs)
    gs.plan_replacements(model, age=AGE, horizon=3, **costs)
    assert not recwarn


def test_an_extrapolation_warning_holds_the_ages():
    model = gs.WeibullAFT().fit(None, 10 * LIFE / LIFE.max())
    with pytest.warns(gs.ExtrapolationWarning) as caught:
        gs.risk_table(model, age=[1, 12, 14], horizon=5)
    warning = caught[0].message
    assert (warning.code, warning.age, warning.max_age) == ("extrapolation", 19, pytest.approx(10))


def test_a_refusal_names_the_last_known_age():
    model = gs.KaplanMeierBaseline().fit(None, gs.make_target([2.0, 4, 6, 10], [1, 1, 1, 0]))
    with pytest.raises(ValueError, match="no further than 10. Fit a parametric") as caught:
        gs.forecast_failures(model, age=[3, 9], horizon=4)
    assert (caught.value.code, list(caught.value.rows)) == ("unknown_ages", [1])


def test_messages_spell_their_arguments_as_the_caller_asks():
    lifetimes = gs.make_lifetimes("weibull", shape=3, scale=10)
    with (
        spelling(lambda name, value: f"--{name} {value}"),
        pytest.raises(ValueError, match="--horizon 9000 and --period 0.5 make"),
    ):
        gs.forecast_failures(lifetimes, age=1, horizon=9000.0, period=0.5)
