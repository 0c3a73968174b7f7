"""Replacement ages, and replacement plans under a budget."""

from gridsurv.planning.replacement._long_run import optimal_age, read_costs
from gridsurv.planning.replacement._plan import ReplacementPlan, budget_curve, plan_replacements
from gridsurv.planning.replacement._replacement_age import best_replacement_age, fleet_cost_curves
