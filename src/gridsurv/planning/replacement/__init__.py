"""Replacement ages, and replacement plans under a budget."""

from ._long_run import optimal_age, read_costs
from ._plan import ReplacementPlan, budget_curve, plan_replacements
from ._replacement_age import best_replacement_age, fleet_cost_curves
