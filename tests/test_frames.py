"""Frames of every library give the results of a pandas one, and keep their column names."""

from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import gridsurv as gs
from gridsurv._dates import duration_seconds
from gridsurv._validation import as_frame, as_series
from tests.support import register

KINDS = {
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.table,
    "record batch": pa.RecordBatch.from_pandas,
    "dask": lambda frame: dd.from_pandas(frame, npartitions=2),
}
X, Y = register(120, mixed=False)
STOCK = pd.DataFrame(np.random.default_rng(0).integers(500, 900, (12, 4)), columns=list("abcd"))
WEATHER = pd.DataFrame({"site": "a", "time": np.arange(0, 100, 2.5), "temp_c": 20.25, "rh": 50.0})
LOG = gs.ConditionLog(WEATHER, series="site", time="time")
SITES = X.assign(site="a")
ESTIMATORS = [
    (gs.WeibullAFT(), X.assign(maker=["b", "a"] * 60), Y),
    (gs.AssetEncoder(), X.assign(maker=["b", "a"] * 60), Y),
    (gs.LogLinear(), X, None),
    (gs.ConditionSummary(LOG, series="site", window=None), SITES, None),
    (
        gs.CohortFailureRegressor(exponent=1, quiet_period=0),
        STOCK,
        STOCK @ [0, 0.01, 0.02, 0.03] // 1,
    ),
]


@pytest.fixture(params=KINDS)
def convert(request):
    return KINDS[request.param]


@pytest.mark.parametrize(("estimator", "X", "y"), ESTIMATORS, ids=lambda x: type(x).__name__)
def test_names_are_kept_and_another_order_is_refused(convert, estimator, X, y):
    method = "predict" if hasattr(estimator, "predict") else "transform"
    fitted = clone(estimator).fit(convert(X), y)
    assert list(fitted.feature_names_in_) == list(X.columns)
    expected = getattr(clone(estimator).fit(X, y), method)(X)
    assert_allclose(getattr(fitted, method)(convert(X)), expected)
    with pytest.raises(ValueError, match="same order"):
        getattr(fitted, method)(convert(X.iloc[:, ::-1]))


def test_targets_logs_and_scores(convert):
    model, y = gs.WeibullAFT().fit(X, Y), convert(pd.DataFrame(Y))
    assert clone(model).fit(convert(X), y).score(convert(X), y) == pytest.approx(model.score(X, Y))
    assert gs.ConditionLog(convert(WEATHER), series="site", time="time").columns == LOG.columns
    splitter = gs.evaluation.EventStratifiedKFold(2)
    assert_allclose(next(splitter.split(convert(X), y))[0], next(splitter.split(X, Y))[0])


def test_a_lazy_frame_is_collected_once_for_a_fit():
    calls = []

    def count(frame):
        calls.append(len(frame))
        return frame

    lazy = pl.from_pandas(ESTIMATORS[0][1]).lazy().map_batches(count)
    gs.WeibullAFT().fit(lazy, Y, sample_weight=np.arange(120) > 0)
    assert calls == [120]


def test_the_row_numbers_of_dask_partitions_are_not_labels():
    halves = [
        dd.from_pandas(X[rows].reset_index(drop=True)) for rows in (slice(60), slice(60, None))
    ]
    assert as_frame(dd.concat(halves)).index.equals(X.index)


def test_columns_keep_their_categories_and_zones():
    dates = pd.Series(pd.date_range("2020-01-01", periods=2, tz="Europe/Oslo"))
    for make in (
        pl.from_pandas,
        pa.array,
        lambda c: pa.chunked_array([pa.array(c)]),
        dd.from_pandas,
    ):
        assert list(as_series(make(dates), "dates").map(str)) == list(dates.map(str))
    levels = pd.Series(pd.Categorical(["a", "b"], ["b", "a"]))
    assert list(as_series(pa.array(levels), "levels").cat.categories) == ["b", "a"]


def decimals(frame):
    return frame.map(lambda x: Decimal(f"{x:.4f}") if isinstance(x, float) else x)


def arrow_backed(frame):
    return pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize("store", [pd.DataFrame, pl.from_pandas, pa.table, arrow_backed])
def test_decimals_are_numbers(store):
    rounded, exact = X.round(4), store(decimals(X))
    assert_allclose(gs.WeibullAFT().fit(exact, Y).coef_, gs.WeibullAFT().fit(rounded, Y).coef_)
    assert_allclose(gs.AssetEncoder().fit_transform(exact), rounded)
    assert_allclose(gs.LogLinear().fit_transform(exact), rounded)
    log = gs.ConditionLog(store(decimals(WEATHER)), series="site", time="time")
    assert (log.columns, log.is_dated) == (["temp_c", "rh"], False)
    totals = pd.DataFrame({"year": np.arange(2000.0, 2009), "installed": 9.0, "failures": 1.0})
    expected = gs.FleetLedger(totals).training_data()[0]
    assert_allclose(gs.FleetLedger(store(decimals(totals))).training_data()[0], expected)


def test_decimals_on_dask_are_readings(tmp_path):
    frame = decimals(WEATHER).assign(note="text", rh=lambda f: f["rh"].where(f.index > 30, None))
    frame.to_parquet(path := tmp_path / "weather.parquet")
    with dask.config.set({"dataframe.convert-string": False}):
        objects = dd.from_pandas(frame, npartitions=2)
    for source in (path, objects):
        log = gs.ConditionLog(source, series="site", time="time")
        assert log.columns == ["temp_c", "rh"]
        assert (
            gs.ConditionBinner(
                log, series="site", stresses={"temp_c": gs.Arrhenius(25)}, bin_width=10
            )
            .fit(SITES)
            .report_["gap_share"]
            .item()
            == 0
        )


@pytest.mark.parametrize("model", [gs.WeibullAFT(), gs.LogLinear(), gs.CohortFailureRegressor()])
def test_text_in_a_list_of_rows_is_named(model):
    with pytest.raises(gs.InputError, match=r"Column 1 of X holds the text 'Acme' in 1 row \(2\)"):
        model.fit([[1.0, 2.0], [2.0, 3.0], [3.0, "Acme"]], [1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    "duration",
    [
        *["1MS", "3 MS", "1MS ", "1Ms", "1D1MS", "1M", "1ME", "1QS", "1YS", "1 month", "P1M2D"],
        *["P1M", "PT1.5H", "P1.5D", "1,5D", "1 2D", "7 ", "", "P", "-1D", "0D", "1B"],
        *[7, np.timedelta64(7), np.timedelta64(1, "M"), pd.offsets.MonthBegin()],
    ],
    ids=repr,
)
def test_a_duration_that_pandas_would_misread_is_refused(duration):
    with pytest.raises((gs.InputError, gs.InputTypeError), match="positive duration"):
        duration_seconds(duration, "max_gap")


def test_durations():
    seconds = {"1ms": 0.001, "1.5h": 5400, "2 days, 1 hour": 176400, "5Min": 300, " 1W ": 604800}
    seconds |= {
        "P1DT12H": 129600,
        "PT30M": 1800,
        "PT1H30M1.5S": 5401.5,
        np.timedelta64(2, "m"): 120,
    }
    assert {text: duration_seconds(text, "max_gap") for text in seconds} == seconds
    with pytest.raises(gs.InputError, match="give them in days, such as '30D'"):
        duration_seconds("1MS", "max_gap")
