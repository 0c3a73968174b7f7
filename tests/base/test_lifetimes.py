import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import gridsurv as gs
from gridsurv.models.parametric._weibull_lifetimes import WeibullLifetimes
from tests.support import assert_valid_curves, register

SCALES = np.array([3.0, 40.0])


class FromScipy(gs.Lifetimes):
    """A family with nothing but its hazard, so every derived quantity is the general one."""

    def __init__(self, distribution, scales):
        self.distribution, self.scales = distribution, scales

    def __len__(self):
        return len(self.scales)

    def take(self, rows):
        return FromScipy(self.distribution, self.scales[rows])

    def compute_cumulative_hazard(self, ages):
        with np.errstate(over="ignore", divide="ignore"):
            return -self.distribution.logsf(ages / self.scales[:, None])

    def compute_log_hazard(self, ages):
        scaled = ages / self.scales[:, None]
        with np.errstate(all="ignore"):
            log_density = self.distribution.logpdf(scaled) - np.log(self.scales[:, None])
            return log_density - self.distribution.logsf(scaled)


def closed_form(shape):
    return WeibullLifetimes(np.array([0, np.log(shape), -shape]), np.log(SCALES)[:, None])


def general(shape):
    return FromScipy(stats.weibull_min(shape), SCALES)


@pytest.mark.parametrize("family", [closed_form, general])
@pytest.mark.parametrize("shape", [0.2, 1.0, 3.0, 50.0])
def test_weibull_against_scipy(family, shape):
    lifetimes, truth = family(shape), stats.weibull_min(shape, scale=SCALES)
    ages = SCALES * np.array([[0.01], [0.9], [1.02]])
    assert_allclose(lifetimes.survival(ages.T), truth.sf(ages).T)
    assert_allclose(lifetimes.cdf(ages.T), truth.cdf(ages).T)
    assert_allclose(lifetimes.density(ages.T), truth.pdf(ages).T)
    assert_allclose(lifetimes.hazard(ages.T), (truth.pdf(ages) / truth.sf(ages)).T)
    for q in (0, 1e-12, 0.1, 0.5, 1 - 1e-9, 1):
        assert_allclose(lifetimes.quantile(q), truth.ppf(q), rtol=1e-9)
    assert_allclose(lifetimes.mean(), truth.mean(), rtol=1e-8)
    mode = SCALES * max(1 - 1 / shape, 0) ** (1 / shape)
    assert_allclose(lifetimes.mode(), mode, rtol=1e-5, atol=1e-9)
    survivor = stats.weibull_min(shape, scale=3)
    pieces = [integrate.quad(survivor.sf, 2.9 * 2**k, 2.9 * 2 ** (k + 1))[0] for k in range(5)]
    tail = sum(
        integrate.quad(survivor.sf, 92.8 * 4**k, 92.8 * 4 ** (k + 1))[0]
        for k in range(20 * (shape < 1))
    )
    assert_allclose(lifetimes.remaining_life(2.9)[0], (sum(pieces) + tail) / survivor.sf(2.9))
    assert_allclose(lifetimes.given(2.9).median()[0], survivor.isf(survivor.sf(2.9) / 2))


@pytest.mark.parametrize(
    "distribution", [stats.lognorm(2.5), stats.lomax(1.5), stats.weibull_min(2, loc=5)]
)
def test_general_mean_and_median_of_other_families(distribution):
    lifetimes = FromScipy(distribution, SCALES)
    assert_allclose(lifetimes.mean(), distribution.mean() * SCALES, rtol=1e-7)
    assert_allclose(lifetimes.median(), distribution.median() * SCALES)


def test_an_infinite_mean_is_infinite():
    assert np.isinf(FromScipy(stats.lomax(0.9), SCALES).mean()).all()


@pytest.mark.parametrize("family", [closed_form, general])
def test_an_asset_whose_survival_underflows(family):
    lifetimes = family(3.0)[0]
    assert lifetimes.survival(300) == 0
    # So far out, the wait is exponential at the present hazard.
    assert_allclose(lifetimes.remaining_life(300), 1e-4, rtol=1e-5)
    assert_allclose(lifetimes.given(300).survival(300.0001), np.exp(-1), rtol=1e-5)


def test_given_keeps_the_age_axis():
    lifetimes = closed_form(3.0)[1]
    survivors = lifetimes.given(30)
    assert_allclose(survivors.survival([10, 30, 50])[0], [1, 1, np.exp(0.75**3 - 1.25**3)])
    assert survivors.hazard(10) == survivors.density(10) == 0
    assert_allclose(survivors.mean(), 30 + lifetimes.remaining_life(30))
    assert_allclose(survivors.given(20).median(), survivors.median())
    assert lifetimes.given(60).mode() == 60
    assert_allclose(survivors.renewed(30).mean(), lifetimes.mean())
    assert survivors.log_likelihood(gs.make_target([20])) == -np.inf
    assert_allclose(survivors.log_likelihood([50.0]), np.log(survivors.density(50))[0])


def test_log_likelihood_of_every_kind_of_record():
    truth = stats.weibull_min(3, scale=40)
    y = gs.make_target(
        [30, 30, 30, 30, 30, 12, 0],
        [1, 0, 1, 1, 1, 0, 0],
        entry=[10, 10, 0, 10, 10, 12, 0],
        lower=[np.nan, np.nan, 0, 20, 5, np.nan, np.nan],
    )
    F, entered = truth.cdf, truth.sf(y["entry"])
    chance = [truth.pdf(30), truth.sf(30), F(30), F(30) - F(20), F(30) - F(10), truth.sf(12), 1]
    for family in (closed_form, general):
        assert_allclose(family(3.0)[1].log_likelihood(y), np.log(chance / entered), atol=1e-12)


def test_slicing_and_broadcasting():
    lifetimes = closed_form(2.0)
    assert [len(lifetimes[key]) for key in (0, slice(None), [1, 1, 0], [True, False], [])] == [
        1,
        2,
        3,
        1,
        0,
    ]
    assert_array_equal(lifetimes[::-1].mean(), lifetimes.mean()[::-1])
    assert lifetimes[1].survival(np.ones((5, 3))).shape == (5, 3)
    assert lifetimes[1].remaining_life([1, 2, 3]).shape == (3,)
    assert len(lifetimes[1].given([1, 2, 3])) == len(lifetimes[1].renewed([1, 2, 3])) == 3
    assert lifetimes[[]].mean().shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.survival([-1]), "ages is NaN or negative"),
        (lambda x: x.remaining_life([1, 2, 3]), "3 rows.*2 assets"),
        (lambda x: x.given(np.nan), "age is NaN"),
        (lambda x: x.quantile(10), "probability"),
        (lambda x: x.survival_band([1], level=95), "such as 0.95"),
        (lambda x: x.incidence([1]), "no failure modes"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(closed_form(2.0))


def test_samples_follow_the_distribution():
    lifetimes = closed_form(3.0).given(2)
    sample = lifetimes.sample(4000, random_state=0)
    assert_array_equal(sample, lifetimes.sample(4000, random_state=0))
    for shares in lifetimes.cdf(sample):
        assert stats.kstest(shares, "uniform").pvalue > 0.001


def test_bands_agree_with_draws():
    X, y = register(2000)
    lifetimes = gs.WeibullAFT().fit(X, y).predict_lifetimes(X[:3]).given(10)
    assert_valid_curves(lifetimes, np.linspace(1, 200, 50))
    curves = [draw.survival([20, 40]) for draw in lifetimes.draws(3000, random_state=0)]
    lower, upper = lifetimes.survival_band([20, 40], level=0.9)
    assert (
        abs(np.quantile(curves, [0.05, 0.95], axis=0) - [lower, upper]) < 0.06 * (upper - lower)
    ).all()


def test_bands_cover_the_truth():
    held = []
    for seed in range(300):
        X, y = register(150, seed=seed)
        lifetimes = gs.WeibullAFT().fit(X.to_numpy(), y).predict_lifetimes([[0, 0]])
        lower, upper = lifetimes.survival_band(30)
        held.append(lower <= np.exp(-(0.75**2)) <= upper)
    assert 0.92 <= np.mean(held) <= 0.98
