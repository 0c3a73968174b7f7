"""Every data diagnostic, over every estimator to which it applies.

A diagnostic applies to all estimators, except those that it exempts for a stated reason. So a new
estimator is covered by being listed, and a test makes sure that it is listed.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from lifelines.exceptions import ConvergenceError
from sklearn.base import clone

import gridsurv as gs
from gridsurv import base
from tests.base.models import Gompertz, LogLogistic
from tests.support import register, weather_log, weather_pipeline

ESTIMATORS = {
    "aft": gs.WeibullAFT(),
    "ph": gs.WeibullPH(),
    "frailty": gs.WeibullFrailty(),
    "recurrent": gs.RecurrentWeibull(frailty=False),
    "weibull": gs.ParametricLifetime(),
    "lognormal": gs.ParametricLifetime("lognormal"),
    "exponential": gs.ParametricLifetime("exponential"),
    "modes": gs.FailureModeModel(),
    "cure": gs.WeibullCure(),
    "boosted": gs.BoostedHazard(max_iter=3, validation_fraction=None),
    "gompertz": Gompertz(),
    "log-logistic": LogLogistic(),
    "bathtub": gs.BathtubKernel(parts=["wear_out"]),
    "bayes": gs.IPLWeibullBayes(),
    "kaplan-meier": gs.KaplanMeierBaseline(),
    "lifelines": gs.LifelinesEstimator(WeibullAFTFitter()),
}
NO_FORM = {"kaplan-meier": "It has no parameters to bias or to leave undetermined."}
NO_COEFFICIENTS = NO_FORM | {
    "bathtub": "It uses no covariates.",
    "boosted": "Trees have none, and its baseline is penalised.",
    "bayes": "It has one stress, whose exponent has a proper prior.",
}
NO_INTERVALS = dict.fromkeys(["frailty", "recurrent"], "It takes no wide intervals.")
NO_HISTORY = dict.fromkeys(set(ESTIMATORS) - {"aft", "ph", "bayes"}, "It takes no history.")


def with_column(make):
    X, y = register(mixed=False)
    return X.assign(extra=make(X, y)), y


def whole_years():
    return None, gs.make_target(np.ceil(5 * np.random.default_rng(0).weibull(2, 2000)))


def four_failures():
    rng = np.random.default_rng(0)
    life = 40 * rng.weibull(3, 300)
    end = np.sort(life)[4]
    return rng.normal(size=(300, 6)), gs.make_target(np.minimum(life, end), life < end)


def installed_before_the_readings():
    X, y = gs.datasets.simulate_fleet(weather_log(), 15, random_state=0)
    X["installed"] -= pd.Timedelta(days=4000)
    stresses = {"rh_pct": gs.PowerLaw(80, upper=100)}
    return weather_pipeline(None, stresses=stresses, bin_width="365D")[0].fit_transform(X), y


def young_fleet():
    life = 93 * np.random.default_rng(0).weibull(3.5, 2000)
    end = np.sort(life)[4]
    return None, gs.make_target(np.minimum(life, end), life < end)


def half_weights():
    y = register(mixed=False)[1]
    return None, y, np.full(len(y), 0.5)


def far_from_zero():
    X, y = register(mixed=False)
    return X[["load"]] + 1e5, y


def found_failed():
    """Every asset of one make was found failed at its first inspection."""
    X, y = register(mixed=False)
    bad = np.arange(len(y)) < 40
    time, lower = np.where(bad, 20, y["time"]), np.where(bad, 0, np.nan)
    return X.assign(extra=bad), gs.make_target(time, y["event"] | bad, lower=lower)


class Diagnostic(NamedTuple):
    data: Callable
    exempt: dict
    facts: dict = {}  # noqa: RUF012


DIAGNOSTICS = {
    "no_failures": Diagnostic(lambda: (None, gs.make_target([3.5, 5, 9], [0, 0, 0])), {}),
    "no_survivors": Diagnostic(
        lambda: (None, gs.make_target(np.arange(1, 9), lower=np.zeros(8))), NO_FORM | NO_INTERVALS
    ),
    "single_failure_age": Diagnostic(
        lambda: (None, gs.make_target([7.0] * 8)),
        NO_FORM
        | {
            "exponential": "It has no shape.",
            "modes": "It assumes a constant hazard.",
            "bayes": "Its prior on the shape decides whether there is a posterior.",
        },
    ),
    "rounded_ages": Diagnostic(whole_years, NO_FORM, {"step": 1}),
    "too_few_failures": Diagnostic(four_failures, NO_COEFFICIENTS, {"n_failures": 4}),
    "few_failures": Diagnostic(
        young_fleet, NO_FORM | {"exponential": "It has no shape."}, {"n_failures": 4}
    ),
    "fractional_weights": Diagnostic(half_weights, {}, {"total": 150}),
    "parameter_overflow": Diagnostic(
        far_from_zero,
        NO_COEFFICIENTS
        | {"gompertz": "It centres the covariates.", "lognormal": "It reports a log life."}
        | {"lifelines": "It reports a log life."},
    ),
    "constant_covariate": Diagnostic(
        lambda: with_column(lambda X, y: 3.0), NO_COEFFICIENTS, {"columns": ["extra"]}
    ),
    "collinear_covariate": Diagnostic(
        lambda: with_column(lambda X, y: 1 - 2 * X["load"]), NO_COEFFICIENTS, {"columns": ["extra"]}
    ),
    "separation": Diagnostic(
        lambda: with_column(lambda X, y: np.where(y["event"] | (X.index > 60), "old", "spared")),
        NO_COEFFICIENTS,
        {"columns": ["extra[spared]"], "cause": "no_failures"},
    ),
    "missing_covariate": Diagnostic(
        lambda: (pd.DataFrame({"load": [1.0, np.nan, 2.0]}), gs.make_target([3.5, 5, 9])),
        NO_FORM | {"bathtub": "It uses no covariates.", "boosted": "It takes missing values."},
    ),
    "imputed_exposure": Diagnostic(installed_before_the_readings, NO_HISTORY),
}


def findings(estimator, X, y, weights=None):
    """The warnings of a fit, and the error that stopped it."""
    y = pd.DataFrame(y).assign(mode="wear")
    if isinstance(estimator, gs.RecurrentWeibull):
        y = gs.target_from_events(
            0 * y["time"], y["time"][y["event"]].rename_axis("asset"), as_of=y["time"]
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            clone(estimator).fit(X, y, weights)
        except gs.InputError as error:
            return [*(w.message for w in caught), error]
        except ConvergenceError:
            pass  # lifelines gives up on some data, after the warning that says why
    return [w.message for w in caught if not w.category.__module__.startswith("lifelines")]


@pytest.mark.parametrize(
    ("code", "name"),
    [
        (code, name)
        for code, d in DIAGNOSTICS.items()
        for name in ESTIMATORS
        if name not in d.exempt
    ],
)
@pytest.mark.slow
def test_the_diagnostic_fires(code, name):
    diagnostic = DIAGNOSTICS[code]
    (found,) = [f for f in findings(ESTIMATORS[name], *diagnostic.data()) if f.code == code]
    assert {fact: getattr(found, fact) for fact in diagnostic.facts} == diagnostic.facts


@pytest.mark.parametrize("name", ESTIMATORS)
def test_none_fires_on_clean_data(name):
    X, y = register(mixed=False)
    assert findings(ESTIMATORS[name], None if name in NO_COEFFICIENTS else X, y) == []


@pytest.mark.parametrize("name", sorted(set(ESTIMATORS) - {*NO_COEFFICIENTS, *NO_INTERVALS}))
@pytest.mark.parametrize("as_reference", [False, True])
def test_separation_by_a_category_that_was_never_seen_working(name, as_reference):
    X, y = found_failed()
    X["extra"] ^= as_reference
    (found,) = [f for f in findings(ESTIMATORS[name], X, y) if f.code == "separation"]
    assert (found.columns, found.cause) == (["extra"], "no_survivors")


def test_the_other_estimates_then_rest_on_the_other_assets():
    X, y = found_failed()
    with pytest.warns(gs.IdentifiabilityWarning, match="failed by its first inspection"):
        table = gs.WeibullAFT().fit(X, y).summary()
    others = gs.WeibullAFT().fit(X.drop(columns="extra")[40:], y[40:]).summary()
    np.testing.assert_allclose(table.drop("extra"), others, rtol=1e-4)


@pytest.mark.parametrize(
    "model", [gs.WeibullAFT(shape=3), gs.WeibullPH(shape=3), gs.IPLWeibullBayes(shape_prior=(2, 5))]
)
def test_the_remedies_for_few_failures_silence_the_warning(model):
    assert "few_failures" not in [f.code for f in findings(model, *young_fleet())]


def test_every_lifetime_estimator_is_listed():
    public = {getattr(gs, name) for name in gs.__all__}
    classes = {c for c in public if isinstance(c, type) and issubclass(c, base.LifetimeEstimator)}
    assert classes <= {type(estimator) for estimator in ESTIMATORS.values()}


# A lifelines fitter is refused such data, and RecurrentWeibull takes another target.
@pytest.mark.parametrize(
    "name", sorted(set(ESTIMATORS) - {*NO_COEFFICIENTS, "modes", "lifelines", "recurrent"})
)
def test_what_the_data_do_not_determine_has_an_infinite_error(name):
    X, y = DIAGNOSTICS["separation"].data()
    X["twin"] = 2 * X["load"]
    with pytest.warns(gs.IdentifiabilityWarning):
        model = clone(ESTIMATORS[name]).fit(X, y)
    table = model.summary()
    # A hazard model's rate is that of the mean asset, so it depends on every coefficient.
    undetermined = ["rate"] * (name == "gompertz") + ["extra[spared]", "twin"]
    assert list(table.index[np.isinf(table["std_error"])]) == undetermined
    with pytest.warns(gs.IdentifiabilityWarning) as caught:
        model.predict_lifetimes(X[:1]).survival_band(10)
    assert caught[0].message.code == "unreliable_uncertainty"


def test_rounding_is_found_in_a_large_register_and_not_in_a_fine_one():
    life = np.random.default_rng(0).weibull(2, 50_000)
    assert [f.code for f in findings(gs.WeibullAFT(), None, gs.make_target(np.ceil(5 * life)))] == [
        "rounded_ages"
    ]
    assert findings(gs.WeibullAFT(), None, gs.make_target(np.ceil(60 * life))) == []
