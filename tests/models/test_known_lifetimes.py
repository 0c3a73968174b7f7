"""`make_lifetimes` against SciPy's distributions and quadrature."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import gridsurv as gs
from tests.support import assert_valid_curves

CASES = [
    ("weibull", {"shape": 3, "scale": 40}, stats.weibull_min(3, scale=40)),
    ("weibull", {"shape": 0.6, "scale": 40}, stats.weibull_min(0.6, scale=40)),
    ("weibull3", {"shape": 2, "scale": 30, "location": 8}, stats.weibull_min(2, 8, 30)),
    ("lognormal", {"mu": 3.4, "sigma": 0.7}, stats.lognorm(0.7, scale=np.exp(3.4))),
    ("normal", {"mu": 30, "sigma": 11}, stats.norm(30, 11)),
    ("exponential", {"rate": 0.04}, stats.expon(scale=25)),
]
AGES = np.array([0.5, 5, 20, 60, 150])


@pytest.mark.parametrize(("family", "parameters", "truth"), CASES)
def test_every_method_matches_scipy(family, parameters, truth):
    lifetimes = gs.make_lifetimes(family, **parameters)
    assert_valid_curves(lifetimes, AGES)
    assert_allclose(lifetimes.survival([0, *AGES, np.inf])[0], truth.sf([0, *AGES, np.inf]))
    assert_allclose(lifetimes.density(AGES)[0], truth.pdf(AGES))
    assert_allclose(lifetimes.quantile([0.01, 0.5, 0.999]), truth.ppf([0.01, 0.5, 0.999]))
    assert_allclose(lifetimes.given(20).median(), truth.isf(truth.sf(20) / 2))
    for age in (0, 5, 60):
        area = quad(truth.sf, age, np.inf, epsabs=0)[0] / (truth.sf(age) if age else 1)
        assert_allclose(lifetimes.remaining_life(age), area, rtol=1e-6)
    grid = np.linspace(1e-9, 60, 6001)
    assert_allclose(lifetimes.mode(), grid[truth.pdf(grid).argmax()], atol=0.01)
    y = gs.make_target([20, 30, 30, 30], [1, 0, 1, 1], entry=[0, 9, 9, 0], lower=[20, 30, 25, 0])
    chances = [truth.pdf(20), truth.sf(30), truth.sf(25) - truth.sf(30), truth.cdf(30)]
    expected = np.log(chances) - truth.logsf(9) * np.array([0, 1, 1, 0])
    assert_allclose(lifetimes.log_likelihood(y), expected)


@pytest.mark.parametrize(("family", "parameters", "truth"), CASES)
def test_an_age_where_survival_underflows(family, parameters, truth):
    lifetimes = gs.make_lifetimes(family, **parameters)
    assert_allclose(lifetimes.remaining_life(1e30) * lifetimes.hazard(1e30), 1, rtol=0.01)


@pytest.mark.parametrize(
    ("family", "spread"),
    [
        ("weibull", {"shape": [0.7, 3]}),
        ("weibull3", {"shape": [0.7, 3], "location": 5}),
        ("lognormal", {"sigma": [0.3, 1]}),
        ("normal", {"sigma": 4}),
        ("exponential", {}),
    ],
)
def test_vendors_figures(family, spread):
    assert_allclose(gs.make_lifetimes(family, mean=30, **spread).mean(), 30, rtol=1e-6)
    assert_allclose(gs.make_lifetimes(family, median=30, **spread).median(), 30)
    assert_allclose(gs.make_lifetimes(family, b10=30, **spread).cdf(30), 0.1)


def test_a_normal_with_mass_below_zero():
    with pytest.warns(gs.DataQualityWarning, match="15.9% of its mass below age zero"):
        lifetimes = gs.make_lifetimes("normal", mu=10, sigma=10)
    assert lifetimes.quantile(0.1) == 0
    both = gs.make_lifetimes("modes", a=lifetimes, b=gs.make_lifetimes("exponential", scale=9))
    incidence = both.incidence([0, 0, 5])
    assert_allclose(incidence["a"][0, :2], stats.norm.cdf(-1))
    assert_allclose(incidence["a"] + incidence["b"], both.cdf([0, 0, 5]))


@pytest.mark.parametrize("start", [0, 12])
def test_incidence_matches_quadrature(start):
    chosen = {str(i): CASES[i] for i in (0, 1, 2, 3)}
    parts = {name: gs.make_lifetimes(case[0], **case[1]) for name, case in chosen.items()}
    lifetimes = gs.make_lifetimes("modes", **parts).given(start)
    ages = [30, 13, np.inf]
    incidence = lifetimes.incidence(ages)
    assert_allclose(sum(incidence.values()), lifetimes.cdf(ages))
    whole = gs.make_lifetimes("modes", **parts)
    for name, part in parts.items():

        def rate(age, part=part):
            return (part.hazard(age) * whole.survival(age)).item()

        areas = [quad(rate, start, min(age, 200), epsabs=1e-7)[0] for age in ages]
        assert_allclose(incidence[name], areas / whole.survival(start), atol=5e-6)


def test_modes_broadcast_and_add_their_hazards():
    lifetimes = gs.make_lifetimes(
        "modes",
        a=gs.make_lifetimes("exponential", rate=[0.1, 0.3]),
        b=gs.make_lifetimes("exponential", rate=0.1),
    )
    assert_allclose(lifetimes.mean(), [5, 2.5])
    assert_allclose(lifetimes.incidence(np.inf)["a"][:, 0], [0.5, 0.75])
    assert_allclose(next(lifetimes[1].draws(1)).median(), np.log(2) / 0.4)


@pytest.mark.parametrize(
    ("family", "parameters", "error", "message"),
    [
        ("gamma", {}, ValueError, "family must be one of 'weibull'"),
        ("weibull", {"scale": 4}, TypeError, "takes shape, and one of scale, mean"),
        ("weibull", {"shape": 2, "scale": 4, "mean": 4}, TypeError, "got shape, scale, mean"),
        ("weibull", {"shape": 2, "scale": 4, "location": 1}, TypeError, "got shape, scale, loc"),
        ("weibull", {"shape": [1, 2], "scale": [1, 2, 3]}, ValueError, "shape has 2, scale has 3"),
        ("exponential", {"scale": pd.Series({"T1": 0})}, ValueError, r"positive in 1 row \('T1"),
        ("exponential", {"scale": None}, ValueError, "NaN"),
        ("exponential", {"scale": "40"}, ValueError, "must hold numbers"),
        ("lognormal", {"mu": 9000, "sigma": 1}, ValueError, "use median="),
        ("weibull3", {"shape": 2, "b10": 4, "location": 5}, ValueError, "not above location"),
        ("modes", {"leak": 3}, TypeError, "a Lifetimes under each mode"),
    ],
)
def test_bad_parameters(family, parameters, error, message):
    with pytest.raises(error, match=message):
        gs.make_lifetimes(family, **parameters)
