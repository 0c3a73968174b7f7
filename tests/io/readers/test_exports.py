"""Registers as asset management systems, GIS and spreadsheets export them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt

from gridsurv import DataQualityWarning, InputError
from gridsurv._messages import recorded_warnings
from gridsurv.io import BadRowsError, read_assets

AS_OF = {"as_of": "2024-01-01"}
ROWS = ["A,1990-03-14,2015-06-21", "B,1985-11-23,", "C,2001-01-15,", "D,1979-07-02,"]


def read(path, **options):
    """The numbers of assets, failures and survivors, the warnings' codes, and the register."""
    with recorded_warnings() as caught:
        assets = read_assets(path, **options)
    counts = len(assets.y), assets.y["event"].sum(), assets.in_service.sum()
    return counts, [warning.message.code for warning in caught], assets


def with_column(name, values):
    rows = (f"{row},{value}\n" for row, value in zip(ROWS, values.split(","), strict=True))
    return f"id,installed,failure date,{name}\n" + "".join(rows)


def workbook(path, merged=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name.replace("_", " "))
        for row in rows:
            page.append([cell or None for cell in row.split(",")])
        for cells in merged:
            page.merge_cells(cells)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


@pytest.mark.parametrize(
    ("name", "values", "counts", "codes"),
    [
        ("Frequency (Hz)", "50,50,50,50", (4, 1, 3), []),
        ("Frequency", "50,60,50,50", (4, 1, 3), []),
        ("Quantity (litres)", "900,12,40,7", (4, 1, 3), []),
        ("Count (phases)", "3,3,1,3", (4, 1, 3), ["possible_role"]),
        ("Quantity (pcs)", "1,2,3,4", (10, 1, 9), []),
        ("Frequency", "1,2,3,4", (10, 1, 9), []),
        ("Entry (kV)", "11,11,33,11", (4, 1, 3), []),
        ("Retirement Month", ",1,1,", (4, 1, 3), ["possible_role"]),
        ("Installed (kVA)", "2000,2000,1800,2000", (4, 1, 3), []),
        ("Fault (kA)", "25,16,25,40", (4, 1, 3), []),
        ("Replacement (EUR)", "43000,44000,45000,41000", (4, 1, 3), []),
        ("Removal date (planned)", "2020-01-02,2021-01-02,,", (4, 1, 3), ["possible_role"]),
        ("Removed (Y/N)", "Y,N,N,N", (4, 1, 3), []),
        ("Operational to", ",2020-01-02,,", (4, 1, 2), []),
        ("Deletion flag", ",X,,", (4, 1, 3), ["possible_role"]),
        ("Stage", "ok,ok,scrapped,ok", (4, 1, 3), ["possible_role"]),
        ("Status", "failed,active,Under construction,active", (3, 1, 2), ["planned_assets"]),
    ],
)
def test_a_loose_name_needs_values_that_agree(file, name, values, counts, codes):
    found, warned, assets = read(file(with_column(name, values)), **AS_OF)
    assert (found, warned) == (counts, codes)
    assert name in (*assets.account.unused, *assets.account.reasons)


def test_a_status_by_another_name_is_asked_about_where_it_shows_exits(file):
    path = file(with_column("User status", "defekt,in Betrieb,verschrottet,in Betrieb"))
    with pytest.raises(BadRowsError, match="line 4.*removed, but it has no date"):
        read(path, **AS_OF)
    codes = pd.DataFrame({"age": range(1, 17), "failed": [1] * 10 + [0] * 6})
    for name in ("System status", "Toestand"):
        text = codes.assign(**{name: ["E3"] * 10 + ["E1"] * 5 + ["E9"]}).to_csv(index=False)
        assert read(file(text))[1] == ["possible_role"]


@pytest.mark.parametrize(("name", "options"), [("STATUSDATE", {}), ("X", {"removed": "X"})])
def test_a_status_overrules_a_date_that_every_asset_has(file, name, options):
    rows = [f"{n},1990-01-15,OPERATING,1990-02-15" for n in "123"]
    rows += ["4,1990-01-15,SCRAPPED,1990-01-25"]
    path = file("\n".join([f"ASSETNUM,INSTALLDATE,STATUS,{name}", *rows]))
    options = options | AS_OF | {"states": {"SCRAPPED": "failed"}, "unit": "day"}
    counts, codes, assets = read(path, **options)
    assert (counts, codes, assets.y["time"][3]) == ((4, 1, 3), [], 11)
    assert assets.X.index.tolist() == list("1234")
    options |= {"removed": name, "status_overrules": False}
    assert read(path, **options)[:2] == ((4, 1, 0), ["status_conflict"])


def test_sheets_are_stacked_and_none_is_left_out_in_silence(tmp_path):
    working = ["Asset,Install date", *(row[:-1] for row in ROWS[1:])]
    sheets = {"In_service": working, "Failed": ["asset,installed,removed on", ROWS[0]]}
    path = workbook(tmp_path, **sheets, Notes=["Made by", "us"], Costs=["kind,eur", "a,5"])
    assert read(path, **AS_OF)[:2] == ((4, 1, 3), ["unread_sheet"])
    assert read(path, **AS_OF, sheet=["In service", "failed"])[:2] == ((4, 1, 3), [])
    sheets["Failed"].append("E,1990-01-15,")
    with pytest.raises(BadRowsError, match="line 3, .* has no date .* in 'Failed'"):
        read(workbook(tmp_path, **sheets), **AS_OF)
    everything = ["tx,installed", *(row[:12] for row in ROWS)]
    overlapping = ["tx,installed,failed", ROWS[0], ROWS[1] + "2001-01-15"]
    with pytest.raises(InputError, match="Choose one"):
        read(workbook(tmp_path, Fleet=everything, Failed=overlapping), **AS_OF)


def test_files_are_stacked_by_their_names_and_in_one_unit(file):
    paths = [file("Age (years)\n5\n7\n", "active.csv"), file("age_years\n3\n", "failures.csv")]
    counts, _, assets = read(paths)
    assert (counts, assets.X.index[-1]) == ((3, 1, 2), "2 of failures.csv")
    with pytest.raises(InputError, match="one unit"):
        read([paths[0], file("Age (days)\n3\n", "failures.csv")])


def test_a_register_and_its_log_in_one_workbook_with_identifiers_of_two_columns(tmp_path):
    register = ["site,bay,installed", "N,1,2000-01-01", "S,1,2000-01-01"]
    log = ["site,bay,fault year,fault month,fault day", "S,1,2000,1,3", "S,1,2000,Jan,9"]
    path = workbook(tmp_path, Bays=register, Log=log)
    options = {"id": ["site", "bay"], "events": path, "event_sheet": "Log", "unit": "day"}
    _, codes, assets = read(path, **options, **AS_OF)
    assert (codes, assets.X.index.tolist()) == ([], ["N/1", "S/1"])
    np.testing.assert_allclose(assets.y["ages"][1], [2.5, 8.5])


def test_dates_in_several_columns(file):
    header = "Install Month,Install Year,Retirement Month,Retirement Year,Failed on\n"
    dates = read(file(header + "11,2010,,,\n4,1990,9,2016,\n,1990,,,\n"), **AS_OF)[2].dates
    assert dates["installed"].astype(str).str[:7].tolist() == ["2010-11", "1990-04", "1990-07"]
    assert dates["removed"].dropna().tolist() == [pd.Timestamp("2016-09-16")]


RULE = "-" * 30
FRAMED = ["|id|installed|failure date|", RULE]


@pytest.mark.parametrize(
    "lines",
    [
        ["id,Installation,Failure", ",date,date", *ROWS],
        ["id,Dates,", ",Installed,Failed", *ROWS],
        [*(f"Remark {n}; see below" for n in range(450)), "id,installed,failed", *ROWS],
        ["id,installed,failed", *ROWS[:2], "Subtotal,2,1", *ROWS[2:], "Total north,2,0"],
        ["id,installed,failed", *ROWS[:2], "id,installed,failed", *ROWS[2:]],
        [
            line
            for page in (ROWS[:2], ROWS[2:])
            for line in ["List 1", RULE, *FRAMED, *(f"|{r.replace(',', '|')}|" for r in page), RULE]
        ],
    ],
)
def test_layout_is_not_data(file, lines):
    counts, codes, _ = read(file("\n".join(lines) + "\n"), **AS_OF)
    assert counts == (4, 1, 3)
    assert set(codes) <= {"totals_row"}


def test_a_label_that_could_be_data_is_a_total_only_if_its_numbers_are(file):
    text = "kind,age,failed,n\na,10,0,5\nb,20,1,3\n{},30,1,{}\nc,7,0,2\n"
    assert read(file(text.format("Total", 8)))[:2] == ((10, 3, 7), ["totals_row"])
    assert read(file(text.format("", 8)))[:2] == ((10, 3, 7), ["totals_row"])
    assert read(file(text.format("", 4)))[:2] == ((14, 7, 7), [])
    assert read(file(text.format("Total loss", 4)))[:2] == ((14, 7, 7), [])


def test_merged_cells(tmp_path):
    rows = ["id,Dates,", ",Installed,Failed", "North,,", *ROWS]
    path = workbook(tmp_path, ["A1:A2", "B1:C1", "A3:C3", "C4:C6"], Fleet=rows)
    assert read(path, **AS_OF)[:2] == ((4, 3, 1), [])
    with pytest.raises(BadRowsError, match="line 3.*is merged"):
        read(workbook(tmp_path, ["C2:C3"], Fleet=["age,failed,count", "1,1,9", "2,0,"]))


def test_formulas_that_were_saved_as_zero(tmp_path):
    def save(*values):
        with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
            page = book.add_worksheet()
            page.write_row(0, 0, ["age", "failed", "load"])
            for line, value in enumerate(values, 1):
                page.write_row(line, 0, [line, 0, f"=A{line + 1}"])
                page.write_formula(line, 1, "=1", value=value)
        return tmp_path / "a.xlsx"

    assert read(save(1, 0))[:2] == ((2, 1, 1), ["uncalculated_formulas"])
    with pytest.raises(InputError, match="'load' .* never calculated"):
        read(save(1, 0), covariates=["load"])
    with pytest.raises(InputError, match="'failed' .* never calculated"):
        read(save(0, 0))


def test_old_workbooks(tmp_path):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YY")
    page = book.add_sheet("Fleet")
    for j, name in enumerate(["id", "installed", "failed"]):
        page.write(0, j, name)
    for line in (1, 2, 3):
        page.write(line, 0, line, xlwt.easyxf(num_format_str="000"))
        page.write(line, 1, datetime.date(1955, 1, line), style)
    page.write_merge(1, 2, 2, 2, datetime.date(1955, 2, 1), style)
    book.save(tmp_path / "a.xls")
    counts, _, assets = read(tmp_path / "a.xls", **AS_OF, unit="day")
    assert (counts, assets.y["lower"][1], assets.X.index[0]) == ((3, 2, 1), 30, "001")


@pytest.mark.parametrize(
    ("text", "expected", "offset"),
    [
        ("479606400000", "1985-03-14", 0),
        ("-144720000", "1965-06-01", 0),
        ("/Date(479606400000)/", "1985-03-14", 0),
        ("14-MAR-1985 01.30.00.000000000 PM", "1985-03-14 13:30", 0),
        ("1985-03-14-13.30.00.000000", "1985-03-14 13:30", 0),
        ("14MAR1985:13:30:00", "1985-03-14 13:30", 0),
        ("Mar  4 1985  1:30PM", "1985-03-04 13:30", 0),
        ("1985-03-14 13:30:00.0000000 +01:00", "1985-03-14 13:30", 1),
        ("Thu Mar 14 13:30:00 EST 1985", "1985-03-14 13:30", -5),
        ("1985-07-14 13:30 Europe/Berlin", "1985-07-14 13:30", 2),
        ("Apr-85", "1985-04-16", 0),
        ("1985/86", "1985-12-30 12:00", 0),
    ],
)
def test_forms_of_date(file, text, expected, offset):
    path = file(f"installed;failed\n{text};\n")
    assets = read_assets(path, **AS_OF, latest_year=2024, fiscal_start=7)
    assert (assets.dates["installed"].iloc[0], assets._offset[0] / 3600) == (
        pd.Timestamp(expected),
        offset,
    )


def test_a_fiscal_year_is_told_from_a_month_by_its_column(file):
    _, codes, assets = read(file("installed,year failed\n1990-01-05,2011/12\n"), **AS_OF)
    assert (codes, assets.dates["failed"].iloc[0]) == (["fiscal_years"], pd.Timestamp("2011-04"))
    ends = (pd.to_datetime(["2011-04-01", "2012-04-01"]) - pd.Timestamp("1990-01-05")).days
    found = 365.25 * np.append(assets.y["lower"], assets.y["time"])
    np.testing.assert_allclose(found, ends, atol=1.001)  # a leap day
    _, codes, assets = read(file("installed,failed\n1990,2011/12\n1990,2011/03\n"), **AS_OF)
    assert (codes, assets.dates["failed"].iloc[0]) == ([], pd.Timestamp("2011-12"))


def test_types_and_codes_are_categories(file):
    for values, codes in (
        ("DOTE 1000,MAR 1000,DOTE 1000,MAR 1000", []),
        ("6,6A,7,6", ["stray_text"]),
    ):
        _, warned, assets = read(file(with_column("kind", values)), **AS_OF)
        assert (assets.X["kind"].tolist(), warned) == (values.split(","), codes)


def test_placeholders(file):
    path = file("installed,failed\n14/03/1990,01/01/1970 00:00\n15/03/1990,21/06/2015\n")
    assert read(path, **AS_OF, missing="1970-01-01")[:2] == ((2, 1, 1), [])
    with pytest.raises(BadRowsError, match="'9999' is not a possible age"):
        read(file("age (years),failed\n30,1\n9999,0\n"))
    assert read(file("age,failed\n30,1\n9999,0\n"))[1] == ["impossible_ages"]
    assert read(file("hours,failed\n8000,1\n9999,0\n"))[1] == []


def test_skipped_rows_do_not_count_as_gaps(file):
    rows = "".join(f"{n + 1},{n % 2},{n % 7}\n" for n in range(60)) + ",0,\n" * 30
    assert read(file("age,failed,load\n" + rows), skip_bad_rows=True)[1] == ["skipped_rows"]


def test_logical_types_of_parquet(tmp_path):
    periods = pd.PeriodIndex(["2004-12-26", None], freq="D")
    months = pd.PeriodIndex(["2000-04", "2001-02"], freq="M")
    pd.DataFrame({"installed": months, "failed": periods}).to_parquet(tmp_path / "a")
    dates = read(tmp_path / "a", **AS_OF)[2].dates.iloc[0]
    assert dates[["installed", "failed"]].tolist() == list(
        map(pd.Timestamp, ["2000-04-16", "2004-12-26"])
    )
    pd.DataFrame({"age": pd.to_timedelta([36], "h"), "failed": True}).to_parquet(tmp_path / "a")
    assets = read_assets(tmp_path / "a")
    assert (assets.y["time"][0], assets.unit) == (1.5, "day")


@pytest.mark.parametrize("other", ["Jun-40", "06/07/90"])
def test_the_century_is_taken_only_where_the_years_show_it(file, other):
    content = "installed,failed\nMar-85,Jul-15\n"
    dates = read_assets(file(content), as_of="2024-12-31").dates
    assert (dates["installed"].dt.year.item(), dates["failed"].dt.year.item()) == (1985, 2015)
    with pytest.raises(InputError, match="two-digit year"):
        read_assets(file(f"{content}{other},\n"), as_of="2024-12-31")


def test_extra_columns_and_the_covariates(file):
    path = file("age;failed;price;area\n9;1;2,5;N\n4;0;;S\n")
    assets = read_assets(path, extra={"Price": float, "area": str})
    np.testing.assert_equal(
        assets.extra.to_dict("list"), {"Price": [2.5, np.nan], "area": ["N", "S"]}
    )
    assert (list(assets.X), assets.account.unused) == (["area"], {})


def test_a_column_that_tells_failures_from_removals_is_pointed_out(file):
    rows = ["2000-01-15,On load,", "2000-01-15,Blown,2010-03-15", "2000-01-15,Recovered,2012-03-15"]
    path = file("\n".join(["installed,Disposition,Off system", *rows * 8]))
    options = {"as_of": "2020-01-01", "observed_from": "2010-01-01"}
    with pytest.warns(DataQualityWarning, match="removed='Off system' and status='Disposition'"):
        read_assets(path, failed="Off system", **options)
    states = {"On load": "in_service", "Blown": "failed", "Recovered": "removed"}
    assets = read_assets(path, removed="Off system", status="Disposition", states=states, **options)
    assert (assets.y["event"].sum(), assets.in_service.sum()) == (8, 8)
