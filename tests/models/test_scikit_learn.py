"""The estimators inside scikit-learn's machinery."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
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
from tests.support import MUKIN, assert_valid_curves, register, weather_log, weather_pipeline

CALENDAR = gs.CalendarEffects(gs.WeibullAFT(), installed=0, period=100)
OWN_MESSAGES = dict.fromkeys(
    ["check_dtype_object", "check_estimators_nan_inf"], "A bad date is refused in other words."
)


# The checks use data that covariates fit exactly, and readings in no particular unit.
@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
@pytest.mark.filterwarnings("ignore::gridsurv.DataQualityWarning")
@parametrize_with_checks(
    [gs.WeibullPH(), gs.WeibullAFT(), gs.Arrhenius(25), gs.PowerLaw(1), gs.LogLinear(), CALENDAR],
    expected_failed_checks=lambda estimator: OWN_MESSAGES if estimator is CALENDAR else {},
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def fleet():
    X, y = gs.datasets.simulate_fleet(weather_log(), 600, delayed_share=0.5, random_state=0)
    return X.set_axis([f"T{i}" for i in range(len(X))]), y


@pytest.mark.parametrize(("truth", "Model"), [("aft", gs.WeibullAFT), ("ph", gs.WeibullPH)])
def test_the_main_job(truth, Model):
    X, y = gs.datasets.simulate_fleet(
        weather_log(), 15_000, model=truth, delayed_share=0.5, random_state=0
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


def test_clone_shares_the_log_and_pickles_predict_the_same(fleet):
    X, y = fleet
    model = weather_pipeline(gs.WeibullPH()).fit(X, y)
    assert clone(model)["bin"].log is weather_log()
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X[:5]), model.predict(X[:5]))


def test_worker_processes_give_the_same_scores(fleet):
    model = weather_pipeline(gs.WeibullAFT())
    search = GridSearchCV(model, {"bin__bin_width": ["auto", "14D"]}, cv=3, n_jobs=2).fit(*fleet)
    scores = cross_val_score(model, *fleet, cv=3)
    assert_allclose(search.cv_results_["mean_test_score"][0], scores.mean())
    binned = model["bin"].fit_transform(fleet[0])
    assert_allclose(cross_val_score(gs.WeibullAFT(), binned, fleet[1], cv=3, n_jobs=2), scores)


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
