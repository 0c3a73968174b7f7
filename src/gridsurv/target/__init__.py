"""The target: what is known of each asset's life."""

from gridsurv.target._ages import make_target
from gridsurv.target._dates import target_from_dates

__all__ = ["make_target", "target_from_dates"]
