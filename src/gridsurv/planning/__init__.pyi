from .forecast import forecast_failures as forecast_failures
from .forecast import plan_spares as plan_spares
from .forecast import risk_matrix as risk_matrix
from .forecast import risk_table as risk_table
from .replacement import ReplacementPlan as ReplacementPlan
from .replacement import best_replacement_age as best_replacement_age
from .replacement import budget_curve as budget_curve
from .replacement import plan_replacements as plan_replacements
