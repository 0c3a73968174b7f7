import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import nbinom
from sklearn import config_context
from sklearn.model_selection import GridSearchCV

import gridsurv as gs
from gridsurv.evaluation import AllRows, forward_scorer
from gridsurv.selection.backtests._measures import captured_shares, naive_interval
from tests.support import YEAR, dated_fleet

X, Y = dated_fleet(1500)
EXIT = (X["installed"] + Y["time"]).to_numpy()
CALENDAR = gs.CalendarEffects(gs.WeibullAFT(), installed="installed")
SETTINGS = {"installed": "installed", "cutoffs": [2014, 2020], "n_draws": 30}


@pytest.fixture(scope="module")
def past():
    models = {"plain": gs.WeibullAFT(), "calendar": CALENDAR}
    return gs.rolling_backtest(models, X, Y, horizon=[1, 5], **SETTINGS)


def test_every_measure_of_one_forecast(past):
    age = (2014 - X["installed"]).to_numpy()
    seen, working = age > 0, (age > 0) & (EXIT > 2014)
    event = Y["event"] & (EXIT <= 2014)
    then = gs.make_target(np.minimum(Y["time"], age)[seen], event[seen], entry=Y["entry"][seen])
    fit = gs.WeibullAFT().fit(None, then)
    age, time = age[working], np.minimum(Y["time"], age + 5)[working]
    failed, k, scale = (Y["event"] & (EXIT <= 2019))[working], fit.shape_, fit.scale_
    expected = -np.expm1((age / scale) ** k - ((age + 5) / scale) ** k).sum()
    terms = failed * np.log(k / scale * (time / scale) ** (k - 1))
    terms += (age / scale) ** k - (time / scale) ** k
    row = past.loc["plain", 5, 2014]
    assert (row["assets"], row["observed"]) == (working.sum(), failed.sum())
    assert row["expected"] == pytest.approx(expected)
    assert row["absolute_error"] == pytest.approx(abs(expected - failed.sum()))
    assert row["log_likelihood"] == pytest.approx(terms.mean())
    oldest = failed[np.argsort(-age)][: len(age) // 5].sum() / failed.sum()
    assert row["top_20"] == pytest.approx(oldest, abs=1 / failed.sum())


def test_the_naive_forecast_and_the_interval_score(past):
    recent = (Y["event"] & (EXIT > 2015) & (EXIT <= 2020)).sum()
    naive = past.loc["naive"].xs(2020, level="cutoff")
    assert_allclose(naive["expected"], [recent / 5, recent])
    means = np.array([0, 0.02, 0.7, recent, 5e4])
    assert_allclose(
        naive_interval(means, 0.9), nbinom.ppf([[0.05], [0.95]], 5, 5 / (5 + means + 1e-9))
    )
    wrong = gs.make_lifetimes("weibull", shape=3.5, scale=100)
    row = gs.rolling_backtest({"known": wrong}, X, Y, horizon=5, **SETTINGS).iloc[0]
    assert not row["within"]
    assert row["interval_score"] == pytest.approx(
        row.upper - row.lower + 40 * (row.observed - row.upper)
    )


def test_tied_assets_share_their_failures():
    risk, failed = np.array([3.0, 1, 1, 1]), np.array([True, True, False, False])
    shares = captured_shares(risk, failed, np.array([10.0, 10, 40, 40]), np.ones(4))
    assert shares == pytest.approx({"top_5": 5 / 20, "top_20": (10 + 10 / 9) / 20})


def test_the_summary_pools_the_cutoffs(past):
    own, naive = past.loc["calendar"].loc[5], past.loc["naive"].loc[5]
    row = gs.summarize_backtest(past).loc[5, "calendar"]
    assert (row["forecasts"], row["held"]) == (2, own["within"].sum())
    assert row["relative_error"] == pytest.approx(
        own["absolute_error"].sum() / naive["absolute_error"].sum()
    )
    assert row["top_5"] == pytest.approx(np.average(own["top_5"], weights=own["observed"]))


def test_nothing_after_the_cutoff_reaches_the_forecast(past):
    later = (EXIT > 2020) & (np.arange(len(Y)) % 3 == 0)
    time = np.where(later, (Y["time"] + (2020 - X["installed"]).clip(0)) / 2, Y["time"])
    other = gs.make_target(time, Y["event"] | later, entry=Y["entry"])
    changed = gs.rolling_backtest({"calendar": CALENDAR}, X, other, horizon=[1, 5], **SETTINGS)
    columns = ["expected", "lower", "upper"]
    assert_allclose(changed[columns], past.drop("plain")[columns])
    assert changed["observed"].max() > 3 * past["observed"].max()


def test_dates_weights_and_default_cutoffs():
    dates = pd.Timestamp("2025-01-01") + (X - 2025).mul(365.25).apply(pd.to_timedelta, unit="D")
    counts = np.arange(len(Y)) % 3
    rows, options = np.repeat(np.arange(len(Y)), counts), {"horizon": [1, 5], "n_draws": 2}
    weighted = gs.rolling_backtest(
        gs.WeibullAFT(), dates, Y, installed="installed", sample_weight=counts, **options
    )
    installed = dates["installed"].iloc[rows]
    repeated = gs.rolling_backtest(gs.WeibullAFT(), None, Y[rows], installed=installed, **options)
    columns = ["assets", "observed", "expected", "log_likelihood", "top_20"]
    assert_allclose(weighted[columns], repeated[columns], rtol=1e-6)
    short, long = (weighted.loc["model"].loc[horizon].index for horizon in (1, 5))
    assert short.is_year_start.all()
    assert len(short) <= 8
    assert long[-1].year == 2020
    assert short[-1] + YEAR <= pd.Timestamp("2025-01-02")


def test_a_model_that_fails_does_not_stop_the_others():
    models = {"bad": gs.WeibullAFT(shape=-1), "good": gs.WeibullAFT()}
    with pytest.warns(gs.DataQualityWarning, match="'bad' could not be made.*shape"):
        table = gs.rolling_backtest(models, X, Y, horizon=1, **SETTINGS)
    assert list(gs.summarize_backtest(table)["forecasts"]) == [0, 2, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoffs": [2022]}, "short of the horizon"),
        ({"cutoffs": None, "horizon": 30}, "no cutoff"),
        ({"cutoffs": [1950]}, "No asset was under observation"),
        ({"cutoffs": ["2015-01-01"]}, "like installed"),
        ({"horizon": [0.5, 5]}, "whole number of periods"),
        ({"installed": "built"}, "built"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gs.rolling_backtest(gs.WeibullAFT(), X, Y, **(SETTINGS | {"horizon": 5} | options))


@pytest.mark.parametrize(
    ("metric", "sign"), [("log_likelihood", 1), ("interval_score", -1), ("top_20", 1)]
)
def test_the_scorer_gives_the_backtests_measure(past, metric, sign):
    scorer = pickle.loads(pickle.dumps(forward_scorer(horizon=5, metric=metric, **SETTINGS)))
    measure = gs.summarize_backtest(past).loc[(5, "calendar"), metric]
    assert scorer(CALENDAR, X, Y) == pytest.approx(sign * measure)


def test_a_search_selects_forward_in_time_with_routed_weights():
    scorer, counts = forward_scorer(horizon=5, **SETTINGS), 1 + np.arange(len(Y)) % 2
    with config_context(enable_metadata_routing=True):
        model = gs.CalendarEffects(gs.WeibullAFT(), installed="installed")
        model.set_fit_request(sample_weight=True)
        search = GridSearchCV(model, {"estimator__shape": [1, 3.5]}, scoring=scorer, cv=AllRows())
        search.fit(X, Y, sample_weight=counts)
    assert search.best_params_ == {"estimator__shape": 3.5}
    assert search.best_score_ == pytest.approx(scorer(search.best_estimator_, X, Y, counts))


def test_a_comparison_selects_forward_in_time(past):
    flat = gs.CalendarEffects(gs.WeibullAFT(shape=1), installed="installed")
    scoring = [
        forward_scorer(horizon=5, metric=m, **SETTINGS)
        for m in ("log_likelihood", "absolute_error")
    ]
    table = gs.compare_models({"flat": flat, "calendar": CALENDAR}, X, Y, scoring=scoring)
    columns = ["log_likelihood", "absolute_error"]
    expected = gs.summarize_backtest(past).loc[(5, "calendar"), columns]
    assert_allclose(table.loc["calendar", columns].astype(float), expected)
    assert table.loc["flat", "difference"] > 3 * table.loc["flat", "std_error"]
    with pytest.raises(gs.InputError, match="holds out no assets"):
        gs.compare_models({"flat": flat}, X, Y, cv=AllRows())
