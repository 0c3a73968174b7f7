"""A survivor's `lower` is used or reported, and never dropped in silence."""

import numpy as np
import pandas as pd
import pytest

import gridsurv as gs


@pytest.mark.parametrize("end", [np.inf, np.nan])
def test_an_open_interval_is_right_censoring_at_its_lower_end(end):
    y = gs.make_target([20, 30, end, end], [1, 1, 0, 0], lower=[10, 20, 30, 25])
    assert list(y["time"]) == [20, 30, 30, 25]
    with pytest.raises(gs.InputError, match=r"still working at lower, give it event=False"):
        gs.make_target([20, end], lower=[10, 30])
    with pytest.raises(gs.InputError, match="time is NaN or infinite"):
        gs.make_target([20, end], [1, 0], lower=[10, 0])


@pytest.mark.parametrize(
    ("time", "lower"),
    [([20, 30], [20, 25]), ([20, 30], [20, 0]), ([20, 999], [0, 25])],
    ids=["interval as in lifelines", "left-censored as in lifelines", "placeholder"],
)
def test_a_survivor_with_an_interval_is_reported(time, lower):
    y = pd.DataFrame({"time": time, "event": [True, False], "lower": lower}, index=["T1", "T2"])
    for read in (lambda: gs.make_target(**y), lambda: gs.WeibullAFT(shape=2).fit(None, y)):
        with pytest.warns(gs.DataQualityWarning, match="lower below time") as caught:
            read()
        assert [(w.message.code, list(w.message.rows)) for w in caught] == [
            ("survivor_interval", ["T2"])
        ]


def test_a_survey_may_give_every_asset_its_entry_age():
    y = gs.make_target([9, 9], [1, 0], entry=[5, 5], lower=[5, 5])
    lifetimes = gs.make_lifetimes("exponential", scale=4)
    np.testing.assert_allclose(lifetimes.log_likelihood(y), [np.log(1 - np.exp(-1)), -1])
