"""Competing risks: one lifetime model for each failure mode."""

from gridsurv.models.competing_risks._estimator import FailureModeModel
from gridsurv.models.competing_risks._lifetimes import CompetingLifetimes
