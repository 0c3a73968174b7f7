import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from tests.support import weather_log, weather_pipeline, wrong_form


@pytest.fixture(scope="module")
def meters():
    """Each asset's daily load, which reads zero once it has failed. The true exponent is 2."""
    rng, n, days = np.random.default_rng(0), 200, 400
    load = rng.uniform(0.5, 1.5, (n, 1)) * rng.uniform(0.8, 1.2, (n, days))
    alive = np.cumsum(load**2, axis=1) < 300 * rng.weibull(2, (n, 1))
    frame = pd.DataFrame({"id": np.repeat(range(n), days), "day": np.tile(range(days), n)})
    frame = frame.assign(load=(load * alive).ravel(), alive=alive.ravel())
    life = alive.sum(axis=1)
    return frame, gs.make_target(np.minimum(life + 1, days), life < days, lower=life)


def fit(frame, y, **options):
    log = gs.ConditionLog(frame, series="id", time="day")
    binner = gs.ConditionBinner(log, series="id", stresses={"load": gs.PowerLaw(1)}, **options)
    return make_pipeline(binner, gs.WeibullAFT()).fit(pd.DataFrame({"id": range(len(y))}), y)[-1]


@pytest.mark.filterwarnings("ignore:The coefficient of .load. runs away")
@pytest.mark.filterwarnings("ignore:The bins are too coarse")
@pytest.mark.parametrize("bin_width", [None, 7])
def test_a_dead_assets_meter_is_noticed_and_the_remedy_works(meters, bin_width):
    frame, y = meters
    with pytest.warns(gs.DataQualityWarning, match="'load' jump when an asset fails"):
        fit(frame, y, bin_width=bin_width)
    row = fit(frame[frame["alive"]], y, bin_width=bin_width, outside="last").summary().loc["load"]
    assert abs(row["estimate"] - 2) < 3 * row["std_error"] < 0.6


@pytest.mark.parametrize("window", [None, 300])
def test_a_summary_notices_it_too(meters, window):
    log = gs.ConditionLog(meters[0], series="id", time="day", columns=["load"])
    with pytest.warns(gs.DataQualityWarning, match="go flat early"):
        gs.ConditionSummary(log, series="id", window=window).fit(pd.DataFrame({"id": range(200)}))


def test_a_season_is_no_climate():
    summary = gs.ConditionSummary(weather_log().until("2000-04-01"), series="station")
    with pytest.warns(gs.DataQualityWarning, match="that of a season"):
        summary.fit(pd.DataFrame({"station": ["Miami"] * 2}))


@wrong_form
def test_years_taken_for_days_are_noticed():
    X, y = gs.datasets.simulate_fleet(weather_log(), 300, random_state=0)
    with pytest.warns(gs.DataQualityWarning, match="wrong unit"):
        weather_pipeline(gs.WeibullAFT(), unit="day").fit(X, y)
