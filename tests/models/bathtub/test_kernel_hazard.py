"""The smoothed hazard and density of BathtubKernel."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import GridSearchCV

import gridsurv as gs
from benchmarks.bathtub import FLOOR, TRUTH, fleet


@pytest.mark.parametrize("bandwidth", ["auto", 10])
def test_it_is_flat_on_exponential_lives(bandwidth):
    y = fleet(gs.BathtubKernel.from_parameters(**FLOOR), 40_000, 0)
    model = gs.BathtubKernel(bandwidth=bandwidth).fit(None, y)
    assert model.valid_interval_[0] == 0
    assert model.valid_interval_[1] > 30
    assert_allclose(model.kernel_hazard(np.linspace(*model.valid_interval_)), 0.02, rtol=0.15)


def test_it_follows_a_bathtub_and_the_density_has_its_mean_and_median():
    model, ages = gs.BathtubKernel().fit(None, fleet(TRUTH, 40_000, 1)), np.linspace(0.3, 27, 40)
    true = TRUTH.predict_lifetimes()
    assert_allclose(model.kernel_hazard(ages), true.hazard(ages)[0], rtol=0.15)
    lower, upper = model.kernel_hazard_band(ages)
    assert ((lower < true.hazard(ages)) & (true.hazard(ages) < upper)).mean() > 0.8
    assert model.kernel_mean_ == pytest.approx(true.mean().item(), rel=0.015)
    assert model.kernel_median_ == pytest.approx(true.median().item(), rel=0.015)


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
def test_the_valid_interval_ends_at_the_steepest_rise():
    life, ages = stats.lognorm(0.4, scale=20), np.linspace(1, 40, 400)
    model = gs.BathtubKernel().fit(None, life.rvs(40_000, random_state=0))
    steepest = ages[np.gradient(life.pdf(ages) / life.sf(ages)).argmax()]
    assert model.valid_interval_[1] == pytest.approx(steepest, rel=0.15)


def test_nothing_is_said_of_ages_that_nobody_watched():
    rng = np.random.default_rng(0)
    entry = rng.choice([10.0, 30.0], 8000)
    wait = rng.exponential(50, len(entry))
    y = gs.make_target(entry + np.minimum(wait, 5), wait < 5, entry=entry)
    model = gs.BathtubKernel().fit(None, y)
    expected = [np.nan, 0.02, np.nan, 0.02, np.nan, np.nan]
    assert_allclose(model.kernel_hazard([5, 12, 22, 35, 36, np.inf]), expected, rtol=0.15)
    assert model.valid_interval_ == pytest.approx((10, 35))
    assert np.isnan([model.kernel_mean_, model.kernel_median_]).all()


def test_a_day_long_interval_is_as_good_as_an_age():
    y, day = fleet(TRUTH, 8000, 0), 1 / 365.25
    start = np.floor(y["time"] / day) * day
    time = np.where(y["event"], start + day, y["time"])
    dated = gs.make_target(time, y["event"], entry=y["entry"], lower=time - day * y["event"])
    one, two = (gs.BathtubKernel(bandwidth=3).fit(None, target) for target in (y, dated))
    assert_allclose(one.kernel_hazard([1, 10, 25]), two.kernel_hazard([1, 10, 25]), rtol=0.01)
    assert one.useful_life_ == pytest.approx(two.useful_life_, rel=0.02)


@pytest.mark.filterwarnings("ignore::gridsurv.IdentifiabilityWarning")
def test_a_search_chooses_the_bandwidth():
    y, grid = fleet(TRUTH, 6000, 0), {"bandwidth": [0.5, 5, 100]}
    search = GridSearchCV(gs.BathtubKernel(), grid, scoring=gs.BathtubKernel.kernel_score, cv=2)
    assert search.fit(pd.DataFrame(index=range(len(y))), y).best_estimator_.bandwidth_ == 5
