"""Published and independently computed fits."""

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from numpy.testing import assert_allclose

import gridsurv as gs
from benchmarks import references
from tests.support import register

both_models = pytest.mark.parametrize("Model", [gs.WeibullPH, gs.WeibullAFT])


@pytest.mark.parametrize("name", references.CASES)
def test_reference_results(name):
    for found in references.results(name):
        assert_allclose(found, list(references.CASES[name][2].values()), rtol=5e-5)


def test_static_models_agree_with_each_other_and_lifelines():
    X, y = gs.datasets.load_insulators()
    X, y = X[:3000], y[:3000]
    peer = WeibullAFTFitter().fit(X.join(pd.DataFrame(y)), "time", "event", entry_col="entry")
    aft, ph = gs.WeibullAFT().fit(X, y), gs.WeibullPH().fit(X, y)
    order = [("lambda_", "Intercept"), ("rho_", "Intercept"), *(("lambda_", c) for c in X)]
    assert_allclose([aft.log_likelihood_, ph.log_likelihood_], peer.log_likelihood_, rtol=1e-8)
    assert_allclose(aft.aic_, peer.AIC_)
    assert_allclose([*np.log([aft.scale_, aft.shape_]), *aft.coef_], peer.params_[order], rtol=1e-3)
    assert_allclose(aft.covariance_, peer.variance_matrix_.loc[order, order], rtol=5e-3)
    assert_allclose(aft.predict(X[:5]), peer.predict_median(X[:5]), rtol=1e-4)
    assert_allclose(ph.summary(), aft.summary())
    assert_allclose(ph.coef_, -aft.coef_ * aft.shape_)
    jacobian = np.diag([1, 1, *[-aft.shape_] * 3])
    jacobian[2:, 1] = ph.coef_
    assert_allclose(ph.covariance_, jacobian @ aft.covariance_ @ jacobian.T)
    assert_allclose(ph.summary(kind="coef")["std_error"][2:] ** 2, ph.covariance_.diagonal()[2:])


@both_models
def test_the_exponential_has_a_closed_form(Model):
    _, y = register(mixed=False)
    summary = Model(shape=1).fit(None, y).summary()
    mean = y["time"].sum() / y["event"].sum()
    assert_allclose(summary.loc["scale"][:2], [mean, mean / np.sqrt(y["event"].sum())])
    assert list(summary.loc["shape"]) == [1, 0, 1, 1]
