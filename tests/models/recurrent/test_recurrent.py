"""`RecurrentWeibull` and the mean cumulative function, against references and quadrature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from tests.repairs import TRUTH, published, repaired_fleet
from tests.support import assert_derivatives, assert_valid_curves, weather_log, weather_pipeline

X, Y, _ = repaired_fleet()
MODEL = gs.RecurrentWeibull(exposure="length").fit(X, Y)


def average_count(row, start, stop):
    size = X["length"][row] * np.exp(X.iloc[row, :2] @ MODEL.coef_)
    return size * ((stop / MODEL.scale_) ** MODEL.shape_ - (start / MODEL.scale_) ** MODEL.shape_)


@pytest.mark.parametrize(
    ("name", "frailty", "expected"),
    [
        ("valve_seat.csv", False, [553.643, 1.399579, 0, -346.4903]),
        ("valve_seat.csv", True, [549.880, 1.412472, 0.435506, -345.1942]),
        ("transformer_repairs.csv", True, [24365.66, 1.995263, 0, -232.7344]),
    ],
)
def test_references(name, frailty, expected):
    model = gs.RecurrentWeibull(frailty=frailty).fit(None, published(name))
    assert_allclose([*model.parameters_.values(), model.log_likelihood_], expected, rtol=2e-6)


def test_the_mean_cumulative_function_equals_rs():
    table = gs.mean_cumulative_function(published("valve_seat.csv"), [500, 900])
    assert_allclose(table[["estimate", "std_error"]], [[0.808537, 0.149255], [np.nan] * 2], 1e-5)


def test_its_error_is_that_of_the_infinitesimal_jackknife_with_entry_and_exposure():
    y, sizes = Y[:60], X["length"][:60]

    def at_30(weights):
        return gs.mean_cumulative_function(y, [30], exposure=sizes, sample_weight=weights).iloc[0]

    counts = np.arange(60) % 2 + 1.0
    slopes = [
        (at_30(counts + step) - at_30(counts))["estimate"] / 1e-6 for step in 1e-6 * np.eye(60)
    ]
    assert_allclose(at_30(counts)["std_error"], np.sqrt(counts @ np.square(slopes)), rtol=1e-4)


def test_the_truth_is_recovered():
    table = (
        gs.RecurrentWeibull(exposure="length").fit(*repaired_fleet(20_000)[:2]).summary(kind="coef")
    )
    assert (abs(table["estimate"] - pd.Series(TRUTH)) < 3 * table["std_error"]).all()


def test_the_likelihood_is_the_integral_over_the_frailty():
    row, theta = int(np.argmax(list(map(len, Y["ages"])))), MODEL.frailty_variance_
    ages = Y["ages"][row]
    rates = average_count(row, 0, ages) * MODEL.shape_ / ages
    total = average_count(row, Y["entry"][row], Y["time"][row])

    def joint(u):
        return stats.gamma.pdf(u, 1 / theta, scale=theta) * np.prod(u * rates) * np.exp(-u * total)

    values = MODEL.predict_lifetimes(X).log_likelihood(Y)
    assert_allclose(values[row], np.log(integrate.quad(joint, 0, 40, epsabs=0)[0]))
    assert_allclose([values.sum(), len(Y) * MODEL.score(X, Y)], MODEL.log_likelihood_)


@pytest.mark.parametrize("variance", [1e-4, 0.8])
def test_derivatives(variance):
    model = gs.RecurrentWeibull(exposure="length", alpha=0.1)
    likelihood = model.build_likelihood(model.read_training_data(X, Y, np.arange(len(Y)) % 3)[1])
    assert_derivatives(likelihood.derivatives, np.array([1.5, -0.3, 0.2, 0.1, variance]))


def test_weights_are_repeated_rows_and_units_do_not_matter():
    counts = np.arange(len(Y)) % 3
    rows = np.arange(len(Y)).repeat(counts)
    weighted = gs.RecurrentWeibull(exposure="length").fit(X, Y, counts)
    repeated = gs.RecurrentWeibull(exposure=2).fit(X.iloc[rows] * [1, 1, 1000], Y[rows])
    assert_allclose(weighted.summary()[1:], repeated.summary()[1:], rtol=1e-5)
    assert_allclose(repeated.scale_, weighted.scale_ * 1000 ** (1 / weighted.shape_), rtol=1e-5)


def test_a_variance_of_zero_is_ordinary_but_still_uncertain():
    model = gs.RecurrentWeibull().fit(None, published("transformer_repairs.csv"))
    wald, profile = (model.summary(method=m).loc["frailty_variance"] for m in ("wald", "profile"))
    assert wald["estimate"] == wald["lower"] == profile["lower"] == 0
    assert_allclose(wald["upper"], profile["upper"], rtol=0.25)


def test_the_past_gives_the_gamma_posterior_and_a_negative_binomial_count():
    rows, theta = np.arange(6), MODEL.frailty_variance_
    y, lifetimes = Y[rows], pickle.loads(pickle.dumps(MODEL.predict_lifetimes(X[:6])))
    past, future = (
        np.array([average_count(row, a[row], b[row]) for row in rows])
        for a, b in ((y["entry"], y["time"]), (y["time"], y["time"] + 5))
    )
    size, rate = 1 / theta + np.array(list(map(len, y["ages"]))), 1 / theta + past
    count = stats.nbinom(size[:, None], (rate / (rate + future))[:, None])
    own, span = lifetimes.given_past(y), (y["time"], y["time"] + 5)
    assert_allclose(own.count_probabilities(*span, 4), count.pmf(np.arange(5)))
    assert_allclose(own.expected_count(*span), count.mean()[:, 0])
    assert_allclose(own.survival(span[1][:, None]), count.pmf(0))
    assert_allclose(own.cdf(own.median()[:, None]), 0.5)
    assert_allclose(lifetimes.expected_count(*span), future)
    assert_allclose(
        lifetimes.given(span[0]).survival(span[1][:, None])[:, 0],
        (1 + theta * future) ** (-1 / theta),
    )
    assert_allclose(own.renewed(span[0]).expected_count(0, 9), lifetimes.expected_count(0, 9))
    assert_valid_curves(own, np.linspace(60, 200, 9))
    ages = np.array([70 - 1e-4, 70 + 1e-4])
    assert_allclose(np.diff(own.cumulative_hazard(ages)) / 2e-4, own.hazard([70]), rtol=1e-6)
    with pytest.raises(gs.InputError, match="overlaps the record"):
        own.log_likelihood(y)


def test_a_search_over_a_pipeline_finds_the_frailty():
    X, y = gs.datasets.simulate_repairs(800, random_state=0)
    model = make_pipeline(
        gs.AssetEncoder(passthrough=["length_m"]), gs.RecurrentWeibull(exposure="length_m")
    )
    grid = {"recurrentweibull__frailty": [False, True]}
    search = GridSearchCV(model, grid, cv=gs.evaluation.EventStratifiedKFold(3))
    assert search.fit(X.drop(columns="installed"), y).best_estimator_[-1].frailty
    with pytest.raises(gs.InputError, match=r"AssetEncoder\(passthrough=\['length_m'\]\)"):
        model.set_params(assetencoder__passthrough=None).fit(X, y)


def test_conditions_multiply_the_rate_of_the_moment():
    """Failures are drawn day by day, in proportion to the acceleration of that day's readings."""
    weather, rng = gs.datasets.load_weather(years=11), np.random.default_rng(0)
    stations, law = weather["station"].unique(), gs.Arrhenius(25)
    X = pd.DataFrame({"station": np.resize(stations, 300), "installed": weather["time"].min()})
    events = []
    for station, readings in weather[weather["time"] < "2005"].groupby("station", observed=True):
        rates = np.exp(0.5 * law.fit_transform(readings[["temp_c"]].to_numpy())[:, 0])
        times = readings["time"].repeat(rng.poisson(rates * 100 / 8766)) + pd.Timedelta("30min")
        events.append(times.set_axis(rng.choice(X.index[X["station"] == station], len(times))))
    y = gs.target_from_events(X["installed"], pd.concat(events), as_of="2005-01-01")
    model = weather_pipeline(gs.RecurrentWeibull(), weather_log(), stresses={"temp_c": law})
    table = model.fit(X, y)[-1].summary(kind="coef").loc[["scale", "shape", "temp_c"]]
    assert (abs(table["estimate"] - [1, 1, 0.5]) < 3 * table["std_error"]).all()


@pytest.mark.parametrize(
    ("fit", "match"),
    [
        (lambda: gs.RecurrentWeibull().fit(None, [3.0, 4.0]), "y has one failure per asset"),
        (lambda: gs.RecurrentWeibull().fit(None, Y[~Y["event"]]), "y has no failures"),
        (lambda: gs.RecurrentWeibull(exposure="length").fit(None, Y), "must name a numeric column"),
        (lambda: gs.RecurrentWeibull(exposure="load").fit(X, Y), "missing, zero or negative"),
    ],
)
def test_bad_input(fit, match):
    with pytest.raises(gs.InputError, match=match):
        fit()


def test_the_data_diagnostics_apply():
    with pytest.warns(gs.IdentifiabilityWarning, match="'flag' runs away"):
        gs.RecurrentWeibull().fit(X.assign(flag=~Y["event"] & (X.index < 100)), Y)
    events = pd.Series(np.ceil(8 * np.random.default_rng(0).random(300)), np.arange(300) // 3)
    with pytest.warns(gs.DataQualityWarning, match="rounded to steps of 1"):
        gs.RecurrentWeibull().fit(
            None, gs.target_from_events(pd.Series([0] * 100), events, as_of=8)
        )


def test_exposure_multiplies_the_hazard_of_single_failures():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"length": rng.lognormal(0, 1, 3000), "load": rng.normal(size=3000)})
    life = 50 * rng.weibull(2, 3000) / np.sqrt(X["length"] * np.exp(0.5 * X["load"]))
    y = gs.make_target(life.clip(upper=40), life < 40)
    model = gs.WeibullPH(exposure="length").fit(X, y)
    table = model.summary(kind="coef")
    assert (abs(table["estimate"] - [50, 2, 0.5]) < 3 * table["std_error"]).all()
    pair = pd.DataFrame({"length": [1.0, 10.0], "load": 0.0})
    hazards = model.predict_lifetimes(pair).hazard([20])
    assert_allclose(hazards[1], 10 * hazards[0])
    assert_allclose(model.score(X, y) * len(y), model.log_likelihood_)
    wald, profile = (gs.quantile_bounds(model, pair, q=0.1, method=m) for m in ("wald", "profile"))
    assert_allclose(profile, wald, rtol=0.01)


def test_the_fitted_curve_follows_the_mean_cumulative_function():
    X, y, _ = repaired_fleet(5000)
    model = gs.RecurrentWeibull(exposure="length").fit(X, y)
    data, fitted = gs.plotting.plot_mean_cumulative(model, X, y, exposure="length").lines
    assert_allclose(np.interp(45, *fitted.get_data()), np.interp(45, *data.get_data()), rtol=0.08)
