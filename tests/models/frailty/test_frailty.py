"""`WeibullFrailty` against references, quadrature and simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import gridsurv as gs
from tests.groups import fit_on_stations, grouped_fleet, station_fleet
from tests.support import assert_derivatives, assert_valid_curves, reference

X, Y, *_ = grouped_fleet(600, 12)
MODEL = gs.WeibullFrailty("make").fit(X, Y)


def plain_hazard(model, X, start, stop):
    power = (stop / model.scale_) ** model.shape_ - (start / model.scale_) ** model.shape_
    return np.exp(model.coef_[0] * X["load"].to_numpy()) * power


def test_the_kidney_references():
    table = reference("kidney.csv")
    X = table[["id", "age"]].assign(sex=table["sex"] - 1)
    y = gs.make_target(table["time"], table["status"])
    weibull, exponential = (gs.WeibullFrailty("id", shape=s).fit(X, y) for s in (None, 1))
    found = weibull.shape_, weibull.frailty_variance_, weibull.coef_[1], weibull.log_likelihood_
    assert_allclose(found, [1.215551, 0.510182, -1.911645, -332.18782], rtol=2e-5)
    found = exponential.frailty_variance_, exponential.log_likelihood_
    assert_allclose(found, [0.301, -333.248], atol=5e-4)


def test_the_disk_reference():
    table = reference("disks_by_make.csv.gz")
    y = gs.make_target(table["time"], table["event"])
    model = gs.WeibullFrailty("make").fit(table[["make"]], y)
    found = [*model.parameters_.values(), model.log_likelihood_]
    assert_allclose(found, [1401.8, 1.73317, 2.28122, -27824.671], rtol=1e-5)


def test_the_likelihood_and_the_effects_are_integrals_over_each_groups_factor():
    total, theta = 0.0, MODEL.frailty_variance_
    exposure = plain_hazard(MODEL, X, Y["entry"], Y["time"])
    rates = plain_hazard(MODEL, X, 0, Y["time"]) * MODEL.shape_ / Y["time"]
    for make, rows in X.groupby("make").indices.items():
        failed, summed = rows[Y["event"][rows]], exposure[rows].sum()

        def moment(u, power, failed=failed, summed=summed):
            prior = stats.gamma.pdf(u, 1 / theta, scale=theta)
            return prior * u ** (len(failed) + power) * np.exp(-u * summed)

        mass, first = (integrate.quad(moment, 0, 30, (k,), epsabs=0)[0] for k in (0, 1))
        total += np.log(mass) + np.log(rates[failed]).sum()
        assert_allclose(MODEL.group_effects_.loc[make, "estimate"], first / mass, rtol=1e-6)
    assert_allclose(MODEL.log_likelihood_, total)


@pytest.mark.parametrize("group", ["make", None])
@pytest.mark.parametrize("variance", [3e-5, 0.8])
def test_derivatives(group, variance):
    model = gs.WeibullFrailty(group, alpha=0.1)
    data = model.read_training_data(X, Y, np.arange(len(Y)) % 3)[1]
    point = np.append([2.0, -2, 0.2, 0.1][: 4 - bool(group)], variance)
    assert_derivatives(model.build_likelihood(data).derivatives, point, rtol=1e-4)


def test_weights_are_assets_of_the_same_group():
    counts = np.arange(len(Y)) % 3
    rows = np.arange(len(Y)).repeat(counts)
    weighted = gs.WeibullFrailty("make").fit(X, Y, counts)
    repeated = gs.WeibullFrailty(0).fit(X.to_numpy()[rows], Y[rows])
    assert_allclose(weighted.summary(), repeated.summary(), rtol=1e-5)
    assert_allclose(weighted.group_effects_, repeated.group_effects_, rtol=1e-5)


def test_a_seen_group_has_its_posterior_and_any_other_the_population():
    best, theta = MODEL.group_effects_.iloc[0], MODEL.frailty_variance_
    new = pd.DataFrame({"make": [best.name, "unheard of", None], "load": 0.5})
    size = 1 / theta + np.array([best["failures"], 0, 0])
    rate = 1 / theta + np.array([best["expected"], 0, 0])
    lifetimes = pickle.loads(pickle.dumps(MODEL)).predict_lifetimes(new)
    for start in (0, 30):
        expected = (1 + plain_hazard(MODEL, new, start, 50) / rate) ** -size
        later = lifetimes.given(start)
        assert_allclose(later.survival([50])[:, 0], expected)
        assert_allclose(later.cdf(later.median()[:, None]), 0.5)
        y = gs.make_target([50] * 3, entry=start)
        assert_allclose(lifetimes.log_likelihood(y), np.log(later.density([50])[:, 0]))
        assert_allclose(
            np.diff(later.cdf([49.999, 50.001])) / 0.002, later.density([50]), rtol=1e-6
        )
    assert_valid_curves(lifetimes, np.geomspace(1, 500, 9))


def test_a_frailty_of_each_asset_is_selected_by_survival_to_entry():
    rng = np.random.default_rng(0)
    life = 30 * (rng.exponential(size=20_000) / rng.gamma(1 / 0.8, 0.8, 20_000)) ** (1 / 3)
    entry = rng.uniform(0, 40, 20_000)
    y = gs.make_target(life[life > entry], entry=entry[life > entry])
    model = gs.WeibullFrailty().fit(None, y)
    table = model.summary()
    assert (abs(table["estimate"] - [30, 3, 0.8]) < 3 * table["std_error"]).all()
    assert_allclose(model.score(None, y) * len(y), model.log_likelihood_)


@pytest.mark.parametrize("n_groups", [10, 1500])
def test_a_forecast_on_a_sample_has_the_spread_of_the_whole_fleet(n_groups):
    """Half of the groups are new, so that their factors matter."""
    X, y, *_ = grouped_fleet(3000, n_groups, scale=50.0)
    model, rng = gs.WeibullFrailty("make").fit(X, y), np.random.default_rng(0)
    X["make"] = X["make"].where(X["make"] % 2 == 0, -X["make"])
    lifetimes, age = model.predict_lifetimes(X), y["time"][:, None]
    risks = (-np.expm1(-d.compute_hazard_between(age, age + 5)) for d in lifetimes.draws(1000, 1))
    counts = [(rng.random(risk.shape) < risk).sum() for risk in risks]
    options = {"horizon": 5, "period": 5, "level": 0.8, "random_state": 0}
    forecast = gs.forecast_failures(model, X, age=y["time"], **options).iloc[0]
    lower, upper = np.quantile(counts, [0.1, 0.9])
    assert_allclose(forecast[["lower", "upper"]], [lower, upper], atol=0.1 * (upper - lower))
    assert_allclose(forecast["expected"], np.mean(counts), rtol=0.04)


def test_risks_plans_and_plots_follow_the_groups():
    effects = MODEL.group_effects_
    pair = pd.DataFrame({"make": effects.index[[0, -1]], "load": 0.0})
    risk = gs.risk_table(MODEL, pair, age=40, horizon=0.1)
    ratio = effects["estimate"].iloc[0] / effects["estimate"].iloc[-1]
    assert_allclose(risk["probability"][0] / risk["probability"][1], ratio, rtol=0.02)
    drawn = [
        draw.given(40).cdf([40.1])[0, 0] for draw in MODEL.predict_lifetimes(pair).draws(1000, 0)
    ]
    assert_allclose(risk.loc[0, ["lower", "upper"]], np.quantile(drawn, [0.025, 0.975]), rtol=0.2)
    plan = gs.plan_replacements(MODEL, pair, age=40, horizon=3, planned_cost=1, failure_cost=4)
    assert list(plan.schedule.index) == [0]
    labels = gs.plotting.plot_group_effects(MODEL, max_groups=3).get_yticklabels()
    assert labels[0].get_text() == f"{effects.index[0]} ({effects['failures'].iloc[0]:.0f})"


def test_the_groups_of_a_history_are_its_series():
    with pytest.warns(gs.IdentifiabilityWarning, match="The number of groups, 5"):
        model = fit_on_stations(gs.WeibullFrailty(), *station_fleet(500))
    assert sorted(model[-1].group_effects_.index) == list(range(5))


def test_auto_lifetime_pools_a_column_of_many_makes():
    X, y, *_ = grouped_fleet(1500, 120, scale=50.0, variance=2.0)
    auto = gs.AutoLifetime().fit(X.assign(make="make " + X["make"].astype(str)), y)
    assert auto.best_name_ == "weibull-frailty"
    assert auto.comparison_["aic"].idxmin() == "weibull-frailty"
    assert_allclose(auto.comparison_["aic"].min(), auto.age_model_[-1].aic_)


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: gs.WeibullFrailty("maker").fit(X, Y), "X has no column 'maker'"),
        (lambda: gs.WeibullFrailty("make").fit(X.assign(make=X["make"].shift()), Y), "for 1 asset"),
        (lambda: MODEL.summary(method="bootstrap"), "takes assets to be independent"),
        (lambda: gs.quantile_bounds(MODEL, X[:1], q=0.1, method="profile"), "Use 'wald'"),
    ],
)
def test_refusals(call, match):
    with pytest.raises(gs.InputError, match=match):
        call()
