import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from numpy.testing import assert_allclose

import gridsurv as gs
from tests.transformers import inspected_fleet, inspection_model

INSPECTIONS, X, Y, STEPS = inspected_fleet()


@pytest.fixture(scope="module")
def fitted():
    return inspection_model(INSPECTIONS).fit(X, Y)


def test_the_fit_equals_a_start_stop_fit_by_lifelines(fitted):
    assert INSPECTIONS["asset"].nunique() < len(X)
    peer = WeibullAFTFitter().fit(
        STEPS.drop(columns="asset"), "stop", "event", entry_col="start", fit_options={"ftol": 1e-12}
    )
    shape = np.exp(peer.params_["rho_"].item())
    assert fitted[-1].log_likelihood_ == pytest.approx(peer.log_likelihood_, abs=1e-5)
    assert fitted[-1].coef_[0] == pytest.approx(-shape * peer.params_["lambda_", "score"], rel=1e-3)


def test_the_last_score_as_a_static_column_misleads(fitted):
    effect = fitted[-1].summary(kind="coef").loc["score"]
    assert effect["lower"] < 0.6 < effect["upper"]
    static = gs.WeibullPH().fit(STEPS.groupby("asset")[["score"]].last(), Y)
    assert static.summary(kind="coef").loc["score", "upper"] < 0.3


def test_results_from_the_failure_on_change_nothing(fitted):
    failed = pd.DataFrame({"asset": X["asset"], "age": Y["time"], "score": 9.0})[Y["event"]]
    later = pd.concat([INSPECTIONS, failed, failed.assign(age=failed["age"] + 1, score=0.0)])
    assert_allclose(inspection_model(later).fit(X, Y)[-1].coef_, fitted[-1].coef_, rtol=1e-6)


def test_results_just_before_the_failure_warn_and_a_delay_leaves_them_out():
    failed = pd.DataFrame({"asset": X["asset"], "age": Y["time"] - 0.02, "score": 9.0})[Y["event"]]
    leaking = pd.concat([INSPECTIONS, failed[::3]])
    with pytest.warns(gs.DataQualityWarning, match="right after an inspection"):
        assert inspection_model(leaking).fit(X, Y)[-1].coef_[0] > 0.8
    fits = [inspection_model(log, delay=0.05).fit(X, Y)[-1].coef_ for log in (leaking, INSPECTIONS)]
    assert_allclose(*fits, rtol=1e-6)


def test_the_default_holds_first_and_the_last_result_after(fitted):
    frame = pd.DataFrame({"asset": 0, "age": [10.0, 20.0], "score": [3.0, np.nan]})
    model = gs.with_conditions(fitted, gs.ConditionLog(frame, series="asset", time="age"))
    ages = np.array([5.0, 10.0, 10.1, 500.0])
    inspected, never = gs.predict_lifetimes(model, X[:2]).hazard(ages)
    own = fitted[-1]
    assert_allclose(
        never, own.shape_ / ages * (ages / own.scale_) ** own.shape_ * np.exp(own.coef_)
    )
    assert_allclose(inspected / never, np.exp(own.coef_ * [0, 0, 2, 2]))


def test_a_new_asset_does_not_inherit_the_old_ones_results(fitted):
    worst = X.iloc[[INSPECTIONS["asset"].iloc[INSPECTIONS["score"].argmax()]]]
    successor = gs.predict_lifetimes(fitted, worst).renewed(np.array([50.0]))
    assert_allclose(successor.median(), fitted.predict(X[:1].assign(asset=-1)))


def test_a_backtest_does_not_see_later_results():
    installed = 2025 - np.where(Y["event"], Y["time"] + np.arange(len(Y)) % 20, Y["time"])
    dated = INSPECTIONS.assign(age=INSPECTIONS["age"] + installed[INSPECTIONS["asset"]])
    altered = dated.assign(score=dated["score"].where(dated["age"] < 2015, 20.0))
    options = {"installed": "installed", "cutoffs": [2015], "horizon": 5, "random_state": 0}
    tables = [
        gs.rolling_backtest(
            inspection_model(log, start="installed"),
            X.assign(installed=installed),
            Y,
            n_draws=20,
            **options,
        )
        for log in (dated, altered)
    ]
    assert (tables[0]["error"] == "").all()
    assert_allclose(tables[0]["expected"], tables[1]["expected"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"before": None}, "before an asset's first"),
        ({"bin_width": 5}, "too early"),
        ({"outside": "last"}, "only with outside"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(gs.InputError, match=message):
        inspection_model(INSPECTIONS, **options)[0].fit(X[:2])


def test_names_of_another_type_are_refused():
    with pytest.raises(gs.InputError, match="spelling"):
        inspection_model(INSPECTIONS).fit(X.astype(str), Y)
