import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import gridsurv as gs
from tests.support import weather_log, weather_pipeline

quiet = pytest.mark.filterwarnings("ignore::gridsurv.DataQualityWarning")


def recorded(function, *args, **options):
    """The result of a call, and its warnings by code and column."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*args, **options)
    return result, {(w.message.code, w.message.column): w.message for w in caught}


def register(n=2000):
    """A clean register in which Volta halves the life, and life falls as a power of the rating."""
    rng = np.random.default_rng(0)
    columns = {
        "maker": rng.choice(["Acme", "Volta", "Zenith"], n, p=[0.2, 0.3, 0.5]),
        "kva": rng.lognormal(4, 1, n),
        "load": rng.uniform(0.2, 1, n),
        "outdoor": rng.random(n) < 0.4,
        "built": pd.Timestamp("1980") + pd.to_timedelta(rng.integers(0, 9000, n), "D"),
    }
    X = pd.DataFrame(columns, index=[f"T{i}" for i in range(n)])
    life = 200 * rng.weibull(3, n) / np.where(X["maker"] == "Volta", 2, 1) / X["kva"].array ** 0.3
    return X, gs.make_target(np.minimum(life, 60), life < 60)


@quiet
@estimator_checks.parametrize_with_checks([gs.AssetEncoder()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (does not have valid|has) feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
    ],
)
def test_checks_of_names_and_output(check):
    check("AssetEncoder", gs.AssetEncoder())


def test_a_clean_register_is_encoded_without_a_warning():
    X, y = register()
    before, encoder = X.copy(), gs.AssetEncoder()
    encoded = encoder.fit_transform(X, y)
    expected = {
        "maker[Volta]": X["maker"] == "Volta",
        "maker[Acme]": X["maker"] == "Acme",
        "log(kva)": np.log(X["kva"]),
        "load": X["load"],
        "outdoor": X["outdoor"],
        "year(built)": X["built"].dt.year + (X["built"].dt.dayofyear - 1) / 365.25,
    }
    assert_frame_equal(encoded, pd.DataFrame(expected).astype(float), rtol=2e-6)
    assert list(encoder.kinds_.values()) == ["category", "log", "number", "number", "date"]
    assert encoder.reference_levels_ == {"maker": "Zenith"}
    assert_frame_equal(pickle.loads(pickle.dumps(encoder)).transform(X), encoded)
    assert_frame_equal(X, before)
    assert "kva" in gs.AssetEncoder(log=False).fit_transform(X, y)


def test_a_pipeline_finds_the_true_effects():
    X, y = register()
    model = make_pipeline(gs.AssetEncoder(), gs.WeibullAFT()).fit(X, y)
    summary = model[-1].summary().loc[["maker[Volta]", "maker[Acme]", "log(kva)", "year(built)"]]
    assert (abs(summary["estimate"] - [np.log(2), 0, 0.3, 0]) < 3 * summary["std_error"]).all()
    assert np.isfinite(cross_val_score(model, X, y, cv=2)).all()


@pytest.mark.parametrize("dtype", [object, "category", "string", "string[pyarrow]"])
def test_rare_missing_and_unseen_levels_are_the_average_asset(dtype):
    X = pd.DataFrame({"maker": ["A", "B", "C", "C", None]}, index=list("vwxyz"), dtype=dtype)
    y, weights = gs.make_target([5] * 5, [1, 1, 1, 0, 1]), [10, 30, 2, 100, 7]
    encoder = gs.AssetEncoder()
    encoded, said = recorded(encoder.fit_transform, X, y, sample_weight=weights)
    assert encoded.to_dict("list") == {"maker[A]": [1, 0, 0.25, 0.25, 0.25]}
    assert said["rare_levels", "maker"].levels == encoder.rare_levels_["maker"] == ["C"]
    assert list(said["missing_levels", "maker"].rows) == ["z"]
    assert len(said) == 2
    new = pd.DataFrame({"maker": ["D", "C", "A"]}, dtype=dtype)
    encoded, said = recorded(encoder.transform, new)
    assert list(encoded["maker[A]"]) == [0.25, 0.25, 1]
    assert "not seen in training ('D') in 1 row (0)" in str(said["unseen_levels", "maker"])


def test_without_a_target_a_level_is_rare_by_its_assets():
    X = pd.DataFrame({"maker": ["A"] * 10 + ["B"] * 30 + ["C"] * 9})
    with pytest.warns(gs.DataQualityWarning, match="fewer than 10 assets in 1 level"):
        assert gs.AssetEncoder().fit(X).level_shares_ == {"maker": {"A": 0.25}}


def test_a_column_that_gives_no_indicator_is_named():
    X = pd.DataFrame({"same": ["A"] * 12, "thin": list("ABCD") * 3})
    encoder = gs.AssetEncoder()
    encoded, said = recorded(encoder.fit_transform, X)
    assert encoded.shape == (12, 0)
    assert set(said) == {("constant_covariate", "same"), ("rare_levels", "thin")}
    assert encoder.reference_levels_ == {"same": "A", "thin": None}


def test_missing_numbers_and_dates_get_the_weighted_median():
    dates = pd.to_datetime(["1990", "2000", "2010", None])
    columns = {
        "load": [1, 2, 9, np.nan],
        "count": pd.array([1, 2, 9, None], "Int64"),
        "outdoor": [False, False, True, None],
        "built": dates.tz_localize("Europe/Berlin"),
        "day": [*dates.date[:3], None],
    }
    fit_transform = gs.AssetEncoder().fit_transform
    encoded, said = recorded(fit_transform, pd.DataFrame(columns), sample_weight=[1, 1, 5, 9])
    assert_allclose(encoded.iloc[-1], [9, 9, 1, 2010, 2010], atol=0.01)
    assert set(said) == {("missing_values", name) for name in columns}


def test_a_size_without_a_logarithm_is_the_smallest_in_training():
    X = register()[0][["kva"]]
    encoder, smallest = gs.AssetEncoder().fit(X), X["kva"].min()
    encoded, said = recorded(encoder.transform, pd.DataFrame({"kva": [0, -4, np.nan, 1e6]}))
    median = X["kva"].quantile(0.5, "lower")
    assert_allclose(np.exp(encoded["log(kva)"]), [smallest, smallest, median, 1e6])
    assert list(said["nonpositive_values", "kva"].rows) == [0, 1]


def test_only_skewed_positive_sizes_get_logs():
    rng = np.random.default_rng(0)
    size = rng.lognormal(0, 1, 1000)
    columns = {
        "size": size,
        "huge": size * 1e200,
        "with zero": np.append(size[1:], 0),
        "narrow": 1000 + size,
        "even": rng.uniform(1, 100, 1000),
        "two values": np.where(size > 4, 400, 11),
        "constant": 5.0,
    }
    assert list(gs.AssetEncoder().fit(pd.DataFrame(columns)).minimums_) == ["size", "huge"]


@quiet
@pytest.mark.parametrize("with_target", [True, False])
def test_weights_equal_repeated_rows(with_target):
    X, y = register(60)
    X.iloc[::7, :2] = np.nan
    X.iloc[1:3, 0] = ["Ignored", "Rare"]
    counts = np.resize([3, 0, 1, 2, 4], len(X))
    rows = np.repeat(np.arange(len(X)), counts)
    weighted = gs.AssetEncoder().fit(X, y if with_target else None, counts)
    repeated = gs.AssetEncoder().fit(X.iloc[rows], y[rows] if with_target else None)
    assert_frame_equal(weighted.transform(X), repeated.transform(X), check_exact=True)
    assert weighted.rare_levels_ == repeated.rare_levels_ == {"maker": ["Rare"]}


def test_polars_arrays_and_lists_give_the_same_numbers():
    X, y = register(200)
    encoder = gs.AssetEncoder()
    expected = encoder.fit_transform(X, y)
    for other in (pl.from_pandas(X), X.to_numpy(), X.to_numpy().tolist()):
        assert_array_equal(encoder.fit_transform(other, y), expected)
    assert list(encoder.get_feature_names_out()[1:3]) == ["x0[Acme]", "log(x1)"]
    assert list(encoder.get_feature_names_out(X.columns)) == list(expected)
    encoded = encoder.set_output(transform="polars").fit_transform(pl.from_pandas(X), y)
    assert encoded.columns == list(expected)


def test_repeated_row_labels():
    X, y = register(200)
    encoded = gs.AssetEncoder().fit_transform(X.set_axis(["a", "b"] * 100), y)
    assert_array_equal(encoded, gs.AssetEncoder().fit_transform(X, y))


def test_a_register_without_covariates():
    X, y = register(20)
    assert_array_equal(gs.AssetEncoder().fit_transform(X[[]], y).index, X.index)


@pytest.mark.parametrize("as_array", [False, True])
def test_a_history_passes_through(as_array):
    X, y = gs.datasets.simulate_fleet(weather_log(), 300, random_state=0)
    maker = np.resize(["a", "a", "b"], len(X))
    plain = weather_pipeline(gs.WeibullAFT()).fit(X.assign(b=maker == "b"), y)
    binned = clone(plain["bin"]).fit_transform(X.assign(maker=maker))
    model = make_pipeline(gs.AssetEncoder(), gs.WeibullAFT())
    model.fit(binned.to_numpy() if as_array else binned, y)
    assert_allclose(model[-1].summary(), plain[-1].summary())


@pytest.mark.parametrize(
    ("values", "code", "remedy"),
    [
        (["11", "33", "0,4", "n/a"] * 10, "numbers_as_text", "pd.to_numeric"),
        ([11.0, 33.0, "unknown"] * 10, "numbers_as_text", "pd.to_numeric"),
        (["2001-02-03", "4.5.2006"] * 10, "dates_as_text", "pd.to_datetime"),
        ([f"T{i}" for i in range(30)], "identifier_column", "set_index"),
        ([f"site {i}" for i in range(300)] * 10, "too_many_levels", "raise max_levels"),
        ([np.nan, None], "empty_column", "Leave it out"),
        ([1.0, np.inf], "invalid_rows", "set them to NaN"),
    ],
)
def test_columns_that_cannot_be_encoded(values, code, remedy):
    with pytest.raises(gs.InputError, match=f"Column 'c' .*{remedy}") as caught:
        gs.AssetEncoder().fit(pd.DataFrame({"c": values}))
    assert caught.value.code == code


def test_the_remedies_for_codes_and_many_levels_work():
    codes = pd.DataFrame({"c": ["011", "033"] * 10}).astype("category")
    assert list(gs.AssetEncoder().fit_transform(codes)) == ["c[033]"]
    sites = pd.DataFrame({"c": [f"site {i}" for i in range(300)] * 10})
    assert gs.AssetEncoder(max_levels=300).fit_transform(sites).shape == (3000, 299)


def test_bad_arguments():
    X, y = register(200)
    for encoder, arguments, message in [
        (gs.AssetEncoder(log=["kva"]), (X,), "True or False"),
        (gs.AssetEncoder(max_levels=0), (X,), "at least 1"),
        (gs.AssetEncoder(), (X, y[1:]), "Inconsistent numbers of rows"),
        (gs.AssetEncoder(), (X, y, X["load"][::-1]), "different order"),
        (gs.AssetEncoder(), (X[["kva", "kva"]],), "2 columns named 'kva'"),
        (gs.AssetEncoder(), (X.assign(**{"log(kva)": 1}),), "Two encoded columns"),
    ]:
        with pytest.raises((gs.InputError, gs.InputTypeError), match=message):
            encoder.fit(*arguments)
    with pytest.raises(gs.InputError, match="'load' must hold numbers"):
        gs.AssetEncoder().fit(X).transform(X.assign(load="high"))
