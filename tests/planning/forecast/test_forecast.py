import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import gridsurv as gs
from benchmarks.forecast_coverage import coverage, stock_errors
from tests.support import reference, register, weather_log, weather_pipeline, wrong_form

WEAR = gs.make_lifetimes("weibull", shape=3, scale=10)


def simulate(lifetimes, age, ends, rng, n=4000, renew=True):
    """Failures per period in `n` futures, drawn life by life."""
    future, site = np.divmod(np.arange(n * len(age)), len(age))
    lifetimes, age = lifetimes[site], age[site]
    counts, clock = np.zeros((n, len(ends))), np.zeros(len(site))
    while len(future):
        life = lifetimes.given(age).sample(1, rng)[:, 0]
        clock = clock + life - age
        inside = clock <= ends[-1]
        np.add.at(counts, (future[inside], np.searchsorted(ends, clock[inside])), 1)
        inside &= renew
        lifetimes = lifetimes.renewed(life)[inside]
        future, clock, age = future[inside], clock[inside], np.zeros(inside.sum())
    return counts


def assert_like(forecast, counts, slack=1):
    for prefix, values in (("", counts), ("cumulative_", counts.cumsum(axis=1))):
        error = values.std(axis=0) / np.sqrt(len(values))
        assert (abs(forecast[f"{prefix}expected"] - values.mean(axis=0)) < 4 * error + 1e-3).all()
        bounds = np.quantile(values, [0.025, 0.975], axis=0, method="inverted_cdf").T
        np.testing.assert_allclose(forecast[[f"{prefix}lower", f"{prefix}upper"]], bounds, 0, slack)
        np.testing.assert_allclose(forecast[f"{prefix}median"], np.median(values, axis=0), 0, slack)


def test_the_median_is_that_of_the_mixture_over_parameter_draws():
    y = gs.make_target([3.0, 5, 6, 7, 8, 9, 10], [1, 1, 1, 1, 1, 1, 0])
    model = gs.WeibullAFT().fit(None, y, sample_weight=[1] * 6 + [300])
    forecast = gs.forecast_failures(model, age=10, sample_weight=[300], horizon=4, random_state=0)
    assert list(forecast)[-3:] == ["cumulative_upper", "median", "cumulative_median"]
    draws = model.predict_lifetimes(None).draws(2000, 1)
    chance = np.array([draw.given(10).cdf([14])[0, 0] for draw in draws])
    below = stats.binom.cdf(np.arange(301)[:, None], 300, chance).mean(axis=1)
    assert forecast["cumulative_median"].iloc[-1] == pytest.approx(np.argmax(below >= 0.5), abs=1)


def test_bearing_cage():
    data = reference("bearing_cage.csv")
    y, alive = gs.make_target(data["hours"], data["event"]), data[data["event"] == 0]
    model = gs.WeibullAFT().fit(None, y, sample_weight=data["count"])
    forecast = gs.forecast_failures(
        model, age=alive["hours"], sample_weight=alive["count"], horizon=300, period=100, n_draws=50
    )
    assert forecast["cumulative_expected"].iloc[-1] == pytest.approx(5.0582, abs=1e-4)


def test_identical_assets_are_binomial_and_the_last_period_is_cut():
    forecast = gs.forecast_failures(WEAR, age=6, sample_weight=[200], horizon=5, period=2)
    failed = 1 - np.exp(0.6**3 - np.array([0.8, 1.0, 1.1]) ** 3)
    assert forecast["end"].tolist() == [2, 4, 5]
    for prefix, chance in (("", np.diff(failed, prepend=0)), ("cumulative_", failed)):
        np.testing.assert_allclose(forecast[f"{prefix}expected"], 200 * chance)
        bounds = forecast[[f"{prefix}lower", f"{prefix}upper"]].T
        np.testing.assert_array_equal(bounds, stats.binom.interval(0.95, 200, chance))


def test_exponential_renewals_are_poisson():
    lifetimes = gs.make_lifetimes("exponential", scale=2)
    forecast = gs.forecast_failures(lifetimes, age=np.arange(30), horizon=7.5, renew=True)
    for prefix, mean in (("", 15 * np.r_[np.ones(7), 0.5]), ("cumulative_", 15 * forecast["end"])):
        np.testing.assert_allclose(forecast[f"{prefix}expected"], mean, rtol=1e-4)
        bounds = forecast[[f"{prefix}lower", f"{prefix}upper"]].T
        np.testing.assert_array_equal(bounds, stats.poisson.interval(0.95, mean))


@pytest.mark.parametrize("shape", [0.5, 3, 12])
def test_renewals_match_a_simulation(shape):
    rng = np.random.default_rng(0)
    lifetimes = gs.make_lifetimes("weibull", shape=shape, scale=rng.uniform(4, 8, 20))
    age = np.append(0, rng.uniform(0, 7, 19))
    forecast = gs.forecast_failures(lifetimes, age=age, horizon=20, period=2.5, renew=True)
    assert_like(forecast, simulate(lifetimes, age, forecast["end"].to_numpy(), rng))


@pytest.mark.parametrize("estimator", [gs.WeibullAFT(), gs.WeibullPH()])
def test_successors_meet_the_conditions_of_their_own_time(estimator):
    # The load comes back at time 45, so assets installed later fail sooner.
    load = pd.DataFrame({"site": "a", "from": [0, 15, 45], "to": [15, 45, 200], "load": [1, 0, 1]})
    log = gs.ConditionLog.from_episodes(load, series="site", start="from", stop="to")
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"station": "a", "installed": rng.uniform(0, 30, 400)})
    y = rng.weibull(3, 400) * np.where(X["installed"] < 11, 4, 8)
    pipeline = weather_pipeline(estimator, log, stresses={"load": gs.LogLinear()}, bin_width=None)
    age = np.array([1.0, 3.0, 6.0])
    X_now = pd.DataFrame({"station": "a", "installed": 40 - age})
    known = next(gs.predict_lifetimes(pipeline.fit(X, y), X_now).draws(1, 0))
    forecast = gs.forecast_failures(known, age=age, horizon=16, period=4, renew=True)
    assert_like(forecast, simulate(known, age, forecast["end"].to_numpy(), rng, 1000))
    with pytest.warns(UserWarning, match="moves by .* with its date of installation"):
        gs.plan_replacements(
            known, age=age, horizon=10, planned_cost=1, failure_cost=2, beyond_horizon=False
        )


def test_bounds_of_a_large_fleet_match_draws_over_all_its_assets():
    X, y = register(150, mixed=False)
    model, (fleet, _) = gs.WeibullAFT().fit(X, y), register(3000, seed=1)
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 30, 3000)
    row = gs.forecast_failures(model, fleet, age=age, horizon=10, period=10, random_state=0).iloc[0]
    counts = [
        (rng.random(3000) < draw.given(age).cdf(age[:, None] + 10)[:, 0]).sum()
        for draw in model.predict_lifetimes(fleet).draws(1500, rng)
    ]
    bounds = np.quantile(counts, [0.025, 0.975])
    np.testing.assert_allclose(row[["lower", "upper"]], bounds, atol=0.07 * np.ptp(bounds))


def test_coverage():
    results = coverage(25, n_draws=50)
    held, width = results["With parameter uncertainty"]
    assert held >= 0.84
    assert width > 1.5 * results["Estimates taken as known"][1]


@given(st.floats(1e-3, 1e4), st.booleans())
def test_unit_of_time_order_and_weights_do_not_matter(unit, renew):
    age, count = np.array([9.0, 0.0, 4.0]), np.array([3, 0, 2])
    plain = gs.forecast_failures(WEAR, age=np.repeat(age, count)[::-1], horizon=6, renew=renew)
    scaled = gs.forecast_failures(
        gs.make_lifetimes("weibull", shape=3, scale=10 * unit),
        age=age * unit,
        sample_weight=count,
        horizon=6 * unit,
        period=unit,
        renew=renew,
    )
    pd.testing.assert_frame_equal(plain.drop(columns="end"), scaled.drop(columns="end"))


def test_groups_are_forecast_on_their_own():
    X, y = register(200, mixed=False)
    model, age = gs.WeibullAFT().fit(X, y), np.linspace(0, 30, 200)
    options = {"horizon": 3, "n_draws": 30, "random_state": 0}
    split = gs.forecast_failures(model, X, age=age, by="coastal", **options)
    assert split.index.names == ["coastal", "period"]
    rows = X["coastal"] == 1
    alone = gs.forecast_failures(model, X[rows], age=age[rows], **options)
    pd.testing.assert_frame_equal(split.loc[1.0], alone)


def test_modes():
    surge = gs.make_lifetimes("exponential", rate=0.05)
    lifetimes = gs.make_lifetimes("modes", surge=surge, wear=WEAR)
    options = {"age": 5, "sample_weight": [100], "horizon": 12, "period": 4}
    split = gs.forecast_failures(lifetimes, by_mode=True, **options)
    chance = quad(lambda t: 0.05 * np.exp(-0.05 * (t - 5) - (t / 10) ** 3 + 0.125), 5, 17)[0]
    last = split.loc["surge", 3]
    assert last["cumulative_expected"] == pytest.approx(100 * chance, rel=1e-4)
    assert last["cumulative_upper"] == stats.binom.ppf(0.975, 100, chance)
    # With renewal, surges strike each site as a Poisson process whatever its age.
    split = gs.forecast_failures(lifetimes, by_mode=True, renew=True, **options)
    np.testing.assert_allclose(split.loc["surge", "expected"], 20, rtol=1e-3)
    assert split.loc["surge", "upper"].tolist() == [stats.poisson.ppf(0.975, 20)] * 3
    total = gs.forecast_failures(lifetimes, renew=True, **options)["expected"]
    np.testing.assert_allclose(split["expected"].groupby("period").sum(), total, rtol=1e-6)
    with pytest.raises(ValueError, match="no failure modes"):
        gs.forecast_failures(WEAR, by_mode=True, **options)


@pytest.mark.parametrize("estimator", [gs.WeibullAFT(), gs.WeibullPH()])
@wrong_form
def test_a_weather_pipeline_forecasts_and_warns_of_extrapolation(estimator):
    X, y = gs.datasets.simulate_fleet(weather_log(), 300, random_state=0)
    model, alive = weather_pipeline(estimator).fit(X, y), ~y["event"]
    X, age = X[alive], y["time"][alive]
    with pytest.warns(gs.ExtrapolationWarning, match="extrapolates: it reaches age 19.9"):
        forecast = gs.forecast_failures(model, X, age=age, horizon=10, n_draws=20, random_state=0)
    expected = gs.predict_lifetimes(model, X).given(age).cdf(age[:, None] + 10).sum()
    last = forecast.iloc[-1]
    assert last["cumulative_expected"] == pytest.approx(expected)
    assert last["cumulative_lower"] < expected < last["cumulative_upper"]


def test_a_bayesian_forecast_averages_over_the_posterior():
    y = gs.make_target([6.5, 9.0, 10.0], [True, True, False])
    model = gs.IPLWeibullBayes(shape_prior=(1, 5), exponent_prior=1).fit(None, y, [1, 1, 20])
    forecast = gs.forecast_failures(model, age=10, sample_weight=[20], horizon=4, random_state=0)
    draws = model.predict_lifetimes(None).draws(2000, 1)
    chances = np.array([draw.given(10).cdf([14])[0, 0] for draw in draws])
    assert forecast["cumulative_expected"].iloc[-1] == pytest.approx(20 * chances.mean(), rel=0.06)


def test_a_bayesian_risk_table_counts_survival_once():
    # With a constant hazard the posterior rate is Gamma(2, 30), whatever the survivor's age.
    y = gs.make_target([4.0, 6.0, 20.0], [True, True, False])
    model = gs.IPLWeibullBayes(shape_prior=1, exponent_prior=1).fit(None, y)
    row = gs.risk_table(model, age=20, horizon=5, n_draws=3000, random_state=0).iloc[0]
    assert row["probability"] == pytest.approx(1 - (30 / 35) ** 2, rel=0.04)
    assert row["median_remaining_life"] == pytest.approx(30 * (2**0.5 - 1), rel=0.05)


def test_kaplan_meier_answers_only_within_its_data():
    y = gs.make_target([2.0, 4, 6, 8, 10], [1, 1, 1, 0, 0])
    model = gs.KaplanMeierBaseline().fit(None, y)
    forecast = gs.forecast_failures(model, age=3, sample_weight=[8], horizon=4, n_draws=20)
    np.testing.assert_allclose(forecast["expected"], [2, 0, 2, 0])
    with pytest.raises(ValueError, match=r"unknown in 1 row \(1\).*WeibullAFT"):
        gs.forecast_failures(model, age=[3, 9], horizon=4)
    with pytest.warns(gs.IdentifiabilityWarning, match=r"probability is unknown \(NaN\) in 1 row"):
        table = gs.risk_table(model, age=[3, 9], horizon=4)
    np.testing.assert_allclose(table["probability"], [0.5, np.nan])


def test_a_threshold_that_is_only_estimated_does_not_rule_failures_out():
    lives = 20 + 30 * np.random.default_rng(0).weibull(3, 200)
    model = gs.ParametricLifetime("weibull3").fit(None, lives)
    horizon = 0.99 * model.predict_lifetimes(None).quantile(1e-300)[0]
    row = gs.forecast_failures(
        model, age=0, sample_weight=[1e5], horizon=horizon, period=99, n_draws=200, random_state=0
    ).iloc[0]
    assert row["expected"] == 0 < row["upper"]


def test_an_asset_whose_survival_underflows_fails_at_once():
    forecast = gs.forecast_failures(WEAR, age=1e6, horizon=2)
    assert forecast[["expected", "lower", "upper"]].to_numpy().tolist() == [[1, 1, 1], [0, 0, 0]]
    renewed = gs.forecast_failures(WEAR, age=1e6, horizon=5, renew=True)
    assert renewed["cumulative_expected"].iloc[-1] == pytest.approx(2 - np.exp(-0.125), abs=5e-3)
    table = gs.risk_table(WEAR, age=1e3, horizon=1).iloc[0]
    assert table["probability"] == 1
    assert table["median_remaining_life"] == pytest.approx(np.log(2) / 3e3, rel=1e-5)


def test_spares_cover_a_poisson_demand():
    lifetimes, levels = gs.make_lifetimes("exponential", scale=20), [0.5, 0.95, 0.9999]
    spares = gs.plan_spares(
        lifetimes, age=[1, 7], sample_weight=[40, 3], by=["n", "s"], lead_time=2, level=levels
    )
    for group, mean in (("n", 4.0), ("s", 0.3)):
        stock = stats.poisson.ppf(levels, mean)
        np.testing.assert_array_equal(spares.loc[group, "stock"], stock)
        np.testing.assert_allclose(
            spares.loc[group, "probability"], stats.poisson.cdf(stock, mean), rtol=1e-3
        )


def test_spares_where_one_asset_holds_most_of_the_risk():
    # All three fail with probability 0.016, so two spares would not do.
    lifetimes = gs.make_lifetimes("exponential", rate=-np.log1p(-np.array([0.71, 0.15, 0.15])))
    spares = gs.plan_spares(lifetimes, age=0, lead_time=1, level=[0.98, 0.99], renew=False)
    assert spares["stock"].tolist() == [2, 3]
    assert spares["probability"].iloc[0] == pytest.approx(1 - 0.71 * 0.15**2)
    assert (stock_errors(30) == 0).mean() > 0.97


def test_risk_table():
    X, y = register(200, mixed=False)
    model, fleet = gs.WeibullAFT().fit(X, y), X[:3].set_axis(["c", "a", "c"])
    age = np.array([0.0, 20.0, 35.0])
    table = gs.risk_table(model, fleet, age=age, horizon=5, failure_cost=[1, 2, 3], level=0.9)
    scale, shape = model.scale_ * np.exp(fleet.to_numpy() @ model.coef_), model.shape_
    chance = 1 - np.exp((age / scale) ** shape - ((age + 5) / scale) ** shape)
    median = scale * ((age / scale) ** shape + np.log(2)) ** (1 / shape) - age
    assert table.index.tolist() == ["c", "a", "c"]
    np.testing.assert_allclose(table["probability"], chance)
    np.testing.assert_allclose(table["median_remaining_life"], median)
    np.testing.assert_allclose(table["expected_cost"], chance * [1, 2, 3])
    high, low = model.predict_lifetimes(fleet).given(age).survival_band(age[:, None] + 5, 0.9)
    np.testing.assert_allclose(table[["lower", "upper"]], 1 - np.hstack([low, high]))


AGES = pd.Series([1.0, 2.0], ["a", "b"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"age": AGES - 1.5}, r"age is negative in 1 row \('a'\)"),
        ({"age": -1}, "age is negative"),
        ({"age": [1, np.nan]}, "age is missing"),
        ({"age": []}, "no assets"),
        ({"sample_weight": [1, 2, 3]}, "age has 2, sample_weight has 3"),
        ({"sample_weight": AGES[::-1]}, "different order"),
        ({"sample_weight": AGES.set_axis(["a", "z"])}, r"does not match .* 1 row \('z'\)"),
        ({"by": ["north", None]}, r"by is missing in 1 row \('b'\)"),
        ({"by": "region"}, "X is not a DataFrame"),
        ({"horizon": 0}, "horizon must be greater than 0"),
        ({"horizon": 87600}, "give a longer period"),
        ({"horizon": 1e6, "period": 1e5, "renew": True}, "unit of the ages"),
        ({"level": 95}, "level must lie between"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        gs.forecast_failures(WEAR, **{"age": AGES, "horizon": 5} | options)


def test_a_forecast_can_be_saved_whatever_the_type_of_its_level(tmp_path):
    lifetimes = gs.make_lifetimes("weibull", shape=3, scale=50)
    forecast = gs.forecast_failures(lifetimes, age=[1, 20.0], horizon=2, level=np.float32(0.5))
    forecast.to_parquet(tmp_path / "forecast.parquet")
    assert pd.read_parquet(tmp_path / "forecast.parquet").attrs == {"level": 0.5}
