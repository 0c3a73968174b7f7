"""Weibull regression with static or time-varying covariates, and other parametric families."""

from gridsurv.models.parametric._family_checks import check_enough, check_rounding, count_failures
from gridsurv.models.parametric._family_estimator import (
    CHOICES,
    METHODS,
    PARAMETERS,
    ParametricLifetime,
    static_names,
)
from gridsurv.models.parametric._family_fit import FamilyProblem
from gridsurv.models.parametric._family_lifetimes import (
    FAMILIES,
    Family,
    FamilyLifetimes,
    mass_below_zero,
)
from gridsurv.models.parametric._rank_regression import plotting_positions
from gridsurv.models.parametric._weibull_estimators import (
    BOUND_METHODS,
    BaseWeibull,
    WeibullAFT,
    WeibullPH,
)
from gridsurv.models.parametric._weibull_lifetimes import (
    ProportionalHazardLifetimes,
    WeibullLifetimes,
)
