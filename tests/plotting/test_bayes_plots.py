"""The figures of IPLWeibullBayes show the numbers that it reports."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from tests.support import tolerate_few_failures

PRIOR = stats.lognorm(0.4, scale=2)


@pytest.fixture(scope="module")
def model():
    y = gs.make_target([20, 31, 25, 4, 7, 9], [1, 1, 0, 1, 1, 1])
    return gs.IPLWeibullBayes(2, shape_prior=PRIOR).fit([[2], [2], [2], [4], [4], [4]], y)


@pytest.mark.parametrize("parameter", ["shape", "exponent", "alpha", "scale"])
def test_the_posterior_curve_holds_the_interval(model, parameter):
    ax = gs.plotting.plot_posterior(make_pipeline(model), parameter, ax=Figure().subplots())
    x, density = ax.lines[0].get_data()
    below = np.cumsum(density) * np.diff(np.log(x) if parameter == "scale" else x)[0]
    bounds = model.summary().loc[parameter, ["lower", "upper"]]
    assert np.diff(np.interp(bounds, x, below)) == pytest.approx(0.95, abs=0.01)
    if parameter == "shape":
        assert_allclose(ax.lines[1].get_ydata(), PRIOR.pdf(x), atol=1e-3)


def test_life_against_stress(model):
    ax = gs.plotting.plot_life_stress(model, [4, 2], q=1 - np.exp(-1), ax=Figure().subplots())
    line, working, failed = ax.lines
    assert line.get_ydata()[0] == pytest.approx(model.scale_, rel=2e-3)
    assert_allclose(working.get_xydata(), [[2, 25]])
    assert len(failed.get_xdata()) == 5
    band = ax.collections[0].get_paths()[0].vertices
    at_reference = band[band[:, 0] == 2, 1]
    expected = model.summary().loc["scale", ["lower", "upper"]].to_numpy(float)
    assert_allclose([at_reference.min(), at_reference.max()], expected, rtol=0.01)


@pytest.mark.parametrize(
    ("parameter", "priors"),
    [("shape", ["Prior"]), ("scale", ["Prior (flat, at any height)"]), ("alpha", [])],
)
def test_only_a_parameter_with_its_own_prior_shows_one(model, parameter, priors):
    ax = gs.plotting.plot_posterior(model, parameter, ax=Figure().subplots())
    assert [line.get_label() for line in ax.lines] == ["Posterior", *priors]


@tolerate_few_failures
def test_what_cannot_be_drawn(model):
    fixed = gs.IPLWeibullBayes(shape_prior=2).fit(None, [1.0, 2.0])
    with pytest.warns(gs.IdentifiabilityWarning, match="prior alone"):
        gs.plotting.plot_life_stress(fixed, ax=Figure().subplots())
    with pytest.raises(ValueError, match="fixed by the priors"):
        gs.plotting.plot_posterior(fixed)
    with pytest.raises(ValueError, match="zero or negative"):
        gs.plotting.plot_life_stress(model, [0, 1])
    with pytest.raises(TypeError, match="must end in an IPLWeibullBayes"):
        gs.plotting.plot_posterior(gs.WeibullAFT().fit(None, [1.0, 2.0]))
