"""Weights reach every fit and every score in a model, as repeated rows would."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import gridsurv as gs
from gridsurv.base import fit_weighted
from tests.support import register, through_skops

X, Y = register(90, mixed=False)
COUNTS = np.where(Y["time"] > 30, 6, 1)
FOLDS, ROWS = np.arange(90) % 2, np.repeat(np.arange(90), COUNTS)
LIKELIHOOD = gs.evaluation.scorer("log_likelihood")


def own_scorer(model, X, y, sample_weight=None):
    return LIKELIHOOD(model, X, y, sample_weight)


def search(rows=slice(None), **options):
    pipeline = Pipeline([("scale", StandardScaler()), ("model", gs.WeibullAFT())])
    unwilling = gs.WeibullPH(shape=3)
    with sklearn.config_context(enable_metadata_routing=True):
        unwilling.set_fit_request(sample_weight=False).set_score_request(sample_weight=False)
    grid = {"model": [gs.WeibullAFT(shape=1), unwilling]}
    return GridSearchCV(pipeline, grid, cv=PredefinedSplit(FOLDS[rows]), **options)


@pytest.fixture(scope="module")
def repeated():
    return search(ROWS).fit(X.iloc[ROWS], Y[ROWS]).cv_results_["mean_test_score"]


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("scoring", [None, LIKELIHOOD, own_scorer, {"score": own_scorer}])
def test_a_search_over_a_pipeline_scores_with_weights(repeated, routing, scoring):
    model = make_pipeline(gs.AssetEncoder(), search(scoring=scoring, refit="score"))
    with sklearn.config_context(enable_metadata_routing=routing):
        fitted = fit_weighted(model, X, Y, COUNTS)[-1]
    assert_allclose(fitted.cv_results_["mean_test_score"], repeated, rtol=1e-6)
    assert fitted.scoring is scoring


def test_a_scorer_of_scikit_learn_gets_the_weights():
    name, ages = "neg_mean_absolute_error", Y["time"]
    expected = search(ROWS, scoring=name).fit(X.iloc[ROWS], ages[ROWS])
    found = fit_weighted(search(scoring=name), X, ages, COUNTS)
    assert_allclose(found.best_score_, expected.best_score_, rtol=1e-6)


def test_routing_needs_no_requests():
    pipeline = make_pipeline(gs.AssetEncoder(), gs.WeibullAFT())
    model = GridSearchCV(pipeline, {}, cv=PredefinedSplit(FOLDS))
    with sklearn.config_context(enable_metadata_routing=True):
        model.fit(X, Y, sample_weight=COUNTS)
    expected = clone(model).set_params(cv=PredefinedSplit(FOLDS[ROWS])).fit(X.iloc[ROWS], Y[ROWS])
    assert_allclose(model.best_score_, expected.best_score_, rtol=1e-6)
    assert_allclose(through_skops(model).predict(X), expected.predict(X), rtol=1e-6)


def test_a_dict_of_scorers_gets_weights_without_routing():
    model = GridSearchCV(gs.WeibullAFT(shape=1), {}, scoring={"own": LIKELIHOOD}, refit="own")
    found = model.set_params(cv=PredefinedSplit(FOLDS)).fit(X, Y, sample_weight=COUNTS).best_score_
    model.set_params(cv=PredefinedSplit(FOLDS[ROWS])).fit(X.iloc[ROWS], Y[ROWS])
    assert_allclose(found, model.best_score_, rtol=1e-6)


def test_side_branches_get_the_weights_that_they_want():
    with sklearn.config_context(enable_metadata_routing=True):
        asking = StandardScaler().set_fit_request(sample_weight=True)
    branches = [(step, ["load"]) for step in (gs.AssetEncoder(), asking, StandardScaler())]
    model = make_pipeline(make_column_transformer(*branches), gs.WeibullAFT(alpha=0.1))
    fitted = fit_weighted(model, X, Y, COUNTS)[0].transformers_
    encoder, asked, other = (branch[1] for branch in fitted[:3])
    assert encoder.medians_ == gs.AssetEncoder().fit(X[["load"]].iloc[ROWS]).medians_
    assert_allclose(asked.mean_, X["load"].iloc[ROWS].mean())
    assert_allclose(other.mean_, X["load"].mean())


class Unnamed(BaseEstimator):
    """A wrapper whose signatures do not name the weights."""

    def fit(self, X, y, **options):
        self.options_ = options
        return self

    def score(self, X, y):
        return 0.0


class FitOnly(Unnamed):
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y, sample_weight=sample_weight)


@pytest.mark.parametrize(
    ("final", "scoring", "cause"),
    [
        (Unnamed(), None, "the fit of Unnamed"),
        (FitOnly(), None, "the score of FitOnly"),
        (FitOnly(), lambda model, X, y: 0.0, "the scorer"),
    ],
)
def test_scores_that_cannot_be_weighted_warn(final, scoring, cause):
    model = GridSearchCV(make_pipeline(clone(final)), {}, scoring=scoring, cv=2)
    with pytest.warns(gs.DataQualityWarning, match=f"unweighted scores, since {cause}"):
        fit_weighted(model, X, Y, COUNTS)
    assert_allclose(model.best_estimator_[-1].options_["sample_weight"], COUNTS)
