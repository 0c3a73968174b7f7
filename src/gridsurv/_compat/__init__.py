"""Everything that exists only for programs and stored objects from earlier releases.

The rest of gridsurv calls these three functions. Importing this package imports no model.
"""

from importlib import import_module
from typing import Any

from gridsurv._compat._hooks import adopt_old_hooks
from gridsurv._compat._imports import attach_names


def migrate(instance: Any, state: Any, number: int) -> dict[str, Any]:
    """Bring the stored `state` of `instance` from the format `number` to the current one."""
    return import_module(f"gridsurv._compat._format_{number}").migrate(instance, state)
