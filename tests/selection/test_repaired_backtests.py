"""Comparisons, calendar effects and backtests with repeated failures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridsurv as gs
from tests.repairs import repaired_fleet

X, Y, _ = repaired_fleet(800)
X["installed"] = 2025 - Y["time"]
OWNERS = np.arange(len(Y)).repeat(list(map(len, Y["ages"])))
EVENTS = pd.Series(np.concatenate(Y["ages"]) + X["installed"].to_numpy()[OWNERS], OWNERS)
MODEL = gs.RecurrentWeibull(exposure="length")


def target(events=EVENTS, as_of=2025, **options):
    installed = X["installed"][X["installed"] < as_of]
    kept = events[events <= as_of]
    return gs.target_from_events(installed, kept, as_of=as_of, observed_from=2005, **options)


def test_a_backtest_equals_a_forecast_from_the_records_of_the_time():
    past, then = target(as_of=2018), X[X["installed"] < 2018].drop(columns="installed")
    model = gs.RecurrentWeibull(exposure="length").fit(then, past)
    risk = gs.risk_table(model, then, age=past["time"], past=past, horizon=4, length="length")
    later = (
        EVENTS[EVENTS.between(2018, 2022)].groupby(level=0).size().reindex(then.index, fill_value=0)
    )
    options = {"installed": "installed", "horizon": 4, "n_draws": 20}
    table = gs.rolling_backtest(MODEL, X, target(), cutoffs=[2018], length="length", **options)
    assert_allclose(table["observed"], later.sum())
    naive = 4 / 5 * EVENTS.between(2013, 2018).sum()
    assert_allclose(table["expected"], [risk["expected_failures"].sum(), naive])
    rankings = {
        "model": risk["expected_per_length"],
        "naive": risk["past_failures"] / then["length"],
    }
    lines = gs.plotting.plot_capture(rankings, later, length=then["length"]).lines
    assert_allclose(table["top_5"], [np.interp(0.05, *line.get_data()) for line in lines[:2]])
    assert table["log_likelihood"].is_monotonic_decreasing


def test_a_removed_asset_averts_its_expected_failures():
    removed = pd.Series(2021.0, X.index[X["installed"] < 2000][:100])
    events = EVENTS[~(EVENTS.index.isin(removed.index) & (EVENTS > 2021))]
    options = {"installed": X["installed"], "cutoff": 2020, "n_draws": 20}
    y, columns = target(events, removed_on=removed), X.drop(columns="installed")
    table = gs.backtest_failures(MODEL, columns, y, **options)
    assert_array_equal(table["removed"], [100, 0, 0, 0, 0])
    assert_allclose(table["averted"].sum(), len(EVENTS) - len(events), rtol=0.35)


def test_a_storm_is_blamed_on_its_year_and_not_on_the_assets():
    struck = X.index[X["installed"] < 2015][::2]
    events = pd.concat([EVENTS, pd.Series(np.linspace(2015.1, 2015.9, len(struck)), struck)])
    y, model = target(events), gs.CalendarEffects(MODEL, installed="installed")
    effects = model.fit(X, y).effects_
    assert_array_equal(effects["observed"], np.bincount(events.astype(int) - 2005))
    assert effects["factor"].idxmax() == 2015
    options = {"age": y["time"], "horizon": 5, "n_draws": 50, "random_state": 0}
    stormy = gs.forecast_failures(model, X, past=y, **options)["expected"].sum()
    calm = gs.forecast_failures(model.fit(X, Y), X, past=Y, **options)["expected"].sum()
    assert_allclose(stormy, calm, rtol=0.1)


def test_a_comparison_has_a_baseline_for_repeated_failures():
    models = {"frailty": MODEL, "single": gs.WeibullPH()}
    table = gs.compare_models(models, X.drop(columns="installed"), Y, cv=3)
    assert list(table.index) == ["frailty", "Mean cumulative baseline", "single"]
    assert table.attrs["errors"]["single"]["code"] == "repeated_failures"


def test_auto_lifetime_chooses_among_recurrent_models():
    auto = gs.AutoLifetime(installed="installed", exposure="length", backtest=False).fit(X, Y)
    assert auto.best_name_ == "weibull-covariates"
    assert {type(model[-1]) for model in auto.candidates_.values()} == {gs.RecurrentWeibull}
    assert list(auto.age_model_[-1].coef_names_) == ["load", "coastal"]


def test_a_capture_curve_needs_failures_and_scores():
    with pytest.raises(gs.InputError, match="Nothing failed"):
        gs.evaluation.capture_curve([1, 2], [0, 0])
    with pytest.raises(gs.InputError, match="risk is missing"):
        gs.evaluation.capture_curve([1, np.nan], [0, 1])
