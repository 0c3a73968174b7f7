"""Published and independently computed fits."""

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from tests.support import reference, register

both_models = pytest.mark.parametrize("Model", [gs.WeibullPH, gs.WeibullAFT])


def assert_matches(found, expected):
    assert_allclose(found, expected, rtol=5e-5)


@both_models
def test_transformers(Model):
    data = reference("transformers_hong2009.csv")
    y = gs.make_target(data["age_years"], data["event"], entry=data["entry_age_years"])
    model = Model().fit(None, y)
    assert_matches(
        [model.shape_, model.scale_, model.log_likelihood_], [1.4726, 156.623, -361.0927]
    )
    model = Model().fit(None, y[data["group"] == "MA_New"])
    assert_matches([model.shape_, model.scale_, model.log_likelihood_], [5.8309, 18.390, -22.7808])


def test_prod2():
    units, paths = reference("prod2_units.csv"), reference("prod2_covariate.csv.gz")
    paths["start"] = paths.groupby("id")["time"].shift(fill_value=0)
    log = gs.ConditionLog.from_episodes(paths, series="id", start="start", stop="time")
    binner = gs.ConditionBinner(log, series="id", stresses={"x1": gs.LogLinear()}, bin_width=None)
    X, y = binner.fit_transform(units[["id"]]), gs.make_target(units["time"], units["event"])
    aft, ph = gs.WeibullAFT().fit(X, y), gs.WeibullPH().fit(X, y)
    found = [np.log(aft.scale_), *aft.acceleration_, aft.shape_, aft.log_likelihood_]
    assert_matches(found, [8.2105, 1.6362, 0.94132, -503.21099])
    found = [np.log(ph.scale_), *ph.coef_, ph.shape_, ph.log_likelihood_]
    assert_matches(found, [8.2894, 1.5621, 0.92597, -503.15554])


def test_step_stress():
    units = reference("stepstress_reliasoft_units.csv").assign(rig=1)
    profile = reference("stepstress_reliasoft_profile.csv").assign(rig=1)
    log = gs.ConditionLog.from_episodes(profile, series="rig", start="start_h", stop="stop_h")
    binner = gs.ConditionBinner(
        log, series="rig", stresses={"volts": gs.PowerLaw(1)}, bin_width=None
    )
    model = make_pipeline(binner, gs.WeibullAFT()).fit(units[["rig"]], units["hours"])[-1]
    found = [model.shape_, np.log(model.scale_), *model.acceleration_, model.log_likelihood_]
    assert_matches(found, [2.67829, 9.842122, 3.998466, -48.88882])


@both_models
def test_insulating_fluid(Model):
    data = reference("insulating_fluid.csv")
    model = make_pipeline(gs.PowerLaw(reference=1), Model()).fit(data[["kv"]], data["minutes"])[-1]
    found = [model.shape_, *model.acceleration_, np.log(model.scale_), model.log_likelihood_]
    assert_matches(found, [0.77655, 17.7296, 64.84726, -300.8176])


@both_models
def test_bearing_cage(Model):
    data = reference("bearing_cage.csv")
    model = Model().fit(None, gs.make_target(data["hours"], data["event"]), data["count"])
    assert_matches([model.shape_, model.scale_], [2.035319, 11792.18])


@both_models
def test_heat_exchanger(Model):
    data = reference("heat_exchanger.csv")
    upper, lower = data["upper_years"], data["lower_years"]
    model = Model().fit(
        None, gs.make_target(upper.fillna(lower), upper.notna(), lower=lower), data["count"]
    )
    found = [model.shape_, np.log(model.scale_), model.log_likelihood_]
    assert_matches(found, [1.345515, 3.162091, -54.4147])


@both_models
def test_shock_absorber(Model):
    data = reference("shock_absorber.csv")
    model = Model().fit(None, gs.make_target(data["km"], data["event"], mode=data["mode"]))
    assert_matches(model.summary()["estimate"], [27719, 3.1605])
    assert_matches(model.summary()["std_error"], [3046, 0.73082])
    assert_matches(model.log_likelihood_, -123.9954)


@both_models
def test_breakers(Model):
    model = Model().fit(*gs.datasets.load_breakers())
    assert_matches([model.shape_, 1 / model.scale_], [3.7267452, 0.01232326])


def test_static_models_agree_with_each_other_and_lifelines():
    X, y = gs.datasets.load_insulators()
    X, y = X[:3000], y[:3000]
    peer = WeibullAFTFitter().fit(X.join(pd.DataFrame(y)), "time", "event", entry_col="entry")
    aft, ph = gs.WeibullAFT().fit(X, y), gs.WeibullPH().fit(X, y)
    order = [("lambda_", "Intercept"), ("rho_", "Intercept"), *(("lambda_", c) for c in X)]
    assert_allclose([aft.log_likelihood_, ph.log_likelihood_], peer.log_likelihood_, rtol=1e-8)
    assert_allclose(aft.aic_, peer.AIC_)
    assert_allclose([*np.log([aft.scale_, aft.shape_]), *aft.coef_], peer.params_[order], rtol=1e-3)
    assert_allclose(aft.covariance_, peer.variance_matrix_.loc[order, order], rtol=5e-3)
    assert_allclose(aft.predict(X[:5]), peer.predict_median(X[:5]), rtol=1e-4)
    assert_allclose(ph.summary(), aft.summary())
    assert_allclose(ph.coef_, -aft.coef_ * aft.shape_)
    jacobian = np.diag([1, 1, *[-aft.shape_] * 3])
    jacobian[2:, 1] = ph.coef_
    assert_allclose(ph.covariance_, jacobian @ aft.covariance_ @ jacobian.T)
    assert_allclose(ph.summary(kind="coef")["std_error"][2:] ** 2, ph.covariance_.diagonal()[2:])


@both_models
def test_the_exponential_has_a_closed_form(Model):
    _, y = register(mixed=False)
    summary = Model(shape=1).fit(None, y).summary()
    mean = y["time"].sum() / y["event"].sum()
    assert_allclose(summary.loc["scale"][:2], [mean, mean / np.sqrt(y["event"].sum())])
    assert list(summary.loc["shape"]) == [1, 0, 1, 1]
