"""The figures show the numbers that they claim to."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import gridsurv as gs
from gridsurv.base import LifetimeEstimator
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


class Exponential(LifetimeEstimator):
    """A user's estimator, written with public names only, with a parameter of its own."""

    def fit(self, X, y):
        self.read_training_data(X, y, None)
        self.rate_ = y["event"].sum() / (y["time"] - y["entry"]).sum()
        return self

    def build_lifetimes(self, covariates):
        rates = self.rate_ * np.exp(0.1 * covariates.static[:, 0])
        return gs.make_lifetimes("exponential", rate=rates)

    def summary(self, level=0.95):
        estimate = pd.Series({"rate": self.rate_, "load": 0.1})
        return pd.DataFrame({"estimate": estimate, "lower": 0.0, "upper": 2 * estimate})


def test_general_plots_take_a_users_estimator(ax):
    X, y = dated()
    model = Exponential().fit(X, y)
    rate = model.rate_ * np.exp(0.1 * X["load"].iloc[0])
    plots = gs.plotting
    assert_allclose(plots.plot_hazard(model, X[:1], ax=ax).lines[-1].get_ydata(), rate)
    assert_allclose(plots.plot_remaining_life(model, X[:1], ax=ax).lines[-1].get_ydata(), 1 / rate)
    ages, survival = plots.plot_survival(model, X, y, n_draws=2, ax=ax).lines[-1].get_data()
    assert_allclose(survival, np.exp(-model.rate_ * (ages - ages[0])), atol=0.02)
    ax.clear()
    plots.plot_coefficients(model, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["load"]
    assert ax.get_xlabel() == "Estimate, with 95% interval"
    ax.clear()
    assert plots.plot_probability(model, X, y, ax=ax).get_title() == "Weibull probability paper"


@pytest.mark.parametrize(
    ("effect", "sign"),
    [
        ("acceleration", "ages faster"),
        ("log hazard ratio", "ages faster"),
        ("log lifetime ratio", "lives longer"),
        ("change in mean life", "lives longer"),
    ],
)
def test_a_summary_says_which_rows_are_covariates(effect, sign, ax, monkeypatch):
    rows = ["rate", "scale", "load"]
    table = pd.DataFrame({"estimate": 1.0, "lower": 0.0, "upper": 2.0}, index=rows)
    table.attrs = {"covariates": ["scale", "load"], "effect": effect}
    monkeypatch.setattr(Exponential, "summary", lambda self, level: table)
    for model, interval in ((table, "its"), (Exponential(), "95%")):
        ax.clear()
        gs.plotting.plot_coefficients(model, ax=ax)
        assert [label.get_text() for label in ax.get_yticklabels()] == ["scale", "load"]
        label = f"{effect} per unit, with {interval} interval\n(positive {sign})"
        assert ax.get_xlabel().lower() == label


def test_a_renamed_covariate_is_still_drawn(ax):
    table = gs.WeibullAFT().fit(*dated()).summary()
    table.attrs["covariates"] = ["load"]
    gs.plotting.plot_coefficients(table.rename({"load": "Peak load"}), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Peak load"]


def test_unfitted_models_are_refused(ax):
    with pytest.raises(NotFittedError):
        gs.plotting.plot_survival(gs.KaplanMeierBaseline(), None, dated()[1], ax=ax)
    for ages in (None, [1, 2]):
        with pytest.raises(NotFittedError):
            gs.plotting.plot_bathtub(gs.BathtubKernel(), ages=ages, ax=ax)
