"""Every regression model takes categorical and text columns as they are."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lifelines import WeibullAFTFitter
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import gridsurv as gs
from tests.base.models import Gompertz
from tests.support import reference_path, register, weather_log, weather_pipeline

MODELS = [
    gs.WeibullAFT(),
    gs.WeibullPH(),
    gs.ParametricLifetime("lognormal"),
    gs.FailureModeModel(),
    Gompertz(),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


def makers():
    X, y = register(mixed=False)
    rng = np.random.default_rng(1)
    maker = np.where(X.pop("coastal"), "Volta", rng.choice(["Ohm", "Ampere"], len(X)))
    y = gs.make_target(y["time"], y["event"], mode=rng.choice(["arc", "leak"], len(X)))
    return X.assign(maker=maker).set_axis([f"T{i}" for i in X.index]), y


@every_model
@pytest.mark.parametrize("dtype", ["category", object, "string", "string[pyarrow]"])
def test_the_fit_is_that_of_a_one_hot_encoder(model, dtype):
    X, y = makers()
    encoder = OneHotEncoder(drop="first", sparse_output=False)
    columns = make_column_transformer(("passthrough", ["load"]), (encoder, ["maker"]))
    encoded = make_pipeline(columns, clone(model)).fit(X, y)
    model = clone(model).fit(X.astype({"maker": dtype}), y)
    table = model.summary()
    assert_allclose(table, encoded[-1].summary(), rtol=1e-6)
    assert [name.rpartition(" ")[2] for name in table.index[-2:]] == ["maker[Ohm]", "maker[Volta]"]
    assert model.categories_ == {"maker": ["Ampere", "Ohm", "Volta"]}
    assert table.attrs["reference_levels"] == {"maker": "Ampere"}
    assert "Ampere" in str(table)
    # Neither the levels that are present at prediction nor their order matter.
    some = X[X["maker"] != "Ampere"][:9]
    other_order = some.astype({"maker": pd.CategoricalDtype(["Volta", "Ohm", "Unused"])})
    assert_allclose(model.predict(other_order), encoded.predict(some))


def test_the_first_category_that_occurs_is_the_reference():
    X, y = makers()
    order = pd.CategoricalDtype(["Unused", "Volta", "Ohm", "Ampere"])
    model, plain = (gs.WeibullAFT().fit(X, y) for X in (X.astype({"maker": order}), X))
    assert list(model.coef_names_) == ["load", "maker[Ohm]", "maker[Ampere]"]
    assert_allclose(model.coef_[-1], -plain.coef_[-1])
    assert_allclose(model.predict(X), plain.predict(X))


def test_arrays_and_polars_frames_are_coded_alike():
    X, y = makers()
    expected = gs.WeibullAFT().fit(X, y).predict(X)
    frame = pl.DataFrame(X.to_dict("list"))
    for other in (X.to_numpy(), frame, frame.cast({"maker": pl.Categorical})):
        assert_allclose(gs.WeibullAFT().fit(other, y).predict(other), expected)


def test_numbered_categories_are_labels_also_when_they_come_back_as_numbers():
    X, y = makers()
    zones = X.assign(maker=X["maker"].map({"Ampere": 3, "Ohm": 20, "Volta": 100}))
    model = gs.WeibullAFT().fit(zones.astype({"maker": "category"}), y)
    assert list(model.coef_names_) == ["load", "maker[20]", "maker[100]"]
    assert_allclose(model.predict(zones), gs.WeibullAFT().fit(X, y).predict(X))


def test_booleans_and_numbers_of_object_dtype_stay_numeric():
    X, y = register()
    expected = gs.WeibullAFT().fit(X, y).summary()
    for dtype in (bool, "boolean"):
        flags = X.astype({"coastal": dtype})
        for other in (flags, flags.astype(object)):
            pd.testing.assert_frame_equal(gs.WeibullAFT().fit(other, y).summary(), expected)


def test_categories_beside_time_varying_covariates():
    X, y = gs.datasets.simulate_fleet(weather_log(), 400, random_state=0)
    X["maker"] = ["Ohm", "Volta"] * 200
    model = weather_pipeline(gs.WeibullAFT()).fit(X, y)
    numeric = weather_pipeline(gs.WeibullAFT()).fit(X.assign(maker=X["maker"] == "Volta"), y)
    assert list(model[-1].coef_names_) == ["temp_c", "rh_pct", "maker[Volta]"]
    assert_allclose(model[-1].summary(), numeric[-1].summary())


@every_model
@pytest.mark.parametrize(
    ("value", "code", "message"),
    [
        ("Tesla", "unseen_category", "'maker' of X has the level 'Tesla'.*'T4'.*AssetEncoder"),
        (None, "missing_category", "'maker' of X is missing in 1 row.*'T4'.*'unknown'"),
    ],
)
def test_an_unseen_or_missing_level_is_refused(model, value, code, message):
    X, y = makers()
    model = clone(model).fit(X, y)
    X.loc["T4", "maker"] = value
    with pytest.raises(gs.InputError, match=message) as caught:
        model.predict(X)
    assert (caught.value.code, list(caught.value.rows)) == (code, ["T4"])


@every_model
@pytest.mark.parametrize(
    ("column", "code"),
    [
        ([f"serial {i}" for i in range(300)], "too_many_levels"),
        (pd.Categorical(range(300)), "too_many_levels"),
        (["110", "220", "n/a"] * 100, "numbers_as_text"),
        (["0,4", "10,5", "1.200,5"] * 100, "numbers_as_text"),
        (["1990-01-05", "1.2.2001"] * 150, "dates_as_text"),
        (["Ohm", "Volta", None] * 100, "missing_category"),
        ([110.0, 220.0, "n/a"] * 100, "not_numeric"),
    ],
)
def test_columns_that_are_no_usable_categories(model, column, code):
    X, y = makers()
    with pytest.raises(gs.InputError, match="'maker'") as caught:
        clone(model).fit(X.assign(maker=column), y)
    assert caught.value.code == code


def test_a_register_goes_straight_into_a_model():
    path = reference_path("transformers_hong2009.csv")
    X, y = gs.io.read_assets(path, covariates=["manufacturer"])
    model = gs.WeibullAFT().fit(X, y)
    table = pd.get_dummies(X, drop_first=True, dtype=float).join(pd.DataFrame(y, X.index))
    peer = WeibullAFTFitter().fit(table, "time", "event", entry_col="entry")
    assert_allclose(model.log_likelihood_, peer.log_likelihood_, atol=1e-3)
    assert_allclose(model.coef_, peer.params_["lambda_"].drop("Intercept"), atol=1e-2)


@every_model
def test_a_level_of_weight_zero_is_not_in_the_training_data(model):
    X, y = makers()
    used = (X["maker"] != "Ampere").to_numpy()
    weighted = clone(model).fit(X, y, used * 1.0)
    assert_allclose(weighted.summary(), clone(model).fit(X[used], y[used]).summary(), rtol=1e-5)
    with pytest.raises(gs.InputError) as caught:
        weighted.predict(X)
    assert caught.value.code == "unseen_category"


def test_the_caption_leaves_the_summary_an_ordinary_table(tmp_path):
    table = gs.WeibullAFT().fit(*makers()).summary()
    assert "acceleration" in str(table)
    assert list(table.melt().columns) == ["variable", "value"]
    assert b"gridsurv" not in pickle.dumps(table)
    table.to_parquet(tmp_path / "summary.parquet")
    assert_allclose(pd.read_parquet(tmp_path / "summary.parquet"), table)
