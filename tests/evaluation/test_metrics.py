"""The metrics against peers, direct calculations and their own invariances."""

import numpy as np
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from lifelines.utils import concordance_index as lifelines_concordance
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, cross_val_score, cross_validate
from sksurv import metrics as sksurv

import gridsurv as gs
from gridsurv import evaluation as ev
from gridsurv.evaluation._scorers import METRICS
from tests.evaluation.registers import dated, windowed
from tests.support import register


def weibull(scale, shape=3):
    return gs.make_lifetimes("weibull", scale=scale, shape=shape)


def test_without_entry_the_scores_are_the_peers():
    X, y = register(500, mixed=False)
    lifetimes, ages = gs.WeibullAFT().fit(X, y).predict_lifetimes(X), [10, 18, 30, 42]
    survival = lifetimes.survival(ages)
    assert_allclose(ev.brier_score(y, lifetimes, ages), sksurv.brier_score(y, y, survival, ages)[1])
    assert_allclose(
        ev.integrated_brier_score(y, lifetimes, ages),
        sksurv.integrated_brier_score(y, y, survival, ages),
    )
    time, lives = np.ceil(y["time"]), lifetimes.median()
    for predicted, given_as in ((lives, lifetimes), (lives.round(), lives.round())):
        assert_allclose(
            ev.concordance_index(gs.make_target(time, y["event"]), given_as),
            lifelines_concordance(time, predicted, y["event"]),
        )


def test_ties_with_censoring_keep_the_weights_summing_to_one():
    _, y = register(mixed=False)
    y["time"] = np.ceil(y["time"] / 4) * 4
    baseline = gs.KaplanMeierBaseline().fit(None, y).predict_lifetimes()
    survival = baseline.survival([32, 38])[0]
    assert_allclose(ev.brier_score(y, baseline, [32, 38]), survival * (1 - survival))


def test_in_a_fixed_window_the_truth_wins_and_matches_the_uncensored_lives():
    y, life = windowed(40_000)
    scores = {s: ev.integrated_brier_score(y, weibull(s)) for s in (45, 55, 60, 66)}
    assert min(scores, key=scores.get) == 60
    found = ev.brier_score(y, weibull(60), [25, 45, 60], horizon=5)
    for landmark, score in found.items():
        lives = life[(y["entry"] <= landmark) & (y["time"] > landmark)]
        predicted = np.exp((landmark / 60) ** 3 - ((landmark + 5) / 60) ** 3)
        errors = ((lives > landmark + 5) - predicted) ** 2
        assert abs(score - errors.mean()) < 2.5 * errors.std() / np.sqrt(len(errors))


@given(seed=st.integers(0, 9999))
def test_concordance_counts_the_pairs_at_risk_together(seed):
    rng = np.random.default_rng(seed)
    entry, lives, weights = rng.integers(0, 8, 60), rng.integers(0, 9, 60), rng.random(60)
    time = entry + rng.integers(0, 6, 60)
    event = (rng.random(60) < 0.5) & (time > entry)
    at, own = time[:, None], lives[:, None]
    pairs = event[:, None] & (entry < at) & ((time > at) | ((time == at) & ~event))
    pairs = pairs * np.outer(weights, weights)
    direct = (pairs * ((lives > own) + (lives == own) / 2)).sum() / pairs.sum()
    y = gs.make_target(time, event, entry=entry)
    assert_allclose(ev.concordance_index(y, lives, sample_weight=weights), direct)


@given(seed=st.integers(0, 99), unit=st.sampled_from([1e-3, 8766.0]))
def test_units_order_and_weights_do_not_matter(seed, unit):
    X, y = dated(200, seed)
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 4, len(y))
    rows = rng.permutation(np.repeat(np.arange(len(y)), counts))
    other = y[rows]
    for name in ("time", "entry", "lower"):
        other[name] *= unit
    one, two = gs.WeibullAFT().fit(X, y, counts), gs.WeibullAFT().fit(X.iloc[rows], other)
    for metric in list(METRICS)[1:]:
        rule = ev.scorer(metric)
        assert_allclose(rule(one, X, y, counts), rule(two, X.iloc[rows], other), rtol=1e-4)


def test_calibration_finds_a_wrong_shape_with_no_covariates():
    y, _ = windowed(20_000)
    right = ev.calibration_table(y, weibull(60), level=0.999)
    assert ((right["lower"] < 1) & (right["upper"] > 1)).all()
    assert right["observed"].sum() == y["event"].sum()
    assert_allclose(right["exposure"].sum(), (y["time"] - y["entry"]).sum())
    hazard = (y["time"] / 60) ** 3 - (y["entry"] / 60) ** 3
    assert_allclose(right["expected"].sum(), hazard.sum())
    assert_allclose(ev.cox_snell_residuals(y, weibull(60))["time"], hazard)
    wrong = ev.calibration_table(y, gs.WeibullAFT(shape=2).fit(None, y).predict_lifetimes())
    assert wrong["upper"].iloc[0] < 1 < wrong["lower"].iloc[-1]
    assert len(ev.calibration_table(y, weibull(60, shape=1))) == 1


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
@pytest.mark.filterwarnings("ignore:.*This fold scores 0.5")
@pytest.mark.parametrize("model", [gs.WeibullAFT(), gs.KaplanMeierBaseline()])
def test_no_small_fold_gives_nan(model):
    X, y = dated(70)
    cv = ev.EventStratifiedKFold(int(y["event"].sum()))
    scores = cross_validate(model, X, y, cv=cv, scoring={m: ev.scorer(m) for m in METRICS})
    assert np.isfinite(list(scores.values())).all()
    assert np.isfinite([ev.scorer(m)(model.fit(None, y), None, y) for m in METRICS]).all()


def test_weights_reach_a_scorer():
    X, y = dated()
    counts, cv = np.arange(len(y)) % 3 + 1, ev.EventStratifiedKFold(2)
    train, test = next(cv.split(X, y))
    rule, model = ev.scorer("brier_score"), gs.WeibullAFT()
    expected = rule(
        model.fit(X.iloc[train], y[train], counts[train]), X.iloc[test], y[test], counts[test]
    )
    with sklearn.config_context(enable_metadata_routing=True):
        routed = gs.WeibullAFT().set_fit_request(sample_weight=True)
        scores = cross_val_score(
            routed, X, y, cv=cv, scoring=rule, params={"sample_weight": counts}
        )
    assert scores[0] == expected < 0
    search = GridSearchCV(model, {}, cv=cv, scoring=rule).fit(X, y, sample_weight=counts)
    assert search.cv_results_["split0_test_score"][0] == expected
    search = GridSearchCV(model, {}, cv=cv, scoring={"b": rule}, refit="b").fit(
        X, y, sample_weight=counts
    )
    assert search.cv_results_["split0_test_b"][0] == expected


def test_the_splitter_shares_out_the_failures():
    _, y = gs.datasets.load_transformers()
    tests = [test for _, test in ev.EventStratifiedKFold(7).split(None, y)]
    assert_array_equal(np.sort(np.concatenate(tests)), np.arange(len(y)))
    assert {y["event"][test].sum() for test in tests} == {45, 46}
    with pytest.raises(ValueError, match="3 row.* too few for 5 folds. Use 3 folds or fewer"):
        next(ev.EventStratifiedKFold().split(None, gs.make_target(range(1, 9), np.arange(8) < 3)))


def test_bad_input_says_what_to_use():
    (y, _), truth = windowed(500), weibull(60)
    with pytest.raises(ValueError, match=r"age 90.0 is outside the follow-up.* Use ages from 0 to"):
        ev.brier_score(y, truth, [30, 90])
    with pytest.warns(gs.DataQualityWarning, match="scored on the other ages"):
        ev.scorer("brier_score", ages=[30, 90])(gs.WeibullAFT().fit(None, y), None, y)
    with pytest.raises(ValueError, match="horizon=10 is not shorter.* such as horizon=5"):
        ev.brier_score(y, truth, horizon=10)
    for metric in (
        ev.brier_score,
        ev.concordance_index,
        ev.calibration_table,
        ev.cox_snell_residuals,
    ):
        with pytest.raises(ValueError, match="interval is wider .* Use the log-likelihood"):
            metric(register()[1], truth)
    with pytest.raises(ValueError, match="No asset was at risk when another failed"):
        ev.concordance_index(gs.make_target([1, 3], entry=[0, 2]), [1, 2])
    with pytest.raises(TypeError, match="predict_lifetimes"):
        ev.brier_score(y, np.ones((len(y), 1)), [30])
    with pytest.raises(TypeError, match="no option 'horizon'"):
        ev.scorer("concordance_index", horizon=5)


def test_brier_scores_warn_of_intervals_that_fill_the_window():
    y, _ = windowed(2000, window=4.0)
    surveyed = gs.make_target(y["entry"] + 4, y["event"], entry=y["entry"], lower=y["entry"])
    with pytest.warns(gs.DataQualityWarning, match="100% of the failures are only known"):
        ev.brier_score(surveyed, gs.make_lifetimes("weibull", shape=3, scale=60))


def test_findings_about_the_data_have_codes_and_facts():
    (y, _), truth = windowed(500), weibull(60)
    with pytest.raises(ValueError, match="outside the follow-up") as outside:
        ev.brier_score(y, truth, [30, 90])
    assert (outside.value.code, list(outside.value.ages)) == ("outside_follow_up", [90])
    with pytest.raises(ValueError, match="not shorter") as long:
        ev.brier_score(y, truth, horizon=12)
    assert (long.value.code, long.value.follow_up) == ("horizon_too_long", pytest.approx(10))
    with pytest.warns(gs.DataQualityWarning) as caught:
        ev.scorer("concordance_index").measure(gs.make_target([1, 3], entry=[0, 2]), truth, None)
    assert [warning.message.code for warning in caught] == ["no_comparable_pairs"]


def test_the_package_shows_only_its_public_names():
    assert dir(ev) == sorted(ev.__all__)
    assert ev.compare_models is gs.compare_models
