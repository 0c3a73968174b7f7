import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

import gridsurv as gs
from tests.support import dated_fleet

# One worker makes the fit that these tests share.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("auto")]


def by_size_and_maker(X, rng):
    X["length"], X["maker"] = rng.lognormal(3, 1.3, len(X)), rng.choice(["Acme", "Volta"], len(X))
    return np.where(X["maker"] == "Volta", 55, 70) * (X["length"] / 20) ** (-1 / 3.5)


@pytest.fixture(scope="module")
def fitted():
    X, y = dated_fleet(2000, scale=by_size_and_maker, since=2014)
    return gs.AutoLifetime(installed="installed", horizon=2).fit(X, y), X, y


def test_it_finds_the_logarithm_of_a_size(fitted):
    auto = fitted[0]
    assert (auto.best_name_, auto.comparison_.attrs["validation"]) == ("weibull-logs", "forward")
    row = auto.summary().loc["log(length)"]
    assert row["lower"] < 1 / 3.5 < row["upper"]
    assert not auto.comparison_.loc["weibull-covariates", "close"]


def test_it_predicts_as_its_best_estimator_does(fitted):
    auto, X, y = fitted
    assert isinstance(auto.best_estimator_, gs.CalendarEffects)
    again = auto.fit_candidate(auto.best_name_, X, y)
    assert_allclose(pickle.loads(pickle.dumps(auto)).predict(X[:5]), again.predict(X[:5]))
    assert auto.score(X, y) == pytest.approx(again.score(X, y))


@pytest.mark.filterwarnings("ignore:The records span only")
def test_the_backtest_is_that_of_the_model_then_chosen(fitted):
    auto, X, y = fitted
    own = auto.backtest_.loc["auto"].loc[2]
    model = gs.CalendarEffects(
        auto.candidates_[own["chosen"].iloc[0]], installed="installed", keep_installed=True
    )
    options = {"installed": "installed", "cutoff": own.index[0], "horizon": 2, "n_draws": 2}
    single = gs.backtest_failures(model, X, y, **options).iloc[-1]
    assert own["expected"].iloc[0] == pytest.approx(single["cumulative_expected"])
    assert own["observed"].iloc[0] == single["cumulative_observed"]


def test_a_past_choice_does_not_know_what_mattered_later():
    X, y = dated_fleet(2400, since=2017)
    X["coastal"] = np.random.default_rng(0).random(len(X)) < 0.2
    age = 2024.5 - X["installed"]
    lost = X["coastal"] & (age < y["time"]) & (np.arange(len(y)) % 8 == 0)
    y = gs.make_target(np.where(lost, age, y["time"]), y["event"] | lost, entry=y["entry"])
    auto = gs.AutoLifetime(installed="installed", horizon=1).fit(X, y)
    assert "coastal" in auto.summary().index
    assert not auto.backtest_.loc["auto", "chosen"].iloc[-2:].str.contains("covariates").any()


def test_it_finds_a_vintage_effect():
    X, y = dated_fleet(6000, scale=lambda X, rng: 85 * np.exp(-0.018 * (X["installed"] - 1960)))
    auto = gs.AutoLifetime(installed="installed", backtest=False).fit(X, y)
    row = auto.summary().loc["vintage(installed)"]
    assert row["lower"] < 0.018 < row["upper"]
    assert auto.backtest_ is None


def test_without_dates_it_cross_validates():
    X, y = gs.datasets.load_breakers()
    auto = gs.AutoLifetime(model="weibull").fit(None, y)
    table = gs.compare_models({"weibull": gs.WeibullAFT()}, X, y, scoring="log_likelihood")
    assert auto.comparison_.attrs["validation"] == "folds"
    assert_allclose(auto.comparison_.loc[table.index, "log_likelihood"], table["log_likelihood"])
    assert_allclose(auto.predict(), gs.WeibullAFT().fit(None, y).predict())
    assert auto.backtest_ is None


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
def test_it_takes_an_array_in_cross_validation():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 1))
    y = np.exp(-X[:, 0]) * rng.weibull(3, 60)
    auto, plain = (cross_val_score(m, X, y, cv=2) for m in (gs.AutoLifetime(), gs.WeibullAFT()))
    assert_allclose(auto, plain, atol=0.15)


def test_missing_years_are_named_without_calendar_effects_too():
    X, y = dated_fleet(4000, since=2018, factors={2024: 0})
    auto = gs.AutoLifetime(installed="installed", calendar=False, backtest=False)
    with pytest.warns(gs.DataQualityWarning, match="missing from the records for 2024"):
        assert auto.fit(X, y).best_estimator_ is auto.age_model_


def test_bad_input():
    X, y = dated_fleet(300)
    for options, data, message in [
        ({"model": "aft"}, X, "does not suit these data. These do: weibull, "),
        ({"installed": "built"}, X, "built"),
        ({"covariates": ["maker"]}, X, "maker"),
        ({"conditions": "weather.csv"}, X, "ConditionBinner"),
        ({"horizon": -1}, X, "horizon"),
        ({}, X.assign(name=X.index.astype(str) + "x"), "identifier"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            gs.AutoLifetime(**options).fit(data, y)


def test_a_plateau_brings_in_the_cure_model(fitted):
    assert "cure" not in fitted[0].candidates_
    rng = np.random.default_rng(0)
    life = np.where(rng.random(600) < 0.3, 8 * rng.weibull(2, 600), np.inf)
    age = rng.uniform(5, 40, 600)
    auto = gs.AutoLifetime().fit(None, gs.make_target(np.minimum(life, age), life <= age))
    share = auto.summary().loc["susceptible_share"]
    assert auto.best_name_ == "cure"
    assert share["lower"] < 0.3 < share["upper"]


@pytest.mark.usefixtures("two_folds")
def test_a_u_shape_brings_in_the_boosted_hazard(monkeypatch):
    monkeypatch.setattr("gridsurv.selection.auto._estimator._BOOSTING_REFITS", 10)
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"load": rng.uniform(-1, 1, 700), "wet": rng.integers(2, size=700)})
    life = (
        40 * rng.weibull(3, 700) * np.exp(-(X["load"].abs() > 0.5).astype(int) / 2 - 0.3 * X["wet"])
    )
    with pytest.warns(gs.exceptions.IdentifiabilityWarning, match="boosted hazard"):
        auto = gs.AutoLifetime().fit(X, gs.make_target(life, np.ones(700, bool)))
    assert auto.best_name_ == "boosted"
    assert auto.summary().loc["wet", "estimate"] == pytest.approx(0.3, abs=0.1)
    bounds = gs.quantile_bounds(auto.age_model_, X[:1].assign(load=0.0, wet=0), q=0.5).iloc[0]
    assert bounds["lower"] < bounds["estimate"] < bounds["upper"]
    assert bounds.to_numpy() == pytest.approx(40 * np.log(2) ** (1 / 3), rel=0.15)
