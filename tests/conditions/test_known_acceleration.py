import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.base import clone

import gridsurv as gs
from tests.transformers import inspected_fleet, inspection_model

INSPECTIONS, X, Y, STEPS = inspected_fleet(300)
X_MAKES = X.assign(make=np.arange(len(X)) % 10)


def fit(model, acceleration, X=X, law=gs.LogLinear):
    return inspection_model(INSPECTIONS, clone(model), law(1, acceleration=acceleration)).fit(X, Y)


@pytest.mark.parametrize(
    ("model", "X"),
    [(gs.WeibullPH(), X), (gs.WeibullAFT(), X_MAKES), (gs.WeibullFrailty("make"), X_MAKES)],
)
def test_fixing_the_estimate_gives_the_same_fit_with_less_uncertainty(model, X):
    free = fit(model, None, X)
    known = fit(model, free[-1].acceleration_[0], X)
    first, second = free[-1].summary(), known[-1].summary()
    assert_allclose(second["estimate"], first["estimate"], rtol=1e-4, atol=1e-6)
    assert second.loc["score", "std_error"] == 0 < first.loc["score", "std_error"]
    assert known[-1].aic_ == pytest.approx(free[-1].aic_ - 2)
    assert_allclose(known.predict(X[:5]), free.predict(X[:5]), rtol=1e-4)


def test_proportional_hazards_equal_a_likelihood_written_out():
    def loss(logs):
        scale, shape = np.exp(logs)
        pace = np.exp(0.5 * (STEPS["score"] - 1)) / scale
        start, stop = (pace * STEPS["start"]) ** shape, (pace * STEPS["stop"]) ** shape
        return (stop - start).sum() - np.log(shape * stop / STEPS["stop"])[STEPS["event"]].sum()

    best, model = (
        minimize(loss, [4.0, 0.5], method="Nelder-Mead", tol=1e-9),
        fit(gs.WeibullPH(), 0.5),
    )
    assert_allclose([model[-1].scale_, model[-1].shape_], np.exp(best.x), rtol=1e-6)
    steps = 1e-4 * np.eye(2)
    curvature = [
        [
            loss(best.x + a + b)
            - loss(best.x + a - b)
            - loss(best.x - a + b)
            + loss(best.x - a - b)
            for a in steps
        ]
        for b in steps
    ]
    assert_allclose(model[-1].covariance_[:2, :2], np.linalg.inv(curvature) * 4e-8, rtol=1e-3)
    lower = model[-1].summary(method="profile").loc["scale", "lower"]
    profile = minimize(lambda shape: loss([np.log(lower), shape[0]]), [0.5]).fun
    assert profile - best.fun == pytest.approx(1.92, abs=0.01)


def test_a_known_value_can_be_tested():
    free, known = fit(gs.WeibullPH(), None), fit(gs.WeibullPH(), 0.9)
    test = gs.evaluation.likelihood_ratio_test(known, free)
    assert (test["degrees_of_freedom"], test["p_value"] < 0.01) == (1, True)
    with pytest.raises(gs.InputError, match="only full fixes that score"):
        gs.evaluation.likelihood_ratio_test(known, fit(gs.WeibullPH(), 0.3, X_MAKES))


def test_the_bayesian_model_fixes_its_exponent():
    model = fit(gs.IPLWeibullBayes(), 0.8, law=gs.PowerLaw)[-1]
    assert model.exponent_ == pytest.approx(0.8)
    assert model.shape_ == pytest.approx(
        fit(gs.WeibullPH(), 0.8, law=gs.PowerLaw)[-1].shape_, rel=0.02
    )
    with pytest.raises(gs.InputError, match="not both"):
        fit(gs.IPLWeibullBayes(exponent_prior=(0, 2)), 0.8, law=gs.PowerLaw)


def test_a_constant_stress_may_have_a_known_effect():
    law, options = gs.LogLinear(acceleration=0.5), {"before": {"score": 2}}
    model = inspection_model(INSPECTIONS.assign(score=2), gs.WeibullAFT(), law, **options).fit(X, Y)
    assert model[-1].scale_ == pytest.approx(np.e * gs.WeibullAFT().fit(None, Y).scale_, rel=1e-5)


def test_a_plain_transformer_cannot_pass_it_on():
    with pytest.raises(gs.InputError, match="only through a ConditionBinner"):
        gs.Arrhenius(110, acceleration=1.29).fit([[100.0]])
