"""Fleets whose groups differ, for tests and benchmarks."""

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import gridsurv as gs


def grouped_fleet(n=2000, n_groups=30, seed=0, *, variance=1.0, lognormal=False, scale=70.0):
    """X and y of 20 years of records, each asset's age at failure, and the groups' factors."""
    rng = np.random.default_rng(seed)
    factors = rng.gamma(1 / variance, variance, n_groups)
    if lognormal:
        factors = rng.lognormal(-np.log1p(variance) / 2, np.sqrt(np.log1p(variance)), n_groups)
    make = rng.choice(n_groups, n, p=rng.dirichlet(np.ones(n_groups)))
    X, age = pd.DataFrame({"make": make, "load": rng.normal(size=n)}), rng.uniform(1, 50, n)
    entry, rate = (age - 20).clip(0), factors[make] * np.exp(0.4 * X["load"].to_numpy())
    life = scale * ((entry / scale) ** 2.5 + rng.exponential(size=n) / rate) ** (1 / 2.5)
    return X, gs.make_target(np.minimum(life, age), life < age, entry=entry), life, factors


def station_fleet(n=2000, n_stations=5, seed=0, *, site_sd=0.15, energy=0.0):
    """Monthly temperatures, X and y. Each site has its own effect on the log life."""
    rng, months = np.random.default_rng(seed), np.arange(361) / 12
    celsius = rng.uniform(8, 22, (n_stations, 1)) + 8 * np.sin(2 * np.pi * months)
    pace = np.exp(energy / 8.617333e-5 * (1 / 288.15 - 1 / (celsius + 273.15)))
    worn = np.cumsum(pace * rng.lognormal(0, site_sd, (n_stations, 1)) / 12, axis=1)
    worn = np.hstack([np.zeros((n_stations, 1)), worn[:, :-1]])
    station, installed = rng.integers(n_stations, size=n), rng.uniform(0, 25, n)
    failed, lasts = np.empty(n), 30 * rng.weibull(3, n)
    for k in range(n_stations):
        end = np.interp(installed[station == k], months, worn[k]) + lasts[station == k]
        failed[station == k] = np.interp(end, worn[k], months, right=np.inf)
    readings = {"station": np.arange(n_stations).repeat(361), "time": np.tile(months, n_stations)}
    log = pd.DataFrame(readings | {"temp_c": celsius.ravel()})
    X = pd.DataFrame({"station": station, "installed": installed})
    y = gs.make_target(np.minimum(failed, 30) - installed, failed < 30)
    return gs.ConditionLog(log, series="station", time="time"), X, y


def station_binner(log):
    stresses = {"temp_c": gs.Arrhenius(25)}
    return gs.ConditionBinner(
        log, series="station", start="installed", stresses=stresses, bin_width=0.25
    )


def fit_on_stations(model, log, X, y):
    return make_pipeline(station_binner(log), model).fit(X, y)
