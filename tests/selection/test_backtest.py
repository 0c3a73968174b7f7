import numpy as np
import pandas as pd
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gridsurv as gs
from tests.support import register, weather_pipeline

FORECAST = ["expected", "lower", "upper", "cumulative_lower", "cumulative_upper"]
QUICK = {"n_draws": 20, "random_state": 0}


def lives(n=600):
    rng = np.random.default_rng(0)
    return rng.uniform(1970, 2020, n), 45 * rng.weibull(3, n)


def target(installed, life, end, first=1995):
    """The register of the years from `first` to `end`, and which assets are in it."""
    kept = (installed + life > first) & (installed < end)
    age, life, entry = end - installed[kept], life[kept], np.maximum(first - installed[kept], 0)
    return gs.make_target(np.minimum(life, age), life <= age, entry=entry), kept


def test_it_equals_a_forecast_made_at_the_time():
    installed, life = lives()
    (y, kept), (y_then, _) = target(installed, life, 2020.5), target(installed, life, 2015)
    result = gs.backtest_failures(
        gs.WeibullAFT(), None, y, installed=installed[kept], cutoff=2015, **QUICK
    )
    model, age = gs.WeibullAFT().fit(None, y_then), y_then["time"][~y_then["event"]]
    forecast = gs.forecast_failures(model, age=age, horizon=5, **QUICK)
    pd.testing.assert_frame_equal(result[forecast.columns], forecast)
    observed = np.histogram((installed + life)[installed < 2015], range(2015, 2021))[0]
    np.testing.assert_array_equal(result["observed"], observed)
    assert not result["removed"].any()


def test_dates_and_failures_on_the_days_around_the_cutoff():
    failed = pd.Series(["2014-12-31", "2015-01-01", "2015-12-31", "2016-01-02", None, None])
    installed = pd.Series(["2000-03-01"] * 5 + ["2015-06-01"])
    y = gs.target_from_dates(installed, failed, as_of="2017-01-01")
    lifetimes = gs.make_lifetimes("exponential", rate=0.1)
    result = gs.backtest_failures(lifetimes, None, y, installed=installed, cutoff="2015-01-01")
    assert result["observed"].tolist() == [2, 1]
    assert result["expected"].iloc[0] == pytest.approx(4 * -np.expm1(-0.1))


def test_removals_are_allowed_for():
    rng = np.random.default_rng(0)
    life, removal = 10 * rng.weibull(3, 20_000), np.minimum(rng.uniform(5, 14, 20_000), 10)
    y = gs.make_target(np.minimum(life, removal), life <= removal)
    truth = gs.make_lifetimes("weibull", shape=3, scale=10)
    last = gs.backtest_failures(truth, None, y, installed=np.zeros(20_000), cutoff=5).iloc[-1]
    assert last["cumulative_observed"] < 0.8 * last["cumulative_lower"]
    assert last["cumulative_within"]


@pytest.mark.parametrize("clock", ["calendar", "age"])
def test_later_readings_and_failures_do_not_leak(clock):
    installed, life = lives(150)
    installed = installed.round()
    X = pd.DataFrame({"station": np.arange(150), "installed": installed})
    readings = pd.DataFrame({"station": np.repeat(range(150), 52), "age": np.tile(range(52), 150)})
    readings["calendar"] = readings["age"] + np.repeat(installed, 52)
    load = np.random.default_rng(1).normal(size=len(readings))

    def run(load, life):
        log = gs.ConditionLog(readings.assign(load=load), series="station", time=clock)
        pipeline = weather_pipeline(
            gs.WeibullPH(), log, stresses={"load": gs.LogLinear()}, bin_width=None
        ).set_params(bin__start="installed" if clock == "calendar" else None)
        y = target(installed, life, 2020.5, first=0)[0]
        columns = X if clock == "calendar" else X[["station"]]
        search = GridSearchCV(pipeline, {"model": [gs.WeibullAFT()]}, cv=2)
        return gs.backtest_failures(search, columns, y, installed=installed, cutoff=2014.5, **QUICK)

    later = readings["calendar"].to_numpy() > 2014.5
    first, second = run(load, life), run(load + 5 * later, life + 3 * (installed + life > 2014.5))
    pd.testing.assert_frame_equal(first[FORECAST], second[FORECAST], check_exact=True)
    assert not first["observed"].equals(second["observed"])
    earlier = run(load + readings["calendar"].between(2012, 2014).to_numpy(), life)
    assert not np.allclose(first["expected"], earlier["expected"])


def test_weights_reach_the_end_of_a_pipeline():
    X, y = register(100, mixed=False)
    count, model = np.arange(100) % 3, make_pipeline(StandardScaler(), gs.WeibullAFT())
    rows, options = np.repeat(range(100), count), {"cutoff": 30, "horizon": 4, **QUICK}
    weighted = gs.backtest_failures(
        model, X, y, installed=np.zeros(100), sample_weight=count, **options
    )
    repeated = gs.backtest_failures(model, X.iloc[rows], y[rows], installed=0 * rows, **options)
    columns = ["expected", "observed", "removed", "averted"]
    pd.testing.assert_frame_equal(weighted[columns], repeated[columns])


def test_bad_input():
    installed, life = lives(200)
    y, kept = target(installed, life, 2020)
    model, options = gs.WeibullAFT(), {"installed": installed[kept], **QUICK}
    with pytest.raises(ValueError, match="records end 5 after the cutoff"):
        gs.backtest_failures(model, None, y, cutoff=2015, horizon=10, **options)
    with pytest.raises(ValueError, match="No asset was under observation"):
        gs.backtest_failures(model, None, y, cutoff=1990, **options)
    with pytest.raises(TypeError, match="cutoff, like installed, must be a number"):
        gs.backtest_failures(model, None, y, cutoff="2015-01-01", **options)
    with pytest.raises(ValueError, match="FrozenEstimator"):
        gs.backtest_failures(FrozenEstimator(model.fit(None, y)), None, y, cutoff=2015, **options)
    inspected = gs.make_target([8.0, 9.0], [1, 0], lower=[3.0, np.nan])
    with pytest.warns(gs.DataQualityWarning, match=r"before the cutoff in 1 row \(0\)"):
        gs.backtest_failures(
            model.predict_lifetimes(None), None, inspected, installed=[0, 0], cutoff=5, **QUICK
        )


def test_ages_in_another_unit_than_the_dates_warn():
    installed, life = lives()
    y = gs.make_target(12 * np.minimum(life, 2024 - installed), life < 2024 - installed)
    months = gs.make_lifetimes("weibull", shape=3, scale=12 * 45)
    with pytest.warns(gs.DataQualityWarning, match="not in years"):
        gs.backtest_failures(months, None, y, installed=installed, cutoff=2019, horizon=2)


@pytest.mark.parametrize("unit", ["year", "month"])
def test_a_unit_may_be_plural(unit):
    installed = ["2000-03-01"] * 3
    y = gs.target_from_dates(installed, ["2015-01-20", None, None], as_of="2017-01-01", unit=unit)
    lifetimes = gs.make_lifetimes("exponential", rate=0.1)
    options = {"installed": installed, "cutoff": "2015-01-01", **QUICK}
    one, many = (
        gs.backtest_failures(lifetimes, None, y, unit=name, **options)
        for name in (unit, f"{unit}s")
    )
    assert one["observed"].sum() == 1
    pd.testing.assert_frame_equal(one, many, check_exact=True)
