"""From sensor series to covariates."""

from gridsurv.conditions._binner import ConditionBinner
from gridsurv.conditions._laws import Arrhenius, LogLinear, PowerLaw
from gridsurv.conditions._log import ConditionLog
from gridsurv.conditions._scenario import Scenario

__all__ = ["Arrhenius", "ConditionBinner", "ConditionLog", "LogLinear", "PowerLaw", "Scenario"]
