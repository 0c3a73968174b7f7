import numpy as np
import pandas as pd
import pytest

import gridsurv as gs
from benchmarks.misleading_data import FIXED, LEAKS, register


def read(frame, folder, **options):
    frame.to_csv(folder / "fleet.csv", index=False)
    dates = {"as_of": "2025-01-01", "observed_from": "2005-01-01"}
    return gs.io.read_assets(folder / "fleet.csv", **dates, **options)


@pytest.mark.parametrize("name", LEAKS)
def test_a_column_that_follows_the_exit_is_left_out_whatever_its_name(name, tmp_path):
    frame = register(LEAKS[name], np.random.default_rng(0))
    assert read(frame, tmp_path).X.columns.empty
    with pytest.warns(gs.DataQualityWarning, match="only if it was known beforehand"):
        assert list(read(frame, tmp_path, covariates=["x"]).X) == ["x"]


@pytest.mark.parametrize("name", FIXED)
def test_a_column_that_was_fixed_at_installation_is_kept(name, tmp_path):
    assert list(read(register(FIXED[name], np.random.default_rng(0)), tmp_path).X) == ["x"]


def test_each_heaped_date_is_named_and_years_are_no_heaps(tmp_path):
    frame = register(FIXED["Noise"], np.random.default_rng(0))
    frame["installed"] = frame["installed"].str[:4] + "-01-01"
    frame["failed"] = frame["failed"].mask(frame["failed"] < frame["installed"])
    read(frame, tmp_path)
    frame.loc[::7, "installed"], frame.loc[1::7, "installed"] = "1970-01-01", "1955-06-30"
    with pytest.warns(gs.DataQualityWarning, match="placeholder") as caught:
        read(frame, tmp_path)
    assert [warning.message.date for warning in caught] == ["1955-06-30", "1970-01-01"]
    with pytest.warns(gs.DataQualityWarning, match="[Ss]kipped"):
        kept = read(frame, tmp_path, missing=["1970-01-01", "1955-06-30"], skip_bad_rows=True)
    assert kept.dates["installed"].min() >= pd.Timestamp("1960")
