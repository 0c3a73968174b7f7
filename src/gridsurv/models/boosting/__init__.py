"""Gradient boosting of the hazard, on a parametric baseline."""

from ._estimator import BoostedHazard
