"""Fleets known only by their yearly totals: the ledger, its model, forecasts and plans."""

from ._estimator import CohortFailureRegressor
from ._forecast import CohortForecaster, fitted_regressor, forecast_cohort
from ._ledger import FleetLedger, check_ledger, ledger_warnings
from ._plan import cohort_replacement_curve, plan_cohort_replacements
