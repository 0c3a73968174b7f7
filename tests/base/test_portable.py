"""What a model holds of pandas comes back from skops as it was."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import sklearn

import gridsurv as gs
from tests.support import register, through_skops

DATES = pd.date_range("2020-03-28", periods=3)
FRAME = pd.DataFrame(
    {
        "text": ["a", None, "c"],
        "bands": pd.cut([1, 5, np.nan], [0, 2, 9]),
        "counts": pd.array([1, None, 3], "Int64"),
        "names": pd.array(["a", None, "c"], "string"),
        "naive": DATES.as_unit("s"),
        "zoned": DATES.tz_localize("Europe/Oslo"),
        "offset": DATES.tz_localize("-03:30"),
        "utc": DATES.tz_localize("UTC"),
        "months": DATES.to_period("M"),
        "objects": [DATES[0], pd.Timedelta("1h"), Decimal("1.5")],
        "others": [pd.NaT, datetime.date(2020, 1, 1), (1, 2)],
    },
    pd.MultiIndex.from_tuples([("x", 1), ("x", 2), (None, 1)], names=["one", None]),
)


def kept(value):
    model = gs.WeibullAFT()
    model.kept_ = value
    return through_skops(model).kept_


def test_frames_and_their_parts():
    pd.testing.assert_frame_equal(kept(FRAME), FRAME)
    pd.testing.assert_series_equal(kept(FRAME["bands"]), FRAME["bands"])
    for index in (
        pd.RangeIndex(2, 9, 3, name="row"),
        *map(pd.Index, (FRAME["bands"], FRAME["zoned"])),
    ):
        pd.testing.assert_index_equal(kept(index), index, exact=True)


def test_keys_that_are_not_text():
    mapping = {False: 1, None: 2, ("a", 1): 3, "1": 4, 1: 5, pd.Interval(0, 2): 6}
    assert kept(mapping) == mapping


def test_a_target_with_modes():
    y = gs.make_target([3, 4], [1, 0], mode=["rust", None])
    found = kept(y)
    assert (type(found), found.dtype, found.tolist()) == (np.ndarray, y.dtype, y.tolist())


def test_a_model_with_a_routing_request():
    X, y = register(60)
    with sklearn.config_context(enable_metadata_routing=True):
        model = gs.WeibullAFT().set_fit_request(sample_weight="counts").fit(X, y)
    loaded = through_skops(model)
    assert loaded.score(X, y) == model.score(X, y)
    assert loaded.get_metadata_routing().fit.requests == {"sample_weight": "counts"}


class Own(gs.WeibullAFT):
    pass


@pytest.mark.parametrize("model", [gs.WeibullAFT(), Own()])
def test_pickles_hold_pandas_objects_as_they_are(model):
    model.kept_ = FRAME
    assert b"_gridsurv_kind" not in pickle.dumps(model)
