import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridsurv as gs
from gridsurv.models.parametric._weibull_likelihood import WeibullLikelihood
from tests.support import assert_derivatives, register, weather_pipeline

SETTINGS = {
    "static": None,
    "joint": {},
    "gamma_beta": {"method": "gamma_beta"},
    "mean": {"method": "mean", "outside": "last"},
    "scenario": {"scenario": gs.Scenario(start="2004-01-01", shift={"temp_c": 3})},
}


@pytest.mark.parametrize("proportional", [True, False])
@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.filterwarnings("ignore:sample_weight has values that are not whole")
def test_derivatives_and_value(proportional, setting):
    # Lives of decades begin before the record and end after it, so every kind of stretch is met.
    X, y = register(60)
    rng = np.random.default_rng(0)
    if SETTINGS[setting] is not None:
        X["station"] = rng.choice(["Miami", "Sand Point"], len(X))
        X["installed"] = pd.Timestamp("1965") + pd.to_timedelta(rng.uniform(0, 16000, len(X)), "D")
        X = weather_pipeline("passthrough", **SETTINGS[setting])[0].fit_transform(X)
    weights = rng.uniform(0.5, 2, len(X))
    covariates, data = gs.WeibullPH().read_training_data(X, y, weights)
    problem = WeibullLikelihood(data, proportional=proportional, alpha=0.1)
    point = problem.start + rng.uniform(-0.4, 0.4, len(problem.start))
    assert_derivatives(problem.derivatives, point)

    own = problem.parameterisation
    expected = weights @ own.lifetimes(point, covariates).log_likelihood(y)
    assert_allclose(problem.derivatives(point)[0] + problem._penalty(point)[0], expected)
    for kind in ("acceleration", "coef"):
        steps = 1e-6 * np.eye(len(point))
        numeric = [
            own.estimates(point + d, kind)[0] - own.estimates(point - d, kind)[0] for d in steps
        ]
        assert_allclose(own.estimates(point, kind)[1], np.transpose(numeric) / 2e-6, atol=1e-7)
