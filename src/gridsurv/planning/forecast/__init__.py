"""Forecasts of failures, stocks of spares and risk tables."""

from ._deduplicate import PROBES, group_identical_assets, unique_rows
from ._fleet import BLOCK_SIZE, Fleet, read_column, read_fleet
from ._forecast import forecast_failures, plan_spares, risk_table
from ._parameter_draws import ParameterDraws, evenly_spaced_subset, representative_draw
from ._periods import period_ends, period_index
from ._renewal import PowerSeries, TimeGrid, depends_on_date, increments
from ._risk_matrix import risk_matrix
