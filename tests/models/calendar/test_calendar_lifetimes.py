from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import gridsurv as gs
from tests.support import dated_fleet

INSTALLED = pd.DataFrame({"installed": [1970.3, 2000.0, 2019.9, 2030.5]})


@pytest.fixture(scope="module")
def model():
    factors = dict(enumerate(np.random.default_rng(0).gamma(6, 1 / 6, 20), 2005))
    return gs.CalendarEffects(gs.WeibullPH(), installed="installed").fit(
        *dated_fleet(6000, factors=factors)
    )


def hazard(model, installed, age):
    """The hazard by its definition, from the public attributes."""
    year, plain = int(installed + age), model.estimator_
    factor = model.level_ if year >= 2025 else model.effects_["factor"].get(year, 1.0)
    return factor * plain.shape_ / plain.scale_ * (age / plain.scale_) ** (plain.shape_ - 1)


def integral(model, installed, start, stop):
    cuts = np.unique(np.clip([start, *(np.arange(2005, 2026) - installed), stop], start, stop))
    pieces = pairwise(cuts)
    return sum(quad(lambda age: hazard(model, installed, age), a, b)[0] for a, b in pieces)


def test_the_cumulative_hazard_is_the_integral_of_the_scaled_hazard(model):
    lifetimes, ages = model.predict_lifetimes(INSTALLED), [0, 0.4, 5.05, 20, 44.5, 90]
    rows = INSTALLED["installed"]
    assert model.effects_["factor"].std() > 0.2
    assert_allclose(lifetimes.hazard(ages), [[hazard(model, i, a) for a in ages] for i in rows])
    expected = [[integral(model, i, 0, a) for a in ages] for i in rows]
    assert_allclose(lifetimes.cumulative_hazard(ages), expected, rtol=1e-7)
    assert np.isposinf(lifetimes.cumulative_hazard([np.inf])).all()


def test_spans_that_start_at_different_ages(model):
    start = np.tile([0, 4.9, 10, 36.7, 50], (4, 1))
    stop = start + np.array([3, 0.3, 1e-9, 25, 0])
    expected = [
        [integral(model, i, a, b) for a, b in zip(start[0], stop[0], strict=True)]
        for i in INSTALLED["installed"]
    ]
    found = model.predict_lifetimes(INSTALLED).compute_hazard_between(start, stop)
    assert_allclose(found, expected, rtol=1e-6)


def test_quantiles_invert_the_curve_in_the_past_and_in_the_future(model):
    for rows in (INSTALLED, INSTALLED[3:]):
        lifetimes = model.predict_lifetimes(rows)
        assert_allclose(lifetimes.cdf(lifetimes.quantile(0.1)[:, None]), 0.1, rtol=1e-6)


def test_the_log_likelihood_of_each_kind_of_record(model):
    y = gs.make_target(
        [45.2, 20.5, 4, 30], [1, 1, 0, 1], entry=[35, 5, 0, 0], lower=[np.nan, 12, np.nan, 0]
    )
    a, b, c, d = INSTALLED["installed"]
    expected = [
        np.log(hazard(model, a, 45.2)) - integral(model, a, 35, 45.2),
        np.log(-np.expm1(-integral(model, b, 12, 20.5))) - integral(model, b, 5, 12),
        -integral(model, c, 0, 4),
        np.log(-np.expm1(-integral(model, d, 0, 30))),
    ]
    assert_allclose(model.predict_lifetimes(INSTALLED).log_likelihood(y), expected, rtol=1e-7)


def test_a_successor_is_installed_later(model):
    renewed = model.predict_lifetimes(INSTALLED).renewed(12.25)
    later = model.predict_lifetimes(INSTALLED + 12.25)
    assert_allclose(renewed.cdf([3, 30]), later.cdf([3, 30]))


def test_every_asset_shares_a_draw_of_the_future(model):
    lifetimes = model.predict_lifetimes(INSTALLED)
    whole, part = (list(batch.draws(3, 0)) for batch in (lifetimes, lifetimes[1:3]))
    for one, other in zip(whole, part, strict=True):
        assert_allclose(one.cdf([8, 70])[1:3], other.cdf([8, 70]))
        assert not one.has_parameter_uncertainty


def test_the_band_has_the_percentiles_of_the_draws(model):
    lifetimes = model.predict_lifetimes(INSTALLED[:2])
    age = 2025 - INSTALLED["installed"][:2].to_numpy()
    table = gs.risk_table(lifetimes, age=age, horizon=3, level=0.9)
    drawn = [d.given(age).cdf(age[:, None] + 3)[:, 0] for d in lifetimes.draws(1500, 1)]
    assert_allclose(
        table[["lower", "upper"]].T, np.quantile(drawn, [0.05, 0.95], axis=0), rtol=0.07
    )
    plain = gs.risk_table(model.estimator_, age=age, horizon=3, level=0.9)
    assert table["upper"][0] / table["lower"][0] > 1.5 * plain["upper"][0] / plain["lower"][0]


def test_expected_counts_add_up_over_periods_and_groups(model):
    X = pd.DataFrame({"installed": np.linspace(1965, 2020, 60)})
    options = {"age": 2025 - X["installed"], "horizon": 4, "n_draws": 5}
    parts = gs.forecast_failures(model, X, by=np.arange(60) % 2, **options)
    whole = gs.forecast_failures(model, X, period=4, **options)
    risks = [-np.expm1(-integral(model, i, 2025 - i, 2029 - i)) for i in X["installed"]]
    assert_allclose([parts["expected"].sum(), whole["expected"].sum()], sum(risks))


def test_spares_allow_for_the_shocks_and_plans_use_the_central_curve(model):
    X, counts = pd.DataFrame({"installed": [1975.0, 1990.0]}), [3000, 2000]
    fleet = {"age": 2025 - X["installed"], "sample_weight": counts}
    plain = model.estimator_
    scale = plain.scale_ * model.level_ ** (-1 / plain.shape_)
    central = gs.make_lifetimes("weibull", shape=plain.shape_, scale=scale)
    options = fleet | {"lead_time": 1, "n_draws": 100, "random_state": 0}
    stock, known = gs.plan_spares(model, X, **options), gs.plan_spares(central, **options)
    assert_allclose(stock["expected"], known["expected"], rtol=1e-6)
    assert stock["stock"].item() > 1.2 * known["stock"].item()
    options = fleet | {"horizon": 5, "planned_cost": 1, "failure_cost": 5}
    plan, same = gs.plan_replacements(model, X, **options), gs.plan_replacements(central, **options)
    assert_allclose(plan.summary, same.summary, rtol=2e-3)


def test_the_best_replacement_age_does_not_depend_on_past_years(model):
    plain, costs = model.estimator_, {"planned_cost": 1, "failure_cost": 8}
    scale = plain.scale_ * model.level_ ** (-1 / plain.shape_)
    central = gs.make_lifetimes("weibull", shape=plain.shape_, scale=scale)
    expected = gs.best_replacement_age(central, **costs).to_numpy().repeat(4, axis=0)
    assert_allclose(gs.best_replacement_age(model, INSTALLED, **costs), expected, rtol=1e-4)
