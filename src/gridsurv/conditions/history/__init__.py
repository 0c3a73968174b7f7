"""Time-varying covariates: each asset's history of conditions, and scenarios for its future."""

from ._binner import ConditionBinner
from ._fitted_models import as_fitted, binning_error, rewind_logs, with_conditions
from ._scenario import Scenario
from ._transformer import LogTransformer
