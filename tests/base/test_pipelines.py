"""Looking inside pipelines, searches and frozen estimators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import gridsurv as gs
from gridsurv.base import find_components, fit_weighted, walk
from tests.support import register


def test_a_nested_search_is_followed_to_its_best_or_its_given_estimator():
    inner = Pipeline([("skip", "passthrough"), ("model", gs.WeibullAFT())])
    search = GridSearchCV(inner, {"model": [gs.WeibullPH()]}, cv=2)
    model = Pipeline([("scale", StandardScaler()), ("search", search)]).fit(*register())
    fitted, given = walk(FrozenEstimator(model)), walk(model, fitted=False)
    assert fitted.estimator is search.best_estimator_["model"]
    assert given.estimator is inner["model"]
    assert fitted.transformers == given.transformers == [model["scale"]]
    assert given.prefixes == ["scale__", "search__model__"]


def test_components_are_found_in_side_branches_and_grids():
    one, two = gs.LogLinear(1), gs.LogLinear(2)
    model = make_pipeline(make_column_transformer((one, ["load"])), gs.WeibullAFT())
    search = GridSearchCV(model, [{"columntransformer__loglinear": (one, two)}])
    assert sorted(law.reference for law in find_components(search, gs.LogLinear)) == [1, 2]


@pytest.mark.filterwarnings("ignore::gridsurv.DataQualityWarning")
def test_weights_reach_an_encoder_as_repeated_rows_do():
    X, y = register(60)
    X.loc[::5, "load"] = np.nan
    counts = np.where(X["load"] > 0, 5, 1)
    rows = np.repeat(np.arange(len(y)), counts)
    model = make_pipeline(gs.AssetEncoder(), gs.WeibullAFT())
    expected = clone(model).fit(X.iloc[rows], y[rows])
    assert_allclose(fit_weighted(model, X, y, counts)[-1].coef_, expected[-1].coef_, rtol=1e-6)
