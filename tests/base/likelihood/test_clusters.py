"""Cluster-robust intervals, and the warning that calls for them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gridsurv as gs
from gridsurv._messages import recorded_warnings
from tests.groups import fit_on_stations, grouped_fleet, station_binner, station_fleet


def test_the_covariance_is_the_jackknifes_and_intervals_are_students():
    X, y, _, _ = grouped_fleet(20_000, 12, variance=0.3)
    X["load"] += X["make"] % 3 * 2
    model = gs.WeibullPH(cluster="make").fit(X, y)
    table, plain = model.summary(kind="coef"), gs.WeibullPH().fit(X[["load"]], y)
    assert_allclose(table["estimate"], plain.summary(kind="coef")["estimate"])
    kept = (X["make"] != make for make in range(12))
    moves = [gs.WeibullPH().fit(X[["load"]][k], y[k]).coef_[0] - plain.coef_[0] for k in kept]
    load = table.loc["load"]
    # One Newton step stands for each refit, and one of these clusters is a sixth of the fleet.
    assert_allclose(load["std_error"], np.sqrt(11 / 12 * np.sum(np.square(moves))), rtol=0.15)
    assert_allclose(load["upper"] - load["estimate"], stats.t.ppf(0.975, 11) * load["std_error"])
    widths = [
        np.ptp(gs.quantile_bounds(fitted, rows, q=0.1).iloc[0])
        for fitted, rows in ((model, X[:1]), (plain, X[["load"]][:1]))
    ]
    assert widths[0] > 3 * widths[1]
    with pytest.raises(gs.InputError, match="With clusters, use 'wald'"):
        model.summary(method="profile")


def test_an_effect_of_one_cluster_alone_is_named():
    X, y, _, _ = grouped_fleet(1000, 6, variance=0.1)
    with pytest.warns(gs.IdentifiabilityWarning, match="One cluster alone"):
        gs.WeibullAFT(cluster="make").fit(X.assign(own=X["make"] == X["make"].mode()[0]), y)
    with pytest.raises(gs.InputError, match="All assets are in one cluster"):
        gs.WeibullAFT(cluster="make").fit(X.assign(make=1), y)
    with pytest.raises(gs.InputError, match="'series' needs a history column"):
        gs.WeibullAFT(cluster="series").fit(X, y)


@pytest.mark.parametrize("kind", [gs.WeibullAFT, gs.WeibullPH])
def test_site_effects_are_found_and_allowed_for(kind):
    data = station_fleet(1500, seed=3, site_sd=0.25)
    with pytest.warns(gs.IdentifiabilityWarning, match="Pass cluster='series'"):
        naive = fit_on_stations(kind(), *data)[-1].summary().loc["temp_c"]
    robust = fit_on_stations(kind(cluster="series"), *data)[-1].summary().loc["temp_c"]
    assert not naive["lower"] < 0 < naive["upper"]
    assert robust["lower"] < 0 < robust["upper"]
    fit_on_stations(kind(), *station_fleet(1500, seed=3, site_sd=0))


def test_auto_lifetime_clusters_its_summary_and_keeps_stations_in_one_fold():
    log, X, y = station_fleet(600, seed=3, site_sd=0.25)
    auto = gs.AutoLifetime(conditions=station_binner(log), model="aft")
    with recorded_warnings() as caught:
        auto.fit(X, y)
    assert "series_differ" not in [warning.message.code for warning in caught]
    assert_allclose(
        auto.summary(), fit_on_stations(gs.WeibullAFT(cluster="series"), log, X, y)[-1].summary()
    )
    by_station = gs.compare_models({"weibull": gs.WeibullAFT()}, None, y, groups=X["station"])
    assert_allclose(*(t.loc["weibull", "log_likelihood"] for t in (auto.comparison_, by_station)))
