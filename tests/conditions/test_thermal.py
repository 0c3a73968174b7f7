import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from tests.support import reference, through_skops
from tests.transformers import load_log

EXAMPLE = {"cooling": "ONAF", "top_oil_rise": 45, "hot_spot_gradient": 35, "loss_ratio": 8}


def log_of(frame, **options):
    return gs.ConditionLog(frame, series="unit", time="time", **options)


def heated(frame, **options):
    return gs.transformer_temperatures(log_of(frame), **{"load": "load", "ambient": 20} | options)


def slopes(state, load, ambient):
    """The standard's equations with the constants of its worked example, per minute."""
    oil = ambient + 45 * ((1 + 8 * load**2) / 9) ** 0.8
    return (np.array([oil, 70 * load**1.3, 35 * load**1.3]) - state) / [75, 14, 75]


def steady(load, ambient):
    return slopes(np.zeros(3), load, ambient) * [75, 14, 75]


def ageing_rate(hot_spot):
    return np.exp(15000 / 383 - 15000 / (hot_spot + 273))


def test_the_worked_example_of_the_standard():
    table = reference("thermal_example.csv")
    inputs = table[["load_pu", "ambient_c"]].to_numpy()
    states = [steady(*inputs[0])]
    for row in inputs[1:]:
        states.append(states[-1] + 3 * slopes(states[-1], *row))
    euler = np.array(states) @ [1, 1, -1]
    assert_allclose(euler, table["hot_spot_c_published"], atol=0.1)

    # The standard dates a reading at the end of its step, and a log at the start.
    frame = pd.concat([table, table[-1:]]).assign(unit="T", time=3.0 * np.arange(len(table) + 1))
    log = heated(frame, load="load_pu", ambient="ambient_c", unit="minute", **EXAMPLE)
    exact = log.to_frame()["hot_spot_c"][1:]
    assert_allclose(exact, table["hot_spot_c_exact"], atol=1e-4)
    assert (round(exact.max(), 2), round(3 * ageing_rate(exact[1:]).sum())) == (174.35, 7914)


def test_the_defaults_are_the_standards():
    names = "oil_exponent winding_exponent k11 k21 k22 oil_time_constant winding_time_constant"
    names = [*names.split(), "loss_ratio", "top_oil_rise", "hot_spot_gradient"]
    table = reference("thermal_defaults.csv").set_axis(["cooling", *names], axis=1)
    frame, cooling = load_log(5, days=1), table.pop("cooling")
    by_type, by_value = heated(frame, cooling=cooling), heated(frame, **table)
    pd.testing.assert_frame_equal(by_type.to_frame(), by_value.to_frame())
    alone = heated(frame[frame["unit"] == 3], cooling="OFAF").to_frame()
    assert_allclose(by_type.to_frame(3)["hot_spot_c"], alone["hot_spot_c"])


def test_irregular_steps_and_their_ageing_equal_numerical_integration():
    rng = np.random.default_rng(0)
    lengths, load = (
        rng.choice([0.5, 7, 45, 100, 400], 12, p=[0.2, 0.2, 0.2, 0.38, 0.02]),
        rng.uniform(-1.6, 1.6, 12),
    )
    ambient, state, hot_spots = rng.uniform(0, 30, 12), None, []
    for length, *given in zip(lengths, np.abs(load), ambient, strict=True):
        state = np.append(steady(*given), 0.0) if state is None else state
        hot_spots.append(state[:3] @ [1, 1, -1])

        def equations(_, x, given=given):
            return [*slopes(x[:3], *given), ageing_rate(x[:3] @ [1, 1, -1])]

        state = solve_ivp(equations, (0, length), state, rtol=1e-10, atol=1e-10).y[:, -1]
    stop = lengths.cumsum()
    frame = pd.DataFrame(
        {"unit": "T", "a": stop - lengths, "b": stop, "load": load, "air": ambient}
    )
    log = gs.ConditionLog.from_episodes(frame, series="unit", start="a", stop="b")
    heat = gs.transformer_temperatures(log, load="load", ambient="air", unit="minute", **EXAMPLE)
    assert_allclose(heat.to_frame()["hot_spot_c"], hot_spots, atol=1e-6)
    ageing = gs.insulation_ageing(heat).loc["T"]
    assert_allclose(ageing, [state[3] / stop[-1], stop[-1] / 60, state[3] / 60], rtol=1e-5)


def test_rated_load_ages_plain_paper_at_the_normal_rate():
    frame = load_log(2, days=2).assign(load=-630.0)
    heat = heated(frame, rating=630, hot_spot_gradient={1: 38})
    ageing = gs.insulation_ageing(heat, paper={0: "plain", 1: "upgraded"})
    assert_allclose(ageing, [[1, 48, 48]] * 2)


def test_after_a_gap_it_starts_again():
    frame = load_log(1, days=9)
    frame.loc[48:119, "load"] = np.nan
    heat, later = heated(frame), heated(frame[120:]).to_frame()
    assert_allclose(heat.to_frame()["hot_spot_c"][-len(later) :], later["hot_spot_c"])
    assert 144 <= gs.insulation_ageing(heat)["hours"].item() < 9 * 24
    load_axes, _, ageing_axes = gs.plotting.plot_insulation_ageing(heat)
    assert np.isnan(load_axes.lines[0].get_ydata()).sum() == 1
    lost = gs.insulation_ageing(heat)["loss_of_life_hours"].item()
    assert ageing_axes.lines[0].get_ydata()[-1] == pytest.approx(lost)


def test_weather_from_another_log_equals_a_column():
    frame = load_log(2, days=3)
    weather = load_log(2, days=3, seed=1, freq="20min").assign(temp_c=lambda f: 20 * f.pop("load"))
    options = {"ambient": log_of(weather), "ambient_column": "temp_c", "stations": {0: 1, 1: 0}}
    joined = weather.assign(unit=1 - weather["unit"]).sort_values(["unit", "time"])
    joined["load"] = frame["load"].to_numpy().repeat(3)
    expected = heated(joined, ambient="temp_c").to_frame()
    pd.testing.assert_frame_equal(heated(frame, **options).to_frame(), expected)
    with pytest.warns(gs.DataQualityWarning, match="67% of the load record"):
        heated(frame, **options | {"ambient": log_of(weather).until("2020-01-02")})


def test_dask_gives_the_same():
    import dask.dataframe

    frame = load_log(3, days=3)
    lazy = heated(dask.dataframe.from_pandas(frame, npartitions=2))
    assert lazy.columns == ["load", "ambient_c", "top_oil_c", "hot_spot_c"]
    pd.testing.assert_frame_equal(lazy.to_frame(), heated(frame).to_frame())
    pd.testing.assert_frame_equal(gs.insulation_ageing(lazy), gs.insulation_ageing(heated(frame)))


def test_daily_readings_warn_even_beside_hourly_weather():
    weather = log_of(load_log(1, days=9).rename(columns={"load": "air"}))
    with pytest.warns(gs.DataQualityWarning, match="two hours apart"):
        heat = heated(load_log(1, days=9, freq="D"), ambient=weather)
    with pytest.warns(gs.DataQualityWarning, match="two hours apart"):
        gs.insulation_ageing(heat)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rating": 0.01}, "not per unit"),
        ({"rating": 1000}, "not per unit"),
        ({"rating": {0: 1}}, "no value for series 1"),
        ({"k11": {"0": 1}}, "spelling"),
        ({"k22": 0}, "above zero"),
        ({"ambient": 293}, "degrees Celsius"),
        ({"ambient": "load"}, "Rename"),
        ({"cooling": "air"}, "cooling must be"),
        ({"stations": "north"}, "only if ambient"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(gs.InputError, match=message):
        heated(load_log(2, days=1), **options)


@pytest.fixture(scope="module")
def fitted():
    frame, rng = load_log(2, days=366), np.random.default_rng(0)
    X = pd.DataFrame({"unit": np.arange(60) % 2, "installed": pd.Timestamp("2020-01-01")})
    law = gs.Arrhenius(80, acceleration=15000 * 8.617333e-5)
    options = {"series": "unit", "start": "installed", "stresses": {"hot_spot_c": law}}
    binner = gs.ConditionBinner(heated(frame), bin_width=None, **options)
    y = gs.make_target(rng.uniform(0.2, 1, 60), np.ones(60, bool))
    return frame, X[:2], make_pipeline(binner, gs.WeibullAFT()).fit(X.assign(unit=0), y)


def effective_ages(model, X, ages):
    hazard = gs.predict_lifetimes(model, X).cumulative_hazard(ages)
    return model[-1].scale_ * hazard ** (1 / model[-1].shape_)


def test_growth_compounds_the_load_before_the_thermal_model(fitted):
    frame, X, model = fitted
    scenario = gs.Scenario(growth={"load": 0.05}, shift={"ambient_c": 2}, growth_years=3)
    future, edges = gs.with_conditions(model, scenario=scenario), 366 / 365.25 + np.arange(5.0)
    expected = []
    for year in (1, 2, 3, 3):
        log = heated(frame.assign(load=frame["load"] * 1.05**year), ambient=22)
        expected.append(np.diff(effective_ages(gs.with_conditions(model, log), X, edges[:2]))[:, 0])
    assert_allclose(np.diff(effective_ages(future, X, edges)), np.transpose(expected), rtol=1e-4)
    lifetimes = gs.predict_lifetimes(future, X)
    for stored in (pickle.loads(pickle.dumps(lifetimes)), through_skops(lifetimes)):
        assert_allclose(stored.cumulative_hazard(edges), lifetimes.cumulative_hazard(edges))


def test_a_cut_log_still_follows_its_load(fitted):
    _, X, model = fitted
    cut = model[0].log.until("2020-12-20")
    ages = [
        effective_ages(
            gs.with_conditions(model, cut, scenario=gs.Scenario(factor={"load": f})), X, [3.0]
        )
        for f in (1, 1.2)
    ]
    assert (ages[1] > 2 * ages[0]).all()
    with pytest.raises(gs.InputError, match="computed from"):
        gs.with_conditions(model, scenario=gs.Scenario(shift={"hot_spot_c": 2})).predict(X)


def test_a_model_ages_its_assets_as_the_insulation_ages(fitted):
    _, X, model = fitted
    lost = gs.insulation_ageing(model[0].log)["loss_of_life_hours"] / (24 * 365.25)
    ages = effective_ages(model, X, [366 / 365.25])[:, 0]
    assert_allclose(ages * ageing_rate(80), lost, rtol=0.005)
