"""From sensor series to covariates.

The subpackages build on each other in the order ``log``, ``binning``, ``history``, ``features``.
"""

from gridsurv.conditions.binning import Arrhenius, LogLinear, PowerLaw, StressLaw
from gridsurv.conditions.features import (
    ConditionSummary,
    OperationStress,
    count_switchings,
    count_tap_operations,
)
from gridsurv.conditions.history import (
    ConditionBinner,
    Scenario,
    as_fitted,
    binning_error,
    rewind_logs,
    with_conditions,
)
from gridsurv.conditions.log import ConditionLog

__all__ = [
    "Arrhenius",
    "ConditionBinner",
    "ConditionLog",
    "ConditionSummary",
    "LogLinear",
    "OperationStress",
    "PowerLaw",
    "Scenario",
    "binning_error",
    "count_switchings",
    "count_tap_operations",
    "with_conditions",
]
