import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

from gridsurv._numerics import maximise
from gridsurv.exceptions import InputError


def valley(x):
    return -rosen(x), -rosen_der(x), -rosen_hess(x)


def test_climbs_where_the_objective_is_not_concave():
    optimum = maximise(valley, np.array([-1.2, 3.0]))
    assert optimum.converged
    assert not optimum.diverging.any()
    assert_allclose(optimum.parameters, 1, atol=1e-4)
    factor, undetermined = optimum.covariance_factor()
    assert_allclose(factor @ factor.T, np.linalg.inv(-optimum.hessian))
    assert not undetermined.any()


def test_stops_on_a_bound():
    optimum = maximise(valley, np.zeros(2), upper=np.array([0.5, np.inf]))
    assert_allclose(optimum.parameters, [0.5, 0.25], atol=1e-6)
    assert list(optimum.free) == [False, True]


def test_names_the_parameter_that_runs_away():
    def objective(x):
        tail = np.exp(x[1])
        return -(x[0] ** 2) - tail, np.array([-2 * x[0], -tail]), np.diag([-2, -tail])

    assert list(maximise(objective, np.ones(2)).diverging) == [False, True]


def test_reports_running_out_of_steps():
    assert not maximise(valley, np.array([-1.2, 1.0]), max_iter=3).converged


def test_refuses_a_start_outside_the_domain():
    def objective(x):
        return np.log(x[0]), 1 / x, np.diag(-1 / x**2)

    with pytest.raises(InputError, match="not finite at the starting values") as caught:
        maximise(objective, np.array([-1.0]))
    assert caught.value.code == "non_finite_likelihood"
