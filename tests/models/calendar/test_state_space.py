from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import gammaln

from gridsurv.models.calendar import _state_space as state_space
from gridsurv.models.calendar._state_space import fit_factors


def test_the_forward_backward_algorithm_sums_over_all_paths():
    rng = np.random.default_rng(0)
    first, moves = rng.dirichlet(np.ones(3)), rng.dirichlet(np.ones(3), 3)
    likelihood, joint = rng.random((4, 1, 3)), np.zeros((4, 3))
    for path in map(np.array, product(range(3), repeat=4)):
        weight = first[path[0]] * moves[path[:-1], path[1:]].prod()
        joint[range(4), path] += weight * likelihood[range(4), 0, path].prod()
    log_marginal, states = state_space._smooth(first, moves, likelihood)
    assert_allclose(np.exp(log_marginal), joint[0].sum())
    assert_allclose(states[:, 0], joint / joint[0].sum())


def test_the_counts_are_negative_binomial():
    count = np.array([0.0, 3, 250])
    found = state_space._log_negative_binomial(count, 40.0, 6.0) - gammaln(count + 1)
    assert_allclose(found, stats.nbinom.logpmf(count, 6, 6 / 46))


def test_it_tells_shocks_from_drift_and_from_neither():
    rng, expected = np.random.default_rng(0), np.full(60, 400.0)
    truths = np.ones(60), rng.gamma(16, 1 / 16, 60), np.exp(rng.normal(0, 0.16, 60).cumsum())
    quiet, shocks, drift = (fit_factors(rng.poisson(expected * f), expected, 1) for f in truths)
    assert_allclose(quiet.mean_setting[:3], 0, atol=0.005)
    assert_allclose(shocks.mean_setting[[0, 2]], [0, 0.25], atol=0.04)
    assert_allclose(drift.mean_setting[[0, 2]], [0.16, 0], atol=0.04)
    assert_allclose(shocks.factors, truths[1], rtol=0.2)
    assert drift.future_level == pytest.approx(truths[2][-1], rel=0.15)


@pytest.mark.parametrize(("storms", "level"), [([12], 1), ([19], 1), ([2, 7, 12, 17], 1.8)])
def test_one_extreme_year_adds_nothing_and_recurring_ones_add_their_mean(storms, level):
    expected = np.full(20, 200.0)
    observed = expected.copy()
    observed[storms] *= 5 if len(storms) > 1 else 30
    assert fit_factors(observed, expected, 1).future_level == pytest.approx(level, rel=0.06)


def test_a_huge_quiet_register_is_left_as_it_is():
    expected = np.full(25, 1e5)
    posterior = fit_factors(np.random.default_rng(0).poisson(expected), expected, 1)
    draws = posterior.sample(200, np.ones(5), 1 / expected.sum(), np.random.default_rng(0))
    assert_allclose(np.quantile(draws, [0.025, 0.975]), 1, atol=1e-3)


def test_intervals_hold_the_future_of_a_drifting_level_with_shocks():
    rng, held = np.random.default_rng(0), []
    for _ in range(30):
        factors = np.exp(rng.normal(0, 0.1, 17).cumsum()) * rng.gamma(16, 1 / 16, 17)
        posterior = fit_factors(rng.poisson(50 * factors[:12]), np.full(12, 50.0), 1)
        totals = posterior.sample(500, np.ones(5), 0.0, rng).sum(axis=1)
        held.append(np.mean(totals < factors[12:].sum()))
    assert stats.kstest(held, "uniform").pvalue > 0.05
