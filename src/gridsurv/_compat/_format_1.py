"""The migration of pickles from commit 9c470ae, which held every object as it was in memory.

Such a pickle names each class by its private module. `find` supplies a class for each name:

- A `Stored` class is itself, and its ``__setstate__`` calls `migrate`.
- Any other class that still exists gets a stand-in, which renames its fields as it is loaded and
  then turns into the real class.
- A class that is gone loads as a plain record, which its owner's migration takes apart.

A pickle completes its inner objects first, so each migration finds its parts already migrated.
"""

from dataclasses import fields, is_dataclass
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from gridsurv._compat._hooks import has_old_hooks
from gridsurv.base import Finding, LifetimeEstimator, Stored
from gridsurv.base.likelihood import Fit
from gridsurv.base.likelihood._estimator import TrainingFingerprint
from gridsurv.models.bathtub._intervals import ROWS, BathtubParameterisation
from gridsurv.models.parametric._family_lifetimes import FamilyParameterisation

State = dict[str, Any]

# New class names, by the class's new package and its old name.
_CLASS_NAMES = {
    ("cohort", "CountLaws"): "NegativeBinomials",
    ("cohort", "Scatter"): "DispersionPosterior",
    ("conditions.history", "Bins"): "BinnedLog",
    ("conditions.history", "Source"): "HistorySource",
    ("models.bayes", "Assets"): "AssetBatch",
    ("models.bayes", "ChangingPredictiveLifetimes"): "TimeVaryingStressPredictive",
    ("models.bayes", "PredictiveLifetimes"): "ConstantStressPredictive",
    ("models.bayes", "Stress"): "LogStress",
    ("models.competing_risks", "_Mode"): "ModeStatistics",
    ("models.parametric", "WeibullCoordinates"): "WeibullParameterisation",
}
# New attribute names, by the new name of the class or of one of its bases.
_ATTRIBUTE_NAMES = {
    "BathtubFit": {"peaks": "maxima", "established": "significant_parts"},
    "BathtubKernel": {"_guided": "_imputed_share", "_fit": "_search"},
    "BathtubLikelihood": {"visits": "exposure_ages", "visit_weights": "exposure_weights"},
    "BinnedLog": {"tick": "age_unit"},
    "CohortFailureRegressor": {"_scatter": "_dispersion_posterior"},
    "DispersionPosterior": {"laws": "grid"},
    "FleetLedger": {"_doubts": "_warnings"},
    "IPLWeibullBayes": {"_assets": "_batches"},
    "Lifetimes": {"_uncertainty": "uncertainty"},
    "Posterior": {
        "scale_order": "scale_tail_index",
        "inverse_order": "inverse_shape_tail_index",
        "hidden_tail": "mean_is_truncated",
    },
    "StressScales": {"top": "maximum"},
    "Timeline": {"typical": "fill_weights", "gaps": "gap_weights", "thin": "short_record"},
}


class _OldFinding(NamedTuple):
    message: str
    category: type[Warning]
    disqualifies: bool
    unsound: bool


class _Record(SimpleNamespace):
    """An instance of a class that no longer exists."""


_REMOVED = {
    "Coordinates": _Record,
    "FamilyFit": _Record,
    "_Candidate": _Record,
    "Finding": _OldFinding,
}


@cache
def find(package: str, name: str) -> Any:
    """What stands for `name` from an old module whose contents are now in `package`."""
    if package == "models.parametric" and name in _REMOVED:
        return _REMOVED[name]
    name, path = _CLASS_NAMES.get((package, name), name), f"gridsurv.{package}"
    for file in iter_modules(import_module(path).__path__):
        if (found := vars(import_module(f"{path}.{file.name}")).get(name)) is not None:
            needs_stand_in = isinstance(found, type) and is_dataclass(found)
            return _stand_in(found) if needs_stand_in and not issubclass(found, Stored) else found
    raise AttributeError(f"{name!r} is no longer in {path}.")


def _stand_in(real: type) -> type:
    def set_state(self: Any, state: State) -> None:
        object.__setattr__(self, "__class__", real)
        vars(self).update(migrate(self, state))

    return type(real.__name__, (real,), {"__setstate__": set_state, "__module__": real.__module__})


def migrate(instance: Any, state: State) -> State:
    """The attributes that `instance` has today, given those that it had in format 1."""
    names = [c.__name__ for c in type(instance).__mro__ if c.__module__.startswith("gridsurv.")]
    if "Lifetimes" in names and has_old_hooks(type(instance)):
        return state  # A user's subclass keeps the old names of its hooks and its fields.
    for name in names:
        state = {_ATTRIBUTE_NAMES.get(name, {}).get(key, key): v for key, v in state.items()}
    for name in reversed(names):
        if name in _STEPS:
            _STEPS[name](instance, state)
    if is_dataclass(instance):
        # Anything but a field was a cache.
        return {f.name: state[f.name] for f in fields(instance) if f.name in state}
    return state


def _audit(audit: Any, state: State) -> None:
    texts = state.pop("doubts")
    state["findings"] = {text: {"code": "suspect_readings"} for text in texts}
    if texts and state["counts"]["capped"].any():
        state["findings"][texts[-1]] = {"code": "capped_readings"}


def _log(log: Any, state: State) -> None:
    state["_cache"] = state.pop("_timelines") | state.pop("_audits")


def _binner(binner: Any, state: State) -> None:
    if "_doubts" in state:
        state["_warned"] = [text for texts in state.pop("_doubts") for text in texts]


def _fitted_lifetimes(lifetimes: Any, state: State) -> None:
    # These lifetimes hold standardised covariates, so they need no centre or spread.
    old, none = state.pop("_coordinates"), np.empty(0)
    state["_parameterisation"] = FamilyParameterisation(old.family, old.unit, none, none, np.inf)


def _estimator(estimator: LifetimeEstimator, state: State) -> None:
    if "n_features_in_" in state:
        state.setdefault("categories_", {})
    if "_glimpse" in state:
        parts = [state.pop(name, {}) for name in ("_glimpse", "_totals", "_stresses", "_binning")]
        state["_training_fingerprint"] = TrainingFingerprint(*parts)


def _adopt(estimator: Any, state: State, findings: list[Finding], **parts: Any) -> None:
    """Give a maximum-likelihood estimator its `Fit`, and the attributes that follow from it."""
    settings = {name: value for name, value in state.items() if name == name.strip("_")}
    state["_settings"] = settings | state.get("_settings", {})
    state.setdefault("_data", None)
    value = state["log_likelihood_"]
    fit = Fit(
        **parts,
        findings=findings,
        log_likelihood=value,
        n_parameters=state["aic_"] / 2 + value,
        penalised=state["_settings"].get("alpha", 0) > 0,
        n_iter=state["n_iter_"],
    )
    vars(estimator).update(state)
    estimator._adopt(fit)
    state.update(vars(estimator))


def _findings(names: list[str], undetermined: Any, doubt: str | None, code: str) -> list[Finding]:
    """Findings that mark the same rows as undetermined, and give the same caveat, as before."""
    rows = [name for name, unknown in zip(names, undetermined, strict=True) if unknown]
    marked = Finding("unestimated", "The data did not determine these rows.", {"parameters": rows})
    return [Finding(code, doubt), marked] if doubt else [marked]


def _weibull(model: Any, state: State) -> None:
    if "_parameters" not in state:
        return
    del state["_natural"], state["_natural_factor"]
    names, shape = ["scale", "shape", *state["coef_names_"]], state["_settings"]["shape"]
    doubt = (state.pop("_caveat") or "").removeprefix("Bands and draws from this fit are unsound. ")
    _adopt(
        model,
        state,
        _findings(names, state.pop("_undetermined"), doubt, "unidentified_parameters"),
        parameterisation=state.pop("_coordinates"),
        names=names,
        parameters=state.pop("_parameters"),
        factor=state.pop("_factor"),
        fixed={} if shape is None else {"shape": shape},
    )


def _family(model: Any, state: State) -> None:
    if "_best" not in state:
        return
    best = state.pop("_best")
    fit, old = best.fit, best.fit.coordinates
    own = FamilyParameterisation(old.family, old.unit, fit.centre, fit.spread, fit.first_failure)
    names = [*own.names, *state["coef_names_"]]
    # The old order was mu, sigma, the covariates and the location.
    undetermined = best.unknown[np.r_[0, 1, own.positions(len(best.unknown))[2:]]]
    doubt = next((finding.message for finding in best.findings if finding.unsound), None)
    code = "parameter_at_bound" if fit.at_bound.any() else "unidentified_parameters"
    _adopt(
        model,
        state,
        _findings(names, undetermined, doubt, code),
        parameterisation=own,
        names=names,
        parameters=fit.parameters,
        factor=fit.factor,
        fixed={} if fit.estimated[0] else {"shape": 1.0},
    )


def _bathtub(model: Any, state: State) -> None:
    if "_curve" not in state:
        return
    if state["_search"] is None:  # It came from known parameters.
        state["_fit"] = state.pop("_search")
        model._set_curve(state["_curve"])
        state.update(vars(model))
        return
    own, parameters, factor = BathtubParameterisation.of(state["_search"])
    parts = {"parameterisation": own, "parameters": parameters, "factor": factor}
    _adopt(model, state, [], **parts, names=list(ROWS), fixed={})


def _failure_modes(model: Any, state: State) -> None:
    if "_details" in state:
        state["covariance_"] = block_diag(*(m.covariance_ for m in state["estimators_"].values()))


# The steps of a base class run before those of its subclasses.
_STEPS = {
    "Audit": _audit,
    "BaseWeibull": _weibull,
    "BathtubKernel": _bathtub,
    "ConditionBinner": _binner,
    "ConditionLog": _log,
    "FailureModeModel": _failure_modes,
    "FittedLifetimes": _fitted_lifetimes,
    "LifetimeEstimator": _estimator,
    "ParametricLifetime": _family,
}
