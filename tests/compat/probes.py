"""Probes use an object as a program would, through public names only.

Each is a generator of ``(name, result)``. Archives hold the results under those names, so add
steps freely, but never change or remove one.
"""

import copy
import dataclasses
import pkgutil
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import gridsurv as gs
from tests.compat import samples

AGES = [3.0, 8.0, 30.0]
SEEDED = {"n_draws": 20, "random_state": 0}
FINDINGS = (gs.DataQualityWarning, gs.IdentifiabilityWarning, ConvergenceWarning)


def run(probe, subject):
    """The result of each step as plain data, with the classes of the warnings that it gave."""
    results = {}
    with warnings.catch_warnings(record=True) as caught:
        for category in FINDINGS:
            warnings.simplefilter("always", category)
        for name, value in probe(subject):
            warned = {finding.category.__name__: True for finding in caught}
            results[name] = {"value": plain(value), "warnings": warned}
            caught.clear()
    return results


def plain(value):
    """`value` as numbers, text, lists and dicts."""
    if isinstance(value, pd.DataFrame):
        return {"index": plain(value.index), "columns": plain(dict(value.items()))}
    if isinstance(value, pd.Series | pd.Index | np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, BaseEstimator):
        return {"class": type(value).__name__, "parameters": plain(value.get_params(deep=False))}
    if isinstance(value, gs.Scenario):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, gs.ConditionLog):
        return {"series": plain(value.series), "columns": value.columns}
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return value if isinstance(value, bool | int | float | str) else type(value).__name__


def raises(error, function, *arguments, **options):
    try:
        function(*arguments, **options)
    except error:
        return True
    return False


def draw(plot, *arguments, **options):
    ax = Figure().subplots()
    plot(*arguments, ax=ax, **options)
    return ax


def first_curve(plot, *arguments, **options):
    """Five points of the first line that `plot` draws."""
    points = draw(plot, *arguments, **options).lines[0].get_xydata()
    return points[np.linspace(0, len(points) - 1, 5).astype(int)]


def head(X):
    return None if X is None else X[:3]


def fitted_attributes(estimator):
    names = [name for name in dir(estimator) if name.endswith("_") and name[0] != "_"]
    return {name: getattr(estimator, name) for name in names if hasattr(estimator, name)}


def steps(*probes):
    """One probe that runs several in turn."""

    def probe(subject):
        for part in probes:
            yield from part(subject)

    return probe


def step(name, function):
    """A probe of one step."""

    def probe(subject):
        yield name, function(subject)

    return probe


def curves(batch):
    yield "survival", batch.survival(AGES)
    yield "hazard", batch.hazard(AGES)
    yield "quantile", batch.quantile(0.1)
    yield "band", batch.survival_band(AGES)
    yield "draws", [draw.survival(AGES) for draw in batch.draws(2, random_state=0)]


def lifetimes(batch):
    yield from curves(batch)
    yield "length", len(batch)
    yield "cumulative hazard", batch.cumulative_hazard(AGES)
    yield "density", batch.density(AGES)
    yield "sample", batch[:1].sample(2, random_state=0)
    yield "given", batch.given(2.0).cdf(AGES)
    yield "renewed", batch.renewed(2.0).survival(AGES)
    yield "log-likelihood", batch.log_likelihood(samples.Y_SITES[: len(batch)])


remaining_life = step("remaining life", lambda batch: batch[:1].remaining_life(2.0))
incidence = step("incidence", lambda batch: batch.incidence(AGES))


def predictions(X, y):
    """For a lifetime estimator, or a pipeline or search that ends in one."""

    def probe(model):
        yield "predict", model.predict(head(X))
        yield "score", model.score(X, y)
        yield from curves(gs.predict_lifetimes(model, head(X)))

    return probe


def estimates(model):
    yield "parameters", model
    yield "attributes", fitted_attributes(model)
    yield "summary", model.summary()


def estimator(X, y, *more):
    return steps(estimates, predictions(X, y), *more)


def pipeline(X, y, *more):
    def parts(model):
        yield "transformers", [(part, fitted_attributes(part)) for _, part in model.steps[:-1]]
        yield from estimates(model[-1])

    return steps(parts, predictions(X, y), *more)


def refit(X, y):
    return step("refit", lambda model: clone(model).fit(X, y).score(X, y))


def unfitted(X, y):
    def probe(model):
        yield "parameters", model
        yield "not fitted", raises(NotFittedError, model.predict, X)
        yield "fit", clone(model).fit(X, y).score(X, y)

    return probe


def forecast(X, age=4.0, **options):
    options = {"age": [age] * 3, "horizon": 2} | SEEDED | options
    return step("forecast", lambda model: gs.forecast_failures(model, head(X), **options))


def metrics(y):
    """For a model without covariates."""

    def probe(model):
        batch = model.predict_lifetimes()
        yield "Brier score", gs.evaluation.brier_score(y, batch, [20.0, 30.0])
        yield "residuals", gs.evaluation.cox_snell_residuals(y[:5], batch)

    return probe


def refitted_intervals(X):
    """The intervals that need the training data, which a small Weibull model keeps."""

    def probe(model):
        yield "profile", model.summary(method="profile", kind="coef")
        yield "bootstrap", model.summary(0.8, method="bootstrap", n_draws=50, random_state=0)
        yield "B10 life", gs.quantile_bounds(model, head(X), q=0.1, method="profile")

    return probe


def nested_models(pair):
    yield "test", gs.evaluation.likelihood_ratio_test(*pair)
    yield "reversed", raises(ValueError, gs.evaluation.likelihood_ratio_test, *pair[::-1])


def against_new_fit(restricted, X, y):
    """The stored model is recognised as fitted on the same data as one that is fitted now."""
    test = gs.evaluation.likelihood_ratio_test
    return step("test against a new fit", lambda full: test(clone(restricted).fit(X, y), full))


def failure_modes(X):
    def probe(model):
        table = model.mode_table()
        yield "modes", table.assign(note=table["note"] != "")
        yield "parts", {m: fitted_attributes(part) for m, part in model.estimators_.items()}
        yield from incidence(model.predict_lifetimes(head(X)))

    return probe


def bathtub_parts(model):
    yield "parts", model.part_hazards(AGES)


def kernel(model):
    yield "kernel hazard", model.kernel_hazard(AGES)
    yield "kernel band", model.kernel_hazard_band(AGES)
    yield "kernel score", model.kernel_score(None, samples.Y_BATHTUB)


def posterior(model):
    yield "plug-in", model.predict_plug_in(samples.X_STRESS).survival(AGES)
    yield "plot", first_curve(gs.plotting.plot_posterior, model, "exponent")


def partial_fit(X, y):
    return step("partial fit", lambda model: copy.deepcopy(model).partial_fit(X, y).summary())


def ledger(fleet):
    yield "totals", fleet.to_frame()
    yield "stock", fleet.stock()
    model = gs.CohortFailureRegressor(exponent=1, quiet_period=2).fit(*fleet.training_data())
    yield "forecast", gs.forecast_cohort(model, fleet, horizon=2, **SEEDED)


def cohort_estimates(model):
    X, y = gs.FleetLedger(samples.TOTALS).training_data()
    yield "parameters", model
    yield "attributes", fitted_attributes(model)
    yield "predict", model.predict(X)
    yield "score", model.score(X, y)


def cohort_intervals(model):
    fleet = gs.FleetLedger(samples.TOTALS)
    yield "summary", model.summary(**SEEDED)
    yield "forecast", gs.forecast_cohort(model, fleet, horizon=2, installed=50, **SEEDED)


def stresses():
    return {"temp_c": gs.Arrhenius(reference=20), "rh_pct": gs.PowerLaw(reference=70, upper=100)}


def history(frame):
    """A history column is read through a model that is fitted on it."""
    model = gs.WeibullAFT(shape=3).fit(frame, samples.Y_SITES)
    yield "columns", frame.columns
    yield "fit", model.summary()
    yield "future", model.predict_lifetimes(frame[:3]).cumulative_hazard([5.0, 12.0])


def log(X=samples.X_SITES, **options):
    """Bin the log. The stored bins are used if `options` are those that made them."""
    options = {"start": "installed", "bin_width": "180D"} | options

    def probe(stored):
        yield "contents", stored
        binner = gs.ConditionBinner(stored, series="station", stresses=stresses(), **options)
        yield from history(binner.fit_transform(X))
        yield "report", binner.report_

    return probe


def readings(time, start="installed"):
    """For a log that still has its readings."""

    def probe(stored):
        yield "until", stored.until(time)
        summary = gs.ConditionSummary(stored, series="station", start=start, window=1)
        yield "features", summary.fit_transform(samples.X_SITES[:3])

    return probe


def transformer(X, read=None, fit=False):
    """`read` probes the transformed data. By default they are compared as they are."""

    def probe(stored):
        yield "parameters", stored
        fitted = clone(stored).fit(X) if fit else stored
        yield "attributes", fitted_attributes(fitted)
        yield "names", fitted.get_feature_names_out()
        if read is None:
            yield "transform", fitted.transform(X[:6])
        else:
            yield from read(fitted.transform(X))

    return probe


def scenario(stored):
    yield "fields", stored
    plain_log = gs.ConditionLog(samples.READINGS, series="station", time="time")
    yield from log(scenario=stored)(plain_log)


def search(X, y):
    def probe(model):
        yield "best", (model.best_params_, model.best_score_, model.best_estimator_)
        yield "scores", model.cv_results_["mean_test_score"]
        yield "refit", clone(model).fit(X, y).cv_results_["mean_test_score"]

    return steps(probe, predictions(X, y))


def scorer(stored):
    model = gs.WeibullAFT().fit(samples.X, samples.Y)
    yield "score", stored(model, samples.X, samples.Y, samples.WEIGHTS)
    yield "routing", stored.get_metadata_routing().score.requests


def splitter(stored):
    yield "folds", [test[:8] for _, test in stored.split(samples.X, samples.Y)]


def adapter(stored):
    frame = gs.evaluation.lifelines_frame(samples.X, samples.Y)
    yield "model", stored.model
    if hasattr(stored, "model_"):
        yield "score", stored.score(frame)
    yield "refit", copy.copy(stored).fit(frame, "time", "event").score(frame, "concordance_index")


def plan(stored):
    for name in ("schedule", "periods", "summary", "bound", "gap"):
        yield name, getattr(stored, name)
    yield "bars", [bar.get_height() for bar in draw(gs.plotting.plot_plan, stored).patches[:2]]


def account(stored):
    yield "account", stored.to_dict()


def assets(stored):
    X, y = stored
    yield "X", X
    yield "y", {name: y[name] for name in y.dtype.names}
    for name in ("sample_weight", "in_service", "dates", "series", "unit"):
        yield name, getattr(stored, name)
    yield (
        "located",
        stored.located(gs.ConditionLog(samples.READINGS, series="station", time="time")),
    )
    yield from account(stored.account)


def exception(stored):
    yield "class", type(stored).__name__
    yield "message", str(stored)


def public_names(stored):
    """Functions and classes are pickled by the name of the private module that defined them."""
    yield "same", {path: found is pkgutil.resolve_name(path) for path, found in stored.items()}
