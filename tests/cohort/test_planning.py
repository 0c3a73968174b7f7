"""Forecasts, plans and backtests from a ledger."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge

import gridsurv as gs
from benchmarks.cohort_coverage import TRUTH, coverage, expected_failures, simulate_totals
from gridsurv.cohort._overdispersion import NegativeBinomials
from tests.support import reference


def fitted(totals):
    ledger = gs.FleetLedger(totals)
    return gs.CohortFailureRegressor().fit(*ledger.training_data()), ledger


@pytest.fixture(scope="module")
def exact():
    return fitted(simulate_totals(noise=None))


@pytest.fixture(scope="module")
def noisy():
    return fitted(simulate_totals(noise="clusters"))


def test_planned_work_enters_the_forecast(exact):
    forecast = gs.forecast_cohort(*exact, horizon=8, installed=30, replaced={2024: 90}, n_draws=20)
    totals, replaced = exact[1].to_frame(), 90 * (np.arange(2023, 2031) == 2024)
    installed, removed = [*totals["installed"], *(30 + replaced)], [*totals["removed"], *replaced]
    assert list(forecast) == ["expected", "lower", "upper", "median"]
    assert list(forecast.index) == list(range(2023, 2031))
    assert_allclose(forecast["expected"], expected_failures(installed, removed, *TRUTH)[33:])


@pytest.mark.parametrize("interval", ["count", "curve"])
def test_the_median_is_where_the_interval_closes(noisy, interval):
    options = {"horizon": 3, "interval": interval, "n_draws": 50}
    forecast = gs.forecast_cohort(*noisy, **options)
    closed = gs.forecast_cohort(*noisy, level=1e-9, **options)
    assert_allclose(forecast["median"], closed["lower"], rtol=1e-6)
    assert_allclose(forecast["median"], forecast["expected"], rtol=0.05)
    assert forecast["expected"].between(forecast["lower"], forecast["upper"]).all()


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_a_plan_depends_neither_on_the_unit_of_amount_nor_on_row_order(noisy, unit):
    totals = simulate_totals(noise="clusters").sample(frac=1, random_state=0)
    totals = totals.assign(installed=totals["installed"] * unit, removed=totals["removed"] * unit)
    options = {"horizon": 3, "target": 150, "confidence": 0.8, "n_draws": 50}
    plan = gs.plan_cohort_replacements(*noisy, **options)
    other = gs.plan_cohort_replacements(*fitted(totals), **options)
    assert (plan["replaced"] > 0).all()
    pd.testing.assert_frame_equal(other.assign(replaced=other["replaced"] / unit), plan, rtol=1e-4)


def test_the_past_with_and_without_replacements(exact):
    totals = exact[1].to_frame()
    past = gs.forecast_cohort(*exact, horizon=0, past="fitted", n_draws=20)
    assert_allclose(past["expected"], totals["failures"], atol=1e-6)
    without = gs.forecast_cohort(*exact, horizon=1, past="no_replacements", n_draws=20)
    growth = [*(totals["installed"] - totals["removed"]), 0]
    assert_allclose(without["expected"], expected_failures(growth, [0] * 34, *TRUTH), atol=1e-6)


def test_retirements_stay_in_the_counterfactual(exact):
    ledger = gs.FleetLedger(
        pd.DataFrame({"year": [0, 9], "installed": [50, 5], "removed": [0, 20]})
    )
    without = gs.forecast_cohort(exact[0], ledger, horizon=0, past="no_replacements", n_draws=20)
    assert without.loc[9, "expected"] == pytest.approx(35 * 0.002 * 6**1.6)


def test_intervals_hold_the_count_and_the_curves_band_does_not():
    shares = coverage(40, "hard years", n_draws=60)
    assert 0.82 <= shares[["1 year ahead", "3 years ahead"]].mean() <= 0.98
    assert shares["curve band, 1 year"] < 0.75


def test_a_plan_meets_its_target_on_average_and_less_does_not(noisy):
    targets = np.array([200, 195, 400, 190])
    options = {"horizon": 4, "installed": 40, "n_draws": 20}
    plan = gs.plan_cohort_replacements(*noisy, target=targets, **options)
    assert_array_equal(plan["replaced"] > 0, [True, True, False, True])
    again = gs.forecast_cohort(*noisy, replaced=plan["replaced"], **options)
    pd.testing.assert_frame_equal(again, plan[list(again)])
    assert (again["expected"] <= targets).all()
    for year in (2023, 2024, 2026):
        less = plan["replaced"] - 1e-4 * (plan.index == year)
        missed = gs.forecast_cohort(*noisy, replaced=less, **options)
        assert missed.loc[year, "expected"] > plan.loc[year, "target"]


def test_a_plan_meets_its_target_with_confidence_and_less_does_not(noisy):
    options = {"horizon": 3, "level": 0.8, "n_draws": 200}  # so the upper end is the 90% point
    plan = gs.plan_cohort_replacements(*noisy, target=200, confidence=0.9, **options)
    assert_allclose(plan["probability"], 0.9)
    for share, upper in ((1, 200), (0.999, 201)):
        again = gs.forecast_cohort(*noisy, replaced=share * plan["replaced"], **options)
        assert_array_equal(again["upper"], upper)
    curve = gs.cohort_replacement_curve(*noisy, target=200, n_draws=200)
    assert (np.diff(curve["replaced"]) > 0).all()
    assert curve.loc[0.9, "replaced"] == pytest.approx(plan["replaced"].iloc[0])


def test_a_target_out_of_reach_is_said_to_be():
    model, ledger = fitted(simulate_totals(truth=(0.02, 1, 0), noise=None))
    floor = 0.02 * ledger.to_frame()["in_service"].iloc[-1]
    with pytest.warns(UserWarning, match=f"cannot be reached in 2023,.* {floor:.3g} failures"):
        plan = gs.plan_cohort_replacements(
            model, ledger, horizon=2, target=[floor - 1, floor + 1], n_draws=20
        )
    assert plan["target_met"].tolist() == [False, True]
    with pytest.warns(UserWarning, match="cannot be reached at a confidence of 0.99"):
        curve = gs.cohort_replacement_curve(
            model, ledger, target=floor + 5, confidences=[0.5, 0.99], n_draws=50
        )
    assert curve["replaced"].isna().tolist() == [False, True]


def test_a_fixed_curve_that_the_counts_contradict(noisy):
    model = gs.CohortFailureRegressor(exponent=0, quiet_period=0).fit(*noisy[1].training_data())
    with pytest.warns(gs.DataQualityWarning, match="contradict the fixed"):
        gs.forecast_cohort(model, noisy[1], horizon=1, n_draws=20)


def test_a_rise_within_chance_is_no_ground_for_replacement():
    with pytest.warns(gs.IdentifiabilityWarning):
        model, ledger = fitted(simulate_totals(truth=(0.02, 0.03, 0), noise=None))
    assert model.exponent_ > 0
    target = ledger.to_frame()["failures"].iloc[-1] - 1
    with pytest.warns(gs.IdentifiabilityWarning) as caught:
        plan = gs.plan_cohort_replacements(model, ledger, horizon=1, target=target, n_draws=20)
    assert "more than chance" in str(caught[-1].message)
    assert not plan["replaced"].any()


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
def test_a_backtest_sees_only_the_past():
    totals = simulate_totals()
    totals.loc[totals["year"] == 2020, "failures"] = np.nan
    ledger, counts = gs.FleetLedger(totals), totals.set_index("year")["failures"]
    table = gs.backtest_cohort(
        gs.CohortFailureRegressor(), ledger, horizon=2, min_years=22, window=3, n_draws=20
    ).set_index(["origin", "year"])
    assert table.index[-3:].tolist() == [(2018, 2019), (2019, 2021), (2021, 2022)]
    row, (X, _) = table.loc[(2019, 2021)], ledger.training_data()
    model, _ = fitted(totals[totals["year"] <= 2019])
    assert row["expected"] == pytest.approx(model.predict(X.loc[[2021]])[0])
    assert row[["ahead", "observed", "last_year"]].tolist() == [2, counts[2021], counts[2019]]
    assert row["recent_mean"] == pytest.approx(counts.loc[2017:2019].mean())


def test_kitchener():
    ledger = gs.FleetLedger(
        reference("kitchener_cohort_yearly.csv"),
        installed="km_installed_still_in_register",
        failures="breaks_on_register_mains",
    )
    with pytest.warns(gs.IdentifiabilityWarning, match="do not determine the age curve.*2.8 times"):
        model = gs.CohortFailureRegressor().fit(*ledger.training_data())
    assert model.exponent_ < 0
    with pytest.warns(gs.IdentifiabilityWarning) as caught:
        plan = gs.plan_cohort_replacements(model, ledger, horizon=3, target=60, n_draws=20)
    assert "does not rise with age" in str(caught[-1].message)
    assert not plan[["replaced", "target_met"]].any(axis=None)
    with pytest.warns(gs.IdentifiabilityWarning, match="16 of 16 origins"):
        table = gs.backtest_cohort(model, ledger, n_draws=20)
    errors = table[["expected", "last_year", "recent_mean"]].sub(table["observed"], axis=0)
    assert_allclose(errors.abs().mean(), [15.92, 20.75, 16.68], atol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replaced": 1e6}, "in 2023, but only"),
        ({"replaced": [1, -1]}, r"replaced is negative .*\(2024\)"),
        ({"installed": [1, 2, 3]}, "each of the 2 years"),
        ({"installed": pd.Series([1, 2])}, "labelled with 0, 1"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"level": 90}, "level must lie"),
    ],
)
def test_bad_forecast_options(exact, options, message):
    with pytest.raises(ValueError, match=message):
        gs.forecast_cohort(*exact, **({"horizon": 2} | options))


def test_other_bad_input(exact):
    model, ledger = exact
    with pytest.raises(TypeError, match="got Ridge"):
        gs.forecast_cohort(Ridge(), ledger, horizon=1)
    with pytest.raises(TypeError, match="must be a FleetLedger"):
        gs.forecast_cohort(model, ledger.to_frame(), horizon=1)
    with pytest.raises(ValueError, match="target is missing for 2024"):
        gs.plan_cohort_replacements(model, ledger, horizon=2, target={2023: 100})
    with pytest.raises(ValueError, match="Lower min_years"):
        gs.backtest_cohort(model, ledger, min_years=40)


def test_stock_far_older_than_any_fitted_warns(exact):
    model, ledger = exact
    last = ledger.to_frame()["year"].max()
    gs.forecast_cohort(model, ledger, horizon=16, n_draws=20)  # the oldest is 32, and then 48
    with pytest.warns(gs.ExtrapolationWarning, match=f"from {last + 17} on") as caught:
        gs.forecast_cohort(model, ledger, horizon=20, n_draws=20)
    warning, stock = caught[0].message, ledger.stock().iloc[-1]
    oldest = last + 1 - stock[stock > 0].index.min()
    assert (warning.code, warning.age, warning.max_age) == ("extrapolation", oldest + 20, oldest)
    with pytest.warns(gs.ExtrapolationWarning):
        gs.plan_cohort_replacements(model, ledger, horizon=17, target=1e9, n_draws=20)


def test_a_bound_of_zero_has_no_sign():
    poisson = NegativeBinomials(np.zeros(1), np.zeros(1), 1.0)
    assert str(poisson.quantile(0.975, np.array([[1e-9], [100.0]])).tolist()) == "[0.0, 120.0]"
