import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

import gridsurv as gs
from gridsurv.conditions.history._fitted_models import replace_logs
from tests.support import weather_log, weather_pipeline, wrong_form

pytestmark = wrong_form
NEW = pd.DataFrame({"station": ["Greensboro"], "installed": ["2002-01-01"]})
AGES = [1, 2.9, 3.5, 8]


def log_of(frame):
    return gs.ConditionLog(frame, series="station", time="time")


def hazards(model, X=NEW, ages=AGES):
    return gs.predict_lifetimes(model, X).cumulative_hazard(ages)[0]


@pytest.fixture(scope="module", params=[gs.WeibullAFT, gs.WeibullPH])
def model(request):
    X, y = gs.datasets.simulate_fleet(weather_log(), 600, random_state=0)
    return GridSearchCV(weather_pipeline(request.param()), {}, cv=2).fit(X, y)


@pytest.mark.parametrize(
    ("change", "edit"),
    [
        ({"shift": {"temp_c": 2}}, lambda w: w.assign(temp_c=w["temp_c"] + 2)),
        ({"factor": {"rh_pct": 1.2}}, lambda w: w.assign(rh_pct=(1.2 * w["rh_pct"]).clip(0, 100))),
        (
            {"series": {"Greensboro": "Miami"}},
            lambda w: w[w["station"] == "Miami"].assign(station="Greensboro"),
        ),
    ],
)
def test_a_scenario_equals_a_log_edited_from_that_day(model, change, edit):
    day, weather = "2005-01-06", gs.datasets.load_weather(years=11)  # a bin starts on that day
    edited = log_of(
        pd.concat([weather[weather["time"] < day], edit(weather[weather["time"] >= day])])
    )
    changed = gs.with_conditions(model, scenario=gs.Scenario(start=day, **change))
    rebuilt = gs.with_conditions(model, edited)
    assert_allclose(hazards(changed), hazards(rebuilt))
    assert_allclose(*(gs.predict_lifetimes(m, NEW).hazard(AGES) for m in (changed, rebuilt)))
    assert_allclose(hazards(changed)[:2], hazards(model)[:2], rtol=1e-12)
    assert (hazards(changed)[2:] > 1.02 * hazards(model)[2:]).all()
    renewed = gs.predict_lifetimes(changed, NEW).renewed(4).cumulative_hazard([3])[0]
    assert_allclose(renewed, hazards(rebuilt, NEW.assign(installed="2006-01-01"), [3]))


def test_by_default_a_scenario_starts_where_the_record_ends(model):
    tropics = log_of(gs.datasets.load_weather(years=2).query("station == 'Miami'"))
    moved = gs.with_conditions(model, scenario=gs.Scenario(log=tropics, series="Miami"))
    ratio = hazards(moved, ages=[8.99, 12]) / hazards(model, ages=[8.99, 12])
    assert_allclose(ratio[0], 1)
    assert ratio[1] > 1.5


def test_a_new_series_needs_no_refit(model):
    twin = (
        gs.datasets.load_weather(years=11).query("station == 'Greensboro'").assign(station="Twin")
    )
    assert_allclose(
        hazards(gs.with_conditions(model, log_of(twin)), NEW.assign(station="Twin")), hazards(model)
    )
    with pytest.warns(gs.DataQualityWarning, match="kelvin"):
        gs.with_conditions(model, log_of(twin.assign(temp_c=290.0))).predict(
            NEW.assign(station="Twin")
        )


def test_binning_error(model):
    X = pd.concat([NEW, NEW.assign(station="Miami")]).set_axis(["a", "b"])
    table = gs.binning_error(model, X, age=[3, 5])
    assert list(table.index) == ["a", "b"]
    assert_allclose(table["binned"].iloc[0], hazards(model, ages=[3]))
    assert (table["error"].abs() < 0.01).all()
    X, y = gs.datasets.simulate_fleet(weather_log(), 600, random_state=0)
    rough = weather_pipeline(model.best_estimator_[-1].__class__(), method="gamma_beta")
    with pytest.warns(gs.IdentifiabilityWarning, match="bins are too coarse"):
        rough.fit(X, y)
    assert gs.binning_error(rough, NEW, age=3)["error"].item() > 0.05


def test_replace_logs_reaches_a_grid():
    search = GridSearchCV(weather_pipeline(gs.WeibullAFT()), {"bin__log": [weather_log()]})
    cut = replace_logs(search, lambda log: log.until("2005-01-01"))
    assert cut.estimator["bin"].log is cut.param_grid["bin__log"][0] is not weather_log()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shift": {"load": 2}}, "changes 'load'"),
        ({"series": {"Paris": "Miami"}}, "not in the log.*'Paris'"),
        ({"series": "Paris"}, "not in the log.*'Paris'"),
        ({"factor": {"temp_c": np.nan}}, "must be finite"),
        ({"start": 2030}, "holds numbers"),
    ],
)
def test_bad_scenarios(model, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gs.with_conditions(model, scenario=gs.Scenario(**change)).predict(NEW)


def test_a_station_that_closed_keeps_its_past(model):
    weather = gs.datasets.load_weather(years=11).query("station != 'Greensboro' or time < '2004'")
    closed = gs.with_conditions(model, log_of(weather))
    warmer = gs.with_conditions(closed, scenario=gs.Scenario(shift={"temp_c": 2}))
    assert_allclose(hazards(warmer), hazards(closed))


def test_profile_bounds_under_a_scenario():
    X, y = gs.datasets.simulate_fleet(weather_log(), 300, random_state=0)
    model = weather_pipeline(gs.WeibullAFT(), bin_width="28D").fit(X, y)
    warmer = gs.with_conditions(
        model, scenario=gs.Scenario(start="2003-01-01", shift={"temp_c": 5})
    )
    row = gs.quantile_bounds(warmer, NEW, q=0.1, method="profile", training=(X, y)).iloc[0]
    assert row["lower"] < row["estimate"] < row["upper"]
    assert row["estimate"] < gs.predict_lifetimes(model, NEW).quantile(0.1)
