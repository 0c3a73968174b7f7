"""`target_from_events`, and how other tools meet its target."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import train_test_split

import gridsurv as gs
from gridsurv.target import Records
from tests.repairs import repaired_fleet

INSTALLED = pd.Series({"A": "2000-01-01", "B": "2000-01-11", "C": "2000-01-21"})
EVENTS = pd.Series(["2000-01-26", "2000-01-11", "2000-01-26", "2000-02-01"], list("ABAC"))


def test_dates_become_ages_at_noon_and_ties_are_kept():
    removed = pd.Series({"B": "2000-01-15"})
    options = {"as_of": "2000-02-01", "observed_from": "2000-01-06", "removed_on": removed}
    y = gs.target_from_events(INSTALLED, EVENTS, **options, unit="day")
    assert_allclose([y["entry"], y["time"]], [[5, 0, 0], [31, 4, 11]])
    assert [ages.tolist() for ages in y["ages"]] == [[25.5, 25.5], [0.5], [11]]


def test_a_series_is_matched_by_asset_and_a_log_may_be_empty():
    installed, end = pd.Series({"A": 0, "B": 5}), pd.Series({"B": 7, "A": 9})
    y = gs.target_from_events(installed, pd.Series([], dtype=float), as_of=end)
    assert_array_equal([y["time"], y["event"]], [[9, 2], [0, 0]])


def test_the_target_survives_slicing_and_becoming_a_frame():
    _, y, _ = repaired_fleet(50)
    rows, part = train_test_split(np.arange(50), y, random_state=0)[::2]
    for records in (
        Records.read(pd.DataFrame(part), repeated=True),
        Records.read(y, repeated=True)[rows],
    ):
        assert_array_equal(records.each_failure()[1], np.concatenate(y["ages"][rows]))
        assert_array_equal(records.counts, list(map(len, y["ages"][rows])))


@pytest.mark.parametrize(
    ("changes", "match"),
    [
        ({"events": EVENTS.rename({"B": "Z"})}, r"names no asset of installed.* 1 row \('Z'\)"),
        ({"events": EVENTS.replace("2000-01-11", "2000-01-10")}, "is before installed"),
        ({"events": EVENTS.replace("2000-01-11", None)}, "has no date"),
        ({"events": EVENTS.to_list()}, "must be a pandas Series"),
        ({"installed": INSTALLED.rename({"B": "A"})}, "repeats an asset"),
        ({"as_of": "2000-01-31"}, r"is after as_of in 1 row \('C'\)"),
        ({"observed_from": "2000-01-12"}, "is before observed_from"),
        ({"removed_on": pd.Series({"A": "2000-01-25"})}, "is after removed_on in 2 rows"),
        ({"as_of": ["2001-01-01"] * 2}, "Inconsistent numbers of rows"),
    ],
)
def test_what_does_not_fit_is_refused(changes, match):
    arguments = {"installed": INSTALLED, "events": EVENTS, "as_of": "2000-02-01"} | changes
    with pytest.raises((gs.InputError, gs.InputTypeError), match=match):
        gs.target_from_events(**arguments)


def test_a_log_that_was_not_indexed_by_asset_is_refused():
    with pytest.raises(gs.InputError, match="has the default index"):
        gs.target_from_events(pd.Series(np.zeros(30)), pd.Series(np.ones(20)), as_of=5)


def test_an_edited_target_is_refused():
    y = repaired_fleet(50)[1]
    y["time"] = np.maximum(y["time"] - 10, y["entry"] + 0.5)
    with pytest.raises(gs.InputError, match="do not agree with its entry, time and event"):
        gs.RecurrentWeibull().fit(None, y)


KNOWN = gs.make_lifetimes("weibull", scale=40, shape=2)


@pytest.mark.parametrize(
    "call",
    [
        lambda y: gs.WeibullAFT().fit(None, y),
        lambda y: gs.KaplanMeierBaseline().fit(None, y),
        lambda y: gs.IPLWeibullBayes().fit(None, y),
        lambda y: gs.BathtubKernel().fit(None, y),
        lambda y: gs.FailureModeModel().fit(None, y),
        lambda y: gs.evaluation.concordance_index(y, KNOWN),
        lambda y: gs.evaluation.lifelines_frame(None, y),
        lambda y: gs.plotting.plot_survival(KNOWN, None, y),
        lambda y: gs.compare_models({"a": gs.RecurrentWeibull()}, None, y, scoring="brier_score"),
        lambda y: gs.backtest_failures(KNOWN, None, y, installed=-y["time"], cutoff=-5),
        KNOWN.log_likelihood,
    ],
)
def test_tools_for_single_failures_refuse_it(call):
    with pytest.raises(gs.InputError, match="y has repeated failures") as raised:
        call(repaired_fleet(50)[1])
    assert raised.value.code == "repeated_failures"
