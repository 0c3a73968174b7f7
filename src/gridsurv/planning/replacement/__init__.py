"""Replacement ages, and replacement plans under a budget."""

from gridsurv.planning.replacement._long_run import best_age, long_run_kinds, read_costs
from gridsurv.planning.replacement._plan import ReplacementPlan, budget_curve, plan_replacements
from gridsurv.planning.replacement._replacement_age import (
    N_DRAWS,
    best_replacement_age,
    cost_curves,
)
