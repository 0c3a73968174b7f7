"""Import paths of earlier releases."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import lazy_loader

# For each module that lost public names, the package that now defines each of them.
MOVED_NAMES = {
    "gridsurv.distributions": {"Lifetimes": "gridsurv"},
    "gridsurv.estimators": {},
    "gridsurv.fitting": {},
    "gridsurv.ledger": {"FleetLedger": "gridsurv"},
    "gridsurv.evaluation": {
        "compare_models": "gridsurv",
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
# Programs could reach these as attributes, since using any estimator imported them.
_IMPLICIT_PACKAGES = (*_REMOVED_PACKAGES, "conditions", "exceptions", "target")

Lookup = Callable[[str], Any]


def attach_names(package: str, file: str) -> tuple[Lookup, Callable[[], list[str]], list[str]]:
    """A package's ``__getattr__``, ``__dir__`` and ``__all__``: from its stub and its past."""
    lookup, _, names = lazy_loader.attach_stub(package, file)
    moved = MOVED_NAMES.get(package, {})
    names = sorted([*names, *moved])

    def find(name: str) -> Any:
        if name in moved:
            return getattr(import_module(moved[name]), name)
        if package == "gridsurv" and name in _IMPLICIT_PACKAGES:
            return import_module(f"gridsurv.{name}")
        return lookup(name)

    return find, names.copy, names


class _RemovedModules(MetaPathFinder, Loader):
    """Creates a removed module on import, with its names forwarded to their new homes."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.startswith("gridsurv.") and name.removeprefix("gridsurv.") in _REMOVED_PACKAGES:
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        moved = MOVED_NAMES[module.__name__]
        vars(module).update({name: getattr(import_module(moved[name]), name) for name in moved})
        vars(module)["__all__"] = list(moved)


sys.meta_path.append(_RemovedModules())
