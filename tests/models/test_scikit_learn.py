"""The estimators inside scikit-learn's machinery."""

import pickle
import re

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import model_selection
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import gridsurv as gs
from tests.support import (
    MUKIN,
    ROOT,
    assert_valid_curves,
    register,
    weather_log,
    weather_pipeline,
    wrong_form,
)

CALENDAR = gs.CalendarEffects(gs.WeibullAFT(), installed=0, period=100)
# Early stopping draws its assets at random, so weights would match repeated rows only on average.
BOOSTED = gs.BoostedHazard(max_iter=2, validation_fraction=None)
OWN_MESSAGES = dict.fromkeys(
    ["check_dtype_object", "check_estimators_nan_inf"], "A bad date is refused in other words."
)


# The checks use data that covariates fit exactly, and readings in no particular unit.
@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
@pytest.mark.filterwarnings("ignore::gridsurv.DataQualityWarning")
@parametrize_with_checks(
    [
        gs.WeibullPH(),
        gs.WeibullAFT(),
        gs.WeibullCure(),
        BOOSTED,
        CALENDAR,
        gs.Arrhenius(25),
        gs.PowerLaw(1),
        gs.LogLinear(),
    ],
    expected_failed_checks=lambda estimator: OWN_MESSAGES if estimator is CALENDAR else {},
)
@pytest.mark.slow
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def fleet():
    X, y = gs.datasets.simulate_fleet(weather_log(), 600, delayed_share=0.5, random_state=0)
    return X.set_axis([f"T{i}" for i in range(len(X))]), y


@pytest.mark.parametrize(("truth", "Model"), [("aft", gs.WeibullAFT), ("ph", gs.WeibullPH)])
def test_the_main_job(truth, Model):
    X, y = gs.datasets.simulate_fleet(
        weather_log(), 6000, model=truth, delayed_share=0.5, random_state=0
    )
    grid = {"model": [gs.WeibullAFT(), gs.WeibullPH()]}
    search = GridSearchCV(weather_pipeline(gs.WeibullAFT()), grid, cv=2).fit(X, y)
    model = search.best_estimator_["model"]
    assert isinstance(model, Model)
    summary = model.summary()
    assert list(summary.index) == list(MUKIN)
    assert (abs(summary["estimate"] - pd.Series(MUKIN)) < 3 * summary["std_error"]).all()
    assert model.filled_share_ == 0
    alive = np.flatnonzero(~y["event"])[:50]
    lifetimes = gs.predict_lifetimes(search, X.iloc[alive])
    left = lifetimes.remaining_life(y["time"][alive])
    assert (np.isfinite(left) & (left > 0)).all()
    assert_valid_curves(lifetimes, np.geomspace(0.01, 1000, 20))


@wrong_form
def test_clone_shares_the_log_and_pickles_predict_the_same(fleet):
    X, y = fleet
    model = weather_pipeline(gs.WeibullPH()).fit(X, y)
    assert clone(model)["bin"].log is weather_log()
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X[:5]), model.predict(X[:5]))


@pytest.mark.slow
def test_worker_processes_give_the_same_scores(fleet):
    model = weather_pipeline(gs.WeibullAFT())
    search = GridSearchCV(model, {"bin__bin_width": ["auto", "14D"]}, cv=2, n_jobs=2).fit(*fleet)
    scores = cross_val_score(model, *fleet, cv=2)
    assert_allclose(search.cv_results_["mean_test_score"][0], scores.mean())
    binned = model["bin"].fit_transform(fleet[0])
    assert_allclose(cross_val_score(gs.WeibullAFT(), binned, fleet[1], cv=2, n_jobs=2), scores)


@pytest.mark.parametrize("output", ["pandas", "default"])
@pytest.mark.parametrize("binner_inside", [False, True])
def test_column_transformer_with_one_hot_encoding(fleet, output, binner_inside):
    X, y = fleet
    maker = np.resize(["a", "b", "c", "b"], len(X))
    plain = weather_pipeline(gs.WeibullAFT()).fit(X.assign(b=maker == "b", c=maker == "c"), y)
    binner = clone(plain["bin"])
    parts = [("hot", OneHotEncoder(drop="first", sparse_output=False), ["maker"])]
    if binner_inside:
        steps = [ColumnTransformer([*parts, ("bin", binner, ["station", "installed"])])]
    else:
        steps = [binner, ColumnTransformer(parts, remainder="passthrough")]
    model = make_pipeline(*steps, gs.WeibullAFT()).set_output(transform=output)
    model.fit(X.assign(maker=maker), y)
    assert_allclose(model[-1].summary(), plain[-1].summary())
    if output == "pandas":
        assert list(model[-1].coef_names_) == ["temp_c", "rh_pct", "hot__maker_b", "hot__maker_c"]


def test_a_numeric_step_on_the_history_names_the_remedy(fleet):
    model = make_pipeline(weather_pipeline(None)["bin"], StandardScaler(), gs.WeibullAFT())
    with pytest.raises(TypeError, match="set_output"):
        model.fit(*fleet)


def test_polars_assets(fleet):
    X, y = fleet
    assets = pl.DataFrame(
        {"station": list(X["station"]), "installed": X["installed"].to_numpy("M8[us]")}
    )
    model = weather_pipeline(gs.WeibullAFT())
    assert clone(model).fit(assets, y).score(assets, y) == model.fit(X, y).score(X, y)


def test_permutation_importance(fleet):
    X, y = fleet[0].assign(noise=np.random.default_rng(0).normal(size=600)), fleet[1]
    model = weather_pipeline(gs.WeibullAFT()).fit(X, y)
    station, _, noise = permutation_importance(model, X, y, random_state=0).importances_mean
    assert station > 20 * abs(noise)
    binned = model["bin"].transform(X)
    history, noise = permutation_importance(model[-1], binned, y, random_state=0).importances_mean
    assert history > 20 * abs(noise)


def test_partial_dependence():
    X, y = register()
    curve = partial_dependence(gs.WeibullAFT().fit(X, y), X, ["load"], grid_resolution=5)
    assert (np.diff(curve["average"][0]) < 0).all()


def test_routed_weights_reach_fit_and_score(fleet):
    X, y = fleet
    counts = np.random.default_rng(0).integers(1, 4, len(X))
    with sklearn.config_context(enable_metadata_routing=True):
        model = gs.WeibullAFT().set_fit_request(sample_weight=True)
        model = weather_pipeline(model.set_score_request(sample_weight=True))
        scores = cross_val_score(model, X, y, cv=2, params={"sample_weight": counts})
    train, test = (np.repeat(rows, counts[rows]) for rows in next(KFold(2).split(X)))
    repeated = weather_pipeline(gs.WeibullAFT()).fit(X.iloc[train], y[train])
    assert_allclose(scores[0], repeated.score(X.iloc[test], y[test]), rtol=1e-6)


def test_predict_lifetimes_through_any_nesting():
    X, y = register()
    inner = GridSearchCV(make_pipeline(StandardScaler(), gs.WeibullPH()), {}, cv=2)
    outer = Pipeline([("skip", "passthrough"), ("scale", StandardScaler()), ("search", inner)])
    lifetimes = gs.predict_lifetimes(FrozenEstimator(outer.fit(X, y)), X)
    assert_allclose(lifetimes.median(), gs.WeibullPH().fit(X, y).predict(X))
    with pytest.raises(NotFittedError):
        gs.predict_lifetimes(clone(inner), X)
    with pytest.raises(TypeError, match="got Ridge"):
        gs.predict_lifetimes(Ridge(), X)


def test_a_history_under_other_laws_is_refused(fleet):
    X, y = fleet
    model = weather_pipeline(gs.WeibullAFT()).fit(X, y)
    model["bin"].stresses["temp_c"].reference = 40
    with pytest.raises(ValueError, match="another law, reference or unit"):
        model.predict(X)


def test_an_unknown_series_is_named(fleet):
    X = fleet[0].copy()
    X.loc["T3", "station"] = "Maimi"
    with pytest.raises(ValueError, match=r"not in the log in 1 row \('T3'\): 'Maimi'"):
        weather_pipeline(gs.WeibullAFT()).fit(X, fleet[1])


def test_splitters_and_their_subclasses_take_each_form_of_target():
    class Own(KFold):
        pass

    X, y = register(80)
    groups, frame = np.arange(80) // 4, pd.DataFrame(y)
    splitters = [Own(2), model_selection.GroupKFold(2), model_selection.TimeSeriesSplit(2)]
    splitters += [model_selection.ShuffleSplit(2, random_state=0)]
    for cv in (*splitters, gs.evaluation.EventStratifiedKFold(2)):
        given = groups if isinstance(cv, model_selection.GroupKFold) else None
        expected = [
            gs.WeibullAFT().fit(X.iloc[train], y[train]).score(X.iloc[test], y[test])
            for train, test in cv.split(X, y, given)
        ]
        for target in (y, frame, pl.from_pandas(frame)):
            found = cross_val_score(gs.WeibullAFT(), X, target, cv=cv, groups=given)
            assert_allclose(found, expected)


def test_stratified_splitters_need_the_events():
    X, y = register(80, mixed=False)
    cv = model_selection.StratifiedKFold(2)
    with pytest.raises(ValueError, match="members in each class"):
        cross_val_score(gs.WeibullAFT(), X, y, cv=cv)
    assert np.isfinite(cross_val_score(gs.WeibullAFT(), X, y, cv=cv.split(X, y["event"]))).all()


def test_cross_validated_predictions_and_curves():
    X, y = register(80, mixed=False)
    model, first = gs.WeibullAFT(), gs.WeibullAFT().fit(X[40:], y[40:])
    medians = model_selection.cross_val_predict(model, X, y, cv=2)
    assert_allclose(medians[:40], first.predict(X[:40]))
    learning = model_selection.learning_curve(model, X, y, cv=2, train_sizes=[40])[2]
    alphas = {"param_name": "alpha", "param_range": [0.0]}
    validation = model_selection.validation_curve(model, X, y, cv=2, **alphas)[1]
    assert_allclose([learning[0, 0], validation[0, 0]], first.score(X[:40], y[:40]))
    search = model_selection.RandomizedSearchCV(model, {"shape": [2, 9]}, n_iter=2, cv=2)
    assert search.fit(X, y).best_params_ == {"shape": 2}


def test_polars_output_of_plain_columns(fleet):
    X = fleet[0].assign(maker=pd.Categorical(["a", "b"] * 300), size=np.arange(1.0, 601))
    keys = {"series": "station", "start": "installed"}
    for transformer, columns in [
        (gs.AssetEncoder(), ["maker", "size", "installed"]),
        (gs.LogLinear(), ["size"]),
        (gs.ConditionSummary(weather_log(), **keys), X.columns),
    ]:
        expected = clone(transformer).set_output(transform="pandas").fit_transform(X[columns])
        found = transformer.set_output(transform="polars").fit_transform(X[columns])
        assert found.equals(pl.from_pandas(expected))


@pytest.mark.parametrize("step", ["binner", "encoder", "columns", "global"])
def test_polars_output_of_a_history_names_the_remedy(fleet, step):
    binner = weather_pipeline(None)["bin"]
    model = {
        "encoder": make_pipeline(binner, gs.AssetEncoder().set_output(transform="polars")),
        "columns": ColumnTransformer([("bin", binner, ["station", "installed"])]),
    }.get(step, binner)
    if step in ("binner", "columns"):
        model.set_output(transform="polars")
    with sklearn.config_context(transform_output="polars" if step == "global" else "default"):
        with pytest.raises(gs.InputTypeError, match=r"set_output\(transform='pandas'\)"):
            model.fit_transform(fleet[0])
        assert "history" in str(model.set_output(transform="pandas").fit_transform(fleet[0]).dtypes)


def test_a_pipelines_memory_knows_an_equal_log(tmp_path, monkeypatch):
    weather = pd.DataFrame({"site": np.repeat(["a", "b"], 200), "age": np.tile(np.arange(200), 2)})
    weather["load"] = np.repeat([1.0, 2.0], 200)
    X, y = pd.DataFrame({"site": ["a", "b"] * 40}), register(80, mixed=False)[1]
    fits, fit = [], gs.ConditionBinner.fit
    monkeypatch.setattr(gs.ConditionBinner, "fit", lambda *given: fits.append(1) or fit(*given))

    def log_of(frame):
        return gs.ConditionLog(frame, series="site", time="age")

    def coef(log):
        options = {"series": "site", "stresses": {"load": gs.LogLinear()}, "bin_width": 10}
        steps = gs.ConditionBinner(log, **options), gs.WeibullAFT()
        return make_pipeline(*steps, memory=str(tmp_path)).fit(X, y)[-1].coef_

    log = log_of(weather)
    first = coef(log)
    for equal in (log, log_of(weather[::-1]), pickle.loads(pickle.dumps(log))):
        assert_array_equal(coef(equal), first)
    assert len(fits) == 1
    assert_allclose(coef(log_of(weather.assign(load=2 * weather["load"]))), first / 2, rtol=1e-6)
    assert len(fits) == 2
    renamed = weather.replace({"site": {"b": "c"}}), weather.rename(columns={"load": "wind"})
    assert len({joblib.hash(own) for own in (log, *map(log_of, renamed))}) == 3


# The test of each row of the manual's table, by the first tool that the row names.
TESTS = {
    "Pipeline": "test_predict_lifetimes_through_any_nesting",
    "ColumnTransformer": "test_column_transformer_with_one_hot_encoding",
    "GridSearchCV": "test_the_main_job",
    "cross_val_score": "test_cross_validated_predictions_and_curves",
    "n_jobs": "test_worker_processes_give_the_same_scores",
    "KFold": "test_splitters_and_their_subclasses_take_each_form_of_target",
    "StratifiedKFold": "test_stratified_splitters_need_the_events",
    "enable_metadata_routing": "test_routing_needs_no_requests",
    "SelectFromModel": "test_select_from_model_keeps_the_history_wherever_it_is",
    "RFE": "test_rfe_keeps_the_history",
    "RFECV": "test_rfe_and_rfecv_with_each_form_of_target",
    "SequentialFeatureSelector": "test_sequential_selection",
    "permutation_importance": "test_permutation_importance",
    "partial_dependence": "test_partial_dependence",
    'set_output(transform="pandas")': "test_column_transformer_with_one_hot_encoding",
    'set_output(transform="polars")': "test_polars_output_of_plain_columns",
    "Pipeline(memory=...)": "test_a_pipelines_memory_knows_an_equal_log",
    "clone": "test_clone_shares_the_log_and_pickles_predict_the_same",
    "FrozenEstimator": "test_predict_lifetimes_through_any_nesting",
    "skops.io": "test_stored_object",
}


def test_each_tool_in_the_manual_has_a_test():
    page = (ROOT / "docs" / "guide" / "scikit_learn.md").read_text("utf-8")
    assert re.findall(r"^\| `(.*?)`", page, re.MULTILINE) == list(TESTS)
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    assert [name for name in TESTS.values() if f"def {name}(" not in source] == []
