"""Fleets known only by their yearly totals: the ledger, its model, forecasts and plans."""

from gridsurv.cohort._estimator import CohortFailureRegressor
from gridsurv.cohort._forecast import CohortForecaster, fitted_regressor, forecast_cohort
from gridsurv.cohort._ledger import FleetLedger, check_ledger, ledger_warnings
from gridsurv.cohort._plan import cohort_replacement_curve, plan_cohort_replacements
