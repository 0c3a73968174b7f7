"""Covariates computed from a log of conditions: summaries, and rates of operation."""

from ._operations import OperationStress, count_switchings, count_tap_operations
from ._summary import ConditionSummary
