import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridsurv as gs
from gridsurv.io import BadRowsError, read_ledger
from tests.support import reference_path

DOUBT = gs.DataQualityWarning


def test_a_ledger(file):
    text = "Year;km laid;Removals;Faults\n2001;4;-;2\n2000;1.200,5;0;\n2002;0;1,5;3\n2003;0;0;4\n"
    with pytest.warns(DOUBT, match="taken as zero"):
        frame = read_ledger(file(text)).to_frame()
    assert_allclose(frame["in_service"], [1200.5, 1204.5, 1203, 1203])
    assert_allclose(frame["failures"], [np.nan, 2, 3, 4])


def test_bad_rows_of_a_ledger(file):
    with pytest.raises(BadRowsError) as caught:
        read_ledger(file("year,installed\n2000,1\n2000,2\n2001,n/a\n2002,-1\n2003/04,1\n"))
    assert caught.value.rows["line"].tolist() == [3, 4, 5, 6]
    with pytest.warns(DOUBT, match="removed=False"):
        read_ledger(file("year,installed,taken out\n2000,2,1\n"), failures=False)


def test_kitchener_ledger():
    named = {"installed": "km_installed_still_in_register", "failures": "breaks_on_register_mains"}
    ledger = read_ledger(reference_path("kitchener_cohort_yearly.csv"), removed=False, **named)
    assert ledger.to_frame()["failures"].mean() == pytest.approx(76.1, abs=0.05)


def test_a_ledger_in_two_units_is_refused(file):
    with pytest.raises(ValueError, match=r"is in kilometres but .* is in metres"):
        read_ledger(file("Year,Installed (km),Removed (m)\n2020,900,0\n2021,50,200\n"))


@pytest.mark.parametrize(
    ("header", "last"),
    [
        ("Installed (cumulative),Failures", "4"),
        ("Installed,Failures (per 100 km)", "4"),
        ("Installed (per year),Failures", "4.5"),
    ],
)
def test_rates_and_running_totals_in_a_ledger_warn(file, header, last):
    with pytest.warns(gs.DataQualityWarning, match="rates or running totals") as caught:
        read_ledger(file(f"Year,{header}\n2019,10,1\n2020,20,2\n2021,30,{last}\n"))
    assert len(caught) == 1


def test_a_skipped_year_says_that_its_installations_are_lost(file):
    path = file("Year,Installed,Failures\n2018,1,1\n2019,900,x\n2020,2,2\n2021,3,4\n")
    with pytest.warns(gs.DataQualityWarning) as caught:
        read_ledger(path, skip_bad_rows=True)
    assert "installed 900 in all" in str(caught[-1].message)


@pytest.mark.parametrize(
    "years", [("1999/00", "2000/01"), ("1999-2000", "2000-2001"), ("FY1999", "FY 2000")]
)
def test_financial_years_and_a_utility_s_own_names(file, years):
    text = "Year;Cable laid (km);Cable removed (km)\n{};10;0\n{};4;2\n".format(*years)
    ledger, account = read_ledger(file(text), return_account=True)
    assert ledger.to_frame()[["year", "in_service"]].values.tolist() == [[1999, 10], [2000, 12]]
    assert "first number" in account.notes[0]
    text = "year,laid,No. of faults\n2000,9,1\n2001,9,2\n2002,9,4\n"
    assert read_ledger(file(text)).to_frame()["failures"].tolist() == [1, 2, 4]


@pytest.mark.parametrize(
    "others",
    ["Transformers removed,note", "No. of cables removed,note", "Cable faults,Line faults"],
)
def test_a_column_of_another_kind_or_in_doubt_gets_no_role(file, others):
    with pytest.warns(DOUBT, match="No column was taken as"):
        ledger = read_ledger(file(f"Year,Installed (km),{others}\n2000,10,4,1\n2001,10,4,1\n"))
    assert ledger.to_frame()["in_service"].tolist() == [10, 20]
    assert ledger.to_frame()["failures"].isna().all()
