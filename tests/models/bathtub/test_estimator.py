"""BathtubKernel against published results, known truths and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks

import gridsurv as gs
from benchmarks.bathtub import FLOOR, TRUTH, WEAR_IN, WEAR_OUT, accuracy, fleet
from tests.support import assert_valid_curves, reference

Bathtub, known = gs.BathtubKernel, gs.BathtubKernel.from_parameters
AGES = np.linspace(0.1, 40, 200)
lenient = pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")


def survival_error(model, truth=TRUTH):
    fitted, true = (m.predict_lifetimes().survival(AGES) for m in (model, truth))
    return np.abs(fitted - true).max()


def table_iii():
    scales = {f"{part}_scale": 25.5 for part in ("wear_in", "constant", "wear_out")}
    with pytest.warns(gs.IdentifiabilityWarning, match="no usable lifetime distribution"):
        return known(**scales, wear_in_shape=0.01, wear_out_shape=5.3)


@lenient
@pytest.mark.filterwarnings("ignore::gridsurv.DataQualityWarning")
@parametrize_with_checks([Bathtub()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_table_iii():
    model = table_iii()
    assert (round(model.useful_life_, 2), round(model.useful_life_hazard_, 4)) == (17.30, 0.0392)
    assert model.predict_lifetimes().survival(1).item() == pytest.approx(0.37, abs=0.005)
    crossings = model.part_hazards([model.wear_in_end_, model.useful_life_]).to_numpy()
    assert_allclose(crossings[[0, 1], [0, 2]], 1 / 25.5)
    assert model.summary().loc["useful_life", "std_error"] == 0
    with pytest.raises(ValueError, match="no records"):
        model.kernel_hazard([1.0])


@lenient
def test_aarset():
    time = reference("aarset.csv")["time"]
    two = Bathtub(parts=["wear_in", "wear_out"]).fit(None, time)
    assert two.log_likelihood_ == pytest.approx(-206.096, abs=1e-3)
    assert_allclose([two.wear_in_shape_, two.wear_out_shape_], [0.7025, 82.3], rtol=1e-3)
    one = Bathtub(parts=["wear_in"]).fit(None, time)
    assert one.log_likelihood_ == pytest.approx(-241.002, abs=1e-3)
    with pytest.warns(gs.IdentifiabilityWarning, match="no lower bound"):
        model = Bathtub().fit(None, time)
    assert model.log_likelihood_ == pytest.approx(-205.391, abs=1e-3)
    assert model.summary().loc["useful_life", "lower"] == 0
    assert model.aic_ == pytest.approx(10 - 2 * 50 * model.score(None, time))


def test_device_g():
    data = reference("device_g.csv")
    with pytest.warns(gs.IdentifiabilityWarning, match="22 failures do not establish") as caught:
        model = Bathtub().fit(None, gs.make_target(data["kilocycles"], data["event"]))
    assert caught[0].message.code == "insignificant_parts"
    assert set(caught[0].message.significant_parts) != set(model.parts_)
    assert model.log_likelihood_ == pytest.approx(-140.950, abs=1e-3)
    assert model.parts_ == ("wear_in", "wear_out")
    assert np.isnan(model.useful_life_)


def test_forty_thousand_censored_assets_with_delayed_entry():
    model = Bathtub().fit(None, fleet(TRUTH, 40_000, 0))
    assert survival_error(model) < 0.015
    assert model.useful_life_ == pytest.approx(TRUTH.useful_life_, rel=0.1)
    summary = model.summary()
    assert (abs(summary - TRUTH.summary())["estimate"] < 3.5 * summary["std_error"]).all()
    lifetimes = pickle.loads(pickle.dumps(model)).predict_lifetimes(pd.DataFrame(index=range(3)))
    assert_valid_curves(lifetimes, np.geomspace(1e-6, 300, 50))
    # With this many failures the likelihood is nearly normal, so draws and band must agree.
    ages = [1, 10, 25]
    drawn = [draw.survival(ages)[0] for draw in lifetimes.draws(640, random_state=0)]
    lower, upper = lifetimes[0].survival_band(ages)
    assert_allclose(np.std(drawn, axis=0), (upper - lower)[0] / 3.92, rtol=0.2)


@lenient
@pytest.mark.slow
def test_intervals_hold_the_truth():
    result = accuracy(2000, runs=6)
    for name in ("Its interval holds", "Survival band holds", "Draws hold", "Kernel band holds"):
        assert float(result[name].rstrip("%")) > 80


def test_the_useful_life_bounds_lie_on_the_profile_likelihood():
    y = fleet(known(**FLOOR, **WEAR_OUT), 1500, 0)
    model = Bathtub().fit(None, y)

    def loss(x, life):
        scale, shape = np.exp(x)
        rate = shape / scale * (life / scale) ** (shape - 1)
        other = known(constant_scale=1 / rate, wear_out_scale=scale, wear_out_shape=shape)
        return -other.predict_lifetimes().log_likelihood(y).sum()

    for life in model.summary(0.9).loc["useful_life", ["lower", "upper"]]:
        best = minimize(loss, np.log([25, 5]), args=(life,))
        assert 2 * (model.log_likelihood_ + best.fun) == pytest.approx(2.706, abs=0.04)


@pytest.mark.parametrize("method", ["mle", "least_squares"])
@pytest.mark.parametrize("parameters", [FLOOR, WEAR_OUT, WEAR_IN | FLOOR, FLOOR | WEAR_OUT])
def test_absent_parts_are_reported(parameters, method):
    truth = known(**parameters)
    model = Bathtub(method=method).fit(None, fleet(truth, 20_000, 1))
    assert model.parts_ == truth.parts_
    assert_allclose(model.useful_life_, truth.useful_life_, rtol=0.1)
    absent = ~np.isfinite(truth.summary()["estimate"])
    assert_allclose(model.summary()["estimate"][absent], truth.summary()["estimate"][absent])
    assert survival_error(model, truth) < 0.04


def test_what_absence_looks_like():
    assert known(**FLOOR, **WEAR_IN).useful_life_ == np.inf
    assert np.isnan(known(**WEAR_OUT).useful_life_)
    model = known(**FLOOR, **WEAR_OUT)
    assert (model.wear_in_end_, model.wear_in_scale_) == (0, np.inf)
    assert np.isnan(model.wear_in_shape_)


def test_least_squares_recovers_a_shared_scale():
    truth = known(constant_scale=25.5, **WEAR_OUT)
    model = Bathtub(method="least_squares", shared_scale=True).fit(None, fleet(truth, 30_000, 0))
    assert model.constant_scale_ == pytest.approx(model.wear_out_scale_)
    assert model.useful_life_ == pytest.approx(17.3, rel=0.04)
    assert model.aic_ == pytest.approx(4 - 2 * model.log_likelihood_)
    life = model.summary().loc["useful_life"]
    assert life["lower"] <= life["estimate"] <= life["upper"]
    assert_valid_curves(model.predict_lifetimes(), AGES)


@lenient
def test_least_squares_on_a_bathtub_with_free_scales():
    y = fleet(TRUTH, 40_000, 0)
    assert survival_error(Bathtub(method="least_squares", parts="all").fit(None, y)) < 0.03
    with pytest.warns(gs.IdentifiabilityWarning) as caught:
        Bathtub(method="least_squares", shared_scale=True).fit(None, y)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "no usable lifetime distribution" in messages
    assert "Least squares puts the useful life at" in messages


@lenient
def test_whole_years_are_noticed_and_right_as_intervals():
    years = np.ceil(TRUTH.predict_lifetimes().sample(20_000, 0)[0])
    with pytest.warns(gs.DataQualityWarning, match="rounded to steps of 1"):
        tied = Bathtub().fit(None, years)
    model = Bathtub().fit(None, gs.make_target(years, lower=years - 1))
    assert survival_error(model) < 0.01
    ages = np.linspace(4, 24, 81)
    for fitted in (tied, model):
        assert_allclose(fitted.kernel_hazard(ages), TRUTH.part_hazards(ages).sum(axis=1), rtol=0.15)


@lenient
def test_one_inspection_each():
    life = TRUTH.predict_lifetimes().sample(20_000, 0)[0]
    seen = np.random.default_rng(1).uniform(0, 35, len(life))
    y = gs.make_target(seen, life < seen, lower=np.zeros(len(life)))
    model = Bathtub().fit(None, y)
    assert survival_error(model) < 0.02
    with pytest.warns(gs.DataQualityWarning, match="wide intervals"):
        smooth = model.kernel_hazard([10, 20])
    assert_allclose(smooth, TRUTH.part_hazards([10, 20]).sum(axis=1), rtol=0.25)


@lenient
@settings(max_examples=5)
@given(st.integers(0, 100), st.sampled_from([1e-3, 365.25, 3e7]))
def test_units_order_and_weights_do_not_matter(seed, factor):
    rng, y = np.random.default_rng(seed), fleet(TRUTH, 600, seed)
    counts = rng.integers(0, 4, len(y))
    other = rng.permutation(np.repeat(y, counts))
    other["time"] *= factor
    other["entry"] *= factor
    one, two = Bathtub().fit(None, y, counts), Bathtub().fit(None, other)
    assert one.parts_ == two.parts_
    for name in ("useful_life_", "bandwidth_", "valid_interval_", "kernel_median_"):
        assert_allclose(np.multiply(getattr(one, name), factor), getattr(two, name), rtol=1e-4)
    assert_allclose(one.kernel_hazard(AGES) / factor, two.kernel_hazard(AGES * factor), rtol=1e-4)


def test_a_shape_at_its_limit_is_reported():
    lives = np.minimum(np.random.default_rng(0).exponential(30, 200), np.linspace(39.99, 40, 200))
    with pytest.warns(
        gs.IdentifiabilityWarning, match="wear-out shape stopped at its limit of 100"
    ):
        model = Bathtub().fit(None, lives)
    assert np.isnan(model.summary().loc["wear_out_shape", "std_error"])
    with pytest.warns(gs.IdentifiabilityWarning, match="only a guide"):
        model.predict_lifetimes().survival_band([10])


def test_wear_in_that_was_not_observed_is_reported():
    rng, truth = np.random.default_rng(0), known(wear_in_scale=20, wear_in_shape=0.4)
    entry = rng.uniform(2, 10, 3000)
    life = truth.predict_lifetimes().given(entry).sample(1, rng)[:, 0]
    with pytest.warns(gs.IdentifiabilityWarning, match="no asset was observed that young"):
        Bathtub().fit(None, gs.make_target(np.minimum(life, 60), life < 60, entry=entry))


def test_too_few_inspections_are_reported():
    y = gs.make_target([10, 20, 30, 30], [1, 1, 1, 0], lower=[0, 10, 20, np.nan])
    with pytest.warns(gs.IdentifiabilityWarning, match="do not determine"):
        Bathtub().fit(None, y, [3000, 1000, 4000, 2000])


@lenient
def test_running_out_of_steps_is_reported():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        Bathtub(max_iter=1).fit(None, fleet(TRUTH, 3000, 0))


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, [1.0, 2, 3, 4, 5], "5 failures .* too few for 5 parameters"),
        ({}, gs.make_target([7.0] * 20 + [9], [1] * 20 + [0]), "20 failures are at one age"),
        ({}, gs.make_target([1.0, 2], [0, 0]), "no failures"),
        ({}, gs.make_target(AGES, lower=0 * AGES), "before it was first seen working"),
        ({"method": "kernel"}, AGES, "method must be one of"),
        ({"shared_scale": True}, AGES, "least_squares"),
        ({"parts": ["infant"]}, AGES, "parts must be one of"),
        ({"parts": []}, AGES, "parts must be"),
        ({"bandwidth": 0}, AGES, "greater than 0"),
        ({"bandwidth": 0.01}, AGES, "too narrow"),
    ],
)
def test_bad_input(options, y, message):
    model = Bathtub(**options)
    with pytest.raises(ValueError, match=message):
        model.fit(None, y)
    with pytest.raises(NotFittedError):
        model.kernel_hazard([1.0])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "at least one part"),
        ({"wear_out_scale": 3}, "wear_out_shape must be a number"),
        ({"wear_out_scale": 3, "wear_out_shape": 1}, "greater than 1"),
        ({"wear_in_scale": 3, "wear_in_shape": 2}, "less than 1"),
        ({"constant_scale": -1}, "greater than 0"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        known(**parameters)


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
def test_columns_that_are_not_used_may_hold_anything():
    X, y = gs.datasets.load_transformers()
    X = X.assign(maker="Acme", load=np.nan)
    assert (
        gs.BathtubKernel().fit(X, y).predict(X) == gs.BathtubKernel().fit(None, y).predict()
    ).all()
