"""`compare_models`, and the bridges to lifelines and scikit-survival."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter, WeibullAFTFitter
from lifelines.utils import k_fold_cross_validation
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    ShuffleSplit,
    StratifiedKFold,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis

import gridsurv as gs
from gridsurv import evaluation as ev
from gridsurv._messages import warn
from gridsurv.evaluation._splitting import divide_rows
from gridsurv.selection._comparison import BASELINE
from tests.evaluation.registers import dated
from tests.support import register, weather_log, weather_pipeline, wrong_form


def exactly_dated():
    X, y = dated()
    return X, gs.make_target(y["time"], y["event"], entry=y["entry"])


def out_of_fold(model, X, y, folds):
    values = np.empty(len(y))
    for train, test in folds:
        lifetimes = model.fit(X.iloc[train], y[train]).predict_lifetimes(X.iloc[test])
        values[test] = lifetimes.log_likelihood(y[test])
    return values


def test_the_table_equals_a_calculation_by_hand():
    X, y = dated(900)
    table = gs.compare_models({"flat": gs.WeibullAFT(shape=1), "aft": gs.WeibullAFT()}, X, y, cv=3)
    assert table.index[0] == "aft"
    assert table.attrs["ranked_by"] == "log_likelihood"
    folds = list(ev.EventStratifiedKFold(3).split(X, y))
    best, flat = (out_of_fold(gs.WeibullAFT(shape=s), X, y, folds) for s in (None, 1))
    assert_allclose(
        table.loc["flat", ["log_likelihood", "difference", "std_error", "aic"]].astype(float),
        [
            flat.mean(),
            (best - flat).mean(),
            (best - flat).std(ddof=1) / np.sqrt(len(y)),
            gs.WeibullAFT(shape=1).fit(X, y).aic_,
        ],
    )
    rule = ev.scorer("concordance_index")
    by_fold = cross_val_score(gs.WeibullAFT(), X, y, cv=folds, scoring=rule)
    ranked = gs.compare_models({"aft": gs.WeibullAFT()}, X, y, cv=folds, scoring=rule)
    assert_allclose(ranked["concordance_index"], [by_fold.mean(), 0.5])
    assert_allclose(ranked["std_error"], [0, by_fold.std(ddof=1) / np.sqrt(3)])


def test_the_brier_column_is_the_metric_on_the_tested_assets():
    X, y = dated()
    rows, counts = np.arange(len(y)), np.arange(len(y)) % 3
    train, test = rows[::2], rows[1::2]
    model = make_pipeline(StandardScaler(), gs.WeibullPH())
    table = gs.compare_models(
        {"ph": model}, X, y, sample_weight=counts, cv=[(train, test)] * 2, horizon=3
    )
    lifetimes = gs.WeibullPH().fit(X.iloc[train], y[train], counts[train]).predict_lifetimes(X)
    direct = ev.integrated_brier_score(
        y[test], lifetimes[test], horizon=3, sample_weight=counts[test]
    )
    assert_allclose(table.loc["ph", "integrated_brier_score"], direct)


def test_peers_take_part_and_a_failure_stops_nobody():
    X, y = dated(400)
    models = {
        "ours": gs.WeibullAFT(),
        "lifelines": WeibullAFTFitter(),
        "cox": CoxPHFitter(),
        "curve": KaplanMeierFitter(),
        "forest": make_pipeline(StandardScaler(), RandomSurvivalForest(3, min_samples_leaf=20)),
        "broken": gs.WeibullAFT(shape=-1),
    }
    state = np.random.get_state()[1:3]  # noqa: NPY002
    table = gs.compare_models(models, X, y, cv=ShuffleSplit(1, test_size=0.4))
    np.testing.assert_equal(np.random.get_state()[1:3], state)  # noqa: NPY002
    assert table.columns.name == "ranked by integrated_brier_score"
    assert table.index[-1] == "broken"
    assert table.loc["broken", "error"].startswith("ValueError: shape must be")
    message = table.loc["broken", "error"].removeprefix("ValueError: ")
    assert table.attrs["errors"] == {"broken": {"code": "invalid_argument", "message": message}}
    assert table["integrated_brier_score"][:-1].is_monotonic_increasing
    scores = ["log_likelihood", "integrated_brier_score", "concordance_index", "aic"]
    assert_allclose(*table.loc[["ours", "lifelines"], scores].to_numpy(), rtol=1e-4)
    assert_allclose(*table.loc[["curve", BASELINE], scores[1]], rtol=1e-3)
    assert table.loc["cox", scores[2]] == table.loc["ours", scores[2]]
    assert table.loc["cox", ["log_likelihood", "aic"]].isna().all()
    assert "cannot take delayed entry" in table.loc["forest", "warning"]
    assert not hasattr(models["lifelines"], "params_")


def test_the_two_cox_models_agree_without_entry():
    X, y = register(150, mixed=False)
    search = GridSearchCV(CoxPHSurvivalAnalysis(), {}, cv=2)
    table = gs.compare_models({"a": CoxPHFitter(), "b": search}, X, y, cv=2)
    assert_allclose(*table.loc[["a", "b"], "integrated_brier_score"], rtol=1e-5)


def test_groups_stay_together_and_set_the_standard_error():
    X, y = dated()
    station = np.arange(len(y)) % 12
    table = gs.compare_models({"aft": gs.WeibullAFT()}, X, y, groups=station, cv=3)
    folds = list(GroupKFold(3).split(X, groups=station))
    gaps = out_of_fold(gs.WeibullAFT(), X, y, folds) - out_of_fold(
        gs.KaplanMeierBaseline(), X, y, folds
    )
    sums = np.bincount(station, gaps - gaps.mean())
    assert_allclose(table.loc[BASELINE, "std_error"], sums.std(ddof=1) * np.sqrt(12) / len(y))


def test_no_covariates_in_worker_processes():
    _, y = dated()
    one, two = (gs.compare_models({"aft": gs.WeibullAFT()}, None, y, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.drop(columns="fit_time"), two.drop(columns="fit_time"))


def test_wide_intervals_leave_the_log_likelihood():
    X, y = register()
    table = gs.compare_models({"aft": gs.WeibullAFT()}, X, y, cv=2)
    assert list(table.index) == ["aft", BASELINE]
    assert list(table.columns[:2]) == ["log_likelihood", "difference"]
    with pytest.raises(ValueError, match="Use scoring='log_likelihood'"):
        gs.compare_models({"aft": gs.WeibullAFT()}, X, y, scoring="brier_score")


@pytest.mark.parametrize("method", ["log_likelihood", "concordance_index"])
def test_the_adapter_scores_as_lifelines_does(method):
    fitters = [ev.LifelinesAdapter(gs.WeibullAFT()), WeibullAFTFitter()]
    options = {"k": 2, "scoring_method": method, "fitter_kwargs": {"entry_col": "entry"}, "seed": 0}
    scores = k_fold_cross_validation(
        fitters, ev.lifelines_frame(*dated()), "time", "event", **options
    )
    assert_allclose(*scores, rtol=1e-4)


@wrong_form
def test_the_adapter_takes_a_pipeline_with_conditions():
    X, y = gs.datasets.simulate_fleet(weather_log(), 200, delayed_share=0.5, random_state=0)
    counts, model = np.arange(200) % 2 + 1, weather_pipeline(gs.WeibullAFT())
    frame = ev.lifelines_frame(X.set_axis([0] * 200), y, counts)
    assert_array_equal(frame.index, np.arange(200))
    fitter = ev.LifelinesAdapter(model).fit(
        frame, "time", "event", entry_col="entry", weights_col="weight"
    )
    assert_allclose(
        fitter.score(frame), model.fit(X, y, model__sample_weight=counts).score(X, y, counts)
    )


@pytest.mark.parametrize("marked", [True, False])
def test_the_adapter_takes_neither_entry_nor_weight_for_a_covariate(marked):
    X, y = exactly_dated()
    counts = np.arange(len(y)) % 3 + 1
    frame = ev.lifelines_frame(X, y, counts)
    frame.attrs = frame.attrs if marked else {}
    with pytest.warns(gs.DataQualityWarning) as caught:
        fitter = ev.LifelinesAdapter(gs.WeibullAFT()).fit(frame[::-1], "time", "event")
    assert [w.message.code for w in caught] == ["entry_as_covariate", "weight_as_covariate"]
    assert_allclose(fitter.score(frame), gs.WeibullAFT().fit(X, y, counts).score(X, y, counts))


def test_a_covariate_may_be_named_weight():
    X, y = dated()
    frame = ev.lifelines_frame(X.rename(columns={"load": "weight"}), y)
    fitter = ev.LifelinesAdapter(gs.WeibullAFT()).fit(frame, "time", "event", entry_col="entry")
    assert list(fitter.model_.coef_names_) == ["weight"]


def test_lifelines_runs_the_folds_with_entry_and_weights():
    X, y = exactly_dated()
    counts, state = np.arange(len(y)) % 2 + 1, np.random.get_state()[1:3]  # noqa: NPY002
    options = {"sample_weight": counts, "cv": "lifelines", "random_state": 7}
    seen = []

    def log_likelihood(model, X, y, sample_weight):
        seen.append(model.score(X, y, sample_weight))
        return seen[-1]

    gs.compare_models({"aft": gs.WeibullAFT()}, X, y, scoring=log_likelihood, **options)
    np.testing.assert_equal(np.random.get_state()[1:3], state)  # noqa: NPY002
    columns = {"entry_col": "entry", "weights_col": "weight"}
    peer = k_fold_cross_validation(
        WeibullAFTFitter(),
        ev.lifelines_frame(X, y, counts),
        "time",
        "event",
        fitter_kwargs=columns,
        seed=7,
    )
    assert_allclose(seen[:5], peer, rtol=1e-4)
    table = gs.compare_models({"aft": gs.WeibullAFT()}, X, y, **options)
    assert_allclose(table.loc["aft", "log_likelihood"], np.mean(peer), rtol=1e-2)
    assert_allclose(table.loc["aft", "aic"], gs.WeibullAFT().fit(X, y, counts).aic_)
    with pytest.raises(gs.InputError, match="cannot keep groups together"):
        gs.compare_models({"aft": gs.WeibullAFT()}, X, y, groups=counts, cv="lifelines")


def test_a_splitter_gets_the_events_or_the_target_as_it_needs():
    class Inherited(StratifiedKFold):
        pass

    class ByTarget(StratifiedKFold):
        def split(self, X, y, groups=None):
            return super().split(X, y["event"])

    first, *others = (
        gs.compare_models({"aft": gs.WeibullAFT()}, *dated(), cv=kind(2), scoring="log_likelihood")
        for kind in (StratifiedKFold, Inherited, ByTarget)
    )
    for table in others:
        assert_array_equal(table["log_likelihood"], first["log_likelihood"])


def test_a_table_of_counts_ranks_as_its_single_assets_do():
    rng = np.random.default_rng(0)
    life, age = np.ceil(45 * rng.weibull(3, 20_000)), rng.choice([10, 20, 30, 40], 20_000)
    assets = pd.DataFrame({"time": np.minimum(life, age), "event": life <= age})
    assets["lower"] = assets["time"] - assets["event"]
    totals = assets.value_counts().reset_index()
    counts = totals.pop("count")
    models = {"weibull": gs.WeibullAFT(), "lognormal": gs.ParametricLifetime("lognormal")}
    options = {"X": None, "scoring": "log_likelihood"}
    single = gs.compare_models(models, y=assets, **options)
    counted = gs.compare_models(models, y=totals, sample_weight=counts, **options)
    assert list(counted.index) == list(single.index) == ["weibull", BASELINE, "lognormal"]
    assert_allclose(counted["log_likelihood"], single["log_likelihood"], atol=1e-3)
    assert_allclose(counted["std_error"], single["std_error"], rtol=0.15)
    assert_allclose(counted["aic"], single["aic"])
    with pytest.warns(gs.DataQualityWarning, match="keeps each row in one fold"):
        gs.compare_models(models, y=totals, sample_weight=counts, cv=ShuffleSplit(1), **options)


@pytest.mark.parametrize("size", [1, 0.75, 1e9])
def test_shared_out_assets_are_all_kept_and_the_failures_even(size):
    event, weights = np.array([1, 1, 0, 0, 1], bool), size * np.array([8.0, 12, 400, 4, 0])
    rows, shares, fold = divide_rows(ev.EventStratifiedKFold(5), event, weights)
    assert_allclose(np.bincount(rows, shares, 5), weights)
    assert_allclose(np.bincount(fold, shares * event[rows]), 4 * size, rtol=1e-6)
    with pytest.raises(ValueError, match=r"3 asset\(s\) with a failure, too few for 5 folds"):
        divide_rows(ev.EventStratifiedKFold(5), event, np.array([1.0, 2, 9, 9, 0]))


def test_known_curves_are_scored_and_never_refitted():
    X, y = dated()
    paper = gs.BathtubKernel.from_parameters(wear_out_scale=20, wear_out_shape=3)
    vendor = gs.make_lifetimes("weibull", scale=20, shape=3)
    models = {"paper": paper, "frozen": FrozenEstimator(paper), "vendor": vendor}
    table = gs.compare_models(models | {"two": vendor[[0, 0]]}, X, y, cv=2)
    assert_allclose(table.loc[list(models), "log_likelihood"], vendor.log_likelihood(y).mean())
    assert "one curve for all assets" in table.loc["two", "error"]


def after(function):
    """A Weibull model whose covariates first pass through `function`."""
    return make_pipeline(FunctionTransformer(function), gs.WeibullAFT())


def test_a_finding_is_given_once_for_each_subject():
    def complain(X):
        for column in ("zone_1", "zone_2"):
            message = f"{column} is constant in {len(X)} rows."
            warn(message, gs.DataQualityWarning, "constant", columns=[column], n_rows=len(X))
        for mode in (1, 2):
            warn(f"Mode {mode} is rare in {len(X)} rows.", gs.DataQualityWarning, "rare", mode=mode)
        for column in ("zone_1", "zone_2"):
            warnings.warn(f"Another library dislikes {column}.", stacklevel=1)
        return X

    X, y = dated()
    train = len(next(ev.EventStratifiedKFold(3).split(X, y))[0])
    assert gs.compare_models({"a": after(complain)}, X, y, cv=3).loc["a", "warning"] == (
        f"zone_1 is constant in {train} rows. zone_2 is constant in {train} rows. "
        f"Mode 1 is rare in {train} rows. Mode 2 is rare in {train} rows. "
        "Another library dislikes zone_1. Another library dislikes zone_2."
    )


@pytest.mark.parametrize("facts", [lambda n: {"parameter": n}, lambda n: {"parameters": [n]}])
def test_findings_about_different_parameters_are_all_given(facts):
    def complain(X):
        for name in ("shape", "scale"):
            warn(f"The {name} is at a bound.", gs.IdentifiabilityWarning, "bound", **facts(name))
        return X

    table = gs.compare_models({"a": after(complain)}, *dated(), cv=2)
    assert table.loc["a", "warning"] == "The shape is at a bound. The scale is at a bound."


def test_errors_are_listed_with_their_codes():
    X, y = dated()
    models = {"fine": gs.WeibullAFT(), "foreign": after(lambda X: 1 / 0), "cox": CoxPHFitter()}
    table = gs.compare_models(models, X, y, cv=2, scoring="log_likelihood")
    assert table.loc["foreign", "error"] == "ZeroDivisionError: division by zero"
    assert table.loc["cox", "error"].startswith("It has no log_likelihood")
    assert table.attrs["errors"] == {
        "foreign": {"code": None, "message": "division by zero"},
        "cox": {"code": "no_ranking_score", "message": table.loc["cox", "error"]},
    }
    assert gs.compare_models({"fine": gs.WeibullAFT()}, X, y, cv=2).attrs["errors"] == {}


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_categories_and_text_reach_the_models_unchanged(library):
    X, y = dated()
    makers, site = ["Volta", "Ampere", "unused"], np.resize(["north", "south", "east"], len(y))
    maker = np.resize(makers[:2], len(y))
    X = X.assign(maker=pd.Categorical(maker, makers, ordered=True), site=site)
    columns = {"load": X["load"].to_numpy(), "maker": maker, "site": site}
    given = X if library == "pandas" else pl.DataFrame(columns).cast({"maker": pl.Enum(makers)})
    seen = []
    model = after(lambda frame: seen.append(frame) or frame[["load"]])
    table = gs.compare_models({"a": model}, given, y, sample_weight=np.arange(len(y)) % 3, cv=2)
    assert table.attrs["errors"] == {}
    frame = ev.lifelines_frame(given, y)
    ev.LifelinesAdapter(model).fit(frame, "time", "event", entry_col="entry").score(frame)
    assert len(seen) == 8
    for rows in seen:
        pd.testing.assert_frame_equal(rows, X.loc[rows.index])


def test_the_strata_of_a_cox_model_may_be_categories_or_text():
    X, y = dated()
    side = np.resize(["left", "right"], len(y))
    fitters = {"cox": CoxPHFitter(strata="side")}
    text, category, number = (
        gs.compare_models(fitters, X.assign(side=column), y, cv=2).loc["cox"]
        for column in (side, pd.Categorical(side), np.arange(len(y)) % 2)
    )
    assert text["error"] == category["error"] == ""
    score = "integrated_brier_score"
    assert_allclose([text[score], category[score]], number[score])
