import numpy as np
import pytest
from scipy import stats

import gridsurv as gs
from tests.support import YEAR, peck_acceleration, weather_log


def test_weather_repeats_on_the_calendar():
    weather = gs.datasets.load_weather(years=2).set_index(["station", "time"]).loc["Greensboro"]
    assert list(weather.iloc[0]) == [10.0, 77, 0]
    for one, other in (("2000-02-28", "2000-02-29"), ("2000-12-31", "2001-12-31")):
        assert (weather.loc[one].to_numpy() == weather.loc[other].to_numpy()).all()


@pytest.mark.parametrize(
    ("name", "shape", "failures"),
    [
        ("transformers", (1650, 0), 318),
        ("breakers", (4204, 0), 204),
        ("insulators", (12000, 3), 2196),
    ],
)
def test_registers(name, shape, failures):
    X, y = getattr(gs.datasets, f"load_{name}")()
    assert (X.shape, y["event"].sum()) == (shape, failures)


@pytest.mark.parametrize("model", ["aft", "ph"])
def test_simulated_lives_follow_the_hourly_readings(model):
    X, y = gs.datasets.simulate_fleet(
        weather_log(), 1500, model=model, scale=1.5, ages=(9, 9), delayed_share=0.5, random_state=0
    )
    assert (y["entry"] > 0).sum() == 750
    y, start = y[X["station"] == "Miami"], X["installed"][0]
    weather = gs.datasets.load_weather(years=11).query("station == 'Miami' and time >= @start")
    ages = np.append((weather["time"] - start) / YEAR, 9)
    rate = peck_acceleration(weather) / 1.5
    total = (
        np.cumsum(rate**3 * np.diff(ages**3))
        if model == "ph"
        else np.cumsum(rate * np.diff(ages)) ** 3
    )
    entered, failed = np.interp([y["entry"], y["time"]], ages[1:], total)
    assert y["event"].all()
    assert stats.kstest(failed - entered, "expon").pvalue > 0.01


def test_a_short_log_is_refused():
    with pytest.raises(ValueError, match="covers 11"):
        gs.datasets.simulate_fleet(weather_log(), ages=(2, 20))
