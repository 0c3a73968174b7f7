"""Weibull regression with static or time-varying covariates, and other parametric families."""

from ._families import FAMILIES, Family
from ._family_estimator import CHOICES, METHODS, PARAMETERS, ParametricLifetime
from ._family_lifetimes import FamilyLifetimes, check_negative_lives
from ._rank_regression import plotting_positions
from ._weibull_estimators import WeibullAFT, WeibullPH
from ._weibull_lifetimes import ProportionalHazardLifetimes, WeibullLifetimes
