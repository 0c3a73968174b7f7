"""IPLWeibullBayes against published values, closed forms and a plain grid."""

import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.utils import estimator_checks

import gridsurv as gs
from gridsurv import IdentifiabilityWarning
from gridsurv import IPLWeibullBayes as Bayes
from gridsurv.models.bayes import _integration, _likelihood
from gridsurv.models.parametric import WeibullLifetimes
from tests.support import ROOT, assert_valid_curves, reference, tolerate_few_failures

RETIRED = np.repeat([1.0, 5, 6, 7, 8, 9, 10], [1, 1, 2, 1, 5, 4, 6])
ONES = np.ones((40, 1))
RANGES = {"shape_prior": (1, 8), "scale_prior": (3, 100), "exponent_prior": (0, 6)}
piling_allowed = pytest.mark.filterwarnings("ignore:The posterior of the .* piles up")


def table_1(failures=20):
    time = np.r_[RETIRED[:failures], np.full(40 - failures, 10.0)]
    return gs.make_target(time, np.arange(40) < failures)


def fleet(n, end=10.0, seed=0, inspected=0.5):
    """Scale 12, shape 3 and exponent 1.5, with left truncation and all kinds of censoring."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(0.7, 2, (n, 1))
    scale, entry = 12 * X[:, 0] ** -1.5, rng.uniform(0, end / 4, n) * (rng.random(n) < 0.5)
    life = scale * ((entry / scale) ** 3 + rng.exponential(size=n)) ** (1 / 3)
    rough = rng.random(n) < inspected
    time = np.minimum(np.where(rough, 3 * np.ceil(life / 3), life), end)
    lower = np.where(rough & (life <= end), 3 * np.floor(life / 3), np.nan)
    return X, gs.make_target(time, life <= end, entry=entry, lower=lower)


def history(loads, reference_stress=1.0, **options):
    """One asset whose stress changes at ages 4 and 8."""
    steps = pd.DataFrame({"id": "a", "from": [0, 4.0, 8], "to": [4, 8.0, 12], "load": loads})
    log = gs.ConditionLog.from_episodes(steps, series="id", start="from", stop="to")
    options = {"stresses": {"load": gs.PowerLaw(reference_stress)}, "outside": "last"} | options
    binner = gs.ConditionBinner(log, series="id", bin_width=None, **options)
    return binner.fit_transform(pd.DataFrame({"id": ["a"]}))


def stepped(stresses):
    return lambda age, k, n: sum(
        stress ** (k * n) * (np.clip(age, a, b) ** k - a**k)
        for stress, a, b in zip(stresses, [0, 4, 8], [4, 8, np.inf], strict=True)
    )


def plain_grid(X, y, log_prior=lambda k, n, scale: 0.0):
    """The posterior within RANGES on a fixed Gauss-Legendre grid, written without the library."""
    x, w = np.polynomial.legendre.leggauss(64)
    sides = [a + (b - a) * (x + 1) / 2 for a, b in [(1, 8), (0, 6), np.log([3, 100])]]
    k, n, log_scale = np.meshgrid(*sides, indexing="ij", sparse=True)
    scale = np.exp(log_scale)
    log = np.log(w[:, None, None] * w[:, None] * w) + log_prior(k, n, scale)
    for stress, (event, time, entry, lower) in zip(X[:, 0], y.tolist(), strict=True):
        rate = stress ** (k * n) * scale**-k
        lower = max(lower, entry) if event and not np.isnan(lower) else time
        log -= rate * (lower**k - entry**k)
        if event and lower == time:
            log += np.log(rate * k * time ** (k - 1))
        elif event:
            log += np.log(-np.expm1(-rate * (time**k - lower**k)))
    return special.softmax(log), k, n, scale


@pytest.fixture(scope="module")
def paper():
    return Bayes().fit(ONES, table_1())


@pytest.fixture(scope="module")
def small():
    X, y = fleet(12)
    return Bayes(**RANGES).fit(X, y), plain_grid(X, y)


def test_table_1(paper):
    summary = paper.summary()
    assert list(summary.index) == ["scale", "shape", "exponent", "alpha"]
    assert_allclose(summary.loc["shape"], [3.8057, 0.8076, 2.384, 5.538], atol=6e-4)
    assert_allclose(summary.loc["scale"], [11.329, np.inf, 10.141, 13.559], atol=6e-4)
    assert_allclose(summary.loc["exponent"], [15, 30 / 12**0.5, 0.75, 29.25], atol=1e-3)
    assert summary.loc["alpha", "estimate"] == pytest.approx(15 * paper.shape_)
    lifetimes = paper.predict_lifetimes([[1.0]])
    assert_allclose(
        lifetimes.survival([5, 10, 12, 15]), [[0.9499, 0.5353, 0.2933, 0.0785]], 0, 5e-5
    )
    assert lifetimes.mean() == lifetimes.remaining_life(5) == np.inf
    assert_valid_curves(lifetimes, np.linspace(3, 15, 7))


@tolerate_few_failures
@pytest.mark.parametrize(
    ("failures", "shape"), [(1, 0.437), (5, 1.186), (10, 1.969), (15, 2.835), (20, 3.806)]
)
def test_mean_shapes_of_eq_38(failures, shape):
    model = Bayes(alpha_prior=(0, 1)).fit(ONES, table_1(failures))
    assert model.shape_ == pytest.approx(shape, abs=5e-4)
    # The exponent is alpha over the shape, and one failure leaves that without a mean.
    assert np.isinf(model.exponent_) == (failures == 1)
    assert np.isfinite(model.predict_plug_in([[1.0]]).median())


# Table 1 of Peerzada et al. gives whole years, and the reference values read them as exact.
@pytest.mark.filterwarnings("ignore:The failure ages seem rounded")
def test_the_other_jeffreys_prior_and_maximum_likelihood():
    model = Bayes(shape_prior=stats.loguniform(0.01, 100)).fit(None, y := table_1())
    assert model.shape_ == pytest.approx(3.634, abs=5e-4)
    yearly = gs.make_target(y["time"], y["event"], lower=y["time"] - y["event"])
    for target, expected in [(y, (3.8125, 11.2584)), (yearly, (3.1346, 11.4130))]:
        fit = gs.WeibullAFT().fit(None, target)
        assert_allclose((fit.shape_, fit.scale_), expected, atol=1e-4)


def test_insulating_fluid():
    fluid = reference("insulating_fluid.csv")
    X = fluid[["kv"]]
    far, near = Bayes().fit(X, fluid["minutes"]), Bayes(30).fit(X, fluid["minutes"])
    assert_allclose([far.shape_, far.exponent_], [0.77655, 17.7296], rtol=0.01)
    assert_allclose(far.predict(X), near.predict(X), rtol=1e-4)
    # A reference far outside the data must not throw the plug-in curve off them.
    assert_allclose(far.predict_plug_in(X).median(), near.predict_plug_in(X).median(), rtol=0.01)


@piling_allowed
@pytest.mark.parametrize("failures", [0, 1])
def test_frozen_priors_with_one_failure_or_none(failures):
    X, y = fleet(10, end=4.0, seed=2)
    y["event"] = np.arange(10) < failures
    shape, exponent, scale = stats.beta(2, 3, 1, 7), stats.beta(3, 2, 0, 6), stats.uniform(3, 97)
    model = Bayes(shape_prior=shape, exponent_prior=exponent, scale_prior=scale).fit(X, y)
    w, k, n, s = plain_grid(X, y, lambda k, n, s: shape.logpdf(k) + exponent.logpdf(n) + np.log(s))
    assert_allclose([model.shape_, model.exponent_], [(w * k).sum(), (w * n).sum()], rtol=5e-4)
    failed = (w * -np.expm1(-((1.5**n * 10 / s) ** k))).sum()
    assert_allclose(model.predict_lifetimes([[1.5]]).cdf(10), failed, rtol=2e-3)
    deviation = np.sqrt((w * s**2).sum() - (w * s).sum() ** 2)
    assert model.summary().loc["scale", "std_error"] == pytest.approx(deviation, rel=1e-3)


def test_the_predictive_against_a_plain_grid(small):
    model, (w, k, n, scale) = small
    lifetimes, life = model.predict_lifetimes([[1.7]]), scale * 1.7**-n

    def survival(age):
        return (w * np.exp(-((age / life) ** k))).sum()

    density = (w * k / 6 * (6 / life) ** k * np.exp(-((6 / life) ** k))).sum()
    assert_allclose(lifetimes.survival([2, 6]), [[survival(2), survival(6)]], rtol=2e-4)
    assert_allclose(lifetimes.density(6), density, rtol=5e-4)
    assert_allclose(lifetimes.given(6).cdf(6.001), density / survival(6) / 1000, rtol=1e-3)
    assert_allclose(lifetimes.mean(), (w * life * special.gamma(1 + 1 / k)).sum(), rtol=2e-4)
    assert survival(lifetimes.quantile(0.1).item()) == pytest.approx(0.9, abs=1e-4)
    assert survival(lifetimes.given(6).median().item()) == pytest.approx(survival(6) / 2, 1e-3)
    ages = np.linspace(6, 60, 1001)
    left = integrate.simpson(lifetimes.given(6).survival(ages)[0], x=ages)
    assert_allclose(lifetimes.remaining_life(6), left, rtol=1e-3)
    around = lifetimes.density(lifetimes.mode() * [0.99, 1, 1.01])
    assert around.argmax() == 1


def test_draws_are_weibulls_from_the_posterior(small):
    model, (w, k, n, scale) = small
    lifetimes = model.predict_lifetimes([[1.0], [1.7]])
    draws = list(lifetimes.given(5).draws(2000, random_state=0))
    assert all(type(draw) is WeibullLifetimes for draw in lifetimes.draws(3))
    survival = np.array([draw.survival(7)[1, 0] for draw in draws])
    # Survivors' draws leave the posterior as it is, and `given` itself learns from the survival.
    before, after = (np.exp(-((1.7**n * age / scale) ** k)) for age in (5, 7))
    ratio = np.exp((1.7**n / scale) ** k * (5**k - 7**k))
    assert survival.mean() == pytest.approx((w * ratio).sum(), abs=3 * survival.std() / 2000**0.5)
    assert_allclose(lifetimes.given(5).survival(7)[1], (w * after).sum() / (w * before).sum(), 1e-3)
    lower, upper = (bound[1, 0] for bound in lifetimes.given(5).survival_band(7, 0.8))
    assert_allclose([w[ratio < lower].sum(), w[ratio > upper].sum()], 0.1, atol=4e-3)
    assert_allclose([(survival < lower).mean(), (survival > upper).mean()], 0.1, atol=0.02)


def test_a_training_survivor_in_closed_form():
    # With a known shape the rate is Gamma(r, P), so the next years have a closed form.
    y = table_1(5)
    exposure, added = (y["time"] ** 2).sum(), 15**2 - 10**2
    survivor = Bayes(shape_prior=2).fit(None, y).predict_lifetimes().given(10)
    assert_allclose(survivor.survival(15), (1 + added / (exposure + 100)) ** -5, rtol=1e-5)
    average = np.mean([draw.survival(15) for draw in survivor.draws(2000, 0)])
    assert average == pytest.approx((1 + added / exposure) ** -5, abs=4e-3)


def test_the_plug_in_is_eq_17_to_19(small):
    model = small[0]
    plug_in, k = model.predict_plug_in([[1.0], [1.6]]), model.shape_
    life = model.scale_ * np.array([1.0, 1.6]) ** -model.exponent_
    assert_allclose(plug_in.mean(), life * special.gamma(1 + 1 / k))
    assert_allclose(plug_in.median(), life * np.log(2) ** (1 / k))
    assert_allclose(plug_in.mode(), life * (1 - 1 / k) ** (1 / k))


def test_a_large_batch_equals_its_rows(small):
    X, age = np.random.default_rng(0).uniform([[[0.8]], [[1]]], [[[1.5]], [[6]]], (2, 3000, 1))
    many, few = small[0].predict_lifetimes(X), small[0].predict_lifetimes(X[:4])
    assert_allclose(many.median()[:4], few.median(), rtol=1e-5)
    assert_allclose(
        many.given(age[:, 0]).cdf(age + 1)[:4], few.given(age[:4, 0]).cdf(age[:4] + 1), rtol=1e-4
    )
    assert_allclose(many.survival_band(6)[0][:4], few.survival_band(6)[0], rtol=5e-3)
    assert many[:0].median().shape == many[:0].mean().shape == (0,)


def test_a_time_varying_stress_is_eq_16(small):
    model, (w, k, n, scale) = small
    stresses = [1.0, 1.4, 1.8]
    # The binner's own reference stress must not matter.
    lifetimes = model.predict_lifetimes(X := history(stresses, reference_stress=3.0))

    def survival(age):
        return w * np.exp(-stepped(stresses)(age, k, n) / scale**k)

    assert_allclose(lifetimes.survival([3, 9])[0], [survival(3).sum(), survival(9).sum()], 1e-3)
    rate = (survival(6) * k * 6 ** (k - 1) * 1.4 ** (k * n) / scale**k).sum() / survival(6).sum()
    assert_allclose(lifetimes.hazard(6), rate, rtol=1e-3)
    assert survival(lifetimes.median().item()).sum() == pytest.approx(0.5, abs=5e-4)
    assert_allclose(
        lifetimes.renewed(8).survival(4), model.predict_lifetimes([[1.8]]).survival(4), rtol=1e-4
    )
    growth = stepped(stresses)(9, model.shape_, model.exponent_)
    assert_allclose(
        model.predict_plug_in(X).cumulative_hazard(9), growth / model.scale_**model.shape_
    )
    level = [model.predict_lifetimes(X) for X in (history([1.4] * 3, 3.0), [[1.4]])]
    assert_allclose(*(next(each.draws(1, 0)).survival(9) for each in level))
    assert_allclose(*(each.given(2).survival_band(9) for each in level), rtol=1e-3)
    with pytest.raises(ValueError, match="outside='error'"):
        model.predict_lifetimes(history(stresses, outside="error")).survival(13)
    with pytest.raises(ValueError, match="follows LogLinear"):
        model.predict(history(stresses, stresses={"load": gs.LogLinear()}))


@piling_allowed
def test_fitting_on_a_time_varying_stress_equals_split_records():
    stresses, time = [1.0, 1.4, 1.8], np.array([3.0, 6.0, 7.5, 9.0, 10.0])
    y = gs.make_target(time, time < 10)
    model = Bayes(**RANGES).fit(history(stresses, 2.0).iloc[[0] * 5], y)
    pieces = [
        (stress, min(t, b), t <= b and t < 10, a)
        for t in time
        for stress, a, b in zip(stresses, [0, 4, 8], [4, 8, 12], strict=True)
        if t > a
    ]
    stress, stop, event, entry = map(np.array, zip(*pieces, strict=True))
    split = Bayes(**RANGES).fit(stress[:, None], gs.make_target(stop, event, entry=entry))
    assert_allclose(model.summary(), split.summary(), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Every training asset")
def test_idle_years_under_a_steep_exponent_are_right_or_refused():
    model = Bayes(shape_prior=4, exponent_prior=(10, 30)).fit(ONES, y := table_1())
    expected = (1 + (10**4 - 8**4) / (y["time"] ** 4).sum()) ** -20
    assert_allclose(model.predict_lifetimes(history([0, 0, 1.0])).survival(10), expected, rtol=1e-4)
    with pytest.raises(ValueError, match="overflows") as caught:
        clone(model).set_params(exponent_prior=(300, 400)).fit(
            history([0, 0, 1.0]).iloc[[0, 0]], [9.0, 11.0]
        )
    assert caught.value.code == "stress_overflow"


def test_thirty_thousand_failures_approach_maximum_likelihood():
    X, y = fleet(42_000, inspected=0.02)
    assert y["event"].sum() > 30_000
    ours, theirs = Bayes().fit(X, y).summary(), gs.WeibullAFT().fit(np.log(X), y).summary()
    columns = ["estimate", "lower", "upper"]
    gap = (ours[columns].to_numpy()[:3] - theirs[columns]).div(theirs["std_error"], axis=0)
    assert gap.abs().max().max() < 0.05


def test_the_shortcuts_for_large_registers_change_nothing(monkeypatch):
    X, y = fleet(100, inspected=1.0)
    monkeypatch.setattr(_likelihood, "_MAX_EXACT_INTERVALS", 20)
    monkeypatch.setattr(_integration, "_PILOT_SIZE", 10)
    quick = Bayes().fit(X, y).summary()
    monkeypatch.undo()
    assert_allclose(quick, Bayes().fit(X, y).summary(), rtol=5e-4)


def test_a_misleading_pilot_is_abandoned(monkeypatch):
    X, y = fleet(300, inspected=0)
    weights = np.ones(300)
    weights[np.flatnonzero(~y["event"])[np.argsort(X[~y["event"], 0])[-2]]] = 3000
    whole = Bayes(exponent_prior=(-9, 9)).fit(X, y, weights).summary()
    monkeypatch.setattr(_integration, "_PILOT_SIZE", 70)
    monkeypatch.setattr(_integration, "_subsample", lambda b: [b[0][b[0].weights == 1]])
    assert_allclose(Bayes(exponent_prior=(-9, 9)).fit(X, y, weights).summary(), whole, rtol=1e-6)


def test_failures_dated_to_the_day_are_nearly_exact(paper):
    y = table_1()
    days = gs.make_target(
        y["time"] + y["event"] / 730, y["event"], lower=y["time"] - y["event"] / 730
    )
    assert_allclose(Bayes().fit(ONES, days).summary(), paper.summary(), rtol=1e-4)


@settings(max_examples=3)
@given(st.integers(0, 100), st.floats(-6, 9), st.floats(-3, 3))
@piling_allowed
def test_units_order_and_weights(seed, log_tick, log_stress):
    X, y = fleet(15, seed=seed, inspected=0)
    rng, tick, factor = np.random.default_rng(seed), 10**log_tick, 10**log_stress
    counts = rng.integers(1, 4, 15)
    rows = rng.permutation(np.repeat(np.arange(15), counts))
    other = gs.make_target(y["time"] * tick, y["event"], entry=y["entry"] * tick)
    one, two = Bayes().fit(X, y, counts), Bayes(factor).fit(X[rows] * factor, other[rows])
    assert_allclose([one.shape_, one.exponent_], [two.shape_, two.exponent_], rtol=1e-5)
    assert one.scale_ * tick == pytest.approx(two.scale_, rel=1e-5)


def test_partial_fit_equals_one_fit():
    X, y = fleet(30, inspected=0)
    X = pd.DataFrame(X, columns=["ratio"])
    whole = Bayes().fit(X, y).summary()
    assert_allclose(
        Bayes().partial_fit(X[:12], y[:12]).partial_fit(X[12:], y[12:]).summary(), whole
    )
    # The same assets as they were at age 7, and then what became of the survivors.
    on = y["time"] > 7
    then = gs.make_target(np.minimum(y["time"], 7), y["event"] & ~on, entry=y["entry"])
    model = Bayes().fit(X, then)
    with pytest.raises(ValueError, match="feature names"):
        model.partial_fit(X.rename(columns=str.upper), y)
    with pytest.raises(ValueError, match="zero or negative"):
        model.partial_fit(0 * X, y)
    model.partial_fit(X[on], gs.make_target(y["time"][on], y["event"][on], entry=7))
    assert_allclose(model.summary(), whole, rtol=1e-5)
    assert model.n_failures_ == y["event"].sum()
    with pytest.raises(ValueError, match="reference_stress has changed"):
        model.set_params(reference_stress=2).partial_fit(X, y)


def test_one_stress_level_warns_only_elsewhere(paper):
    paper.predict([[1.0]])
    for predict in (paper.predict_lifetimes, paper.predict_plug_in):
        for X in ([[1.0], [1.2]], history([1, 1, 1.2])):
            with pytest.warns(IdentifiabilityWarning, match="rests on the prior alone"):
                predict(X)
    known = Bayes(exponent_prior=2).fit(ONES, table_1())
    assert_allclose(known.predict([[2.0]]), paper.predict([[1.0]]) / 4, rtol=1e-4)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"shape_prior": (0.5, 2)}, "shape piles up against the upper bound of its prior, 2"),
        ({"exponent_prior": (3, 9)}, "exponent piles up against the lower bound of its prior, 3"),
        ({"alpha_prior": (0, 1)}, "alpha piles up against the upper bound"),
        ({"scale_prior": stats.uniform(40, 60)}, "scale piles up against the lower bound"),
    ],
)
def test_piling_up(prior, message):
    with pytest.warns(IdentifiabilityWarning, match=message):
        Bayes(**prior).fit(*fleet(60, inspected=0))


@pytest.mark.parametrize(
    ("X", "y", "options", "message"),
    [
        (ONES, table_1(0), {}, "no failures.*scale_prior"),
        (ONES, table_1(0), {"scale_prior": (5, 50)}, "no upper limit on the shape"),
        (None, gs.make_target([3, 5], [0, 1]), {}, "no upper limit on the shape.*shape_prior"),
        ([[1], [2]], [9.0, 4.0], {}, "no upper limit on the shape"),
        (None, gs.make_target([3, 5], lower=[0, 0]), {}, "before it was first seen working"),
        (None, gs.make_target([3, 5, 9], [1, 1, 0], entry=2), {}, "shape near zero"),
        (None, gs.make_target([3, 9], [1, 0], lower=[0, 0]), {}, "shape near zero"),
        (pd.DataFrame({"g": [1, 0]}, ["a", "b"]), [1, 2], {}, r"zero or negative in 1 row \('b'\)"),
        ([[1, 2], [2, 3]], [1, 2], {}, "must be one column"),
        (None, [1, 2], {"reference_stress": 0}, "reference_stress must be greater"),
        (None, [1, 2], {"shape_prior": (3, 2)}, "high end of shape_prior"),
        (None, [1, 2], {"scale_prior": (0, 2)}, "low end of scale_prior"),
        (None, [1, 2], {"shape_prior": stats.norm(1, 1)}, "negative shape"),
        (None, [1, 2], {"shape_prior": stats.gamma(-1)}, "invalid parameters"),
        (None, [1, 2], {"exponent_prior": stats.cauchy()}, "no finite variance"),
        (None, [1, 2], {"exponent_prior": (0, 1), "alpha_prior": (0, 1)}, "not both"),
    ],
)
def test_refusals(X, y, options, message):
    model = Bayes(**options)
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize("prior", [stats.poisson(3), stats.gamma, "flat", (1, 2, 3), 10])
def test_priors_of_the_wrong_kind(prior):
    with pytest.raises(TypeError, match="scale_prior must be a range"):
        Bayes(scale_prior=prior).fit(None, [1, 2])


def test_a_register_in_which_every_asset_entered_late():
    y = gs.datasets.load_breakers()[1]
    late = y[y["entry"] > 0][::2]
    model, fit = Bayes().fit(None, late), gs.WeibullAFT().fit(None, late)
    assert_allclose([model.shape_, model.scale_], [fit.shape_, fit.scale_], rtol=0.02)


@piling_allowed
def test_infinite_and_barely_finite_means():
    def mean(**priors):
        return Bayes(**priors).fit(None, table_1(1)).predict_lifetimes().mean().item()

    # With one failure and a known shape, life is log-logistic.
    scale = np.sqrt((table_1(1)["time"] ** 2).sum())
    assert mean(shape_prior=2) == pytest.approx(stats.fisk(2, scale=scale).mean(), rel=1e-3)
    assert mean(shape_prior=(0.9, 3)) == np.inf
    assert mean(shape_prior=stats.lognorm(0.3, scale=2), scale_prior=(5, 500)) == np.inf
    assert mean(shape_prior=0.5, scale_prior=stats.pareto(0.4, scale=5)) == np.inf
    with pytest.warns(IdentifiabilityWarning, match="larger than the number given"):
        mean(shape_prior=1.1)


def test_an_impossible_survivor_is_warned_about(paper):
    with pytest.warns(IdentifiabilityWarning, match="all but impossible"):
        paper.predict_lifetimes([[1.0]]).given(500)


def test_a_rough_prior_is_warned_about_and_a_vague_one_is_not():
    gapped = stats.rv_histogram(([1, 0, 1], [1, 2, 5, 6]), density=False)()
    with pytest.warns(ConvergenceWarning, match="shape_prior has jumps") as caught:
        Bayes(shape_prior=gapped).fit(None, table_1(15))
    assert (caught[0].message.code, caught[0].message.parameter) == ("irregular_prior", "shape")
    vague = Bayes(
        shape_prior=stats.gamma(0.01, scale=100), scale_prior=stats.invgamma(0.01, scale=0.01)
    )
    assert vague.fit(None, table_1()).shape_ == pytest.approx(3.634, abs=0.01)


def test_the_kolmogorov_smirnov_check(paper):
    def check(model, y):
        tests = gs.evaluation.goodness_of_fit(model, ONES, y, n_draws=9, random_state=0)
        return tests.loc["kolmogorov_smirnov"]

    assert check(paper, table_1())["p_value"] > 0.1
    two_batches = np.r_[np.linspace(1, 1.3, 20), np.linspace(20, 25, 20)]
    model = Bayes().fit(ONES, two_batches)
    result, cdf = check(model, two_batches), model.predict_lifetimes([[1.0]]).cdf
    assert result["p_value"] == 0.1
    distance = stats.kstest(two_batches, lambda age: cdf(age)[0]).statistic
    assert result["statistic"] == pytest.approx(distance, abs=1e-3)


def test_calibration():
    script = runpy.run_path(str(ROOT / "benchmarks" / "bayes_calibration.py"))
    held = script["calibrate"](4).drop(columns="failures")
    assert held.to_numpy().mean() > 0.75


@pytest.mark.parametrize(
    ("y", "facts"),
    [
        (table_1(0), {"code": "no_failures"}),
        (
            gs.make_target([3, 5], lower=[0, 0]),
            {"code": "no_survivors"},
        ),
        (gs.make_target([3, 5], [0, 1]), {"code": "improper_posterior", "parameter": "shape"}),
        (
            gs.make_target([3, 5, 9], [1, 1, 0], entry=2),
            {"code": "improper_posterior", "parameter": "shape"},
        ),
    ],
)
def test_an_improper_posterior_has_a_code(y, facts):
    with pytest.raises(gs.exceptions.InputError) as caught:
        Bayes().fit(None, y)
    assert vars(caught.value) == facts


def test_warnings_have_codes_and_facts(paper):
    def facts(function, *arguments):
        with pytest.warns(IdentifiabilityWarning) as caught:
            function(*arguments)
        return vars(caught[0].message)

    assert facts(paper.predict, [[2.0]]) == {"code": "single_stress_level", "stress": 1.0}
    assert facts(paper.predict_lifetimes([[1.0]]).given, [5, 500])["code"] == "improbable_survival"
    assert facts(Bayes(shape_prior=(0.5, 2)).fit, None, table_1()) == {
        "code": "parameter_at_bound",
        "parameters": ["shape"],
        "side": "upper",
        "limit": pytest.approx(2),
    }
    heavy_tailed = Bayes(shape_prior=1.1).fit(None, table_1(1)).predict_lifetimes()
    assert facts(heavy_tailed.mean)["code"] == "truncated_mean"


def test_in_scikit_learn(small):
    X, y = fleet(45, inspected=0)
    assert np.isfinite(cross_val_score(Bayes(), X, y, cv=2)).all()
    model = small[0]
    assert clone(model).get_params() == model.get_params()
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X[:2]), model.predict(X[:2]), 0)


# The other checks fit on several columns or on a zero stress, which this estimator must refuse.
@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_estimator_tags_renamed",
        "check_valid_tag_types",
        "check_no_attributes_set_in_init",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_mixin_order",
        "check_estimators_unfitted",
        "check_estimators_empty_data_messages",
        "check_complex_data",
        "check_fit1d",
        "check_requires_y_none",
    ],
)
@piling_allowed
def test_estimator_checks(check):
    getattr(estimator_checks, check)("IPLWeibullBayes", Bayes())


@tolerate_few_failures
def test_later_batches_extend_the_oldest_age():
    model = gs.IPLWeibullBayes().fit([[1], [1], [2], [2]], [20, 31, 4, 7])
    assert model.partial_fit([[0.5]], [80]).partial_fit([[2]], [5]).max_age_ == 80


def test_a_fit_at_the_reference_stress_predicts_at_others():
    model = gs.IPLWeibullBayes(shape_prior=(1, 5), exponent_prior=2).fit(None, [3.0, 4, 6])
    assert model.predict([[2.0]]) == pytest.approx(model.predict() / 4, rel=1e-3)
