"""Weibull regression with static or time-varying covariates, and other parametric families."""

from ._bin_check import REFINE_ABOVE, check_bins, unchecked_share
from ._families import FAMILIES, Family
from ._family_estimator import CHOICES, METHODS, PARAMETERS, ParametricLifetime
from ._family_lifetimes import FamilyLifetimes, check_negative_lives
from ._family_likelihood import FamilyLikelihood
from ._known_effects import Known, excusing_known, hold_known
from ._rank_regression import plotting_positions
from ._weibull_estimators import BaseWeibull, WeibullAFT, WeibullPH
from ._weibull_lifetimes import ProportionalHazardLifetimes, WeibullLifetimes
from ._weibull_likelihood import (
    SHAPE_LIMITS,
    WeibullParameterisation,
    binning_score_error,
    shape_limit_finding,
    stratified_sample,
)
