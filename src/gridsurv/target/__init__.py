"""The survival target: censoring, left truncation and the failure mode of each asset."""

from ._age_range import greatest_regular_age, oldest_supported_age, typical_age_range
from ._ages import make_target
from ._calendar import PERIOD_SLACK, Calendar, installed_column, without_column
from ._dates import target_from_dates
from ._events import target_from_events
from ._midpoints import (
    SHORT_INTERVAL_SHARE,
    at_midpoints,
    require_datable,
    undatable_intervals,
    wide_intervals,
)
from ._records import Records
from ._risk_set import RiskSet
from ._rounding import rounding_step, tie_spacing

__all__ = ["make_target", "target_from_dates", "target_from_events"]
