"""`KaplanMeierBaseline` against lifelines, hand calculations and a direct likelihood."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import gridsurv as gs
from gridsurv.models.kaplan_meier import _turnbull, product_limit
from gridsurv.target import Records, at_midpoints
from tests.support import assert_valid_curves, reference, register


def curve(y, weights=None, **options):
    return gs.KaplanMeierBaseline(**options).fit(None, y, weights).predict_lifetimes()


@parametrize_with_checks([gs.KaplanMeierBaseline()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("load", [gs.datasets.load_transformers, gs.datasets.load_breakers])
def test_curve_band_and_median_equal_lifelines(load):
    _, y = load()
    weights = np.random.default_rng(0).integers(1, 4, len(y))
    peer = KaplanMeierFitter().fit(y["time"], y["event"], entry=y["entry"], weights=weights)
    model = gs.KaplanMeierBaseline().fit(None, y, weights)
    lifetimes, ages = model.predict_lifetimes(), np.unique(y["time"][y["event"]])[:-1]
    assert_allclose(lifetimes.survival(ages)[0], peer.survival_function_at_times(ages))
    assert_allclose(np.vstack(lifetimes.survival_band(ages)).T, peer.confidence_interval_.loc[ages])
    assert model.predict()[0] == peer.median_survival_time_
    bound = peer.confidence_interval_.iloc[:, 0]
    assert model.summary().loc["median", "lower"] == bound.index[bound <= 0.5][0]
    assert_valid_curves(lifetimes, np.linspace(1, 79, 30))


def test_what_the_data_do_not_reach_is_unknown():
    model = gs.KaplanMeierBaseline().fit(None, gs.make_target([2, 4, 6, 8, 10], [1, 1, 0, 0, 0]))
    lifetimes = model.predict_lifetimes()
    assert_allclose(lifetimes.survival([0, 2, 10, 10.1]), [[1, 0.8, 0.6, np.nan]])
    assert_allclose(lifetimes.given([3, 11]).cdf([5, 12]), [[0.25, np.nan], [0, np.nan]])
    unknown = [lifetimes.median(), lifetimes.mean(), lifetimes.mode(), lifetimes.remaining_life(3)]
    assert np.isnan(unknown).all()
    assert np.isnan([lifetimes.hazard([11]), *lifetimes.survival_band([11])]).all()
    assert np.isnan(lifetimes.sample(4000, 0)).mean() == pytest.approx(0.6, abs=0.03)
    assert_allclose(model.summary()["estimate"], [2, np.nan, np.nan, 2 + 1.6 + 3.6])


def test_the_failure_of_the_oldest_asset_does_not_invent_a_median():
    lifetimes = curve(gs.make_target(np.arange(1, 51), np.arange(1, 51) % 25 == 0))
    assert_allclose(lifetimes.survival([49, 50, 51]), [[25 / 26, 0, np.nan]])
    assert np.isnan([lifetimes.median(), lifetimes.mean()]).all()


def test_a_complete_sample_gives_its_own_moments():
    lives = np.array([1.0, 3, 4, 8, 9, 11])
    model = gs.KaplanMeierBaseline().fit(None, lives)
    lifetimes = model.predict_lifetimes()
    assert_allclose(lifetimes.remaining_life([0, 5, 11]), [6, 28 / 3 - 5, np.nan])
    assert (lifetimes.median()[0], lifetimes.survival([99])[0, 0]) == (4, 0)
    assert_allclose(model.summary().loc["mean", "std_error"], lives.std() / np.sqrt(6))
    assert set(lifetimes.given(5).sample(200, 0)[0]) == {8, 9, 11}
    # Before any failure the bound is Clopper and Pearson's, not certainty.
    assert_allclose(np.ravel(lifetimes.survival_band([0.5])), [0.025 ** (1 / 6), 1])


@pytest.mark.parametrize("mixed", [False, True])
def test_draws_agree_with_the_band(mixed):
    lifetimes = curve(register(600, mixed=mixed)[1]).given(10)
    draws = [draw.survival([25, 40])[0] for draw in lifetimes.draws(5000, 0)]
    band = np.vstack(lifetimes.survival_band([25, 40]))
    assert_allclose(np.quantile(draws, [0.025, 0.975], axis=0), band, atol=0.008)


def test_a_collapse_names_a_start_that_works():
    _, y = gs.datasets.load_transformers()
    y = y[y["entry"] > 3]
    y = np.append(y, gs.make_target([1.0], [True], entry=[0.0]))
    with pytest.warns(gs.IdentifiabilityWarning, match="loses 100% at age 1, with only 1") as seen:
        collapsed = curve(y)
    start = float(re.search(r"start=([\d.]+)", str(seen[0].message))[1])
    assert (seen[0].message.code, seen[0].message.start) == ("small_risk_set", pytest.approx(start))
    lifetimes = curve(y, start=start)
    assert collapsed.survival([50]) == 0
    assert_allclose(lifetimes.survival([50]), curve(y[:-1], start=start).survival([50]))
    assert_allclose(lifetimes.survival([50]), collapsed.given(start).survival([50]))
    for too_young in (lifetimes.given(0), lifetimes.given(2), lifetimes.renewed(30)):
        assert np.isnan(too_young.survival([50]))


def test_ages_with_no_asset_at_risk_are_warned_about():
    with pytest.warns(gs.IdentifiabilityWarning, match="before age 20.*start=20 "):
        curve(gs.make_target([25, 30], [1, 0], entry=20))
    with pytest.warns(gs.IdentifiabilityWarning, match="between ages 5 and 20.*start=20 "):
        curve(gs.make_target([5, 25, 30], [0, 1, 0], entry=[0, 20, 20]))


def test_groups():
    X, y = register(mixed=False)
    X = X.assign(site=np.where(X["coastal"], "coast", "inland"), heavy=X["load"] > 0)
    model = gs.KaplanMeierBaseline(by=["site", "heavy"]).fit(X, y)
    rows = ((X["site"] == "coast") & X["heavy"]).to_numpy()
    alone = gs.KaplanMeierBaseline().fit(None, y[rows])
    assert_array_equal(model.predict(X)[rows], alone.predict(X[rows]))
    assert_allclose(model.summary().loc["coast"].loc[True], alone.summary())
    assert model.score(X[rows], y[rows]) == pytest.approx(alone.score(None, y[rows]))
    with pytest.raises(ValueError, match=r"'hill' was not in the training data, but is in 1 row"):
        gs.KaplanMeierBaseline(by="site").fit(X, y).predict(X[:1].assign(site="hill"))
    with pytest.raises(ValueError, match="is missing in 300 rows"):
        model.fit(X.assign(site=None), y)
    with pytest.warns(gs.IdentifiabilityWarning, match="Nothing failed in the group False"):
        gs.KaplanMeierBaseline(by="failed").fit(X.assign(failed=y["event"]), y)
    with pytest.raises(ValueError, match="start=99 is outside the follow-up"):
        curve(y, start=99)


def test_score_is_a_likelihood_on_the_grid():
    X, y = gs.datasets.load_transformers()
    one_bin = gs.KaplanMeierBaseline(n_bins=1).fit(X, y)
    assert one_bin.score(X, y) == pytest.approx(gs.WeibullAFT(shape=1).fit(X, y).score(X, y))
    assert np.isfinite(cross_val_score(gs.KaplanMeierBaseline(), X, y, cv=20)).all()


def test_only_short_intervals_are_read_at_their_midpoint():
    records = Records.read(gs.make_target([10, 20, 30], [1, 1, 0], lower=[9, 10, np.nan]))
    assert_array_equal(at_midpoints(records).time, [9.5, 20, 30])
    assert_array_equal(at_midpoints(records).lower, [9.5, 10, 30])
    with pytest.raises(ValueError, match=r"This needs an age .* 1 row \(1\). Use the log-lik"):
        at_midpoints(records, "This")


def test_turnbull_on_the_heat_exchangers():
    tubes = reference("heat_exchanger.csv")
    failed = tubes["upper_years"].notna()
    time = tubes["upper_years"].fillna(tubes["lower_years"])
    y = gs.make_target(time, failed, lower=tubes["lower_years"])
    lifetimes = curve(y, tubes["count"])
    # Yearly inspections make this a life table, with Greenwood's variance.
    at_risk, failures = np.array([300, 197, 97]), np.array([4, 5, 2])
    hazard = -np.cumsum(np.log1p(-failures / at_risk))
    error = np.sqrt(np.cumsum(failures / at_risk / (at_risk - failures)))
    assert_allclose(lifetimes.cumulative_hazard([1, 2, 3])[0], hazard, rtol=1e-5)
    lower = np.exp(-hazard * np.exp(1.959964 * error / hazard))
    assert_allclose(lifetimes.survival_band([1, 2, 3])[0][0], lower, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
@pytest.mark.parametrize("seed", range(4))
def test_turnbull_with_entry_maximises_the_likelihood(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 6, 80) * (rng.random(80) < 0.6)
    lower = entry + rng.integers(0, 5, 80)
    time, event = lower + rng.integers(1, 4, 80), rng.random(80) < 0.6
    time[0], event[0], entry[0] = 13, False, 0
    lower = np.where(event, lower, time)

    def loss(steps):
        total = np.append(0, np.cumsum(steps))
        failing = -np.expm1(total[lower] - total[time])[event]
        return (total[lower] - total[entry]).sum() - np.log(failing).sum()

    best = minimize(loss, np.full(13, 0.1), bounds=[(1e-9, None)] * 13, tol=1e-12)
    lifetimes = curve(gs.make_target(time, event, entry=entry, lower=lower))
    assert loss(np.diff(lifetimes.cumulative_hazard(np.arange(14))[0])) <= best.fun + 1e-6


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
@given(seed=st.integers(0, 999), mixed=st.booleans(), unit=st.sampled_from([1e-3, 8766.0]))
def test_units_order_and_weights_do_not_matter(seed, mixed, unit):
    _, y = register(60, seed=seed, mixed=mixed)
    rng, ages = np.random.default_rng(seed), np.array([11.0, 23, 37])
    counts = rng.integers(0, 4, 60)
    repeated = pd.DataFrame(rng.permutation(np.repeat(y, counts)))
    repeated[list(y.dtype.names[1:])] *= unit
    one, other = curve(y, counts), curve(repeated)
    assert_allclose(one.survival(ages), other.survival(ages * unit), atol=1e-6)
    assert_allclose(one.survival_band(ages), other.survival_band(ages * unit), atol=1e-5)
    assert_allclose(one.hazard(ages), other.hazard(ages * unit) * unit, rtol=1e-4)


@pytest.mark.parametrize("exact_share", [0.0, 0.01])
def test_turnbull_takes_few_iterations_on_a_large_register(exact_share, monkeypatch):
    """EM and isotonic steps alone need hundreds here, and more for every further asset."""
    rng = np.random.default_rng(1)
    life, width = 50 * rng.weibull(3, 30_000), rng.uniform(5, 20, 30_000)
    found, exact = life + rng.random(30_000) * width, rng.random(30_000) < exact_share
    lower = np.where(exact, np.nan, np.maximum(found - width, 0))
    iterations, step = [], _turnbull._IntervalLikelihood._isotonic_step
    monkeypatch.setattr(
        _turnbull._IntervalLikelihood,
        "_isotonic_step",
        lambda *args: iterations.append(1) or step(*args),
    )
    lifetimes, ages = curve(gs.make_target(np.where(exact, life, found), lower=lower)), [30, 45, 60]
    assert 0 < len(iterations) < 25
    assert_allclose(lifetimes.survival(ages)[0], np.exp(-((np.array(ages) / 50) ** 3)), atol=0.02)


def test_turnbull_recovers_the_truth_from_exact_and_inspected_failures():
    rng = np.random.default_rng(0)
    life, entry = 40 * rng.weibull(2, 60_000), rng.uniform(-20, 30, 60_000).clip(0)
    life, entry = life[life > entry], entry[life > entry]
    end, inspected = entry + 25, rng.random(len(life)) < 0.5
    time = np.minimum(np.where(inspected, np.ceil(life / 10) * 10, life), end)
    lower = np.where(inspected & (life <= end), np.minimum(life // 10 * 10, time), np.nan)
    lifetimes = curve(gs.make_target(time, life <= end, entry=entry, lower=lower))
    ages = np.array([15, 25, 40])
    low, high = lifetimes.survival_band(ages, 0.99)
    assert ((low < np.exp(-((ages / 40) ** 2))) & (np.exp(-((ages / 40) ** 2)) < high)).all()
    assert (high - low < 0.02).all()


def test_the_lifelines_object_has_each_groups_curve_and_band():
    X, y = gs.datasets.load_transformers()
    X, counts = X.assign(side=np.resize(["left", "right"], len(y))), np.arange(len(y)) % 3 + 1
    model = gs.KaplanMeierBaseline(by="side", start=20).fit(X, y, counts)
    fitter, ages = model.to_lifelines("right", level=0.9), [30.0, 50.0, 70.0]
    lifetimes = model.predict_lifetimes(X[1:2])
    assert isinstance(fitter, KaplanMeierFitter)
    assert_allclose(fitter.survival_function_at_times(ages), lifetimes.survival(ages)[0])
    band = np.vstack(lifetimes.survival_band(ages, 0.9)).T
    assert_allclose(fitter.confidence_interval_.asof(ages), band)
    with pytest.raises(gs.InputError, match="group must be one of 'left', 'right'"):
        model.to_lifelines()


def test_lifelines_traps_are_avoided():
    """A lone early asset makes lifelines raise, and each of its fits changes NumPy's settings."""
    time, entry = np.r_[0.1, 2:32], np.r_[0, np.full(30, 0.2)]
    y, settings = gs.make_target(time, time > 1, entry=entry), np.geterr()
    model = gs.KaplanMeierBaseline().fit(None, y)
    assert np.geterr() == settings
    assert_allclose(model.predict_lifetimes().survival([16]), 0.5)
    assert_allclose(model.to_lifelines().predict(16), 0.5)


@pytest.mark.parametrize("weight", [1, 0.37])
def test_the_curve_goes_on_where_survival_underflows_or_all_have_failed(weight):
    """Each failure halves a risk set of two, until the last of a stretch takes it to zero."""
    entry = np.r_[np.arange(1500.0), 2000 + np.arange(3)]
    curve = product_limit(entry + 1.5, entry >= 0, entry, np.full(len(entry), weight))
    assert_allclose(curve.steps, np.r_[[np.log(2)] * 1499, np.inf, np.log([2, 2]), np.inf])
