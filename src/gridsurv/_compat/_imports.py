"""The import paths of earlier releases, for programs and for pickles of format 1."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import lazy_loader

# For each package that lost public names, the package that exports each of them now.
_MOVED_NAMES = {
    "gridsurv.distributions": {"Lifetimes": "gridsurv"},
    "gridsurv.estimators": {},
    "gridsurv.fitting": {},
    "gridsurv.ledger": {"FleetLedger": "gridsurv"},
    "gridsurv.evaluation": {
        "compare_models": "gridsurv",
        "forward_scorer": "gridsurv.selection",
        "likelihood_ratio_test": "gridsurv.base",
    },
    "gridsurv.planning": {
        "backtest_cohort": "gridsurv",
        "backtest_failures": "gridsurv",
        "cohort_replacement_curve": "gridsurv",
        "forecast_cohort": "gridsurv",
        "plan_cohort_replacements": "gridsurv",
    },
}
_REMOVED_PACKAGES = ("distributions", "estimators", "fitting", "ledger")
# Programs could reach these as attributes of gridsurv, since using an estimator imported them.
_IMPLICIT_PACKAGES = (*_REMOVED_PACKAGES, "conditions", "exceptions", "target")

# Pickles of format 1 name private modules. Here are those modules, under the package that now holds
# their contents.
_REMOVED_MODULES = {
    "_numerics": ["fitting._newton"],
    "base": [
        "distributions._lifetimes",
        "distributions._uncertainty",
        "estimators._base",
        "estimators._covariates",
        "estimators._pipelines",
    ],
    "base.likelihood": ["evaluation._nested"],
    "cohort": [
        "estimators._cohort",
        "fitting._cohort",
        "fitting._scatter",
        "ledger._ledger",
        "planning._cohort_forecast",
        "planning._cohort_plan",
    ],
    "conditions.binning": [
        "conditions._audit",
        "conditions._binning",
        "conditions._laws",
        "conditions._summaries",
        "conditions._timeline",
    ],
    "conditions.features": [
        "conditions._counting",
        "conditions._features",
        "conditions._operations",
    ],
    "conditions.history": [
        "conditions._binner",
        "conditions._column",
        "conditions._histories",
        "conditions._scenario",
        "conditions._sites",
        "estimators._what_if",
    ],
    "conditions.log": ["conditions._distributed", "conditions._log", "conditions._readings"],
    "evaluation": ["estimators._quantile_bounds"],
    "io.parsing": ["io._account"],
    "io.readers": ["io._assets", "io._conditions", "io._ledger"],
    "models": ["distributions._known"],
    "models.bathtub": [
        "distributions._bathtub",
        "estimators._bathtub",
        "fitting._age_table",
        "fitting._bathtub",
        "fitting._bathtub_likelihood",
        "fitting._bathtub_uncertainty",
        "fitting._kernel_hazard",
    ],
    "models.bayes": [
        "distributions._posterior",
        "distributions._predictive",
        "distributions._priors",
        "distributions._stress",
        "estimators._bayes",
        "fitting._power_law",
    ],
    "models.competing_risks": ["distributions._competing", "estimators._failure_modes"],
    "models.kaplan_meier": [
        "distributions._step_curve",
        "distributions._steps",
        "estimators._kaplan_meier",
    ],
    "models.parametric": [
        "distributions._families",
        "distributions._weibull",
        "estimators._family_checks",
        "estimators._parametric",
        "estimators._weibull",
        "fitting._families",
        "fitting._weibull",
    ],
    "planning.forecast": ["planning._forecast", "planning._risk"],
    "planning.replacement": ["planning._plan", "planning._replacement_age"],
    "selection": ["evaluation._comparison", "planning._backtest", "planning._cohort_backtest"],
    "target": ["distributions._risk_set"],
}
_NEW_PACKAGE = {f"gridsurv.{old}": new for new, olds in _REMOVED_MODULES.items() for old in olds}

Lookup = Callable[[str], Any]


def attach_names(package: str, file: str) -> tuple[Lookup, Callable[[], list[str]], list[str]]:
    """A package's ``__getattr__``, ``__dir__`` and ``__all__``, from its stub and its past."""
    lookup, _, names = lazy_loader.attach_stub(package, file)
    moved = _MOVED_NAMES.get(package, {})
    names = sorted([*names, *moved])

    def find(name: str) -> Any:
        if name in moved:
            return getattr(import_module(moved[name]), name)
        if package == "gridsurv" and name in _IMPLICIT_PACKAGES:
            return import_module(f"gridsurv.{name}")
        return lookup(name)

    return find, names.copy, names


def _find_private(module: str, name: str) -> Any:
    if name.startswith("__"):  # Tools probe every imported module for such names.
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return import_module("gridsurv._compat._format_1").find(_NEW_PACKAGE[module], name)


class _RemovedModules(MetaPathFinder, Loader):
    """Creates a removed module when it is imported, with its names forwarded to their new homes."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in _NEW_PACKAGE:
            return ModuleSpec(name, self)
        if name.startswith("gridsurv.") and name.removeprefix("gridsurv.") in _REMOVED_PACKAGES:
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in _NEW_PACKAGE:
            vars(module)["__getattr__"] = partial(_find_private, module.__name__)
        else:
            moved = _MOVED_NAMES[module.__name__]
            vars(module).update({name: getattr(import_module(moved[name]), name) for name in moved})
            vars(module)["__all__"] = list(moved)


sys.meta_path.append(_RemovedModules())
