"""scikit-learn's feature selectors match each effect to its own column."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.feature_selection import RFE, RFECV, SelectFromModel, SequentialFeatureSelector
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from tests.support import register, weather_log, weather_pipeline

LIKELIHOOD = gs.evaluation.scorer("log_likelihood")


@pytest.fixture(scope="module")
def binned():
    """Only the history matters. It has two coefficients, and so has the site."""
    X, y = gs.datasets.simulate_fleet(weather_log(), 300, random_state=0)
    X = X.assign(noise=np.random.default_rng(0).normal(size=300), site=list("abc") * 100)
    return weather_pipeline(None)["bin"].fit_transform(X), y


@pytest.fixture(scope="module")
def makers():
    """Only the last level of the maker matters."""
    rng, maker = np.random.default_rng(0), pd.Categorical(list("abc") * 100)
    X = pd.DataFrame({"maker": maker, "u": rng.normal(size=300), "v": rng.normal(size=300)})
    return X, gs.make_target(rng.weibull(3, 300) * np.where(maker == "c", 20, 50))


@pytest.mark.parametrize("order", list(permutations(["history", "noise", "site"])))
def test_select_from_model_keeps_the_history_wherever_it_is(binned, order):
    X, y = binned[0][list(order)], binned[1]
    selector = SelectFromModel(gs.WeibullAFT()).fit(X, y)
    assert list(selector.get_feature_names_out()) == ["history"]
    assert list(selector.estimator_.coef_names_[:2]) == ["temp_c", "rh_pct"]
    assert len(selector.estimator_.coef_) == 5


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_the_selected_history_reaches_the_model(binned, output):
    X, y = binned[0][["noise", "history"]], binned[1]
    selector = SelectFromModel(gs.WeibullAFT()).set_output(transform=output)
    model = make_pipeline(selector, gs.WeibullAFT()).fit(X, y)
    assert_allclose(model[-1].coef_, gs.WeibullAFT().fit(X[["history"]], y).coef_)


def test_importances_are_those_of_the_coefficients(binned):
    model = gs.WeibullAFT().fit(binned[0][["site", "noise", "history"]], binned[1])
    temp, humidity, b, c, noise = model.coef_
    expected = [max(0, b, c) - min(0, b, c), abs(noise), abs(temp) + abs(humidity)]
    assert_allclose(model.feature_importances_, expected)
    assert not hasattr(gs.WeibullAFT(), "feature_importances_")


@pytest.mark.parametrize("model", [gs.WeibullPH(), gs.ParametricLifetime("lognormal")])
def test_selectors_keep_a_categorical_column(makers, model):
    for selector in (
        SelectFromModel(model),
        SelectFromModel(FrozenEstimator(type(model)(**model.get_params()).fit(*makers))),
        RFE(model, n_features_to_select=1),
    ):
        assert list(selector.fit(*makers).get_feature_names_out()) == ["maker"]


def test_naming_misaligned_coefficients_is_refused(makers):
    selector = SelectFromModel(make_pipeline(gs.WeibullAFT())).fit(*makers)
    with pytest.raises(AttributeError, match="Name feature_importances_"):
        selector.set_params(importance_getter="named_steps.weibullaft.coef_").get_support()
    selector.set_params(importance_getter="named_steps.weibullaft.feature_importances_")
    assert list(selector.get_support()) == [True, False, False]


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
def test_columns_without_coefficients_are_refused(makers):
    selector = SelectFromModel(gs.BathtubKernel(parts=["wear_out"])).fit(*makers)
    with pytest.raises(gs.InputError, match="no coefficient for column 'maker'.*Sequential"):
        selector.get_support()


@pytest.mark.parametrize("order", [["noise", "history"], ["site", "history", "noise"]])
def test_rfe_keeps_the_history(binned, order):
    X, y = binned[0].astype({"site": "category"})[order], binned[1]
    selector = RFE(gs.WeibullAFT(), n_features_to_select=1).fit(X, y)
    assert list(selector.get_feature_names_out()) == ["history"]
    assert_allclose(
        selector.predict(X[:2]), gs.WeibullAFT().fit(X[["history"]], y).predict(X[["history"]][:2])
    )


def test_rfecv_refuses_a_history(binned):
    with pytest.raises(gs.InputTypeError, match="use SelectFromModel or SequentialFeatureSelector"):
        RFECV(gs.WeibullAFT(), scoring=LIKELIHOOD).fit(binned[0][["noise", "history"]], binned[1])


def test_rfe_itself_refuses_text(binned):
    with pytest.raises(ValueError, match="could not convert string"):
        RFE(gs.WeibullAFT()).fit(binned[0][["noise", "site"]], binned[1])


def test_rfe_and_rfecv_with_each_form_of_target():
    X, y = register(200)
    X.insert(0, "noise", np.random.default_rng(1).normal(size=200))
    simple = gs.make_target(y["time"], y["event"])
    modes = gs.make_target(y["time"], y["event"], mode=np.where(y["event"], "rust", None))
    for target in (y, simple, modes, y["time"]):
        assert RFE(gs.WeibullAFT(), n_features_to_select=2).fit(X, target).support_[1:].all()
        assert RFECV(gs.WeibullAFT(), cv=2, scoring=LIKELIHOOD).fit(X, target).support_[1]
    with pytest.raises(gs.InputError, match=r"scoring=gridsurv.evaluation.scorer\("):
        RFECV(gs.WeibullAFT(), cv=2).fit(X, y)
    with pytest.raises(gs.InputError, match="Build it with make_target"):
        RFE(gs.WeibullAFT()).fit(X, pd.DataFrame(simple))


def test_sequential_selection(makers, binned):
    selector = SequentialFeatureSelector(gs.WeibullAFT(), n_features_to_select=1, cv=2)
    X, y = makers[0][["u", "maker"]], makers[1]
    assert list(selector.fit(X, y).get_feature_names_out()) == ["maker"]
    X, y = binned[0][["noise", "history"]], binned[1]
    assert list(selector.fit(X, y).get_feature_names_out()) == ["history"]
