"""Invariances, convergence and bad input."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import gridsurv as gs
from tests.support import assert_valid_curves, register, tolerate_few_failures

pytestmark = pytest.mark.parametrize("Model", [gs.WeibullPH, gs.WeibullAFT])
seeds = st.integers(0, 10**6)


def assert_same_fit(one, other):
    assert_allclose(one.summary(), other.summary(), rtol=1e-5, atol=1e-7)
    assert_allclose(one.log_likelihood_, other.log_likelihood_)


@given(seed=seeds, factor=st.sampled_from([31_557_600, 0.01]), alpha=st.sampled_from([0, 0.1]))
def test_the_unit_of_time(Model, seed, factor, alpha):
    X, y = register(seed=seed)
    other = pd.DataFrame(y)
    other[["time", "entry", "lower"]] *= factor
    summary = Model(alpha).fit(X, other).summary()
    summary.loc["scale"] /= factor
    assert_allclose(summary, Model(alpha).fit(X, y).summary(), rtol=1e-7)


@given(
    seed=seeds,
    size=st.sampled_from([1e-6, 1e6]),
    shift=st.floats(-1e4, 1e4),
    alpha=st.sampled_from([0, 0.1]),
)
@pytest.mark.filterwarnings("ignore:The scale at covariates of zero")
def test_shifted_and_scaled_covariates(Model, seed, size, shift, alpha):
    X, y = register(seed=seed)
    moved = (X + shift) * size
    plain, model = Model(alpha).fit(X, y), Model(alpha).fit(moved, y)
    assert_allclose(model.summary()[2:] * size, plain.summary()[2:], rtol=1e-6, atol=1e-9)
    assert_allclose(model.predict(moved), plain.predict(X))


@given(seed=seeds, alpha=st.sampled_from([0, 0.1]))
def test_weights_are_repeated_rows_in_any_order(Model, seed, alpha):
    X, y = register(seed=seed)
    rng = np.random.default_rng(seed)
    counts = rng.integers(4, size=len(X))
    rows = rng.permutation(np.repeat(np.arange(len(X)), counts))
    model = Model(alpha).fit(X, y, counts)
    assert_same_fit(model, Model(alpha).fit(X.iloc[rows], y[rows]))
    assert_allclose(model.score(X, y, counts), model.log_likelihood_ / counts.sum())


@given(seed=seeds)
def test_a_record_split_in_two(Model, seed):
    X, y = register(seed=seed, mixed=False)
    cut = y["time"] * np.random.default_rng(seed).uniform(0, 0.99, len(y))
    split = gs.make_target(
        np.r_[cut, y["time"]], np.r_[0 * cut, y["event"]], entry=np.r_[0 * cut, cut]
    )
    assert_same_fit(Model().fit(pd.concat([X, X]), split), Model().fit(X, y))


@pytest.mark.parametrize("shape", [0.2, 0.5, 1, 3, 10, 50])
@pytest.mark.parametrize("mixed", [False, True])
def test_shapes_converge_without_help(Model, shape, mixed):
    X, y = register(3000, shape, mixed=mixed)
    model = Model().fit(X, y)
    summary = model.summary()
    truth = [40, shape, 0.6 / shape, 0.8 / shape]
    assert (abs(summary["estimate"] - truth) < 3.5 * summary["std_error"]).all()
    assert model.n_iter_ < 20
    assert_valid_curves(model.predict_lifetimes(X[:4]), np.geomspace(1e-3, 1e3, 30))


def test_the_ridge_is_the_documented_one(Model):
    X, y = register(mixed=False)

    def loss(p):
        shape = np.exp(p[1])
        scale = np.exp(p[0] + X @ p[2:] * (-1 / shape if Model is gs.WeibullPH else 1))
        life = stats.weibull_min(shape, scale=scale)
        fit = np.where(y["event"], life.logpdf(y["time"]), life.logsf(y["time"])).mean()
        return 0.5 / 2 * ((X.std(ddof=0) * p[2:]) ** 2).sum() - fit

    model = Model(alpha=0.5).fit(X, y)
    best = optimize.minimize(loss, [3.5, 0.5, 0, 0], tol=1e-9).x
    assert_allclose([*np.log([model.scale_, model.shape_]), *model.coef_], best, atol=1e-5)
    assert 2 < model.aic_ / 2 + model.log_likelihood_ < 4


@tolerate_few_failures
def test_survivors_never_observed_add_nothing(Model):
    y = gs.make_target([3, 5, 9, 0, 70], [1, 1, 0, 0, 0], entry=[0, 1, 0, 0, 70])
    assert_same_fit(Model().fit(None, y), Model().fit(None, y[:3]))


def test_no_covariates_is_none_or_an_empty_frame(Model):
    X, y = register()
    model = Model().fit(X, y).fit(X[[]], y)
    assert_same_fit(model, Model().fit(None, y))
    assert (len(model.predict_lifetimes(None)), len(model.predict(X[[]]))) == (1, len(X))
    with pytest.raises(ValueError, match="expecting 0 features"):
        model.predict(X.to_numpy())
    with pytest.raises(ValueError, match="X has no columns"):
        Model().fit(X, y).predict(None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X[:-1], "X has 299, y has 300"),
        (lambda X: X.assign(maker=[1.5, "ABC"] * 150), "'maker' of X must hold numbers"),
        (lambda X: X.assign(built=pd.Timestamp("2000")), "'built' of X holds dates"),
        (lambda X: X.assign(load=X["load"].drop([4, 9])), r"'load' of X is NaN.*2 rows \(4, 9\)"),
        (lambda X: X.rename(columns={"load": "shape"}), "'shape' is taken"),
    ],
)
def test_bad_covariates(Model, change, message):
    X, y = register()
    with pytest.raises((ValueError, TypeError), match=message):
        Model().fit(change(X), y)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (gs.make_target([1, 2, 3], [0, 0, 0]), "no failures"),
        (gs.make_target([1, 2, 3], [0, 0, 1]), "only failure is at the greatest age"),
        (gs.make_target([1, 3, 3], [0, 1, 1]), "All 2 failures.*greatest age"),
        (gs.make_target([1, 4, 5], [0, 1, 1], lower=[1, 2, 3]), "greatest age"),
        (gs.make_target([1, 2, 3], lower=[0, 0, 0]), "failed before it was first seen"),
    ],
)
def test_records_with_no_finite_estimate(Model, y, message):
    model = Model().fit(*register())
    with pytest.raises(ValueError, match=message):
        model.fit(None, y)
    with pytest.raises(NotFittedError):
        model.predict(None)


def test_one_failure_fits_with_a_fixed_shape(Model):
    model = Model(shape=2).fit(None, gs.make_target([1, 2, 3], [0, 0, 1]))
    assert_allclose(model.scale_, np.sqrt(14))


@tolerate_few_failures
def test_one_inspection_cannot_give_a_shape(Model):
    y = gs.make_target([5.0] * 10, [1] * 3 + [0] * 7, lower=[0] * 10)
    with pytest.raises(ValueError, match="shape has no finite estimate"):
        Model().fit(None, y)


@tolerate_few_failures
def test_a_shape_that_falls_to_zero_is_reported(Model):
    y = gs.make_target([1.01, 1.02, 1.05, 50, 90], [1, 1, 1, 0, 0], entry=1)
    with pytest.warns(gs.IdentifiabilityWarning, match="limit of 0.01"):
        assert np.isinf(Model().fit(None, y).summary()["std_error"]).all()


@pytest.mark.parametrize(
    ("extra", "message"),
    [(lambda X: 0.1, "'extra' is constant"), (lambda X: 3 - 2 * X["load"], "'extra' duplicates")],
)
def test_a_useless_covariate_is_named_and_changes_nothing(Model, extra, message):
    X, y = register()
    with pytest.warns(gs.IdentifiabilityWarning, match=message):
        model = Model().fit(X.assign(extra=extra), y)
    assert_allclose(model.summary()[:-1], Model().fit(X, y).summary())
    assert list(model.summary().loc["extra"]) == [0, np.inf, -np.inf, np.inf]


@pytest.mark.parametrize("reference_level", [False, True])
def test_a_category_with_no_failures_is_named(Model, reference_level):
    X, y = register()
    spared = ~y["event"] & (np.arange(len(y)) < 60)
    X["new_type"] = spared ^ reference_level
    with pytest.warns(gs.IdentifiabilityWarning, match="coefficient of 'new_type' runs away"):
        model = Model().fit(X, y)
    unknown = np.isinf(model.summary()["std_error"])
    assert list(unknown) == [reference_level, False, False, False, True]
    rest = Model().fit(X[~spared].drop(columns="new_type"), y[~spared])
    assert_allclose(model.summary()[1:-1], rest.summary()[1:], rtol=1e-4)
    with pytest.warns(gs.IdentifiabilityWarning, match="unsound"):
        model.predict_lifetimes(X).survival_band([10])
    assert np.isfinite(Model(alpha=0.01).fit(X, y).summary()).all(axis=None)


def test_an_exact_fit_caps_the_shape(Model):
    x = np.arange(6.0)[:, None]
    with pytest.warns(gs.IdentifiabilityWarning, match="limit of 500"):
        model = Model().fit(x, np.exp(x[:, 0]))
    assert_allclose(model.acceleration_, -1)


def test_stopping_early_warns(Model):
    with pytest.warns(ConvergenceWarning):
        Model(max_iter=1).fit(*register())


@pytest.mark.parametrize("settings", [{"alpha": -1}, {"shape": 0}, {"shape": "3"}, {"max_iter": 0}])
def test_bad_settings(Model, settings):
    with pytest.raises((ValueError, TypeError), match=next(iter(settings))):
        Model(**settings).fit(*register())


def test_a_loose_tolerance_raises_no_false_alarm(Model):
    for seed in range(10):
        assert np.isfinite(Model(tol=1e-2).fit(*register(40, seed=seed)).covariance_).all()
