"""FleetLedger against small ledgers worked by hand."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gridsurv as gs

NAN = np.nan


def totals(**changes):
    columns = {
        "year": [2000, 2001, 2002, 2004],
        "installed": [10, 5.5, 4, 2],
        "removed": [0, 0, 3, 8],
        "failures": [0, NAN, 2, 3],
    }
    return pd.DataFrame(columns | changes)


def known(*rows):
    return pd.DataFrame(rows, columns=["year", "vintage", "removed"])


def test_removals_take_the_oldest_and_an_absent_year_is_unknown():
    ledger = gs.FleetLedger(totals())
    assert_array_equal(ledger.stock().loc[2003], [7, 5.5, 4, 0, 0])
    assert_array_equal(ledger.stock().loc[2004], [0, 4.5, 4, 0, 2])
    assert_array_equal(ledger.to_frame()["failures"], [0, NAN, 2, NAN, 3])
    X, y = ledger.training_data()
    assert y.to_dict() == {2000: 0, 2002: 2, 2004: 3}
    assert X.shape == (3, 150)
    assert_array_equal(X.loc[2004, :"age_5"], [2, 0, 4, 4.5, 0])


@given(st.permutations(range(4)))
def test_rows_may_come_in_any_order(order):
    shuffled = gs.FleetLedger(totals().iloc[list(order)])
    pd.testing.assert_frame_equal(shuffled.to_frame(), gs.FleetLedger(totals()).to_frame())


def test_other_frames_names_and_round_trips():
    ledger = gs.FleetLedger(totals())
    renamed = totals().set_axis(list("abcd"), axis=1)
    for other in (
        gs.FleetLedger(renamed, year="a", installed="b", removed="c", failures="d"),
        gs.FleetLedger(pl.DataFrame(totals().to_dict("list"))),
        gs.FleetLedger(totals(year=["2000", "2001", "2002", "2004"])),
        gs.FleetLedger(ledger.to_frame()),
        pickle.loads(pickle.dumps(ledger)),
    ):
        pd.testing.assert_frame_equal(other.to_frame(), ledger.to_frame())


def test_known_vintages_are_part_of_the_total():
    ledger = gs.FleetLedger(totals(), known_removals=known((2002, 2001, 2)))
    assert_array_equal(ledger.stock().loc[2002], [9, 3.5, 4, 0, 0])


def test_stock_known_to_be_removed_later_is_not_taken_earlier():
    ledger = gs.FleetLedger(totals(removed=[0, 0, 9, 4]), known_removals=known((2004, 2000, 4)))
    assert_array_equal(ledger.stock().loc[2002], [4, 2.5, 4, 0, 0])


def test_rounding_leaves_no_crumb_of_old_stock():
    frame = totals(installed=[0.1, 0.2, 1, 1], removed=[0, 0, 0.3, 0])
    assert_array_equal(gs.FleetLedger(frame).stock().loc[2002, :2001], 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"removed": [0, 16, 0, 0]}, r"More is removed than is in service in 1 year \(2001\)"),
        ({"installed": [10, -1, 4, -2]}, r"installed is negative .* 2 years \(2001, 2004\)"),
        ({"failures": [0, 1, -2, 3]}, r"failures is negative .*2002"),
        ({"removed": [0, NAN, 0, 0]}, r"removed is missing .*2001"),
        ({"year": [2000, 2001, 2001, 2004]}, "year repeats 2001"),
        ({"year": [2000, 2001.5, 2002, 2004]}, "not a whole year"),
        ({"year": [200, 2001, 2002, 2004]}, "from 200 to 2004"),
        ({"installed": [0, 9, 4, 2], "failures": [1, 1, 2, 3]}, "before anything .*2000"),
        ({"failures": [0, 0, 0, NAN]}, "no failures at all from 2000 to 2004"),
        ({"failures": [NAN, NAN, 2, 3]}, "only for 2002, 2004: fewer years"),
        ({"installed": [0, 0, 0, 0]}, "no fleet"),
    ],
)
def test_bad_ledgers_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        gs.FleetLedger(totals(**changes))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((2002, 2001, 4), "exceeds the year's total .*2002"),
        ((2004, 2002, 5), "more of a vintage .*2004"),
        ((2002, 2004, 1), "before its vintage.*2002"),
    ],
)
def test_bad_known_removals_are_refused(row, message):
    with pytest.raises(ValueError, match=message):
        gs.FleetLedger(totals(), known_removals=known(row))


def test_a_ledger_without_counts_cannot_be_fitted():
    with pytest.raises(ValueError, match="no failure counts"):
        gs.FleetLedger(totals().drop(columns="failures")).training_data()


@pytest.fixture
def cables():
    return pd.DataFrame(
        {
            "installed": ["2000-03-01", "2001-12-31", "2001-01-01", "2002-06-01"],
            "removed": [None, "2003-02-01", "2003-08-01", "2005-05-01"],
            "failed": ["2004-01-01", None, "2003-07-01", "2005-04-01"],
            "km": [1.0, 2.0, 4.0, 8.0],
        }
    )


def test_a_register_keeps_vintages_and_the_exposure_of_what_failed(cables):
    ledger = gs.FleetLedger.from_register(
        cables, as_of="2005-12-31", amount="km", failures="failed", observed_from=2002
    )
    assert_allclose(ledger.to_frame()["in_service"], [1, 7, 15, 13, 9, 9])
    assert_array_equal(ledger.to_frame()["failures"], [NAN, NAN, 0, 1, 1, 1])
    assert_allclose(ledger.stock().loc[2003, :2002], [1, 4, 8])
    assert ": 1 in service" in repr(ledger)


def test_partly_observed_years_have_unknown_counts(cables):
    with pytest.warns(gs.DataQualityWarning, match="whole years 2002 to 2004.* 2005"):
        ledger = gs.FleetLedger.from_register(
            cables, as_of="2005-06-30", failures="failed", observed_from="2001-07-01"
        )
    assert list(ledger.training_data()[1].index) == [2002, 2003, 2004]


def test_bad_registers_are_refused(cables):
    with pytest.raises(ValueError, match="needs observed_from"):
        gs.FleetLedger.from_register(cables, as_of=2005, failures="failed")
    with pytest.raises(ValueError, match=r"removed is .* after as_of in 1 row \(3\)"):
        gs.FleetLedger.from_register(cables, as_of=2004)
    with pytest.raises(ValueError, match="before anything was installed.*1990"):
        gs.FleetLedger.from_register(cables, as_of=2005, failures=[1990], observed_from=1990)


def steady(failures, **columns):
    years = 2000 + np.arange(len(failures))
    return pd.DataFrame({"year": years, "installed": 100, "failures": failures, **columns})


def test_zeros_that_stand_for_no_records_warn():
    with pytest.warns(gs.DataQualityWarning, match="0 until 2005, and then 40 at once") as caught:
        gs.FleetLedger(steady([0] * 6 + [40, 47, 45]))
    assert caught[0].message.code == "unrecorded_early_years"
    gs.FleetLedger(steady([NAN] * 6 + [40, 47, 45]))
    gs.FleetLedger(steady([0] * 6 + [12, 40, 90]))


def test_an_incomplete_last_year_warns():
    with pytest.warns(gs.DataQualityWarning, match="drops to 14 in 2003"):
        gs.FleetLedger(steady([50, 61, 58, 14]))
    gs.FleetLedger(steady([50, 61, 58, 14], removed=[0, 0, 0, 100]))
    gs.FleetLedger(steady([5, 6, 5, 1]))


def test_removals_under_another_name_warn():
    with pytest.warns(gs.DataQualityWarning, match="removed='Retired'"):
        gs.FleetLedger(steady([1, 2, 3], Retired=5))
    assets = pd.DataFrame({"installed": [2000], "removal_year": [2003]})
    with pytest.warns(gs.DataQualityWarning, match="removed='removal_year'"):
        gs.FleetLedger.from_register(assets, as_of=2005)


def cable_since(first_year, opening_balance=False):
    """60 years of cable, of which the ledger shows the last."""
    rates = 1.5e-4 * np.maximum(np.arange(1, 61) - 5, 0) ** 1.8
    failures = np.convolve(np.full(60, 50), rates)[:60].round()
    totals = pd.DataFrame({"year": range(1965, 2025), "installed": 50, "failures": failures})
    if opening_balance:
        totals.loc[totals["year"] == first_year, "installed"] = 50 * (first_year - 1964)
    return totals[totals["year"] >= first_year]


def test_a_ledger_that_leaves_out_its_early_years_is_doubted():
    gs.FleetLedger(cable_since(1965))
    with pytest.warns(gs.DataQualityWarning, match="installed is 1700 in 1998.*each earlier year"):
        gs.FleetLedger(cable_since(1998, opening_balance=True))
    with pytest.warns(gs.DataQualityWarning, match="in 1998, the ledger's first year"):
        gs.FleetLedger(cable_since(1998))
