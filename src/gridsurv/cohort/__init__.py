"""Fleets known only by their yearly totals: the ledger, its model, forecasts and plans."""

from gridsurv.cohort._estimator import CohortFailureRegressor
from gridsurv.cohort._forecast import (
    check_ledger,
    fitted_regressor,
    forecast_cohort,
    forecast_columns,
)
from gridsurv.cohort._ledger import FleetLedger, ledger_warnings
from gridsurv.cohort._plan import cohort_replacement_curve, plan_cohort_replacements
