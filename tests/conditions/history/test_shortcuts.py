"""The quick ways to an integral over a history agree with the plain ones."""

import mmap
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridsurv as gs
from gridsurv._messages import recorded_warnings
from gridsurv.base import Lifetimes
from gridsurv.conditions.binning import _pages, _spans, _timeline
from tests.conditions.probes import history
from tests.support import weather_log, weather_pipeline

COEF = np.array([0.5, 1.3])


def assets(n, stations=("Miami", "Greensboro"), **options):
    """Histories that begin before, within and after the record, with spans of their ages."""
    rng = np.random.default_rng(0)
    installed = pd.Timestamp("1997") + pd.to_timedelta(rng.uniform(0, 15 * 365, n), "D")
    start = rng.uniform(0, 6, n) * (rng.random(n) < 0.5)
    found = history(weather_log(), rng.choice(stations, n), installed, **options)
    return found, start, start + rng.exponential(6, n)


@pytest.mark.parametrize(
    ("shape", "outside"), [(0.3, "seasonal"), (2.7, "last"), (7.5, "seasonal")]
)
def test_shared_sums_equal_those_over_all_pairs(shape, outside, monkeypatch):
    found, start, stop = assets(12_000, ["Miami"], outside=outside)
    spans = found.spans(start, stop)
    shared = spans.weighted(COEF, shape, True)
    ((_, _, sums),) = spans._plans.values()
    assert sum(len(own.rows) for own in sums) > 1000
    monkeypatch.setattr(_spans, "_FEWEST_SHARED", np.inf)
    plain = found.spans(start, stop).weighted(COEF, shape, True)
    for ours, theirs in zip(shared, plain, strict=True):
        assert (np.abs(ours - theirs) < 1e-4 * np.maximum(np.abs(theirs), plain[0][:, :1])).all()


@pytest.mark.parametrize("options", [{}, {"outside": "last"}, {"bin_width": None}])
def test_cumulative_sums_give_the_exposure_and_its_inverse(options):
    found, start, stop = assets(300, **options)
    stop[:20] = start[:20] + np.geomspace(1e-12, 1e9, 20)
    exposure = found.spans(start, stop).exposure(COEF)[:, 0]
    assert_allclose(exposure, found.spans(start, stop).exposure(COEF, True)[:, 0], rtol=1e-8)
    assert_allclose(found.age_after(COEF, start, exposure)[10:], stop[10:], rtol=1e-9)
    assert_allclose(found.age_after(COEF, stop, -exposure)[20:], start[20:], atol=1e-8)


@pytest.mark.parametrize("Model", [gs.WeibullAFT, gs.WeibullPH])
@pytest.mark.parametrize("shape", [0.6, 3])
def test_quantiles_equal_those_of_a_root_search(Model, shape):
    X, y = gs.datasets.simulate_fleet(weather_log(), 300, shape=shape, random_state=0)
    with recorded_warnings():
        lifetimes = gs.predict_lifetimes(weather_pipeline(Model()).fit(X, y), X[:40])
    start, levels = (
        y["time"][:40] * (np.arange(40) % 2),
        np.tile([0, 1e-9, 0.1, 0.7, 9, np.inf], (40, 1)),
    )
    searched = Lifetimes.compute_age_at(lifetimes, start, levels)
    assert_allclose(lifetimes.compute_age_at(start, levels), searched, rtol=1e-8)
    with np.errstate(divide="ignore"):
        assert np.isfinite(lifetimes._direct_ages(start, levels[:, 3])).mean() > 0.9


@pytest.mark.parametrize(
    ("Model", "outside"), [(gs.WeibullAFT, "seasonal"), (gs.WeibullPH, "last")]
)
def test_bins_on_disk_give_the_same_fit_and_forecast(Model, outside, monkeypatch):
    frame = gs.datasets.load_weather(years=2).drop(range(3000, 3400))

    def results():
        log = gs.ConditionLog(frame, series="station", time="time")
        X, y = gs.datasets.simulate_fleet(log, 300, scale=1, ages=(1, 2), random_state=0)
        X["installed"] += pd.Timedelta("60D")  # so that some fail after the record has ended
        with recorded_warnings():
            model = weather_pipeline(Model(), log, outside=outside, bin_width="7D").fit(X, y)
            risk = gs.risk_table(pickle.loads(pickle.dumps(model)), X, age=1, horizon=1)
        owner = model[0].transform(X)["history"].array.history().bins.timeline.summary
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        return isinstance(owner.base, mmap.mmap), model[-1].summary(), risk

    monkeypatch.setattr("gridsurv.conditions.log._readings._ROWS_PER_BATCH", 1)
    usual = results()
    monkeypatch.setattr(_timeline, "MOST_IN_MEMORY", 10_000)
    monkeypatch.setattr(_pages, "_NUMBERS_PER_PAGE", 14_000)
    paged = results()
    assert (usual[0], paged[0]) == (False, True)
    for ours, theirs in zip(paged[1:], usual[1:], strict=True):
        assert_allclose(ours, theirs, rtol=1e-7)
