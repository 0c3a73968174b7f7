"""The mixture cure model, against lifelines, closed forms and numerical integration."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from lifelines import MixtureCureFitter, WeibullFitter
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize
from scipy.stats import weibull_min

import gridsurv as gs
from benchmarks.cure import codes_of_fit, fleet
from tests.support import assert_derivatives, assert_valid_curves


@cache
def fitted(share=0.3, oldest=40, mixed=True):
    X, y, _ = fleet(share, oldest, np.random.default_rng(1), n=500, mixed=mixed)
    codes = codes_of_fit(model := gs.WeibullCure(), X, y)
    return model, X, y, codes


def survival(ages, scale, shape, share):
    return 1 - share + share * weibull_min.sf(ages, shape, scale=scale)


def test_it_matches_lifelines_under_left_truncation():
    rng = np.random.default_rng(0)
    life = np.where(rng.random(400) < 0.4, 10 * rng.weibull(2, 400), np.inf)
    entry = rng.uniform(0, 8, 400)
    life, entry = life[life > entry], entry[life > entry]
    time, event = np.minimum(life, 35), life < 35
    peer = MixtureCureFitter(WeibullFitter()).fit(time, event, entry=entry)
    model = gs.WeibullCure().fit(None, gs.make_target(time, event, entry=entry))
    theirs = peer.summary.loc[["lambda_", "rho_", "cured_fraction_"]]
    expected = [peer.lambda_, peer.rho_, 1 - peer.cured_fraction_]
    assert_allclose(model.summary()["estimate"], expected, rtol=1e-4)
    assert_allclose(model.summary()["std_error"], theirs["se(coef)"], rtol=1e-3)
    assert model.log_likelihood_ == pytest.approx(peer.log_likelihood_, abs=1e-6)


def test_covariates_and_intervals_maximise_the_likelihood_written_out():
    model, X, y, codes = fitted()
    inspected = ~np.isnan(y["lower"])

    def loss(p):
        own = np.exp(p[0] + p[3] * X["load"].to_numpy()), np.exp(p[1]), np.exp(p[2])
        density = own[2] * weibull_min.pdf(y["time"], own[1], scale=own[0])
        last, before = survival(y["time"], *own), survival(y["lower"], *own)
        terms = np.where(inspected, before - last, np.where(y["event"], density, last))
        return -np.log(terms / survival(y["entry"], *own)).sum()

    best = minimize(loss, [2.3, 0.7, -1.2, -0.3], method="Nelder-Mead", tol=1e-6)
    assert_allclose([*np.log([*model.parameters_.values()]), *model.coef_], best.x, atol=1e-4)
    assert_allclose([model.log_likelihood_, model.score(X, y) * len(y)], -best.fun)
    assert codes == []


@pytest.mark.parametrize("log_share", [-1.0, -0.01])
def test_derivatives(log_share):
    model, X, y, _ = fitted()
    likelihood = model.build_likelihood(gs.WeibullCure().read_training_data(X, y)[1])
    assert_derivatives(likelihood.derivatives, np.array([0.5, -0.4, 0.3, log_share]))


def test_the_curves_have_their_closed_forms():
    model, *_ = fitted()
    new, own = model.predict_lifetimes(pd.DataFrame({"load": [0.0]})), model.parameters_.values()
    ages = np.array([1e-3, 4, 12, 30, np.inf])
    assert_allclose(new.survival(ages)[0], survival(ages, *own))
    assert_allclose(
        new.given(4).survival(ages[1:])[0], survival(ages[1:], *own) / survival(4, *own)
    )
    density = model.susceptible_share_ * weibull_min.pdf(
        ages[:-1], model.shape_, scale=model.scale_
    )
    assert_allclose(new.density(ages[:-1])[0], density)
    assert_allclose(new.given(9).cdf(new.given(9).quantile(0.05)), 0.05)
    assert new.median() == new.mean() == np.inf
    assert np.isfinite(new.sample(4000, 0)).mean() == pytest.approx(new.cdf([np.inf]), abs=0.025)
    assert_valid_curves(new, np.geomspace(1e-3, 1e4, 20))


def test_a_share_of_one_is_the_weibull_with_an_honest_interval():
    model, X, y, codes = fitted(1.0, 20, False)
    weibull, row = gs.WeibullAFT().fit(X, y), model.summary().loc["susceptible_share"]
    assert (codes, model.susceptible_share_, row["upper"]) == ([], 1, 1)
    assert 0.9 < row["lower"] < 0.999
    assert row["std_error"] > 0
    assert_allclose(model.predict(X[:3]), weibull.predict(X[:3]), rtol=1e-5)
    # The band allows for a plateau that the Weibull rules out.
    upper = model.predict_lifetimes(X[:1]).survival_band(1000)[1]
    assert upper == pytest.approx(1 - row["lower"])
    with pytest.raises(gs.InputError, match="does not hold at a boundary"):
        model.summary(method="bootstrap")


@pytest.mark.parametrize("design", [(0.3, 40, True), (1.0, 20, False), (0.3, 7, False)])
def test_intervals_and_draws_follow_the_exact_profile_likelihood(design):
    model, X, *_ = fitted(*design)
    quick, exact = (model.summary(method=m)[["lower", "upper"]] for m in ("wald", "profile"))
    width = (exact["upper"] - exact["lower"]).to_numpy()[:, None]
    assert (abs(quick - exact) < 0.08 * width).all(axis=None)
    shares = [draw.cdf([np.inf]).item() for draw in model.predict_lifetimes(X[:1]).draws(600, 0)]
    lower, upper = exact.loc["susceptible_share"]
    assert np.mean(np.less(shares, lower)) == pytest.approx(0.025, abs=0.018)
    assert np.mean(np.greater(shares, upper)) < 0.045


def test_the_bootstrap_agrees_where_the_plateau_is_clear():
    model, *_ = fitted()
    table = model.summary(method="bootstrap", n_draws=100, random_state=0)
    assert_allclose(table[:3], model.summary()[:3], rtol=0.08)


def test_a_quantile_near_the_plateau_has_no_upper_bound():
    model, X, *_ = fitted()
    bounds = gs.quantile_bounds(model, X[:1], q=model.susceptible_share_ - 0.01, method="profile")
    assert bounds["lower"][0] < bounds["estimate"][0] < bounds["upper"][0] == np.inf


@pytest.mark.parametrize(
    ("share", "oldest", "options", "reason"),
    [
        (0.3, 8, {"n": 4000}, "could be anything"),
        (0.3, 4, {}, "rests on the Weibull form"),
        (1.0, 30, {"lognormal": True}, "lognormal life"),
    ],
)
def test_a_short_follow_up_warns(share, oldest, options, reason):
    X, y, _ = fleet(share, oldest, np.random.default_rng(0), **options)
    with pytest.warns(gs.IdentifiabilityWarning, match=reason) as caught:
        gs.WeibullCure().fit(X, y)
    assert [warning.message.code for warning in caught] == ["short_follow_up"]


def test_a_fixed_shape():
    _, X, y, _ = fitted()
    assert list(gs.WeibullCure(shape=2).fit(X, y).summary().loc["shape"]) == [2, 0, 2, 2]
    with pytest.raises(gs.InputError, match="shape must"):
        gs.WeibullCure(shape=0).fit(X, y)


def test_forecasts_match_simulated_renewals():
    model, X, *_ = fitted()
    lifetimes, rng = model.predict_lifetimes(X[:1]), np.random.default_rng(0)
    waits = np.vstack(
        [lifetimes.given(5).sample(50_000, rng) - 5, *lifetimes[[0] * 5].sample(50_000, rng)]
    )
    for renew, counted in ((False, waits[:1]), (True, waits)):
        options = {"age": 5, "horizon": 30, "period": 30, "renew": renew, "n_draws": 5}
        forecast = gs.forecast_failures(model, X[:1], **options)["expected"].item()
        assert forecast == pytest.approx(
            (counted.cumsum(axis=0) <= 30).sum(axis=0).mean(), rel=0.03
        )
    risks = gs.risk_table(model, X[:2], age=[5, 35], horizon=3)
    assert risks["probability"].between(risks["lower"], risks["upper"]).all()
    assert np.isinf(risks["median_remaining_life"]).all()


@cache
def steep():
    """Six in a hundred fail, all close to age 10."""
    ages = np.r_[10 * np.random.default_rng(0).weibull(15, 60), 30]
    return gs.WeibullCure().fit(None, gs.make_target(ages, ages < 30), np.r_[np.ones(60), 940])


def test_the_best_age_matches_numerical_integration():
    ages = np.r_[np.linspace(0, 20, 20_001), np.linspace(20.01, 600, 20_000)]
    curve = survival(ages, *steep().parameters_.values()) * np.exp(-0.05 * ages)
    rates = (500 - 499 * curve[1:]) / cumulative_trapezoid(curve, ages) - 0.05 * 500
    best = gs.best_replacement_age(steep(), planned_cost=1, failure_cost=500, discount_rate=0.05)
    assert_allclose(best.iloc[0, :3], [ages[1 + rates.argmin()], rates.min(), rates[-1]], rtol=3e-4)
    with pytest.warns(gs.IdentifiabilityWarning, match="mean life is infinite"):
        gs.best_replacement_age(steep(), planned_cost=1, failure_cost=500)


def test_an_undiscounted_plan_is_the_limit_of_discounted_ones():
    options = {"age": [2, 8, 25], "horizon": 3, "planned_cost": 1, "failure_cost": 8, "budget": 1}
    plain, slight = (gs.plan_replacements(steep(), discount_rate=r, **options) for r in (0, 1e-6))
    assert_allclose(plain.summary["cost"], slight.summary["cost"], atol=1e-3)


def test_infinite_medians_still_have_an_order():
    model, X, y, _ = fitted(0.3, 40, False)
    by_load = gs.evaluation.concordance_index(y, -X["load"])
    assert gs.evaluation.concordance_index(y, model.predict_lifetimes(X)) == by_load > 0.5


def test_plots_end_where_the_failures_do():
    lifetimes, costs = steep().predict_lifetimes(), {"planned_cost": 1, "failure_cost": 500}
    ax = gs.plotting.plot_hazard(lifetimes, ax=Figure().subplots())
    assert 10 < ax.get_xlim()[1] < 13
    ax = gs.plotting.plot_replacement_cost(
        lifetimes, discount_rate=0.05, ax=Figure().subplots(), **costs
    )
    assert 10 < ax.get_xlim()[1] < 13
    with pytest.raises(gs.InputError, match="remaining life is infinite"):
        gs.plotting.plot_remaining_life(lifetimes, ax=Figure().subplots())


def test_probability_paper_takes_survivors_on_the_plateau():
    model, X, y, _ = fitted(0.3, 40, False)
    ax = gs.plotting.plot_probability(model, X, y, ax=Figure().subplots())
    assert np.isfinite(ax.get_xlim()).all()


def test_calendar_effects_keep_the_plateau():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"installed": rng.uniform(1985, 2024, 1500)})
    life = np.where(rng.random(1500) < 0.3, 10 * rng.weibull(2, 1500), np.inf)
    y = gs.make_target(np.minimum(life, 2025 - X["installed"]), life < 2025 - X["installed"])
    model = gs.CalendarEffects(gs.WeibullCure(), installed="installed").fit(X, y)
    new = pd.DataFrame({"installed": [2025.0]})
    forecast = gs.forecast_failures(
        model, new, age=0, horizon=40, period=40, sample_weight=[1000], n_draws=50, random_state=0
    ).iloc[0]
    assert 200 < forecast["lower"] < 300 < forecast["upper"] < 500


def test_stored_models_keep_their_bands():
    model, X, *_ = fitted()
    band = model.predict_lifetimes(X[:2]).survival_band([5, 50])
    copy = pickle.loads(pickle.dumps(model))
    assert_allclose(copy.predict_lifetimes(X[:2]).survival_band([5, 50]), band)
