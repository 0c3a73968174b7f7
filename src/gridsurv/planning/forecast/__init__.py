"""Forecasts of failures, spares and risk tables."""

from gridsurv.planning.forecast._deduplicate import distinct, find_kinds
from gridsurv.planning.forecast._fleet import (
    BLOCK,
    UNKNOWN_REMEDY,
    Fleet,
    per_asset,
    read_column,
    read_fleet,
)
from gridsurv.planning.forecast._forecast import forecast_failures, plan_spares
from gridsurv.planning.forecast._parameter_draws import draw_seed, spread, typical, versions
from gridsurv.planning.forecast._periods import period_ends, period_index
from gridsurv.planning.forecast._renewal import (
    FINE,
    PROBES,
    Grid,
    Series,
    depends_on_date,
    increments,
    new_asset_chances,
    steps_per_period,
)
from gridsurv.planning.forecast._risk import risk_table
