"""A table gives the same result however it was saved, or a message that names the doubt."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gridsurv as gs
from gridsurv.io import BadRowsError, read_assets, read_conditions, read_ledger

AS_OF = "2024-01-01"
SEEDED = settings(
    max_examples=50,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
DATE_FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]
DIALECTS = st.fixed_dictionaries(
    {
        name: st.sampled_from(choices)
        for name, choices in {
            "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"],
            "newline": ["\n", "\r\n", "\r"],
            "delimiter": ",;\t|",
            "quoting": [csv.QUOTE_MINIMAL, csv.QUOTE_ALL],
            "decimal": ".,",
            "group": ["", "other", " ", "\xa0", "'"],
            "dates": [*DATE_FORMS, "%Y/%m/%d 00:00:00", "serial"],
            "missing": ["", "NA", "n/a", "NULL", "-", "-999"],
            "case": [str.lower, str.upper, str.title],
            "pad": ["", "  "],
            "above": [[], [["Export"], []], [["Site", "North"], ["Printed", "2024-01-05"]]],
            "margin": [[], [""]],
            "gap": [[], [[]], [["", "", ""]]],
            "pack": [bytes, gzip.compress, bz2.compress, lzma.compress],
        }.items()
    }
)


def saved(frame, d):
    def spell(value):
        if pd.isna(value):
            return d["missing"]
        if isinstance(value, pd.Timestamp):
            serial = (value - pd.Timestamp("1899-12-30")).days
            return str(serial) if d["dates"] == "serial" else value.strftime(d["dates"])
        if isinstance(value, float):
            group = {".": ",", ",": "."}[d["decimal"]] if d["group"] == "other" else d["group"]
            return f"{value:,}".translate({ord(","): group, ord("."): d["decimal"]})
        return str(value)

    rows = [[spell(value) for value in row] for row in frame.itertuples(index=False)]
    rows = [list(map(d["case"], frame.columns)), *rows]
    rows = [
        d["margin"] + [d["pad"] + cell + d["pad"] for cell in row] + d["margin"] for row in rows
    ]
    text = io.StringIO()
    style = {"delimiter": d["delimiter"], "quoting": d["quoting"], "lineterminator": d["newline"]}
    csv.writer(text, **style).writerows(d["above"] + rows[:2] + d["gap"] + rows[2:])
    return d["pack"](text.getvalue().encode(d["encoding"]))


def read_or_settle(reader, path, d, **options):
    """Read with no help. If the reader stops, it must name an option, which then gets it right."""
    settled = {"decimal": d["decimal"], "date_order": "mdy" if d["dates"][1] == "m" else "dmy"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*read as cp1252")
        # Above a table of two columns, "Printed, 2024-01-05" could be a row of data.
        warnings.filterwarnings("ignore", ".*2 lines above it went unread")
        for _ in range(3):
            try:
                return reader(path, **options)
            except ValueError as error:
                named = {name: value for name, value in settled.items() if f"{name}=" in str(error)}
                if not named or isinstance(error, BadRowsError):
                    raise
                options |= named
    raise AssertionError("The options did not settle it.")


def amounts(rng, n):
    return (10 ** rng.uniform(0, 5, n)).round(rng.integers(1, 4))


@SEEDED
@given(DIALECTS, st.integers(0, 10**6))
def test_registers_in_random_dialects(file, d, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    installed = pd.Series(pd.Timestamp("1950") + pd.to_timedelta(rng.integers(15000, size=n), "D"))
    failed = (installed + pd.to_timedelta(rng.integers(9000, size=n), "D")).where(
        rng.random(n) < 0.6
    )
    frame = pd.DataFrame({"asset id": [f"{i:04}" for i in range(n)], "install_date": installed})
    frame = frame.assign(failure_date=failed, load=amounts(rng, n))
    frame["maker"] = rng.choice(["Müller; Söhne", 'A, "B"', "C"], n)
    path = file(saved(frame, d))
    X, y = read_or_settle(read_assets, path, d, as_of=AS_OF, covariates=["load", "maker"])
    expected = gs.target_from_dates(installed, failed, as_of=AS_OF)
    assert y.dtype == expected.dtype
    for field in y.dtype.names:
        assert_allclose(y[field], expected[field])
    assert X.reset_index().to_numpy().tolist() == frame.iloc[:, [0, 3, 4]].to_numpy().tolist()


@settings(SEEDED, max_examples=25)
@given(DIALECTS, st.integers(0, 10**6))
def test_logs_and_ledgers_in_random_dialects(file, d, seed):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2020-01-01", periods=4, freq=f"{rng.integers(1, 9)}D")
    values = amounts(rng, 4) * [1, -1, np.nan, 1]
    frame = pd.DataFrame({"station": "044", "date": times, "load": values})
    log = read_or_settle(read_conditions, file(saved(frame, d)), d)
    assert log.series.tolist() == ["044"]
    assert log._readings.time.tolist() == [time.timestamp() for time in times]
    assert_allclose(*log._readings.values.values(), values)
    frame = pd.DataFrame({"year": range(2000, 2004), "installed": amounts(rng, 4)})
    ledger = read_or_settle(read_ledger, file(saved(frame, d)), d)
    assert_allclose(ledger.to_frame()[["year", "installed"]], frame)


@settings(SEEDED, max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 70), st.binary(max_size=2)), min_size=1, max_size=4))
def test_damaged_files_give_a_result_or_a_value_error(file, edits):
    data = bytearray(b'id,installed,failed,kw\n"1",13/02/2000,2010,1.5\n2,2001-01-01 10:00Z,,2e3\n')
    for at, new in edits:
        data[at : at + 1] = new
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.DataQualityWarning)
        try:
            assert np.isfinite(read_assets(file(bytes(data)), as_of=AS_OF).y["time"]).all()
        except ValueError as error:
            assert "table.csv" in str(error)  # noqa: PT017


def installed_on(file, *dates, **options):
    path = file("installed;failed\n" + "".join(f"{date};\n" for date in dates))
    return read_assets(path, as_of=AS_OF, **options).dates["installed"].iloc[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3. März 2020", "2020-03-03"),
        ("Tue, 3rd March 2020", "2020-03-03"),
        ("3/13/2020 12:30:00 AM", "2020-03-13 00:30"),
        ("3/13/2020 1:30 pm", "2020-03-13 13:30"),
        ("2020-03-03 24:00", "2020-03-04"),
        ("202003031015", "2020-03-03 10:15"),
        ("43893,25", "2020-03-03 06:00"),
        ("04/04/2020", "2020-04-04"),
        ("Apr 2020", "2020-04-16"),
    ],
)
def test_forms_of_date(file, text, expected):
    assert installed_on(file, text) == pd.Timestamp(expected)


@pytest.mark.parametrize(
    "text",
    [
        *("199", "2300", "1990.5", "202003", "3 Foo 2020", "2020-01-01 25:00"),
        *("2020-01-01 04:00-6030", "2020-01-01 04:00+01:75"),
    ],
)
def test_what_is_not_a_date(file, text):
    with pytest.raises(BadRowsError, match="not a date"):
        installed_on(file, text)


def test_doubtful_dates(file):
    with pytest.raises(ValueError, match=r"'03/04/2020' \(line 2.*date_order='dmy'"):
        installed_on(file, "03/04/2020")
    assert installed_on(file, "03/04/2020", date_order="mdy").month == 3
    assert installed_on(file, "03/04/2020", "13/04/2020").month == 4
    with pytest.raises(ValueError, match="has the day first but"):
        installed_on(file, "13/04/2020", "04/13/2020")
    with pytest.raises(ValueError, match="latest_year="):
        installed_on(file, "13-Apr-55")
    assert installed_on(file, "13-Apr-55", latest_year=2024).year == 1955
    date = installed_on(file, "13/04/15", latest_year=2024, date_order="ymd")
    assert date == pd.Timestamp("2013-04-15")


def test_doubtful_numbers(file):
    for text in ('age,failed\n"1,234",1\n', "age;failed\n1.234;1\n"):
        with pytest.raises(ValueError, match="decimal='.' or decimal=','"):
            read_assets(path := file(text))
        assert {read_assets(path, decimal=mark).y["time"][0] for mark in ".,"} == {1.234, 1234}
    assert read_assets(file("age;failed;kw\n1.234;1;0,5\n")).y["time"][0] == 1234
    for text in ("1.5;1\n2,5;1", "10²;1", "1,23,4;1", "1e999;1"):
        with pytest.raises(BadRowsError):
            read_assets(file(f"age;failed\n{text}\n"))


def test_shifted_cells_are_not_read(file):
    with pytest.raises(BadRowsError, match="line 2: '1,1,0,' has more cells"):
        read_assets(file("age,failed,note\n1,1,0,\n2,0,\n3,0,\n"))
    with pytest.raises(ValueError, match="quote in line 2 .* never closed"):
        read_assets(file('age,failed,note\n1,1,"a\n2,0,b\n'))


def test_rows_that_are_not_data(file):
    with pytest.warns(gs.DataQualityWarning, match="Line 6 holds totals"):
        assets = read_assets(file('sep=;\nid;age;failed\n;[days];\n="01";1;1\n02;2;0\nTotal;3;1\n'))
    assert (assets.X.index.tolist(), assets.unit) == (["01", "02"], "day")
    assert len(read_assets(file("maker,age,failed\nTotal,1,1\nTotal,2,0\n")).y) == 2


def test_code_pages(file):
    text = "id,age,failed\n" + (name := "Подстанция северная") + ",1,1\n"
    with pytest.warns(gs.DataQualityWarning, match="cp1251.*encoding="):
        assert read_assets(file(text.encode("cp1251"))).X.index[0] == name
    assert read_assets(file(text.encode("koi8-r")), encoding="koi8-r").X.index[0] == name
    with pytest.raises(ValueError, match="Line 3 .* not valid utf-8"):
        read_assets(file(text.encode() + b"\xe9,1,1\n"))


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes on the count"])
    sheet = book.create_sheet("Register")
    for row in [["Fleet"], [], ["ID", "Installed", "Failed", "kW"]]:
        sheet.append(row)
    sheet.append([7, datetime.date(2020, 1, 1), 43841, 1.234])
    sheet.append(["008", "2020-01-01", None, "2,5"])
    sheet["A4"].number_format = "000"
    book.save(path)
    X, y = read_assets(path, as_of=AS_OF, unit="day")
    assert (X["kW"].to_dict(), y["time"].tolist()) == ({"007": 1.234, "008": 2.5}, [11, 1461])
    book.copy_worksheet(sheet)["C5"] = "=C4"
    book.save(path)
    with pytest.raises(ValueError, match="sheet="):
        read_assets(path, as_of=AS_OF)
    with pytest.raises(ValueError, match="'Failed' .* never calculated"):
        read_assets(path, as_of=AS_OF, sheet=2)
    assert read_assets(path, as_of=AS_OF, sheet=1).account.dialect["sheet"] == "Register"


def test_parquet(tmp_path):
    frame = pd.DataFrame({"id": ["01", "02"], "failed": [True, False], "kw": [1.234, None]})
    frame = frame.assign(maker=pd.Categorical(["a", "b"]), parts=[[1], [2]], empty=None)
    frame["installed"] = pd.to_datetime(["2020-01-01"] * 2).tz_localize("Europe/Berlin")
    frame["failed_on"] = [datetime.date(2020, 1, 11), None]
    frame.set_index("id").to_parquet(tmp_path / "data", row_group_size=1)
    X, y = read_assets(tmp_path / "data", as_of=AS_OF, unit="day", covariates=["kw", "maker"])
    assert (X.loc["01"].tolist(), y["time"].tolist()) == ([1.234, "a"], [11, 1461])


def test_zip_files(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "export.zip", "w") as archive:
        archive.writestr("about.txt", "Notes")
        archive.writestr("data_44.txt", "age,failed\n3,1\n")
    with pytest.raises(ValueError, match="sheet="):
        read_assets(path)
    assert read_assets(path, sheet="data_*").y["time"] == 3


@pytest.mark.parametrize("start", [b"", b"\x50\x2a\x4d\x18\x04\0\0\0\0\0\0\0"])
def test_zstd_in_several_frames(file, start):
    frames = [pa.compress(part, "zstd", asbytes=True) for part in (b"age,failed\n9,1\n", b"7,0\n")]
    assert read_assets(file(start + b"".join(frames))).y["time"].tolist() == [9, 7]


@pytest.mark.parametrize(
    ("encoding", "names"), [("cp932", ["変圧器", "ケーブル"]), ("cp949", ["변압기", "차단기"])]
)
def test_japanese_and_korean_code_pages(file, encoding, names):
    path = file(f"age,failed,kind\n9,1,{names[0]}\n7,0,{names[1]}\n".encode(encoding))
    with pytest.warns(gs.DataQualityWarning, match=encoding):
        assert read_assets(path).X["kind"].tolist() == names
