import numpy as np
import pandas as pd
import pytest

import gridsurv as gs
from tests.report.registers import results, run
from tests.transformers import inspected_fleet, inspection_model, load_log

pytestmark = pytest.mark.usefixtures("few_draws", "unrendered", "two_folds")


def test_inspections_give_the_librarys_fit():
    inspections, X, y, _ = inspected_fleet(300)
    X.assign(age=y["time"], failed=y["event"]).to_csv("assets.csv", index=False)
    inspections.to_csv("scores.csv", index=False)
    flags = "--inspections", "scores.csv", "--before", "score=1", "--model", "ph"
    found = results("report", "assets.csv", "--id", "asset", *flags)
    expected = np.exp(inspection_model(inspections).fit(X, y)[-1].acceleration_[0])
    assert found["effects"][0]["estimate"] == pytest.approx(expected, rel=1e-4)
    assert any("first inspection score is 1" in text for text in found["assumptions"])


def test_hot_spots_come_from_load_and_weather():
    load, rng = load_log(4, days=366), np.random.default_rng(0)
    weather = load_log(2, days=366).assign(temp_c=lambda frame: 10 + 10 * frame["unit"])
    weather.drop(columns="load").rename(columns={"unit": "station"}).to_csv("air.csv", index=False)
    load.assign(load=(400 + load["unit"]) * load["load"]).rename(columns={"unit": "series"}).to_csv(
        "load.csv", index=False
    )
    log = gs.ConditionLog(load.assign(air=10 + 10 * (load["unit"] % 2)), series="unit", time="time")
    rate = gs.insulation_ageing(gs.transformer_temperatures(log, load="load", ambient="air"))
    series = np.arange(200) % 4
    pace = (rate["relative_ageing"] / rate["relative_ageing"].median()).to_numpy()[series]
    life, start = 20 / pace * rng.weibull(3, 200), pd.Timestamp("1990-01-01")
    failed = (start + pd.to_timedelta(np.where(life < 30, 365.25 * life, np.nan), "D")).date
    columns = {
        "series": series,
        "installed": start,
        "failed": failed,
        "kva": 400 + series,
        "town": series % 2,
    }
    pd.DataFrame(columns).to_csv("assets.csv", index=False)
    flags = "--conditions load.csv --load load --rating kva --weather air.csv --station town"
    found = results(
        "report",
        "assets.csv",
        "--as-of",
        "2020-01-01",
        "--model",
        "aft",
        "--no-calendar",
        *flags.split(),
    )
    energy = next(row for row in found["parameters"] if row["parameter"] == "hot_spot_c")
    assert energy["estimate"] == pytest.approx(1.29, abs=0.1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--inspections a.csv", "--before COLUMN=NUMBER"),
        ("--inspections a.csv --before score", "as in score=1"),
        ("--inspections a.csv --before score=1 --conditions a.csv", "either"),
        ("--cooling ONAF", "needs --load"),
        ("--load kva", "needs --conditions"),
    ],
)
def test_flags_that_need_others(flags, message):
    pd.DataFrame({"age": [1]}).to_csv("a.csv")
    assert message in run("report", "a.csv", *flags.split()).output
