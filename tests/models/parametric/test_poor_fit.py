"""The warning that even the best family fits badly."""

import numpy as np
import pytest

import gridsurv as gs
from benchmarks.cure import codes_of_fit, family_fleet
from benchmarks.families import TRUTHS


def test_a_defective_subpopulation_fits_no_family():
    ages = np.r_[30 * np.random.default_rng(0).weibull(0.8, 60), 1500]
    data = None, gs.make_target(ages, ages < 1500), np.r_[np.ones(60), 5000]
    with pytest.warns(gs.IdentifiabilityWarning, match="Try WeibullCure") as caught:
        best = gs.ParametricLifetime("auto").fit(*data)
    assert (caught[0].message.code, caught[0].message.family) == ("poor_fit", best.family_)
    assert gs.WeibullCure().fit(*data).aic_ < best.aic_ - 50


@pytest.mark.parametrize("records", ["truncated", "inspected", "whole years"])
def test_a_true_family_does_not_warn(records):
    y = family_fleet(TRUTHS["weibull"], 2000, records, np.random.default_rng(0))
    assert "poor_fit" not in codes_of_fit(gs.ParametricLifetime("auto"), None, y)


def test_a_slight_misfit_does_not_warn_however_large_the_register():
    y = gs.make_target(np.random.default_rng(0).gamma(4, size=3000))
    assert codes_of_fit(gs.ParametricLifetime("auto"), None, y, np.full(3000, 1000)) == []
