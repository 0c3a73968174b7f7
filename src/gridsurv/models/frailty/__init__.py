"""Weibull proportional hazards with a gamma frailty, of each asset or shared within groups."""

from ._base import BaseFrailtyWeibull
from ._estimator import WeibullFrailty
from ._likelihood import FrailtyLikelihood, FrailtyParameterisation
