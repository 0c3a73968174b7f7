"""Scores, calibration and goodness-of-fit tests for lifetime models."""

from gridsurv._compat import attach_names

# The stub lists every name that can be imported. Those left out here are internal to gridsurv.
__all__ = [
    "AllRows",
    "EventStratifiedKFold",
    "LifelinesAdapter",
    "brier_score",
    "calibration_error",
    "calibration_table",
    "capture_curve",
    "compare_models",
    "concordance_index",
    "cox_snell_residuals",
    "forward_scorer",
    "goodness_of_fit",
    "integrated_brier_score",
    "lifelines_frame",
    "likelihood_ratio_test",
    "scorer",
]
__getattr__, __dir__ = attach_names(__name__, __file__)[0], __all__.copy
