"""Covariates computed from a log of conditions: summaries, and rates of operation."""

from gridsurv.conditions.features._counting import count_switchings, count_tap_operations
from gridsurv.conditions.features._operations import OperationStress
from gridsurv.conditions.features._summary import ConditionSummary
