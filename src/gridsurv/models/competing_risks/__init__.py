"""Competing risks: one lifetime model for each failure mode."""

from ._estimator import FailureModeModel
from ._lifetimes import CompetingLifetimes
