"""From sensor series to covariates."""

from gridsurv.conditions.binning._stress_laws import Arrhenius, LogLinear, PowerLaw
from gridsurv.conditions.history._binner import ConditionBinner
from gridsurv.conditions.history._scenario import Scenario
from gridsurv.conditions.log._log import ConditionLog

__all__ = ["Arrhenius", "ConditionBinner", "ConditionLog", "LogLinear", "PowerLaw", "Scenario"]
