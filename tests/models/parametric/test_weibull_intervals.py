import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import gridsurv as gs
from benchmarks import bound_coverage
from tests.support import register, tolerate_few_failures, weather_log, weather_pipeline

CRITICAL = stats.chi2.ppf(0.95, 1)
both_models = pytest.mark.parametrize("Model", [gs.WeibullPH, gs.WeibullAFT])


@both_models
def test_profile_bounds_sit_on_the_likelihood_contour(Model):
    X, y = register(25, mixed=False)
    X = X[["load"]] + 3
    model = Model().fit(X, y)
    x, log_b10 = X["load"].to_numpy(), np.log(-np.log(0.9))

    def deviance(unpack):
        def loss(free):
            log_scale, shape, acceleration = unpack(*free)
            life = stats.weibull_min(abs(shape), scale=np.exp(log_scale - acceleration * x))
            return -np.where(y["event"], life.logpdf(y["time"]), life.logsf(y["time"])).sum()

        return 2 * (model.log_likelihood_ + optimize.minimize(loss, [0.0, 0.0], method="BFGS").fun)

    s, k, a = np.log(model.scale_), model.shape_, model.acceleration_[0]
    table = model.summary(method="profile")
    coef = model.summary(method="profile", kind="coef").loc["load"]
    b10 = gs.quantile_bounds(model, X[:1], q=0.1, method="profile").iloc[0]
    for end in ("lower", "upper"):
        scale, shape, acceleration = table[end]
        found = [
            deviance(lambda u, v, t=scale: (np.log(t), k + u, a + (np.log(t) - s) / 3 + v)),
            deviance(lambda u, v, t=shape: (s + u, t, a + v)),
            deviance(lambda u, v, t=acceleration: (s + 3 * (t - a) + u, k + v, t)),
            deviance(
                lambda u, v, t=coef[end]: (
                    s + u,
                    k + v,
                    t / (k + v) if Model is gs.WeibullPH else -t,
                )
            ),
            deviance(
                lambda u, v, t=b10[end]: (
                    np.log(t) - log_b10 / (k + u) + (a + v) * x[0],
                    k + u,
                    a + v,
                )
            ),
        ]
        assert_allclose(found, CRITICAL, atol=1e-3)


@both_models
@pytest.mark.slow
def test_with_many_failures_the_methods_agree(Model):
    X, y = gs.datasets.simulate_fleet(
        weather_log(), 400, model=Model.__name__[7:].lower(), scale=1.5, ages=(1, 3), random_state=0
    )
    model = weather_pipeline(Model(), bin_width="28D").fit(X, y)
    miami = X[X["station"] == "Miami"][:1]

    def bounds(method):
        options = {"method": method, "n_draws": 50, "random_state": 0, "level": 0.7}
        tables = model[-1].summary(**options), gs.quantile_bounds(model, miami, q=0.1, **options)
        assert tables[1].index.equals(miami.index)
        return np.vstack([table[["lower", "upper"]] for table in tables])

    wald, profile = bounds("wald"), bounds("profile")
    assert (abs(profile - wald) < 0.1 * np.diff(wald)).all()
    assert (abs(bounds("bootstrap") - wald) < 0.5 * np.diff(wald)).all()

    saved = pickle.loads(pickle.dumps(model))
    with pytest.raises(ValueError, match="training="):
        saved[-1].summary(method="profile")
    again = gs.quantile_bounds(saved, miami, q=0.1, level=0.7, method="profile", training=(X, y))
    assert_allclose(again[["lower", "upper"]], profile[-1:])


def test_the_exponential_profile_has_a_closed_form():
    table = gs.WeibullPH(shape=1).fit(None, [2.0, 4.0]).summary(method="profile")
    ratio = 3 / table.loc["scale", ["lower", "upper"]]
    assert_allclose(4 * (ratio - 1 - np.log(ratio)), CRITICAL, rtol=1e-4)
    assert list(table.loc["shape"]) == [1, 0, 1, 1]


def test_a_category_with_no_failures_gets_a_one_sided_bound():
    y = gs.make_target([1.0] * 70, [1] * 50 + [0] * 20)
    with pytest.warns(gs.IdentifiabilityWarning, match="runs away"):
        model = gs.WeibullPH(shape=1).fit(~y["event"][:, None], y)
    row = model.summary(method="profile").iloc[-1]
    assert row["lower"] == -np.inf
    assert_allclose(100 * np.log1p(0.4 * np.exp(row["upper"])), CRITICAL, rtol=1e-4)


def test_the_bootstrap_treats_weights_as_counts():
    _, y = register(400, mixed=False)
    model = gs.WeibullAFT().fit(None, y, np.full(400, 25))
    one, two = (model.summary(method="bootstrap", n_draws=300, random_state=0) for _ in range(2))
    assert_array_equal(one, two)
    assert_allclose(one["upper"] - one["lower"], 3.92 * one["std_error"], rtol=0.25)


def test_other_training_data_are_refused_and_the_kept_ones_are_safe():
    X, y = register()
    X = X.to_numpy().copy()
    model = gs.WeibullAFT().fit(X, y)
    expected = model.summary(method="profile")
    X[:, 0] = X[::-1, 0]
    assert_array_equal(model.summary(method="profile"), expected)
    with pytest.raises(ValueError, match="not the data"):
        model.summary(method="profile", training=(X, y))


@pytest.mark.slow
def test_coverage_with_ten_failures():
    table, failures = bound_coverage.coverage(["profile"], 40)
    assert 8 < failures < 12
    assert table.to_numpy().mean() > 0.88


@tolerate_few_failures
def test_the_bootstrap_owns_up_to_what_it_cannot_do():
    y = gs.make_target([3, 5, 9, 9], [1, 1, 0, 0])
    with pytest.warns(gs.IdentifiabilityWarning, match="With 2 failures"):
        gs.WeibullPH().fit(None, y).summary(method="bootstrap", n_draws=50, random_state=0)
    with pytest.warns(gs.IdentifiabilityWarning, match="runs away"):
        model = gs.WeibullPH().fit([[0], [0], [0], [1]], y, sample_weight=[1, 2, 1, 1])
    with pytest.raises(ValueError, match="use method='profile'"):
        gs.quantile_bounds(model, [[1]], q=0.1, method="bootstrap")
