"""Bathtub lifetimes against their formula and quadrature."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from gridsurv.models.bathtub._lifetimes import BathtubLifetimes

CASES = [
    ([2000, 50, 25.5], [0.4, 1, 5.3]),
    ([25.5, 25.5, 25.5], [0.01, 1, 5.3]),
    ([400, 100, 45], [0.5, 1, 100]),
    ([30, np.inf, np.inf], [0.5, 1, 2]),
]


@pytest.mark.parametrize(("scales", "shapes"), CASES)
def test_against_the_formula(scales, shapes):
    lifetimes = BathtubLifetimes(np.r_[-np.multiply(shapes, np.log(scales)), shapes])

    def hazard(age):
        return ((age / np.array(scales)) ** shapes).sum()

    for age in (0.0, 3.0, 40.0):
        assert lifetimes.cumulative_hazard(age).item() == pytest.approx(hazard(age))
        ends = age + np.array([0, 1e-6, 1e-3, 1, 4, 8, 20, 44, 50, 1e3, 3e4])
        pieces = [
            quad(lambda t, a=age: np.exp(hazard(a) - hazard(t)), *span)[0]
            for span in pairwise(ends)
        ]
        assert lifetimes.remaining_life(age).item() == pytest.approx(sum(pieces), rel=1e-5)
        shares = np.array([0.01, 0.5, 0.999])
        ages = lifetimes.given(age).quantile(shares)
        assert_allclose(lifetimes.given(age).cdf(ages)[0], shares, rtol=1e-8)
    assert lifetimes.quantile([0, 1]).tolist() == [0, np.inf]
    assert lifetimes.mode().item() == 0
    assert lifetimes.survival([0, np.inf]).tolist() == [[1, 0]]

    fleet = np.r_[0, np.random.default_rng(0).uniform(0, 90, 3000)]
    table, direct = lifetimes.remaining_life(fleet)[:100], lifetimes.remaining_life(fleet[:100])
    assert_allclose(table, direct, rtol=1e-4)
