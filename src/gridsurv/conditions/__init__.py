"""From sensor series to covariates."""

from gridsurv.conditions.binning._binning import usable_steps
from gridsurv.conditions.binning._stress_laws import (
    Arrhenius,
    LogLinear,
    PowerLaw,
    StressLaw,
    check_stresses,
)
from gridsurv.conditions.features._counting import count_switchings, count_tap_operations
from gridsurv.conditions.features._operations import OperationStress
from gridsurv.conditions.features._summary import ConditionSummary
from gridsurv.conditions.history._binner import ConditionBinner
from gridsurv.conditions.history._fitted_models import (
    as_fitted,
    binning_error,
    rewind_logs,
    with_conditions,
)
from gridsurv.conditions.history._scenario import Scenario
from gridsurv.conditions.log._log import ConditionLog

__all__ = ["Arrhenius", "ConditionBinner", "ConditionLog", "LogLinear", "PowerLaw", "Scenario"]
