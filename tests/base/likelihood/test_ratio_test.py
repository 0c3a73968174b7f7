import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from numpy.testing import assert_allclose

import gridsurv as gs
from gridsurv.evaluation import likelihood_ratio_test
from tests.support import register, weather_log, weather_pipeline, wrong_form


def test_agrees_with_lifelines():
    X, y = register(40, mixed=False)
    peer = (
        WeibullAFTFitter().fit(X.join(pd.DataFrame(y)), "time", "event").log_likelihood_ratio_test()
    )
    found = likelihood_ratio_test(gs.WeibullPH().fit(None, y), gs.WeibullAFT().fit(X, y))
    assert_allclose(found, [peer.test_statistic, 2, peer.p_value], rtol=1e-4)


def test_models_that_are_not_nested_are_refused():
    X, y = register()
    full = gs.WeibullAFT().fit(X, y)
    for small, large, message in [
        (full, gs.WeibullAFT().fit(None, y), "more free parameters"),
        (gs.WeibullAFT().fit(None, y[1:]), full, "different records"),
        (gs.WeibullAFT(alpha=1).fit(None, y), full, "penalised"),
        (gs.WeibullAFT().fit(None, y), gs.WeibullAFT(shape=2).fit(X, y), "fixes that shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            likelihood_ratio_test(small, large)
    with pytest.raises(ValueError, match="covariate that full lacks"):
        likelihood_ratio_test(gs.WeibullAFT().fit(X[["load"]] ** 2, y), full)
    assert (
        likelihood_ratio_test(gs.WeibullAFT().fit(1e6 * X[["load"]] + 3, y), full)["p_value"] < 0.01
    )
    modes = gs.make_target(y["time"], y["event"], mode=["leak", "arc"] * 150)
    fits = [gs.FailureModeModel(f).fit(None, modes) for f in ("exponential", "weibull")]
    with pytest.raises(ValueError, match="needs maximum-likelihood fits"):
        likelihood_ratio_test(*fits)


@pytest.mark.filterwarnings("ignore:The bins are too coarse")
@wrong_form
def test_a_stress_can_be_tested_within_one_model_only():
    X, y = gs.datasets.simulate_fleet(weather_log(), random_state=0)
    heat = weather_pipeline(gs.WeibullAFT(), stresses={"temp_c": gs.Arrhenius(25)}).fit(X, y)
    assert (
        likelihood_ratio_test(heat, weather_pipeline(gs.WeibullAFT()).fit(X, y))["p_value"] < 1e-6
    )
    with pytest.raises(ValueError, match="PH and AFT differ"):
        likelihood_ratio_test(heat, weather_pipeline(gs.WeibullPH()).fit(X, y))
    with pytest.raises(ValueError, match="bins differ"):
        likelihood_ratio_test(heat, weather_pipeline(gs.WeibullAFT(), method="mean").fit(X, y))
