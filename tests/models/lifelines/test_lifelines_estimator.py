"""`LifelinesEstimator` against gridsurv's own models, lifelines' predictions and the truth."""

import pickle

import lifelines
import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, WeibullAFTFitter
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gridsurv as gs
from gridsurv.models.lifelines import _diagnostics
from tests.evaluation.registers import dated, windowed
from tests.support import assert_valid_curves, register

SPLINE = {"baseline_estimation_method": "spline", "n_baseline_knots": 2}
PIECEWISE = {"baseline_estimation_method": "piecewise", "breakpoints": [15, 30]}
AGES = np.array([8.0, 20.0, 35.0])
X, Y = register(mixed=False)
SIDES = X.assign(side=np.resize(["right", "left", "left"], len(X)))

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.ApproximationWarning")


def fitted(fitter, X=X, y=Y, weights=None, **fit_params):
    return gs.LifelinesEstimator(fitter, fit_params=fit_params).fit(X, y, weights)


def test_the_weibull_fitter_forecasts_the_insulators_as_weibull_aft_does():
    X, y = gs.datasets.load_insulators()
    alive, models = ~y["event"], (fitted(WeibullAFTFitter(), X, y), gs.WeibullAFT().fit(X, y))
    theirs, ours = (
        gs.forecast_failures(m, X[alive], age=y["time"][alive], horizon=3, random_state=0)
        for m in models
    )
    assert_allclose(theirs["expected"], ours["expected"], rtol=1e-4)
    bounds = ["lower", "upper", "cumulative_lower", "cumulative_upper"]
    assert_allclose(theirs[bounds], ours[bounds], atol=2)
    theirs, ours = (gs.risk_table(m, X[:5], age=40, horizon=5) for m in models)
    assert_allclose(theirs, ours, rtol=1e-3)


def test_intervals_entry_weights_and_categories_reach_the_fitter():
    X, y = register()
    X, counts = X.assign(side=SIDES["side"]), np.arange(len(y)) % 4
    theirs, ours = fitted(WeibullAFTFitter(), X, y, counts), gs.WeibullAFT().fit(X, y, counts)
    assert_allclose(theirs.aic_, ours.aic_, rtol=1e-6)
    rows = [f"lambda_: {name}" for name in ours.coef_names_]
    assert_allclose(theirs.summary().loc[rows], ours.summary(kind="coef")[2:], atol=2e-3)


@pytest.mark.parametrize(
    "fitter",
    [
        lifelines.LogLogisticAFTFitter(model_ancillary=True),
        lifelines.GeneralizedGammaRegressionFitter(),
        lifelines.PiecewiseExponentialRegressionFitter([15, 30]),
        CoxPHFitter(**SPLINE),
        lifelines.ExponentialFitter(),
        lifelines.SplineFitter([5, 20, 50]),
    ],
    ids=lambda fitter: type(fitter).__name__,
)
def test_smooth_curves_are_the_fitters_own(fitter):
    """The fit also checks the covariance against the likelihood, and any warning fails the test."""
    model = pickle.loads(pickle.dumps(fitted(fitter)))
    lifetimes, own = model.predict_lifetimes(X[:3]), model.fitter_
    if hasattr(own, "regressors"):
        curves = own.predict_cumulative_hazard(X[:3], times=AGES).T
    else:
        curves = np.tile(own.cumulative_hazard_at_times(AGES), (3, 1))
    assert_allclose(lifetimes.cumulative_hazard(AGES), curves)
    assert_allclose(model.score(X, Y) * len(Y), own.log_likelihood_)
    assert_valid_curves(lifetimes, np.geomspace(0.01, 300, 20))
    ages = np.geomspace(1e-3, 1e6, 4000)
    assert_allclose(lifetimes.mean(), np.trapezoid(lifetimes.survival(ages), ages), rtol=1e-3)


def test_a_cure_model_has_no_mean_and_its_share_stays_a_share():
    life = np.where(np.arange(300) % 3, 10 * np.random.default_rng(0).weibull(2, 300), np.inf)
    y = gs.make_target(np.minimum(life, 40), life < 40)
    model = fitted(lifelines.MixtureCureFitter(lifelines.WeibullFitter()), None, y)
    share = model.summary().iloc[0]
    assert_allclose(share[["estimate", "std_error"]], [1 / 3, np.sqrt(2 / 9 / 300)], rtol=1e-2)
    assert model.predict_lifetimes().mean() == np.inf


@pytest.mark.parametrize("options", [SPLINE, PIECEWISE, {}], ids=["spline", "piecewise", "breslow"])
def test_rows_keep_their_order_in_stratified_models(options):
    model = fitted(CoxPHFitter(strata="side", **options), SIDES[:120], Y[:120])
    together = model.predict_lifetimes(SIDES[:4]).cumulative_hazard(AGES)
    ages = AGES if options else None
    for row in range(4):
        if options == PIECEWISE:  # which lifelines can predict at only one age at a time
            own = [
                model.fitter_.predict_cumulative_hazard(SIDES[row:][:1], times=[a]) for a in AGES
            ]
        else:
            own = model.fitter_.predict_cumulative_hazard(SIDES[row:][:1], times=ages).asof(AGES)
        assert_allclose(together[row], np.ravel(own), rtol=1e-6)
    with pytest.raises(gs.InputError, match="'side' of X is missing, or has a level unseen"):
        model.predict(SIDES[:2].assign(side="top"))


@pytest.mark.parametrize("fitter", [CoxPHFitter(), lifelines.CoxTimeVaryingFitter()], ids=str)
def test_a_cox_baseline_respects_left_truncation(fitter):
    y, _ = windowed(2000)
    noise = pd.DataFrame({"noise": np.random.default_rng(1).normal(size=len(y))})
    lifetimes = fitted(fitter, noise, y).predict_lifetimes(noise[:1] * 0)
    assert_allclose(lifetimes.survival([60, 200]), [[np.exp(-1), np.nan]], atol=0.07)
    assert_allclose(lifetimes.median(), 60 * np.log(2) ** (1 / 3), rtol=0.07)


def test_the_band_and_the_draws_of_a_cox_model_include_its_baseline():
    lifetimes = fitted(CoxPHFitter()).predict_lifetimes(X[:3])
    drawn = [draw.survival(AGES[1:]) for draw in lifetimes.draws(1000, 0)]
    band = np.array(lifetimes.survival_band(AGES[1:]))
    assert_allclose(np.quantile(drawn, [0.025, 0.975], axis=0), band, atol=0.012)
    parametric = gs.WeibullPH().fit(X, Y).predict_lifetimes(X[:3]).survival_band(AGES[1:])
    assert_allclose(np.diff(band, axis=0), np.diff(parametric, axis=0), rtol=0.3)


def test_nelson_aalen_gains_no_step_where_nothing_is_at_risk():
    time = np.r_[1:11, 21:31].astype(float)
    y = gs.make_target(time, time % 10 > 0, entry=20 * (time > 20))
    lifetimes = fitted(lifelines.NelsonAalenFitter(), None, y).predict_lifetimes()
    stretch = np.sum(1 / np.arange(2, 11))
    assert_allclose(lifetimes.cumulative_hazard([10, 20.5, 30]), [[stretch, stretch, 2 * stretch]])


def test_the_additive_model_rises_and_says_what_it_lacks():
    model = fitted(lifelines.AalenAdditiveFitter())
    own = model.fitter_.predict_cumulative_hazard(X[:3]).clip(lower=0).cummax().asof(AGES)
    assert_allclose(model.predict_lifetimes(X[:3]).cumulative_hazard(AGES), own.T)
    with pytest.warns(gs.IdentifiabilityWarning, match="supplies no parameter uncertainty"):
        gs.forecast_failures(model, X[:3], age=5, horizon=2)
    with pytest.warns(gs.DataQualityWarning, match="cannot take delayed entry"):
        fitted(lifelines.AalenAdditiveFitter(), *dated())


def test_a_formula_sees_categories():
    model = fitted(WeibullAFTFitter(), SIDES, formula="load * side")
    by_hand = X[["load"]].assign(right=SIDES["side"] == "right")
    by_hand["both"] = by_hand["load"] * by_hand["right"]
    expected = gs.WeibullAFT().fit(by_hand, Y).predict(by_hand[:1])
    assert_allclose(model.predict(SIDES[:1]), expected, rtol=1e-3)


def test_a_search_sets_the_fitters_parameters_and_feeds_a_plan():
    fitter = CoxPHFitter(**SPLINE)
    pipeline = make_pipeline(StandardScaler(), gs.LifelinesEstimator(fitter))
    grid = {"lifelinesestimator__fitter__penalizer": [10.0, 0.0]}
    search = GridSearchCV(pipeline, grid, cv=2).fit(X, Y)
    assert search.best_estimator_[-1].fitter_.penalizer == 0
    assert search.cv_results_["mean_test_score"][0] < search.best_score_ - 0.05
    assert not hasattr(fitter, "params_")
    costs = {"planned_cost": 1, "failure_cost": 10}
    ages = [gs.best_replacement_age(m, X[:2], **costs) for m in (search, gs.WeibullPH().fit(X, Y))]
    assert_allclose(ages[0]["annual_cost"], ages[1]["annual_cost"], rtol=0.15)
    labels = gs.plotting.plot_coefficients(search).get_yticklabels()
    assert [label.get_text() for label in labels] == ["beta_: x0", "beta_: x1"]


def test_a_changed_setting_makes_a_new_fitter():
    model = gs.LifelinesEstimator(lifelines.PiecewiseExponentialFitter([10]))
    changed = clone(model).set_params(fitter__breakpoints=[10, 20, 30]).fit(None, Y)
    assert len(changed.summary()) == 4
    assert_array_equal(model.get_params()["fitter__breakpoints"], [10])
    knots = gs.LifelinesEstimator(CoxPHFitter("spline", knots=[5, 20, 40]))
    assert knots.set_params(fitter__penalizer=0.5).fitter.knots == [5, 20, 40]
    with pytest.raises(gs.InputError, match="no parameter 'knots'. It has breakpoints"):
        model.set_params(fitter__knots=3)


def test_an_early_stop_and_a_falling_curve_are_found():
    with pytest.warns(Warning, match="standard errors short of the maximum"):
        fitted(CoxPHFitter(**SPLINE), fit_options={"ftol": 0.05})
    model = fitted(CoxPHFitter(**SPLINE))
    lifetimes, data = model.predict_lifetimes(X), clone(model).fit(X, Y).read_training_data(X, Y)[1]
    bent = lifetimes.with_parameters(lifetimes.uncertainty.mean + np.array([0, 0, 0, 0, 3]))
    assert [f.code for f in _diagnostics.check_rising(bent, data, 90)] == ["negative_hazard"]


@pytest.mark.parametrize(
    ("fitter", "fit_params", "match"),
    [
        (gs.WeibullAFT(), {}, "must be a lifelines fitter"),
        (lifelines.AalenJohansenFitter(), {}, "Use FailureModeModel"),
        (lifelines.BreslowFlemingHarringtonFitter(), {}, "ignores weights"),
        (CoxPHFitter(), {"robust": True}, "no robust covariance matrix"),
        (CoxPHFitter(), {"entry_col": "load"}, "which X, y and sample_weight supply"),
        (CoxPHFitter(strata="maker"), {}, "X has no column 'maker'"),
    ],
)
def test_what_cannot_work_is_refused(fitter, fit_params, match):
    with pytest.raises((gs.InputError, gs.InputTypeError), match=match):
        fitted(fitter, weights=np.full(len(Y), 2), **fit_params)
