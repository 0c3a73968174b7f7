"""How lifelines' fitters are told apart, reconfigured and called."""

import copy
import inspect
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import has_fit_parameter

from gridsurv._messages import listing
from gridsurv._typing import Floats
from gridsurv.base import warn_of_ignored_truncation
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.target import Records

INTERCEPT = "Intercept"
_OUTCOME_ARGUMENTS = (
    *("df", "durations", "event_observed", "entry", "weights", "timeline"),
    *(f"{name}_col" for name in ("duration", "event", "entry", "weights", "start", "stop", "id")),
)
# lifelines puts robust variances in its standard errors only, and not in its covariance matrix.
_ROBUST_ARGUMENTS = ("robust", "cluster_col")


def derives_from(fitter: Any, *names: str) -> bool:
    """Whether `fitter` is of one of lifelines' classes. Asking by name spares importing it."""
    bases = (kind for kind in type(fitter).__mro__ if kind.__module__.startswith("lifelines."))
    return any(kind.__name__ in names for kind in bases)


def is_lifelines_fitter(model: Any) -> bool:
    """Whether `model` is an instance of one of lifelines' fitters, or of a subclass."""
    return derives_from(model, "BaseFitter")


def is_regression(fitter: Any) -> bool:
    """Whether the fitter takes covariates."""
    return derives_from(fitter, "RegressionFitter")


def is_additive(fitter: Any) -> bool:
    """Whether the fitter is Aalen's additive model."""
    return derives_from(fitter, "AalenAdditiveFitter")


def is_parametric(fitter: Any) -> bool:
    """Whether the fitter has a full likelihood, and so a smooth hazard."""
    if derives_from(fitter, "CoxPHFitter"):
        return bool(fitter.baseline_estimation_method != "breslow")
    return derives_from(fitter, "ParametricUnivariateFitter", "ParametricRegressionFitter")


def is_penalised(fitter: Any) -> bool:
    """Whether the fitter shrinks its coefficients."""
    return bool(np.any(getattr(fitter, "penalizer", getattr(fitter, "coef_penalizer", 0))))


def check_fitter(fitter: Any, fit_params: dict[str, Any]) -> None:
    """Refuse what cannot give a lifetime distribution with an honest covariance."""
    if not is_lifelines_fitter(fitter):
        message = f"fitter must be a lifelines fitter, such as CoxPHFitter(); got {fitter!r}."
        raise InputTypeError(message, argument="fitter")
    if derives_from(fitter, "AalenJohansenFitter"):
        raise InputTypeError(
            "AalenJohansenFitter gives the incidence of one cause, which is not a lifetime "
            "distribution. Use FailureModeModel for competing risks.",
            argument="fitter",
        )
    if taken := [name for name in fit_params if name in _OUTCOME_ARGUMENTS]:
        message = f"fit_params has {listing(taken)}, which X, y and sample_weight supply."
        raise InputError(f"{message} Leave that out.", argument="fit_params")
    if robust := [name for name in _ROBUST_ARGUMENTS if fit_params.get(name)]:
        raise InputError(
            f"fit_params has {listing(robust)}, but lifelines keeps no robust covariance matrix, "
            "so forecasts and bands would ignore it. Leave that out.",
            argument="fit_params",
        )


def settings_of(fitter: Any) -> dict[str, Any]:
    """The arguments of the fitter's constructor, as far as it stores them."""
    stored, settings = vars(fitter), {}
    for kind in type(fitter).__mro__:
        if (constructor := vars(kind).get("__init__")) is None or kind is object:
            continue
        arguments = list(inspect.signature(constructor).parameters.values())[1:]
        for name in (argument.name for argument in arguments):
            if key := next((key for key in (name, f"_{name}") if key in stored), None):
                settings[name] = stored[key]
        if not any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
            break
    if settings.get("knots") is not None:  # from which the constructor derived their number
        settings["n_baseline_knots"] = None
    return settings


def with_settings(fitter: Any, changes: dict[str, Any]) -> Any:
    """A new fitter with other settings. It is constructed, since constructors derive attributes."""
    settings = settings_of(fitter)
    if unknown := [name for name in changes if name not in settings]:
        raise InputError(
            f"{type(fitter).__name__} has no parameter {listing(unknown)}. It has "
            f"{', '.join(settings)}.",
            argument="fitter",
        )
    new = type(fitter)(**settings | changes)
    # lifelines advises choosing another optimiser by setting these on a fitter.
    vars(new).update({n: v for n, v in vars(fitter).items() if n.startswith("_scipy_fit_")})
    return new


def strata_of(fitter: Any, fit_params: dict[str, Any]) -> list[Any]:
    """The names of the columns that stratify a Cox model."""
    strata = fit_params.get("strata") or vars(fitter).get("strata") or []
    return list(strata) if isinstance(strata, list | tuple) else [strata]


def fit_copy(
    fitter: Any, frame: pd.DataFrame, records: Records, weights: Floats, options: dict[str, Any]
) -> Any:
    """A copy of `fitter`, fitted to the covariates in `frame` with the further `options`."""
    fitter = copy.deepcopy(fitter)
    fit, columns = _outcome_columns(fitter, records)
    if (weights != 1).any():
        if derives_from(fitter, "BreslowFlemingHarringtonFitter"):
            message = f"{type(fitter).__name__} ignores weights. Use NelsonAalenFitter."
            raise InputTypeError(message, argument="sample_weight")
        columns["weights"] = weights
    # SLSQP's usual tolerance, on the mean per asset, leaves a large fit far from its maximum.
    if is_parametric(fitter) and getattr(fitter, "_scipy_fit_method", "SLSQP") == "SLSQP":
        options = {"fit_options": {"ftol": 1e-10, "maxiter": 1000}} | options
    # lifelines changes NumPy's error handling and leaves it so, and overflows in its searches.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        # The estimator has given its own warning of these.
        warnings.filterwarnings("ignore", "It appears your weights are not integers")
        if is_regression(fitter):
            if "regressors" not in options:
                options = _default_regressors(fitter, list(frame), records) | options
            table = frame.assign(**{f"{name}__": values for name, values in columns.items()})
            fit(table, **{f"{name}_col": f"{name}__" for name in columns}, **options)
        else:
            names = {"duration": "durations", "event": "event_observed"}
            fit(**{names.get(name, name): values for name, values in columns.items()}, **options)
    return fitter


def _outcome_columns(fitter: Any, records: Records) -> tuple[Any, dict[str, Any]]:
    """The method that fits these records, and their fields under the names that it has for them."""
    if has_fit_parameter(fitter, "start_col"):
        return fitter.fit, {"start": records.entry, "stop": records.time, "event": records.event}
    fit, columns = fitter.fit, {"duration": records.time, "event": records.event}
    if records.interval.any():
        # lifelines takes logarithms of both ends, and its event means an exactly known age.
        lower = np.maximum(records.lower, 1e-12 * records.time)
        upper = np.where(records.event, records.time, np.inf)
        fit = fitter.fit_interval_censoring
        columns = {"lower_bound": lower, "upper_bound": upper, "event": records.exact}
    if not records.entry.any():
        return fit, columns
    if has_fit_parameter(fitter, "entry") or has_fit_parameter(fitter, "entry_col"):
        return fit, columns | {"entry": records.entry}
    warn_of_ignored_truncation(type(fitter).__name__)
    return fit, columns


def _default_regressors(fitter: Any, names: list[str], records: Records) -> dict[str, Any]:
    """Which covariates act on which parameter, for the fitters that leave that to their caller.

    Left alone, lifelines would put every covariate on every parameter, and add no intercept.
    """
    if not has_fit_parameter(fitter, "regressors") or fitter.regressors:
        return {}
    parameters = fitter._fitted_parameter_names
    location = next((name for name in ("beta_", "mu_") if name in parameters), None)
    formula = " + ".join(["1", *(f"`{name}`" for name in names)])
    options: dict[str, Any] = {
        "regressors": {p: formula if location in (p, None) else "1" for p in parameters}
    }
    if derives_from(fitter, "GeneralizedGammaRegressionFitter"):
        # Its own start is a life of one unit, from which it seldom converges. This is a Weibull.
        mu = np.append(np.log(np.quantile(records.time, 0.9)), np.zeros(len(names)))
        options["initial_point"] = {"mu_": mu, "sigma_": np.log([0.5]), "lambda_": np.ones(1)}
    return options


def covariance_of(fitter: Any, design: Floats) -> Floats:
    """The covariance of a parametric regression's ``params_``.

    lifelines 0.30 inverts a Hessian whose parameters are in alphabetical order, and then labels and
    unscales it as if they were in the model's order. Those differ for the generalised gamma, and
    with ten or more knots, pieces or numbered strata.
    """
    names = fitter.params_.index.get_level_values(0).to_numpy(str)
    place = np.argsort(np.argsort(names, kind="stable"))
    spread = design.std(axis=0, ddof=1)
    scale = np.outer(*[np.where(spread < 1e-8, 1.0, spread)] * 2)
    return (np.asarray(fitter.variance_matrix_, float) * scale)[np.ix_(place, place)] / scale


def design_matrix(fitter: Any, frame: pd.DataFrame, columns: pd.Index) -> Floats:
    """A fitted regression's design matrix, with the `columns` that label its coefficients."""
    if not len(columns) or not len(frame):
        return np.empty((len(frame), len(columns)))
    design = fitter.regressors.transform_df(frame)
    return (design if columns.nlevels == 2 else design["beta_"])[columns].to_numpy(float)
