"""Lifetimes remember the row labels of X, and report an argument that has them in another order."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import gridsurv as gs
from tests.base.models import Gompertz
from tests.support import register

MODELS = [
    gs.WeibullAFT(),
    gs.ParametricLifetime("lognormal"),
    gs.FailureModeModel(),
    gs.IPLWeibullBayes(),
    gs.KaplanMeierBaseline(),
    gs.BathtubKernel(parts=["wear_out"]),
    gs.WeibullCure(),
    gs.BoostedHazard(max_iter=2, n_refits=10),
    Gompertz(),
]
CALLS = {
    "remaining_life": lambda lives, y: lives.remaining_life(y["time"]),
    "given": lambda lives, y: lives.given(y["time"]),
    "renewed": lambda lives, y: lives.renewed(y["time"]),
    "quantile": lambda lives, y: lives.quantile(y["time"] / 1000),
    "survival": lambda lives, y: lives.survival(y[["time"]]),
    "log_likelihood": lambda lives, y: lives.log_likelihood(y),
    "concordance": lambda lives, y: gs.evaluation.concordance_index(y, lives),
    "brier": lambda lives, y: gs.evaluation.brier_score(y, lives, ages=[20]),
    "integrated_brier": lambda lives, y: gs.evaluation.integrated_brier_score(y, lives),
    "calibration_table": lambda lives, y: gs.evaluation.calibration_table(y, lives),
    "calibration_error": lambda lives, y: gs.evaluation.calibration_error(y, lives),
    "residuals": lambda lives, y: gs.evaluation.cox_snell_residuals(y, lives),
    "fit_test": lambda lives, y: gs.evaluation.goodness_of_fit(lives, None, y, n_draws=19),
    "plot_survival": lambda lives, y: gs.plotting.plot_survival(lives, None, y, ax=axes()),
    "plot_probability": lambda lives, y: gs.plotting.plot_probability(lives, None, y, ax=axes()),
    "risk_table": lambda lives, y: gs.risk_table(lives, age=y["time"], horizon=1),
    "forecast": lambda lives, y: gs.forecast_failures(lives, age=y["time"], horizon=1, n_draws=9),
    "best_age": lambda lives, y: gs.best_replacement_age(
        lives, planned_cost=1, failure_cost=5 + y["time"]
    ),
}


def axes():
    return Figure().subplots()


def shuffled():
    X, y = register(mixed=False)
    index = np.random.default_rng(0).permutation(len(y))
    return np.exp(X[["load"]]).set_axis(index), pd.DataFrame(y, index).assign(mode="wear")


def assert_reported(call, lifetimes, y):
    call(lifetimes, y)
    with pytest.warns(gs.DataQualityWarning, match="different order") as caught:
        call(lifetimes, y.sort_index())
    assert [w.message.code for w in caught] == ["row_order"]


@pytest.mark.parametrize("name", CALLS)
def test_every_use_of_lifetimes_checks_the_labels(name):
    X, y = shuffled()
    assert_reported(CALLS[name], gs.WeibullAFT().fit(X, y).predict_lifetimes(X), y)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_every_model_keeps_the_labels(model):
    X, y = shuffled()
    lifetimes = clone(model).fit(X, y).predict_lifetimes(X)
    assert_reported(CALLS["given"], lifetimes, y)
    assert_reported(CALLS["remaining_life"], lifetimes.given(1), y)


def test_labels_survive_pipelines_slices_conditioning_draws_and_pickling():
    X, y = shuffled()
    lifetimes = gs.predict_lifetimes(make_pipeline(MinMaxScaler(), gs.WeibullAFT()).fit(X, y), X)
    for batch in (
        lifetimes.given(1),
        next(lifetimes.draws(1)),
        pickle.loads(pickle.dumps(lifetimes)),
    ):
        assert_reported(CALLS["given"], batch[5:50], y[5:50])


def test_shared_ages_and_other_labels_are_matched_by_position():
    X, y = shuffled()
    lifetimes = gs.WeibullAFT().fit(X, y).predict_lifetimes(X)
    assert lifetimes.survival(y["time"].sort_index()).shape == (len(y), len(y))
    renamed = y["time"].add_prefix("T")
    np.testing.assert_array_equal(*map(lifetimes.remaining_life, (renamed, y["time"].to_numpy())))
