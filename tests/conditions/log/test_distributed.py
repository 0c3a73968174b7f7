"""Logs and searches on a real cluster of two processes, bound to loopback."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

import gridsurv as gs
from gridsurv.conditions.log import _distributed
from tests.support import weather_pipeline, wrong_form

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(_distributed, "_ROWS_PER_PART", 20_000)


@pytest.fixture(scope="module")
def weather():
    frame = gs.datasets.load_weather(years=2).astype({"station": str}).drop(range(3000, 3200))
    frame.loc[40_000:40_100, "rh_pct"] = np.nan
    return frame


@pytest.fixture(scope="module")
def fleet(weather):
    return gs.datasets.simulate_fleet(log_of(weather), 150, scale=1, ages=(1, 2), random_state=0)


def log_of(frame):
    return gs.ConditionLog(frame, series="station", time="time")


def assert_same_fit(log, other, fleet):
    stresses = {"temp_c": gs.Arrhenius(25), "rh_pct": gs.LogLinear(80)}
    models = [
        weather_pipeline(gs.WeibullPH(), own, stresses=stresses).fit(*fleet) for own in (log, other)
    ]
    assert_allclose(*(model[-1].summary() for model in models), rtol=1e-9)
    assert_allclose(*(model[0].report_ for model in models))
    return models


@pytest.mark.parametrize("order", ["by series", "shuffled"])
@wrong_form
def test_series_and_bins_may_span_partitions(client, weather, fleet, order):
    rows = weather if order == "by series" else weather.sample(frac=1, random_state=0)
    log = log_of(dd.from_pandas(rows.reset_index(drop=True), npartitions=5))
    assert len(log._readings.parts) == 3
    assert_same_fit(log, log_of(weather), fleet)


@wrong_form
def test_a_folder_of_parquet_files_does_all_that_a_frame_does(client, weather, fleet, tmp_path):
    weather.to_parquet(tmp_path, partition_cols=["station"])
    logs, X = (pickle.loads(pickle.dumps(log_of(tmp_path))), log_of(weather)), fleet[0][:9]
    models = assert_same_fit(*logs, fleet)
    warmer = gs.Scenario(start="2001-01-01", shift={"temp_c": 2})
    assert_allclose(*(gs.with_conditions(model, scenario=warmer).predict(X) for model in models))
    summaries = [gs.ConditionSummary(log.until("2001-03-01"), series="station") for log in logs]
    assert_allclose(*(summary.fit_transform(X[["station"]]) for summary in summaries))


def test_a_contradiction_across_partitions_is_refused(client, weather, fleet):
    rows = pd.concat([weather, weather[:1].assign(temp_c=30.0)], ignore_index=True)
    with pytest.raises(ValueError, match="two different values.*'Greensboro' at 2000-01-01"):
        weather_pipeline(gs.WeibullPH(), log_of(dd.from_pandas(rows, npartitions=3))).fit(*fleet)


@pytest.mark.parametrize("lazy", [False, True])
def test_searches_and_comparisons_on_the_dask_backend(client, weather, fleet, lazy):
    def scores(frame, n_jobs):
        model = weather_pipeline(gs.WeibullAFT(), log_of(frame))
        search = GridSearchCV(
            model, {"model": [gs.WeibullAFT(), gs.WeibullPH()]}, cv=2, n_jobs=n_jobs
        )
        table = gs.compare_models({"AFT": model}, *fleet, cv=2, n_jobs=n_jobs, random_state=0)
        return [*search.fit(*fleet).cv_results_["mean_test_score"], *table["log_likelihood"]]

    expected = scores(weather, 1)
    with joblib.parallel_config(backend="dask"):
        assert_allclose(
            scores(dd.from_pandas(weather, npartitions=2) if lazy else weather, 2), expected
        )


def test_another_kind_of_file_is_pointed_to_its_reader():
    with pytest.raises(ValueError, match="read_conditions"):
        log_of("weather.csv")
