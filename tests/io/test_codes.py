"""Warnings and errors carry a code and their facts, and name arguments through `spell`."""

import json
import pickle
import re

import numpy as np
import pytest

from gridsurv._messages import spelling
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.io import BadRowsError, read_assets, read_conditions, read_ledger

DATES = {"as_of": "2024-01-01"}
LATE = "installed,failed\n" + "".join(f"1950-01-05,2020-03-{day}\n" for day in range(10, 22))

WARNINGS = [
    ("guessed_encoding", read_assets, b"id,age,failed\nM\xfcller,1,1\n", {}, {"line": 2}),
    ("totals_row", read_assets, "id,age,failed\na,1,1\nTotal,1,1\n", {}, {"line": 3}),
    ("truncated_line", read_assets, "age,failed\n1,1\n2", {}, {"line": 3}),
    ("skipped_rows", read_assets, "age,failed\n1,1\nx,1\n", {"skip_bad_rows": True}, {}),
    ("merged_spellings", read_assets, "age,failed,make\n1,1,a\n2,1,A\n", {}, {"spellings": ["A"]}),
    ("possible_role", read_assets, "age,failed,weight\n1,1,4\n", {}, {"role": "count"}),
    ("no_failures", read_assets, "installed\n2000\n", DATES, {}),
    ("ambiguous_status", read_assets, "age,failed,status\n1,0,1\n", {}, {"column": "status"}),
    (
        "status_conflict",
        read_assets,
        "installed,failed,status\n2000,2000,ok\n",
        DATES,
        {"lines": [2]},
    ),
    ("assumed_unit", read_assets, "cycles,failed\n9,1\n", {"unit": "years"}, {"unit": "year"}),
    ("placeholder_dates", read_assets, "installed,failed\n1900,2010\n", DATES, {"lines": [2]}),
    ("late_records", read_assets, LATE, DATES, {}),
    ("not_yearly_totals", read_ledger, "year,laid (cum)\n2000,1\n", {}, {"column": "laid (cum)"}),
    ("empty_amounts", read_ledger, "year,laid\n2000,1\n2001,-\n", {}, {"lines": [3]}),
    (
        "possible_role",
        read_ledger,
        "year,laid,out\n2000,2,1\n",
        {"failures": False},
        {"columns": ["out"]},
    ),
]
ERRORS = [
    ("bad_rows", read_assets, "id,age,failed\n1,1,1\n2,1,1\n1,x,maybe\n", {}, {}),
    ("empty_file", read_assets, "", {}, {}),
    ("damaged_file", read_assets, b"PAR1 and no more", {}, {}),
    ("unsupported_format", read_assets, "<html>", {}, {}),
    ("file_too_large", read_assets, "age,failed" + "," * 2000, {}, {"limit": 2000}),
    ("invalid_encoding", read_assets, b"age\n\xff\n", {"encoding": "utf-8"}, {"line": 2}),
    ("unclosed_quote", read_assets, 'age,failed\n1,"1\n2,0\n', {}, {"line": 2}),
    ("missing_column", read_assets, "age\n1\n", {}, {"role": "failed", "columns": ["age"]}),
    ("missing_column", read_assets, "age\n1\n", {"id": "tag"}, {"role": "id"}),
    ("ambiguous_column", read_assets, "age,time,failed\n1,2,1\n", {}, {"columns": ["age", "time"]}),
    ("ambiguous_date_order", read_assets, "installed\n03/04/2020\n", DATES, {}),
    ("mixed_date_orders", read_assets, "installed\n13/04/2020\n04/13/2020\n", DATES, {}),
    ("two_digit_years", read_assets, "installed\n03/04/20\n", DATES, {"column": "installed"}),
    ("ambiguous_decimal_mark", read_assets, "age;failed\n1.234;1\n", {}, {"column": "age"}),
    ("ambiguous_status", read_assets, "age,status\n1,1\n", {}, {"column": "status"}),
    ("missing_as_of", read_assets, "installed\n2000\n", {}, {}),
    ("outcome_as_covariate", read_assets, "age,failed\n1,1\n", {"covariates": ["age"]}, {}),
    ("too_many_assets", read_assets, "age,failed,n\n1,1,1e9\n", {}, {"n_assets": 1e9}),
    ("invalid_argument", read_assets, "age,failed\n1,1\n", DATES, {}),
    ("ambiguous_clock", read_conditions, "time,kw\n43831,1\n", {}, {"column": "time"}),
    ("mixed_units", read_ledger, "year,laid (km),removed (m)\n2000,1,0\n", {}, {}),
]


def cases(table):
    names = ("code", "reader", "content", "options", "facts")
    return pytest.mark.parametrize(names, table, ids=[case[0] for case in table])


def check(raised, code, facts):
    assert raised.code == code
    np.testing.assert_equal({name: getattr(raised, name) for name in facts}, facts)
    assert not re.search(r"\w=", str(raised)), "An argument was not written with spell."


@pytest.fixture(autouse=True)
def _arguments_as_flags():
    with spelling(lambda name, value: f"--{name}"):
        yield


@cases(WARNINGS)
def test_warnings(file, code, reader, content, options, facts):
    path = file(content)
    with pytest.warns(DataQualityWarning) as caught:
        reader(path, **options)
    (warning,) = caught
    check(warning.message, code, facts | {"path": str(path)})


@cases(ERRORS)
def test_errors(file, code, reader, content, options, facts):
    with pytest.raises(InputError) as caught:
        reader(file(content), **options)
    check(caught.value, code, facts)


def test_an_error_of_the_log_keeps_its_code_and_facts_when_it_gains_a_remedy(file):
    with pytest.raises(InputError, match="two different values.*name it in --series") as caught:
        read_conditions(file("mast,time,kw\na,1,1\nb,1,2\n"))
    check(caught.value, "conflicting_readings", {})
    assert caught.value.series.tolist() == ["table"]


@pytest.mark.parametrize(
    ("content", "options", "code"),
    [
        ("site,time,kw\na,1,1\na,1,2\n", {}, "conflicting_readings"),
        ("time,kw\n1,1\n", {"max_gap": -1}, "invalid_argument"),
    ],
)
def test_a_series_column_is_advised_only_where_it_could_help(file, content, options, code):
    with pytest.raises(InputError) as caught:
        read_conditions(file(content), **options)
    assert caught.value.code == code
    assert "--series" not in str(caught.value)


def test_warnings_about_several_logs(file):
    paths = [file("site,time,kw,rh\n044,1,1,5\n", "a.csv"), file("site,time,kw\n44,1,1\n", "b.csv")]
    with pytest.warns(DataQualityWarning) as caught:
        read_conditions(paths)
    lacking, similar = (warning.message for warning in caught)
    check(lacking, "missing_readings", {"path": str(paths[1]), "columns": ["rh"]})
    check(similar, "similar_series", {"series": ["044", "44"]})


def test_the_account_keeps_each_warning_as_plain_text(file):
    path = file("age,failed,weight\n1,1,4\nx,1,4\n")
    with pytest.warns(DataQualityWarning) as caught:
        account = read_assets(path, skip_bad_rows=True).account
    assert [warning.message.code for warning in caught] == ["skipped_rows", "possible_role"]
    assert [f"table.csv: {text}" for text in account.warnings] == [str(w.message) for w in caught]
    assert json.loads(json.dumps(account.to_dict()))["warnings"] == account.warnings


def test_bad_rows_survive_pickling(file):
    with pytest.raises(BadRowsError) as caught:
        read_assets(file("age,failed\nx,1\n"))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.code, error.rows["line"].tolist()) == ("bad_rows", [2])


def test_series_that_differ_only_in_the_width_of_their_letters_are_warned_of(file):
    with pytest.warns(DataQualityWarning, match="spelt nearly alike"):
        read_conditions(file("site,time,kw\nN,1,1\n\uff2e,2,1\n"))
