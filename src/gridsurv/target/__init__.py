"""The survival target: censoring, left truncation and the failure mode of each asset."""

from gridsurv.target._ages import make_target
from gridsurv.target._dates import target_from_dates
from gridsurv.target._records import SHORT_INTERVAL_SHARE, Records, at_midpoints, wide_intervals
from gridsurv.target._risk_set import RiskSet
from gridsurv.target._rounding import rounding_step, tie_spacing

__all__ = ["make_target", "target_from_dates"]
