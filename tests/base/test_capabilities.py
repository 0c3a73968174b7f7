"""What each kind of lifetimes says that it can do is what it does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridsurv as gs
from tests.base.models import Gompertz
from tests.support import register

Y = register(mixed=False)[1]
MODES = gs.make_target(Y["time"], Y["event"], mode=["arc", "leak"] * 150)
KNOWN = gs.make_lifetimes("weibull", scale=40, shape=2)
BATCHES = {
    "known": lambda: KNOWN,
    "known modes": lambda: gs.make_lifetimes("modes", arc=KNOWN, leak=KNOWN),
    "weibull": lambda: gs.WeibullAFT().fit(None, Y).predict_lifetimes(),
    "gompertz": lambda: Gompertz().fit(None, Y).predict_lifetimes(),
    "modes": lambda: gs.FailureModeModel().fit(None, MODES).predict_lifetimes(),
    "bayes": lambda: gs.IPLWeibullBayes().fit(None, Y[:30]).predict_lifetimes(),
    "kaplan-meier": lambda: gs.KaplanMeierBaseline().fit(None, Y).predict_lifetimes(),
}


@pytest.mark.parametrize("name", BATCHES)
def test_capabilities(name):
    batch = BATCHES[name]()
    for lifetimes, age in ((batch, 0), (batch.given(10), 10), (batch.given(10).given(4)[[0]], 10)):
        draws = list(lifetimes.draws(2, random_state=0))
        differ = draws[0].survival(30) != draws[1].survival(30)
        assert lifetimes.has_parameter_uncertainty == differ.item()
        assert not draws[0].has_parameter_uncertainty
        assert lifetimes.is_posterior_predictive == (name == "bayes")
        assert lifetimes.is_step_function == (name == "kaplan-meier")
        assert lifetimes.has_density
        assert lifetimes.survived_age == age
        last = min(lifetimes.last_known_age.item(), 100)
        unknown = np.isnan(lifetimes.survival([last, last + 1]))[0]
        assert list(unknown) == [False, name == "kaplan-meier"]
        assert sorted(lifetimes.failure_modes) == ["arc", "leak"] * name.endswith("modes")
        if modes := lifetimes.failure_modes:
            assert_allclose(
                np.prod([m.survival(30) for m in modes.values()]), lifetimes.survival(30)
            )
    assert np.isfinite(batch.extended().cumulative_hazard(200))
