"""What must hold for every estimator, however the same fleet is written down."""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import gridsurv as gs
from tests.base.test_diagnostics import ESTIMATORS
from tests.support import register

MODELS = ESTIMATORS | {
    "full bathtub": gs.BathtubKernel(),
    "three-parameter weibull": gs.ParametricLifetime("weibull3"),
}
del MODELS["recurrent"]  # It takes logs of failures, and is tested with those.
AGES = np.array([5.3, 20.3, 35.3])
pytestmark = [pytest.mark.slow, pytest.mark.parametrize("name", MODELS)]


@dataclass(frozen=True)
class Fleet:
    """Assets with their records, modes and counts, whose ages have been multiplied by `unit`."""

    assets: pd.DataFrame
    unit: float = 1.0

    def covariates(self, name):
        if name == "bayes":
            return np.exp(self.assets[["load"]] / 3)
        return self.assets[["load", "coastal"]]

    def fit(self, name):
        """The fitted model, and the codes of its warnings."""
        y = self.assets[["event", "mode"]].join(self.assets[["time", "entry", "lower"]] * self.unit)
        if name == "frailty":  # It takes no wide intervals.
            y = y.drop(columns="lower")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            model = clone(MODELS[name]).fit(self.covariates(name), y, self.assets["count"])
        return model, {warning.message.code for warning in caught}


@cache
def simulated(seed, n=150):
    """Every kind of censoring, with left truncation, for an even seed; else right censoring."""
    X, y = register(n, shape=2.5, seed=seed, mixed=seed % 2 == 0)
    rng, records = np.random.default_rng(seed), pd.DataFrame(y)
    columns = {"mode": rng.choice(["wear", "leak"], n), "count": rng.integers(1, 4, n)}
    unset = {"entry": 0.0, "lower": np.nan}
    assets = X.assign(**unset, **columns).assign(**records)
    return Fleet(assets.assign(mode=assets["mode"].where(assets["event"])))


@cache
def fitted(name, seed, n=150):
    return simulated(seed, n).fit(name)


def answers(name, model, unit=1.0):
    """Survival probabilities with their confidence band, and the median life, for three assets."""
    lifetimes = model.predict_lifetimes(simulated(0).covariates(name)[:3])
    curves = lifetimes.survival(AGES * unit), *lifetimes.survival_band(AGES * unit)
    return np.hstack([*curves, np.log(lifetimes.median()[:, None] / unit)])


def assert_same_fit(name, seed, other, n=150, tolerance=2e-4):
    (model, codes), (changed, own_codes) = fitted(name, seed, n), other.fit(name)
    assert own_codes - {"fractional_weights"} == codes
    assert_allclose(answers(name, changed, other.unit), answers(name, model), atol=tolerance)
    return model, changed


def with_asset(fleet, **columns):
    added = fleet.assets[:1].assign(entry=0.0, lower=np.nan, mode="wear", **columns)
    return Fleet(pd.concat([fleet.assets, added], ignore_index=True))


@pytest.mark.parametrize("seed", [0])
def test_row_order_changes_nothing(name, seed):
    shuffled = simulated(seed).assets.sample(frac=1, random_state=seed)
    assert_same_fit(name, seed, Fleet(shuffled))


@pytest.mark.parametrize(("seed", "unit"), [(0, 3.15e7), (1, 1e-3)])
def test_the_unit_of_time_changes_nothing(name, seed, unit):
    model, changed = assert_same_fit(name, seed, replace(simulated(seed), unit=unit))
    assert changed.max_age_ == pytest.approx(model.max_age_ * unit)


@pytest.mark.parametrize("seed", [0])
def test_weights_are_repeated_rows(name, seed):
    assets = simulated(seed).assets
    repeated = assets.loc[assets.index.repeat(assets["count"])].reset_index(drop=True)
    assert_same_fit(name, seed, Fleet(repeated.assign(count=1)))


@pytest.mark.parametrize("seed", [1])
def test_a_record_split_in_two_changes_nothing(name, seed):
    assets = simulated(seed).assets
    share = np.random.default_rng(seed).uniform(0.1, 0.9, len(assets))
    known = assets["lower"].fillna(assets["time"])
    cut = (assets["entry"] + share * (known - assets["entry"]))[known > assets["entry"]]
    before = assets.loc[cut.index].assign(time=cut, lower=np.nan, event=False, mode=None)
    after = assets.assign(entry=cut.reindex(assets.index).fillna(assets["entry"]))
    assert_same_fit(name, seed, Fleet(pd.concat([before, after], ignore_index=True)))


@pytest.mark.parametrize("event", [False, True])
def test_a_far_asset_of_no_weight_to_speak_of_changes_nothing(name, event):
    """A likelihood gives a far asset great leverage, which only a tiny weight can offset.

    The fleet is large enough for the approximations that work on a grid of ages.
    """
    far = 250.0 if name == "gompertz" else 3000.0  # since its hazard grows exponentially
    more = with_asset(simulated(1, 700), time=far, event=event, count=1e-14)
    assert_same_fit(name, 1, more, n=700)


@pytest.mark.filterwarnings("ignore:BoostedHazard supplies no parameter uncertainty")
def test_one_far_survivor_does_not_hide_an_extrapolation(name):
    fleet = simulated(1)
    model, _ = with_asset(fleet, time=400.0, event=False, count=1).fit(name)
    assert model.max_age_ == fleet.assets["time"].max()
    with pytest.warns(gs.ExtrapolationWarning):
        gs.forecast_failures(model, fleet.covariates(name)[:1], age=40, horizon=40, n_draws=10)


@pytest.mark.parametrize(("seed", "level"), [(0, 0.5), (1, 0.999)])
def test_intervals_contain_their_estimates(name, seed, level):
    model, _ = fitted(name, seed)
    lifetimes = model.predict_lifetimes(simulated(seed).covariates(name)[:5])
    (lower, upper), survival = lifetimes.survival_band(AGES, level), lifetimes.survival(AGES)
    assert ((lower >= 0) & (lower <= survival) & (survival <= upper) & (upper <= 1)).all()
    assert (lower < upper).any() == (name != "boosted")  # which has no refits here
    if name not in ("kaplan-meier", "boosted"):  # which have no parameters
        table = model.summary(level).dropna(subset=["estimate", "lower", "upper"])
        assert len(table)
        assert table["estimate"].between(table["lower"], table["upper"]).all()
