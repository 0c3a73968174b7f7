"""The nonparametric estimators of Kaplan and Meier, and of Turnbull."""

from gridsurv.models.kaplan_meier._estimator import KaplanMeierBaseline, group_curves, group_labels
from gridsurv.models.kaplan_meier._lifetimes import GroupCurve
from gridsurv.models.kaplan_meier._step_curve import StepCurve, product_limit
