"""What probability paper, remaining life and the stack of modes draw."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import gridsurv as gs
from benchmarks.families import TRUTHS, fleet
from gridsurv.plotting import plot_modes, plot_probability, plot_remaining_life
from tests.support import register


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize("family", ["weibull", "lognormal", "normal"])
def test_a_family_is_straight_on_its_paper(family, ax):
    y = fleet(TRUTHS[family], 5000, np.random.default_rng(0))
    y = y[y["time"] > 28]
    y["entry"] = 28
    plot_probability(gs.ParametricLifetime(family).fit(None, y), None, y, ax=ax)
    ax.figure.draw_without_rendering()
    points, line = (drawn.get_xydata() for drawn in ax.lines)
    assert_allclose(np.corrcoef(ax.transData.transform(line).T)[0, 1], 1, atol=1e-9)
    assert_allclose(points[:, 1], TRUTHS[family].cdf(points[:, 0])[0], atol=0.05)
    assert len(points) <= 1000
    assert len(ax.collections) == 1


def test_covariates_are_taken_out_of_the_ages(ax):
    X, y = register(3000, mixed=False)
    plot_probability(gs.WeibullAFT().fit(X, y), X, y, ax=ax)
    points, line = (drawn.get_xydata().T for drawn in ax.lines)
    assert_allclose(points[1], np.interp(points[0], *line), atol=0.03)
    assert "Equivalent age" in ax.get_xlabel()


def test_remaining_life(ax):
    X, y = register()
    model, two = gs.ParametricLifetime("exponential").fit(X, y), X[:2].set_axis(["_T1", "$T2$"])
    plot_remaining_life(model, two, n_draws=20, random_state=0, ax=ax)
    for line, mean in zip(ax.lines, model.predict_lifetimes(two).mean(), strict=True):
        assert_allclose(line.get_ydata(), mean)
    assert len(ax.get_legend().texts) == len(ax.collections) == 2


@pytest.mark.parametrize(("kind", "total"), [("incidence", 1 - np.exp(-4.5)), ("hazard", 0.45)])
def test_many_modes_stack_to_the_whole(kind, total, ax):
    modes = {f"m{k}": gs.make_lifetimes("exponential", rate=k / 100) for k in range(1, 10)}
    plot_modes(gs.make_lifetimes("modes", **modes), ages=[0, 5, 10], kind=kind, ax=ax)
    assert_allclose(ax.collections[-1].get_paths()[0].vertices[:, 1].max(), total)
    names = [text.get_text() for text in ax.get_legend().texts]
    assert (names[0], names[-1]) == ("3 other modes", "m9")


def test_bad_input(ax):
    X, y = register()
    model = gs.ParametricLifetime().fit(X, y)
    with pytest.raises(ValueError, match="wider than"):
        plot_probability(model, X, y, ax=ax)
    with pytest.raises(ValueError, match="at most 7 assets"):
        plot_remaining_life(model, X, ax=ax)
    with pytest.raises(ValueError, match="one name for each"):
        plot_remaining_life(model, X[:2], labels=["a"], ax=ax)
    with pytest.raises(ValueError, match="no failure modes"):
        plot_modes(model, pd.DataFrame(X[:1]), ax=ax)
