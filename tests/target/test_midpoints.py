"""The midpoint rule, and that no single far asset decides a result for the others."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression

import gridsurv as gs
from gridsurv import evaluation
from gridsurv.models.bathtub._kernel_hazard import age_bins
from gridsurv.target import Records, tie_spacing, wide_intervals

DESIGNS = ["survey", "schedule", "own_year", "own_decade", "own_day", "late_entry"]
SEEDED = settings(max_examples=40, derandomize=True, deadline=None)
SEEDS = st.integers(0, 1000)
SURVEY_AGES, SURVEY_FAILED = np.arange(1.0, 5), np.array([100, 400, 600, 850])


def inspected(design, seed, n=300):
    """Weibull lives with a scale of 30, as an inspection design records them."""
    rng = np.random.default_rng(seed)
    life, end, entry = 30 * rng.weibull(2.5, n), rng.uniform(5, 60, n), np.zeros(n)
    if design == "survey":
        end = 10 * np.ceil(end / 10)
        lower, time = entry, end
    else:
        step = {"schedule": 2, "own_decade": 10, "own_day": 1 / 365}.get(design, 1)
        phase = 0 if design == "schedule" else rng.uniform(0, step, n)
        time = np.ceil((life - phase) / step) * step + phase
        lower = np.maximum(time - step, 0)
        if design == "late_entry":
            entry = np.minimum(lower, end) * rng.uniform(0, 0.9, n)
    event = life <= end
    return Records(event, np.where(event, time, end), entry, np.where(event, lower, end))


def with_asset(records, event, time, lower=None, entry=0.0):
    added = event, time, entry, time if lower is None else lower
    fields = records.event, records.time, records.entry, records.lower
    return Records(*map(np.append, fields, added))


def in_unit(records, unit):
    return Records(records.event, records.time * unit, records.entry * unit, records.lower * unit)


def survey(offset=0.0):
    """Of 1,000 assets seen once at each of four ages, some have failed since entry."""
    time, event = np.tile(SURVEY_AGES, 2) + offset, np.arange(8) < 4
    records = Records(event, time, np.full(8, offset), np.where(event, offset, time))
    return records, np.r_[SURVEY_FAILED, 1000 - SURVEY_FAILED].astype(float)


def fitted(records, weights=None):
    return gs.KaplanMeierBaseline().fit(None, records.to_target(), weights)


def survival(records, ages, weights=None):
    return fitted(records, weights).predict_lifetimes().survival(ages)[0]


@pytest.mark.parametrize("old", [61.0, 1e4])
@pytest.mark.parametrize("n_old", [1, 100, 1000, 20_000])
def test_old_survivors_leave_a_survey_at_its_maximum_likelihood(old, n_old):
    records, counts = survey()
    found = survival(with_asset(records, False, old), SURVEY_AGES, np.append(counts, n_old))
    # The old assets are a fifth survey. Its share that failed, zero, is pooled with the earlier
    # ones by isotonic regression, which is the estimate for current status data.
    seen = np.r_[np.full(4, 1000), n_old]
    expected = 1 - isotonic_regression(np.r_[SURVEY_FAILED, 0] / seen, weights=seen).x
    assert_allclose(found, expected[:4], atol=1e-5)


def test_an_old_group_does_not_decide_for_a_young_one():
    records, counts = survey()
    y = with_asset(with_asset(records, True, 80.0), False, 90.0).to_target()
    X = pd.DataFrame({"make": ["young"] * 8 + ["old"] * 2})
    model = gs.KaplanMeierBaseline(by="make").fit(X, y, np.r_[counts, 1e5, 1e5])
    assert_allclose(model.predict_lifetimes(X[:1]).survival(SURVEY_AGES)[0], 1 - counts[:4] / 1000)


def test_one_young_asset_does_not_shorten_the_intervals_of_a_late_survey():
    records, counts = survey(offset=100.0)
    assert wide_intervals(with_asset(records, False, 1.0), np.append(counts, 1))[:4].all()


def test_metrics_refuse_a_survey_with_an_old_survivor():
    records, counts = survey()
    y, counts = with_asset(records, False, 61.0).to_target(), np.append(counts, 1)
    lifetimes = gs.WeibullAFT(shape=1).fit(None, y, counts).predict_lifetimes()
    for metric in (evaluation.integrated_brier_score, evaluation.calibration_error):
        with pytest.raises(ValueError, match="needs an age for each failure"):
            metric(y, lifetimes, sample_weight=counts)


def test_metrics_warn_of_a_survey_among_many_old_survivors():
    records, counts = survey()
    y, counts = with_asset(records, False, 61.0).to_target(), np.append(counts, 2000)
    lifetimes = gs.WeibullAFT(shape=1).fit(None, y, counts).predict_lifetimes()
    with pytest.warns(gs.DataQualityWarning, match="distorts .* between ages 0 and 4") as caught:
        evaluation.calibration_error(y, lifetimes, sample_weight=counts)
    assert caught[0].message.share == pytest.approx(1850 / 1950)


@pytest.mark.parametrize("n", [5, 20, 300])
def test_dates_of_failure_are_short_intervals_however_few(n):
    assert not any(wide_intervals(inspected("own_day", seed, n)).any() for seed in range(30))


def test_many_failures_on_the_first_day_are_short_intervals():
    records = with_asset(inspected("own_day", 0), True, 1 / 365, lower=0.0)
    assert not wide_intervals(records, np.append(np.ones(300), 200)).any()


@SEEDED
@given(st.sampled_from(DESIGNS), SEEDS, st.sampled_from([1e-3, 1 / 12, 365.25, 3.15e7]))
def test_the_unit_the_row_order_and_repeated_rows_change_nothing(design, seed, unit):
    records, rng = inspected(design, seed, n=60), np.random.default_rng(seed)
    counts = rng.integers(0, 4, 60)
    rows, weights = rng.permutation(np.repeat(np.arange(60), counts)), counts.astype(float)
    other, ages = in_unit(records[rows], unit), np.array([10.3, 20.3, 30.3])
    assert_array_equal(wide_intervals(other), wide_intervals(records, weights)[rows])
    if design != "late_entry":  # which warns of small risk sets
        assert_allclose(survival(other, ages * unit), survival(records, ages, weights), atol=1e-4)


@SEEDED
@given(st.sampled_from(DESIGNS[:-1]), SEEDS, st.booleans(), st.sampled_from([300.0, 1e3, 1e6]))
def test_one_far_asset_moves_the_curve_by_its_own_weight(design, seed, event, age):
    records, ages = inspected(design, seed, n=1000), np.linspace(1, 35, 35) + 0.3
    more = with_asset(records, event, age)
    assert_array_equal(wide_intervals(more)[:-1], wide_intervals(records))
    # At least 100 assets are at risk, or surveyed, at each of these ages.
    assert_allclose(survival(more, ages), survival(records, ages), atol=0.01)


def test_one_far_asset_does_not_hide_a_late_start():
    records = inspected("own_day", 0)
    late = Records(records.event, records.time + 20, records.entry + 20, records.lower + 20)
    with pytest.warns(gs.IdentifiabilityWarning, match="no asset was at risk before age 20"):
        assert fitted(with_asset(late, False, 1e3, entry=20.0)).start_ == [20]


def test_one_far_failure_does_not_hide_rounded_ages():
    ages = np.append(np.repeat(np.arange(1.0, 21), 10), 500)
    assert tie_spacing(Records.read(ages), np.ones(len(ages))) == 1


def crossing_groups():
    """Two makes whose curves cross, in a test that ends at age 40."""
    rng, make = np.random.default_rng(0), np.arange(2001) % 2
    life = np.where(make, 35 * rng.weibull(4, 2001), 30 * rng.weibull(0.8, 2001))
    time = np.minimum(life, 40)[:-1]
    return pd.DataFrame({"make": make}), Records(time < 40, time, 0 * time, time)


@pytest.mark.parametrize("name", ["concordance_index", "integrated_brier_score"])
def test_one_far_asset_hardly_moves_a_score(name):
    X, records = crossing_groups()
    lifetimes = gs.KaplanMeierBaseline(by="make").fit(X[:-1], records).predict_lifetimes(X)
    metric = getattr(evaluation, name)
    more = metric(with_asset(records, False, 1e4).to_target(), lifetimes)
    assert more == pytest.approx(metric(records.to_target(), lifetimes[:-1]), abs=1e-3)


def test_one_far_asset_leaves_the_calibration_groups():
    X, records = crossing_groups()
    lifetimes = gs.WeibullAFT(shape=0.5).fit(X[:-1], records).predict_lifetimes(X)
    # It is observed only briefly, so it adds next to nothing to the expected failures.
    more = with_asset(records, False, 1e4, entry=1e4 - 1).to_target()
    table = evaluation.calibration_table(records.to_target(), lifetimes[:-1])
    assert_allclose(evaluation.calibration_table(more, lifetimes)["observed"], table["observed"])


@pytest.mark.parametrize("event", [False, True])
def test_one_far_asset_leaves_the_bins_of_the_kernel_hazard(event):
    records = inspected("own_day", 0)
    edges = age_bins(with_asset(records, event, 1e4), np.ones(301), None)
    assert_array_equal(edges, age_bins(records, np.ones(300), None))
