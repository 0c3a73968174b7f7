"""Forecasts of failures, stocks of spares and risk tables."""

from gridsurv.planning.forecast._deduplicate import PROBES, group_identical_assets, unique_rows
from gridsurv.planning.forecast._fleet import BLOCK_SIZE, Fleet, read_column, read_fleet
from gridsurv.planning.forecast._forecast import forecast_failures, plan_spares, risk_table
from gridsurv.planning.forecast._parameter_draws import (
    ParameterDraws,
    evenly_spaced_subset,
    representative_draw,
)
from gridsurv.planning.forecast._periods import period_ends, period_index
from gridsurv.planning.forecast._renewal import PowerSeries, TimeGrid, depends_on_date, increments
