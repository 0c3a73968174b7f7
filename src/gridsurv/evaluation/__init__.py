"""Scores, fit tests and the comparison of models."""

from gridsurv._compat import attach_names

__getattr__, __dir__, __all__ = attach_names(__name__, __file__)


# These names in the stub are for other packages of gridsurv, and are not public.
_INTERNAL = {"BrierPlan", "METRICS", "Scorer", "age_slices", "hazard_over", "named_columns"}
_INTERNAL |= {"quantile_bounds", "read_lifetimes", "read_outcomes", "share_out"}
__all__ = [name for name in __all__ if name not in _INTERNAL]
