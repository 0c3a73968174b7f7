"""The nonparametric estimators of Kaplan and Meier, and of Turnbull."""

from gridsurv.models.kaplan_meier._estimator import KaplanMeierBaseline
from gridsurv.models.kaplan_meier._lifetimes import GroupCurve, StepLifetimes
from gridsurv.models.kaplan_meier._product_limit import product_limit
from gridsurv.models.kaplan_meier._step_curve import StepCurve
