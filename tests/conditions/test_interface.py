"""What all of conditions promises: units in the plural, coded findings, and a user's own law."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridsurv as gs
from gridsurv._messages import spelling
from gridsurv.conditions import StressLaw
from gridsurv.exceptions import InputError
from tests.conditions.probes import history, mean_rate

ASSET = pd.DataFrame({"station": ["A"], "installed": ["2020-01-01"]})
COLUMNS = {"series": "station", "start": "installed"}


def daily(values):
    time = pd.date_range("2020-01-01", periods=len(values))
    return pd.DataFrame({"station": "A", "time": time, "x": np.array(values, float)})


def log_of(frame):
    return gs.ConditionLog(frame, series="station", time="time")


def binner_of(frame, law, **options):
    return gs.ConditionBinner(log_of(frame), **COLUMNS, stresses={"x": law}, **options)


class SquareRoot(StressLaw):
    """A law written with the documented hooks."""

    def _check_settings(self):
        pass

    def _stress(self, readings):
        return np.sqrt(readings)

    def _reading(self, stress):
        return stress**2

    def _impossible(self, readings):
        return readings < 0, "is negative", "Clip it."

    def _doubts(self, lowest, highest):
        return [(highest > 50, "is rather high.")]


@pytest.mark.parametrize("unit", ["year", "month", "day"])
def test_a_unit_may_be_plural(unit):
    log = log_of(daily(np.arange(800) % 7 + 1))

    def results(unit):
        options = COLUMNS | {"unit": unit}
        summary = gs.ConditionSummary(log, window=2, **options)
        operations = gs.OperationStress(log, column="x", baseline=3, window="30D", **options)
        found = history(log, "A", "2020-01-01", {"x": gs.PowerLaw(1)}, unit=unit)
        features = [step.fit_transform(ASSET) for step in (summary, operations)]
        return np.append(np.hstack(features), mean_rate(found, [1.0], 0, 2))

    assert_array_equal(results(f"{unit}s"), results(unit))


def test_the_plural_of_a_unit_identifies_the_same_stress():
    law, frame = gs.PowerLaw(1), daily([1, 2, 3])
    columns = [binner_of(frame, law, unit=unit).fit_transform(ASSET) for unit in ("year", "years")]
    assert columns[0]["history"].array.stresses == columns[1]["history"].array.stresses


def test_a_users_law_is_binned_and_checked():
    values = [1, 4, 9, 16]
    found = history(log_of(daily(values)), "A", "2020-01-01", {"x": SquareRoot()}, unit="day")
    assert_allclose(mean_rate(found, [0.5], 0, 4), np.exp(0.5 * np.sqrt(values)).mean())
    with pytest.warns(gs.DataQualityWarning, match="'x' of series 'A' is rather high"):
        binner_of(daily([1, 64]), SquareRoot()).fit(ASSET)
    with pytest.raises(ValueError, match="is negative.*Clip it"):
        binner_of(daily([1, -1]), SquareRoot()).fit(ASSET)


@pytest.mark.parametrize(
    ("law", "values", "facts"),
    [
        (gs.Arrhenius(25), [290, 300], {"code": "suspect_readings", "series": ["A"]}),
        (gs.PowerLaw(80, upper=100), [90, 103], {"code": "capped_readings", "n_capped": 1}),
    ],
)
def test_warnings_keep_their_facts_in_the_logs_cache(law, values, facts):
    binner = binner_of(daily(values), law)
    for _ in range(2):
        with pytest.warns(gs.DataQualityWarning) as caught:
            binner = pickle.loads(pickle.dumps(binner.fit(ASSET)))
        assert [vars(warning.message) for warning in caught] == [facts | {"column": "x"}]


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        (daily([]), "no_readings"),
        (daily([np.nan]), "no_readings"),
        (daily([1, np.inf]), "impossible_readings"),
        (daily([1, -999]), "impossible_readings"),
        (pd.concat([daily([1]), daily([2])]), "conflicting_readings"),
        (daily([1]).assign(station="B"), "unknown_series"),
    ],
)
def test_errors_about_the_readings_have_codes(frame, code):
    with pytest.raises(InputError) as caught:
        binner_of(frame, gs.Arrhenius(25)).fit(ASSET)
    assert caught.value.code == code


def test_a_remedy_spells_its_argument():
    with spelling(lambda name, _: f"--{name}"), pytest.raises(ValueError, match="with --columns"):
        log_of(pd.concat([daily([1]), daily([2])]))


@pytest.mark.parametrize(("columns", "bin_width"), [("abcde", "7D"), ("a", "1ms")])
def test_the_advice_not_to_bin_is_spelt(columns, bin_width):
    log = log_of(daily([1, 2]).assign(**dict.fromkeys(columns, 1.0)))
    stresses = dict.fromkeys(columns, gs.LogLinear())
    binner = gs.ConditionBinner(log, **COLUMNS, stresses=stresses, bin_width=bin_width)
    with (
        spelling(lambda name, value: f"<{name} {value}>"),
        pytest.raises(InputError, match="<bin_width None>"),
    ):
        binner.fit(ASSET)
