"""Data and assertions that several test modules use."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import Pipeline

import gridsurv as gs

ROOT = Path(__file__).parents[1]
REFERENCE_DATA = ROOT.parent / "shared" / "data"
NO_REFERENCE_DATA = "the reference data are not in ../shared/data"
YEAR = pd.Timedelta(days=365.25)
MUKIN = {"scale": 5.5, "shape": 3.0, "temp_c": 0.7, "rh_pct": 2.66}
# For tests whose data are kept tiny, so that they can be worked by hand or reach a special case.
tolerate_few_failures = pytest.mark.filterwarnings("ignore:.*too few failures, ., to estimate how")


def reference_path(name):
    """The path of a public reference file. docs/validation/data_sources.md lists them.

    Their licences keep them out of the repository, so the test is skipped if the whole folder is
    absent. A file that is missing from an existing folder is an error.
    """
    if not REFERENCE_DATA.is_dir():
        pytest.skip(NO_REFERENCE_DATA)
    return REFERENCE_DATA / name


def reference(name, **options):
    return pd.read_csv(reference_path(name), **options)


def lower_default_draws(monkeypatch, n_draws=50):
    for function in (gs.forecast_failures, gs.risk_table, gs.plan_spares):
        monkeypatch.setitem(function.__kwdefaults__, "n_draws", n_draws)


def through_skops(subject):
    import skops.io

    stored = skops.io.dumps(subject)
    return skops.io.loads(stored, trusted=skops.io.get_untrusted_types(data=stored))


def mukin_stresses():
    return {"temp_c": gs.Arrhenius(reference=25), "rh_pct": gs.PowerLaw(reference=80, upper=100)}


def peck_acceleration(weather, energy=0.7, exponent=2.66):
    """The acceleration of each reading, written out without the library."""
    thermal = (1 / 298.15 - 1 / (np.asarray(weather["temp_c"]) + 273.15)) / 8.617333262e-5
    return (
        np.exp(energy * thermal) * (np.minimum(np.asarray(weather["rh_pct"]), 100) / 80) ** exponent
    )


@cache
def weather_log():
    """The bundled weather, from 2000 to the end of 2010."""
    return gs.ConditionLog(gs.datasets.load_weather(years=11), series="station", time="time")


def weather_pipeline(model, log=None, **options):
    options = {"stresses": mukin_stresses()} | options
    log = weather_log() if log is None else log
    binner = gs.ConditionBinner(log, series="station", start="installed", **options)
    return Pipeline([("bin", binner), ("model", model)])


def register(n=300, shape=2.0, seed=0, mixed=True):
    """Weibull lives with two covariates; `mixed` adds entry, intervals and left censoring."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"load": rng.normal(size=n), "coastal": rng.integers(2, size=n) * 1.0})
    scale = 40 * np.exp((-0.6 * X["load"] - 0.8 * X["coastal"]).to_numpy() / shape)
    entry = 40 * (rng.uniform(0, 0.4, n) * (rng.random(n) < 0.5) * mixed) ** (1 / shape)
    life = scale * ((entry / scale) ** shape + rng.exponential(size=n)) ** (1 / shape)
    end = 40 * rng.uniform(0.5, 1.5, n) ** (1 / shape)
    if not mixed:
        return X, gs.make_target(np.minimum(life, end), life <= end)
    inspections = 40 * (0.25 * np.arange(1, 8)) ** (1 / shape)
    inspected = (rng.random(n) < 0.4) & (life <= end)
    after = np.minimum(np.searchsorted(inspections, life), 6)
    time = np.where(inspected, np.minimum(inspections[after], end), np.minimum(life, end))
    lower = np.where(inspected, np.append(0, inspections)[after], np.nan)
    return X, gs.make_target(time, life <= end, entry=entry, lower=lower)


def assert_valid_curves(lifetimes, ages):
    """Every curve is finite, bounded and monotone over the rising, positive `ages`."""
    survival = lifetimes.survival(ages)
    assert survival.shape == (len(lifetimes), len(ages))
    assert ((survival >= 0) & (survival <= 1)).all()
    assert (np.diff(survival) <= 1e-12).all()
    np.testing.assert_allclose(survival + lifetimes.cdf(ages), 1)
    for curve in (lifetimes.hazard(ages), lifetimes.density(ages)):
        assert (np.isfinite(curve) & (curve >= 0)).all()
    lower, upper = lifetimes.survival_band(ages)
    assert ((lower >= 0) & (lower <= survival + 1e-12) & (survival <= upper + 1e-12)).all()
    assert (upper <= 1).all()


def assert_derivatives(objective, point, step=1e-5, rtol=1e-5):
    """The analytic gradient and Hessian of `objective` match central differences."""
    _, gradient, hessian = objective(point)
    pairs = [(objective(point + d), objective(point - d)) for d in step * np.eye(len(point))]
    for order, analytic in enumerate((gradient, hessian)):
        numeric = np.array([(up[order] - down[order]) / (2 * step) for up, down in pairs])
        np.testing.assert_allclose(analytic, numeric, rtol=rtol, atol=1e-7 * abs(numeric).max())


def dated_fleet(n=2000, *, seed=0, factors=None, scale=65.0, since=2005, now=2025):
    """Weibull lives of shape 3.5, with the hazard multiplied by the `factors` of some years.

    `scale` may be a function of X. Failures before the year `since` are not in the records.
    """
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"installed": rng.uniform(1960, min(now, 2025) - 1, n)})
    installed, years = X["installed"].to_numpy()[:, None], np.arange(1960, 2061)
    scales = np.reshape(scale(X, rng) if callable(scale) else scale, (-1, 1))
    steps = np.diff((np.maximum(years - installed, 0) / scales) ** 3.5)
    steps *= [(factors or {}).get(year, 1.0) for year in years[:-1]]
    last = years[(steps.cumsum(axis=1) < rng.exponential(size=(n, 1))).sum(axis=1)]
    failed = rng.uniform(np.maximum(last, installed[:, 0]), last + 1)
    X, failed = X[failed > since].reset_index(drop=True), failed[failed > since]
    age, entry = np.minimum(failed, now) - X["installed"], (since - X["installed"]).clip(0)
    return X, gs.make_target(age, failed < now, entry=entry)


# For tests that fit a model of the wrong form on purpose, which leaves the sites unlike each other.
wrong_form = pytest.mark.filterwarnings("ignore:The failures of .* sites differ more")
