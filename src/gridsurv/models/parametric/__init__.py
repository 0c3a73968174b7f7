"""Weibull regression with static or time-varying covariates, and other parametric families."""

from gridsurv.models.parametric._families import FAMILIES, Family
from gridsurv.models.parametric._family_estimator import (
    CHOICES,
    METHODS,
    PARAMETERS,
    ParametricLifetime,
)
from gridsurv.models.parametric._family_lifetimes import FamilyLifetimes, check_negative_lives
from gridsurv.models.parametric._rank_regression import plotting_positions
from gridsurv.models.parametric._weibull_estimators import WeibullAFT, WeibullPH
from gridsurv.models.parametric._weibull_lifetimes import (
    ProportionalHazardLifetimes,
    WeibullLifetimes,
)
