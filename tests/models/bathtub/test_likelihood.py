"""The bathtub's likelihood against its lifetimes and finite differences."""

import numpy as np
import pytest

from gridsurv.models.bathtub._intervals import _constrain_useful_life
from gridsurv.models.bathtub._lifetimes import BathtubLifetimes
from gridsurv.models.bathtub._likelihood import BathtubLikelihood
from gridsurv.target._records import Records
from tests.support import assert_derivatives, register

POINT = np.array([0.2, 0.3, 0.6, 0.4, 1.0, 3.0])


def test_values_and_derivatives():
    y, weights = register()[1], np.linspace(0.5, 3, 300)
    likelihood = BathtubLikelihood.of(Records.read(y), weights)
    lifetimes = BathtubLifetimes(likelihood.natural(POINT)[0])
    assert likelihood(POINT)[0] == pytest.approx(weights @ lifetimes.log_likelihood(y))
    assert_derivatives(likelihood, POINT)
    assert_derivatives(_constrain_useful_life(likelihood, -0.7), POINT)


def test_condensing_keeps_differences():
    y = register(20_000)[1]
    exact = BathtubLikelihood.of(Records.read(y), np.ones(len(y)))
    condensed, other = exact.condensed(), POINT * [0.5, 1.2, 1, 1.3, 1, 0.8]
    assert len(condensed.exact) + len(condensed.upper) + len(condensed.exposure_ages) < 2000
    gains = [f(other)[0] - f(POINT)[0] for f in (exact, condensed)]
    assert gains[1] == pytest.approx(gains[0], rel=2e-3)
