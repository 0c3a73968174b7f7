"""Failures that were not recorded are told from a period of life in which nothing fails."""

import numpy as np
import pytest

from benchmarks.late_records import FLEETS, warns


@pytest.mark.parametrize("fleet", FLEETS[1:])
@pytest.mark.parametrize("life", ["Lognormal", "None fail for 10 years", "None fail for 25 years"])
def test_a_failure_free_period_is_no_gap_in_the_records(life, fleet):
    rng = np.random.default_rng(0)
    assert not warns(life, fleet, 0, rng)
    assert warns(life, fleet, 2000, rng)
