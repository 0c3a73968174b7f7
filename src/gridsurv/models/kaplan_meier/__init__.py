"""The nonparametric estimators of Kaplan and Meier, and of Turnbull."""

from ._estimator import KaplanMeierBaseline, group_curves, group_labels
from ._lifetimes import GridHazard, GroupCurve
from ._product_limit import product_limit
from ._step_curve import StepCurve
