"""The shared input checks: their codes and facts, and columns from polars."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import gridsurv as gs
from gridsurv import _dates, _validation
from gridsurv._messages import spelling

TWICE = pd.DataFrame([[1, 2]], columns=["age", "age"])
TEXT = pd.Series([1, "two"], index=["a", "b"])


@pytest.mark.parametrize(
    ("check", "arguments", "facts"),
    [
        ("require_columns", (TWICE, ["kv"], "X"), {"code": "missing_column", "column": "kv"}),
        ("require_columns", (TWICE, ["age"], "X"), {"code": "duplicate_column", "column": "age"}),
        ("as_numbers", (TEXT, "kv"), {"code": "not_numeric", "argument": "kv", "rows": ["b"]}),
        ("as_numbers", (pd.to_timedelta([1]), "kv"), {"code": "not_numeric", "argument": "kv"}),
        ("as_series", (np.eye(2), "kv"), {"code": "invalid_argument", "argument": "kv"}),
        ("check_weights", ([1, 2], 3), {"code": "row_mismatch", "argument": "sample_weight"}),
        ("check_weights", ([1, -2], 2), {"code": "invalid_weights", "rows": [1]}),
        ("check_weights", ([0, 0], 2), {"code": "invalid_weights"}),
        ("check_number", ("1", "alpha"), {"code": "invalid_type", "argument": "alpha"}),
        ("check_count", (0, "n"), {"code": "invalid_argument", "argument": "n"}),
        ("check_level", (95,), {"code": "invalid_argument", "argument": "level"}),
        ("check_choice", ("c", "kind", "ab"), {"code": "invalid_argument", "argument": "kind"}),
        ("read_ages", ([[1, 2], [3, -1]], "ages", 2), {"code": "invalid_rows", "rows": [1]}),
    ],
)
def test_errors_have_codes_and_facts(check, arguments, facts):
    with pytest.raises((ValueError, TypeError)) as caught:
        getattr(_validation, check)(*arguments)
    assert {name: np.asarray(getattr(caught.value, name)).tolist() for name in facts} == facts


def test_rows_that_do_not_line_up_have_codes():
    with pytest.raises(ValueError, match="Inconsistent numbers") as caught:
        _validation.check_same_rows(X=[1, 2], y=[1])
    assert (caught.value.code, caught.value.lengths) == ("row_mismatch", {"X": 2, "y": 1})
    with pytest.raises(ValueError, match="different order") as caught:
        _validation.check_same_rows(X=TEXT, y=TEXT[::-1])
    assert (caught.value.code, caught.value.argument) == ("row_order", "y")


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([2010], "not_a_date"),
        (["03/04/2010"], "not_a_date"),
        (["2010-01-01", "2010-01-01T00:00Z"], "mixed_time_zones"),
    ],
)
def test_bad_dates_have_codes(values, code):
    with pytest.raises((ValueError, TypeError)) as caught:
        _dates.read_dates(values, "installed")
    assert (caught.value.code, caught.value.argument) == (code, "installed")


@pytest.mark.parametrize(
    "convert", [list, pd.Categorical, lambda v: pl.Series(v).cast(pl.Categorical)]
)
def test_blank_and_missing_dates_are_nan(convert):
    dates = _dates.read_dates(convert(["1970-01-02", " ", None]), "installed")
    np.testing.assert_array_equal(dates.seconds, [_dates.DAY, np.nan, np.nan])


def test_the_advice_on_resolution_follows_the_spelling():
    failed = pd.date_range("2001", "2006", freq="YS")
    with (
        spelling(lambda name, value: f"--{name} {value}"),
        pytest.warns(
            gs.DataQualityWarning, match="--resolution year;.* --resolution day"
        ) as caught,
    ):
        gs.target_from_dates(["2000-01-01"] * 6, failed, as_of="2020-01-01")
    assert (caught[0].message.code, caught[0].message.resolution) == (
        "coarse_failure_dates",
        "year",
    )


def test_polars_categories_become_pandas_categories():
    grades = ["good", "fair", "poor"]
    table = pl.DataFrame(
        {
            "maker": pl.Series(["Volta", None, "Ampere"], dtype=pl.Categorical),
            "grade": pl.Series(["poor", "good", None], dtype=pl.Enum(grades)),
            "site": ["north", "south", None],
        }
    )
    expected = pd.DataFrame(
        {
            "maker": pd.Categorical(["Volta", None, "Ampere"], ["Ampere", "Volta"]),
            "grade": pd.Categorical(["poor", "good", None], grades, ordered=True),
            "site": ["north", "south", None],
        }
    )
    pd.testing.assert_frame_equal(_validation.as_frame(table), expected)
    pd.testing.assert_series_equal(_validation.as_series(table["grade"], "by"), expected["grade"])
    assert list(gs.make_target([1, 2, 3], mode=table["grade"])["mode"]) == ["poor", "good", None]
