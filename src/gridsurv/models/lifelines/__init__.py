"""lifelines' fitters as gridsurv estimators."""

from ._estimator import LifelinesEstimator
from ._fitters import is_lifelines_fitter
