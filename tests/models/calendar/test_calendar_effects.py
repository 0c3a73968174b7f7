import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from tests.base.test_diagnostics import ESTIMATORS
from tests.support import YEAR, dated_fleet, weather_log, weather_pipeline


def calendar(estimator=None, **options):
    return gs.CalendarEffects(estimator or gs.WeibullPH(), installed="installed", **options)


def forecast(model, X, y, **options):
    alive = ~y["event"]
    options = {"horizon": 5, "period": 5, "n_draws": 100, "random_state": 0} | options
    return gs.forecast_failures(model, X[alive], age=y["time"][alive], **options).iloc[-1]


def as_dates(years):
    return pd.Timestamp("2025-01-01") + (years - 2025) * YEAR


def test_observed_and_expected_failures_by_year():
    X, y = dated_fleet(now=2024.5)
    model = calendar().fit(X, y)
    plain, installed = model.estimator_, X["installed"].to_numpy()[:, None]
    ages = np.clip(np.arange(2005, 2026) - installed, y["entry"][:, None], y["time"][:, None])
    expected = np.diff((ages / plain.scale_) ** plain.shape_).sum(axis=0)
    observed = np.histogram((installed[:, 0] + y["time"])[y["event"]], range(2005, 2026))[0]
    assert list(model.effects_.index) == list(range(2005, 2025))
    assert_allclose(model.effects_[["observed", "expected"]].T, [observed, expected])
    assert model.present_ == pytest.approx(2024.5)


def test_with_dates_a_period_is_a_calendar_year():
    X, y = dated_fleet()
    installed = as_dates(X["installed"]).dt.normalize()
    failed = as_dates(X["installed"] + y["time"]).dt.normalize().where(y["event"])
    failed[failed.dt.month <= 2] = failed + pd.offsets.YearBegin(-1)
    failed = failed.clip(installed).clip(pd.Timestamp("2005-01-01"))
    tables = []
    for unit, period in (("year", 1), ("day", 365.25), ("month", 12)):
        dates = {"as_of": "2025-01-01", "observed_from": "2005-01-01", "unit": unit}
        target = gs.target_from_dates(installed, failed, **dates)
        model = calendar(unit=unit, period=period).fit(installed.to_frame(), target)
        tables.append(model.effects_)
    assert_allclose(tables[0]["observed"], failed.dt.year.value_counts().sort_index(), atol=1e-6)
    assert model.present_ == pd.Timestamp("2025-01-01")
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], rtol=1e-4, atol=1e-6)


def test_failures_between_inspections_are_spread_over_their_years():
    X, y = dated_fleet(8000)
    found = 2005 + 4 * np.ceil((X["installed"] + y["time"] - 2005) / 4 - 1e-9) - X["installed"]
    lower = np.where(y["event"], np.maximum(found - 4, 0), np.nan)
    inspected = gs.make_target(found, y["event"], entry=y["entry"], lower=lower)
    effects = calendar().fit(X, inspected).effects_
    assert effects["observed"].sum() == pytest.approx(y["event"].sum())
    # At the maximum of the likelihood, the score of the scale makes the two totals equal.
    assert effects["expected"].sum() == pytest.approx(y["event"].sum(), rel=1e-4)
    assert_allclose(effects["observed"] / effects["expected"], 1, atol=0.15)


def test_a_quiet_fleet_keeps_its_forecast_and_a_stormy_one_gets_a_wider_interval():
    factors = dict(enumerate(np.random.default_rng(1).gamma(6, 1 / 6, 20), 2005))
    ratios = []
    for X, y in (dated_fleet(5000), dated_fleet(5000, factors=factors)):
        model = calendar().fit(X, y)
        own, plain = forecast(model, X, y), forecast(model.estimator_, X[[]], y)
        ratios.append(
            [own.expected / plain.expected, (own.upper - own.lower) / (plain.upper - plain.lower)]
        )
    assert ratios[0] == pytest.approx([1, 1.1], abs=0.15)
    assert ratios[1][1] > 2


def test_a_wave_distorts_neither_the_age_curve_nor_the_forecast():
    X, y = dated_fleet(4000)
    age = 2020.5 - X["installed"]
    swept = (np.random.default_rng(0).random(len(y)) < 0.3) & (age > 0) & (age < y["time"])
    wave = gs.make_target(np.where(swept, age, y["time"]), y["event"] | swept, entry=y["entry"])
    censored = gs.make_target(wave["time"], y["event"] & ~swept, entry=y["entry"])
    model, truth = calendar().fit(X, wave), gs.WeibullPH().fit(X[[]], censored)
    assert gs.WeibullPH().fit(None, wave).shape_ < 2
    assert model.estimator_.shape_ == pytest.approx(truth.shape_, rel=0.04)
    expected = forecast(truth, X[[]], wave).expected
    assert forecast(model, X, wave).expected == pytest.approx(expected, rel=0.1)
    assert model.effects_["extreme"].idxmax() == 2020


def test_the_forecast_starts_from_the_recent_level():
    X, y = dated_fleet(6000, factors=dict.fromkeys(range(2018, 2030), 0.4))
    alive = y["time"][~y["event"]]
    truth = -np.expm1(0.4 * ((alive / 65) ** 3.5 - ((alive + 5) / 65) ** 3.5)).sum()
    model = calendar().fit(X, y)
    assert forecast(model, X, y).expected == pytest.approx(truth, rel=0.2)
    assert forecast(model.estimator_, X[[]], y).lower > truth


@pytest.mark.parametrize("name", sorted(set(ESTIMATORS) - {"modes", "recurrent"}))
@pytest.mark.slow
def test_it_wraps_every_estimator(name):
    X, y = dated_fleet(1500, since=1960, factors=dict.fromkeys(range(2015, 2030), 1.8))
    with warnings.catch_warnings(action="ignore"):
        model = calendar(ESTIMATORS[name]).fit(X, y)
    young = y["time"] < 55  # Kaplan-Meier's curve ends at the oldest age
    result = forecast(model, X[young], y[young], n_draws=20)
    age = y["time"][young & ~y["event"]]
    truth = -np.expm1(1.8 * ((age / 65) ** 3.5 - ((age + 5) / 65) ** 3.5)).sum()
    if name != "exponential":
        assert result.expected == pytest.approx(truth, rel=0.35)
    assert result.lower < result.expected < result.upper
    assert np.isfinite(model.score(X[~y["event"]][:50], y[~y["event"]][:50]))
    assert_allclose(
        pickle.loads(pickle.dumps(model)).predict_lifetimes(X[:3]).cdf([40]),
        model.predict_lifetimes(X[:3]).cdf([40]),
    )


def test_failure_modes_share_the_factor():
    X, y = dated_fleet(factors=dict.fromkeys(range(2015, 2030), 2.0))
    modes = np.where(y["event"], np.where(np.arange(len(y)) % 3, "wear", "storm"), None)
    y = gs.make_target(y["time"], y["event"], entry=y["entry"], mode=modes)
    model = calendar(gs.FailureModeModel()).fit(X, y)
    options = {"age": 2025 - X["installed"][:40], "horizon": 2, "n_draws": 5}
    split = gs.forecast_failures(model, X[:40], by_mode=True, **options)["expected"]
    assert split.sum() == pytest.approx(
        gs.forecast_failures(model, X[:40], **options)["expected"].sum()
    )
    assert split["wear"].sum() == pytest.approx(2 * split["storm"].sum(), rel=0.25)


def test_it_wraps_a_pipeline_with_conditions_and_follows_a_scenario():
    X, y = gs.datasets.simulate_fleet(weather_log(), 600, random_state=0)
    model = calendar(weather_pipeline(gs.WeibullAFT()), keep_installed=True).fit(X, y)
    plain = forecast(model.estimator_, X, y, horizon=1, n_draws=2).expected
    assert forecast(model, X, y, horizon=1, n_draws=2).expected == pytest.approx(plain, rel=0.2)
    warmer = gs.with_conditions(model, scenario=gs.Scenario(shift={"temp_c": 3}))
    assert forecast(warmer, X, y, horizon=1, n_draws=2).expected > 1.1 * plain


def test_weights_are_repeated_rows_in_any_order():
    X, y = dated_fleet(800, factors={2015: 15})
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    rows = np.random.default_rng(1).permutation(np.repeat(np.arange(len(y)), counts))
    weighted, repeated = calendar().fit(X, y, counts), calendar().fit(X.iloc[rows], y[rows])
    assert_allclose(weighted.effects_, repeated.effects_, rtol=1e-4, atol=1e-8)


def test_the_column_is_a_covariate_only_if_it_is_kept():
    X, y = dated_fleet(600)
    X = X.assign(load=np.random.default_rng(0).random(len(X)))
    assert list(calendar().fit(X, y).summary().index) == ["scale", "shape", "load"]
    kept = calendar(make_pipeline(gs.AssetEncoder(), gs.WeibullPH()), keep_installed=True)
    assert "installed" in kept.fit(X, y).summary().index
    array = gs.CalendarEffects(gs.WeibullPH(), installed=0).fit(X.to_numpy(), y)
    assert_allclose(array.predict(X.to_numpy()[:5]), calendar().fit(X, y).predict(X[:5]))
    assert np.isfinite(cross_val_score(clone(array), X.to_numpy(), y, cv=2)).all()


def test_a_short_record_says_so_and_keeps_a_wide_interval():
    X, y = dated_fleet(20000, since=2023)
    with pytest.warns(gs.IdentifiabilityWarning, match="only 2 periods") as caught:
        model = calendar().fit(X, y)
    assert caught[0].message.code == "short_calendar_record"
    own, plain = forecast(model, X, y), forecast(model.estimator_, X[[]], y)
    assert own.upper - own.lower > 2 * (plain.upper - plain.lower)


@pytest.mark.parametrize(
    ("years", "remedy"),
    [(range(2005, 2012), "begin later"), (range(2014, 2016), "gap"), ([2024], "end earlier")],
)
def test_years_without_records_are_named(years, remedy):
    X, y = dated_fleet(5000, factors=dict.fromkeys(years, 0.01))
    with pytest.warns(gs.DataQualityWarning, match=remedy) as caught:
        calendar().fit(X, y)
    assert [list(warning.message.periods) for warning in caught] == [list(years)]


def test_bad_input():
    X, y = dated_fleet(400)
    for model, data, message in [
        (calendar(), X.rename(columns={"installed": "built"}), "installed"),
        (calendar(), X.to_numpy(), "not a DataFrame"),
        (calendar(), X.mask(X > 2020), "installed is missing in .* rows"),
        (calendar(), X[1:], "rows"),
        (calendar(period=0), X, "period"),
        (calendar(period=0.001), X, "limit is 2,000"),
        (gs.CalendarEffects(gs.WeibullPH(), installed=X["installed"]), X, "name of a column"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            model.fit(data, y)
    with pytest.raises(gs.InputError, match="held numbers in fit, and holds dates"):
        calendar().fit(X, y).predict(X.apply(as_dates))


def test_ages_that_do_not_agree_with_the_dates_are_warned_of():
    X, y = dated_fleet(1000)
    with pytest.warns(gs.DataQualityWarning, match="grow by 0.0833 .*unit="):
        calendar(period=12).fit(X * 12, y)
    y["time"][np.flatnonzero(~y["event"])[0]] += 4
    with pytest.warns(gs.DataQualityWarning, match="records end at 2029"):
        calendar().fit(X, y)
