"""Time-varying covariates: each asset's history of conditions, and scenarios for its future."""

from gridsurv.conditions.history._binner import ConditionBinner
from gridsurv.conditions.history._fitted_models import (
    as_fitted,
    binning_error,
    rewind_logs,
    with_conditions,
)
from gridsurv.conditions.history._scenario import Scenario
from gridsurv.conditions.history._transformer import LogTransformer
