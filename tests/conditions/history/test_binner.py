"""The accuracy of bins, and the binner's settings."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gridsurv as gs
from benchmarks import bin_accuracy, mukin_recovery
from gridsurv.base.likelihood import _proportional_hazards
from gridsurv.conditions.binning import _spans
from tests.conditions.probes import history, mean_rate
from tests.support import (
    peck_acceleration,
    reference,
    reference_path,
    weather_log,
    weather_pipeline,
    wrong_form,
)

METHODS = ["joint", "gamma_beta", "mean"]


def log_of(frame):
    return gs.ConditionLog(frame, series="station", time="time")


def one_bin(values, stresses, **options):
    frame = pd.DataFrame(values).assign(station="A", time=lambda f: np.arange(len(f)))
    return history(log_of(frame), "A", 0, stresses, bin_width=len(frame), **options), len(frame)


@pytest.mark.parametrize("name", bin_accuracy.FILES)
def test_weekly_joint_bins_on_real_weather(name):
    weather = bin_accuracy.read_weather(reference_path(name))
    errors = bin_accuracy.errors(weather, ["joint"], n_assets=100)["joint"]
    assert np.abs(errors["AFT"]).mean() < 0.001
    assert np.abs(errors["PH"]).mean() < 0.01


def test_the_other_methods_miss_by_the_known_amounts():
    weather = reference("weather_dwd_hourly.csv.gz").query("station == 284").dropna()
    weather["time"] = np.arange(len(weather))
    # Worked out apart from the library, from pandas' weekly means and variances.
    for method, expected in (("gamma_beta", [1.1945, 4.49]), ("mean", [0.991, 0.69])):
        found = history(log_of(weather), 284, 0, method=method, bin_width=168)
        ratios = [
            mean_rate(found, [0.7 * k, 2.66 * k], 0, len(weather))[0]
            / (peck_acceleration(weather) ** k).mean()
            for k in (1, 3)
        ]
        assert_allclose(ratios, expected, rtol=0.01)


@pytest.mark.parametrize("model", ["aft", "ph"])
@wrong_form
@pytest.mark.slow
def test_repeated_fits_of_mukins_design(model):
    table, chosen = mukin_recovery.study(weather_log(), model, n_fleets=10)
    assert (abs(table["bias"]) < 3.5 * table["spread"] / np.sqrt(10)).all()
    assert table["coverage"].mean() >= 0.875
    assert chosen >= 0.95


@pytest.mark.parametrize("n_stresses", [1, 2, 3, 4])
def test_joint_bins_with_up_to_four_stresses(n_stresses):
    weather = gs.datasets.load_weather().query("station == 'Greensboro'")
    hours = np.arange(len(weather))
    weather = weather.assign(
        load=np.maximum(
            np.sin(hours / 3.82) + np.random.default_rng(0).normal(1, 0.3, len(hours)), 0
        )
    )
    laws = [gs.Arrhenius(25), gs.PowerLaw(80), gs.PowerLaw(1), gs.PowerLaw(500)]
    names = ["temp_c", "rh_pct", "load", "irradiance_w_m2"][:n_stresses]
    stresses, coef = (
        dict(zip(names, laws, strict=False)),
        np.array([0.7, 2.66, 1.5, 0.5])[:n_stresses],
    )
    z = np.hstack([law.fit_transform(weather[[name]]) for name, law in stresses.items()])
    found = history(log_of(weather), "Greensboro", "2000-01-01", stresses, unit="hour")
    for factor, tolerance in ((1, 0.002), (3, 0.05)):
        exact = np.exp(z @ coef * factor).mean()
        assert_allclose(mean_rate(found, coef * factor, 0, len(z)), exact, rtol=tolerance)
    if n_stresses == 2:
        assert found.bins.timeline.summary[..., 0].size <= 64


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rh_pct", [[100.0] * 9, [55.0] * 9, [100.0], [31.0], [0.0] * 3])
def test_constant_saturated_and_single_readings_are_exact(method, rh_pct):
    values = {"temp_c": 7.3, "rh_pct": rh_pct}
    found, n = one_bin(values, None, method=method)
    expected = peck_acceleration({"temp_c": 7.3, "rh_pct": max(rh_pct[0], 8e-5)})
    assert_allclose(mean_rate(found, [0.7, 2.66], 0, n), expected)
    assert np.isfinite(found.spans(np.zeros(1), np.ones(1)).exposure(np.ones(2), True)).all()


@pytest.mark.parametrize("method", ["joint", "gamma_beta"])
def test_readings_at_both_extremes(method):
    found, n = one_bin(
        {"x": [0.0, 100, 100, 100]}, {"x": gs.PowerLaw(80, upper=100)}, method=method
    )
    assert_allclose(mean_rate(found, [2.66], 0, n), 0.75 * 1.25**2.66, rtol=1e-5)


@pytest.mark.parametrize("upper", [None, 100])
def test_gamma_and_beta_moments_match_integration(upper):
    x = np.random.default_rng(0).uniform(30, 95, 50)
    found, n = one_bin({"x": x}, {"x": gs.PowerLaw(80, upper)}, method="gamma_beta")
    fitted = stats.gamma(x.mean() ** 2 / x.var(), scale=x.var() / x.mean())
    if upper:
        size = x.mean() * (100 - x.mean()) / x.var() - 1
        fitted = stats.beta(size * x.mean() / 100, size * (1 - x.mean() / 100), scale=100)
    assert_allclose(mean_rate(found, [2.66], 0, n), fitted.expect(lambda e: (e / 80) ** 2.66))


def test_a_harsh_series_does_not_disturb_a_mild_one():
    frame = pd.DataFrame({"station": np.repeat(["a", "b"], 50), "time": np.tile(range(50), 2)})
    log = log_of(frame.assign(x=np.repeat([100.0, -100.0], 50)))
    found = history(log, ["a", "b"], [0, 0], {"x": gs.LogLinear()}, bin_width=None)
    assert_allclose(mean_rate(found, [1], np.full(2, 3.5), 40), np.exp([100, -100]))


def test_an_infinite_gamma_moment_is_never_summed_as_zero():
    frame = pd.DataFrame(
        {"station": "a", "time": range(12), "x": [1.0] * 4 + [0, 0, 0, 9] + [1] * 4}
    )
    found = history(log_of(frame), "a", 0, {"x": gs.PowerLaw(1)}, bin_width=4, method="gamma_beta")
    assert mean_rate(found, [-1], 0, 12) == np.inf


@pytest.fixture(scope="module")
def fleet():
    return gs.datasets.simulate_fleet(weather_log(), 500, random_state=0)


def test_much_filling_is_reported(fleet):
    model = weather_pipeline(gs.WeibullAFT(), weather_log().until("2008-01-01"))
    with pytest.warns(gs.DataQualityWarning, match="exposure lies outside the record"):
        model.fit(*fleet)
    X, y = fleet
    recorded = ((pd.Timestamp("2008") - X["installed"]).dt.total_seconds() / 31_557_600).clip(
        0, y["time"]
    )
    assert_allclose(model[-1].filled_share_, 1 - recorded.sum() / y["time"].sum(), rtol=1e-6)


def test_a_typical_year_from_a_few_months_warns(fleet):
    model = weather_pipeline(gs.WeibullAFT()).fit(*fleet)
    with pytest.warns(gs.DataQualityWarning, match="three quarters of the year"):
        gs.with_conditions(model, weather_log().until("2000-05-01")).predict(fleet[0][:2])


def test_outside_error_answers_only_from_the_record(fleet):
    model = weather_pipeline(gs.WeibullAFT(), outside="error").fit(*fleet)
    new = pd.DataFrame({"station": ["Miami"], "installed": ["2004-06-01"]})
    assert_allclose(model.predict(new), weather_pipeline(gs.WeibullAFT()).fit(*fleet).predict(new))
    with pytest.raises(ValueError, match="outside='error'.*'Miami' runs from 2000-01-01"):
        gs.predict_lifetimes(model, new).quantile(0.99)


def test_ages_in_the_wrong_unit_are_refused(fleet):
    days = gs.make_target(fleet[1]["time"] * 365.25, fleet[1]["event"])
    with pytest.raises(ValueError, match="unit='day'"):
        weather_pipeline(gs.WeibullAFT()).fit(fleet[0], days)
    scales = [
        weather_pipeline(gs.WeibullAFT(), unit=unit).fit(fleet[0], y)[-1].scale_
        for unit, y in (("day", days), ("year", fleet[1]))
    ]
    assert_allclose(scales[0] / scales[1], 365.25)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bin_width": 7}, "duration such as '7D'"),
        ({"bin_width": "1M"}, "duration such as '7D'"),
        ({"bin_width": "1ms"}, "Choose a wider"),
        ({"method": "median"}, "method must be one of"),
        ({"outside": "zero"}, "outside must be one of"),
        ({"start": None}, "start must name"),
        ({"stresses": {"wind": gs.LogLinear()}}, "no numeric column 'wind'"),
        ({"stresses": {"temp_c": "arrhenius"}}, "must be a stress law"),
        ({"log": pd.DataFrame()}, "must be a ConditionLog"),
    ],
)
def test_bad_settings(fleet, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        weather_pipeline(None)["bin"].set_params(**settings).fit(fleet[0])


def test_the_history_column_is_light_and_behaves_in_pandas(fleet):
    X, y = fleet
    binned = weather_pipeline(None)["bin"].fit_transform(X)
    assert binned["history"].nbytes == 16 * len(X)
    rejoined = pd.concat([binned[:100], pickle.loads(pickle.dumps(binned[100:]))])
    assert (rejoined["history"] == binned["history"]).all()
    model = gs.WeibullAFT().fit(binned, y)
    assert_allclose(
        model.predict(binned.sample(frac=1, random_state=0).sort_index()), model.predict(binned)
    )
    with pytest.raises(ValueError, match=r"'history' of X is missing in 1 row \(-1\)"):
        model.predict(binned.reindex([0, -1]))
    with pytest.raises(ValueError, match="cannot be joined"):
        pd.concat([binned, weather_pipeline(None, method="mean")["bin"].fit_transform(X)])


def test_a_steep_exponent_on_a_mostly_idle_asset_does_not_overflow():
    frame = pd.DataFrame({"station": "a", "time": range(30), "x": [0.0] * 20 + [1] * 10})
    found = history(log_of(frame), "a", 0, {"x": gs.PowerLaw(1)}, bin_width=None)
    assert_allclose(mean_rate(found, [80], 0, 30), 1 / 3)


@pytest.mark.parametrize("verbose", [False, True])
def test_progress_is_shown_only_on_request(capsys, verbose):
    one_bin({"temp_c": [7.3], "rh_pct": 50}, None, verbose=verbose)
    assert ("Binning" in capsys.readouterr().err) == verbose


@wrong_form
def test_the_pairs_of_assets_and_bins_are_never_all_kept(fleet, monkeypatch):
    X, y = weather_pipeline(None)["bin"].fit_transform(fleet[0]), fleet[1]
    expected, kept = gs.WeibullPH().fit(X, y).summary(), {}
    monkeypatch.setattr(_spans, "_KEPT_BY", kept)
    monkeypatch.setattr(_spans, "_PAIRS_KEPT", 50_000)
    monkeypatch.setattr(_proportional_hazards, "BLOCK", 100)
    assert_allclose(gs.WeibullPH().fit(X, y).summary(), expected)
    assert 0 < sum(len(p.log_age) for s in kept for own in s._kept.values() for p in own) <= 50_000
