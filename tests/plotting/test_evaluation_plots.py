"""The figures show the numbers that they claim to."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import gridsurv as gs
from tests.evaluation.registers import dated


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="svg")


def test_survival_with_no_covariates(ax):
    _, y = dated()
    model = gs.WeibullAFT().fit(None, y)
    assert gs.plotting.plot_survival({"$_a$": model}, None, y, start=15, ax=ax) is ax
    ages, survival = ax.lines[1].get_data()
    assert_allclose(survival, model.predict_lifetimes().given(15).survival(ages)[0])
    at_risk = ((y["entry"] < 30) & (y["time"] >= 30)).sum()
    assert ax.child_axes[0].xaxis.get_major_formatter()(30) == str(at_risk)


def test_a_true_model_with_covariates_lies_on_the_kaplan_meier_curve(ax):
    X, y = dated(30_000)
    gs.plotting.plot_survival(gs.WeibullAFT().fit(X, y), X, y, n_draws=20, ax=ax)
    observed, fitted = (np.interp([20, 40, 55], *line.get_data()) for line in ax.lines)
    assert_allclose(fitted, observed, atol=0.01)


def test_groups_are_labelled(ax):
    X, y = dated(1500)
    X["side"] = np.where(X["load"] > 0, "heavy", "light")
    model = gs.KaplanMeierBaseline(by="side").fit(X, y)
    gs.plotting.plot_survival(model, X, y, ax=ax)
    assert [line.get_label() for line in ax.lines] == ["Kaplan-Meier", "heavy", "light"]
    ax.clear()
    gs.plotting.plot_hazard(model, X, n_draws=10, ax=ax)
    assert {line.get_label() for line in ax.lines} == {"heavy", "light"}


def test_hazard_and_coefficients(ax):
    X, y = dated()
    model = gs.WeibullAFT().fit(X, y)
    ages, hazard = gs.plotting.plot_hazard(model, X[:2], n_draws=10, ax=ax).lines[1].get_data()
    assert_allclose(hazard, model.predict_lifetimes(X[1:2]).hazard(ages)[0])
    with pytest.raises(ValueError, match="too many to tell apart"):
        gs.plotting.plot_hazard(model, X, ax=ax)
    ax.clear()
    (interval,) = gs.plotting.plot_coefficients(model, ax=ax).collections[0].get_segments()
    assert_allclose(interval[:, 0], model.summary().loc["load", ["lower", "upper"]])
    with pytest.raises(ValueError, match="no covariates"):
        gs.plotting.plot_coefficients(gs.WeibullAFT().fit(None, y), ax=ax)


def test_calibration_and_comparison(ax):
    X, y = dated()
    table = gs.evaluation.calibration_table(y, gs.WeibullAFT().fit(X, y).predict_lifetimes(X))
    rates = gs.plotting.plot_calibration(table, ax=ax).lines[1].get_ydata()
    assert_allclose(rates, table["observed"] / table["exposure"])
    ax.clear()
    table = gs.compare_models({"a": gs.WeibullAFT(), "b": None}, X, y, cv=2)
    points = gs.plotting.plot_comparison(table, ax=ax).lines[1].get_xdata()
    assert_allclose(points, table["difference"])
    assert [text.get_text() for text in ax.texts] == ["no score"]


def test_coefficients_of_modes_and_of_other_families(ax):
    def shown(model):
        ax.clear()
        gs.plotting.plot_coefficients(model, ax=ax)
        return sorted(label.get_text() for label in ax.get_yticklabels())

    X, y = dated()
    by_mode = gs.FailureModeModel().fit(X, pd.DataFrame(y).assign(mode=np.arange(len(y)) % 2))
    assert shown(by_mode) == shown(by_mode.summary()) == ["0: load", "1: load"]
    assert shown(gs.ParametricLifetime("lognormal").fit(X, y).summary()) == ["load"]
    assert shown(gs.WeibullAFT().fit(X.set_axis(["mu"], axis=1), y).summary()) == ["mu"]


def test_a_vendors_lifetimes_stand_for_a_model(ax):
    _, y = dated()
    vendor = gs.make_lifetimes("weibull", shape=3, scale=50)
    ages, survival = gs.plotting.plot_survival(vendor, None, y, ax=ax).lines[1].get_data()
    assert_allclose(survival, np.exp(-((ages / 50) ** 3)))
    ax.clear()
    ages, hazard = gs.plotting.plot_hazard(vendor, ax=ax).lines[0].get_data()
    assert_allclose(hazard, 3 * ages**2 / 50**3)


def test_coefficients_keep_the_names_of_encoded_columns_and_units_get_their_plural():
    X, y = gs.datasets.load_insulators()
    X = pd.DataFrame({"site": np.where(X["pHCl"] > X["pHCl"].median(), "coast", "inland")})
    model = make_pipeline(OneHotEncoder(drop="first", sparse_output=False), gs.WeibullAFT())
    ax = gs.plotting.plot_coefficients(model.fit(X, y), ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["site_inland"]
    ax = gs.plotting.plot_hazard(model, X[:1], unit="year", n_draws=5, ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Age (years)", "Hazard (per year)")
