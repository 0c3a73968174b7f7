from .forecast._forecast import forecast_failures as forecast_failures
from .forecast._forecast import plan_spares as plan_spares
from .forecast._risk import risk_table as risk_table
from .replacement._plan import ReplacementPlan as ReplacementPlan
from .replacement._plan import budget_curve as budget_curve
from .replacement._plan import plan_replacements as plan_replacements
from .replacement._replacement_age import best_replacement_age as best_replacement_age
