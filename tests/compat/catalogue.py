"""The objects that an archive stores: how each is built, and how it is probed.

Only public names are used, so that any release that has them can run it. Archives refer to the
entries by name, so add entries freely, but never remove or rename one, or change its probe.
"""

import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines import WeibullAFTFitter
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gridsurv as gs
from tests.compat import probes, samples
from tests.compat.probes import step, steps
from tests.compat.samples import X_SITES, X_STRESS, Y_SITES, Y_STRESS, X, Y


class Entry(NamedTuple):
    build: Callable[[], Any]
    probe: Callable[[Any], Any]
    writer: str  # "pickle", "pickle2" (protocol 2) or "joblib"
    used: bool  # whether it is probed before it is stored, which fills its caches


CATALOGUE = {}


def add(name, build, *probe, writer="pickle", used=False):
    assert name not in CATALOGUE
    CATALOGUE[name] = Entry(build, steps(*probe), writer, used)


def fitted(model, X, y, **options):
    """A function that fits a new copy of `model`, so that no two entries share any state."""
    return lambda: clone(model).fit(X, y, **options)


def add_model(name, model, X, y, *more, weights=None, **options):
    build = fitted(model, X, y, sample_weight=weights)
    add(name, build, probes.estimator(X, y, *more), **options)


# Unfitted estimators.
for model, *data in [
    (gs.WeibullAFT(0.1, tol=1e-9), X, Y),
    (gs.WeibullPH(shape=2), X, Y),
    (gs.ParametricLifetime("lognormal"), X, Y),
    (gs.FailureModeModel({"pump": "lognormal"}), None, samples.Y_MODES),
    (gs.BathtubKernel(parts=["constant", "wear_out"], bandwidth=5), None, Y),
    (gs.KaplanMeierBaseline(by="maker", n_bins=4), samples.X_GROUPS, Y),
    (gs.CohortFailureRegressor(exponent=1), *gs.FleetLedger(samples.TOTALS).training_data()),
]:
    add(f"unfitted_{type(model).__name__}", partial(clone, model), probes.unfitted(*data))
add(
    "unfitted_IPLWeibullBayes",
    lambda: gs.IPLWeibullBayes(2.0, shape_prior=(1, 6), alpha_prior=(1, 9)),
    step("parameters", lambda model: model),
    step("not fitted", lambda model: probes.raises(ValueError, model.summary)),
)

# Weibull regression with static covariates.
add_model(
    "aft_no_covariates",
    gs.WeibullAFT(),
    None,
    Y,
    probes.refitted_intervals(None),
    probes.forecast(None, renew=True),
    probes.against_new_fit(gs.WeibullAFT(shape=1), None, Y),
    writer="pickle2",
)
add_model(
    "aft_static",
    gs.WeibullAFT(),
    X,
    Y,
    probes.refit(X, Y),
    probes.forecast(X, 20.0),
    probes.against_new_fit(gs.WeibullAFT(), X[["load"]], Y),
    step("plot", lambda model: probes.first_curve(gs.plotting.plot_hazard, model, X[:1])),
    writer="joblib",
    used=True,
)
add_model(
    "ph_weighted_inspections",
    gs.WeibullPH(),
    X[["load"]],
    samples.Y_INSPECTED,
    step("profile", lambda model: model.summary(method="profile", kind="coef")),
    weights=samples.WEIGHTS,
)
add_model("aft_penalised", gs.WeibullAFT(alpha=0.2), X.to_numpy(), Y)
add_model("ph_penalised", gs.WeibullPH(alpha=0.2), X, Y)
add_model(
    "ph_fixed_shape",
    gs.WeibullPH(shape=3),
    X,
    Y,
    step("profile", lambda model: model.summary(method="profile")),
)
add_model("aft_separation", gs.WeibullAFT(), samples.X_SEPARATED, Y)
add_model("ph_constant_covariate", gs.WeibullPH(), samples.X_CONSTANT, Y)
# Too many assets for the model to keep them.
add_model("aft_large_fleet", gs.WeibullAFT(), None, np.tile(Y, 170))
add(
    "nested_weibulls",
    lambda: (gs.WeibullAFT().fit(X[["load"]], Y), gs.WeibullAFT().fit(X, Y)),
    probes.nested_models,
)

# Other parametric families.
for family in ("exponential", "weibull", "weibull3", "lognormal", "normal"):
    add_model(f"parametric_{family}", gs.ParametricLifetime(family), None, Y)
    add_model(f"parametric_{family}_covariates", gs.ParametricLifetime(family), X, Y)
    add_model(
        f"parametric_{family}_least_squares",
        gs.ParametricLifetime(family, method="least_squares"),
        None,
        Y,
    )
add_model(
    "parametric_auto",
    gs.ParametricLifetime("auto"),
    None,
    Y,
    probes.forecast(None, 20.0),
    step("plot", lambda model: probes.first_curve(gs.plotting.plot_probability, model, None, Y)),
    writer="joblib",
    used=True,
)
add_model(
    "parametric_weighted_inspections",
    gs.ParametricLifetime(),
    X,
    samples.Y_INSPECTED,
    probes.forecast(X, 20.0),
    weights=samples.WEIGHTS,
)
add_model("parametric_separation", gs.ParametricLifetime("lognormal"), samples.X_SEPARATED, Y)
add_model("parametric_constant_covariate", gs.ParametricLifetime(), samples.X_CONSTANT, Y)
add_model("parametric_few_failures", gs.ParametricLifetime("weibull3"), None, Y[:8])
add(
    "nested_families",
    lambda: tuple(gs.ParametricLifetime(name).fit(X, Y) for name in ("exponential", "weibull")),
    probes.nested_models,
)

# Competing risks, each with a mode that falls back to a constant hazard.
add_model(
    "modes",
    gs.FailureModeModel({"pump": "auto"}),
    None,
    samples.Y_MODES,
    probes.failure_modes(None),
    probes.forecast(None, 20.0, by_mode=True),
    used=True,
)
add_model("modes_covariates", gs.FailureModeModel(), X, samples.Y_MODES, probes.failure_modes(X))

# The bathtub.
PARTS = ("wear_in", "constant", "wear_out")
add_model(
    "bathtub",
    gs.BathtubKernel(),
    None,
    samples.Y_BATHTUB,
    probes.bathtub_parts,
    probes.kernel,
    step("plot", lambda model: probes.first_curve(gs.plotting.plot_bathtub, model)),
    used=True,
)
add_model(
    "bathtub_least_squares",
    gs.BathtubKernel(method="least_squares", shared_scale=True, parts=["constant", "wear_out"]),
    None,
    samples.Y_BATHTUB,
    probes.bathtub_parts,
    probes.kernel,
)
add_model("bathtub_few_failures", gs.BathtubKernel(parts=PARTS), None, Y[:30], probes.bathtub_parts)
add(
    "bathtub_from_parameters",
    lambda: gs.BathtubKernel.from_parameters(
        constant_scale=50, wear_out_scale=25, wear_out_shape=5
    ),
    probes.estimator(None, Y, probes.bathtub_parts),
)

# Kaplan-Meier and Turnbull estimates.
add_model(
    "kaplan_meier",
    gs.KaplanMeierBaseline(),
    None,
    Y,
    probes.forecast(None, 20.0),
    probes.metrics(Y),
    used=True,
)
add_model(
    "kaplan_meier_groups",
    gs.KaplanMeierBaseline(by=["maker", "coastal"], start=2),
    samples.X_GROUPS,
    Y,
    weights=samples.WEIGHTS,
)
add_model("turnbull", gs.KaplanMeierBaseline(), None, samples.Y_INSPECTED)


# Ledgers and the cohort model.
def register_ledger():
    installed = 2000 + samples.ROWS % 15
    removed = pd.Series(installed + 9).where(samples.ROWS % 7 == 0)
    register = pd.DataFrame({"installed": installed, "removed": removed, "km": samples.WEIGHTS})
    failures = [year for year in range(2010, 2025) for _ in range(year - 2009)]
    return gs.FleetLedger.from_register(
        register, as_of=2024, amount="km", failures=failures, observed_from=2010
    )


def cohort_model(failures=1, years=None, **options):
    stock, counts = gs.FleetLedger(samples.TOTALS).training_data()
    return gs.CohortFailureRegressor(**options).fit(stock[:years], failures * counts[:years])


add("ledger", lambda: gs.FleetLedger(samples.TOTALS), probes.ledger)
add("ledger_from_register", register_ledger, probes.ledger, writer="joblib")
add("cohort", cohort_model, probes.cohort_estimates, probes.cohort_intervals, used=True)
add(
    "cohort_squared_error",
    lambda: cohort_model(loss="squared_error", quiet_period=2),
    probes.cohort_estimates,
    probes.cohort_intervals,
)
add(
    "cohort_few_years",
    partial(cohort_model, years=6),
    probes.cohort_estimates,
    probes.cohort_intervals,
)
add("cohort_no_failures", lambda: cohort_model(failures=0), probes.cohort_estimates)


# Logs of conditions.
def dated_log(frame=samples.GAPPY_READINGS, **options):
    return gs.ConditionLog(frame, series="station", time="time", **options)


def binner(log=None, **options):
    options = {"stresses": probes.stresses(), "bin_width": "180D"} | options
    log = dated_log() if log is None else log
    return gs.ConditionBinner(log, series="station", start="installed", **options)


def binned_log(log=None):
    """A log that holds its bins, and a variant of itself for a scenario."""
    used = binner(log, scenario=WARMER).fit(X_SITES)
    used.transform(X_SITES)
    return used.log


WARMER = gs.Scenario(start="2016-01-01", shift={"temp_c": 2}, factor={"rh_pct": 1.05})
add("log_dates", dated_log, probes.log(), probes.readings("2015-01-01"))
add("log_cache_dir", lambda: dated_log(cache_dir="cache"), probes.log(), used=True)
add(
    "log_time_zone",
    lambda: dated_log(samples.READINGS.assign(time=samples.READINGS["time"].dt.tz_localize("UTC"))),
    probes.log(X_SITES.assign(installed=X_SITES["installed"].dt.tz_localize("UTC"))),
)
add(
    "log_numbers",
    lambda: dated_log(samples.READINGS_BY_AGE),
    probes.log(X_SITES.drop(columns="installed"), start=None, bin_width=0.5),
    probes.readings(5.0, start=None),
    writer="joblib",
)
add(
    "log_episodes",
    lambda: gs.ConditionLog.from_episodes(
        samples.EPISODES, series="station", start="time", stop="stop"
    ),
    probes.log(bin_width=None),
)
add("log_with_variant", binned_log, probes.log(scenario=WARMER), probes.readings("2015-01-01"))
add(
    "log_bins_only",
    lambda: binned_log().bins_only(),
    probes.log(scenario=WARMER),
    step("no readings", lambda log: probes.raises(ValueError, log.until, "2015-01-01")),
)

# Stress laws, scenarios and transformers.
for law, column in [
    (gs.Arrhenius(68, unit="F"), "temp_c"),
    (gs.PowerLaw(70, upper=100, floor=0.01), "rh_pct"),
    (gs.LogLinear(2), "tap"),
]:
    name, values = type(law).__name__, samples.READINGS[[column]]
    add(f"unfitted_{name}", partial(clone, law), probes.transformer(values, fit=True))
    add(f"fitted_{name}", fitted(law, values, None), probes.transformer(values))
add("scenario", lambda: WARMER, probes.scenario)
add(
    "scenario_with_log",
    lambda: gs.Scenario(series={"north": "south"}, log=dated_log()),
    probes.scenario,
)


def condition_summary():
    return gs.ConditionSummary(
        dated_log(),
        series="station",
        start="installed",
        window=1,
        columns=["temp_c"],
        quantiles=[0.9],
        above={"rh_pct": [75]},
        equivalent={"temp_c": (gs.Arrhenius(20), 0.7)},
    )


def operation_stress(**options):
    options = {"column": "tap", "baseline": 100, "window": "365D"} | options
    return gs.OperationStress(
        dated_log(samples.READINGS), series="station", start="installed", **options
    )


def add_transformer(name, build, read=None):
    add(name, lambda: build().fit(X_SITES), probes.transformer(X_SITES, read))


add("unfitted_ConditionBinner", binner, probes.transformer(X_SITES, probes.history, fit=True))
add("unfitted_ConditionSummary", condition_summary, probes.transformer(X_SITES, fit=True))
add("unfitted_OperationStress", operation_stress, probes.transformer(X_SITES, fit=True))
for method in ("joint", "gamma_beta", "mean"):
    add_transformer(f"binner_{method}", partial(binner, method=method), probes.history)
add_transformer("binner_unbinned", partial(binner, bin_width=None, outside="last"), probes.history)
add_transformer("binner_scenario", partial(binner, scenario=WARMER), probes.history)
add_transformer(
    "binner_doubtful_readings",
    lambda: binner(dated_log(samples.READINGS.assign(rh_pct=samples.READINGS["rh_pct"] + 12))),
    probes.history,
)
add_transformer("condition_summary", condition_summary)
add_transformer("operation_stress", operation_stress)
add_transformer("operation_history", partial(operation_stress, every="180D"), probes.history)


# History columns, and models with time-varying covariates.
def history_frame(**options):
    return binner(**options).fit_transform(X_SITES)


def weather_model(model, **options):
    return make_pipeline(binner(**options), clone(model)).fit(X_SITES, Y_SITES)


def weather_profile(model):
    """A stored model has dropped its training histories, so they are given again."""
    training = X_SITES, Y_SITES
    yield (
        "profile",
        gs.quantile_bounds(model, X_SITES[:1], q=0.1, method="profile", training=training),
    )


def what_if(model):
    warmer = gs.with_conditions(model, scenario=gs.Scenario(shift={"temp_c": 3}))
    yield "warmer", gs.predict_lifetimes(warmer, X_SITES[:3]).cumulative_hazard(10.0)
    yield "new log", gs.with_conditions(model, dated_log(samples.READINGS)).score(X_SITES, Y_SITES)
    yield "binning error", gs.binning_error(model, X_SITES[:3], age=5.0)


add("history_frame", history_frame, probes.history, writer="joblib")
add("history_frame_scenario", partial(history_frame, scenario=WARMER), probes.history, used=True)
add("history_frame_objects", lambda: history_frame().astype({"history": object}), probes.history)
add("history_dtype", lambda: history_frame().dtypes, step("names", lambda kinds: kinds.map(str)))
add(
    "pipeline_aft",
    partial(weather_model, gs.WeibullAFT()),
    probes.pipeline(X_SITES, Y_SITES, probes.refit(X_SITES, Y_SITES), probes.forecast(X_SITES)),
    what_if,
    writer="joblib",
    used=True,
)
add(
    "pipeline_ph",
    partial(weather_model, gs.WeibullPH()),
    probes.pipeline(X_SITES, Y_SITES),
    weather_profile,
)
add(
    "pipeline_with_conditions",
    lambda: gs.with_conditions(weather_model(gs.WeibullAFT()), scenario=WARMER),
    probes.pipeline(X_SITES, Y_SITES),
)
add(
    "pipeline_bins_only",
    lambda: gs.with_conditions(model := weather_model(gs.WeibullPH()), model[0].log.bins_only()),
    probes.pipeline(X_SITES, Y_SITES),
)
add(
    "time_varying_model_alone",
    lambda: weather_model(gs.WeibullAFT())[-1],
    probes.estimates,
    step("score", lambda model: model.score(history_frame(), Y_SITES)),
)
add(
    "nested_time_varying",
    lambda: tuple(weather_model(gs.WeibullAFT(shape=shape)) for shape in (2, None)),
    probes.nested_models,
)
add(
    "pipeline_static",
    fitted(make_pipeline(StandardScaler(), gs.WeibullPH()), X, Y),
    probes.pipeline(X, Y),
)

# The Bayesian model. Each different posterior adds about 250 kB to an archive.
BAYES = gs.IPLWeibullBayes(shape_prior=(1, 6), exponent_prior=stats.uniform(0.5, 3.5))
X_TAPS, Y_TAPS = X_SITES[["station", "installed"]][:12], Y_SITES[:12]


def bayes_pipeline():
    model = gs.IPLWeibullBayes(shape_prior=3, alpha_prior=(0.5, 6))
    return make_pipeline(operation_stress(every="730D"), model).fit(X_TAPS, Y_TAPS)


def more_histories(model):
    X = model[0].transform(X_TAPS[:1])
    return probes.partial_fit(X, gs.make_target([7.0], [True], entry=[6.5]))(model[-1])


add_model(
    "bayes",
    BAYES,
    X_STRESS,
    Y_STRESS,
    probes.posterior,
    probes.partial_fit(X_STRESS[:1], gs.make_target([11.5], [True], entry=[10.0])),
    used=True,
)
add("bayes_history", bayes_pipeline, probes.pipeline(X_TAPS, Y_TAPS), more_histories)


# Lifetimes.
def predicted(entry, X):
    return lambda: gs.predict_lifetimes(CATALOGUE[entry].build(), probes.head(X))


def known_modes():
    pump = gs.make_lifetimes("lognormal", sigma=0.4, b10=[20, 25])
    return gs.make_lifetimes("modes", pump=pump, relay=gs.make_lifetimes("exponential", rate=0.01))


for entry, covariates in {
    "aft_static": X,
    "aft_separation": samples.X_SEPARATED,
    "parametric_weibull": None,
    "parametric_weibull3_covariates": X,
    "parametric_lognormal_least_squares": None,
    "parametric_constant_covariate": samples.X_CONSTANT,
    "modes_covariates": X,
    "bathtub": None,
    "bathtub_from_parameters": None,
    "kaplan_meier_groups": samples.X_GROUPS,
    "turnbull": None,
    "pipeline_aft": X_SITES,
    "pipeline_ph": X_SITES,
    "pipeline_with_conditions": X_SITES,
    "bayes": X_STRESS,
    "bayes_history": X_TAPS,
}.items():
    add(f"lifetimes_{entry}", predicted(entry, covariates), probes.lifetimes)
for entry, covariates in {"aft_static": X, "pipeline_aft": X_SITES, "modes_covariates": X}.items():
    batch = predicted(entry, covariates)
    add(f"given_{entry}", lambda batch=batch: batch().given(1.5), probes.curves, used=True)
    add(f"renewed_{entry}", lambda batch=batch: batch().renewed(4.0), probes.curves)
    add(f"slice_{entry}", lambda batch=batch: batch()[1:], probes.curves, probes.remaining_life)
for entry, covariates in {
    "aft_static": X,
    "parametric_lognormal_covariates": X,
    "modes_covariates": X,
    "bathtub": None,
    "kaplan_meier": None,
    "pipeline_ph": X_SITES,
    "bayes": X_STRESS,
}.items():
    batch = predicted(entry, covariates)
    add(f"draw_{entry}", lambda batch=batch: next(iter(batch().draws(1, 0))), probes.curves)
for family, parameters in {
    "exponential": {"rate": 0.02},
    "weibull": {"shape": 3, "scale": [40, 50]},
    "weibull3": {"shape": 2, "scale": 30, "location": 1},
    "lognormal": {"sigma": 0.4, "b10": 25},
    "normal": {"mu": 40, "sigma": 9},
}.items():
    build = partial(gs.make_lifetimes, family, **parameters)
    add(f"known_{family}", build, probes.lifetimes, probes.remaining_life)
add("known_modes", known_modes, probes.lifetimes, probes.incidence, writer="joblib")

# Model selection.
SEARCH = GridSearchCV(
    gs.WeibullAFT(),
    {"alpha": [0.0, 0.5]},
    scoring=gs.evaluation.scorer("integrated_brier_score", horizon=10),
    cv=gs.evaluation.EventStratifiedKFold(2),
)
add("search", fitted(SEARCH, X, Y), probes.search(X, Y), writer="joblib")
add(
    "scorer",
    lambda: gs.evaluation.scorer("brier_score", ages=[20]).set_score_request(sample_weight="w"),
    probes.scorer,
)
add("splitter", lambda: gs.evaluation.EventStratifiedKFold(3, random_state=1), probes.splitter)
add("unfitted_adapter", lambda: gs.evaluation.LifelinesAdapter(gs.WeibullPH()), probes.adapter)
add(
    "adapter",
    lambda: gs.evaluation.LifelinesAdapter(gs.WeibullPH()).fit(
        gs.evaluation.lifelines_frame(X, Y), "time", "event"
    ),
    probes.adapter,
)


# Plans, registers, errors and warnings.
def replacement_plan():
    options = {"horizon": 3, "planned_cost": 1, "failure_cost": 8, "budget": 2} | probes.SEEDED
    return gs.plan_replacements(gs.WeibullAFT().fit(X, Y), X[:8], age=samples.END[:8], **options)


def read_register(text, **options):
    Path("register.csv").write_text(text, "utf-8")
    return gs.io.read_assets("register.csv", as_of="2018-01-01", **options)


def bad_rows_error():
    try:
        read_register(samples.BAD_REGISTER_FILE)
    except gs.io.BadRowsError as error:
        return error
    raise AssertionError("The bad row was accepted.")


def public_names():
    modules = [gs, gs.datasets, gs.evaluation, gs.io, gs.planning, gs.plotting]
    found = {f"{m.__name__}:{name}": getattr(m, name) for m in modules for name in m.__all__}
    return {path: thing for path, thing in found.items() if not inspect.ismodule(thing)}


add("plan", replacement_plan, probes.plan)
add("assets", lambda: read_register(samples.REGISTER_FILE, series="Station"), probes.assets)
add(
    "account",
    lambda: read_register(samples.BAD_REGISTER_FILE, skip_bad_rows=True).account,
    probes.account,
)
add("bad_rows_error", bad_rows_error, probes.exception, step("rows", lambda error: error.rows))
for category in (gs.DataQualityWarning, gs.ExtrapolationWarning, gs.IdentifiabilityWarning):
    add(category.__name__, partial(category, "A finding."), probes.exception)
add("public_names", public_names, probes.public_names)


# Since format 2: categorical covariates, the encoder, and the codes of warnings and errors.
X_MAKERS = X.assign(maker=np.resize(["Ohm", "Volta", "Ampere"], len(X)))
add_model("aft_categories", gs.WeibullAFT(), X_MAKERS, Y)
add(
    "encoder_pipeline",
    lambda: make_pipeline(gs.AssetEncoder(), gs.WeibullPH()).fit(X_MAKERS, Y),
    probes.pipeline(X_MAKERS, Y),
)
add(
    "modes_of_estimators",
    lambda: gs.FailureModeModel(gs.WeibullPH()).fit(None, samples.Y_MODES),
    probes.estimator(None, samples.Y_MODES),
)
FACTS = step("facts", lambda stored: [stored.code, stored.column])
for kind in ("DataQualityWarning", "InputError"):
    add(
        f"coded_{kind}",
        lambda kind=kind: getattr(gs, kind)("A finding.", code="a_code", column="maker"),
        probes.exception,
        FACTS,
    )

X_DATED = X.assign(installed=2025 - samples.END)
CALENDAR = gs.CalendarEffects(gs.WeibullPH(), installed="installed")
FUTURE = step("draws", lambda model: gs.risk_table(model, X_DATED[:3], age=70.0, horizon=3))
add("calendar_effects", fitted(CALENDAR, X_DATED, Y), probes.predictions(X_DATED, Y), FUTURE)
add(
    "calendar_lifetimes",
    lambda: fitted(CALENDAR, X_DATED, Y)().predict_lifetimes(X_DATED[:3]),
    step("band", lambda lifetimes: lifetimes.survival_band([20.0, 70.0])),
)
add(
    "auto_lifetime",
    fitted(
        gs.AutoLifetime(installed="installed", model="weibull-vintage", backtest=False), X_DATED, Y
    ),
    probes.predictions(X_DATED, Y),
    step("comparison", lambda model: model.comparison_["log_likelihood"]),
)
add(
    "forward_scorer",
    lambda: gs.evaluation.forward_scorer(installed="installed", horizon=5, cutoffs=[2015]),
    step("score", lambda scorer: scorer(CALENDAR, X_DATED, Y)),
)
add("all_rows", lambda: gs.evaluation.AllRows(), step("split", lambda cv: list(cv.split(X[:3]))))


# Stored in format_2_more_models.
X_BATCHES = X.assign(batch=np.resize(list("abcdefgh"), len(X)))
Y_REPAIRED = gs.target_from_events(
    pd.Series(np.zeros(len(X))),
    pd.concat([pd.Series(age)[age < samples.END] for age in np.outer([1, 1.2, 1.3], samples.LIFE)]),
    as_of=samples.END,
)
for name, model, data in [
    ("frailty", gs.WeibullFrailty("batch"), X_BATCHES),
    ("clusters", gs.WeibullAFT(cluster="batch"), X_BATCHES),
    ("cure", gs.WeibullCure(), X),
    ("boosted", gs.BoostedHazard(validation_fraction=None, max_iter=3, n_refits=10), X_MAKERS),
    ("lifelines", gs.LifelinesEstimator(WeibullAFTFitter()), X),
]:
    add(name, fitted(model, data, Y), probes.predictions(data, Y), probes.forecast(data))
add(
    "recurrent",
    fitted(gs.RecurrentWeibull(), X, Y_REPAIRED),
    probes.estimates,
    step(
        "risk",
        lambda model: gs.risk_table(model, X, age=samples.END, past=Y_REPAIRED, horizon=2)[:3],
    ),
)
add(
    "kaplan_meier_for_lifelines",
    fitted(gs.KaplanMeierBaseline(), None, Y),
    step("median", lambda model: model.to_lifelines().median_survival_time_),
)


def heated_log():
    log = dated_log(samples.READINGS.assign(load=0.8))
    return gs.transformer_temperatures(log, load="load", ambient=20, cooling="ONAF")


def growing_pipeline():
    stresses = {"hot_spot_c": gs.Arrhenius(80, acceleration=1.29)}
    binner = gs.ConditionBinner(
        heated_log(), series="station", start="installed", stresses=stresses
    )
    model = make_pipeline(binner, gs.WeibullPH()).fit(X_SITES, Y_SITES)
    return gs.with_conditions(model, scenario=gs.Scenario(growth={"load": 0.02}, growth_years=3))


def inspection_pipeline():
    results = pd.DataFrame({"asset": samples.ROWS[::2], "age": samples.END[::2] / 3, "worn": 1})
    options = {"stresses": {"worn": gs.LogLinear()}, "before": {"worn": 0}, "delay": 0.1}
    log = gs.ConditionLog(results, series="asset", time="age")
    binner = gs.ConditionBinner(log, series="asset", outside="carry_forward", **options)
    return make_pipeline(binner, gs.WeibullPH()).fit(X_INSPECTED, Y)


X_INSPECTED = X.assign(asset=samples.ROWS)
add("heated_log", heated_log, step("ageing", gs.insulation_ageing))
add("growing_pipeline", growing_pipeline, probes.predictions(X_SITES, Y_SITES))
add("inspection_pipeline", inspection_pipeline, probes.predictions(X_INSPECTED, Y))


def dask_log():
    import dask.dataframe

    return dated_log(dask.dataframe.from_pandas(samples.GAPPY_READINGS, npartitions=1))


# Keep this last: once Dask is imported, exceptions are pickled through tblib.
add("log_dask", dask_log, probes.log())
