from . import datasets as datasets
from .conditions import Arrhenius as Arrhenius
from .conditions import ConditionBinner as ConditionBinner
from .conditions import ConditionLog as ConditionLog
from .conditions import LogLinear as LogLinear
from .conditions import PowerLaw as PowerLaw
from .conditions import Scenario as Scenario
from .distributions import Lifetimes as Lifetimes
from .estimators._pipelines import predict_lifetimes as predict_lifetimes
from .estimators._weibull import WeibullAFT as WeibullAFT
from .estimators._weibull import WeibullPH as WeibullPH
from .exceptions import DataQualityWarning as DataQualityWarning
from .exceptions import IdentifiabilityWarning as IdentifiabilityWarning
from .target import make_target as make_target
from .target import target_from_dates as target_from_dates

__version__: str
